"""A simulated fishery in continuous time, whose catches have errors too."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from smsr.datasets._loading import dataset, normal_draws

TITLE = "A simulated fishery in continuous time, whose catches have errors too"
SOURCE = "Simulated: Schaefer dynamics with process error, and lognormal errors in all the data."
NOTE = "year, catch (tonnes), a survey at the start of each year, and a mid-year cpue from 2000."
TRUE_PARAMS = {
    "r": 0.5,
    "K": 8000.0,
    "q": 0.01,
    "process_sd": 0.1,
    "sigma": 0.12,
    "catch_sigma": 0.08,
    "q.cpue": 4e-4,
    "sigma.cpue": 0.2,
}
_YEARS, _STEPS = 35, 16


def load_pandas() -> Any:
    """Load a simulated fishery in continuous time, whose catches have errors too.

    Returns
    -------
    Dataset
        A statsmodels Dataset with ``data``, ``endog`` and ``exog``. ``data`` is a DataFrame with
        columns year, catch (tonnes), a survey at the start of each year, and a mid-year cpue from
        2000. ``true_params`` holds the values that it was simulated from.

    Examples
    --------
    >>> import smsr
    >>> smsr.datasets.simulated_fishery.load_pandas().data.shape
    (35, 4)
    """
    r, capacity, q, process_sd, sigma, catch_sigma, q_cpue, sigma_cpue = TRUE_PARAMS.values()
    h, time = 1 / _STEPS, np.arange(_YEARS * _STEPS) / _STEPS
    shocks, wobbles = normal_draws(103, 2 * len(time)).reshape(2, -1) * np.sqrt(h)
    # Fishing grows too heavy, and is then cut back.
    trend = np.interp(time, [0, 14, 20, 26, 35], np.log([0.06, 0.42, 0.42, 0.13, 0.2]))
    fishing = np.exp(trend + 0.05 * wobbles.cumsum())
    biomass = np.full(len(time), 0.9 * capacity)
    for k in range(len(time) - 1):
        growth = r * (1 - biomass[k] / capacity) - fishing[k] - process_sd**2 / 2
        biomass[k + 1] = biomass[k] * np.exp(growth * h + process_sd * shocks[k])

    errors = np.exp(
        normal_draws(104, 3 * _YEARS).reshape(3, -1).T * [catch_sigma, sigma, sigma_cpue]
    )
    true_catch = (fishing * biomass * h).reshape(_YEARS, _STEPS).sum(1)
    year = np.arange(1988, 1988 + _YEARS)
    cpue = q_cpue * biomass[_STEPS // 2 :: _STEPS] * errors[:, 2]
    data = pd.DataFrame(
        {
            "year": year,
            "catch": (true_catch * errors[:, 0]).round(),
            "survey": (q * biomass[::_STEPS] * errors[:, 1]).round(2),
            "cpue": np.where(year >= 2000, cpue.round(3), np.nan),
        }
    )
    return dataset(data, "survey", ["catch"], true_params=dict(TRUE_PARAMS))


load = load_pandas
