"""Draws of a population, carried forward under a policy for fishing.

Beside a catch or an F, a policy may ask for a *multiple* of each draw's own fishing. That is how
advice is given: the manager can scale the fishery, but does not know what F it comes to. What is
multiplied is the draw's *basis*: its harvest rate in the last year whose catch was set, or in
continuous time its F, which goes on as a random walk. A closed fishery has a basis too, and a
multiple of 0.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smsr._typing import At, TableLike
from smsr.advice import shocks
from smsr.advice.policy import Policy
from smsr.advice.stocks import GREATEST_F
from smsr.exceptions import warn
from smsr.families.production.continuous.mean import ContinuousMean
from smsr.families.production.continuous.simulation import through_a_year
from smsr.families.production.continuous.specification import ContinuousSpec
from smsr.families.production.continuous.timeline import BIOMASS, CATCH
from smsr.families.production.dynamics.simulation import Biomass
from smsr.families.production.specification import PopulationSpec
from smsr.inference.draws import DrawPlan, Draws
from smsr.inference.fit import Fit
from smsr.inference.posterior.sample import ImproperPosteriorError
from smsr.numerics.roots import root_between
from smsr.numerics.stepping import Record, run_years
from smsr.numerics.types import Array, Indices, Numbers

_LEAST_SHARE = 1e-3
"""The F that takes a catch is at least this share of the catch over the year's first biomass."""


@dataclass(frozen=True)
class Futures:
    """Draws of a population, ready to be fished in any way."""

    draws: Draws[PopulationSpec]
    process_sd: Numbers | None
    """None for the errors of a fit with process error alone."""
    notes: list[str]
    covariates: Array | None
    """(columns, years), or None for their means."""
    is_random: bool

    @classmethod
    def of(
        cls,
        fit: Fit[PopulationSpec],
        plan: DrawPlan,
        process_sd: float | None,
        years: Indices,
        exog: TableLike | None,
        at: At,
        spare: int = 0,
    ) -> Futures:
        """The last `spare` years are wanted only for their first biomass, and need no `exog`."""
        mean = fit.spec.mean
        covariates, notes = future_covariates(fit.spec, exog, at, years[: len(years) - spare])
        if process_sd is not None and not (plan.stochastic and 0 <= process_sd < np.inf):
            raise ValueError("process_sd must be zero or positive, and needs stochastic=True.")
        own_noise = (
            plan.stochastic and process_sd is None and fit.spec.settings.noise != "observation"
        )
        if own_noise and not fit.likelihood.noise.law.logged:
            raise ValueError(
                "Normal process errors are in the response's units, not the stock's. Give "
                "process_sd, or fit with errors='lognormal'."
            )
        draws = _draws_or_estimates(fit, plan, 4 * len(years) + len(mean.driver))
        if not own_noise:
            noise = f"lognormal noise of sd {process_sd:g}" if process_sd else "no process noise"
            return cls(
                draws,
                process_sd or 0.0,
                [draws.note, f"The dynamics have {noise}.", *notes],
                covariates,
                plan.stochastic,
            )
        sd = (
            np.exp(draws.working[fit.likelihood.position("process_sd")])
            if "process_sd" in fit.names
            else None
        )
        return cls(
            draws,
            sd,
            [draws.note, "The dynamics have the fitted process errors.", *notes],
            covariates,
            plan.stochastic,
        )

    def conditions(self, year: int) -> Array | None:
        given = self.covariates
        return None if given is None else given[:, min(year, given.shape[1] - 1)]

    @np.errstate(all="ignore")
    def under(self, policy: Policy, rng: np.random.Generator) -> dict[str, Array]:
        """The futures under a policy. A catch that would leave nothing takes what there is.

        They hold biomass, catch, harvest_rate, shortfall, basis and perhaps F, as (draws, years).
        """
        stock = _STOCKS.get(self.draws.fit.spec.family, _InWholeYears)(self, policy, rng)
        return run_years(stock.step, range(len(policy.years)))


class _InWholeYears:
    """The catch is taken at once, and the process error comes after it."""

    def __init__(self, futures: Futures, policy: Policy, rng: np.random.Generator):
        fit, working = futures.draws.fit, futures.draws.working
        self._policy, self._rng, self._sd, self._errors = policy, rng, futures.process_sd, None
        if self._sd is None:
            first = policy.years[0] + 1
            self._errors = shocks.Shocks(fit.likelihood, working, fit.years, first, rng)
        mean, last = fit.spec.mean, len(fit.spec.mean.driver) - 1
        abundance = mean.abundance(working)
        self._follow(
            mean.catches(working, abundance[..., : mean.length])[..., [last]],
            abundance[..., [last]],
        )
        start = np.fmax(abundance[..., -1:], 0.0)
        self._stock = Biomass(mean, working, start, self._take, self._then, futures.conditions)

    def _follow(self, catch: Array, biomass: Array) -> None:
        self._basis = np.where(biomass > 0, np.where(catch > 0, catch, 1.0) / biomass, 0.0)
        self._multiple: Numbers = np.where(catch > 0, 1.0, 0.0)

    def _take(self, year: int, biomass: Array) -> Array:
        multiple = self._policy.multiple(year, self._multiple)
        if multiple is None:
            wanted = self._policy.wanted(year, biomass, biomass)
            self._follow(wanted, biomass)
            return wanted
        self._multiple = multiple
        return biomass * self._basis * multiple

    def _then(self, year: int, record: Record) -> Array:
        left = np.where(record["biomass"] > 0, np.maximum(record["after"], 0.0), 0.0)
        if self._errors is not None:
            return self._errors.applied(left)
        if self._sd is None or not np.any(self._sd):
            return left
        return left * np.exp(self._sd * self._rng.standard_normal(left.shape))

    def step(self, year: int) -> Record:
        basis, record = self._basis, self._stock.step(year)
        biomass, wanted = record["biomass"], record["catch"]
        catch = np.where(biomass > 0, np.clip(wanted + record["after"], 0.0, wanted), 0.0)
        return {
            "biomass": biomass,
            "catch": catch,
            "harvest_rate": np.where(biomass > 0, catch / biomass, 0.0),
            "shortfall": wanted - catch,
            "basis": basis,
        }


def greatest_fishing(mean: ContinuousMean) -> float:
    """Beyond F = steps, one step would catch more than there is."""
    return min(GREATEST_F, mean.steps)


class _InSteps:
    """The stock grows and is fished all year. A given catch is taken at one F throughout."""

    def __init__(self, futures: Futures, policy: Policy, rng: np.random.Generator):
        mean, working = futures.draws.fit.spec.mean, futures.draws.working
        assert isinstance(mean, ContinuousMean)
        self._futures, self._policy, self._rng, self._mean = futures, policy, rng, mean
        past, now = mean.yearly(working), len(mean.driver)
        self._log_biomass, self._log_basis = past.biomass[:, [now]], past.fishing[:, [now]]
        self._multiple: Numbers = mean.effort[now - 1]
        self._step_sd = np.exp(working[mean.fishing]) / np.sqrt(mean.steps) * futures.is_random
        self._working = working[: mean.size]

    def step(self, year: int) -> Record:
        futures, policy, start = self._futures, self._policy, self._log_biomass
        # Both are drawn under any policy, so that all policies meet the same futures.
        shocks, walk = self._rng.standard_normal((2, len(start), self._mean.steps))
        constants = [*self._mean.constants(self._working, futures.conditions(year))]
        constants.append(np.asarray(futures.process_sd))

        def end_at(log_fishing: Array) -> Array:
            return through_a_year(start, log_fishing, shocks, constants)[:, -1]

        biomass, basis, wanted = np.exp(start), np.exp(self._log_basis), None
        multiple = policy.multiple(year, self._multiple)
        if multiple is not None:
            walked = self._log_basis + np.cumsum(np.c_[0 * start, self._step_sd * walk], -1)
            log_fishing = walked[:, :-1] + np.log(multiple)
            self._log_basis, self._multiple = walked[:, -1:], multiple
        else:
            if policy.kind == "F":
                log_fishing = np.log(policy.fishing(year, lambda: biomass))
            else:
                wanted = policy.wanted(year, biomass, biomass)
                log_fishing = self._log_fishing_for(wanted, lambda x: end_at(x)[:, [CATCH]])
            is_open = np.isfinite(log_fishing)
            self._log_basis, self._multiple = (
                np.where(is_open, log_fishing, self._log_basis),
                1.0 * is_open,
            )

        end = end_at(log_fishing)
        self._log_biomass, catch = end[:, [BIOMASS]], end[:, [CATCH]]
        if wanted is not None:
            catch = np.where(log_fishing < self._greatest_log_fishing, wanted, catch)
        return {
            "biomass": biomass,
            "catch": catch,
            "harvest_rate": np.where(biomass > 0, catch / biomass, 0.0),
            "F": np.exp(log_fishing).mean(-1, keepdims=True),
            "shortfall": 0 * catch if wanted is None else wanted - catch,
            "basis": basis,
        }

    @property
    def _greatest_log_fishing(self) -> float:
        return float(np.log(greatest_fishing(self._mean)))

    def _log_fishing_for(self, wanted: Array, catch_at: Callable[[Array], Array]) -> Array:
        """The F that takes a catch, or the greatest if none does."""

        def excess(log_fishing: Array) -> Array:
            return np.log(catch_at(log_fishing) / wanted)

        most = np.full(wanted.shape, self._greatest_log_fishing)
        at_most, usual = excess(most), np.log(wanted) - self._log_biomass
        is_possible = (wanted > 0) & (at_most > 0)
        least = np.where(is_possible, np.minimum(usual + np.log(_LEAST_SHARE), most - 1), most)
        found = root_between(excess, least, most, excess(least), at_most, 1e-9, guess=usual)[0]
        return np.where(is_possible, found, np.where(wanted > 0, most, -np.inf))


_STOCKS: dict[str, type[_InWholeYears | _InSteps]] = {ContinuousSpec.family: _InSteps}


def _draws_or_estimates(
    fit: Fit[PopulationSpec], plan: DrawPlan, size: int
) -> Draws[PopulationSpec]:
    """By default, a stock with no posterior is still projected, with a warning."""
    try:
        return plan.draws(fit, size)
    except ImproperPosteriorError as error:
        if plan.uncertainty != "auto":
            raise
        note = f"{error} Meanwhile the parameters are held at their estimates: report no chances."
        warn(note)
        return replace(replace(plan, uncertainty=None).draws(fit, size), note=note)


def future_covariates(
    spec: PopulationSpec, exog: TableLike | None, at: At, years: Indices
) -> tuple[Array | None, list[str]]:
    environment = spec.history.environment
    if environment is None or not spec.takes_future_covariates:
        if exog is not None:
            raise ValueError("exog holds future covariates on r or K, but the model has none.")
        return None, []
    if exog is not None:
        return environment.future(exog, years), ["The covariates follow the values given."]
    if at is not None:
        held = np.tile(environment.held(at)[0][:, None], len(years))
        return held, ["The covariates stay as in at. For other futures, give exog."]
    if environment.follow_from_the_year:
        coming = {str(spec.source.time): years}
        return environment.future(coming, years), ["The covariates follow from each year's date."]
    return None, ["The covariates stay at their means. For other futures, give exog."]
