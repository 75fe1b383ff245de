"""Replicate data sets, and their refits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smsr._typing import Seed
from smsr.inference.fit import Fit
from smsr.inference.parallel import run
from smsr.numerics.seeds import seeded_chunks
from smsr.numerics.types import Array, Indices, Mask
from smsr.solve import Likelihood, Solution
from smsr.solve.likelihood import VALUES_AT_ONCE


@dataclass(frozen=True)
class Scheme:
    """How replicates are made."""

    method: str
    block_length: int = 1
    loop: Callable[[Array, Array], Likelihood] | None = None
    """For a closed loop: from working values and errors to the replicates."""
    local: bool = False
    """Whether each refit only climbs from the fit itself, which is much quicker."""

    def likelihood(self, fit: Fit, rng: np.random.Generator, count: int) -> Likelihood:
        """A batch of `count` replicates.

        Under process error each year is drawn from the observed year before it, as the likelihood
        has it. A whole simulated path would often fail to supply the observed catches.
        """
        likelihood, priors = self._data(fit, rng, count), fit.request.priors
        if not priors:
            return likelihood
        # A prior is one more observation, and is drawn again like the others.
        fitted = [
            x.density.signed_root(x.quantity.values(fit.likelihood.mean, fit.solution.working))
            for x in priors
        ]
        centre = 0.0 if self.method == "pairs" else np.concatenate(fitted)
        shifts = centre + rng.standard_normal((count, len(priors)))
        return likelihood.with_prior_shifts(shifts)

    def _data(self, fit: Fit, rng: np.random.Generator, count: int) -> Likelihood:
        likelihood, size = fit.likelihood, len(fit.years)
        if self.method == "pairs":
            return fit.likelihood.subsets(
                fit.years, list(np.sort(rng.integers(size, size=(count, size))))
            )
        if self.loop is not None:
            return self.loop(fit.solution.working, likelihood.noise.draw(rng, fit.working, count))
        if self.method == "parametric":
            return likelihood.simulated(fit.solution.working, rng, count)
        return likelihood.with_errors(fit.working, self._resampled_errors(fit, rng, count))

    def _resampled_errors(self, fit: Fit, rng: np.random.Generator, count: int) -> Array:
        """Series (count, observations), from blocks of each response's own whitened residuals."""
        noise, white = fit.likelihood.noise, np.empty((count, len(fit.years)))
        is_random = np.ones(len(fit.years), bool)
        is_random[list(fit.likelihood.mean.conditioned)] = False
        relative_sd = np.ones(len(fit.years))
        if noise.known_sd is not None:
            relative_sd = np.exp(noise.by_year(noise.split(fit.working)[1]))[0]
        for part in noise.slices:
            unit, length = np.sqrt(noise.weights[0, part].mean()), len(is_random[part])
            pool = noise.law.centred((fit.white / relative_sd)[part][is_random[part]] / unit) * unit
            # Blocks wrap round the end, so that every residual is equally likely.
            starts = rng.integers(len(pool), size=(count, -(-length // self.block_length), 1))
            picks = (starts + np.arange(self.block_length)).reshape(count, -1)[:, :length]
            white[:, part] = pool.take(picks, mode="wrap")
        return noise.colour(white * relative_sd, noise.split(fit.working)[0])


def chunk_size(fit: Fit) -> int:
    """Replicates in one job: enough for speed, few enough for memory and a moving progress bar."""
    return max(1, min(VALUES_AT_ONCE // len(fit.years), fit.likelihood.batch_size))


def bootstrap(
    fit: Fit, scheme: Scheme, count: int, rng: Seed, n_jobs: int | None = None, show: bool = True
) -> Solution:
    """A global refit of each replicate."""
    chunks = seeded_chunks(rng, count, chunk_size(fit))
    step = fit.likelihood.batches_per_job
    jobs = [(fit, scheme, chunks[k : k + step]) for k in range(0, len(chunks), step)]
    return Solution.stacked(run(_refit_chunks, jobs, "bootstrap", n_jobs, show))


def _refit_chunks(fit: Fit, scheme: Scheme, chunks: list[tuple[Indices, int]]) -> Solution:
    first, *rest = parts = [scheme.likelihood(fit, np.random.default_rng(x), n) for x, n in chunks]
    if rest:
        shifts = [x.prior_shifts for x in parts if x.prior_shifts is not None]
        response = np.concatenate([x.response for x in parts])
        first = type(first)(
            first.mean, first.noise, response, np.vstack(shifts) if shifts else None
        )
    return fit.refit(first, scheme.local)


def batches(fit: Fit, count: int, shortened: bool = False) -> list[range]:
    """Runs of subsets that can be solved together."""
    size = fit.likelihood.subsets_at_once(shortened)
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


def leave_out(
    fit: Fit, units: Indices, show: bool = True, chosen: Indices | None = None, local: bool = False
) -> Solution:
    """A refit without each (chosen) unit, where `units` numbers the unit of each observation."""

    def without(some: Indices) -> Solution:
        kept = [np.flatnonzero(units != k) for k in some]
        return fit.refit(fit.likelihood.subsets(fit.years, kept), local)

    chosen = np.arange(units.max() + 1) if chosen is None else chosen
    jobs = [(chosen[each],) for each in batches(fit, len(chosen))]
    return Solution.stacked(run(without, jobs, "jackknife", 1, show))


def has_enough(fit: Fit, kept: Mask) -> bool:
    """Whether the kept observations outnumber the parameters, with a few in every series."""
    return kept.sum() > (~fit.fixed).sum() and all(
        kept[part].sum() >= 2 for part in fit.likelihood.noise.slices
    )
