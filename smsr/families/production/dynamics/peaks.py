"""Between the shared solver and the compiled search of a model with observation error.

The search is of a plainer objective than the solver's: see loops/objective.py. Where the two are
the same, its peaks are all that the solver needs to finish. Otherwise they are hints, beside the
solver's own grid.
"""

from __future__ import annotations

import numpy as np

from smsr.families.production.dynamics.beliefs import beliefs_of
from smsr.families.production.dynamics.design import AMPLE, Beliefs, Data, Problem, Surveys
from smsr.families.production.dynamics.index import IndexMean
from smsr.families.production.dynamics.index_tactics import K, R
from smsr.families.production.dynamics.search import (
    LIGHT,
    MODERATE,
    THOROUGH,
    Effort,
    Ends,
    best_of_each,
    search,
)
from smsr.noise.vanishing import TYPICAL_SD
from smsr.numerics.types import Array, Indices, Mask
from smsr.solve.likelihood import Peaks
from smsr.solve.objective import Objective

_MOST_PEAKS, _MOST_LOOKED_AT = 4, 12
_WORTH_A_LOOK = 6.0
_NEAR_THE_BEST = 0.05
"""In a batch, only peaks this close to the best could still win once they are finished."""
_ABOVE_CEILING = 1.0
_KNIFE_EDGE = 5e12
"""At this sensitivity, the last digit of a parameter moves the last biomass by about 1%."""


def peaks_of(
    mean: IndexMean, objective: Objective, ceiling: float, keep_poor_peaks: bool
) -> Peaks | None:
    """None for a model that the search is not meant for."""
    likelihood = objective.likelihood
    positions = mean.path_positions
    if mean.exact is not None or not likelihood.noise.law.logged:
        return None
    if objective.substitutions or objective.box.direct.intersection(positions):
        return None
    beliefs, is_prior_used = beliefs_of(mean, objective)
    is_single = likelihood.rows == 1
    are_enough = _is_the_same_objective(objective, is_prior_used)
    if not (are_enough or is_single or mean.conditions.effects):
        return None

    effort = LIGHT if not is_single else THOROUGH if ceiling == np.inf else MODERATE
    ends = _search_each_box(mean, objective, beliefs, _data(objective, is_prior_used), effort)
    margin = np.inf if is_single or keep_poor_peaks else _WORTH_A_LOOK
    kept = best_of_each(ends.rows, ends.values, _MOST_LOOKED_AT, margin)
    rows, points, values = ends.rows[kept], _points(mean, objective, ends)[kept], ends.values[kept]
    are_final = ends.sensitivities[kept] > _KNIFE_EDGE
    if are_enough and len(rows):
        # On the thinnest ridges the solver's own rounding gives another value, and that one counts.
        values = objective.take(rows).value(points)

    is_exact_batch = not is_single and are_enough and is_prior_used.all()
    margin = _NEAR_THE_BEST if is_exact_batch else likelihood.tactics.margin
    kept = best_of_each(rows, values, _MOST_PEAKS, np.inf if keep_poor_peaks else margin)
    if are_enough:
        kept = kept[values[kept] < ceiling + _ABOVE_CEILING]
    return Peaks(rows[kept], points[kept], are_enough, are_final[kept])


def _is_the_same_objective(objective: Objective, is_prior_used: Mask) -> bool:
    """Or so nearly the same, that it differs only in the best sigmas."""
    likelihood, noise = objective.likelihood, objective.likelihood.noise
    if not noise.law.gaussian or noise.ar is not None or objective.box.direct:
        return False
    if noise.known_sd is not None and likelihood.rows == 1:
        return False  # One fit can afford the solver's grid as well.
    left_out = [
        x for x, is_used in zip(objective.priors, is_prior_used, strict=True) if not is_used
    ]
    return all(prior.target in likelihood.sigma_positions for prior in left_out)


def _search_each_box(
    mean: IndexMean, objective: Objective, beliefs: Beliefs, data: Data, effort: Effort
) -> Ends:
    """Data sets with the same bounds share a lattice, and so are searched together."""
    lower, upper = objective.box.edges[..., mean.path_positions]
    boxes, box_of_row = np.unique(np.stack([lower, upper], 1), axis=0, return_inverse=True)
    dynamics, catch = mean.dynamics(is_standardised=True), mean.driver / mean.unit
    surveys, each = _surveys(mean), []
    for number, box in enumerate(boxes):
        rows = np.flatnonzero(box_of_row.ravel() == number)
        problem = Problem(dynamics, catch, surveys, beliefs, box.copy(), _lever(mean, *box))
        ends = search(mean, problem, _some_rows(data, rows), effort)
        each.append(ends._replace(rows=rows[ends.rows]))
    return Ends(*map(np.concatenate, zip(*each, strict=True)))


def _points(mean: IndexMean, objective: Objective, ends: Ends) -> Array:
    """The solver's coordinates. That of a q is the log index at the first biomass."""
    likelihood = objective.likelihood
    points = np.zeros((len(ends.rows), objective.size))
    points[:, mean.path_positions] = ends.thetas
    points[:, mean.q_positions] = ends.levels + ends.thetas[:, [mean.first]]
    # Known errors take up a part of the spread, for which half is a fair start.
    log_sigmas = ends.log_sigmas - np.log(2) * (likelihood.noise.known_sd is not None)
    for j, log_sigma in zip(likelihood.sigma_positions, log_sigmas.T, strict=True):
        points[:, j] = likelihood.parameters[j].scale.coordinate(log_sigma)
    return np.clip(points, *objective.box.edges[:, ends.rows])


def _surveys(mean: IndexMean) -> Surveys:
    of_q = np.zeros((len(mean.places), 0))
    if mean.conditions.act_on("q"):
        before = np.zeros((len(mean.places), mean.q_positions[0]))
        of_q = np.c_[before, mean.conditions.design("q", mean.places, is_standardised=True)]
    year, index = (np.array(x, np.int64) for x in (mean.places, mean.groups))
    return Surveys(year, mean.timing[mean.groups], index, np.ascontiguousarray(of_q))


def _data(objective: Objective, is_prior_used: Mask) -> Data:
    likelihood, noise = objective.likelihood, objective.likelihood.noise
    weights = noise.weights
    least, most = objective.box.edges[..., likelihood.sigma_positions]
    if noise.known_sd is not None:
        weights = weights / (1 + (noise.known_sd / TYPICAL_SD) ** 2)
        least, most = np.full(least.shape, -np.inf), np.full(most.shape, np.inf)
    shifts = (
        np.zeros((1, len(is_prior_used)))
        if likelihood.prior_shifts is None
        else likelihood.prior_shifts
    )
    parts = likelihood.response, weights, shifts[:, is_prior_used], [least, most]
    return Data(*(np.array(x, float, order="C") for x in parts))


def _some_rows(data: Data, rows: Indices) -> Data:
    weight, shift = (x[rows] if len(x) > 1 else x for x in (data.weight, data.shift))
    log_sigma_box = np.ascontiguousarray(data.log_sigma_box[:, rows])
    return Data(data.log_index[rows], weight, shift, log_sigma_box)


def _lever(mean: IndexMean, lower: Array, upper: Array) -> Array:
    """1 for each size that can move. Failing that it is r, unless the stock is ample anyway."""
    lever = np.zeros(len(lower))
    for j in (K, mean.first):
        lever[j] = lower[j] < min(upper[j], AMPLE)
    if not lever.any():
        lever[R] = lower[K] < AMPLE
    return lever
