"""A simulated life history, to go with the simulated stock."""

from typing import Any

import numpy as np
import pandas as pd

from smsr.datasets._loading import dataset

TITLE = "A simulated life history, to go with the simulated stock"
SOURCE = "Simulated: von Bertalanffy growth, with logistic maturity and selectivity."
NOTE = "age, m, maturity, stock_weight (kg) and selectivity: the columns that AgeSchedule takes."


def load_pandas() -> Any:
    """The data, as a statsmodels Dataset with ``data``, ``endog`` and ``exog``."""
    age = np.arange(1, 11)
    data = pd.DataFrame(
        {
            "age": age,
            "m": 0.2,
            "maturity": 1 / (1 + np.exp(2 * (3.0 - age))),
            "stock_weight": 1.4 * (1 - np.exp(-0.3 * age)) ** 3,
            "selectivity": 1 / (1 + np.exp(2 * (2.5 - age))),
        }
    )
    return dataset(data.round(4), "stock_weight", ["age"])


load = load_pandas
