"""A Ricker curve whose productivity drifts, as a statsmodels state-space model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.mlemodel import MLEModel
from typing_extensions import Self

from smsr._typing import Params, State, TableLike, Values
from smsr.data.frames import aligned
from smsr.exceptions import FormulaError
from smsr.families.recruitment.drift.specification import DriftSpec
from smsr.files.codec import RESTORERS
from smsr.files.saving import Saveable
from smsr.inference.fitting import fit_model, working_of
from smsr.inference.options import check_optimiser, fit_options, parameter_vector
from smsr.models.base import model_of
from smsr.models.curves import Ricker
from smsr.models.regression import fit_of
from smsr.models.time_varying_results import TimeVaryingResults
from smsr.numerics.parameters import joined
from smsr.numerics.types import Array


class TimeVaryingRicker(Saveable, MLEModel, kind="time-varying model"):
    r"""``srr(..., drift=True)`` for the Ricker curve, as a statsmodels state-space model.

    .. math::
        \log(R_t / S_t) = \log a_t - b S_t + \beta x_t + \epsilon_t, \qquad
        \log a_t = \log a_{t-1} + \eta_t

    The parameters are ``a`` (productivity in the year before the first), ``b``, the covariates,
    ``sigma_a`` and ``sigma``. The inherited state-space methods work on log(R / S), every year.

    Parameters
    ----------
    rec, ssb : array or Series
        Recruits and stock. A Series lends its name and index.
    covar : array, Series or DataFrame, optional
        Covariates that multiply R.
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
        self._wrap(Ricker(rec, ssb, covar, drift=True, **options))

    @classmethod
    def from_formula(
        cls, formula: str, data: TableLike, subset: Values | None = None, **options: Any
    ) -> Self:
        """Build the model from a Ricker formula.

        Parameters
        ----------
        formula : str
            With ``ricker()`` in its standard form, and any covariates on a with the log link.
        data : table
            A pandas or polars DataFrame, or a dict of columns. It is never changed.
        subset : mask or index labels, optional
            The rows to use, chosen before any lag is applied.
        **options
            time, lag, weights, missing and eval_env: see `srr`.

        Returns
        -------
        TimeVaryingRicker
            The model, ready to fit.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.plaice.load_pandas().data
        >>> smsr.TimeVaryingRicker.from_formula("rec ~ ricker(ssb)", data).param_names
        ['a', 'b', 'sigma_a', 'sigma']
        """
        whole = Ricker.from_formula(formula, data, subset, drift=True, **options)
        return cls._wrap(object.__new__(cls), whole)

    def _state(self) -> State:
        return self._spec.state()

    @classmethod
    def _restored(cls, state: State) -> Self:
        # Earlier releases saved the static model, whose fields are the same.
        return cls._wrap(object.__new__(cls), model_of(next(DriftSpec.restored(state))))

    @classmethod
    def _restored_fit(cls, state: State) -> TimeVaryingResults:
        model = cls._restored(state["model"])
        likelihood = model._spec.likelihood  # noqa: SLF001
        saved = joined(working_of(likelihood, parameter_vector(likelihood, state["estimates"])))
        fit = fit_model(model._spec, fit_options(**state["options"]), saved[None])  # noqa: SLF001
        return TimeVaryingResults(
            model, replace(fit, solution=replace(fit.solution, working=saved))
        )

    def _wrap(self, whole: Ricker) -> Self:
        self._whole, spec = whole, cast(DriftSpec, whole._spec)  # noqa: SLF001
        plain = spec.settings.form == "standard" and not spec.settings.depensation
        if (
            not plain
            or spec.mean.has_offset
            or not all(x.adds_to_log_of("a") for x in spec.mean.effects)
        ):
            raise FormulaError(
                "TimeVaryingRicker takes the standard form, and covariates on a with the log "
                "link. For other models use srr(..., drift=True)."
            )
        self._spec, self.formula, self._places = spec, spec.formula, spec.years - spec.years[0]
        self._log_jacobian, exog = spec.likelihood.response[0], spec.exog[spec.order]
        self._design = np.c_[-exog[:, 0], exog[:, 1:]]
        log_rate = self._by_year(self._log_jacobian - np.log(exog[:, 0]), np.nan)
        MLEModel.__init__(self, log_rate, k_states=1)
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
        return self._spec.likelihood.names

    @property
    def start_params(self) -> Array:
        """The estimates themselves, since the search needs no start."""
        return fit_model(self._spec, fit_options()).parameters.values

    def update(self, params: Params, **options: object) -> Array:
        """Put natural parameters into the state-space matrices.

        Parameters
        ----------
        params : array
            A value for each parameter, in the order of `param_names`.
        **options
            ``transformed``, ``includes_fixed`` and ``complex_step``, as in statsmodels'
            ``MLEModel.update``.

        Returns
        -------
        ndarray
            The parameters that were put in.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.plaice.load_pandas().data
        >>> model = smsr.TimeVaryingRicker(data.rec, data.ssb)
        >>> model.update([10.0, 4e-6, 0.1, 0.4]).tolist()
        [10.0, 4e-06, 0.1, 0.4]
        """
        params = super().update(params, **options)
        self["obs_intercept"] = self._by_year(self._design @ params[1:-2], 0.0)[None]
        self["obs_cov"] = self._by_year(
            params[-1] ** 2 / self._spec.likelihood.noise.weights[0], 1.0
        )[None, None]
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
        """The log density of each year's recruits, given the earlier years.

        Parameters
        ----------
        params : array or Series
            A value for every parameter, on its natural scale. An array is in the order of
            `param_names`.
        *arguments, **options
            Passed to statsmodels' ``MLEModel.loglikeobs``, which lists them.

        Returns
        -------
        ndarray
            One value for each year from the first to the last.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.plaice.load_pandas().data
        >>> model = smsr.TimeVaryingRicker(data.rec, data.ssb)
        >>> model.loglikeobs([10.0, 4e-6, 0.1, 0.4]).shape
        (51,)
        """
        return super().loglikeobs(self._ordered(params), *arguments, **options) - self._by_year(
            self._log_jacobian, 0.0
        )

    def loglike(self, params: Params, *arguments: object, **options: object) -> float:
        """The log density of the recruits, by the Kalman filter.

        Parameters
        ----------
        params : array or Series
            A value for every parameter, on its natural scale. An array is in the order of
            `param_names`.
        *arguments, **options
            Passed to statsmodels' ``MLEModel.loglike``, which lists them.

        Returns
        -------
        float
            The log-likelihood.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.plaice.load_pandas().data
        >>> model = smsr.TimeVaryingRicker(data.rec, data.ssb)
        >>> round(float(model.loglike([10.0, 4e-6, 0.1, 0.4])), 1)
        -735.1
        """
        return (
            super().loglike(self._ordered(params), *arguments, **options) - self._log_jacobian.sum()
        )

    def hessian(self, params: Params, *arguments: object, **options: object) -> Array:
        """The Hessian of `loglike`.

        Parameters
        ----------
        params : array or Series
            A value for every parameter, on its natural scale. An array is in the order of
            `param_names`.
        *arguments, **options
            Those of statsmodels' ``MLEModel.hessian``. They are accepted and change nothing.

        Returns
        -------
        ndarray
            The second derivatives, of shape (parameters, parameters).

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.plaice.load_pandas().data
        >>> model = smsr.TimeVaryingRicker(data.rec, data.ssb)
        >>> model.hessian([10.0, 4e-6, 0.1, 0.4]).shape
        (4, 4)
        """
        return self._whole.hessian(self._ordered(params))

    def fit(
        self,
        start_params: Params | None = None,
        *,
        fixed: Mapping[str, float] | None = None,
        reml: bool = False,
        method: str | None = None,
        disp: bool = False,
        **optimiser: object,
    ) -> TimeVaryingResults:
        """Find the global maximum of the likelihood.

        Parameters
        ----------
        start_params : array or dict, optional
            A hint, tried beside the search's own starts.
        fixed : dict, optional
            Parameters to hold at given values.
        reml : bool
            Whether to maximise the restricted likelihood.
        method : str, optional
            The name of a statsmodels optimiser, such as "bfgs". It is accepted and changes nothing:
            the search is global anyway.
        disp : bool
            Accepted as in statsmodels. It changes nothing: the search prints nothing.
        **optimiser
            statsmodels' other optimiser settings, such as ``gtol`` or ``full_output``. They are
            accepted and change nothing.

        Returns
        -------
        TimeVaryingResults
            The fit.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.plaice.load_pandas().data
        >>> model = smsr.TimeVaryingRicker(data.rec, data.ssb)
        >>> round(float(model.fit(reml=True).params["sigma_a"]), 2)
        0.2
        """
        check_optimiser(method, optimiser)
        held = {**(getattr(self, "_fixed_params", None) or {}), **({} if fixed is None else fixed)}
        free = [x for x in self.param_names if x not in held]
        if isinstance(start_params, list | np.ndarray) and len(start_params) == len(free):
            # statsmodels leaves fixed parameters out of start_params.
            start_params = dict(zip(free, np.asarray(start_params), strict=True))
        return TimeVaryingResults(
            self, fit_of(self._whole.fit(start_params, fixed=held, reml=reml))
        )

    def fit_constrained(
        self, constraints: Mapping[str, float], start_params: Params | None = None, **options: Any
    ) -> TimeVaryingResults:
        """Fit with some parameters held at given values: ``fit(fixed=constraints)``.

        Parameters
        ----------
        constraints : dict
            The value at which to hold each of some parameters.
        start_params : array or dict, optional
            A hint, tried beside the search's own starts.
        **options
            The other arguments of `fit`, such as ``reml``.

        Returns
        -------
        TimeVaryingResults
            The fit.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.plaice.load_pandas().data
        >>> model = smsr.TimeVaryingRicker(data.rec, data.ssb)
        >>> model.fit_constrained({"sigma_a": 0.1}).fixed_params
        ['sigma_a']
        """
        return self.fit(start_params, fixed=constraints, **options)


RESTORERS["time-varying model"] = TimeVaryingRicker._restored  # noqa: SLF001
RESTORERS["time-varying fit"] = TimeVaryingRicker._restored_fit  # noqa: SLF001
