"""A Ricker curve whose productivity drifts, as a statsmodels state-space model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.mlemodel import MLEModel

from smsr import limits
from smsr.data.frames import aligned
from smsr.data.years import check_unique
from smsr.exceptions import BoundaryWarning, DataError, FormulaError, suggest, warn
from smsr.inference.random_walk import WalkRegression
from smsr.models.curves import Ricker
from smsr.models.options import check_optimiser
from smsr.numerics.jet import Array
from smsr.results.time_varying import TimeVaryingResults
from smsr.storage.files import Saveable


class TimeVaryingRicker(Saveable, MLEModel, kind="time-varying model"):
    r"""A Ricker curve in which log a follows a random walk.

    .. math::

        \log(R_t / S_t) = \log a_t - b S_t + \beta x_t + \epsilon_t, \qquad
        \log a_t = \log a_{t-1} + \eta_t

    The parameters are ``a`` (productivity in the year before the first), ``b``, the covariates,
    ``sigma_a`` (the sd of :math:`\eta`) and ``sigma``. The start is a parameter and not a diffuse
    state, so `loglike` is the density of the recruits and equals the static Ricker's at
    ``sigma_a = 0``. The inherited state-space methods work on log(R / S), over every year.

    Parameters
    ----------
    rec, ssb, covar
        As for `Ricker`.
    **options
        time, lag, weights, missing and subset: see `srr`.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> res = smsr.TimeVaryingRicker.from_formula("rec ~ ricker(ssb)", data, time="year").fit()
    >>> list(res.params.index)
    ['a', 'b', 'sigma_a', 'sigma']
    """

    def __init__(self, rec: Any, ssb: Any, covar: Any = None, **options: Any):
        self._wrap(Ricker(rec, ssb, covar, **options))

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, subset: Any = None, **options: Any
    ) -> TimeVaryingRicker:
        """Build the model from a Ricker formula, with the arguments of `srr`."""
        return cls._restored({"static": Ricker.from_formula(formula, data, subset, **options)})

    def _state(self) -> dict[str, Any]:
        return {"static": self._static}

    @classmethod
    def _restored(cls, state: dict[str, Any]) -> TimeVaryingRicker:
        model = object.__new__(cls)
        model._wrap(state["static"])
        return model

    def _wrap(self, static: Ricker) -> None:
        settings = static._settings
        if (settings["errors"], settings["ar"], settings["variant"], settings["spr0"]) != (
            "lognormal",
            0,
            "standard",
            None,
        ) or not all(x.is_linear for x in static._mean.effects):
            raise FormulaError(
                "A time-varying Ricker is linear in log(R/S): it takes lognormal errors, ar=0, "
                "the standard form, and covariates on a with the log link."
            )
        if "sigma_a" in static.exog_names:
            raise FormulaError(
                "A covariate cannot be called 'sigma_a', which is a parameter of this model. "
                "Rename it."
            )
        years, order = static._years, static._order
        check_unique(years, "A time-varying model")
        if years[-1] - years[0] >= limits.DYNAMIC_YEARS:
            raise DataError(
                f"The series spans more than the limit of {limits.DYNAMIC_YEARS:,} years."
            )
        self._static, self.formula, self._places = static, static.formula, years - years[0]
        stock, covariates = static.exog[order, 0], static.exog[order, 1:]
        self._log_jacobian = np.log(static.endog[order])
        design = np.c_[np.ones(len(years)), -stock, covariates]
        self._regression = WalkRegression(
            self._log_jacobian - np.log(stock), design, self._places, static._pairs.weights[order]
        )
        MLEModel.__init__(self, self._by_year(self._regression.y, np.nan), k_states=1)
        self["design", 0, 0] = self["transition", 0, 0] = self["selection", 0, 0] = 1.0
        self.data.ynames = static.endog_names

    def _by_year(self, values: Array, elsewhere: float) -> Array:
        every = np.full(self._places[-1] + 1, elsewhere, np.result_type(values))
        every[self._places] = values
        return every

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters."""
        return [*self._static.exog_names[:-1], "sigma_a", "sigma"]

    @property
    def start_params(self) -> Array:
        """The estimates: the search needs no start."""
        return self._fitted({}).params.to_numpy()

    def update(self, params: Any, **options: Any) -> Array:
        """Put natural parameters into the state-space matrices."""
        params = super().update(params, **options)
        self["obs_intercept"] = self._by_year(self._regression.design[:, 1:] @ params[1:-2], 0.0)[
            None
        ]
        self["obs_cov"] = self._by_year(params[-1] ** 2 / self._regression.weights, 1.0)[None, None]
        self["state_cov", 0, 0] = params[-2] ** 2
        self.ssm.initialize_known(np.log(params[:1]), params[None, -2:-1] ** 2)
        return params

    def _ordered(self, params: Any) -> Array:
        if isinstance(params, pd.Series) and params.index.dtype.kind not in "iu":
            names = [
                x for x in self.param_names if x in params or x not in (self._fixed_params or ())
            ]
            params = aligned(params, pd.Index(names), "params")
        return np.asarray(params)

    def loglikeobs(self, params: Any, *arguments: Any, **options: Any) -> Array:
        """The log density of each year's recruits, given the earlier years."""
        return super().loglikeobs(self._ordered(params), *arguments, **options) - self._by_year(
            self._log_jacobian, 0.0
        )

    def loglike(self, params: Any, *arguments: Any, **options: Any) -> float:
        """The log density of the recruits, by the Kalman filter."""
        return (
            super().loglike(self._ordered(params), *arguments, **options) - self._log_jacobian.sum()
        )

    def hessian(self, params: Any, *arguments: Any, **options: Any) -> Array:
        """The Hessian of `loglike`."""
        return self._regression.hessian(self._ordered(params).astype(float), True)

    def fit(
        self,
        start_params: Any = None,
        *,
        fixed: Mapping[str, float] | None = None,
        method: str | None = None,
        disp: Any = False,
        **optimiser: Any,
    ) -> TimeVaryingResults:
        """Find the global maximum.

        Parameters
        ----------
        start_params, method, disp, **optimiser
            Accepted for scripts written for statsmodels. The search is global and silent.
        fixed : dict, optional
            Parameters to hold at given values.
        """
        check_optimiser(method, optimiser)
        results = self._fitted({} if fixed is None else dict(fixed))
        if results.at_bound:
            warn(results.boundary_note, BoundaryWarning)
        return results

    def fit_constrained(
        self, constraints: Mapping[str, float], start_params: Any = None, **options: Any
    ) -> TimeVaryingResults:
        """``fit(fixed=constraints)``."""
        return self.fit(fixed=constraints, **options)

    def _fitted(self, fixed: dict[str, float]) -> TimeVaryingResults:
        names = self.param_names
        fixed = {**(getattr(self, "_fixed_params", None) or {}), **fixed}
        for name, value in fixed.items():
            if name not in names:
                raise ValueError(f"The model has no parameter {name!r}. {suggest(name, names)}")
            if (
                not np.isfinite(value)
                or (name == "a" and value <= 0)
                or (name in names[-2:] and value < 0)
            ):
                raise ValueError(f"{name!r} cannot be fixed at {value}.")
        if fixed.get("sigma_a") == fixed.get("sigma") == 0:
            raise ValueError("sigma_a and sigma cannot both be 0.")
        if self._static.nobs <= len(names) - len(fixed):
            raise DataError(
                f"Too few rows: {self._static.nobs} for {len(names) - len(fixed)} parameters."
            )
        self._static._check_estimable(
            np.array([name not in fixed for name in self._static.exog_names])
        )
        return TimeVaryingResults._found(self, {name: float(x) for name, x in fixed.items()})

    def _smoothed(self, params: Array, last_year: int | None = None) -> Any:
        """statsmodels' smoother output, from the data up to a year."""
        model = self
        if last_year is not None:
            model = self._restored(self._state())
            model.ssm.endog[:, last_year - self._static._years[0] + 1 :] = np.nan
        model.update(params, includes_fixed=True)
        return model.ssm.smooth()

    def _observations(self) -> Array:
        return self._static._observations()

    def _label(self) -> str:
        return f"{self._static._label()}, time-varying"
