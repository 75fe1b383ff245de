"""The likeliest path of the stock, and Laplace's approximation to the likelihood.

The likelihood is the integral of exp(-cost) over the shocks and the first state, which has no
prior of its own (see model.py). Laplace's approximation takes the cost for a parabola about its
least value. With H its Hessian,

    -log likelihood = least cost + log det(H) / 2 + constants.

The least cost is found by Newton's method, in two passes that never form H (Mayne 1966).

*Backwards.* Near the present path, let d be a move of the state at some node. The least cost of the
rest of time is then a parabola, slope . d + d' P d / 2. It is 0 after the last node, and goes back
through three things in turn:

1. An observation adds the derivatives of its own cost.
2. A shock of sd s to state j, now at e, is set to its best value. With P[j] the column j of P, and
   w = 1 + s^2 P[j, j] the curvature of the cost in that shock,

       slope -= P[j] s (e + s slope[j]) / w             P -= P[j] P[j]' s^2 / w

   The parabola is now in a move of the *expected* state, before the shocks. This is the one that
   the `Outlook` keeps.

3. A step, by the chain rule. With A its slopes, and A2[i] the curvature of its part i,

       P = A' P A + the sum of slope[i] A2[i]           and then slope = A' slope

This is Gauss's elimination of H, one shock at a time, so det(H) is the product of all the w, times
det(P) in the first x and f. Neither pass divides by a shock's sd, which may therefore be all but 0.

*Forwards.* The stock is stepped again from a better first state. Each shock is set to its best
value. With the `Outlook`'s slope and P, and d how far the expected state has moved by then:

    e = -s (slope + P d)[j]

References
----------
Mayne, D. (1966). A second-order gradient method for determining optimal trajectories of non-linear
discrete-time systems. International Journal of Control 3, 85-95.
"""

from math import log, nan, sqrt
from typing import NamedTuple

from smsr.families.production.continuous.timeline import BIOMASS, FISHING
from smsr.families.production.loops.compiling import inlined, inner
from smsr.families.production.loops.continuous.algebra import (
    ZERO,
    ZEROS,
    Matrix,
    Vector,
    dot,
    each_times,
    matrix_at,
    plus,
    plus_outer,
    put_matrix,
    put_vector,
    sandwich,
    times,
    transposed,
    unit,
    vector_at,
)
from smsr.families.production.loops.continuous.model import (
    cost_of,
    plus_step_curvature,
    rates_at,
    sighting,
    step_slopes,
    take_step,
)
from smsr.families.production.loops.continuous.records import Outlook, Path, Stock, copy_path
from smsr.numerics.types import Array

_MOST_ROUNDS = 100
_BENDINGS = (1.0, 0.8, 0.0)
"""Shares of the second derivatives to try. Where all of them leave no least value, most of them
often do, and that step is much better than one with none."""
_ROUNDING = 1e-9
"""A rise in the cost that is too small to be real."""
_NEAR = 2.0
"""Further from the mode than this gain, the second derivatives mislead more than they help."""
_SHORTEST_SHARE = 1e-4
"""A step that raises the cost is cut to a third until it does not, or is shorter than this."""
_HUGE = 1e100
"""A product is moved into its log before it can overflow."""


class Parabola(NamedTuple):
    """What a backward pass finds. Both are NaN unless the cost curves upwards in all directions."""

    gain: float
    """How much lower the parabola's least value is than the present cost."""
    log_determinant: float


@inlined
def _with_observations(
    stock: Stock, path: Path, node: int, slope: Vector, curvature: Matrix, bending: float
) -> tuple[Vector, Matrix]:
    """The slope and curvature, with those of a node's observations added."""
    timeline = stock.timeline
    for place in range(timeline.first[node], timeline.first[node + 1]):
        i = timeline.in_order[place]
        if stock.precision[i] > 0:
            seen, along = sighting(stock, i, vector_at(path.states, node)), unit(timeline.kind[i])
            second = seen.slope**2 + bending * seen.miss * seen.bend
            slope = plus(slope, stock.precision[i] * seen.miss * seen.slope, along)
            curvature = plus_outer(curvature, stock.precision[i] * second, along)
    return slope, curvature


@inlined
def _before_shock(
    slope: Vector, curvature: Matrix, j: int, sd: float, shock: float
) -> tuple[Vector, Matrix, float, float]:
    """The slope and curvature once one shock is at its best value; its w; and what that gains."""
    column = curvature[j]
    w = 1.0 + sd * sd * column[j]
    pull, inverse = shock + sd * slope[j], 1.0 / w
    slope = plus(slope, -sd * pull * inverse, column)
    return slope, plus_outer(curvature, -sd * sd * inverse, column), w, pull * pull * inverse / 2


@inner
def look_back(stock: Stock, path: Path, bending: float, outlook: Outlook) -> Parabola:
    """The backward pass, which fills the `outlook`.

    With a `bending` of 1 it is Newton's. With 0 the steps and observations count as straight, which
    is the method of Gauss and Newton. That parabola has a least value if the data settle the start.
    """
    slope, curvature = ZERO, ZEROS
    gain, log_determinant, product = 0.0, 0.0, 1.0
    for k in range(len(path.shocks) - 1, -1, -1):
        slope, curvature = _with_observations(stock, path, k + 1, slope, curvature, bending)
        for j in (BIOMASS, FISHING):
            sd, shock = stock.shock_sds[j], path.shocks[k, j]
            slope, curvature, w, own_gain = _before_shock(slope, curvature, j, sd, shock)
            if not w > 0:
                return Parabola(nan, nan)
            gain, product = gain + own_gain, product * w
        if product > _HUGE:  # A log at every step would take a third of the time.
            log_determinant, product = log_determinant + log(product), 1.0
        put_vector(outlook.slope, k + 1, slope)
        put_matrix(outlook.curvature, k + 1, curvature)

        rates = rates_at(path, k)
        back = transposed(step_slopes(rates, stock.timeline.kept[k]))
        weights = plus(ZERO, bending, slope)
        curvature = plus_step_curvature(sandwich(back, curvature), weights, rates, stock.p)
        slope = times(back, slope)

    slope, curvature = _with_observations(stock, path, 0, slope, curvature, bending)
    put_vector(outlook.slope, 0, slope)
    put_matrix(outlook.curvature, 0, curvature)
    of_start = _determinant(curvature)
    if not (of_start > 0 and curvature[0][0] > 0):
        return Parabola(nan, nan)
    gain += dot(slope, times(start_covariance(outlook), slope)) / 2
    return Parabola(gain, log_determinant + log(product * of_start))


@inlined
def _determinant(m: Matrix) -> float:
    """Of the part in x and f."""
    return m[0][0] * m[1][1] - m[0][1] * m[0][1]


@inlined
def start_covariance(outlook: Outlook) -> Matrix:
    """Of the first state: the inverse of its curvature in x and f. The first c is always 0."""
    m = matrix_at(outlook.curvature, 0)
    size = _determinant(m)
    return (m[1][1] / size, -m[0][1] / size, 0.0), (-m[0][1] / size, m[0][0] / size, 0.0), ZERO


@inlined
def shock_covariance(stock: Stock, curvature: Matrix) -> Matrix:
    """Of a step's shocks, given the data and the expected state: I - S P S, with S their sds."""
    a, b, _ = stock.shock_sds
    between = -a * b * curvature[0][1]
    of_x, of_f = 1.0 - a * a * curvature[0][0], 1.0 - b * b * curvature[1][1]
    return (of_x, between, 0.0), (between, of_f, 0.0), ZERO


@inlined
def _scattered(covariance: Matrix, normals: Array, k: int) -> Vector:
    """Row k of standard `normals`, given a covariance in x and f by its Cholesky factor."""
    own = sqrt(covariance[0][0])
    shared = covariance[0][1] / own
    rest = sqrt(max(covariance[1][1] - shared * shared, 0.0))
    return own * normals[k, 0], shared * normals[k, 0] + rest * normals[k, 1], 0.0


@inner
def go_forward(
    stock: Stock, path: Path, outlook: Outlook, share: float, normals: Array, new: Path
) -> float:
    """The forward pass, which fills the `new` path and returns its cost.

    It goes a `share` of the way to the parabola's least value:

        e = (1 - share) (the old e) - s (share slope + P d)[j]

    Standard `normals` (nodes, 2), unless there are none, scatter it as the parabola says. It is
    then a draw: see `batches.drawn_paths`.
    """
    sds, covariance = stock.shock_sds, start_covariance(outlook)
    state = plus(vector_at(path.states, 0), -share, times(covariance, vector_at(outlook.slope, 0)))
    if len(normals):
        state = plus(state, 1.0, _scattered(covariance, normals, 0))
    put_vector(new.states, 0, state)
    for k in range(len(path.shocks)):
        old_shocks, curvature = vector_at(path.shocks, k), matrix_at(outlook.curvature, k + 1)
        old_expected = plus(vector_at(path.states, k + 1), -1.0, each_times(sds, old_shocks))
        expected = take_step(stock, new, k, state)
        moved = plus(expected, -1.0, old_expected)
        slope = plus(times(curvature, moved), share, vector_at(outlook.slope, k + 1))
        shocks = plus(plus(ZERO, 1.0 - share, old_shocks), -1.0, each_times(sds, slope))
        if len(normals):
            scatter = _scattered(shock_covariance(stock, curvature), normals, k + 1)
            shocks = plus(shocks, 1.0, scatter)
        state = plus(expected, 1.0, each_times(sds, shocks))
        put_vector(new.shocks, k, shocks)
        put_vector(new.states, k + 1, state)
    return cost_of(stock, new)


@inner
def fill_shocks_and_catches(stock: Stock, path: Path) -> None:
    """Fill in the catches, and the shocks that would give the path's x and f."""
    path.states[0, 2] = 0.0
    for k in range(len(path.shocks)):
        expected = take_step(stock, path, k, vector_at(path.states, k))
        for j in (BIOMASS, FISHING):
            path.shocks[k, j] = (path.states[k + 1, j] - expected[j]) / stock.shock_sds[j]
        path.states[k + 1, 2] = expected[2]


@inner
def _best_parabola(
    stock: Stock, path: Path, outlook: Outlook, is_near: bool
) -> tuple[Parabola, bool]:
    """The most bent one that has a least value, and whether that is Newton's own."""
    parabola = Parabola(nan, nan)
    for bending in _BENDINGS:
        if is_near or bending == 0:
            parabola = look_back(stock, path, bending, outlook)
            if parabola.gain >= 0:
                return parabola, bending == 1
    return parabola, False


@inner
def find_mode(
    stock: Stock, path: Path, outlook: Outlook, spare: Path, tolerance: float, is_near: bool
) -> float:
    """Move a path to the mode, and return log det(H) there; or NaN if none is found.

    It is there once Newton's method expects to gain less than the `tolerance`. A path that
    `is_near` already starts with that method, and any other with the straight parabola. The
    `spare` path is room for a trial step.
    """
    no_normals = path.shocks[:0]
    cost = cost_of(stock, path)
    for _ in range(_MOST_ROUNDS):
        parabola, is_newtons = _best_parabola(stock, path, outlook, is_near)
        if is_newtons and parabola.gain < tolerance:
            return parabola.log_determinant
        if not parabola.gain >= 0:
            return nan
        is_near, share = parabola.gain < _NEAR, 1.0
        new_cost = go_forward(stock, path, outlook, share, no_normals, spare)
        while not new_cost < cost + _ROUNDING:
            share /= 3
            if share < _SHORTEST_SHARE:
                return nan
            new_cost = go_forward(stock, path, outlook, share, no_normals, spare)
        copy_path(spare, path)
        cost = new_cost
    return nan
