"""Refits on part of the data: retrospective peels and cross-validation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from smsr.exceptions import check_choice
from smsr.inference.fit import Fit, refit, subsets
from smsr.inference.likelihood import total_log_density
from smsr.inference.parallel import run
from smsr.inference.resampling import batches, year_units
from smsr.limits import checked_count
from smsr.numerics.jet import Array
from smsr.solve import Problem, Solution


def has_enough(fit: Fit, kept: Array) -> bool:
    """Whether the kept observations outnumber the parameters, with a few in every series."""
    return kept.sum() > (~fit.fixed).sum() and all(
        kept[part].sum() >= 2 for part in fit.problem.noise.slices
    )


def peel(fit: Fit, last_year: int) -> tuple[Problem, Solution]:
    """The fit as it would have been with the data up to a year."""
    kept = fit.years <= last_year
    if not has_enough(fit, kept):
        raise ValueError(f"Too few observations are left up to {last_year}. Ask for fewer peels.")
    problem = subsets(fit, [np.flatnonzero(kept)], last_year)
    return problem, refit(fit.request, problem)


def first_test(method: str, min_train: int | None, years: Array) -> int:
    """How many years come before the first one that is predicted."""
    check_choice("method", method, ("loo", "lfo"))
    if min_train is not None and method == "loo":
        raise ValueError("min_train goes with method='lfo'.")
    return (
        -(-len(np.unique(years)) // 2)
        if min_train is None
        else checked_count("min_train", min_train)
    )


def predictive_densities(
    fit: Fit, future: bool, least_years: int, n_jobs: int | None, show: bool
) -> tuple[Array, Array]:
    """The tested years, and the log density of each under a fit that did not see it.

    That is the likelihood with the year less the likelihood without it, at the same estimates,
    so under AR(1) it is conditional on the neighbours that the fit saw.
    """
    years, units = np.unique(fit.years, return_inverse=True) if future else year_units(fit)
    given = units[list(fit.problem.mean.conditioned)]
    tested = [k for k in range(least_years if future else 0, len(years)) if k not in given]
    if not tested or not has_enough(fit, units < tested[0] if future else units != tested[0]):
        raise ValueError(
            f"With {len(years)} years and {(~fit.fixed).sum()} parameters there is nothing to "
            "train or to test on. min_train must exceed the number of parameters and be less "
            "than the number of years."
        )
    jobs = [
        (fit, years, units, [tested[i] for i in each], future) for each in batches(fit, len(tested))
    ]
    return years[tested], np.concatenate(run(_densities, jobs, "cross-validation", n_jobs, show))


def _densities(fit: Fit, years: Array, units: Array, tested: Sequence[int], future: bool) -> Array:
    last_year = int(years[tested[-1]]) if future else None
    training = [np.flatnonzero(units < k if future else units != k) for k in tested]
    with_test = [np.flatnonzero((units <= k) | (not future)) for k in tested]
    solution = refit(fit.request, subsets(fit, training, last_year))
    with np.errstate(invalid="ignore"):
        gained = (
            total_log_density(subsets(fit, with_test, last_year), solution.working) - solution.llf
        )
    return np.where(solution.found, gained, np.nan)
