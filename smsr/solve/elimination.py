"""Choosing the coordinates to solve for, when derived quantities are held at a value.

To hold a quantity g at c, the search gives up one coordinate, and at every point solves
g(coordinates) = c for it. That coordinate is *eliminated*. It must be one that changes g.
"""

from collections.abc import Sequence
from itertools import islice, product
from typing import cast

import numpy as np

from smsr.numerics.parameters import Limit, Quantity, columns
from smsr.numerics.types import Array
from smsr.solve.arrays import unit_moves
from smsr.solve.lattice import thinned
from smsr.solve.objective import Objective, Substitution
from smsr.solve.prior import Prior
from smsr.solve.screen import screen_for

_MOST_OBJECTIVES = 4
"""Each objective costs a whole search, so only the first few choices are offered."""
_PROBE_NODES = 24
"""A coordinate may change a quantity only in places, so it is tried at this many nodes."""
_LEVEL_RAISE = 6.0
"""Recruitment e^6 (400) times higher lets a stock replace itself, which some quantities need."""
_OFF_NODE = 0.1
"""Moves a probe off special values such as 0, where one coordinate can switch off another."""
_NUDGE = 0.05
_LEAST_CHANGE = 1e-6
"""A coordinate changes a quantity if a `_NUDGE` moves it by this, which is above rounding."""


def objectives_for(
    plain: Objective, held: Sequence[Limit], priors: Sequence[Prior]
) -> list[Objective]:
    """The objectives to search, each with its own choice of eliminated coordinates.

    There are several because one choice may run into a bound or a steep valley where another
    does not. `plain` is the objective with no priors and no held quantities.
    """
    if not held and not priors:
        return [plain]
    if not held and not plain.likelihood.tactics.quantities_use_sigma:
        is_on_sigma = any(prior.target in plain.likelihood.sigma_positions for prior in priors)
        return [Objective(plain.likelihood, plain.box, (), priors, is_on_sigma)]
    quantities = [cast(Quantity, limit.target) for limit in held]
    quantities += [prior.quantity for prior in priors]
    quantities = [each for each in quantities if not plain.likelihood.states.make_random(each)]
    movers = _coordinates_that_change(quantities, plain)
    # If a quantity depends on a sigma, the usual formula for the best sigma no longer holds.
    sigma_is_tied = any(j >= plain.first_sigma for positions in movers for j in positions)

    choices = product(*movers[: len(held)])
    without_repeats = (choice for choice in choices if len(set(choice)) == len(choice))
    objectives = []
    for eliminated in islice(without_repeats, _MOST_OBJECTIVES):
        objective = Objective(plain.likelihood, plain.box, (), priors, sigma_is_tied)
        for quantity, limit, position in zip(quantities, held, eliminated, strict=False):
            substitution = Substitution(quantity, position)
            objective = objective.substituted(substitution, limit.lower, limit.lower)
        objectives.append(objective)
    return objectives


def _coordinates_that_change(quantities: Sequence[Quantity], plain: Objective) -> list[list[int]]:
    """For each quantity, the free coordinates that change it, with the best to solve for first."""
    first_row = plain.repeated(1)
    first_row.sigma_is_tied = True
    probes = _probe_points(first_row)
    nudged = probes + _NUDGE * unit_moves(probes.shape[-1])[:, None, None]

    preferred = [j for j in plain.likelihood.elimination_order() if j in plain.free]
    others = [j for j in plain.free if j not in preferred]
    movers = []
    for quantity in quantities:
        natural = first_row.measure(quantity, *columns(nudged))
        # Adding zeros gives even a constant quantity one value for each point.
        linked = quantity.link(natural + 0 * nudged[..., :1])
        change = np.abs(linked[1:] - linked[0])
        is_mover = (np.isfinite(change) & (change > _LEAST_CHANGE)).any(axis=(1, 2, 3))
        movers.append([j for j in preferred + others if is_mover[j]])
    return movers


def _probe_points(objective: Objective) -> Array:
    """A few nodes of the grid, and the same with higher levels: (probes, 1, coordinates)."""
    screen = screen_for(objective)
    screen.exact = False  # An exact screen would leave the sigmas of its points unset.
    nodes = thinned(screen.lattice(screen.grid), _PROBE_NODES)
    _, points_by_rho, _ = next(screen.chunks(nodes, evaluate=False))
    size = points_by_rho.shape[-1]
    points = points_by_rho[0].reshape(-1, 1, size)

    raised = points.copy()
    raised[..., list(objective.likelihood.tactics.levels)] += _LEVEL_RAISE
    raised[..., objective.free] += _OFF_NODE
    return np.concatenate([points, raised])
