"""An error law, a correlation and weights, joined into a likelihood."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from operator import itemgetter
from typing import cast

import numpy as np

from smsr.noise.ar1 import AR1, gaps_between, marginal_sd, shifted
from smsr.noise.laws import Law, gaussian_nll
from smsr.noise.vanishing import sd_parameter
from smsr.numerics.jet import V, Value, linear_map, picked, sum_of_squares, total, value_of
from smsr.numerics.parameters import Parameter, Scale, positive
from smsr.numerics.types import Array, Indices, Mask, Numbers

_RHO = Parameter("rho", Scale(np.tanh, np.arctanh), False, (-1.0, 1.0), (-1.0, 1.0), (-9.0, 9.0))
RUN = 12_000
"""Observations whose working arrays still fit in the processor's cache."""
_WHOLE = {"sigma": slice(None)}


class Noise:
    """The random part of a model. Its working values are [rho,] log sigma [, log sigma ...].

    `weights` and `gaps` have shape (sets, years); a zero weight marks padding. `groups` maps the
    name of each sigma to its run of observations. `step` is the years in one step of the gaps.
    `known_sd` (1, years) is an error that each observation is known to have, besides sigma's.
    """

    is_correlated = False
    is_lasting = False
    """Whether a part of each error stays for ever, as a step of a random walk does."""

    def __init__(
        self,
        law: Law,
        weights: Array,
        gaps: Array | None = None,
        groups: dict[str, slice] | None = None,
        step: int = 1,
        known_sd: Array | None = None,
    ):
        self.known_sd = known_sd
        self.law, self.weights, self.gaps, self.step = law, weights, gaps, step
        self.groups = groups or _WHOLE
        self.slices = list(self.groups.values())
        self.present = weights > 0
        self.weighted = bool((weights != 1).any())
        self.ar = None if gaps is None else AR1(gaps, self.present)
        self.parameters = [positive(x) for x in self.groups]
        if known_sd is not None:
            self.parameters = [sd_parameter(x, 1.0) for x in self.groups]
        if self.ar is not None:
            self.is_correlated = True
            unsigned = self.ar.is_unsigned
            least = np.where(unsigned, 0.0, -1.0)
            rho = _RHO._replace(default=(least, 1.0)) if unsigned.any() else _RHO
            self.parameters.insert(0, rho)
        self.counts = [self.present[:, part].sum(-1, keepdims=True) for part in self.slices]
        self._safe_weights = np.where(self.present, weights, 1.0) if self.weighted else 1.0
        self._half_log_weights: Array = np.zeros((1, 1))
        if self.weighted:
            self._half_log_weights = 0.5 * np.log(self._safe_weights).sum(-1, keepdims=True)

    def take(self, rows: Indices) -> Noise:
        """The noise of some data sets of the batch."""
        if len(self.weights) == 1:
            return self
        gaps = None if self.gaps is None else self.gaps[rows]
        return Noise(self.law, self.weights[rows], gaps, self.groups, self.step, self.known_sd)

    def plain(self, weights: Array | None = None) -> Noise:
        """These errors with nothing that a subclass adds, and perhaps with other weights."""
        weights = self.weights if weights is None else weights
        return Noise(self.law, weights, self.gaps, self.groups, self.step, self.known_sd)

    def subsets(self, years: Indices, chosen: Indices, present: Mask) -> Noise:
        """The noise of batches of chosen observations (sets, years), padded where not `present`."""
        gaps = None if self.ar is None else gaps_between(years[chosen], self.step)
        groups = None
        if len(self.slices) > 1:
            groups = {
                name: slice(*np.searchsorted(chosen[0], [part.start, part.stop]))
                for name, part in self.groups.items()
            }
            if gaps is not None:
                gaps[:, [part.start for part in groups.values() if part.start < part.stop]] = 0
        known_sd = None if self.known_sd is None else self.known_sd[0][chosen]
        return Noise(self.law, self.weights[0][chosen] * present, gaps, groups, self.step, known_sd)

    @property
    def scaled_groups(self) -> dict[str, slice]:
        """The sigmas that scale their whole errors, and so run to 0 only in a perfect fit."""
        return self.groups

    def check_fixed(self, fixed: Mapping[str, float]) -> None:
        """Refuse fixed values that leave no error at all."""

    def links_years_as(self, other: Noise, rows: Indices) -> bool:
        """Whether another's correlation is of the same kind, and between the same observations.

        `rows` gives the place in `other` of each observation here.
        """
        if self.ar is None or other.ar is None:
            return False
        linked = np.flatnonzero(self.ar.gaps[0])
        has_same_gaps = np.array_equal(self.ar.gaps[0], other.ar.gaps[0, rows])
        return has_same_gaps and bool((rows[linked] == rows[linked - 1] + 1).all())

    def unexplained(self, errors: Array, working: Sequence[Array]) -> Array:
        """The errors that count against the model in an R-squared."""
        return errors

    @cached_property
    def runs(self) -> list[tuple[slice | Indices, Noise, float]]:
        """A long series as short runs whose likelihoods, with their signs, add up to its own.

        Under AR(1) each run starts on the last year of the one before, and those years are then
        taken off again.
        """
        starts = np.arange(0, self.weights.shape[1], RUN)
        overlap = int(self.ar is not None)
        parts: list[tuple[slice | Indices, float]] = [
            (slice(max(k - overlap, 0), k + RUN), 1.0) for k in starts
        ]
        parts += [(starts[1:] - 1, -1.0)] * overlap
        runs = []
        for part, sign in parts:
            gaps = None if self.gaps is None else self.gaps[:, part] * (sign > 0)
            if gaps is not None:
                gaps[:, 0] = 0
            runs.append((part, Noise(self.law, self.weights[:, part], gaps), sign))
        return runs

    def split(self, working: Sequence[V]) -> tuple[V, Sequence[V]]:
        """rho (0 without AR) and the log sigmas, from the end of a model's working values."""
        count = len(self.slices)
        return working[-count - 1] if self.ar else cast(V, 0.0), working[-count:]

    def whiten(self, errors: V, rho: V) -> tuple[V, V]:
        """Errors made independent and of equal variance, and the log determinant of that map."""
        if self.weighted:
            errors = errors * np.sqrt(self.weights)
        if self.ar is None:
            return errors, self._half_log_weights
        white, log_determinant = self.ar.whiten(errors, rho)
        return white, log_determinant + self._half_log_weights

    def precision(self, rho: Array) -> tuple[Array, Array | None, Array]:
        """The errors' inverse covariance at sigma = 1: its diagonal, and the entries before it.

        The third value is the log determinant of `whiten`.
        """
        if self.ar is None:
            return self.weights[None], None, self._half_log_weights + 0 * rho
        own, before, log_determinant = self.ar.bands(rho)
        root = np.sqrt(self.weights)
        own, before = own * root, before * shifted(root)
        diagonal = own * own
        diagonal[..., :-1] += before[..., 1:] ** 2
        return diagonal, -own * before, log_determinant + self._half_log_weights

    def colour(self, white: Array, rho: Array) -> Array:
        """The inverse of `whiten`."""
        errors = white if self.ar is None else self.ar.colour(white, rho)
        return errors / np.sqrt(self._safe_weights)

    def squares(self, errors: V, rho: V) -> tuple[list[V], V]:
        """Each group's sum of squared whitened errors, and the log determinant."""
        white, log_determinant = self.whiten(errors, rho)
        if len(self.slices) == 1:
            return [sum_of_squares(white)], log_determinant
        parts = [linear_map(itemgetter((..., part)), white) for part in self.slices]
        return [sum_of_squares(part) for part in parts], log_determinant

    def best_log_sigmas(self, squares: Sequence[Value]) -> list[Array]:
        """The closed form under a Gaussian law."""
        return [0.5 * np.log(value_of(q) / n) for q, n in zip(squares, self.counts, strict=True)]

    def nll_of_squares(
        self, squares: Sequence[V], log_determinant: V, log_sigmas: Sequence[V]
    ) -> V:
        """Minus the Gaussian log density of the errors, from the output of `squares`."""
        first, *rest = map(gaussian_nll, self.counts, squares, log_sigmas)
        nll = sum(rest, first)
        return nll - log_determinant if self.weighted or self.ar else nll

    def nll_at_best(self, log_sigmas: Sequence[Array], log_determinant: Array) -> Array:
        """`nll_of_squares` at `best_log_sigmas`, where the squares over sigma^2 are the counts."""
        standard = self.nll_of_squares(
            self.counts, log_determinant, [np.zeros(1)] * len(log_sigmas)
        )
        return sum(map(np.multiply, self.counts, log_sigmas), standard)

    def nll(self, errors: V, working: Sequence[V]) -> V:
        """Minus the log density of all the errors."""
        if self.law.gaussian and self.known_sd is None:
            rho, log_sigmas = self.split(working)
            return self.nll_of_squares(*self.squares(errors, rho), log_sigmas)
        terms = self.nll_by_year(errors, working)
        return total(cast(V, terms * self.present) if self.weighted else terms)

    def nll_by_year(self, errors: V, working: Sequence[V]) -> V:
        """Minus the log density of each error, given the earlier ones."""
        rho, log_sigmas = self.split(working)
        log_sigma = self.by_year(log_sigmas)
        if self.ar is None:
            return self.law.nll(errors, log_sigma, self._safe_weights)
        white = self.whiten(errors, rho)[0]
        log_gain = self.ar.log_gain(rho) + 0.5 * np.log(self._safe_weights)
        return self.law.nll(white, log_sigma, 1.0) - log_gain

    def by_year(self, log_sigmas: Sequence[V]) -> V:
        """Each observation's log sd, at a weight of 1: its group's, or sqrt(sigma^2 + known^2)."""
        found = log_sigmas[0]
        if len(log_sigmas) > 1:
            found = picked(log_sigmas, self.members().argmax(0))
        return (
            found if self.known_sd is None else 0.5 * np.log(np.exp(found * 2.0) + self.known_sd**2)
        )

    def members(self) -> Array:
        """For each group, ones at its observations."""
        members = np.zeros((len(self.slices), self.weights.shape[-1]))
        for member, part in zip(members, self.slices, strict=True):
            member[part] = 1.0
        return members

    def log_jacobian(self, transformed: Array) -> Array:
        """What turns minus the log density of the errors into that of the response."""
        if not self.law.logged:
            return np.zeros(transformed.shape[:-1])
        return (transformed * self.present if self.weighted else transformed).sum(-1)

    def spread(self, working: Sequence[Array]) -> Array:
        """The law's sigma for each observation taken alone, with its weight and AR(1) inflation."""
        rho, log_sigmas = self.split(working)
        return marginal_sd(np.exp(self.by_year(log_sigmas)), rho) / np.sqrt(self.weights)

    @cached_property
    def typical_weight(self) -> float:
        """The weight of a year that is not in the data: the mean, so that no scale matters."""
        return float(self.weights[self.present].mean())

    def typical_spread(self, working: Sequence[Array]) -> Array:
        """`spread` for a new observation, in a model with one sigma."""
        rho, (log_sigma,) = self.split(working)
        return marginal_sd(np.exp(log_sigma), rho) / np.sqrt(self.typical_weight)

    def carried_spread(self, working: Sequence[Array]) -> Array:
        """The part of `typical_spread` that is `carry`-ed on to later years."""
        return self.typical_spread(working)

    def passing_error(self, rng: np.random.Generator, working: Sequence[Array]) -> Numbers:
        """A draw of the rest of a year's error, which leaves no trace on the next."""
        return 0.0

    def carry(self, working: Sequence[Array]) -> Numbers:
        """The share of an error that is left a step later."""
        return self.split(working)[0]

    def step_sd(self, working: Sequence[Array]) -> Numbers:
        """Of each year's lasting change in the log of the curve."""
        return 0.0

    def forecast(
        self, working: Sequence[Array], errors: Array, years: Indices, coming: Indices
    ) -> tuple[Array, Array]:
        """The expected error in coming years, given past errors; and its carried part's spread."""
        # Each year follows from the latest in its own line, and under AR(1) from no other.
        latest = {year % self.step: i for i, year in enumerate(years.tolist())}
        last = np.array([latest.get(year % self.step, -1) for year in coming.tolist()], int)
        carry = self.split(working)[0] ** np.maximum((coming - years[last]) // self.step, 1)
        carry = carry * (last >= 0)
        known = errors[..., last] * np.sqrt(self.weights[:, last] / self.typical_weight)
        return carry * known, self.carried_spread(working) * np.sqrt(1 - carry**2)

    def forecast_for_mean(
        self, working: Sequence[Array], errors: Array, years: Indices, coming: Indices
    ) -> tuple[Array, Array]:
        """`forecast`, with all that is still to happen in the spread, which a mean must count."""
        return self.forecast(working, errors, years, coming)

    def draw(self, rng: np.random.Generator, working: Sequence[Array], count: int) -> Array:
        """`count` simulated series of errors."""
        shape = (count, self.weights.shape[-1])
        if not self.is_correlated:
            return self.law.draw(rng, self.spread(working), shape)
        rho, log_sigmas = self.split(working)
        return self.colour(self.law.draw(rng, np.exp(self.by_year(log_sigmas)), shape), rho)
