"""Stochastic projections. Each state has shape (draws, 1), and each result (draws, years)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from smsr.curves.mean import RecruitmentMean
from smsr.dynamics.base import PopulationMean
from smsr.management.per_recruit import Ages
from smsr.management.policy import Policy
from smsr.noise.ar1 import marginal_sd
from smsr.numerics.jet import Array
from smsr.numerics.roots import root_between
from smsr.solve import Problem

GREATEST_F = 5.0
"""A catch that needs more fishing mortality than this counts as one that cannot be supplied."""


class Shocks:
    """Future errors under a fit's law, which carry on from the last residual under AR(1)."""

    def __init__(
        self,
        problem: Problem,
        working: Sequence[Array],
        rng: np.random.Generator | None,
        gap: int = 1,
    ):
        self._law, self._rng, self._gap = problem.noise.law, rng, gap
        self._rho, log_sigmas = problem.noise.split(working)
        self.sigma = np.exp(log_sigmas[0])
        self._last = problem.errors(working)[..., -1:] * np.sqrt(problem.noise.weights[:, -1:])

    def applied(self, expected: Array, use_mean: bool = False) -> Array:
        """Next year's value, given its curve. Without noise: its median, or else its mean."""
        carry, self._gap = self._rho**self._gap, 1
        self._last = carry * self._last
        if self._rng is None:
            factor = self._law.mean_factor if use_mean else self._law.median_factor
            expected = expected * factor(marginal_sd(self.sigma, self._rho))
        else:
            sd = marginal_sd(self.sigma, self._rho) * np.sqrt(1 - carry**2)
            self._last = self._last + self._law.draw(self._rng, sd, self._last.shape)
        return np.where(
            expected > 0, np.maximum(self._law.response(expected, self._last), 0.0), 0.0
        )


class Recruitment:
    """Recruits of each brood after the data, in turn."""

    def __init__(
        self,
        mean: RecruitmentMean,
        working: Sequence[Array],
        covariates: Array,
        shocks: Shocks,
        use_mean: bool,
    ):
        self._mean, self._working, self._shocks, self._use_mean = mean, working, shocks, use_mean
        self._covariates = iter(covariates.T)

    def __call__(self, spawners: Array) -> Array:
        curve = np.exp(self._mean.log_curve(self._working, spawners, next(self._covariates)))
        return self._shocks.applied(np.where(spawners > 0, curve, 0.0), self._use_mean)


def _by_year(records: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([each[name] for each in records], -1) for name in records[0]}


def project_biomass(
    mean: PopulationMean,
    working: Sequence[Array],
    policy: Policy,
    shocks: Shocks | None,
    process_sd: float,
    rng: np.random.Generator,
) -> dict[str, Array]:
    """A production model. Where the catch would leave nothing, the stock is taken and is gone."""
    biomass, records = np.fmax(mean.abundance(working)[..., -1:], 0.0), []
    for step in range(len(policy.years)):
        wanted = policy.wanted(step, biomass, biomass)
        after = np.where(biomass > 0, mean.after_catch(working, biomass, wanted), -wanted)
        catch = np.clip(wanted + after, 0.0, wanted)
        records.append(
            {
                "biomass": biomass,
                "catch": catch,
                "harvest_rate": np.where(biomass > 0, catch / biomass, 0.0),
                "shortfall": wanted - catch,
            }
        )
        biomass = np.maximum(after, 0.0)
        if shocks is not None:
            biomass = shocks.applied(biomass)
        elif process_sd:
            biomass = biomass * np.exp(process_sd * rng.standard_normal(biomass.shape))
    return _by_year(records)


def project_salmon(
    recruitment: Recruitment, runs: Sequence[Array], policy: Policy
) -> dict[str, Array]:
    """Fish that spawn once. `runs` are those of the first generation, already spawned."""
    queue, records = list(runs), []
    for step in range(len(policy.years)):
        run = queue[step]
        wanted = policy.wanted(step, run, run)
        catch = np.minimum(wanted, run)
        queue.append(recruitment(run - catch))
        records.append(
            {
                "ssb": run - catch,
                "run": run,
                "rec": queue[-1],
                "catch": catch,
                "shortfall": wanted - catch,
            }
        )
    return _by_year(records)


def project_ages(
    recruitment: Recruitment, ages: Ages, numbers: Array, known: Mapping[int, float], policy: Policy
) -> dict[str, Array]:
    """An age-structured stock from its numbers in the first year.

    `known` holds the recruits, by year of the projection, of broods spawned before it.
    """
    arriving: dict[int, Array] = dict(known)
    records = []
    for step in range(len(policy.years)):
        if step and ages.first_age:
            numbers[:, :1] += arriving[step]
        if policy.kind == "F":
            fishing, wanted = np.full((len(numbers), 1), policy.values[step]), None
        else:
            biomass = (numbers * ages.stock_weight).sum(-1, keepdims=True)
            wanted = policy.wanted(step, biomass, ages.spawners(numbers, np.zeros(1)))
            fishing = _fishing_for(ages, numbers, wanted)
        spawners = ages.spawners(numbers, fishing)
        brood = arriving[step + ages.first_age] = recruitment(spawners)
        if step and not ages.first_age:
            numbers[:, :1] += brood
            fishing = fishing if wanted is None else _fishing_for(ages, numbers, wanted)
        catch = ages.catch(numbers, fishing)
        short = (
            0 * catch
            if wanted is None
            else np.where(fishing >= GREATEST_F, np.maximum(wanted - catch, 0.0), 0.0)
        )
        records.append(
            {
                "ssb": spawners,
                "rec": numbers[:, :1],
                "catch": catch,
                "F": fishing,
                "shortfall": short,
            }
        )
        numbers = ages.aged(numbers, fishing)
    return _by_year(records)


def _fishing_for(ages: Ages, numbers: Array, wanted: Array) -> Array:
    """The least F that takes a catch, or `GREATEST_F` if none does."""
    grid = np.append(0.0, np.geomspace(0.05, GREATEST_F, 12))
    excess = np.concatenate([ages.catch(numbers, f) - wanted for f in grid], -1)
    enough = (excess >= 0).argmax(-1)[:, None]
    before = np.maximum(enough - 1, 0)
    short, over = (np.take_along_axis(excess, k, -1) for k in (before, enough))
    found = root_between(
        lambda f: ages.catch(numbers, f) - wanted, grid[before], grid[enough], short, over
    )[0]
    return np.where((excess >= 0).any(-1, keepdims=True), found, GREATEST_F)
