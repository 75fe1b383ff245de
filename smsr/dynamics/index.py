"""A biomass driven by known catches and seen through indices: index = q B."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import partial

import numpy as np

from smsr.dynamics.base import PopulationMean
from smsr.dynamics.index_grid import SHAPE_NODES, K, R, lattice, observation_grid
from smsr.dynamics.surplus import Surplus
from smsr.numerics.jet import Array, Value, linear_map, value_of
from smsr.numerics.parameters import FAR, Limit, Quantity, positive, shifted_scale

_PROCESS_SIZES = np.append(np.linspace(0, 6, 13), [9, FAR])
_PROCESS_LEVELS = np.append(np.linspace(-1.5, 2, 12), [4, FAR])
_LAST_FISH = 1e-8


class IndexMean(PopulationMean):
    """The working values are log r, log K, [p], [log Binit] and each log q.

    `start` is Binit / K, or None to estimate Binit. The search moves the index at the first
    biomass in place of q.
    """

    def __init__(
        self,
        surplus: Surplus,
        start: float | None,
        q_names: Sequence[str],
        catch: Array,
        first_year: int,
        places: Array,
        groups: Array,
        exact: Array | None = None,
    ):
        super().__init__(catch, first_year, places, groups, exact)
        self.surplus, self._start = surplus, start
        self._unit = float(self.driver.max())
        size = partial(positive, scale=shifted_scale(np.log(self._unit)), far=(-FAR, FAR))
        self.parameters = [
            positive("r", far=(-FAR, 3.0), default=(0.0, 2.0)),
            size("K"),
            *surplus.shape,
        ]
        self._shape = slice(2, len(self.parameters))
        self._first = K
        if start is None:
            self._first = len(self.parameters)
            self.parameters.append(size("Binit"))
        self._q = range(len(self.parameters), len(self.parameters) + len(q_names))
        if exact is None:
            self.levels = tuple(self._q)
            self.parameters += [positive(name, separable=False) for name in q_names]
        else:
            centre = shifted_scale(np.log(np.nanmax(np.abs(exact))))
            self.parameters.append(positive(q_names[0], centre, (-FAR, FAR), False))
        self.rugged = bool(surplus.shape) or start is None

    def working(self, coordinates: Sequence[Value], direct: Collection[int]) -> list[Value]:
        values = [p.scale.working(u) for p, u in zip(self.parameters, coordinates, strict=False)]
        for j in self._q:
            values[j] = coordinates[j] if j in direct else values[j] - values[self._first]
        return values

    def coordinates(self, working: Sequence[Array], direct: Collection[int]) -> list[Array]:
        return [
            x if j in direct else p.scale.coordinate(x + working[self._first] * (j in self._q))
            for j, (p, x) in enumerate(zip(self.parameters, working, strict=False))
        ]

    def start(self, working: Sequence[Value]) -> Value:
        return np.exp(working[self._first] + np.log(self._start or 1.0))

    def constants(self, working: Sequence[Value]) -> list[Value]:
        return [np.exp(-working[K]), np.exp(working[R]), *working[self._shape]]

    def step(self, abundance: Value, removal: Value, *constants: Value) -> Value:
        return abundance * self.surplus.rate(abundance * constants[0], *constants[1:]) + (
            abundance - removal
        )

    def removal(self, working: Sequence[Value], driver: Array) -> Value:
        return driver

    def log_catchability(self, working: Sequence[Value], places: Array, groups: Array) -> Value:
        if len(self._q) == 1:
            return working[self._q[0]]
        return sum(working[j] * (1.0 * (groups == group)) for group, j in enumerate(self._q))

    def after_catch(self, working: Sequence[Array], abundance: Array, catch: Array) -> Array:
        return self.step(abundance, catch, *self.constants(working))

    def catches(self, working: Sequence[Array], abundance: Array) -> Array:
        return np.append(self.driver, np.nan)[: self.length]

    def grid(
        self, lower: Array, upper: Array, skip: Collection[int], direct: Collection[int]
    ) -> dict[int, Array]:
        shapes = dict.fromkeys(range(self._shape.start, self._shape.stop), SHAPE_NODES)
        if self.exact is not None:
            return lattice(
                shapes | {K: _PROCESS_SIZES, self._q[0]: _PROCESS_LEVELS}, lower, upper, skip
            )

        def supplies(coordinates: Sequence[Array]) -> Array:
            return self.abundance(self.working(coordinates, direct))[..., -1:] > 0

        return observation_grid(supplies, self._first, shapes, lower, upper, skip)

    def nested(self) -> list[dict[int, float]]:
        return [{2: 0.0}, {2: 1.0}] if self.surplus.shape else []

    def rival_limits(self) -> list[Limit]:
        return [Limit(R, 0.0, np.exp(1 - FAR)), Limit(K, self._unit * np.exp(FAR - 1), np.inf)]

    def tied_starts(self) -> Sequence[Quantity]:
        return [_START_SHARE] if self._start is None else []

    def pivot_order(self) -> Sequence[int]:
        return (K, R)

    def ridges(self) -> list[tuple[Quantity, float, int]]:
        if self.exact is not None:
            return []
        pivots = [K, self._first, R] if self._start is None else [K, R]
        return [
            (_FINAL_SHARE if j == self._first != K else _LOWEST_SHARE, _LAST_FISH, j)
            for j in pivots
        ]

    def msy_point(self, working: Sequence[Array]) -> tuple[Array, Array, Array]:
        capacity, (_, r, *shape) = np.exp(working[K]), self.constants(working)
        depletion = self.surplus.best_depletion(*shape)
        return (
            capacity,
            capacity * depletion,
            capacity * depletion * self.surplus.rate(depletion, r, *shape),
        )

    def quantities(self) -> dict[str, Quantity]:
        def final(mean: IndexMean, working: Sequence[Array], fished: bool = False) -> Array:
            found = mean.abundance(working)[
                ..., [(len(mean.driver) if fished else mean.length) - 1]
            ]
            return np.where(found > 0, found, 0 * sum(working[: self._q[0]]))

        def best(part: int) -> Quantity:
            name = ("K", "Bmsy", "MSY")[part]
            return Quantity(name, lambda mean, w: mean.msy_point(w)[part], typical=self._unit)

        capacity, biomass, yield_ = map(best, range(3))

        def best_rate(mean: IndexMean, working: Sequence[Array]) -> Array:
            return yield_.function(mean, working) / biomass.function(mean, working)

        rows = [
            capacity,
            yield_,
            biomass,
            Quantity("Umsy", best_rate, typical=0.2),
            Quantity("Bfinal", final, typical=self._unit),
            Quantity("depletion", lambda m, w: final(m, w) / capacity.function(m, w)),
            Quantity("B/Bmsy", lambda m, w: final(m, w) / biomass.function(m, w)),
            Quantity("U/Umsy", lambda m, w: m.driver[-1] / final(m, w, True) / best_rate(m, w)),
        ]
        return {row.name: row for row in rows}


def _share_of_start(mean: IndexMean, working: Sequence[Value], lowest: bool) -> Value:
    """The lowest or last biomass over the first: negative once the stock has run out."""
    abundance = mean.abundance(working)
    later = value_of(abundance)[..., 1:]
    gone = ~(later > 0)
    usual = later.argmin(-1) if lowest else later.shape[-1] - 1
    year = 1 + np.where(gone.any(-1), gone.argmax(-1), usual)[..., None]
    return linear_map(lambda x: np.take_along_axis(x, year, -1), abundance) / mean.start(working)


_LOWEST_SHARE = Quantity(
    "lowest", partial(_share_of_start, lowest=True), -np.inf, typical=1e-3, exact=True
)
_FINAL_SHARE = Quantity(
    "last", partial(_share_of_start, lowest=False), -np.inf, typical=1e-3, exact=True
)
_START_SHARE = Quantity("Binit/K", lambda mean, w: mean.start(w) * np.exp(-w[K]), exact=True)
