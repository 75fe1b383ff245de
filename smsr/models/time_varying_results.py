"""The results of `TimeVaryingRicker`: a face on `DriftResults`."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from smsr._typing import At, Centre, Figure, Seed, State, Validation
from smsr.families.recruitment.drift import productivity
from smsr.families.recruitment.drift.specification import DriftSpec
from smsr.inference.fit import Fit
from smsr.inference.hypotheses.common_rows import check_same_rows
from smsr.inference.hypotheses.likelihood_ratio import LikelihoodRatioTest
from smsr.inference.resampling.retrospective import RetrospectiveResults, failure_notes
from smsr.inference.resampling.validation import CrossValidationResults
from smsr.models.base import results_of
from smsr.models.regression import fit_of
from smsr.models.results import ModelResults
from smsr.report.display import Displayed
from smsr.report.tables import Summary

if TYPE_CHECKING:
    from statsmodels.tsa.statespace.kalman_smoother import SmootherResults

    from smsr.models.time_varying import TimeVaryingRicker

_SHOWN = (
    *("params", "bse", "tvalues", "pvalues", "at_bound", "boundary_note", "nobs", "k_params"),
    *("llf", "aic", "aicc", "bic", "hqic", "fittedvalues", "resid"),
)


class TimeVaryingResults(Displayed, kind="time-varying fit"):
    """A fitted `TimeVaryingRicker`. Whatever it does not define is that of `DriftResults`.

    Attributes
    ----------
    model : TimeVaryingRicker
        The model that was fitted.
    params, bse : Series
        The estimates and their standard errors.
    llf : float
        The log-likelihood at the estimates.
    smoother_results : SmootherResults
        statsmodels' Kalman smoother output, whose state is log a in every year.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> res = smsr.TimeVaryingRicker.from_formula("rec ~ ricker(ssb)", data, time="year").fit()
    >>> list(res.productivity().columns[:3])
    ['a', 'a_lower', 'a_upper']
    """

    def __init__(self, model: TimeVaryingRicker, fit: Fit[DriftSpec]):
        self.model, self._fit, self._whole = model, fit, results_of(fit)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._whole, name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *_SHOWN]

    def _state(self) -> State:
        fit, options = self._fit, self._fit.options
        kept = {"fixed": options.fixed, "reml": options.reml}
        return {"model": fit.spec.state(), "options": kept, "estimates": self.params.to_dict()}

    @cached_property
    def smoother_results(self) -> SmootherResults:
        """statsmodels' Kalman smoother output, whose state is log a in every year."""
        self.model.update(self.params.to_numpy(), includes_fixed=True)
        return self.model.ssm.smooth()

    def productivity(
        self,
        alpha: float = 0.05,
        *,
        spr0: float | None = None,
        at: At = None,
        curve: Centre = "median",
    ) -> pd.DataFrame:
        """Smoothed a, Smsy and Umsy by year, with intervals.

        The intervals are calibrated, as for `DriftResults`, but come from the delta method where
        sigma_a is fixed.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        spr0 : float, optional
            Unfished spawners per recruit (1 for salmon). The default is that of a steepness form,
            or else 1.
        at : dict, optional
            Covariate values to hold. The default is their means.
        curve : {"median", "mean"}
            Whether to use median or mean recruitment.

        Returns
        -------
        DataFrame
            By year: a, Smsy and Umsy, each with columns ending in _lower and _upper.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.plaice.load_pandas().data
        >>> res = smsr.TimeVaryingRicker(data.rec, data.ssb, time=data.year).fit()
        >>> res.productivity(spr0=3.4).shape
        (51, 9)
        """
        method = "delta" if "sigma_a" in self._fit.options.fixed else "calibrated"
        return productivity.productivity(self._fit, alpha, spr0, at, curve, method)

    def compare_lr_test(
        self,
        restricted: ModelResults,
        method: Literal["mixture", "chi2", "bootstrap"] = "mixture",
        *,
        nrep: int = 999,
        rng: Seed = None,
    ) -> LikelihoodRatioTest:
        """Likelihood-ratio test of the drift, against the static fit.

        This is ``test_drift``, once `restricted` is known to be the static fit with the same terms.

        Parameters
        ----------
        restricted : ModelResults
            The static Ricker fit, with the same rows, terms and options.
        method : {"mixture", "chi2", "bootstrap"}
            The statistic's null distribution: see `DriftResults.test_drift`.
        nrep : int
            The number of simulated data sets, for "bootstrap".
        rng : int or Generator, optional
            The seed or generator of the random draws.

        Returns
        -------
        LikelihoodRatioTest
            The tuple (statistic, pvalue, df), with a ``note`` when the p-value needs care.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.plaice.load_pandas().data
        >>> res = smsr.TimeVaryingRicker(data.rec, data.ssb, time=data.year).fit()
        >>> static = smsr.Ricker(data.rec, data.ssb, time=data.year).fit()
        >>> round(res.compare_lr_test(static).statistic, 1)
        6.8
        """
        fit, static = self._fit, fit_of(restricted)
        check_same_rows([fit.spec, static.spec])
        if (
            static.likelihood.names != [x for x in fit.likelihood.names if x != "sigma_a"]
            or static.options.priors
            or set(static.options.fixed) != set(fit.options.fixed)
            or not np.isclose(static.llf, productivity.without_drift(fit).llf, 0, 1e-5)
        ):
            raise ValueError(
                "Test against the static Ricker fit with the same terms and options, or use "
                "test_drift(). For other models use smsr.compare."
            )
        return productivity.drift_test(fit, method, nrep, rng)

    def info_criteria(self, crit: str) -> float:
        """An information criterion, by name.

        Parameters
        ----------
        crit : {"aic", "aicc", "bic", "hqic"}
            Which criterion to give.

        Returns
        -------
        float
            The criterion. Lower is better. It is NaN for a fit by REML.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.plaice.load_pandas().data
        >>> res = smsr.TimeVaryingRicker(data.rec, data.ssb, time=data.year).fit()
        >>> round(res.info_criteria("aic"), 1)
        1475.7
        """
        return self._whole.info_criteria(crit)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates.

        Returns
        -------
        DataFrame
            The inverse observed information, with a row and a column for each parameter. It is NaN
            for parameters that are fixed or on a boundary.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.plaice.load_pandas().data
        >>> res = smsr.TimeVaryingRicker(data.rec, data.ssb, time=data.year).fit()
        >>> res.cov_params().shape
        (4, 4)
        """
        return self._whole.normalized_cov_params

    def conf_int(self, alpha: float = 0.05, **options: Any) -> pd.DataFrame:
        """Confidence limits for the parameters.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        **options
            ``cols``, ``method``, ``correction``, ``nrep`` and ``rng``: see `ModelResults.conf_int`.

        Returns
        -------
        DataFrame
            A row for each parameter, with the lower limit in column 0 and the upper in column 1.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.plaice.load_pandas().data
        >>> res = smsr.TimeVaryingRicker(data.rec, data.ssb, time=data.year).fit()
        >>> res.conf_int().loc["sigma"].round(2).tolist()
        [0.26, 0.5]
        """
        return self._whole.conf_int(alpha, **options)

    def cross_validate(self, method: Validation = "loo", **options: Any) -> CrossValidationResults:
        """The predictive density of years that a refit did not see.

        Parameters
        ----------
        method : {"loo", "lfo"}
            Leave one year out, or leave the future out and predict one year ahead.
        **options
            ``min_train``, ``n_jobs`` and ``progress``: see `ModelResults.cross_validate`.

        Returns
        -------
        CrossValidationResults
            The log predictive density of each year, and their sum ``elpd``.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.plaice.load_pandas().data
        >>> res = smsr.TimeVaryingRicker(data.rec, data.ssb, time=data.year).fit()
        >>> len(res.cross_validate("lfo", min_train=48).pointwise)
        3
        """
        return self._whole.cross_validate(method, **options)

    def retrospective(self, peels: int = 5) -> RetrospectiveResults:
        """Refit with the last 1, 2, ... `peels` years removed. The paths are of productivity.

        Parameters
        ----------
        peels : int
            The greatest number of years to remove.

        Returns
        -------
        RetrospectiveResults
            The estimates of each refit, with Mohn's rho.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.plaice.load_pandas().data
        >>> res = smsr.TimeVaryingRicker(data.rec, data.ssb, time=data.year).fit()
        >>> res.retrospective(2).params.index.tolist()
        [2007, 2006, 2005]
        """
        found = self._whole.retrospective(peels)
        return replace(found, derived=found.params[[]], notes=failure_notes(found.failed))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The estimates, with their Wald tests and intervals, as a DataFrame.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row for each parameter, with columns estimate, se, statistic, pvalue, ci_lower,
            ci_upper, fixed and at_bound.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.plaice.load_pandas().data
        >>> res = smsr.TimeVaryingRicker(data.rec, data.ssb, time=data.year).fit()
        >>> res.summary_frame().index.tolist()
        ['a', 'b', 'sigma_a', 'sigma']
        """
        return self._whole.summary_frame(alpha)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit as a table.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.plaice.load_pandas().data
        >>> res = smsr.TimeVaryingRicker(data.rec, data.ssb, time=data.year).fit()
        >>> res.summary().title
        'Time-varying Ricker model'
        """
        return self._whole.summary(title="Time-varying Ricker model", alpha=alpha)

    def plot(
        self,
        fig: Figure | None = None,
        *,
        alpha: float = 0.05,
        spr0: float | None = None,
        at: At = None,
        curve: Centre = "median",
    ) -> Figure:
        """Plot productivity, Smsy and Umsy by year, with bands.

        Parameters
        ----------
        fig : Figure, optional
            The figure to draw on. The default is a new one.
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        spr0 : float, optional
            Unfished spawners per recruit (1 for salmon). The default is that of a steepness form,
            or else 1.
        at : dict, optional
            Covariate values to hold. The default is their means.
        curve : {"median", "mean"}
            Whether to use median or mean recruitment.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.plaice.load_pandas().data
        >>> res = smsr.TimeVaryingRicker(data.rec, data.ssb, time=data.year).fit()
        >>> figure = res.plot(spr0=3.4)
        """
        frame = self.productivity(alpha, spr0=spr0, at=at, curve=curve)
        return productivity.plot_productivity(self._fit.spec, frame, fig, alpha, curve, spr0)
