"""The estimates of a fit, under the names that statsmodels uses."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper

from smsr.exceptions import check_choice
from smsr.inference import delta
from smsr.inference.fit import Fit, parameter_quantity
from smsr.inference.likelihood import directional_scores
from smsr.numerics.jet import Array
from smsr.results.base import Displayed
from smsr.results.hypotheses import by_parameter, combined


@lru_cache(256)
def _index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


class Criteria:
    """Information criteria from `llf`, `nobs` and `k_params`."""

    llf: float
    nobs: int
    k_params: int

    def _penalised(self, penalty: float) -> float:
        return -2 * self.llf + penalty

    @property
    def aic(self) -> float:
        """-2 llf + 2 k, where k counts every estimated parameter, sigma too. NaN with priors."""
        return self._penalised(2 * self.k_params)

    @property
    def aicc(self) -> float:
        """AIC + 2 k (k + 1) / (n - k - 1), which is inf when n <= k + 1."""
        spare = self.nobs - self.k_params - 1
        return self._penalised(2 * self.k_params * self.nobs / spare if spare > 0 else np.inf)

    @property
    def bic(self) -> float:
        """-2 llf + k log n."""
        return self._penalised(self.k_params * float(np.log(self.nobs)))

    @property
    def hqic(self) -> float:
        """-2 llf + 2 k log log n."""
        return self._penalised(2 * self.k_params * float(np.log(np.log(self.nobs))))

    def info_criteria(self, crit: str) -> float:
        """One of "aic", "aicc", "bic" and "hqic"."""
        check_choice("criterion", str(crit).lower(), ("aic", "aicc", "bic", "hqic"))
        return getattr(self, crit.lower())


class Estimates(Criteria, Displayed, GenericLikelihoodModelResults, ResultsWrapper):
    """Parameters, their covariance, the likelihood and the residuals, as pandas objects.

    It is its own wrapper, so that one object both passes isinstance checks and is accepted by
    tools that expect wrapped results.
    """

    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__
    scale = 1.0

    def __init__(self, model: Any, fit: Fit, options: dict[str, Any]):
        self.model, self._fit, self._options = model, fit, options
        self.endog, self.exog = model.endog, model.exog
        self.nobs, self.k_params = len(fit.years), int((~fit.fixed).sum())
        self.df_resid, self.df_model = self.nobs - self.k_params, max(fit.mean_parameters - 1, 0)
        self.k_constant = 1
        self.cov_type, self.cov_kwds, self._use_t = (
            options["cov_type"],
            options["cov_kwds"],
            options["use_t"],
        )
        self.converged = bool(fit.solution.converged[0])
        self.mle_retvals = {"converged": self.converged}
        self.mle_settings = {"optimizer": "grid and Newton"}
        self._names = _index(tuple(fit.problem.names))

    @property
    def _results(self) -> Estimates:
        return self

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, self._names.view(), copy=True)

    def _square(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, self._names.view(), self._names.view())

    @cached_property
    def _measure(self) -> delta.Measure:
        problem = self._fit.problem
        return delta.measure_of(
            problem.mean, [parameter_quantity(problem, j) for j in range(len(self._names))]
        )

    @cached_property
    def _settled(self) -> tuple[Array, Array, Array, Array]:
        """The parameters, their limits, their loadings, and which are on a boundary."""
        fit, solution = self._fit, self._fit.solution
        natural = limit = delta.natural_estimate(fit.problem, solution)
        at_bound = solution.at_edge[0]
        if (
            fit.rivals
            or at_bound.any()
            or (solution.probes != solution.working).any()
            or not np.isfinite(natural.values).all()
        ):
            limit = delta.estimate(
                self._measure, fit.problem, solution, fit.rivals, natural.loadings
            )
            at_bound = at_bound | np.isnan(limit.errors[0])
        values, limits = natural.values[0], limit.values[0]
        for j in np.flatnonzero(fit.fixed).tolist():
            values[j] = limits[j] = fit.request.bounds[j][0]
        if solution.ends.any():
            # In a limiting model, a held value can leave another parameter no freedom at all.
            at_bound = at_bound | (natural.errors[0] < 1e-8 * np.abs(values))
        at_bound = at_bound & ~fit.fixed
        return (
            values,
            limits,
            np.where((at_bound | fit.fixed)[:, None], np.nan, natural.loadings[0]),
            at_bound,
        )

    @cached_property
    def _errors(self) -> Array:
        return delta.Estimate(None, self._settled[2]).errors

    @property
    def params(self) -> pd.Series:
        """The estimates, on their natural scale.

        A parameter that runs to infinity (or to zero on a log scale) holds an extreme stand-in
        that reproduces the limiting model. Tables show its limit.
        """
        return self._series(self._settled[0])

    @property
    def bse(self) -> pd.Series:
        """Standard errors: NaN for a parameter that is fixed or on a boundary."""
        return self._series(self._errors)

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return self.params / self._errors

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against zero."""
        size = -np.abs(self.tvalues.to_numpy())
        return self._series(
            2 * (special.ndtr(size) if self._df is None else special.stdtr(self._df, size))
        )

    @property
    def _df(self) -> float | None:
        return self.df_resid_inference if self.use_t else None

    @cached_property
    def df_resid_inference(self) -> int:
        """The degrees of freedom of t and F tests: `df_resid`, or the clusters less one."""
        if self.cov_type != "cluster":
            return self.df_resid
        return int(self.model._clusters(self.cov_kwds["groups"]).max())

    @property
    def at_bound(self) -> list[str]:
        """The parameters that are on a boundary or that the data do not settle."""
        return [
            name
            for name, is_at in zip(self._fit.problem.names, self._settled[3], strict=True)
            if is_at
        ]

    @property
    def fixed_params(self) -> list[str]:
        """The parameters that were held at a given value."""
        return list(self._names[self._fit.fixed])

    @property
    def cov_valid(self) -> bool:
        """Whether the information matrix is sound, apart from the parameters in `at_bound`."""
        return bool(self._fit.solution.definite[0])

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of the estimates, or of the linear combinations in `r_matrix`."""
        r_matrix, other = (by_parameter(x, self._names) for x in (r_matrix, other))
        if cov_p is not None:
            cov_p = by_parameter(cov_p, self._names, square=True)
            return super().cov_params(r_matrix, column, scale, np.asarray(cov_p), other)
        loadings = self._settled[2] * np.sqrt(1.0 if scale is None else scale)
        with np.errstate(all="ignore"):
            if r_matrix is not None:
                left, right = (
                    combined(np.atleast_2d(x), loadings)
                    for x in (r_matrix, r_matrix if other is None else other)
                )
                return left @ right.T
            whole = self._square(loadings @ loadings.T)
        if column is None:
            return whole
        return (whole.loc if np.asarray(column).dtype.kind in "UO" else whole.iloc)[column, column]

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The same as `cov_params`."""
        return self.cov_params()

    @property
    def llf(self) -> float:  # type: ignore[override]
        """The log density of the response as given, with every constant and no penalty."""
        return float(self._fit.solution.llf[0])

    @property
    def llf_logscale(self) -> float:
        """The log density of the log of the response, which R scripts usually print."""
        if not (self.endog > 0).all():
            raise ValueError("llf_logscale needs a positive response. Use llf.")
        return self.llf + float(np.log(self.endog).sum())

    @property
    def llf_penalized(self) -> float:
        """`llf` plus the log density of the priors: what the fit maximised."""
        return self.llf - float(self._fit.solution.penalty[0])

    @property
    def df_modelwc(self) -> int:
        """The number of estimated parameters."""
        return self.k_params

    def _penalised(self, penalty: float) -> float:
        return np.nan if self._fit.request.priors else super()._penalised(penalty)

    @property
    def fittedvalues(self) -> pd.Series:
        """The curve at each fitted row."""
        with np.errstate(all="ignore"):
            fitted = np.exp(self._fit.problem.mean.log_mean(self._fit.working))[0]
        return self.model._by_row(np.where(fitted < 1e-40 * fitted.max(), 0.0, fitted))

    @property
    def resid(self) -> pd.Series:
        """log(response / curve), or response - curve under normal errors."""
        return self.model._by_row(self._fit.errors)

    @property
    def resid_response(self) -> pd.Series:
        """The response less the curve."""
        return self.endog - self.fittedvalues

    def _standardised(self, method: str = "standard") -> Array:
        fit, noise = self._fit, self._fit.problem.noise
        errors, sigma = fit.errors, noise.spread(fit.working)
        if noise.ar is not None:
            errors, sigma = fit.white, np.exp(noise.by_year(noise.split(fit.working)[1]))
        return np.ravel(getattr(noise.law, method)(errors, sigma))

    @property
    def resid_pearson(self) -> pd.Series:
        """Residuals over their scale, with weights and AR(1) correlation taken out."""
        return self.model._by_row(self._standardised())

    @property
    def rsquared(self) -> float:
        """The share of the weighted variance that the curve explains, on the scale of `resid`."""
        problem = self._fit.problem
        weights, response = problem.noise.weights[0], problem.response[0]
        total = sum(
            weights[x] @ (response[x] - np.average(response[x], weights=weights[x])) ** 2
            for x in problem.noise.slices
        )
        return float(1 - weights @ self._fit.errors**2 / total) if total > 0 else np.nan

    @property
    def rsquared_adj(self) -> float:
        """`rsquared`, adjusted for the number of parameters of the curve."""
        return 1 - (1 - self.rsquared) * (self.nobs - 1) / (self.nobs - self._fit.mean_parameters)

    @property
    def score_obsv(self) -> Array:
        """Each observation's score at the estimates."""
        return self.model.score_obs(self._settled[0])

    @property
    def hessv(self) -> Array:
        """The Hessian of the log-likelihood at the estimates."""
        return self.model.hessian(self._settled[0])

    @property
    def covjac(self) -> pd.DataFrame:
        """The covariance from the outer product of the scores."""
        scores = directional_scores(self._fit, self._fit.solution.spread[0])[0]
        return self._square(
            self._settled[2] @ np.linalg.pinv(scores.T @ scores) @ self._settled[2].T
        )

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
        self, cov_type: str = "HC1", use_t: bool | None = None, **cov_kwds: Any
    ) -> Any:
        """The same fit with another covariance: see ``fit``."""
        changed = {
            "cov_type": cov_type,
            "cov_kwds": cov_kwds,
            "use_t": self.use_t if use_t is None else use_t,
        }
        return self.model._fit_with(
            {**self._options, **changed}, self._fit.solution.working[None], False
        )

    def remove_data(self) -> NoReturn:
        """Not supported: every refit needs the data, and a saved result is small already."""
        raise NotImplementedError(
            "remove_data is not supported: the data are small, and every refit needs them."
        )

    def initialize(self, *arguments: Any, **options: Any) -> NoReturn:
        """Not supported: results cannot be changed."""
        raise NotImplementedError("Results cannot be re-initialised. Call model.fit() again.")

    def get_nlfun(self, fun: Any) -> NoReturn:
        """Not supported: use `delta_method`."""
        raise NotImplementedError("Use delta_method(func).")
