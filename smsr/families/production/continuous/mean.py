"""A production model in continuous time: from its parameters and data to the loops' inputs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import cast

import numpy as np
from typing_extensions import Self

from smsr.families.production.compiled_rows import Term, by_rows
from smsr.families.production.continuous import quantities
from smsr.families.production.continuous.integral import Stocks, Yearly
from smsr.families.production.continuous.points import ONLY_PLAIN, STOCHASTIC, Points
from smsr.families.production.continuous.tactics import ContinuousTactics
from smsr.families.production.continuous.timeline import BIOMASS, CATCH, FISHING, Timeline
from smsr.families.production.dynamics.conditions import Conditions
from smsr.families.production.dynamics.design import SHAPE
from smsr.families.production.dynamics.index import IndexMean
from smsr.families.production.dynamics.surplus import Surplus
from smsr.families.production.state_priors import Belief
from smsr.noise.laws import HALF_LOG_TWO_PI
from smsr.noise.structure import Noise
from smsr.noise.vanishing import sd_parameter
from smsr.numerics.jet import V, at_least, total, value_of
from smsr.numerics.parameters import Quantity, joined
from smsr.numerics.types import Array, Indices, Mask

_HELD_SD = 1e-4
"""Of the first log biomass, where ``b_init`` holds it."""


class ContinuousMean(IndexMean):
    """The working values are an `IndexMean`'s, log process_sd, log fishing_sd and the log sigmas.

    The catch is the last series of observations. The stock depends on the data, which `observing`
    attaches. It is the likeliest path, unless the working values go on with packed `Yearly` values.

    Attributes
    ----------
    effort
        By year, a factor on F: 0 where the catch is 0, and otherwise 1.
    covariates
        (columns, years).
    beliefs
        The priors on the states, which the loops take as further observations.
    planned
        By year number, catches that are to come, which count as observations too, unless NaN.
    """

    yearly_rows = tuple(quantities.YEARLY_ROWS)
    values: Array
    weights: Array
    """Both are (sets, observations), with the logs of the data and then those of the beliefs."""
    noise: Noise
    units: Sequence[float]
    """The sizes of the sigmas that stand for an sd of 1 at the mean weight."""

    def __init__(
        self,
        surplus: Surplus,
        start: float | None,
        q_names: Sequence[str],
        catch: Array,
        first_year: int,
        places: Indices,
        groups: Indices,
        timing: Array,
        conditions: Conditions | None,
        steps: int,
    ):
        """`start` is the first biomass over K, or None if it is free. `catch` may hold NaN."""
        known = np.flatnonzero(~np.isnan(catch))
        # The driver only gives a unit, and says when the catches end.
        driver = np.interp(np.arange(len(catch)), known, catch[known], right=np.nan)
        given = driver, first_year, places, groups, None, timing, conditions
        super().__init__(surplus, 1.0, q_names, *given)
        self.steps, self.effort = steps, np.where(catch == 0, 0.0, 1.0)
        self.covariates = self.in_years(np.arange(self.length))
        self.process, self.fishing = len(self.parameters), len(self.parameters) + 1
        self.parameters += [sd_parameter(x, 1.0) for x in ("process_sd", "fishing_sd")]
        self.size = len(self.parameters) + len(q_names) + 1
        self.held_start = [Belief("Binit/K", 0, np.log(start), _HELD_SD, True)] if start else []
        self.beliefs: Sequence[Belief] = ()
        self.planned: Mapping[int, float] = {}
        self.own_beliefs: Array | None = None
        """In replicates, what takes the place of each belief's centre."""
        self.hides_last_year = False
        self._moments: tuple[Array, Array] | None = None

    @cached_property
    def tactics(self) -> ContinuousTactics:
        return ContinuousTactics(self)

    def changed(self, **values: object) -> Self:
        other = copy(self)
        for name in ("tactics", "timeline"):
            vars(other).pop(name, None)
        vars(other).update(values, _moments=None)
        return other

    def take(self, rows: Indices) -> Self:
        return (
            self if self.own_beliefs is None else self.changed(own_beliefs=self.own_beliefs[rows])
        )

    def subsets(self, picks: Indices, present: Mask, last_year: int | None = None) -> Self:
        subset = super().subsets(picks, present, last_year)
        assert isinstance(subset, type(self))
        years = slice(subset.length)
        return subset.changed(effort=self.effort[years], covariates=self.covariates[:, years])

    def before_the_last_removal(self) -> Self:
        return self.changed(hides_last_year=True)

    def continued(self, effort: Array, planned: Mapping[int, float], covariates: Array) -> Self:
        """With the years after the last catch, each with its `effort` and `covariates`."""
        past = len(self.driver)
        return self.changed(
            length=past + len(effort),
            effort=np.append(self.effort[:past], effort),
            covariates=np.hstack([self.covariates[:, :past], covariates]),
            planned=planned,
        )

    # The observations

    @property
    def is_catch(self) -> Mask:
        return self.groups == len(self.q_positions)

    @property
    def _every_belief(self) -> list[Belief]:
        return [*self.beliefs, *self.held_start]

    @cached_property
    def timeline(self) -> Timeline:
        """The observations are the data, each belief, and then each planned catch."""
        # A belief about F is of the middle of its year.
        is_of_fishing = np.array(
            [quantities.path_of(x.row) == "F" for x in self._every_belief], bool
        )
        believed_years = [min(x.year, self.length - 1) for x in self._every_belief]
        times = [
            self.places + np.append(self.timing, 1.0)[self.groups],
            believed_years + 0.5 * is_of_fishing,
            np.array(list(self.planned)) + 1.0,
        ]
        kinds = [
            np.where(self.is_catch, CATCH, BIOMASS),
            np.where(is_of_fishing, FISHING, BIOMASS),
            np.full(len(self.planned), CATCH),
        ]
        return Timeline.of(
            self.steps, self.effort, np.concatenate(times), np.concatenate(kinds), len(self.places)
        )

    def observing(self, response: Array, noise: Noise) -> Self:
        sets, count = max(len(response), len(noise.weights)), len(self.places)
        values, weights = np.zeros((2, sets, count + len(self.beliefs)))
        values[:, :count], weights[:, :count] = response, noise.weights
        centres = [x.centre for x in self.beliefs]
        values[:, count:] = centres if self.own_beliefs is None else self.own_beliefs
        # A refit that ends before a belief's year does without it.
        weights[:, count:] = [x.year < self.length for x in self.beliefs]
        other = self.changed(values=values, weights=weights, noise=noise)
        other.timeline, other.conditioned = self.timeline, self._taken_up_by_the_start()
        return other

    def _taken_up_by_the_start(self) -> tuple[int, ...]:
        """The first catch and the first index, which only say where the free first states are."""
        catches, indices = np.flatnonzero(self.is_catch), np.flatnonzero(~self.is_catch)
        if any(x.row == "Binit/K" for x in self._every_belief):
            return (int(catches[0]),)
        return int(indices[self.timeline.node[indices].argmin()]), int(catches[0])

    def log_catchability(self, working: Sequence[V], places: Indices, groups: Indices) -> V:
        last_index = len(self.q_positions) - 1
        of_indices = super().log_catchability(working, places, np.minimum(groups, last_index))
        return cast(V, of_indices * (groups <= last_index))

    # The loops' inputs

    def _log_sds(self, working: Sequence[Term]) -> list[Term]:
        """process_sd, fishing_sd and the sigmas. One that has vanished stays at its least."""
        parameters = [*self.parameters[self.process :], *self.noise.parameters]
        least = [parameter.scale.working(np.zeros(1))[0] for parameter in parameters]
        return list(map(at_least, working[self.process : self.size], least))

    def _sightings(
        self, working: Sequence[Term], values: Array, weights: Array
    ) -> list[tuple[Term, Term, Mask]]:
        """For each run of observations, (rows, those): centres, log sds, and which are used."""
        own, ones = slice(len(self.places)), np.ones((len(values), 1))
        log_sigmas, is_used = self._log_sds(working)[2:], weights[:, own] > 0
        half_log_weights = np.log(np.where(is_used, weights[:, own], 1.0)) / 2
        centres = values[:, own] - self.log_catchability(working, self.places, self.groups)
        found = [(centres, self.noise.by_year(log_sigmas) - half_log_weights, is_used)]

        believed = [(values[:, [k]], weights[:, [k]]) for k in range(own.stop, values.shape[1])]
        believed += [(x.centre * ones, ones) for x in self.held_start]
        for belief, (log_ratio, weight) in zip(self._every_belief, believed, strict=True):
            centre = log_ratio + np.log(quantities.reference(self, belief.row, working))
            found.append((centre, np.log(belief.sd) * ones, weight > 0))
        for catch in self.planned.values():
            # It is as sure as the last catch that was observed.
            log_sd = log_sigmas[-1] - half_log_weights[:, -1:]
            found.append((np.log(catch) * ones, log_sd, catch * ones > 0))
        return found

    def _stocks(self, working: Sequence[Term], values: Array, weights: Array) -> Stocks:
        centres, log_sds, are_used = zip(*self._sightings(working, values, weights), strict=True)
        log_unit = value_of(centres[0])[:, ~self.is_catch].mean(-1, keepdims=True)
        first_of_each = np.cumsum([0, *(x.shape[1] for x in are_used[:-1])])
        is_weight = self.timeline.kind[first_of_each] != FISHING
        log_r, log_capacity, p = self.constants(working, self.covariates)
        every_year = np.zeros((len(values), self.length))
        parts = [
            *self._log_sds(working)[:2],
            p + 0 * log_unit,
            log_r + every_year,
            log_capacity + (every_year - log_unit),
            *(x - log_unit * has_unit for x, has_unit in zip(centres, is_weight, strict=True)),
            *log_sds,
        ]
        return Stocks(parts, np.hstack(are_used), self.timeline, log_unit)

    def on_stocks(
        self,
        function: Callable[[Stocks], Term],
        working: Sequence[Term],
        weights: Array | None = None,
    ) -> Term:
        """A function of rows of stocks, for working values of any batch shape."""
        data = self.values, self.weights if weights is None else weights
        with np.errstate(all="ignore"):
            return by_rows(
                lambda x, own: function(self._stocks(x, *own)), working[: self.size], data
            )

    def nll(self, working: Sequence[V], has_beliefs: bool = True) -> V:
        """Minus the log density of the logs of the data, and of the beliefs."""
        count, weights = len(self.places), self.weights.copy()
        weights[:, count:] *= has_beliefs
        first_log_sd = len(self._every_belief) + len(self.planned) + 1

        def with_constants(stocks: Stocks) -> Term:
            log_sds, is_used = stocks.parts[-first_log_sd], stocks.is_used
            of_data = total((log_sds + HALF_LOG_TWO_PI) * is_used[:, :count])
            log_scales = [x.log_scale for x in self._every_belief] + [0.0] * len(self.planned)
            of_beliefs = (is_used[:, count:] @ np.array(log_scales))[:, None]
            # Each of the two first states is integrated with a weight of 1.
            return stocks.laplace() + of_data + (of_beliefs - 2 * HALF_LOG_TWO_PI)

        return self.on_stocks(with_constants, working, weights)

    def one_step(self, working: Sequence[Array]) -> tuple[Array, Array]:
        """The mean and sd of the log biomass or catch at each observation, given the earlier."""
        found = self.on_stocks(Stocks.forecasts, working)[..., : len(self.places)]
        return found[..., 0, :], found[..., 1, :]

    def log_mean(self, working: Sequence[V]) -> V:
        plain = [value_of(x) for x in working]
        log_catchability = self.log_catchability(plain, self.places, self.groups)
        if not self.hides_last_year:
            return self.one_step(plain)[0] + log_catchability
        weights = self.weights.copy()
        weights[:, np.flatnonzero(self.places == self.length - 1)] = 0.0
        likeliest = self.on_stocks(Stocks.moments, plain, weights)[..., 0, :]
        return (
            Yearly.unpacked(likeliest, self.length).seen[..., : len(self.places)] + log_catchability
        )

    # The stock

    def moments(self, working: Sequence[Array]) -> Array:
        """As `Stocks.moments`. The last are kept, since several quantities ask in turn."""
        key = joined(working[: self.size])
        if self._moments is None or not np.array_equal(key, self._moments[0], True):
            self._moments = key, self.on_stocks(Stocks.moments, working)
        return self._moments[1]

    def yearly(self, working: Sequence[Term]) -> Yearly:
        plain = [value_of(x) for x in working]
        has_states = len(plain) > self.size
        packed = joined(plain[self.size :]) if has_states else self.moments(plain)[..., 0, :]
        return Yearly.unpacked(packed, self.length)

    def abundance(self, working: Sequence[V]) -> V:
        return np.exp(self.yearly(working).biomass)

    def start(self, working: Sequence[V]) -> V:
        return self.history([value_of(x) for x in working])[..., :1]

    def catches(self, working: Sequence[Array], abundance: Array) -> Array:
        """The true catches, as estimated. NaN after the last that is known."""
        return quantities.yearly_values(self, self.yearly(working))["harvest_rate"] * abundance

    def points(self, working: Sequence[Term], at: Array | None, stochastic: bool = False) -> Points:
        capacity, best, best_yield = self.msy_point(working, at)
        plain = Points(capacity, best_yield, best, best_yield / best)
        if not stochastic:
            return plain
        return plain.corrected(self.constants(working)[SHAPE], np.exp(2 * working[self.process]))

    def note_on_stochastic_points(self, working: Sequence[Array]) -> str:
        return STOCHASTIC if self.constants(working)[SHAPE].item() > 0 else ONLY_PLAIN

    def paths(
        self, working: Sequence[Array], at: Array | None = None, stochastic: bool = False
    ) -> dict[str, Array]:
        return quantities.paths(self, working, at, stochastic)

    def years_with(self, row: str) -> int:
        return len(self.driver) if quantities.path_of(row) != "biomass" else self.length

    def status_in(
        self, name: str, row: str, year: int | None = None, at: Array | None = None
    ) -> Quantity:
        return quantities.status_in(self, name, row, year, at)

    def quantities(self, at: Array | None = None, stochastic: bool = False) -> dict[str, Quantity]:
        return quantities.derived_rows(self, at, stochastic)
