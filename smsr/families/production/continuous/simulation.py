"""A stock in continuous time, stepped through the years."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from smsr.families.production.continuous.integral import Stocks, Yearly
from smsr.families.production.continuous.mean import ContinuousMean
from smsr.families.production.continuous.timeline import BIOMASS, CATCH, FISHING
from smsr.numerics.parameters import joined
from smsr.numerics.types import Array, Numbers


def through_a_year(
    start: Array, log_fishing: Array, shocks: Array, constants: Sequence[Numbers]
) -> Array:
    """The states (draws, steps + 1, 3), from the log biomass (draws, 1) at the year's `start`.

    The `constants` are log r, log K, p and process_sd. The `shocks` are standard normal.
    """
    from smsr.families.production.loops.continuous import batches

    by_draw = joined([start, *constants])
    return batches.one_year(
        by_draw[:, 0].copy(),
        np.array(np.broadcast_to(log_fishing, shocks.shape), order="C"),
        np.array(shocks, order="C"),
        by_draw[:, 1:].copy(),
    )


def _true_states(
    mean: ContinuousMean, working: Sequence[Array], rng: np.random.Generator | None, count: int
) -> tuple[Array, Array]:
    """The real stock's states at every node, drawn given the data; and the log of their unit."""
    repeated = [np.broadcast_to(x, (count, 1)) for x in working[: mean.size]]

    def states_of(stocks: Stocks) -> Array:
        if rng is None:
            return stocks.likeliest_states()
        return np.concatenate([states for states, _ in stocks.drawn_states(rng)])

    return mean.on_stocks(states_of, repeated), mean.on_stocks(lambda x: x.log_unit, repeated)


def _year_again(
    mean: ContinuousMean,
    working: Sequence[Array],
    states: Array,
    log_unit: Array,
    year: int,
    shocks: Array,
    sd: Array,
) -> Array:
    """One year of some paths, from the same biomass and with the same F, but with other shocks."""
    first = year * mean.steps
    log_r, log_capacity, p = mean.constants(working, mean.covariates[:, [year]])
    log_fishing = states[:, first : first + mean.steps, FISHING] + np.log(mean.effort[year])
    constants = [log_r, log_capacity - log_unit, p, sd]
    return through_a_year(states[:, first, [BIOMASS]], log_fishing, shocks, constants)


@np.errstate(all="ignore")
def process_errors(
    mean: ContinuousMean, working: Sequence[Array], rng: np.random.Generator
) -> Array:
    """Each log biomass after the first, less what it would be without the last year's shocks."""
    count, sd = len(working[0]), np.exp(working[mean.process])
    states, log_unit = _true_states(mean, working, rng, count)
    none = np.zeros((count, mean.steps))
    years = range(mean.length - 1)
    calm = [
        _year_again(mean, working, states, log_unit, t, none, sd)[:, -1, BIOMASS] for t in years
    ]
    return states[:, mean.steps : -1 : mean.steps, BIOMASS] - np.column_stack(calm)


@np.errstate(all="ignore")
def simulated_histories(
    mean: ContinuousMean,
    working: Sequence[Array],
    rng: np.random.Generator | None,
    count: int,
    process_sd: float | None = None,
) -> Yearly:
    """New histories, with new shocks to the biomass. Without `rng`, F is the likeliest and no more.

    Each starts as the real stock may have, and has a path of F that the real one may have had. A
    fresh random walk would often wander to an F that no fishery has, and that tells nothing.
    """
    states, log_unit = _true_states(mean, working, rng, count)
    sd = np.exp(working[mean.process]) if process_sd is None else np.full((1, 1), process_sd)
    steps, size = mean.steps, (count, mean.steps)
    for year in range(mean.length):
        shocks = np.zeros(size) if rng is None else rng.standard_normal(size)
        new = _year_again(mean, working, states, log_unit, year, shocks, sd)
        for part in (BIOMASS, CATCH):
            states[:, year * steps + 1 : (year + 1) * steps + 1, part] = new[:, 1:, part]
    return Yearly.of_states(states, mean.timeline).enlarged(log_unit, mean.timeline)
