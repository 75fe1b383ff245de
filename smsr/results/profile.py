"""The profile likelihood of one parameter or quantity."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from smsr.exceptions import check_choice
from smsr.inference.cutoffs import (
    calibrated_cutoffs,
    chi2_cutoff,
    linear_cutoff,
    two_sided_regions,
)
from smsr.inference.fit import objective
from smsr.inference.profile import Profile, Region
from smsr.plots import uncertainty
from smsr.report.tables import Summary, Table
from smsr.results.base import Displayed, check_alpha

_ENDINGS = {
    "open": "An open side: the data allow every value up to the edge of the domain.",
    "bound": (
        "A side that ends at a bound stops there before the likelihood has fallen to the cut-off."
    ),
}
SHOWN = 1.8
"""How far above the cut-off a plot or table goes, as a factor."""


@dataclass(eq=False, repr=False)
class ProfileResults(Displayed, kind="profile"):
    r"""The best fit at each value of one parameter or quantity.

    The interval holds the values :math:`\theta` whose deviance
    :math:`2(\hat\ell - \ell_p(\theta))` is within the cut-off, which is the
    :math:`\chi^2_1` point unless a small-sample correction was asked for. Each point is a global
    refit, and each end is found by root finding.

    Attributes
    ----------
    name : str
    estimate : float
    correction : None, "f" or "bootstrap"

    Examples
    --------
    >>> import smsr
    >>> res = smsr.srr("rec ~ bevholt(ssb)", smsr.datasets.plaice.load_pandas().data).fit()
    >>> res.profile("a").status().to_dict()
    {'lower': 'closed', 'upper': 'open'}
    """

    name: str
    estimate: float
    correction: str | None
    _results: Any
    _target: Any
    _options: dict[str, Any]
    _calibration: tuple[int, int] = (0, 0)
    _cutoffs: dict[float, tuple[float, float]] = field(default_factory=dict)
    _found: dict[float, list[tuple]] = field(default_factory=dict)
    _frame: pd.DataFrame | None = None

    @cached_property
    def _profile(self) -> Profile:
        if self._target is None:
            raise ValueError(
                "This profile is of a function, which is code and so was not saved. It keeps the "
                f"intervals for alpha in {list(self._found)}; profile the loaded fit again for "
                "others."
            )
        return self._results._profile_of(self._target, self._options)

    def _state(self) -> dict[str, Any]:
        if callable(self._target):
            self.regions(), self.frame
        return {**super()._state(), "target": None if callable(self._target) else self._target}

    def __deepcopy__(self, memo: Any = None) -> Any:
        copied = super().__deepcopy__()
        copied._target = self._target
        return copied

    def cutoff(self, alpha: float = 0.05) -> float:
        """The deviance at the ends: the greater of the two under the bootstrap correction."""
        return max(self._sides(alpha))

    def _sides(self, alpha: float) -> tuple[float, float]:
        check_alpha(alpha)
        if alpha not in self._cutoffs:
            if self.correction == "bootstrap":
                self._cutoffs[alpha] = calibrated_cutoffs(self._profile, alpha, *self._calibration)
            else:
                cutoff = (
                    linear_cutoff(self._profile, alpha) if self.correction else chi2_cutoff(alpha)
                )
                self._cutoffs[alpha] = cutoff, cutoff
        return self._cutoffs[alpha]

    def _regions(self, alpha: float) -> list[Region]:
        if alpha not in self._found:
            self._found[alpha] = list(two_sided_regions(self._profile, *self._sides(alpha)))
        return [Region(*each) for each in self._found[alpha]]

    def _hull(self, alpha: float) -> Region:
        regions = self._regions(alpha) or [Region(np.nan, np.nan, "absent", "absent")]
        return Region(
            regions[0].lower, regions[-1].upper, regions[0].lower_end, regions[-1].upper_end
        )

    def regions(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each separate run of allowed values, and how its sides end."""
        return pd.DataFrame(self._regions(alpha), columns=list(Region._fields)).rename_axis(
            "region"
        )

    def conf_int(self, alpha: float = 0.05) -> pd.Series:
        """The lower and upper limit, spanning all the regions."""
        return pd.Series(self._hull(alpha)[:2], ["lower", "upper"], name=self.name)

    def status(self, alpha: float = 0.05) -> pd.Series:
        """How each side ends: "closed", at a "bound", or "open" to the edge of the domain."""
        return pd.Series(self._hull(alpha)[2:], ["lower", "upper"], name=self.name)

    @property
    def frame(self) -> pd.DataFrame:
        """The curve: value, llf, deviance, and the other parameters at each value."""
        if self._frame is None:
            self._frame = self._curve(self.cutoff())
        return self._frame

    def _curve(self, cutoff: float) -> pd.DataFrame:
        profile, fit = self._profile, self._results._fit
        lower, upper = profile.window(SHOWN * cutoff)
        profile.evaluate(np.linspace(lower, upper, 61))
        shown = (
            (profile.t >= lower - 1e-9)
            & (profile.t <= upper + 1e-9)
            & np.isfinite(profile.deviance)
        )
        with np.errstate(all="ignore"):
            others = pd.DataFrame(
                fit.problem.natural_array(profile.working[shown]),
                columns=fit.problem.names,
            )
        deviance = profile.deviance[shown]
        head = {
            "value": profile.values(profile.t[shown]),
            "llf": objective(fit.solution) - deviance / 2,
            "deviance": deviance,
        }
        return pd.concat(
            [pd.DataFrame(head), others.rename(columns={x: f"param.{x}" for x in head})], axis=1
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The regions, with the name and the estimate."""
        return (
            self.regions(alpha)
            .assign(term=self.name, estimate=self.estimate)
            .set_index("term")[["estimate", *Region._fields]]
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """The regions with notes."""
        frame = self.summary_frame(alpha).rename_axis(None)
        notes = [
            text
            for end, text in _ENDINGS.items()
            if (frame[["lower_end", "upper_end"]] == end).any(axis=None)
        ]
        if len(frame) > 1:
            notes.append("The allowed values form separate regions; conf_int() spans them all.")
        if self.correction:
            cutoffs = " below and ".join(dict.fromkeys(f"{x:.3f}" for x in self._sides(alpha)))
            notes.append(
                f"Corrected for small samples by {self.correction!r}: the deviance is cut at "
                f"{cutoffs}."
            )
        return Summary(
            f"Profile likelihood: {100 * (1 - alpha):g}% interval", [Table.of(frame)], notes
        )

    def plot(self, ax: Any = None, alpha: float = 0.05) -> Any:
        """Deviance against the value, with the cut-off. Returns the figure."""
        cutoff, regions = self.cutoff(alpha), self._regions(alpha)
        frame = (
            self.frame if cutoff <= self.cutoff() or self._target is None else self._curve(cutoff)
        )
        lower, upper = self._sides(alpha)
        ends = {
            x: lower if x < self.estimate else upper
            for each in regions
            for x, end in zip(each[:2], each[2:], strict=True)
            if end == "closed"
        }
        sides = [
            side
            for side, end in zip(("below", "above"), self._hull(alpha)[2:], strict=True)
            if end == "open"
        ]
        note = f" (open {' and '.join(sides)})" if sides else ""
        return uncertainty.profile(
            ax,
            frame["value"].to_numpy(),
            frame["deviance"].to_numpy(),
            self.name,
            cutoff,
            alpha,
            ends,
            note,
        )


def check_correction(correction: Any) -> None:
    if correction is not None:
        check_choice("correction", correction, ("f", "bootstrap"))
