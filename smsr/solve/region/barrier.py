"""Pushing an output as far as the likelihood allows, by an interior-point method.

With h the height and f the objective, a push maximises h(x) subject to f(x) <= ceiling. It does
so by Newton's method on the barrier function

    B(x) = -h(x) / weight - log(room),        room = ceiling - f(x),

which is infinite on the ceiling, and so keeps every step inside the region. Its derivatives are

    B'  = f' / room - h' / weight,
    B'' = (f'' + outer(f', f') / room) / room - h'' / weight.

At a minimum of B, h' = (weight / room) f'. So h is exactly at its greatest for a ceiling that is
lower by that room, and the rate at which it grows with the ceiling is weight / room. Two things
follow from that.

- To end with a chosen room, take weight = rate * room. The rate is guessed at first, and corrected
  as the push goes through stages that aim at less and less room.
- The height still to gain at the end is rate * room, which is the weight. It is added on.

References
----------
Boyd and Vandenberghe (2004), Convex Optimization, chapter 11, describe the barrier method and its
primal-dual form.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from smsr.numerics.types import Array, Indices, Mask
from smsr.solve.newton import Step, newton_step
from smsr.solve.objective import Objective
from smsr.solve.pieces import piece_edges
from smsr.solve.region.outputs import ENDLESS, Outputs, derivatives_of, height_at
from smsr.waiting import count_step

_TARGET_ROOMS = np.array([0.25, 0.02, 0.001])
"""The room that each stage aims to leave below the ceiling, in log-likelihood units."""
_TARGET_ROOMS_IF_SLOW = np.array([0.25, 0.02])
"""A numerical integral's own error would stall a stage with less room."""
_AT_CEILING, _AT_CEILING_IF_SLOW = 0.02, 0.1
"""A push that ends with more room than this was stopped by something other than the likelihood."""
_MOST_STEPS = 22
"""For all stages together. A push that needs more is taken up again only if it is a leader."""

_STAGE_GAIN, _LAST_STAGE_GAIN = 0.02, 1e-3
"""A stage is finished when Newton's step would lower the barrier function by less than this."""
_STALLED_GAIN = 0.5
"""Rounding error in an output can stall a push that is all but there, so this is then enough."""
_LEAST_RATE_FACTOR, _MOST_RATE_FACTOR = 0.03, 30
"""The range of one correction to the rate, so that a single odd point cannot ruin it."""

_SAME_MINIMUM, _FAR_BEHIND = 0.2, 2.0
"""Differences in the height that two pushes promise, over their weight."""

_SAME_POINT = 0.5
"""The squared distance, in standard errors, within which two pushes are on the same way."""
_LEAST_CURVATURE = 0.25
"""So that two points far apart along a flat direction do not count as close."""
_STEPS_TO_CATCH_UP = 6

_RADIUS = 6.0
"""The longest move of a coordinate in one Newton step. The line search scales it as needed."""
_STEP_SHARES = np.array([3.0, 1.6, 1.0, 0.75, 0.5, 0.33, 0.2, 0.12, 0.05, 0.012, 0.002, 2e-4])
"""The shares of a Newton step that the line search tries."""
_SHARES_IN_TURN = ([1.6, 1.0, 0.5], [0.25, 0.1], [0.03, 0.005, 4e-4])
"""For a slow objective: each list is tried only where those before it brought no improvement."""
_LEAST_FALL = 1e-6
"""A line search that lowers the barrier function by less than this has stalled."""

_FAR_OUT = 9.0
"""Beyond this size, a coordinate with a far edge has too faint a slope for Newton's method."""
_INWARD_SIZES = np.array([_FAR_OUT, 7.0, 5.5, 4.0, 3.0])
"""The sizes to which such a coordinate is cut back on trial."""


class Pushes(NamedTuple):
    """One push in each row."""

    points: Array
    output: Indices
    sign: Array
    """1 for the greatest value, and -1 for the least."""
    ceiling: Array
    rate: Array
    """The height gained for each unit by which the ceiling is raised."""
    end: Indices
    """The number of the interval's end that it is for."""

    def only(self, rows: Indices | Mask) -> Pushes:
        return Pushes._make(field[rows] for field in self)

    def copy(self) -> Pushes:
        return Pushes._make(np.copy(field) for field in self)


class Reached(NamedTuple):
    """Where some pushes ended."""

    pushes: Pushes
    height: Array
    """Signed, so that more is further, and carried on to the ceiling. -inf for a failed push."""
    converged: Mask
    at_ceiling: Mask
    """Whether it is the likelihood that stops the output, and not a bound."""


def push(objective: Objective, outputs: Outputs, movers: list[int], pushes: Pushes) -> Reached:
    """Carry each point to a local extreme of its output. The objective is of one data set."""
    barrier = _Barrier(objective, outputs, movers, pushes)
    if not objective.free:
        barrier.converged[:] = True
        return barrier.reached()
    rows = np.arange(len(pushes.points))
    stalled = np.zeros(len(rows), bool)
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        count_step()
        rows, stalled = barrier.iterate(rows, stalled)
    return barrier.reached()


class _Expansion(NamedTuple):
    """The objective f and the height h, to second order, about the points of some pushes."""

    points: Array
    room: Array
    objective_gradient: Array
    objective_hessian: Array
    height: Array
    height_gradient: Array
    height_hessian: Array


class _Barrier:
    """Pushes in progress. Each has its own stage, so that the slowest holds no other back.

    In the methods, `rows` are the numbers of some pushes, and `batch` is the objective repeated
    once for each of them.
    """

    def __init__(self, objective: Objective, outputs: Outputs, movers: list[int], pushes: Pushes):
        count = len(pushes.points)
        self.objective = objective
        self.outputs = outputs
        self.movers = movers
        self.pushes = pushes.copy()
        self.edges = piece_edges(objective.repeated(count), pushes.points)
        np.clip(self.pushes.points, *self.edges, out=self.pushes.points)
        self.is_slow = objective.likelihood.tactics.precision > 0
        self.targets = _TARGET_ROOMS_IF_SLOW if self.is_slow else _TARGET_ROOMS
        self.room, self.height = np.full((2, count), np.nan)  # At each push's present point.
        self.stage, self.steps = np.zeros(count, int), 0
        self.promise = np.full(count, -np.inf)
        self.converged = np.zeros(count, bool)

    def iterate(self, rows: Indices, stalled: Mask) -> tuple[Indices, Mask]:
        """One Newton step with a line search. Returns the rows that go on, and which stalled."""
        batch = self.objective.repeated(len(rows))
        here = self._expand(batch, rows)
        move, gain, _ = self._newton_step(batch, rows, here, multiplier=1 / here.room)

        is_last_stage = self.stage[rows] == len(self.targets) - 1
        is_at_minimum = gain < np.where(is_last_stage, _LAST_STAGE_GAIN, _STAGE_GAIN)
        is_near_enough = is_at_minimum | (stalled & (gain < _STALLED_GAIN))
        self.converged[rows] = (is_last_stage & is_near_enough) | (here.height >= ENDLESS)
        has_failed = (is_last_stage & stalled) | ~(here.room > 0) | np.isnan(gain)
        has_ended = self.converged[rows] | has_failed
        if self.is_slow:
            has_ended |= self._are_trailing(rows, here)
        self.steps += 1

        stage_is_over = (is_at_minimum | stalled) & ~has_ended
        if stage_is_over.any():
            # A push that finds a better point inside a limiting model repeats its stage from there.
            came_back = self._look_inside_limiting_models(rows, stage_is_over)
            here.points[came_back] = self.pushes.points[rows[came_back]]
            move[came_back] = 0.0

            advances = stage_is_over & ~came_back
            if self.is_slow:
                has_ended |= self._are_outdone(rows, here, advances & is_at_minimum)
            self._advance_stage(rows[advances], here.room[advances], is_at_minimum[advances])
            # With the multiplier of the new, smaller room, the step lands on that room and not
            # far past it. This is the primal-dual form of the Hessian.
            multiplier = 1 / np.minimum(here.room, self.targets[self.stage[rows]])
            move[advances] = self._newton_step(batch, rows, here, multiplier).move[advances]

        going = np.flatnonzero(~has_ended)
        if not len(going):
            return going, np.zeros(0, bool)
        has_improved = self._line_search(rows[going], here.points[going], move[going])
        # A push that has just begun a stage does not count as stalled in it.
        return rows[going], ~has_improved & ~stage_is_over[going]

    def reached(self) -> Reached:
        """The results, with each converged height carried on to the ceiling itself."""
        rows = np.arange(len(self.stage))
        batch = self.objective.repeated(len(rows))
        room = self.pushes.ceiling - batch.value(self.pushes.points)
        height = self._height(batch, rows, self.pushes.points)
        at_ceiling = (room < (_AT_CEILING_IF_SLOW if self.is_slow else _AT_CEILING)) & (
            height < ENDLESS
        )
        still_to_gain = np.where(self.converged & at_ceiling, self._weight(rows), 0.0)
        height = np.where(room > 0, height + still_to_gain, np.nan)
        return Reached(self.pushes, np.nan_to_num(height, nan=-np.inf), self.converged, at_ceiling)

    def _height(self, batch: Objective, rows: Indices, points: Array) -> Array:
        unsigned = height_at(batch, self.outputs, self.pushes.output[rows], points)
        return self.pushes.sign[rows] * unsigned

    def _weight(self, rows: Indices) -> Array:
        return self.pushes.rate[rows] * self.targets[self.stage[rows]]

    def _expand(self, batch: Objective, rows: Indices) -> _Expansion:
        points = self.pushes.points[rows]
        value, gradient, hessian = batch.derivatives(points)
        self.pushes.points[rows] = points  # Evaluating a point completes it.
        room = self.pushes.ceiling[rows] - value
        of_height = derivatives_of(partial(self._height, batch, rows), batch, self.movers, points)
        self.room[rows], self.height[rows] = room, of_height[0]
        return _Expansion(points, room, gradient, hessian, *of_height)

    def _newton_step(
        self, batch: Objective, rows: Indices, here: _Expansion, multiplier: Array
    ) -> Step:
        """Newton's step for B. The `multiplier` replaces the outer 1 / room in B''."""
        room, weight = here.room[:, None], self._weight(rows)[:, None]
        slope = here.objective_gradient
        gradient = slope / room - here.height_gradient / weight

        outer = slope[:, :, None] * slope[:, None, :]
        of_log_room = multiplier[:, None, None] * (here.objective_hessian + outer / room[..., None])
        hessian = of_log_room - here.height_hessian / weight[..., None]

        free = self.objective.free
        edges, far = self.edges[:, rows][..., free], batch.box.far[..., free]
        radius = np.full(len(rows), _RADIUS)
        return newton_step(here.points[:, free], gradient, hessian, edges, far, radius)

    def _are_outdone(self, rows: Indices, here: _Expansion, is_at_minimum: Mask) -> Mask:
        """Which pushes at a minimum need not go on, as one before them is as good or far better."""
        is_outdone, weights = np.zeros(len(rows), bool), self._weight(rows)
        for k in np.flatnonzero(is_at_minimum):
            promise = here.height[k] + weights[k]
            rivals = self.promise[self.pushes.end == self.pushes.end[rows[k]]]
            behind = (rivals - promise) / weights[k]
            is_outdone[k] = ((np.abs(behind) < _SAME_MINIMUM) | (behind > _FAR_BEHIND)).any()
            if not is_outdone[k]:
                self.promise[rows[k]] = promise
        return is_outdone

    def _are_trailing(self, rows: Indices, here: _Expansion) -> Mask:
        """Which pushes follow close behind a better one, or have had time and are far behind.

        A rival for the same end is better if it has the lower B at this push's weight, and also
        promises more: height + rate * room. Arrays here are (rows, all pushes).
        """
        pushes, weight = self.pushes, self._weight(rows)[:, None]
        own = _barrier_function(here.height[:, None], weight, here.room[:, None])
        lead = own - _barrier_function(self.height, weight, self.room)
        promise = self.height + pushes.rate * self.room
        is_rival = pushes.end[rows, None] == pushes.end
        is_better = is_rival & (lead > 0) & (promise > promise[rows, None])

        is_close = self._squared_distances(here) < _SAME_POINT
        is_far_ahead = (lead > _FAR_BEHIND) & (self.steps >= _STEPS_TO_CATCH_UP)
        return (is_better & (is_close | is_far_ahead)).any(axis=-1)

    def _squared_distances(self, here: _Expansion) -> Array:
        """From each of these points to every push, in the standard errors that hold there."""
        apart = (self.pushes.points - here.points[:, None])[..., self.objective.free]
        curvatures, directions = np.linalg.eigh(np.nan_to_num(here.objective_hessian))
        precisions = np.abs(curvatures[:, None]) + _LEAST_CURVATURE
        return np.vecdot((apart @ directions) ** 2, precisions)

    def _advance_stage(self, rows: Indices, room: Array, is_at_minimum: Mask) -> None:
        """Correct the rate by how far the room missed its target, and aim at less room."""
        target = self.targets[self.stage[rows]]
        factor = np.clip(target / room, _LEAST_RATE_FACTOR, _MOST_RATE_FACTOR)
        # The room tells the true rate only at a minimum of the barrier function.
        self.pushes.rate[rows] *= np.where(is_at_minimum, factor, 1)
        self.stage[rows] += 1

    def _line_search(self, rows: Indices, points: Array, move: Array) -> Mask:
        """Go to the best of several shares of a move. Returns where that was an improvement."""
        has_improved = np.zeros(len(rows), bool)
        for shares in _SHARES_IN_TURN if self.is_slow else [_STEP_SHARES]:
            left = np.flatnonzero(~has_improved)
            if not len(left):
                break
            trials = np.repeat(points[None, left], len(shares), axis=0)
            trials[..., self.objective.free] += np.multiply.outer(shares, np.nan_to_num(move[left]))
            has_improved[left] = self._go_to_best_trial(rows[left], trials)
        return has_improved

    def _look_inside_limiting_models(self, rows: Indices, stage_is_over: Mask) -> Mask:
        """After the first stage, try cutting back far-out coordinates. Returns where it helped."""
        came_back = np.zeros(len(rows), bool)
        is_tried = stage_is_over & (self.stage[rows] == 0)
        points = self.pushes.points[rows[is_tried]]
        has_far_edge = self.objective.box.far[:, 0].any(axis=0)
        is_far_out = has_far_edge & (np.abs(points) > _FAR_OUT)
        if is_far_out.any():
            cut_back = np.sign(points) * np.minimum(np.abs(points), _INWARD_SIZES[:, None, None])
            trials = np.where(is_far_out, cut_back, points)
            came_back[is_tried] = self._go_to_best_trial(rows[is_tried], trials)
        return came_back

    def _go_to_best_trial(self, rows: Indices, trials: Array) -> Mask:
        """Go to the trial with the least barrier function, if that beats the present point.

        `trials` is (trials, rows, coordinates). Returns where it did.
        """
        batch, weight = self.objective.repeated(len(rows)), self._weight(rows)
        trials = np.clip(trials, *self.edges[:, rows])
        room = self.pushes.ceiling[rows] - batch.value(trials)
        height = self._height(batch, rows, trials)
        barrier = _barrier_function(height, weight, room)
        fall = _barrier_function(self.height[rows], weight, self.room[rows]) - barrier.min(axis=0)

        better = np.flatnonzero(fall > 0)
        best = barrier.argmin(axis=0)[better], better
        self.pushes.points[rows[better]] = trials[best]
        self.room[rows[better]], self.height[rows[better]] = room[best], height[best]
        return fall > _LEAST_FALL


def _barrier_function(height: Array, weight: Array, room: Array) -> Array:
    """B, which is infinite outside the region."""
    return np.fmin(-height / weight - np.log(room), np.inf)
