"""Newton's method inside a box, with a trust region, for many searches at once.

At a point with gradient g and Hessian H, the objective after a step s is modelled as

    f(x + s) = f(x) + g's + s'Hs / 2.

The *gain* of a step is the fall that this model predicts. Each iteration does the following.

1. Hold the coordinates that press against an edge, and those on which nothing depends.
2. In the others, take the *full* step s = -inverse(H) g, if H is positive definite and no
   coordinate moves by more than the trust radius. Otherwise, minimise the model along each
   eigenvector of H, going no further than the radius.
3. Shorten the step so that it stops at the first edge in its way.
4. Keep the new point if the objective fell. Let the radius grow if the fall was a fair share of
   the gain, and shrink it otherwise.

A search has converged when the gain is negligible.

References
----------
Nocedal and Wright (2006), Numerical Optimization, 2nd edition, chapter 4, describe trust regions.
The step along eigenvectors is a simpler stand-in for their solution of the subproblem.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smsr.numerics.types import Array, Indices, Mask
from smsr.solve.arrays import clipped
from smsr.solve.objective import Objective
from smsr.waiting import count_step

MOST_STEPS = 100
"""Far more than a search needs on a smooth peak."""

_NEGLIGIBLE_GAIN = 2e-10
"""A search that expects to gain less than this has converged."""
_RELATIVE_ROUNDING = 1e-13
"""The rounding error of the objective, as a share of its size."""
_LEAST_VISIBLE_FALL = 1e-8
"""Rounding error can hide a smaller change in the objective."""
_LAST_STEP_LENGTH = 2e-4
_LAST_STEP_GAIN = 1e-5
"""A full step below both of these leaves an error of about its square, so it ends the search."""
_LAST_STEP_SLACK = 1e-9
"""That last step is undone only if it is worse by more than this."""

# An objective that is a numerical integral has an error of its own, the family's `precision`.
# The tolerances are then these multiples of that error.
_NEGLIGIBLE_GAIN_DIVISOR = 100
_VISIBLE_FALL_FACTOR = 5
_NOISY_GAIN_FACTOR = 100

# Coordinates are of order 1, which sets the scale of the trust radius.
_FIRST_RADIUS = 1.5
_LEAST_RADIUS = 1e-9
_MOST_RADIUS = 12.0
_FAIR_SHARE_OF_GAIN = 0.2
_RADIUS_GROWTH = 2.5
_RADIUS_SHRINKAGE = 3

_NO_EFFECT = 1e-9
"""A slope or a curvature below this counts as none."""
_FAR_EDGE_SLOPE = 1e-5
"""On a far edge a slope below this is rounding error, whichever way it points."""
_OVERSHOOT, _LEAST_OVERSHOOT = 1e-9, 1e-14
"""A step aims just past an edge and is then clipped, so that it lands exactly on the edge."""


class Step(NamedTuple):
    """A proposed step for each search."""

    move: Array
    gain: Array
    """The predicted fall of the objective. NaN where the derivatives are not finite."""
    is_full: Mask
    """Whether it is the full Newton step, which the trust radius did not alter."""


class Descended(NamedTuple):
    """Where each search ended."""

    points: Array
    values: Array
    converged: Mask
    hessians: Array
    """In the free coordinates, at the last point that was evaluated."""


@dataclass
class _Searches:
    """The searches that are still running, one in each row."""

    objective: Objective
    numbers: Indices
    """The start that each came from."""
    point: Array
    value: Array
    gradient: Array
    hessian: Array
    radius: Array
    was_rejected: Mask
    """Whether the previous step failed."""
    edges: Array
    far: Mask
    """The box of the free coordinates."""

    def only(self, kept: Indices) -> _Searches:
        return _Searches(
            self.objective.take(kept),
            self.numbers[kept],
            self.point[kept],
            self.value[kept],
            self.gradient[kept],
            self.hessian[kept],
            self.radius[kept],
            self.was_rejected[kept],
            self.edges[:, kept],
            self.far[:, kept],
        )

    def has_converged(self, step: Step, negligible_gain: float) -> Mask:
        """Where the step has too little to gain."""
        tolerance = negligible_gain + _RELATIVE_ROUNDING * np.abs(self.value)
        # A small radius makes any gain small, so the tolerance shrinks with it.
        tolerance = tolerance * np.where(step.is_full, 1.0, np.minimum(self.radius, 1.0))
        noisy_gain = _NOISY_GAIN_FACTOR * self.objective.likelihood.tactics.precision
        is_lost_in_noise = self.was_rejected & (step.gain < noisy_gain)
        return (step.gain < tolerance) | is_lost_in_noise

    def is_stuck(self, step: Step) -> Mask:
        """Where the radius has collapsed, or the point is impossible."""
        has_room = self.radius > _LEAST_RADIUS
        return ~(has_room & np.isfinite(step.gain + self.value))

    def try_step(self, trial: Array, gain: Array, length: Array, share: Array) -> None:
        """Move to the trial points that are better, and adjust each radius.

        `gain` and `length` are those of the whole step, of which the trial took a `share`.
        """
        precision = self.objective.likelihood.tactics.precision
        visible = max(_LEAST_VISIBLE_FALL, _VISIBLE_FALL_FACTOR * precision)
        value, gradient, hessian = self.objective.derivatives(trial)
        fall = self.value - value
        # Where both the gain and the change are too small to see, trust the model.
        is_invisible = (share * gain < visible) & (fall > -visible)
        accepted = ((fall >= 0) | is_invisible) & np.isfinite(hessian.sum(axis=(1, 2)))
        self.was_rejected = ~accepted

        model_was_good = accepted & (fall > _FAIR_SHARE_OF_GAIN * share * gain - visible)
        grown = np.minimum(np.maximum(self.radius, _RADIUS_GROWTH * length), _MOST_RADIUS)
        shrunk = length * share / _RADIUS_SHRINKAGE
        self.radius = np.where(model_was_good, grown, shrunk)

        if accepted.all():
            self.point, self.value, self.gradient, self.hessian = trial, value, gradient, hessian
        else:
            self.point[accepted] = trial[accepted]
            self.value[accepted] = value[accepted]
            self.gradient[accepted] = gradient[accepted]
            self.hessian[accepted] = hessian[accepted]


def newton(
    objective: Objective,
    start: Array,
    edges: Array,
    most_steps: int = MOST_STEPS,
    negligible_gain: float = _NEGLIGIBLE_GAIN,
) -> Descended:
    """Descend from each start.

    The objective has one row for each start. `edges` has shape (2, starts, coordinates).
    """
    free, tactics = objective.free, objective.likelihood.tactics
    negligible_gain = max(negligible_gain, tactics.precision / _NEGLIGIBLE_GAIN_DIVISOR)
    if not free:
        point = start.copy()
        value = objective.value(point)
        return Descended(point, value, np.isfinite(value), np.zeros((len(point), 0, 0)))

    searches = _begin(objective, start, edges)
    # For each search: the last point that was evaluated, and that point after any last step.
    checked, checked_value = searches.point.copy(), searches.value.copy()
    final, final_value = searches.point.copy(), searches.value.copy()
    converged, hessians = np.zeros(len(start), bool), searches.hessian.copy()

    for steps_taken in range(most_steps + 1):
        count_step()
        point, value = searches.point, searches.value
        x = point[:, free]
        step = newton_step(
            x, searches.gradient, searches.hessian, searches.edges, searches.far, searches.radius
        )
        gain, length = step.gain, np.abs(step.move).max(axis=-1)
        share = _share_inside(x, step.move, searches.edges)
        trial = point.copy()
        trial[:, free] = clipped(x + share[:, None] * step.move, *searches.edges)

        is_last_step = step.is_full & (length < _LAST_STEP_LENGTH) & (gain < _LAST_STEP_GAIN)
        has_converged = is_last_step | searches.has_converged(step, negligible_gain)
        has_ended = has_converged | searches.is_stuck(step) | (steps_taken == most_steps)
        if has_ended.any():
            ended = searches.numbers[has_ended]
            converged[ended] = has_converged[has_ended]
            hessians[ended] = searches.hessian[has_ended]
            checked[ended] = point[has_ended]
            checked_value[ended] = value[has_ended]
            final[ended] = np.where(is_last_step[:, None], trial, point)[has_ended]
            predicted = np.where(is_last_step & (share == 1), value - gain, value)
            final_value[ended] = predicted[has_ended]
            if has_ended.all():
                break
            going = np.flatnonzero(~has_ended)
            searches = searches.only(going)
            trial, gain, length, share = trial[going], gain[going], length[going], share[going]
        searches.try_step(trial, gain, length, share)

    has_taken_a_last_step = (final != checked).any()
    if has_taken_a_last_step and (objective.substitutions or tactics.has_walls):
        # Here even a short step may lose a held quantity or cross a wall, so it must be checked.
        final_value = objective.value(final)
    last_step_is_safe = final_value <= checked_value + _LAST_STEP_SLACK
    point = np.where(last_step_is_safe[:, None], final, checked)
    value = np.where(last_step_is_safe, final_value, checked_value)
    return Descended(point, value, converged & np.isfinite(value), hessians)


def _begin(objective: Objective, start: Array, edges: Array) -> _Searches:
    point = start.copy()
    value, gradient, hessian = objective.derivatives(point)
    return _Searches(
        objective,
        numbers=np.arange(len(point)),
        point=point,
        value=value,
        gradient=gradient,
        hessian=hessian,
        radius=np.full(len(point), _FIRST_RADIUS),
        was_rejected=np.zeros(len(point), bool),
        edges=edges[..., objective.free],
        far=objective.box.far[..., objective.free],
    )


def newton_step(
    x: Array, gradient: Array, hessian: Array, edges: Array, far: Mask, radius: Array
) -> Step:
    """The step from the free coordinates `x`. It takes none that is on an edge outside it."""
    on_lower, on_upper = x <= edges[0], x >= edges[1]
    steepness = np.abs(gradient)
    curvature = hessian.diagonal(axis1=1, axis2=2)
    held = (steepness < _NO_EFFECT) & (np.abs(curvature) < _NO_EFFECT)
    if not (on_lower | on_upper).any():
        return _step_with_held(gradient, hessian, held, radius)

    presses_on_edge = (on_lower & (gradient > 0)) | (on_upper & (gradient < 0))
    on_far_edge = (on_lower & far[0]) | (on_upper & far[1])
    held |= presses_on_edge | (on_far_edge & (steepness < _FAR_EDGE_SLOPE))
    # The other coordinates can drag one outward against its own slope. Then it is held too.
    while True:
        step = _step_with_held(gradient, hessian, held, radius)
        goes_outward = (on_lower & (step.move < 0)) | (on_upper & (step.move > 0))
        newly_held = goes_outward & ~held
        if not newly_held.any():
            return step
        held |= newly_held


def without(hessian: Array, held: Mask) -> Array:
    """The Hessian with identity rows and columns for the held coordinates."""
    in_held_row_or_column = held[:, :, None] | held[:, None, :]
    return np.where(in_held_row_or_column, np.eye(held.shape[1]), hessian)


def _step_with_held(gradient: Array, hessian: Array, held: Mask, radius: Array) -> Step:
    """The full step in the coordinates that are not held, or failing that a cautious one."""
    if held.any():
        gradient = np.where(held, 0.0, gradient)
        hessian = without(hessian, held)
    move, is_definite = _solve_definite(hessian, -gradient)
    gain = -0.5 * np.vecdot(move, gradient)
    is_full = is_definite & (np.abs(move).max(axis=-1) <= radius)
    if is_full.all():
        return Step(move, gain, is_full)

    is_finite = np.isfinite(hessian.sum(axis=(1, 2)) + gradient.sum(axis=1))
    gain[~is_finite] = np.nan
    rows = np.flatnonzero(~is_full & is_finite)
    cautious, gain[rows] = _step_along_eigenvectors(gradient[rows], hessian[rows], radius[rows])
    move[rows] = np.where(held[rows], 0.0, cautious)
    return Step(move, gain, is_full)


def _step_along_eigenvectors(gradient: Array, hessian: Array, radius: Array) -> tuple[Array, Array]:
    """Go down each eigenvector as far as its curvature or the radius allows. Also the gain."""
    curvature, directions = np.linalg.eigh(hessian)
    slope = np.einsum("bi,bij->bj", gradient, directions)
    to_minimum = -slope / np.maximum(curvature, _NO_EFFECT)
    distance = np.clip(to_minimum, -radius[:, None], radius[:, None])
    move = np.einsum("bij,bj->bi", directions, distance)
    change = distance * (slope + 0.5 * curvature * distance)
    return move, -change.sum(axis=-1)


def _solve_definite(matrix: Array, right_side: Array) -> tuple[Array, Mask]:
    """Solve each row's linear system by Gauss-Jordan elimination, and say if it was definite.

    A symmetric matrix is positive definite exactly when all its pivots are positive. The rows of
    the batch go on the last axis, so that each operation serves all of them.
    """
    size = right_side.shape[1]
    augmented = np.empty((size, size + 1, len(right_side)))
    augmented[:, :size] = matrix.T
    augmented[:, size] = right_side.T
    pivots = np.empty(right_side.T.shape)
    for j in range(size):
        pivots[j] = augmented[j, j]
        pivot_equation = augmented[j] / pivots[j]
        augmented -= augmented[:, j : j + 1] * pivot_equation
        augmented[j] = pivot_equation
    return augmented[:, size].T, pivots.min(axis=0) > 0


def _share_inside(x: Array, move: Array, edges: Array) -> Array:
    """How much of a move to take, so as just to reach the first edge in its way. At most 1."""
    edge_ahead = np.where(move > 0, edges[1], edges[0])
    share_to_edge = np.where(move == 0, 1.0, (edge_ahead - x) / move)
    share = share_to_edge.min(axis=-1)
    return np.minimum(share * (1 + _OVERSHOOT) + _LEAST_OVERSHOOT, 1.0)
