"""From a chain to a grid that is good enough for it."""

from math import inf, isnan, pi, sqrt
from typing import NamedTuple

import numpy as np

from smsr.families.production.loops.chain import Chain, grown, has_wall
from smsr.families.production.loops.compiling import making_arrays
from smsr.families.production.loops.grid import Grid, Layout, grid_for, integrate
from smsr.families.production.loops.layout import lay_out, mend, sharpness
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
"""In sds of the last year's x. It changes the log-likelihood by about its square."""
_FAR_FROM_WALL = 20
"""In widths of the wall."""
_HOPELESS = 8.0
"""With so great a misfit for each year and observation, precision would be wasted."""


class Settled(NamedTuple):
    log_integral: float
    """NaN if the chain is impossible. Then the others mean nothing."""
    path: Array
    layout: Layout
    wall_width: float
    grid: Grid


@making_arrays
def settled(chain: Chain) -> Settled:
    """Find the likeliest path, lay a grid about it, and mend the grid until it will do."""
    system = system_for(chain)
    path, wall_width = first_guess(chain, system), 0.0
    misfit = improve(chain, path, wall_width, system)
    if has_wall(chain) and misfit < inf:
        # The wall's width is in B' / B, which moves with x by slope - ratio.
        ratio, slope, _, _ = grown(chain, chain.years - 1, path[-1])
        wall_width = _WALL_WIDTH * spreads(system)[-1] * min(max(abs(slope - ratio), 0.3), 3.0)
        if ratio < _FAR_FROM_WALL * wall_width:
            misfit = improve(chain, path, wall_width, system)

    years, sharp = chain.years, sharpness(chain)
    layout = Layout(np.zeros(years), np.zeros(years, np.int64), np.zeros(years, np.int64))
    if misfit < inf:
        linearise(chain, path, 0.0, system)
        lay_out(chain, path, spreads(system), sharp, layout)
    else:
        path.fill(np.nan)

    is_hopeless = not misfit < _HOPELESS * (years + len(chain.year))
    for remaining in range(_MOST_MENDINGS, -1, -1):
        if is_hopeless:
            # One node a year, with this spacing, is Laplace's approximation.
            for t in range(years):
                layout.spacing[t] = sqrt(2 * pi / system.pivots[t])
                layout.below[t], layout.size[t] = 0, 1
        grid = grid_for(chain, path, layout)
        log_integral = integrate(chain, path, layout, wall_width, grid)
        if is_hopeless or remaining == 0:
            break
        is_hopeless = isnan(log_integral)
        if not (is_hopeless or mend(chain, grid, sharp, wall_width, layout)):
            break
    return Settled(log_integral, path, layout, wall_width, grid)
