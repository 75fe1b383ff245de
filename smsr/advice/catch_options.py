"""The chances of each state of a stock, under a choice of constant catches."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from functools import partial

import numpy as np
import pandas as pd

from smsr._typing import Axes, Figure, State, TableLike, Values
from smsr.advice import pool, risk
from smsr.advice.futures import Futures
from smsr.advice.policy import Interim, Order, Orders, interim_note, interim_orders
from smsr.advice.pool import Member
from smsr.advice.projection import years_from
from smsr.advice.risk import EVENTS, BiomassLimit, meaning_of
from smsr.data.frames import as_floats
from smsr.exceptions import check_choice
from smsr.limits import check_draws
from smsr.numerics.types import Array
from smsr.report.display import FrameResults
from smsr.report.plots import advice
from smsr.report.tables import Summary, Table
from smsr.report.text import chance, number


def listed_catches(catches: Values, may_be_none: bool = False) -> Array:
    options = np.atleast_1d(as_floats(catches))
    if options.ndim != 1 or not (len(options) or may_be_none):
        raise ValueError("catches must be a list of yearly catches, such as [0, 500, 1000].")
    if not (np.isfinite(options) & (options >= 0)).all():
        raise ValueError("Each catch must be finite and not negative.")
    return options


def _paths(member: Member, futures: Futures, policy: Orders, ratio: str) -> dict[str, Array]:
    """What the events are judged by, as (draws, years)."""
    spec = member.fit.spec
    _, best, best_yield = spec.mean.msy_point(futures.draws.working, spec.held(member.at)[0])
    # Every option meets the same futures, so that chance does not reorder them.
    found = futures.under(policy, deepcopy(member.plan.rng))
    is_short = found["shortfall"] > 0
    rate = np.where(is_short, np.inf, found.get("F", found["harvest_rate"]))
    return {
        "biomass": found["biomass"],
        "B/Bmsy": found["biomass"] / best,
        ratio: rate * best / best_yield,
        "shortfall": np.maximum.accumulate(is_short, -1),
    }


def own_exog(member: Member, members: Sequence[Member], exog: TableLike | None) -> TableLike | None:
    """In a pool, the covariates are for those fits that have some. If none has, it is refused."""
    has_use = any(other.fit.spec.takes_future_covariates for other in members)
    return None if has_use and not member.fit.spec.takes_future_covariates else exog


@np.errstate(all="ignore")
def catch_options(
    members: Sequence[Member],
    catches: Values,
    years: int,
    interim: Interim,
    limit: BiomassLimit,
    process_sd: float | None,
    exog: TableLike | None,
) -> CatchOptions:
    spec, ratio, options = members[0].fit.spec, pool.shared_ratio(members), listed_catches(catches)
    first = spec.first_future_year
    before = interim_orders(interim, first)
    heads = spec.year_index(1 + years_from(first + len(before), years))
    policies = [Orders(first, before + [Order(x)] * (len(heads) + 1)) for x in options]
    index, names = pd.Index(options, name="catch"), [*EVENTS, "shortfall", "B/Bmsy"]
    conditions = [x.fit.spec.held(x.at)[1] for x in members]
    if why := pool.why_unknown(members, [risk.why_no_chances(x.fit, x.plan) for x in members]):
        blank = pd.DataFrame(np.nan, index, heads)
        return CatchOptions(dict.fromkeys(names, blank), str(limit), why, fishing_ratio=ratio)

    coming = policies[0].years
    every = [
        Futures.of(x.fit, x.plan, process_sd, coming, own_exog(x, members, exog), x.at, 1)
        for x in members
    ]
    check_draws(sum(len(futures.draws) for futures in every), len(options) * len(coming))
    rows = []
    for policy in policies:
        parts = [_paths(*each, policy, ratio) for each in zip(members, every, strict=True)]
        paths = {name: np.vstack([x[name] for x in parts])[:, len(before) :] for name in parts[0]}
        more = {"shortfall": paths["shortfall"].mean(0), "B/Bmsy": np.nanmedian(paths["B/Bmsy"], 0)}
        rows.append(limit.chances(paths) | more)
    tables = {x: pd.DataFrame([row[x][1:] for row in rows], index, heads) for x in names}

    digits = min(futures.draws.digits for futures in every)
    below = chance(rows[0]["below_limit"][0], digits)
    already = f"P(B < {limit}) at the start of that year is {below}."
    notes = [f"Each catch is taken every year from {first + len(before)}. {already}"]
    each_notes = [
        [*futures.notes, *own, *x.fit.spec.notes_on_plain_points, *risk.caveats(x.fit, x.plan)]
        for x, futures, own in zip(members, every, conditions, strict=True)
    ]
    notes += [*interim_note(before, first), *pool.joined_notes(members, each_notes)]
    return CatchOptions(tables, str(limit), notes, digits, ratio)


def _percent(x: float) -> str:
    return "" if np.isnan(x) else f"{100 * x:.0f}"


class CatchOptions(FrameResults, kind="catch options"):
    """A DataFrame of the chance that the biomass starts each year below a limit, by yearly catch.

    `table` gives the other risks in the same shape. All are NaN if the stock's status is unknown.

    Attributes
    ----------
    frame : DataFrame
        The table as a plain DataFrame, with a row for each catch and a column for each year.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
    >>> res.catch_options([0, 1000, 2000], 5, nrep=100).shape
    (3, 5)
    """

    _tables: dict[str, pd.DataFrame]
    _limit: str
    _notes: list[str]
    _digits: int
    _ratio: str

    def __init__(
        self,
        tables: dict[str, pd.DataFrame],
        limit: str,
        notes: Sequence[str],
        digits: int = 3,
        fishing_ratio: str = "U/Umsy",
    ):
        super().__init__(tables["below_limit"], copy=True)
        self.__dict__.update(
            _tables=tables, _limit=limit, _notes=list(notes), _digits=digits, _ratio=fishing_ratio
        )

    def _state(self) -> State:
        return {
            "tables": self._tables,
            "limit": self._limit,
            "notes": self._notes,
            "digits": self._digits,
            "fishing_ratio": self._ratio,
        }

    def table(self, name: str = "below_limit") -> pd.DataFrame:
        """One of the risks, by catch and year.

        Parameters
        ----------
        name : str
            An event of ``status().frame``, such as "green", whose chance is given. Or "shortfall",
            the chance that the stock has by then failed to supply the catch. Or "B/Bmsy", for its
            median.

        Returns
        -------
        DataFrame
            A row for each catch and a column for each year.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> options = res.catch_options([0, 1000], years=3, nrep=20)
        >>> options.table("green").shape
        (2, 3)
        """
        check_choice("table", name, self._tables)
        return self._tables[name].copy()

    def summary_frame(self) -> pd.DataFrame:
        """Every table as a column, by catch and year.

        Returns
        -------
        DataFrame
            A row for each catch and year, and a column for each name that `table` takes.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> options = res.catch_options([0, 1000], years=3, nrep=20)
        >>> options.summary_frame().shape
        (6, 9)
        """
        index = pd.MultiIndex.from_product([self.index, self.columns])
        return pd.DataFrame({name: x.to_numpy().ravel() for name, x in self._tables.items()}, index)

    def summary(self) -> Summary:
        """The risk of being below the limit, and the chance of the green quadrant.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> options = res.catch_options([0, 1000], years=3, nrep=20)
        >>> options.summary().title
        'Catch options'
        """
        titles = {"below_limit": f"catch: P(B < {self._limit})", "green": "catch: P(green)"}
        shown = [
            self._tables[name].rename(number).rename_axis(title) for name, title in titles.items()
        ]
        tables = [
            Table.of(x, dict.fromkeys(x.columns, partial(chance, digits=self._digits)))
            for x in shown
        ]
        return Summary(
            "Catch options", tables, [f"Green is {meaning_of('green', self._ratio)}.", *self._notes]
        )

    def kobe_matrix(self) -> Summary:
        """The strategy matrix of the tuna commissions: three chances by catch and year, in percent.

        They are of no overfishing, of a stock that is not overfished, and of both together.

        Returns
        -------
        Summary
            The tables, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> options = res.catch_options([0, 1000], years=3, interim=[900], nrep=20)
        >>> len(options.kobe_matrix().tables)
        3
        """
        fishing, best = self._ratio.split("/")
        chances = {
            f"catch: P({fishing} <= {best})": 1 - self._tables["overfishing"],
            "catch: P(B >= Bmsy)": 1 - self._tables["overfished"],
            "catch: P(both)": self._tables["green"],
        }
        tables = [
            Table.of(x.rename(number).rename_axis(title), dict.fromkeys(x.columns, _percent))
            for title, x in chances.items()
        ]
        when = f"B is at the start of each year, and {fishing} is over the course of it."
        return Summary("Kobe strategy matrix, in percent", tables, [when, *self._notes])

    def plot_matrix(self, ax: Axes | None = None) -> Figure:
        """Plot the chance of the green quadrant as a shaded table, by catch and year.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> figure = res.catch_options([0, 1000], years=3, nrep=20).plot_matrix()
        """
        title = f"Chance in percent that {meaning_of('green', self._ratio)}"
        return advice.chance_matrix(ax, self._tables["green"], title)

    def plot(self, ax: Axes | None = None) -> Figure:  # type: ignore[override]
        """Plot the risk by year, with a line for each catch.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> options = res.catch_options([0, 1000], years=3, nrep=20)
        >>> figure = options.plot()
        """
        return advice.risks(ax, self.frame, f"P(B < {self._limit})")
