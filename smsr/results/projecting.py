"""What the projections of every model family share."""

from __future__ import annotations

from typing import Any

import numpy as np

from smsr.exceptions import check_choice
from smsr.limits import check_draws, checked_count
from smsr.numerics.jet import Array
from smsr.numerics.parameters import columns
from smsr.results.bootstrap import BootstrapResults
from smsr.results.fitted import ModelResults


def future_years(results: ModelResults, years: int) -> Array:
    return results.model._first_future_year() + np.arange(checked_count("years", years, 1, 10_000))


def check_own_bootstrap(results: ModelResults, bootstrap: Any) -> None:
    if not isinstance(bootstrap, BootstrapResults) or not np.array_equal(
        bootstrap._results.params, results.params
    ):
        raise ValueError("The bootstrap must come from this fit's own bootstrap().")


def parameter_draws(
    results: ModelResults,
    uncertainty: Any,
    nrep: int,
    size: int,
    stochastic: bool,
    rng: np.random.Generator,
) -> tuple[list[Array], str]:
    """Working values for each draw, and a note on their source. `size` is a draw's output."""
    check_draws(checked_count("nrep", nrep), size)
    if uncertainty is None or not stochastic:
        working = np.repeat(results._fit.solution.working, nrep if stochastic else 1, 0)
        return columns(working), "Parameters are held at their estimates."
    if isinstance(uncertainty, str):
        check_choice("uncertainty", uncertainty, ("bootstrap", "normal"))
        if uncertainty == "normal":
            return columns(
                results._normal_draws(nrep, rng)
            ), "Parameters are drawn from the normal approximation."
        uncertainty = results.bootstrap(min(nrep, 1000), "parametric", rng)
    check_own_bootstrap(results, uncertainty)
    working = uncertainty._working[~np.isnan(uncertainty._working[:, 0])]
    if not len(working):
        raise ValueError(
            "No bootstrap replicate could be fitted. Use uncertainty='normal' or None."
        )
    return columns(
        working[np.arange(nrep) % len(working)]
    ), f"Parameters come from a {uncertainty.method} bootstrap of {uncertainty._counts()}"
