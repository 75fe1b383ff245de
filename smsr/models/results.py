"""The results of a fit, under the names that statsmodels uses. The work is in `smsr.inference`."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.stats.contrast import ContrastResults, WaldTestResults
from typing_extensions import Self

from smsr._typing import (
    At,
    Axes,
    Centre,
    Correction,
    CovType,
    Exog,
    Figure,
    NullLaw,
    OfParams,
    ParameterInterval,
    Seed,
    State,
    Values,
    Which,
)
from smsr._typing import Interval as IntervalMethod
from smsr.arguments import interval_method, warn_unused
from smsr.data.frames import unmasked
from smsr.exceptions import warn_each
from smsr.files.saving import Saveable
from smsr.inference import derivatives, summary
from smsr.inference.delta import check_alpha
from smsr.inference.diagnostics import figures, residuals
from smsr.inference.diagnostics.checks import CheckResults, check
from smsr.inference.fit import Fit
from smsr.inference.fitting import fit_model, fit_state
from smsr.inference.hypotheses import likelihood_ratio, wald
from smsr.inference.hypotheses.likelihood_ratio import LikelihoodRatioTest
from smsr.inference.hypotheses.null_test import null_test
from smsr.inference.hypotheses.wald import Hypothesis, Matrix
from smsr.inference.intervals import derived
from smsr.inference.intervals.along import derived_results
from smsr.inference.intervals.derived import DerivedResults
from smsr.inference.intervals.prediction import PredictionResults, predictions
from smsr.inference.intervals.profiles.limits import correction_for
from smsr.inference.intervals.profiles.of_parameters import chosen_names, limits_of
from smsr.inference.options import fit_options
from smsr.inference.resampling.replicates import Refits
from smsr.models.elsewhere import ResultsHints
from smsr.models.keywords import methods_explain_keywords
from smsr.models.refitting import Refitting, warn_unless_bootstrap
from smsr.models.regression import Regression, fit_of
from smsr.noise.ar1 import marginal_sd
from smsr.numerics.types import Array
from smsr.report.display import Displayed
from smsr.report.plots.residuals import histogram
from smsr.report.tables import Summary


@methods_explain_keywords
class ModelResults(
    Refitting,
    Regression,
    ResultsHints,
    Saveable,
    GenericLikelihoodModelResults,
    ResultsWrapper,
    kind="fit",
):
    """What every fit returns, whatever the model.

    Attributes
    ----------
    model : FisheryModel
        The model that was fitted.
    nobs, k_params, df_resid, df_model : int
        Observations; estimated parameters, sigma included; their difference; and parameters of the
        mean less one.
    converged : bool
        Whether the search confirmed a maximum.
    cov_type : str
        The kind of covariance behind the standard errors.
    params, bse : Series
        The estimates and their standard errors.
    llf : float
        The log-likelihood at the estimates.

    Examples
    --------
    >>> import smsr
    >>> res = smsr.srr("rec ~ segreg(ssb)", smsr.datasets.plaice.load_pandas().data).fit()
    >>> round(res.llf, 3), res.at_bound
    (-736.711, [])
    """

    # It is its own wrapper, so that one object both passes isinstance checks and is accepted by
    # tools that expect wrapped results.
    __getattribute__, __dir__ = object.__getattribute__, object.__dir__
    tidy, __repr__, _repr_html_ = (vars(Displayed)[x] for x in ("tidy", "__repr__", "_repr_html_"))
    scale, k_constant = 1.0, 1
    _fits_of = "a fit of one stock, by smsr.srr or smsr.production"

    def __init__(self, model: Any, fit: Fit):
        self.model, self._fit, self.endog, self.exog = model, fit, model.endog, model.exog
        self.nobs, self.k_params = len(fit.years), fit.k_params
        self.df_resid, self.df_model = self.nobs - self.k_params, max(fit.mean_parameters - 1, 0)
        self.cov_type, self.cov_kwds = fit.options.cov_type, fit.options.cov_kwds
        self.converged = bool(fit.solution.converged[0])
        self.mle_retvals = {"converged": self.converged}
        self.mle_settings = {"optimizer": "grid and Newton"}

    @property
    def use_t(self) -> bool:
        """Whether Wald tests and intervals use Student's t. It may be set."""
        return self._fit.options.use_t

    @use_t.setter
    def use_t(self, value: bool) -> None:
        self._fit = replace(self._fit, options=replace(self._fit.options, use_t=bool(value)))

    def _state(self) -> State:
        return fit_state(self._fit)

    def __copy__(self) -> Self:
        return type(self)(self.model, self._fit)

    @property
    def _results(self) -> Self:
        return self

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, self._fit.names, copy=True)

    def _square(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, self._fit.names, self._fit.names)

    # Estimates

    @property
    def params(self) -> pd.Series:
        """The estimates, on their natural scale.

        A parameter that runs to infinity (or to zero on a log scale) holds an extreme stand-in
        that reproduces the limiting model. Tables show its limit.
        """
        return self._series(self._fit.parameters.values)

    @property
    def bse(self) -> pd.Series:
        """Standard errors: NaN for a parameter that is fixed or on a boundary."""
        return self._series(self._fit.parameters.errors)

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against zero."""
        return self._series(self.summary_frame()["pvalue"].to_numpy())

    @cached_property
    def df_resid_inference(self) -> int:
        """The degrees of freedom of t and F tests: `df_resid`, or the clusters less one."""
        return self._fit.df_inference

    @property
    def at_bound(self) -> list[str]:
        """The parameters that are on a boundary or that the data do not settle."""
        return self._fit.at_bound

    @property
    def fixed_params(self) -> list[str]:
        """The parameters that were held at a given value."""
        return list(self._fit.names[self._fit.fixed])

    @property
    def cov_valid(self) -> bool:
        """Whether the information matrix is sound, apart from the parameters in `at_bound`."""
        return bool(self._fit.solution.definite[0])

    @np.errstate(all="ignore")
    def cov_params(
        self,
        r_matrix: Matrix = None,
        column: int | str | Sequence[int | str] | None = None,
        scale: float | None = None,
        cov_p: Matrix = None,
        other: Matrix = None,
    ) -> pd.DataFrame | Array | float:
        """The covariance of the estimates, or of the linear combinations in `r_matrix`.

        Parameters
        ----------
        r_matrix : array or DataFrame, optional
            A row of weights for each linear combination of the parameters.
        column : int, str or a list of them, optional
            The parameters wanted, by position or name. It cannot go with `r_matrix`.
        scale : float, optional
            A factor to multiply the covariance by.
        cov_p : array or DataFrame, optional
            A covariance of the estimates to use in place of the fit's own.
        other : array or DataFrame, optional
            More combinations. The result is then the covariance of those in `r_matrix` with these.

        Returns
        -------
        DataFrame, ndarray or float
            The covariance: an array with `r_matrix`, and a number for a single `column`.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.cov_params().shape
        (3, 3)
        """
        names = self._fit.names
        if (r_matrix is not None and column is not None) or (
            r_matrix is None and other is not None
        ):
            raise ValueError("Give column, or r_matrix and perhaps other; not both.")
        left, right = (wald.by_parameter(x, names) for x in (r_matrix, other))
        if cov_p is not None:
            given = np.asarray(wald.by_parameter(cov_p, names, square=True))
            return super().cov_params(left, column, scale, given, right)
        root = self._fit.covariance_root * np.sqrt(1.0 if scale is None else scale)
        if left is not None:
            return (
                wald.combined(left, root) @ wald.combined(left if right is None else right, root).T
            )
        whole = self._square(root @ root.T)
        if column is None:
            return whole
        return (whole.loc if np.asarray(column).dtype.kind in "UO" else whole.iloc)[column, column]

    def corr_params(self) -> pd.DataFrame:
        """The correlations between the estimates.

        Returns
        -------
        DataFrame
            A row and a column for each parameter: NaN for one that is fixed or on a boundary.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").fit()
        >>> round(float(res.corr_params().loc["a", "b"]), 1)
        0.8
        """
        with np.errstate(all="ignore"):
            root = self._fit.covariance_root / self._fit.parameters.errors[:, None]
        return self._square(np.clip(root @ root.T, -1, 1))

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The same as `cov_params`."""
        return self.cov_params()

    @property
    def score_obsv(self) -> Array:
        """Each observation's score at the estimates."""
        return self.model.score_obs(self.params)

    @property
    def hessv(self) -> Array:
        """The Hessian of the log-likelihood at the estimates."""
        return self.model.hessian(self.params)

    @property
    def covjac(self) -> pd.DataFrame:
        """The covariance from the outer product of the scores."""
        return self._square(derivatives.outer_product_covariance(self._fit))

    @property
    def covjhj(self) -> pd.DataFrame:
        """The sandwich covariance, the same as HC0."""
        return self.get_robustcov_results("HC0").cov_params()

    @property
    def bsejac(self) -> pd.Series:
        """Standard errors from `covjac`."""
        return self._series(np.sqrt(np.diag(self.covjac)))

    @property
    def bsejhj(self) -> pd.Series:
        """Standard errors from `covjhj`."""
        return self.get_robustcov_results("HC0").bse

    def get_robustcov_results(
        self, cov_type: CovType = "HC1", use_t: bool | None = None, **cov_kwds: object
    ) -> Self:
        """The same fit, with standard errors from another covariance.

        Parameters
        ----------
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "HAC", "cluster"}
            The inverse observed information, or a sandwich, as in ``fit``.
        use_t : bool, optional
            Whether Wald tests and intervals use Student's t. The default is this fit's choice.
        **cov_kwds
            ``maxlags`` (in years) for HAC, ``groups`` for cluster, and ``use_correction`` for
            either.

        Returns
        -------
        ModelResults
            New results of the same class, with the same estimates.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.get_robustcov_results("HAC", maxlags=2).cov_type
        'HAC'
        """
        fit, use_t = self._fit, self.use_t if use_t is None else use_t
        asked = fit_options(cov_type=cov_type, cov_kwds=cov_kwds, use_t=use_t)
        options = replace(
            fit.options, cov_type=asked.cov_type, cov_kwds=asked.cov_kwds, use_t=asked.use_t
        )
        return type(self)(self.model, fit_model(fit.spec, options, fit.solution.working[None]))

    # The likelihood and the residuals

    @property
    def llf(self) -> float:
        """The log density of the response itself, so that error laws can be compared."""
        return self._fit.reported_llf

    @property
    def llf_logscale(self) -> float:
        """The log density of the log of the response, which R scripts usually print."""
        if not (self.endog > 0).all():
            raise ValueError("llf_logscale needs a positive response. Use llf.")
        return self.llf + float(np.log(self.endog).sum())

    @property
    def llf_penalized(self) -> float:
        """`llf` plus the log density of the priors: what the fit maximised."""
        return float(self._fit.solution.maximum[0])

    @property
    def df_modelwc(self) -> int:
        """The number of estimated parameters."""
        return self.k_params

    def info_criteria(self, crit: str) -> float:
        r"""An information criterion, by name.

        Parameters
        ----------
        crit : {"aic", "aicc", "bic", "hqic"}
            Which criterion to give.

        Returns
        -------
        float
            The criterion. Lower is better. It is NaN for a fit with priors or by REML.

        Notes
        -----
        With k estimated parameters, sigma included, and n observations, AIC is
        :math:`-2 \ell + 2k`, where :math:`\ell` is `llf`. AICc adds
        :math:`2k(k + 1) / (n - k - 1)`. BIC has :math:`k \log n` in place of :math:`2k`, and HQIC
        has :math:`2k \log \log n`.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> round(res.info_criteria("aicc"), 1)
        1357.7
        """
        return summary.criterion_of(self._fit, crit)

    aic, aicc, bic, hqic = summary.CRITERIA

    @property
    def fittedvalues(self) -> pd.Series:
        """The curve at each fitted row."""
        return self._fit.spec.by_row(self._fit.fitted)

    @property
    def resid(self) -> pd.Series:
        """log(response / curve), or response - curve under normal errors."""
        return self._fit.spec.by_row(self._fit.residuals)

    @property
    def resid_response(self) -> pd.Series:
        """The response less the curve."""
        return self.endog - self.fittedvalues

    @property
    def resid_pearson(self) -> pd.Series:
        """Residuals over their scale, with weights and AR(1) correlation taken out."""
        return self._fit.spec.by_row(self._fit.standardised())

    @property
    def ssr(self) -> float:
        """The sum of squared `resid`, after weights and AR(1) correlation are taken out."""
        # anova_lm asks little else of a fit, and takes it for a linear model of unit variance.
        if sys._getframe(1).f_globals.get("__name__") == "statsmodels.stats.anova":  # noqa: SLF001
            raise TypeError(
                "anova_lm is for linear models fitted by least squares. For the F test, use "
                "full.compare_f_test(restricted), or compare_lr_test."
            )
        return float(self._fit.white @ self._fit.white)

    @property
    def rsquared(self) -> float:
        """The share of the weighted variance that the curve explains, on the scale of `resid`."""
        return residuals.r_squared(self._fit)

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for the number of parameters of the curve."""
        return 1 - (1 - self.rsquared) * (self.nobs - 1) / (self.nobs - self._fit.mean_parameters)

    # Tables

    @property
    def boundary_note(self) -> str:
        """What the boundary means, in plain words. Empty for an interior fit."""
        return summary.boundary_note(self._fit)

    def summary_frame(
        self, alpha: float = 0.05, method: ParameterInterval = "wald"
    ) -> pd.DataFrame:
        """The estimates, with their tests and intervals, as a DataFrame.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        method : {"wald", "profile", "calibrated"}
            How the intervals are made: see `conf_int`. The statistic and the p-value are always
            Wald's.

        Returns
        -------
        DataFrame
            A row for each parameter, with columns estimate, se, statistic, pvalue, ci_lower,
            ci_upper, fixed and at_bound.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> round(float(res.summary_frame().loc["a", "estimate"]), 2)
        3.04
        """
        return summary.frame_of(self._fit, alpha, method)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        method: ParameterInterval = "wald",
    ) -> Summary:
        """The fit as a table, with its equation and whatever should make a reader wary.

        Where Wald limits are impossible, or far from the likelihood's, a note gives the
        likelihood's. Each failed `check` gets a line, apart from that of influence, which is slow.

        Parameters
        ----------
        yname : str, optional
            A name to show for the response.
        xname : list of str, optional
            Names to show for the parameters.
        title : str, optional
            A title in place of the default.
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        method : {"wald", "profile", "calibrated"}
            How the intervals are made: see `conf_int`.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.summary().title
        'Ricker stock-recruitment model'
        """
        return summary.summary(
            self._fit, yname or self.model.endog_names, xname, title, alpha, method
        )[0]

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str | None = None,
        method: ParameterInterval = "wald",
    ) -> Summary:
        """`summary` in the manner of statsmodels' summary2, whose ``tables`` are DataFrames.

        Parameters
        ----------
        yname : str, optional
            A name to show for the response.
        xname : list of str, optional
            Names to show for the parameters.
        title : str, optional
            A title in place of the default.
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        float_format : str, optional
            The format of the numbers, such as "%.2f".
        method : {"wald", "profile", "calibrated"}
            How the intervals are made: see `conf_int`.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> len(res.summary2().tables)
        3
        """
        yname = yname or self.model.endog_names
        plain, numbers = summary.summary(
            self._fit, yname, xname, title, alpha, method, float_format
        )
        return summary.with_frames(plain, numbers)

    # Predictions, derived quantities and intervals

    def predict(
        self,
        exog: Exog = None,
        which: Which = "curve",
        transform: bool = True,
        *,
        offset: Values | None = None,
    ) -> pd.Series:
        """The fitted curve at new data, or at the fitted rows.

        Parameters
        ----------
        exog : table or array, optional
            The columns that the formula's right side uses. The default is the fitted rows. Rows
            with a missing value give NaN. An array holds the stock and then the covariate columns.
            A population model takes no new data.
        which : {"curve", "mean", "per_spawner", "smoothed"}
            What to predict: the curve (the median, under lognormal errors), the expected response,
            or the curve over the stock. With ``noise="both"``, "smoothed" uses all the data.
        transform : bool
            Whether a table goes through the formula. If not, it is read as an array.
        offset : float or array, optional
            The offset of the new rows, if the model has one and `exog` lacks its column.

        Returns
        -------
        Series
            A prediction for each row.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.predict({"ssb": [20_000, 60_000]}).round(-3).tolist()
        [41000.0, 57000.0]
        """
        exog = self._fit.spec.with_offset(exog, offset)
        rows = self._fit.spec.prediction(
            exog if transform or exog is None else np.asarray(unmasked(exog)), which
        )
        with np.errstate(all="ignore"):
            return pd.Series(rows.function(self._fit.solution.working)[0], rows.labels)

    def get_prediction(
        self,
        exog: Exog = None,
        which: Which = "curve",
        method: IntervalMethod = "delta",
        *,
        correction: Correction = None,
        offset: Values | None = None,
    ) -> PredictionResults:
        """Predictions with standard errors and bands.

        Parameters
        ----------
        exog : table or array, optional
            The columns that the formula's right side uses. The default is the fitted rows. Rows
            with a missing value give NaN. An array holds the stock and then the covariate columns.
            A population model takes no new data.
        which : {"curve", "mean", "per_spawner", "smoothed"}
            What to predict: the curve (the median, under lognormal errors), the expected response,
            or the curve over the stock. With ``noise="both"``, "smoothed" uses all the data.
        method : {"delta", "profile", "calibrated", "posterior"}
            How the bands are made, both for the curve and for a new observation.
        correction : {None, "f"}
            A small-sample cut-off for profile bands.
        offset : float or array, optional
            The offset of the new rows, if the model has one and `exog` lacks its column.

        Returns
        -------
        PredictionResults
            The predictions, with bands for the curve and for a new observation.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> found = res.get_prediction({"ssb": [20_000]})
        >>> found.conf_int().round(-3).to_numpy().tolist()
        [[36000.0, 48000.0]]
        """
        exog = self._fit.spec.with_offset(exog, offset)
        return PredictionResults(predictions(self._fit, exog, which, method, correction))

    def derived(
        self,
        spr0: float | None = None,
        method: IntervalMethod = "delta",
        *,
        at: At = None,
        curve: Centre | None = None,
        correction: Correction = None,
        nrep: int = 499,
        rng: Seed = None,
    ) -> DerivedResults:
        """K, MSY and the model's other derived quantities.

        Parameters
        ----------
        spr0 : float, optional
            Unfished spawners per recruit (1 for salmon), for a stock-recruitment model. The rows h,
            K, R0, MSY, Smsy, Umsy and Sgen need it. A steepness form supplies its own.
        method : {"delta", "profile", "calibrated", "posterior"}
            How the intervals are made. "posterior" gives its medians and sds too; otherwise
            standard errors come from the delta method.
        at : dict, optional
            Covariate values to hold. The default is their means. One covariate may have a list of
            values, as in ``{"sst": [9, 10, 11]}``, which gives a `DerivedAlong`.
        curve : {"median", "mean"}, optional
            Whether to use median or mean recruitment. The default is the fitted curve, which under
            lognormal errors is the median. The mean is higher by exp(s^2 / 2), where s is the
            marginal sd; its uncertainty is carried through.
        correction : {None, "calibrated", "f", "bootstrap"}
            A small-sample cut-off for profile intervals: see `profile`.
        nrep : int
            The number of simulated data sets, for "bootstrap".
        rng : int or Generator, optional
            The seed or generator of the random draws.

        Returns
        -------
        DerivedResults
            The estimates, with standard errors and intervals.

        Notes
        -----
        For a stock-recruitment curve R(S), the unfished stock K solves :math:`K = spr_0 R(K)`,
        steepness is :math:`h = R(0.2K) / R(K)`, and MSY is the greatest :math:`spr_0 R(S) - S`.
        That MSY is a surplus of spawners, as for salmon. For an age-structured stock, use
        ``reference_points``.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> round(float(res.derived(spr0=1.5).params["h"]), 2)
        0.67
        """
        warn_unless_bootstrap(correction, nrep, rng)
        warn_each(self._fit.spec.spr0_doubts(spr0))
        found = derived.of_quantities_by(self._fit, spr0, at, method, correction, nrep, rng, curve)
        return derived_results(found, at)

    def delta_method(
        self, func: OfParams, bounds: tuple[float, float] = (-np.inf, np.inf)
    ) -> DerivedResults:
        r"""Standard errors for any smooth function of the parameter Series.

        Parameters
        ----------
        func : callable
            A function of the parameter Series. It returns a number, a sequence, a dict or a Series.
        bounds : tuple
            The function's range, such as ``(0, np.inf)``, which the intervals then respect.

        Returns
        -------
        DerivedResults
            The estimates, with standard errors and intervals.

        Notes
        -----
        With :math:`G` the function's Jacobian and :math:`\Sigma` the covariance of the estimates,
        the covariance of the result is :math:`G \Sigma G^\top`.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> peak = res.delta_method(lambda params: {"Smax": 1 / params["b"]})
        >>> peak.bse.round(-2).tolist()
        [4000.0]
        """
        return DerivedResults(derived.of_function(self._fit, func, bounds))

    def conf_int(
        self,
        alpha: float = 0.05,
        cols: Sequence[int | str] | None = None,
        method: ParameterInterval = "wald",
        *,
        correction: Correction = None,
        nrep: int = 499,
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Confidence limits for the parameters.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.
        cols : sequence, optional
            Names or positions of the parameters wanted. The default is all of them.
        method : {"wald", "profile", "calibrated"}
            Estimate plus or minus z standard errors; profile likelihood; or the profile with the
            small-sample correction that suits the model, which is the one to report. A side that
            the data leave open ends at the edge of the domain.
        correction : {None, "calibrated", "f", "bootstrap"}
            A small-sample cut-off for profile intervals: see `profile`.
        nrep : int
            The number of simulated data sets, for "bootstrap".
        rng : int or Generator, optional
            The seed or generator of the random draws.

        Returns
        -------
        DataFrame
            A row for each parameter, with the lower limit in column 0 and the upper in column 1.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.conf_int(method="calibrated").loc["a"].round(2).tolist()
        [2.49, 3.72]
        """
        chosen, is_wald = (
            correction_for(method, correction),
            interval_method(method, "wald") == "wald",
        )
        warn_unless_bootstrap(correction, nrep, rng)
        check_alpha(alpha)
        names = self._fit.names if cols is None else chosen_names(self._fit, cols)
        if is_wald:
            ends = self.summary_frame(alpha).loc[names, ["ci_lower", "ci_upper"]].to_numpy()
        else:
            ends = limits_of(self._fit, names, alpha, chosen, nrep, rng)
        return pd.DataFrame(ends, names)

    # Tests

    def check(self, alpha: float = 0.05) -> CheckResults:
        """A verdict on the fit, to read before its estimates.

        Parameters
        ----------
        alpha : float
            The significance level of the tests.

        Returns
        -------
        CheckResults
            Eight checks, each with a next step if it fails.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> "autocorrelation" in res.check().failed
        True
        """
        return check(self._fit, alpha)

    @property
    def llnull(self) -> float:
        """The log-likelihood of the null model, with the same errors and weights.

        The null is a constant for each series. For a curve that cannot be flat, such as Ricker's,
        it is recruits in proportion to the stock.
        """
        return null_test(self._fit).llnull

    @property
    def llr(self) -> float:
        """2 (llf - llnull), with the llf of a fit without priors or REML."""
        return null_test(self._fit).llr

    @property
    def llr_pvalue(self) -> float:
        """The chance of so large an `llr` if the null model were true.

        For most models the null is a boundary, so chi-squared does not apply. The chance is then
        found on up to 999 data sets, simulated with a fixed seed. Below 1e-6, and for over 2,000
        rows, it is an upper bound from chi-squared with three more degrees of freedom. Population
        models use chi-squared. It is NaN if the model is itself the null, or if fixed values keep
        it from fitting as well.
        """
        return null_test(self._fit).pvalue

    def t_test(
        self, r_matrix: Hypothesis, cov_p: Matrix = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each linear hypothesis, such as ``"nao = 0"``.

        The test is NaN for a parameter that has no standard error.

        Parameters
        ----------
        r_matrix : str, array or tuple
            The hypotheses: text in the parameters' names, a matrix R for ``R @ params = 0``, or a
            tuple (R, q) for ``R @ params = q``.
        cov_p : array or DataFrame, optional
            A covariance of the estimates to use in place of the fit's own.
        use_t : bool, optional
            Whether to use Student's t in place of the normal. The default is the fit's `use_t`.

        Returns
        -------
        ContrastResults
            statsmodels' test result, with an ``effect``, ``sd`` and ``pvalue`` for each hypothesis.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + covar(nao)", data, time="year").fit()
        >>> res.t_test("nao = 0").effect.round(2).tolist()
        [0.27]
        """
        return wald.each_alone(self._fit, r_matrix, cov_p, self.use_t if use_t is None else use_t)

    def wald_test(
        self,
        r_matrix: Hypothesis,
        cov_p: Matrix = None,
        invcov: Matrix = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        r"""Test linear hypotheses jointly, such as ``"nao = 0, sst = 0"``.

        Parameters
        ----------
        r_matrix : str, array or tuple
            The hypotheses: text in the parameters' names, a matrix R for ``R @ params = 0``, or a
            tuple (R, q) for ``R @ params = q``.
        cov_p : array or DataFrame, optional
            A covariance of the estimates to use in place of the fit's own.
        invcov : array, optional
            The inverse covariance of the tested combinations, in place of the computed one.
        use_f : bool, optional
            Whether to use the F distribution in place of chi-squared. The default is the fit's
            `use_t`.
        df_constraints : int, optional
            The test's degrees of freedom. The default is the number of independent hypotheses.
        scalar : bool
            Whether the statistic is a number, and not a 1 by 1 array.

        Returns
        -------
        ContrastResults
            statsmodels' test result, with ``statistic`` and ``pvalue``.

        Notes
        -----
        For the hypotheses :math:`R\theta = q` and the covariance :math:`\Sigma`, the statistic is
        :math:`(R\hat\theta - q)^\top (R \Sigma R^\top)^{-1} (R\hat\theta - q)`. The F form divides
        it by its degrees of freedom.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + covar(nao)", data, time="year").fit()
        >>> round(float(res.wald_test("nao = 0, a = 3").statistic), 1)
        62.3
        """
        use_f = self.use_t if use_f is None else use_f
        return wald.jointly(self._fit, r_matrix, cov_p, invcov, use_f, df_constraints, scalar)

    def f_test(
        self, r_matrix: Hypothesis, cov_p: Matrix = None, invcov: Matrix = None
    ) -> ContrastResults:
        """Test linear hypotheses jointly: `wald_test` against the F distribution.

        Parameters
        ----------
        r_matrix : str, array or tuple
            The hypotheses: text in the parameters' names, a matrix R for ``R @ params = 0``, or a
            tuple (R, q) for ``R @ params = q``.
        cov_p : array or DataFrame, optional
            A covariance of the estimates to use in place of the fit's own.
        invcov : array, optional
            The inverse covariance of the tested combinations, in place of the computed one.

        Returns
        -------
        ContrastResults
            statsmodels' test result, with ``statistic`` and ``pvalue``.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + covar(nao)", data, time="year").fit()
        >>> round(float(res.f_test("nao = 0").fvalue), 1)
        62.3
        """
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Hypothesis]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """A joint test against zero for each term, such as all the columns of ``C(regime)``.

        Parameters
        ----------
        skip_single : bool
            Whether to leave out terms that have only one parameter.
        extra_constraints : list of (str, hypothesis), optional
            More tests, each with a label and a hypothesis as for `wald_test`.
        combine_terms : list of str, optional
            For each string, one more test of all the terms whose names contain it.
        scalar : bool
            Accepted as in statsmodels. False has no effect, and gives a warning.

        Returns
        -------
        WaldTestResults
            statsmodels' result, whose ``table`` has a row for each test.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + covar(nao)", data, time="year").fit()
        >>> res.wald_test_terms().table.index.tolist()
        ['a', 'b', 'nao', 'sigma']
        """
        warn_unused({"scalar=False": not scalar}, "on a table of tests")
        return wald.by_term(self._fit, skip_single, extra_constraints or (), combine_terms or ())

    def compare_lr_test(
        self,
        restricted: ModelResults,
        method: NullLaw = "chi2",
        *,
        nrep: int = 999,
        rng: Seed = None,
    ) -> LikelihoodRatioTest:
        r"""Likelihood-ratio test against a simpler fit to the same rows.

        Parameters
        ----------
        restricted : ModelResults
            The null model's fit.
        method : {"chi2", "f", "mixture", "bootstrap"}
            The statistic's null distribution: chi-squared; its small-sample F form; an equal
            mixture of chi-squared(df - 1) and chi-squared(df), for a null on a boundary; or that of
            `nrep` data sets simulated from the null.
        nrep : int
            The number of simulated data sets, for "bootstrap".
        rng : int or Generator, optional
            The seed or generator of the random draws.

        Returns
        -------
        LikelihoodRatioTest
            (statistic, pvalue, df). Its ``note`` says when the null is on a boundary. If the null's
            curve, weights, correlation or sigma is no special case of this fit's, only the
            bootstrap gives a p-value: the others give NaN, and the note says why.

        Notes
        -----
        The statistic is :math:`2(\ell - \ell_0)`, where :math:`\ell` is this fit's log-likelihood
        and :math:`\ell_0` the null's.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + covar(nao)", data, time="year").fit()
        >>> plain = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> test = res.compare_lr_test(plain)
        >>> round(test.statistic, 1), test.df
        (42.7, 1)
        """
        return likelihood_ratio.compare(self._fit, fit_of(restricted), method, nrep, rng)

    def test_serial_correlation(
        self, method: Literal["ljungbox", "boxpierce"] | None = None, lags: int | None = None
    ) -> Array:
        r"""Test whether the residuals `resid_pearson` are correlated from year to year.

        Parameters
        ----------
        method : {"ljungbox", "boxpierce"}, optional
            The Ljung-Box test, which is the default, or the Box-Pierce test.
        lags : int, optional
            The greatest lag, in years. The default is min(10, n / 5) times the spacing of the data.

        Returns
        -------
        ndarray
            Of shape (series, 2, lags): the statistics, and then the p-values.

        Notes
        -----
        With :math:`r_k` the autocorrelation at lag k, and no missing years, the Box-Pierce
        statistic is :math:`n \sum r_k^2` and the Ljung-Box statistic is
        :math:`n(n + 2) \sum r_k^2 / (n - k)`. Under ``ar=1`` one degree of freedom is taken off for
        rho.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.test_serial_correlation(lags=3).shape
        (1, 2, 3)
        """
        return residuals.serial_tests(self._fit, method or "ljungbox", lags)

    def test_normality(self, method: Literal["jarquebera"] | None = None) -> Array:
        r"""Test whether the residuals suit the error law, by the Jarque-Bera test.

        Gamma and Student-t residuals are first mapped to normal scores.

        Parameters
        ----------
        method : {"jarquebera"}, optional
            The test. There is only this one.

        Returns
        -------
        ndarray
            One row (statistic, p, skew, kurtosis) for each series.

        Notes
        -----
        The statistic is :math:`n (\text{skew}^2 + (\text{kurtosis} - 3)^2 / 4) / 6`.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.test_normality().round(2).tolist()
        [[0.34, 0.84, 0.18, 2.97]]
        """
        return residuals.normality_tests(self._fit, method or "jarquebera")

    def test_heteroskedasticity(
        self, method: Literal["breakvar", "breuschpagan"] | None = None
    ) -> Array:
        """Test whether the variance of the residuals changes.

        Parameters
        ----------
        method : {"breakvar", "breuschpagan"}, optional
            "breakvar", the default, compares the last third of the years with the first.
            "breuschpagan" regresses squared residuals on the fitted values.

        Returns
        -------
        ndarray
            One row (statistic, p) for each series.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.test_heteroskedasticity().round(2).tolist()
        [[1.39, 0.47]]
        """
        return residuals.variance_tests(self._fit, method or "breakvar")

    def test_runs(self) -> Array:
        """Runs test on the signs of the residuals, in year order.

        Returns
        -------
        ndarray
            One row (z, p) for each series.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> res.test_runs().round(2).tolist()
        [[-1.56, 0.12]]
        """
        self._fit.spec.needs_years()
        series = residuals.by_series(self._fit, self._fit.standardised())
        return np.array([residuals.runs(x) for x, _ in series])

    # Figures

    def plot_acf(
        self, ax: Axes | None = None, lags: int | None = None, alpha: float = 0.05
    ) -> Figure:
        """Plot the autocorrelations of `resid_pearson`, by lag in years.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.
        lags : int, optional
            The greatest lag, in years. The default is a third of the shortest series, up to 15.
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> figure = res.plot_acf(lags=5)
        """
        return figures.correlogram(self._fit, ax, lags, alpha, False)

    def plot_pacf(
        self, ax: Axes | None = None, lags: int | None = None, alpha: float = 0.05
    ) -> Figure:
        """Plot the partial autocorrelations of `resid_pearson`, by lag in years.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.
        lags : int, optional
            The greatest lag, in years. The default is a third of the shortest series, up to 15.
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> figure = res.plot_pacf(lags=5)
        """
        return figures.correlogram(self._fit, ax, lags, alpha, True)

    def plot_curves(self, params: pd.DataFrame | Refits, ax: Axes | None = None) -> Figure:
        """Plot the data and the fit, among the curves of other parameter values.

        Parameters
        ----------
        params : DataFrame, BootstrapResults or JackknifeResults
            A row of parameters for each curve, as `sample_params` gives, or the refits of this fit.
            The first 200 are drawn.
        ax : Axes, optional
            The axes to draw on. The default is a new figure.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").fit()
        >>> figure = res.plot_curves(res.jackknife())
        >>> figure = res.plot_curves(res.sample_params(50, rng=1))
        """
        return figures.other_curves(self._fit, params, ax)

    def plot_histogram(self, ax: Axes | None = None) -> Figure:
        """Plot a histogram of the residuals against the error law's density.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> figure = res.plot_histogram()
        """
        return histogram(ax, self._fit.standardised(True))

    def plot_diagnostics(self, fig: Figure | None = None) -> Figure:
        """Plot six panels of checks on the fit.

        They are the fit with a lowess; residuals by year, by the year before's residual, by stock
        and by fitted value; and a Q-Q plot.

        Parameters
        ----------
        fig : Figure, optional
            The figure to draw on. The default is a new one.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> len(res.plot_diagnostics().axes)
        6
        """
        return figures.diagnostics(self._fit, fig)

    # What statsmodels' base class offers, but has no meaning here

    def t_test_pairwise(self, *arguments: object, **options: object) -> NoReturn:
        """Not supported: write the contrasts in `t_test`.

        Raises
        ------
        NotImplementedError
            Always.
        """
        raise NotImplementedError(
            "Write each contrast in t_test, such as 'C(regime)[T.b] = C(regime)[T.c]'."
        )

    def remove_data(self) -> NoReturn:
        """Not supported: every refit needs the data, and a saved result is small already.

        Raises
        ------
        NotImplementedError
            Always.
        """
        raise NotImplementedError(
            "remove_data is not supported: the data are small, and every refit needs them."
        )

    def initialize(self, *arguments: object, **options: object) -> NoReturn:
        """Not supported: results cannot be changed.

        Raises
        ------
        NotImplementedError
            Always. Call the model's ``fit`` again.
        """
        raise NotImplementedError("Results cannot be re-initialised. Call model.fit() again.")

    def get_nlfun(self, fun: object) -> NoReturn:
        """Not supported: use `delta_method`.

        Raises
        ------
        NotImplementedError
            Always.
        """
        raise NotImplementedError("Use delta_method(func).")


class AR1Results(ModelResults):
    r"""The results of a fit with ``ar=1``.

    Residuals follow :math:`e_t = \rho e_{t-1} + \epsilon_t`, with innovations of sd ``sigma``.

    It also has everything that `ModelResults` has.

    Attributes
    ----------
    rho : float
        The correlation between residuals one step apart.
    innovations : Series
        What is new in each residual.
    marginal_sd : float or Series
        The sd of the residuals themselves, sigma / sqrt(1 - rho^2).
    nobs_effective : float
        The number of independent years that would estimate a mean as well.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year", ar=1).fit()
    >>> res.test_independence().df
    1
    """

    _fits_of = "a fit with ar=1"

    @property
    def rho(self) -> float:
        """The correlation between residuals one year apart, or ``ar_step`` years."""
        return float(self.params["rho"])

    @property
    def innovations(self) -> pd.Series:
        """What is new in each residual, scaled so that each has sd ``sigma``."""
        return self._fit.spec.by_row(self._fit.white)

    @property
    def marginal_sd(self) -> float | pd.Series:
        """The sd of the residuals, sigma / sqrt(1 - rho^2): a Series for several indices."""
        found: pd.Series = marginal_sd(
            self.params[list(self._fit.likelihood.noise.groups)], self.rho
        )
        return found if len(found) > 1 else float(found.iloc[0])

    def resid_cov(self) -> pd.DataFrame:
        """The covariance matrix of the residuals.

        Returns
        -------
        DataFrame
            A row and a column for each observation.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year", ar=1).fit()
        >>> res.resid_cov().shape
        (60, 60)
        """
        return residuals.ar1_covariance(self._fit, self.rho)

    def plot_resid_cov(self, ax: Axes | None = None) -> Figure:
        """Plot `resid_cov` as an image, in order of year.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> figure = smsr.srr("rec ~ ricker(ssb)", data, time="year", ar=1).fit().plot_resid_cov()
        """
        return figures.covariance(self._fit, self.rho, ax)

    @property
    def nobs_effective(self) -> float:
        """The number of independent years that would estimate a mean as well.

        It is 1' C^-1 1 for the correlation matrix C: about n (1 - rho) / (1 + rho).
        """
        return residuals.effective_size(self._fit, self.rho)

    def test_independence(
        self, method: NullLaw = "chi2", *, nrep: int = 999, rng: Seed = None
    ) -> LikelihoodRatioTest:
        """Likelihood-ratio test against the same model with ``ar=0``.

        Parameters
        ----------
        method : {"chi2", "f", "mixture", "bootstrap"}
            The statistic's null distribution: see `compare_lr_test`.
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
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year", ar=1).fit()
        >>> round(res.test_independence().statistic, 1)
        11.2
        """
        null = likelihood_ratio.without_correlation(self._fit)
        return likelihood_ratio.compare(self._fit, null, method, nrep, rng)
