"""Where the search of a model in continuous time begins."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np

from smsr.families.production.dynamics.design import SHAPE, K, R
from smsr.families.production.dynamics.index_tactics import IndexTactics, common_index
from smsr.noise.vanishing import sd_parameter
from smsr.numerics.mean import along
from smsr.numerics.parameters import Quantity
from smsr.numerics.types import Array

if TYPE_CHECKING:
    from smsr.families.production.continuous.mean import ContinuousMean

_GROWTH = np.log([0.08, 0.3, 0.9, 2.0])
_FISHING = np.log([1.0, 0.4, 0.15, 0.04, 1e-4])
"""The usual catch over the biomass."""
_DEPLETION = np.log([0.2, 0.55, 1.0])
"""The greatest biomass that the indices show, over K."""
_SHAPES = np.log1p([0.0, 1.0, 6.0])
_SHARES = np.array([[0.03, 0.97], [0.9, 0.97], [0.3, 0.6], [0.03, 0.1], [0.9, 0.1]])
"""Of the variance of the yearly changes: process error's in the index, and F's in the catch."""
_LEAST_CHANGE = 0.03


class ContinuousTactics(IndexTactics):
    """The grid is laid about the data: by growth, fishing, depletion and each error's share."""

    mean: ContinuousMean
    precision = 1e-6
    has_walls = False
    most_peaks = 6
    margin = 3.0

    def __init__(self, mean: ContinuousMean):
        self.mean = mean
        self.follow_others = tuple(mean.q_positions)
        self.vanishing = tuple(range(mean.process, mean.size))
        self.diverging = dict.fromkeys(self.vanishing, np.zeros((1, 1)))

    def nested(self) -> list[dict[int, float]]:
        return []

    def tied_starts(self) -> Sequence[Quantity]:
        return []

    def ridges(self) -> list[tuple[Quantity, float, int]]:
        """There are none: F gives way to a catch that the stock could not otherwise supply."""
        return []

    def grid(
        self, lower: Array, upper: Array, skip: Collection[int], direct: Collection[int]
    ) -> dict[int, Array]:
        mean = self.mean
        offsets, index = common_index(mean, mean.values, mean.weights)
        axes = {
            "growth": np.unique(np.clip(_GROWTH, lower[:, R].min(), upper[:, R].max())),
            "fishing": _FISHING[:1] if K in skip else _FISHING,
            "depletion": _DEPLETION,
            "errors": np.arange(len(_SHARES)),
            "shape": _SHAPES if mean.surplus.shape and SHAPE not in skip else _SHAPES[:1],
        }
        node = {name: along(x, k, len(axes)) for k, (name, x) in enumerate(axes.items())}

        catches = np.flatnonzero(mean.is_catch)
        catch_over_index = mean.values[:, catches] - index[:, mean.places[catches]]
        # The log of the biomass over the common index, and that of K over it.
        scale = np.quantile(catch_over_index, 0.7, -1, keepdims=True) - node["fishing"]
        index_at_capacity = index.max(-1, keepdims=True) - node["depletion"]
        grid = {
            R: node["growth"],
            K: mean.parameters[K].scale.coordinate(scale + index_at_capacity),
        }
        grid |= {SHAPE: node["shape"]} if mean.surplus.shape else {}
        grid |= {j: offsets[:, [k]] + index_at_capacity for k, j in enumerate(mean.q_positions)}
        grid |= self._sds(_SHARES[node["errors"].astype(int)])
        return {j: x for j, x in grid.items() if j not in skip}

    def _sds(self, shares: Array) -> dict[int, Array]:
        """Their coordinates, such that each series changes from year to year as much as it does.

        A random walk adds its variance to that of a change, and an error adds twice its own.
        """
        mean, changes = self.mean, []
        for part in mean.noise.slices:
            gaps = np.diff(mean.places[part])
            squares = np.diff(mean.values[:, part]) ** 2 / gaps
            changes.append(squares.sum(-1, keepdims=True) / max(len(gaps), 1) + _LEAST_CHANGE**2)
        *of_indices, of_catch = changes
        in_stock, in_fishing = shares[..., 0] * np.min(of_indices, 0), shares[..., 1] * of_catch
        errors = [(x - in_stock) / 2 for x in of_indices] + [(of_catch - in_fishing) / 2]
        coordinate = sd_parameter("", 1.0).coordinate
        variances = [in_stock, in_fishing, *errors]
        return {j: coordinate(np.sqrt(x)) for j, x in zip(self.vanishing, variances, strict=True)}
