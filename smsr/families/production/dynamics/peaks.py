"""Between the shared solver and the compiled search of a model with observation error.

The compiled search knows only weighted least squares and `Beliefs`. It goes in two stages.

1. Search the whole lattice, with weights from the data alone and any held quantity held loosely.
   With correlated errors, do that at a few values of rho. With heavy tails, do it with
   some years doubted.
2. Unless that was the solver's own objective, take turns from the best few ends. The solver sets
   rho and the sigmas, and the compiled search sets the stock, with new weights and a tighter hold.

The peaks are then all that the solver needs to finish. But if a prior or a held quantity had to be
left out, such as a prior on q, they are only hints beside the solver's own grid.

Bounds on a q or on a derived quantity are no concern here. The solver checks them afterwards, and
searches again with any that is broken held at its bound. A bound on a sigma or rho is in the box.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smsr.families.production.dynamics import least_squares
from smsr.families.production.dynamics.beliefs import Restrictions, restrictions_of
from smsr.families.production.dynamics.design import Problem, Surveys
from smsr.families.production.dynamics.index import IndexMean
from smsr.families.production.dynamics.lattice import lever_for
from smsr.families.production.dynamics.search import (
    LIGHT,
    MODERATE,
    THOROUGH,
    Effort,
    best_of_each,
    search,
)
from smsr.noise.vanishing import TYPICAL_SD
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array, Indices, Mask
from smsr.solve.likelihood import Peaks
from smsr.solve.newton import newton
from smsr.solve.objective import Objective

_MOST_PEAKS, _MOST_LOOKED_AT = 4, 12
_WORTH_A_LOOK = 6.0
_NEAR_THE_BEST = 0.05
"""In a batch, only peaks this close to the best could still win once they are finished."""
_ABOVE_CEILING = 1.0
_KNIFE_EDGE = 5e12
"""At this sensitivity, the last digit of a parameter moves the last biomass by about 1%."""

_RHO_NODES = np.arctanh([0.0, 0.7, 0.97])
_NARROWINGS = (10, 100, 1e3, 1e4, 1e5)
"""How much tighter than at first a held quantity is held, in each turn."""
_MOST_TURNS, _SMALL_GAIN = 12, 1e-4
_STEPS_FOR_ERRORS, _STEPS_FOR_STOCK = 3, 60
_MAY_CATCH_UP = 2.0
"""After the first turns, a search goes on only if it is this near the best."""


class _Found(NamedTuple):
    """The ends of some local searches, in the solver's coordinates."""

    rows: Indices
    points: Array
    values: Array
    sensitivities: Array

    def only(self, kept: Indices | Mask) -> _Found:
        return _Found._make(field[kept] for field in self)

    def best(self, count: int, margin: float) -> _Found:
        return self.only(best_of_each(self.rows, self.values, count, margin))


def peaks_of(
    mean: IndexMean, objective: Objective, ceiling: float, keep_poor_peaks: bool
) -> Peaks | None:
    """None for a model that the search is not meant for. The arguments are `own_peaks`'s."""
    likelihood = objective.likelihood
    # These are fixed, and are given as they are at covariates of 0: a q, or r or K with covariates.
    fixed_as_reported = objective.box.direct
    if mean.exact is not None or fixed_as_reported.intersection(mean.path_positions):
        return None
    restrictions, is_single = restrictions_of(mean, objective), likelihood.rows == 1
    # A prior on an error's own parameter is allowed for when those are set.
    of_errors = range(len(mean.parameters), objective.size)
    are_enough = all(x in of_errors for x in restrictions.left_out)
    if fixed_as_reported and mean.conditions.act_on("q"):
        are_enough = False  # The search's level is at the covariates' means, so is not that q.
    # A batch can do without mere hints, unless it has covariates, which the grid takes as 0.
    if not (are_enough or is_single or mean.conditions.effects):
        return None

    compiled = _Compiled(mean, objective, restrictions)
    effort = LIGHT if not is_single else THOROUGH if ceiling == np.inf else MODERATE
    found = compiled.search(effort, np.inf if is_single or keep_poor_peaks else _WORTH_A_LOOK)
    needs_turns = compiled.errors_need_turns or bool(objective.substitutions)
    has_settled = True
    if are_enough and len(found.rows) and needs_turns:
        found, has_settled = compiled.take_turns(
            found, np.inf if keep_poor_peaks else _MAY_CATCH_UP
        )
    if len(found.rows):
        # Only the solver's values compare between searches, and include its own rounding.
        found = found._replace(values=objective.take(found.rows).value(found.points))

    are_finished = are_enough and has_settled
    margin = _NEAR_THE_BEST if are_finished and not is_single else likelihood.tactics.margin
    found = found.best(_MOST_PEAKS, np.inf if keep_poor_peaks or not are_enough else margin)
    are_final = found.sensitivities > _KNIFE_EDGE
    peaks = Peaks(found.rows, found.points, are_enough, are_finished, are_final)
    return peaks.only(found.values < ceiling + _ABOVE_CEILING) if are_enough else peaks


class _Compiled:
    """The compiled search of one objective. Data sets with the same bounds share a `Problem`."""

    def __init__(self, mean: IndexMean, objective: Objective, restrictions: Restrictions):
        self.mean, self.objective, self.restrictions = mean, objective, restrictions
        each_box = objective.box.edges[..., mean.path_positions].swapaxes(0, 1)
        boxes, problem_of_row = np.unique(each_box, axis=0, return_inverse=True)
        self.problem_of_row = problem_of_row.ravel()
        self.given_level = _given_levels(mean, objective)
        is_least_squares = least_squares.is_least_squares(objective.likelihood.noise)
        self.errors_need_turns = not is_least_squares or bool(restrictions.left_out)
        surveys = _surveys(mean, objective.likelihood.noise.law.logged)
        shared = mean.dynamics(is_standardised=True), mean.driver / mean.unit, surveys
        self.problems = [
            Problem(*shared, restrictions.beliefs, box.copy(), lever_for(mean, box))
            for box in boxes
        ]

    def search(self, effort: Effort, margin: float) -> _Found:
        """Stage 1. Each data set is searched once for each node of rho and each row of doubts."""
        objective, likelihood = self.objective, self.objective.likelihood
        nodes = _RHO_NODES if likelihood.noise.ar else np.zeros(1)
        doubts = least_squares.doubts(likelihood.noise, self.mean.places)
        rows, node, doubt = np.indices((likelihood.rows, len(nodes), len(doubts))).reshape(3, -1)
        batch = objective.take(rows) if len(rows) > likelihood.rows else objective

        blank, rho = batch.box.edges[0].copy(), np.zeros((1, 1))
        if likelihood.noise.ar:
            j = likelihood.correlation_position
            blank[:, j] = np.clip(nodes[node], *batch.box.edges[..., j])
            rho = np.tanh(blank[:, [j]])
        data = least_squares.before_a_fit(
            batch, rho, self.restrictions.shift[rows], self.given_level[rows]
        )
        data = data._replace(weight=data.weight * doubts[doubt])

        count = max(_MOST_LOOKED_AT * likelihood.rows // len(rows), _MOST_PEAKS)
        each = []
        for number, problem in enumerate(self.problems):
            own = np.flatnonzero(self.problem_of_row[rows] == number)
            ends = search(self.mean, problem, data.take(own), effort)
            kept = best_of_each(ends.rows, ends.values, count, margin)
            searched = own[ends.rows[kept]]
            points = self._with_stock(blank[searched], ends.thetas[kept], ends.levels[kept])
            for j, multiple in zip(
                likelihood.sigma_positions, ends.log_sigmas[kept].T, strict=True
            ):
                scale = likelihood.parameters[j].scale
                points[:, j] = scale.coordinate(multiple + np.log(TYPICAL_SD))
            points = np.clip(points, *batch.box.edges[:, searched])
            each.append((rows[searched], points, ends.values[kept], ends.sensitivities[kept]))
        return _Found(*map(np.concatenate, zip(*each, strict=True)))

    def take_turns(self, found: _Found, margin: float) -> tuple[_Found, bool]:
        """Stage 2. Also whether every search stopped gaining before the turns ran out."""
        restrictions = self.restrictions
        for narrowing in _NARROWINGS if self.objective.substitutions else (1,):
            restrictions = self.restrictions.narrowed(narrowing)
            found = self._with_best_errors(found)
            found = self._with_best_stock(found.only(np.isfinite(found.values)), restrictions)
        if not self.errors_need_turns:
            return found, True

        # Any held quantity is now at its value, so the searches can be compared.
        for _ in range(_MOST_TURNS):
            before, found = found.values, self._with_best_errors(found)
            if not (np.abs(before - found.values) > _SMALL_GAIN).any():
                return found, True
            found = self._with_best_stock(found.best(_MOST_PEAKS, margin), restrictions)
        return found, False

    def _with_best_errors(self, found: _Found) -> _Found:
        """Set the levels, rho and the sigmas. The values are then the solver's own.

        The stock stays as it is, so this objective has no substitutions to move it.
        """
        own = self.objective
        if not len(found.rows):
            return found
        batch = Objective(own.likelihood, own.box, (), own.priors, own.sigma_is_tied).take(
            found.rows
        )
        batch.free = [j for j in own.free if j not in self.mean.path_positions]
        points, values, _, _ = newton(batch, found.points, batch.box.edges, _STEPS_FOR_ERRORS)
        return found._replace(points=points, values=values)

    def _with_best_stock(self, found: _Found, restrictions: Restrictions) -> _Found:
        from smsr.families.production.loops.descent import descend

        if not len(found.rows):
            return found
        batch = self.objective.take(found.rows)
        working = batch.chart(columns(found.points))
        shift, given_level = restrictions.shift[found.rows], self.given_level[found.rows]
        data = least_squares.about_a_fit(batch.likelihood, working, shift, given_level)
        points, sensitivities = found.points.copy(), found.sensitivities.copy()
        for number, problem in enumerate(self.problems):
            own = np.flatnonzero(self.problem_of_row[found.rows] == number)
            thetas = np.ascontiguousarray(points[np.ix_(own, self.mean.path_positions)])
            problem = problem._replace(beliefs=restrictions.beliefs)
            # This improves `thetas` in place.
            _, levels, _, sensitivities[own] = descend(problem, data, own, thetas, _STEPS_FOR_STOCK)
            points[own] = self._with_stock(points[own], thetas, levels)
        return found._replace(points=points, sensitivities=sensitivities)

    def _with_stock(self, points: Array, thetas: Array, levels: Array) -> Array:
        """The coordinate of a q that is not fixed is the log index at the first biomass."""
        points[:, self.mean.path_positions] = thetas
        # With normal errors a level may be 0, but not negative.
        log_q = levels if self.objective.likelihood.noise.law.logged else np.log(levels)
        for k, j in enumerate(self.mean.q_positions):
            if j not in self.objective.box.direct:
                points[:, j] = log_q[:, k] + thetas[:, self.mean.first]
        return points


def _given_levels(mean: IndexMean, objective: Objective) -> Array:
    """That of `Data`. The search's sizes are in units of the greatest catch."""
    is_fixed = np.isin(mean.q_positions, list(objective.box.direct))
    log_q = objective.box.edges[0][:, mean.q_positions] + np.log(mean.unit)
    levels = np.where(is_fixed, log_q, np.nan)
    return np.ascontiguousarray(levels if objective.likelihood.noise.law.logged else np.exp(levels))


def _surveys(mean: IndexMean, is_logged: bool) -> Surveys:
    of_q = np.zeros((len(mean.places), 0))
    if mean.conditions.act_on("q"):
        before = np.zeros((len(mean.places), mean.q_positions[0]))
        of_q = np.c_[before, mean.conditions.design("q", mean.places, is_standardised=True)]
    year, index = (np.array(x, np.int64) for x in (mean.places, mean.groups))
    return Surveys(year, mean.timing[mean.groups], index, np.ascontiguousarray(of_q), is_logged)
