"""The integral over all paths of a chain, by the trapezoid rule on a grid for each year.

A year's nodes are evenly spaced about the likeliest path. With own[t, i] the weight of node i from
its own observations, and move[t, i, j] that of going on to node j of the next year (Kitagawa 1987):

    forward[t + 1, j] = own[t + 1, j] * sum over i of forward[t, i] move[t, i, j]

The integral is the sum of the last year's forward weights. A pass backward then gives the chance of
each node, and of each move, given all the data. A survey within the year weighs on the moves.

On a smooth peak of sd s, a spacing of h leaves an error of about 2 exp(-2 pi^2 s^2 / h^2). So a
spacing near s is enough. `mend` widens or refines each year's grid wherever the chances show that
it was too narrow, or that this error is not small.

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
    surprise,
    trust,
    wall_surprise,
)
from smsr.families.production.loops.compiling import inner, making_arrays
from smsr.numerics.types import Array, Indices

_REACH = 5.6
"""The first grid's half width, in sds of a year's x."""
_SPACING = 1.2
"""In sds of a year's x given both its neighbours, which is the narrowest that a peak can be."""
_MOST_EACH_SIDE = 200
_MOVE_REACH = 6.5
"""Moves further than this many process sds, beyond the likeliest path's own, count for nothing."""
_HEAVY_EDGE, _NEGLIGIBLE = 3e-5, 1e-9
"""Chances of a node."""
_FINEST = 0.3
"""The least spacing, in sds from a year's `sharpness`. Only the few paths that all but run out
would need less, and the cost grows as its square."""
_GREATEST_ERROR = 1e-4
"""From the spacing, in one year."""
_ERROR_AT_WALL = 3e-6
"""The wall is so steep that an error there grows a thousandfold in the derivatives."""


class Layout(NamedTuple):
    """Node i of year t is at path[t] + spacing[t] (i - below[t])."""

    spacing: Array
    below: Indices
    nodes: Indices


class Grid(NamedTuple):
    """What the data say of the nodes, as (years, nodes), and of the moves between them."""

    log_integral: float
    """NaN if no path is possible."""
    x: Array
    ratio: Array
    """B' / B."""
    expected: Array
    """log B'."""
    chance: Array
    first: Indices
    moves: Indices
    """A node has `moves` moves, to the next year's nodes from the `first` on."""
    place: Indices
    """Where the chances of those moves begin in `move`."""
    move: Array


@making_arrays
def sharpness(chain: Chain) -> Array:
    """By year, the greatest precision that x can get from its observations and the year before."""
    found = np.zeros(chain.years)
    found.fill(1 / chain.sd**2)
    for o in range(len(chain.year)):
        if chain.is_used[o]:
            precision, gone = trust(0.0, chain.df[o]) / chain.error[o] ** 2, chain.timing[o]
            # Student's t has poles near the real line, so it needs closer nodes than its sd says.
            precision *= 1.0 if chain.df[o] == inf else 1 + 4 / chain.df[o]
            found[chain.year[o]] += precision * (1 - gone) ** 2
            if gone > 0:
                found[chain.year[o] + 1] += precision * gone**2
    return found


@inner
def _precision(
    chain: Chain, year: int, x: float, own: float, wall_width: float, spacing: float
) -> float:
    """Of x given both its neighbours, at one node. `own` is the year's `sharpness`."""
    if year == chain.years - 1 and not has_wall(chain):
        return own
    ratio, slope, _, _ = grown(chain, year, x)
    if year < chain.years - 1:
        return own + (slope / ratio / chain.sd) ** 2
    steepness = abs(slope - ratio)
    is_near_wall = abs(ratio) < 8 * wall_width + steepness * spacing
    return own + (1.2 * steepness / wall_width) ** 2 if is_near_wall else own


@inner
def _set_year(layout: Layout, year: int, spacing: float, lowest: float, highest: float) -> None:
    """`lowest` and `highest` are measured from the path. Too many nodes narrow the window.

    That can only lose mass, where wide gaps could invent it.
    """
    most = _MOST_EACH_SIDE * (2 if year == len(layout.nodes) - 1 else 1)
    below = int(min(max(ceil(min(-lowest / spacing, 1e6)), 1), most))
    above = int(min(max(ceil(min(highest / spacing, 1e6)), 1), most))
    layout.spacing[year], layout.below[year], layout.nodes[year] = spacing, below, below + above + 1


@making_arrays
def first_layout(chain: Chain, path: Array, spreads: Array) -> Layout:
    years, own = chain.years, sharpness(chain)
    layout = Layout(np.zeros(years), np.zeros(years, np.int64), np.zeros(years, np.int64))
    for t in range(years):
        precision = own[t] if t == years - 1 else _precision(chain, t, path[t], own[t], 0.0, 0.0)
        spacing = max(_SPACING / sqrt(precision), _FINEST / sqrt(own[t]))
        _set_year(layout, t, spacing, -_REACH * spreads[t], _REACH * spreads[t])
    return layout


@making_arrays
def _own_weights(
    chain: Chain, layout: Layout, wall_width: float, x: Array, ratio: Array
) -> tuple[Array, float]:
    """Each year's, over the greatest of them; and the log of all that was divided out."""
    own, last = np.zeros(x.shape), chain.years - 1
    for i in range(layout.nodes[0]):
        own[0, i] = -(((x[0, i] - chain.start) / chain.sd) ** 2) / 2
    for o in range(len(chain.year)):
        t = chain.year[o]
        for i in range(layout.nodes[t] if chain.is_used[o] and chain.timing[o] == 0 else 0):
            own[t, i] -= surprise(miss(chain, o, x[t, i], 0.0), chain.df[o])
    for i in range(layout.nodes[last] if has_wall(chain) else 0):
        own[last, i] -= wall_surprise(ratio[last, i], wall_width)[0]

    log_scale = 0.0
    for t in range(chain.years):
        top = -inf
        for i in range(layout.nodes[t]):
            top = max(top, own[t, i])
        for i in range(layout.nodes[t]):
            own[t, i] = exp(own[t, i] - top)
        log_scale += top + log(layout.spacing[t] / (chain.sd * sqrt(2 * pi)))
    return own, log_scale


@making_arrays
def _empty_grid(chain: Chain, path: Array, layout: Layout) -> Grid:
    """The nodes, where each leads, and which moves count."""
    most = 1
    for t in range(chain.years):
        most = max(most, layout.nodes[t])
    shape = chain.years, most
    x, ratio, expected = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    first, moves, place = (
        np.zeros(shape, np.int64),
        np.zeros(shape, np.int64),
        np.zeros(shape, np.int64),
    )
    total = 0
    for t in range(chain.years):
        for i in range(layout.nodes[t]):
            x[t, i] = path[t] + layout.spacing[t] * (i - layout.below[t])
            ratio[t, i] = grown(chain, t, x[t, i])[0]
            expected[t, i] = x[t, i] + log(ratio[t, i]) if ratio[t, i] > 0 else -inf
        if t == chain.years - 1:
            break
        reach = abs(path[t + 1] - expected[t, layout.below[t]]) + _MOVE_REACH * chain.sd
        spacing, last = layout.spacing[t + 1], layout.nodes[t + 1] - 1.0
        for i in range(layout.nodes[t]):
            if ratio[t, i] > 0:
                centre = (expected[t, i] - path[t + 1]) / spacing + layout.below[t + 1]
                lowest = ceil(min(max(centre - reach / spacing, 0.0), last + 1))
                highest = floor(max(min(centre + reach / spacing, last), -1.0))
                first[t, i], moves[t, i], place[t, i] = lowest, max(highest - lowest + 1, 0), total
                total += moves[t, i]
    return Grid(np.nan, x, ratio, expected, np.zeros(shape), first, moves, place, np.empty(total))


@inner
def _weigh_moves(chain: Chain, path: Array, layout: Layout, grid: Grid) -> float:
    """Each year's, over the path's own move. Returns the log of all that was divided out."""
    _, x, _, expected, _, first, moves, place, move = grid
    log_scale, per_sd = 0.0, 1 / chain.sd
    for t in range(chain.years - 1):
        usual = ((path[t + 1] - expected[t, layout.below[t]]) * per_sd) ** 2 / 2
        log_scale -= usual
        for i in range(layout.nodes[t]):
            for k in range(moves[t, i]):
                z = (x[t + 1, first[t, i] + k] - expected[t, i]) * per_sd
                move[place[t, i] + k] = usual - z * z / 2
    for o in range(len(chain.year)):
        if chain.is_used[o] and chain.timing[o] > 0:
            t, df = chain.year[o], chain.df[o]
            usual = surprise(miss(chain, o, path[t], path[t + 1]), df)
            log_scale -= usual
            for i in range(layout.nodes[t]):
                for k in range(moves[t, i]):
                    u = miss(chain, o, x[t, i], x[t + 1, first[t, i] + k])
                    move[place[t, i] + k] += usual - surprise(u, df)
    for k in range(len(move)):
        move[k] = exp(min(move[k], 600.0))
    return log_scale


@making_arrays
def integrate(chain: Chain, path: Array, layout: Layout, wall_width: float) -> Grid:
    grid = _empty_grid(chain, path, layout)
    _, x, ratio, expected, chance, first, moves, place, move = grid
    own, log_integral = _own_weights(chain, layout, wall_width, x, ratio)
    log_integral += _weigh_moves(chain, path, layout, grid)

    # Forward. `arrives` leaves out a node's own weight, and each year's `forward` sums to 1.
    forward, arrives = np.zeros(x.shape), np.zeros(x.shape)
    arrives[0].fill(1.0)
    for t in range(chain.years):
        total = 0.0
        for i in range(layout.nodes[t]):
            total += arrives[t, i] * own[t, i]
        log_integral += log(total)
        for i in range(layout.nodes[t]):
            forward[t, i] = arrives[t, i] * own[t, i] / total
            for k in range(moves[t, i]):
                arrives[t + 1, first[t, i] + k] += forward[t, i] * move[place[t, i] + k]

    # Backward. A node's chance is shared among the moves to it, as they brought it its weight.
    last = chain.years - 1
    for i in range(layout.nodes[last]):
        chance[last, i] = forward[last, i]
    for t in range(last - 1, -1, -1):
        for j in range(layout.nodes[t + 1]):
            arrives[t + 1, j] = (
                chance[t + 1, j] / arrives[t + 1, j] if arrives[t + 1, j] > 1e-290 else 0.0
            )
        for i in range(layout.nodes[t]):
            for k in range(moves[t, i]):
                move[place[t, i] + k] *= forward[t, i] * arrives[t + 1, first[t, i] + k]
                chance[t, i] += move[place[t, i] + k]
    value = log_integral if abs(log_integral) < inf else np.nan
    return Grid(value, x, ratio, expected, chance, first, moves, place, move)


@making_arrays
def _fine_enough(
    chain: Chain, year: int, grid: Grid, layout: Layout, own: float, wall_width: float
) -> float:
    """A spacing that is: the year's own, or up to 135 times less."""
    count, spacing = layout.nodes[year], layout.spacing[year]
    precisions = np.zeros(count)
    for i in range(count):
        if grid.chance[year, i] > _NEGLIGIBLE:
            precisions[i] = _precision(chain, year, grid.x[year, i], own, wall_width, spacing)
    for _ in range(22):
        error = 0.0
        for i in range(count):
            if precisions[i] > 0:
                error += grid.chance[year, i] * exp(-2 * pi**2 / (precisions[i] * spacing**2))
        is_finest = year < chain.years - 1 and spacing < 1.25 * _FINEST / sqrt(own)
        if error < (_GREATEST_ERROR if year < chain.years - 1 else _ERROR_AT_WALL) or is_finest:
            break
        spacing /= 1.25
    return spacing


@making_arrays
def mend(chain: Chain, grid: Grid, layout: Layout, wall_width: float) -> bool:
    """Change the layout wherever the grid proved poor. Returns whether it did."""
    own, has_changed = sharpness(chain), False
    for t in range(chain.years):
        count, below, spacing, chance = (
            layout.nodes[t],
            layout.below[t],
            layout.spacing[t],
            grid.chance[t],
        )
        finer = _fine_enough(chain, t, grid, layout, own[t], wall_width)
        is_cut_below, is_cut_above = chance[0] > _HEAVY_EDGE, chance[count - 1] > _HEAVY_EDGE
        if finer == spacing and not (is_cut_below or is_cut_above):
            continue
        lowest, highest = 0, count - 1
        while lowest < below - 1 and chance[lowest] + chance[lowest + 1] < _NEGLIGIBLE:
            lowest += 1
        while highest > below + 1 and chance[highest] + chance[highest - 1] < _NEGLIGIBLE:
            highest -= 1
        # A tail that has hardly begun to fall needs more room.
        if is_cut_below:
            lowest -= 1 + count // (2 if chance[0] > 100 * _HEAVY_EDGE else 5)
        if is_cut_above:
            highest += 1 + count // (2 if chance[count - 1] > 100 * _HEAVY_EDGE else 5)
        lowest_x, highest_x = (lowest - below) * spacing, (highest - below) * spacing
        # Refining must not cost the width that the mass needs.
        most = _MOST_EACH_SIDE * (2 if t == chain.years - 1 else 1)
        finer = min(spacing, max(finer, -lowest_x / most, highest_x / most))
        _set_year(layout, t, finer, lowest_x, highest_x)
        has_changed |= layout.nodes[t] != count or finer < spacing
    return has_changed
