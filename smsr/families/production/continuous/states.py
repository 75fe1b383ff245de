"""The biomass and fishing of each year, as the states of a model in continuous time."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from smsr.families.production.continuous.integral import Yearly
from smsr.families.production.continuous.mean import ContinuousMean
from smsr.families.production.continuous.quantities import path_of
from smsr.families.production.continuous.timeline import BIOMASS, FISHING
from smsr.numerics.parameters import Quantity, columns
from smsr.numerics.types import Array
from smsr.solve import Likelihood
from smsr.solve.states import SampledStates


class ContinuousStates(SampledStates):
    """The packed `Yearly` values."""

    def __init__(self, likelihood: Likelihood, mean: ContinuousMean):
        super().__init__(likelihood)
        self._mean = mean

    def moments(self, working: Array) -> tuple[Array, Array]:
        found = self._mean.moments(columns(working))
        return found[..., 0, :], found[..., 1, :]

    def sample(self, working: Array, rng: np.random.Generator) -> Array:
        return self._mean.on_stocks(lambda stocks: stocks.draws(rng), columns(working))

    def which(self, quantity: Quantity) -> Hashable:
        return quantity.state and (path_of(quantity.state[0]), quantity.state[1])

    def moved_with(self, drawn: Array, further: Array) -> Array:
        # The index is q B and the catch is F B, so B rises and F falls by as much as q falls.
        mean, q = self._mean, self._mean.q_positions[0]
        rise, kind = drawn[:, [q]] - further[:, [q]], mean.timeline.kind
        old = Yearly.unpacked(drawn[:, mean.size :], mean.length)
        moved = Yearly(
            biomass=old.biomass + rise,
            fishing=old.fishing - rise,
            mean_fishing=old.mean_fishing - rise,
            share=old.share - rise,
            seen=old.seen + rise * (kind == BIOMASS) - rise * (kind == FISHING),
        )
        return np.c_[further, moved.packed()]
