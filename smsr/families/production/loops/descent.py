"""The local search of a model with observation error, by damped Gauss-Newton steps.

With g and H the gradient and Hessian of `objective`, in the coordinates of `ridge`, a step solves

    (H + damping) step = -g

The damping falls while the steps gain what H predicts, and rises when they do not (Marquardt 1963).

References
----------
Marquardt, D. W. (1963). An algorithm for least-squares estimation of nonlinear parameters. SIAM
Journal on Applied Mathematics 11, 431-441.
"""

from math import exp, inf, log
from typing import Any, NamedTuple

import numpy as np

from smsr.families.production.dynamics.design import AMPLE, Data, Problem
from smsr.families.production.loops.compiling import compiled, inner
from smsr.families.production.loops.objective import (
    LEVEL,
    LOG_SIGMA,
    SUMS,
    Fitted,
    linearise_indices,
    linearise_priors,
    of_indices,
    of_priors,
    shape_at,
)
from smsr.families.production.loops.ridge import (
    LAST_FISH,
    Ridge,
    back_to_ridge,
    sensitivity,
    shadow,
    straighten,
)
from smsr.families.production.loops.vectors import copy, dot, move_within, solve_damped
from smsr.numerics.types import Array, Indices

_LONGEST_STEP = 1.5
_NEGLIGIBLE_GAIN = 1e-9
_FAIR_SHARE = 0.25
"""Of its predicted gain. A step that gains less makes the damping grow."""
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1 / 3, 1e-9, 1e9
_SLIGHT_DAMPING = 1e-6
"""Under more than this, a small gain may be the damping's doing, and does not show a peak."""
_FIRST_ENLARGEMENT = 0.01


class _Path(NamedTuple):
    """The stock at the point that was evaluated last."""

    biomass: Array
    log_biomass: Array
    slopes: Array


class _Model(NamedTuple):
    """The objective about the best point so far, in the coordinates of its ridge."""

    equations: Array
    """H, and in one more row g."""
    tangents: Array
    lever: Array
    """The problem's own, without the coordinates that are on an edge."""
    shares: Array
    """Each year's biomass over the first."""
    room: Array
    """How far each coordinate may go down and up, as two rows."""


@inner
def _value(
    problem: Problem, data: Data, row: int, theta: Array, path: _Path, fitted: Fitted
) -> float:
    """The objective, once the stock has been followed."""
    for t in range(len(path.biomass)):
        path.log_biomass[t] = log(path.biomass[t])
    p, shift = shape_at(problem.dynamics, theta), data.shift[row]
    value = of_indices(problem.surveys, data, row, theta, path.log_biomass, fitted)
    return value + of_priors(problem.beliefs, shift, theta, p, path.log_biomass)


@inner
def _set_coordinates(
    box: Array, lever: Array, theta: Array, path: _Path, model: _Model, spare: Array
) -> Ridge:
    """Fill in all of the model but its equations."""
    for j in range(len(theta)):
        model.lever[j] = lever[j] if box[0, j] < theta[j] < box[1, j] else 0.0
        model.room[0, j] = theta[j] - box[0, j]
        model.room[1, j] = box[1, j] - theta[j]
    for t in range(len(path.biomass)):
        model.shares[t] = path.biomass[t] / path.biomass[0]
    ridge = straighten(path.biomass, path.slopes, model.lever, model.tangents, spare)
    if ridge.replaced >= 0:
        # The wall, where the stock runs out, is now a plain bound.
        is_at_wall = ridge.share <= 1.1 * LAST_FISH
        model.room[0, ridge.replaced] = 0.0 if is_at_wall else log(ridge.share / LAST_FISH)
        model.room[1, ridge.replaced] = inf
    return ridge


@inner
def _propose(model: _Model, damping: float, spare: Array, step: Array) -> float:
    """Fill in a step that leaves no edge outward, and return the share of it that may be taken."""
    size, gradient, room = len(step), model.equations[-1], model.room
    is_held, each_damping = spare[size], spare[size + 1]
    for j in range(size):
        is_held[j] = room[0, j] + room[1, j] <= 0
        # Where the objective is flat, this keeps the step to its longest.
        each_damping[j] = damping + abs(gradient[j]) / _LONGEST_STEP
    leaves_box = True
    while leaves_box:
        solve_damped(model.equations, gradient, is_held, each_damping, spare, step)
        leaves_box = False
        for j in range(size):
            step[j] = -step[j]
            if (room[0, j] <= 0 and step[j] < 0) or (room[1, j] <= 0 and step[j] > 0):
                is_held[j], leaves_box = 1.0, True

    length = 1.0
    for j in range(size):
        if step[j] != 0:
            # It aims just past an edge, so that it is clipped to exactly that.
            allowed = room[1, j] if step[j] > 0 else room[0, j]
            length = min(length, min(allowed * (1 + 1e-9), _LONGEST_STEP) / abs(step[j]))
    return length


@inner
def _in_theta(tangents: Array, step: Array, move: Array) -> None:
    for k in range(len(step)):
        move[k] = 0.0
        for j in range(len(step)):
            move[k] += step[j] * tangents[j, k]


@compiled
def descend(
    problem: Problem, data: Data, rows: Indices, thetas: Array, most_steps: int
) -> tuple[Array, Array, Array, Array]:
    """Improve each start in place, for the data set in its place of `rows`.

    Returns the objective (inf if nothing is possible), each index's level and log sigma, and the
    `sensitivity` of the path.
    """
    dynamics, catch, surveys, beliefs, box, lever = problem
    size, years = thetas.shape[1], len(catch) + 1
    observations, indices = len(surveys.year), data.log_sigma_box.shape[2]
    values, sensitivities = np.zeros(len(rows)), np.zeros(len(rows))
    levels, log_sigmas = np.zeros((len(rows), indices)), np.zeros((len(rows), indices))

    # All the working space is made once, since making an array takes as long as a step.
    biomass, slopes = np.zeros(years), np.zeros((years, size))
    path = _Path(biomass, np.zeros(years), slopes)
    fitted = Fitted(np.zeros(observations), np.zeros(observations), np.zeros((indices, SUMS)))
    equations, tangents = np.zeros((size + 1, size)), np.zeros((size, size))
    model = _Model(equations, tangents, np.zeros(size), np.zeros(years), np.zeros((2, size)))
    jacobian, spare = np.zeros((observations + indices, size)), np.zeros((size + 2, size))
    trial, step, move = np.zeros(size), np.zeros(size), np.zeros(size)
    guess = np.zeros((3, years))
    no_year: Any = np.int64(0)  # For a plain 0, numba would compile `back_to_ridge` twice.

    for s in range(len(rows)):
        row, theta = rows[s], thetas[s]
        weight, carry, shift = data.weight[row], data.carry[row], data.shift[row]

        # A start that cannot supply the catches is made larger until it can.
        value, enlargement = inf, _FIRST_ENLARGEMENT
        while enlargement < AMPLE:
            if back_to_ridge(dynamics, catch, box, lever, no_year, 1.0, theta, biomass, slopes):
                value = _value(problem, data, row, theta, path, fitted)
                break
            move_within(box, theta, lever, enlargement, theta)
            enlargement *= 2

        damping, has_moved, ridge = _FIRST_DAMPING, True, Ridge(no_year, 1.0, -1, False)
        values[s] = inf
        for steps_left in range(most_steps if value < inf else -1, -1, -1):
            if has_moved:
                values[s], sensitivities[s] = value, sensitivity(biomass, slopes, lever)
                for i in range(indices):
                    levels[s, i], log_sigmas[s, i] = (
                        fitted.sums[i, LEVEL],
                        fitted.sums[i, LOG_SIGMA],
                    )
                ridge = _set_coordinates(box, lever, theta, path, model, move)
                linearise_indices(
                    surveys, weight, carry, biomass, slopes, fitted, jacobian, equations
                )
                linearise_priors(
                    beliefs,
                    shift,
                    theta,
                    dynamics,
                    path.log_biomass,
                    slopes,
                    tangents,
                    move,
                    equations,
                )

            length = _propose(model, damping, spare, step)
            gain = -dot(equations[-1], step)
            is_at_peak = not gain > _NEGLIGIBLE_GAIN and (
                damping < _SLIGHT_DAMPING or not has_moved
            )
            if is_at_peak or damping > _MOST_DAMPING or steps_left == 0:
                break

            _in_theta(tangents, step, move)
            move_within(box, theta, move, length, trial)
            share = ridge.share * exp(length * step[ridge.replaced])
            if ridge.is_thin:
                copy(model.shares, guess[0])
                guess[0, ridge.year] = share
                shadow(dynamics, catch, box, model.lever, ridge.year, trial, guess)
            reached = inf
            if back_to_ridge(
                dynamics, catch, box, model.lever, ridge.year, share, trial, biomass, slopes
            ):
                reached = _value(problem, data, row, trial, path, fitted)

            has_moved = reached < value
            if has_moved:
                predicted = length * (1 - length / 2) * gain
                is_as_predicted = value - reached > _FAIR_SHARE * predicted
                damping = max(damping / 6, _LEAST_DAMPING) if is_as_predicted else 2 * damping
                value = reached
                copy(trial, theta)
            else:
                # The damping must grow enough to count beside the curvature along the step.
                damping = max(5 * damping, 0.3 * gain / dot(step, step))
    return values, levels, log_sigmas, sensitivities
