"""Priors in the form that the compiled search takes: see `Beliefs`.

The log of each parameter and reference point is linear in the search's coordinates, apart from
simple functions of p. So its coefficients are read off from its values at a few points.
"""

from collections.abc import Sequence

import numpy as np

from smsr.families.production.dynamics.design import Beliefs
from smsr.families.production.dynamics.index import IndexMean
from smsr.families.production.dynamics.index_tactics import SHAPE
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array, Mask
from smsr.solve import Prior
from smsr.solve.objective import Objective

_SHAPES = np.array([0.5, 1.0, 2.0, 4.0])
_NODES = 201
_TAIL = 1e-7


def beliefs_of(mean: IndexMean, objective: Objective) -> tuple[Beliefs, Mask]:
    """The priors that depend only on the coordinates of the path, and which those are."""
    positions = mean.path_positions
    used = np.array([_is_usable(prior, positions) for prior in objective.priors], bool)
    each = [_belief(mean, objective, x) for x, ok in zip(objective.priors, used, strict=True) if ok]
    shapes = [(len(positions),), (), (), (3,), (_NODES,), (_NODES,)]
    of_theta, year, *rest = (
        np.reshape([x[k] for x in each], (len(each), *shape)).astype(float)
        for k, shape in enumerate(shapes)
    )
    return Beliefs(of_theta, year.astype(np.int64), *rest), used


def _is_usable(prior: Prior, positions: Sequence[int]) -> bool:
    return not prior.density.spikes and (
        not isinstance(prior.target, int) or prior.target in positions
    )


def _belief(mean: IndexMean, objective: Objective, prior: Prior) -> tuple:
    """One row of each of the fields of `Beliefs`."""
    positions, quantity = mean.path_positions, prior.quantity
    is_logged = not isinstance(prior.target, int) or mean.parameters[prior.target].logged
    row, year = quantity.state or ("", 0)

    def value_at(points: Array) -> Array:
        working = objective.chart(columns(points))
        if quantity.state:
            catch = mean.driver[min(year, len(mean.driver) - 1)]
            found = mean.status(row, working, np.full(1, mean.unit), catch)
        else:
            found = quantity.function(mean, working)
        found = np.broadcast_to(found, (len(points), 1))[:, 0]
        return np.log(found) if is_logged else found

    # The origin, a unit move of each coordinate, and then some values of p.
    points = np.zeros((1 + len(positions) + len(_SHAPES), objective.size))
    points[1 + np.arange(len(positions)), positions] = 1.0
    if mean.surplus.shape:
        points[:, SHAPE] = np.log1p(np.append(np.ones(1 + len(positions)), _SHAPES))
    origin, moved, by_shape = np.split(value_at(points), [1, 1 + len(positions)])
    terms = np.c_[np.log1p(_SHAPES), np.log1p(_SHAPES) / _SHAPES, _SHAPES, np.ones(len(_SHAPES))]
    *of_shape, constant = np.linalg.solve(terms, by_shape).round(9)

    ends = prior.density.distribution.ppf([_TAIL, 0.9, 1 - _TAIL])
    least, most = np.log(np.fmax(ends[::2], 1e-6 * ends[1])) if is_logged else ends[::2]
    values = np.linspace(least, most, _NODES)
    z = prior.density.signed_root(np.exp(values) if is_logged else values)
    power = 0 if not quantity.state else -1 if row == "U/Umsy" else 1
    return moved - origin, year, power, of_shape, values - constant, z
