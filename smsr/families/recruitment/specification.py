"""A stock-recruitment model with its data."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from typing_extensions import Self

from smsr._typing import (
    At,
    Centre,
    Exog,
    Form,
    Generation,
    State,
    Values,
)
from smsr.data.covariates import check_separable
from smsr.data.links import Effect
from smsr.data.years import in_lines, rows_of
from smsr.exceptions import DataError, check_choice, listing
from smsr.families.recruitment import own_curves
from smsr.families.recruitment.closed_loop import ClosedLoop
from smsr.families.recruitment.curves.base import Curve, SteepnessCurve
from smsr.families.recruitment.curves.catalogue import VARIANTS
from smsr.families.recruitment.curves.custom import CustomCurve
from smsr.families.recruitment.curves.mean import RecruitmentMean
from smsr.families.recruitment.curves.quantities import curve_quantities
from smsr.families.recruitment.curves.steepness import SteepnessMean
from smsr.families.recruitment.inputs import Inputs
from smsr.families.recruitment.pairs import pairs_at
from smsr.families.recruitment.predictors import Predictors
from smsr.families.recruitment.stored import predictors_state, restored_predictors
from smsr.inference.specification import (
    Null,
    Observed,
    Overview,
    Prediction,
    Settings,
    Specification,
)
from smsr.limits import checked_positive
from smsr.noise.ar1 import gaps_between
from smsr.noise.structure import Noise
from smsr.numerics.parameters import Quantity, columns
from smsr.numerics.smoothing import smooth
from smsr.numerics.types import Array, Indices, Mask, Numbers
from smsr.report.text import as_factor, number
from smsr.solve import Likelihood, Solution

_LEAST_CONTRAST = 4.0
_LIKELY_GAIN = (0.05, 200.0)
SPAWN_ONCE = (
    "MSY, Smsy, Umsy and Sgen are for stocks that spawn once and die, such as salmon. For any "
    "other stock they mean nothing: use reference_points(schedule)."
)
_UNSIGNED = (
    "Years an even number apart cannot be negatively correlated under a yearly rho. Use ar_step=2 "
    "to allow that."
)


@dataclass(frozen=True)
class RecruitmentSettings(Settings):
    ar_step: int
    lag: int
    depensation: bool
    form: Form
    spr0: float | None

    @property
    def variant(self) -> str:
        return "depensation" if self.depensation else self.form.replace("steepness", "standard")


def checked_spr0(spr0: float | None) -> float | None:
    return None if spr0 is None else checked_positive("spr0", spr0)


class RecruitmentSpec(Specification):
    """R = curve(S) x covariates. `given_curve` is the curve before it was suited to the data."""

    family = "stock-recruitment"
    why_impossible = "The curve must be positive at every stock size."
    takes_spr0 = True
    if_trend = "Try a covariate for time."
    settings: RecruitmentSettings

    def __init__(
        self, formula: str, settings: RecruitmentSettings, curve: Curve, predictors: Predictors
    ):
        self.pairs, self.given_curve = pairs, _ = predictors.pairs, curve
        for name, x in ((pairs.response_name, pairs.response), (pairs.stock_name, pairs.stock)):
            if not (x > 0).any():
                raise DataError(
                    f"Too few rows: none is complete and has a positive {name!r}. Check for "
                    "missing values, subset and lag."
                )
        curve = own_curves.as_it_stands(curve) if isinstance(curve, CustomCurve) else curve
        self.curve, step = curve.suited_to(pairs.stock, pairs.response), settings.ar_step
        self.title, order = f"{curve.title} stock-recruitment model", in_lines(pairs.years, step)
        years, response = pairs.years[order], pairs.response[None, order]
        typical = np.abs(response).sum(-1, keepdims=True) / len(years)
        effects = [Effect(x["name"], x["on"], x["link"]) for x in pairs.with_coefficients]
        parts = pairs.stock[None, order], typical, effects, pairs.covariates[:, None, order]
        with np.errstate(all="ignore"):
            self.mean: RecruitmentMean = (
                SteepnessMean(settings.spr0, self.curve, *parts)
                if settings.spr0 and isinstance(self.curve, SteepnessCurve)
                else RecruitmentMean(self.curve, *parts)
            )
        if predictors.teacher is not None:
            self.mean.allow_constant_covariates()
        self.settings, self.has_users_code = settings, isinstance(self.curve, CustomCurve)
        likelihood = self._likelihood(years, pairs.weights[None, order], response)
        exog = np.concatenate([pairs.stock[None], pairs.covariates]).T
        rows = Observed(pairs.labels, pairs.response, exog, np.flatnonzero(pairs.kept))
        source, names = predictors.source, [pairs.response_name]
        super().__init__(formula, settings, source, names, likelihood, years, order, rows)
        self.predictors, self.inputs = predictors, Inputs(predictors, step)

    def _likelihood(self, years: Indices, weights: Array, response: Array) -> Likelihood:
        law, step = self.settings.law(), self.settings.ar_step
        gaps = gaps_between(years[None], step) if self.settings.ar else None
        if gaps is not None and step > 1 and not gaps.any():
            raise DataError(f"No two years are a multiple of ar_step={step} apart. Check time=.")
        return Likelihood(self.mean, Noise(law, weights, gaps, step=step), law.transform(response))

    def if_autocorrelated(self, gap: int) -> str:
        noise = self.likelihood.noise
        if gap > 1 and noise.law.gaussian and not noise.is_correlated:
            return f"Use ar=1, ar_step={gap}."
        return super().if_autocorrelated(gap)

    @np.errstate(all="ignore")
    def as_first_released(self) -> Likelihood:
        """With an own curve's shortcuts unchecked."""
        own = self.mean
        mean = RecruitmentMean(
            self.given_curve, own.stock, own.span.recruits, own.effects, own.covariates
        )
        return Likelihood(mean, self.likelihood.noise, self.likelihood.response)

    def closed_loop(self, generation: Generation) -> ClosedLoop:
        return ClosedLoop.of(self, generation)

    def units_to_leave_out(self) -> tuple[Indices, Indices]:
        """Each row is one, even where rows share a year."""
        order = np.argsort(self.years, kind="stable")
        return self.years[order], np.argsort(order)

    def lowess(self, frac: float = 2 / 3) -> tuple[Array, Array]:
        """Recruits against the stock, smoothed on the error law's scale."""
        law = self.likelihood.noise.law
        stock, smoothed = smooth(self.pairs.stock, law.transform(self.endog), frac)
        return stock, np.exp(smoothed) if law.logged else smoothed

    def overview(self, solution: Solution, fitted: Array) -> Overview:
        stock, recruits, labels, _ = self.points()
        trend = self.lowess() if np.ptp(stock) else None
        line = self.line(solution)
        return Overview((stock, recruits), line, labels, labels[0], stock[self.order], trend, False)

    def nulls(self) -> list[Null]:
        term, is_plain = self.settings.term, not (self.settings.spr0 or self.mean.on_b)
        flat = is_plain and term in ("geomean", "cushing")
        straight = is_plain and term == "linear"
        offset = self.mean.covariates[-1, 0] if self.mean.has_offset else None
        log_stock = self.mean.log_stock[0]
        return [
            Null("a constant", "Compare with geomean().", offset, flat),
            Null(
                "a straight line through the origin",
                "The data show no density dependence.",
                log_stock if offset is None else log_stock + offset,
                straight,
            ),
        ]

    @property
    def own_spr0(self) -> float | None:
        return self.settings.spr0

    @property
    def covariate_names(self) -> set[str]:
        return self.inputs.covariate_names

    def observed_stock(self) -> tuple[str, Array]:
        return self.pairs.stock_name, self.pairs.stock

    def row_equals_parameter(self, name: str, spr0: float | None, curve: Centre | None) -> bool:
        """A steepness form's h and K are of the fitted curve, at its spr0 and covariates of 0."""
        is_fitted_curve = self.centre(curve) == self.centre(None)
        is_own_spr0 = self.own_spr0 is not None and spr0 in (None, self.own_spr0)
        return name in ("h", "K") and is_fitted_curve and is_own_spr0 and not self.pairs.effects

    def unit_doubts(self, spr0: float, way_out: str) -> list[str]:
        """A note if a year class would replace its parents absurdly many or few times over."""
        spawned = self.pairs.stock > 0
        gain = spr0 * np.median(self.endog[spawned] / self.pairs.stock[spawned])
        if _LIKELY_GAIN[0] < gain < _LIKELY_GAIN[1]:
            return []
        return [
            "Check the units: unfished, a typical year class would replace its parents "
            f"{number(gain, 2)} times. {way_out}"
        ]

    def spr0_doubts(self, spr0: float | None) -> list[str]:
        if spr0 is None:
            return []
        if checked_positive("spr0", spr0) == 1:
            return self.unit_doubts(1.0, "Recruits and spawners must be in the same units.")
        return self.unit_doubts(spr0, "spr0 must turn the fit's recruits into its stock.")

    def prior_doubts(self, names: Collection[str], spr0: float | None) -> list[str]:
        own = self.settings.spr0
        if spr0 is None or own is None or np.isclose(spr0, own):
            return []
        return [
            f"The formula has spr0 = {number(own)}, but the priors on {listing(names)} use the "
            f"spr0 = {number(spr0)} given to fit(). Leave that out to use the formula's."
        ]

    def spr0_or_one(self, spr0: float | None) -> float:
        """For a call that cannot do without it: the user's, a steepness form's, or salmon's 1."""
        return checked_spr0(spr0) or self.settings.spr0 or 1.0

    @property
    def response_years(self) -> Indices:
        return self.pairs.years + self.settings.lag

    def only(self, rows: Mask) -> Self:
        reserved = set(self.likelihood.names) - {x["name"] for x in self.pairs.effects}
        pairs = pairs_at(self.pairs, rows, self.source.scope(), reserved)
        predictors = Predictors(pairs, self.source)
        return type(self)(self.formula, self.settings, self.curve, predictors)

    def contrast(self) -> tuple[str, float, float] | None:
        ratio = float(self.mean.span.most[0, 0] / self.mean.span.least[0, 0])
        return (self.pairs.stock_name, ratio, _LEAST_CONTRAST) if self.curve.shape_names else None

    def state(self) -> State:
        pairs, own = self.pairs, None
        if isinstance(self.curve, CustomCurve):
            own = own_curves.described(self.curve, pairs.stock, pairs.response)
        teacher = self.predictors.teacher
        taught = {} if teacher is None else {"taught_by": predictors_state(teacher)}
        return super().state() | predictors_state(self.predictors) | {"own_curve": own} | taught

    @classmethod
    def restored(cls, state: State) -> Iterator[RecruitmentSpec]:
        settings, predictors = RecruitmentSettings(**state["options"]), restored_predictors(state)
        if "taught_by" in state:
            predictors = restored_predictors(state["taught_by"]).on(
                predictors.pairs, predictors.source
            )
        term, names = settings.term, predictors.source.names
        curves: Sequence[Curve] = (
            [VARIANTS[term][settings.variant]]
            if term in VARIANTS
            else own_curves.candidates(term, state["own_curve"], names.get(term))
        )
        return (cls(state["formula"], settings, curve, predictors) for curve in curves)

    def check_estimable(self, free: Mask) -> None:
        pairs, mean = self.pairs, self.mean
        shape, coefficients = free[mean.first : mean.last], free[mean.last :]
        distinct = len(np.unique(pairs.stock)) if shape.any() else 1
        if distinct <= shape.sum():
            raise DataError(
                f"{pairs.stock_name!r} "
                f"{'is constant' if distinct == 1 else f'takes only {distinct} values'}, so the "
                "shape of the curve cannot be estimated. Fit geomean() or linear(), or fix the "
                "shape parameters."
            )
        for on in ("a", "b") if pairs.effects else ():
            chosen = [k for k, x in enumerate(mean.effects) if x.on == on and coefficients[k]]
            own = {}
            if (
                on == "a"
                and mean.curve.log_linear
                and all(mean.effects[k].adds_to_log_of("a") for k in chosen)
            ):
                stock = np.maximum(pairs.stock / pairs.stock.max(), 1e-100)
                steps = np.eye(len(shape) + 1, len(shape), -1)
                origin, *moved = (mean.curve.log_shape(stock, np.log(stock), *x) for x in steps)
                named = zip(mean.curve.shape_names, moved, shape, strict=True)
                own = {f"the curve's own {name}": x - origin for name, x, used in named if used}
            check_separable([mean.effects[k].name for k in chosen], pairs.covariates[chosen], own)

    def log_factor(self, curve: str, working: Sequence[Array]) -> Numbers:
        """The log of today's mean or median curve, over the one that the parameters give."""
        return self.log_mean_factor(curve, working) + self.likelihood.states.level(working)

    def log_mean_factor(self, curve: str, working: Sequence[Array]) -> Numbers:
        """The log of the mean or the median curve, over the fitted one."""
        noise = self.likelihood.noise
        if curve == noise.law.centre:
            return 0.0
        factor = noise.law.mean_factor if curve == "mean" else noise.law.median_factor
        return np.log(factor(noise.typical_spread(working)))

    def quantities(
        self, spr0: float | None, at: At, curve: Centre | None = None
    ) -> tuple[dict[str, Quantity], list[str]]:
        (held, notes), spr0 = self.inputs.held(at), checked_spr0(spr0) or self.settings.spr0
        given, curve_name = (
            "" if spr0 is None else f", with spr0 = {number(spr0)}",
            self.centre(curve),
        )
        rows = curve_quantities(self.mean, held, spr0, partial(self.log_factor, curve_name))
        notes = [f"From the {curve_name} curve{given}.", *notes]
        return rows, notes + [SPAWN_ONCE, *self.spr0_doubts(spr0)] * bool(spr0)

    def predicted(
        self,
        working: Sequence[Array],
        stock: Array,
        covariates: Array,
        which: str = "curve",
        weights: Numbers = 1.0,
        mean: RecruitmentMean | None = None,
    ) -> Array:
        """`weights` are multiples of the typical one."""
        mean, noise = mean or self.mean, self.likelihood.noise
        found = np.exp(mean.log_curve(working, stock, covariates))
        if which == "per_spawner":
            log_a, shape = mean.at(working, covariates)
            slope = np.exp(log_a + mean.curve.log_slope(mean.span, *shape))
            return np.where(stock == 0, slope, found / stock)
        if which == "mean":
            found = found * noise.law.mean_factor(noise.typical_spread(working) / np.sqrt(weights))
        return np.where(np.isnan(stock), np.nan, found)

    def with_offset(self, exog: Exog, offset: Values | None) -> Exog:
        return self.inputs.with_offset(exog, offset)

    def prediction(self, exog: Exog, which: str) -> Prediction:
        check_choice("which", which, ("curve", "mean", "per_spawner"))
        (labels, stock, covariates), noise = self.inputs.rows(exog), self.likelihood.noise
        weights = self.pairs.weights / noise.typical_weight if exog is None else np.ones(len(stock))

        def scatter(working: Array) -> tuple[Array, Array]:
            parts = columns(working)
            centre = self.predicted(parts, stock, covariates, which.replace("mean", "curve"))
            sigma = noise.typical_spread(parts[: len(self.likelihood.parameters)]) / np.sqrt(
                weights
            )
            return (
                centre,
                sigma / stock if which == "per_spawner" and not noise.law.logged else sigma,
            )

        def every(working: Array) -> Array:
            return self.predicted(columns(working), stock, covariates, which, weights)

        def paired(working: Array, k: Indices) -> Array:
            at = stock[k, None], covariates[:, k, None], which, weights[k, None]
            return self.predicted(columns(working), *at)[..., 0]

        rows = None if exog is None else np.c_[stock, covariates.T]
        return Prediction(labels, every, scatter, rows, paired)

    def prediction_quantity(self, row: State) -> Quantity:
        at = np.full(1, row["stock"]), row["covariates"], row["which"], row["weight"]
        return Quantity("prediction", lambda mean, w: self.predicted(w, *at, mean))

    def along_stock(self, at: At = None, count: int = 200) -> Array:
        """Rows of stock sizes from zero, with the covariates held."""
        stock = np.linspace(0, 1.05 * self.pairs.stock.max(), count)
        stock[0] = 1e-3 * stock[1]
        return self.inputs.held(at)[0].rows(stock)

    def points(self) -> tuple[Array, Array, tuple[str, str], bool]:
        return self.pairs.stock, self.endog, (self.pairs.stock_name, self.response_name), False

    def lines(self, working: Array) -> tuple[Array, Array]:
        rows = self.along_stock().T
        return rows[0], self.predicted(columns(working), rows[0], rows[1:])

    def series_by_year(self) -> dict[str, pd.Series]:
        pairs = self.pairs
        found = {pairs.stock_name: pairs.stock, pairs.response_name: pairs.response}
        found |= {
            x["name"]: values for x, values in zip(pairs.effects, pairs.covariates, strict=True)
        }
        return {name: pd.Series(values, pairs.years).sort_index() for name, values in found.items()}

    def given_weights(self) -> dict[str, Array]:
        pairs, years, lag = self.pairs, self.source.years, self.settings.lag
        # A covariate of a later year keeps a row out only until that year is added.
        is_waiting = years - lag > years.max() + min(self.predictors.lags)
        weights = np.where(is_waiting & (pairs.weights == 1).all(), 1.0, 0.0)
        weights[rows_of(self.response_years, years) if lag else pairs.kept] = pairs.weights
        return {self.response_name: weights}

    def terms(self) -> list[str]:
        terms = {x["name"]: x["term"] for x in self.pairs.with_coefficients}
        return [terms.get(name, name) for name in self.likelihood.names]

    def description(self) -> list[str]:
        pairs, settings, noise = self.pairs, self.settings, self.likelihood.noise
        on_a, on_b = self._factors("a"), self._factors("b")
        curve = self.curve.equation.format(
            S=as_factor(pairs.stock_name), b=f"(b{on_b})" if on_b else "b"
        )
        lines = [f"Equation: {pairs.response_name} = " + (f"[{curve}]{on_a}" if on_a else curve)]
        if settings.spr0:
            lines.append(
                "a and b follow from K = spr0 R(K) and h = R(0.2 K) / R(K), with spr0 = "
                f"{number(settings.spr0)}{' and the covariates at 0' * bool(pairs.effects)}."
            )
        if lag := settings.lag:
            lines.append(f"The stock of year t is paired with the recruits of year t + {lag}.")
        if (pairs.weights != 1).any():
            lines.append("Weights divide the variance. A new year is given the mean weight.")
        if noise.step > 1:
            lines.append(f"rho is the correlation between years {noise.step} apart.")
        if noise.ar is not None and (gap := int(noise.ar.least_gap[0, 0])) > 1:
            lines.append(
                f"The closest years are {gap * noise.step} apart, so their correlation is "
                f"rho^{gap}. With ar_step={gap * noise.step}, rho is that correlation itself."
            )
        return lines

    def _factors(self, on: str) -> str:
        text = ""
        for link, frame in (("log", " exp({})"), ("linear", " (1 + {})")):
            if names := [x.name for x in self.mean.effects if (x.on, x.link) == (on, link)]:
                text += frame.format(
                    " + ".join(f"beta[{x}] {as_factor(x.removeprefix('b.'))}" for x in names)
                )
        if on == "a" and self.mean.has_offset:
            text += f" exp({self.pairs.effects[-1]['name']})"
        return text

    def boundary_meaning(self, sides: dict[str, str], has_limiting_fits: bool) -> str:
        unsigned = (
            sides.get("rho") == "lower" and self.likelihood.noise.parameters[0].default[0] == 0
        )
        # Covariates that contain the stock bend the curve whatever its own shape is.
        shape = "" if self.inputs.hold_stock else self.curve.limit_meaning(sides)
        return " ".join(filter(None, [shape, _UNSIGNED * bool(unsigned)]))
