"""The truths of the calibration study: simulated responses to real spawner and catch series."""

from __future__ import annotations

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

import smsr
from benchmarks.common import shared

SIGMA = {"ricker": 0.6, "bevholt": 0.6, "schaefer": 0.2}
"""The marginal sd of the errors."""


class Cell(NamedTuple):
    term: str
    years: int
    rho: float

    @property
    def is_dynamic(self) -> bool:
        return self.term == "schaefer"

    @property
    def formula(self) -> str:
        return f"y ~ {self.term}(x)"

    @property
    def ar(self) -> int:
        return int(self.rho > 0)

    def model(self, data: pd.DataFrame) -> smsr.FisheryModel:
        build = smsr.production if self.is_dynamic else smsr.srr
        return build(self.formula, data, ar=self.ar)

    def truth(self, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, float]]:
        """The last years of a real series, picked at random, and parameters that suit it."""
        series = _series(self.is_dynamic, self.years)
        x = series[rng.integers(len(series))]
        noise = {"rho": self.rho} if self.rho else {}
        noise["sigma"] = SIGMA[self.term] * np.sqrt(1 - self.rho**2)
        if self.is_dynamic:
            params = {"r": 0.4, "K": _capacity(x, 0.4, 0.25), "q": 1.0}
        else:
            # Unfished, the stock would settle at the largest size that was seen.
            crowding = np.log(5) if self.term == "ricker" else 4.0
            params = {"a": 5.0, "b": crowding / x.max()}
        return pd.DataFrame({"x": x, "y": x + 1.0}), params | noise


@cache
def _series(catches: bool, years: int) -> list[np.ndarray]:
    name, column = ("europe_catch_index", "catch") if catches else ("ram_stock_recruit", "ssb")
    table = shared(name).dropna(subset=column).sort_values("year")
    found = [each[column].to_numpy(float)[-years:] for _, each in table.groupby("stock")]
    return [x for x in found if len(x) == years and x.min() > 0]


def _capacity(catch: np.ndarray, r: float, lowest: float) -> float:
    """The K at which the catches take a Schaefer stock down to a share of it."""
    low, high = catch.max(), 1e3 * catch.max()
    for _ in range(40):
        capacity = biomass = least = np.sqrt(low * high)
        for each in catch:
            biomass = max(biomass + r * biomass * (1 - biomass / capacity) - each, 0.0)
            least = min(least, biomass)
        low, high = (capacity, high) if least < lowest * capacity else (low, capacity)
    return float(high)


def quiet() -> None:
    warnings.simplefilter("ignore")
