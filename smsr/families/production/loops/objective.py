"""What the search of a model with observation errors minimises.

An observation y sees m, the log biomass at its time plus any effects on q. Its error is linear in
its index's *level*:

    e = v - u level        lognormal errors:   v = log y - m    u = 1        level = log q
                           normal errors:      v = y            u = exp(m)   level = q

If errors are correlated, a share of the v and u before is first taken from each. For each index,
with n observations of weights w, the best level and sigma have closed forms:

    level = sum of w u v / sum of w u^2        sigma^2 = sum of w e^2 / n

though sigma is kept within its bounds. With z the priors' (see `Beliefs`), that leaves

    objective = sum over indices of (n log sigma + sum of w e^2 / (2 sigma^2)) + sum of z^2 / 2

With each sigma held, this is a sum of squares. So Gauss and Newton's method applies, whose Hessian
is the sum of the outer products of the squared terms' derivatives.
"""

from math import exp, expm1, inf, isnan, log
from typing import NamedTuple

from smsr.families.production import timing
from smsr.families.production.dynamics.design import Beliefs, Data, Dynamics, Surveys
from smsr.families.production.loops.compiling import inner
from smsr.families.production.loops.process import follow
from smsr.families.production.loops.vectors import dot
from smsr.numerics.types import Array

_NUDGE = 1e-5

at_survey = inner(timing.at_survey)


class Fitted(NamedTuple):
    """What the objective leaves behind it."""

    errors: Array
    seen: Array
    """By observation, its u before any of the last one's is taken from it."""
    sums: Array
    """A row for each index, with the columns that are named below."""


_COUNT, _WEIGHT, LEVEL, _SQUARES, LOG_SIGMA = range(5)
SUMS = 5


@inner
def shape_at(dynamics: Dynamics, theta: Array) -> float:
    """The coordinate of p is log(1 + p)."""
    return expm1(theta[dynamics.shape]) if dynamics.shape >= 0 else dynamics.p


@inner
def run(dynamics: Dynamics, catch: Array, theta: Array, biomass: Array, slopes: Array) -> int:
    """Follow the stock. Returns the year in which it runs out, or -1 if it never does."""
    p = shape_at(dynamics, theta)
    last = follow(dynamics, theta, p, catch, biomass, slopes)
    if slopes.shape[1] and dynamics.shape >= 0:
        for t in range(last + 1):
            slopes[t, dynamics.shape] *= 1 + p
    return -1 if biomass[last] > 0 else last


@inner
def _of_shape(coefficients: Array, p: float) -> float:
    """The sum of log(1 + p), log(1 + p) / p and p, each times its coefficient."""
    if coefficients[0] == 0 and coefficients[1] == 0:
        return coefficients[2] * p
    over_p = log(1 + p) / p if abs(p) > 1e-6 else 1 - p / 2
    return coefficients[0] * p * over_p + coefficients[1] * over_p + coefficients[2] * p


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
def _uncorrelated(seen: Array, carry: Array, o: int) -> float:
    """An observation's u. The first of all has no carry, so what comes before it does not count."""
    return seen[o] - carry[o] * seen[max(o - 1, 0)]


@inner
def of_indices(
    surveys: Surveys, data: Data, row: int, theta: Array, log_biomass: Array, fitted: Fitted
) -> float:
    """Their part of the objective, for one data set."""
    (year, share_gone, series, of_q, is_logged), (errors, seen, sums) = surveys, fitted
    response, weight, carry = data.response[row], data.weight[row], data.carry[row]
    for i in range(len(sums)):
        sums[i, _COUNT] = sums[i, _WEIGHT] = sums[i, LEVEL] = sums[i, _SQUARES] = 0.0
    before = 0.0
    for o in range(len(year)):
        m, i = log_biomass[year[o]], series[o]
        if share_gone[o] > 0:
            m = at_survey(m, log_biomass[year[o] + 1], share_gone[o])
        for j in range(of_q.shape[1]):
            m += of_q[o, j] * theta[j]
        v, seen[o] = (response[o] - m, 1.0) if is_logged else (response[o], exp(m))
        errors[o], before = v - carry[o] * before, v
        u = _uncorrelated(seen, carry, o)
        sums[i, _COUNT] += weight[o] > 0
        sums[i, _WEIGHT] += weight[o] * u * u
        sums[i, LEVEL] += weight[o] * u * errors[o]
    for i in range(len(sums)):
        sums[i, LEVEL] /= sums[i, _WEIGHT]
        if not isnan(data.given_level[row, i]):
            # No move of the stock can change it, which an infinite weight says.
            sums[i, LEVEL], sums[i, _WEIGHT] = data.given_level[row, i], inf
        elif not is_logged:
            sums[i, LEVEL] = max(sums[i, LEVEL], 0.0)
    for o in range(len(year)):
        errors[o] -= _uncorrelated(seen, carry, o) * sums[series[o], LEVEL]
        sums[series[o], _SQUARES] += weight[o] * errors[o] * errors[o]

    value = 0.0
    for i in range(len(sums)):
        count, squares = sums[i, _COUNT], sums[i, _SQUARES]
        best = 0.5 * log(squares / count)
        log_sigma = min(max(best, data.log_sigma_box[row, 0, i]), data.log_sigma_box[row, 1, i])
        misfit = count if log_sigma == best else squares * exp(-2 * log_sigma)
        value += count * log_sigma + misfit / 2
        sums[i, LOG_SIGMA] = log_sigma
    return value


@inner
def of_priors(beliefs: Beliefs, shift: Array, theta: Array, p: float, log_biomass: Array) -> float:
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
def linearise_indices(
    surveys: Surveys,
    weight: Array,
    carry: Array,
    biomass: Array,
    slopes: Array,
    fitted: Fitted,
    jacobian: Array,
    equations: Array,
) -> None:
    """Set the `equations` at the point that was evaluated last.

    `jacobian` is room for the derivatives of each observation, and then of each index's level.
    """
    (year, share_gone, series, of_q, is_logged), (errors, seen, sums) = surveys, fitted
    count, size = len(year), slopes.shape[1]
    for j in range(size):
        for i in range(size + 1):
            equations[i, j] = 0.0
        for i in range(len(sums)):
            jacobian[count + i, j] = 0.0
        before = 0.0
        for o in range(count):
            t, i = year[o], series[o]
            slope = slopes[t, j] / biomass[t]
            if share_gone[o] > 0:
                slope = at_survey(slope, slopes[t + 1, j] / biomass[t + 1], share_gone[o])
            slope += of_q[o, j] if of_q.shape[1] else 0.0
            if not is_logged:
                slope *= sums[i, LEVEL] * seen[o]
            jacobian[o, j], before = slope - carry[o] * before, slope
            u = _uncorrelated(seen, carry, o)
            jacobian[count + i, j] += weight[o] * u * jacobian[o, j] / sums[i, _WEIGHT]
        for o in range(count):
            # The level takes up whatever all the years of an index share.
            jacobian[o, j] -= _uncorrelated(seen, carry, o) * jacobian[count + series[o], j]
    for o in range(count):
        _add_square(
            jacobian[o], -errors[o], weight[o] * exp(-2 * sums[series[o], LOG_SIGMA]), equations
        )


@inner
def linearise_priors(
    beliefs: Beliefs,
    shift: Array,
    theta: Array,
    dynamics: Dynamics,
    log_biomass: Array,
    slopes: Array,
    tangents: Array,
    row: Array,
    equations: Array,
) -> None:
    """Add to the `equations`. They and the `slopes` are along the `tangents`: see `ridge`."""
    p = shape_at(dynamics, theta)
    for number in range(len(shift)):
        z, steepness = _belief(beliefs, number, theta, p, log_biomass)
        t, of_shape = beliefs.year[number], beliefs.of_shape[number]
        for j in range(len(theta)):
            slope = dot(tangents[j], beliefs.of_theta[number])
            slope += beliefs.power[number] * slopes[t, j] * exp(-log_biomass[t])
            if j == dynamics.shape:
                in_p = (_of_shape(of_shape, p + _NUDGE) - _of_shape(of_shape, p)) / _NUDGE
                slope += in_p * (1 + p)
            row[j] = steepness * slope
        _add_square(row, z - shift[number], 1.0, equations)
