"""From a chain to a grid that is good enough for it.

The first layout takes the path to be normal. The chances that it gives then show which years were
too narrow, and which need stretched nodes. Those are mended, and the integral is taken again.
"""

from math import exp, inf, isnan, pi, sqrt
from typing import NamedTuple

import numpy as np

from smsr.families.production.loops.chain import Chain, grown, has_wall
from smsr.families.production.loops.compiling import inner, making_arrays
from smsr.families.production.loops.grid import (
    CHANCE,
    OFFSET,
    RATIO,
    SLOPE,
    Grid,
    grid_for,
    integrate,
)
from smsr.families.production.loops.layout import Layout, find_sharpness, lay_out
from smsr.families.production.loops.likeliest import (
    first_guess,
    improve,
    linearise,
    spreads,
    system_for,
)
from smsr.numerics.types import Array

_MOST_MENDINGS = 7
_WALL_WIDTH = 0.02
"""In sds of the last year's x, or of two process errors if less. It changes the log-likelihood
by about its square."""
_FAR_FROM_WALL = 20
"""In widths of the wall."""
_HOPELESS = 8.0
"""With so great a misfit for each year and observation, precision would be wasted."""
_HEAVY_EDGE, _NEGLIGIBLE = 3e-5, 1e-9
"""Chances of a node."""
_GREATEST_ERROR = 1e-4
"""From the spacing, in one year."""


class Settled(NamedTuple):
    log_integral: float
    """NaN if the chain is impossible. Then the others mean nothing."""
    path: Array
    sharpness: Array
    layout: Layout
    wall_width: float
    grid: Grid


@inner
def _spacing_error(nodes: Array, spacing: float, sharpness: float, sd: float) -> float:
    """Of a year's even nodes: the mean of the error in the docstring of `layout`."""
    error = 0.0
    for i in range(nodes.shape[1]):
        if nodes[CHANCE, i] > _NEGLIGIBLE:
            precision = sharpness + (nodes[SLOPE, i] / nodes[RATIO, i] / sd) ** 2
            error += nodes[CHANCE, i] * exp(-2 * pi**2 / (precision * spacing**2))
    return error


@inner
def _chance_at_wall(nodes: Array, spacing: float, wall_width: float) -> float:
    """Of the last year's even nodes, which are too far apart to follow the wall."""
    chance = 0.0
    for i in range(nodes.shape[1]):
        steepness = abs(nodes[SLOPE, i] - nodes[RATIO, i])
        if abs(nodes[RATIO, i]) < 8 * wall_width + steepness * spacing:
            chance += nodes[CHANCE, i]
    return chance


@inner
def _widening(edge_chance: float) -> float:
    """As a share of the window. A tail that has hardly begun to fall needs more."""
    if not edge_chance > _HEAVY_EDGE:
        return 0.0
    return 0.5 if edge_chance > 100 * _HEAVY_EDGE else 0.25


@inner
def _mend(chain: Chain, grid: Grid, sharpness: Array, wall_width: float, layout: Layout) -> bool:
    """Change the layout wherever the grid proved poor. Returns whether it did."""
    has_changed = False
    for t in range(chain.years):
        nodes, spacing = grid.node[:, grid.begin[t] : grid.begin[t + 1]], layout.spacing[t]
        if not layout.is_stretched[t]:
            if t < chain.years - 1:
                is_coarse = _spacing_error(nodes, spacing, sharpness[t], chain.sd) > _GREATEST_ERROR
            else:
                is_coarse = has_wall(chain) and _chance_at_wall(nodes, spacing, wall_width) > 3e-6
            layout.is_stretched[t] = is_coarse
            has_changed |= is_coarse

        # A window that was cut short, for having too many nodes, cannot grow.
        window = nodes[OFFSET, -1] - nodes[OFFSET, 0]
        if _widening(nodes[CHANCE, 0]) and nodes[OFFSET, 0] <= layout.lowest[t]:
            layout.lowest[t] = nodes[OFFSET, 0] - _widening(nodes[CHANCE, 0]) * window
            has_changed = True
        if _widening(nodes[CHANCE, -1]) and nodes[OFFSET, -1] > layout.highest[t] - 4 * spacing:
            layout.highest[t] += _widening(nodes[CHANCE, -1]) * window
            has_changed = True
    return has_changed


@making_arrays
def settled(chain: Chain) -> Settled:
    """Find the likeliest path, lay a grid about it, and mend the grid until it will do."""
    system = system_for(chain)
    path, wall_width = first_guess(chain, system), 0.0
    misfit = improve(chain, path, wall_width, system)
    if has_wall(chain) and misfit < inf:
        # The wall's width is in B' / B, which moves with x by slope - ratio.
        ratio, slope, _, _ = grown(chain, chain.years - 1, path[-1])
        spread = min(spreads(system)[-1], 2 * chain.sd)
        wall_width = _WALL_WIDTH * spread * min(max(abs(slope - ratio), 0.3), 3.0)
        if ratio < _FAR_FROM_WALL * wall_width:
            misfit = improve(chain, path, wall_width, system)

    years, sharpness = chain.years, np.zeros(chain.years)
    layout = Layout(np.zeros(years), np.zeros(years), np.zeros(years), np.zeros(years))
    find_sharpness(chain, sharpness)
    if misfit < inf:
        linearise(chain, path, 0.0, system)
        lay_out(chain, path, spreads(system), sharpness, layout)
    else:
        path.fill(np.nan)

    is_hopeless = not misfit < _HOPELESS * (years + len(chain.year))
    for remaining in range(_MOST_MENDINGS, -1, -1):
        if is_hopeless:
            # One node a year, with this spacing, is Laplace's approximation.
            for t in range(years):
                layout.spacing[t] = sqrt(2 * pi / system.pivots[t]) if misfit < inf else 1.0
                layout.lowest[t] = layout.highest[t] = layout.is_stretched[t] = 0.0
        grid = grid_for(chain, path, sharpness, wall_width, layout)
        log_integral = integrate(chain, path, wall_width, grid)
        if is_hopeless or remaining == 0:
            break
        is_hopeless = isnan(log_integral)
        if not (is_hopeless or _mend(chain, grid, sharpness, wall_width, layout)):
            break
    return Settled(log_integral, path, sharpness, layout, wall_width, grid)
