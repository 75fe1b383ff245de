"""The likelihood of indices and catches, as an integral over the paths of biomass and fishing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property

import numpy as np

from smsr.families.production.continuous import quantities
from smsr.families.production.continuous.mean import ContinuousMean
from smsr.families.production.continuous.search import RoughScreen, rough_peaks
from smsr.families.production.continuous.simulation import simulated_histories
from smsr.families.production.continuous.states import ContinuousStates
from smsr.families.production.likelihood import PopulationLikelihood
from smsr.noise.structure import Noise
from smsr.noise.vanishing import LEAST_SD, sd_parameter
from smsr.numerics.differences import lifted
from smsr.numerics.jet import V, total
from smsr.numerics.mean import Mean
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array, Indices, Mask
from smsr.solve.integrated import IntegratedLikelihood
from smsr.solve.likelihood import Likelihood, Peaks
from smsr.solve.objective import Objective

_ROUGH_STEPS = 4


class ContinuousLikelihood(IntegratedLikelihood, PopulationLikelihood):
    """Its errors are those of each observation's forecast from all the earlier ones."""

    mean: ContinuousMean
    has_rough_nll = True
    batch_size = 25
    batches_per_job = 1
    screen_class = RoughScreen

    def __init__(
        self, mean: Mean, noise: Noise, response: Array, prior_shifts: Array | None = None
    ):
        assert isinstance(mean, ContinuousMean)
        noise = copy(noise)
        noise.parameters = list(map(sd_parameter, noise.groups, mean.units))
        super().__init__(mean.observing(response, noise), noise, response, prior_shifts)

    @property
    def states(self) -> ContinuousStates:
        return ContinuousStates(self, self.mean)

    def on(self, mean: ContinuousMean) -> ContinuousLikelihood:
        return ContinuousLikelihood(mean, self.noise, self.response, self.prior_shifts)

    @cached_property
    def rough(self) -> ContinuousLikelihood:
        """The same model in fewer steps."""
        return self.on(self.mean.changed(steps=min(self.mean.steps, _ROUGH_STEPS)))

    def nll(self, working: Sequence[V]) -> V:
        return self.mean.nll(working, has_beliefs=False)

    def nll_with_state_priors(self, working: Sequence[V]) -> V:
        return self.mean.nll(working)

    def rough_nll(self, working: Sequence[Array]) -> Array:
        return self.rough.mean.nll(working)

    def nll_by_observation(self, working: Sequence[V]) -> V:
        """That of each error. What the whole has beyond their sum is shared equally."""

        plain = self.on(self.mean.changed(beliefs=(), own_beliefs=None))

        def of_errors(*values: Array) -> Array:
            return plain.noise.law.nll(plain.errors(values), np.log(plain.spread(values)), 1.0)

        terms = lifted(of_errors, working)
        return terms + (self.nll(working) - total(terms)) / self.response.shape[1]

    def spread(self, working: Sequence[Array]) -> Array:
        working = working[: self.mean.size]
        return np.hypot(self.mean.one_step(working)[1], self.noise.spread(working))

    def own_peaks(
        self, objective: Objective, ceiling: float, keep_poor_peaks: bool
    ) -> Peaks | None:
        return rough_peaks(objective.on(self.rough), ceiling, keep_poor_peaks)

    def is_perfect(self, working: Array, bounds: Mapping[int, tuple[float, float]]) -> Mask:
        # With process error or a changing F, a series without error still has a likelihood.
        walks = working[:, [self.mean.process, self.mean.fishing]]
        return super().is_perfect(working, bounds) & (walks < np.log(LEAST_SD)).all(-1)

    @property
    def _can_drop_by_weight(self) -> bool:
        return True

    def with_data_of(self, other: Likelihood, rows: Indices) -> Likelihood:
        return ContinuousLikelihood(self.mean, self.noise, other.response[:, rows])

    @np.errstate(all="ignore")
    def simulated(self, at: Array, rng: np.random.Generator, count: int) -> ContinuousLikelihood:
        """Replicates at some working values, with the beliefs drawn again as observations are."""
        mean, working, observed = self.mean, columns(at), len(self.mean.places)
        seen = simulated_histories(mean, working, rng, count).seen
        response = seen[:, :observed] + mean.log_catchability(working, mean.places, mean.groups)
        beliefs = np.empty((count, len(mean.beliefs)))
        for k, belief in enumerate(mean.beliefs):
            true = seen[:, [observed + k]] - np.log(quantities.reference(mean, belief.row, working))
            beliefs[:, k] = true[:, 0] + belief.sd * rng.standard_normal(count)
        response += self.noise.draw(rng, working, count)
        return ContinuousLikelihood(mean.changed(own_beliefs=beliefs), self.noise, response)
