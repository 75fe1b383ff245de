"""Bounds on parameters, turned into a box of search coordinates."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from smsr.numerics.parameters import Coordinate, Limit
from smsr.numerics.types import Array, Ends, Indices, Mask
from smsr.solve.likelihood import Likelihood


class Box(NamedTuple):
    """The range of each coordinate, in each row."""

    edges: Array
    """The lower and then the upper edges, (2, rows, coordinates)."""
    far: Mask
    """Where an edge only stands for infinity."""
    direct: frozenset[int]
    """Fixed parameters whose coordinate is the working value itself.

    Their usual coordinate mixes several parameters, so fixing it would not fix them.
    """

    def take(self, rows: Indices) -> Box:
        return Box(self.edges.take(rows, axis=1), self.far.take(rows, axis=1), self.direct)

    def extended(self, lower: Array, upper: Array) -> Box:
        """With one more coordinate, whose edges are not far."""
        extra = np.empty((2, self.edges.shape[1], 1))
        extra[0, :, 0] = lower
        extra[1, :, 0] = upper
        edges = np.concatenate([self.edges, extra], axis=-1)
        far = np.concatenate([self.far, np.zeros(extra.shape, bool)], axis=-1)
        return Box(edges, far, self.direct)


def sort_limits(
    likelihood: Likelihood, limits: Sequence[Limit]
) -> tuple[Box, list[Limit], list[Limit]]:
    """Sort limits by how the search enforces them.

    Returns
    -------
    box
        From the limits on parameters, and the default bounds of the other parameters.
    held
        The limits that hold a quantity at a value. A coordinate is solved for to meet each.
    pending
        The bounds that no box can express. They are checked after the search.
    """
    held: list[Limit] = []
    pending: list[Limit] = []
    for limit in limits:
        if isinstance(limit.target, int | Coordinate):
            continue
        if np.all(limit.lower == limit.upper):
            held.append(limit)
        else:
            pending.append(limit)

    given = _bounds_by_parameter(limits)
    edges = np.empty((2, likelihood.rows, len(likelihood.parameters)))
    direct = set()
    for j, parameter in enumerate(likelihood.parameters):
        lower, upper = parameter.default
        to_coordinate: Callable[..., Array] = parameter.coordinate
        if j in given:
            given_lower, given_upper = (np.reshape(bound, (-1, 1)) for bound in given[j])
            if parameter.separable:
                lower, upper = given_lower, given_upper
            elif np.all(given_lower >= given_upper):
                direct.add(j)
                lower, upper = given_lower, given_upper
                to_coordinate = parameter.to_working
            else:
                # The box only has to contain these bounds, so it is opened where they are wider.
                pending.append(Limit(j, *given[j]))
                lower = np.where(given_lower < lower, parameter.domain[0], lower)
                upper = np.where(given_upper > upper, parameter.domain[1], upper)
        edges[0, :, j : j + 1] = to_coordinate(lower)
        edges[1, :, j : j + 1] = to_coordinate(upper)

    for target, lower, upper in limits:
        if isinstance(target, Coordinate) and target.position not in direct:
            j = target.position
            edges[0, :, j] = np.maximum(edges[0, :, j], likelihood.parameters[j].coordinate(lower))
            edges[1, :, j] = np.minimum(edges[1, :, j], likelihood.parameters[j].coordinate(upper))

    edges, is_far = _cut_at_far_edges(edges, _far_edges(likelihood))
    return Box(edges, is_far, frozenset(direct)), held, pending


def _bounds_by_parameter(limits: Sequence[Limit]) -> dict[int, Ends]:
    """The natural bounds of each parameter that has limits. Several limits give their overlap."""
    bounds: dict[int, Ends] = {}
    for target, lower, upper in limits:
        if not isinstance(target, int):
            continue
        if target in bounds:
            earlier_lower, earlier_upper = bounds[target]
            lower, upper = np.maximum(lower, earlier_lower), np.minimum(upper, earlier_upper)
        bounds[target] = lower, upper
    return bounds


def _far_edges(likelihood: Likelihood) -> Array:
    """The coordinates that stand for the ends of each domain, (2, rows, coordinates)."""
    far_edges = np.empty((2, likelihood.rows, len(likelihood.parameters)))
    for j, parameter in enumerate(likelihood.parameters):
        far_edges[0, :, j : j + 1], far_edges[1, :, j : j + 1] = parameter.far
    for j, least_sigma in likelihood.least_sigmas().items():
        far_edges[0, :, j] = likelihood.parameters[j].coordinate(least_sigma)
    return far_edges


def _cut_at_far_edges(edges: Array, far_edges: Array) -> tuple[Array, Mask]:
    """The edges, with a far edge in place of any that lies beyond it, and where that is so."""
    lower, upper = edges
    # A far edge must be strictly inside the range. If the user's whole range is beyond it, the
    # range stays as it was given.
    is_far = (lower < far_edges) & (far_edges < upper)
    return np.where(is_far, far_edges, edges), is_far
