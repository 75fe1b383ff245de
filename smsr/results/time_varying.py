"""The results of a time-varying Ricker fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from smsr.curves.quantities import CurveAt
from smsr.exceptions import DataError, check_choice, listing
from smsr.inference import nesting, validation
from smsr.inference.delta import link_interval
from smsr.inference.parallel import generator, progress, run
from smsr.limits import checked_count
from smsr.numerics.jet import Array
from smsr.numerics.parameters import columns
from smsr.plots import fits, style
from smsr.report.tables import Summary, facts
from smsr.report.text import fixed
from smsr.results.base import Displayed, critical_value, parameter_frame, parameter_table
from smsr.results.estimates import Criteria
from smsr.results.hypotheses import LikelihoodRatioTest
from smsr.results.testing import check_same_rows
from smsr.results.validation import CrossValidationResults, RetrospectiveResults

_MEANINGS = {
    "b": "With b = 0 the data show no density dependence.",
    "sigma_a": "With sigma_a = 0 productivity is constant, the same as the static ricker().",
    "sigma": "With sigma = 0 every year's surprise is taken as a lasting change in productivity.",
}


@dataclass(eq=False, repr=False)
class TimeVaryingResults(Criteria, Displayed, kind="time-varying fit"):
    """A fitted `TimeVaryingRicker`.

    `llf` is the density of the recruits, so AIC compares with any static fit to the same rows. The
    static Ricker is the boundary case ``sigma_a = 0``: test it with `compare_lr_test`.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> res = smsr.TimeVaryingRicker.from_formula("rec ~ ricker(ssb)", data, time="year").fit()
    >>> list(res.productivity().columns[:3])
    ['a', 'a_lower', 'a_upper']
    """

    model: Any
    params: pd.Series
    _fixed: dict[str, float]

    @classmethod
    def _found(cls, model: Any, held: dict[str, float]) -> TimeVaryingResults:
        values = model._regression.best(_by_position(model, held))[0]
        if not max(values[-2], values[-1] / np.sqrt(model._regression.weights.mean())) > 1e-7:
            raise DataError(
                "This is a perfect fit: sigma runs to 0 and the likelihood has no maximum."
            )
        return cls(model, pd.Series(_natural(values), model.param_names), held)

    @property
    def nobs(self) -> int:  # type: ignore[override]
        """The number of years with data."""
        return self.model._static.nobs

    @property
    def k_params(self) -> int:  # type: ignore[override]
        """The number of estimated parameters."""
        return len(self.params) - len(self._fixed)

    @cached_property
    def llf(self) -> float:  # type: ignore[override]
        """The log density of the recruits."""
        return float(self.model.loglike(self.params.to_numpy(), includes_fixed=True))

    @property
    def at_bound(self) -> list[str]:
        """The parameters that were estimated at zero."""
        return [name for name in _MEANINGS if self.params[name] == 0 and name not in self._fixed]

    @property
    def boundary_note(self) -> str:
        """What the boundary means, in plain words. Empty for an interior fit."""
        meanings = " ".join(_MEANINGS[name] for name in self.at_bound)
        return (
            f"Boundary fit: no standard error is given for {listing(self.at_bound)}. {meanings}"
            if meanings
            else ""
        )

    @cached_property
    def _covariance(self) -> Array:
        """With log a in place of a, and zeros for parameters that were not free."""
        free = np.flatnonzero(~self.params.index.isin([*self._fixed, *self.at_bound]))
        information = -self.model._regression.hessian(_working(self.params), False)[
            np.ix_(free, free)
        ]
        unit = np.outer(*[np.abs(information.diagonal()) ** -0.5] * 2)
        covariance = np.zeros((len(self.params),) * 2)
        covariance[np.ix_(free, free)] = np.linalg.pinv(information * unit) * unit
        return covariance

    def cov_params(self) -> pd.DataFrame:
        """The inverse observed information: NaN for parameters that are fixed or on a boundary."""
        rate = np.where(
            self._covariance.diagonal() > 0,
            np.append(self.params["a"], np.ones(len(self.params) - 1)),
            np.nan,
        )
        return pd.DataFrame(
            self._covariance * np.outer(rate, rate), self.params.index, self.params.index
        )

    @property
    def bse(self) -> pd.Series:
        """Standard errors."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against zero. For sigma_a use `compare_lr_test`."""
        return 2 * special.ndtr(-self.tvalues.abs())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald limits: lower in column 0, upper in column 1."""
        reach = critical_value(alpha) * self.bse
        return pd.DataFrame({0: self.params - reach, 1: self.params + reach})

    @cached_property
    def smoother_results(self) -> Any:
        """statsmodels' Kalman smoother output, whose state is log a in every year."""
        return self.model._smoothed(self.params.to_numpy())

    def _years(self) -> pd.Index:
        static = self.model._static
        return static._year_index(np.arange(static._years[0], static._years[-1] + 1))

    @property
    def fittedvalues(self) -> pd.Series:
        """Median recruits under each year's smoothed productivity."""
        static = self.model._static
        return static.endog * np.exp(-self.resid)

    @property
    def resid(self) -> pd.Series:
        """log(recruits / fitted values)."""
        regression = self.model._regression
        level = self.smoother_results.smoothed_state[0, self.model._places]
        return self.model._static._by_row(
            regression.y - level - regression.design[:, 1:] @ self.params.to_numpy()[1:-2]
        )

    def productivity(
        self, alpha: float = 0.05, *, spr0: float = 1.0, at: Any = None
    ) -> pd.DataFrame:
        """Smoothed a, Smsy and Umsy by year, each with columns ending in _lower and _upper.

        The bands hold the smoother's uncertainty and that of the coefficients. Covariates are held
        at `at`, by default their means. Smsy and Umsy are 0 in a year when the stock could not
        replace itself.
        """
        static, working, count = self.model._static, _working(self.params), len(self.params) - 2
        level, spr0 = self.smoother_results.smoothed_state[0], static._spr0(spr0)
        held = static._held(at)[0]
        at_origin = np.array(held.at(np.zeros(())))
        loadings = _square_root(self._covariance[:count, :count])
        # Each move is one independent standard deviation of the path and the coefficients.
        moves = [
            (
                np.sqrt(np.maximum(self.smoother_results.smoothed_state_cov[0, 0], 0.0)),
                np.zeros(count),
            )
        ]
        for column in loadings.T:
            moved = self.model._smoothed(
                _natural(working + np.append(column, [0, 0]))
            ).smoothed_state[0]
            moves.append((moved - level, column))
        paths, coefficients = (np.array(x) for x in zip(*moves, strict=True))
        log_a = level + at_origin @ working[2:count]
        critical = critical_value(alpha)
        reach = critical * np.hypot.reduce(paths + coefficients[:, 2:] @ at_origin[:, None], axis=0)
        with np.errstate(all="ignore"):
            band = np.array([log_a, log_a - reach, log_a + reach])
            curve = CurveAt(static._mean, [level, *working[1:count, None]], held, spr0)
            moved = columns(working[1:count] + 1e-6 * coefficients[:, 1:])
            nudged = CurveAt(static._mean, [level + 1e-6 * paths, *moved], held, spr0)

            def with_limits(values: Array, others: Array, top: float) -> list[Array]:
                errors = np.hypot.reduce(others - values, axis=0) * 1e6
                return [values, *link_interval(values, errors, 0.0, top, critical)]

            stock = with_limits(curve.best_stock, nudged.best_stock, np.inf)
            if held.moving:
                rates = with_limits(curve.best_rate(), nudged.best_rate(), 1.0)
            else:
                # Umsy then depends on a alone, so its band follows from a's, whatever b is.
                plain = [band, 1 / static._mean.span.most, *0 * at_origin]
                rates = CurveAt(static._mean, plain, held, spr0).best_rate()
        names = [name + end for name in ("a", "Smsy", "Umsy") for end in ("", "_lower", "_upper")]
        return pd.DataFrame(np.vstack([np.exp(band), *stock, *rates]).T, self._years(), names)

    def compare_lr_test(
        self, restricted: Any, method: str = "mixture", *, nrep: int = 999, rng: Any = None
    ) -> LikelihoodRatioTest:
        """Test for changing productivity, against the static Ricker fit with the same terms.

        The null is on a boundary, so the default is the "mixture" of chi-squared(0) and (1). Both
        it and "chi2" give p-values that are too large; "bootstrap" simulates the null.
        """
        check_choice("method", method, ("mixture", "chi2", "bootstrap"))
        check_same_rows([self, restricted])
        static = self.model._static
        same = (
            getattr(restricted.model, "_settings", None) == static._settings
            and restricted.model.exog_names == static.exog_names
        )
        if (
            not same
            or self.k_params != restricted.k_params + 1
            or "sigma_a" in self._fixed
            or restricted._options["priors"]
            or not _same_apart_from_drift(self, restricted)
        ):
            raise ValueError(
                "Test against the static Ricker fit with the same terms and options. For other "
                "models use smsr.compare."
            )
        statistic = max(2 * (self.llf - restricted.llf), 0.0) * (self.params["sigma_a"] > 0)
        if method != "bootstrap":
            p = (nesting.mixture_p if method == "mixture" else nesting.chi2_p)(statistic, 1)
            return LikelihoodRatioTest(
                statistic,
                p,
                1,
                "The null is on a boundary and this p-value is too large; method='bootstrap' is "
                "exact.",
            )
        regression, rng, held = (
            self.model._regression,
            generator(rng),
            _by_position(self.model, self._fixed),
        )
        null = {**held, len(self.params) - 2: 0.0}
        truth = regression.best(null)[0]
        draws = (
            regression.simulated(truth, rng)
            for _ in progress(range(checked_count("nrep", nrep)), nrep, "bootstrap test")
        )
        exceeding = sum(
            2 * (each.best(held)[1] - each.best(null)[1]) >= statistic - 1e-6 for each in draws
        )
        return LikelihoodRatioTest(statistic, (1 + exceeding) / (1 + nrep), 1)

    def _refit(self, kept: Array) -> tuple[Array, float]:
        if kept.sum() <= self.k_params:
            raise ValueError(
                "Too few observations are left to fit. Ask for fewer peels, or a larger min_train."
            )
        return self.model._regression.subset(kept).best(_by_position(self.model, self._fixed))

    def retrospective(self, peels: int = 5) -> RetrospectiveResults:
        """Refit with the last 1, 2, ... `peels` years removed. The paths are of productivity."""
        observed, last = self.model._static._years, self._years()[-1]
        years = pd.Index(
            range(last, last - checked_count("peels", peels, 1, 1000) - 1, -1), name="last year"
        )
        params = pd.DataFrame(
            [_natural(self._refit(observed <= year)[0]) for year in years], years, self.params.index
        )
        paths = {
            year: np.exp(self.model._smoothed(x.to_numpy(), year).smoothed_state[0])
            for year, x in params.iterrows()
        }
        frame = pd.DataFrame(paths, self._years())
        return RetrospectiveResults(
            params,
            params[[]],
            frame.where(frame.index.to_numpy()[:, None] <= years.to_numpy()),
            "productivity",
            [],
        )

    def cross_validate(
        self,
        method: str = "loo",
        *,
        min_train: int | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> CrossValidationResults:
        """The predictive density of years that a refit did not see, as for any model."""
        regression = self.model._regression
        least = validation.first_test(method, min_train, regression.years)
        places = np.arange(self.nobs)
        tested = places[least if method == "lfo" else 0 :]
        if not len(tested):
            raise ValueError("min_train must be less than the number of years.")

        def density(k: int) -> float:
            values, trained = self._refit(places < k if method == "lfo" else places != k)
            both = regression.subset((places <= k) | (method == "loo"))
            return float(both.log_density(list(values))[0] - trained)

        found = (
            np.array(run(density, [(k,) for k in tested], "cross-validation", n_jobs, progress))
            - self.model._log_jacobian[tested]
        )
        return CrossValidationResults(
            pd.Series(found, self.model._static._year_index(self.model._static._years[tested])),
            method,
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Columns estimate, se, statistic, pvalue, ci_lower, ci_upper, fixed, at_bound."""
        return parameter_frame(self, self.params, list(self._fixed), alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit as a table."""
        static = self.model._static
        left = {
            "Dep. Variable": static.endog_names,
            "Errors": "lognormal",
            "No. Observations": self.nobs,
            "Rows Dropped": static.n_dropped,
        }
        head = facts(
            left,
            {
                "Log-Likelihood": fixed(self.llf),
                "AIC": fixed(self.aic),
                "AICc": fixed(self.aicc),
                "BIC": fixed(self.bic),
            },
        )
        notes = [
            *static._description(),
            "log a follows a random walk with sd sigma_a; the table gives a in the year before "
            "the first.",
            "The log-likelihood is the density of the recruits, so AIC compares with static fits "
            "to the same rows.",
            self.boundary_note,
        ]
        return Summary(
            "Time-varying Ricker model",
            [head, parameter_table(self.summary_frame(alpha), "z", alpha)],
            list(filter(None, notes)),
        )

    def plot(
        self, fig: Any = None, *, alpha: float = 0.05, spr0: float = 1.0, at: Any = None
    ) -> Any:
        """Productivity, Smsy and Umsy by year, with bands. Returns the figure."""
        frame = self.productivity(alpha, spr0=spr0, at=at)
        labels = {
            "a": "productivity a",
            "Smsy": f"Smsy ({self.model._static._pairs.stock_name})",
            "Umsy": "Umsy",
        }
        for ax, (name, label) in zip(
            style.panels(fig, 3, 1, (6.4, 2.3)), labels.items(), strict=True
        ):
            names = (name, f"{name}_lower", f"{name}_upper")
            fig = fits.path_with_band(
                ax,
                frame,
                names,
                (str(frame.index.name), label),
                alpha,
                legend="above" if name == "a" else None,
            )
        return fig

    def _points(self) -> tuple[Array, Array, tuple[str, str], bool]:
        static = self.model._static
        return (
            static.exog[:, 0],
            static.endog,
            (static._pairs.stock_name, static.endog_names),
            False,
        )

    def _line(self) -> tuple[Array, Array]:
        """The curve of the last year."""
        static = self.model._static
        stock = np.linspace(0, 1.05 * static.exog[:, 0].max(), 200)
        working = [
            self.smoother_results.smoothed_state[0, -1:],
            *self.params.to_numpy()[1:-2, None],
        ]
        return stock, np.exp(
            static._mean.log_curve(working, stock, static._held(None)[0].at(stock))
        )[0]


def _same_apart_from_drift(results: TimeVaryingResults, restricted: Any) -> bool:
    """Whether a static fit is this one's at sigma_a = 0, with the same weights and fixed values."""
    model = results.model
    held = {**_by_position(model, results._fixed), len(results.params) - 2: 0.0}
    at_null = model._regression.best(held)[1] - model._log_jacobian.sum()
    return (
        set(restricted.fixed_params) == set(results._fixed) and abs(at_null - restricted.llf) < 1e-5
    )


def _by_position(model: Any, held: Mapping[str, float]) -> dict[int, float]:
    return {
        model.param_names.index(name): np.log(x) if name == "a" else x for name, x in held.items()
    }


def _natural(working: Array) -> Array:
    return np.append(np.exp(working[0]), working[1:])


def _working(params: pd.Series) -> Array:
    return np.append(np.log(params["a"]), params.to_numpy()[1:])


def _square_root(covariance: Array) -> Array:
    errors = np.sqrt(np.abs(covariance.diagonal()))
    unit = np.where(errors > 0, errors, 1.0)
    values, axes = np.linalg.eigh(covariance / np.outer(unit, unit))
    return errors[:, None] * axes * np.sqrt(np.maximum(values, 0.0))
