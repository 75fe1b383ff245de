"""A model with its data, as the solver and the tools see it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from smsr.noise.structure import RUN, Noise
from smsr.numerics.batches import padded
from smsr.numerics.jet import V, dense, variable
from smsr.numerics.mean import Mean
from smsr.numerics.parameters import (
    POSITIVE,
    REAL,
    Limit,
    Parameter,
    Quantity,
    Variance,
    columns,
    joined,
)
from smsr.numerics.types import Array, Indices, Mask, Numbers
from smsr.solve.prior import Prior
from smsr.solve.solution import Solution
from smsr.solve.states import States

if TYPE_CHECKING:
    from smsr.solve.objective import Objective
    from smsr.solve.screen import Screen

PERFECT_FIT = 1e-7
"""The least sigma, relative to the response. Below it the residuals are rounding error."""
_MOST_SUBSETS = 25
VALUES_AT_ONCE = 50_000
"""How many observations, over all its data sets, a batch may hold."""


class Peaks(NamedTuple):
    """What a family's own quick search has found: the row of each peak, and its coordinates."""

    rows: Indices
    points: Array
    are_enough: bool
    """Whether they take the place of the grid, and of the fits of simpler models."""
    are_finished: bool
    """Whether a few Newton steps are sure to be enough for each."""
    are_final: Mask
    """Where rounding error would undo any further step. These count as not converged."""

    def only(self, chosen: Mask) -> Peaks:
        rows, points, are_final = self.rows[chosen], self.points[chosen], self.are_final[chosen]
        return self._replace(rows=rows, points=points, are_final=are_final)


class Likelihood:
    """A mean function and its noise, with a batch of responses. The tools ask only what it offers.

    The responses have shape (rows, years), and are on the scale of the errors. `prior_shifts`
    (rows, priors) move each prior by that many of its own standard deviations.

    This class is complete for a model whose only randomness is its errors. A family with unseen
    states gives its own `states`, and overrides whatever else differs.
    """

    is_penalised = False
    """Whether `penalty` is more than 0."""
    integrated: tuple[int, ...] = ()
    """The parameters that a restricted likelihood integrates out."""
    sigma_has_closed_form = True
    """Whether, under a Gaussian law, the best sigma is the root mean square of the errors."""
    has_independent_scores = True
    """Whether each observation has a score of its own, as a sandwich covariance needs."""
    resamples_residuals = True
    """Whether a replicate can be made by adding other errors to the fitted values."""
    refits_start_from_the_fit = False
    """Whether the search of a refit is too rough to be trusted without that start."""
    has_region = True
    """Whether `nll` takes jets and batches quickly, as a search of the likelihood region needs.

    If not, each likelihood limit is found by a few refits, stepping out from the estimate.
    """
    has_rough_nll = False
    """Whether `rough_nll` is much quicker than `nll`."""
    batch_size = 1000
    batches_per_job = 1
    """How many replicates to draw at once, and how many such batches to refit together."""
    screen_class: type[Screen] | None = None
    """What searches the grid, if not the usual `Screen`."""

    def __init__(
        self, mean: Mean, noise: Noise, response: Array, prior_shifts: Array | None = None
    ):
        self.prior_shifts = prior_shifts
        self.mean, self.noise, self.response = mean, noise, response
        self.parameters = mean.parameters + noise.parameters
        self.rows, self.tactics = len(response), mean.tactics

    @property
    def states(self) -> States:
        return States(self)

    def position(self, name: str) -> int:
        """Where a reported parameter is in the working values."""
        return self.names.index(name)

    @property
    def sigma_positions(self) -> list[int]:
        """Those of the errors' sigmas, one for each group of observations."""
        return list(range(len(self.parameters) - len(self.noise.slices), len(self.parameters)))

    @property
    def sd_positions(self) -> list[int]:
        """Those of every sd: the errors', and those of any states."""
        variances = [j for j, x in enumerate(self.parameters) if isinstance(x, Variance)]
        return sorted({*self.sigma_positions, *self.tactics.vanishing, *variances})

    @property
    def needless_sigma_positions(self) -> list[int]:
        """Those that may well be 0, since every observation of theirs has a known error."""
        if (known_sd := self.noise.known_sd) is None:
            return []
        parts = zip(self.sigma_positions, self.noise.slices, strict=True)
        return [j for j, part in parts if known_sd[:, part].all()]

    def ties(self) -> list[Array]:
        """Factors of the natural values, for each sum of them that the model itself holds."""
        return []

    @property
    def correlation_position(self) -> int:
        """That of rho, or of whatever else makes the errors of correlated noise alike."""
        return self.position(self.noise.parameters[0].name)

    @property
    def names(self) -> list[str]:
        return self.mean.names + [parameter.name for parameter in self.noise.parameters]

    @property
    def scales(self) -> list[str]:
        """What each working value is."""
        return [
            f"log({p.name})" if p.logged else p.name + "^2" * isinstance(p, Variance)
            for p in self.parameters
        ]

    def take(self, rows: Indices) -> Likelihood:
        shifts = None if self.prior_shifts is None else self.prior_shifts[rows]
        return type(self)(self.mean.take(rows), self.noise.take(rows), self.response[rows], shifts)

    def with_response(self, response: Array) -> Likelihood:
        return type(self)(self.mean, self.noise, response)

    def with_prior_shifts(self, shifts: Array) -> Likelihood:
        shifted = copy(self)
        shifted.prior_shifts = shifts
        return shifted

    def with_mean(self, mean: Mean) -> Likelihood:
        """A simpler model of the same data, with the same kind of errors and no unseen stock."""
        return Likelihood(mean, self.noise.plain(), self.response)

    @np.errstate(all="ignore")
    def subsets(
        self, years: Indices, picks: Sequence[Indices], last_year: int | None = None
    ) -> Likelihood:
        """A batch with one data set for each array of chosen observations.

        `years` are those of all the observations. `last_year` also ends whatever else drives the
        model, such as catches.
        """
        chosen, present = padded(picks)
        mean = self.mean.subsets(chosen, present, last_year)
        noise = self.noise.subsets(years, chosen, present)
        return type(self)(mean, noise, self.response[0][chosen])

    def subsets_at_once(self, are_shortened: bool) -> int:
        """How many `subsets` one batch may hold. Shortened ones have a `last_year`."""
        return max(1, min(VALUES_AT_ONCE // self.response.shape[1], _MOST_SUBSETS))

    def simulated(self, working: Array, rng: np.random.Generator, count: int) -> Likelihood:
        """A batch of replicates, simulated at some working values."""
        parts = columns(working)
        return self.with_errors(parts, self.noise.draw(rng, parts, count))

    @np.errstate(all="ignore")
    def with_errors(self, working: Sequence[Array], errors: Array) -> Likelihood:
        """Replicates: the fitted values with each row of errors in place of their own."""
        errors[:, list(self.mean.conditioned)] = 0.0
        return self.with_response(self.response - self.errors(working) + errors)

    def with_data_of(self, other: Likelihood, rows: Indices) -> Likelihood:
        """This model, on another's replicates of the same observations."""
        return self.with_response(other.response[:, rows])

    def repeated(self, count: int) -> Likelihood:
        """One data set as a batch, to be fitted under different limits."""
        return self.with_response(np.broadcast_to(self.response, (count, self.response.shape[1])))

    def errors(self, working: Sequence[V]) -> V:
        return self.noise.law.error(self.response, self.mean.log_mean(working))

    def nll(self, working: Sequence[V]) -> V:
        """Minus the log density of the errors."""
        return self.noise.nll(self.errors(working), working)

    def nll_with_state_priors(self, working: Sequence[V]) -> V:
        """`nll`, with the priors on whatever the states make random inside its integral."""
        return self.nll(working)

    def rough_nll(self, working: Sequence[Array]) -> Array:
        """An approximation to `nll_with_state_priors`."""
        return self.nll_with_state_priors(working)

    def nll_by_observation(self, working: Sequence[V]) -> V:
        """Of each error, given the earlier ones."""
        return self.noise.nll_by_year(self.errors(working), working)

    def penalty(self, working: Sequence[V]) -> V:
        """What the search adds to `nll`, if the likelihood `is_penalised`."""
        return cast(V, 0.0)

    def maximise(
        self, limits: Sequence[Limit], priors: Sequence[Prior], hints: Array | None, local: bool
    ) -> Solution | None:
        """The best fit to each data set by the family's own search. None asks for the shared one.

        The arguments are those of `solve`.
        """
        return None

    @property
    def region_may_miss(self) -> bool:
        """Whether a push may stop short unnoticed, while a refit is quick and sure."""
        return False

    def own_peaks(
        self, objective: Objective, ceiling: float, keep_poor_peaks: bool
    ) -> Peaks | None:
        """Starts that are all but finished. Those well above the `ceiling` may be left out."""
        return None

    def own_starts(
        self,
        objective: Objective,
        limits: Sequence[Limit],
        priors: Sequence[Prior],
        best_of: Callable[[Likelihood, Sequence[Limit], Sequence[Prior]], Array],
    ) -> list[Array] | None:
        """Working values to start from, if the search is not to fit nested models for them.

        `best_of` gives the working values at the maximum of any other likelihood.
        """
        return None

    def elimination_order(self) -> Sequence[int]:
        return self.tactics.elimination_order()

    def spread(self, working: Sequence[Array]) -> Array:
        """The law's sigma for each error taken alone."""
        return self.noise.spread(working)

    @np.errstate(all="ignore")
    def error_slopes(self, working: Sequence[Array]) -> Array:
        """How each error (rows) changes with each working value of the mean (columns)."""
        count = len(self.mean.parameters)
        jets = [variable(x, j) if j < count else x for j, x in enumerate(working)]
        return dense(self.errors(jets), range(count))[1][0]

    def standardised(self, x: Array, working: Sequence[Array], rho: Array | None = None) -> Array:
        """Series like the errors, with their scale, weights and correlation taken out."""
        own_rho, log_sigmas = self.noise.split(working)
        white = self.noise.whiten(x, own_rho if rho is None else rho)[0]
        return white / np.exp(self.noise.by_year(log_sigmas))

    @np.errstate(all="ignore")
    def held_out_errors(self, working: Sequence[Array], is_tested: Mask) -> Array:
        """Each tested observation less what the others lead one to expect, (rows, observations).

        The others' errors say something of a tested one only if they are correlated with it. With W
        the whitening, the surprises s minimise |W (errors - s)|, where s is 0 for all the others.
        """
        errors = np.where(self.noise.present, self.errors(working), 0.0)
        if not self.noise.is_correlated:
            return np.where(is_tested, errors, np.nan)
        number = np.cumsum(is_tested, -1)
        units = np.array([is_tested & (number == k + 1) for k in range(number.max())], float)
        moves, white = (self.standardised(x, working) * self.noise.present for x in (units, errors))
        design = np.nan_to_num(np.moveaxis(moves, 0, -1))
        surprises = (np.linalg.pinv(design) @ white[..., None])[..., 0]
        return np.where(is_tested, np.einsum("krn,rk->rn", units, surprises), np.nan)

    def least_sigmas(self) -> dict[int, Numbers]:
        """By position, the sigma below which a series' errors are only rounding."""
        noise, least = self.noise, {}
        for j, part in zip(self.sigma_positions, noise.scaled_groups.values(), strict=False):
            size: Numbers = 1.0
            if noise.weighted or not noise.law.logged:
                scale = 1.0 if noise.law.logged else np.abs(self.response[:, part])
                total = (scale * np.sqrt(noise.weights[:, part])).sum(-1)
                size = total / noise.present[:, part].sum(-1)
            least[j] = PERFECT_FIT * size
        return least

    def is_perfect(self, working: Array, bounds: Mapping[int, tuple[float, float]]) -> Mask:
        """For each row, whether a sigma has run to 0, so that the likelihood has no maximum."""
        perfect = np.zeros(len(working), bool)
        for j, least in self.least_sigmas().items():
            if bounds.get(j, (0.0,))[0] <= 0:
                perfect |= np.exp(working[:, j]) <= 1.001 * least
        return perfect

    @property
    def is_long(self) -> bool:
        """Whether to work on runs of the observations, so that time stays in step with length."""
        return self.response.shape[1] > RUN and self.tactics.by_runs

    def squares(self, working: Sequence[V]) -> tuple[list[V], V]:
        """Each group's sum of squared whitened errors, and the log determinant."""
        rho = self.noise.split(working)[0]
        if not self.is_long:
            return self.noise.squares(self.errors(working), rho)
        total = log_determinant = cast(V, 0.0)
        for part, noise, sign in self.noise.runs:
            errors = noise.law.error(
                self.response[:, part], self.tactics.log_mean_at(working, part)
            )
            (own,), own_determinant = noise.squares(errors, rho)
            total, log_determinant = own * sign + total, own_determinant * sign + log_determinant
        return [total], log_determinant

    def natural(self, working: Sequence[V]) -> list[V]:
        """The reported parameters."""
        rest = zip(self.noise.parameters, working[len(self.mean.parameters) :], strict=False)
        return self.mean.natural(working) + [p.to_natural(x) for p, x in rest]

    def natural_array(self, working: Array) -> Array:
        """`natural`, from and to arrays of shape (..., parameters)."""
        return joined(self.natural(columns(working)))

    def from_natural(self, natural: Sequence[V]) -> list[V]:
        rest = zip(self.noise.parameters, natural[len(self.mean.parameters) :], strict=True)
        return self.mean.from_natural(natural) + [p.to_working(x) for p, x in rest]

    def reported(self, position: int) -> Parameter:
        in_mean = position < len(self.mean.parameters)
        return self.mean.reported(position) if in_mean else self.parameters[position]

    def quantity(self, position: int, ends: tuple[float, float] | None = None) -> Quantity:
        """A reported parameter as a quantity, with its natural range unless `ends` are given."""
        p, in_mean = self.reported(position), position < len(self.mean.parameters)
        own_range = p is not self.parameters[position] or not (in_mean or p.logged)
        lower, upper = map(
            float, np.hstack(ends or (p.domain if own_range else POSITIVE if p.logged else REAL))
        )
        if in_mean:
            return Quantity(
                p.name, lambda mean, w: mean.natural(w)[position], lower, upper, exact=True
            )
        return Quantity(p.name, lambda mean, w: p.to_natural(w[position]), lower, upper, exact=True)

    def check_can_hold(self, target: int | Quantity) -> None:
        """Refuse a target that a family's own search cannot hold at a value."""

    def limit(self, target: int | Quantity, lower: Numbers, upper: Numbers) -> Limit:
        """Bounds on a reported parameter or a quantity, as the solver takes them."""
        if isinstance(target, int) and target < len(self.mean.parameters):
            return self.mean.limit(target, lower, upper)
        return Limit(target, lower, upper)
