"""Next year's catch by the fractile rule, beside the usual other scenarios.

ICES advises on such stocks in three steps (Mildenberger et al. 2022):

1. The target is Fmsy. It falls in a line to 0 as B/Bmsy goes from the trigger to the limit, with
   the biomass taken at the start of the year of the advice.
2. The target over the present fishing, both at the estimates, is the factor by which fishing
   must change.
3. The catch that this factor gives is uncertain. The advice is a low fractile of it, so that a
   stock about which less is known gets a lower catch.

References
----------
Mildenberger, T. K. and others (2022). Implementing the precautionary approach into fisheries
management: biomass reference points and uncertainty buffers. Fish and Fisheries 23, 73-92.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from smsr._typing import State, TableLike, Values
from smsr.advice import pool, risk
from smsr.advice.catch_options import listed_catches, own_exog
from smsr.advice.forecast_choice import Forecast, forecast_for, is_linearised
from smsr.advice.next_year import Year
from smsr.advice.policy import Interim, Order, interim_note, interim_orders
from smsr.advice.pool import Member
from smsr.advice.risk import BiomassLimit
from smsr.arguments import checked_flag
from smsr.exceptions import listing, warn
from smsr.limits import is_number
from smsr.report.display import Displayed
from smsr.report.tables import Summary, Table
from smsr.report.text import chance, fixed, number

_SHORT = 1 - 1e-6


@dataclass(frozen=True)
class FractileRule:
    fractile: float
    trigger: float
    limit: float
    stochastic: bool | None = None
    """Whether the reference points allow for process error. None is the family's usual choice."""

    def __post_init__(self) -> None:
        if self.stochastic is not None:
            checked_flag("stochastic", self.stochastic)
        if not (is_number(self.fractile) and 0 < self.fractile < 1):
            raise ValueError(
                f"fractile must be between 0 and 1, such as 0.35; not {self.fractile!r}."
            )
        ends = self.limit, self.trigger
        if not (all(map(is_number, ends)) and 0 <= self.limit <= self.trigger <= 2):
            raise ValueError(
                "trigger and limit are shares of Bmsy, with 0 <= limit <= trigger <= 2, such as "
                f"trigger=0.5 and limit=0.3. They are {self.trigger!r} and {self.limit!r}."
            )

    def share_of_target(self, status: float) -> float:
        """Step 1, at some B/Bmsy."""
        if status >= self.trigger:
            return 1.0
        return 0.0 if status <= self.limit else (status - self.limit) / (self.trigger - self.limit)

    def __str__(self) -> str:
        target = "The rule aims at the MSY rate"
        if self.trigger:
            target += f", falling to 0 as B/Bmsy goes from {self.trigger:.3g} to {self.limit:.3g}"
        return f"{target}. It advises the {self.fractile:g} fractile of the catch that this gives."


def _why_no_advice(member: Member) -> str:
    if is_linearised(member) or member.fit.unknown:
        return risk.unknown_note(member.fit) if member.fit.unknown else ""
    return risk.why_no_chances(member.fit, member.plan)


def _pooled(forecasts: Sequence[Forecast], orders: Sequence[Order]) -> Year:
    years = [x.drawn(order) for x, order in zip(forecasts, orders, strict=True)]
    return {name: np.concatenate([year[name] for year in years]) for name in years[0]}


def _row(year: Year, last_catch: float, limit: BiomassLimit) -> list[float]:
    median = {name: np.median(x) for name, x in year.items()}
    is_low = limit.is_breached({"biomass": year["biomass after"], "B/Bmsy": year["B/Bmsy after"]})
    return [
        median["catch"],
        median["catch"] / last_catch - 1 if last_catch else np.nan,
        median["fishing"],
        median["B/Bmsy after"],
        median["B/Bmsy after"] / median["B/Bmsy"] - 1,
        is_low.mean(),
    ]


@np.errstate(all="ignore")
def catch_advice(
    members: Sequence[Member],
    rule: FractileRule,
    interim: Interim,
    catches: Values,
    limit: BiomassLimit,
    exog: TableLike | None,
) -> CatchAdvice:
    spec, ratio = members[0].fit.spec, pool.shared_ratio(members)
    before = interim_orders(interim, spec.first_future_year)
    year, given = spec.first_future_year + len(before), listed_catches(catches, may_be_none=True)
    rate, best_rate = ratio.split("/")
    others = {"no fishing": Order(0.0), f"present {rate}": Order()}
    wanted = {f"catch {x:.12g}": x for x in given}
    of_given = {name: Order(x) for name, x in wanted.items()}
    labels = pd.Index(["advice", *others, best_rate, *of_given], name="scenario")
    heads = ["catch", "catch_change", ratio, "B/Bmsy", "biomass_change", "below_limit"]
    blank = pd.DataFrame(np.nan, labels, heads)
    if why := pool.why_unknown(members, [_why_no_advice(x) for x in members]):
        warn(f"There is no advice. {why[0]}")
        return CatchAdvice(np.nan, year, np.nan, blank, str(limit), why)

    forecasts = [
        forecast_for(x, before, own_exog(x, members, exog), rule.stochastic) for x in members
    ]
    warnings = list(dict.fromkeys(x for forecast in forecasts for x in forecast.warnings))
    at_msy, by_rule = [], []
    for forecast in forecasts:
        start = forecast.at_estimates(Order())
        multiple = forecast.target.fishing / start["basis"].item()
        at_msy.append(Order(multiple=multiple))
        by_rule.append(Order(multiple=multiple * rule.share_of_target(start["B/Bmsy"].item())))
    aimed = _pooled(forecasts, by_rule)
    advised = float(np.quantile(aimed["catch"], rule.fractile, method="hazen"))
    if not np.isfinite(advised):
        why = warnings or ["The data do not settle the catch. Add priors."]
        warn(f"There is no advice. {why[0]}")
        return CatchAdvice(np.nan, year, np.nan, blank, str(limit), why)

    for each in warnings:
        warn(each)
    for_all = {"advice": Order(advised), **others, **of_given}
    scenarios = {name: [x] * len(members) for name, x in for_all.items()} | {best_rate: at_msy}
    rows = [_row(_pooled(forecasts, scenarios[x]), spec.last_catch, limit) for x in labels]
    frame, status = pd.DataFrame(rows, labels, heads), float(np.median(aimed["B/Bmsy"]))

    notes = [str(rule), *interim_note(before, spec.first_future_year)]
    notes.append(
        f"B/Bmsy is {number(status, 3)} at the start of {year}. The table's values are medians. "
        f"Its changes are from that biomass, and from the last catch, {number(spec.last_catch)}."
    )
    if short := [x for x, c in wanted.items() if frame["catch"][x] < _SHORT * c]:
        notes.append(f"The stock cannot supply {listing(short)}, and gives what it can.")
    notes += pool.joined_notes(members, [x.notes + x.warnings for x in forecasts])
    return CatchAdvice(advised, year, status, frame, str(limit), notes)


def _change(x: float) -> str:
    return "" if np.isnan(x) else f"{x:+.0%}"


@dataclass(eq=False, repr=False)
class CatchAdvice(Displayed, kind="catch advice"):
    """The catch that the fractile rule advises for one year, beside the usual scenarios.

    Attributes
    ----------
    catch : float
        The advice. It is NaN if the data do not settle the stock.
    year : int
        The year that it is for.
    status : float
        The median B/Bmsy at the start of that year.
    frame : DataFrame
        A row for each scenario: the advice, no fishing, the present fishing, the MSY rate, and each
        catch that was given. The columns are medians of the year's catch, its catch_change from the
        last in the data, and its F/Fmsy or U/Umsy. Then, for the start of the next year: B/Bmsy,
        its biomass_change, and below_limit, the chance of being below the limit. Changes are
        shares.
    limit : str
        What below_limit refers to.
    notes : list of str
        The notes that `summary` prints.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
    >>> res.catch_advice(nrep=100).frame.index.tolist()
    ['advice', 'no fishing', 'present U', 'Umsy']
    """

    catch: float
    year: int
    status: float
    frame: pd.DataFrame
    limit: str
    notes: list[str]

    def _state(self) -> State:
        return dict(vars(self))

    def summary_frame(self) -> pd.DataFrame:
        """The scenarios, as a DataFrame.

        Returns
        -------
        DataFrame
            A copy of `frame`.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> res.catch_advice(catches=[500], nrep=100).summary_frame().shape
        (5, 6)
        """
        return self.frame.copy()

    def summary(self) -> Summary:
        """The advice, and the table of scenarios.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> res.catch_advice(nrep=100).summary().title.startswith("Catch advice for 2021")
        True
        """
        if np.isnan(self.catch):
            table = Table.of(pd.DataFrame({"catch": "unknown"}, ["advice"]))
            return Summary(f"Catch advice for {self.year}", [table], self.notes)
        two_places = partial(fixed, decimals=2)
        formats: State = {
            "catch": partial(number, digits=4),
            "change": _change,
            self.frame.columns[2]: two_places,
            f"B/Bmsy {self.year + 1}": two_places,
            "B change": _change,
            f"P(B < {self.limit})": partial(chance, digits=2),
        }
        table = Table.of(self.frame.set_axis(list(formats), axis=1), formats)
        return Summary(
            f"Catch advice for {self.year}: {number(self.catch, 4)}", [table], self.notes
        )
