"""How far the true path may be from the likeliest one, to first order.

In mode.py, a move d of the expected state changes the best shocks so that the next state moves by
D d, where D = I - V P and V = diag(the shocks' variances). So, given all the data, the covariance C
of the state goes forwards through a step with slopes A as

    C' = D (A C A') D' + S (the shocks' covariance) S,        where S = sqrt(V).

Given only the earlier data, the mean and covariance come from Kalman's filter instead.
"""

from smsr.families.production.loops.compiling import inlined, inner
from smsr.families.production.loops.continuous.algebra import (
    ZERO,
    ZEROS,
    Matrix,
    dot,
    each_times,
    matrix_at,
    plus,
    plus_diagonal,
    plus_outer,
    put_matrix,
    sandwich,
    times,
    unit,
    vector_at,
)
from smsr.families.production.loops.continuous.mode import shock_covariance, start_covariance
from smsr.families.production.loops.continuous.model import rates_at, sighting, step_slopes
from smsr.families.production.loops.continuous.records import Outlook, Path, Stock
from smsr.numerics.types import Array

VAGUE_SD = 10.0
"""Of the first log B and log F, before anything is seen."""


@inlined
def damping(stock: Stock, curvature: Matrix) -> Matrix:
    """D."""
    a, b, _ = stock.shock_sds
    return plus(unit(0), -a * a, curvature[0]), plus(unit(1), -b * b, curvature[1]), unit(2)


@inner
def fill_covariances(stock: Stock, path: Path, outlook: Outlook, covariances: Array) -> None:
    """Of the state at each node, given all the data."""
    sds, covariance = stock.shock_sds, start_covariance(outlook)
    put_matrix(covariances, 0, covariance)
    for k in range(len(path.shocks)):
        slopes = step_slopes(rates_at(path, k), stock.timeline.kept[k])
        curvature = matrix_at(outlook.curvature, k + 1)
        carried = sandwich(damping(stock, curvature), sandwich(slopes, covariance))
        of_shocks = shock_covariance(stock, curvature)
        covariance = (
            plus(carried[0], sds[0], each_times(sds, of_shocks[0])),
            plus(carried[1], sds[1], each_times(sds, of_shocks[1])),
            carried[2],
        )
        put_matrix(covariances, k + 1, covariance)


@inner
def variance_of_sum(
    stock: Stock, path: Path, outlook: Outlook, covariances: Array, first: int, weights: Array
) -> float:
    """The variance of the sum of dot(weights[n], the state at node first + n)."""
    variance, with_state = 0.0, ZERO  # The second is the covariance of the sum so far with it.
    for n in range(len(weights)):
        node, weight = first + n, vector_at(weights, n)
        if n:
            slopes = step_slopes(rates_at(path, node - 1), stock.timeline.kept[node - 1])
            curvature = matrix_at(outlook.curvature, node)
            with_state = times(damping(stock, curvature), times(slopes, with_state))
        own = times(matrix_at(covariances, node), weight)
        variance += dot(weight, plus(own, 2.0, with_state))
        with_state = plus(with_state, 1.0, own)
    return variance


@inner
def fill_forecasts(stock: Stock, path: Path, forecasts: Array) -> None:
    """The mean and variance (observations, 2) of what each sees, given those before it.

    This is Kalman's filter for the model made straight about the likeliest path. Its mean `away` is
    measured from that path, and so falls behind by each of the path's shocks.
    """
    timeline, sds = stock.timeline, stock.shock_sds
    away, covariance = ZERO, plus_diagonal(ZEROS, (VAGUE_SD**2, VAGUE_SD**2, 0.0))
    for node in range(len(path.states)):
        if node:
            slopes = step_slopes(rates_at(path, node - 1), timeline.kept[node - 1])
            shocks = each_times(sds, vector_at(path.shocks, node - 1))
            away = plus(times(slopes, away), -1.0, shocks)
            covariance = plus_diagonal(sandwich(slopes, covariance), each_times(sds, sds))
        for place in range(timeline.first[node], timeline.first[node + 1]):
            i = timeline.in_order[place]
            seen = sighting(stock, i, vector_at(path.states, node))
            along = plus(ZERO, seen.slope, unit(timeline.kind[i]))
            with_state = times(covariance, along)
            miss, variance = seen.miss + dot(along, away), dot(along, with_state)
            forecasts[i, 0], forecasts[i, 1] = stock.centre[i] + miss, variance
            if stock.precision[i] > 0:
                total = variance + 1.0 / stock.precision[i]
                away = plus(away, -miss / total, with_state)
                covariance = plus_outer(covariance, -1.0 / total, with_state)
