"""Replicate data sets, and their refits."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from smsr.data.stock_covariates import Feed
from smsr.inference.fit import Fit, refit, subsets
from smsr.inference.likelihood import total_log_density
from smsr.inference.parallel import run, seeded_chunks
from smsr.numerics.jet import Array
from smsr.solve import Problem, Solution

_VALUES_PER_CHUNK = 50_000


@dataclass
class Scheme:
    """How replicates are made."""

    method: str
    block_length: int = 1
    ages: Mapping[int, float] | None = None
    """For a closed loop: the share of a brood that returns at each age."""
    feed: Callable[[], Feed] | None = None
    """For a closed loop: how covariates that contain the stock follow it."""

    def check(self, fit: Fit) -> None:
        """Refuse a scheme that makes no sense for the model."""
        if self.method == "pairs" and fit.problem.mean.dynamic:
            raise ValueError(
                "A pairs bootstrap reorders years, but each year of a population model follows "
                "from the one before. Use method='residual', 'block' or 'parametric'."
            )
        if self.method == "pairs" and fit.problem.noise.ar is not None:
            raise ValueError(
                "A pairs bootstrap destroys the serial correlation that ar=1 estimates. Use "
                "method='residual', which resamples the innovations."
            )

    def problem(self, fit: Fit, rng: np.random.Generator, count: int) -> Problem:
        """A batch of `count` replicates.

        Under process error each year is drawn from the observed year before it, as the likelihood
        has it. A whole simulated path would often fail to supply the observed catches.
        """
        problem, size = fit.problem, len(fit.years)
        if self.method == "pairs":
            return subsets(fit, list(np.sort(rng.integers(size, size=(count, size)))))
        errors = self.errors(fit, rng, count)
        if self.ages is not None:
            return _closed_loop(fit, errors, self.ages, self.feed() if self.feed else None)
        return problem.with_response(problem.response - fit.errors + errors)

    def errors(self, fit: Fit, rng: np.random.Generator, count: int) -> Array:
        """Series of errors, of shape (count, observations)."""
        noise, conditioned = fit.problem.noise, list(fit.problem.mean.conditioned)
        if self.method in ("parametric", "closed-loop"):
            errors = noise.draw(rng, fit.working, count)
        else:
            white, random = np.empty((count, len(fit.years))), np.ones(len(fit.years), bool)
            random[conditioned] = False
            for part in noise.slices:
                unit, length = np.sqrt(noise.weights[0, part].mean()), len(random[part])
                pool = noise.law.centred(fit.white[part][random[part]] / unit) * unit
                # Blocks wrap round the end, so that every residual is equally likely.
                starts = rng.integers(len(pool), size=(count, -(-length // self.block_length), 1))
                picks = (starts + np.arange(self.block_length)).reshape(count, -1)[:, :length]
                white[:, part] = pool.take(picks, mode="wrap")
            errors = noise.colour(white, noise.split(fit.working)[0])
        errors[:, conditioned] = 0.0
        return errors


def _closed_loop(fit: Fit, errors: Array, ages: Mapping[int, float], feed: Feed | None) -> Problem:
    """Simulated recruits become later spawners, at the share of each run that really escaped."""
    problem, law = fit.problem, fit.problem.noise.law
    mean: Any = problem.mean
    observed = np.exp(problem.response[0]) if law.logged else problem.response[0]
    stock, recruits = (np.tile(x, (len(errors), 1)) for x in (mean.stock, observed))
    row_of = {year: i for i, year in enumerate(fit.years.tolist())}
    shares = np.array(list(ages.values()))
    covariates = np.tile(mean.covariates, (1, len(errors), 1))
    with np.errstate(all="ignore"):
        for year, i in sorted(row_of.items()):
            broods = [row_of.get(year - age, -1) for age in ages]
            if min(broods) >= 0:
                stock[:, i] *= np.maximum(recruits[:, broods] @ shares, 0.0) / (
                    observed[broods] @ shares
                )
            if feed is not None:
                covariates[..., i : i + 1] = feed(year, stock[:, i : i + 1])
            log_curve = mean.log_curve(fit.working, stock[:, i : i + 1], covariates[..., i : i + 1])
            recruits[:, i] = law.response(np.exp(log_curve[:, 0]), errors[:, i])
        simulated = mean.rebuilt(stock, np.tile(mean.span.recruits, (len(stock), 1)), covariates)
        return Problem(simulated, problem.noise, law.transform(recruits))


def chunk_size(fit: Fit) -> int:
    """Replicates in one job: enough for speed, few enough for memory and a moving progress bar."""
    most = 250 if fit.problem.mean.dynamic else 1000
    return max(1, min(_VALUES_PER_CHUNK // len(fit.years), most))


def bootstrap(
    fit: Fit, scheme: Scheme, count: int, rng: Any, n_jobs: int | None = None, show: bool = True
) -> Solution:
    """A global refit of each replicate."""
    scheme.check(fit)
    jobs = [(fit, scheme, *chunk) for chunk in seeded_chunks(rng, count, chunk_size(fit))]
    return Solution.stacked(run(_refit_chunk, jobs, "bootstrap", n_jobs, show))


def _refit_chunk(fit: Fit, scheme: Scheme, seed: Array, count: int) -> Solution:
    return refit(fit.request, scheme.problem(fit, np.random.default_rng(seed), count))


def batches(fit: Fit, count: int) -> list[range]:
    """Runs of subsets that can be solved together."""
    size = 1 if fit.problem.mean.dynamic else max(1, min(_VALUES_PER_CHUNK // len(fit.years), 25))
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


def leave_out(fit: Fit, units: Array, show: bool = True) -> Solution:
    """A refit without each unit in turn, where `units` numbers the unit of each observation."""

    def without(chosen: Sequence[int]) -> Solution:
        return refit(fit.request, subsets(fit, [np.flatnonzero(units != k) for k in chosen]))

    jobs = [(each,) for each in batches(fit, units.max() + 1)]
    return Solution.stacked(run(without, jobs, "jackknife", 1, show))


def year_units(fit: Fit) -> tuple[Array, Array]:
    """The years, and the number of each observation's year. Replicate rows count apart."""
    if fit.problem.mean.dynamic:
        return np.unique(fit.years, return_inverse=True)
    order = np.argsort(fit.years, kind="stable")
    return fit.years[order], np.argsort(order)


def acceleration(left_out: Array) -> Array:
    """The BCa acceleration from jackknife values (units, outputs); 0 where they give none."""
    with np.errstate(all="ignore"):
        left_out = left_out[~np.isnan(left_out).all(-1)]
        influence = left_out.mean(0) - left_out
        influence /= np.abs(influence).max(0)
        return np.nan_to_num((influence**3).sum(0) / (6 * (influence**2).sum(0) ** 1.5))


def draw_interval(
    draws: Array, alpha: float, estimates: Array | None = None, skew: Array | None = None
) -> Array:
    """Percentile intervals (outputs, 2), or BCa given the estimates and accelerations.

    Infinite draws count; NaN draws do not.
    """
    ends = np.full((draws.shape[1], 2), np.nan)
    for k, column in enumerate(draws.T):
        column = np.sort(column[~np.isnan(column)])
        if not len(column):
            continue
        levels = np.array([alpha / 2, 1 - alpha / 2])
        if estimates is not None and skew is not None:
            share = ((column < estimates[k]).sum() + 0.5 * (column == estimates[k]).sum()) / len(
                column
            )
            bias = special.ndtri(np.clip(share, 0.5 / len(column), 1 - 0.5 / len(column)))
            z = bias + special.ndtri(levels)
            levels = special.ndtr(bias + z / np.maximum(1 - skew[k] * z, 1e-9))
        ends[k] = sorted_quantiles(column, levels)
    return ends


def sorted_quantiles(ordered: Array, levels: Array) -> Array:
    """Linear quantiles that stay infinite, not NaN, next to an infinite value."""
    place = levels * (len(ordered) - 1)
    below, above = ordered[np.floor(place).astype(int)], ordered[np.ceil(place).astype(int)]
    with np.errstate(invalid="ignore"):
        return np.where(
            np.isinf(below),
            below,
            np.where(np.isinf(above), above, below + (place % 1) * (above - below)),
        )


def draw_errors(draws: Array) -> Array:
    """The root of the diagonal of `draw_covariance`."""
    with np.errstate(all="ignore"):
        spread = pd.DataFrame(np.where(np.isinf(draws), np.nan, draws)).std().to_numpy()
    return np.where(np.isinf(draws).any(0), np.inf, spread)


def draw_covariance(draws: Array) -> Array:
    """The covariance of draws, pair by pair. An infinite draw makes its variance infinite."""
    unbounded = np.isinf(draws).any(0)
    with np.errstate(all="ignore"):
        covariance = (
            np.array(pd.DataFrame(np.where(unbounded, np.nan, draws)).cov())
            if len(draws) > 1
            else np.full((draws.shape[1],) * 2, np.nan)
        )
    covariance[unbounded, unbounded] = np.inf
    return covariance


def normal_draws(fit: Fit, rng: np.random.Generator, count: int) -> Array:
    """Working values from the normal approximation, kept within the bounds and possible paths."""
    problem, spread, ranges = fit.problem, fit.solution.spread[0], fit.ranges
    moving = np.abs(spread).sum(-1) > 0
    kept, total = [], 0
    for _ in range(200 + count * len(fit.years) // _VALUES_PER_CHUNK * 50):
        size = min(max(count, 100), max(1, _VALUES_PER_CHUNK * 10 // len(fit.years)))
        draws = fit.solution.working + rng.standard_normal((size, spread.shape[1])) @ spread.T
        with np.errstate(all="ignore"):
            natural = problem.natural_array(draws)
        inside = ((natural >= ranges[0]) & (natural <= ranges[1]) | fit.fixed | ~moving).all(-1)
        kept.append(draws[inside & np.isfinite(total_log_density(problem, draws))])
        total += len(kept[-1])
        if total >= count:
            return np.concatenate(kept)[:count]
    raise ValueError(
        "Almost every normal draw is an impossible model, so the approximation is too poor. Use "
        "bootstrap()."
    )
