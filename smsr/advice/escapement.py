"""Escapement goals: the chance that a number of spawners gives nearly the greatest yield."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from smsr._typing import At, Centre, Figure, State, Values
from smsr.advice import averaging
from smsr.advice.averaging import Models
from smsr.advice.reference_points import curve_for
from smsr.data.frames import as_floats
from smsr.exceptions import check_choice, warn, warn_each
from smsr.inference.draws import DrawPlan
from smsr.limits import AT_ONCE, is_number
from smsr.numerics.types import Array
from smsr.report.display import Displayed
from smsr.report.plots import long_term
from smsr.report.tables import Summary, Table
from smsr.report.text import number

_POINTS, _LEVELS = 400, (0.05, 0.25, 0.5, 0.75, 0.95)


def _checked(
    fractions: Sequence[float] | float, spawners: Values | None
) -> tuple[list[float], Array | None]:
    shares = [fractions] if is_number(fractions) else list(fractions)  # type: ignore[arg-type]
    if not shares or not all(is_number(x) and 0 < x < 1 for x in shares):
        raise ValueError(f"fractions must be shares of MSY, between 0 and 1; got {fractions!r}.")
    grid = None if spawners is None else np.unique(as_floats(spawners))
    if grid is not None and not (len(grid) and ((grid >= 0) & np.isfinite(grid)).all()):
        raise ValueError("spawners must be finite and not negative.")
    return list(dict.fromkeys(map(float, shares))), grid


@np.errstate(all="ignore")
def yield_profile(
    models: Models,
    spr0: float | None,
    fractions: Sequence[float] | float,
    spawners: Values | None,
    curve: Centre | None,
    at: At,
    plan: DrawPlan,
) -> YieldProfile:
    shares, grid = _checked(fractions, spawners)
    if plan.uncertainty is None:
        raise ValueError("A yield profile is about the uncertainty of the curve, so it needs some.")
    main = averaging.leading(models)
    spr0 = main.spec.spr0_or_one(averaging.common_spr0((x for x, _ in models.values()), spr0))
    curve = curve or ("median" if any(x.spec.law[0] == "t" for x, _ in models.values()) else "mean")
    check_choice("curve", curve, ("median", "mean"))
    each, notes = averaging.drawn(models, plan, _POINTS if grid is None else max(len(grid), 50), at)
    curves = [curve_for(x.draws.fit, curve, x.at)(x.draws.values)(np.array(spr0)) for x in each]
    best_stock, best_yield, capacity = (
        np.concatenate(
            [np.broadcast_to(get(c), (len(x.draws), 1)) for c, x in zip(curves, each, strict=True)]
        )
        for get in (lambda c: c.best_stock, lambda c: c.best_yield(), lambda c: c.capacity)
    )
    seen = main.spec.pairs.stock
    if grid is None:
        far = np.quantile(np.nan_to_num(capacity, posinf=1e300), 0.75)
        top, typical_smsy = np.clip(far, seen.max(), 4 * seen.max()), np.median(best_stock)
        if np.isfinite(typical_smsy):
            # A prior on the habitat can put Smsy far beyond the spawners that were seen.
            top = max(top, 2 * typical_smsy)
        grid = np.linspace(0, top, _POINTS + 1)
    dying, endless = ~(capacity > 0), np.isinf(capacity)
    optimal_rows, overfished_rows, yield_rows = [], [], []
    for part in np.array_split(grid, min(len(grid), 1 + len(grid) * len(capacity) // AT_ONCE)):
        yields = np.concatenate([spr0 * np.nan_to_num(x.recruits(part)) - part for x in curves])
        enough = [(yields >= share * best_yield) & ~dying for share in shares]
        too_few = [(~ok & (part < best_stock)) | dying for ok in enough]
        optimal_rows.append([x.mean(0) for x in enough])
        overfished_rows.append([x.mean(0) for x in too_few])
        yield_rows.append(np.quantile(yields, _LEVELS, 0))
    index = pd.Index(grid, name="spawners")
    optimal = pd.DataFrame(np.hstack(optimal_rows).T, index, shares)
    overfished = pd.DataFrame(np.hstack(overfished_rows).T, index, shares)
    notes = [
        f"From the {curve} curve, with spr0 = {number(spr0)}.",
        *warn_each(main.spec.spr0_doubts(spr0)),
        *notes,
    ]
    for count, what in (
        (dying.sum(), "cannot replace itself"),
        (endless.sum(), "has no finite MSY"),
    ):
        text = f"In {count} of {len(capacity)} draws the stock {what}. They count as overfishing."
        notes += [text] * bool(count)
    expected = pd.DataFrame(np.hstack(yield_rows).T, index, _LEVELS)
    return YieldProfile(
        optimal, overfished, expected, (float(seen.min()), float(seen.max())), curve, notes
    )


@dataclass(eq=False, repr=False)
class YieldProfile(Displayed, kind="yield profile"):
    r"""What each escapement may yield, over draws of the curve's parameters.

    The sustained yield of S spawners is :math:`Y(S) = spr_0 R(S) - S`. Each draw's yield is judged
    against that draw's own MSY.

    Attributes
    ----------
    frame : DataFrame
        The optimal-yield profile: by spawners, with a column for each fraction, the chance that the
        yield is at least that fraction of MSY.
    overfishing : DataFrame
        The chance that it is less, because the spawners are too few.
    expected_yield : DataFrame
        Quantiles of the sustained yield.
    observed : tuple
        The least and the greatest spawners in the data.
    curve : {"mean", "median"}
        Whether the yields are of mean or median recruitment.
    notes : list of str
        The notes that `summary` prints.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.simulated_stock.load_pandas().data
    >>> profile = smsr.srr("rec ~ ricker(ssb)", data).fit().yield_profile(nrep=200)
    >>> list(profile.frame.columns), list(profile.goal(0.9, 0.8).index)
    ([0.7, 0.8, 0.9], ['lower', 'upper'])
    """

    frame: pd.DataFrame
    overfishing: pd.DataFrame
    expected_yield: pd.DataFrame
    observed: tuple[float, float]
    curve: str
    notes: list[str]

    def _state(self) -> State:
        return dict(vars(self))

    def _goal(self, fraction: float, probability: float) -> tuple[float, float, str]:
        """The ends, and why either is missing or should be doubted."""
        if fraction not in self.frame.columns:
            raise ValueError(
                f"This profile lacks {fraction!r}. Pass it in yield_profile's fractions."
            )
        if not (is_number(probability) and 0 < probability < 1):
            raise ValueError(f"probability must be between 0 and 1, not {probability!r}.")
        x, p = self.frame.index.to_numpy(), self.frame[fraction].to_numpy()
        if not len(inside := np.flatnonzero(p >= probability)):
            highest = f"The highest chance is {p.max():.2f}, at {number(x[p.argmax()], 4)}."
            if p.argmax() == len(p) - 1 and p.max() > 0:
                highest += " That is the last one tried: pass a wider spawners=."
            why = f"No escapement gives {fraction:.0%} of MSY with a chance of {probability:g}."
            return np.nan, np.nan, f"{why} {highest}"
        lower, upper = (
            np.interp(probability, p[[out, k]], x[[out, k]]) if 0 <= out < len(x) else np.nan
            for k, out in ((inside[0], inside[0] - 1), (inside[-1], inside[-1] + 1))
        )
        goal, why = f"The goal for {fraction:.0%} of MSY", ""
        if np.isnan(lower + upper):
            why = f"{goal} goes past the spawners that were tried. Pass a wider spawners=."
        elif np.ptp(inside) >= len(inside) and p[inside[0] : inside[-1]].min() < probability - 0.02:
            why = f"{goal} has a gap in it. See the plot."
        elif lower < self.observed[0] or upper > self.observed[1]:
            seen = " to ".join(number(each, 4) for each in self.observed)
            why = f"{goal} goes beyond the spawners ever seen, {seen}."
        return float(lower), float(upper), why

    def goal(self, fraction: float = 0.9, probability: float = 0.8) -> pd.Series:
        """The range of spawners that gives a fraction of MSY with at least some probability.

        It warns if there is none, in which case both ends are NaN, or if it is an extrapolation.

        Parameters
        ----------
        fraction : float
            The share of MSY to reach. It must be one of the profile's fractions.
        probability : float
            The least chance of reaching it, between 0 and 1.

        Returns
        -------
        Series
            The "lower" and "upper" number of spawners.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> profile = res.yield_profile(nrep=50)
        >>> goal = profile.goal(0.9, 0.8)
        >>> bool(goal["lower"] < goal["upper"])
        True
        """
        lower, upper, why = self._goal(fraction, probability)
        if why:
            warn(why)
        return pd.Series({"lower": lower, "upper": upper}, name="spawners")

    def summary_frame(self) -> pd.DataFrame:
        """Both profiles and the expected yield, side by side.

        Returns
        -------
        DataFrame
            By spawners, the columns of `frame`, `overfishing` and `expected_yield`.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> profile = res.yield_profile(nrep=50)
        >>> profile.summary_frame().columns[:3].tolist()
        ['optimal 70%', 'optimal 80%', 'optimal 90%']
        """
        parts = {
            "optimal": self.frame,
            "overfishing": self.overfishing,
            "yield": self.expected_yield,
        }
        return pd.concat(
            [x.rename(columns=f"{name} {{:.0%}}".format) for name, x in parts.items()], axis=1
        )

    def summary(self, probability: float = 0.8) -> Summary:
        """The goal range for each fraction, with the risk of overfishing at its lower end.

        Parameters
        ----------
        probability : float
            The least chance of reaching each fraction of MSY, between 0 and 1.

        Returns
        -------
        Summary
            The table, to print or to write as HTML, LaTeX, Markdown, CSV or Word.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> profile = res.yield_profile(nrep=50)
        >>> profile.summary(0.75).title
        'Escapements that reach a yield with a chance of 0.75'
        """
        rows, notes = {}, []
        for fraction, risk in self.overfishing.items():
            lower, upper, why = self._goal(fraction, probability)
            rows[f"{fraction:.0%} of MSY"] = (
                lower,
                upper,
                self.frame[fraction].max(),
                np.interp(lower, risk.index, risk),
            )
            notes += [why] * bool(why)
        heads = ["lower", "upper", "highest chance", "overfishing at lower"]
        formats = dict.fromkeys(heads[2:], "{:.2f}".format) | dict.fromkeys(
            heads[:2], lambda x: number(x, 3)
        )
        table = Table.of(pd.DataFrame(rows, heads).T, formats)
        title = f"Escapements that reach a yield with a chance of {probability:g}"
        return Summary(title, [table], [*notes, *self.notes])

    def plot(self, fig: Figure | None = None, goal: Sequence[float] | None = None) -> Figure:
        """Plot both profiles and the expected yield.

        Parameters
        ----------
        fig : Figure, optional
            The figure to draw on. The default is a new one.
        goal : (float, float), optional
            The lower and upper spawners to shade. The default is the goal of the greatest fraction,
            at a probability of 0.8.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> profile = res.yield_profile(nrep=50)
        >>> figure = profile.plot()
        """
        most = max(self.frame.columns)
        ends = self._goal(most, 0.8)[:2] if goal is None else tuple(goal)
        name = f"80% chance of {most:.0%}" if goal is None else "goal"
        return long_term.yield_profiles(
            fig, self.frame, self.overfishing, self.expected_yield, ends, name, self.curve
        )
