"""Projections of a fitted stock under a fishing policy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from smsr._typing import At, Axes, Centre, Exog, Figure, State, TableLike, Values
from smsr.advice import shocks, status
from smsr.advice.brood import check_shares, total_ages
from smsr.advice.futures import Futures
from smsr.advice.policy import Policy
from smsr.advice.reference_points import unit_notes
from smsr.advice.schedule import Ages
from smsr.advice.stocks import AgeGroups, BroodLine, project
from smsr.arguments import checked_flag, warn_if_share
from smsr.data.frames import aligned
from smsr.exceptions import DataError, check_choice, listing, warn, warn_each
from smsr.families.production.specification import PopulationSpec
from smsr.families.recruitment.specification import RecruitmentSpec
from smsr.inference.draws import DrawPlan
from smsr.inference.fit import Fit
from smsr.limits import checked_count, is_number
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array, Indices
from smsr.report.display import Displayed
from smsr.report.plots import advice
from smsr.report.tables import Summary, Table
from smsr.report.text import chance

_FAN = (0.05, 0.25, 0.5, 0.75, 0.95)


def years_from(first: int, years: int) -> Indices:
    count = checked_count("years", years, 1, 10_000)
    if first > 1000 and first <= count < first + 200:
        warn(f"years is how many years. To end in {count}, write years={count - first + 1}.")
    return first + np.arange(count)


@np.errstate(all="ignore")
def of_population(
    fit: Fit[PopulationSpec],
    policy: Policy,
    plan: DrawPlan,
    process_sd: float | None,
    exog: TableLike | None = None,
    at: At = None,
) -> ProjectionResults:
    held, conditions = fit.spec.held(at)
    futures = Futures.of(fit, plan, process_sd, policy.years, exog, at)
    found, notes = futures.under(policy, plan.rng), futures.notes
    del found["basis"]
    is_posterior = futures.draws.effective_size is not None
    is_unsettled = fit.unknown or (fit.at_bound and not fit.likelihood.states.are_sampled)
    if fit.implausible[1] or (is_unsettled and not is_posterior):
        notes.append(
            "The fit is on a boundary or implausible, so the stock's size or productivity is not "
            "settled; neither is this projection."
        )
    past = status.by_year(fit)[[name for name in found if name in fit.spec.path_names]]
    if is_posterior or (fit.likelihood.states.are_sampled and plan.stochastic):
        # The futures' median carries on from that of their own pasts, not from the estimate.
        drawn = fit.spec.mean.paths(futures.draws.working)
        past = past.assign(**{name: np.median(drawn[name], 0) for name in past})
    history = dict(past.assign(catch=past["biomass"] * past["harvest_rate"]))
    bmsy = fit.spec.mean.msy_point(futures.draws.working, held)[1][:, 0]
    conditions += [fit.caveat] * bool(fit.caveat and not is_posterior)
    return _results(found, policy, notes + conditions, history, bmsy, futures.draws.digits)


def of_recruitment(
    fit: Fit[RecruitmentSpec],
    policy: Policy,
    plan: DrawPlan,
    stock: Ages | Mapping[int, float],
    numbers: Values | None,
    exog: Exog,
    curve: Centre | None,
) -> ProjectionResults:
    """`stock` is its schedule, or for salmon the share that returns at each age."""
    spec, first, ages = fit.spec, policy.years[0], stock if isinstance(stock, Ages) else None
    spec.needs_years()
    # A projection counts spawning years, which a lag in the stock term puts before its rows.
    behind, choice = spec.inputs.stock_lag, spec.centre(curve)
    covariates, notes = spec.inputs.future_covariates(exog, policy.years + behind)
    notes = [x for x in notes if x not in spec.inputs.notes] + unit_notes(spec, ages)
    if ages is None and spec.settings.spr0 not in (None, 1):
        notes += warn_each(
            [
                f"The fit has spr0 = {spec.settings.spr0:g}, but with generation= each recruit "
                "returns as one spawner. For another life history, give a schedule."
            ]
        )
    notes += [f"Productivity walks on from its level in {spec.last_year}."] * (
        spec.parameter_year is not None
    )
    if isinstance(stock, Ages):
        start = _numbers(numbers, pd.Index(stock.first_age + np.arange(len(stock.m))), False)
    elif numbers is None:
        way_out = (
            f"Give the recruits of all the last {max(stock)} broods as numbers=, with 0 for a year "
            "that has none."
        )
        start = _recruits_of_last(spec, max(stock), way_out)
    else:
        start = _numbers(numbers, pd.Index(first + np.arange(max(stock))), True)
    draws = plan.draws(fit, 5 * len(policy.years) + len(start) + spec.nobs)
    working = draws.working
    notes += [
        draws.note
        if plan.stochastic
        else f"There is no noise: recruitment follows the {choice} curve."
    ]
    start, rng = np.tile(start, (len(draws), 1)), plan.rng if plan.stochastic else None
    with np.errstate(all="ignore"):
        errors = shocks.Shocks(fit.likelihood, working, fit.years, first + behind, rng)
        recruitment = shocks.Recruitment(spec.mean, working, covariates, errors, choice == "mean")
        if not isinstance(stock, Ages):
            found = project(
                BroodLine(recruitment, columns(start), stock), policy, len(policy.years)
            )
        else:
            way_out = "They have not yet reached the schedule's first age."
            young = _recruits_of_last(spec, stock.first_age - 1, way_out)
            by_age = AgeGroups(recruitment, lambda year: stock, start, young)
            found = project(by_age, policy, len(policy.years))
    spawned, delay = spec.pairs.years - behind, ages.first_age if ages else 0
    past = {
        "ssb": pd.Series(spec.pairs.stock, spawned),
        "rec": pd.Series(spec.endog, spawned + delay),
    }
    return _results(
        found, policy, notes, {name: x.sort_index() for name, x in past.items()}, None, draws.digits
    )


def return_shares(generation: int | Mapping[int, float] | pd.Series) -> dict[int, float]:
    given = (
        generation.items() if isinstance(generation, Mapping | pd.Series) else [(generation, 1.0)]
    )
    labels, shares = dict(given), dict[int, float]()
    if not all(is_number(x) and x >= 0 for x in labels.values()):
        raise ValueError("The shares in generation must be numbers that are not negative.")
    ages = total_ages(labels) if any(isinstance(x, str) for x in labels) else labels
    for age, share in zip(ages, labels.values(), strict=True):
        shares[age] = shares.get(checked_count("generation", age, 1, 100), 0.0) + share
    check_shares(pd.Series([total := sum(shares.values())]), "generation")
    return {age: x / total for age, x in shares.items() if x}


def pooled(parts: Mapping[str, ProjectionResults], note: str) -> ProjectionResults:
    """The draws of several models as one projection."""
    first = next(iter(parts.values()))
    if any(
        list(x.draws) != list(first.draws)
        or not x.prob_shortfall.index.equals(first.prob_shortfall.index)
        for x in parts.values()
    ):
        raise ValueError("The models start in different years. Give them the same time= and lag=.")
    draws = {
        name: pd.concat([x.draws[name] for x in parts.values()], ignore_index=True).rename_axis(
            "draw"
        )
        for name in first.draws
    }
    notes = [
        text if all(text in other.notes for other in parts.values()) else f"{name}: {text}"
        for name, x in parts.items()
        for text in x.notes
    ]
    known = [x.bmsy for x in parts.values() if x.bmsy is not None]
    bmsy = np.concatenate(known) if known else None
    digits = min(x._digits for x in parts.values())  # noqa: SLF001
    return ProjectionResults(draws, [note, *dict.fromkeys(notes)], first._past, bmsy, digits)  # noqa: SLF001


def _recruits_of_last(spec: RecruitmentSpec, count: int, way_out: str) -> Array:
    wanted = spec.last_year + np.arange(1 - count, 1)
    observed = pd.Series(spec.endog, spec.pairs.years).groupby(level=0).mean().reindex(wanted)
    if observed.isna().any():
        raise DataError(
            f"The projection needs the recruits of years {listing(wanted[observed.isna()])}, "
            f"which were not fitted. {way_out}"
        )
    return observed.to_numpy()


def _numbers(given: Values | None, labels: pd.Index, of_runs: bool) -> Array:
    """A Series is matched by age, or by the year of a run or of its brood."""
    count = len(labels)
    if of_runs and isinstance(given, pd.Series) and not labels.isin(given.index).all():
        labels = labels - count if (labels - count).isin(given.index).all() else labels
    given = aligned(given, labels, "numbers")
    values = np.array(np.nan if given is None else given, float)
    if values.shape != (count,) or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError(f"numbers must be {count} values that are not negative, one for each age.")
    return values


def _results(
    found: Mapping[str, Array],
    policy: Policy,
    notes: list[str],
    past: dict[str, pd.Series],
    bmsy: Array | None,
    digits: int,
) -> ProjectionResults:
    warn_if_share("trigger", policy.trigger, next(iter(past.values())).to_numpy())
    years, short = pd.Index(policy.years, name="year"), found["shortfall"] > 0
    draws = {name: pd.DataFrame(x, columns=years).rename_axis("draw") for name, x in found.items()}
    notes = [f"Fishing follows {policy.description}.", *notes]
    if short.any():
        notes.append(
            f"The stock cannot supply the catch in {short.any(1).sum()} of {len(short)} draws, "
            f"first in {years[short.any(0)][0]}. They take what there is; see prob_shortfall."
        )
        warn(notes[-1])
    return ProjectionResults(draws, notes, past, bmsy, digits)


class ProjectionResults(Displayed, kind="projection"):
    """Simulated futures of a stock.

    Attributes
    ----------
    draws : dict of DataFrame
        For each quantity, one row for each draw and one column for each year. The first is the
        stock ("biomass" or "ssb"). "shortfall" is the part of the catch that it could not supply.
    bmsy : ndarray or None
        For a production model, each draw's Bmsy.
    notes : list of str
        The notes that `summary` prints, such as where the parameters came from.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_index.load_pandas().data
    >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
    >>> future = res.project(10, harvest_rate=0.1, nrep=100, rng=1)
    >>> future.draws["biomass"].shape
    (100, 10)
    """

    def __init__(
        self,
        draws: dict[str, pd.DataFrame],
        notes: list[str],
        past: dict[str, pd.Series],
        bmsy: Array | None = None,
        digits: int = 3,
    ):
        self.draws, self.notes, self._past, self.bmsy = draws, notes, past, bmsy
        self._digits = digits

    def _state(self) -> State:
        return {
            "draws": self.draws,
            "notes": self.notes,
            "past": self._past,
            "bmsy": self.bmsy,
            "digits": self._digits,
        }

    def _named(self, name: str | None) -> str:
        name = next(iter(self.draws)) if name is None else name
        check_choice("quantity", name, self.draws)
        return name

    def quantiles(self, q: float | Sequence[float] = _FAN, name: str | None = None) -> pd.DataFrame:
        """Quantiles by year of one quantity, by default the stock.

        Parameters
        ----------
        q : float or sequence of float
            The quantiles, each from 0 to 1.
        name : str, optional
            The quantity: a key of `draws`. The default is the stock.

        Returns
        -------
        DataFrame
            A row for each year and a column for each quantile.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> future = res.project(3, catch=800, nrep=20, rng=1)
        >>> future.quantiles([0.1, 0.5, 0.9]).shape
        (3, 3)
        """
        return self.draws[self._named(name)].quantile(list(np.atleast_1d(q))).T

    def _level(
        self, name: str, limit: float | None, bmsy_share: float | None, blim: float | None
    ) -> Array:
        """The limit for each draw, in the units of the quantity."""
        given = {"limit": limit, "bmsy_share": bmsy_share, "blim": blim}
        given = {argument: x for argument, x in given.items() if x is not None}
        if len(given) != 1:
            raise ValueError("Give exactly one of limit, bmsy_share and blim.")
        ((argument, value),) = given.items()
        if argument != "limit" and name != self._named(None):
            raise ValueError(f"{argument} is a limit on the stock. For {name}, use limit.")
        if argument == "bmsy_share":
            if self.bmsy is None:
                raise ValueError("This projection has no Bmsy. Give the limit as blim.")
            if not (is_number(value) and 0 < value <= 2):
                raise ValueError(f"bmsy_share must be above 0 and at most 2, not {value!r}.")
            return value * self.bmsy
        if name == self._named(None) and is_number(value):
            way_out = "" if self.bmsy is None else "For a share of Bmsy, use bmsy_share."
            sizes = self._past[name] if name in self._past else self.draws[name].iloc[:, 0]
            warn_if_share(argument, value, sizes.to_numpy(), way_out)
        return np.asarray(value)

    def prob_below(
        self,
        limit: float | None = None,
        name: str | None = None,
        cumulative: bool = False,
        *,
        bmsy_share: float | None = None,
        blim: float | None = None,
    ) -> pd.Series:
        """The chance of being below a limit in each year.

        Parameters
        ----------
        limit : float, optional
            The limit, in the units of the quantity.
        name : str, optional
            The quantity: a key of `draws`. The default is the stock.
        cumulative : bool
            Whether to give the chance of having been below it by each year.
        bmsy_share, blim : float, optional
            A limit on the stock, in place of `limit`: as a share of each draw's own Bmsy, or as a
            biomass. They mean the same in ``status`` and ``catch_options``.

        Returns
        -------
        Series
            The chance in each year.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> future = res.project(3, catch=800, nrep=20, rng=1)
        >>> future.prob_below(bmsy_share=0.5).tolist()
        [0.0, 0.0, 0.0]
        """
        name = self._named(name)
        level, draws = self._level(name, limit, bmsy_share, blim), self.draws[name]
        if checked_flag("cumulative", cumulative):
            draws = draws.cummin(axis=1)
        if bmsy_share is not None:
            return draws.lt(level, axis=0).mean()
        return (draws < (blim if limit is None else limit)).mean()

    @property
    def prob_shortfall(self) -> pd.Series:
        """The chance in each year that the stock cannot supply the catch."""
        return (self.draws["shortfall"] > 0).mean()

    def summary_frame(self) -> pd.DataFrame:
        """Medians by year, the stock's 5 and 95% points, and the chance of a shortfall.

        Returns
        -------
        DataFrame
            A row for each year.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> future = res.project(3, catch=800, nrep=20, rng=1)
        >>> future.summary_frame().index.tolist()
        [2020, 2021, 2022]
        """
        frame = pd.DataFrame(
            {name: x.median() for name, x in self.draws.items() if name != "shortfall"}
        )
        for place, level in enumerate((0.05, 0.95), 1):
            frame.insert(
                place, f"{self._named(None)} {level:.0%}", self.quantiles(level).iloc[:, 0]
            )
        return frame.assign(p_shortfall=self.prob_shortfall)

    def summary(self) -> Summary:
        """`summary_frame` as a table, with notes.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> future = res.project(3, catch=800, nrep=20, rng=1)
        >>> future.summary().title
        'Projection: medians of 20 draws'
        """
        title = "Projection"
        title += f": medians of {count} draws" if (count := len(self.draws["catch"])) > 1 else ""
        formats = {"p_shortfall": partial(chance, digits=self._digits)} if self._digits < 3 else {}
        return Summary(title, [Table.of(self.summary_frame(), formats)], self.notes)

    def plot(
        self,
        name: str | None = None,
        ax: Axes | None = None,
        limit: float | None = None,
        *,
        bmsy_share: float | None = None,
        blim: float | None = None,
    ) -> Figure:
        """Plot a fan of one quantity's quantiles, after its past.

        Parameters
        ----------
        name : str, optional
            The quantity: a key of `draws`. The default is the stock.
        ax : Axes, optional
            The axes to draw on. The default is a new figure.
        limit : float, optional
            A limit to draw as a line, in the units of the quantity.
        bmsy_share, blim : float, optional
            A limit on the stock, in place of `limit`: as a share of Bmsy, which is drawn at its
            median, or as a biomass.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_index.load_pandas().data
        >>> res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        >>> future = res.project(3, catch=800, nrep=20, rng=1)
        >>> figure = future.plot(bmsy_share=0.5)
        """
        name, line = self._named(name), None
        if any(x is not None for x in (limit, bmsy_share, blim)):
            line = float(np.median(self._level(name, limit, bmsy_share, blim)))
        return advice.fan(ax, self.quantiles(name=name), self._past.get(name), name, line)
