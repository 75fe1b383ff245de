"""Many stocks in one model, and its formula interface."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, NoReturn

import numpy as np
import pandas as pd

from smsr._typing import (
    Column,
    Distribution,
    EvalEnv,
    Missing,
    Params,
    PriorScale,
    Seed,
    State,
    TableLike,
    Values,
)
from smsr.data.scope import caller_names
from smsr.families.mixed import old_files, simulation
from smsr.families.mixed.evaluation import Evaluation
from smsr.families.mixed.reader import read_mixed
from smsr.families.mixed.specification import MixedSpec
from smsr.files.codec import RESTORERS
from smsr.inference.derivatives import total_log_density
from smsr.inference.options import parameter_vector
from smsr.limits import checked_count
from smsr.models.base import FisheryModel, results_of
from smsr.models.keywords import explains_keywords
from smsr.models.mixed_results import MixedResults
from smsr.numerics.parameters import joined
from smsr.numerics.seeds import generator
from smsr.numerics.types import Array

_NOT_FOR_MANY_STOCKS = {"cov_type", "cov_kwds", "use_t", "spr0", "curve"}
_STEP = 1e-5
"""Of a coordinate, for the Hessian."""


class MixedModel(FisheryModel[MixedResults]):
    """Many stocks whose log a are draws from one normal law. Build it with `mixed_srr`.

    Attributes
    ----------
    formula : str
        The model's formula.
    group_labels : list
        The names of the stocks.
    n_groups, nobs : int
        The numbers of stocks and of observations.
    n_dropped : int
        Rows left out for missing values, zero weights or lags.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stocks.load_pandas().data
    >>> smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock").exog_names[:4]
    ['mean_log_a', 'sd_log_a', 'sigma', 'b[A]']
    """

    _family = MixedSpec.family
    _spec: MixedSpec
    _results_classes = MixedResults, MixedResults

    def __init__(self, spec: MixedSpec):
        self._attach(spec)

    def _attach(self, spec: Any) -> None:
        super()._attach(spec)
        self.group_labels, self.n_groups = spec.groups.tolist(), len(spec.groups)

    @classmethod
    def from_formula(  # type: ignore[override]
        cls, formula: str, data: TableLike, groups: Column, *, eval_env: EvalEnv = 0, **options: Any
    ) -> MixedModel:
        """Build the model from a formula: the same as `mixed_srr`.

        Parameters
        ----------
        formula : str
            With ``ricker()`` or ``bevholt()``, and any covariates on a.
        data : table
            A pandas or polars DataFrame, or a dict of columns. It is never changed.
        groups : str or array
            The stock of each row.
        eval_env : int or dict
            Where the formula's other names are found: that many frames above the caller, or a dict.
        **options
            time, re_formula, sigma, ar, year_effect, lag, weights, missing and subset: see
            `mixed_srr`.

        Returns
        -------
        MixedModel
            The model, ready to fit.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> smsr.MixedModel.from_formula("rec ~ ricker(ssb)", data, "stock").n_groups
        12
        """
        return cls(read_mixed(formula, data, caller_names(formula, eval_env), groups, **options))

    def fit(  # type: ignore[override]
        self,
        start_params: Params | None = None,
        method: str | None = None,
        *,
        reml: bool = False,
        fixed: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        priors: Mapping[str, Distribution] | None = None,
        prior_scale: PriorScale | None = None,
        **optimiser: Any,
    ) -> MixedResults:
        """Find the maximum of the likelihood, from starts of its own.

        Parameters
        ----------
        start_params : array or Series, optional
            One more start.
        method : str, optional
            The name of a statsmodels optimiser, such as "bfgs". It is accepted and changes nothing.
        reml : bool
            Whether to maximise the restricted likelihood, whose sds are less biased. It has no AIC.
        fixed, bounds : dict, optional
            Values, or (lower, upper), by parameter. "b" and "sigma" stand for every stock's.
        priors : dict, optional
            A distribution by name, from `smsr.priors` or scipy.stats. A prior is on a parameter, or
            on a Ricker stock's ``"Smax[name]"``. "b", "Smax" and "sigma" stand for every stock's.
        prior_scale : {"log", "natural"}, optional
            Whether a lognormal or log-uniform prior counts as a belief about the log, which is the
            default, or as a density of the value itself.
        **optimiser
            statsmodels' other optimiser settings, such as ``gtol`` or ``full_output``. They are
            accepted and change nothing.

        Returns
        -------
        MixedResults
            The fit.

        Warns
        -----
        BoundaryWarning
            If an sd or a stock's b ends at 0, or another parameter at a bound.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> model = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year")
        >>> round(float(model.fit(reml=True).params["sd_log_a"]), 2)
        0.41
        """
        if unknown := _NOT_FOR_MANY_STOCKS & set(optimiser):
            raise TypeError(
                f"A fit of many stocks takes no {min(unknown)}. It takes fixed, bounds and priors."
            )
        given: State = {"fixed": fixed, "bounds": bounds, "priors": priors, "reml": reml}
        return super().fit(start_params, method, prior_scale=prior_scale, **given, **optimiser)

    def _point(self, params: Params) -> Array:
        """The search's coordinates."""
        return self._spec.layout.point_of(parameter_vector(self._spec.likelihood, params))

    @np.errstate(all="ignore")
    def loglike(self, params: Params) -> float:
        """The log density of the recruits, with the stocks' and years' effects integrated out.

        Parameters
        ----------
        params : array, Series or dict
            A value for every parameter, on its natural scale. An array is in the order of
            ``exog_names``.

        Returns
        -------
        float
            The log-likelihood.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> model = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year")
        >>> round(model.loglike(model.fit().params), 1)
        -2933.1
        """
        working = joined(self._working(params))
        return float(total_log_density(self._spec.likelihood, working)[0])

    @np.errstate(all="ignore")
    def score(self, params: Params) -> Array:
        """The gradient of `loglike`.

        Parameters
        ----------
        params : array, Series or dict
            A value for every parameter, on its natural scale. An array is in the order of
            ``exog_names``.

        Returns
        -------
        ndarray
            One derivative for each parameter.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> model = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year")
        >>> model.score(model.fit().params).shape
        (15,)
        """
        point = self._point(params)
        gradient, _ = Evaluation(self._spec.panel, point, as_jets=True).derivatives
        return -gradient / self._spec.layout.slopes_at(point)

    def hessian(self, params: Params) -> Array:
        """The Hessian of `loglike`, by differences of `score`.

        Parameters
        ----------
        params : array, Series or dict
            A value for every parameter, on its natural scale. An array is in the order of
            ``exog_names``.

        Returns
        -------
        ndarray
            The second derivatives, of shape (parameters, parameters).

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> model = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year")
        >>> model.hessian(model.fit().params).shape
        (15, 15)
        """
        point, rows = self._point(params), []
        for step in _STEP * np.eye(len(point)):
            above, below = (self._spec.layout.natural_at(point + x) for x in (step, -step))
            rows.append((self.score(above) - self.score(below)) / (above - below).sum())
        return np.array(rows)

    def simulate(
        self, params: Params, nrep: int | None = None, rng: Seed = None
    ) -> pd.Series | pd.DataFrame:
        """Simulate recruits at the fitted rows, from given parameters.

        Each run draws its stocks' and years' effects.

        Parameters
        ----------
        params : array, Series or dict
            A value for every parameter, on its natural scale. An array is in the order of
            ``exog_names``.
        nrep : int, optional
            The number of runs. It gives a DataFrame with one column for each run, in place of a
            Series.
        rng : int or Generator, optional
            The seed or generator of the random draws.

        Returns
        -------
        Series or DataFrame
            The simulated recruits: a Series, or with `nrep` a DataFrame with one column for each
            run.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stocks.load_pandas().data
        >>> model = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year")
        >>> model.simulate(model.fit().params, nrep=3, rng=1).shape
        (275, 3)
        """
        spec, count = self._spec, checked_count("nrep", 1 if nrep is None else nrep)
        runs = simulation.log_recruits(spec.panel, self._point(params), count, generator(rng))
        frame = pd.DataFrame(np.exp(spec.in_row_order(runs.T)), spec.labels)
        return frame[0].rename(self.endog_names) if nrep is None else frame

    def loglikeobs(self, *arguments: object, **options: object) -> NoReturn:
        """Not supported: the rows are not independent.

        Raises
        ------
        NotImplementedError
            Always. Use `loglike`, or the results.
        """
        raise NotImplementedError("The rows share their effects. Use loglike, or the results.")

    nloglikeobs = score_obs = hessian_factor = loglikeobs


@explains_keywords
def mixed_srr(
    formula: str,
    data: TableLike,
    groups: Column,
    *,
    time: Column | None = None,
    re_formula: str | None = "1",
    sigma: Literal["common", "group"] = "common",
    ar: int = 0,
    year_effect: bool = False,
    lag: int = 0,
    weights: Column | None = None,
    missing: Missing = "drop",
    subset: Values | None = None,
    eval_env: EvalEnv = 0,
) -> MixedModel:
    r"""Build one stock-recruitment model of many related stocks.

    .. math::
        \log R_{it} = \log f(S_{it}; a_i, b_i) + \beta x_{it} + w_t + \epsilon_{it}, \qquad
        \log a_i \sim N(\text{mean\_log\_a}, \text{sd\_log\_a}^2)

    Each stock has its own b, and so may be in its own units, provided that recruits per spawner
    mean the same in all.

    Parameters
    ----------
    formula : str
        With ``ricker()`` or ``bevholt()``, and any covariates on a.
    data : table
        A pandas or polars DataFrame, or a dict of columns. It is never changed.
    groups : str or array
        The stock of each row.
    time : str or array, optional
        Whole years. Without it, each stock's rows are consecutive years.
    re_formula : str
        The covariates whose slopes vary by stock too, as in ``"1 + sst"``. They may be correlated
        with log a and with each other.
    sigma : {"common", "group"}
        One sigma, or one for each stock.
    ar : {0, 1}
        1 gives each stock AR(1) errors, with one rho.
    year_effect : bool
        Whether each year has a normal effect w, of sd ``sd_year``, that all stocks share.
    lag : int
        Pairs the stock and covariates of year t with the recruits, and weight, of year t + lag.
        Lags stay within a stock.
    weights : str or array, optional
        They divide the variance. A zero weight leaves a row out.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.
    subset : mask or index labels, optional
        The rows to use, chosen before any lag is applied.
    eval_env : int or dict
        Where the formula's other names are found: that many frames above the caller, or a dict.

    Returns
    -------
    MixedModel
        The model, ready to fit.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stocks.load_pandas().data
    >>> res = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit()
    >>> list(res.by_group().columns[:4])
    ['nobs', 'a', 'a_lower', 'a_upper']
    """
    model: State = {"re_formula": re_formula, "sigma": sigma, "ar": ar, "year_effect": year_effect}
    rows: State = {"time": time, "weights": weights, "missing": missing, "subset": subset}
    return MixedModel.from_formula(
        formula, data, groups, eval_env=eval_env, lag=lag, **model, **rows
    )


RESTORERS["mixed model"] = lambda state: MixedModel(next(MixedSpec.restored(state)))
RESTORERS["mixed fit"] = lambda state: results_of(old_files.restored_fit(state))
RESTORERS["mixed profile"] = old_files.restored_profile
