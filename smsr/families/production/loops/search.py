"""The global search of a production model whose only errors are its indices', and lognormal.

Each q and sigma has a closed form. With e the errors about each index's own mean, that leaves

    objective = sum over indices of (n log sigma + sum of w e^2 / (2 sigma^2)) + sum of z^2 / 2

where the z are the priors'. The best fit is often within a hair of the smallest stock that can
supply the catches, on a thin and curved ridge. Each step of the search allows for that.

1. `lay_nodes`: for each r, p and first depletion, find that smallest size, and lay sizes above it.
   The paths of these nodes do not depend on the indices, so a whole bootstrap shares them.
2. `values_at`: evaluate them, to find the best size of each.
3. `descend`: from the promising ones, take damped Gauss-Newton steps (Marquardt 1963). The ridge
   can be so thin that a change in the twelfth digit of K exhausts the stock. So the most sensitive
   year's biomass is a coordinate in place of the size, which is solved for after each step.

The shared solver then finishes the best of them, and finds their boundaries and standard errors.

References
----------
Marquardt, D. W. (1963). An algorithm for least-squares estimation of nonlinear parameters. SIAM
Journal on Applied Mathematics 11, 431-441.
"""

from math import exp, expm1, inf, log, sqrt
from typing import NamedTuple

import numpy as np

from smsr.families.production import timing
from smsr.families.production.dynamics.design import (
    AMPLE,
    Beliefs,
    Data,
    Dynamics,
    Problem,
    Surveys,
)
from smsr.families.production.loops.compiling import compiled, inner
from smsr.families.production.loops.process import follow
from smsr.numerics.types import Array, Indices

_BISECTIONS = 52
_LONGEST_STEP = 1.5
_NEGLIGIBLE_GAIN = 1e-9
_FAIR_SHARE = 0.25
"""Of its predicted gain. A step that gains less makes the damping grow."""
_NUDGE, _CLOSE_ENOUGH = 1e-5, 1e-4
_LAST_DIGIT = 2e-16
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 2.0, 1e-9, 1e9
_SENSITIVE = 1.0
"""A year whose depletion moves this much faster than the size, on the log scale, is on a ridge."""
_MOST_SENSITIVE = 1e13
"""A path that moves more than this much faster is decided by rounding error, and does not count."""
_CORRECTIONS = 60
_LAST_FISH = 1e-6
"""As a share of the first biomass, the least that a stock may keep. The shared solver goes the last
of the way, and so learns that the fit is against that wall."""

at_survey = inner(timing.at_survey)


class _Fitted(NamedTuple):
    """What the objective leaves behind it."""

    errors: Array
    sums: Array
    """A row for each index, with the columns that are named below."""


_COUNT, _WEIGHT, _LEVEL, _SQUARES, _LOG_SIGMA = range(5)


@inner
def _copy(source: Array, target: Array) -> None:
    for j in range(len(source)):
        target[j] = source[j]


@inner
def _shape(dynamics: Dynamics, theta: Array) -> float:
    return expm1(theta[dynamics.shape]) if dynamics.shape >= 0 else dynamics.p


@inner
def _run(dynamics: Dynamics, catch: Array, theta: Array, biomass: Array, slopes: Array) -> int:
    """Follow the stock. Returns the year in which it runs out, or -1 if it never does."""
    p = _shape(dynamics, theta)
    last = follow(dynamics, theta, p, catch, biomass, slopes)
    for t in range(last + 1 if slopes.shape[1] and dynamics.shape >= 0 else 0):
        slopes[t, dynamics.shape] *= 1 + p
    return -1 if biomass[last] > 0 else last


@inner
def _move(box: Array, theta: Array, direction: Array, distance: float, moved: Array) -> None:
    """Within the box. `moved` may be `theta` itself."""
    for j in range(len(theta)):
        moved[j] = min(max(theta[j] + distance * direction[j], box[0, j]), box[1, j])


# The objective


@inner
def _belief(
    beliefs: Beliefs, number: int, theta: Array, p: float, log_biomass: Array
) -> tuple[float, float]:
    """A prior's z, and its slope in the prior's own value."""
    value = beliefs.power[number] * log_biomass[beliefs.year[number]]
    value += _of_shape(beliefs.of_shape[number], p)
    for j in range(len(theta)):
        value += beliefs.of_theta[number, j] * theta[j]
    below, above = 0, beliefs.values.shape[1] - 1
    while above - below > 1:
        middle = (below + above) // 2
        if beliefs.values[number, middle] > value:
            above = middle
        else:
            below = middle
    run = beliefs.values[number, above] - beliefs.values[number, below]
    slope = (beliefs.z[number, above] - beliefs.z[number, below]) / run
    return beliefs.z[number, below] + slope * (value - beliefs.values[number, below]), slope


@inner
def _of_shape(coefficients: Array, p: float) -> float:
    if coefficients[0] == 0 and coefficients[1] == 0:
        return coefficients[2] * p
    over_p = log(1 + p) / p if abs(p) > 1e-6 else 1 - p / 2
    return coefficients[0] * p * over_p + coefficients[1] * over_p + coefficients[2] * p


@inner
def _of_indices(
    surveys: Surveys, data: Data, row: int, theta: Array, log_biomass: Array, fitted: _Fitted
) -> float:
    """Their part of the objective, for one data set."""
    (year, share_gone, series, of_q), (errors, sums) = surveys, fitted
    weight, log_index = data.weight[row % len(data.weight)], data.log_index[row]
    for i in range(len(sums)):
        sums[i, _COUNT] = sums[i, _WEIGHT] = sums[i, _LEVEL] = sums[i, _SQUARES] = 0.0
    for o in range(len(year)):
        seen, i = log_biomass[year[o]], series[o]
        if share_gone[o] > 0:
            seen = at_survey(seen, log_biomass[year[o] + 1], share_gone[o])
        for j in range(of_q.shape[1]):
            seen += of_q[o, j] * theta[j]
        errors[o] = log_index[o] - seen
        sums[i, _COUNT] += weight[o] > 0
        sums[i, _WEIGHT] += weight[o]
        sums[i, _LEVEL] += weight[o] * errors[o]
    for i in range(len(sums)):
        sums[i, _LEVEL] /= sums[i, _WEIGHT]
    for o in range(len(year)):
        errors[o] -= sums[series[o], _LEVEL]
        sums[series[o], _SQUARES] += weight[o] * errors[o] * errors[o]

    value = 0.0
    for i in range(len(sums)):
        count, squares = sums[i, _COUNT], sums[i, _SQUARES]
        best = 0.5 * log(squares / count)
        log_sigma = min(max(best, data.log_sigma_box[0, row, i]), data.log_sigma_box[1, row, i])
        misfit = count if log_sigma == best else squares * exp(-2 * log_sigma)
        value += count * log_sigma + misfit / 2
        sums[i, _LOG_SIGMA] = log_sigma
    return value


@inner
def _of_priors(beliefs: Beliefs, shift: Array, theta: Array, p: float, log_biomass: Array) -> float:
    value = 0.0
    for number in range(len(shift)):
        value += (_belief(beliefs, number, theta, p, log_biomass)[0] - shift[number]) ** 2 / 2
    return value


@inner
def _add_square(row: Array, residual: float, precision: float, equations: Array) -> None:
    """Add one term of least squares, whose residual has the derivatives `row`.

    The `equations` are Gauss and Newton's Hessian, and in one more row the gradient.
    """
    for i in range(len(row)):
        equations[-1, i] += precision * residual * row[i]
        for j in range(len(row)):
            equations[i, j] += precision * row[i] * row[j]


@inner
def _linearise_indices(
    surveys: Surveys,
    weight: Array,
    biomass: Array,
    slopes: Array,
    fitted: _Fitted,
    jacobian: Array,
    equations: Array,
) -> None:
    """At the point that was evaluated last. `jacobian` has a spare row for each index's mean."""
    (year, share_gone, series, of_q), (errors, sums) = surveys, fitted
    count, size = len(year), slopes.shape[1]
    for j in range(size):
        for i in range(size + 1):
            equations[i, j] = 0.0
        for i in range(len(sums)):
            jacobian[count + i, j] = 0.0
        for o in range(count):
            t, i = year[o], series[o]
            slope = slopes[t, j] / biomass[t]
            if share_gone[o] > 0:
                slope = at_survey(slope, slopes[t + 1, j] / biomass[t + 1], share_gone[o])
            jacobian[o, j] = slope + (of_q[o, j] if of_q.shape[1] else 0.0)
            jacobian[count + i, j] += weight[o] * jacobian[o, j] / sums[i, _WEIGHT]
        for o in range(count):
            # The level takes up whatever all the years of an index share.
            jacobian[o, j] -= jacobian[count + series[o], j]
    for o in range(count):
        _add_square(
            jacobian[o], -errors[o], weight[o] * exp(-2 * sums[series[o], _LOG_SIGMA]), equations
        )


@inner
def _linearise_priors(
    beliefs: Beliefs,
    shift: Array,
    theta: Array,
    p: float,
    shape: int,
    log_biomass: Array,
    slopes: Array,
    tangents: Array,
    row: Array,
    equations: Array,
) -> None:
    for number in range(len(shift)):
        z, steepness = _belief(beliefs, number, theta, p, log_biomass)
        t, of_shape = beliefs.year[number], beliefs.of_shape[number]
        for j in range(len(theta)):
            slope = _dot(tangents[j], beliefs.of_theta[number]) + beliefs.power[number] * slopes[
                t, j
            ] * exp(-log_biomass[t])
            if j == shape:
                slope += (
                    (_of_shape(of_shape, p + _NUDGE) - _of_shape(of_shape, p)) / _NUDGE * (1 + p)
                )
            row[j] = steepness * slope
        _add_square(row, z - shift[number], 1.0, equations)


# The local search


@inner
def _solve(
    matrix: Array, side: Array, is_held: Array, damping: Array, lower: Array, x: Array
) -> None:
    """(matrix + diag(damping)) x = side, with x = 0 where held, by Cholesky's factor `lower`."""
    size = len(side)
    for i in range(size):
        for j in range(i + 1):
            entry = 0.0 if is_held[i] or is_held[j] else matrix[i, j]
            for k in range(j):
                entry -= lower[i, k] * lower[j, k]
            lower[i, j] = sqrt(max(entry, 0.0) + damping[i]) if i == j else entry / lower[j, j]
    for i in range(size):
        x[i] = 0.0 if is_held[i] else side[i]
        for k in range(i):
            x[i] -= lower[i, k] * x[k]
        x[i] /= lower[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            x[i] -= lower[k, i] * x[k]
        x[i] /= lower[i, i]


@inner
def _dot(first: Array, second: Array) -> float:
    found = 0.0
    for j in range(len(first)):
        found += first[j] * second[j]
    return found


@inner
def _share_and_slope(
    biomass: Array, slopes: Array, year: int, direction: Array
) -> tuple[float, float]:
    """A year's biomass over the first, and its derivative in some direction."""
    share = biomass[year] / biomass[0]
    rise = _dot(slopes[year], direction) - share * _dot(slopes[0], direction)
    return share, rise / biomass[0]


@inner
def _most_sensitive_year(biomass: Array, slopes: Array, lever: Array) -> int:
    """Or 0, if none is `_SENSITIVE`."""
    found, most = 0, _SENSITIVE
    for t in range(1, len(biomass)):
        share, rise = _share_and_slope(biomass, slopes, t, lever)
        if abs(rise) > most * share:
            found, most = t, abs(rise) / share
    return found


@inner
def _back_to_ridge(
    dynamics: Dynamics,
    catch: Array,
    box: Array,
    lever: Array,
    year: int,
    wanted: float,
    theta: Array,
    biomass: Array,
    slopes: Array,
) -> bool:
    """Move along the lever until a year's share of the first biomass is about the `wanted` one.

    It is Newton's method, kept between the moves that have proved too short and too long. Returns
    whether the stock then supplies every catch, and by more than the luck of rounding.
    """
    moved, too_short, too_long = 0.0, -inf, inf
    for attempt in range(_CORRECTIONS + 1):
        runs_out = _run(dynamics, catch, theta, biomass, slopes)
        if year == 0 or attempt == _CORRECTIONS:
            break
        is_reached = runs_out < 0 or runs_out == year
        share, rise = _share_and_slope(biomass, slopes, year if is_reached else runs_out, lever)
        if runs_out < 0 and abs(share - wanted) < _CLOSE_ENOUGH * wanted:
            break
        aim = wanted
        if not is_reached:
            # To outlast an earlier year, the stock needs about as much again as the catch to come.
            aim += catch[min(runs_out, len(catch) - 1)] / biomass[0]
        step = min(max((aim - share) / rise, -1.0), 1.0)
        if step > 0:
            too_short = moved
        else:
            too_long = moved
        if not too_short < moved + step < too_long:
            step = (too_short + too_long) / 2 - moved
        if not _LAST_DIGIT < abs(step) < inf:
            break
        moved += step
        _move(box, theta, lever, step, theta)
    first, before_last, last = biomass[0], biomass[-2], biomass[-1]
    keeps_some = runs_out < 0 and last > _LAST_FISH / 2 * min(first, before_last)
    return keeps_some and abs(_dot(slopes[-1], lever)) < _MOST_SENSITIVE * max(first, last)


@inner
def _straighten(biomass: Array, slopes: Array, lever: Array, year: int, tangents: Array) -> int:
    """Choose coordinates in which the ridge is straight, and return the one that was replaced.

    The log of a sensitive year's share of the first biomass takes the place of one on the lever,
    and the others move the lever too, so as to keep that share. Row j of `tangents` is the move in
    theta for a unit of coordinate j. With no such year they are theta's own, and it returns -1.
    """
    tangents.fill(0.0)
    replaced = -1
    for j in range(len(lever)):
        tangents[j, j] = 1.0
        replaced = j if year > 0 and replaced < 0 and lever[j] > 0 else replaced
    share, rise = _share_and_slope(biomass, slopes, year, lever)
    for j in range(len(lever) if replaced >= 0 else 0):
        own_rise = _share_and_slope(biomass, slopes, year, tangents[j])[1]
        for k in range(len(lever)):
            along = share if j == replaced else -own_rise
            tangents[j, k] = tangents[j, k] * (j != replaced) + lever[k] * along / rise
    return replaced


@inner
def _along(tangents: Array, row: Array, spare: Array) -> None:
    """Turn derivatives in theta into those along the tangents."""
    for j in range(len(row)):
        spare[j] = _dot(tangents[j], row)
    _copy(spare, row)


@inner
def _propose(room: Array, equations: Array, caution: float, spare: Array, step: Array) -> float:
    """Fill in a step, and return how much of it may be taken.

    `room` is how far each coordinate may go down and up, as two rows.
    """
    size, gradient = len(step), equations[-1]
    is_held, damping = spare[size], spare[size + 1]
    for j in range(size):
        is_held[j] = room[0, j] + room[1, j] <= 0
        # Where the objective is flat, this keeps the step to its longest.
        damping[j] = caution + abs(gradient[j]) / _LONGEST_STEP
    leaves_box = True
    while leaves_box:
        _solve(equations, gradient, is_held, damping, spare, step)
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


# The steps of the global search


@compiled
def lay_nodes(
    dynamics: Dynamics,
    catch: Array,
    box: Array,
    lever: Array,
    bases: Array,
    reach: Array,
    rooms: Array,
) -> tuple[Array, Array]:
    """The nodes (bases, rooms, parameters), and their log biomass: NaN if it runs out.

    Each base is moved along the lever, within its `reach` (bases, 2), until it just supplies the
    catches. Its nodes are the `rooms` further on.
    """
    biomass, no_slopes = np.zeros(len(catch) + 1), np.zeros((len(catch) + 1, 0))
    nodes = np.zeros((len(bases), len(rooms), bases.shape[1]))
    log_biomass = np.zeros((len(bases), len(rooms), len(biomass)))
    for b in range(len(bases)):
        too_small, enough = reach[b, 0], reach[b, 1]
        for _ in range(_BISECTIONS):
            middle = (too_small + enough) / 2
            _move(box, bases[b], lever, middle, nodes[b, 0])
            if _run(dynamics, catch, nodes[b, 0], biomass, no_slopes) < 0:
                enough = middle
            else:
                too_small = middle
        for k in range(len(rooms)):
            _move(box, bases[b], lever, enough + rooms[k], nodes[b, k])
            is_possible = _run(dynamics, catch, nodes[b, k], biomass, no_slopes) < 0
            for t in range(len(biomass)):
                log_biomass[b, k, t] = log(biomass[t]) if is_possible else np.nan
    return nodes, log_biomass


@compiled
def values_at(
    surveys: Surveys, beliefs: Beliefs, data: Data, nodes: Array, shapes: Array, log_biomass: Array
) -> Array:
    """The objective (data sets, nodes), or NaN. Here the nodes are in rows, each with its p."""
    values = np.zeros((len(data.log_index), len(nodes)))
    fitted = _Fitted(np.zeros(len(surveys.year)), np.zeros((data.log_sigma_box.shape[2], 5)))
    for row in range(len(values)):
        shift = data.shift[row % len(data.shift)]
        for k in range(len(nodes)):
            values[row, k] = _of_indices(surveys, data, row, nodes[k], log_biomass[k], fitted)
            values[row, k] += _of_priors(beliefs, shift, nodes[k], shapes[k], log_biomass[k])
    return values


@compiled
def descend(
    problem: Problem, data: Data, rows: Indices, thetas: Array, most_steps: int
) -> tuple[Array, Array]:
    """Improve each start in place. Returns the objective, and each index's level and log sigma."""
    dynamics, catch, surveys, beliefs, box, whole_lever = problem
    size, years, count, indices = (
        thetas.shape[1],
        len(catch) + 1,
        len(surveys.year),
        data.log_sigma_box.shape[2],
    )
    values, of_indices = np.zeros(len(rows)), np.zeros((len(rows), 2, indices))
    biomass, log_biomass, slopes = np.zeros(years), np.zeros(years), np.zeros((years, size))
    fitted, jacobian = (
        _Fitted(np.zeros(count), np.zeros((indices, 5))),
        np.zeros((count + indices, size)),
    )
    equations, spare = np.zeros((size + 1, size)), np.zeros((size + 2, size))
    trial, step, lever, move = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    tangents, room = np.zeros((size, size)), np.zeros((2, size))

    for s in range(len(rows)):
        row, theta = rows[s], thetas[s]
        weight, shift = data.weight[row % len(data.weight)], data.shift[row % len(data.shift)]
        value, caution, year, share, wanted = inf, _FIRST_DAMPING, int(np.int64(0)), 1.0, 1.0
        gain, predicted, raised, replaced = 0.0, -inf, 0.01, -1
        _copy(theta, trial)
        for _ in range(most_steps + 1):
            # Evaluate the trial point, which at first is the start itself.
            reached, p = inf, 0.0
            if _back_to_ridge(dynamics, catch, box, lever, year, wanted, trial, biomass, slopes):
                for t in range(years):
                    log_biomass[t] = log(biomass[t])
                p = _shape(dynamics, trial)
                reached = _of_indices(surveys, data, row, trial, log_biomass, fitted)
                reached += _of_priors(beliefs, shift, trial, p, log_biomass)
            is_better = reached < value

            if is_better:
                is_as_predicted = value - reached > _FAIR_SHARE * predicted
                caution = max(caution / 6, _LEAST_DAMPING) if is_as_predicted else 2 * caution
                value = reached
                _copy(trial, theta)
                for i in range(indices):
                    of_indices[s, 0, i], of_indices[s, 1, i] = (
                        fitted.sums[i, _LEVEL],
                        fitted.sums[i, _LOG_SIGMA],
                    )
                for j in range(size):
                    lever[j] = whole_lever[j] if box[0, j] < theta[j] < box[1, j] else 0.0
                    room[0, j], room[1, j] = theta[j] - box[0, j], box[1, j] - theta[j]
                year = _most_sensitive_year(biomass, slopes, lever)
                share, replaced = (
                    biomass[year] / biomass[0],
                    _straighten(biomass, slopes, lever, year, tangents),
                )
                if replaced >= 0:
                    # The wall, where the stock runs out, is now a plain bound.
                    room[0, replaced] = log(share / _LAST_FISH) if share > 1.1 * _LAST_FISH else 0.0
                    room[1, replaced] = inf
                    for t in range(years):
                        _along(tangents, slopes[t], move)
                _linearise_indices(surveys, weight, biomass, slopes, fitted, jacobian, equations)
                _linearise_priors(
                    beliefs,
                    shift,
                    theta,
                    p,
                    dynamics.shape,
                    log_biomass,
                    slopes,
                    tangents,
                    move,
                    equations,
                )
            elif value == inf:
                # A start that cannot supply the catches is made larger until it can.
                _move(box, trial, whole_lever, raised, trial)
                raised *= 2
                if raised > AMPLE:
                    break
                continue
            else:
                # The damping must grow enough to count beside the curvature along the step.
                caution = max(5 * caution, 0.3 * gain / _dot(step, step))

            length = _propose(room, equations, caution, spare, step)
            gain = -_dot(equations[-1], step)
            is_done = not gain > _NEGLIGIBLE_GAIN and (caution < 1e-6 or not is_better)
            if is_done or caution > _MOST_DAMPING:
                break
            for k in range(size):
                move[k] = 0.0
                for j in range(size):
                    move[k] += step[j] * tangents[j, k]
            _move(box, theta, move, length, trial)
            wanted = share * exp(length * step[replaced]) if replaced >= 0 else share
            predicted = length * (1 - length / 2) * gain
        values[s] = value
    return values, of_indices
