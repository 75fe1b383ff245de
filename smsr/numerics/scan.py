"""Maxima of many functions of one variable at once, by a scan and then a root of the slope."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from smsr.numerics.roots import root_between
from smsr.numerics.types import Array, Indices

OfArray: TypeAlias = Callable[[Array], Array]

_STEP = 1e-4


def scan_around(offsets: Array, centre: Array, *others: Array) -> Array:
    """Offsets from a centre on a new leading axis, broadcast against the others."""
    centre = np.broadcast_arrays(centre, *others)[0]
    return centre + offsets.reshape(-1, *[1] * centre.ndim)


def heights_on(function: OfArray, scan: Array) -> Array:
    """A function over a scan, with -inf where it is undefined."""
    heights = np.broadcast_to(function(scan), scan.shape)
    return np.where(np.isnan(heights), -np.inf, heights)


def pick(array: Array, index: Indices) -> Array:
    """One element along the leading axis for each index."""
    return np.take_along_axis(array, index[None], 0)[0]


def maximum_on(function: OfArray, scan: Array, heights: Array) -> Array:
    """Where a function is greatest, refined from the best node of a scan."""

    def slope(x: Array) -> Array:
        return np.nan_to_num(function(x + _STEP) - function(x - _STEP), nan=-1e300)

    best = heights.argmax(0)
    a, b = pick(scan, np.maximum(best - 1, 0)), pick(scan, np.minimum(best + 1, len(scan) - 1))
    at_a, at_b = slope(a), slope(b)
    bracketed = (at_a > 0) & (at_b <= 0)
    root = root_between(slope, a, b, np.where(bracketed, at_a, 0.0), at_b, 1e-12)[0]
    return np.where(bracketed, root, pick(scan, best))
