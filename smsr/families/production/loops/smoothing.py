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
_MOST_SHARING = 4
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


@inner
def _are_alike(inputs: Array, catches: Array, are_used: Mask, first: int, second: int) -> bool:
    differences = 0
    for m in range(inputs.shape[1]):
        differences += inputs[first, m] != inputs[second, m]
    for t in range(catches.shape[1]):
        differences += abs(catches[first, t] - catches[second, t]) > 0
        differences += isnan(catches[first, t]) != isnan(catches[second, t])
    for o in range(are_used.shape[1]):
        differences += are_used[first, o] != are_used[second, o]
    return differences == 0


@compiled
def biomass_given_data(
    inputs: Array, catches: Array, are_used: Mask, schedule: Schedule, uniforms: Array
) -> Array:
    """(rows, 4, years): the mean of x, its variance, its covariance with the next, and a draw.

    It gives only the draw if `uniforms` (rows, 2, years) has rows, and otherwise only the moments.
    The first of each two uniforms shifts the year's grid, so that draws are not confined to its
    nodes. The second picks the node.
    """
    results = np.zeros((len(inputs), 4, catches.shape[1]))
    results.fill(np.nan)
    row = 0
    while row < len(inputs):
        first, row = row, row + 1
        # A Markov chain often stays where it is, and those few draws can share one grid.
        while row < min(len(uniforms), first + _MOST_SHARING) and _are_alike(
            inputs, catches, are_used, first, row
        ):
            row += 1
        chain = chain_of(inputs[first], catches[first], are_used[first], schedule)
        log_integral, path, sharpness, layout, wall_width, grid = settled(chain)
        if isnan(log_integral):
            continue
        if len(uniforms) == 0:
            _moments(grid, results[first])
            continue

        for t in range(chain.years):
            shifted = path[t] + (uniforms[first, 0, t] - 0.5) * layout.spacing[t]
            if layout.highest[t] > 0 and not grown(chain, t, shifted)[0] <= 0:
                path[t] = shifted
        grid = grid_for(chain, path, sharpness, wall_width, layout)
        if not isnan(integrate(chain, path, _SHARP_WALL, grid)):
            for each in range(first, row):
                _draw(grid, uniforms[each, 1], results[each, _DRAW])
    return results
