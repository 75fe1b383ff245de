"""The F that gives the greatest long-run yield when recruitment and advice are noisy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from smsr._typing import At, Figure, State, Values
from smsr.advice import averaging, long_run
from smsr.advice.averaging import Drawn, Models
from smsr.advice.long_run import KEPT, YEARS, Management
from smsr.advice.reference_points import unit_notes
from smsr.advice.schedule import Ages
from smsr.arguments import warn_if_share
from smsr.data.frames import as_floats
from smsr.exceptions import listing
from smsr.inference.draws import DrawPlan
from smsr.limits import check_draws, checked_positive
from smsr.numerics.types import Array
from smsr.report.display import Displayed
from smsr.report.plots import long_term
from smsr.report.tables import Summary, Table
from smsr.report.text import number
from smsr.waiting import waiting

RANGE = 0.95
"""The share of MSY at the ends of the range of Fmsy."""
_COARSE, _BOUNDLESS = 0.4, 1e4
"""A step in F as a share of a point, and a stock as a multiple of the greatest seen."""
_TRIAL, _TRIAL_DRAWS, _POINTS = np.r_[0, np.geomspace(0.01, 5, 22)], 40, 41


@dataclass(frozen=True)
class Population:
    """Draws of a stock, ready to be managed in any way."""

    each: list[Drawn]
    schedules: Sequence[Ages]
    observed: Array
    """The stock sizes in the data."""
    seed: int
    notes: list[str]

    @classmethod
    def of(cls, models: Models, schedules: Sequence[Ages], at: At, plan: DrawPlan) -> Population:
        spec = averaging.leading(models).spec
        notes = unit_notes(spec, schedules[0])
        each, source = averaging.drawn(models, plan, YEARS + 3 * KEPT * _POINTS, at)
        if len(schedules) > 1:
            notes.append(
                f"Each year draws its biology and selectivity from {len(schedules)} schedules."
            )
        return cls(each, schedules, spec.pairs.stock, int(plan.rng.integers(2**62)), notes + source)

    def outcomes(
        self, targets: Array, management: Management, blim: float | None, most: int | None = None
    ) -> pd.DataFrame:
        """Quantiles by F, from about `most` of the draws."""
        count = sum(len(x.draws) for x in self.each)
        check_draws(count, 3 * KEPT * len(targets), copies=2.5)
        rng, step = np.random.default_rng(self.seed), max(1, count // (most or count))
        some = [each._replace(draws=each.draws.take(slice(None, None, step))) for each in self.each]
        parts = [long_run.simulate(x, self.schedules, targets, management, rng) for x in some]
        found = np.concatenate(parts, -1)
        table: dict[str, Array] = {}
        for name, values in zip(("ssb", "yield", "rec"), found, strict=True):
            heads = [f"{name}_{x}" for x in ("p05", "p50", "p95")]
            table |= dict(zip(heads, np.quantile(values, [0.05, 0.5, 0.95], -1), strict=True))
        table["yield_mean"] = found[1].mean(-1)
        table["p_below_blim"] = (found[0] < blim).mean(-1) if blim else np.nan * targets
        return pd.DataFrame(table, pd.Index(targets, name="F"))

    def default_targets(self, management: Management, blim: float | None) -> Array:
        """Even steps past the peak of yield, and then on to where most years are below blim."""
        trial = self.outcomes(_TRIAL, management, blim, _TRIAL_DRAWS)
        catch = trial["yield_p50"].to_numpy()
        past = (catch < 0.8 * catch.max()) & (np.arange(len(catch)) > catch.argmax())
        risky = (trial["p_below_blim"] > 0.7).to_numpy()
        near = _TRIAL[past.argmax() if past.any() else -1]
        far = _TRIAL[risky.argmax() if risky.any() else -1] if blim else near
        if far < 1.7 * near:
            return np.linspace(0, max(near, far), _POINTS)
        return np.r_[np.linspace(0, near, _POINTS - 12), np.geomspace(near, far, 13)[1:]]


def crossing(x: Array, y: Array, level: float) -> float:
    """Where y first rises through a level, on a shape-preserving cubic. NaN if it does not."""
    from scipy.interpolate import PchipInterpolator

    if not (y > level).any() or y[0] > level:
        return np.nan
    order = np.argsort(x)
    roots = PchipInterpolator(x[order], y[order]).solve(level, extrapolate=False)
    return float(roots[np.abs(roots - x[(y > level).argmax()]).argmin()])


def _points(frame: pd.DataFrame) -> tuple[pd.Series, list[str]]:
    """The points, and why any is missing."""
    fishing, (catch, risk) = (
        frame.index.to_numpy(),
        frame[["yield_p50", "p_below_blim"]].to_numpy().T,
    )
    found = dict.fromkeys(["Fmsy", "Flower", "Fupper", "MSY", "Fp05", "F50"], np.nan)
    k, tried = int(catch.argmax()), f"the F that was tried, {fishing[0]:.3g} to {fishing[-1]:.3g}"
    if 0 < k < len(catch) - 1:
        near = np.polynomial.Polynomial.fit(fishing[k - 1 : k + 2], catch[k - 1 : k + 2], 2)
        best = float(near.deriv().roots()[0])
        # A parabola would overshoot beside a collapse.
        found |= {"Fmsy": best, "MSY": min(near(best), 1.01 * catch[k])}
        for name, side in (("Flower", slice(k, None, -1)), ("Fupper", slice(k, None))):
            found[name] = crossing(fishing[side], -catch[side], -RANGE * found["MSY"])
    problems = []
    if np.isnan(found["Fmsy"]):
        problems.append(
            f"The yield has no peak within {tried}, so there is no Fmsy. Pass another F=."
        )
    elif missing := [x for x in ("Flower", "Fupper") if np.isnan(found[x])]:
        problems.append(f"{' and '.join(missing)}: outside {tried}. Pass a wider F=.")
    for name, level in (("Fp05", 0.05), ("F50", 0.5)) if np.isfinite(risk).all() else ():
        found[name] = crossing(fishing, risk, level)
        if np.isnan(found[name]):
            where = "above" if risk[0] > level else "below"
            problems.append(
                f"There is no {name}: the risk is {where} {level:.0%} at all of {tried}."
            )
    steps = np.append(np.diff(fishing), np.nan)[np.searchsorted(fishing, [*found.values()]) - 1]
    named = zip(found.items(), steps, strict=True)
    if rough := [name for (name, x), step in named if name != "MSY" and step > _COARSE * x]:
        problems.append(
            f"{listing(rough)}: rough, as the values of F are far apart. Pass a finer F=."
        )
    return pd.Series(found), problems


@waiting("stochastic MSY")
def stochastic_msy(
    population: Population,
    management: Management,
    blim: float | None,
    targets: Values | None,
) -> tuple[StochasticMSY, list[str]]:
    """The run, and those of its notes that deserve a warning."""
    blim = None if blim is None else checked_positive("blim", blim)
    warn_if_share("trigger", management.trigger, population.observed)
    grid = (
        population.default_targets(management, blim)
        if targets is None
        else np.unique(as_floats(targets))
    )
    if len(grid) < 3 or not ((grid >= 0) & np.isfinite(grid)).all():
        raise ValueError("F must hold at least three values, finite and not negative.")
    frame = population.outcomes(np.union1d(0.0, grid), management, blim)
    if blim and blim > (unfished := frame["ssb_p50"].iloc[0]):
        raise ValueError(
            f"blim = {number(blim)} is above the median SSB without fishing, {number(unfished)}. "
            "Check that it is in the units of the fit's stock."
        )
    boundless = frame.iloc[0] > _BOUNDLESS * population.observed.max()
    if boundless["ssb_p50"]:
        raise ValueError(
            "Nothing limits the unfished stock, so it has no MSY. Use a prior or another curve, "
            "and check the schedule's units."
        )
    frame = frame.loc[grid]
    points, problems = _points(frame)
    if boundless["ssb_p95"]:
        problems.append(
            "In over 5% of draws nothing limits the stock. Use a prior, or another curve."
        )
    if blim and 20 * blim < (least := population.observed.min()):
        problems.append(
            f"Check the units: blim = {number(blim)} is far below the least SSB seen, "
            f"{number(least)}."
        )
    notes = [
        f"From the last {KEPT} of {YEARS} years. Fmsy is the peak of the median yield, and its "
        f"range gives {RANGE:.0%} of that.",
        f"Fp05 and F50 put 5% and 50% of years below Blim = {number(blim)}."
        if blim
        else "Pass blim for Fp05 and F50.",
        management.description(),
    ]
    return StochasticMSY(points, frame, blim, [*problems, *notes, *population.notes]), problems


@dataclass(eq=False, repr=False)
class StochasticMSY(Displayed, kind="stochastic msy"):
    r"""Long-run outcomes over a range of F, and the points on them.

    Each year's F is :math:`F \min(1, SSB / trigger) e^{u}`, where u is AR(1) advice error.
    Recruitment scatters about the fitted curve by the fitted error law.

    Attributes
    ----------
    points : Series
        Fmsy, Flower, Fupper, MSY, Fp05 and F50. One that the range of F misses is NaN.
    frame : DataFrame
        By target F: the 5, 50 and 95% points of ssb, yield and rec, as ssb_p05 and so on; then
        yield_mean and p_below_blim.
    blim : float or None
        The SSB that Fp05, F50 and p_below_blim refer to.
    notes : list of str
        The notes that `summary` prints.

    Examples
    --------
    >>> import smsr
    >>> schedule = smsr.AgeSchedule(smsr.datasets.simulated_ages.load_pandas().data, fbar=(3, 6))
    >>> res = smsr.srr("rec ~ ricker(ssb)", smsr.datasets.simulated_stock.load_pandas().data).fit()
    >>> points = res.stochastic_msy(schedule, blim=15_000, nrep=50, rng=1).points
    >>> bool(points["Flower"] < points["Fmsy"] < points["Fupper"])
    True
    """

    points: pd.Series
    frame: pd.DataFrame
    blim: float | None
    notes: list[str]

    def _state(self) -> State:
        return dict(vars(self))

    def summary_frame(self) -> pd.DataFrame:
        """The points, as a DataFrame.

        Returns
        -------
        DataFrame
            A row for each point, and the one column "value".

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> ages = smsr.datasets.simulated_ages.load_pandas().data
        >>> schedule = smsr.AgeSchedule(ages, fbar=(3, 6))
        >>> run = res.stochastic_msy(schedule, blim=15_000, nrep=20, rng=1)
        >>> run.summary_frame().index.tolist()
        ['Fmsy', 'Flower', 'Fupper', 'MSY', 'Fp05', 'F50']
        """
        return self.points.rename_axis("point").to_frame("value")

    def summary(self) -> Summary:
        """The points as a table, with notes.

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
        >>> run = res.stochastic_msy(schedule, blim=15_000, nrep=20, rng=1)
        >>> run.summary().title
        'Stochastic MSY'
        """
        table = Table.of(self.summary_frame().rename_axis(None), {"value": lambda x: number(x, 3)})
        return Summary("Stochastic MSY", [table], self.notes)

    def plot(self, fig: Figure | None = None) -> Figure:
        """Plot recruits, SSB, yield and the risk against F.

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
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> ages = smsr.datasets.simulated_ages.load_pandas().data
        >>> schedule = smsr.AgeSchedule(ages, fbar=(3, 6))
        >>> run = res.stochastic_msy(schedule, blim=15_000, nrep=20, rng=1)
        >>> figure = run.plot()
        """
        return long_term.long_run(fig, self.frame, self.points, self.blim)
