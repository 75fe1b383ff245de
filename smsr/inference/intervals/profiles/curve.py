"""The profile likelihood of one target, worked out point by point.

    deviance(x) = 2 (greatest log-likelihood - greatest log-likelihood with the target held at x)

The interval is the set of x whose deviance is within a cut-off (Venzon and Moolgavkar 1988). Each
point here is a refit, so the set may have gaps, or be open on one side.

References
----------
Venzon, D. J. and Moolgavkar, S. H. (1988). A method for computing profile-likelihood-based
confidence intervals. Applied Statistics 37, 87-94.
"""

from functools import partial

import numpy as np

from smsr.inference.fit import Fit
from smsr.inference.intervals.profiles.moderate import moderate_values
from smsr.inference.intervals.profiles.refits import Refits
from smsr.inference.intervals.profiles.regions import Region, find_regions
from smsr.inference.intervals.profiles.scan import scan
from smsr.numerics.parameters import Quantity
from smsr.numerics.roots import root_between
from smsr.numerics.types import Array

__all__ = ["Profile", "Region", "moderate_values"]

_CHECK_STEPS = np.array([3e-4, 3e-3, 0.01, 0.03, 0.1, 0.3, 0.8, 2.0])
"""How far in t to look beyond a limit that may be a little short."""
_CHECK_T_TOLERANCE, _CHECK_EXCESS_TOLERANCE = 1e-4, 1e-3
"""Loose, since limits need checking only in the models whose refits are slowest."""
_JUST_INSIDE = 1e-3
_SHOWN_OF_OPEN_SIDE = 3.0
"""In t. On a log scale it is a factor of 20."""


class Profile(Refits):
    """The profile of a parameter (by position) or a quantity. It refits only when it is asked."""

    def __init__(self, fit: Fit, target: int | Quantity):
        super().__init__(fit, target)
        self.quantity, self.bounds = self.axis.quantity, self.axis.bounds
        self.estimate = self.axis.estimate
        self._regions: dict[float, list[Region]] = {}

    def regions(self, cutoff: float) -> list[Region]:
        """The runs of values whose deviance is within the cut-off, in order."""
        if self.axis.is_constant:
            return [Region(self.estimate, self.estimate, "closed", "closed")]
        if cutoff not in self._regions:
            scan(self, cutoff)
            self._regions[cutoff] = find_regions(self, cutoff) or self._estimate_alone()
        return self._regions[cutoff]

    def _estimate_alone(self) -> list[Region]:
        """If no finite t is inside, all that is allowed is the estimate at the end of the range."""
        if np.isnan(self.estimate):
            return []
        ending = "open" if self.axis.has_overflowed else "bound"
        return [Region(self.estimate, self.estimate, ending, ending)]

    def two_sided_regions(self, lower_cutoff: float, upper_cutoff: float) -> list[Region]:
        """The regions with one cut-off below the estimate and another above."""
        below, above = self.regions(lower_cutoff), self.regions(upper_cutoff)
        if lower_cutoff == upper_cutoff or not below or not above:
            return below
        i, j = self._central(below), self._central(above)
        central = Region(below[i].lower, above[j].upper, below[i].lower_end, above[j].upper_end)
        return [*below[:i], central, *above[j + 1 :]]

    def _central(self, regions: list[Region]) -> int:
        """The number of the region that holds the estimate, or else is next to it."""
        wholly_below = [each for each in regions if each.upper < self.estimate]
        return min(len(wholly_below), len(regions) - 1)

    def varies(self, cutoff: float) -> bool:
        """Whether more than one value is allowed."""
        return any(each.lower < each.upper for each in self.regions(cutoff))

    @np.errstate(all="ignore")
    def checked_end(self, value: float, working: Array, side: int, cutoff: float) -> float:
        """A limit, from a `value` that is allowed but may be a little short of it.

        `working` holds the parameters at which the search of the likelihood region reached it.
        """
        start = self.quantity.link(np.array([value]))
        if not np.isfinite(start[0]):
            return value
        self.include(working[None], np.array([cutoff - _JUST_INSIDE]))
        outward = -1.0 if side == 0 else 1.0
        t = np.clip(start + outward * _CHECK_STEPS, *self.axis.edges)
        excess = self.excess(t, cutoff)
        inside = np.flatnonzero(excess <= 0)

        if len(inside) == 0:
            return value
        if excess[-1] <= 0:
            # The value was far short, so only a whole scan can find the limit.
            regions = self.regions(cutoff)
            return min(value, regions[0].lower) if side == 0 else max(value, regions[-1].upper)
        last_inside = inside[-1:]
        root, _, _ = root_between(
            partial(self.excess, cutoff=cutoff),
            t[last_inside],
            t[last_inside + 1],
            excess[last_inside],
            excess[last_inside + 1],
            _CHECK_T_TOLERANCE,
            _CHECK_EXCESS_TOLERANCE,
        )
        return float(self.axis.values(root)[0])

    def window(self, cutoff: float, limits: Array | None = None) -> tuple[float, float]:
        """A finite range of t that shows the allowed values, cut short where a side is open.

        Pass the interval's `limits` if they are known, to save a scan.
        """
        if limits is None and (regions := self.regions(cutoff)):
            limits = np.array([regions[0].lower, regions[-1].upper])
        if limits is None or not limits[0] < limits[1]:
            raise ValueError(
                f"{self.quantity.name!r} has no range of values to show: it is constant or does "
                "not exist."
            )
        with np.errstate(all="ignore"):
            lower, upper = self.quantity.link(limits)
        centre = self.axis.centre if self.axis.standard_error > 0 else self.axis.middle
        if not np.isfinite(lower):
            lower = min(centre, upper) - _SHOWN_OF_OPEN_SIDE
        if not np.isfinite(upper):
            upper = max(centre, lower) + _SHOWN_OF_OPEN_SIDE
        return lower, upper
