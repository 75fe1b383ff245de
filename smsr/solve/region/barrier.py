"""Pushing an output as far as the likelihood allows, by an interior-point method."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from smsr.numerics.differences import lifted
from smsr.numerics.jet import dense, variable
from smsr.numerics.parameters import columns, joined
from smsr.numerics.types import Array, Indices, Mask
from smsr.solve.newton import newton_step
from smsr.solve.objective import Objective
from smsr.solve.pieces import piece_edges
from smsr.waiting import count_step

_ROOMS = np.array([0.25, 0.02, 0.001])
"""The room left below the ceiling at each stage, in log-likelihood units."""
_SHARES = np.array([0.0, 3.0, 1.6, 1.0, 0.75, 0.5, 0.33, 0.2, 0.12, 0.05, 0.012, 0.002, 2e-4])
"""The shares of a Newton step that the line search tries."""
_MOST_STEPS = 22
_INWARD = np.array([np.inf, 9.0, 7.0, 5.5, 4.0, 3.0])
ENDLESS = 600.0
"""The height of an output that is at an end of its range."""


class Outputs(NamedTuple):
    """Functions of the working values, each with its range and its order of magnitude."""

    every: Callable[[Array], Array]
    """From (..., parameters) to (..., outputs)."""
    paired: Callable[[Array, Indices], Array]
    """From (..., rows, parameters), and an output's number for each row, to (..., rows)."""
    lower: Array
    upper: Array
    typical: Array

    def height(self, x: Array, k: Indices | slice = slice(None)) -> Array:
        """The scale on which an output's range is the whole line."""
        lower, upper = self.lower[k], self.upper[k]
        above = np.where(np.isfinite(lower), np.log(np.maximum(x - lower, 0.0)), 0.0)
        below = np.where(np.isfinite(upper), np.log(np.maximum(upper - x, 0.0)), 0.0)
        free = np.isinf(lower) & np.isinf(upper)
        found = np.where(free, np.arcsinh(x / self.typical[k]), above - below)
        return np.clip(np.where(np.isnan(x), np.nan, found), -ENDLESS, ENDLESS)

    def value(self, height: Array, k: Indices) -> Array:
        """The inverse of `height`."""
        lower, upper = self.lower[k], self.upper[k]
        h = np.where(np.abs(height) >= ENDLESS, height * np.inf, height)
        if_lower = np.where(np.isinf(upper), np.exp(h), (upper - lower) / (1 + np.exp(-h))) + lower
        otherwise = np.where(np.isinf(upper), np.sinh(h) * self.typical[k], upper - np.exp(-h))
        return np.where(np.isfinite(lower), if_lower, otherwise)


class Pushes(NamedTuple):
    """One search in each row."""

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
        return Pushes(*(x[rows] for x in self))  # type: ignore[arg-type]


def height_at(objective: Objective, outputs: Outputs, which: Indices, point: Array) -> Array:
    working = joined(objective.chart(objective.completed(point)))
    return outputs.height(outputs.paired(working, which), which)


def derivatives_of(
    height: Callable[[Array], Array], objective: Objective, movers: list[int], point: Array
) -> tuple[Array, Array, Array]:
    """A height with its gradient and Hessian over the free coordinates, by differences."""
    moving = [j for j in objective.free if j in movers or j >= objective.size]
    jets = [variable(u, j) if j in moving else u for j, u in enumerate(columns(point))]
    limits = [objective.room_of(j) for j in range(len(jets))]
    found = lifted(lambda *at: height(joined(at))[..., None], jets, limits=limits)
    value, gradient, hessian = (x[:, 0] for x in dense(found, objective.free))
    # Beside the end of an output's range, or of its existence, the differences mean nothing.
    sound = np.abs(hessian).max((1, 2), initial=0.0) < 1e8
    return value, np.nan_to_num(gradient), np.where(sound[:, None, None], hessian, 0.0)


class Reached(NamedTuple):
    pushes: Pushes
    height: Array
    """Signed, so that more is further, and carried on to the ceiling itself."""
    converged: Mask
    on_edge: Mask
    """Whether it is the likelihood that stops the output, and not a bound."""


class _Barrier:
    """Minus an output's height, less the log of the room below the ceiling, for each row.

    At its minimum the output is exactly at an extreme for a ceiling that is lower by that room.
    Each row aims at less room as it converges, so that the slowest holds no other back.
    """

    def __init__(self, objective: Objective, outputs: Outputs, movers: list[int], pushes: Pushes):
        self.whole, self.outputs, self.movers = objective, outputs, movers
        self.pushes, count = Pushes(*map(np.copy, pushes)), len(pushes.points)  # type: ignore[arg-type]
        self.edges = piece_edges(objective.take(np.zeros(count, int)), pushes.points)
        np.clip(self.pushes.points, *self.edges, out=self.pushes.points)
        self.stage, self.converged = np.zeros(count, int), np.zeros(count, bool)

    def _height(self, objective: Objective, at: Indices, points: Array) -> Array:
        return self.pushes.sign[at] * height_at(
            objective, self.outputs, self.pushes.output[at], points
        )

    def _weight(self, at: Indices) -> Array:
        return self.pushes.rate[at] * _ROOMS[self.stage[at]]

    def _move_to_best(self, objective: Objective, at: Indices, trials: Array) -> Mask:
        """The first of the trials is the present point. Returns where another was better."""
        trials = np.clip(trials, *self.edges[:, at])
        room = self.pushes.ceiling[at] - objective.value(trials)
        total = -self._height(objective, at, trials) / self._weight(at) - np.log(room)
        total = np.where(np.isnan(total), np.inf, total)
        self.pushes.points[at] = trials[total.argmin(0), np.arange(len(at))]
        return total.min(0) < total[0] - 1e-6

    def _back_from_the_limit(self, objective: Objective, at: Indices) -> Mask:
        """Look inside a limiting model, where the slope is too faint for Newton to feel."""
        x = self.pushes.points[at]
        far_out = objective.box.far.any(0) & (np.abs(x) > _INWARD[1])
        if not far_out.any():
            return far_out[:, 0]
        inward = np.sign(x) * np.minimum(np.abs(x), _INWARD[:, None, None])
        return self._move_to_best(objective, at, np.where(far_out, inward, x))

    def iterate(self, at: Indices, stalled: Mask) -> tuple[Indices, Mask]:
        """One Newton step with a line search. Returns the rows that go on, and which stalled."""
        objective, pushes, free = self.whole.take(0 * at), self.pushes, self.whole.free
        x = pushes.points[at]
        value, slope, bend = objective.derivatives(x)
        height, rise, curve = derivatives_of(
            partial(self._height, objective, at), objective, self.movers, x
        )
        room, outer = pushes.ceiling[at] - value, slope[:, :, None] * slope[:, None, :]
        box = self.edges[:, at][..., free], objective.box.far[..., free], np.full(len(at), 6.0)

        def step_for(multiplier: Array) -> tuple[Array, Array]:
            weight = self._weight(at)[:, None]
            hessian = multiplier[:, None, None] * (bend + outer / room[:, None, None])
            gradient = slope / room[:, None] - rise / weight
            return newton_step(x[:, free], gradient, hessian - curve / weight[..., None], *box)[:2]

        step, gain = step_for(1 / room)
        is_last = self.stage[at] == len(_ROOMS) - 1
        close = gain < np.where(is_last, 1e-3, 0.02)
        # Rounding error in a numerical output can stall a search that is all but there.
        self.converged[at] = (is_last & (close | stalled & (gain < 0.5))) | (height >= ENDLESS)
        ended = self.converged[at] | (is_last & stalled) | ~(room > 0) | np.isnan(gain)
        if len(ahead := np.flatnonzero((close | stalled) & ~ended)):
            first = ahead[self.stage[at[ahead]] == 0]
            moved = (
                first[self._back_from_the_limit(objective.take(first), at[first])]
                if len(first)
                else first
            )
            ahead, x[moved] = np.setdiff1d(ahead, moved), pushes.points[at[moved]]
            aim = _ROOMS[self.stage[at[ahead]]]
            pushes.rate[at[ahead]] *= np.where(
                close[ahead], np.clip(aim / room[ahead], 0.03, 30), 1
            )
            self.stage[at[ahead]] += 1
            # The primal-dual Hessian lands on the smaller room, and not far past it.
            step[ahead] = step_for(1 / np.minimum(room, _ROOMS[self.stage[at]]))[0][ahead]
            step[moved] = 0.0
            close[moved] = close[ahead] = True
        if not len(going := np.flatnonzero(~ended)):
            return going, ended[going]
        trials = np.repeat(x[None, going], len(_SHARES), 0)
        trials[..., free] += _SHARES[:, None, None] * np.nan_to_num(step[going])
        better = self._move_to_best(objective.take(going), at[going], trials)
        return at[going], ~better & ~close[going]

    def reached(self) -> Reached:
        at, points = np.arange(len(self.stage)), self.pushes.points
        objective = self.whole.take(0 * at)
        room, height = (
            self.pushes.ceiling - objective.value(points),
            self._height(objective, at, points),
        )
        on_edge = (room < 20 * _ROOMS[-1]) & (height < ENDLESS)
        height = np.where(room > 0, height + self._weight(at) * (self.converged & on_edge), np.nan)
        return Reached(self.pushes, np.nan_to_num(height, nan=-np.inf), self.converged, on_edge)


def push(objective: Objective, outputs: Outputs, movers: list[int], pushes: Pushes) -> Reached:
    """Carry each point to a local extreme of its output."""
    barrier = _Barrier(objective, outputs, movers, pushes)
    at = np.arange(len(pushes.points) if objective.free else 0)
    barrier.converged[len(at) :], stalled = True, np.zeros(len(at), bool)
    for _ in range(_MOST_STEPS):
        if len(at):
            count_step()
            at, stalled = barrier.iterate(at, stalled)
    return barrier.reached()
