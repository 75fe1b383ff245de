"""The simulated truths of the calibration study."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import smsr

YEARS = (20, 40, 80)
NOISE = ("low", "high")


class Truth(NamedTuple):
    """A model, its true parameters, and a wider model in which it is an interior null."""

    formula: str
    wider: str
    params: dict[str, float]
    sigmas: tuple[float, float]
    options: dict[str, Any]

    @property
    def is_dynamic(self) -> bool:
        return "catch" in self.formula

    @property
    def spr0(self) -> float | None:
        return None if self.is_dynamic else 1.0

    def values(self, noise: str) -> dict[str, float]:
        return {**self.params, "sigma": self.sigmas[NOISE.index(noise)]}

    def model(self, data: pd.DataFrame, wider: bool = False) -> Any:
        if self.is_dynamic:
            return smsr.production(self.formula, data, b_init="free" if wider else "K")
        return smsr.srr(self.formula + self.wider * wider, data, **self.options)

    def design(self, years: int) -> pd.DataFrame:
        """A stock that is fished down to about a tenth of K, and then partly recovers."""
        time, rng = np.linspace(0, 1, years), np.random.default_rng(years)
        depletion = np.interp(time, [0, 0.6, 1], [1.0, 0.1 if not self.is_dynamic else 0.2, 0.6])
        if not self.is_dynamic:
            ssb = 1000 * depletion * rng.lognormal(0, 0.2, years)
            return pd.DataFrame({"ssb": ssb, "rec": ssb, "x": rng.standard_normal(years)})
        biomass = self.params["K"] * depletion
        growth = self.params["r"] * biomass * (1 - depletion)
        catch = np.maximum(growth - np.append(np.diff(biomass), 0), 0)
        return pd.DataFrame({"catch": catch, "rec": depletion})


_RICKER = {"a": 5.0, "b": float(np.log(5) / 1000)}
TRUTHS = {
    "Ricker": Truth("rec ~ ricker(ssb)", " + x", _RICKER, (0.25, 0.6), {}),
    "Beverton-Holt": Truth("rec ~ bevholt(ssb)", " + x", {"a": 5.0, "b": 0.004}, (0.25, 0.6), {}),
    "Ricker, AR(1)": Truth(
        "rec ~ ricker(ssb)", " + x", {**_RICKER, "rho": 0.5}, (0.25, 0.6), {"ar": 1}
    ),
    "Schaefer": Truth(
        "rec ~ schaefer(catch)", "", {"r": 0.4, "K": 1000.0, "q": 0.001}, (0.1, 0.3), {}
    ),
}
