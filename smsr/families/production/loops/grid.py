"""The integral over all paths of a chain, by the trapezoid rule on a grid for each year.

For where the nodes are, see `layout`. With own[i] the weight of node i from its width and its own
observations, and move[i, j] that of going on to node j of the next year (Kitagawa 1987):

    arrives[j] = sum over i of forward[i] move[i, j]        forward[j] = own[j] arrives[j]

The integral is the sum of the last year's forward weights. A pass backward then gives the chance of
each move, and of each node, given all the data:

    chance[i, j] = chance[j] forward[i] move[i, j] / arrives[j]        chance[i] = its sum over j

`miss` is an observation's standardised error, and `surprise` minus its log density, without the
constant: see `chain`. A survey within the year sees both ends of a move, so it weighs on `move`
and not on `own`.

References
----------
Kitagawa, G. (1987). Non-Gaussian state-space modeling of nonstationary time series. Journal of the
American Statistical Association 82, 1032-1041.
"""

from math import exp, inf, log, pi, sqrt
from typing import NamedTuple

import numpy as np

from smsr.families.production.loops.chain import (
    Chain,
    grown,
    has_wall,
    miss,
    miss_on,
    surprise,
    wall_surprise,
)
from smsr.families.production.loops.compiling import inner, making_arrays, summing
from smsr.families.production.loops.layout import Layout, offsets_of
from smsr.numerics.types import Array, Indices

_MOVE_REACH = 5.5
"""Moves further than this many process sds, beyond the likeliest path's own, count for nothing."""
_LARGEST_EXPONENT = 500.0
_DIFFERENCES = (4 / 5, -1 / 5, 4 / 105, -1 / 280)
_TINY = 1e-290


class Grid(NamedTuple):
    """The nodes of all years in one row, and the moves of all nodes in another."""

    begin: Indices
    """The nodes of year t are begin[t] to begin[t + 1]."""
    node: Array
    """A column for each node, with the rows that are named below."""
    target: Indices
    """The moves of node i go to the next year's nodes from target[i] on."""
    place: Indices
    """They are move[place[i] : place[i + 1]]."""
    move: Array
    """Their weights, which `integrate` turns into their chances."""


OFFSET, WIDTH, X, RATIO, SLOPE, EXPECTED, OWN, ARRIVES, FORWARD, CHANCE = range(10)
"""`OFFSET` is from the path, `RATIO` and `SLOPE` are from `grown`, and `EXPECTED` is log B'."""


@inner
def place_nodes(chain: Chain, path: Array, begin: Indices, node: Array) -> None:
    """Fill in where each node is, and where it leads."""
    for t in range(chain.years):
        for i in range(begin[t], begin[t + 1]):
            x = path[t] + node[OFFSET, i]
            ratio, slope, _, _ = grown(chain, t, x)
            node[X, i], node[RATIO, i], node[SLOPE, i] = x, ratio, slope
            node[EXPECTED, i] = x + log(ratio) if ratio > 0 else -inf


@inner
def _width(offsets: Array, i: int) -> float:
    """The derivative of a node's place in its number, by central differences of order 8."""
    if not len(_DIFFERENCES) <= i < len(offsets) - len(_DIFFERENCES):
        before, after = max(i - 1, 0), min(i + 1, len(offsets) - 1)
        return (offsets[after] - offsets[before]) / (after - before)
    width = 0.0
    for k in range(len(_DIFFERENCES)):
        width += _DIFFERENCES[k] * (offsets[i + k + 1] - offsets[i - k - 1])
    return width


@inner
def _own_z(chain: Chain, path: Array, year: int) -> float:
    """The likeliest path's process error, on its way out of a year."""
    return (path[year + 1] - path[year] - log(grown(chain, year, path[year])[0])) / chain.sd


@making_arrays
def grid_for(
    chain: Chain, path: Array, sharpness: Array, wall_width: float, layout: Layout
) -> Grid:
    """With its nodes placed, and room for the moves that count."""
    begin, offsets = offsets_of(chain, path, sharpness, wall_width, layout)
    node = np.zeros((CHANCE + 1, begin[-1]))
    for t in range(chain.years):
        of_year = offsets[begin[t] : begin[t + 1]]
        for k in range(len(of_year)):
            node[OFFSET, begin[t] + k] = of_year[k]
            node[WIDTH, begin[t] + k] = (
                _width(of_year, k) if len(of_year) > 1 else layout.spacing[t]
            )
    place_nodes(chain, path, begin, node)

    target, place = np.zeros(begin[-1], np.int64), np.zeros(begin[-1] + 1, np.int64)
    for t in range(chain.years - 1):
        reach = (abs(_own_z(chain, path, t)) + _MOVE_REACH) * chain.sd
        # Neighbours have nearly the same moves, so each node's are sought from the last one's.
        first = end = begin[t + 1]
        for i in range(begin[t], begin[t + 1]):
            lowest, highest = node[EXPECTED, i] - reach, node[EXPECTED, i] + reach
            while first < begin[t + 2] and node[X, first] < lowest:
                first += 1
            while first > begin[t + 1] and node[X, first - 1] >= lowest:
                first -= 1
            while end < begin[t + 2] and node[X, end] <= highest:
                end += 1
            while end > begin[t + 1] and node[X, end - 1] > highest:
                end -= 1
            target[i], place[i + 1] = first, place[i] + max(end - first, 0)
    for i in range(begin[-2], begin[-1]):
        place[i + 1] = place[i]
    return Grid(begin, node, target, place, np.empty(place[-1]))


@inner
def _weigh_nodes(chain: Chain, wall_width: float, begin: Indices, node: Array) -> float:
    """Each year's `OWN`, over the greatest of them. Returns the log of all that was divided out."""
    for i in range(begin[-1]):
        node[OWN, i] = -(((node[X, i] - chain.start) / chain.sd) ** 2) / 2 if i < begin[1] else 0.0
    for o in range(len(chain.year)):
        if chain.is_used[o] and chain.timing[o] == 0:
            for i in range(begin[chain.year[o]], begin[chain.year[o] + 1]):
                node[OWN, i] -= surprise(miss(chain, o, node[X, i], 0.0), chain.df[o])
    if has_wall(chain):
        for i in range(begin[-2], begin[-1]):
            node[OWN, i] -= wall_surprise(node[RATIO, i], wall_width)[0]

    log_scale = 0.0
    for t in range(chain.years):
        greatest = -inf
        for i in range(begin[t], begin[t + 1]):
            greatest = max(greatest, node[OWN, i])
        for i in range(begin[t], begin[t + 1]):
            node[OWN, i] = exp(node[OWN, i] - greatest) * node[WIDTH, i]
        log_scale += greatest
    return log_scale


@summing
def _exponentiate(values: Array) -> None:
    """exp(u) as exp(u / 512)^512, by Taylor's series, which a processor does for many at once.

    The usual way would be most of the work. The relative error is below 1e-9 for u within 5 of 0,
    and 1e-5 within 30.
    """
    for k in range(len(values)):
        small = min(max(values[k], -_LARGEST_EXPONENT), _LARGEST_EXPONENT) / 512
        root = 1 + small * (1 + small * (1 / 2 + small * (1 / 6 + small * (1 / 24))))
        for _ in range(9):
            root *= root
        values[k] = root


@inner
def _weigh_moves(chain: Chain, path: Array, grid: Grid) -> float:
    """Each year's, over the path's own move. Returns the log of all that was divided out."""
    begin, node, target, place, move = grid
    log_scale, per_sd = 0.0, 1 / chain.sd
    for t in range(chain.years - 1):
        usual = _own_z(chain, path, t) ** 2 / 2
        log_scale -= usual
        for i in range(begin[t], begin[t + 1]):
            moves, ends = move[place[i] : place[i + 1]], node[X, target[i] :]
            expected = node[EXPECTED, i]
            for k in range(len(moves)):
                moves[k] = usual - ((ends[k] - expected) * per_sd) ** 2 / 2

    for o in range(len(chain.year)):
        if chain.is_used[o] and chain.timing[o] > 0:
            t, df = chain.year[o], chain.df[o]
            usual = surprise(miss_on(chain, o, path), df)
            log_scale -= usual
            for i in range(begin[t], begin[t + 1]):
                moves, ends = move[place[i] : place[i + 1]], node[X, target[i] :]
                for k in range(len(moves)):
                    moves[k] += usual - surprise(miss(chain, o, node[X, i], ends[k]), df)
    _exponentiate(move)
    return log_scale


@inner
def _forward(sd: float, grid: Grid) -> float:
    """Carry the weights through the years. Returns the log of their sum."""
    begin, node, target, place, move = grid
    for i in range(begin[-1]):
        node[ARRIVES, i] = 1.0 if i < begin[1] else 0.0
    log_sum = 0.0
    for t in range(len(begin) - 1):
        # Each year's forward weights are scaled to a sum of 1.
        total = 0.0
        for i in range(begin[t], begin[t + 1]):
            total += node[ARRIVES, i] * node[OWN, i]
        log_sum += log(total / (sd * sqrt(2 * pi)))
        for i in range(begin[t], begin[t + 1]):
            forward = node[FORWARD, i] = node[ARRIVES, i] * node[OWN, i] / total
            moves, arrives = move[place[i] : place[i + 1]], node[ARRIVES, target[i] :]
            for k in range(len(moves)):
                moves[k] *= forward
                arrives[k] += moves[k]
    return log_sum


@summing
def _backward(grid: Grid) -> None:
    """Share each node's chance among the moves to it, as they brought it its weight."""
    begin, node, target, place, move = grid
    for i in range(begin[-1] - 1, -1, -1):
        chance = node[FORWARD, i] if i >= begin[-2] else 0.0
        moves, per_weight = move[place[i] : place[i + 1]], node[ARRIVES, target[i] :]
        for k in range(len(moves)):
            moves[k] *= per_weight[k]
            chance += moves[k]
        node[CHANCE, i] = chance
        # From here on, this row is the chance for each unit of weight that arrives.
        node[ARRIVES, i] = chance / node[ARRIVES, i] if node[ARRIVES, i] > _TINY else 0.0


@inner
def integrate(chain: Chain, path: Array, wall_width: float, grid: Grid) -> float:
    """Fill in the chances, and return the log of the integral: NaN if no path is possible."""
    log_integral = _weigh_nodes(chain, wall_width, grid.begin, grid.node)
    log_integral += _weigh_moves(chain, path, grid)
    log_integral += _forward(chain.sd, grid)
    _backward(grid)
    return log_integral if abs(log_integral) < inf else np.nan
