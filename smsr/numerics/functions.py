"""Functions that stay accurate where their textbook forms overflow or cancel."""

from collections.abc import Sequence
from math import factorial

import numpy as np

from smsr.numerics.jet import Jet, V, value_of, where

_SERIES_RADIUS = 0.01


def softplus(x: V) -> V:
    """log(1 + exp(x))."""
    plain = value_of(x)
    value = np.maximum(plain, 0.0) + np.log1p(np.exp(-np.abs(plain)))
    if type(x) is not Jet:
        return value
    rising = -np.expm1(-value)
    return x.chain(value, rising, rising * np.exp(-value))


def expm1_ratio(x: V) -> V:
    """(exp(x) - 1) / x, which is 1 at 0."""
    return _series_near_zero(x, np.expm1(x) / x, [1 / factorial(k + 1) for k in range(7)])


def log1p_ratio(x: V) -> V:
    """log(1 + x) / x, which is 1 at 0."""
    return _series_near_zero(x, np.log1p(x) / x, [(-1) ** k / (k + 1) for k in range(7)])


def _series_near_zero(x: V, direct: V, coefficients: Sequence[float]) -> V:
    if type(x) is not Jet:
        return np.where(x == 0, 1.0, value_of(direct))
    # The ratio itself is accurate near zero; only its derivatives cancel.
    near = np.abs(x.value) < _SERIES_RADIUS
    if not near.any():
        return direct
    series = np.array(coefficients[::-1])
    first = np.polyder(series)
    parts = (np.polyval(each, x.value) for each in (series, first, np.polyder(first)))
    return where(near, x.chain(*parts), direct)
