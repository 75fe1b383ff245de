"""Reference points and projections."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smsr.exceptions import check_choice, warn
from smsr.management.policy import Policy
from smsr.management.reference_points import COLUMNS, POINTS
from smsr.numerics.jet import Array
from smsr.plots import advice
from smsr.report.tables import Summary, Table
from smsr.results.base import Displayed, FrameResults
from smsr.results.derived import DerivedResults

REFERENCE_NAMES = [f"{point}.{column}" for point in POINTS for column in COLUMNS]
_FAN = (0.05, 0.25, 0.5, 0.75, 0.95)


class ReferencePoints(FrameResults, kind="reference points"):
    """A DataFrame of F, yield, rec and ssb at virgin, msy, crash, f0.1, fmax and spr30.

    Each row is the equilibrium S = spr(F) R(S) at that point's F. A point that does not exist is
    NaN, and the crash F of a stock that never crashes is inf.

    Examples
    --------
    >>> import smsr
    >>> schedule = smsr.AgeSchedule(smsr.datasets.simulated_ages.load_pandas().data)
    >>> res = smsr.srr("rec ~ ricker(ssb)", smsr.datasets.simulated_stock.load_pandas().data).fit()
    >>> points = res.reference_points(schedule)
    >>> bool(points.loc["msy", "F"] < points.loc["crash", "F"])
    True
    """

    _derived: DerivedResults
    _curves: pd.DataFrame

    def __init__(self, derived: DerivedResults, curves: pd.DataFrame):
        super().__init__(_as_table(derived.params))
        object.__setattr__(self, "_derived", derived)
        object.__setattr__(self, "_curves", curves)

    def _state(self) -> dict[str, Any]:
        return {"derived": self._derived, "curves": self._curves}

    @classmethod
    def _restored(cls, state: dict[str, Any]) -> ReferencePoints:
        return cls(**state)

    @property
    def derived(self) -> DerivedResults:
        """Every cell, named like "msy.F", with covariances and any bootstrap draws."""
        return self._derived

    @property
    def curves(self) -> pd.DataFrame:
        """The equilibrium over a range of F."""
        return self._curves

    @property
    def bse(self) -> pd.DataFrame:
        """Standard errors, in the table's shape."""
        return _as_table(self._derived.bse)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence limits, indexed by point and column."""
        return self._derived.conf_int(alpha).set_axis(_cells())

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Columns estimate, se, ci_lower and ci_upper, indexed by point and column."""
        return self._derived.summary_frame(alpha).set_axis(_cells())

    def summary(self) -> Summary:
        """The points and their standard errors, with notes."""
        return Summary(
            "Reference points",
            [Table.of(self.frame), Table.of(self.bse.rename_axis("std err"))],
            self._derived.notes,
        )

    def plot(self, fig: Any = None) -> Any:
        """Equilibrium spawners, recruits and yield, with the points marked. Returns the figure."""
        return advice.equilibrium(fig, self._curves, self.frame)


def _cells() -> pd.MultiIndex:
    return pd.MultiIndex.from_product([POINTS, COLUMNS], names=["point", "quantity"])


def _as_table(cells: pd.Series) -> pd.DataFrame:
    return pd.DataFrame(
        cells.to_numpy().reshape(len(POINTS), -1),
        pd.Index(POINTS, name="point"),
        list(COLUMNS),
        copy=True,
    )


@dataclass(eq=False, repr=False)
class ProjectionResults(Displayed, kind="projection"):
    """Simulated futures of a stock.

    Attributes
    ----------
    draws : dict of DataFrame
        For each quantity, one row for each draw and one column for each year. The first is the
        stock ("biomass" or "ssb"). "shortfall" is the part of the catch that it could not supply.
    notes : list of str

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
    >>> future = res.project(10, harvest_rate=0.1, nrep=100, rng=1)
    >>> future.draws["biomass"].shape
    (100, 10)
    """

    draws: dict[str, pd.DataFrame]
    notes: list[str]
    _past: dict[str, pd.Series]

    @classmethod
    def _of(
        cls,
        found: Mapping[str, Array],
        policy: Policy,
        notes: list[str],
        past: dict[str, pd.Series],
    ) -> ProjectionResults:
        years = pd.Index(policy.years, name="year")
        draws = {
            name: pd.DataFrame(x, columns=years).rename_axis("draw") for name, x in found.items()
        }
        notes = [f"Fishing follows {policy.description}.", *notes]
        short = found["shortfall"] > 0
        if short.any():
            notes.append(
                f"The stock cannot supply the catch in {short.any(1).sum()} of {len(short)} "
                f"draws, first in {years[short.any(0)][0]}. They take what there is; see "
                "prob_shortfall."
            )
            warn(notes[-1])
        return cls(draws, notes, past)

    def _named(self, name: str | None) -> str:
        name = next(iter(self.draws)) if name is None else name
        check_choice("quantity", name, self.draws)
        return name

    def quantiles(self, q: float | Sequence[float] = _FAN, name: str | None = None) -> pd.DataFrame:
        """Quantiles by year of one quantity, by default the stock."""
        return self.draws[self._named(name)].quantile(list(np.atleast_1d(q))).T

    def prob_below(
        self, limit: float, name: str | None = None, cumulative: bool = False
    ) -> pd.Series:
        """The chance of being below a limit in each year, or with `cumulative` by each year."""
        draws = self.draws[self._named(name)]
        return ((draws.cummin(axis=1) if cumulative else draws) < limit).mean()

    @property
    def prob_shortfall(self) -> pd.Series:
        """The chance in each year that the stock cannot supply the catch."""
        return (self.draws["shortfall"] > 0).mean()

    def summary_frame(self) -> pd.DataFrame:
        """Medians by year, the stock's 5 and 95% points, and the chance of a shortfall."""
        frame = pd.DataFrame(
            {name: x.median() for name, x in self.draws.items() if name != "shortfall"}
        )
        for place, level in enumerate((0.05, 0.95), 1):
            frame.insert(
                place, f"{self._named(None)} {level:.0%}", self.quantiles(level).iloc[:, 0]
            )
        return frame.assign(p_shortfall=self.prob_shortfall)

    def summary(self) -> Summary:
        """`summary_frame` with notes."""
        return Summary(
            f"Projection: medians of {len(self.draws['catch'])} draws",
            [Table.of(self.summary_frame())],
            self.notes,
        )

    def plot(self, name: str | None = None, ax: Any = None, limit: float | None = None) -> Any:
        """A fan of one quantity after its past. Returns the figure."""
        name = self._named(name)
        return advice.fan(ax, self.quantiles(name=name), self._past.get(name), name, limit)
