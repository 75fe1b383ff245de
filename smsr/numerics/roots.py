"""Roots of many functions at once, where the functions may jump or be infinite.

scipy's elementwise solvers reject infinite values, which here carry a usable sign. Functions
get NaN for the elements that are finished, so that a costly one can skip them.
"""

from collections.abc import Callable

import numpy as np

from smsr.numerics.types import Array, Numbers

_REACH = (1e-3, 0.03, 0.3, 1.0, 2.0, 4.0, 8.0, 16.0, 40.0, 120.0, 400.0)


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
    for reach in _REACH:
        searching = np.isnan(at_b) & ~np.isnan(start)
        if not searching.any():
            break
        outer = np.clip(np.stack([start + reach, start - reach]), lower, upper)
        at_outer = function(np.where(searching, outer, np.nan))
        for side in (0, 1):
            hit = np.isnan(at_b) & (np.sign(at_inner[side]) * np.sign(at_outer[side]) <= 0)
            a, at_a = np.where(hit, inner[side], a), np.where(hit, at_inner[side], at_a)
            b, at_b = np.where(hit, outer[side], b), np.where(hit, at_outer[side], at_b)
        inner, at_inner = outer, at_outer
    x, at_x, at_other = root_between(function, a, b, at_a, at_b, 2e-15, 1e-14)
    found = (np.abs(at_x) < 1e-4) | (np.isinf(at_x) & np.isinf(at_other))
    return np.where(found & ~np.isnan(at_b), x, np.nan)
