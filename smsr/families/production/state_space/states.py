"""The biomass of each year, as the states of a production model with both errors."""

from __future__ import annotations

import numpy as np

from smsr.families.production.state_space.mean import StateSpaceMean
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array
from smsr.solve import Likelihood
from smsr.solve.states import SampledStates

_YEARS_AT_ONCE = 1_000_000


class BiomassStates(SampledStates):
    """The log biomass at the start of each year, up to the year after the last catch."""

    def __init__(self, likelihood: Likelihood, mean: StateSpaceMean):
        super().__init__(likelihood)
        self._mean = mean

    def moments(self, working: Array) -> tuple[Array, Array]:
        smoothed = self._mean.smoothed(columns(working))
        return smoothed[..., 0, :], np.sqrt(smoothed[..., 1, :])

    def shifted(self, working: Array, sds: float) -> Array:
        # The year after the last catch has no data, and follows from the year before.
        parameters = self.parameters_of(working)
        mean, sd = self.moments(parameters)
        biomass = self._mean.continued(columns(parameters), mean + sds * sd, 0.0)
        return np.concatenate([parameters, np.log(biomass)], -1)

    def sample(self, working: Array, rng: np.random.Generator) -> Array:
        # Each draw needs a grid for every year, so very many are made in parts.
        parts = np.array_split(working, 1 + len(working) * self._mean.length // _YEARS_AT_ONCE)
        return np.concatenate([self._mean.drawn_states(columns(part), rng) for part in parts])

    def draw_for_refits(
        self, refits: Array, best: Array, level_is_free: bool, rng: np.random.Generator
    ) -> Array:
        # A replicate's own sds may be zero, and could then not follow the real indices at all.
        sds, widened = list(self.likelihood.tactics.vanishing), refits.copy()
        widened[:, sds] = np.maximum(refits[:, sds], best[:, sds])
        return np.c_[refits, self.draw(widened, rng)[:, refits.shape[1] :]]

    def moved_with(self, drawn: Array, further: Array) -> Array:
        # The index is q B, so the biomass rises by as much as q falls.
        q, size = self._mean.q_positions[0], further.shape[1]
        return np.c_[further, drawn[:, size:] + (drawn[:, [q]] - further[:, [q]])]
