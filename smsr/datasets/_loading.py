"""Example data as statsmodels' Dataset."""

from typing import Any

import numpy as np
import pandas as pd


def dataset(data: pd.DataFrame, endog: str, exog: list[str], **more: Any) -> Any:
    from statsmodels.datasets.utils import Dataset

    roles = {"endog": data[endog], "exog": data[exog], "endog_name": endog, "exog_name": exog}
    return Dataset(data=data, names=list(data), **roles, **more)


def normal_draws(seed: int, count: int) -> np.ndarray:
    """Standard normal draws that are the same in every numpy release."""
    return np.random.RandomState(seed).standard_normal(count)
