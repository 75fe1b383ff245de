"""The derivatives of Laplace's approximation in the inputs, all from two more passes.

Read model.py and mode.py first. As there, the state is (x, f, c): log B, log F and the year's catch
so far. A step has slopes A, and its shocks have variances V. The cost of the rest of time has
curvature P in the expected state, and a slope there that is called L here. From spread.py come C,
the state's covariance, and the damping D = I - V P.

The derivative of minus a log-likelihood is the mean, over the paths given the data, of the
derivative of their cost (Fisher's identity). For Laplace's approximation the same is exactly true,
if each mean is taken to second order about the mode. For any function of the state,

    its mean = its value at the mode + dot(its slope, shift) + trace(its curvature C) / 2.

The *shift* is how far the state's mean is from its mode. Likewise a *further* value is a mean less
the value at the mode. An input that moves the expected state by u changes the cost by dot(L, u), so
the means of L are needed too.

The shift comes from the condition that the mean slope of the cost is 0. To second order, that is
the same problem as a Newton step in mode.py, with the same P, but with two new terms:

- each step has a *bias*, trace(its curvature C) / 2, which adds to the expected state;
- each step and observation has a *skew*, the second-order part of its mean slope.

*Backwards*, through step k, with ^T for a transpose:

    skews[k + 1] = D^T skew
    skew = A^T (skews[k + 1] + P bias) + the step's skew + that of the observations at node k

*Forwards*, from shift = -C skews[0], taking the means on the way:

    expected shift = A shift + bias
    further L = skews[k + 1] + P (expected shift)
    shift = expected shift - V (further L)

`_bias`, `_step_skew` and `_add_growth` hold second and third derivatives of the step. They must
change whenever model.py's step does; `test_derivatives` compares the result with differences.
"""

from typing import NamedTuple

from smsr.families.production.continuous.timeline import BIOMASS, FISHING
from smsr.families.production.loops.compiling import inlined, inner
from smsr.families.production.loops.continuous.algebra import (
    ZERO,
    Matrix,
    Vector,
    dot,
    each_times,
    matrix_at,
    plus,
    put_vector,
    sandwich,
    times,
    transposed,
    unit,
    vector_at,
)
from smsr.families.production.loops.continuous.mode import start_covariance
from smsr.families.production.loops.continuous.model import Rates, rates_at, sighting, step_slopes
from smsr.families.production.loops.continuous.records import (
    FIRST_LOG_R,
    FISHING_SD,
    PROCESS_SD,
    SHAPE,
    Outlook,
    Path,
    Stock,
)
from smsr.families.production.loops.continuous.spread import damping
from smsr.families.production.loops.process import per_head_in_shape
from smsr.numerics.types import Array

_X_PLUS_F = (1.0, 1.0, 0.0)
"""A step's catch depends on the state only through this sum."""


class _Step(NamedTuple):
    """One step, about the mode."""

    rates: Rates
    slopes: Matrix
    """A."""
    covariance: Matrix
    """C, of the state before it."""
    slope: Vector
    curvature: Matrix
    """L at the mode, and P."""


@inlined
def _step_at(stock: Stock, path: Path, outlook: Outlook, covariances: Array, k: int) -> _Step:
    rates = rates_at(path, k)
    return _Step(
        rates,
        step_slopes(rates, stock.timeline.kept[k]),
        matrix_at(covariances, k),
        vector_at(outlook.slope, k + 1),
        matrix_at(outlook.curvature, k + 1),
    )


@inlined
def _slope_with(step: _Step, weights: Vector) -> Vector:
    """The covariance of L with dot(weights, the state before the step): P A C weights."""
    return times(step.curvature, times(step.slopes, times(step.covariance, weights)))


@inlined
def _bias(step: _Step, p: float) -> Vector:
    """trace(curvature C) / 2 for each part of the expected state. See `Rates` for the terms."""
    rates, covariance = step.rates, step.covariance
    of_x = -p * rates.crowding * covariance[0][0] - rates.fishing * covariance[1][1]
    of_catch = rates.catch * dot(_X_PLUS_F, times(covariance, _X_PLUS_F))
    return of_x / 2, 0.0, of_catch / 2


@inlined
def _step_skew(step: _Step, p: float) -> Vector:
    """The second-order part of the mean of A^T L.

    Each term of the step gives its second derivative times cov(L, state), plus half its third
    derivative times L var(state).
    """
    rates, covariance, slope = step.rates, step.covariance, step.slope
    with_x, with_f = _slope_with(step, unit(0)), _slope_with(step, unit(1))
    of_growth = -p * rates.crowding * (with_x[0] + p * slope[0] * covariance[0][0] / 2)
    of_fishing = -rates.fishing * (with_f[0] + slope[0] * covariance[1][1] / 2)
    variance = dot(_X_PLUS_F, times(covariance, _X_PLUS_F))
    of_catch = rates.catch * (with_x[2] + with_f[2] + slope[2] * variance / 2)
    return of_growth + of_catch, of_fishing + of_catch, 0.0


@inlined
def _observations_skew(stock: Stock, path: Path, covariances: Array, node: int) -> Vector:
    """The third derivative of each one's cost, times half the variance of the state that it sees.

    An observation's `kind` is the place of that state. `Sighting` has the derivatives.
    """
    timeline, skew = stock.timeline, ZERO
    for place in range(timeline.first[node], timeline.first[node + 1]):
        i = timeline.in_order[place]
        if stock.precision[i] > 0:
            kind, seen = timeline.kind[i], sighting(stock, i, vector_at(path.states, node))
            third = stock.precision[i] * (3 * seen.slope * seen.bend + seen.miss * seen.twist)
            skew = plus(skew, third * matrix_at(covariances, node)[kind][kind] / 2, unit(kind))
    return skew


@inner
def fill_skews(
    stock: Stock, path: Path, outlook: Outlook, covariances: Array, skews: Array
) -> None:
    """What all the later skews and biases add to the mean of L. Rows are as in the `Outlook`."""
    skew = _observations_skew(stock, path, covariances, len(path.shocks))
    for k in range(len(path.shocks) - 1, -1, -1):
        step = _step_at(stock, path, outlook, covariances, k)
        skew = times(transposed(damping(stock, step.curvature)), skew)
        put_vector(skews, k + 1, skew)
        skew = plus(skew, 1.0, times(step.curvature, _bias(step, stock.p)))
        skew = plus(times(transposed(step.slopes), skew), 1.0, _step_skew(step, stock.p))
        skew = plus(skew, 1.0, _observations_skew(stock, path, covariances, k))
    put_vector(skews, 0, skew)


@inlined
def _add_observations(
    stock: Stock, path: Path, covariances: Array, node: int, shift: Vector, gradient: Array
) -> None:
    """The derivatives of miss^2 / (2 sd^2).

    They are -miss / sd^2 in the centre, and -miss^2 / sd^2 in log sd. Those of the density's
    constant are left to the caller.
    """
    timeline, count = stock.timeline, len(stock.centre)
    first_centre = len(gradient) - 2 * count
    for place in range(timeline.first[node], timeline.first[node + 1]):
        i = timeline.in_order[place]
        if stock.precision[i] > 0:
            kind, seen = timeline.kind[i], sighting(stock, i, vector_at(path.states, node))
            variance = matrix_at(covariances, node)[kind][kind]
            further = seen.slope * shift[kind] + seen.bend * variance / 2
            mean_square = seen.miss * (seen.miss + 2 * further) + seen.slope**2 * variance
            gradient[first_centre + i] = -stock.precision[i] * (seen.miss + further)
            gradient[first_centre + count + i] = -stock.precision[i] * mean_square


@inlined
def _add_growth(
    stock: Stock,
    k: int,
    x: float,
    step: _Step,
    shift: float,
    mean_slope: float,
    has_shape: bool,
    gradient: Array,
) -> None:
    """For log r, log K and p, each of which moves the expected x by some u(x).

    With u1 and u2 its first two derivatives, and all in the part for x,

        mean of L u = (mean of L) u + (L shift + cov(L, x)) u1 + (L var(x) / 2) u2.
    """
    year, p, crowding = stock.timeline.year[k], stock.p, step.rates.crowding
    weights = (
        mean_slope,
        step.slope[0] * shift + _slope_with(step, unit(0))[0],
        step.slope[0] * step.covariance[0][0] / 2,
    )
    of_r = step.rates.growth, -crowding, -p * crowding
    of_capacity = crowding, p * crowding, p * p * crowding
    gradient[FIRST_LOG_R + year] += dot(weights, of_r)
    gradient[FIRST_LOG_R + len(stock.r) + year] += dot(weights, of_capacity)
    if has_shape:
        log_depletion = x - stock.log_capacity[year]
        per_head_slope = per_head_in_shape(log_depletion, p)[0]  # Of g, in p.
        u = stock.h * stock.r[year] * per_head_slope
        of_shape = u, -crowding * log_depletion, -crowding * (1 + p * log_depletion)
        gradient[SHAPE] += dot(weights, of_shape)


@inlined
def _add_shocks(stock: Stock, step: _Step, further_slope: Vector, gradient: Array) -> None:
    """In the log of a shock's sd s, the derivative is 1 - mean of e^2 = s^2 (P - mean of L^2)."""
    expected_covariance = sandwich(step.slopes, step.covariance)
    variances = each_times(stock.shock_sds, stock.shock_sds)
    for j, place in ((BIOMASS, PROCESS_SD), (FISHING, FISHING_SD)):
        row = step.curvature[j]
        mean_square = step.slope[j] * (step.slope[j] + 2 * further_slope[j])
        mean_square += dot(row, times(expected_covariance, row))
        gradient[place] += variances[j] * (row[j] - mean_square)
    # process_sd also lowers the expected x, by s^2 / 2.
    gradient[PROCESS_SD] -= variances[0] * (step.slope[0] + further_slope[0])


@inner
def fill_gradient(
    stock: Stock,
    path: Path,
    outlook: Outlook,
    covariances: Array,
    skews: Array,
    has_shape: bool,
    gradient: Array,
) -> None:
    """At the mode, given its `outlook` and `covariances`. `skews` (nodes, 3) is room to work in.

    The `gradient` is laid out as a row of inputs: see records.py.
    """
    fill_skews(stock, path, outlook, covariances, skews)
    for j in range(len(gradient)):
        gradient[j] = 0.0
    variances = each_times(stock.shock_sds, stock.shock_sds)
    shift = plus(ZERO, -1.0, times(start_covariance(outlook), vector_at(skews, 0)))
    _add_observations(stock, path, covariances, 0, shift, gradient)
    for k in range(len(path.shocks)):
        step = _step_at(stock, path, outlook, covariances, k)
        expected_shift = plus(times(step.slopes, shift), 1.0, _bias(step, stock.p))
        further_slope = plus(vector_at(skews, k + 1), 1.0, times(step.curvature, expected_shift))
        mean_slope = step.slope[0] + further_slope[0]
        _add_growth(stock, k, path.states[k, 0], step, shift[0], mean_slope, has_shape, gradient)
        _add_shocks(stock, step, further_slope, gradient)
        shift = plus(expected_shift, -1.0, each_times(variances, further_slope))
        _add_observations(stock, path, covariances, k + 1, shift, gradient)
