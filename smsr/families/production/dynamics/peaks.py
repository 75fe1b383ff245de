"""The peaks of a model with observation error, by the compiled search of loops/search.py."""

from __future__ import annotations

from itertools import product

import numpy as np

from smsr.families.production.dynamics.beliefs import beliefs_of
from smsr.families.production.dynamics.design import AMPLE, Data, Problem, Surveys
from smsr.families.production.dynamics.index import IndexMean
from smsr.families.production.dynamics.index_tactics import FOX_FAR, SHAPE, K, R
from smsr.numerics.parameters import FAR
from smsr.numerics.types import Array, Indices, Mask
from smsr.solve.likelihood import Peaks
from smsr.solve.objective import Objective

# The nodes, as coordinates.
_GROWTH = np.r_[
    -FAR, np.log([0.01, 0.03, 0.06, 0.11, 0.18, 0.28, 0.4, 0.55, 0.75, 1.0, 1.3, 1.6, 1.85, 2.0])
]
_CHAOTIC_GROWTH = np.log(np.linspace(2.15, 3, 7))
_SLOW_GROWTH = np.log([1e-4, 5e-4, 2e-3])
"""For Fox's model with K near 0 or infinity, where the stock changes at the rate r log(K / B)."""
_SHAPES = np.log1p([0.0, 1.0, 3.5, 10.0])
_START_SHARES = np.array([-20.0, -4.0, -2.3, -1.3, -0.6, 0.0, 0.5, 1.3])
_ROOMS = np.r_[
    np.log1p(
        np.exp(
            [
                -29,
                -26,
                -23,
                -20,
                -17,
                -14.5,
                -12,
                -10,
                -8,
                -6.5,
                -5,
                -4,
                -3,
                -2.2,
                -1.4,
                -0.6,
                0.3,
                1.5,
                3.5,
                7,
            ]
        )
    ),
    2 * FAR,
]
_STRENGTHS = (-1.2, -0.4, 0.4, 1.2)
"""Of each coefficient, for one sd of its covariate."""

_SINGLE_ROUNDS = ((250, 8), (40, 25), (10, 400))
_BATCH_ROUNDS = ((12, 5), (4, 100))
"""For each round: how many starts of a data set go on, and for how many steps."""
_SET_BACK = 1e3
_SAME_PEAK = 1e-4
_MOST_PEAKS = 4
_WORTH_A_LOOK = 6.0
_NEAR_THE_BEST = 0.05
"""In a batch, only peaks this close to the best could still win once they are finished."""
_TYPICAL_SD = 0.15


def peaks_of(objective: Objective, ceiling: float, keep_poor_peaks: bool) -> Peaks | None:
    """None for a model that the search is not meant for."""
    likelihood, mean, noise = (
        objective.likelihood,
        objective.likelihood.mean,
        objective.likelihood.noise,
    )
    if not isinstance(mean, IndexMean) or mean.exact is not None or not noise.law.logged:
        return None
    positions = [*range(mean.q_positions[0]), *mean.coefficient_positions]
    if objective.substitutions or objective.box.direct.intersection(positions):
        return None
    beliefs, used = beliefs_of(objective, positions)
    is_single = likelihood.rows == 1
    # Otherwise its objective is only like the real one, and its peaks are hints.
    are_enough = noise.law.gaussian and noise.ar is None and not objective.box.direct
    are_enough &= all(
        is_used or prior.target in likelihood.sigma_positions
        for prior, is_used in zip(objective.priors, used, strict=True)
    )
    are_enough &= noise.known_sd is None or not is_single
    if not (are_enough or is_single or mean.conditions.effects):
        return None

    data, boxes = _data(objective, used), np.concatenate(objective.box.edges[..., positions], -1)
    distinct, box_of_row = np.unique(boxes, axis=0, return_inverse=True)
    found = []
    for number, box in enumerate(distinct):
        lower, upper = np.split(box, 2)
        problem = Problem(
            mean.dynamics(is_standardised=True),
            mean.driver / mean.unit,
            _surveys(mean),
            beliefs,
            np.array([lower, upper]),
            _lever(mean, lower, upper),
        )
        rows = np.flatnonzero(box_of_row.ravel() == number)
        found.append(_search(mean, problem, data, rows, is_single))
    rows, thetas, values, levels, log_sigmas = map(np.concatenate, zip(*found, strict=True))

    points = np.zeros((len(rows), objective.size))
    points[:, positions], points[:, mean.q_positions] = thetas, levels + thetas[:, [mean.first]]
    for k, j in enumerate(likelihood.sigma_positions):
        log_sigma = log_sigmas[:, k] - np.log(2) * (noise.known_sd is not None)
        points[:, j] = likelihood.parameters[j].scale.coordinate(log_sigma)
    points = np.clip(points, *objective.box.edges[:, rows])

    kept = _best_of_each(
        rows, values, 3 * _MOST_PEAKS, np.inf if is_single or keep_poor_peaks else _WORTH_A_LOOK
    )
    rows, points, values = rows[kept], points[kept], values[kept]
    if are_enough and len(rows):
        # On the thinnest ridges the solver's own rounding gives another value, and that one counts.
        values = objective.take(rows).value(points)
    margin = (
        likelihood.tactics.margin if is_single or not (are_enough and all(used)) else _NEAR_THE_BEST
    )
    kept = _best_of_each(rows, values, _MOST_PEAKS, np.inf if keep_poor_peaks else margin)
    kept = kept[values[kept] < ceiling + 1] if are_enough else kept
    rows, points = rows[kept], points[kept]
    return Peaks(rows, points, are_enough)


def _surveys(mean: IndexMean) -> Surveys:
    of_q = np.zeros((len(mean.places), 0))
    if mean.conditions.act_on("q"):
        before = np.zeros((len(mean.places), mean.q_positions[0]))
        of_q = np.c_[before, mean.conditions.design("q", mean.places, is_standardised=True)]
    year, index = (np.array(x, np.int64) for x in (mean.places, mean.groups))
    return Surveys(year, mean.timing[mean.groups], index, np.ascontiguousarray(of_q))


def _data(objective: Objective, used: Mask) -> Data:
    likelihood, noise = objective.likelihood, objective.likelihood.noise
    weights = noise.weights
    least, most = objective.box.edges[..., likelihood.sigma_positions]
    if noise.known_sd is not None:
        weights = weights / (1 + (noise.known_sd / _TYPICAL_SD) ** 2)
        least, most = np.full(least.shape, -np.inf), np.full(most.shape, np.inf)
    shifts = (
        np.zeros((1, len(used))) if likelihood.prior_shifts is None else likelihood.prior_shifts
    )
    parts = likelihood.response, weights, shifts[:, used], [least, most]
    return Data(*(np.array(x, float, order="C") for x in parts))


def _lever(mean: IndexMean, lower: Array, upper: Array) -> Array:
    sizes = [j for j in (K, mean.first) if lower[j] < min(upper[j], AMPLE)]
    return np.isin(np.arange(len(lower)), sizes or [R] * bool(lower[K] < AMPLE)).astype(float)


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


def _search(
    mean: IndexMean, problem: Problem, data: Data, rows: Indices, is_single: bool
) -> tuple[Indices, Array, Array, Array, Array]:
    """For data sets with the same box: each peak's row, theta, objective, levels and log sigmas."""
    from smsr.families.production.loops import search

    bases, shape = _bases(mean, problem)
    least, most = np.full(len(bases), -8.0), np.full(len(bases), AMPLE)
    if problem.lever[R]:
        least, most = least - FAR, most * 0
    elif not problem.lever[K]:
        most = np.minimum(bases[:, K], AMPLE)  # A first biomass far above K would crash.
    dynamics, catch, surveys, beliefs, box, lever = problem
    nodes, log_biomass = search.lay_nodes(
        dynamics, catch, box, lever, bases, np.column_stack([least, most]), _ROOMS
    )
    weight, shift = (x[rows] if len(x) > 1 else x for x in (data.weight, data.shift))
    own = Data(
        data.log_index[rows], weight, shift, np.ascontiguousarray(data.log_sigma_box[:, rows])
    )
    flat = nodes.reshape(-1, nodes.shape[-1])
    shapes = np.expm1(flat[:, SHAPE]) if mean.surplus.shape else np.full(len(flat), dynamics.p)
    every = search.values_at(
        surveys, beliefs, own, flat, shapes, log_biomass.reshape(len(flat), -1)
    )
    every = np.fmin(every, np.inf).reshape(len(rows), *nodes.shape[:2])

    rounds = _SINGLE_ROUNDS if is_single else _BATCH_ROUNDS
    # The peaks of the lattice come first, then the best sizes of each base, then the rest.
    is_peak = _are_peaks(every.reshape(-1, *shape, len(_ROOMS))).reshape(every.shape)
    is_best_nearby = _are_peaks(every.reshape(-1, len(_ROOMS))).reshape(every.shape)
    ranks = (every + _SET_BACK * (2 - is_peak - 1.0 * is_best_nearby)).reshape(len(rows), -1)
    count = min(rounds[0][0], len(flat))
    chosen = np.argpartition(ranks, count - 1, axis=-1)[:, :count]
    owners, thetas, values = (
        np.repeat(np.arange(len(rows)), count),
        flat[chosen.ravel()],
        np.zeros(0),
    )

    for number, (count, steps) in enumerate(rounds):
        if number:
            kept = _best_of_each(owners, values, count)
            owners, thetas = owners[kept], thetas[kept]
        if number == 1:
            owners, thetas = _with_other_strengths(mean, problem, owners, thetas, is_single)
        values, of_indices = search.descend(problem, own, owners, thetas, steps)
    return rows[owners], thetas, values, of_indices[:, 0], of_indices[:, 1]


def _with_other_strengths(
    mean: IndexMean, problem: Problem, owners: Indices, thetas: Array, is_single: bool
) -> tuple[Indices, Array]:
    """The nodes have no effects of covariates, so strong ones are tried from the best starts."""
    more = []
    is_leader = np.diff(owners, prepend=-1) > 0
    chosen = np.flatnonzero(is_leader | (is_single & (np.arange(len(owners)) < 6)))
    for j, strength in product(range(mean.q_positions[0], thetas.shape[1]), _STRENGTHS):
        moved = thetas[chosen]
        moved[:, j] = np.clip(strength, *problem.box[:, j])
        more.append(moved)
    return np.concatenate([owners, *[owners[chosen]] * len(more)]), np.concatenate([thetas, *more])


def _are_peaks(values: Array) -> Mask:
    """Of (rows, *lattice): no neighbour along an axis is better."""
    found = np.isfinite(values)
    for axis in range(1, values.ndim):
        along, marks = np.moveaxis(values, axis, 0), np.moveaxis(found, axis, 0)
        marks[1:] &= along[1:] < along[:-1]
        marks[:-1] &= along[:-1] <= along[1:]
    return found


def _best_of_each(rows: Indices, values: Array, count: int, margin: float = np.inf) -> Indices:
    """The places of each row's best few distinct values, by row and then best first."""
    order = np.lexsort((values, rows))
    order = order[np.isfinite(values[order])]
    is_first = np.diff(rows[order], prepend=-1) > 0
    order = order[is_first | (np.diff(values[order], prepend=-np.inf) > _SAME_PEAK)]
    first = np.searchsorted(rows[order], rows[order])
    is_near = values[order] <= values[order][first] + margin
    return order[(np.arange(len(order)) - first < count) & is_near]
