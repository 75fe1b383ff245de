"""The range of each coordinate in the search for the best fit of many stocks.

A *level edge* is a side of the box where an sd is 0 or a correlation is 1 or -1. The likelihood is
symmetric about such an edge, so its gradient vanishes there, whether or not the edge is the best
place. Much of the care in the search is for that.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smsr.families.mixed.layout import Layout
from smsr.numerics.types import Array, Mask

_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class Box:
    layout: Layout
    edges: Array
    """The lower and the upper coordinates, (2, parameters). Equal ones fix a parameter."""
    may_vanish: Mask
    """For each sigma, whether its lower edge stands for 0."""

    @classmethod
    def of(cls, layout: Layout, ranges: Array) -> Box:
        """From the least and greatest natural values, (2, parameters)."""
        edges, sigmas = np.array([layout.point_of(ends) for ends in ranges]), layout.sigmas
        # A sigma's coordinate is its log, which needs a floor.
        floor = np.minimum(np.log(layout.least_sigmas), edges[1, sigmas])
        edges[0, sigmas] = np.maximum(edges[0, sigmas], floor)
        return cls(layout, edges, ranges[0, sigmas] <= 0).without_idle_correlations()

    @property
    def free(self) -> Mask:
        return self.edges[0] < self.edges[1]

    @cached_property
    def level_edges(self) -> Mask:
        """Which of the `edges` are level."""
        layout = self.layout
        is_symmetric = np.zeros(len(layout.names), bool)
        is_symmetric[[*layout.all_sds, *layout.correlations.values()]] = True
        is_natural_end = self.edges == [layout.point_of(ends) for ends in layout.default_ranges]
        return is_symmetric & is_natural_end & self.free

    def nearest(self, point: Array) -> Array:
        """The point in the box. A coordinate that misses an edge only by rounding is put on it."""
        inside = np.clip(point, *self.edges)
        is_on_edge = np.abs(inside - self.edges) < _ROUNDING
        return np.select(list(is_on_edge), list(self.edges), inside)

    def holding(self, positions: int | Mask, values: float | Array) -> Box:
        """With some coordinates held at values."""
        edges = self.edges.copy()
        edges[:, positions] = values
        return replace(self, edges=edges)

    def without_idle_correlations(self) -> Box:
        """Holding the correlations of a coefficient whose sd is held at 0, as they mean nothing."""
        box = self
        for pair, position in self.layout.correlations.items():
            greatest_sds = self.edges[1, self.layout.sds[list(pair)]]
            if (greatest_sds == 0).any() and self.free[position]:
                box = box.holding(position, float(np.clip(0.0, *self.edges[:, position])))
        return box
