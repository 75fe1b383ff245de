"""Wald and likelihood-ratio test results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
from statsmodels.stats import contrast

from smsr.data.frames import aligned
from smsr.numerics.jet import Array
from smsr.report.tables import Summary, Table
from smsr.report.text import number, p_value
from smsr.results.base import interval_heads


class _Test(NamedTuple):
    statistic: float
    pvalue: float
    df: int


class LikelihoodRatioTest(_Test):
    """The tuple (statistic, pvalue, df), with a `note` that is empty unless the p-value needs care.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> ricker, linear = (smsr.srr(f"rec ~ {x}(ssb)", data).fit() for x in ("ricker", "linear"))
    >>> "boundary" in ricker.compare_lr_test(linear).note
    True
    """

    note: str

    def __new__(
        cls, statistic: float, pvalue: float, df: int, note: str = ""
    ) -> LikelihoodRatioTest:
        test = super().__new__(cls, statistic, pvalue, df)
        test.note = note
        return test

    def __repr__(self) -> str:
        return (
            f"LikelihoodRatioTest(statistic={number(self.statistic)}, pvalue={self.pvalue:.4g}, "
            f"df={self.df})" + (f"\n{self.note}" if self.note else "")
        )


class Contrasts(contrast.ContrastResults):
    """statsmodels' result of `t_test`, with a table that keeps small values readable."""

    def summary(
        self, xname: Sequence[str] | None = None, alpha: float = 0.05, title: str | None = None
    ) -> Summary:
        letter = "z" if self.distribution == "norm" else "t"
        values = np.c_[
            self.effect, self.sd, self.statistic, np.ravel(self.pvalue), self.conf_int(alpha)
        ]
        frame = pd.DataFrame(
            values,
            self.c_names if xname is None else xname,
            ["coef", "std err", letter, f"P>|{letter}|", *interval_heads(alpha)],
        )
        return Summary(
            title or "Test for constraints", [Table.of(frame, {f"P>|{letter}|": p_value})]
        )


def by_parameter(given: Any, names: Sequence[str], square: bool = False) -> Any:
    """A Series, or a DataFrame's columns (and rows, if `square`), in the parameters' order."""
    if isinstance(given, tuple) and given:
        return (by_parameter(given[0], names), *given[1:])
    if not isinstance(given, pd.Series | pd.DataFrame):
        return given
    given = aligned(given.T, pd.Index(names), "the matrix").T
    return (aligned(given, pd.Index(names), "the matrix") if square else given).to_numpy()


def constraints(r_matrix: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """R and q of the hypothesis R params = q, from a string, an array or a tuple."""
    ordered = by_parameter(r_matrix, names)
    try:
        found = patsy.DesignInfo(list(names)).linear_constraint(ordered)
    except (patsy.PatsyError, ValueError) as error:
        reason = getattr(error, "message", error)
        raise ValueError(
            f"Cannot read the hypothesis ({reason}). It must be linear in {', '.join(names)}; for "
            "other functions use delta_method()."
        ) from error
    return found.coefs, found.constants[:, 0]


def combined(matrix: Array, loadings: Array) -> Array:
    """``matrix @ loadings``, where a NaN spoils only the rows that use it."""
    unknown = np.isnan(loadings).any(-1)
    return np.where(
        (matrix[:, unknown] != 0).any(-1)[:, None], np.nan, matrix @ np.nan_to_num(loadings)
    )


def wald_statistic(distance: Array, loadings: Array) -> tuple[float, int]:
    """The statistic and its degrees of freedom, with each constraint scaled to be free of units."""
    errors = np.hypot.reduce(loadings, axis=-1)
    if not (errors > 0).all():
        return np.nan, len(distance)
    solution, _, rank, _ = np.linalg.lstsq(
        loadings / errors[:, None], distance / errors, rcond=1e-10
    )
    return float(solution @ solution), int(rank)
