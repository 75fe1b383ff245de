"""Parameters with their states, drawn in any of several ways. Every simulation takes these."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Generic, Literal, TypeAlias

import numpy as np

from smsr._typing import Seed
from smsr.arguments import checked_flag, warn_unused
from smsr.exceptions import check_choice, listing, warn
from smsr.inference.fit import Fit, Spec
from smsr.inference.normal import normal_draws
from smsr.inference.posterior import sample
from smsr.inference.posterior.results import PosteriorResults
from smsr.inference.resampling.bootstrap import (
    BootstrapResults,
    bootstrap,
    replicates_of,
    scheme_for,
)
from smsr.inference.resampling.replicates import Replicates
from smsr.inference.resampling.schemes import Scheme
from smsr.limits import check_draws, checked_count
from smsr.numerics.parameters import columns
from smsr.numerics.seeds import generator
from smsr.numerics.types import Array

Uncertainty: TypeAlias = (
    Literal["auto", "bootstrap", "pairs", "normal", "posterior", "likelihood"]
    | BootstrapResults
    | PosteriorResults
    | None
)
_POSTERIOR = ("posterior", "likelihood")
_MOST_REFITS = 1000
_MOST_OF_A_POSTERIOR = 20_000


@dataclass(frozen=True, eq=False)
class Draws(Generic[Spec]):
    """Possible truths about one stock."""

    fit: Fit[Spec]
    values: Array
    """A row for each draw: the working values of the parameters, and then those of any states."""
    note: str
    """Where they came from, for the output."""
    effective_size: float | None = None
    """How many independent draws they are worth, if they come from chains."""

    def __len__(self) -> int:
        return len(self.values)

    @property
    def working(self) -> list[Array]:
        """The values as a family's equations take them."""
        return columns(self.values)

    @property
    def digits(self) -> int:
        """Of a chance. Chains need an effective size of 10,000 for a third to mean anything."""
        return 3 if self.effective_size is None or self.effective_size > 10_000 else 2

    def take(self, rows: slice) -> Draws[Spec]:
        return replace(self, values=self.values[rows])


@dataclass(frozen=True, eq=False, kw_only=True)
class Part(Fit[Spec], ABC):
    """One stock's share of a fit to several. Its uncertainty is that of the `whole`."""

    whole: Fit

    @abstractmethod
    def own_values(self, of_whole: Array) -> Array:
        """Its working values, from rows of the whole's working values and states."""

    @abstractmethod
    def usual_draws(self, count: int, rng: np.random.Generator) -> Draws[Spec]:
        """Those of uncertainty="auto"."""


@dataclass(frozen=True)
class DrawPlan:
    """How many draws to make, and how. Without `stochastic` there is one, at the estimates."""

    nrep: int
    uncertainty: Uncertainty
    stochastic: bool
    rng: np.random.Generator
    prefers_the_posterior: bool = False
    """Whether "auto" means the posterior, for a fit that has a sound one."""

    def __post_init__(self) -> None:
        _check_source(self.uncertainty)

    @classmethod
    def for_projection(
        cls, nrep: int, uncertainty: Uncertainty, stochastic: bool, rng: Seed
    ) -> DrawPlan:
        _check_source(uncertainty)
        if not checked_flag("stochastic", stochastic):
            given = {
                "nrep": nrep not in (1, 1000),
                "uncertainty": uncertainty not in (None, "auto", "bootstrap"),
                "rng": rng is not None,
            }
            warn_unused(given, "with stochastic=False, which gives one path at the estimates")
        return cls(nrep, uncertainty, stochastic, generator(rng))

    def draws(self, fit: Fit[Spec], size: int) -> Draws[Spec]:
        """Make the draws. `size` is how many values each will give, which limits their number."""
        count, source = checked_count("nrep", self.nrep), self.uncertainty
        check_draws(count, size)
        own_states = fit.likelihood.states
        if isinstance(source, str):
            check_choice(
                "uncertainty", source, ("auto", "bootstrap", "pairs", "normal", *_POSTERIOR)
            )

        held = "Parameters are held at their estimates."
        if not self.stochastic:
            return Draws(fit, fit.solution.working, held)
        if isinstance(fit, Part):
            if source == "auto":
                return fit.usual_draws(count, self.rng)
            of_whole = self.draws(fit.whole, size)
            return Draws(
                fit, fit.own_values(of_whole.values), of_whole.note, of_whole.effective_size
            )
        if self.takes_the_posterior(fit):
            return self._from_the_posterior(fit, count)
        if source is None:
            values = own_states.draw(np.repeat(fit.solution.working, count, 0), self.rng)
            note = held
        elif source == "normal" or (source == "auto" and own_states.are_sampled):
            values = own_states.draw(normal_draws(fit, self.rng, count), self.rng)
            note = _normal_note(fit)
        else:
            refits = self._refits(fit, count)
            values = fit.refits_with_states(_cycled(refits.working[refits.found], count), self.rng)
            note = f"Parameters come from a {refits.method} bootstrap of {refits.counts}"
            if source == "auto" and self.prefers_the_posterior:
                note += f" {self._why_not_the_posterior(fit)}"
        if own_states.are_sampled:
            # Under some parameters no path of the states is possible.
            values = values[np.isfinite(values).all(-1)]
        return Draws(fit, values, note)

    def takes_the_posterior(self, fit: Fit) -> bool:
        source = self.uncertainty
        if source != "auto":
            return source in _POSTERIOR or isinstance(source, PosteriorResults)
        if fit.likelihood.states.are_sampled:
            return not sample.keeps_to_its_peak(fit)
        return self.prefers_the_posterior and not self._why_not_the_posterior(fit)

    def _why_not_the_posterior(self, fit: Fit) -> str:
        try:
            converged = self._usual_posterior(fit).converged
        except sample.NoPosteriorError as error:
            return str(error)
        return "" if converged else "The posterior's chains did not converge."

    def _usual_posterior(self, fit: Fit) -> sample.Posterior:
        return sample.usual_posterior(fit, self._posterior_count)

    @property
    def _posterior_count(self) -> int:
        return min(checked_count("nrep", self.nrep), _MOST_OF_A_POSTERIOR)

    def posterior(self, fit: Fit) -> sample.Posterior:
        """Every tool takes its draws from the same chains, so that they all tell one story."""
        return sample.posterior_for(self.uncertainty, fit, self._posterior_count)

    def check_posterior(self, fit: Fit) -> None:
        """Raise if there is none. Whether it converged is told when it is used."""
        if isinstance(self.uncertainty, str):
            self._usual_posterior(fit)

    def _from_the_posterior(self, fit: Fit[Spec], count: int) -> Draws[Spec]:
        posterior = self.posterior(fit)
        independent = float(np.fmin(count, posterior.checked["ess"].min()))
        error = f"A chance has a Monte Carlo error of up to {0.5 / np.sqrt(independent):.2g}."
        note = " ".join([*posterior.notes, error])
        return Draws(fit, posterior.some(count, self.rng), note, independent)

    def _refits(self, fit: Fit, count: int) -> Replicates:
        source, count = self.uncertainty, min(count, _MOST_REFITS)
        if not isinstance(source, str):
            refits = replicates_of(fit, source)
        elif source == "pairs":
            refits = bootstrap(fit, scheme_for(fit, source), count, self.rng, None)
        else:
            # Where a global search is slow, a settled fit is a good enough start.
            is_local = source == "auto" and fit.likelihood.tactics.has_walls and not fit.at_bound
            refits = bootstrap(fit, Scheme("parametric", local=is_local), count, self.rng, None)
        if not refits.found.any():
            raise ValueError(
                "No bootstrap replicate could be fitted. Use uncertainty='normal' or None."
            )
        return refits


def _check_source(source: object) -> None:
    if not (source is None or isinstance(source, str | BootstrapResults | PosteriorResults)):
        raise ValueError(
            "uncertainty must be a name such as 'posterior', or the whole result of this fit's own "
            f"bootstrap() or posterior(), with the brackets. It is a {type(source).__name__}."
        )


def _cycled(rows: Array, count: int) -> Array:
    """That many rows, going round again if there are fewer."""
    return rows[np.arange(count) % len(rows)]


def _normal_note(fit: Fit) -> str:
    note, found = "Parameters are drawn from the normal approximation.", fit.parameters
    logged = [x.logged for x in fit.likelihood.parameters]
    if len(vague := fit.names[logged & (found.errors > found.values)]):
        way_on = "Add a prior." if fit.reports_its_own_peak else "Use uncertainty='bootstrap'."
        note += (
            f" It is poor here, as the standard error of {listing(vague)} is more than the "
            f"estimate. {way_on}"
        )
        warn(note)
    return note
