"""The derived quantities of each stock, such as "Smsy[Chilko]", as functions of working values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from smsr.families.mixed.mean import StocksMean
from smsr.families.mixed.panel import Panel
from smsr.families.recruitment.curves.held import Held
from smsr.families.recruitment.curves.quantities import curve_quantities
from smsr.noise.ar1 import marginal_sd
from smsr.numerics.jet import V, at_least
from smsr.numerics.parameters import Quantity, joined
from smsr.numerics.types import Array, Numbers


@dataclass(frozen=True, eq=False, kw_only=True)
class Smax(Quantity):
    """1 / b, the spawners at the peak of Ricker's curve.

    It is the one quantity that depends on a single parameter, so it can have a prior or a profile.
    """

    position_of_b: int

    @classmethod
    def of(cls, panel: Panel, stock: int) -> Smax:
        position, group = int(panel.layout.bs[stock]), panel.layout.groups[stock]

        def inverse_of_b(mean: StocksMean, working: Sequence[V]) -> V:
            return 1.0 / at_least(working[position], 0.0)

        typical = float(panel.curves.span.middle[stock, 0])
        return cls(
            f"Smax[{group}]", inverse_of_b, typical=typical, exact=True, position_of_b=position
        )


def total_sd(own_sd: Numbers, sd_year: Numbers) -> Array:
    """Of log recruits about a stock's curve. Its own errors and the years' are independent."""
    return np.hypot(own_sd, sd_year)


def scatter(panel: Panel, working: Sequence[Array], stock: int) -> Array:
    """A stock's `total_sd`, over many years at its mean weight."""
    layout = panel.layout
    rho = 0.0 if layout.rho is None else working[layout.rho]
    sd_year = 0.0 if layout.sd_year is None else working[layout.sd_year]
    sigma = np.exp(working[layout.sigma_of(stock)]) / np.sqrt(panel.mean_weights[stock])
    return total_sd(marginal_sd(sigma, rho), sd_year)


def scatter_of_each(panel: Panel, working: Sequence[Array]) -> Array:
    """`scatter`, as (..., stocks)."""
    return joined([scatter(panel, working, stock) for stock in range(len(panel.codes))])


def stock_quantities(
    panel: Panel, stock: int, held: Array, spr0: float | None, is_mean_curve: bool
) -> dict[str, Quantity]:
    """One stock's rows, by their plain names. `held` is its design, with the covariates held."""
    layout, own_curve = panel.layout, panel.curves.take(np.array([stock]))

    def log_a_and_b(mean: StocksMean, working: Sequence[Array]) -> list[Array]:
        coefficients = mean.coefficients_of(stock, working)
        log_a = joined(coefficients) @ held[:, None]
        if is_mean_curve:
            log_a = log_a + scatter(panel, working, stock) ** 2 / 2
        return [log_a, working[layout.bs[stock]]]

    def of_whole(of_one_curve: Callable[..., Array]) -> Callable[..., Array]:
        return lambda mean, working: of_one_curve(own_curve, log_a_and_b(mean, working))

    rows = {}
    for name, row in curve_quantities(own_curve, Held([]), spr0, lambda _: 0.0).items():
        name = "a" if name == "slope" else name
        rows[name] = replace(
            row,
            name=f"{name}[{layout.groups[stock]}]",
            function=of_whole(row.function),
            absent=row.absent and of_whole(row.absent),
            state=(name, stock),
        )
    if panel.curve.log_linear:
        rows["Smax"] = Smax.of(panel, stock)
    else:
        del rows["Smax"]  # Beverton-Holt's curve has no peak.
    return rows
