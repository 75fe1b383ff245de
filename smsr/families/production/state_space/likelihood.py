"""A likelihood that is an integral over an unseen biomass."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy

import numpy as np

from smsr.families.production.dynamics.simulation import Biomass
from smsr.families.production.likelihood import PopulationLikelihood
from smsr.families.production.state_space.mean import StateSpaceMean
from smsr.families.production.state_space.observed import Observations
from smsr.families.production.state_space.screen import KalmanScreen
from smsr.families.production.state_space.states import BiomassStates
from smsr.noise.structure import Noise
from smsr.noise.vanishing import LEAST_SD, sd_parameter
from smsr.numerics.jet import V, linear_map, value_of
from smsr.numerics.mean import Mean
from smsr.numerics.parameters import Limit, columns
from smsr.numerics.stepping import Record, run_years
from smsr.numerics.types import Array, Indices, Mask
from smsr.solve import Prior
from smsr.solve.integrated import IntegratedLikelihood
from smsr.solve.likelihood import Likelihood, Peaks
from smsr.solve.objective import Objective

_SLIGHT_SD, _NO_CHANCE = 0.002, 1e-9
"""A prior that gives so little process error so little chance rules out the fit without any."""


class StateSpaceLikelihood(IntegratedLikelihood, PopulationLikelihood):
    """Its errors are those of predictions one year ahead."""

    mean: StateSpaceMean
    has_rough_nll = True
    batch_size = 25
    batches_per_job = 1
    screen_class = KalmanScreen

    def __init__(
        self, mean: Mean, noise: Noise, response: Array, prior_shifts: Array | None = None
    ):
        assert isinstance(mean, StateSpaceMean)
        noise = copy(noise)
        noise.parameters = list(map(sd_parameter, noise.groups, mean.units))
        super().__init__(mean.observing(response, noise), noise, response, prior_shifts)

    @property
    def states(self) -> BiomassStates:
        return BiomassStates(self, self.mean)

    def own_peaks(
        self, objective: Objective, ceiling: float, keep_poor_peaks: bool
    ) -> Peaks | None:
        return None

    def own_starts(
        self,
        objective: Objective,
        limits: Sequence[Limit],
        priors: Sequence[Prior],
        best_of: Callable[[Likelihood, Sequence[Limit], Sequence[Prior]], Array],
    ) -> list[Array]:
        """The observation-error fit, whose ridges only its own search follows, and one near it."""
        process = self.mean.process
        if self.rows > 1 or process not in objective.free:
            return []
        on_process = (x.density.distribution for x in priors if x.target == process)
        if any(prior.cdf(_SLIGHT_SD) < _NO_CHANCE for prior in on_process):
            return []
        best = best_of(
            self.without_process_error(),
            [x for x in limits if x.target != process],
            [x for x in priors if x.target != process],
        )
        with_a_little = best.copy()
        with_a_little[:, process] = best[:, -1] - 2 - np.log(self.mean.units[-1])
        return [best, with_a_little]

    def rough_nll(self, working: Sequence[Array]) -> Array:
        squares, rest = columns(self.mean.filtered(working))
        return squares / 2 + rest

    def ties(self) -> list[Array]:
        """With ``noise_ratio``, process_sd is that multiple of the first index's sd."""
        mean = self.mean
        if mean.ratio is None:
            return []
        factors = np.zeros(len(self.parameters))
        factors[mean.process : mean.process + 2] = 1.0, -mean.ratio / mean.units[0]
        return [factors]

    def without_process_error(self) -> Likelihood:
        """The observation-error model, with the same working values."""
        return PopulationLikelihood(
            self.mean.without_process_error(), self.noise.plain(), self.response, self.prior_shifts
        )

    def _without_beliefs(self) -> Observations:
        weights = self.mean.data.weights.copy()
        weights[:, len(self.mean.places) :] = 0.0
        return self.mean.data._replace(weights=weights)

    def nll(self, working: Sequence[V]) -> V:
        return self.mean.nll(working, self._without_beliefs() if self.mean.beliefs else None)

    def nll_with_state_priors(self, working: Sequence[V]) -> V:
        return self.mean.nll(working)

    def nll_by_observation(self, working: Sequence[V]) -> V:
        """The likelihood of the data up to each observation, less that up to the one before."""
        mean, (values, weights, catch) = self.mean, self._without_beliefs()
        order = np.lexsort((mean.groups, mean.places))
        rank = np.append(np.argsort(order), np.full(len(mean.beliefs), len(order)))
        count = np.arange(len(order)).reshape(-1, *[1] * np.ndim(value_of(working[0])))
        # Each answers for the catches up to the next one, and a late survey for its own year's.
        years, is_late = mean.places[order], mean.timing[mean.groups[order]] > 0
        first_unknown = np.maximum.accumulate(
            np.maximum(np.append(years[1:], np.inf), years + is_late)
        )
        known = np.arange(catch.shape[-1]) < first_unknown[count]
        data = Observations(values, weights * (rank <= count), np.where(known, catch, np.nan))

        def gains(x: Array) -> Array:
            return np.moveaxis(np.diff(x[..., 0], axis=0, prepend=0.0), 0, -1)[
                ..., np.argsort(order)
            ]

        return linear_map(gains, mean.nll(working, data))

    def spread(self, working: Sequence[Array]) -> Array:
        working = working[: self.mean.size]
        return np.hypot(self.mean.one_step(working)[1], self.noise.spread(working))

    def is_perfect(self, working: Array, bounds: Mapping[int, tuple[float, float]]) -> Mask:
        # With process error, an index without error still has a likelihood.
        has_no_process_error = working[:, self.mean.process] < np.log(LEAST_SD)
        return super().is_perfect(working, bounds) & has_no_process_error

    def with_data_of(self, other: Likelihood, rows: Indices) -> Likelihood:
        mean = self.mean.changed(own_catch=getattr(other.mean, "own_catch", None))
        return StateSpaceLikelihood(mean, self.noise, other.response[:, rows])

    @np.errstate(all="ignore")
    def simulated(self, at: Array, rng: np.random.Generator, count: int) -> StateSpaceLikelihood:
        """Replicates at some working values, each with its own history and its own catches.

        A replicate takes the same share of each year's stock as the real catch took of the real
        one. Under the real catches many would collapse, and the survivors would mislead.
        """
        mean, working = self.mean, columns(at)
        taken, years = mean.data.catch[:1, : mean.length], np.arange(mean.length)
        share = taken / mean.after_catch(working, mean.history(working), 0.0, mean.in_years(years))
        sd = np.exp(working[mean.process])
        shocks = np.exp(sd * rng.standard_normal((count, mean.length + mean.sees_last_catch)))
        shocks = np.c_[shocks, np.ones(count)]

        def unfished(year: int, biomass: Array) -> Array:
            # A stock so far above K that it would crash is held at a remnant.
            grown = mean.after_catch(working, biomass, 0.0, mean.in_years(years[[year]]))
            return np.maximum(grown, 1e-3 * biomass)

        def take(year: int, biomass: Array) -> Array:
            return unfished(year, biomass) * share[:, [year]]

        def then(year: int, record: Record) -> Array:
            return (unfished(year, record["biomass"]) - record["catch"]) * shocks[:, [year + 1]]

        stock = Biomass(mean, working, mean.start(working) * shocks[:, :1], take, then)
        history = run_years(stock.step, range(mean.length))
        biomass, catch = history["biomass"], history["catch"]
        response = mean.log_seen(np.c_[biomass, stock.biomass]) + self.noise.draw(
            rng, working, count
        )
        response += mean.log_catchability(working, mean.places, mean.groups)
        beliefs = np.empty((count, len(mean.beliefs)))
        for k, (row, year, _, own_sd, _) in enumerate(mean.beliefs):
            true = mean.status(row, working, biomass[:, [year]], catch[:, [year]])
            beliefs[:, k] = np.log(true[:, 0]) + own_sd * rng.standard_normal(count)
        return StateSpaceLikelihood(
            mean.changed(own_catch=catch, own_beliefs=beliefs), self.noise, response
        )
