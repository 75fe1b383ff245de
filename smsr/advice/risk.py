"""The chances of each state of a stock, now and under a choice of catches."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from smsr._typing import At, Axes, Figure, State
from smsr.arguments import warn_if_share
from smsr.families.production.specification import PopulationSpec
from smsr.inference.delta import check_alpha
from smsr.inference.draws import DrawPlan
from smsr.inference.fit import Fit
from smsr.inference.posterior.sample import ImproperPosteriorError, why_improper
from smsr.limits import is_number
from smsr.numerics.types import Array, Mask
from smsr.report.display import Displayed
from smsr.report.plots import advice
from smsr.report.tables import Summary, Table, interval_heads
from smsr.report.text import chance, number

QUADRANTS = {
    "green": "B >= Bmsy, U <= Umsy",
    "yellow": "B < Bmsy, U <= Umsy",
    "orange": "B >= Bmsy, U > Umsy",
    "red": "B < Bmsy, U > Umsy",
}
EVENTS = (*QUADRANTS, "overfished", "overfishing", "below_limit")


def fishing_ratio_in(names: Container[str]) -> str:
    """Overfishing is judged by F where a model has one, and otherwise by the harvest rate."""
    return "F/Fmsy" if "F/Fmsy" in names else "U/Umsy"


def meaning_of(quadrant: str, fishing_ratio: str) -> str:
    return QUADRANTS[quadrant].replace("U", fishing_ratio[0])


class BiomassLimit(NamedTuple):
    """A share of Bmsy, or else a biomass."""

    share: float | None
    biomass: float | None

    @classmethod
    def of(
        cls,
        fit: Fit[PopulationSpec],
        limit: float | None,
        bmsy_share: float | None,
        blim: float | None,
    ) -> BiomassLimit:
        if sum(x is not None for x in (limit, bmsy_share, blim)) > 1:
            share = "bmsy_share" if limit is None else "limit or bmsy_share"
            raise ValueError(f"Give {share}, as a share of Bmsy, or blim, as a biomass; not both.")
        limit = bmsy_share if limit is None else limit
        if blim is not None and not (is_number(blim) and 0 < blim < np.inf):
            raise ValueError(f"blim must be a positive biomass, not {blim!r}.")
        if limit is not None and not (is_number(limit) and 0 < limit <= 2):
            raise ValueError(
                f"limit is a share of Bmsy, above 0 and at most 2, not {limit!r}. For a biomass, "
                "use blim."
            )
        with np.errstate(all="ignore"):
            warn_if_share("blim", blim, fit.spec.mean.history(fit.working), "Use bmsy_share.")
        return cls(limit or (None if blim else 0.5), blim)

    def __str__(self) -> str:
        return number(self.biomass) if self.share is None else f"{self.share:g} Bmsy"

    def is_breached(self, paths: Mapping[str, Array]) -> Mask:
        """Where the stock is below this limit."""
        return (
            paths["B/Bmsy"] < self.share if self.share else paths["biomass"] < (self.biomass or 0)
        )

    def chances(self, paths: Mapping[str, Array]) -> dict[str, Array]:
        """Of each event by year, from draws (draws, years). NaN in a year that has no catch."""
        fishing = paths[fishing_ratio_in(paths)]
        low, high = paths["B/Bmsy"] < 1, fishing > 1
        fished = np.where(np.isnan(fishing).all(0), np.nan, 1.0)
        under = self.is_breached(paths)
        events = [~low & ~high, low & ~high, ~low & high, low & high, low, high, under]
        known = [fished] * 4 + [1.0, fished, 1.0]
        return {name: x.mean(0) * k for name, x, k in zip(EVENTS, events, known, strict=True)}


def unknown_note(fit: Fit) -> str:
    way_on = "Add priors, such as on r and on a year's depletion."
    if fit.options.priors:
        way_on = "The priors are not enough: check the data, or add one on K."
    return f"The stock's status is unknown, because {fit.why_unknown}. {way_on}"


def why_no_chances(fit: Fit, plan: DrawPlan) -> str:
    """Or nothing, if there are some. A posterior may have them even if the fit is on a boundary."""
    if not plan.takes_the_posterior(fit):
        return unknown_note(fit) if fit.unknown else ""
    if fit.implausible[1]:
        return unknown_note(fit)
    try:
        plan.check_posterior(fit)
    except ImproperPosteriorError as error:
        return f"The stock's status is unknown, because the data do not settle the stock. {error}"
    return ""


def caveats(fit: Fit[PopulationSpec], plan: DrawPlan) -> list[str]:
    notes = []
    if fit.spec.settings.noise == "observation" and not fit.spec.by_effort:
        notes += [
            "The model has no process error, so it is surer than it should be. Try noise='both'."
        ]
    if not plan.takes_the_posterior(fit) and (why := why_improper(fit)):
        notes += [f"These chances hold only near the best fit. {why}"]
    return notes + fit.doubts


@np.errstate(all="ignore")
def stock_status(
    fit: Fit[PopulationSpec], plan: DrawPlan, limit: BiomassLimit, at: At = None
) -> StatusResults:
    held, conditions = fit.spec.held(at)
    years = fit.spec.year_index(fit.spec.history.years)
    if why := why_no_chances(fit, plan):
        blank = pd.DataFrame(np.nan, years, list(EVENTS))
        return StatusResults(
            blank, {}, None, str(limit), [why], fishing_ratio=fit.spec.fishing_ratio
        )
    draws = plan.draws(fit, 4 * len(years))
    paths = fit.spec.mean.paths(draws.working, held)
    frames = {name: pd.DataFrame(x, columns=years).rename_axis("draw") for name, x in paths.items()}
    best = pd.DataFrame(
        {name: x[0] for name, x in fit.spec.mean.paths(fit.working, held).items()}, years
    )
    frame = pd.DataFrame(limit.chances(paths), years)
    return StatusResults(
        frame,
        frames,
        best,
        str(limit),
        [draws.note, *conditions, *fit.spec.notes_on_plain_points, *caveats(fit, plan)],
        draws.digits,
        plan.takes_the_posterior(fit),
        fit.spec.fishing_ratio,
    )


@dataclass(eq=False, repr=False)
class StatusResults(Displayed, kind="status"):
    """A stock against its MSY levels, with the chance of each state.

    Attributes
    ----------
    frame : DataFrame
        By year, the chance of each Kobe quadrant: green, yellow (B < Bmsy alone), orange (U > Umsy
        alone) and red (both). Then of overfished (B < Bmsy), overfishing (U > Umsy) and
        below_limit. All are NaN if the status is unknown.
    draws : dict of DataFrame
        For biomass, B/Bmsy, harvest_rate and U/Umsy: a row for each draw and a column for each
        year. Empty if the status is unknown.
    estimates : DataFrame or None
        Those four by year, at the estimates.
    fishing_ratio : str
        What overfishing is judged by: "U/Umsy", or with ``continuous=True`` "F/Fmsy". Such a model
        has F and F/Fmsy among its draws too.
    limit : str
        What below_limit refers to.
    notes : list of str
        The notes that `summary` prints, such as where the parameters came from.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
    >>> res.status(nrep=200).quadrants.idxmax()
    'green'
    """

    frame: pd.DataFrame
    draws: dict[str, pd.DataFrame]
    estimates: pd.DataFrame | None
    limit: str
    notes: list[str]
    digits: int = 3
    is_posterior: bool = False
    fishing_ratio: str = "U/Umsy"

    def _state(self) -> State:
        return dict(vars(self))

    @property
    def known(self) -> bool:
        """Whether the data settle the stock, and the fit is plausible."""
        return bool(self.draws)

    @property
    def year(self) -> int:
        """The last year with a catch, which is that of `quadrants`."""
        return int(self.frame["green"].last_valid_index() if self.known else self.frame.index[-1])

    @property
    def quadrants(self) -> pd.Series:
        """The chance of each Kobe quadrant in the last year with a catch."""
        return self.frame.loc[self.year, list(QUADRANTS)]

    @property
    def prob_below_limit(self) -> float:
        """The chance that the biomass is below the limit at the start of the last year."""
        return float(self.frame["below_limit"].iloc[-1])

    def intervals(self, alpha: float = 0.05) -> pd.DataFrame:
        """The median and the interval of each path's draws, by year.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            The medians of biomass, B/Bmsy, harvest_rate and U/Umsy, each with columns ending in
            _lower and _upper. It has no columns if the status is unknown.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> status = res.status(nrep=20)
        >>> status.intervals().columns[:3].tolist()
        ['biomass', 'biomass_lower', 'biomass_upper']
        """
        check_alpha(alpha)
        levels = {"": 0.5, "_lower": alpha / 2, "_upper": 1 - alpha / 2}
        found = {
            name + end: x.quantile(q) for name, x in self.draws.items() for end, q in levels.items()
        }
        return pd.DataFrame(found, self.frame.index)

    def summary_frame(self) -> pd.DataFrame:
        """The chance of each state by year, as a DataFrame.

        Returns
        -------
        DataFrame
            A copy of `frame`.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> status = res.status(nrep=20)
        >>> status.summary_frame().columns[:4].tolist()
        ['green', 'yellow', 'orange', 'red']
        """
        return self.frame.copy()

    def summary(self, alpha: float = 0.05) -> Summary:
        """The latest ratios with their intervals, and the chances.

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
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> status = res.status(nrep=20)
        >>> status.summary().title
        'Stock status'
        """
        if self.estimates is None:
            table = pd.DataFrame({"estimate": "unknown"}, ["B/Bmsy", self.fishing_ratio])
            return Summary("Stock status", [Table.of(table)], self.notes)
        last, ends = self.frame.index[-1], self.intervals(alpha)
        rows = {
            f"{name} {year}": [
                self.estimates.loc[year, name],
                *ends.loc[year, [name + x for x in ("", "_lower", "_upper")]],
            ]
            for name, year in (("biomass", last), ("B/Bmsy", last), (self.fishing_ratio, self.year))
        }
        ratios = pd.DataFrame(rows, ["estimate", "median", *interval_heads(alpha)]).T
        chances = {
            f"{name} {self.year}: {meaning_of(name, self.fishing_ratio)}": x
            for name, x in self.quadrants.items()
        }
        chances[f"B < {self.limit} in {last}"] = self.prob_below_limit
        tables = [
            Table.of(ratios),
            Table.of(
                pd.DataFrame({"probability": chances}),
                {"probability": partial(chance, digits=self.digits)},
            ),
        ]
        return Summary("Stock status", tables, self.notes)

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the Kobe plot, with the last year's draws and its quadrants.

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
        >>> status = res.status(nrep=20)
        >>> figure = status.plot()
        """
        return kobe(self, ax, None, 0.05)


def kobe(found: StatusResults, ax: Axes | None, ends: Array | None, alpha: float) -> Figure:
    if found.estimates is None:
        why = found.notes[0].partition(", because")[2].partition(".")[0]
        return advice.unknown_status(ax, f"because{why}", found.fishing_ratio)
    ratios = ["B/Bmsy", found.fishing_ratio]
    path, estimate = found.estimates[ratios].dropna(), None
    if found.is_posterior:
        # The chances are the posterior's, and the best fit may lie at the edge of its draws.
        estimate = found.estimates.loc[found.year, ratios].to_numpy(float)
        path = found.intervals()[ratios].dropna()
    cloud = np.array([found.draws[name][found.year] for name in ratios])
    years, (biomass, fishing) = path.index.to_numpy(), path.to_numpy().T
    return advice.kobe(
        ax,
        years,
        biomass,
        fishing,
        ends,
        alpha,
        cloud,
        found.quadrants,
        estimate,
        found.fishing_ratio,
    )
