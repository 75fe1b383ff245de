"""The base class of the population-dynamics models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, ClassVar, NoReturn

import numpy as np
import pandas as pd

from smsr.data.formula import Formula
from smsr.data.frames import as_frame
from smsr.data.population import History, read_history
from smsr.data.responses import warn_if_logged
from smsr.data.source import Rows, Source, check_options
from smsr.data.years import gaps_between
from smsr.dynamics.base import PopulationMean
from smsr.exceptions import DataError, FormulaError, check_choice
from smsr.inference.delta import Measure, limiting
from smsr.inference.fit import Fit
from smsr.models.base import Prediction, error_law
from smsr.models.population_simulation import PopulationSimulation
from smsr.models.registry import DYNAMICS
from smsr.noise.structure import Noise
from smsr.numerics.jet import Array
from smsr.numerics.parameters import Quantity, columns
from smsr.results.population import PopulationAR1Results, PopulationResults
from smsr.solve import Problem, Solution


class PopulationModel(PopulationSimulation, kind="population model"):
    """The base of the population-dynamics models. Build one with `production`.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> isinstance(smsr.production("cpue ~ fox(catch)", data), smsr.PopulationModel)
    True
    """

    _family = DYNAMICS
    _by_effort: ClassVar[bool] = False
    _results_classes = (PopulationResults, PopulationAR1Results)
    _final_year_rows = ("Bfinal", "depletion", "B/Bmsy", "U/Umsy")

    def __init__(self, *arguments: Any, **options: Any):
        raise TypeError(
            "PopulationModel has no dynamics. Use a subclass such as smsr.Schaefer, or "
            "smsr.production."
        )

    def _read(
        self,
        formula: Formula,
        data: Any,
        names: Mapping[str, Any],
        *,
        time: Any = None,
        b_init: Any = None,
        errors: str | None = None,
        ar: int = 0,
        noise: str = "observation",
        weights: Any = None,
        missing: str = "drop",
        subset: Any = None,
        df: float | None = None,
    ) -> None:
        errors = errors or ("normal" if self._by_effort else "lognormal")
        law = error_law(errors, ar, df)
        check_choice("noise", noise, ("observation", "process"))
        check_options(self._term, formula.term.options, ())
        fraction = (
            isinstance(b_init, Real) and not isinstance(b_init, bool) and 0 < float(b_init) < np.inf
        )
        if not fraction and str(b_init) not in ("None", "K", "free"):
            raise ValueError(
                f"b_init must be 'K', 'free' or a positive fraction of K, not {b_init!r}."
            )
        if noise == "process" and b_init not in (None, "K"):
            raise FormulaError(
                "noise='process' takes the first observation as exact, so b_init has no meaning."
            )
        if len(formula.responses) > 1 and (noise == "process" or self._by_effort):
            raise FormulaError(
                f"{'The catch-effort model' if self._by_effort else 'A process-error fit'} takes "
                "one response, not several."
            )
        warn_if_logged(formula)
        data, by_series = as_frame(data), weights if isinstance(weights, Mapping) else {}
        rows = Rows(data, names, time, None if by_series else weights, missing, subset)
        own_weights = {
            name: Rows(data, names, time, x, missing, subset).weights
            for name, x in by_series.items()
        }
        history = read_history(formula, rows, law.logged, self._by_effort, own_weights)
        settings = {
            "term": self._term,
            "errors": errors,
            "ar": int(ar),
            "df": df,
            "noise": noise,
            "b_init": float(b_init) if fraction else b_init,
        }
        self._assemble(formula.text, settings, history, rows.source())

    def _assemble(
        self, formula: str, settings: dict[str, Any], history: History, source: Source
    ) -> None:
        self.formula, self._settings, self._history, self._source = (
            formula,
            settings,
            history,
            source,
        )
        self.noise, self.b_init, self._response_names = (
            settings["noise"],
            settings["b_init"],
            history.response_names,
        )
        seen = ~np.isnan(history.responses)
        exact = None
        if self.noise == "process":
            exact = np.where(
                (history.driver > 0) | (not self._by_effort), history.responses[0], np.nan
            )
            seen = seen & np.append(False, exact[:-1] > 0)
        for name, values, used in zip(history.response_names, history.responses, seen, strict=True):
            if not (values[used] > 0).any():
                raise DataError(
                    f"Too few rows: {name!r} has no positive "
                    f"value{' in the year after another' * (exact is not None)}."
                )
        groups, places = np.nonzero(seen)
        several = len(seen) > 1
        suffixes = [f".{name}" * several for name in history.response_names]
        starts = np.searchsorted(groups, np.arange(len(seen) + 1))
        years, response = history.years[places], history.responses[groups, places]
        gaps = None
        if settings["ar"]:
            gaps = gaps_between(years[None])
            gaps[:, starts[:-1]] = 0
        law = error_law(settings["errors"], settings["ar"], settings["df"])
        noise = Noise(
            law,
            history.weights[None, groups, places],
            gaps,
            {
                f"sigma{x}": slice(a, b)
                for x, a, b in zip(suffixes, starts, starts[1:], strict=False)
            },
        )
        problem = Problem(
            self._build_mean(suffixes, places, groups, exact), noise, law.transform(response[None])
        )
        shown = np.lexsort((history.positions[places], groups))
        labels = history.labels[places[shown]]
        if several:
            labels = pd.MultiIndex.from_arrays(
                [np.array(history.response_names)[groups[shown]], labels.to_flat_index()],
                names=["index", labels.name],
            )
        self._attach(
            problem,
            years,
            np.argsort(shown),
            labels,
            response[shown],
            history.driver[places[shown], None],
            history.positions[places[shown]],
        )

    def _build_mean(
        self, suffixes: list[str], places: Array, groups: Array, exact: Array | None
    ) -> PopulationMean:
        raise NotImplementedError

    def _state(self) -> dict[str, Any]:
        return {**super()._state(), "history": vars(self._history)}

    @classmethod
    def _restored(cls, state: dict[str, Any]) -> PopulationModel:
        model = object.__new__(DYNAMICS[state["settings"]["term"]])
        model._assemble(
            state["formula"],
            state["settings"],
            History(**state["history"]),
            cls._restored_source(state),
        )
        return model

    def _check_estimable(self, free: Array) -> None:
        series = len(self._response_names)
        shared = int(free[: len(self._mean.parameters) - series].sum())
        for name, count, sigma_is_free in zip(
            self._response_names, self._problem.noise.counts, free[-series:], strict=True
        ):
            if series > 1 and sigma_is_free and count[0, 0] <= shared + 1:
                raise DataError(
                    f"Too few rows: {name!r} has {count[0, 0]} values, which the model could "
                    "match exactly, leaving no maximum. Leave that index out, or hold its error "
                    f"with fixed={{'sigma.{name}': ...}}."
                )

    def _why_impossible(self) -> str:
        return "The stock must be able to supply every catch, the last one too."

    def _quantities(self, spr0: float | None, at: Any) -> tuple[dict[str, Quantity], list[str]]:
        if spr0 is not None or at is not None:
            raise ValueError(
                "spr0 and at belong to stock-recruitment models; a population model needs neither."
            )
        last, note = self._last_year(), "Bfinal and the ratios are for the start of {}."
        if self._first_future_year() == last:
            note = (
                "Bfinal, depletion and B/Bmsy are for the start of {}, which has no catch yet. "
                f"U/Umsy is for {last - 1}."
            )
        return self._mean.quantities(), [note.format(last)] * (not self._by_effort)

    def _predicted(self, working: Sequence[Array], which: str) -> Array:
        noise = self._problem.noise
        found = np.exp(self._mean.log_mean(working))
        return found * noise.law.mean_factor(noise.spread(working)) if which == "mean" else found

    def _prediction(self, exog: Any, which: str) -> Prediction:
        check_choice("which", which, ("curve", "mean"))
        if exog is not None:
            raise ValueError(
                "A population model predicts along its own history, so it takes no new data. Use "
                "project() for the future."
            )
        back = np.argsort(self._order)
        return Prediction(
            self._labels,
            lambda working: self._predicted(columns(working), which)[..., back],
            lambda working: (
                self._predicted(columns(working), "curve")[0, back],
                self._problem.noise.spread(columns(working))[0, back],
            ),
            lambda: [{"place": int(i), "which": which} for i in back],
        )

    def _prediction_quantity(self, place: int, which: str) -> Quantity:
        return Quantity(
            "prediction",
            lambda mean, w: np.nan_to_num(self._predicted(w, which)[..., place : place + 1]),
        )

    def _return_ages(self, generation: Any) -> NoReturn:
        raise ValueError(
            "A closed-loop bootstrap is for stock-recruitment data. A population model already "
            "follows its stock: use method='parametric'."
        )

    def _last_year(self) -> int:
        return int(self._history.years[-1])

    def _first_future_year(self) -> int:
        return self._mean.first_year + len(self._mean.driver)

    def _path(self, problem: Problem, solution: Solution) -> pd.Series:
        mean: Any = problem.mean
        path = limiting(
            Measure(lambda working: mean.history(columns(working))),
            solution.working,
            solution.beyond,
        )[0]
        return pd.Series(path, self._year_index(mean.first_year + np.arange(len(path))))

    def _label(self) -> str:
        return (
            super()._label()
            + f", b_init={self.b_init}" * (self.b_init not in (None, "K"))
            + ", process" * (self.noise == "process")
        )

    def _start_note(self, usual: str) -> str:
        if self.noise == "process":
            return (
                "The error is in the dynamics: each year is predicted from the one before, which "
                "is taken as exact."
            )
        start = {None: usual, "K": "K", "free": "Binit"}.get(self.b_init) or f"{self.b_init:g} K"
        return (
            f"The stock starts at {start} in {self._mean.first_year}, and the error is in the "
            "observations."
        )

    def _boundary_meaning(self, fit: Fit) -> str:
        parts = [
            "The fitted stock only just supplies the catches, which take nearly all of it."
        ] * bool((fit.solution.ends == 2).any())
        if fit.rivals:
            parts.append(
                "The series cannot separate r from K: a stock with no growth, or one too large "
                "for the catches to matter, fits about as well (within 1.92 log-likelihood "
                "units). This is usual for a one-way trip and for a flat or rising index."
            )
        return " ".join(parts)
