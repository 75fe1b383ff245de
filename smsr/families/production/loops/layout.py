"""How far each year's grid reaches, and how close its nodes are.

On a smooth peak of sd s, a spacing of h leaves the trapezoid rule an error of about

    2 exp(-2 pi^2 s^2 / h^2)

(Trefethen and Weideman 2014), so a spacing near s is enough. The first layout takes the path to be
normal. `mend` then widens or refines each year wherever the chances show that it was too narrow, or
that this error is not small.

References
----------
Trefethen, L. N. and Weideman, J. A. C. (2014). The exponentially convergent trapezoidal rule. SIAM
Review 56, 385-458.
"""

from math import ceil, exp, inf, pi, sqrt

import numpy as np

from smsr.families.production.loops.chain import Chain, grown, has_wall, trust
from smsr.families.production.loops.compiling import inner, making_arrays
from smsr.families.production.loops.grid import CHANCE, RATIO, SLOPE, Grid, Layout
from smsr.numerics.types import Array

_REACH = 5.6
"""The first grid's half width, in sds of a year's x."""
_SPACING = 1.2
"""In sds of a year's x given both its neighbours, which is the narrowest that a peak can be."""
_MOST_EACH_SIDE = 200
"""Nodes. The last year may have twice as many, for its wall."""
_HEAVY_EDGE, _NEGLIGIBLE = 3e-5, 1e-9
"""Chances of a node."""
_FINEST = 0.3
"""The least spacing, in sds from a year's `sharpness`. Only the few paths that all but run out
would need less, and the cost grows as its square."""
_GREATEST_ERROR = 1e-4
"""From the spacing, in one year."""
_ERROR_AT_WALL = 3e-6
"""The wall is so steep that an error there grows a thousandfold in the derivatives."""
_REFINEMENT, _MOST_REFINEMENTS = 1.25, 22


@making_arrays
def sharpness(chain: Chain) -> Array:
    """By year, the greatest precision that x can get from its observations and the year before."""
    precisions = np.zeros(chain.years)
    precisions.fill(1 / chain.sd**2)
    for o in range(len(chain.year)):
        if chain.is_used[o]:
            precision, gone = trust(0.0, chain.df[o]) / chain.error[o] ** 2, chain.timing[o]
            # Student's t has poles near the real line, so it needs closer nodes than its sd says.
            precision *= 1.0 if chain.df[o] == inf else 1 + 4 / chain.df[o]
            precisions[chain.year[o]] += precision * (1 - gone) ** 2
            if gone > 0:
                precisions[chain.year[o] + 1] += precision * gone**2
    return precisions


@inner
def _set_year(layout: Layout, year: int, spacing: float, lowest: float, highest: float) -> bool:
    """`lowest` and `highest` are measured from the path. Returns whether anything changed.

    Too many nodes narrow the window. That can only lose mass, where wide gaps could invent it.
    """
    most = _MOST_EACH_SIDE * (2.0 if year == len(layout.size) - 1 else 1.0)
    below = ceil(min(max(-lowest / spacing, 1.0), most))
    count = below + 1 + ceil(min(max(highest / spacing, 1.0), most))
    has_changed = count != layout.size[year] or spacing < layout.spacing[year]
    layout.spacing[year], layout.below[year], layout.size[year] = spacing, below, count
    return has_changed


@inner
def lay_out(chain: Chain, path: Array, spreads: Array, sharp: Array, layout: Layout) -> None:
    """Fill in the first layout, from the `spreads` of the path and the `sharpness`."""
    for t in range(chain.years):
        precision = sharp[t]
        if t < chain.years - 1:
            ratio, slope, _, _ = grown(chain, t, path[t])
            precision += (slope / ratio / chain.sd) ** 2
        spacing = max(_SPACING / sqrt(precision), _FINEST / sqrt(sharp[t]))
        _set_year(layout, t, spacing, -_REACH * spreads[t], _REACH * spreads[t])


@inner
def _fine_enough(nodes: Array, spacing: float, sharp: float, sd: float, wall_width: float) -> float:
    """A spacing at which the error is small at some year's nodes: their own, or less.

    A `wall_width` above 0 says that it is the last year, which has a wall and no year after it.
    """
    is_last, first_spacing = wall_width > 0, spacing
    for _ in range(_MOST_REFINEMENTS):
        error = 0.0
        for i in range(len(nodes)):
            if nodes[i, CHANCE] > _NEGLIGIBLE:
                # The precision of x at this node, given both neighbouring years.
                ratio, slope, precision = nodes[i, RATIO], nodes[i, SLOPE], sharp
                steepness = abs(slope - ratio)
                if not is_last:
                    precision += (slope / ratio / sd) ** 2
                elif abs(ratio) < 8 * wall_width + steepness * first_spacing:
                    precision += (_SPACING * steepness / wall_width) ** 2
                error += nodes[i, CHANCE] * exp(-2 * pi**2 / (precision * spacing**2))
        is_finest = not is_last and spacing < _REFINEMENT * _FINEST / sqrt(sharp)
        if error < (_ERROR_AT_WALL if is_last else _GREATEST_ERROR) or is_finest:
            break
        spacing /= _REFINEMENT
    return spacing


@inner
def _more_nodes(edge_chance: float, count: int) -> int:
    """How many to add beyond an edge. A tail that has hardly begun to fall needs more."""
    if not edge_chance > _HEAVY_EDGE:
        return 0
    return 1 + count // (2 if edge_chance > 100 * _HEAVY_EDGE else 5)


@inner
def mend(chain: Chain, grid: Grid, sharp: Array, wall_width: float, layout: Layout) -> bool:
    """Change the layout wherever the grid proved poor. Returns whether it did."""
    has_changed = False
    for t in range(chain.years):
        nodes, is_last = grid.node[grid.begin[t] : grid.begin[t + 1]], t == chain.years - 1
        count, below, spacing = layout.size[t], layout.below[t], layout.spacing[t]
        finer = spacing
        if not is_last or has_wall(chain):
            finer = _fine_enough(nodes, spacing, sharp[t], chain.sd, wall_width * is_last)
        more_below = _more_nodes(nodes[0, CHANCE], count)
        more_above = _more_nodes(nodes[-1, CHANCE], count)
        if finer == spacing and more_below + more_above == 0:
            continue

        # An empty tail is dropped, to pay for the rest.
        first, last = 0, count - 1
        while first < below - 1 and nodes[first, CHANCE] + nodes[first + 1, CHANCE] < _NEGLIGIBLE:
            first += 1
        while last > below + 1 and nodes[last, CHANCE] + nodes[last - 1, CHANCE] < _NEGLIGIBLE:
            last -= 1
        lowest = (first - more_below - below) * spacing
        highest = (last + more_above - below) * spacing
        # Refining must not cost the width that the mass needs.
        finest = max(-lowest, highest) / (_MOST_EACH_SIDE * (2 if is_last else 1))
        has_changed |= _set_year(layout, t, min(spacing, max(finer, finest)), lowest, highest)
    return has_changed
