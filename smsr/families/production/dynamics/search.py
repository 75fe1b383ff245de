"""The global search of a model with observation error, on the compiled loops.

1. Lay a lattice of nodes, and evaluate them: lattice.py.
2. Take a few steps from many of the best nodes: loops/descent.py.
3. Go on, for longer, from fewer and fewer of the points that they reach.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np

from smsr.families.production.dynamics.design import SHAPE, Data, Problem
from smsr.families.production.dynamics.index import IndexMean
from smsr.families.production.dynamics.lattice import lattices_in
from smsr.numerics.types import Array, Indices, Mask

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
    from smsr.families.production.loops.nodes import values_at

    dynamics, _, surveys, beliefs, box, _ = problem
    ((nodes, log_biomass),) = lattices_in(mean, box[None])
    *shape, size = nodes.shape
    nodes = nodes.reshape(-1, size)
    shapes = np.expm1(nodes[:, SHAPE]) if mean.surplus.shape else np.full(len(nodes), dynamics.p)
    values = values_at(surveys, beliefs, data, nodes, shapes, log_biomass.reshape(len(nodes), -1))
    values = np.fmin(values, np.inf)

    # The peaks of the lattice come first, then the best sizes of each base, then the rest.
    is_peak = _are_peaks(values.reshape(-1, *shape)).reshape(values.shape)
    is_best_size = _are_peaks(values.reshape(-1, shape[-1])).reshape(values.shape)
    ranks = values + _SET_BACK * ~is_peak + _SET_BACK * ~is_best_size
    count = min(count, len(nodes))
    chosen = np.argpartition(ranks, count - 1, axis=-1)[:, :count]
    return np.repeat(np.arange(len(values)), count), nodes[chosen.ravel()]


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
