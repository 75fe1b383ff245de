"""Retrospective and cross-validation results."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smsr.exceptions import check_choice
from smsr.plots import uncertainty
from smsr.report.tables import Summary, Table, facts
from smsr.report.text import fixed
from smsr.results.base import Displayed


@dataclass(eq=False, repr=False)
class RetrospectiveResults(Displayed, kind="retrospective"):
    r"""The fit as it would have stood in each of the last few years.

    Mohn's rho is the mean over peels of :math:`(x_{peel} - x_{full}) / x_{full}`. For a path such
    as biomass, both are taken in the peel's last year.

    Attributes
    ----------
    params, derived : DataFrame
        One row for each last year of data, the full fit first.
    paths : DataFrame or None
        Biomass or productivity by year, with one column for each last year.
    path_name : str or None
    notes : list of str

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
    >>> res.retrospective(3).params.index.tolist()
    [2007, 2006, 2005, 2004]
    """

    params: pd.DataFrame
    derived: pd.DataFrame
    paths: pd.DataFrame | None
    path_name: str | None
    notes: list[str]

    def summary_frame(self) -> pd.DataFrame:
        """Parameters and derived quantities by last year."""
        return self.params.join(self.derived.drop(columns=self.params.columns, errors="ignore"))

    @property
    def mohns_rho(self) -> pd.Series:
        """For the path, the parameters, and the derived rows that are not of the last year."""
        frame = self.summary_frame()
        values = frame.to_numpy()
        with np.errstate(all="ignore"):
            rho = pd.Series(((values[1:] - values[0]) / values[0]).mean(0), frame.columns)
            if self.paths is None:
                return rho
            paths = self.paths
            ends = [
                paths.loc[:year, year].iloc[-1] / paths.loc[:year].iloc[-1, 0] - 1
                for year in paths.columns[1:]
            ]
            return pd.concat([pd.Series({self.path_name: np.mean(ends)}), rho])

    def summary(self) -> Summary:
        """The estimates by last year, with Mohn's rho."""
        frame = self.summary_frame().T.reindex(self.mohns_rho.index).astype(object)
        if self.paths is not None:
            frame.iloc[0] = ""
        frame["Mohn's rho"] = self.mohns_rho
        return Summary(
            "Retrospective analysis, by last year of data",
            [Table.of(frame, {"Mohn's rho": fixed})],
            self.notes,
        )

    def plot(self, name: str | None = None, ax: Any = None) -> Any:
        """The paths of each peel, or one estimate against the last year. Returns the figure."""
        rho = self.mohns_rho
        name = rho.index[0] if name is None else name
        check_choice("quantity", name, rho.index)
        if self.paths is not None and name == self.path_name:
            return uncertainty.peels(ax, self.paths, name, rho[name])
        return uncertainty.by_year(
            ax,
            self.summary_frame()[name],
            ("last year of data", f"{name} (Mohn's rho {rho[name]:.3f})"),
            False,
        )


@dataclass(eq=False, repr=False)
class CrossValidationResults(Displayed, kind="cross-validation"):
    """How well a model predicts years that it was not fitted to.

    Densities are of the response itself, at the refit's estimates, so they compare across curves
    and error laws. Higher is better.

    Attributes
    ----------
    pointwise : Series
        The log predictive density of each year: -inf if the refit calls that year impossible, and
        NaN if the refit failed.
    method : "loo" or "lfo"

    Examples
    --------
    >>> import smsr
    >>> res = smsr.srr("rec ~ ricker(ssb)", smsr.datasets.plaice.load_pandas().data).fit()
    >>> res.cross_validate().elpd < res.llf
    True
    """

    pointwise: pd.Series
    method: str

    @property
    def elpd(self) -> float:
        """The sum of the log predictive densities: NaN if any refit failed."""
        return float(self.pointwise.to_numpy().sum())

    @property
    def se(self) -> float:
        """The standard error of `elpd`."""
        values = self.pointwise.to_numpy()
        return (
            float(np.sqrt(len(values)) * values.std(ddof=1))
            if len(values) > 1 and np.isfinite(self.elpd)
            else np.nan
        )

    @property
    def n_failed(self) -> int:
        """How many refits found no maximum."""
        return int(self.pointwise.isna().sum())

    def summary_frame(self) -> pd.DataFrame:
        """The log predictive density by year."""
        return self.pointwise.to_frame("log_density")

    def summary(self) -> Summary:
        """The total and its standard error."""
        table = facts(
            {"Years tested": len(self.pointwise), "Failed refits": self.n_failed},
            {"elpd": fixed(self.elpd), "std err": fixed(self.se)},
        )
        return Summary(
            f"Leave-{'one' if self.method == 'loo' else 'future'}-out cross-validation", [table]
        )

    def plot(self, ax: Any = None) -> Any:
        """The log predictive density by year. Returns the figure."""
        return uncertainty.by_year(
            ax, self.pointwise, (str(self.pointwise.index.name), "log predictive density"), False
        )
