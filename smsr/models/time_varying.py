"""A Ricker curve whose productivity drifts, as a statsmodels state-space model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.kalman_smoother import SmootherResults
from statsmodels.tsa.statespace.mlemodel import MLEModel
from typing_extensions import Self

from smsr import limits
from smsr._typing import Params, State, TableLike, Values
from smsr.data.frames import aligned
from smsr.data.years import check_unique
from smsr.exceptions import BoundaryWarning, DataError, FormulaError, warn
from smsr.families.recruitment import RecruitmentSpec
from smsr.files.codec import RESTORERS
from smsr.files.saving import Saveable
from smsr.inference import drift
from smsr.inference.options import check_optimiser
from smsr.models.curves import Ricker
from smsr.models.time_varying_results import TimeVaryingResults
from smsr.numerics.types import Array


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

    def __init__(
        self, rec: Values, ssb: Values, covar: Values | TableLike | None = None, **options: Any
    ):
        self._wrap(Ricker(rec, ssb, covar, **options)._spec)  # noqa: SLF001

    @classmethod
    def from_formula(
        cls, formula: str, data: TableLike, subset: Values | None = None, **options: Any
    ) -> Self:
        """Build the model from a Ricker formula, with the arguments of `srr`."""
        return cls._of(Ricker.from_formula(formula, data, subset, **options)._spec)  # noqa: SLF001

    @classmethod
    def _of(cls, spec: RecruitmentSpec) -> Self:
        return cls._wrap(object.__new__(cls), spec)

    def _state(self) -> State:
        return self._spec.state()

    @classmethod
    def _restored(cls, state: State) -> Self:
        return cls._of(next(RecruitmentSpec.restored(state)))

    @classmethod
    def _restored_fit(cls, state: State) -> TimeVaryingResults:
        model, params = cls._restored(state["model"]), pd.Series(state["estimates"])
        return cls._results(model, params, state["options"]["fixed"])

    def _wrap(self, spec: RecruitmentSpec) -> Self:
        plain = spec.settings.form == "standard" and not (
            spec.settings.depensation or spec.settings.ar
        )
        if (
            not plain
            or spec.law[0] != "lognormal"
            or not all(x.is_linear for x in spec.mean.effects)
        ):
            raise FormulaError(
                "A time-varying Ricker is linear in log(R/S): it takes lognormal errors, ar=0, "
                "the standard form, and covariates on a with the log link."
            )
        if "sigma_a" in spec.problem.names:
            raise FormulaError(
                "A covariate cannot be called 'sigma_a', which is a parameter of this model. "
                "Rename it."
            )
        years = spec.years
        check_unique(years, "A time-varying model")
        if years[-1] - years[0] >= limits.DYNAMIC_YEARS:
            raise DataError(
                f"The series spans more than the limit of {limits.DYNAMIC_YEARS:,} years."
            )
        self._spec, self.formula, self._regression = spec, spec.formula, drift.regression_of(spec)
        self._places, self._log_jacobian = self._regression.years, spec.problem.response[0]
        MLEModel.__init__(self, self._by_year(self._regression.y, np.nan), k_states=1)
        self["design", 0, 0] = self["transition", 0, 0] = self["selection", 0, 0] = 1.0
        self.data.ynames = spec.response_name
        return self

    def _by_year(self, values: Array, elsewhere: float) -> Array:
        every = np.full(self._places[-1] + 1, elsewhere, np.result_type(values))
        every[self._places] = values
        return every

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters."""
        return [*self._spec.problem.names[:-1], "sigma_a", "sigma"]

    @property
    def start_params(self) -> Array:
        """The estimates: the search needs no start."""
        return self._fitted({}).params.to_numpy()

    def update(self, params: Params, **options: object) -> Array:
        """Put natural parameters into the state-space matrices."""
        params = super().update(params, **options)
        self["obs_intercept"] = self._by_year(self._regression.design[:, 1:] @ params[1:-2], 0.0)[
            None
        ]
        self["obs_cov"] = self._by_year(params[-1] ** 2 / self._regression.weights, 1.0)[None, None]
        self["state_cov", 0, 0] = params[-2] ** 2
        self.ssm.initialize_known(np.log(params[:1]), params[None, -2:-1] ** 2)
        return params

    def _ordered(self, params: Params) -> Array:
        if isinstance(params, pd.Series) and params.index.dtype.kind not in "iu":
            names = [
                x for x in self.param_names if x in params or x not in (self._fixed_params or ())
            ]
            params = aligned(params, pd.Index(names), "params")
        return np.asarray(params)

    def loglikeobs(self, params: Params, *arguments: object, **options: object) -> Array:
        """The log density of each year's recruits, given the earlier years."""
        return super().loglikeobs(self._ordered(params), *arguments, **options) - self._by_year(
            self._log_jacobian, 0.0
        )

    def loglike(self, params: Params, *arguments: object, **options: object) -> float:
        """The log density of the recruits, by the Kalman filter."""
        return (
            super().loglike(self._ordered(params), *arguments, **options) - self._log_jacobian.sum()
        )

    def hessian(self, params: Params, *arguments: object, **options: object) -> Array:
        """The Hessian of `loglike`."""
        return self._regression.hessian(self._ordered(params).astype(float), True)

    def fit(
        self,
        start_params: Params | None = None,
        *,
        fixed: Mapping[str, float] | None = None,
        method: str | None = None,
        disp: bool = False,
        **optimiser: object,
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
        self, constraints: Mapping[str, float], start_params: Params | None = None, **options: Any
    ) -> TimeVaryingResults:
        """``fit(fixed=constraints)``."""
        return self.fit(fixed=constraints, **options)

    def _fitted(self, fixed: dict[str, float]) -> TimeVaryingResults:
        fixed = {**(getattr(self, "_fixed_params", None) or {}), **fixed}
        params = drift.best_params(self._spec, self._regression, self.param_names, fixed)
        return self._results(params, {name: float(x) for name, x in fixed.items()})

    def _results(self, params: pd.Series, fixed: dict[str, float]) -> TimeVaryingResults:
        fit = drift.DriftFit(self._spec, self._regression, params, fixed, self._smoothed)
        return TimeVaryingResults(self, fit)

    def _smoothed(self, params: Array, last_year: int | None) -> SmootherResults:
        model = self
        if last_year is not None:
            model = self._of(self._spec)
            model.ssm.endog[:, last_year - self._spec.years[0] + 1 :] = np.nan
        model.update(params, includes_fixed=True)
        return model.ssm.smooth()


RESTORERS["time-varying model"] = TimeVaryingRicker._restored  # noqa: SLF001
RESTORERS["time-varying fit"] = TimeVaryingRicker._restored_fit  # noqa: SLF001
