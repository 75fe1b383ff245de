"""Likelihood-ratio tests between two fits."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from smsr.inference.cutoffs import residual_df
from smsr.inference.fit import Fit, refit
from smsr.inference.parallel import run, seeded_chunks
from smsr.inference.resampling import Scheme, chunk_size
from smsr.numerics.jet import Array
from smsr.numerics.parameters import Limit, columns
from smsr.solve import Problem


def place_of_null(full: Fit, null: Fit) -> str:
    """Where the null's curve lies in the full model: "inside", on a "boundary", or "outside".

    The full model is fitted to the null's curve itself, free of noise.
    """
    problem, size = full.problem, len(full.problem.mean.parameters)
    if not np.array_equal(problem.response, null.problem.response):
        return "inside"
    exact = problem.with_response(null.problem.response - null.errors)
    natural = problem.natural(full.working)
    noise = [Limit(j, natural[j][0], natural[j][0]) for j in range(size, len(natural))]
    solution = refit(full.request, exact, noise, information=True)
    with np.errstate(all="ignore"):
        errors = exact.errors(columns(solution.working))
        if not np.abs(errors).max() < 1e-3 * np.abs(null.errors).max():
            return "outside"
        coordinates = problem.mean.coordinates(columns(solution.working), ())
        edges = [np.hstack([p.coordinate(x) for x in p.default]) for p in problem.mean.parameters]
    close = [
        not fixed and np.abs(u - x).min() < 1e-4
        for u, x, fixed in zip(coordinates, edges, full.fixed, strict=False)
    ]
    at_edge = (solution.ends[0, :size] != 0) | close
    return "boundary" if at_edge.sum() > np.count_nonzero(null.solution.ends) else "inside"


def chi2_p(statistic: float, df: int) -> float:
    return float(special.chdtrc(df, statistic)) if df else float(statistic <= 0)


def mixture_p(statistic: float, df: int) -> float:
    """Half chi-squared(df - 1) and half chi-squared(df), for one parameter on a boundary."""
    return (chi2_p(statistic, df - 1) + chi2_p(statistic, df)) / 2


def f_p(full: Fit, statistic: float, df: int) -> float:
    """The test that is exact between linear models with normal errors."""
    spare = residual_df(full)
    return float(special.fdtrc(df, spare, np.expm1(statistic / len(full.years)) * spare / df))


def simulated_statistics(full: Fit, null: Fit, count: int, rng: Any) -> Array:
    """The statistic on data simulated from the null, with NaN where a refit failed."""
    if not np.array_equal(full.problem.response, null.problem.response):
        raise ValueError(
            "A bootstrap test needs both fits to order their rows alike. Give both the same time=."
        )

    def statistics(seed: Array, size: int) -> Array:
        found = []
        for problem in Scheme("parametric").problems(null, np.random.default_rng(seed), size):
            wider = Problem(
                full.problem.mean.on_series_of(problem.mean), full.problem.noise, problem.response
            )
            with np.errstate(invalid="ignore"):
                found.append(
                    2 * (refit(full.request, wider).llf - refit(null.request, problem).llf)
                )
        return np.concatenate(found)

    found = np.concatenate(
        run(statistics, seeded_chunks(rng, count, chunk_size(null)), "bootstrap test", 1)
    )
    return np.where(np.isfinite(found), found, np.nan)
