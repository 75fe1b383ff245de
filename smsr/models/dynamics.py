"""The population-dynamics model classes, and the formula interface to them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from smsr._typing import (
    Column,
    Errors,
    EvalEnv,
    Missing,
    NoiseKind,
    Start,
    State,
    TableLike,
    Values,
)
from smsr.data.arrays import as_table
from smsr.data.formula import parse
from smsr.families.production.reader import read_population
from smsr.families.production.specification import BY_EFFORT, TERMS
from smsr.families.production.surveys import IndexSd, Timing
from smsr.models.keywords import explains_keywords
from smsr.models.population import PopulationModel


class _IndexModel(PopulationModel):
    def __init__(self, index: Values | TableLike, catch: Values, **options: Any):
        frame, (driver, responses) = as_table({"catch": catch}, {"index": index})
        formula = parse(f"{responses} ~ {self._term}({driver})", TERMS)
        self._attach(read_population(formula, frame, {}, **options))


class Schaefer(_IndexModel):
    r"""Logistic growth, seen through an index :math:`I = qB`.

    .. math:: B' = B + rB(1 - B/K) - C

    Parameters
    ----------
    index : array, Series or DataFrame
        One index of abundance, or one in each column.
    catch : array or Series
        The catch in each year.
    **options
        Those of `production`, such as time, b_init, noise and continuous.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> smsr.Schaefer(data.cpue, data.catch).exog_names
    ['r', 'K', 'q', 'sigma']
    """

    _term = "schaefer"


class Fox(_IndexModel):
    r"""Gompertz growth.

    .. math:: B' = B + rB \ln(K/B) - C

    Parameters
    ----------
    index : array, Series or DataFrame
        One index of abundance, or one in each column.
    catch : array or Series
        The catch in each year.
    **options
        Those of `production`, such as time, b_init, noise and continuous.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> smsr.Fox(data.cpue, data.catch, b_init="free").exog_names
    ['r', 'K', 'Binit', 'q', 'sigma']
    """

    _term = "fox"


class PellaTomlinson(_IndexModel):
    r"""A family that holds Fox (p = 0) and Schaefer (p = 1).

    .. math:: B' = B + (r/p) B (1 - (B/K)^p) - C, \quad 0 \le p \le 10

    Parameters
    ----------
    index : array, Series or DataFrame
        One index of abundance, or one in each column.
    catch : array or Series
        The catch in each year.
    **options
        Those of `production`, such as time, b_init, noise and continuous.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> smsr.PellaTomlinson(data.cpue, data.catch).exog_names
    ['r', 'K', 'p', 'q', 'sigma']
    """

    _term = "pellatomlinson"


class CatchEffort(PopulationModel):
    r"""A Beverton-Holt population, fished by known effort and seen through its catch.

    .. math:: s = n e^{-qE}, \quad C = n - s, \quad n' = \lambda s / (1 + \alpha s)

    Parameters
    ----------
    catch : array or Series
        The catch in each year.
    effort : array or Series
        The fishing effort in each year.
    **options
        time, b_init, errors, ar, noise, weights, missing, subset and df: see `production`.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_effort.load_pandas().data
    >>> smsr.CatchEffort(data.catch, data.effort).exog_names
    ['lambda', 'alpha', 'q', 'sigma']
    """

    _term = BY_EFFORT

    def __init__(self, catch: Values, effort: Values, **options: Any):
        frame, (response, driver) = as_table({"catch": catch, "effort": effort}, {})
        formula = parse(f"{response} ~ {self._term}({driver})", TERMS)
        self._attach(read_population(formula, frame, {}, **options))


@explains_keywords
def production(
    formula: str,
    data: TableLike,
    *,
    time: Column | None = None,
    b_init: Start = None,
    errors: Errors | None = None,
    ar: int = 0,
    noise: NoiseKind | None = None,
    noise_ratio: float | None = None,
    weights: Column | Mapping[str, Column] | None = None,
    missing: Missing = "drop",
    subset: Values | None = None,
    df: float | None = None,
    timing: Timing = None,
    index_sd: IndexSd = None,
    continuous: bool = False,
    steps: int | None = None,
    eval_env: EvalEnv = 0,
) -> PopulationModel:
    """Build a population-dynamics model from a formula.

    Parameters
    ----------
    formula : str
        ``"cpue ~ schaefer(catch)"``, with fox or pellatomlinson in its place and any number of
        indices on the left, or ``"catch ~ bevholt_effort(effort)"``.
    data : table
        A pandas or polars DataFrame, or a dict of columns. Index years may be missing. Catch or
        effort years may not, except that the last year may have an index and no catch yet.
    time : str or array, optional
        Whole years, in any order. Without it, rows are consecutive years.
    b_init : "K", "free" or float, optional
        The first stock size: K, a parameter Binit, or a fraction of K. The default is K for index
        models, and the size that gives the first catch for the catch-effort model.
    errors : {"lognormal", "normal", "gamma", "t"}, optional
        The default is lognormal for an index and normal for a catch.
    ar : {0, 1}
        AR(1) errors, with one rho for all indices.
    noise : {"observation", "process", "both"}, optional
        The default is "observation", or with `continuous` "both". "process" puts the error in the
        dynamics and takes the response as exact. It uses each year that follows another observed
        year. "both" is a state-space model, with a further parameter process_sd: see
        `StateSpaceResults`.
    noise_ratio : float, optional
        With "both": holds process_sd / sigma at this value. With several indices, sigma is the
        first's.
    weights : str, array or dict, optional
        They divide the variance. A dict gives them by index.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.
    subset : mask or index labels, optional
        The rows to use.
    df : float, optional
        The degrees of freedom of ``errors="t"``: 4 by default.
    timing : float or dict, optional
        The share of the year gone when an index is taken, for all or by index: 0.5 is the middle.
        The default is 0. The log biomass is taken to move evenly from one year's to the next.
    index_sd : float, str, array or dict, optional
        The known sd of the log index, which is about its CV: a number, a column or its name, for
        all or by index. sigma is then the further error, and may be 0.
    continuous : bool
        True gives the model of spict: continuous time, catches with error, and F as a random walk.
        See `ContinuousResults`. Catches may then be missing, and a catch of 0 closes the fishery
        for its year. The stock is free to start anywhere, unless `b_init` is "K" or a fraction. The
        catch takes `weights` only by its name, in a dict.
    steps : int, optional
        With `continuous`: the steps in a year, 16 by default. An index is of the step in which its
        `timing` falls.
    eval_env : int or dict
        Where the formula's other names are found: that many frames above the caller, or a dict.

    Returns
    -------
    PopulationModel
        The subclass that the term names.

    References
    ----------
    Polacheck, T., Hilborn, R. and Punt, A. E. (1993). Fitting surplus production models: comparing
    methods and measuring uncertainty. Canadian Journal of Fisheries and Aquatic Sciences 50,
    2597-2607.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> res = smsr.production("cpue + survey ~ schaefer(catch)", data, time="year").fit()
    >>> list(res.params.index)
    ['r', 'K', 'q.cpue', 'q.survey', 'sigma.cpue', 'sigma.survey']
    """
    model: State = {"b_init": b_init, "errors": errors, "ar": ar, "noise": noise, "df": df}
    model |= {"noise_ratio": noise_ratio, "timing": timing, "index_sd": index_sd}
    model |= {"continuous": continuous, "steps": steps}
    rows: State = {"time": time, "weights": weights, "missing": missing, "subset": subset}
    return PopulationModel.from_formula(formula, data, eval_env=eval_env, **model, **rows)
