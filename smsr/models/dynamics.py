"""The population-dynamics model classes, and the formula interface to them."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from smsr.data.arrays import as_table
from smsr.data.formula import parse
from smsr.dynamics import surplus
from smsr.dynamics.effort import EffortMean
from smsr.dynamics.index import IndexMean
from smsr.exceptions import DataError
from smsr.models.population import PopulationModel
from smsr.models.registry import DYNAMICS
from smsr.numerics.jet import Array


class _IndexModel(PopulationModel):
    _surplus: ClassVar[surplus.Surplus]

    def __init__(self, index: Any, catch: Any, **options: Any):
        frame, (driver, responses) = as_table({"catch": catch}, {"index": index})
        self._read(parse(f"{responses} ~ {self._term}({driver})", DYNAMICS), frame, {}, **options)

    def _build_mean(
        self, suffixes: list[str], places: Array, groups: Array, exact: Array | None
    ) -> IndexMean:
        start = {None: 1.0, "K": 1.0, "free": None}.get(self.b_init, self.b_init)
        history = self._history
        return IndexMean(
            self._surplus,
            start,
            [f"q{x}" for x in suffixes],
            history.driver,
            int(history.years[0]),
            places,
            groups,
            exact,
        )

    def _title(self) -> str:
        return f"{self._surplus.title} production model"

    def _description(self) -> list[str]:
        equation = (
            f"Equation: B' = B + {self._surplus.equation} - {self._history.driver_name}; "
            f"{self.endog_names} = q B"
        )
        return [equation, self._start_note("K")]


class Schaefer(_IndexModel):
    r"""Logistic growth, seen through an index :math:`I = qB`.

    .. math:: B' = B + rB(1 - B/K) - C

    Parameters
    ----------
    index : array, Series or DataFrame
        One index of abundance, or one in each column.
    catch : array or Series
    **options
        As for `production`.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> smsr.Schaefer(data.cpue, data.catch).exog_names
    ['r', 'K', 'q', 'sigma']
    """

    _term, _surplus = "schaefer", surplus.SchaeferSurplus()


class Fox(_IndexModel):
    r"""Gompertz growth. For the arguments see `Schaefer`.

    .. math:: B' = B + rB \ln(K/B) - C

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> smsr.Fox(data.cpue, data.catch, b_init="free").exog_names
    ['r', 'K', 'Binit', 'q', 'sigma']
    """

    _term, _surplus = "fox", surplus.FoxSurplus()


class PellaTomlinson(_IndexModel):
    r"""A family that holds Fox (p = 0) and Schaefer (p = 1). For the arguments see `Schaefer`.

    .. math:: B' = B + (r/p) B (1 - (B/K)^p) - C, \quad 0 \le p \le 10

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> smsr.PellaTomlinson(data.cpue, data.catch).exog_names
    ['r', 'K', 'p', 'q', 'sigma']
    """

    _term, _surplus = "pellatomlinson", surplus.PellaTomlinsonSurplus()


class CatchEffort(PopulationModel):
    r"""A Beverton-Holt population, fished by known effort and seen through its catch.

    .. math:: s = n e^{-qE}, \quad C = n - s, \quad n' = \lambda s / (1 + \alpha s)

    Parameters
    ----------
    catch, effort : array or Series
    **options
        As for `production`.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_effort.load_pandas().data
    >>> smsr.CatchEffort(data.catch, data.effort).exog_names
    ['lambda', 'alpha', 'q', 'sigma']
    """

    _term, _by_effort = "bevholt_effort", True

    def __init__(self, catch: Any, effort: Any, **options: Any):
        frame, (response, driver) = as_table({"catch": catch, "effort": effort}, {})
        self._read(parse(f"{response} ~ {self._term}({driver})", DYNAMICS), frame, {}, **options)

    def _build_mean(
        self, suffixes: list[str], places: Array, groups: Array, exact: Array | None
    ) -> EffortMean:
        history = self._history
        start, catch = 1.0 if self.b_init == "K" else self.b_init or "catch", history.responses[0]
        if start == "catch" and exact is None and not (catch[0] > 0 and history.driver[0] > 0):
            raise DataError(
                f"The first stock size comes from the catch and effort of {history.years[0]}, so "
                "both must be positive. Use b_init='free' or 'K', or start later with subset=."
            )
        return EffortMean(
            "catch" if exact is not None else start,
            catch[0],
            float(np.nanmean(catch)),
            history.driver,
            int(history.years[0]),
            places,
            exact,
        )

    def _title(self) -> str:
        return "Beverton-Holt catch-effort model"

    def _description(self) -> list[str]:
        equation = (
            f"Equation: s = n exp(-q {self._history.driver_name}); {self.endog_names} = n - s; n' "
            "= lambda s / (1 + alpha s)"
        )
        return [equation, self._start_note("the size that gives the first catch")]


DYNAMICS.update({each._term: each for each in (Schaefer, Fox, PellaTomlinson, CatchEffort)})


def production(
    formula: str,
    data: Any,
    *,
    time: Any = None,
    b_init: str | float | None = None,
    errors: str | None = None,
    ar: int = 0,
    noise: str = "observation",
    weights: Any = None,
    missing: str = "drop",
    subset: Any = None,
    df: float | None = None,
    eval_env: Any = 0,
) -> PopulationModel:
    """Build a population-dynamics model from a formula.

    Parameters
    ----------
    formula : str
        ``"cpue ~ schaefer(catch)"``, with fox or pellatomlinson in its place and any number of
        indices on the left, or ``"catch ~ bevholt_effort(effort)"``.
    data : table
        Index years may be missing. Catch or effort years may not, except that the last year
        may have an index and no catch yet.
    time : str or array, optional
        Whole years, in any order. Without it, rows are consecutive years.
    b_init : "K", "free" or float, optional
        The first stock size: K, a parameter Binit, or a fraction of K. The default is K for index
        models, and the size that gives the first catch for the catch-effort model.
    errors : {"lognormal", "normal", "gamma", "t"}, optional
        The default is lognormal for an index and normal for a catch.
    ar : {0, 1}
        AR(1) errors, with one rho for all indices.
    noise : {"observation", "process"}
        "process" puts the error in the dynamics and takes the response as exact. It uses each
        year that follows another observed year.
    weights : str, array or dict, optional
        They divide the variance. A dict gives them by index.
    missing, subset, df, eval_env
        As for `srr`.

    Returns
    -------
    PopulationModel
        The subclass that the term names.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> res = smsr.production("cpue + survey ~ schaefer(catch)", data, time="year").fit()
    >>> list(res.params.index)
    ['r', 'K', 'q.cpue', 'q.survey', 'sigma.cpue', 'sigma.survey']
    """
    return PopulationModel.from_formula(
        formula,
        data,
        subset,
        eval_env=eval_env,
        time=time,
        b_init=b_init,
        errors=errors,
        ar=ar,
        noise=noise,
        weights=weights,
        missing=missing,
        df=df,
    )
