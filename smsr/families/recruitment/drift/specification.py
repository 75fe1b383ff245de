"""A stock-recruitment model whose productivity follows a random walk, with its data."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence

import numpy as np
import pandas as pd
from typing_extensions import Self

from smsr._typing import Centre, Exog
from smsr.data.years import check_unique
from smsr.exceptions import DataError, listing
from smsr.families.recruitment.curves.base import Curve
from smsr.families.recruitment.drift.likelihood import DriftLikelihood
from smsr.families.recruitment.predictors import Predictors
from smsr.families.recruitment.specification import RecruitmentSettings, RecruitmentSpec
from smsr.inference.specification import Prediction
from smsr.limits import DYNAMIC_YEARS
from smsr.noise.walk import WalkNoise
from smsr.numerics.parameters import Quantity, columns
from smsr.numerics.types import Array, Indices
from smsr.solve import Likelihood

_DATED = "rows with their steps"
"""The key of rows to predict that have been through the formula already."""
_MEANINGS = {
    "sigma_a": "With sigma_a = 0 productivity is constant, as in the static model.",
    "sigma": "With sigma = 0 every year's surprise is taken as a lasting change in productivity.",
}


def walk_over(years: Indices, weights: Array) -> WalkNoise:
    """For years in order."""
    check_unique(years, "drift=True")
    if years[-1] - years[0] >= DYNAMIC_YEARS:
        raise DataError(f"The series spans more than the limit of {DYNAMIC_YEARS:,} years.")
    return WalkNoise(weights, years[None] - years[0] + 1)


class DriftSpec(RecruitmentSpec):
    """The parameters are of the year before the first. What follows from them is of the last."""

    family = "drifting stock-recruitment"
    if_trend = "A steady trend suits a covariate for time."
    if_not_normal = "Look for outliers, and weight them down."
    states_option = "drift=True"
    path_name = "productivity"
    final_year_rows = ("slope", "Rmax", "h", "K", "R0", "MSY", "Smsy", "Umsy", "Sgen")
    likelihood: DriftLikelihood

    def __init__(
        self, formula: str, settings: RecruitmentSettings, curve: Curve, predictors: Predictors
    ):
        super().__init__(formula, settings, curve, predictors)
        self.title = self.title.replace("model", "model with drift")
        self.inputs.notes = [f"Productivity is that of the last year, {self.last_year}."]

    def _likelihood(self, years: Indices, weights: Array, response: Array) -> Likelihood:
        return DriftLikelihood(self.mean, walk_over(years, weights), np.log(response))

    @property
    def correlation_name(self) -> str:
        return "random walk in log a"

    @property
    def label(self) -> str:
        return f"{super().label}, time-varying" + ", REML" * bool(self.likelihood.integrated)

    @property
    def parameter_year(self) -> int:
        return int(self.years[0]) - 1

    def prior_target(self, name: str, spr0: float | None, curve: Centre | None) -> int | Quantity:
        if name in self.final_year_rows and name not in self.likelihood.names:
            raise ValueError(
                f"With drift=True, {name} changes from year to year, so it takes no prior. Put "
                f"priors on Smax or on the parameters: {listing(self.likelihood.names)}."
            )
        return super().prior_target(name, spr0, curve)

    def restricted(self, reml: bool, fixed: Collection[str]) -> Self:
        likelihood, integrated = self.likelihood, tuple[int, ...]()
        if reml:
            linear = (*likelihood.tactics.levels, *likelihood.tactics.linear(True))
            integrated = tuple(j for j in linear if likelihood.names[j] not in fixed)
            if not integrated:
                raise ValueError("reml=True needs a or a covariate to be estimated. Leave it out.")
        if integrated == likelihood.integrated:
            return self
        noise = likelihood.noise.changed(integrated=integrated)
        return self.on(DriftLikelihood(likelihood.mean, noise, likelihood.response))

    def levels(self, working: Sequence[Array], steps: Indices, paired: bool = False) -> Array:
        return self.likelihood.noise.level(self.likelihood.errors(working), working, steps, paired)

    def prediction(self, exog: Exog, which: str) -> Prediction:
        """Rows in the data's span have their own year's productivity, and others the last's."""
        if isinstance(exog, dict) and _DATED in exog:
            exog, steps = exog[_DATED]
            plain = super().prediction(exog, which)
        else:
            plain, last = super().prediction(exog, which), self.last_year
            years = self.pairs.years if exog is None else self.inputs.given_years(exog)
            years = np.full(len(plain.labels), last) if years is None else years
            steps = np.clip(np.nan_to_num(years, nan=last), self.years[0] - 1, last).astype(int)
            steps = steps - self.years[0] + 1

        def every(working: Array) -> Array:
            return plain.function(working) * np.exp(self.levels(columns(working), steps))

        def paired(working: Array, k: Indices) -> Array:
            level = self.levels(columns(working), steps[k], True)[..., 0]
            return plain.paired(working, k) * np.exp(level)  # type: ignore[misc]

        def scatter(working: Array) -> tuple[Array, Array]:
            centre, sigma = plain.scatter(working)
            return centre * np.exp(self.levels(columns(working), steps)), sigma

        rows = None if exog is None else {_DATED: (plain.exog, steps)}
        return Prediction(plain.labels, every, scatter, rows, paired)

    def every_year(self) -> pd.Index:
        return self.year_index(self.years[0] + np.arange(self.likelihood.noise.steps.max()))

    def path(self, likelihood: Likelihood) -> tuple[pd.Index, Callable[[Array], Array]]:
        own = self.on(likelihood)
        steps = 1 + np.arange(len(years := own.every_year()))

        def productivity(working: Array) -> Array:
            parts = columns(working)
            return np.exp(self.mean.parts(parts)[0] + own.levels(parts, steps))

        return years, productivity

    def lines(self, working: Array) -> tuple[Array, Array]:
        stock, curves = super().lines(working)
        return stock, curves * np.exp(self.likelihood.states.level(columns(working)))

    def description(self) -> list[str]:
        notes = [
            f"log a follows a random walk with steps of sd sigma_a. The table is of the year "
            f"before the first, {self.years[0] - 1}: see productivity() for the others."
        ]
        if integrated := [self.likelihood.names[j] for j in self.likelihood.integrated]:
            notes.append(
                f"The log-likelihood is restricted (REML), with {listing(integrated, 30)} "
                "integrated out, so there is no AIC or BIC."
            )
        return super().description() + notes

    def boundary_meaning(self, sides: dict[str, str], has_limiting_fits: bool) -> str:
        own = [text for name, text in _MEANINGS.items() if name in sides]
        if "sigma_a" in sides and not self.likelihood.integrated:
            own.append("Maximum likelihood often misses real drift: try reml=True.")
        return " ".join([super().boundary_meaning(sides, has_limiting_fits), *own]).strip()

    def way_to_settle(self, names: list[str]) -> str:
        if names == ["sigma_a"]:
            return "There may be no drift: see test_drift()."
        return super().way_to_settle(names)
