"""A finished fit: all that a tool needs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Generic, NamedTuple

import numpy as np
import pandas as pd
from typing_extensions import TypeVar

from smsr._typing import State
from smsr.exceptions import listing
from smsr.inference import delta
from smsr.inference.options import FitOptions, clusters
from smsr.inference.request import Request
from smsr.inference.specification import Specification
from smsr.numerics.parameters import Quantity, columns, joined
from smsr.numerics.types import Array, Indices, Mask, Numbers
from smsr.report.text import number
from smsr.solve import Likelihood, Solution
from smsr.solve.region import LikelihoodRegion
from smsr.solve.search import support_limits

Spec = TypeVar("Spec", bound=Specification, default=Specification, covariant=True)


class Parameters(NamedTuple):
    """The reported parameters."""

    values: Array
    """With extreme stand-ins for those that run to a limit."""
    limits: Array
    """With the limits themselves."""
    errors: Array
    """NaN for those that are fixed or at a bound."""
    at_bound: Mask


FIT_CLASSES: dict[str, type["Fit"]] = {}
"""By family, for those whose own search has its own way to the standard errors."""


@lru_cache(256)
def _index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


@dataclass(frozen=True, eq=False)
class Fit(Generic[Spec]):
    """One data set's fit. Observations are in order of series, of AR line and of year."""

    spec: Spec
    options: FitOptions
    request: Request
    """The options as the solver takes them, for refits."""
    solution: Solution
    limiting_fits: Sequence[Solution] = ()
    """Limiting models that fit nearly as well."""

    reports_its_own_peak: ClassVar[bool] = False
    """Whether a peak keeps its errors and chances, with a caveat, beside a limiting model."""
    further_checks: ClassVar[Mapping[str, Callable[[Any, float], Any]]] = {}
    """The family's own rows of ``check()``, each from the fit and alpha to a `Verdict`."""

    @property
    def _unsettling_fits(self) -> Sequence[Solution]:
        return () if self.reports_its_own_peak else self.limiting_fits

    @property
    def caveat(self) -> str:
        """If a peak keeps its errors though a limiting model fits nearly as well: that it does."""
        return ""

    @cached_property
    def doubts(self) -> list[str]:
        """What the family would have said beside any status or advice from this fit."""
        return []

    @cached_property
    def memo(self) -> dict:
        """What tools have worked out already, under keys of their own."""
        return {}

    @cached_property
    def implausible(self) -> tuple[float, list[str]]:
        """The highest harvest rate, and what is impossible about the fitted dynamics."""
        return self.spec.implausible(self.solution)

    @property
    def unknown(self) -> tuple[str, ...]:
        """The derived rows of stock status, if the data do not settle the stock."""
        if not self.spec.status_rows:
            return ()
        unsettled = self.lacks_status(self.parameters.values, self.parameters.at_bound)
        return self.spec.status_rows if unsettled or self.implausible[1] else ()

    def lacks_status(self, values: Array, at_bound: Mask) -> bool:
        """Whether a parameter that the stock's status needs is among those `at_bound`."""
        # A user's own bound is knowledge, like a fixed value.
        return any(
            self.likelihood.names[j] in self.spec.status_needs
            and not np.isclose(values[j], self.request.bounds.get(j, np.nan), 1e-6, 0).any()
            for j in np.flatnonzero(at_bound).tolist()
        )

    @property
    def why_unknown(self) -> str:
        return (
            "the fit is implausible" if self.implausible[1] else "the data do not settle the stock"
        )

    def __getstate__(self) -> State:
        return {x.name: getattr(self, x.name) for x in fields(self)}  # Workers need no caches.

    @property
    def likelihood(self) -> Likelihood:
        return self.spec.likelihood

    @property
    def years(self) -> Indices:
        return self.spec.years

    @property
    def label(self) -> str:
        return self.spec.label

    @property
    def names(self) -> pd.Index:
        return _index(tuple(self.likelihood.names)).view()

    @property
    def llf(self) -> float:
        return float(self.solution.llf[0])

    @property
    def reported_llf(self) -> float:
        """Under REML, the restricted likelihood."""
        return self.llf - float(np.ravel(self.likelihood.penalty(self.working))[0])

    @property
    def has_criteria(self) -> bool:
        """Whether `llf` is at its maximum."""
        return not (self.request.priors or self.options.reml)

    @cached_property
    def widened(self) -> "Fit[Spec]":
        """The fit with the present level of a drifting curve as one more uncertain value."""
        if (likelihood := self.likelihood.states.as_parameters()) is self.likelihood:
            return self
        return replace(self, spec=self.spec.on(likelihood), solution=self.solution.widened())

    @property
    def working(self) -> list[Array]:
        return columns(self.solution.working)

    @cached_property
    def fixed(self) -> Mask:
        return self.request.fixed(len(self.likelihood.parameters))

    @property
    def tied(self) -> int:
        """How many of the parameters that are not fixed follow from the others."""
        return self.spec.tied + len(self.request.constraints)

    @property
    def k_params(self) -> int:
        return int((~self.fixed).sum()) - self.tied

    @property
    def mean_parameters(self) -> int:
        """How many parameters of the mean were estimated."""
        return int((~self.fixed[: len(self.likelihood.mean.parameters)]).sum()) - self.tied

    @property
    def ranges(self) -> Array:
        """The lower and upper ends allowed for each reported parameter, as two rows."""
        return np.array(
            [self.request.range_of(self.likelihood, j) for j in range(len(self.fixed))]
        ).T

    @cached_property
    def df_inference(self) -> int:
        """The degrees of freedom of t and F tests: the residuals', or the clusters less one."""
        if self.options.cov_type != "cluster":
            return self.spec.nobs - self.k_params
        return int(clusters(self.spec, self.options.cov_kwds["groups"]).max())

    @property
    def t_df(self) -> int | None:
        """For Wald intervals: None means the normal law."""
        return self.df_inference if self.options.use_t else None

    @property
    def solution_with_covariance(self) -> Solution:
        """A family with very many parameters leaves that out of `solution`, until it is wanted."""
        return self.solution

    @cached_property
    def _natural(self) -> delta.Estimate:
        return delta.natural_estimate(self.likelihood, self.solution)

    @cached_property
    def parameters(self) -> Parameters:
        solution, at_bound = self.solution, self.solution.at_edge[0]
        natural = limit = self._natural
        flat = (solution.equally_good != solution.working).any()
        if self._unsettling_fits or at_bound.any() or flat or not np.isfinite(natural.values).all():
            measure = delta.parameters_of(self.likelihood)
            limit = delta.estimate(
                measure, self.likelihood, solution, self._unsettling_fits, natural.root
            )
            at_bound = at_bound | np.isnan(limit.errors[0])
        values, limits, errors = natural.values[0], limit.values[0], natural.errors[0]
        for j in np.flatnonzero(self.fixed).tolist():
            values[j] = limits[j] = self.request.bounds[j][0]
        if self.priors_at_edge:
            at_bound = at_bound | (errors < delta.PINNED * np.abs(values))
        if solution.ends.any():
            # In a limiting model, a held value can leave another parameter no freedom at all.
            at_bound = at_bound | (errors < 1e-8 * np.abs(values))
        lost = at_bound | self.fixed
        return Parameters(values, limits, np.where(lost, np.nan, errors), lost & ~self.fixed)

    @cached_property
    def covariance_root(self) -> Array:
        """Of the reported parameters: NaN for those that are fixed or at a bound."""
        lost = self.parameters.at_bound | self.fixed
        return np.where(lost[:, None], np.nan, self._natural.root[0])

    @property
    @np.errstate(all="ignore")
    def perfect_fit_in_words(self) -> str:
        """For the error that refuses a fit with no residuals."""
        values = joined(self.likelihood.mean.natural(self.working))[0]
        shown = (f"{x} = {number(v, 7)}" for x, v in zip(self.names, values, strict=False))
        return f"This is a perfect fit ({listing(shown)}): sigma runs to 0"

    @property
    def at_bound(self) -> list[str]:
        return [
            x for x, at in zip(self.likelihood.names, self.parameters.at_bound, strict=True) if at
        ]

    @cached_property
    @np.errstate(all="ignore")
    def priors_at_edge(self) -> dict[str, float]:
        """The derived quantities that are held at an end of their prior's support, and where."""
        held = {}
        for limit in support_limits(self.likelihood, self.request.priors):
            assert isinstance(limit.target, Quantity)
            value = limit.target.values(self.likelihood.mean, self.solution.working)[0]
            own_ends = limit.target.lower, limit.target.upper
            for end in {float(limit.lower), float(limit.upper)}.difference(own_ends):
                if np.isclose(value, end, 1e-6, 0):
                    held[limit.target.name] = end
        return held

    @property
    def on_boundary(self) -> list[str]:
        """`at_bound`, and the derived quantities at the edge of their priors."""
        return list(dict.fromkeys([*self.at_bound, *self.priors_at_edge]))

    @cached_property
    def region(self) -> LikelihoodRegion:
        likelihood, solution = self.widened.likelihood, self.widened.solution
        limits, priors = self.request.limits(likelihood), self.request.priors
        return LikelihoodRegion(likelihood, limits, priors, solution.working, solution.maxima)

    def estimate(self, measure: delta.Measure) -> delta.Estimate:
        fit = self.widened
        solution = fit.solution_with_covariance
        return delta.estimate(measure, fit.likelihood, solution, self._unsettling_fits)

    def value_and_error(self, target: int | Quantity) -> tuple[float, float]:
        """Of one parameter or quantity, by the delta method at this fit alone."""
        likelihood = self.likelihood
        quantity = likelihood.quantity(target) if isinstance(target, int) else target
        measure = delta.measure_of(likelihood.mean, [quantity])
        found = delta.estimate(measure, likelihood, self.solution_with_covariance)
        return float(found.values[0, 0]), float(found.errors[0, 0])

    @cached_property
    @np.errstate(all="ignore")
    def fitted(self) -> Array:
        fitted = np.exp(self.likelihood.mean.log_mean(self.working) + self._levels)[0]
        return np.where(fitted < 1e-40 * fitted.max(), 0.0, fitted)

    @cached_property
    @np.errstate(all="ignore")
    def errors(self) -> Array:
        return self.likelihood.errors(self.working)[0]

    @property
    def _levels(self) -> Numbers:
        return self.likelihood.states.level(self.working, True)

    @property
    def residuals(self) -> Array:
        """About the `fitted` values, which follow any drift."""
        return self.errors - np.ravel(self._levels)

    @cached_property
    def white(self) -> Array:
        """The errors, made independent and of equal variance within each series."""
        noise = self.likelihood.noise
        return noise.whiten(self.errors[None], noise.split(self.working)[0])[0][0]

    @cached_property
    @np.errstate(all="ignore")
    def spread(self) -> Array:
        return self.likelihood.spread(self.working)

    def refits_with_states(self, refits: Array, rng: np.random.Generator) -> Array:
        """Refits to other data, each with a draw of what else is unknown about the real stock."""
        levels, request = self.likelihood.tactics.levels, self.request
        level_is_free = bool(levels) and levels[0] not in request.bounds and not request.priors
        states = self.likelihood.states
        return states.draw_for_refits(refits, self.solution.working, level_is_free, rng)

    def refit(self, likelihood: Likelihood, local: bool = False) -> Solution:
        """Fit other versions of the data. A `local` search starts from this fit alone."""
        hints = (
            self.solution.working[None] if likelihood.refits_start_from_the_fit or local else None
        )
        return self.request.refit(likelihood, hints=hints, local=local)

    def standardised(self, as_normal: bool = False) -> Array:
        """Pearson residuals, or else normal scores, without weights and correlation."""
        noise, errors = self.likelihood.noise, self.errors
        sigma = self.spread
        if noise.is_correlated:
            errors, sigma = self.white, np.exp(noise.by_year(noise.split(self.working)[1]))
        return np.ravel(
            (noise.law.normal_scores if as_normal else noise.law.standard)(errors, sigma)
        )

    def line(self) -> tuple[Array, Array]:
        return self.spec.line(self.solution)
