"""The search tactics of a state-space production model."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np

from smsr.families.production.dynamics.design import K, R
from smsr.families.production.dynamics.index_tactics import IndexTactics, common_index
from smsr.noise.vanishing import LEAST_SD, sd_parameter
from smsr.numerics.jet import V
from smsr.numerics.mean import along
from smsr.numerics.parameters import FAR, Quantity, columns
from smsr.numerics.types import Array, Mask

if TYPE_CHECKING:
    from smsr.families.production.state_space.mean import StateSpaceMean

_GROWTH = np.r_[-FAR, np.log([0.03, 0.08, 0.15, 0.25, 0.4, 0.6, 0.85, 1.15, 1.5, 1.9])]
_HARVEST = np.r_[np.log([1.9, 1.3, 0.9, 0.6, 0.4, 0.25, 0.15, 0.08, 0.03, 0.005]), 1 - FAR]
"""The highest harvest rate."""
_DEPLETION = np.log([0.03, 0.12, 0.25, 0.42, 0.62, 0.82, 1.0, 1.3])
"""When the indices begin."""
_SHAPES = np.log1p([0.0, 1.0, 4.0])
_PROCESS_SHARES = np.array([0.03, 0.25, 0.7, 0.97])
"""Of the variance."""


class StateSpaceTactics(IndexTactics):
    """The grid is laid about the data: by harvest rate, depletion and each error's share."""

    mean: StateSpaceMean
    precision = 1e-4
    most_peaks = 6
    margin = 2.0

    def __init__(self, mean: StateSpaceMean):
        self.mean = mean
        self.follow_others = tuple(mean.q_positions)
        self.vanishing = tuple(range(mean.process, mean.size))
        self.diverging = dict.fromkeys(self.vanishing, np.zeros((1, 1)))

    def working(self, coordinates: Sequence[V], direct: Collection[int]) -> list[V]:
        values, mean = super().working(coordinates, direct), self.mean
        if mean.ratio is not None:
            log_sd = sd_parameter("", 1.0).scale.working(coordinates[mean.process + 1])
            values[mean.process] = log_sd + np.log(mean.ratio)
        return values

    def nested(self) -> list[dict[int, float]]:
        return []

    def tied_starts(self) -> Sequence[Quantity]:
        return []

    def may_be_on_a_ridge(self, points: Array) -> Mask:
        """Only a stock with no process error follows its catches exactly."""
        return self.working(columns(points), ())[self.mean.process][..., 0] < np.log(LEAST_SD)

    def grid(
        self, lower: Array, upper: Array, skip: Collection[int], direct: Collection[int]
    ) -> dict[int, Array]:
        mean = self.mean
        offsets, index = common_index(mean, mean.data.values, mean.data.weights)
        sizes = [j for j in (K, mean.q_positions[0]) if j not in skip]
        chaotic = np.log([2.3, 2.7])[: 2 * (upper[:, R].max() > np.log(2.01))]
        axes = {
            "growth": _GROWTH[:1] if R in skip else np.r_[_GROWTH, chaotic],
            "harvest": _HARVEST,
            "depletion": _DEPLETION if len(sizes) == 2 else _DEPLETION[3::3],
            "start": np.arange(1.0 + (mean.first != K and mean.places.min() > 0)),
            "shape": _SHAPES if mean.surplus.shape and 2 not in skip else _SHAPES[:1],
            "errors": np.arange(len(errors := self._errors())),
        }
        axes["growth"] = np.unique(np.clip(axes["growth"], lower[:, R].min(), upper[:, R].max()))
        node = {name: along(x, k, len(axes)) for k, (name, x) in enumerate(axes.items())}
        catch = mean.data.catch[:, : mean.length]
        # The log of the biomass over the common index.
        scale = np.nanmax(np.log(catch) - index, -1, keepdims=True) - node["harvest"]
        if K in skip:
            scale = mean.parameters[K].scale.working(lower[:, K : K + 1]) - index[:, :1]
            scale = scale + along(np.linspace(-3, 0.5, len(_HARVEST)), 1, len(axes))
        first = scale + index[:, :1]
        share = np.log(mean.start_share or 1.0) if mean.places.min() == 0 else 0.0
        capacity = first - node["depletion"] - share
        working = {R: node["growth"], K: capacity}
        working |= {2: np.expm1(node["shape"])} if mean.surplus.shape else {}
        working |= {mean.first: np.where(node["start"], capacity, first)} if mean.first != K else {}
        grid = {j: mean.parameters[j].scale.coordinate(x) for j, x in working.items()}
        start = np.clip(grid[mean.first], lower[:, [mean.first]], upper[:, [mean.first]])
        start = mean.parameters[mean.first].scale.working(start)
        grid |= {j: offsets[:, [k]] - scale + start for k, j in enumerate(mean.q_positions)}
        chosen = np.moveaxis(errors[node["errors"].astype(int)], -1, 0)
        grid |= dict(zip(self.vanishing, chosen, strict=True))
        return {j: x for j, x in grid.items() if j not in skip}

    def _errors(self) -> Array:
        """Coordinates of the sds, (patterns, sds). The screen finds their common size."""
        count, ratio = len(self.mean.units), self.mean.ratio
        shares = _PROCESS_SHARES if ratio is None else np.array([ratio**2 / (1 + ratio**2)])
        variances = np.c_[shares, np.tile(1 - shares[:, None], count)]
        if count > 1:
            # Each index in turn may be the one that the biomass follows.
            own = variances[len(shares) // 2] * (1 - 0.95 * np.eye(count, count + 1, 1))
            variances = np.r_[variances, own]
        return sd_parameter("", 1.0).coordinate(0.2 * np.sqrt(variances))
