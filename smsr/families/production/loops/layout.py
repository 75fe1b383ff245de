"""Where each year's nodes are.

x is a year's log biomass, and the next year's is normal about log B' with the process sd. `grown`
gives the *ratio* B' / B and the *slope* dB' / dB. The *wall* cuts off the x of the last year that
cannot supply its catch. For all these, see `chain`.

On a smooth peak of sd s, a spacing of h leaves the trapezoid rule an error of about

    2 exp(-2 pi^2 s^2 / h^2)

(Trefethen and Weideman 2014), so a spacing near s is enough. Given both its neighbours, a year's x
has the precision

    1 / s^2 = sharpness + (J / sd)^2        J = d log B' / dx

Mostly J varies little, and the nodes are *even*. But J is infinite wherever B' is 0: at a stock
that the catch exhausts, and at one so far above K that it crashes. Near those, the nodes are
*stretched*: each step is as long as s is there. The rule stays as accurate, since it is still even
in the node's number. The first layout stretches only the years that plainly need it, and
`settling` finds the rest, the wall among them.

References
----------
Trefethen, L. N. and Weideman, J. A. C. (2014). The exponentially convergent trapezoidal rule. SIAM
Review 56, 385-458.
"""

from math import ceil, exp, inf, sqrt
from typing import NamedTuple

import numpy as np

from smsr.families.production.loops.chain import Chain, grown, has_wall, trust
from smsr.families.production.loops.compiling import inner, making_arrays
from smsr.numerics.types import Array, Indices

_REACH = 5.6
"""The first grid's half width, in sds of a year's x."""
_SPACING, _STRETCHED_SPACING = 1.2, 1.1
"""In units of s."""
_MOST_EACH_SIDE, _MOST_STRETCHED = 200, 1200
"""Nodes. At the cap the window is cut: that can only lose mass, where wide gaps could invent it."""
_STRETCH, _STRETCH_AT_WALL = 0.25, 0.12
"""About the most that log(B' / B) changes from node to node, so that the steps vary smoothly."""
_LEAST_RATIO = 1e-5
_SOFTNESS = 4
"""A soft cut has died away after so many of its widths."""
_FINEST = 0.3
"""The least even spacing, in sds from a year's `sharpness`."""

_LEAST_SD_TO_CRASH = 0.04
_STEEP_FALL = -2.0
"""A J below this is the way down to a crash."""
_SPREAD_FACTOR = 1.5
"""The spreads rest on the next year too, which a crash would explain in another way."""
_CRASH_REACH, _OBSERVED_REACH = 4.2, 6.0
"""In sds."""
_UNOBSERVED_REACH = 2.5
"""On the log scale."""


class Layout(NamedTuple):
    """By year. `lowest` and `highest` are measured from the likeliest path."""

    lowest: Array
    highest: Array
    spacing: Array
    is_stretched: Array


@inner
def find_sharpness(chain: Chain, sharpness: Array) -> None:
    """By year, the greatest precision that x can get from its observations and the year before."""
    sharpness.fill(1 / chain.sd**2)
    for o in range(len(chain.year)):
        if chain.is_used[o]:
            precision, timing = trust(0.0, chain.df[o]) / chain.error[o] ** 2, chain.timing[o]
            # Student's t has poles near the real line, so it needs closer nodes than its sd says.
            precision *= 1.0 if chain.df[o] == inf else 1 + 4 / chain.df[o]
            sharpness[chain.year[o]] += precision * (1 - timing) ** 2
            if timing > 0:
                sharpness[chain.year[o] + 1] += precision * timing**2


@inner
def _may_crash(chain: Chain, path: Array, spreads: Array, sharpness: Array) -> bool:
    """Whether some year may be so far above K that more fish would leave far fewer the next year.

    A low year can then follow a high one as well as a low one, and the likeliest path shows only
    one of the two.
    """
    if chain.sd < _LEAST_SD_TO_CRASH:
        return False
    for t in range(chain.years - 1):
        observed = sharpness[t] - 1 / chain.sd**2
        sd = 1 / sqrt(observed + 1 / (_SPREAD_FACTOR * max(spreads[t], chain.sd)) ** 2)
        ratio, slope, _, _ = grown(chain, t, path[t] + _CRASH_REACH * sd)
        if slope < _STEEP_FALL * ratio:
            return True
    return False


@inner
def lay_out(chain: Chain, path: Array, spreads: Array, sharpness: Array, layout: Layout) -> None:
    """Fill in the first layout: about the path, or else as wide as the observations allow."""
    is_wide = _may_crash(chain, path, spreads, sharpness)
    least, most = inf, -inf
    for x in path:
        least, most = min(least, x), max(most, x)
    for t in range(chain.years):
        precision = sharpness[t]
        if t < chain.years - 1:
            ratio, slope, _, _ = grown(chain, t, path[t])
            precision += (slope / ratio / chain.sd) ** 2
        spacing, finest = _SPACING / sqrt(precision), _FINEST / sqrt(sharpness[t])
        below = above = _REACH * spreads[t]
        if is_wide:
            # Along a path that is unstable, the spreads grow without end.
            below = above = min(below, _REACH * chain.sd * sqrt(chain.years))
            # A crash may have come in another year, so a gap takes in the whole path's range.
            # With no observation this is infinite, as compiled division gives.
            allowed = _OBSERVED_REACH / sqrt(max(sharpness[t] - 1 / chain.sd**2, 0.0))
            below = max(below, min(allowed, path[t] - least + _UNOBSERVED_REACH))
            above = max(above, min(allowed, most - path[t] + _UNOBSERVED_REACH))
        layout.spacing[t] = max(spacing, finest)
        layout.is_stretched[t] = (is_wide or spacing < finest) and (
            t < chain.years - 1 or has_wall(chain)
        )
        layout.lowest[t], layout.highest[t] = -below, above


@inner
def _step_from(
    chain: Chain, year: int, x: float, sharpness: float, least_ratio: float
) -> tuple[float, bool]:
    """The way to the next stretched node, and whether the stock has crashed for good.

    Where B' / B is below `least_ratio`, the steps shrink no further.
    """
    ratio, slope, _, _ = grown(chain, year, x)
    squared_ratio = ratio**2 + least_ratio**2
    precision, stretch = sharpness, _STRETCH_AT_WALL
    if year < chain.years - 1:
        # The half keeps the steps from growing suddenly where J is 0.
        precision += (slope**2 / squared_ratio + 0.5) / chain.sd**2
        stretch = _STRETCH
    precision += (slope - ratio) ** 2 / squared_ratio / stretch**2
    return _STRETCHED_SPACING / sqrt(precision), slope < ratio < -_SOFTNESS * least_ratio


@making_arrays
def offsets_of(
    chain: Chain, path: Array, sharpness: Array, wall_width: float, layout: Layout
) -> tuple[Indices, Array]:
    """Where each year's nodes begin, and how far each node is from the path."""
    begin, offsets = np.zeros(chain.years + 1, np.int64), np.empty(chain.years * _MOST_STRETCHED)
    for t in range(chain.years):
        i, spacing, is_last = begin[t], layout.spacing[t], t == chain.years - 1
        below = ceil(min(-layout.lowest[t] / spacing, _MOST_EACH_SIDE))
        above = ceil(min(layout.highest[t] / spacing, _MOST_EACH_SIDE))
        if not layout.is_stretched[t]:
            for k in range(below + 1 + above):
                offsets[i + k] = (k - below) * spacing
            begin[t + 1] = i + below + 1 + above
            continue

        offset, has_crashed = -below * spacing, False
        while offset <= above * spacing and i - begin[t] < _MOST_STRETCHED and not has_crashed:
            offsets[i] = offset
            i += 1
            x, least_ratio = path[t] + offset, _SOFTNESS * wall_width
            if not is_last:
                # Less than this would fall short of all the next year's nodes.
                least_ratio = exp(path[t + 1] + layout.lowest[t + 1] - x - chain.sd)
                least_ratio = max(least_ratio, _LEAST_RATIO)
            step, has_crashed = _step_from(chain, t, x, sharpness[t], least_ratio)
            offset += step
        begin[t + 1] = i
    return begin, offsets
