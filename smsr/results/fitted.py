"""The results of a fit: summaries, predictions, residual plots and saving."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smsr.exceptions import check_choice, listing
from smsr.inference import residuals
from smsr.inference.delta import Measure
from smsr.inference.fit import Fit
from smsr.limits import checked_count
from smsr.noise.ar1 import marginal_sd
from smsr.numerics.jet import Array
from smsr.plots import residuals as residual_plots
from smsr.plots import style
from smsr.report.tables import FrameSummary, Summary, facts
from smsr.report.text import fixed, number
from smsr.results.base import parameter_frame, parameter_table
from smsr.results.hypotheses import LikelihoodRatioTest
from smsr.results.prediction import PredictionResults
from smsr.results.refitting import Refitting
from smsr.solve import Solution

_STORED = (
    "working",
    "llf",
    "penalty",
    "converged",
    "ends",
    "at_edge",
    "beyond",
    "spread",
    "probes",
    "definite",
)


class ModelResults(Refitting, kind="fit"):
    """What every fit returns, whatever the model.

    Attributes
    ----------
    model
    nobs, k_params, df_resid, df_model : int
        Observations; estimated parameters, sigma included; their difference; and parameters of the
        mean less one.
    converged : bool
    cov_type : str

    Examples
    --------
    >>> import smsr
    >>> res = smsr.srr("rec ~ segreg(ssb)", smsr.datasets.plaice.load_pandas().data).fit()
    >>> round(res.llf, 3), res.at_bound
    (-736.711, [])
    """

    def _state(self) -> dict[str, Any]:
        solutions = [
            {name: getattr(x, name) for name in _STORED}
            for x in (self._fit.solution, *self._fit.rivals)
        ]
        scales = [f"log({p.name})" if p.logged else p.name for p in self._fit.problem.parameters]
        return {
            "model": self.model,
            "options": self._options,
            "params": self.params,
            "scales": scales,
            "solutions": solutions,
        }

    @classmethod
    def _restored(cls, state: dict[str, Any]) -> ModelResults:
        model, options = state["model"], state["options"]
        solution, *rivals = (Solution(**each) for each in state["solutions"])
        return model._results(
            Fit(model._problem, model._years, model._request(options), solution, rivals), options
        )

    @property
    def boundary_note(self) -> str:
        """What the boundary means, in plain words. Empty for an interior fit."""
        if not self.at_bound:
            return ""
        fit, limits = self._fit, self._settled[1]
        running = (limits != self._settled[0]) | np.isinf(limits)
        places = [
            f"{name} runs to {number(x).replace('inf', 'infinity')}"
            if runs
            else f"{name} is at its bound, {number(x)}"
            if held
            else f"{name} is not settled"
            for name, x, runs, held, shown in zip(
                self._names,
                limits,
                running,
                fit.solution.at_edge[0] & (fit.solution.ends[0] != 2),
                self._settled[3],
                strict=True,
            )
            if shown
        ]
        parts = [f"Boundary fit: {'; '.join(places)}.", self.model._boundary_meaning(fit)]
        parts.append(
            f"No standard error is given for {listing(self.at_bound, 30)}; "
            "conf_int(method='profile') shows what the data allow."
        )
        logged = [parameter.logged for parameter in fit.problem.parameters]
        if (np.abs(fit.solution.working[0][logged]) > 700).any():
            parts.append(
                "One of them is too large or small to store; centring the covariates or "
                "rescaling the stock avoids that."
            )
        if (running & np.isfinite(self._settled[0])).any():
            parts.append("params holds extreme stand-ins that reproduce the limit.")
        return " ".join(filter(None, parts))

    def _notes(self) -> list[str]:
        notes = [*self.model._description(), self.boundary_note]
        for name, prior in self._options["priors"].items():
            arguments = [
                *map(number, prior.args),
                *(f"{key}={number(x)}" for key, x in prior.kwds.items()),
            ]
            notes.append(f"Prior: {name} ~ {prior.dist.name}({', '.join(arguments)}).")
        if self._options["priors"]:
            notes.append(
                f"The fit is penalised, with maximum {fixed(self.llf_penalized)}. The "
                "log-likelihood leaves the priors out and is not at its maximum, so there is no "
                "AIC or BIC. Standard errors include the priors."
            )
        notes += [
            f"Bounds: {number(a)} <= {name} <= {number(b)}."
            for name, (a, b) in self._options["bounds"].items()
        ]
        if not self.converged:
            notes.append("The search did not confirm a maximum, so the estimates may be imprecise.")
        if not self.cov_valid:
            notes.append(
                "The likelihood is not curved like a maximum in every direction. Prefer profile "
                "intervals."
            )
        return list(filter(None, notes))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Columns estimate, se, statistic, pvalue, ci_lower, ci_upper, fixed, at_bound."""
        return parameter_frame(self, self._series(self._settled[1]), self.fixed_params, alpha)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """The fit as a table, with its equation and any note on a boundary."""
        model, letter = self.model, "t" if self.use_t else "z"
        left = {
            "Dep. Variable": yname or model.endog_names,
            "Errors": model._law_name(),
            "Correlation": "AR(1)" if model.ar else "none",
            "No. Observations": self.nobs,
            "Rows Dropped": model.n_dropped,
            "Covariance Type": self.cov_type,
        }
        right = {
            "Log-Likelihood": self.llf,
            "AIC": self.aic,
            "AICc": self.aicc,
            "BIC": self.bic,
            "R-squared": self.rsquared,
        }
        head = facts(
            left, {**{name: fixed(x) for name, x in right.items()}, "Parameters": self.k_params}
        )
        body = parameter_table(self._renamed(xname, alpha), letter, alpha)
        return Summary(title or model._title(), [head, body], self._notes())

    def _renamed(self, xname: Sequence[str] | None, alpha: float) -> pd.DataFrame:
        if xname is not None and len(xname) != len(self._names):
            raise ValueError(
                f"xname must have one name for each of the {len(self._names)} parameters."
            )
        return self.summary_frame(alpha).set_axis(list(self._names if xname is None else xname))

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str | None = None,
    ) -> Summary:
        """`summary` in the manner of statsmodels' summary2, whose ``tables`` are DataFrames."""
        plain = self.summary(yname, xname, title, alpha)
        head, body = plain.tables
        frame = self._renamed(xname, alpha)
        if float_format is not None:
            plain.tables[1] = parameter_table(frame, body.rows[0][3], alpha, float_format.__mod__)
        numbers = frame.iloc[:, :6].set_axis(["Coef.", "Std.Err.", *body.rows[0][3:]], axis=1)
        return FrameSummary(plain, [head.as_frame(), numbers])

    def predict(self, exog: Any = None, which: str = "curve", transform: bool = True) -> pd.Series:
        """The fitted curve at new data, or at the fitted rows.

        Parameters
        ----------
        exog : table or array, optional
            The columns that the formula's right side uses. Rows with a missing value give NaN. An
            array holds the stock and then the covariate columns.
        which : {"curve", "mean", "per_spawner"}
            The curve (the median, under lognormal errors), the expected response, or the curve
            over the stock.
        transform : bool
            Whether a table goes through the formula. If not, it is read as an array.
        """
        target = self.model._prediction(
            exog if transform or exog is None else np.asarray(exog), which
        )
        with np.errstate(all="ignore"):
            return pd.Series(target.function(self._fit.solution.working)[0], target.labels)

    def _measured_prediction(self, exog: Any, which: str) -> tuple[Measure, PredictionResults]:
        target = self.model._prediction(exog, which)
        measure, found = self._measured(range(len(target.labels)), Measure(target.function))
        with np.errstate(all="ignore"):
            centre, sigma = target.scatter(self._fit.solution.working)
        return measure, PredictionResults(target.labels, found, self.model._law, sigma, centre)

    def get_prediction(
        self,
        exog: Any = None,
        which: str = "curve",
        method: str = "delta",
        *,
        correction: str | None = None,
    ) -> PredictionResults:
        """Predictions with standard errors and bands.

        Parameters
        ----------
        exog, which
            As for `predict`.
        method : {"delta", "profile"}
            How the band for the curve is made. A profile band refits the model for each row.
        correction : {None, "f"}
            A small-sample cut-off for profile bands.
        """
        check_choice("method", method, ("delta", "profile"))
        if correction is not None and (method, correction) != ("profile", "f"):
            raise ValueError("Predictions take correction='f', with method='profile'.")
        found = self._measured_prediction(exog, which)[1]
        if method == "delta":
            return found
        rows = self.model._prediction(exog, which).rows()
        profiles = {
            k: self._profile_results("prediction", {"row": row}, correction, 0, None)
            for k, row in enumerate(rows)
        }
        return replace(found, _curve=replace(found._curve, method="profile", _profiles=profiles))

    def _lags(self, lags: int | None) -> int:
        self._check_yearly()
        shortest = min(len(x) for x, _ in self._by_series())
        return (
            max(1, min(15, shortest // 3))
            if lags is None
            else checked_count("lags", lags, 1, shortest - 1)
        )

    def _autocorrelation(self, lags: int | None) -> Array:
        series, count = self._by_series(), self._lags(lags)
        return np.average(
            [residuals.autocorrelation(*each, count) for each in series],
            0,
            [len(x) for x, _ in series],
        )

    def plot_acf(self, ax: Any = None, lags: int | None = None, alpha: float = 0.05) -> Any:
        """Autocorrelations of `resid_pearson`, by lag in years. Returns the figure."""
        return residual_plots.correlogram(
            ax, self._autocorrelation(lags), self.nobs, alpha, "autocorrelation of residuals"
        )

    def plot_pacf(self, ax: Any = None, lags: int | None = None, alpha: float = 0.05) -> Any:
        """Partial autocorrelations of `resid_pearson`. Returns the figure."""
        from statsmodels.tsa.stattools import levinson_durbin

        values = self._autocorrelation(lags)
        partial = levinson_durbin(np.append(1.0, values), len(values), isacov=True)[2][1:]
        return residual_plots.correlogram(
            ax, partial, self.nobs, alpha, "partial autocorrelation of residuals"
        )

    def plot_histogram(self, ax: Any = None) -> Any:
        """The residuals against the error law's density. Returns the figure."""
        return residual_plots.histogram(ax, self._standardised("normal_scores"))

    def _diagnostic_fit(self, ax: Any) -> tuple[str, Array]:
        """Draw the first panel, and give the name and values of the stock for the fourth."""
        raise NotImplementedError

    def plot_diagnostics(self, fig: Any = None) -> Any:
        """Six panels of checks on the fit. Returns the figure.

        They are the fit with a lowess; residuals by year, by the year before's residual, by stock
        and by fitted value; and a Q-Q plot.
        """
        axes = style.panels(fig, 6, 3)
        stock_name, stock = self._diagnostic_fit(axes[0])
        values, years, name = self._standardised(), self._fit.years, "standardised residual"
        parts = dict(zip(self.model._response_names, self._fit.problem.noise.slices, strict=True))
        fitted = self.fittedvalues.to_numpy()[self.model._order]

        def against(ax: Any, x: Array, label: str, title: str) -> None:
            trend = (
                residuals.smooth(x, values, 2 / 3) if np.ptp(x) > 1e-6 * np.abs(x).max() else None
            )
            series = {key: (x[part], values[part]) for key, part in parts.items()}
            residual_plots.scatter(ax, series, (label, name), title, trend, x is years)

        against(axes[1], years, str(self.model._year_index(years).name), "Residuals by year")
        pairs = {
            key: tuple(values[part][k] for k in residuals.lagged_pairs(years[part], 1))
            for key, part in parts.items()
        }
        residual_plots.scatter(
            axes[2], pairs, ("residual the year before", name), "Lag-1 residuals"
        )
        against(axes[3], stock, stock_name, "Residuals by stock")
        against(axes[4], fitted, f"fitted {self.model.endog_names}", "Residuals by fitted value")
        return residual_plots.quantile_quantile(axes[5], self._standardised("normal_scores"))


class AR1Results(ModelResults):
    r"""The results of a fit with ``ar=1``.

    Residuals follow :math:`e_t = \rho e_{t-1} + \epsilon_t`, with innovations of sd ``sigma``.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year", ar=1).fit()
    >>> res.test_independence().df
    1
    """

    @property
    def rho(self) -> float:
        """The correlation between residuals one year apart."""
        return float(self.params["rho"])

    @property
    def innovations(self) -> pd.Series:
        """What is new in each residual, scaled so that each has sd ``sigma``."""
        return self.model._by_row(self._fit.white)

    @property
    def marginal_sd(self) -> float | pd.Series:
        """sigma / sqrt(1 - rho^2); a Series if there are several indices."""
        found = marginal_sd(self.params[list(self._fit.problem.noise.groups)], self.rho)
        return found if len(found) > 1 else float(found.iloc[0])

    def resid_cov(self) -> pd.DataFrame:
        """The covariance matrix of the residuals."""
        fit, noise = self._fit, self._fit.problem.noise
        if self.nobs > 10_000:
            raise ValueError("The residual covariance matrix is limited to 10,000 rows.")
        spread = np.broadcast_to(noise.spread(fit.working), (1, self.nobs))[0]
        correlation = self.rho ** np.abs(fit.years[:, None] - fit.years) * (
            noise.members().T @ noise.members()
        )
        back, labels = np.argsort(self.model._order), self.resid.index
        return pd.DataFrame(
            (correlation * np.outer(spread, spread))[np.ix_(back, back)], labels, labels
        )

    @property
    def nobs_effective(self) -> float:
        """The number of independent years that would estimate a mean as well.

        It is 1' C^-1 1 for the correlation matrix C: about n (1 - rho) / (1 + rho).
        """
        ar: Any = self._fit.problem.noise.ar
        ones = ar.whiten(np.ones((1, self.nobs)), np.full((1, 1), self.rho))[0]
        return float((ones**2).sum() / (1 - self.rho**2))

    def test_independence(
        self, method: str = "chi2", *, nrep: int = 999, rng: Any = None
    ) -> LikelihoodRatioTest:
        """Likelihood-ratio test against the same model with ``ar=0``: see `compare_lr_test`."""
        lower, upper = self._fit.request.range_of(self._fit.problem, self._names.get_loc("rho"))
        if lower == upper or not lower <= 0 <= upper:
            raise ValueError(
                "rho is fixed or bounded away from 0, so independence is not a special case of "
                "this fit."
            )
        bounds = {name: ends for name, ends in self._options["bounds"].items() if name != "rho"}
        options = {
            **self._options,
            "bounds": bounds,
            "fixed": {**self._options["fixed"], "rho": 0.0},
        }
        return self.compare_lr_test(
            self.model._fit_with(options, None, False), method, nrep=nrep, rng=rng
        )
