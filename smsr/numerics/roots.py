"""Roots of many functions at once, where the functions may jump or be infinite.

scipy's elementwise solvers reject infinite values, which here carry a usable sign. Functions
get NaN for the elements that are finished, so that a costly one can skip them.
"""

from collections.abc import Callable

import numpy as np

from smsr.numerics.types import Array, Numbers

_REACH = np.outer([1e-3, 0.03, 0.3, 1.0, 2.0, 4.0, 8.0, 16.0, 40.0, 120.0, 400.0], [1, -1])
_WIDTH, _MISS = 2e-15, 1e-14
_FEW = 500
"""Up to about this many points, a call costs little more than for one."""
_EVEN = np.arange(1, 12) / 12
_AROUND = np.append(0.0, np.outer([1e-7, 1e-5, 3e-4, 3e-3, 0.03], [1, -1]))


@np.errstate(all="ignore")
def root_between(
    function: Callable[[Array], Array],
    a: Array,
    b: Array,
    at_a: Array,
    at_b: Array,
    tolerance: float = 1e-13,
    good_enough: float = 0.0,
    guess: Numbers = np.nan,
) -> tuple[Array, Array, Array]:
    """Narrow brackets by Chandrupatla's method.

    Returns the best point, the function there, and the function at the bracket's other end.
    """
    a, b, at_a, at_b = (np.array(x, float) for x in np.broadcast_arrays(a, b, at_a, at_b))
    share = (guess - a) / (b - a)
    share = np.where((share > 0) & (share < 1), share, at_a / (at_a - at_b))
    share = np.where((share > 0) & (share < 1), share, 0.5)
    for _ in range(100):
        least = tolerance * (1 + np.abs(a)) / np.abs(b - a)
        open_ = (least < 0.5) & (np.minimum(np.abs(at_a), np.abs(at_b)) > good_enough)
        if not open_.any():
            break
        x = np.where(open_, a + np.clip(share, least, 1 - least) * (b - a), np.nan)
        at_x = function(x)
        crossed = open_ & ((at_x > 0) != (at_a > 0))
        c, at_c = np.where(crossed, b, a), np.where(crossed, at_b, at_a)
        b, at_b = np.where(crossed, a, b), np.where(crossed, at_a, at_b)
        a, at_a = np.where(open_, x, a), np.where(open_, at_x, at_a)
        place, rise = (a - b) / (c - b), (at_a - at_b) / (at_c - at_b)
        parabola = at_a / (at_b - at_a) * at_c / (at_b - at_c)
        parabola += (c - a) / (b - a) * at_a / (at_c - at_a) * at_b / (at_c - at_b)
        share = np.where((rise**2 < place) & ((1 - rise) ** 2 < 1 - place), parabola, 0.5)
    first = np.abs(at_a) <= np.abs(at_b)
    return np.where(first, a, b), np.where(first, at_a, at_b), np.where(first, at_b, at_a)


def root_near(
    function: Callable[[Array], Array], start: Array, lower: Array, upper: Array
) -> Array:
    """The root nearest to `start` within the limits, or NaN.

    A jump from -inf to inf counts as a root, since every value is a limit there. Other jumps do
    not.
    """
    start = np.clip(start, lower, upper)
    at_start = function(start)
    start = np.broadcast_to(start, at_start.shape)
    inner, at_inner = np.stack([start, start]), np.stack([at_start, at_start])
    a, b, at_a, at_b = start, start, at_start, np.where(at_start == 0, 0.0, np.nan)
    count = max(1, _FEW // (2 * max(start.size, 1)))
    for first in range(0, len(_REACH), count):
        searching = np.isnan(at_b) & ~np.isnan(start)
        if not searching.any():
            break
        reach = _stacked(_REACH[first : first + count], start)
        outer = np.clip(start + reach, lower, upper)
        at_outer = function(np.where(searching, outer, np.nan))
        inner, at_inner = (np.r_[x, y[:-2]] for x, y in ((inner, outer), (at_inner, at_outer)))
        hits = (np.sign(at_inner) * np.sign(at_outer) <= 0) & searching
        nearest = hits.argmax(0)[None]
        a, b, at_a, at_b = (
            np.where(hits.any(0), np.take_along_axis(new, nearest, 0)[0], old)
            for new, old in ((inner, a), (outer, b), (at_inner, at_a), (at_outer, at_b))
        )
        inner, at_inner = outer[-2:], at_outer[-2:]
    if start.size * (len(_AROUND) + len(_EVEN)) <= 2 * _FEW:
        a, b, at_a, at_b = _zoomed(function, a, b, at_a, at_b)
    x, at_x, at_other = root_between(function, a, b, at_a, at_b, _WIDTH, _MISS)
    found = (np.abs(at_x) < 1e-4) | (np.isinf(at_x) & np.isinf(at_other))
    return np.where(found & ~np.isnan(at_b), x, np.nan)


def _stacked(values: Array, like: Array) -> Array:
    return values.reshape(-1, *[1] * like.ndim)


@np.errstate(all="ignore")
def _zoomed(
    function: Callable[[Array], Array], a: Array, b: Array, at_a: Array, at_b: Array
) -> tuple[Array, Array, Array, Array]:
    """Narrow a few brackets in few calls, with points about the secant's root and all along."""
    even = _stacked(_EVEN, a) + np.zeros(a.shape)
    for _ in range(16):
        open_ = np.abs(b - a) > 2 * _WIDTH * (1 + np.abs(a))
        if not (open_ := open_ & (np.minimum(np.abs(at_a), np.abs(at_b)) > _MISS)).any():
            break
        secant = np.nan_to_num(at_a / (at_a - at_b), nan=0.5) + _stacked(_AROUND, a)
        x = np.where(open_, a + np.sort(np.r_[np.clip(secant, 0, 1), even], 0) * (b - a), np.nan)
        x, at_x = np.r_[a[None], x, b[None]], np.r_[at_a[None], function(x), at_b[None]]
        last = np.maximum(((at_x > 0) != (at_a > 0)).argmax(0), 1) - 1
        ends = (np.take_along_axis(y, np.stack([last, last + 1]), 0) for y in (x, at_x))
        (a, b), (at_a, at_b) = map(np.where, (open_, open_), ends, ((a, b), (at_a, at_b)))
    return a, b, at_a, at_b
