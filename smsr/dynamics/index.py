"""A biomass driven by known catches and seen through indices: index = q B."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import cast

import numpy as np

from smsr.dynamics.base import PopulationMean
from smsr.dynamics.index_tactics import IndexTactics, K, R
from smsr.dynamics.surplus import Surplus
from smsr.numerics.jet import V
from smsr.numerics.parameters import FAR, Limit, Quantity, positive, shifted_scale
from smsr.numerics.types import Array, Indices, Numbers


class IndexMean(PopulationMean):
    """The working values are log r, log K, [p], [log Binit] and each log q.

    `start` is Binit / K, or None to estimate Binit.
    """

    def __init__(
        self,
        surplus: Surplus,
        start: float | None,
        q_names: Sequence[str],
        catch: Array,
        first_year: int,
        places: Indices,
        groups: Indices,
        exact: Array | None = None,
    ):
        super().__init__(catch, first_year, places, groups, exact)
        self.surplus, self.start_share = surplus, start
        self._unit = float(self.driver.max())
        size = partial(positive, scale=shifted_scale(np.log(self._unit)), far=(-FAR, FAR))
        growth = positive("r", far=(-FAR, 3.0), default=(0.0, 2.0))
        self.parameters = [growth, size("K"), *surplus.shape]
        self.shape_positions = slice(2, len(self.parameters))
        self.first = K
        if start is None:
            self.first = len(self.parameters)
            self.parameters.append(size("Binit"))
        self.q_positions = range(len(self.parameters), len(self.parameters) + len(q_names))
        if exact is None:
            self.parameters += [positive(name, separable=False) for name in q_names]
        else:
            centre = shifted_scale(np.log(np.nanmax(np.abs(exact))))
            self.parameters.append(positive(q_names[0], centre, (-FAR, FAR), False))

    @cached_property
    def tactics(self) -> IndexTactics:
        return IndexTactics(self)

    def start(self, working: Sequence[V]) -> V:
        return np.exp(working[self.first] + np.log(self.start_share or 1.0))

    def constants(self, working: Sequence[V]) -> list[V]:
        return [np.exp(-working[K]), np.exp(working[R])] + list(working[self.shape_positions])

    def step(self, abundance: V, removal: V, *constants: V) -> V:
        return abundance * self.surplus.rate(abundance * constants[0], *constants[1:]) + (
            abundance - removal
        )

    def removal(self, working: Sequence[V], driver: Array) -> V:
        return driver

    def log_catchability(self, working: Sequence[V], places: Indices, groups: Indices) -> V:
        if len(self.q_positions) == 1:
            return working[self.q_positions[0]]
        return cast(
            V,
            sum(working[j] * (1.0 * (groups == group)) for group, j in enumerate(self.q_positions)),
        )

    def after_catch(self, working: Sequence[Array], abundance: Array, catch: Numbers) -> Array:
        return self.step(abundance, np.asarray(catch), *self.constants(working))

    def catches(self, working: Sequence[Array], abundance: Array) -> Array:
        return np.append(self.driver, np.nan)[: self.length]

    def limiting_models(self) -> list[Limit]:
        return [Limit(R, 0.0, np.exp(1 - FAR)), Limit(K, self._unit * np.exp(FAR - 1), np.inf)]

    def msy_point(self, working: Sequence[Array]) -> tuple[Array, Array, Array]:
        capacity, (_, r, *shape) = np.exp(working[K]), self.constants(working)
        depletion = self.surplus.best_depletion(*shape)
        best = capacity * depletion
        return capacity, best, best * self.surplus.rate(depletion, r, *shape)

    def quantities(self) -> dict[str, Quantity]:
        def final(mean: IndexMean, working: Sequence[Array], fished: bool = False) -> Array:
            found = mean.abundance(working)[
                ..., [(len(mean.driver) if fished else mean.length) - 1]
            ]
            return np.where(found > 0, found, 0 * sum(working[: self.q_positions[0]]))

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
