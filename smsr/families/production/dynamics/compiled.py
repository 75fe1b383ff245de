"""The process of loops/process.py, for arrays and jets of any shape."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from smsr.families.production.dynamics.design import Dynamics
from smsr.numerics.jet import Jet, V, composed, value_of
from smsr.numerics.parameters import joined
from smsr.numerics.types import Array, Numbers


def followed(dynamics: Dynamics, theta: Sequence[V], catch: Array) -> V:
    """The biomass at the start of each year with a catch, and of the year after.

    `catch` is (years,), or has a row for each row of the parameters.
    """
    from smsr.families.production.loops import process

    values = joined([value_of(x) for x in theta])
    shape, rows = values.shape[:-1], values.reshape(-1, len(theta))
    has_jets = any(type(x) is Jet for x in theta)
    biomass, slopes = process.paths(
        dynamics, rows, np.array(catch, float, ndmin=2, order="C"), has_jets
    )
    if not has_jets:
        return biomass.reshape(*shape, biomass.shape[-1])
    curvatures = process.path_curvatures(dynamics, rows, biomass, slopes)
    parts = (x.reshape(*shape, *x.shape[1:]) for x in (biomass, slopes, curvatures))
    return cast(V, composed(theta, *parts))


def stepped(biomass: V, catch: Numbers, log_r: V, log_capacity: V, p: V) -> V:
    """Next year's biomass."""
    from smsr.families.production.loops import process

    given = [biomass, log_r, log_capacity, p]
    *values, catches = np.broadcast_arrays(*map(value_of, given), catch)
    rows, shape = np.stack(values, -1, dtype=float).reshape(-1, 4), catches.shape
    has_jets = any(type(x) is Jet for x in given)
    found = process.steps(rows, np.array(catches, float).ravel(), type(p) is Jet, has_jets)
    if not has_jets:
        return found[0].reshape(shape)
    return cast(V, composed(given, *(x.reshape(*shape, *x.shape[1:]) for x in found)))
