"""The integral over all paths of a chain, by the trapezoid rule on a grid for each year.

A year's nodes are evenly spaced about the likeliest path: see `layout`. With own[i] the weight of
node i from its own observations, and move[i, j] that of going on to node j of the next year
(Kitagawa 1987):

    arrives[j] = sum over i of forward[i] move[i, j]        forward[j] = own[j] arrives[j]

The integral is the sum of the last year's forward weights. A pass backward then gives the chance of
each move, and of each node, given all the data:

    chance[i, j] = chance[j] forward[i] move[i, j] / arrives[j]        chance[i] = its sum over j

A survey within the year sees both ends of a move, so it weighs on `move` and not on `own`.

References
----------
Kitagawa, G. (1987). Non-Gaussian state-space modeling of nonstationary time series. Journal of the
American Statistical Association 82, 1032-1041.
"""

from math import ceil, exp, floor, inf, log, pi, sqrt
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
from smsr.families.production.loops.compiling import inner, making_arrays
from smsr.numerics.types import Array, Indices

_MOVE_REACH = 6.0
"""Moves further than this many process sds, beyond the likeliest path's own, count for nothing."""
_LARGEST_EXPONENT = 600.0
_TINY = 1e-290


class Layout(NamedTuple):
    """Node k of year t is at path[t] + spacing[t] (k - below[t]), for k up to size[t]."""

    spacing: Array
    below: Indices
    size: Indices


class Grid(NamedTuple):
    """The nodes of all years in one row, and the moves of all nodes in another."""

    begin: Indices
    """The nodes of year t are begin[t] to begin[t + 1]."""
    node: Array
    """A row for each node, with the columns that are named below."""
    target: Indices
    """The moves of node i go to the next year's nodes from target[i] on."""
    place: Indices
    """They are move[place[i] : place[i + 1]]."""
    move: Array
    """Their weights, which `integrate` turns into their chances."""


X, RATIO, SLOPE, EXPECTED, OWN, ARRIVES, FORWARD, CHANCE = range(8)
"""`RATIO` and `SLOPE` are the first two results of `grown`, and `EXPECTED` is log B'."""


@inner
def place_nodes(chain: Chain, path: Array, layout: Layout, begin: Indices, node: Array) -> None:
    """Fill in where each node is, and where it leads."""
    for t in range(chain.years):
        for i in range(begin[t], begin[t + 1]):
            x = path[t] + layout.spacing[t] * (i - begin[t] - layout.below[t])
            ratio, slope, _, _ = grown(chain, t, x)
            node[i, X], node[i, RATIO], node[i, SLOPE] = x, ratio, slope
            node[i, EXPECTED] = x + log(ratio) if ratio > 0 else -inf


@making_arrays
def grid_for(chain: Chain, path: Array, layout: Layout) -> Grid:
    """With its nodes placed, and room for the moves that count."""
    begin = np.zeros(chain.years + 1, np.int64)
    for t in range(chain.years):
        begin[t + 1] = begin[t] + layout.size[t]
    node = np.zeros((begin[-1], CHANCE + 1))
    place_nodes(chain, path, layout, begin, node)

    target, place = np.zeros(begin[-1], np.int64), np.zeros(begin[-1] + 1, np.int64)
    for t in range(chain.years):
        for i in range(begin[t], begin[t + 1]):
            place[i + 1] = place[i]
            if t == chain.years - 1 or not node[i, RATIO] > 0:
                continue
            # These are counted in the next year's nodes.
            per_spacing, last = 1 / layout.spacing[t + 1], layout.size[t + 1] - 1.0
            own_error = abs(path[t + 1] - node[begin[t] + layout.below[t], EXPECTED])
            reach = (own_error + _MOVE_REACH * chain.sd) * per_spacing
            centre = (node[i, EXPECTED] - path[t + 1]) * per_spacing + layout.below[t + 1]
            lowest = ceil(min(max(centre - reach, 0.0), last + 1))
            highest = floor(max(min(centre + reach, last), -1.0))
            target[i] = begin[t + 1] + lowest
            place[i + 1] += max(highest - lowest + 1, 0)
    return Grid(begin, node, target, place, np.zeros(place[-1]))


@inner
def _weigh_nodes(chain: Chain, wall_width: float, begin: Indices, node: Array) -> float:
    """Each year's `OWN`, over the greatest of them. Returns the log of all that was divided out."""
    for i in range(len(node)):
        node[i, OWN] = -(((node[i, X] - chain.start) / chain.sd) ** 2) / 2 if i < begin[1] else 0.0
    for o in range(len(chain.year)):
        if chain.is_used[o] and chain.timing[o] == 0:
            for i in range(begin[chain.year[o]], begin[chain.year[o] + 1]):
                node[i, OWN] -= surprise(miss(chain, o, node[i, X], 0.0), chain.df[o])
    if has_wall(chain):
        for i in range(begin[-2], begin[-1]):
            node[i, OWN] -= wall_surprise(node[i, RATIO], wall_width)[0]

    log_scale = 0.0
    for t in range(chain.years):
        greatest = -inf
        for i in range(begin[t], begin[t + 1]):
            greatest = max(greatest, node[i, OWN])
        for i in range(begin[t], begin[t + 1]):
            node[i, OWN] = exp(node[i, OWN] - greatest)
        log_scale += greatest
    return log_scale


@inner
def _weigh_moves_by_surveys(chain: Chain, path: Array, grid: Grid) -> float:
    """Set each move to the weight that the surveys within its year give it, over the path's own.

    Returns the log of all that was divided out.
    """
    begin, node, target, place, move = grid
    log_scale, has_any = 0.0, False
    for o in range(len(chain.year)):
        if chain.is_used[o] and chain.timing[o] > 0:
            if not has_any:
                move.fill(0.0)
            t, df, has_any = chain.year[o], chain.df[o], True
            usual = surprise(miss_on(chain, o, path), df)
            log_scale -= usual
            for i in range(begin[t], begin[t + 1]):
                for k in range(place[i + 1] - place[i]):
                    u = miss(chain, o, node[i, X], node[target[i] + k, X])
                    move[place[i] + k] += usual - surprise(u, df)
    if has_any:
        for k in range(len(move)):
            move[k] = exp(min(move[k], _LARGEST_EXPONENT))
    else:
        move.fill(1.0)
    return log_scale


@inner
def _forward(chain: Chain, path: Array, layout: Layout, grid: Grid) -> float:
    """Weigh each move by its process error too, and add up. Returns the log of the sum.

    The process errors z of a node's moves rise in equal steps h. So each density is the one before
    times exp(-z h - h^2 / 2), and each such factor is the one before times exp(-h^2). That saves
    an exponential for each move, which would be most of the work.
    """
    begin, node, target, place, move = grid
    for i in range(len(node)):
        node[i, ARRIVES] = 1.0 if i < begin[1] else 0.0
    log_sum = 0.0
    for t in range(chain.years):
        # Each year's forward weights are scaled to a sum of 1.
        total = 0.0
        for i in range(begin[t], begin[t + 1]):
            total += node[i, ARRIVES] * node[i, OWN]
        for i in range(begin[t], begin[t + 1]):
            node[i, FORWARD] = node[i, ARRIVES] * node[i, OWN] / total
        log_sum += log(total * layout.spacing[t] / (chain.sd * sqrt(2 * pi)))
        if t == chain.years - 1:
            break

        own_z = (path[t + 1] - node[begin[t] + layout.below[t], EXPECTED]) / chain.sd
        log_sum -= own_z**2 / 2
        h = layout.spacing[t + 1] / chain.sd
        decay = exp(-h * h)
        for i in range(begin[t], begin[t + 1]):
            moves, ends = move[place[i] : place[i + 1]], node[target[i] :]
            if len(moves):
                z = (ends[0, X] - node[i, EXPECTED]) / chain.sd
                weight = node[i, FORWARD] * exp((own_z**2 - z * z) / 2)
                factor = exp(-z * h - h * h / 2)
                for k in range(len(moves)):
                    moves[k] *= weight
                    ends[k, ARRIVES] += moves[k]
                    weight *= factor
                    factor *= decay
    return log_sum


@inner
def _backward(grid: Grid) -> None:
    """Share each node's chance among the moves to it, as they brought it its weight."""
    begin, node, target, place, move = grid
    for i in range(len(node) - 1, -1, -1):
        chance = node[i, FORWARD] if i >= begin[-2] else 0.0
        moves, ends = move[place[i] : place[i + 1]], node[target[i] :]
        for k in range(len(moves)):
            moves[k] *= ends[k, ARRIVES]
            chance += moves[k]
        node[i, CHANCE] = chance
        # From here on, this column is the chance for each unit of weight that arrives.
        node[i, ARRIVES] = chance / node[i, ARRIVES] if node[i, ARRIVES] > _TINY else 0.0


@inner
def integrate(chain: Chain, path: Array, layout: Layout, wall_width: float, grid: Grid) -> float:
    """Fill in the chances, and return the log of the integral: NaN if no path is possible."""
    log_integral = _weigh_nodes(chain, wall_width, grid.begin, grid.node)
    log_integral += _weigh_moves_by_surveys(chain, path, grid)
    log_integral += _forward(chain, path, layout, grid)
    _backward(grid)
    return log_integral if abs(log_integral) < inf else np.nan
