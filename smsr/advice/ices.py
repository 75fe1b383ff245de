"""The usual table of reference points for ICES advice. Its rules are conventions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from smsr._typing import Figure, State, Values
from smsr.advice import averaging
from smsr.advice.averaging import Models
from smsr.advice.long_run import Management
from smsr.advice.rules import AdviceRule
from smsr.advice.stochastic_msy import RANGE, Population, StochasticMSY, crossing, stochastic_msy
from smsr.exceptions import check_choice, warn
from smsr.families.recruitment.curves.mean import RecruitmentMean
from smsr.families.recruitment.curves.segmented import Segmented
from smsr.inference.intervals.profiles.cutoffs import chi2_cutoff
from smsr.inference.request import Request
from smsr.limits import checked_positive, is_number
from smsr.noise.walk import WalkNoise
from smsr.numerics.parameters import Limit
from smsr.report.display import Displayed
from smsr.report.plots import long_term
from smsr.report.tables import Summary, Table
from smsr.report.text import number

NAMES = ("Blim", "Bpa", "Btrigger", "Fp05", "Fmsy", "Flower", "Fupper", "MSY")
_NORMAL_95 = 1.645
_ORDERED = [
    ("Blim", "Btrigger"),
    ("Flower", "Fmsy"),
    ("Flower", "Fupper"),
    ("Fmsy", "Fupper"),
    ("Fmsy", "Fp05"),
]


@np.errstate(all="ignore")
def _breakpoint(models: Models) -> tuple[float, str, list[str]]:
    """Of the leading hockey stick, or else one fitted to the same rows; its rule; any doubts."""
    sticks = {
        k: x
        for k, x in models.items()
        if x[0].spec.settings.term == "segreg" and not x[0].spec.mean.on_b
    }
    fit, rule = averaging.leading(sticks or models), "the hockey stick's breakpoint"
    likelihood, request, best, own = fit.likelihood, fit.request, fit.solution, fit.spec.mean
    if not sticks:
        mean = RecruitmentMean(Segmented(), own.stock, own.span.recruits, [], own.covariates[:0])
        noise = likelihood.noise
        noise = noise.changed(integrated=()) if isinstance(noise, WalkNoise) else noise
        likelihood, request = type(likelihood)(mean, noise, likelihood.response), Request()
        best, rule = request.solve(likelihood)[0], "the breakpoint of a hockey stick on these rows"
    value = float(np.exp(best.working[0, 1]))
    if likelihood.names[1] != "b" or request.fixed(len(likelihood.parameters))[1]:
        return value, rule, []
    ends = np.ravel([own.span.least, own.span.most])
    at_ends = request.refit(likelihood.repeated(2), [Limit(1, ends, ends)]).maximum
    allowed = 2 * (best.maximum - at_ends) < chi2_cutoff(0.05)
    doubts = [
        f"The data do not settle the breakpoint: the {side} SSB seen, {number(x)}, fits about as "
        "well. Choose blim from the stock's history."
        for side, x, ok in zip(("lowest", "highest"), ends, allowed, strict=True)
        if ok
    ]
    return value, rule, doubts


def ices_points(
    models: Models,
    population: Population,
    management: Management,
    given: Mapping[str, float],
    sd: float,
    cap: bool,
    targets: Values | None,
) -> ICESPoints:
    for name in given:
        check_choice("point", name, NAMES[:-1])
    if not (is_number(sd) and 0 <= sd <= 2):
        raise ValueError(f"sd is that of the log SSB, from 0 to 2, not {sd!r}.")
    points = {name: checked_positive(name, x) for name, x in given.items()}
    rules = dict.fromkeys(given, "given")
    doubts: list[str] = []

    def settle(name: str, value: float, rule: str) -> float:
        rules.setdefault(name, rule)
        return points.setdefault(name, float(value))

    if "Blim" not in given:
        points["Blim"], rules["Blim"], doubts = _breakpoint(models)
    blim = points["Blim"]
    bpa = settle(
        "Bpa", blim * np.exp(_NORMAL_95 * sd), f"Blim exp({_NORMAL_95} sd), with sd = {sd:g}"
    )
    if bpa < blim:
        raise ValueError(
            f"Bpa = {number(bpa)} is below Blim = {number(blim)}. Correct one of them."
        )
    ruled = replace(management, trigger=settle("Btrigger", bpa, "Bpa"))
    plain, of_yield = stochastic_msy(population, management, blim, targets)
    with_rule, of_risk = stochastic_msy(population, ruled, blim, targets)
    doubts += [x for x in of_yield if not x.startswith(("There is no F", "Fp05", "F50"))]
    doubts += [x for x in of_risk if x.startswith("There is no Fp05") and "Fp05" not in given]
    limit = settle("Fp05", with_rule.points["Fp05"], "5% of years below Blim, with the trigger")
    risk = with_rule.frame["p_below_blim"]
    # If even the least F is too risky, no F is safe. If none is, there is nothing to cap.
    most = np.inf if not cap or (np.isnan(limit) and risk.iloc[0] <= 0.05) else limit

    def capped(name: str, value: float, rule: str) -> float:
        above = f"Fp05, as {rule} is {number(value, 3)}"
        is_capped = value > most or np.isnan(most)
        return settle(name, np.minimum(value, most), above if is_capped else rule)

    best = capped("Fmsy", plain.points["Fmsy"], "the peak of the median yield at constant F")
    fishing, catch = plain.frame.index.to_numpy(), plain.frame["yield_p50"].to_numpy()
    msy = (
        plain.points["MSY"]
        if best == plain.points["Fmsy"]
        else np.interp(best, fishing, catch, np.nan, np.nan)
    )
    settle("MSY", msy, "the median yield at Fmsy")
    settle("Flower", crossing(fishing, catch, RANGE * msy), f"the least F for {RANGE:.0%} of MSY")
    capped("Fupper", plain.points["Fupper"], f"the greatest F for {RANGE:.0%} of the peak")
    for lower, upper in _ORDERED:
        if points[lower] > points[upper] and (cap or upper != "Fp05"):
            text = " is above ".join(f"{x} = {number(points[x], 3)}" for x in (lower, upper)) + "."
            if {lower, upper} <= set(given):
                raise ValueError(f"{text} Correct one of them.")
            doubts.append(f"{text} Check given=.")
    if np.isfinite(best) and np.isnan(points["MSY"]):
        doubts.append("Fmsy is outside the F that was tried, so it has no MSY. Pass a wider F=.")
    for each in doubts:
        warn(each)
    notes = [
        *doubts,
        "These rules are conventions, taken second-hand from ICES guidance. Check them "
        "against the current guidance, and replace any with given=.",
        management.description(),
        *population.notes,
    ]
    table = pd.DataFrame({"value": points, "rule": rules}).loc[list(NAMES)].rename_axis("point")
    return ICESPoints(table, plain, with_rule, notes)


@dataclass(eq=False, repr=False)
class ICESPoints(Displayed, kind="ices points"):
    r"""Blim, Bpa, Btrigger, Fp05, Fmsy with its range, and MSY, each with the rule that gave it.

    :math:`B_{pa} = B_{lim} e^{1.645\,sd}` is also the trigger. Fmsy and its range come from
    `StochasticMSY` without the trigger, and are capped at the Fp05 of a run with it.

    Attributes
    ----------
    frame : DataFrame
        The value and the rule of each point.
    without_trigger, with_trigger : StochasticMSY
        The two long-run simulations behind the points.
    notes : list of str
        The notes that `summary` prints.

    Examples
    --------
    >>> import smsr
    >>> schedule = smsr.AgeSchedule(smsr.datasets.simulated_ages.load_pandas().data, fbar=(3, 6))
    >>> res = smsr.srr("rec ~ ricker(ssb)", smsr.datasets.simulated_stock.load_pandas().data).fit()
    >>> round(res.ices_points(schedule, blim=15_000, nrep=50).points["Bpa"])
    20844
    """

    frame: pd.DataFrame
    without_trigger: StochasticMSY
    with_trigger: StochasticMSY
    notes: list[str]

    def _state(self) -> State:
        return dict(vars(self))

    @property
    def points(self) -> pd.Series:
        """The value of each point, without its rule."""
        return self.frame["value"].astype(float)

    @property
    def rule(self) -> AdviceRule:
        """Fmsy with Btrigger, for ``project(F=...)``."""
        if np.isnan(self.points["Fmsy"]):
            raise ValueError("There is no Fmsy, and so no rule. See the notes.")
        return AdviceRule(self.points["Fmsy"], self.points["Btrigger"])

    def summary_frame(self) -> pd.DataFrame:
        """The value and the rule of each point, as a DataFrame.

        Returns
        -------
        DataFrame
            A copy of `frame`.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> ages = smsr.datasets.simulated_ages.load_pandas().data
        >>> schedule = smsr.AgeSchedule(ages, fbar=(3, 6))
        >>> table = res.ices_points(schedule, blim=15_000, nrep=20)
        >>> table.summary_frame().columns.tolist()
        ['value', 'rule']
        """
        return self.frame.copy()

    def summary(self) -> Summary:
        """The points and their rules as a table, with notes.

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
        >>> table = res.ices_points(schedule, blim=15_000, nrep=20)
        >>> table.summary().title
        'Reference points by ICES conventions'
        """
        table = Table.of(
            self.frame.rename_axis(None), {"value": lambda x: number(x, 3), "rule": str}
        )
        return Summary(
            "Reference points by ICES conventions", [Table(table.rows, "lrl")], self.notes
        )

    def plot(self, fig: Figure | None = None) -> Figure:
        """Plot the run without the trigger, with this table's points marked.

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
        >>> table = res.ices_points(schedule, blim=15_000, nrep=20)
        >>> figure = table.plot()
        """
        return long_term.long_run(
            fig,
            self.without_trigger.frame,
            self.points,
            self.points["Blim"],
            self.with_trigger.frame,
        )
