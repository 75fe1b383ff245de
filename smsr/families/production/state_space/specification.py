"""A production model with both process and observation error, with its data."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy

import numpy as np

from smsr._typing import Exog
from smsr.exceptions import DataError, check_choice
from smsr.families.production.dynamics.index import IndexMean
from smsr.families.production.specification import PopulationSpec
from smsr.families.production.state_priors import beliefs_in
from smsr.families.production.state_space.likelihood import StateSpaceLikelihood
from smsr.families.production.state_space.mean import StateSpaceMean
from smsr.inference.specification import Prediction, Specification
from smsr.noise.structure import Noise
from smsr.numerics.densities import Density
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array, Mask
from smsr.report.text import number
from smsr.solve import Likelihood

MOST_YEARS = 300
SPLIT = "Pass noise_ratio= to production(), or put a prior on sigma or process_sd."


class StateSpaceSpec(PopulationSpec):
    """Fitted values and residuals are one year ahead, and the biomass is smoothed."""

    family = "state-space"
    if_not_normal = "Look for outliers, and weight them down."
    states_option = "noise='both'"
    shown_fit = "smoothed"
    mean: StateSpaceMean
    likelihood: StateSpaceLikelihood

    def _likelihood(self, noise: Noise, response: Array) -> Likelihood:
        if not 3 <= self.mean.length <= MOST_YEARS:
            raise DataError(
                f"noise='both' takes 3 to {MOST_YEARS} years, not {self.mean.length}. Use "
                "noise='observation', or choose years with subset=."
            )
        assert isinstance(self.mean, IndexMean)
        units = [float(np.sqrt(noise.weights[0, part].mean())) for part in noise.slices]
        likelihood = StateSpaceLikelihood(
            StateSpaceMean(self.mean, self.settings.noise_ratio, units), noise, response
        )
        self.mean, self.tied = likelihood.mean, int(self.settings.noise_ratio is not None)
        self.tied_name = "process_sd" * self.tied
        self.title = self.title.replace("production", "state-space production")
        return likelihood

    def given(self, priors: Mapping[str, Density]) -> StateSpaceSpec:
        beliefs = beliefs_in(self, priors)
        if not beliefs and not self.mean.beliefs:
            return self
        other, likelihood = copy(self), self.likelihood
        other.likelihood = StateSpaceLikelihood(
            self.mean.changed(beliefs=beliefs), likelihood.noise, likelihood.response
        )
        other.mean = other.likelihood.mean
        return other

    def check_estimable(self, free: Mask) -> None:
        if self.tied and not free[self.mean.process]:
            raise ValueError("noise_ratio ties process_sd to sigma. Fix sigma, or leave it out.")
        super().check_estimable(free)

    @property
    def label(self) -> str:
        ratio = self.settings.noise_ratio
        return f"{super().label}, " + ("both errors" if ratio is None else f"noise_ratio={ratio:g}")

    def description(self) -> list[str]:
        ratio, sigma = self.settings.noise_ratio, self.likelihood.names[self.mean.process + 1]
        if not np.isclose(self.mean.units[0], 1):
            sigma = f"the sd at the mean weight, {sigma} / {number(self.mean.units[0])}"
        tied = "" if ratio is None else f" process_sd is {number(ratio)} times {sigma}."
        notes = [
            super().description()[0],
            f"The stock starts about {self.start_name} in {self.mean.first_year}. Each year's "
            f"biomass has a lognormal error too, and residuals are one year ahead.{tied}",
            *self.survey_notes(),
        ]
        return notes + [x.note(self.mean.first_year) for x in self.mean.beliefs]

    def boundary_meaning(self, sides: dict[str, str], has_limiting_fits: bool) -> str:
        meaning = super().boundary_meaning(sides, has_limiting_fits)
        exact = [x for x in sides if x.startswith("sigma") and x not in self.needless_sigmas]
        if "process_sd" in sides:
            simpler = "With no process error this is the observation-error fit."
        elif exact:
            simpler = "The biomass follows an index exactly, which leaves it no uncertainty."
        else:
            return meaning
        way_on = f"The data cannot split the two errors. {SPLIT}"
        if self.settings.noise_ratio is not None and self.needless_sigmas:
            way_on = "noise_ratio ties process_sd to that sigma: put a prior on process_sd instead."
        return f"{meaning} {simpler} {way_on}".strip()

    def process_errors(self, working: Array, rng: np.random.Generator) -> Array:
        mean, parts, years = self.mean, columns(working), np.arange(self.mean.length - 1)
        stock = mean.history(columns(self.likelihood.states.draw(working, rng)))
        grown = mean.after_catch(parts, stock[:, :-1], mean.driver[years], mean.in_years(years))
        return np.log(stock / np.c_[mean.start(parts), grown])

    def if_autocorrelated(self, gap: int) -> str:
        return "See plot_process()."

    def implied_by(
        self, null: Specification, values: Mapping[str, float]
    ) -> dict[str, tuple[float, bool]] | None:
        ours, theirs = self.mean, null.likelihood.mean
        if not (
            isinstance(theirs, IndexMean)
            and np.array_equal(ours.driver, theirs.driver)
            and ours.ratio in (None, getattr(theirs, "ratio", None))
            and ours.start_share in (None, theirs.start_share)
            and (ours.surplus.shape or ours.surplus.term == theirs.surplus.term)
            and np.array_equal(ours.timing, theirs.timing)
        ):
            return None
        start = values["K"] * (theirs.start_share or 1.0)
        shape = theirs.surplus.p
        no_effects = {x.name: (0.0, True) for x in ours.conditions.effects}
        return {"process_sd": (0.0, True), "p": (shape, True), "Binit": (start, False)} | no_effects

    def way_to_settle(self, names: list[str]) -> str:
        if all(x.startswith("sigma") or x == "process_sd" for x in names):
            if self.settings.noise_ratio is not None:
                return "Put a prior on that sd, or fix it."
            return f"They cannot split the two errors. {SPLIT}"
        return super().way_to_settle(names)

    def prediction(self, exog: Exog, which: str) -> Prediction:
        check_choice("which", which, ("curve", "mean", "smoothed"))
        mean, back = self.mean, np.argsort(self.order)
        if which != "smoothed":
            return super().prediction(exog, which)

        def smoothed(working: Array) -> Array:
            parts = columns(working)
            share = np.exp(mean.log_catchability(parts, mean.places, mean.groups))
            return (np.exp(mean.log_seen(mean.abundance(parts))) * share)[..., back]

        def scatter(working: Array) -> tuple[Array, Array]:
            spread = self.likelihood.noise.spread(columns(working[..., : mean.size]))
            return smoothed(working), spread[..., back]

        return super().prediction(exog, "curve")._replace(function=smoothed, scatter=scatter)
