"""A production model in continuous time, with its data."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from smsr._typing import At, Centre, Exog
from smsr.exceptions import DataError, check_choice, listing
from smsr.families.production.continuous.likelihood import ContinuousLikelihood
from smsr.families.production.continuous.mean import ContinuousMean
from smsr.families.production.continuous.points import ONLY_PLAIN, PLAIN, STOCHASTIC
from smsr.families.production.continuous.quantities import path_of
from smsr.families.production.continuous.reading import USUAL_STEPS
from smsr.families.production.continuous.simulation import process_errors
from smsr.families.production.dynamics.surplus import SURPLUSES
from smsr.families.production.specification import PopulationSettings, PopulationSpec
from smsr.families.production.state_priors import beliefs_in
from smsr.inference.specification import Overview, Prediction, Specification
from smsr.noise.structure import Noise
from smsr.numerics.densities import Density
from smsr.numerics.parameters import Quantity, columns
from smsr.numerics.types import Array, Indices
from smsr.report.text import as_factor, number
from smsr.solve import Likelihood, Solution

MOST_YEARS = 1000
_SDS = ("process_sd", "fishing_sd", "catch_sigma")
_WITHOUT = {
    "process_sd": "Without process error, the biomass follows from F exactly.",
    "fishing_sd": "With a fishing_sd of 0, F is the same in every year.",
    "catch_sigma": "With a catch_sigma of 0, the catches are taken as exact.",
    "sigma": "The biomass follows an index exactly, which leaves it no uncertainty.",
}
"""What the model has become when an sd is 0."""
_SPLIT = "The data cannot split the errors. Put a prior on an sd, or on 'sigma/process_sd'."


@dataclass(frozen=True)
class ContinuousSettings(PopulationSettings):
    continuous: bool = True
    steps: int = USUAL_STEPS


class ContinuousSpec(PopulationSpec):
    """The catch is the last response. Fitted values and residuals are one step ahead."""

    family = "continuous"
    final_year_rows = status_rows = (*PopulationSpec.final_year_rows, "F/Fmsy")
    why_impossible = "No path of the stock could be found that is likelier than its neighbours."
    if_not_normal = "Look for outliers, and weight them down."
    states_option = "continuous=True"
    shown_fit = "smoothed"
    path_names = (*PopulationSpec.path_names, "F", "F/Fmsy")
    fishing_ratio = "F/Fmsy"
    notes_on_plain_points = (PLAIN,)
    settings_class = ContinuousSettings
    settings: ContinuousSettings
    mean: ContinuousMean
    likelihood: ContinuousLikelihood

    @property
    def index_names(self) -> list[str]:
        return self.history.response_names[:-1]

    @property
    def weighted_only_by_name(self) -> list[str]:
        return [self.history.driver_name]

    def _sigma_names(self, suffixes: list[str]) -> list[str]:
        return [*super()._sigma_names(suffixes), "catch_sigma"]

    def _mean(
        self, suffixes: list[str], places: Indices, groups: Indices, exact: Array | None
    ) -> ContinuousMean:
        rows, settings = self.history, self.settings
        if not 3 <= len(rows.years) <= MOST_YEARS:
            raise DataError(
                f"continuous=True takes 3 to {MOST_YEARS:,} years, not {len(rows.years):,}. Choose "
                "years with subset=, or fit in whole years."
            )
        surplus, start = SURPLUSES[settings.term], settings.b_init
        self.title = f"{surplus.title} production model in continuous time"
        self.flat_states = 2 if start in (None, "free") else 1
        return ContinuousMean(
            surplus,
            start if isinstance(start, float) else 1.0 if start == "K" else None,
            [f"q{x}" for x in suffixes],
            rows.driver,
            int(rows.years[0]),
            places,
            groups,
            np.array([self.timings.get(name, 0.0) for name in self.index_names]),
            rows.environment.conditions if rows.environment else None,
            settings.steps,
        )

    def _likelihood(self, noise: Noise, response: Array) -> Likelihood:
        self.mean.units = [float(np.sqrt(noise.weights[0, part].mean())) for part in noise.slices]
        likelihood = ContinuousLikelihood(self.mean, noise, response)
        self.mean = likelihood.mean
        return likelihood

    def given_weights(self) -> dict[str, Array]:
        has_row = self.history.positions >= 0
        weights = np.zeros((len(self.response_names), len(self.source.years)))
        weights[:, self.history.positions[has_row]] = self.history.weights[:, has_row]
        return dict(zip(self.response_names, weights, strict=True))

    # Priors and derived rows

    def given(self, priors: Mapping[str, Density]) -> ContinuousSpec:
        by_single_name = {one: x for name, x in priors.items() for one in self.names_meant_by(name)}
        beliefs = beliefs_in(self, by_single_name)
        for belief in beliefs:
            if belief.row == "U/Umsy":
                raise ValueError("With continuous=True, put that prior on F/Fmsy, not on U/Umsy.")
            if path_of(belief.row) == "F" and not self.mean.effort[belief.year]:
                year = self.mean.first_year + belief.year
                raise ValueError(f"The catch of {year} is 0, so its {belief.row} takes no prior.")
        if not beliefs and not self.mean.beliefs:
            return self
        other = copy(self)
        other.likelihood = self.likelihood.on(self.mean.changed(beliefs=beliefs))
        other.mean = other.likelihood.mean
        return other

    def names_meant_by(self, name: str) -> list[str]:
        """sigma/process_sd stands for that of every index."""
        if name != "sigma/process_sd":
            return [name]
        return [f"{x}/process_sd" for x in list(self.likelihood.noise.groups)[:-1]]

    def target(
        self, name: str, spr0: float | None, at: At, derived: bool, curve: Centre | None = None
    ) -> int | Quantity:
        """Also Binit/K, and the ratio of any two sds."""
        names, mean = self.likelihood.names, self.mean
        if name == "Binit/K":
            if mean.held_start:
                raise ValueError("b_init fixes Binit/K. Leave that out to estimate it.")
            return mean.status_in(name, name, 0)
        if name == "Binit":
            return mean.status_in(name, "biomass", 0)
        above, _, below = str(name).rpartition("/")
        if {above, below} <= set(names[mean.process :]) and above != below:
            j, k = names.index(above), names.index(below)
            return Quantity(name, lambda _, working: np.exp(working[j] - working[k]), exact=True)
        return super().target(name, spr0, at, derived, curve)

    def quantities(
        self, spr0: float | None, at: At, curve: Centre | None = None
    ) -> tuple[dict[str, Quantity], list[str]]:
        """With curve="mean", the reference points are the stochastic ones."""
        check_choice("curve", curve or "median", ("median", "mean"))
        conditions = super().quantities(spr0, at)[1][1:]
        notes = [
            f"Bfinal, depletion and B/Bmsy are for the start of {self.last_year}. U/Umsy and "
            f"F/Fmsy are for the whole of {self.first_future_year - 1}."
        ]
        if curve == "mean":
            of_shape = " That is only where p > 0." * bool(self.mean.surplus.shape)
            notes.append(ONLY_PLAIN if self.mean.surplus.p == 0 else STOCHASTIC + of_shape)
        return self.mean.quantities(self.held(at)[0], curve == "mean"), notes + conditions

    def implied_by(
        self, null: Specification, values: Mapping[str, float]
    ) -> dict[str, tuple[float, bool]] | None:
        ours, theirs = self.mean, null.likelihood.mean
        # A free first state has a flat weight, and so no likelihood to compare with a held one's.
        if not (
            isinstance(theirs, ContinuousMean)
            and (ours.steps, ours.held_start) == (theirs.steps, theirs.held_start)
            and np.array_equal(ours.effort, theirs.effort)
            and np.array_equal(ours.timing, theirs.timing)
            and (ours.surplus.shape or ours.surplus.term == theirs.surplus.term)
        ):
            return None
        no_effects = {x.name: (0.0, True) for x in ours.conditions.effects}
        return {"p": (theirs.surplus.p, True)} | no_effects

    def prediction(self, exog: Exog, which: str) -> Prediction:
        check_choice("which", which, ("curve", "mean", "smoothed"))
        if which != "smoothed":
            return super().prediction(exog, which)
        mean, back = self.mean, np.argsort(self.order)

        def smoothed(working: Array) -> Array:
            parts = columns(working)
            seen = mean.yearly(parts).seen[..., : self.nobs]
            return np.exp(seen + mean.log_catchability(parts, mean.places, mean.groups))[..., back]

        def scatter(working: Array) -> tuple[Array, Array]:
            spread = self.likelihood.noise.spread(columns(working[..., : mean.size]))
            return smoothed(working), spread[..., back]

        return super().prediction(exog, "curve")._replace(function=smoothed, scatter=scatter)

    def process_errors(self, working: Array, rng: np.random.Generator) -> Array:
        return process_errors(self.mean, columns(working), rng)

    # Words and checks

    @property
    def label(self) -> str:
        steps = f", steps={self.settings.steps}" * (self.settings.steps != ContinuousSettings.steps)
        return f"{super().label}, continuous{steps}" + ", b_init=K" * (self.settings.b_init == "K")

    def description(self) -> list[str]:
        catch, growth = as_factor(self.history.driver_name), self.mean.surplus.equation
        start = (
            f"starts at {self.start_name}" if self.mean.held_start else "is free to start anywhere"
        )
        return [
            f"Equation: dB/dt = {growth} - F B; {catch} = the year's sum of F B; "
            f"{', '.join(self.index_names)} = q B{self._factors()}",
            f"The stock {start} in {self.mean.first_year}. log B has process error and log F is a "
            f"random walk, in {self.settings.steps} steps a year. The likelihood is Laplace's "
            "approximation, and residuals are one step ahead.",
            *self.survey_notes(),
            *(x.note(self.mean.first_year) for x in self.mean.beliefs),
        ]

    def unobserved_years(self) -> list[str]:
        rows, notes = self.history, []
        is_unknown = np.isnan(rows.responses[-1]) & (rows.years < self.first_future_year)
        if len(unknown := rows.years[is_unknown & (rows.driver != 0)]):
            notes.append(f"The catch of {listing(unknown)} is not known, and is estimated.")
        if len(closed := rows.years[rows.driver == 0]):
            notes.append(
                f"The catch of {listing(closed)} is 0, so F is 0 then. If it is only unknown, set "
                "it to NaN."
            )
        return notes

    def boundary_meaning(self, sides: dict[str, str], has_limiting_fits: bool) -> str:
        vanished = [x.partition(".")[0] for x in sides if x not in self.needless_sigmas]
        simpler = [_WITHOUT[x] for x in dict.fromkeys(vanished) if x in _WITHOUT]
        meaning = super().boundary_meaning(sides, has_limiting_fits)
        return " ".join([meaning, *simpler, _SPLIT * bool(simpler)]).strip()

    def way_to_settle(self, names: list[str]) -> str:
        are_sds = all(x.startswith("sigma") or x in _SDS for x in names)
        return _SPLIT if are_sds else super().way_to_settle(names)

    def if_autocorrelated(self, gap: int) -> str:
        return "See plot_process(), and test_serial_correlation() for each series."

    def contrast(self) -> tuple[str, float, float]:
        of_indices = copy(self)
        of_indices.history = replace(self.history, responses=self.history.responses[:-1])
        return PopulationSpec.contrast(of_indices)

    @np.errstate(all="ignore")
    def implausible(self, solution: Solution) -> tuple[float, list[str]]:
        paths = self.mean.paths(columns(solution.working))
        fishing, faults = np.nan_to_num(paths["F"][0]), []
        if fishing.max() > max(self.settings.steps, 5):
            faults.append(
                f"F in {self.history.years[fishing.argmax()]} is {number(fishing.max(), 3)}, which "
                "takes the whole stock many times over"
            )
        return float(np.nan_to_num(paths["harvest_rate"]).max()), faults

    @np.errstate(all="ignore")
    def overview(self, solution: Solution, fitted: Array) -> Overview:
        """The indices as biomasses, about the likeliest one. The catch is on another scale."""
        view, is_index = super().overview(solution, fitted), ~self.mean.is_catch
        return view._replace(
            points=(self.years[is_index], view.points[1][is_index]),
            line=(self.history.years, self.mean.paths(columns(solution.working))["biomass"][0]),
        )
