"""What one year's fishing would do, after any interim years: at the estimates, and as draws.

A `Year` holds, for the year of the advice:

    B/Bmsy, basis      at its start (for the basis, see futures.py)
    catch, fishing     the year's catch, and its F/Fmsy or U/Umsy
    biomass after, B/Bmsy after     at the start of the next year

There are two ways to its draws. `Simulated` steps draws of the stock through the years. For a model
in continuous time, `Linearised` follows spict: the coming years are added to the model, and each
value is lognormal, with the variance that Laplace's approximation and the delta method give it.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from smsr._typing import TableLike
from smsr.advice import risk
from smsr.advice.futures import Futures, future_covariates, greatest_fishing
from smsr.advice.policy import Order, Orders
from smsr.advice.pool import Member
from smsr.exceptions import listing
from smsr.families.production.continuous.mean import ContinuousMean
from smsr.families.production.continuous.specification import ContinuousSpec
from smsr.inference import delta
from smsr.limits import checked_count
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array

Year: TypeAlias = dict[str, Array]
_NAMES = ("B/Bmsy", "basis", "catch", "fishing", "biomass after", "B/Bmsy after")


class Target(NamedTuple):
    """The reference points that the advice aims at, at the estimates."""

    biomass: float
    fishing: float


def target_of(member: Member, is_stochastic: bool) -> Target:
    """For a model in continuous time."""
    spec = member.fit.spec
    assert isinstance(spec, ContinuousSpec)
    points = spec.mean.points(member.fit.working, spec.held(member.at)[0], is_stochastic)
    return Target(points.Bmsy.item(), points.Fmsy.item())


class Simulated:
    """For any production model."""

    def __init__(
        self, member: Member, before: Sequence[Order], exog: TableLike | None, target: Target | None
    ):
        fit, plan, self._before = member.fit, member.plan, before
        self._member, self._held = member, fit.spec.held(member.at)[0]
        years = fit.spec.first_future_year + np.arange(len(before) + 2)
        self._drawn, self._best = (
            Futures.of(fit, x, None, years, exog, member.at, 1)
            for x in (plan, replace(plan, stochastic=False))
        )
        self._plain = Target(*(x.item() for x in self._points(self._best)))
        self.target = target or self._plain
        self.notes = [*self._drawn.notes, *risk.caveats(fit, plan)]
        self.warnings = self._if_the_interim_is_short()

    def _if_the_interim_is_short(self) -> list[str]:
        years = self._member.fit.spec.first_future_year + np.arange(len(self._before))
        is_short = self._futures_under(self._best, Order(0.0))["shortfall"][0, : len(years)] > 0
        if not is_short.any():
            return []
        return [f"The stock cannot supply the interim catch of {listing(years[is_short])}."]

    def _points(self, futures: Futures) -> tuple[Array, Array]:
        _, best, best_yield = self._member.fit.spec.mean.msy_point(
            futures.draws.working, self._held
        )
        return best, best_yield / best

    def _futures_under(self, futures: Futures, order: Order) -> dict[str, Array]:
        policy = Orders(self._member.fit.spec.first_future_year, [*self._before, order, Order(0.0)])
        return futures.under(policy, deepcopy(self._member.plan.rng))

    def _under(self, futures: Futures, order: Order) -> Year:
        found, year = self._futures_under(futures, order), len(self._before)
        # Any correction to the points is that of the estimates, since a draw's own may not exist.
        factors = np.divide(self.target, self._plain)
        best, best_rate = (x[:, 0] * k for x, k in zip(self._points(futures), factors, strict=True))
        return {
            "B/Bmsy": found["biomass"][:, year] / best,
            "basis": found["basis"][:, year],
            "catch": found["catch"][:, year],
            "fishing": found.get("F", found["harvest_rate"])[:, year] / best_rate,
            "biomass after": found["biomass"][:, year + 1],
            "B/Bmsy after": found["biomass"][:, year + 1] / best,
        }

    def at_estimates(self, order: Order) -> Year:
        return self._under(self._best, order)

    def drawn(self, order: Order) -> Year:
        return self._under(self._drawn, order)


class Linearised:
    """For a model in continuous time. Interim catches count as observations, with no refit."""

    def __init__(
        self, member: Member, before: Sequence[Order], exog: TableLike | None, is_stochastic: bool
    ):
        spec = member.fit.spec
        assert isinstance(spec, ContinuousSpec)
        self._member, self._spec, self._held = member, spec, spec.held(member.at)[0]
        mean, years = spec.mean, spec.first_future_year + np.arange(len(before) + 1)
        self._year = len(mean.driver) + len(before)
        covariates, notes = future_covariates(spec, exog, member.at, years)
        usual = np.tile(mean.conditions.means[:, None], len(years))
        self._covariates = usual if covariates is None else covariates

        self._efforts = [float(mean.effort[len(mean.driver) - 1])]
        self._planned: dict[int, float] = {}
        for year, order in enumerate(before, len(mean.driver)):
            self._efforts.append(
                self._efforts[-1] if order.catch is None else float(order.catch > 0)
            )
            self._planned |= {year: order.catch} if order.catch else {}

        self.is_stochastic = is_stochastic
        self.target = target_of(member, is_stochastic)
        self.notes = ["The uncertainty is by the delta method, as in spict.", *notes]
        self.notes += [member.fit.caveat] * bool(member.fit.caveat) + member.fit.doubts
        self.warnings: list[str] = []

    def _continued(self, multiple: float) -> ContinuousMean:
        # The year's catch is an observation without a value, so that its variance is worked out.
        planned = self._planned | {self._year: np.nan}
        effort = np.array([*self._efforts[1:], multiple])
        return self._spec.mean.continued(effort, planned, self._covariates)

    def _logs(self, mean: ContinuousMean, values: Array) -> Array:
        """Of each of a `Year`'s values. Without fishing, the catch and fishing are meaningless."""
        working, year = columns(values), self._year
        yearly, points = mean.yearly(working), mean.points(working, self._held, self.is_stochastic)
        log_best, after = np.log(points.Bmsy), yearly.biomass[..., [year + 1]]
        parts = [
            yearly.biomass[..., [year]] - log_best,
            yearly.fishing[..., [year]],
            yearly.seen[..., -1:] if mean.effort[-1] else 0 * after,
            yearly.mean_fishing[..., [year]] - np.log(points.Fmsy),
            after,
            after - log_best,
        ]
        return np.concatenate(parts, -1)

    def _multiple_for(self, order: Order) -> float:
        """A catch is reached by scaling F, as far as `greatest_fishing`."""
        from scipy.optimize import brentq

        if order.catch is None:
            return self._efforts[-1] if order.multiple is None else order.multiple
        if (wanted := order.catch) == 0:
            return 0.0

        def excess(log_multiple: float) -> float:
            found = self.at_estimates(Order(multiple=np.exp(log_multiple)))
            return float(np.log(found["catch"].item() / wanted))

        basis = self.at_estimates(Order(multiple=1.0))["basis"].item()
        most = np.log(greatest_fishing(self._spec.mean) / basis)
        if not excess(most) > 0:
            return float(np.exp(most))
        return float(np.exp(brentq(excess, min(-excess(0.0), most) - 10, most, xtol=1e-9)))

    @staticmethod
    def _year_of(logs: Array, multiple: float) -> Year:
        found = dict(zip(_NAMES, np.exp(logs), strict=True))
        return found | {
            "catch": found["catch"] * (multiple > 0),
            "fishing": found["fishing"] * multiple,
        }

    def at_estimates(self, order: Order) -> Year:
        multiple = self._multiple_for(order)
        logs = self._logs(self._continued(multiple), self._member.fit.solution.working)
        return self._year_of(logs.T, multiple)

    def drawn(self, order: Order) -> Year:
        """Evenly spaced quantiles of each value, so that no chance enters."""
        multiple, count = self._multiple_for(order), checked_count("nrep", self._member.plan.nrep)
        likelihood = self._spec.likelihood.on(self._continued(multiple))
        measure = delta.Measure(lambda x: self._logs(likelihood.mean, x), -np.inf)
        found = delta.estimate(measure, likelihood, self._member.fit.solution)
        z = special.ndtri((np.arange(count) + 0.5) / count)
        return self._year_of(found.values.T + found.errors.T * z, multiple)
