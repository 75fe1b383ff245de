"""The likeliest path of a chain, and how far from it other paths may lie.

It is found by Gauss-Newton steps. Each year is tied only to its neighbours, so each step solves a
tridiagonal system, in time that is linear in the years. The path only places the grid, so an error
in it costs nodes and not accuracy.
"""

from math import inf, log, sqrt
from typing import NamedTuple

import numpy as np

from smsr.families.production.loops.chain import (
    Chain,
    grown,
    has_wall,
    miss_on,
    surprise,
    trust,
    wall_surprise,
)
from smsr.families.production.loops.compiling import inner, making_arrays
from smsr.numerics.types import Array

_WALK_SD = 0.1
"""The first guess is the smooth of the observations by a random walk with steps of this size."""
_FIRST_ROUNDS = 6
_MOST_STEPS, _LONGEST_STEP = 60, 0.7
_BOLD_STEPS = 6
"""So many steps are taken even if they fit worse, which a narrow valley would otherwise forbid."""
_HALVINGS = 25
_GREATEST_VARIANCE = 100.0
_SETTLED = 1e-5
"""The squared length of a step, in sds."""


class System(NamedTuple):
    """The normal equations of a step: the precision of the path, and the way downhill."""

    diagonal: Array
    beside: Array
    """Between each year and the next."""
    downhill: Array
    pivots: Array


@making_arrays
def system_for(chain: Chain) -> System:
    years = chain.years
    return System(np.zeros(years), np.zeros(years), np.zeros(years), np.zeros(years))


@inner
def _add(
    system: System, year: int, here: float, next_year: float, residual: float, precision: float
) -> None:
    """Add the square of residual - here dx[year] - next_year dx[year + 1]."""
    system.diagonal[year] += precision * here * here
    system.downhill[year] += precision * here * residual
    if next_year != 0:
        system.diagonal[year + 1] += precision * next_year * next_year
        system.downhill[year + 1] += precision * next_year * residual
        system.beside[year] += precision * here * next_year


@inner
def _start_and_observations(chain: Chain, path: Array, sd: float, system: System) -> float:
    for t in range(chain.years):
        system.diagonal[t] = system.beside[t] = system.downhill[t] = 0.0
    system.diagonal[0], system.downhill[0] = 1 / sd**2, (chain.start - path[0]) / sd**2
    misfit = ((chain.start - path[0]) / sd) ** 2 / 2
    for o in range(len(chain.year)):
        if chain.is_used[o]:
            u, error, gone = miss_on(chain, o, path), chain.error[o], chain.timing[o]
            weight = trust(u, chain.df[o])
            _add(system, chain.year[o], 1 - gone, gone, u * error, weight / error**2)
            misfit += surprise(u, chain.df[o])
    return misfit


@inner
def linearise(chain: Chain, path: Array, wall_width: float, system: System) -> float:
    """Fill in the system, and return minus the path's log density, up to a constant.

    That is infinite if the path cannot supply a catch. A `wall_width` of 0 leaves out the last.
    """
    misfit = _start_and_observations(chain, path, chain.sd, system)
    for t in range(chain.years - 1):
        ratio, slope, _, _ = grown(chain, t, path[t])
        if not ratio > 0:
            return inf
        error = path[t + 1] - path[t] - log(ratio)
        _add(system, t, slope / ratio, -1.0, error, 1 / chain.sd**2)
        misfit += (error / chain.sd) ** 2 / 2
    if wall_width > 0 and has_wall(chain):
        last = chain.years - 1
        ratio, slope, _, _ = grown(chain, last, path[last])
        own, beyond = wall_surprise(ratio, wall_width)
        # From far beyond the wall, this makes a step land just inside it.
        reach = 1 + max(-ratio / wall_width, 0.0)
        _add(system, last, (slope - ratio) / wall_width, 0.0, reach, beyond / reach)
        misfit += own
    return misfit if misfit < inf else inf


@inner
def solve(system: System, step: Array) -> None:
    """By Thomas's algorithm, which leaves the pivots of the elimination from the first year on."""
    diagonal, beside, downhill, pivots = system
    pivots[0], step[0] = diagonal[0], downhill[0]
    for t in range(1, len(step)):
        factor = beside[t - 1] / pivots[t - 1]
        pivots[t] = max(diagonal[t] - factor * beside[t - 1], 1e-14 * diagonal[t])
        step[t] = downhill[t] - factor * step[t - 1]
    step[-1] /= pivots[-1]
    for t in range(len(step) - 2, -1, -1):
        step[t] = (step[t] - beside[t] * step[t + 1]) / pivots[t]


@making_arrays
def spreads(system: System) -> Array:
    """The sd of each year's x, if the path were normal."""
    sds = np.zeros(len(system.diagonal))
    solve(system, sds)  # Only for its pivots.
    variance = 0.0
    for t in range(len(sds) - 1, -1, -1):
        variance = 1 / system.pivots[t] + (system.beside[t] / system.pivots[t]) ** 2 * variance
        variance = variance if variance < _GREATEST_VARIANCE else _GREATEST_VARIANCE
        sds[t] = sqrt(variance)
    return sds


@inner
def _nearest_possible(chain: Chain, year: int, x: float) -> float:
    """The nearest log biomass that supplies a year's catch with some to spare, or NaN."""
    best, most = np.nan, 0.0
    for k in range(300):
        tried = x + 0.1 * ((k + 1) // 2) * (1 if k % 2 else -1)
        ratio = grown(chain, year, tried)[0]
        if ratio > 0.05:
            return tried
        if ratio > most:
            best, most = tried, ratio
    return best


@making_arrays
def first_guess(chain: Chain, system: System) -> Array:
    """Student's t needs a few rounds, to learn which observations to trust."""
    path, step = np.zeros(chain.years), np.zeros(chain.years)
    for _ in range(_FIRST_ROUNDS if chain.df[0] < inf else 1):
        _start_and_observations(chain, path, _WALK_SD, system)
        for t in range(chain.years - 1):
            _add(system, t, 1.0, -1.0, path[t + 1] - path[t], 1 / _WALK_SD**2)
        solve(system, step)
        for t in range(chain.years):
            path[t] += step[t]
    for t in range(chain.years - 1 + has_wall(chain)):
        path[t] = _nearest_possible(chain, t, path[t])
    return path


@making_arrays
def improve(chain: Chain, path: Array, wall_width: float, system: System) -> float:
    """Move the path, in place, towards the likeliest. Returns what `linearise` does there."""
    step, before = np.zeros(chain.years), np.zeros(chain.years)
    misfit = linearise(chain, path, wall_width, system)
    for taken in range(_MOST_STEPS if misfit < inf else 0):
        solve(system, step)
        longest = squared_length = 0.0
        for t in range(chain.years):
            before[t] = path[t]
            longest = max(longest, abs(step[t]))
            squared_length += step[t] * system.downhill[t]
        if not abs(squared_length) < inf:
            break  # The path is so unstable that the step has overflowed.
        share = min(1.0, _LONGEST_STEP / longest)
        is_bold = taken < _BOLD_STEPS or squared_length < _SETTLED
        for halving in range(_HALVINGS + 1):
            for t in range(chain.years):
                path[t] = before[t] + (share if halving < _HALVINGS else 0.0) * step[t]
            reached = linearise(chain, path, wall_width, system)
            if reached < (inf if is_bold else misfit):
                break
            share /= 2
        misfit = reached
        if squared_length < _SETTLED or halving == _HALVINGS:
            break
    return misfit
