"""A fit's posterior: its parameters, each with a draw of the states."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smsr.exceptions import DataError, listing, warn
from smsr.inference.fit import Fit
from smsr.inference.posterior import improper
from smsr.inference.posterior.chains import (
    CHAINS,
    GREATEST_RHAT,
    LEAST_SIZE,
    Budget,
    NowhereToStart,
    Sampler,
    has_converged,
)
from smsr.inference.posterior.density import PosteriorDensity
from smsr.inference.posterior.starts import first_guess
from smsr.numerics.convergence import effective_size, rhat
from smsr.numerics.types import Array
from smsr.waiting import waiting

DRAWS, LEAST_DRAWS, MOST_DRAWS = 4000, 1000, 100_000
_MOST_TRIES, _MOST_TRIES_IF_SLOW = 400_000, 40_000
_WANTED_SIZE_IF_SLOW = 700
_SLOW_SHAPINGS, _SLOW_SHARE = 8, 0.4
_MOST_KEPT = 3
_DRAWS_NEAR_THE_FIT = 2000


class NoPosteriorError(DataError):
    """The message says why a fit has none."""


class ImproperPosteriorError(NoPosteriorError):
    """The message says which prior is needed."""


@dataclass(frozen=True, eq=False)
class Posterior:
    fit: Fit
    values: Array
    """A row for each draw, chain after chain: its working values, and then those of any states."""
    left_out: tuple[str, ...]
    """Limiting models that no prior excludes, but that the data all but do."""

    def some(self, count: int, rng: np.random.Generator) -> Array:
        """So many rows, at even steps along the chains, since neighbours are alike."""
        # Under some parameters no path of the states is possible.
        values = self.values[np.isfinite(self.values).all(-1)]
        rows = (np.arange(count) + rng.random()) * len(values) / count
        return values[rng.permutation(rows.astype(int))]

    def by_chain(self, outputs: Array) -> Array:
        return outputs.reshape(CHAINS, -1, outputs.shape[-1])

    def diagnose(self, outputs: pd.DataFrame) -> pd.DataFrame:
        """R-hat and the effective size of each column that varies."""
        varying = outputs.loc[:, outputs.notna().all() & (outputs != outputs.iloc[0]).any()]
        if varying.empty:
            return pd.DataFrame({"rhat": [], "ess": []})
        chains = self.by_chain(varying.to_numpy())
        return pd.DataFrame({"rhat": rhat(chains), "ess": effective_size(chains)}, varying.columns)

    @cached_property
    @np.errstate(all="ignore")
    def natural(self) -> pd.DataFrame:
        fit = self.fit
        natural = fit.likelihood.natural_array(self.values[:, : len(fit.fixed)])
        natural[:, fit.fixed] = fit.parameters.values[fit.fixed]
        return pd.DataFrame(natural, columns=fit.names).rename_axis("draw")

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        return self.diagnose(self.natural)

    @cached_property
    def checked(self) -> pd.DataFrame:
        """The `diagnostics`, and in one more row the worst of any states'."""
        of_states = self.diagnose(pd.DataFrame(self.values[:, len(self.fit.fixed) :]))
        if of_states.empty:
            return self.diagnostics
        worst = {"rhat": of_states["rhat"].max(), "ess": of_states["ess"].min()}
        return pd.concat([self.diagnostics, pd.DataFrame(worst, ["the states"])])

    @property
    def converged(self) -> bool:
        return has_converged(*self.checked.to_numpy().T)

    @property
    def notes(self) -> list[str]:
        """Where the draws came from, and how far they can be trusted."""
        notes = [verdict(self.checked, len(self.values))]
        if self.left_out:
            notes.append(
                f"With no prior on {listing(self.left_out)}, the draws leave out extreme values "
                f"that fit over {improper.LEAST_FALL:g} log-likelihood units worse."
            )
        return notes


class HoldsPosterior:
    """The base of what a user holds, for the tools that are below it."""

    _posterior: Posterior


def is_asked_for(source: object) -> bool:
    """Whether a user's ``method``, ``band`` or ``uncertainty`` means the posterior."""
    return isinstance(source, HoldsPosterior) or (isinstance(source, str) and source == "posterior")


def posterior_for(source: object, fit: Fit, count: int = DRAWS) -> Posterior:
    """A user's own, which must be of this fit and has warned already. Or else the usual one."""
    if not isinstance(source, HoldsPosterior):
        return warned_of(usual_posterior(fit, count))
    posterior = source._posterior  # noqa: SLF001
    if not np.array_equal(posterior.fit.parameters.values, fit.parameters.values):
        raise ValueError("The posterior must come from this fit's own posterior().")
    return posterior


def verdict(diagnostics: pd.DataFrame, count: int) -> str:
    source = f"From the posterior, by {count:,} draws in {CHAINS} chains"
    if diagnostics.empty:
        return f"{source}."
    greatest, least = diagnostics["rhat"].max(), diagnostics["ess"].min()
    figures = f"R-hat at most {greatest:.3f}, effective size at least {least:,.0f}"
    if has_converged(*diagnostics.to_numpy().T):
        return f"{source}, which converged ({figures})."
    is_poor = ~((diagnostics["rhat"] < GREATEST_RHAT) & (diagnostics["ess"] > LEAST_SIZE))
    return (
        f"{source}, which did NOT converge for {listing(diagnostics.index[is_poor])} ({figures}). "
        "Do not report these chances. Add priors, centre any covariates, or simplify the model."
    )


def posterior_of(fit: Fit, count: int, rng: np.random.Generator) -> Posterior:
    """The same seed gives the same draws, which are made once and kept."""
    key = count, int(rng.integers(2**62))
    kept = fit.memo.setdefault("posterior", {})
    if key not in kept:
        if len(kept) >= _MOST_KEPT:
            kept.popitem()
        own_rng = np.random.default_rng(key[1])
        found = _checked_posterior(fit, count, own_rng)
        if has_converged(*found.diagnostics.to_numpy().T) and not found.converged:
            # The chains themselves watch only the parameters, so they get one more run.
            found = _checked_posterior(fit, count, own_rng)
        kept[key] = found
    return kept[key]


def usual_posterior(fit: Fit, count: int = DRAWS) -> Posterior:
    """The one that all the tools share."""
    return posterior_of(fit, max(count, DRAWS), np.random.default_rng(0))


def warned_of(posterior: Posterior) -> Posterior:
    if not posterior.converged:
        warn(posterior.notes[0], ConvergenceWarning)
    return posterior


def keeps_to_its_peak(fit: Fit) -> bool:
    """Whether a fit has no posterior, and takes the normal approximation in its place."""
    if not fit.reports_its_own_peak or fit.unknown:
        return False
    try:
        usual_posterior(fit)
    except NoPosteriorError:
        return True
    return False


def near_the_fit(fit: Fit) -> Posterior:
    """For a fit with no posterior. These draws give confidence limits, but no chances."""
    if "near the fit" not in fit.memo:
        with np.errstate(all="ignore"):
            density, rng = _density_of(fit), np.random.default_rng(0)
            points = _points(
                density, improper.Reach.near_the_fit(density), _DRAWS_NEAR_THE_FIT, rng
            )
            fit.memo["near the fit"] = _with_states(density, points, rng)
    return fit.memo["near the fit"]


def _checked_posterior(fit: Fit, count: int, rng: np.random.Generator) -> Posterior:
    """The open ends that were reached are kept, so that no tool need try again."""
    with np.errstate(all="ignore"):
        density = _density_of(fit)
        if not _open_ends(density):
            points = _points(density, improper.Reach.of_the_search(density), count, rng)
            fit.memo["open ends"] = improper.reached_by_draws(density, points)
        if fit.memo["open ends"]:
            raise ImproperPosteriorError(improper.why_improper(density, fit.memo["open ends"]))
        return _with_states(density, points, rng)


def _open_ends(density: PosteriorDensity) -> list[improper.OpenEnd]:
    if "open ends" not in density.fit.memo:
        density.fit.memo["open ends"] = improper.reached_by_the_fit(density)
    return density.fit.memo["open ends"]


@np.errstate(all="ignore")
def why_improper(fit: Fit) -> str:
    """As far as can be told without sampling. Empty if nothing runs off."""
    density = PosteriorDensity(fit)
    return improper.why_improper(density, ends) if (ends := _open_ends(density)) else ""


def _density_of(fit: Fit) -> PosteriorDensity:
    if fit.options.cov_type != "nonrobust":
        raise NoPosteriorError(
            "A posterior takes the model's errors at their word, which cov_type says not to. Leave "
            "it out, and model the correlation with ar=1."
        )
    return PosteriorDensity(fit)


def _with_states(density: PosteriorDensity, points: Array, rng: np.random.Generator) -> Posterior:
    fit = density.fit
    left_out = dict.fromkeys(fit.names[end.position] for end in improper.open_ends(density))
    working = (
        density.working(points) if fit.k_params else np.repeat(fit.solution.working, len(points), 0)
    )
    return Posterior(fit, fit.likelihood.states.draw(working, rng), tuple(left_out))


@waiting("posterior")
def _points(
    density: PosteriorDensity, reach: improper.Reach, count: int, rng: np.random.Generator
) -> Array:
    """At least `count` of them, chain after chain."""
    steps = -(-count // CHAINS)
    if not density.drawn:
        return np.zeros((CHAINS * steps, 0))
    try:
        return np.concatenate(_chains(density, reach, steps, rng))
    except NowhereToStart:
        raise NoPosteriorError(
            "The posterior could not be sampled, as almost no values near the fit are possible. "
            "Add priors, centre any covariates, or use the bootstrap."
        ) from None


def _chains(
    density: PosteriorDensity, reach: improper.Reach, steps: int, rng: np.random.Generator
) -> Array:
    likelihood = density.likelihood
    log_density = reach.log_density
    sampler = Sampler(first_guess(density), density.is_of_spread, rng)
    if likelihood.has_rough_nll:
        sampler.shape(partial(log_density, is_rough=True))
        sampler.shape(log_density, _SLOW_SHAPINGS, _SLOW_SHARE)
    else:
        sampler.shape(log_density)
    budget = Budget(CHAINS * steps, _MOST_TRIES)
    if likelihood.has_rough_nll or not likelihood.has_region:
        budget = Budget(_WANTED_SIZE_IF_SLOW, _MOST_TRIES_IF_SLOW)

    def runs_off(chains: Array) -> bool:
        return not reach.is_near_the_fit and bool(
            improper.reached_by_draws(density, np.concatenate(chains))
        )

    return sampler.converged_chains(log_density, steps, budget, runs_off)
