"""The likelihood of a chain, with its derivatives.

The gradient is the mean, given the data, of the gradient of a path's log density (Fisher's
identity: see Louis 1982). The Hessian is from differences of that gradient. For those the grid
keeps its shape but moves with the likeliest path. On a grid that stood still, its own small error
would be magnified by 1 / sd^2.

References
----------
Louis, T. A. (1982). Finding the observed information matrix when using the EM algorithm. Journal of
the Royal Statistical Society B 44, 226-233.
"""

from math import exp, isnan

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
from smsr.families.production.loops.compiling import compiled, inner, summing
from smsr.families.production.loops.grid import (
    CHANCE,
    EXPECTED,
    RATIO,
    Grid,
    X,
    integrate,
    place_nodes,
)
from smsr.families.production.loops.likeliest import linearise, solve, system_for
from smsr.families.production.loops.process import in_shape
from smsr.families.production.loops.settling import settled
from smsr.families.production.state_space.observed import Schedule
from smsr.numerics.types import Array, Mask

_DIFFERENCE = 5e-7
_NO_CHANCE = 1e-16


@summing
def _process_gradient(
    chain: Chain, wall_width: float, grid: Grid, has_shape: bool, gradient: Array
) -> None:
    """Add the slopes in the start, log sd, p, and each year's log r and log K.

    A process error z has the log density -z^2 / 2 - log sd. Its slope is z / sd in the value that
    was expected, and z^2 - 1 in log sd.
    """
    (begin, node, target, place, move), per_sd = grid, 1 / chain.sd
    for i in range(begin[1]):
        z = (node[X, i] - chain.start) * per_sd
        gradient[START] += node[CHANCE, i] * z * per_sd
        gradient[LOG_SD] += node[CHANCE, i] * (z * z - 1)

    for t in range(chain.years - 1 + has_wall(chain)):
        for i in range(begin[t], begin[t + 1]):
            if not node[CHANCE, i] > _NO_CHANCE:
                continue
            # The pull is the slope in this node's B' / B.
            if t == chain.years - 1:
                pull = node[CHANCE, i] * wall_surprise(node[RATIO, i], wall_width)[1] / wall_width
            else:
                moves, ends = move[place[i] : place[i + 1]], node[X, target[i] :]
                expected = node[EXPECTED, i]
                sum_of_z = sum_of_squares = 0.0
                for k in range(len(moves)):
                    z = (ends[k] - expected) * per_sd
                    sum_of_z += moves[k] * z
                    sum_of_squares += moves[k] * z * z
                gradient[LOG_SD] += sum_of_squares - node[CHANCE, i]
                pull = sum_of_z * per_sd / node[RATIO, i]
            _, _, in_r, in_capacity = grown(chain, t, node[X, i])
            gradient[YEARLY + t] += pull * in_r
            gradient[YEARLY + len(chain.catch) + t] += pull * in_capacity
            if has_shape:
                biomass = exp(node[X, i])
                in_p = in_shape(biomass, chain.r[t], chain.capacity[t], chain.p)
                gradient[SHAPE] += pull * in_p / biomass


@inner
def _observation_gradient(chain: Chain, grid: Grid, gradient: Array) -> None:
    """Set the slopes in each observation's centre and log error."""
    begin, node, target, place, move = grid
    count, first_centre = len(chain.year), YEARLY + 2 * len(chain.catch)
    for o in range(count):
        if not chain.is_used[o]:
            continue
        t, df, is_timed = chain.year[o], chain.df[o], chain.timing[o] > 0
        mean_slope = mean_product = 0.0
        for i in range(begin[t], begin[t + 1]):
            for k in range(place[i + 1] - place[i] if is_timed else 1):
                chance = move[place[i] + k] if is_timed else node[CHANCE, i]
                u = miss(chain, o, node[X, i], node[X, target[i] + k] if is_timed else 0.0)
                slope = chance * trust(u, df) * u
                mean_slope += slope
                mean_product += slope * u
        gradient[first_centre + o] = -mean_slope / chain.error[o]
        gradient[first_centre + count + o] = mean_product


@inner
def _add_curvatures(directions: Array, along: int, change: Array, hessian: Array) -> None:
    """From the `change` in the gradient, for a unit move `along` one of the directions."""
    for other in range(len(directions)):
        curvature = 0.0
        for m in range(len(change)):
            curvature += change[m] * directions[other, m]
        # Half goes to each side of the diagonal, so that the result is symmetric.
        hessian[along, other] += curvature / 2
        hessian[other, along] += curvature / 2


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

    Each row has its `inputs` (see `chain`), catches and used observations. With `directions`
    (rows, any number, inputs), none longer than 1 in any input, it also gives the gradient in the
    inputs and the second derivatives along those directions.
    """
    rows, size, width = directions.shape
    values, gradients = np.zeros(rows), np.zeros((rows, width))
    hessians = np.zeros((rows, size, size))
    moved_inputs, change = np.zeros(width), np.zeros(width)
    for row in range(rows):
        chain = chain_of(inputs[row], catches[row], are_used[row], schedule)
        values[row], path, _, _, wall_width, grid = settled(chain)
        if size == 0 or isnan(values[row]):
            continue
        _process_gradient(chain, wall_width, grid, has_shape, gradients[row])
        _observation_gradient(chain, grid, gradients[row])

        # The likeliest path moves by as much as the next Gauss-Newton step changes.
        system = system_for(chain)
        own_step, moved_path = np.zeros(chain.years), np.zeros(chain.years)
        linearise(chain, path, wall_width, system)
        solve(system, own_step)
        for along in range(size):
            for m in range(width):
                moved_inputs[m] = inputs[row, m] + _DIFFERENCE * directions[row, along, m]
            moved = chain_of(moved_inputs, catches[row], are_used[row], schedule)
            linearise(moved, path, wall_width, system)
            solve(system, moved_path)
            for t in range(chain.years):
                moved_path[t] += path[t] - own_step[t]

            place_nodes(moved, moved_path, grid.begin, grid.node)
            integrate(moved, moved_path, wall_width, grid)
            change.fill(0.0)
            _process_gradient(moved, wall_width, grid, has_shape, change)
            _observation_gradient(moved, grid, change)
            for m in range(width):
                change[m] = (change[m] - gradients[row, m]) / _DIFFERENCE
            _add_curvatures(directions[row], along, change, hessians[row])
    return values, gradients, hessians
