"""The base class of the stock-recruitment models."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from smsr.curves.base import Curve, SteepnessCurve
from smsr.curves.covariates import Effect
from smsr.curves.custom import CustomCurve
from smsr.curves.mean import RecruitmentMean
from smsr.curves.quantities import curve_quantities
from smsr.curves.steepness import SteepnessMean
from smsr.data.arrays import as_table
from smsr.data.formula import Formula, parse
from smsr.data.predictors import Predictors
from smsr.data.recruitment import Pairs, check_separable, read_pairs
from smsr.data.responses import warn_if_logged
from smsr.data.source import Rows, Source, check_options
from smsr.data.years import check_unique, gaps_between, in_lines
from smsr.exceptions import DataError, FormulaError, check_choice
from smsr.inference.fit import Fit
from smsr.inference.likelihood import total_log_density
from smsr.inference.parallel import generator
from smsr.limits import check_draws, checked_count
from smsr.models import own_curves
from smsr.models.base import FisheryModel, Prediction, error_law
from smsr.models.recruitment_inputs import RecruitmentInputs
from smsr.models.recruitment_words import UNSIGNED, default_ends, describe, spacing_notes
from smsr.models.registry import CURVES
from smsr.noise.structure import Noise
from smsr.numerics.jet import Array
from smsr.numerics.parameters import Quantity, columns
from smsr.report.text import number
from smsr.results.recruitment import StockRecruitAR1Results, StockRecruitResults
from smsr.solve import Problem, Solution


class StockRecruitModel(RecruitmentInputs, FisheryModel, kind="stock-recruitment model"):
    """The base of the stock-recruitment models: R = curve(S) x covariates, with errors.

    Each subclass is built from arrays, as here, or from a formula with `from_formula` or `srr`.

    Parameters
    ----------
    rec, ssb : array or Series
        Recruits and stock. A Series lends its name and index.
    covar : array, Series or DataFrame, optional
        Covariates that multiply R.
    covar_b : array, Series or DataFrame, optional
        Covariates that multiply b.
    link : {"log", "linear"}
        Whether the factor is exp(beta x) or 1 + beta x.
    depensation, form, spr0
        As in a formula's term: see `srr`.
    **options
        errors, ar, ar_step, time, lag, weights, missing, subset and df: see `srr`.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> smsr.Ricker(data.rec, data.ssb, ar=1).exog_names
    ['a', 'b', 'rho', 'sigma']
    """

    _curve: Any
    _variants: ClassVar[dict[str, Curve]] = {}
    """The "standard" curve, and any "depensation" or "asymptote" one."""
    _namesakes: Iterable[StockRecruitModel] = ()
    """After loading: the same model under other curves that were registered by this name."""
    _family = CURVES
    _results_classes = (StockRecruitResults, StockRecruitAR1Results)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._term = cls._variants["standard"].term if cls._variants else ""

    def __init__(
        self,
        rec: Any,
        ssb: Any,
        covar: Any = None,
        *,
        covar_b: Any = None,
        link: str = "log",
        depensation: bool = False,
        form: str | None = None,
        spr0: float | None = None,
        **options: Any,
    ):
        if not self._variants:
            raise TypeError(
                "StockRecruitModel has no curve. Use a subclass such as smsr.Ricker, or smsr.srr."
            )
        frame, (response, stock, on_a, on_b) = as_table(
            {"rec": rec, "ssb": ssb}, {"x": covar, "z": covar_b}
        )
        term = {
            "depensation": bool(depensation),
            "form": form,
            "spr0": None if spr0 is None else _positive("spr0", spr0),
        }
        written = "".join(f", {name}={x!r}" for name, x in term.items() if x)
        linked = "" if link == "log" else f", link={link!r}"
        text = f"{response} ~ {self._term}({stock}{written})"
        text += f" + covar({on_a}{linked})" * bool(
            on_a
        ) + f" + covar({on_b}, on='b'{linked})" * bool(on_b)
        self._read(parse(text, CURVES), frame, {}, **options)

    def _read(
        self,
        formula: Formula,
        data: Any,
        names: Mapping[str, Any],
        *,
        errors: str = "lognormal",
        ar: int = 0,
        ar_step: int = 1,
        time: Any = None,
        lag: int = 0,
        weights: Any = None,
        missing: str = "drop",
        subset: Any = None,
        df: float | None = None,
    ) -> None:
        law, lag = error_law(errors, ar, df), checked_count("lag", lag, 0, 1000)
        if checked_count("ar_step", ar_step, 1, 100) > 1 and not ar:
            raise ValueError("ar_step is the years in one step of AR(1) errors, so it needs ar=1.")
        if law.logged or not isinstance(self._variants["standard"], CustomCurve):
            warn_if_logged(formula)
        rows = Rows(data, names, time, weights, missing, subset)
        check_options(formula.term.name, formula.term.options, ("depensation", "form", "spr0"))
        term = {name: rows.scope.option(code) for name, code in formula.term.options.items()}
        settings = {
            "term": formula.term.name,
            "errors": errors,
            "ar": int(ar),
            "ar_step": int(ar_step),
            "lag": lag,
            "df": df,
            **self._form(**term),
        }
        curve = self._variants[settings["variant"]]
        own = {
            curve.level.name if curve.level else "",
            *curve.shape_names,
            "rho",
            "sigma",
            *("h", "K") * bool(settings["spr0"]),
        }
        pairs, stock, designs = read_pairs(formula, rows, lag, ar, law.logged, own)
        if any(x["on"] == "b" for x in pairs.effects) and "b" not in curve.shape_names:
            raise FormulaError(
                f"covar(on='b') has no meaning for {curve.term}(), which has no shape parameter b."
            )
        self._assemble(formula.text, settings, pairs, rows.source())
        self._predictors = Predictors(pairs, self._source, (stock, designs))

    def _form(self, depensation: Any = False, form: Any = None, spr0: Any = None) -> dict[str, Any]:
        """Which variant of the curve the term's options ask for."""
        plain = self._variants["standard"]
        if not isinstance(depensation, bool | np.bool_) or str(form) not in (
            "None",
            "standard",
            "asymptote",
            "steepness",
        ):
            raise FormulaError(
                "depensation must be True or False, and form 'standard', 'asymptote' or "
                f"'steepness'; got {depensation!r} and {form!r}."
            )
        if depensation and form not in (None, "standard"):
            raise FormulaError(
                f"depensation=True has no form={form!r}. Fit the standard form and use derived()."
            )
        if (form == "steepness") != (spr0 is not None):
            raise FormulaError(
                "form='steepness' and spr0 go together, as in bevholt(ssb, form='steepness', "
                "spr0=0.045)."
            )
        if form == "steepness" and not isinstance(plain, SteepnessCurve):
            raise FormulaError(
                f"{plain.term}() has no form='steepness', because h and K would not determine it. "
                "Use derived(spr0=...)."
            )
        variant = (
            "depensation" if depensation else "asymptote" if form == "asymptote" else "standard"
        )
        if variant not in self._variants:
            having = ", ".join(f"{name}()" for name, x in CURVES.items() if variant in x._variants)
            raise FormulaError(f"{plain.term}() has no {variant} form; only {having}.")
        return {"variant": variant, "spr0": None if spr0 is None else _positive("spr0", spr0)}

    def _assemble(
        self, formula: str, settings: dict[str, Any], pairs: Pairs, source: Source
    ) -> None:
        self.formula, self._settings, self._pairs, self._source = formula, settings, pairs, source
        self.lag, self._curve = settings["lag"], self._variants[settings["variant"]]
        if isinstance(self._curve, CustomCurve):
            self._curve = own_curves.as_it_stands(StockRecruitModel, self._curve)
        self._response_names = [pairs.response_name]
        for name, values in (
            (pairs.response_name, pairs.response),
            (pairs.stock_name, pairs.stock),
        ):
            if not (values > 0).any():
                raise DataError(
                    f"Too few rows: none is complete and has a positive {name!r}. Check for "
                    "missing values, subset and lag."
                )
        self._curve = self._curve.suited_to(pairs.stock, pairs.response)
        step = settings.setdefault("ar_step", 1)
        order = in_lines(pairs.years, step)
        years, response, law = (
            pairs.years[order],
            pairs.response[None, order],
            error_law(settings["errors"], settings["ar"], settings["df"]),
        )
        effects = [Effect(x["name"], x["on"], x["link"]) for x in pairs.effects]
        parts = (
            pairs.stock[None, order],
            np.abs(response).sum(-1, keepdims=True) / len(years),
            effects,
            pairs.covariates[:, None, order],
        )
        with np.errstate(all="ignore"):
            mean = (
                SteepnessMean(settings["spr0"], self._curve, *parts)
                if settings["spr0"]
                else RecruitmentMean(self._curve, *parts)
            )
        gaps = gaps_between(years[None], step) if settings["ar"] else None
        if step > 1 and not np.any(gaps):
            raise DataError(f"No two years are a multiple of ar_step={step} apart. Check time=.")
        noise = Noise(law, pairs.weights[None, order], gaps, step=step)
        exog = np.concatenate([pairs.stock[None], pairs.covariates]).T
        self._attach(
            Problem(mean, noise, law.transform(response)),
            years,
            order,
            pairs.labels,
            pairs.response,
            exog,
            np.flatnonzero(pairs.kept),
        )

    def _state(self) -> dict[str, Any]:
        state, pairs = {**super()._state(), "pairs": vars(self._pairs)}, self._pairs
        if isinstance(self._curve, CustomCurve):
            state["own_curve"] = own_curves.described(self._curve, pairs.stock, pairs.response)
        return state

    @classmethod
    def _restored(cls, state: dict[str, Any]) -> StockRecruitModel:
        term, source = state["settings"]["term"], cls._restored_source(state)
        classes = [CURVES.get(term)]
        if term not in CURVES or isinstance(CURVES[term]._variants["standard"], CustomCurve):
            saved, given = state.get("own_curve"), source.names.get(term)
            classes = own_curves.classes_for(StockRecruitModel, term, saved, given)

        def built(model_class: Any) -> StockRecruitModel:
            model = object.__new__(model_class)
            model._assemble(state["formula"], state["settings"], Pairs(**state["pairs"]), source)
            model._predictors = Predictors(model._pairs, source)
            return model

        model = built(classes[0])
        model._namesakes = map(built, classes[1:])
        return model

    def _that_gives(self, scales: list[str], solution: Solution) -> tuple[FisheryModel, bool]:
        """This model or, among own curves of the same name, the one that a saved fit is of.

        The flag is false for a fit whose search wrongly took a parameter for a plain factor.
        """
        if not isinstance(self._curve, CustomCurve):
            return self, True
        for model in chain([self], self._namesakes):
            problem, unchecked = model._problem, model._variants["standard"]
            mean = model._mean
            with np.errstate(all="ignore"):
                guessed = RecruitmentMean(
                    unchecked, mean.stock, mean.span.recruits, mean.effects, mean.covariates
                )
            for each in (problem, Problem(guessed, problem.noise, problem.response)):
                if scales == each.scales and np.allclose(
                    total_log_density(each, solution.working), solution.llf, 1e-9, 1e-5
                ):
                    return model, each is problem
        raise own_curves.changed(self._term)

    @property
    def _mean(self) -> RecruitmentMean:
        return self._problem.mean  # type: ignore[return-value]

    def _check_estimable(self, free: Array) -> None:
        pairs, (_, shape, coefficients) = self._pairs, self._mean.split(list(free))
        distinct = len(np.unique(pairs.stock)) if any(shape) else 1
        if distinct <= sum(shape):
            raise DataError(
                f"{pairs.stock_name!r} "
                f"{'is constant' if distinct == 1 else f'takes only {distinct} values'}, so the "
                "shape of the curve cannot be estimated. Fit geomean() or linear(), or fix the "
                "shape parameters."
            )
        for on in ("a", "b") if pairs.effects else ():
            chosen = [k for k, x in enumerate(pairs.effects) if x["on"] == on and coefficients[k]]
            own = {}
            if (
                on == "a"
                and self._curve.log_linear
                and all(self._mean.effects[k].is_linear for k in chosen)
            ):
                stock = np.maximum(pairs.stock / pairs.stock.max(), 1e-100)
                at = [
                    self._curve.log_shape(stock, np.log(stock), *x)
                    for x in np.eye(len(shape) + 1, len(shape), -1)
                ]
                own = {
                    f"the curve's own {name}": at[j + 1] - at[0]
                    for j, name in enumerate(self._curve.shape_names)
                    if shape[j]
                }
            check_separable(
                [pairs.effects[k]["name"] for k in chosen], pairs.covariates[chosen], own
            )

    def _why_impossible(self) -> str:
        return "The curve must be positive at every stock size."

    def _spr0(self, spr0: Any, own_by_default: bool = True) -> float | None:
        if spr0 is None:
            return self._settings["spr0"] if own_by_default else None
        return _positive("spr0", spr0)

    def _quantities(self, spr0: float | None, at: Any) -> tuple[dict[str, Quantity], list[str]]:
        held, notes = self._held(at)
        spr0 = self._spr0(spr0)
        kind = self._problem.noise.law.centre
        return curve_quantities(self._mean, held, spr0), [
            f"From the {kind} curve{'' if spr0 is None else f', with spr0 = {number(spr0)}'}.",
            *notes,
        ]

    def _predicted(
        self,
        working: Sequence[Array],
        stock: Array,
        covariates: Sequence[Array],
        which: str,
        weights: Array = 1.0,
        mean: RecruitmentMean | None = None,
    ) -> Array:
        mean, noise = mean or self._mean, self._problem.noise
        found = np.exp(mean.log_curve(working, stock, covariates))
        if which == "per_spawner":
            log_a, shape = mean.at(working, covariates)
            return np.where(
                stock == 0, np.exp(log_a + mean.curve.log_slope(mean.span, *shape)), found / stock
            )
        found = np.where(np.isnan(stock), np.nan, found)
        return (
            found * noise.law.mean_factor(self._sigma(working, weights))
            if which == "mean"
            else found
        )

    def _sigma(self, working: Sequence[Array], weights: Array) -> Array:
        """The spread of observations whose weights are these multiples of the typical one."""
        return self._problem.noise.typical_spread(working) / np.sqrt(weights)

    def _prediction(self, exog: Any, which: str) -> Prediction:
        check_choice("which", which, ("curve", "mean", "per_spawner"))
        labels, stock, covariates = self._inputs(exog)
        own = self._pairs.weights / self._problem.noise.typical_weight
        weights = own if exog is None else np.ones(len(stock))

        def scatter(working: Array) -> tuple[Array, Array]:
            centre = self._predicted(
                columns(working), stock, covariates, which.replace("mean", "curve")
            )[0]
            per_spawner = which == "per_spawner" and not self._problem.noise.law.logged
            return centre, self._sigma(columns(working), weights)[0] / (
                stock if per_spawner else 1.0
            )

        return Prediction(
            labels,
            lambda working: self._predicted(columns(working), stock, covariates, which, weights),
            scatter,
            lambda: [
                {"stock": s, "covariates": x, "which": which, "weight": w}
                for s, x, w in zip(stock, covariates.T, weights, strict=True)
            ],
        )

    def _prediction_quantity(
        self, stock: float, covariates: Array, which: str, weight: float
    ) -> Quantity:
        return Quantity(
            "prediction",
            lambda mean, w: self._predicted(w, np.full(1, stock), covariates, which, weight, mean),
        )

    def simulate(
        self, params: Any, nrep: int | None = None, rng: Any = None, exog: Any = None
    ) -> pd.Series | pd.DataFrame:
        """Simulated recruits at given parameters: see the results' ``simulate``."""
        return self._simulate(self._working(params), nrep, rng, exog)

    def _simulate(
        self, working: Sequence[Array], nrep: int | None, rng: Any, exog: Any
    ) -> pd.Series | pd.DataFrame:
        labels, stock, covariates = self._inputs(exog)
        count, noise = checked_count("nrep", 1 if nrep is None else nrep), self._problem.noise
        check_draws(count, len(stock))
        order = self._order
        if exog is not None:
            order, gaps = np.arange(len(stock)), None
            if self.ar:
                years = self._years_of(exog, len(stock))
                check_unique(years, "Simulating AR(1) errors")
                order = in_lines(years, noise.step)
                gaps = np.nan_to_num(gaps_between(years[None, order], noise.step))
            noise = Noise(noise.law, np.full((1, len(stock)), noise.typical_weight), gaps)
        with np.errstate(all="ignore"):
            errors = noise.draw(generator(rng), working, count).T
            found = noise.law.response(
                self._predicted(working, stock, covariates, "curve").T,
                errors[np.argsort(order)],
            )
        return (
            pd.Series(found[:, 0], labels, name=self.endog_names)
            if nrep is None
            else pd.DataFrame(found, labels)
        )

    def _return_ages(self, generation: Any) -> dict[int, float]:
        given = self.lag if generation is None else generation
        shares = dict(given) if isinstance(given, Mapping | pd.Series) else {given: 1.0}
        if generation is None and not self.lag:
            raise ValueError(
                "A closed-loop bootstrap needs generation: the age at return, or the share "
                "returning at each age."
            )
        shares = {
            checked_count("generation", age, 1, 100): _positive("a share in generation", x)
            for age, x in shares.items()
        }
        if len(np.unique(self._years)) < self.nobs:
            raise DataError(
                "A closed-loop bootstrap needs one row a year, but some years are duplicated."
            )
        if not np.all([np.isin(self._years - age, self._years) for age in shares], axis=0).any():
            raise DataError(
                "No year has all its parent broods in the data, so nothing would feed back. "
                "Check generation."
            )
        return shares

    def _first_future_year(self) -> int:
        return self._last_year() + 1 - self._stock_lag()

    def _path(self, problem: Problem, solution: Any) -> None:
        return None

    def _terms(self) -> list[str]:
        terms = {x["name"]: x["term"] for x in self._pairs.effects}
        return [terms.get(name, name) for name in self.exog_names]

    def _title(self) -> str:
        return f"{self._curve.title} stock-recruitment model"

    def _description(self) -> list[str]:
        lines = describe(self._curve, self._pairs, self._settings["spr0"], self.lag)
        return lines + spacing_notes(self._problem.noise)

    def _boundary_meaning(self, fit: Fit) -> str:
        ends = default_ends(fit)
        unsigned = ends.get("rho") == "lower" and fit.problem.noise.parameters[0].default[0] == 0
        # Covariates that contain the stock bend the curve whatever its own shape is.
        shape = "" if self._may_hold_stock() else self._curve.limit_meaning(ends)
        return " ".join(filter(None, [shape, UNSIGNED * bool(unsigned)]))


def _positive(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise FormulaError(f"{name} must be a positive number, not {value!r}.")
    return float(value)
