"""Likelihood intervals of many outputs at once, which are kept and can be saved.

`calibration` finds the limits on the likelihood region. Any that its search could not confirm are
then checked point by point.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from smsr._typing import At, Centre, State
from smsr.arguments import interval_method
from smsr.exceptions import check_choice, listing
from smsr.inference import delta, states
from smsr.inference.fit import Fit
from smsr.inference.fitting import fit_state, restored_fit
from smsr.inference.intervals.profiles import calibration
from smsr.inference.intervals.profiles.curve import Profile
from smsr.inference.intervals.profiles.random_walk import loses_level
from smsr.inference.intervals.profiles.rstar_cutoffs import uses_rstar
from smsr.inference.intervals.several_values import quantities_at
from smsr.numerics.types import Array, Mask
from smsr.waiting import waiting

SUBJECTS: dict[str, Callable[..., delta.Measure]] = {}
"""How to make each kind of measure from a fit and plain arguments, which can be saved."""
_ROUNDING = 1e-9
"""A limit that is this near to a bound, in relative terms, is at the bound."""
_MOST_NAMES_IN_NOTE = 30
_RANDOM_WALK = (
    "rho may be 1: the errors may be a random walk, which leaves the curve's height open. If "
    "outside knowledge rules that out, bound rho, as in bounds={'rho': (0, 0.9)}."
)
_NO_SANDWICH = (
    "Likelihood intervals ignore cov_type: they trust the error model. For robust limits use the "
    "default method."
)


def correction_for(method: str, correction: str | None) -> str | None:
    """The correction that a user's `method` and `correction` stand for."""
    method = interval_method(method, "delta")
    if correction is None:
        return "calibrated" if method == "calibrated" else None
    if method == "calibrated":
        raise ValueError("method='calibrated' chooses its own correction.")
    if method != "profile":
        raise ValueError("correction applies to profile intervals. Add method='profile'.")
    check_choice("correction", correction, ("f", "bootstrap", "calibrated"))
    return correction


def _parameters(fit: Fit) -> delta.Measure:
    likelihood, positions = fit.likelihood, range(len(fit.fixed))
    quantities = [likelihood.quantity(j) for j in positions]
    # The log suits a parameter that cannot be negative, even if it can be zero.
    lower = np.where(fit.ranges[0] >= 0, 0.0, -np.inf)
    lower = np.fmax(lower, [x.lower for x in quantities])
    return delta.measure_of(likelihood.mean, quantities)._replace(lower=lower, targets=positions)


def _derived(
    fit: Fit, spr0: float | None, at: At, rows: list[str], curve: Centre | None
) -> delta.Measure:
    quantities = quantities_at(fit.spec, spr0, at, curve)[0]
    return delta.measure_of(fit.likelihood.mean, [quantities[x] for x in rows])


SUBJECTS.update(parameters=_parameters, derived=_derived)


@dataclass(eq=False)
class Limits:
    """The intervals of a measure, worked out on first use. `subject` says which measure it is."""

    fit: Fit
    subject: State
    correction: str | None = None
    known: dict[float, State] = field(default_factory=dict)
    """What `at` has returned, by alpha."""

    @classmethod
    def of_parameters(cls, fit: Fit, correction: str | None = None) -> Limits:
        """Those of the parameters. The fit keeps what is worked out, so all callers share it."""
        known = fit.memo.setdefault(("limits", correction), {})
        return cls(fit, {"kind": "parameters"}, correction, known)

    def state(self) -> State:
        return {
            "fit": fit_state(self.fit),
            "of": self.subject,
            "correction": self.correction,
            "known": self.known,
        }

    @classmethod
    def restored(cls, state: State) -> Limits:
        return cls(restored_fit(state["fit"]), state["of"], state["correction"], state["known"])

    @cached_property
    def measure(self) -> delta.Measure:
        arguments = dict(self.subject)
        make_measure = SUBJECTS[arguments.pop("kind")]
        return make_measure(self.fit, **arguments)

    @waiting("intervals")
    def at(self, alpha: float, checked: bool = True) -> State:
        """The limits and how they were found, as arrays of shape (2, outputs).

        ends      the limits
        cutoffs   the cut-off for each
        closed    whether it is the likelihood that stops the output there, and not a bound
        by_rstar  whether the cut-off is from r*
        unsure    whether the search failed to confirm the limit, and it has not been checked
        reached   the working values at the limit, on a further axis

        With `checked`, each unsure limit is found point by point.
        """
        delta.check_alpha(alpha)
        if alpha not in self.known:
            self.known[alpha] = self._search(alpha)
        known = self.known[alpha]
        # On an unsettled or chaotic stock most refits are very slow, and no surer.
        is_worth_it = self.fit.likelihood.region_may_miss or not self.fit.unknown
        if checked and known["unsure"].any() and self.measure.targets and is_worth_it:
            self._check_unsure(known)
        return known

    def _search(self, alpha: float) -> State:
        extremes, cutoffs, by_rstar = calibration.corrected(
            self.fit, self.measure, alpha, self.correction
        )
        could_be_wider = np.isfinite(extremes.values) & ~self._at_end_of_domain(extremes.values)
        return {
            "ends": extremes.values,
            "cutoffs": cutoffs,
            "closed": extremes.on_edge,
            "by_rstar": by_rstar,
            "unsure": (~extremes.converged | self.fit.likelihood.region_may_miss) & could_be_wider,
            "reached": extremes.working,
        }

    @np.errstate(all="ignore")
    def _at_end_of_domain(self, limits: Array) -> Mask:
        """Which limits have gone all but a negligible part of the way from the estimate to it."""
        domain = np.empty(limits.shape)
        domain[0], domain[1] = self.measure.lower, self.measure.upper
        whole_way = np.abs(self.fit.estimate(self.measure).values - domain)
        return np.abs(limits - domain) < _ROUNDING * whole_way

    def _check_unsure(self, known: State) -> None:
        for side, output in np.argwhere(known["unsure"]):
            profile = Profile(self.fit, self.measure.targets[output])
            known["ends"][side, output] = profile.checked_end(
                known["ends"][side, output],
                known["reached"][side, output],
                side,
                known["cutoffs"][side, output],
            )
        known["unsure"][:] = False

    def ends(self, alpha: float, checked: bool = True) -> Array:
        """The limits, of shape (outputs, 2). A parameter's limit at a bound is exactly that."""
        limits = self.at(alpha, checked)["ends"].T
        if self.subject["kind"] == "difference":
            return self._opened(limits, alpha, checked)
        if self.subject["kind"] != "parameters":
            return limits.copy()
        bounds = self.fit.ranges.T
        at_bound = np.isclose(limits, bounds, rtol=_ROUNDING, atol=0)
        return np.where(at_bound, bounds, np.clip(limits, bounds[:, :1], bounds[:, 1:]))

    @cached_property
    def _of_each_part(self) -> Limits:
        return Limits(self.fit, self.subject["of"], self.correction)

    def _opened(self, limits: Array, alpha: float, checked: bool) -> Array:
        """A difference is open on a side to which it can grow, if its greater part has no limit.

        Both parts may run to infinity together, and the search then stops at some large number.
        """
        is_open = np.isposinf(self._of_each_part.ends(alpha, checked)[:, 1])
        is_open = np.c_[is_open[self.subject["before"]], is_open[self.subject["after"]]]
        outward = np.array([-np.inf, np.inf])
        return np.where(is_open & (np.sign(limits) == np.sign(outward)), outward, limits)

    def notes(self, alpha: float, names: list[str] | None = None) -> list[str]:
        """Which correction was used, and what a reader might take for more than it is."""
        notes = self._correction_notes(alpha, names)
        if self.fit.likelihood.states.are_sampled:
            is_drawn, _ = states.split(self.fit, self.measure)
            if is_drawn.any() and is_drawn.all():
                notes = []  # Nothing was profiled, so nothing was corrected.
            if is_drawn.any() and not self.fit.unknown:
                source = states.source_of_limits(self.fit)
                notes.append(f"Limits of {_named(is_drawn, names)} are from {source}.")
        if self.subject["kind"] == "parameters":
            notes += self._bound_notes(alpha, names)
        if self.fit.options.cov_type != "nonrobust":
            notes.append(_NO_SANDWICH)
        return notes

    def _correction_notes(self, alpha: float, names: list[str] | None) -> list[str]:
        fit, is_calibrated = self.fit, self.correction == "calibrated"
        if is_calibrated and uses_rstar(fit):
            known = self.at(alpha)
            note = "The profile is corrected for the small sample by r*."
            is_borrowed = (known["closed"] & ~known["by_rstar"]).any(0)
            if is_borrowed.any():
                note += (
                    f" For {_named(is_borrowed, names)}, near a boundary or a kink, it is that of "
                    "the residuals."
                )
            return [note, _RANDOM_WALK] if loses_level(fit, alpha) else [note]
        if is_calibrated and fit.likelihood.states.are_sampled and not fit.unknown:
            return [
                f"The F-corrected profile is widened to hold the {states.source_of_limits(fit)}."
            ]
        if self.correction:
            return ["The profile is corrected for the small sample by the F cut-off."]
        return []

    def _bound_notes(self, alpha: float, names: list[str] | None) -> list[str]:
        """A limit of 0 or infinity speaks for itself, but one at another bound does not."""
        limits = self.ends(alpha).T
        at_bound = (limits == self.fit.ranges) & np.isfinite(limits) & (limits != 0)
        if not at_bound.any():
            return []
        named = _named(at_bound.any(0), names)
        return [f"A limit of {named} is the end of its range, not of the data's."]


def _named(chosen: Mask, names: list[str] | None) -> str:
    """The chosen outputs in words: their names if they have any, and otherwise how many."""
    if names:
        return listing(np.array(names)[chosen], _MOST_NAMES_IN_NOTE)
    return f"{chosen.sum()} of the rows"
