"""What the data say of a chain's biomass: its moments, and draws of it."""

from math import isnan

import numpy as np

from smsr.families.production.loops.chain import chain_of, grown
from smsr.families.production.loops.compiling import compiled, inner
from smsr.families.production.loops.grid import CHANCE, Grid, X, grid_for, integrate
from smsr.families.production.loops.settling import settled
from smsr.families.production.state_space.observed import Schedule
from smsr.numerics.types import Array, Mask

_MEAN, _VARIANCE, _COVARIANCE, _DRAW = range(4)
_SHARP_WALL = 1e-12
"""So that every draw supplies the last catch."""


@inner
def _moments(grid: Grid, moments: Array) -> None:
    begin, node, target, place, move = grid
    for t in range(len(begin) - 2, -1, -1):
        mean = variance = covariance = 0.0
        for i in range(begin[t], begin[t + 1]):
            mean += node[CHANCE, i] * node[X, i]
        for i in range(begin[t], begin[t + 1]):
            variance += node[CHANCE, i] * (node[X, i] - mean) ** 2
            for k in range(place[i + 1] - place[i]):
                ahead = node[X, target[i] + k] - moments[_MEAN, t + 1]
                covariance += move[place[i] + k] * (node[X, i] - mean) * ahead
        moments[_MEAN, t], moments[_VARIANCE, t] = mean, variance
        moments[_COVARIANCE, t] = covariance


@inner
def _draw(grid: Grid, uniforms: Array, path: Array) -> None:
    """Pick the first node by its chance, and each later one by the chances of the moves to it."""
    begin, node, target, place, move = grid
    i, left = 0, uniforms[0]
    while i < begin[1] - 1 and left >= node[CHANCE, i]:
        left -= node[CHANCE, i]
        i += 1
    path[0] = node[X, i]
    for t in range(1, len(begin) - 1):
        k, left = place[i], uniforms[t] * node[CHANCE, i]
        while k < place[i + 1] - 1 and left >= move[k]:
            left -= move[k]
            k += 1
        i = target[i] + k - place[i]
        path[t] = node[X, i]


@compiled
def biomass_given_data(
    inputs: Array, catches: Array, are_used: Mask, schedule: Schedule, uniforms: Array
) -> Array:
    """(rows, 4, years): the mean of x, its variance, its covariance with the next, and a draw.

    A draw needs `uniforms` (rows, 2, years), and is NaN if they have no rows. The first of each two
    shifts the year's grid, so that draws are not confined to its nodes. The second picks the node.
    """
    results = np.zeros((len(inputs), 4, catches.shape[1]))
    results.fill(np.nan)
    for row in range(len(inputs)):
        chain = chain_of(inputs[row], catches[row], are_used[row], schedule)
        log_integral, path, sharpness, layout, wall_width, grid = settled(chain)
        if isnan(log_integral):
            continue
        _moments(grid, results[row])
        if len(uniforms) == 0:
            continue

        for t in range(chain.years):
            shifted = path[t] + (uniforms[row, 0, t] - 0.5) * layout.spacing[t]
            if layout.highest[t] > 0 and not grown(chain, t, shifted)[0] <= 0:
                path[t] = shifted
        grid = grid_for(chain, path, sharpness, wall_width, layout)
        if not isnan(integrate(chain, path, _SHARP_WALL, grid)):
            _draw(grid, uniforms[row, 1], results[row, _DRAW])
    return results
