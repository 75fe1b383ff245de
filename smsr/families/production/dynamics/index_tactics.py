"""The search tactics of a production model.

The best fit is often within a hair of the smallest stock that can supply the catches. So for each
growth rate that size is found first, and the nodes are spaced by their distance above it.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from smsr.families.production.dynamics.base import PopulationTactics
from smsr.families.production.dynamics.design import AMPLE
from smsr.numerics.jet import V, linear_map, value_of
from smsr.numerics.mean import along
from smsr.numerics.parameters import FAR, Quantity, columns
from smsr.numerics.types import Array, Mask, Numbers

if TYPE_CHECKING:
    from smsr.families.production.dynamics.index import IndexMean

R, K, SHAPE = 0, 1, 2
_GROWTH = np.r_[-FAR, np.log([0.002, 0.008]), np.linspace(np.log(0.02), 0, 15)]
_GROWTH = np.r_[_GROWTH, np.log(np.linspace(1.125, 2, 8))]
_CHAOTIC_GROWTH = np.log(np.linspace(2.15, 3, 7))
SHAPE_NODES = np.log1p([0.0, 0.4, 1.0, 2.2, 5.0, 10.0])
_START_SHARE = np.array([-20.0, -5, -3.2, -2.2, -1.5, -1, -0.5, 0, 0.35, 0.7, 1.5])
_ROOM = np.log1p(np.exp([-16, -14, -12, -10.5, *np.arange(-9, 2.1, 0.55), 3, 5, 8]))
_PROCESS_SIZES = np.append(np.linspace(0, 6, 13), [9, FAR])
_PROCESS_LEVELS = np.append(np.linspace(-1.5, 2, 12), [4, FAR])
_LAST_FISH = 1e-8
FOX_FAR = 325.0
"""The far edge of K where p may be 0 and the start is free. That limit comes only as 1 / log K."""

Supplies = Callable[[Sequence[Array]], Mask]
"""Whether the stock at some coordinates supplies every catch."""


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
        mean = self.mean
        shapes = {SHAPE: SHAPE_NODES} if mean.surplus.shape else {}
        if mean.exact is not None:
            axes = shapes | {K: _PROCESS_SIZES, mean.q_positions[0]: _PROCESS_LEVELS}
            return lattice(axes, lower, upper, skip)

        def supplies(coordinates: Sequence[Array]) -> Mask:
            return mean.abundance(self.working(coordinates, direct))[..., -1:] > 0

        return observation_grid(supplies, mean.first, shapes, lower, upper, skip)

    def nested(self) -> list[dict[int, float]]:
        return [{SHAPE: 0.0}, {SHAPE: 1.0}] if self.mean.surplus.shape else []

    def tied_starts(self) -> Sequence[Quantity]:
        return [START_RATIO] if self.mean.first != K else []

    def elimination_order(self) -> Sequence[int]:
        return (K, R)

    def ridges(self) -> list[tuple[Quantity, float, int]]:
        replaced = dict.fromkeys([K, self.mean.first, R]) if self.mean.exact is None else ()
        return [(_LOWEST_SHARE if j in (K, R) else _FINAL_SHARE, _LAST_FISH, j) for j in replaced]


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


def lattice(
    axes: Mapping[int, Array], lower: Array, upper: Array, skip: Collection[int]
) -> dict[int, Array]:
    """Nodes for r and some other coordinates, one to an axis."""
    growth = (
        np.append(_GROWTH, _CHAOTIC_GROWTH) if upper[:, R].max() > _GROWTH[-1] + 1e-9 else _GROWTH
    )
    growth = np.unique(np.clip(growth, lower[:, R].min(), upper[:, R].max()))
    axes = {j: nodes for j, nodes in {R: growth, **axes}.items() if j not in skip}
    return {j: along(nodes, axis, len(axes)) for axis, (j, nodes) in enumerate(axes.items())}


def observation_grid(
    supplies: Supplies,
    first: int,
    shapes: Mapping[int, Array],
    lower: Array,
    upper: Array,
    skip: Collection[int],
) -> dict[int, Array]:
    """`first` is the coordinate of the first biomass: K itself, or Binit."""
    sizes = [j for j in dict.fromkeys([K, first]) if j not in skip]
    grid = lattice(
        {**shapes, first: _START_SHARE} if len(sizes) == 2 else shapes, lower, upper, skip
    )
    base = [
        np.clip(grid.get(j, 0.0), *ends)
        for j, ends in enumerate(zip(columns(lower), columns(upper), strict=True))
    ]
    if not sizes:
        return _along_growth(supplies, grid, base) if R in grid else grid
    if sizes == [K] and (lower[:, K] > AMPLE).all():
        return _with_axis(grid) | {K: np.stack([lower[:, K : K + 1], upper[:, K : K + 1]])}
    base[sizes[-1]] = 0 * lower[:, :1]
    if len(sizes) == 2:
        base[K] = -grid[first]
    # Alone, a first biomass far above K would crash, so it is sought below K.
    least = _least_shift(supplies, base, sizes, -8.0, AMPLE if K in sizes else base[K])
    larger = np.maximum(base[sizes[0]], base[sizes[-1]])
    shift = np.stack(np.broadcast_arrays(*(least + room for room in _ROOM), FAR - larger), -3)
    return _with_axis(grid) | {j: base[j][..., None, :, :] + shift for j in sizes}


def _with_axis(grid: Mapping[int, Array]) -> dict[int, Array]:
    return {j: nodes[..., None, :, :] for j, nodes in grid.items()}


def _along_growth(
    supplies: Supplies, grid: dict[int, Array], base: list[Array]
) -> dict[int, Array]:
    """With the size of the stock given, the same thin ridge lies along r."""
    base[R] = 0 * base[R][:1]
    near = _least_shift(supplies, base, [R], -FAR, 0.0) + along(_ROOM[:-3], 0, len(grid))
    plain = np.broadcast_to(grid[R], (len(grid[R]), *near.shape[1:]))
    return grid | {R: np.sort(np.concatenate([near, plain]), axis=0)}


def _least_shift(
    supplies: Supplies, base: list[Array], moving: list[int], low: Numbers, high: Numbers
) -> Array:
    """The least amount to add to some coordinates for the stock to supply every catch."""
    shape = np.broadcast_shapes(*map(np.shape, base))
    # A pass over the years costs the same for few points as for hundreds, so few are cut finer.
    parts = int(np.clip(600 // np.prod(shape), 3, 130))
    shares = np.arange(1, parts).reshape(-1, *[1] * len(shape))
    low, width = np.broadcast_to(low, shape), high - low
    for _ in range(int(np.ceil(np.log(2e8) / np.log(parts)))):
        width = width / parts
        supplied = supplies(
            [x + (low + shares * width) if j in moving else x for j, x in enumerate(base)]
        )
        low = low + width * np.where(supplied.any(0), supplied.argmax(0), parts - 1)
    return low + width
