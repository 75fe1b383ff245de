"""The profile interval of one parameter or quantity, and its results class.

`Interval` chooses the cut-offs, and one of the two ways to the limits: point by point with a
`Profile`, or on the likelihood region with `Limits`. `ProfileResults` is what a user sees of it.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from smsr._typing import Axes, Figure, Points, Seed, State
from smsr.data.frames import as_floats
from smsr.inference.delta import check_alpha, measure_of, only
from smsr.inference.fit import Fit
from smsr.inference.fitting import fit_state, restored_fit
from smsr.inference.intervals.profiles.bootstrap_cutoffs import bootstrap_cutoffs
from smsr.inference.intervals.profiles.curve import Profile
from smsr.inference.intervals.profiles.cutoffs import chi2_cutoff, linear_cutoff
from smsr.inference.intervals.profiles.limits import Limits, correction_for
from smsr.inference.intervals.profiles.outputs import outputs_of
from smsr.inference.intervals.profiles.refits import has_many_peaks
from smsr.inference.intervals.profiles.regions import Region
from smsr.inference.intervals.profiles.rstar_cutoffs import uses_rstar
from smsr.inference.intervals.profiles.scan import scan
from smsr.inference.intervals.profiles.target import Target
from smsr.limits import checked_count
from smsr.numerics.seeds import generator
from smsr.numerics.types import Array
from smsr.report.display import Displayed
from smsr.report.plots import uncertainty
from smsr.report.tables import Summary, Table
from smsr.waiting import waiting

_ENDINGS = {
    "open": "An open side: the data allow every value up to the edge of the domain.",
    "bound": "A side that ends at a bound stops there before the likelihood has fallen to the "
    "cut-off.",
}
MOST_POINTS = 500
SHOWN = 1.8
"""How far above the cut-off a plot or table goes, as a factor."""
USUAL_ALPHA = 0.05
"""Curves and grids are made wide enough for this, unless a wider interval is asked for."""
_CURVE_POINTS, _SLOW_CURVE_POINTS = 61, 19
_LEAST_NREP = 19
"""The fewest simulations that can give a test at 5%."""
_ROUNDING = 1e-9
_ABSENT = Region(np.nan, np.nan, "absent", "absent")


@dataclass(eq=False)
class Interval:
    """The values that the data allow, at any alpha. What is worked out is kept, and is saved."""

    fit: Fit
    target: Target | None
    """None for a function that was not saved."""
    name: str
    estimate: float
    correction: str | None
    nrep: int = 0
    seed: int = 0
    known_cutoffs: dict[float, tuple[float, float]] = field(default_factory=dict)
    known_regions: dict[float, list[tuple]] = field(default_factory=dict)
    known_curve: pd.DataFrame | None = None
    has_own_points: bool = False
    """Whether the user chose the curve's values."""

    @classmethod
    def of(
        cls,
        fit: Fit,
        target: Target,
        correction: str | None = None,
        nrep: int = 0,
        rng: Seed = None,
    ) -> Interval:
        correction_for("profile", correction)  # Raises an error for an unknown correction.
        if isinstance(target.at, Mapping):
            # A copy, since the user may change theirs before the interval is worked out.
            target = replace(target, at=dict(target.at))
        if correction == "bootstrap":
            nrep = checked_count("nrep", nrep, _LEAST_NREP)
            seed = int(generator(rng).integers(2**62))
        else:
            nrep, seed = 0, 0
        profile = target.profile(fit)
        interval = cls(fit, target, profile.quantity.name, profile.estimate, correction, nrep, seed)
        interval.profile = profile
        return interval

    @cached_property
    def profile(self) -> Profile:
        if self.target is None:
            raise ValueError(
                "This profile is of a function, which is code and so was not saved. It keeps the "
                f"intervals for alpha in {list(self.known_regions)}; profile the loaded fit again "
                "for others."
            )
        return self.target.profile(self.fit)

    def state(self) -> State:
        """All but the fit, which several intervals may share."""
        if self.target is not None and callable(self.target.name):
            # A function cannot be saved, so work out now what is most likely to be asked for.
            self.regions(USUAL_ALPHA)
            self.curve()
        return {
            "of": None if self.target is None else dict(vars(self.target)),
            "name": self.name,
            "estimate": self.estimate,
            "correction": self.correction,
            "nrep": self.nrep,
            "seed": self.seed,
            "cutoffs": self.known_cutoffs,
            "regions": self.known_regions,
            "curve": self.known_curve,
            "own_points": self.has_own_points,
        }

    @classmethod
    def restored(cls, fit: Fit, state: State) -> Interval:
        name = state["of"]["name"] if state["of"] else None
        target_survived = isinstance(name, str) or callable(name)
        return cls(
            fit=fit,
            target=Target(**state["of"]) if target_survived else None,
            name=state["name"],
            estimate=state["estimate"],
            correction=state["correction"],
            nrep=state["nrep"],
            seed=state["seed"],
            known_cutoffs=state["cutoffs"],
            known_regions=state["regions"],
            known_curve=state["curve"],
            has_own_points=state.get("own_points", False),
        )

    @cached_property
    def limits(self) -> Limits:
        """The same interval from the likelihood region, which is quicker for most targets."""
        target = self.profile.target
        correction = "f" if self.correction == "bootstrap" else self.correction
        limits = Limits(self.fit, {"kind": "one"}, correction)
        if isinstance(target, int):
            limits.measure = only(Limits.of_parameters(self.fit).measure, target)
        else:
            limits.measure = measure_of(self.fit.likelihood.mean, [target])
        return limits

    @property
    def _uses_rstar(self) -> bool:
        return self.correction == "calibrated" and uses_rstar(self.fit)

    @property
    def _is_pointwise(self) -> bool:
        """Whether refits at given values are needed, or are as quick and more exact."""
        tactics = self.fit.likelihood.tactics
        if self.target is None or self.correction == "bootstrap" or tactics.overflow:
            return True
        if not self.fit.likelihood.has_region:
            return True
        if self._uses_rstar:
            return False
        return isinstance(self.profile.target, int) and not tactics.has_walls

    @waiting("profile")
    def cutoffs(self, alpha: float) -> tuple[float, float]:
        """The cut-off for the lower and for the upper limit."""
        check_alpha(alpha)
        if alpha not in self.known_cutoffs:
            self.known_cutoffs[alpha] = self._find_cutoffs(alpha)
        return self.known_cutoffs[alpha]

    def _find_cutoffs(self, alpha: float) -> tuple[float, float]:
        if self.correction == "bootstrap":
            return bootstrap_cutoffs(self.profile, alpha, self.nrep, self.seed)
        if self._uses_rstar:
            lower, upper = self.limits.at(alpha, checked=False)["cutoffs"][:, 0].tolist()
            return lower, upper
        if self.correction:
            cutoff = linear_cutoff(self.fit, self.profile.target, alpha)
        else:
            cutoff = chi2_cutoff(alpha)
        return cutoff, cutoff

    def _greater_cutoff(self, alpha: float) -> float:
        return max(self.cutoffs(alpha))

    @waiting("profile")
    def regions(self, alpha: float) -> list[Region]:
        """Each separate run of allowed values, in order."""
        if alpha not in self.known_regions:
            self.known_regions[alpha] = list(self._find_regions(alpha))
        # A saved file gives them back as plain tuples.
        return [Region(*each) for each in self.known_regions[alpha]]

    def _find_regions(self, alpha: float) -> list[Region]:
        cutoffs = self.cutoffs(alpha)
        if self._is_pointwise or self._may_have_gaps(max(cutoffs)):
            self._include_far_peaks(alpha)
            return self.profile.two_sided_regions(*cutoffs)
        hull = self.hull(alpha)
        return [] if hull.lower_end == "absent" else [hull]

    def _may_have_gaps(self, cutoff: float) -> bool:
        """Only a scan can find gaps. An interval that draws have widened is taken as whole."""
        if self.correction == "calibrated" and self.fit.likelihood.states.are_sampled:
            return False
        return not self.fit.region.is_connected(cutoff)

    def _include_far_peaks(self, alpha: float) -> None:
        """Show the scan the likelihood region's limits, if a separate peak may hold one."""
        fit, profile = self.fit, self.profile
        likelihood = fit.likelihood
        if not (likelihood.has_region and has_many_peaks(fit)) or likelihood.tactics.overflow:
            return
        if fit.region.is_connected(self._greater_cutoff(alpha)):
            return
        working = self.limits.at(alpha, checked=False)["reached"][:, 0]
        working = working[~np.isnan(working).any(-1)]
        profile.include(working, fit.region.deviance(working))

    def hull(self, alpha: float) -> Region:
        """From the least allowed value to the greatest, across any gaps."""
        if alpha not in self.known_regions and not self._is_pointwise:
            return self._hull_on_likelihood_region(alpha)
        regions = self.regions(alpha)
        if not regions:
            return _ABSENT
        first, last = regions[0], regions[-1]
        return Region(first.lower, last.upper, first.lower_end, last.upper_end)

    def _hull_on_likelihood_region(self, alpha: float) -> Region:
        known, quantity = self.limits.at(alpha), self.profile.quantity
        lower, upper = np.clip(known["ends"][:, 0], *self.profile.bounds).tolist()
        if np.isnan(lower) or np.isnan(upper):
            return _ABSENT

        def ending(side: int, limit: float) -> str:
            if lower < upper and limit in (quantity.lower, quantity.upper):
                return "open"
            if lower == upper or known["closed"][side, 0]:
                return "closed"
            return "bound"

        return Region(lower, upper, ending(0, lower), ending(1, upper))

    def curve(self, alpha: float = USUAL_ALPHA) -> pd.DataFrame:
        """The profile, a little further out than the interval at this alpha or at 95%."""
        if self.known_curve is None:
            self.known_curve = self._curve(self._greater_cutoff(USUAL_ALPHA))
        if self.target is None:
            return self.known_curve
        is_wider = self._greater_cutoff(alpha) > self._greater_cutoff(USUAL_ALPHA)
        if is_wider and not self.has_own_points:
            return self._curve(self._greater_cutoff(alpha))
        return self.known_curve

    def checked_grid(self, values: object) -> Array:
        """A user's values to try, in order."""
        grid = np.unique(as_floats(values))
        lower, upper = self.profile.bounds
        if np.ndim(values) != 1 or not 2 <= len(grid) <= MOST_POINTS:  # type: ignore[arg-type]
            raise ValueError(f"points must hold 2 to {MOST_POINTS} values of {self.name}.")
        if not (np.isfinite(grid) & (grid >= lower) & (grid <= upper)).all():
            raise ValueError(
                f"points must be finite values of {self.name}, from {lower:g} to {upper:g}."
            )
        return grid

    @waiting("profile")
    @np.errstate(all="ignore")
    def set_curve(self, points: Points) -> None:
        """Make the curve hold just these values, or this many across the interval."""
        profile = self.profile
        if isinstance(points, Iterable):
            values = self.checked_grid(points)
        else:
            lower, upper = self.window(SHOWN * self._greater_cutoff(USUAL_ALPHA))
            count = checked_count("points", points, 3, MOST_POINTS)
            values = profile.axis.values(np.linspace(lower, upper, count))

        # Each refit also starts from the next point of a scan, so that it is on the right peak.
        scan(profile, self._greater_cutoff(USUAL_ALPHA))
        next_point = np.searchsorted(profile.t, profile.quantity.link(values))
        hints = profile.working[next_point.clip(max=len(profile.t) - 1)]
        likelihood = profile.fit.likelihood.repeated(len(values))
        solution = profile.held_at(likelihood, values, hints[None])
        deviance = np.maximum(2 * (profile.fit.solution.maximum - solution.maximum), 0.0)
        self.known_curve = self._table(values, deviance, solution.working)
        self.has_own_points = True

    def window(self, cutoff: float) -> tuple[float, float]:
        """A finite range of the profile's t that shows the values within a cut-off."""
        if self._is_pointwise:
            return self.profile.window(cutoff)
        outputs = outputs_of(self.fit, self.limits.measure)
        limits = self.fit.region.extremes(outputs, np.full((2, 1), cutoff)).values[:, 0]
        return self.profile.window(cutoff, np.clip(limits, *self.profile.bounds))

    @waiting("profile")
    def _curve(self, cutoff: float) -> pd.DataFrame:
        """Evenly spaced refits across the window, with any others that were already made there."""
        profile = self.profile
        lower, upper = self.window(SHOWN * cutoff)
        count = _CURVE_POINTS if self.fit.likelihood.has_region else _SLOW_CURVE_POINTS
        profile.evaluate(np.linspace(lower, upper, count))
        in_window = (profile.t >= lower - _ROUNDING) & (profile.t <= upper + _ROUNDING)
        shown = in_window & np.isfinite(profile.deviance)
        values = profile.axis.values(profile.t)
        return self._table(values[shown], profile.deviance[shown], profile.working[shown])

    @np.errstate(all="ignore")
    def _table(self, values: Array, deviance: Array, working: Array) -> pd.DataFrame:
        llf = self.fit.solution.maximum - deviance / 2
        parameters = self.fit.likelihood.natural_array(working)
        heads = ["value", "llf", "deviance"]
        names = [f"param.{name}" if name in heads else name for name in self.fit.names]
        return pd.DataFrame(np.c_[values, llf, deviance, parameters], columns=heads + names)


class ProfileResults(Displayed, kind="profile"):
    r"""The best fit at each value of one parameter or quantity.

    The interval holds the values :math:`\theta` whose deviance
    :math:`2(\hat\ell - \ell_p(\theta))` is within the cut-off, which is the
    :math:`\chi^2_1` point unless a small-sample correction was asked for. Each point of the curve
    is a global refit.

    Attributes
    ----------
    name : str
        The parameter or quantity.
    estimate : float
        Its value at the best fit.
    correction : {None, "f", "bootstrap", "calibrated"}
        The small-sample correction of the cut-off.

    Examples
    --------
    >>> import smsr
    >>> res = smsr.srr("rec ~ bevholt(ssb)", smsr.datasets.plaice.load_pandas().data).fit()
    >>> res.profile("a").status().to_dict()
    {'lower': 'closed', 'upper': 'open'}
    """

    def __init__(self, interval: Interval):
        self._interval, self.correction = interval, interval.correction
        self.name, self.estimate = interval.name, interval.estimate

    def _state(self) -> State:
        return {"fit": fit_state(self._interval.fit), **self._interval.state()}

    @classmethod
    def _restored(cls, state: State) -> ProfileResults:
        return cls(Interval.restored(restored_fit(state["fit"]), state))

    def cutoff(self, alpha: float = 0.05) -> float:
        """The deviance at the ends of the interval.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        float
            The cut-off: the greater of the two, where the ends differ.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> profile = res.profile("a")
        >>> round(float(profile.cutoff()), 2)
        3.84
        """
        return max(self._interval.cutoffs(alpha))

    def regions(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each separate run of allowed values, and how its sides end.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row for each run, with its limits lower and upper. Columns lower_end and upper_end say
            how they end, as `status` does.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> profile = res.profile("a")
        >>> profile.regions().shape
        (1, 4)
        """
        regions = self._interval.regions(alpha)
        return pd.DataFrame(regions, columns=list(Region._fields)).rename_axis("region")

    def conf_int(self, alpha: float = 0.05) -> pd.Series:
        """The lower and upper limit, spanning all the regions.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        Series
            The "lower" and "upper" limit.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> profile = res.profile("a")
        >>> profile.conf_int().round(2).tolist()
        [2.5, 3.7]
        """
        return pd.Series(self._interval.hull(alpha)[:2], ["lower", "upper"], name=self.name)

    def status(self, alpha: float = 0.05) -> pd.Series:
        """How each side ends: "closed", at a "bound", or "open" to the edge of the domain.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        Series
            One of those words for "lower" and for "upper".

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> profile = res.profile("a")
        >>> profile.status().tolist()
        ['closed', 'closed']
        """
        return pd.Series(self._interval.hull(alpha)[2:], ["lower", "upper"], name=self.name)

    @property
    def frame(self) -> pd.DataFrame:
        """The curve: value, llf, deviance, and the other parameters at each value."""
        return self._interval.curve()

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The regions, with the name and the estimate.

        Parameters
        ----------
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            A row for each region, indexed by the name, with the estimate and the columns of
            `regions`.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> profile = res.profile("a")
        >>> profile.summary_frame().columns.tolist()
        ['estimate', 'lower', 'upper', 'lower_end', 'upper_end']
        """
        frame = self.regions(alpha).assign(term=self.name, estimate=self.estimate)
        return frame.set_index("term")[["estimate", *Region._fields]]

    def summary(self, alpha: float = 0.05) -> Summary:
        """The regions as a table, with notes.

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
        >>> profile = res.profile("a")
        >>> profile.summary().title
        'Profile likelihood: 95% interval'
        """
        frame = self.summary_frame(alpha).rename_axis(None)
        endings = {*frame["lower_end"], *frame["upper_end"]}
        notes = [text for ending, text in _ENDINGS.items() if ending in endings]
        if target := self._interval.target:
            notes += target.notes(self._interval.fit)
        if len(frame) > 1:
            notes.append("The allowed values form separate regions; conf_int() spans them all.")
        notes += self._correction_notes(alpha)
        title = f"Profile likelihood: {100 * (1 - alpha):g}% interval"
        return Summary(title, [Table.of(frame)], notes)

    def _correction_notes(self, alpha: float) -> list[str]:
        interval = self._interval
        if not self.correction:
            return []
        if self.correction == "calibrated":
            return interval.limits.notes(alpha, [self.name]) if interval.target else []
        lower, upper = (f"{cutoff:.3f}" for cutoff in interval.cutoffs(alpha))
        cut_at = lower if lower == upper else f"{lower} below and {upper}"
        return [
            f"Corrected for small samples by {self.correction!r}: the deviance is cut at {cut_at}."
        ]

    def plot(self, ax: Axes | None = None, alpha: float = 0.05) -> Figure:
        """Plot the deviance against the value, with the cut-off.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. The default is a new figure.
        alpha : float
            The significance level: 0.05 gives 95% intervals.

        Returns
        -------
        Figure
            The figure that was drawn on.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> profile = res.profile("a")
        >>> figure = profile.plot()
        """
        interval = self._interval
        cutoff = max(interval.cutoffs(alpha))
        marks = self._closed_limits(alpha)
        hull = interval.hull(alpha)
        endings = {"below": hull.lower_end, "above": hull.upper_end}
        open_sides = [side for side, ending in endings.items() if ending == "open"]
        note = f" (open {' and '.join(open_sides)})" if open_sides else ""
        values, deviance = interval.curve(alpha)[["value", "deviance"]].to_numpy().T
        return uncertainty.profile(ax, values, deviance, self.name, cutoff, alpha, marks, note)

    def _closed_limits(self, alpha: float) -> dict[float, float]:
        """Each limit at which the curve meets a cut-off, with that cut-off."""
        below, above = self._interval.cutoffs(alpha)
        limits = []
        for region in self._interval.regions(alpha):
            if region.lower_end == "closed":
                limits.append(region.lower)
            if region.upper_end == "closed":
                limits.append(region.upper)
        return {limit: below if limit < self.estimate else above for limit in limits}
