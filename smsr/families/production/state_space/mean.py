"""A production model whose biomass is unseen, and has random errors of its own."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property, partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from smsr.families.production.compiled_rows import Term, by_rows
from smsr.families.production.dynamics.index import IndexMean
from smsr.families.production.state_priors import Belief
from smsr.families.production.state_space.integral import Chains
from smsr.families.production.state_space.observed import Observations, Schedule
from smsr.families.production.state_space.tactics import StateSpaceTactics
from smsr.families.production.timing import at_survey
from smsr.noise.laws import Law, Lognormal
from smsr.noise.structure import Noise
from smsr.noise.vanishing import LEAST_SD, sd_parameter
from smsr.numerics.jet import V, linear_map, total, value_of, where
from smsr.numerics.mean import Mean
from smsr.numerics.parameters import Limit, Parameter, joined
from smsr.numerics.types import Array, Indices, Mask, Numbers

_NORMAL = Lognormal()


class _Sighting(NamedTuple):
    """Some observations, as what they say of the log biomass: each term is (rows, those)."""

    place: slice
    centre: Term
    log_error: Term
    law: Law


class StateSpaceMean(IndexMean):
    """The working values are those of an `IndexMean`, log process_sd, and the errors' log sigmas.

    The biomass depends on the data, which `observing` attaches. It is the smoothed median, unless
    the working values go on with the log biomass of each year, as `with_states` gives them.
    """

    data: Observations
    schedule: Schedule
    noise: Noise

    def __init__(self, plain: IndexMean, ratio: float | None, units: Sequence[float]):
        """`units` are the sizes of the sigmas that stand for an sd of 1 at the mean weight."""
        vars(self).update({name: x for name, x in vars(plain).items() if name != "tactics"})
        self.ratio, self.units, self.process = ratio, units, len(plain.parameters)
        self._free_sd = sd_parameter("process_sd", 1.0)
        tied = self._free_sd._replace(default=(1.0, 1.0))
        self.parameters = [*plain.parameters, self._free_sd if ratio is None else tied]
        self.size = len(self.parameters) + len(units)
        self.beliefs: Sequence[Belief] = ()
        self.own_catch: Array | None = None
        self.own_beliefs: Array | None = None
        self._smoothed: tuple[Array, Array] | None = None

    @cached_property
    def tactics(self) -> StateSpaceTactics:
        return StateSpaceTactics(self)

    def changed(self, **values: object) -> StateSpaceMean:
        other = copy(self)
        vars(other).pop("tactics", None)
        vars(other).update(values, _smoothed=None)
        return other

    def reported(self, position: int) -> Parameter:
        return self._free_sd if position == self.process else super().reported(position)

    def limit(self, position: int, lower: Numbers, upper: Numbers) -> Limit:
        if position != self.process or self.ratio is None:
            return Limit(position, lower, upper)
        factor = self.units[0] / self.ratio
        return Limit(position + 1, lower * factor, upper * factor)

    def without_process_error(self) -> IndexMean:
        """The observation-error model, with the same working values."""
        plain = object.__new__(IndexMean)
        vars(plain).update({name: x for name, x in vars(self).items() if name != "tactics"})
        plain.parameters = [*self.parameters[:-1], self._free_sd._replace(default=(1e-16, 1e-16))]
        return plain

    def take(self, rows: Indices) -> Mean:
        own = {name: getattr(self, name) for name in ("own_catch", "own_beliefs")}
        return self.changed(**{name: x[rows] for name, x in own.items() if x is not None})

    def subsets(self, picks: Indices, present: Mask, last_year: int | None = None) -> Mean:
        return StateSpaceMean.changed(super().subsets(picks, present, last_year))  # type: ignore[arg-type]

    # The data

    def observing(self, response: Array, noise: Noise) -> StateSpaceMean:
        sets, count, beliefs = (
            max(len(response), len(noise.weights)),
            len(self.places),
            self.beliefs,
        )
        values, weights = np.zeros((2, sets, count + len(beliefs)))
        values[:, :count], weights[:, :count] = response, noise.weights
        values[:, count:] = (
            [x.centre for x in beliefs] if self.own_beliefs is None else self.own_beliefs
        )
        weights[:, count:] = [x.sd**-2 * (x.year < self.length) for x in beliefs]

        year = np.array([*self.places, *(min(x.year, self.length - 1) for x in beliefs)], np.int64)
        timing = np.append(self.timing[self.groups], np.zeros(len(beliefs)))
        df = np.append(
            np.full(count, getattr(noise.law, "df", np.inf)), np.full(len(beliefs), np.inf)
        )
        schedule = Schedule(year, timing, df, np.argsort(year, kind="stable"))

        # A survey late in the last year sees a share of the biomass of the year after.
        taken = self.driver[None] if self.own_catch is None else self.own_catch
        catch = np.c_[taken, np.full(len(taken), np.nan)][:, : self.length + self.sees_last_catch]
        return self.changed(
            data=Observations(values, weights, catch), schedule=schedule, noise=noise
        )

    def _sightings(self, working: Sequence[Term], data: Observations) -> list[_Sighting]:
        """The indices, and then each belief."""
        log_sigmas = []
        for log_sigma, unit in zip(working[self.process + 1 :], self.units, strict=True):
            vanished = value_of(log_sigma) < np.log(LEAST_SD * unit)
            log_sigmas.append(
                where(vanished, np.log(LEAST_SD * unit / 4), log_sigma)
                if vanished.any()
                else log_sigma
            )
        own, log_weights = (
            slice(len(self.places)),
            np.log(np.where(data.weights > 0, data.weights, 1.0)),
        )
        centre = data.values[:, own] - self.log_catchability(working, self.places, self.groups)
        log_error = self.noise.by_year(log_sigmas) - log_weights[:, own] / 2
        found = [_Sighting(own, centre, log_error, self.noise.law)]

        for k, belief in enumerate(self.beliefs, len(self.places)):
            own = slice(k, k + 1)
            taken = np.nan_to_num(data.catch[:, [self.schedule.year[k]]], nan=1.0)
            at_a_biomass_of_one = np.log(self.status(belief.row, working, 1.0 + 0 * taken, taken))
            power = -1.0 if belief.row == "U/Umsy" else 1.0
            centre = (data.values[:, own] - at_a_biomass_of_one) * power
            found.append(_Sighting(own, centre, log_weights[:, own] / -2, _NORMAL))
        return found

    def _log_scales(self, indices: _Sighting, data: Observations, law: Law) -> Term:
        """Minus the log density that the observations would have if each were exactly right."""
        are_used = data.weights > 0
        # Under either law, that is the log of the error's scale, and a constant.
        constant = law.nll(np.zeros(1), np.zeros(1), 1.0)
        of_indices = total((indices.log_error + constant) * are_used[:, indices.place])
        of_beliefs = are_used[:, len(self.places) :] @ np.array([x.log_scale for x in self.beliefs])
        return of_indices + of_beliefs[:, None]

    def _chains(
        self, working: Sequence[Term], data: Observations, seen: Sequence[_Sighting]
    ) -> Chains:
        years, start = np.arange(data.catch.shape[-1]), self.log_start(working)
        log_r, log_capacity, p = self.constants(working, self.in_years(years))
        log_unit, every_year = value_of(start), np.zeros(data.catch.shape)
        parts = [start - log_unit, working[self.process], p + 0 * log_unit]
        parts += [log_r + every_year, log_capacity + (every_year - log_unit)]
        parts += [x.centre - log_unit for x in seen] + [x.log_error for x in seen]
        return Chains(
            parts, data.catch * np.exp(-log_unit), data.weights > 0, self.schedule, log_unit
        )

    # What is worked out for rows of working values, each with its own row of data

    def _by_rows(
        self, function: Callable[..., Term], working: Sequence[Term], data: Observations | None
    ) -> Term:
        """A function of flat rows, for working values and data of any batch shape."""
        return by_rows(
            lambda rows, parts: function(rows, Observations(*parts)),
            working[: self.size],
            data or self.data,
        )

    def _with_and_without_process_error(self, working: Sequence[Term]) -> tuple[Indices, Indices]:
        """The rows of each kind. One with an impossible parameter is of neither."""
        is_sound = ~np.isnan(sum(map(value_of, working)))[:, 0]
        is_exact = value_of(working[self.process])[:, 0] < np.log(LEAST_SD)
        return np.flatnonzero(is_sound & ~is_exact), np.flatnonzero(is_sound & is_exact)

    def _exact_path(self, working: Sequence[Term], catch: Array, rows: Indices) -> Term:
        """The log biomass of some rows with no process error: NaN if a catch is not supplied."""
        own, catch = [linear_map(itemgetter(rows), x) for x in working], catch[rows]
        biomass: Term = self.path(own, np.nan_to_num(catch))
        is_alive = value_of(biomass) > 0
        is_possible = (is_alive[:, 1:] | np.isnan(catch)).all(-1, keepdims=True)
        x = np.log(linear_map(lambda each: each[:, :-1], where(is_alive, biomass, 1.0)))
        return x + np.where(is_possible, 0.0, np.nan)

    def _surprise_of_path(
        self, x: Term, seen: Sequence[_Sighting], are_used: Mask, rows: Indices
    ) -> Term:
        found: Term = 0.0
        for place, centre, log_error, law in seen:
            year, timing = self.schedule.year[place], self.schedule.timing[place]
            later = np.minimum(year + (timing > 0), value_of(x).shape[-1] - 1)
            ends = [linear_map(itemgetter((..., t)), x) for t in (year, later)]
            centre, log_error = (linear_map(itemgetter(rows), each) for each in (centre, log_error))
            u = (centre - at_survey(ends[0], ends[1], timing)) * np.exp(-log_error)
            surprise = law.nll(u, np.zeros(1), 1.0) - law.nll(np.zeros(1), np.zeros(1), 1.0)
            found = total(surprise * are_used[rows, place]) + found
        return found

    def _nll(self, working: Sequence[Term], data: Observations) -> Term:
        seen, count = self._sightings(working, data), len(data.catch)
        random, exact = self._with_and_without_process_error(working)
        found: Term = np.full((count, 1), np.nan)
        found[random] = found[exact] = 0.0
        if len(random):
            integral = self._chains(working, data, seen).take(random).log_integral()
            found = found - linear_map(partial(_placed, random, count), integral)
        if len(exact):
            x = self._exact_path(working, data.catch, exact)
            surprise = self._surprise_of_path(x, seen, data.weights > 0, exact)
            found = found + linear_map(partial(_placed, exact, count), surprise)
        return found + self._log_scales(seen[0], data, self.noise.law)

    def _given_data(
        self, rng: np.random.Generator | None, working: Sequence[Array], data: Observations
    ) -> Array:
        """As `Chains.given_data`."""
        random, exact = self._with_and_without_process_error(working)
        found = np.full((len(data.catch), 4, data.catch.shape[1]), np.nan)
        uniforms = None if rng is None else rng.random(found[:, :2].shape)[random]
        if len(random):
            chains = self._chains(working, data, self._sightings(working, data))
            found[random] = chains.take(random).given_data(uniforms)
        if len(exact):
            found[exact] = self._exact_path(working, data.catch, exact)[:, None] * [
                [1],
                [0],
                [0],
                [1],
            ]
        return found

    def _filtered(self, working: Sequence[Array], data: Observations) -> Array:
        seen = self._sightings(working, data)
        found = self._chains(working, data, seen).filtered()
        found[:, 1:] += self._log_scales(seen[0], data, _NORMAL)
        return found

    # The same, for any batch

    def nll(self, working: Sequence[V], data: Observations | None = None) -> V:
        """Minus the log density of the log indices and the beliefs."""
        return self._by_rows(self._nll, working, data)

    def filtered(self, working: Sequence[Array]) -> Array:
        """Roughly `nll`, as (..., 2): a sum of squares, which is to be halved, and the rest."""
        return self._by_rows(self._filtered, working, None)

    def moments(self, working: Sequence[Array], data: Observations | None = None) -> Array:
        """Of the log biomass, as (..., 3, years): mean, variance, and covariance with the next."""
        return self._by_rows(partial(self._given_data, None), working, data)[..., :3, :]

    def smoothed(self, working: Sequence[Array]) -> Array:
        """`moments`, of which the last are kept, since several quantities ask in turn."""
        key = joined(working[: self.size])
        if self._smoothed is None or not np.array_equal(key, self._smoothed[0], True):
            self._smoothed = key, self.moments(working)
        return self._smoothed[1]

    def abundance(self, working: Sequence[V]) -> V:
        plain = [value_of(x) for x in working]
        if len(plain) > self.size:
            return np.exp(joined(plain[self.size :]))
        return self.continued(plain, self.smoothed(plain)[..., 0, :], 0.0)

    def continued(self, working: Sequence[Array], states: Array, shock: Numbers) -> Array:
        """The biomass, with that of the year after the last catch if the states stop short."""
        biomass, last = np.exp(states), np.array([len(self.driver) - 1])
        if states.shape[-1] > len(self.driver):
            return biomass
        following = self.after_catch(
            working, biomass[..., -1:], self.driver[-1], self.in_years(last)
        )
        return np.concatenate([biomass, following * np.exp(shock)], -1)

    def drawn_states(self, working: Sequence[Array], rng: np.random.Generator) -> Array:
        """The log of a draw of `abundance`, given the data."""
        states = self._by_rows(partial(self._given_data, rng), working, None)[..., 3, :]
        shock = np.exp(working[self.process]) * rng.standard_normal(states[..., :1].shape)
        return np.log(self.continued(working, states, shock))

    def one_step(self, working: Sequence[Array]) -> tuple[Array, Array]:
        """The mean and sd of the log biomass at each observation, given the earlier years."""
        years, number = np.unique(self.places, return_inverse=True)
        timing, (values, weights, catch) = self.timing[self.groups], self.data
        first_unknown_catch = years + np.isin(years, self.places[timing > 0])
        by_year = (-1, *[1] * np.ndim(working[0]))
        is_earlier = self.schedule.year < years.reshape(by_year)
        is_known = np.arange(catch.shape[-1]) < first_unknown_catch.reshape(by_year)
        found = self.moments(
            working, Observations(values, weights * is_earlier, np.where(is_known, catch, np.nan))
        )

        at_start, at_end = (
            np.moveaxis(found[number, ..., t], (0, -1), (-1, 0))
            for t in (self.places, self.places + (timing > 0))
        )
        (mean, variance, covariance), (later_mean, later_variance, _) = at_start, at_end
        variance = (1 - timing) ** 2 * variance + timing**2 * later_variance
        variance += 2 * timing * (1 - timing) * covariance
        return at_survey(mean, later_mean, timing), np.sqrt(variance)

    def log_mean(self, working: Sequence[V]) -> V:
        plain = [value_of(x) for x in working]
        return self.one_step(plain)[0] + self.log_catchability(plain, self.places, self.groups)


def _placed(rows: Indices, count: int, values: Array) -> Array:
    """Values for some rows, among zeros for the others."""
    found = np.zeros((count, 1))
    found[rows] = values
    return found
