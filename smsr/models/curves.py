"""The stock-recruitment model classes, and the formula interface to them."""

from __future__ import annotations

import keyword
from collections.abc import Mapping, Sequence
from inspect import signature

from smsr._typing import Column, Errors, EvalEnv, Missing, State, TableLike, Values
from smsr.families.production.specification import TERMS
from smsr.families.recruitment import own_curves
from smsr.families.recruitment.curves.catalogue import VARIANTS
from smsr.families.recruitment.curves.custom import MOST_PARAMETERS, Definition
from smsr.families.recruitment.curves.user_function import CurveFunction
from smsr.models.base import class_for
from smsr.models.keywords import explains_keywords
from smsr.models.recruitment import StockRecruitModel

_BUILT_IN = {*VARIANTS, *TERMS, "covar", "lag", "Q", "C", "I"}


class DensityIndependent(StockRecruitModel):
    r"""Recruits in proportion to the stock.

    .. math:: R = aS

    The formula term is ``linear(S)``.

    Parameters
    ----------
    rec, ssb : array or Series
        Recruits and stock. A Series lends its name and index.
    covar : array, Series or DataFrame, optional
        Covariates that multiply R.
    covar_b : None
        Not for this curve, which has no b.
    link : {"log", "linear"}
        Whether a covariate's factor is exp(beta x) or 1 + beta x.
    depensation : bool
        Must be False: this curve has no depensatory form.
    form : {"standard"}, optional
        This curve has only the standard form.
    spr0 : None
        Not for this curve, which has no steepness form.
    **options
        errors, ar, ar_step, drift, time, lag, weights, missing, subset and df: see `srr`.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> smsr.DensityIndependent(data.rec, data.ssb).exog_names
    ['a', 'sigma']
    """

    _term = "linear"


class MeanRecruitment(StockRecruitModel):
    r"""Recruits that do not depend on the stock.

    .. math:: R = a

    The formula term is ``geomean(S)``.

    Parameters
    ----------
    rec, ssb : array or Series
        Recruits and stock. A Series lends its name and index.
    covar : array, Series or DataFrame, optional
        Covariates that multiply R.
    covar_b : None
        Not for this curve, which has no b.
    link : {"log", "linear"}
        Whether a covariate's factor is exp(beta x) or 1 + beta x.
    depensation : bool
        Must be False: this curve has no depensatory form.
    form : {"standard"}, optional
        This curve has only the standard form.
    spr0 : None
        Not for this curve, which has no steepness form.
    **options
        errors, ar, ar_step, drift, time, lag, weights, missing, subset and df: see `srr`.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> smsr.MeanRecruitment(data.rec, data.ssb).exog_names
    ['a', 'sigma']
    """

    _term = "geomean"


class Ricker(StockRecruitModel):
    r"""Ricker's dome. With depensation, :math:`R = aS^d e^{-bS}`.

    .. math:: R = aS e^{-bS}, \quad b \ge 0

    The formula term is ``ricker(S)``.

    Parameters
    ----------
    rec, ssb : array or Series
        Recruits and stock. A Series lends its name and index.
    covar : array, Series or DataFrame, optional
        Covariates that multiply R.
    covar_b : array, Series or DataFrame, optional
        Covariates that multiply b.
    link : {"log", "linear"}
        Whether a covariate's factor is exp(beta x) or 1 + beta x.
    depensation : bool
        Whether to fit the depensatory curve.
    form : {"standard", "steepness"}, optional
        "steepness" has the parameters h and K in place of a and b, and needs `spr0`.
    spr0 : float, optional
        Unfished spawners per recruit (1 for salmon), for the steepness form.
    **options
        errors, ar, ar_step, drift, time, lag, weights, missing, subset and df: see `srr`.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> smsr.Ricker(data.rec, data.ssb).exog_names
    ['a', 'b', 'sigma']
    """

    _term = "ricker"


class BevertonHolt(StockRecruitModel):
    r"""A rise to a plateau.

    The asymptote form is :math:`aS / (b + S)`, and with depensation :math:`aS^d / (1 + bS^d)`.

    .. math:: R = aS / (1 + bS), \quad b \ge 0

    The formula term is ``bevholt(S)``.

    Parameters
    ----------
    rec, ssb : array or Series
        Recruits and stock. A Series lends its name and index.
    covar : array, Series or DataFrame, optional
        Covariates that multiply R.
    covar_b : array, Series or DataFrame, optional
        Covariates that multiply b.
    link : {"log", "linear"}
        Whether a covariate's factor is exp(beta x) or 1 + beta x.
    depensation : bool
        Whether to fit the depensatory curve.
    form : {"standard", "asymptote", "steepness"}, optional
        "asymptote" is aS / (b + S). "steepness" has the parameters h and K in place of a and b, and
        needs `spr0`.
    spr0 : float, optional
        Unfished spawners per recruit (1 for salmon), for the steepness form.
    **options
        errors, ar, ar_step, drift, time, lag, weights, missing, subset and df: see `srr`.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> smsr.BevertonHolt(data.rec, data.ssb).exog_names
    ['a', 'b', 'sigma']
    """

    _term = "bevholt"


class Cushing(StockRecruitModel):
    r"""A power law.

    .. math:: R = aS^b

    The formula term is ``cushing(S)``.

    Parameters
    ----------
    rec, ssb : array or Series
        Recruits and stock. A Series lends its name and index.
    covar : array, Series or DataFrame, optional
        Covariates that multiply R.
    covar_b : array, Series or DataFrame, optional
        Covariates that multiply b.
    link : {"log", "linear"}
        Whether a covariate's factor is exp(beta x) or 1 + beta x.
    depensation : bool
        Must be False: this curve has no depensatory form.
    form : {"standard", "steepness"}, optional
        "steepness" has the parameters h and K in place of a and b, and needs `spr0`.
    spr0 : float, optional
        Unfished spawners per recruit (1 for salmon), for the steepness form.
    **options
        errors, ar, ar_step, drift, time, lag, weights, missing, subset and df: see `srr`.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> smsr.Cushing(data.rec, data.ssb).exog_names
    ['a', 'b', 'sigma']
    """

    _term = "cushing"


class Segmented(StockRecruitModel):
    r"""The hockey stick.

    .. math:: R = a \min(S, b), \quad \min S \le b \le \max S

    The formula term is ``segreg(S)``.

    Parameters
    ----------
    rec, ssb : array or Series
        Recruits and stock. A Series lends its name and index.
    covar : array, Series or DataFrame, optional
        Covariates that multiply R.
    covar_b : array, Series or DataFrame, optional
        Covariates that multiply b.
    link : {"log", "linear"}
        Whether a covariate's factor is exp(beta x) or 1 + beta x.
    depensation : bool
        Must be False: this curve has no depensatory form.
    form : {"standard"}, optional
        This curve has only the standard form.
    spr0 : None
        Not for this curve, which has no steepness form.
    **options
        errors, ar, ar_step, drift, time, lag, weights, missing, subset and df: see `srr`.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> smsr.Segmented(data.rec, data.ssb).exog_names
    ['a', 'b', 'sigma']
    """

    _term = "segreg"


class Shepherd(StockRecruitModel):
    r"""Shepherd's curve. With depensation the numerator is :math:`aS^2`.

    .. math:: R = aS / (1 + (S/b)^c), \quad 0.1 \le c \le 10

    The formula term is ``shepherd(S)``.

    Parameters
    ----------
    rec, ssb : array or Series
        Recruits and stock. A Series lends its name and index.
    covar : array, Series or DataFrame, optional
        Covariates that multiply R.
    covar_b : array, Series or DataFrame, optional
        Covariates that multiply b.
    link : {"log", "linear"}
        Whether a covariate's factor is exp(beta x) or 1 + beta x.
    depensation : bool
        Whether to fit the depensatory curve.
    form : {"standard", "steepness"}, optional
        "steepness" has the parameters h and K in place of a and b, and needs `spr0`.
    spr0 : float, optional
        Unfished spawners per recruit (1 for salmon), for the steepness form.
    **options
        errors, ar, ar_step, drift, time, lag, weights, missing, subset and df: see `srr`.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> smsr.Shepherd(data.rec, data.ssb).exog_names
    ['a', 'b', 'c', 'sigma']
    """

    _term = "shepherd"


class DerisoSchnute(StockRecruitModel):
    r"""A family that holds Beverton-Holt (c = -1) and Ricker (c = 0).

    .. math:: R = aS (1 - bcS)^{1/c}, \quad b \ge 0, \; -10 \le c \le 10

    The formula term is ``deriso(S)``.

    Parameters
    ----------
    rec, ssb : array or Series
        Recruits and stock. A Series lends its name and index.
    covar : array, Series or DataFrame, optional
        Covariates that multiply R.
    covar_b : array, Series or DataFrame, optional
        Covariates that multiply b.
    link : {"log", "linear"}
        Whether a covariate's factor is exp(beta x) or 1 + beta x.
    depensation : bool
        Must be False: this curve has no depensatory form.
    form : {"standard", "steepness"}, optional
        "steepness" has the parameters h and K in place of a and b, and needs `spr0`.
    spr0 : float, optional
        Unfished spawners per recruit (1 for salmon), for the steepness form.
    **options
        errors, ar, ar_step, drift, time, lag, weights, missing, subset and df: see `srr`.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> smsr.DerisoSchnute(data.rec, data.ssb).exog_names
    ['a', 'b', 'c', 'sigma']
    """

    _term = "deriso"


class PellaTomlinsonRecruitment(StockRecruitModel):
    r"""A dome that reaches zero at a stock of b.

    .. math:: R = aS (1 - (S/b)^c), \quad b > \max S, \; 0.1 \le c \le 10

    The formula term is ``pellatomlinson(S)``.

    Parameters
    ----------
    rec, ssb : array or Series
        Recruits and stock. A Series lends its name and index.
    covar : array, Series or DataFrame, optional
        Covariates that multiply R.
    covar_b : array, Series or DataFrame, optional
        Covariates that multiply b.
    link : {"log", "linear"}
        Whether a covariate's factor is exp(beta x) or 1 + beta x.
    depensation : bool
        Must be False: this curve has no depensatory form.
    form : {"standard", "steepness"}, optional
        "steepness" has the parameters h and K in place of a and b, and needs `spr0`.
    spr0 : float, optional
        Unfished spawners per recruit (1 for salmon), for the steepness form.
    **options
        errors, ar, ar_step, drift, time, lag, weights, missing, subset and df: see `srr`.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> smsr.PellaTomlinsonRecruitment(data.rec, data.ssb).exog_names
    ['a', 'b', 'c', 'sigma']
    """

    _term = "pellatomlinson"


@explains_keywords
def srr(
    formula: str,
    data: TableLike,
    *,
    errors: Errors = "lognormal",
    ar: int = 0,
    ar_step: int = 1,
    drift: bool = False,
    time: Column | None = None,
    lag: int = 0,
    weights: Column | None = None,
    missing: Missing = "drop",
    subset: Values | None = None,
    df: float | None = None,
    offset: Column | None = None,
    eval_env: EvalEnv = 0,
) -> StockRecruitModel:
    """Build a stock-recruitment model from a formula.

    Parameters
    ----------
    formula : str
        Such as ``"rec ~ ricker(ssb) + covar(nao)"``. The curve is one of linear, geomean, ricker,
        bevholt, cushing, segreg, shepherd, deriso and pellatomlinson, with the options
        ``depensation=True``, ``form="asymptote"`` or ``form="steepness", spr0=...``. ``covar()``
        takes a patsy expression, ``on="b"`` and ``link="linear"``. A formula is code: it is run.
    data : table
        A pandas or polars DataFrame, or a dict of columns. It is never changed.
    errors : {"lognormal", "normal", "gamma", "t"}
        The error law.
    ar : {0, 1}
        1 gives exact AR(1) errors, under the lognormal or normal law.
    ar_step : int
        The years in one step of the AR(1). With 2, as for pink salmon, rho is the correlation
        between generations, and the odd and even years are independent lines.
    drift : bool
        Whether log a follows a random walk, with steps of sd ``sigma_a``. See `DriftResults`.
    time : str or array, optional
        The year of each row: whole years, dates or periods, in any order. Without it, rows are
        consecutive years.
    lag : int
        Pairs the stock and covariates of year t with the recruits, and weight, of year t + lag.
    weights : str or array, optional
        They divide the variance. A zero weight leaves a row out. Only sigma depends on their scale:
        a year that is not in the data is given the mean weight.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.
    subset : mask or index labels, optional
        The rows to use, chosen before any lag is applied.
    df : float, optional
        The degrees of freedom of ``errors="t"``: 4 by default.
    offset : str or array, optional
        Added to log R with a coefficient of 1, as ``offset(x)`` in the formula is. It is read like
        a covariate, so new data need its column. An array becomes the column "offset".
    eval_env : int or dict
        Where the formula's other names are found: that many frames above the caller, or a dict.

    Returns
    -------
    StockRecruitModel
        The subclass that the curve names.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> res = smsr.srr("rec ~ ricker(ssb) + covar(nao)", data, time="year", ar=1).fit()
    >>> list(res.params.index)
    ['a', 'b', 'nao', 'rho', 'sigma']
    """
    model: State = {"errors": errors, "ar": ar, "ar_step": ar_step, "df": df, "lag": lag}
    rows: State = {"time": time, "weights": weights, "missing": missing, "subset": subset}
    return StockRecruitModel.from_formula(
        formula, data, eval_env=eval_env, drift=drift, offset=offset, **model, **rows
    )


def register_curve(
    name: str,
    params: Sequence[str] | None,
    func: CurveFunction,
    *,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    equation: str | None = None,
) -> type[StockRecruitModel]:
    """Add your own curve, which then works in formulas and with every method.

    It needs no derivatives and no starting values. A parameter that simply multiplies the curve is
    listed first in the results.

    Parameters
    ----------
    name : str
        The formula term. Registering a name again replaces your earlier curve in formulas; models
        and fits made before keep theirs.
    params : list of str or None
        Up to six parameter names. None takes them from the function's signature.
    func : callable
        ``func(S, *params)`` gives recruits. It is fastest if written with numpy.
    bounds : dict, optional
        (lower, upper) by name. Parameters are positive by default, except the log of a factor, such
        as ``a`` in ``S * exp(a - b * S)``.
    equation : str, optional
        Text for the summary.

    Returns
    -------
    type
        The model class, with the array constructor.

    Examples
    --------
    >>> import numpy as np, smsr
    >>> def skellam(S, a, b):
    ...     return a * (1 - np.exp(-b * S))
    >>> Skellam = smsr.register_curve("skellam", ["a", "b"], skellam)
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> list(smsr.srr("rec ~ skellam(ssb)", data).fit().params.index)
    ['a', 'b', 'sigma']
    """
    if (
        not isinstance(name, str)
        or not name.isidentifier()
        or keyword.iskeyword(name)
        or name in _BUILT_IN
    ):
        raise ValueError(
            f"{name!r} cannot name a curve: use a Python name that smsr does not use itself."
        )
    if not callable(func):
        raise TypeError(
            "func must be a function of the stock and the parameters: register_curve(name, "
            "params, func)."
        )
    names = list(signature(func).parameters)[1:] if params is None else list(params)
    if not 0 < len(set(names)) == len(names) <= MOST_PARAMETERS or {"rho", "sigma"} & set(names):
        raise ValueError(
            f"Give 1 to {MOST_PARAMETERS} different parameter names, other than rho and sigma."
        )
    ranges = {each: (float(lower), float(upper)) for each, (lower, upper) in (bounds or {}).items()}
    if any(each not in names or not lower < upper for each, (lower, upper) in ranges.items()):
        raise ValueError(
            f"bounds must give (lower, upper), with lower < upper, for some of {', '.join(names)}."
        )
    curve = own_curves.new_curve(Definition(name, names, func, ranges, equation))
    own_curves.REGISTERED[name] = curve
    return class_for("stock-recruitment", curve)
