"""What every results class shares: saving, display and a tidy table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from smsr.report.tables import Summary, Table
from smsr.report.text import fixed, p_value
from smsr.storage.files import Saveable


class Displayed(Saveable):
    """Results that show their summary in a notebook."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def summary_frame(self) -> pd.DataFrame:
        raise NotImplementedError

    def tidy(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """`summary_frame` with its index as columns, ready to concatenate or write out."""
        frame = self.summary_frame(*arguments, **options)
        clash = [name in frame.columns for name in frame.index.names]
        return frame.reset_index(drop=all(clash))

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class FrameResults(Displayed, pd.DataFrame):
    """Results that are themselves a table. Anything computed from one is a plain DataFrame."""

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return pd.DataFrame

    @property
    def frame(self) -> pd.DataFrame:
        """The table as a plain DataFrame."""
        return pd.DataFrame(self, copy=True)

    def summary_frame(self) -> pd.DataFrame:
        """The table as a plain DataFrame."""
        return self.frame


def check_alpha(alpha: Any) -> None:
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise ValueError(
            f"alpha must be between 0 and 1, such as 0.05 for a 95% interval; got {alpha!r}."
        )


def critical_value(alpha: float, df: float | None = None) -> float:
    """The two-sided normal, or Student t, point."""
    check_alpha(alpha)
    return float(special.ndtri(1 - alpha / 2) if df is None else special.stdtrit(df, 1 - alpha / 2))


def interval_heads(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def estimate_frame(values: pd.Series, errors: pd.Series, interval: pd.DataFrame) -> pd.DataFrame:
    """The columns that tables of estimates share."""
    columns = {
        "estimate": values,
        "se": errors,
        "ci_lower": interval.iloc[:, 0],
        "ci_upper": interval.iloc[:, 1],
    }
    return pd.DataFrame(columns).rename_axis("term")


def parameter_frame(
    results: Any, values: pd.Series, held: Sequence[str], alpha: float
) -> pd.DataFrame:
    """The tidy table of a fit's parameters."""
    frame = estimate_frame(values, results.bse, results.conf_int(alpha))
    frame.insert(2, "statistic", results.tvalues)
    frame.insert(3, "pvalue", results.pvalues)
    return frame.assign(fixed=frame.index.isin(held), at_bound=frame.index.isin(results.at_bound))


def parameter_table(
    frame: pd.DataFrame, letter: str, alpha: float, write: Callable[[float], str] | None = None
) -> Table:
    """`parameter_frame` as statsmodels prints it."""
    marks = np.where(frame["fixed"], " (fixed)", np.where(frame["at_bound"], " (boundary)", ""))
    heads = ["coef", "std err", letter, f"P>|{letter}|", *interval_heads(alpha)]
    shown = pd.DataFrame(
        frame.iloc[:, :6].to_numpy(),
        [f"{x}{mark}" for x, mark in zip(frame.index, marks, strict=True)],
        heads,
    )
    return Table.of(
        shown, dict.fromkeys(heads, write) if write else {letter: fixed, heads[3]: p_value}
    )
