"""How well a population model would have forecast its own indices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from smsr._typing import Figure, State
from smsr.inference.fit import Fit
from smsr.inference.parallel import run
from smsr.inference.resampling.retrospective import peel
from smsr.limits import checked_count
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array
from smsr.report.display import Displayed
from smsr.report.plots import fits
from smsr.report.tables import Summary, Table


@np.errstate(all="ignore")
def _missed(fit: Fit, year: int) -> Array:
    """The error of each observation up to a year, under the fit to the years before it."""
    working = columns(peel(fit, year - 1)[1].working)
    kept = np.flatnonzero(fit.years <= year)
    likelihood = fit.likelihood.subsets(fit.years, [kept], year)
    # The year's own catch is still to come, and cannot make its forecast impossible.
    likelihood.mean = likelihood.mean.before_the_last_removal()
    errors, noise, missed = (
        likelihood.errors(working)[0],
        likelihood.noise,
        np.full(len(fit.years), np.nan),
    )
    if noise.ar is not None:
        carried = np.ravel(noise.split(working)[0]) ** noise.ar.gaps[0, 1:] * (
            noise.ar.gaps[0, 1:] > 0
        )
        errors[1:] -= carried * errors[:-1] * np.sqrt(noise.weights[0, :-1] / noise.weights[0, 1:])
    missed[kept] = np.nan_to_num(errors, nan=np.inf)
    return missed


def hindcast(fit: Fit, peels: int) -> HindcastResults:
    spec, law, response = fit.spec, fit.likelihood.noise.law, fit.likelihood.response[0]
    years, rows = np.unique(fit.years)[-checked_count("peels", peels, 1, 1000) :], []
    names = np.array(spec.response_names)[fit.likelihood.noise.members().argmax(0)]
    back = np.exp if law.logged else np.asarray
    every = run(_missed, [(fit, x) for x in years.tolist()], "hindcast", 1)
    for year, missed in zip(years.tolist(), every, strict=True):
        for i in np.flatnonzero((fit.years == year) & np.append(False, names[1:] == names[:-1])):
            values = back([response[i], response[i] - missed[i], response[i - 1]])
            rows.append([names[i], year, *values, missed[i], response[i] - response[i - 1]])
    heads = ["index", spec.time_name, "observed", "forecast", "naive", "error", "naive_error"]
    frame = pd.DataFrame(
        [x[2:] for x in rows],
        pd.MultiIndex.from_tuples([x[:2] for x in map(tuple, rows)], names=heads[:2]),
        heads[2:],
    )
    seen = spec.by_series(spec.endog[spec.order])
    past = {name: pd.Series(values, x) for name, (x, values) in seen.items()}
    return HindcastResults(frame.sort_index(), past)


@dataclass(eq=False, repr=False)
class HindcastResults(Displayed, kind="hindcast"):
    r"""Forecasts of each of the last years' indices, from a refit to the years before it.

    The mean absolute scaled error compares them with the naive forecast, that an index stays as it
    last was. Below 1, the model has skill.

    .. math:: MASE = \sum |y_t - \hat y_t| \Big/ \sum |y_t - y_{t-1}|

    Here y is the log of the index, or under normal errors the index itself.

    Attributes
    ----------
    frame : DataFrame
        By index and year: observed, forecast, naive, error and naive_error. If the refitted stock
        cannot supply the catches up to a year, its error is infinite.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
    >>> round(float(res.hindcast(3).mase["cpue"]), 1)
    0.7
    """

    frame: pd.DataFrame
    _observed: dict[str, pd.Series]

    def _state(self) -> State:
        return {"frame": self.frame, "observed": self._observed}

    @classmethod
    def _restored(cls, state: State) -> HindcastResults:
        return cls(state["frame"], state["observed"])

    @property
    def mase(self) -> pd.Series:
        """The mean absolute scaled error of each index. Below 1, the model has skill."""
        sums = self.frame[["error", "naive_error"]].abs().groupby(level=0).sum()
        return (sums["error"] / sums["naive_error"]).rename("MASE")

    def summary_frame(self) -> pd.DataFrame:
        """The forecasts and their errors, as a DataFrame.

        Returns
        -------
        DataFrame
            A copy of `frame`.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> res.hindcast(2).summary_frame().columns.tolist()
        ['observed', 'forecast', 'naive', 'error', 'naive_error']
        """
        return self.frame.copy()

    def summary(self) -> Summary:
        """The MASE of each index.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> res.hindcast(2).summary().title
        'Hindcast skill, one year ahead'
        """
        table = pd.DataFrame({"forecasts": self.frame.groupby(level=0).size(), "MASE": self.mase})
        note = "Below 1, the model forecasts an index better than its last value does."
        gaps = "Forecasts use all earlier years. An index with no value in these years is left out."
        return Summary("Hindcast skill, one year ahead", [Table.of(table)], [note, gaps])

    def plot(self, fig: Figure | None = None) -> Figure:
        """Plot each index with its forecasts.

        Parameters
        ----------
        fig : Figure, optional
            The figure to draw on. The default is a new one.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> figure = res.hindcast(2).plot()
        """
        forecasts = {name: self.frame["forecast"][name] for name in self.mase.index}
        return fits.forecasts(fig, self._observed, forecasts, self.mase, self.frame.index.names[1])
