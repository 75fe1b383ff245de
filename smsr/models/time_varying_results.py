"""The results of a time-varying Ricker fit."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from smsr._typing import At, Centre, Figure, Seed, State, Validation
from smsr.families.recruitment import checked_positive
from smsr.inference import drift, summary
from smsr.inference.likelihood_ratio import LikelihoodRatioTest
from smsr.inference.retrospective import RetrospectiveResults
from smsr.inference.validation import CrossValidationResults
from smsr.models.results import ModelResults, fit_of
from smsr.report.display import Displayed
from smsr.report.plots import fits, style
from smsr.report.tables import Summary, facts
from smsr.report.text import fixed

if TYPE_CHECKING:
    from statsmodels.tsa.statespace.kalman_smoother import SmootherResults

    from smsr.models.time_varying import TimeVaryingRicker


class TimeVaryingResults(Displayed, kind="time-varying fit"):
    """A fitted `TimeVaryingRicker`.

    `llf` is the density of the recruits, so AIC compares with any static fit to the same rows. The
    static Ricker is the boundary case ``sigma_a = 0``: test it with `compare_lr_test`.

    Attributes
    ----------
    params : Series
    nobs, k_params : int
        The years with data, and the estimated parameters.
    boundary_note : str
        What the boundary means, in plain words. Empty for an interior fit.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> res = smsr.TimeVaryingRicker.from_formula("rec ~ ricker(ssb)", data, time="year").fit()
    >>> list(res.productivity().columns[:3])
    ['a', 'a_lower', 'a_upper']
    """

    def __init__(self, model: TimeVaryingRicker, fit: drift.DriftFit):
        self.model, self._fit, self.params, self.llf = model, fit, fit.params, fit.llf
        self.nobs, self.k_params = fit.spec.nobs, fit.k_params
        self.boundary_note = fit.boundary_note

    def _column(self, name: str) -> pd.Series:
        return pd.Series(self.summary_frame()[name].to_numpy(copy=True), self.params.index)

    bse = property(lambda self: self._column("se"), doc="Standard errors.")
    tvalues = property(lambda self: self._column("statistic"), doc="Estimates over their errors.")
    pvalues = property(lambda self: self._column("pvalue"), doc="Two-sided, against zero.")
    at_bound = property(lambda self: self._fit.at_bound, doc="The parameters estimated at zero.")

    def _state(self) -> State:
        fit, options = self._fit, {"fixed": self._fit.fixed}
        return {"model": fit.spec.state(), "options": options, "estimates": fit.params.to_dict()}

    def info_criteria(self, crit: str) -> float:
        """One of "aic", "aicc", "bic" and "hqic"."""
        return summary.criterion(crit, self.llf, self.nobs, self.k_params)

    aic, aicc, bic, hqic = summary.CRITERIA

    def cov_params(self) -> pd.DataFrame:
        """The inverse observed information: NaN for parameters that are fixed or on a boundary."""
        root = self._fit.parameters.covariance_root
        return pd.DataFrame(root @ root.T, self.params.index, self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald limits: lower in column 0, upper in column 1."""
        return pd.DataFrame(self.summary_frame(alpha).iloc[:, 4:6].to_numpy(), self.params.index)

    @cached_property
    def smoother_results(self) -> SmootherResults:
        """statsmodels' Kalman smoother output, whose state is log a in every year."""
        return self._fit.smoothed

    @property
    def fittedvalues(self) -> pd.Series:
        """Median recruits under each year's smoothed productivity."""
        return self._fit.spec.endog * np.exp(-self.resid)

    @property
    def resid(self) -> pd.Series:
        """log(recruits / fitted values)."""
        return self._fit.spec.by_row(self._fit.residuals)

    def productivity(
        self, alpha: float = 0.05, *, spr0: float = 1.0, at: At = None, curve: Centre = "median"
    ) -> pd.DataFrame:
        """Smoothed a, Smsy and Umsy by year, each with columns ending in _lower and _upper.

        The bands hold the smoother's uncertainty and that of the coefficients. Covariates are held
        at `at`, by default their means. Smsy and Umsy are 0 in a year when the stock could not
        replace itself. With ``curve="mean"``, a is raised by exp(sigma^2 / 2).
        """
        return drift.productivity(self._fit, alpha, checked_positive("spr0", spr0), at, curve)

    def compare_lr_test(
        self,
        restricted: ModelResults,
        method: Literal["mixture", "chi2", "bootstrap"] = "mixture",
        *,
        nrep: int = 999,
        rng: Seed = None,
    ) -> LikelihoodRatioTest:
        """Test for changing productivity, against the static Ricker fit with the same terms.

        The null is on a boundary, so the default is the "mixture" of chi-squared(0) and (1). Both
        it and "chi2" give p-values that are too large; "bootstrap" simulates the null.
        """
        return drift.against_static(self._fit, fit_of(restricted), method, nrep, rng)

    def retrospective(self, peels: int = 5) -> RetrospectiveResults:
        """Refit with the last 1, 2, ... `peels` years removed. The paths are of productivity."""
        return drift.retrospective(self._fit, peels)

    def cross_validate(
        self,
        method: Validation = "loo",
        *,
        min_train: int | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> CrossValidationResults:
        """The predictive density of years that a refit did not see, as for any model."""
        return drift.cross_validate(self._fit, method, min_train, n_jobs, progress)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Columns estimate, se, statistic, pvalue, ci_lower, ci_upper, fixed, at_bound."""
        fit, names = self._fit, self.params.index
        return summary.parameter_frame(names, fit.parameters, names.isin(fit.fixed), None, alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit as a table."""
        spec = self._fit.spec
        left = {"Dep. Variable": spec.response_name, "Errors": "lognormal"}
        counts = {"No. Observations": self.nobs, "Rows Dropped": spec.n_dropped}
        right = {"Log-Likelihood": self.llf, "AIC": self.aic, "AICc": self.aicc, "BIC": self.bic}
        head = facts({**left, **counts}, {name: fixed(x) for name, x in right.items()})
        notes = [
            *spec.description(),
            "log a follows a random walk with sd sigma_a; the table gives a in the year before "
            "the first.",
            "The log-likelihood is the density of the recruits, so AIC compares with static fits "
            "to the same rows.",
            self.boundary_note,
        ]
        body = summary.parameter_table(self.summary_frame(alpha), "z", alpha)
        return Summary("Time-varying Ricker model", [head, body], list(filter(None, notes)))

    def plot(
        self,
        fig: Figure | None = None,
        *,
        alpha: float = 0.05,
        spr0: float = 1.0,
        at: At = None,
        curve: Centre = "median",
    ) -> Figure:
        """Productivity, Smsy and Umsy by year, with bands. Returns the figure."""
        frame, spec = self.productivity(alpha, spr0=spr0, at=at, curve=curve), self._fit.spec
        labels = {
            "a": f"productivity a ({curve})",
            "Smsy": f"Smsy ({spec.pairs.stock_name})",
            "Umsy": "Umsy",
        }
        for ax, (name, y) in zip(style.panels(fig, 3, 1, (6.4, 2.3)), labels.items(), strict=True):
            legend = "above" if name == "a" else None
            drawn = fits.path_with_band(ax, frame, name, (spec.time_name, y), alpha, legend=legend)
        return drawn
