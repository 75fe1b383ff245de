"""What a chain's grid gives: the likelihood with its derivatives, the biomass, and draws of it.

The gradient is the mean, given the data, of the gradient of a path's log density (Fisher's
identity: see Louis 1982). The Hessian is from central differences of that gradient. For those the
grid keeps its shape but moves with the likeliest path. On a grid that stood still, its own small
error would be magnified by 1 / sd^2.

Every function takes rows of `inputs` (see `chain`), with each row's catches and used observations.

References
----------
Louis, T. A. (1982). Finding the observed information matrix when using the EM algorithm. Journal of
the Royal Statistical Society B 44, 226-233.
"""

from math import exp, inf, isnan, pi, sqrt
from typing import cast

import numpy as np

from smsr.families.production.loops.chain import (
    LOG_SD,
    SHAPE,
    START,
    YEARLY,
    Chain,
    chain_of,
    grown,
    has_wall,
    miss,
    trust,
    wall_surprise,
)
from smsr.families.production.loops.compiling import compiled, inner, making_arrays
from smsr.families.production.loops.grid import (
    Grid,
    Layout,
    first_layout,
    integrate,
    mend,
)
from smsr.families.production.loops.likeliest import (
    first_guess,
    improve,
    linearise,
    spreads,
    system_for,
)
from smsr.families.production.loops.process import in_shape
from smsr.families.production.state_space.observed import Schedule
from smsr.numerics.types import Array, Mask

_MOST_STEPS, _ONE_STEP = cast(int, np.int64(60)), cast(int, np.int64(1))
"""For each plain int, numba would compile the function that takes it once more."""
_MOST_ROUNDS = 7
_WALL_WIDTH = 0.02
"""In sds of the last year's x. It changes the log-likelihood by about its square."""
_FAR_FROM_WALL = 20
"""In widths of the wall."""
_HOPELESS = 8.0
"""With so great a misfit for each year and observation, precision would be wasted."""
_DIFFERENCE = 1e-4
"""Or less with little process error, where the path is far more sensitive to the parameters."""


@making_arrays
def _settled(chain: Chain) -> tuple[Array, Layout, float, Grid, bool]:
    """The likeliest path, a layout that is good enough, the wall's width and the grid.

    The flag is False if the chain is impossible. Then the others mean nothing.
    """
    system = system_for(chain)
    path, wall_width = first_guess(chain, system), 0.0
    misfit = improve(chain, path, wall_width, _MOST_STEPS, system)
    if has_wall(chain) and misfit < inf:
        ratio, slope, _, _ = grown(chain, chain.years - 1, path[-1])
        wall_width = _WALL_WIDTH * spreads(system)[-1] * min(max(abs(slope - ratio), 0.3), 3.0)
        if ratio < _FAR_FROM_WALL * wall_width:
            misfit = improve(chain, path, wall_width, _MOST_STEPS, system)
    is_possible = misfit < inf
    if is_possible:
        linearise(chain, path, 0.0, system)
        layout = first_layout(chain, path, spreads(system))
    else:
        layout = Layout(
            np.zeros(chain.years), np.zeros(chain.years, np.int64), np.zeros(chain.years, np.int64)
        )
        path.fill(np.nan)
    is_hopeless = not misfit < _HOPELESS * (chain.years + len(chain.year))

    for remaining in range(_MOST_ROUNDS, -1, -1):
        if is_hopeless:
            # One node a year, with this spacing, is Laplace's approximation.
            for t in range(chain.years):
                layout.spacing[t], layout.below[t], layout.nodes[t] = (
                    sqrt(2 * pi / system.pivots[t]),
                    0,
                    1,
                )
        grid = integrate(chain, path, layout, wall_width)
        if is_hopeless or remaining == 0:
            break
        is_hopeless = isnan(grid.log_integral)
        if not (is_hopeless or mend(chain, grid, layout, wall_width)):
            break
    return path, layout, wall_width, grid, is_possible and not isnan(grid.log_integral)


@inner
def _add_growth(
    chain: Chain, year: int, x: float, pull: float, has_shape: bool, gradient: Array
) -> None:
    """`pull` is the slope of the log density in B' / B, at one node."""
    _, _, in_r, in_capacity = grown(chain, year, x)
    gradient[YEARLY + year] += pull * in_r
    gradient[YEARLY + len(chain.catch) + year] += pull * in_capacity
    if has_shape:
        gradient[SHAPE] += (
            pull * in_shape(exp(x), chain.r[year], chain.capacity[year], chain.p) / exp(x)
        )


@making_arrays
def _gradient(
    chain: Chain, layout: Layout, wall_width: float, grid: Grid, has_shape: bool
) -> Array:
    """Of the log integral, in the inputs."""
    _, x, ratio, expected, chance, first, moves, place, move = grid
    count, first_centre, per_sd = len(chain.year), YEARLY + 2 * len(chain.catch), 1 / chain.sd
    gradient, last = np.zeros(first_centre + 2 * count), chain.years - 1
    for i in range(layout.nodes[0]):
        z = (x[0, i] - chain.start) * per_sd
        gradient[START] += chance[0, i] * z * per_sd
        gradient[LOG_SD] += chance[0, i] * (z * z - 1)

    for t in range(last):
        for i in range(layout.nodes[t]):
            if chance[t, i] > 1e-16:
                mean_z = mean_square = 0.0
                for k in range(moves[t, i]):
                    z = (x[t + 1, first[t, i] + k] - expected[t, i]) * per_sd
                    mean_z += move[place[t, i] + k] * z
                    mean_square += move[place[t, i] + k] * z * z
                gradient[LOG_SD] += mean_square - chance[t, i]
                _add_growth(chain, t, x[t, i], mean_z * per_sd / ratio[t, i], has_shape, gradient)
    for i in range(layout.nodes[last] if has_wall(chain) else 0):
        pull = chance[last, i] * wall_surprise(ratio[last, i], wall_width)[1] / wall_width
        if pull > 1e-16:
            _add_growth(chain, last, x[last, i], pull, has_shape, gradient)

    for o in range(count):
        t, df, is_timed = chain.year[o], chain.df[o], chain.timing[o] > 0
        mean_slope = mean_product = 0.0
        for i in range(layout.nodes[t] if chain.is_used[o] else 0):
            for k in range(moves[t, i] if is_timed else 1):
                weight = move[place[t, i] + k] if is_timed else chance[t, i]
                u = miss(chain, o, x[t, i], x[t + 1, first[t, i] + k] if is_timed else 0.0)
                slope = weight * trust(u, df) * u
                mean_slope += slope
                mean_product += slope * u
        gradient[first_centre + o] = -mean_slope / chain.error[o]
        gradient[first_centre + count + o] = mean_product
    return gradient


@compiled
def log_integrals(
    inputs: Array,
    catches: Array,
    are_used: Mask,
    schedule: Schedule,
    directions: Array,
    has_shape: bool,
) -> tuple[Array, Array, Array]:
    """The log of the mean over paths of exp(-the observations' surprise): NaN if impossible.

    With `directions` (rows, any number, inputs), also its gradient in the inputs, and its second
    derivatives along those directions.
    """
    rows, size, width = directions.shape
    values, gradients, hessians = (
        np.empty(rows),
        np.zeros((rows, width)),
        np.zeros((rows, size, size)),
    )
    moved, moved_path = np.zeros(width), np.zeros(catches.shape[1])
    for row in range(rows):
        chain = chain_of(inputs[row], catches[row], are_used[row], schedule)
        path, layout, wall_width, grid, is_possible = _settled(chain)
        values[row] = grid.log_integral if is_possible else np.nan
        if size == 0 or not is_possible:
            continue
        gradient, system = _gradient(chain, layout, wall_width, grid, has_shape), system_for(chain)
        for m in range(width):
            gradients[row, m] = gradient[m]

        for a in range(size):
            longest = 0.0
            for m in range(width):
                longest = max(longest, abs(directions[row, a, m]))
            for side in range(2 if longest > 0 else 0):
                step = (2 * side - 1) * min(_DIFFERENCE, chain.sd / 100) / longest
                for m in range(width):
                    moved[m] = inputs[row, m] + step * directions[row, a, m]
                for t in range(chain.years):
                    moved_path[t] = path[t]
                near, near_path = (
                    chain_of(moved, catches[row], are_used[row], schedule),
                    moved_path[: chain.years],
                )
                improve(near, near_path, wall_width, _ONE_STEP, system)
                grid = integrate(near, near_path, layout, wall_width)
                gradient = _gradient(near, layout, wall_width, grid, has_shape)
                for b in range(size):
                    slope = 0.0
                    for m in range(width):
                        slope += gradient[m] * directions[row, b, m]
                    # Half goes to each side of the diagonal, so that the result is symmetric.
                    hessians[row, a, b] += slope / (4 * step)
                    hessians[row, b, a] += slope / (4 * step)
    return values, gradients, hessians


@inner
def _chosen(chances: Array, uniform: float) -> int:
    total = 0.0
    for chance in chances:
        total += chance
    left = uniform * total
    for i in range(len(chances)):
        left -= chances[i]
        if left < 0:
            return i
    return len(chances) - 1


@compiled
def biomass_given_data(
    inputs: Array, catches: Array, are_used: Mask, schedule: Schedule, uniforms: Array
) -> Array:
    """(rows, 4, years): the mean of x, its variance, its covariance with the next, and a draw.

    A draw needs `uniforms` (rows, 2, years), and is NaN if they have no rows. The first of each two
    shifts the year's grid, so that draws are not confined to its nodes. The second picks the node.
    """
    found = np.empty((len(inputs), 4, catches.shape[1]))
    found.fill(np.nan)
    for row in range(len(inputs)):
        chain = chain_of(inputs[row], catches[row], are_used[row], schedule)
        path, layout, _, grid, is_possible = _settled(chain)
        if not is_possible:
            continue
        _, x, _, _, chance, first, moves, place, move = grid
        for t in range(chain.years - 1, -1, -1):
            mean = variance = covariance = 0.0
            for i in range(layout.nodes[t]):
                mean += chance[t, i] * x[t, i]
            for i in range(layout.nodes[t]):
                variance += chance[t, i] * (x[t, i] - mean) ** 2
                for k in range(moves[t, i]):
                    ahead = x[t + 1, first[t, i] + k] - found[row, 0, t + 1]
                    covariance += move[place[t, i] + k] * (x[t, i] - mean) * ahead
            found[row, 0, t], found[row, 1, t], found[row, 2, t] = mean, variance, covariance
        if len(uniforms) == 0:
            continue

        for t in range(chain.years):
            shifted = path[t] + (uniforms[row, 0, t] - 0.5) * layout.spacing[t]
            if layout.nodes[t] > 1 and not grown(chain, t, shifted)[0] <= 0:
                path[t] = shifted
        # A sharp wall, so that every draw supplies the last catch.
        grid = integrate(chain, path, layout, 1e-12)
        _, x, _, _, chance, first, moves, place, move = grid
        i = _chosen(chance[0, : layout.nodes[0]], uniforms[row, 1, 0])
        for t in range(0 if isnan(grid.log_integral) else chain.years):
            found[row, 3, t] = x[t, i]
            if t < chain.years - 1:
                onward = move[place[t, i] : place[t, i] + moves[t, i]]
                i = first[t, i] + max(_chosen(onward, uniforms[row, 1, t + 1]), 0)
    return found
