"""Simulated responses at given working values."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from smsr._typing import Exog, Seed
from smsr.data.years import check_unique, in_lines
from smsr.exceptions import check_choice
from smsr.families.production.continuous.simulation import simulated_histories
from smsr.families.production.continuous.specification import ContinuousSpec
from smsr.families.production.dynamics.simulation import simulate_history
from smsr.families.production.specification import PopulationSpec
from smsr.families.production.state_space.mean import StateSpaceMean
from smsr.families.recruitment.drift.specification import walk_over
from smsr.families.recruitment.specification import RecruitmentSpec
from smsr.limits import check_draws, checked_count
from smsr.noise.ar1 import gaps_between
from smsr.noise.structure import Noise
from smsr.noise.walk import WalkNoise
from smsr.numerics.seeds import generator
from smsr.numerics.types import Array

Simulated: TypeAlias = pd.Series | pd.DataFrame


@np.errstate(all="ignore")
def recruits(
    spec: RecruitmentSpec, working: Sequence[Array], nrep: int | None, rng: Seed, exog: Exog
) -> Simulated:
    labels, stock, covariates = spec.inputs.rows(exog)
    count, noise = checked_count("nrep", 1 if nrep is None else nrep), spec.likelihood.noise
    check_draws(count, len(stock))
    order = spec.order
    if exog is not None:
        order, gaps = np.arange(len(stock)), None
        weights = np.full((1, len(stock)), noise.typical_weight)
        if noise.is_correlated:
            years = spec.inputs.years_of(exog, len(stock))
            check_unique(years, "Simulating correlated errors")
            order = in_lines(years, noise.step)
            gaps = np.nan_to_num(gaps_between(years[None, order], noise.step))
        if isinstance(noise, WalkNoise):
            steps = np.nan_to_num(years[order], nan=np.nanmax(years) + 1).astype(int)
            noise = walk_over(steps, weights).changed(first=noise.first)
        else:
            noise = Noise(noise.law, weights, gaps)
    errors = noise.draw(generator(rng), working, count).T[np.argsort(order)]
    found = noise.law.response(spec.predicted(working, stock, covariates).T, errors)
    return _shaped(found, labels, spec.response_name, nrep)


def _shaped(runs: Array, labels: pd.Index, name: str, nrep: int | None) -> Simulated:
    return pd.Series(runs[:, 0], labels, name=name) if nrep is None else pd.DataFrame(runs, labels)


@np.errstate(all="ignore")
def population(
    spec: PopulationSpec,
    working: Sequence[Array],
    nrep: int | None,
    rng: Seed,
    *,
    noise: str | None = None,
    process_sd: float | None = None,
    observation_sd: float | None = None,
    sampling: str | None = None,
    births: str | None = None,
    return_biomass: bool = False,
) -> Simulated | tuple[Simulated, Simulated]:
    check_choice("sampling", sampling or "binomial", ("binomial",))
    check_choice("births", births or "poisson", ("poisson",))
    sizes = {"process": process_sd, "observation": observation_sd}
    kinds = _noise_kinds(spec.settings.noise, noise, sizes, bool(sampling))
    count, random = checked_count("nrep", 1 if nrep is None else nrep), generator(rng)
    mean, law = spec.mean, spec.likelihood.noise.law
    check_draws(count, len(mean.driver) + spec.nobs)
    if isinstance(spec, ContinuousSpec):
        if sampling or births:
            raise ValueError("sampling and births count animals in whole years. Leave them out.")
        abundance, found = _in_continuous_time(spec, working, count, random, kinds, sizes)
        return _labelled(spec, found, abundance, nrep, return_biomass)
    start = mean.history(working)[0] if mean.exact is not None else np.ravel(mean.start(working))
    first = int(np.isfinite(start).argmax())
    state = np.full((count, 1), start[first])
    if isinstance(mean, StateSpaceMean) and "process" in kinds:
        process_sd = (
            float(np.exp(working[mean.process][0, 0])) if process_sd is None else process_sd
        )
        state = state * np.exp(process_sd * random.standard_normal(state.shape))
    errors = spec.likelihood.noise.draw(random, working, count)
    errors[:, list(mean.conditioned)] = 0.0

    def disturb(abundance: Array, year: int) -> Array:
        if "process" in kinds and process_sd is not None:
            return abundance * np.exp(process_sd * random.standard_normal(abundance.shape))
        if "process" not in kinds or year not in mean.places:
            return abundance
        share = np.exp(mean.log_catchability(working, np.array([year]), np.array([0])))
        return law.response(abundance * share, errors[:, mean.places == year]) / share

    counted = bool(sampling), bool(births)
    abundance, found = simulate_history(mean, working, (first, state), random, disturb, *counted)
    if "observation" in kinds and observation_sd is None:
        found = law.response(found, errors)
    elif "observation" in kinds and observation_sd is not None:
        found = found * np.exp(observation_sd * random.standard_normal(found.shape))
    return _labelled(spec, found, abundance, nrep, return_biomass)


def _in_continuous_time(
    spec: ContinuousSpec,
    working: Sequence[Array],
    count: int,
    rng: np.random.Generator,
    kinds: set[str],
    sizes: Mapping[str, float | None],
) -> tuple[Array, Array]:
    """The biomass by year, and the indices and catches. ``observation_sd`` is of the indices."""
    mean, has_process = spec.mean, "process" in kinds
    history = simulated_histories(
        mean, working, rng if has_process else None, count, sizes["process"] if has_process else 0.0
    )
    logs = history.seen[:, : spec.nobs] + mean.log_catchability(working, mean.places, mean.groups)
    if "observation" in kinds:
        sds = spec.likelihood.noise.spread(working)
        if sizes["observation"] is not None:
            sds = np.where(mean.is_catch, sds, sizes["observation"])
        logs = logs + sds * rng.standard_normal(logs.shape)
    return np.exp(history.biomass[:, :-1]), np.exp(logs)


def _labelled(
    spec: PopulationSpec, found: Array, abundance: Array, nrep: int | None, return_biomass: bool
) -> Simulated | tuple[Simulated, Simulated]:
    seen = _shaped(spec.in_row_order(found.T), spec.labels, spec.response_name, nrep)
    stock = _shaped(abundance.T, spec.year_index(spec.history.years), "biomass", nrep)
    return (seen, stock) if return_biomass else seen


def _noise_kinds(
    own: str, asked: str | None, sizes: Mapping[str, float | None], sampled: bool
) -> set[str]:
    """Which errors a simulation adds."""
    owned = set(sizes) if own == "both" else {own}
    if asked is None:
        given = {kind for kind, sd in sizes.items() if sd is not None}
        return given | (owned - ({"observation"} if sampled else set()))
    check_choice("noise", asked, ("observation", "process", "both", "none"))
    kinds = set(sizes) if asked == "both" else set(sizes) & {asked}
    for kind, sd in sizes.items():
        if (kind in kinds and kind not in owned) if sd is None else not (kind in kinds and sd >= 0):
            raise ValueError(
                f"noise={asked!r} {'needs a positive' if kind in kinds else 'does not use'} "
                f"{kind}_sd: the model has {own} error only."
            )
    return kinds
