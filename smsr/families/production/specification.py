"""A population-dynamics model with its data."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import ClassVar, cast

import numpy as np
import pandas as pd
from typing_extensions import Self

from smsr._typing import (
    At,
    Centre,
    NoiseKind,
    Start,
    State,
)
from smsr.data.covariates import check_separable
from smsr.data.source import Source
from smsr.exceptions import DataError, check_choice, listing
from smsr.families.production.dynamics.base import PopulationMean
from smsr.families.production.dynamics.conditions import TARGETS
from smsr.families.production.dynamics.effort import EffortMean
from smsr.families.production.dynamics.index import STATUS, IndexMean
from smsr.families.production.dynamics.index_tactics import START_RATIO
from smsr.families.production.dynamics.surplus import SURPLUSES, shape_for
from smsr.families.production.environment import Environment
from smsr.families.production.history import History
from smsr.families.production.likelihood import PopulationLikelihood
from smsr.inference.specification import Given, Null, Observed, Overview, Settings, Specification
from smsr.noise.ar1 import gaps_between
from smsr.noise.structure import Noise
from smsr.numerics.parameters import Quantity, columns
from smsr.numerics.types import Array, Indices, Mask
from smsr.report.text import as_factor, number
from smsr.solve import Likelihood, Solution
from smsr.solve.solution import WALL

BY_EFFORT = "bevholt_effort"
_LEAST_CONTRAST = 2.0
_JUST_SURVIVES = 0.02
"""The biomass that is left, as a share of the catch just taken."""
TERMS = (*SURPLUSES, BY_EFFORT)


@dataclass(frozen=True)
class PopulationSettings(Settings):
    noise: NoiseKind
    b_init: Start
    noise_ratio: float | None = None
    timing: dict[str, float] | None = None
    index_sd: dict[str, float | str] | None = None
    """Both are by index, and leave out those that have none."""


_FAR_IN_SDS = 5.0


class PopulationSpec(Specification):
    """A stock driven by catch or effort, and seen through indices or its catch."""

    family = "population"
    final_year_rows: ClassVar[tuple[str, ...]] = ("Bfinal", "depletion", "B/Bmsy", "U/Umsy")
    why_impossible = "The stock must be able to supply every catch, the last one too."
    status_rows = final_year_rows
    status_needs = ("r", "K", "Binit")
    path_names: ClassVar[tuple[str, ...]] = ("biomass", "B/Bmsy", "harvest_rate", "U/Umsy")
    notes_on_plain_points: ClassVar[tuple[str, ...]] = ()
    """For a table that uses the plain reference points, if the family has others too."""
    fishing_ratio: ClassVar[str] = "U/Umsy"
    """The path that tells whether there is overfishing."""
    settings_class: ClassVar[type[PopulationSettings]] = PopulationSettings
    settings: PopulationSettings

    def __init__(
        self, formula: str, settings: PopulationSettings, history: History, source: Source
    ):
        self.settings, self.history, self.by_effort = settings, history, settings.term == BY_EFFORT
        names, seen, exact = history.response_names, ~np.isnan(history.responses), None
        if settings.noise == "process":
            usable = (history.driver > 0) | (not self.by_effort)
            exact = np.where(usable, history.responses[0], np.nan)
            seen = seen & np.append(False, exact[:-1] > 0)
        for name, values, used in zip(names, history.responses, seen, strict=True):
            if not (values[used] > 0).any():
                when = " in the year after another" * (exact is not None)
                raise DataError(f"Too few rows: {name!r} has no positive value{when}.")
        groups, places = np.nonzero(seen)
        suffixes = [f".{name}" * (len(self.index_names) > 1) for name in self.index_names]
        starts = np.searchsorted(groups, np.arange(len(names) + 1))
        years, response, gaps = history.years[places], history.responses[groups, places], None
        if settings.ar:
            gaps = gaps_between(years[None])
            gaps[:, starts[:-1]] = 0
        sigmas = {x: slice(*starts[k : k + 2]) for k, x in enumerate(self._sigma_names(suffixes))}
        known_sd = None if history.known_sd is None else history.known_sd[None, groups, places]
        noise = Noise(
            settings.law(), history.weights[None, groups, places], gaps, sigmas, 1, known_sd
        )
        self.mean = self._mean(suffixes, places, groups, exact)
        likelihood = self._likelihood(noise, noise.law.transform(response[None]))
        shown = np.lexsort((history.positions[places], groups))
        at, labels = places[shown], history.labels[places[shown]]
        if len(names) > 1:
            levels = [np.array(names)[groups[shown]], labels.to_flat_index()]
            labels = pd.MultiIndex.from_arrays(levels, names=["index", labels.name])
        rows = Observed(labels, response[shown], history.driver[at, None], history.positions[at])
        super().__init__(
            formula, settings, source, names, likelihood, years, np.argsort(shown), rows
        )
        # A year with no observation is no dropped row: its catch drives the stock.
        self.n_dropped = len(source.years) - int((history.positions >= 0).sum())

    @property
    def index_names(self) -> list[str]:
        """The responses that are in proportion to the stock."""
        return self.history.response_names

    def _sigma_names(self, suffixes: list[str]) -> list[str]:
        return [f"sigma{x}" for x in suffixes]

    def _likelihood(self, noise: Noise, response: Array) -> Likelihood:
        return PopulationLikelihood(self.mean, noise, response)

    def _mean(
        self, suffixes: list[str], places: Indices, groups: Indices, exact: Array | None
    ) -> PopulationMean:
        driver, first_year = self.history.driver, int(self.history.years[0])
        start = 1.0 if self.settings.b_init == "K" else self.settings.b_init
        if not self.by_effort:
            surplus = SURPLUSES[self.settings.term]
            self.title, names = f"{surplus.title} production model", [f"q{x}" for x in suffixes]
            share = None if isinstance(start, str) else start or 1.0
            environment = self.history.environment
            conditions = environment.conditions if environment else None
            given = driver, first_year, places, groups, exact, self._timing(), conditions
            mean = IndexMean(surplus, share, names, *given)
            mean.sds_that_may_vanish = len(names) * (self.history.known_sd is not None)
            return mean
        self.title, catch = "Beverton-Holt catch-effort model", self.history.responses[0]
        if start is None and exact is None and not (catch[0] > 0 and driver[0] > 0):
            raise DataError(
                f"The first stock size comes from the catch and effort of {first_year}, so both "
                "must be positive. Use b_init='free' or 'K', or start later with subset=."
            )
        rule, typical = "catch" if exact is not None else start or "catch", float(np.nanmean(catch))
        return EffortMean(rule, catch[0], typical, driver, first_year, places, exact)

    def _timing(self) -> Array:
        rows, given = self.history, self.settings.timing or {}
        for name, values in zip(rows.response_names, rows.responses, strict=True):
            if name in given and np.isnan(rows.driver[-1]) and not np.isnan(values[-1]):
                raise DataError(
                    f"{name!r} is taken after the start of {rows.years[-1]}, so it depends on that "
                    f"year's {rows.driver_name!r}, which is missing. Fill in the expected catch, "
                    "or set that index value to NaN."
                )
        return np.array([given.get(name, 0.0) for name in rows.response_names])

    def held(self, at: At) -> tuple[Array | None, list[str]]:
        """The covariate columns that reference points are for, and a note that says so."""
        if self.history.environment is not None:
            return self.history.environment.held(at)
        if at is not None:
            raise ValueError("at holds covariates, but the model has none. Leave it out.")
        return None, []

    @property
    def covariate_names(self) -> set[str]:
        return set(self.history.environment.names if self.history.environment else ())

    @property
    def takes_future_covariates(self) -> bool:
        environment = self.history.environment
        return environment is not None and set(environment.codes) != {"q"}

    @property
    def timings(self) -> dict[str, float]:
        return dict(self.settings.timing or {})

    def far_from_the_data(self) -> dict[str, str]:
        if self.history.environment is None:
            return {}
        conditions, names = self.history.environment.conditions, self.likelihood.names
        is_far = np.abs(conditions.means) > _FAR_IN_SDS * conditions.spreads
        return {
            name: effect.name.removeprefix(f"{effect.on}.")
            for effect in compress(conditions.effects, is_far)
            for name in names[: len(self.mean.parameters) - len(conditions.effects)]
            if name.partition(".")[0] == effect.on
        }

    def terms(self) -> list[str]:
        effects = self.history.environment.effects if self.history.environment else []
        terms = {x["name"]: x["term"] for x in effects}
        return [terms.get(name, name) for name in self.likelihood.names]

    def row_equals_parameter(self, name: str, spr0: float | None, curve: Centre | None) -> bool:
        """The row K is under mean conditions, and the parameter K at covariates of 0."""
        return self.history.environment is None or not self.history.environment.conditions.act_on(
            "K"
        )

    def as_parameters(self, given: Mapping[str, Given]) -> dict[str, Given]:
        """Bmsy/K depends on p alone, and rises with it."""
        if "Bmsy/K" not in given:
            return dict(given)
        if self.settings.term != "pellatomlinson":
            raise ValueError("This model's shape sets Bmsy/K. To choose it, use pellatomlinson().")
        if "p" in given:
            raise ValueError("Bmsy/K sets the shape p, so give only one of the two.")
        shares = np.asarray(given["Bmsy/K"], float)
        if not ((shares >= 0.01) & (shares <= 0.99)).all():
            raise ValueError(
                f"Bmsy/K must be from 0.01 to 0.99, such as 0.4; not {given['Bmsy/K']!r}."
            )
        shapes = tuple(map(shape_for, shares)) if shares.ndim else shape_for(float(shares))
        return {name: x for name, x in given.items() if name != "Bmsy/K"} | {
            "p": cast(Given, shapes)
        }

    def series_by_year(self) -> dict[str, pd.Series]:
        rows = self.history
        found = {rows.driver_name: rows.driver} | dict(
            zip(rows.response_names, rows.responses, strict=True)
        )
        if rows.environment:
            found |= dict(
                zip(
                    (x["name"] for x in rows.environment.effects),
                    rows.environment.values,
                    strict=True,
                )
            )
        return {name: pd.Series(values, rows.years).dropna() for name, values in found.items()}

    def given_weights(self) -> dict[str, Array]:
        weights = np.zeros((len(self.response_names), len(self.source.years)))
        weights[:, self.history.positions] = self.history.weights
        return dict(zip(self.response_names, weights, strict=True))

    def state(self) -> State:
        rows = self.history
        series = zip(rows.response_names, rows.responses, rows.weights, strict=True)
        more = {
            "known_sd": rows.known_sd,
            "covariates": rows.environment and rows.environment.state(),
        }
        return (
            super().state()
            | {name: x for name, x in more.items() if x is not None}
            | {
                "responses": [{"name": x, "values": y, "weights": w} for x, y, w in series],
                "driver": {"name": rows.driver_name, "values": rows.driver},
                **{name: getattr(rows, name) for name in ("years", "labels", "positions")},
            }
        )

    @classmethod
    def restored(cls, state: State) -> Iterator[PopulationSpec]:
        series, driver = state["responses"], state["driver"]
        values, weights = (np.array([x[key] for x in series]) for key in ("values", "weights"))
        names, rest = (
            [x["name"] for x in series],
            map(state.__getitem__, ("years", "labels", "positions")),
        )
        history = History(names, driver["name"], values, driver["values"], weights, *rest)
        history.known_sd = state.get("known_sd")
        if saved := state.get("covariates"):
            parts = saved["effects"], saved["codes"], saved["values"], cls.restored_source(saved)
            history.environment = Environment(*parts, saved["learned_from"])
        settings = cls.settings_class(**state["options"])
        yield cls(state["formula"], settings, history, cls.restored_source(state))

    @property
    def last_year(self) -> int:
        return int(self.history.years[-1])

    @property
    def first_future_year(self) -> int:
        """The year after the last catch."""
        return self.mean.first_year + len(self.mean.driver)

    @property
    def last_catch(self) -> float:
        """The last that is known."""
        catches = self.history.responses[0] if self.by_effort else self.history.driver
        return float(catches[~np.isnan(catches)][-1])

    @property
    def label(self) -> str:
        start = f", b_init={self.settings.b_init}" * (self.settings.b_init not in (None, "K"))
        start += ", timing" * bool(self.settings.timing) + ", index_sd" * bool(
            self.settings.index_sd
        )
        return super().label + start + ", process" * (self.settings.noise == "process")

    def check_pairs(self) -> None:
        raise ValueError(
            "A pairs bootstrap reorders years, but each year of a population model follows from "
            "the one before. Use method='residual', 'block' or 'parametric'."
        )

    @np.errstate(all="ignore")
    def overview(self, solution: Solution, fitted: Array) -> Overview:
        mean, working = self.mean, columns(solution.working)
        observed, label = self.endog[self.order], self.response_name
        if len(self.response_names) > 1:
            # Indices have units of their own, so show each as a biomass.
            q = np.exp(mean.log_catchability(working, mean.places, mean.groups))[0]
            observed, fitted, label = observed / q, fitted / q, "index / q"
        by_year = super().overview(solution, fitted)
        return by_year._replace(
            points=(self.years, observed),
            labels=(self.time_name, label),
            stock_name="biomass",
            stock=mean.abundance(working)[0, mean.places],
        )

    def process_errors(self, working: Array, rng: np.random.Generator) -> Array:
        """For each row of working values, a draw of the last years' errors in the log biomass."""
        raise NotImplementedError

    def nulls(self) -> list[Null]:
        return [Null("a constant", "Advice needs priors.")]

    def only(self, rows: Mask) -> Self:
        """The other rows lose their observation, and keep their catch."""
        responses, lost = self.history.responses.copy(), ~rows[self.order]
        responses[self.mean.groups[lost], self.mean.places[lost]] = np.nan
        history = replace(self.history, responses=responses)
        return type(self)(self.formula, self.settings, history, self.source)

    def contrast(self) -> tuple[str, float, float]:
        rows = self.history
        with np.errstate(all="ignore"):
            indices = rows.responses / rows.driver if self.by_effort else rows.responses
        known = [x[(x > 0) & np.isfinite(x)] for x in indices]
        ratios = [float(x.max() / x.min()) if len(x) else 1.0 for x in known]
        name = (
            rows.response_names[int(np.argmax(ratios))] + f" / {rows.driver_name}" * self.by_effort
        )
        return name, max(ratios), _LEAST_CONTRAST

    @np.errstate(all="ignore")
    def implausible(self, solution: Solution) -> tuple[float, list[str]]:
        mean, working, years = self.mean, columns(solution.working), self.history.years
        stock = mean.abundance(working)[0]
        rate = np.nan_to_num(
            np.ravel(mean.catches(working, stock[: mean.length])) / stock[: mean.length]
        )
        if self.by_effort:
            return float(rate.max()), []
        faults, left = [], stock[1:] / mean.driver
        if rate.max() > 1:
            times = number(rate.max(), 3)
            faults.append(
                f"the catch of {years[rate.argmax()]} is {times} times that year's biomass"
            )
        # At r = 2 the slope of every one of the surplus functions at K is -1.
        if np.exp(mean.constants(working)[0][0, 0]) > 2 - 1e-6:
            faults.append("at r of 2 or more the stock cycles by itself")
        if mean.exact is None and (
            (solution.ends == WALL).any() or np.nanmin(left) < _JUST_SURVIVES
        ):
            faults.append(f"the stock only just survives the catch of {years[np.nanargmin(left)]}")
        return float(rate.max()), faults

    def check_estimable(self, free: Mask) -> None:
        names, counts = self.response_names, self.likelihood.noise.counts
        mean, known_sd = self.mean, self.history.known_sd
        if not isinstance(mean, IndexMean):
            return
        shared = int(free[[*range(mean.q_positions[0]), *mean.coefficient_positions]].sum())
        for target in TARGETS:
            each = zip(
                mean.conditions.effects,
                mean.conditions.values,
                mean.coefficient_positions,
                strict=True,
            )
            if own := {
                x.name: values[~np.isnan(values)]
                for x, values, j in each
                if x.on == target and free[j]
            }:
                check_separable(list(own), np.array(list(own.values())), {})
        may_be_exact = free[-len(names) :] & (True if known_sd is None else ~known_sd.any(-1))
        for name, count, sigma_is_free in zip(names, counts, may_be_exact, strict=True):
            if len(names) > 1 and sigma_is_free and count[0, 0] <= shared + 1:
                raise DataError(
                    f"Too few rows: {name!r} has {count[0, 0]} values, which the model could "
                    "match exactly, leaving no maximum. Leave that index out, or hold its error "
                    f"with fixed={{'sigma.{name}': ...}}."
                )

    def quantities(
        self, spr0: float | None, at: At, curve: Centre | None = None
    ) -> tuple[dict[str, Quantity], list[str]]:
        if spr0 is not None or curve is not None:
            raise ValueError("spr0 and curve belong to stock-recruitment models. Leave them out.")
        held, notes = self.held(at)
        note = f"Bfinal and the ratios are for the start of {self.last_year}."
        if self.first_future_year <= self.last_year:
            note = (
                f"Bfinal, depletion and B/Bmsy are for the start of {self.last_year}, which has no "
                f"catch yet. U/Umsy is for {self.first_future_year - 1}."
            )
        return self.mean.quantities(held), [note] * (not self.by_effort) + notes

    def target(
        self, name: str, spr0: float | None, at: At, derived: bool, curve: Centre | None = None
    ) -> int | Quantity:
        """Also Binit/K, and a row of status in any year, such as depletion[1990]."""
        mean, found = self.mean, re.fullmatch(r"(.*?)\s*\[\s*(-?\d+)\s*\]", str(name))
        if name == "Binit/K" and isinstance(mean, IndexMean):
            if "Binit" not in self.likelihood.names:
                raise ValueError("Binit/K is estimated only with b_init='free'. Pass that.")
            return START_RATIO
        if not found or name in self.likelihood.names or not isinstance(mean, IndexMean):
            return super().target(name, spr0, at, derived, curve)
        check_choice("yearly quantity", row := found[1], mean.yearly_rows)
        place, count = int(found[2]) - mean.first_year, mean.years_with(row)
        if not 0 <= place < count:
            years = f"{mean.first_year} to {mean.first_year + count - 1}"
            raise ValueError(f"{name} is outside the years of the data, {years}.")
        if (
            row in STATUS[1:3]
            and place == 0
            and mean.start_share
            and self.settings.noise == "observation"
            and not mean.conditions.act_on("K")
        ):
            raise ValueError(f"b_init fixes {name}. Pass b_init='free' to estimate it.")
        return mean.status_in(name, row, place, self.held(at)[0])

    def prior_target(self, name: str, spr0: float | None, curve: Centre | None) -> int | Quantity:
        """A prior on the last year's status stays with that year when later refits end sooner."""
        if name == "Bmsy/K":
            self.as_parameters({name: 0.5})  # It refuses a model whose shape is given.
        target = super().prior_target(name, spr0, curve)
        if isinstance(target, Quantity) and target.state and isinstance(self.mean, IndexMean):
            return self.mean.status_in(name, *target.state)
        return target

    def path(self, likelihood: Likelihood) -> tuple[pd.Index, Callable[[Array], Array]]:
        mean = likelihood.mean
        assert isinstance(mean, PopulationMean)
        years = self.year_index(mean.first_year + np.arange(mean.length))
        return years, lambda working: mean.history(columns(working))

    def status_paths(self, likelihood: Likelihood, at: At) -> dict[str, Callable[[Array], Array]]:
        mean, held = likelihood.mean, self.held(at)[0]
        assert isinstance(mean, PopulationMean)

        def path_of(name: str) -> Callable[[Array], Array]:
            return lambda working: mean.paths(columns(working), held)[name]

        return {name: path_of(name) for name in ("B/Bmsy", self.fishing_ratio)}

    @property
    def start_name(self) -> str:
        b_init, usual = (
            self.settings.b_init,
            "the size that gives the first catch" if self.by_effort else "K",
        )
        return {"None": usual, "K": "K", "free": "Binit"}.get(str(b_init)) or f"{b_init:g} K"

    def description(self) -> list[str]:
        driver, response = as_factor(self.history.driver_name), self.response_name
        if self.by_effort:
            equation = f"s = n exp(-q {driver}); {response} = n - s; n' = lambda s / (1 + alpha s)"
        else:
            growth = SURPLUSES[self.settings.term].equation
            equation = f"B' = B + {growth} - {driver}; {response} = q B{self._factors()}"
        error = (
            "The error is in the dynamics: each year is predicted from the one before, which is "
            "taken as exact."
            if self.settings.noise == "process"
            else f"The stock starts at {self.start_name} in {self.mean.first_year}, and the "
            "error is in the observations."
        )
        return [f"Equation: {equation}", error, *self.survey_notes()]

    def _factors(self) -> str:
        """What covariates add to the equation."""
        return "".join(self._factor_on(target) for target in TARGETS)

    def _factor_on(self, target: str) -> str:
        effects = self.history.environment.effects if self.history.environment else []
        names = [x["name"] for x in effects if x["on"] == target]
        terms = " + ".join(f"beta[{x}] {as_factor(x.removeprefix(f'{target}.'))}" for x in names)
        return f"; {target} is multiplied by exp({terms})" * bool(names)

    def survey_notes(self) -> list[str]:
        notes = self.unobserved_years()
        if timing := self.settings.timing:
            shares = listing((f"{name} {share:g}" for name, share in timing.items()), 30)
            notes.append(f"The share of the year gone at each survey: {shares}.")
        if self.settings.index_sd:
            notes.append("sigma is the error beyond index_sd: their squares add up.")
        return notes

    def unobserved_years(self) -> list[str]:
        rows = self.history
        if not (count := int(np.isnan(rows.responses).all(0).sum())):
            return []
        return [
            f"{count} of the {len(rows.years)} years have no observation. Their "
            f"{rows.driver_name} still drives the stock."
        ]

    def boundary_meaning(self, sides: dict[str, str], has_limiting_fits: bool) -> str:
        wall = "The fitted stock only just supplies the catches, which take nearly all of it."
        one_way = (
            "The series cannot separate r from K: a stock with no growth, or one too large for "
            "the catches to matter, fits about as well (within 1.92 log-likelihood units). This "
            "is usual for a one-way trip and for a flat or rising index."
        )
        meanings = [wall] * ("wall" in sides.values()) + [one_way] * has_limiting_fits
        if set(sides).intersection(self.needless_sigmas):
            meanings.append("A sigma of 0 says only that index_sd is error enough for that index.")
        return " ".join(meanings)
