"""A fitted Ricker curve whose log a follows a random walk."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from smsr._typing import At, Seed
from smsr.curves.quantities import CurveAt
from smsr.exceptions import DataError, check_choice, listing, suggest
from smsr.families.recruitment import RecruitmentSpec
from smsr.inference.delta import critical_value, link_interval
from smsr.inference.fit import Fit, Parameters
from smsr.inference.likelihood_ratio import LikelihoodRatioTest, check_same_rows, chi2_p, mixture_p
from smsr.inference.parallel import progress, run
from smsr.inference.random_walk import WalkRegression
from smsr.inference.retrospective import RetrospectiveResults, last_years
from smsr.inference.validation import CrossValidationResults, first_test
from smsr.limits import checked_count
from smsr.numerics.matrices import covariance_root
from smsr.numerics.parameters import columns
from smsr.numerics.seeds import generator
from smsr.numerics.types import Array

if TYPE_CHECKING:
    from statsmodels.tsa.statespace.kalman_smoother import SmootherResults

    Smoother = Callable[[Array, int | None], SmootherResults]
    """From natural parameters, and the last year of data to use, to the smoother's output."""

_MEANINGS = {
    "b": "With b = 0 the data show no density dependence.",
    "sigma_a": "With sigma_a = 0 productivity is constant, the same as the static ricker().",
    "sigma": "With sigma = 0 every year's surprise is taken as a lasting change in productivity.",
}


def regression_of(spec: RecruitmentSpec) -> WalkRegression:
    stock, covariates = spec.exog[spec.order, 0], spec.exog[spec.order, 1:]
    y, design = (
        spec.problem.response[0] - np.log(stock),
        np.c_[np.ones(spec.nobs), -stock, covariates],
    )
    return WalkRegression(y, design, spec.years - spec.years[0], spec.problem.noise.weights[0])


def _natural(working: Array) -> Array:
    return np.append(np.exp(working[0]), working[1:])


def _by_position(names: list[str], fixed: Mapping[str, float]) -> dict[int, float]:
    return {names.index(name): np.log(x) if name == "a" else x for name, x in fixed.items()}


def best_params(
    spec: RecruitmentSpec, regression: WalkRegression, names: list[str], fixed: Mapping[str, float]
) -> pd.Series:
    for name, x in fixed.items():
        if name not in names:
            raise ValueError(f"The model has no parameter {name!r}. {suggest(name, names)}")
        if not np.isfinite(x) or (name == "a" and x <= 0) or (name in names[-2:] and x < 0):
            raise ValueError(f"{name!r} cannot be fixed at {x}.")
    if fixed.get("sigma_a") == fixed.get("sigma") == 0:
        raise ValueError("sigma_a and sigma cannot both be 0.")
    if spec.nobs <= len(names) - len(fixed):
        raise DataError(f"Too few rows: {spec.nobs} for {len(names) - len(fixed)} parameters.")
    spec.check_estimable(np.array([name not in fixed for name in spec.problem.names]))
    values = regression.best(_by_position(names, fixed))[0]
    if not max(values[-2], values[-1] / np.sqrt(regression.weights.mean())) > 1e-7:
        raise DataError("This is a perfect fit: sigma runs to 0 and the likelihood has no maximum.")
    return pd.Series(_natural(values), names)


@dataclass(frozen=True, eq=False)
class DriftFit:
    """`spec` is the static model. The working values are the parameters with log a for a."""

    spec: RecruitmentSpec
    regression: WalkRegression
    params: pd.Series
    fixed: dict[str, float]
    smoother: Smoother

    @property
    def label(self) -> str:
        return f"{self.spec.label}, time-varying"

    @property
    def k_params(self) -> int:
        return len(self.params) - len(self.fixed)

    @property
    def working(self) -> Array:
        return np.append(np.log(self.params["a"]), self.params.to_numpy()[1:])

    @property
    def years(self) -> pd.Index:
        return self.spec.year_index(np.arange(self.spec.years[0], self.spec.years[-1] + 1))

    @cached_property
    def llf(self) -> float:
        log_density = self.regression.log_density(columns(self.working))[0]
        return float(log_density - self.spec.problem.response.sum())

    @property
    def at_bound(self) -> list[str]:
        return [name for name in _MEANINGS if self.params[name] == 0 and name not in self.fixed]

    @property
    def boundary_note(self) -> str:
        meanings, names = " ".join(_MEANINGS[x] for x in self.at_bound), listing(self.at_bound)
        return meanings and f"Boundary fit: no standard error is given for {names}. {meanings}"

    @cached_property
    def covariance(self) -> Array:
        """Of the working values, with zeros for those that were not free."""
        free = np.ix_(*[~self.params.index.isin([*self.fixed, *self.at_bound])] * 2)
        information = -self.regression.hessian(self.working, False)[free]
        unit = np.outer(*[np.abs(information.diagonal()) ** -0.5] * 2)
        covariance = np.zeros((len(self.params),) * 2)
        covariance[free] = np.linalg.pinv(information * unit) * unit
        return covariance

    @property
    def parameters(self) -> Parameters:
        values, free = self.params.to_numpy(), self.covariance.diagonal() > 0
        rate = np.where(free, np.append(values[0], np.ones(len(values) - 1)), np.nan)
        root, at_bound = (
            covariance_root(self.covariance) * rate[:, None],
            self.params.index.isin(self.at_bound),
        )
        return Parameters(values, values, root, np.sqrt((root * root).sum(-1)), at_bound)

    @cached_property
    def smoothed(self) -> SmootherResults:
        return self.smoother(self.params.to_numpy(), None)

    @property
    def residuals(self) -> Array:
        regression, level = self.regression, self.smoothed.smoothed_state[0]
        return (
            regression.y - level[regression.years] - regression.design[:, 1:] @ self.working[1:-2]
        )

    def line(self) -> tuple[Array, Array]:
        """The curve of the last year."""
        working = [self.smoothed.smoothed_state[0, -1:], *self.working[1:-2, None]]
        rows = self.spec.along_stock().T
        return rows[0], self.spec.predicted(working, rows[0], rows[1:])[0]

    def refit(
        self, regression: WalkRegression, more: Mapping[str, float] = {}
    ) -> tuple[Array, float]:
        if len(regression.y) <= self.k_params:
            raise ValueError(
                "Too few observations are left to fit. Ask for fewer peels, or a larger min_train."
            )
        return regression.best(_by_position(list(self.params.index), {**self.fixed, **more}))


@np.errstate(all="ignore")
def productivity(fit: DriftFit, alpha: float, spr0: float, at: At, curve: str) -> pd.DataFrame:
    check_choice("curve", curve, ("median", "mean"))
    mean, working, count = fit.spec.mean, fit.working, len(fit.params) - 2
    level, held = fit.smoothed.smoothed_state[0], fit.spec.inputs.held(at)[0]
    critical = critical_value(alpha)
    # Each move is one independent standard deviation of the path and the coefficients.
    moves = np.vstack([np.zeros(count), covariance_root(fit.covariance[:count, :count]).T])
    shifted = (fit.smoother(_natural(working + np.append(x, [0, 0])), None) for x in moves[1:])
    own = np.sqrt(np.maximum(fit.smoothed.smoothed_state_cov[0, 0], 0.0))
    paths = np.array([own, *(each.smoothed_state[0] - level for each in shifted)])
    if curve == "mean":
        variance, error = fit.params["sigma"] ** 2, np.nan_to_num(fit.parameters.errors[-1])
        level, moves = level + variance / 2, np.vstack([moves, 0 * moves[0]])
        paths = np.vstack([paths, np.full(len(level), np.sqrt(variance) * error)])
    at_origin = np.array(held.at(np.zeros(())))
    reach = critical * np.hypot.reduce(paths + moves[:, 2:] @ at_origin[:, None], axis=0)
    band = level + at_origin @ working[2:count] + np.outer([0, -1, 1], reach)
    fitted = CurveAt(mean, [level, *working[1:count, None]], held, spr0)
    moved = columns(working[1:count] + 1e-6 * moves[:, 1:])
    nudged = CurveAt(mean, [level + 1e-6 * paths, *moved], held, spr0)

    def with_limits(values: Array, others: Array, top: float) -> Array:
        errors = np.hypot.reduce(others - values, axis=0) * 1e6
        return np.vstack([values, *link_interval(values, errors, 0.0, top, critical)])

    stock = with_limits(fitted.best_stock, nudged.best_stock, np.inf)
    if held.moving:
        rates = with_limits(fitted.best_rate(), nudged.best_rate(), 1.0)
    else:
        # Umsy then depends on a alone, so its band follows from a's, whatever b is.
        rates = CurveAt(mean, [band, 1 / mean.span.most, *0 * at_origin], held, spr0).best_rate()
    names = [name + end for name in ("a", "Smsy", "Umsy") for end in ("", "_lower", "_upper")]
    return pd.DataFrame(np.vstack([np.exp(band), stock, rates]).T, fit.years, names)


def against_static(
    fit: DriftFit, static: Fit | DriftFit, method: str, nrep: int, rng: Seed
) -> LikelihoodRatioTest:
    check_choice("method", method, ("mixture", "chi2", "bootstrap"))
    check_same_rows([fit.spec, static.spec])
    steady = {"sigma_a": 0.0}
    truth, at_null = fit.refit(fit.regression, steady)
    if (
        not isinstance(static, Fit)
        or (static.spec.settings, static.problem.names)
        != (fit.spec.settings, fit.spec.problem.names)
        or static.options.priors
        or set(static.names[static.fixed]) != set(fit.fixed)
        or not abs(at_null - fit.spec.problem.response.sum() - static.llf) < 1e-5
    ):
        raise ValueError(
            "Test against the static Ricker fit with the same terms and options. For other models "
            "use smsr.compare."
        )
    statistic = max(2 * (fit.llf - static.llf), 0.0) * (fit.params["sigma_a"] > 0)
    if method != "bootstrap":
        p = (mixture_p if method == "mixture" else chi2_p)(statistic, 1)
        note = (
            "The null is on a boundary and this p-value is too large; method='bootstrap' is exact."
        )
        return LikelihoodRatioTest(statistic, p, 1, note)
    random, exceeding = generator(rng), 0
    for _ in progress(range(checked_count("nrep", nrep)), nrep, "bootstrap test"):
        drawn = fit.regression.simulated(truth, random)
        exceeding += 2 * (fit.refit(drawn)[1] - fit.refit(drawn, steady)[1]) >= statistic - 1e-6
    return LikelihoodRatioTest(statistic, (1 + exceeding) / (1 + nrep), 1)


def retrospective(fit: DriftFit, peels: int) -> RetrospectiveResults:
    years = last_years(fit.spec.last_year, peels)
    rows = {x: _natural(fit.refit(fit.regression.subset(fit.spec.years <= x))[0]) for x in years}
    paths = {year: np.exp(fit.smoother(x, year).smoothed_state[0]) for year, x in rows.items()}
    frame = pd.DataFrame(paths, fit.years).where(fit.years.to_numpy()[:, None] <= years.to_numpy())
    params = pd.DataFrame(list(rows.values()), years, fit.params.index)
    return RetrospectiveResults(params, params[[]], frame, "productivity", [])


def cross_validate(
    fit: DriftFit, method: str, min_train: int | None, n_jobs: int | None, show: bool
) -> CrossValidationResults:
    spec, regression, places = fit.spec, fit.regression, np.arange(fit.spec.nobs)
    tested = places[first_test(method, min_train, spec.years) * (method == "lfo") :]
    if not len(tested):
        raise ValueError("min_train must be less than the number of years.")

    def density(k: int) -> float:
        values, trained = fit.refit(
            regression.subset(places < k if method == "lfo" else places != k)
        )
        both = regression.subset((places <= k) | (method == "loo"))
        return float(both.log_density(columns(values))[0] - trained - spec.problem.response[0, k])

    found = run(density, [(k,) for k in tested], "cross-validation", n_jobs, show)
    return CrossValidationResults(pd.Series(found, spec.year_index(spec.years[tested])), method)
