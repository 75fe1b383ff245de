"""The global search of a model with observation error, on the compiled loops.

1. Lay a lattice of nodes, and evaluate them: loops/nodes.py.
2. Take a few steps from many of the best nodes: loops/descent.py.
3. Go on, for longer, from fewer and fewer of the points that they reach.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

from smsr.families.production.dynamics.design import AMPLE, Data, Problem
from smsr.families.production.dynamics.index import IndexMean
from smsr.families.production.dynamics.index_tactics import FOX_FAR, SHAPE, K, R
from smsr.numerics.parameters import FAR
from smsr.numerics.types import Array, Indices, Mask

# The nodes, as coordinates.
_RATES = [0.01, 0.03, 0.06, 0.11, 0.18, 0.28, 0.4, 0.55, 0.75, 1.0, 1.3, 1.6, 1.85, 2.0]
_GROWTH = np.r_[-FAR, np.log(_RATES)]
_CHAOTIC_GROWTH = np.log(np.linspace(2.15, 3, 7))
_SLOW_GROWTH = np.log([1e-4, 5e-4, 2e-3])
"""For Fox's model with K near 0 or infinity, where the stock changes at the rate r log(K / B)."""
_SHAPES = np.log1p([0.0, 1.0, 3.5, 10.0])
_START_SHARES = np.array([-20.0, -8.0, -4.0, -2.3, -1.3, -0.6, 0.0, 0.5, 1.3])
_LOG_ROOMS = np.r_[
    -29:-16:3, -14.5, -12, -10, -8, -6.5, -5, -4, -3, -2.2, -1.4, -0.6, 0.3, 1.5, 3.5, 7
]
_ROOMS = np.r_[np.log1p(np.exp(_LOG_ROOMS)), 2 * FAR]
"""Above the smallest size that supplies the catches, on the log scale."""
_SMALLEST = -8.0
"""No size below this, over the greatest catch on the log scale, is tried."""
_STRENGTHS = (-1.2, -0.4, 0.4, 1.2)
"""Of each coefficient, for one sd of its covariate."""

_SET_BACK = 1e3
"""More than any difference in the objective that matters."""
_SAME_PEAK = 1e-4


class Effort(NamedTuple):
    rounds: tuple[tuple[int, int], ...]
    """For each round: how many starts of a data set go on, and for how many steps."""
    leaders: int
    """How many of the best starts are tried again with strong effects of the covariates."""


THOROUGH = Effort(((250, 8), (40, 25), (10, 400)), 6)
MODERATE = Effort(((40, 8), (10, 25), (3, 100)), 2)
LIGHT = Effort(((12, 5), (4, 100)), 1)


class Ends(NamedTuple):
    """Where some local searches ended. `levels` and `log_sigmas` have a column for each index."""

    rows: Indices
    thetas: Array
    values: Array
    levels: Array
    log_sigmas: Array
    sensitivities: Array


def search(mean: IndexMean, problem: Problem, data: Data, effort: Effort) -> Ends:
    """For a batch of data sets. Each has as many ends as the last round has starts, or fewer."""
    from smsr.families.production.loops.descent import descend

    (count, steps), *later_rounds = effort.rounds
    rows, thetas = _starts(mean, problem, data, count)
    ends = Ends(rows, thetas, *descend(problem, data, rows, thetas, steps))
    for number, (count, steps) in enumerate(later_rounds):
        kept = best_of_each(ends.rows, ends.values, count)
        rows, thetas = ends.rows[kept], ends.thetas[kept]
        if number == 0:
            rows, thetas = _with_other_strengths(mean, problem, rows, thetas, effort.leaders)
        ends = Ends(rows, thetas, *descend(problem, data, rows, thetas, steps))
    return ends


def _starts(mean: IndexMean, problem: Problem, data: Data, count: int) -> tuple[Indices, Array]:
    """The most promising nodes of each data set, with their rows."""
    from smsr.families.production.loops.nodes import lay_nodes, values_at

    dynamics, catch, surveys, beliefs, box, lever = problem
    bases, shape = _bases(mean, problem)
    nodes, log_biomass = lay_nodes(dynamics, catch, box, lever, bases, _reach(lever, bases), _ROOMS)
    nodes = nodes.reshape(-1, nodes.shape[-1])
    shapes = np.expm1(nodes[:, SHAPE]) if mean.surplus.shape else np.full(len(nodes), dynamics.p)
    values = values_at(surveys, beliefs, data, nodes, shapes, log_biomass.reshape(len(nodes), -1))
    values = np.fmin(values, np.inf)

    # The peaks of the lattice come first, then the best sizes of each base, then the rest.
    is_peak = _are_peaks(values.reshape(-1, *shape, len(_ROOMS))).reshape(values.shape)
    is_best_size = _are_peaks(values.reshape(-1, len(_ROOMS))).reshape(values.shape)
    ranks = values + _SET_BACK * ~is_peak + _SET_BACK * ~is_best_size
    count = min(count, len(nodes))
    chosen = np.argpartition(ranks, count - 1, axis=-1)[:, :count]
    return np.repeat(np.arange(len(values)), count), nodes[chosen.ravel()]


def _bases(mean: IndexMean, problem: Problem) -> tuple[Array, tuple[int, ...]]:
    """Each combination of the nodes that the lever does not set, and their lattice's shape."""
    (lower, upper), lever = problem.box, problem.lever
    axes = [np.zeros(1)] * len(lower)
    axes[R] = np.r_[_GROWTH, _CHAOTIC_GROWTH] if not lever[R] else axes[R]
    if mean.surplus.shape:
        axes[SHAPE] = _SHAPES
    if mean.first != K and lever[K] and lever[mean.first]:
        axes[K] = -_START_SHARES
        if upper[K] > FAR:
            axes[K] = np.r_[FOX_FAR, axes[K], -20.0, -FOX_FAR]
            axes[R] = np.sort(np.r_[axes[R], _SLOW_GROWTH])
    # What the lever moves is brought into the box afterwards.
    axes = [
        x if lever[j] else np.unique(np.clip(x, lower[j], upper[j])) for j, x in enumerate(axes)
    ]
    return np.array(list(product(*axes))), tuple(map(len, axes))


def _reach(lever: Array, bases: Array) -> Array:
    """How far down and up the lever the smallest stock of each base is sought, (bases, 2)."""
    least, most = np.full(len(bases), _SMALLEST), np.full(len(bases), AMPLE)
    if lever[R]:
        least, most = least - FAR, most * 0
    elif not lever[K]:
        most = np.minimum(bases[:, K], AMPLE)  # A first biomass far above K would crash.
    return np.column_stack([least, most])


def _with_other_strengths(
    mean: IndexMean, problem: Problem, rows: Indices, thetas: Array, leaders: int
) -> tuple[Indices, Array]:
    """The nodes have no effects of covariates, so strong ones are tried from the best starts."""
    is_leader = np.arange(len(rows)) - np.searchsorted(rows, rows) < leaders
    all_rows, all_thetas = [rows], [thetas]
    for j, strength in product(range(mean.q_positions[0], thetas.shape[1]), _STRENGTHS):
        moved = thetas[is_leader]
        moved[:, j] = np.clip(strength, *problem.box[:, j])
        all_rows.append(rows[is_leader])
        all_thetas.append(moved)
    return np.concatenate(all_rows), np.concatenate(all_thetas)


def _are_peaks(values: Array) -> Mask:
    """Of (rows, *lattice): no neighbour along an axis is better."""
    is_peak = np.isfinite(values)
    for axis in range(1, values.ndim):
        along, marks = np.moveaxis(values, axis, 0), np.moveaxis(is_peak, axis, 0)
        marks[1:] &= along[1:] < along[:-1]
        marks[:-1] &= along[:-1] <= along[1:]
    return is_peak


def best_of_each(rows: Indices, values: Array, count: int, margin: float = np.inf) -> Indices:
    """The places of each row's best few distinct values, by row and then best first."""
    order = np.lexsort((values, rows))
    order = order[np.isfinite(values[order])]
    is_first = np.diff(rows[order], prepend=-1) > 0
    order = order[is_first | (np.diff(values[order], prepend=-np.inf) > _SAME_PEAK)]
    first = np.searchsorted(rows[order], rows[order])
    is_near = values[order] <= values[order][first] + margin
    return order[(np.arange(len(order)) - first < count) & is_near]
