"""What follows from a model in continuous time: its paths by year, and its derived rows.

F is the mean fishing mortality of a year. The harvest rate U is, as in the other models, the year's
catch over the biomass at its start. So U is below F while a stock falls, and above F while it
grows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from smsr.families.production.compiled_rows import Term
from smsr.families.production.continuous.integral import Yearly
from smsr.families.production.continuous.points import WHY_ABSENT
from smsr.numerics.parameters import Quantity
from smsr.numerics.types import Array, Mask

if TYPE_CHECKING:
    from smsr.families.production.continuous.mean import ContinuousMean

YEARLY_ROWS = {
    "biomass": ("biomass", None),
    "depletion": ("biomass", "K"),
    "B/Bmsy": ("biomass", "Bmsy"),
    "U/Umsy": ("harvest_rate", "Umsy"),
    "F": ("F", None),
    "F/Fmsy": ("F", "Fmsy"),
}
"""Each is one of the `yearly_values`, over a reference point or none."""
_MOVED_BY_NOISE = ("MSY", "Bmsy", "Umsy", "B/Bmsy", "U/Umsy", "Bmsy/K", "Fmsy", "F/Fmsy")


def path_of(row: str) -> str:
    """Which of the `yearly_values` a row, or Binit/K, is of."""
    return "biomass" if row == "Binit/K" else YEARLY_ROWS[row][0]


def yearly_values(mean: ContinuousMean, yearly: Yearly) -> dict[str, Array]:
    """In the years of the data. There is no rate of fishing after the last catch."""
    effort = np.where(np.arange(mean.length) < len(mean.driver), mean.effort, np.nan)
    return {
        "biomass": np.exp(yearly.biomass[..., :-1]),
        "harvest_rate": np.exp(yearly.share) * np.sign(effort),
        "F": np.exp(yearly.mean_fishing) * effort,
    }


def reference(
    mean: ContinuousMean,
    row: str,
    working: Sequence[Term],
    at: Array | None = None,
    stochastic: bool = False,
) -> Term:
    """What a row is relative to."""
    if row == "Binit/K":
        return mean.points(working, mean.covariates[:, :1]).K
    point = YEARLY_ROWS[row][1]
    return 1.0 if point is None else getattr(mean.points(working, at, stochastic), point)


def paths(
    mean: ContinuousMean, working: Sequence[Array], at: Array | None, stochastic: bool
) -> dict[str, Array]:
    values, points = yearly_values(mean, mean.yearly(working)), mean.points(working, at, stochastic)
    return {
        "biomass": values["biomass"],
        "B/Bmsy": values["biomass"] / points.Bmsy,
        "harvest_rate": values["harvest_rate"],
        "U/Umsy": values["harvest_rate"] / points.Umsy,
        "F": values["F"],
        "F/Fmsy": values["F"] / points.Fmsy,
    }


def status_in(
    own: ContinuousMean,
    name: str,
    row: str,
    year: int | None,
    at: Array | None,
    stochastic: bool = False,
) -> Quantity:
    """A row in the year of some number, or else in the last that has it."""
    path = path_of(row)

    def place(mean: ContinuousMean) -> int:
        return mean.years_with(row) - 1 if year is None else year

    def function(mean: ContinuousMean, working: Sequence[Term]) -> Term:
        value = yearly_values(mean, mean.yearly(working))[path][..., [place(mean)]]
        return value / reference(mean, row, working, at, stochastic)

    typical = own.unit if row == "biomass" else 1.0
    return Quantity(name, function, typical=typical, exact=True, state=(row, place(own)))


def derived_rows(own: ContinuousMean, at: Array | None, stochastic: bool) -> dict[str, Quantity]:
    def point(name: str, typical: float) -> Quantity:
        def function(mean: ContinuousMean, working: Sequence[Term]) -> Term:
            return getattr(mean.points(working, at, stochastic), name)

        return Quantity(name, function, typical=typical, exact=True)

    def last(row: str) -> Quantity:
        return status_in(own, row.replace("biomass", "Bfinal"), row, None, at, stochastic)

    def best_share(mean: ContinuousMean, working: Sequence[Term]) -> Term:
        points = mean.points(working, at, stochastic)
        return points.Bmsy / points.K

    def is_absent(mean: ContinuousMean, working: Sequence[Array]) -> Mask:
        return ~mean.points(working, at, stochastic).are_positive()

    rows = [
        *(point(name, own.unit) for name in ("K", "MSY", "Bmsy")),
        point("Umsy", 0.2),
        *map(last, ("biomass", "depletion", "B/Bmsy", "U/Umsy")),
        Quantity("Bmsy/K", best_share, upper=1.0, exact=True),
        point("Fmsy", 0.2),
        last("F/Fmsy"),
    ]
    found = {row.name: row for row in rows}
    for name in _MOVED_BY_NOISE if stochastic else ():
        found[name] = replace(found[name], absent=is_absent, reason=WHY_ABSENT)
    return found
