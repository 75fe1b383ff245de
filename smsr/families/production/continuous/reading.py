"""The options and the data of a model in continuous time, checked."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from smsr.arguments import checked_flag
from smsr.exceptions import DataError, FormulaError, listing
from smsr.families.production.history import History
from smsr.limits import checked_count
from smsr.numerics.types import Array

USUAL_STEPS, _MOST_STEPS = 16, 128


def checked_steps(continuous: bool, steps: int | None) -> int | None:
    """The steps in a year, or None for a model in whole years."""
    if checked_flag("continuous", continuous):
        return checked_count("steps", USUAL_STEPS if steps is None else steps, 1, _MOST_STEPS)
    if steps is not None:
        raise ValueError("steps is the number of steps in a year, so it needs continuous=True.")
    return None


def check_continuous(
    by_effort: bool, noise: str, noise_ratio: object, errors: str, ar: int
) -> None:
    if by_effort:
        raise FormulaError(
            "continuous=True needs catches and an index. Fit schaefer() to catch / effort."
        )
    if noise != "both":
        raise FormulaError(
            f"continuous=True has both process and observation error, not noise={noise!r}. Leave "
            "that out. To do without one of them, fix its sd at 0.001."
        )
    if noise_ratio is not None:
        raise FormulaError(
            "continuous=True takes no noise_ratio. Put a prior on the ratio, as in "
            "priors={'sigma/process_sd': smsr.priors.lognormal(median=1, cv=0.1)}."
        )
    if errors != "lognormal" or ar:
        raise FormulaError(
            "continuous=True takes lognormal errors and ar=0: its process error already carries "
            "over from year to year. Give an outlier less weight with weights=."
        )


def with_observed_catch(history: History, weights: Array | None) -> History:
    """The history with every year in it, and with the catch as its last response.

    `weights` are the catch's, for each row of the user's table. A year that has no row there gets
    the position -1.
    """
    name, catch = history.driver_name, history.driver
    if name in history.response_names:
        raise FormulaError(f"{name!r} is the catch, so it cannot be an index too.")
    own_weights = np.ones(len(catch)) if weights is None else weights[history.positions]
    is_counted = own_weights > 0
    observed = np.where(is_counted & (catch > 0), catch, np.nan)
    # A zero closes the fishery for its year, but not a zero that the user has left out.
    catch = np.where(is_counted | (catch > 0), catch, np.nan)

    years = np.arange(history.years[0], history.years[-1] + 1)
    places = history.years - years[0]

    def in_every_year(values: Array, otherwise: float) -> Array:
        filled = np.full((*values.shape[:-1], len(years)), otherwise)
        filled[..., places] = values
        return filled

    environment, known_sd = history.environment, history.known_sd
    if environment is not None:
        if len(places) < len(years) and set(environment.codes) != {"q"}:
            raise DataError(
                f"The covariates on r and K are needed in every year, but there is no row for "
                f"{listing(np.setdiff1d(years, history.years))}. Add those rows, with NaN for what "
                "was not observed."
            )
        environment = replace(environment, values=in_every_year(environment.values, np.nan))
    if known_sd is not None:
        known_sd = in_every_year(np.vstack([known_sd, np.zeros(len(catch))]), 0.0)
    return History(
        response_names=[*history.response_names, name],
        driver_name=name,
        responses=in_every_year(np.vstack([history.responses, observed]), np.nan),
        driver=in_every_year(catch, np.nan),
        weights=in_every_year(np.vstack([history.weights, own_weights]), 0.0),
        years=years,
        labels=history.labels[np.searchsorted(history.years, years)],
        positions=in_every_year(history.positions.astype(float), -1).astype(int),
        known_sd=known_sd,
        environment=environment,
    )
