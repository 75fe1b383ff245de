"""Equilibrium reference points of an age-structured stock."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from smsr._typing import At, Centre, Figure, State
from smsr.advice.equilibrium import (
    COLUMNS,
    MOST_F,
    POINTS,
    CurveFor,
    all_points,
    equilibrium,
    per_recruit_points,
)
from smsr.advice.schedule import Ages
from smsr.exceptions import warn_each
from smsr.families.recruitment.curves.quantities import CurveAt
from smsr.families.recruitment.specification import RecruitmentSpec
from smsr.inference.delta import Measure
from smsr.inference.fit import Fit
from smsr.inference.intervals.derived import DerivedResults, by_delta
from smsr.inference.intervals.estimates import Estimates
from smsr.inference.intervals.profiles.limits import SUBJECTS
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array, Indices
from smsr.report.display import FrameResults
from smsr.report.plots import advice
from smsr.report.tables import Summary, Table, interval_heads

_NAMES = [f"{point}.{column}" for point in POINTS for column in COLUMNS]
# Cells that are zero by definition are exact, not estimates at the end of their range.
_ZEROS = ("virgin.F", "virgin.yield", "crash.yield", "crash.rec", "crash.ssb")
_LEAST = np.array([-np.inf if name in _ZEROS else 0.0 for name in _NAMES])
_NO_POINT = (
    f"there is no such point up to F = {MOST_F:g}, or the unfished stock has no finite, positive "
    "equilibrium"
)


def unit_notes(spec: RecruitmentSpec, ages: Ages | None) -> list[str]:
    """A warning if the schedule, or without one a spr0 of 1, does not suit the data's units."""
    if ages is None:
        return warn_each(spec.spr0_doubts(1.0))
    way_out = "The schedule's weights must turn the fit's recruits into its stock."
    return warn_each(spec.unit_doubts(ages.spawners_per_recruit(np.zeros(1))[0], way_out))


def curve_for(fit: Fit[RecruitmentSpec], curve: str, at: At) -> Callable[[Array], CurveFor]:
    held = fit.spec.inputs.held(at)[0]

    def at_values(working: Array) -> CurveFor:
        log_factor = fit.spec.log_factor(curve, columns(working))
        return partial(CurveAt, fit.spec.mean, columns(working), held, log_factor=log_factor)

    return at_values


def _measure(fit: Fit[RecruitmentSpec], ages: State, curve: str, at: At) -> Measure:
    life, curve_at = Ages(**ages), curve_for(fit, curve, at)
    fixed_points = per_recruit_points(life)

    def paired(working: Array, which: Indices) -> Array:
        found = np.empty(working.shape[:-1])
        # Only the MSY and the crash need a search, and they share it.
        point = which // len(COLUMNS)
        for rows in (np.isin(point, (1, 2)), ~np.isin(point, (1, 2))):
            if rows.any():
                searched = point[rows][0] in (1, 2)
                cells = all_points(life, curve_at(working[..., rows, :]), fixed_points, searched)
                # Where the unfished stock is endless or gone, so is the stock at MSY.
                virgin = cells[..., 3:4]
                cells[..., 5:8] = np.where(
                    np.isinf(virgin) | (virgin == 0), virgin, cells[..., 5:8]
                )
                found[..., rows] = cells[..., np.arange(rows.sum()), which[rows]]
        return found

    return Measure(lambda x: all_points(life, curve_at(x), fixed_points), _LEAST, paired=paired)


SUBJECTS["reference points"] = _measure


@np.errstate(all="ignore")
def reference_points(
    fit: Fit[RecruitmentSpec], ages: Ages, curve: Centre | None, at: At
) -> tuple[Estimates, pd.DataFrame]:
    """Every cell of the table, and the equilibrium over a range of F."""
    choice, notes = fit.spec.centre(curve), fit.spec.inputs.held(at)[1]
    notes = [f"Equilibria use the {choice} recruitment curve.", *notes, *unit_notes(fit.spec, ages)]
    given: State = {
        "ages": dict(vars(ages)),
        "curve": choice,
        "at": None if at is None else dict(at),
    }
    reasons, subject = dict.fromkeys(_NAMES, _NO_POINT), {"kind": "reference points", **given}
    found = by_delta(fit, _NAMES, _measure(fit, **given), notes, reasons, subject=subject)
    rates = found.values.to_numpy()[:: len(COLUMNS)]
    top = max(rates[np.isfinite(rates)].max(), 0.5 * ages.m.mean())
    fishing = np.linspace(0, top * (1.05 if np.isfinite(rates[2]) else 2.0), 201)[:, None]
    curves = equilibrium(ages, curve_for(fit, choice, at)(fit.solution.working), fishing)
    return found, pd.DataFrame(np.hstack(curves), columns=list(COLUMNS))


class ReferencePoints(FrameResults, kind="reference points"):
    """A DataFrame of F, yield, rec and ssb at virgin, msy, crash, f0.1, fmax and spr30.

    Each row is the equilibrium S = spr(F) R(S) at that point's F. A point that does not exist is
    NaN, and the crash F of a stock that never crashes is inf.

    Attributes
    ----------
    frame, bse : DataFrame
        The points as a plain DataFrame, and their standard errors in the same shape.
    curves : DataFrame
        The equilibrium over a range of F.
    derived : DerivedResults
        Every cell, named like "msy.F", with covariances and any bootstrap draws.

    Examples
    --------
    >>> import smsr
    >>> schedule = smsr.AgeSchedule(smsr.datasets.simulated_ages.load_pandas().data)
    >>> res = smsr.srr("rec ~ ricker(ssb)", smsr.datasets.simulated_stock.load_pandas().data).fit()
    >>> points = res.reference_points(schedule)
    >>> bool(points.loc["msy", "F"] < points.loc["crash", "F"])
    True
    """

    _points: Estimates
    _curves: pd.DataFrame

    def __init__(self, points: Estimates, curves: pd.DataFrame):
        super().__init__(_as_table(points.values))
        self.__dict__.update(_points=points, _curves=curves)

    def _state(self) -> State:
        return {"points": self._points.state(), "curves": self._curves}

    @classmethod
    def _restored(cls, state: State) -> ReferencePoints:
        return cls(Estimates.restored(state["points"]), state["curves"])

    @property
    def derived(self) -> DerivedResults:
        """Every cell, named like "msy.F", with covariances and any bootstrap draws."""
        return DerivedResults(self._points)

    @property
    def curves(self) -> pd.DataFrame:
        """The equilibrium over a range of F."""
        return self._curves

    @property
    def bse(self) -> pd.DataFrame:
        """Standard errors, in the table's shape."""
        return _as_table(self.derived.bse)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence limits for every cell of the table.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            Indexed by point and column, with the lower limit in column 0 and the upper in column 1.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> ages = smsr.datasets.simulated_ages.load_pandas().data
        >>> schedule = smsr.AgeSchedule(ages, fbar=(3, 6))
        >>> points = res.reference_points(schedule)
        >>> points.conf_int().loc[("msy", "F")].round(2).tolist()
        [0.23, 0.31]
        """
        return self.derived.conf_int(alpha).set_axis(_cells())

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Every cell of the table with its uncertainty, as a DataFrame.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            Indexed by point and column, with columns estimate, se, ci_lower and ci_upper.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> ages = smsr.datasets.simulated_ages.load_pandas().data
        >>> schedule = smsr.AgeSchedule(ages, fbar=(3, 6))
        >>> points = res.reference_points(schedule)
        >>> points.summary_frame().shape
        (24, 4)
        """
        return self.derived.summary_frame(alpha).set_axis(_cells())

    def summary(self, alpha: float = 0.05) -> Summary:
        """The points with their intervals, and notes.

        For the delta method, standard errors take the place of 95% intervals.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> ages = smsr.datasets.simulated_ages.load_pandas().data
        >>> schedule = smsr.AgeSchedule(ages, fbar=(3, 6))
        >>> points = res.reference_points(schedule)
        >>> points.summary().title
        'Reference points'
        """
        tables, found = [Table.of(self.frame)], self._points
        if found.method in ("delta", "averaged") and alpha == 0.05:
            tables.append(Table.of(self.bse.rename_axis("std err")))
            return Summary("Reference points", tables, self.derived.notes)
        for (_, ends), head in zip(found.limits(alpha).items(), interval_heads(alpha), strict=True):
            tables.append(Table.of(_as_table(ends).rename_axis(head)))
        notes = [*self.derived.notes, *found.interval_notes(alpha)]
        return Summary(f"Reference points, with {self.derived.method} intervals", tables, notes)

    def plot(self, fig: Figure | None = None, *, alpha: float | None = 0.05) -> Figure:
        """Plot equilibrium spawners, recruits and yield, with the points and their intervals.

        Parameters
        ----------
        fig : Figure, optional
            The figure to draw on. The default is a new one.
        alpha : float or None
            The significance level: 0.05 gives 95% intervals. None draws no intervals.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> ages = smsr.datasets.simulated_ages.load_pandas().data
        >>> schedule = smsr.AgeSchedule(ages, fbar=(3, 6))
        >>> points = res.reference_points(schedule)
        >>> figure = points.plot()
        """
        limits = None if alpha is None else self.conf_int(alpha)
        return advice.equilibrium(fig, self._curves, self.frame, limits, alpha)


def _cells() -> pd.MultiIndex:
    return pd.MultiIndex.from_product([POINTS, COLUMNS], names=["point", "quantity"])


def _as_table(cells: pd.Series) -> pd.DataFrame:
    values = cells.to_numpy(copy=True).reshape(len(POINTS), -1)
    return pd.DataFrame(values, pd.Index(POINTS, name="point"), list(COLUMNS))
