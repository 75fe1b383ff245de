"""Where the search of a model with observation error looks first.

A *base* is a growth rate, a shape and a first depletion. The *lever* is the direction that makes
a stock larger. loops/nodes.py moves each base along it until the stock just supplies the catches,
and lays a node at each of several *rooms* above that size.
"""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smsr.families.production.dynamics.design import AMPLE, FOX_FAR, SHAPE, K, R
from smsr.numerics.parameters import FAR
from smsr.numerics.types import Array

if TYPE_CHECKING:
    from smsr.families.production.dynamics.index import IndexMean

# The nodes, as coordinates.
_RATES = [0.01, 0.03, 0.06, 0.11, 0.18, 0.28, 0.4, 0.55, 0.75, 1.0, 1.3, 1.6, 1.85, 2.0]
_GROWTH = np.r_[-FAR, np.log(_RATES), np.log(np.linspace(2.15, 3, 7))]
"""Rates above 2 are chaotic, and outside the box unless the user widens it."""
_SLOW_GROWTH = np.log([1e-4, 5e-4, 2e-3])
"""For Fox's model with K near 0 or infinity, where the stock changes at the rate r log(K / B)."""
_SHAPES = np.log1p([0.0, 1.0, 3.0, 10.0])
_START_SHARES = np.array([-20.0, -8.0, -4.0, -2.3, -1.3, -0.6, 0.0, 0.5, 1.3])
_LOG_ROOMS = np.r_[
    -29:-16:3, -14.5, -12, -10, -8, -6.5, -5, -4, -3, -2.2, -1.4, -0.6, 0.3, 1.5, 3.5, 7
]
_ROOMS = np.r_[np.log1p(np.exp(_LOG_ROOMS)), 2 * FAR]
"""Above the smallest size that supplies the catches, on the log scale."""
_SMALLEST = -8.0
"""No size below this, over the greatest catch on the log scale, is tried."""


class Lattice(NamedTuple):
    """Both have an axis for each parameter of the path, then one for the rooms, then their own."""

    nodes: Array
    log_biomass: Array
    """By year. NaN for a node of no use."""


def lever_for(mean: IndexMean, box: Array) -> Array:
    """1 for each size that can move. Failing that it is r, unless the stock is ample anyway."""
    lower, upper = box
    lever = np.zeros(len(lower))
    for j in (K, mean.first):
        lever[j] = lower[j] < min(upper[j], AMPLE)
    if not lever.any():
        lever[R] = lower[K] < AMPLE
    return lever


def lattices_in(mean: IndexMean, boxes: Array) -> list[Lattice]:
    """A lattice for each of the `boxes` (any number, 2, parameters), all of the same shape."""
    from smsr.families.production.loops.nodes import lay_nodes

    lever = np.max([lever_for(mean, box) for box in boxes], axis=0)
    axes = _axes(mean, boxes, lever)
    bases, shape = np.array(list(product(*axes))), (*map(len, axes), len(_ROOMS), -1)
    dynamics, catch = mean.dynamics(is_standardised=True), mean.driver / mean.unit
    reach = _reach(lever, bases)
    laid = (lay_nodes(dynamics, catch, box.copy(), lever, bases, reach, _ROOMS) for box in boxes)
    return [Lattice(nodes.reshape(shape), paths.reshape(shape)) for nodes, paths in laid]


def _axes(mean: IndexMean, boxes: Array, lever: Array) -> list[Array]:
    """The values of each parameter in the bases."""
    lower, upper = boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)
    can_move = (boxes[:, 1] - boxes[:, 0]).max(axis=0) > 0
    axes = [np.zeros(1)] * len(lower)
    if not lever[R]:
        axes[R] = _GROWTH
    if mean.surplus.shape:
        axes[SHAPE] = _SHAPES
    if mean.first != K and lever[K] and lever[mean.first]:
        axes[K] = -_START_SHARES
        if upper[K] > FAR:
            axes[K] = np.r_[FOX_FAR, axes[K], -20.0, -FOX_FAR]
            axes[R] = np.sort(np.r_[axes[R], _SLOW_GROWTH])
    # What the lever moves is brought into the box afterwards.
    for j in np.flatnonzero(lever == 0):
        within = np.unique(np.clip(axes[j], lower[j], upper[j]))
        axes[j] = within if can_move[j] else within[:1]
    return axes


def _reach(lever: Array, bases: Array) -> Array:
    """How far down and up the lever the smallest stock of each base is sought, (bases, 2)."""
    least, most = np.full(len(bases), _SMALLEST), np.full(len(bases), AMPLE)
    if lever[R]:
        least, most = least - FAR, most * 0
    elif not lever[K]:
        most = np.minimum(bases[:, K], AMPLE)  # A first biomass far above K would crash.
    return np.column_stack([least, most])
