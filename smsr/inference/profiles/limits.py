"""Likelihood intervals of many outputs at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from smsr._typing import At, State
from smsr.exceptions import check_choice, listing
from smsr.inference import delta
from smsr.inference.fit import Fit
from smsr.inference.fitting import fit_state, restored_fit
from smsr.inference.profiles import calibration
from smsr.inference.profiles.curve import Profile
from smsr.numerics.types import Array, Mask

SUBJECTS: dict[str, Callable[..., delta.Measure]] = {}
"""How to make each kind of measure from a fit and plain arguments, which can be saved."""


def correction_for(method: str, correction: str | None, plain: str) -> str | None:
    """The correction that a user's `method` and `correction` stand for."""
    check_choice("method", method, (plain, "profile", "calibrated"))
    if correction is not None and method != "profile":
        raise ValueError(
            "method='calibrated' chooses its own correction."
            if method == "calibrated"
            else "correction applies to profile intervals. Add method='profile'."
        )
    if correction is not None:
        check_choice("correction", correction, ("f", "bootstrap", "calibrated"))
    return "calibrated" if method == "calibrated" else correction


def _parameters(fit: Fit) -> delta.Measure:
    problem, positions = fit.problem, range(len(fit.fixed))
    quantities = [problem.quantity(j) for j in positions]
    # The log suits a parameter that cannot be negative, even if it can be zero.
    lower = np.where(fit.ranges[0] >= 0, 0.0, -np.inf)
    lower = np.fmax(lower, [x.lower for x in quantities])
    return delta.measure_of(problem.mean, quantities)._replace(lower=lower, targets=positions)


def _derived(fit: Fit, spr0: float | None, at: At, rows: list[str]) -> delta.Measure:
    quantities = fit.spec.quantities(spr0, at)[0]
    return delta.measure_of(fit.problem.mean, [quantities[x] for x in rows])


SUBJECTS.update(parameters=_parameters, derived=_derived)


@dataclass(eq=False)
class Limits:
    """The intervals of a measure, worked out on first use. `subject` says which measure it is."""

    fit: Fit
    subject: State
    correction: str | None = None
    known: dict[float, State] = field(default_factory=dict)

    @classmethod
    def of_parameters(cls, fit: Fit, correction: str | None = None) -> Limits:
        known = fit.memo.setdefault(("limits", correction), {})
        return cls(fit, {"kind": "parameters"}, correction, known)

    def state(self) -> State:
        rest = {"of": self.subject, "correction": self.correction, "known": self.known}
        return {"fit": fit_state(self.fit), **rest}

    @classmethod
    def restored(cls, state: State) -> Limits:
        return cls(restored_fit(state["fit"]), state["of"], state["correction"], state["known"])

    @cached_property
    def measure(self) -> delta.Measure:
        arguments = dict(self.subject)
        return SUBJECTS[arguments.pop("kind")](self.fit, **arguments)

    def at(self, alpha: float, checked: bool = True) -> State:
        """The ends, cutoffs, and whether each is closed and by_rstar, all of shape (2, outputs).

        With `checked`, an end that the region could not confirm is found point by point.
        """
        delta.check_alpha(alpha)
        if alpha not in self.known:
            found, cutoffs, by_rstar = calibration.corrected(
                self.fit, self.measure, alpha, self.correction
            )
            unsure = ~found.converged & np.isfinite(found.values) & ~self._at_range(found.values)
            self.known[alpha] = {
                "ends": found.values,
                "cutoffs": cutoffs,
                "closed": found.on_edge,
                "by_rstar": by_rstar,
                "unsure": unsure,
                "reached": found.working,
            }
        known = self.known[alpha]
        if checked and known["unsure"].any() and self.measure.targets:
            for side, k in zip(*np.nonzero(known["unsure"]), strict=True):
                end, at, cutoff = (known[x][side, k] for x in ("ends", "reached", "cutoffs"))
                profile = Profile(self.fit, self.measure.targets[k])
                known["ends"][side, k] = profile.checked_end(end, at, side, cutoff)
            known["unsure"][:] = False
        return known

    @np.errstate(all="ignore")
    def _at_range(self, ends: Array) -> Mask:
        """Ends that are as good as at the edge of the range, where a check could change nothing."""
        edges = np.array(np.broadcast_arrays(self.measure.lower, self.measure.upper, ends[0]))[:2]
        return np.abs(ends - edges) < 1e-9 * np.abs(self.fit.estimate(self.measure).values - edges)

    def ends(self, alpha: float, checked: bool = True) -> Array:
        """Of shape (outputs, 2)."""
        ends = self.at(alpha, checked)["ends"].T
        return (
            np.clip(ends, *self.fit.ranges[..., None])
            if self.subject["kind"] == "parameters"
            else ends.copy()
        )

    def notes(self, alpha: float, names: list[str] | None = None) -> list[str]:
        """Which correction was used."""
        if self.correction is None:
            return []
        if self.correction == "f" or not calibration.uses_rstar(self.fit):
            return ["The profile is corrected for the small sample by the F cut-off."]
        known = self.at(alpha)
        others = (known["closed"] & ~known["by_rstar"]).any(0)
        where = listing(np.array(names)[others], 30) if names else f"{others.sum()} of the rows"
        return [
            "The profile is corrected for the small sample by r*."
            + f" For {where}, near a boundary or a kink, it uses the r* of the residuals alone."
            * bool(others.any())
        ]
