"""What the shared solver needs to know of a production model."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from smsr.families.production.dynamics.base import PopulationTactics
from smsr.families.production.dynamics.design import SHAPE, K, R
from smsr.families.production.dynamics.lattice import lattices_in
from smsr.numerics.jet import V, linear_map, value_of
from smsr.numerics.mean import along
from smsr.numerics.parameters import FAR, Quantity, columns, joined
from smsr.numerics.types import Array

if TYPE_CHECKING:
    from smsr.families.production.dynamics.index import IndexMean

_RATES = np.r_[0.002, 0.008, np.geomspace(0.02, 1, 15), np.linspace(1.125, 2, 8), 2.15:3:7j]
_PROCESS_NODES = {
    "r": np.r_[-FAR, np.log(_RATES)],
    "K": np.r_[np.linspace(0, 6, 13), 9, FAR],
    "p": np.log1p([0.0, 0.4, 1.0, 2.2, 5.0, 10.0]),
    "q": np.r_[np.linspace(-1.5, 2, 12), 4, FAR],
}
"""The grid's coordinates with process error alone, where there is no ridge to find."""
_LAST_FISH = 1e-8


class IndexTactics(PopulationTactics):
    """The search moves the index at the first biomass in place of q.

    With covariates it moves r, K and q as they are under the mean conditions.
    """

    mean: IndexMean

    def __init__(self, mean: IndexMean):
        self.mean = mean
        self.levels = tuple(mean.q_positions) if mean.exact is None else ()
        self.rugged = bool(mean.surplus.shape) or mean.first != K
        count = len(mean.parameters)
        self.vanishing = tuple(range(count, count + mean.sds_that_may_vanish))
        self.diverging = dict.fromkeys(self.vanishing, np.zeros((1, 1)))

    def _rescaled(self, direct: Collection[int]) -> list[tuple[int, str]]:
        """The positions of those that covariates multiply, each with its name as their target."""
        each = [(R, "r"), (K, "K"), *((j, "q") for j in self.mean.q_positions)]
        return [
            (j, name) for j, name in each if j not in direct and self.mean.conditions.act_on(name)
        ]

    def working(self, coordinates: Sequence[V], direct: Collection[int]) -> list[V]:
        values = super().working(coordinates, direct)
        for j in self.mean.q_positions:
            values[j] = values[j] if j in direct else values[j] - values[self.mean.first]
        for j, name in self._rescaled(direct):
            values[j] = values[j] - self.mean.log_factor(name, values, None)
        return values

    def coordinates(self, working: Sequence[Array], direct: Collection[int]) -> list[Array]:
        values = list(working)
        for j, name in self._rescaled(direct):
            values[j] = values[j] + self.mean.log_factor(name, working, None)
        for j in set(self.mean.q_positions).difference(direct):
            values[j] = values[j] + values[self.mean.first]
        return super().coordinates(values, direct)

    def grid(
        self, lower: Array, upper: Array, skip: Collection[int], direct: Collection[int]
    ) -> dict[int, Array]:
        if self.mean.exact is None:
            return self._grid_above_the_ridge(np.stack([lower, upper], 1), skip, direct)
        positions = {"r": R, "K": K, "p": SHAPE, "q": self.mean.q_positions[0]}
        axes = {
            j: np.unique(np.clip(_PROCESS_NODES[name], lower[:, j].min(), upper[:, j].max()))
            for name, j in positions.items()
            if j not in skip and (name != "p" or self.mean.surplus.shape)
        }
        return {j: along(nodes, axis, len(axes)) for axis, (j, nodes) in enumerate(axes.items())}

    def _grid_above_the_ridge(
        self, boxes: Array, skip: Collection[int], direct: Collection[int]
    ) -> dict[int, Array]:
        """The compiled search's lattice, for the errors and limits that only the solver takes."""
        if direct:
            held = self.working(columns(np.clip(0.0, boxes[:, 0], boxes[:, 1])), direct)
            usual = joined(self.coordinates(held, ()))
            for j in {R, K}.intersection(direct):
                boxes[:, :, j] = usual[:, [j]]
        lattices = lattices_in(self.mean, boxes[..., self.mean.path_positions])
        nodes = np.stack([x.nodes for x in lattices], axis=-2)
        return {j: nodes[..., [j]] for j in range(self.mean.q_positions[0]) if j not in skip}

    def nested(self) -> list[dict[int, float]]:
        return [{SHAPE: 0.0}, {SHAPE: 1.0}] if self.mean.surplus.shape else []

    def tied_starts(self) -> Sequence[Quantity]:
        return [START_RATIO] if self.mean.first != K else []

    def elimination_order(self) -> Sequence[int]:
        return (K, R)

    def ridges(self) -> list[tuple[Quantity, float, int]]:
        replaced = dict.fromkeys([K, self.mean.first, R]) if self.mean.exact is None else ()
        return [(_LOWEST_SHARE if j in (K, R) else _FINAL_SHARE, _LAST_FISH, j) for j in replaced]


def common_index(mean: IndexMean, log_values: Array, weights: Array) -> tuple[Array, Array]:
    """The log level of each index (sets, indices), and the log of all together (sets, years).

    The arguments are (sets, observations), and begin with the observations of the indices.
    """
    count, years = len(mean.q_positions), np.arange(mean.length)
    own = np.flatnonzero(mean.groups < count)
    values, seen = np.zeros((2, len(log_values), count, mean.length))
    values[:, mean.groups[own], mean.places[own]] = log_values[:, own]
    seen[:, mean.groups[own], mean.places[own]] = weights[:, own] > 0
    offsets, common = np.zeros((*values.shape[:2], 1)), np.zeros(values[:, :1].shape)
    for _ in range(1 + 5 * (count > 1)):
        offsets = ((values - common) * seen).sum(-1, keepdims=True)
        offsets /= np.maximum(seen.sum(-1, keepdims=True), 1)
        sums, counts = ((values - offsets) * seen).sum(1), seen.sum(1)
        rows = zip(sums, counts, strict=True)
        common = np.array([[np.interp(years, years[n > 0], x[n > 0] / n[n > 0])] for x, n in rows])
    return offsets[..., 0], common[:, 0]


def _share_of_start(mean: IndexMean, working: Sequence[V], lowest: bool) -> V:
    """The lowest or last biomass over the first: negative once the stock has run out."""
    abundance = mean.path(working, mean.driver)
    later = value_of(abundance)[..., 1:]
    gone = ~(later > 0)
    usual = later.argmin(-1) if lowest else later.shape[-1] - 1
    year = 1 + np.where(gone.any(-1), gone.argmax(-1), usual)[..., None]
    return linear_map(lambda x: np.take_along_axis(x, year, -1), abundance) / mean.start(working)


_LOWEST_SHARE, _FINAL_SHARE = (
    Quantity(name, partial(_share_of_start, lowest=lowest), -np.inf, typical=1e-3, exact=True)
    for name, lowest in (("lowest", True), ("last", False))
)


def _start_ratio(mean: IndexMean, working: Sequence[V]) -> V:
    log_capacity = mean.constants(working, mean.in_years(np.zeros(1, int)))[K]
    return np.exp(mean.log_start(working) - log_capacity)


START_RATIO = Quantity("Binit/K", _start_ratio, exact=True)
