"""The deviance at given values of a target, each by a refit with the target held there."""

import numpy as np

from smsr.inference.fit import Fit
from smsr.inference.intervals.profiles.axis import Axis, is_rescaled
from smsr.inference.intervals.profiles.moderate import moderate_values
from smsr.numerics.parameters import Quantity, joined
from smsr.numerics.types import Array
from smsr.solve import Likelihood, Solution

LOG_LARGEST = 700.0
"""A float overflows a little above exp(700)."""
_LOG_LARGEST_RESCALED = 550.0
"""Less, to leave room for the factor by which covariates multiply the parameter."""
_FURTHEST_CORRELATION = 7.0
"""The t of a correlation of 0.998."""
_LEAST_DEPTH = 4.0
"""Refits are careful to at least this far below the greatest log-likelihood."""
_FEW_PEAKS = 3
"""What a curve with a simple likelihood gives as its `most_peaks`."""
_ORDINARY_COORDINATE = 0.7
"""Any value would do at which no parameter is 0, 1 or extreme."""


class Refits:
    """The refits of one target so far. `t` is sorted, and `deviance` goes with it."""

    def __init__(self, fit: Fit, target: int | Quantity):
        self.fit, self.target = fit.widened, target
        self.axis = Axis.of(self.fit, target)
        self.scanned_cutoff = -np.inf
        self._likelihood = _safest_likelihood(self.fit, target)
        self._sound_range = _sound_range(self._likelihood, target, self.axis.quantity)

        self.t, self.deviance = np.empty(0), np.empty(0)
        self._working = np.empty((0, len(self.fit.likelihood.parameters)))
        if np.isfinite(self.axis.centre):
            at_estimate = self._for_refits(self.fit.solution.working)
            self._store(np.array([self.axis.centre]), np.zeros(1), at_estimate)

    @property
    def working(self) -> Array:
        """The best parameters at each t, as working values of the fit's own likelihood."""
        with np.errstate(all="ignore"):
            return self.fit.likelihood.tactics.working_from(self._likelihood.mean, self._working)

    @property
    def is_rescaled(self) -> bool:
        return is_rescaled(self.fit.likelihood, self.target)

    def held_at(
        self,
        likelihood: Likelihood,
        values: Array,
        hints: Array | None = None,
        floor: float | None = None,
        local: bool = False,
    ) -> Solution:
        """The best fit to each data set of `likelihood`, with the target held at its value.

        `hints` are further starts, or with `local` the only ones. A log-likelihood well
        below `floor` need not be found exactly.
        """
        held = likelihood.limit(self.target, values, values)
        return self.fit.request.refit(likelihood, [held], hints, floor=floor, local=local)

    def evaluate(self, t: Array) -> Array:
        """Refit at each t, keep the results, and return the deviances. A NaN is skipped."""
        deviance = np.full(len(t), np.nan)
        wanted = ~np.isnan(t)
        if not wanted.any():
            return deviance
        t, maximum = t[wanted], self.fit.solution.maximum
        floor = float(maximum[0]) - max(self.scanned_cutoff, _LEAST_DEPTH)
        likelihood = self._likelihood.repeated(len(t))
        values = self.axis.values(t)
        solution = self.held_at(likelihood, values, self._hints(t), floor, self._may_be_local(t))
        deviance[wanted] = np.maximum(2 * (maximum - solution.maximum), 0.0)
        self._store(t, deviance[wanted], solution.working)
        return deviance

    def excess(self, t: Array, cutoff: float) -> Array:
        """sqrt(deviance) - sqrt(cutoff) at each t, which is 0 at a limit.

        The deviance is nearly a parabola, so this is nearly straight and its zero is quickly found.
        """
        return np.sqrt(self.evaluate(t)) - np.sqrt(cutoff)

    def explore(self, t: Array) -> None:
        """Refit at those of these t that are new, after bringing them within range."""
        t = np.clip(t.ravel(), *self._sound_range)
        t = np.clip(t, *self.axis.edges)
        self.evaluate(np.setdiff1d(t[np.isfinite(t)], self.t))

    @np.errstate(all="ignore")
    def include(self, working: Array, deviance: Array) -> None:
        """Take in parameters that are known to fit this well, which a scan might step over."""
        quantity = self.axis.quantity
        t = quantity.link(quantity.values(self.fit.likelihood.mean, working))
        finite = np.isfinite(t)
        t = np.clip(t, *self.axis.edges)
        self._store(t[finite], deviance[finite], self._for_refits(working)[finite])

    def _hints(self, t: Array) -> Array | None:
        """The refits on either side of each t, as starts, where the search's grid may miss."""
        likelihood = self.fit.likelihood
        is_rugged = likelihood.tactics.has_walls or has_many_peaks(self.fit)
        is_simple = likelihood.has_region and not is_rugged
        # The grid is laid along the parameters, so it cannot follow a quantity that is held.
        grid_is_enough = is_simple and isinstance(self.target, int)
        if grid_is_enough or len(self.t) == 0:
            return None
        after = np.searchsorted(self.t, t)
        neighbours = np.clip([after - 1, after], 0, len(self.t) - 1)
        return self._working[neighbours]

    def _may_be_local(self, t: Array) -> bool:
        """Slow refits start from their neighbours alone, unless one is a limiting model."""
        if self.fit.likelihood.has_region or len(self.t) == 0:
            return False
        solution = self.fit.solution
        nearest = self.t[np.abs(t[:, None] - self.t).argmin(-1)]
        is_limiting = (solution.toward_limit != solution.working).any()
        return not (is_limiting and (nearest == self.axis.centre).any())

    def _store(self, t: Array, deviance: Array, working: Array) -> None:
        """Add refits in order of t. Of two at the same t, the better is kept."""
        t = np.append(self.t, t)
        deviance = np.append(self.deviance, deviance)
        working = np.concatenate([self._working, working])
        order = np.lexsort((deviance, t))
        is_first_at_its_t = np.diff(t[order], prepend=-np.inf) > 0
        kept = order[is_first_at_its_t]
        self.t, self.deviance, self._working = t[kept], deviance[kept], working[kept]

    @np.errstate(all="ignore")
    def _for_refits(self, working: Array) -> Array:
        """From the fit's working values to those of the likelihood that refits use."""
        return self._likelihood.tactics.working_from(self.fit.likelihood.mean, working)


def has_many_peaks(fit: Fit) -> bool:
    """Whether this kind of model often has several local maxima."""
    return fit.likelihood.tactics.most_peaks > _FEW_PEAKS


@np.errstate(all="ignore")
def _sound_range(likelihood: Likelihood, target: int | Quantity, quantity: Quantity) -> Array:
    """The range of t in which floats can be trusted. A side still inside at its end is open."""
    if isinstance(target, int):
        is_correlation = quantity.lower == -1
        if is_correlation:
            return np.array([-_FURTHEST_CORRELATION, _FURTHEST_CORRELATION])
        if target in likelihood.mean.tactics.overflow:
            parameter = likelihood.mean.parameters[target]
            return quantity.link(parameter.scale.working(np.array(parameter.far))).ravel()
    largest = _LOG_LARGEST_RESCALED if is_rescaled(likelihood, target) else LOG_LARGEST
    return np.array([-largest, largest])


@np.errstate(all="ignore")
def _safest_likelihood(fit: Fit, target: int | Quantity) -> Likelihood:
    """The same likelihood with its covariates centred, if that leaves the profile as it is.

    With a covariate such as the year, exp(beta x) overflows while beta is still plausible. Centring
    prevents that, but it changes the meaning of the parameters that the covariates multiply.
    """
    likelihood, tactics = fit.likelihood, fit.likelihood.mean.tactics
    centred = tactics.centred()
    if centred is likelihood.mean or likelihood.states.depend_on_sigma:
        return likelihood

    targets = [target, *(prior.target for prior in fit.request.priors)]
    if any(each in tactics.rescaled for each in [*targets, *fit.request.bounds]):
        return likelihood

    # The same working values mean another curve once it is centred. A quantity that does not
    # notice may be ignoring the mean that it is given, and reading them as the fit's own.
    trials = np.stack([_ordinary_values(fit), fit.solution.working])
    for each in targets:
        if isinstance(each, Quantity):
            before, after = each.values(likelihood.mean, trials), each.values(centred, trials)
            if np.array_equal(before, after, equal_nan=True):
                return likelihood
    return Likelihood(centred, likelihood.noise, likelihood.response)


def _ordinary_values(fit: Fit) -> Array:
    """Working values at which every covariate has an effect, even if it has none in the fit."""
    mean = fit.likelihood.mean
    coordinates = [np.full((1, 1), _ORDINARY_COORDINATE)] * len(mean.parameters)
    of_mean = mean.tactics.working(coordinates, ())
    n_levels = len(mean.tactics.levels)
    working = moderate_values(fit).copy()
    working[:, n_levels : len(of_mean)] = joined(of_mean[n_levels:])
    return working
