"""Tests on standardised residuals, in the shapes that statsmodels' state-space models use."""

from __future__ import annotations

import numpy as np
from scipy import special

from smsr.data.years import rows_of
from smsr.numerics.jet import Array


def lagged_pairs(years: Array, lag: int) -> tuple[Array, Array]:
    """The positions of observations `lag` years apart."""
    later = rows_of(years + lag, years)
    return np.flatnonzero(later >= 0), later[later >= 0]


def autocorrelation(residuals: Array, years: Array, lags: int) -> Array:
    """At lags of 1 to `lags` years. A pair across a gap counts at its true distance."""
    centred = residuals - residuals.mean()
    pairs = (lagged_pairs(years, lag) for lag in range(1, lags + 1))
    return np.array([centred[a] @ centred[b] for a, b in pairs]) / (centred @ centred)


def serial_correlation(
    residuals: Array, years: Array, lags: int, ljung_box: bool, fitted: int
) -> Array:
    """The statistic and p-value (2, lags), with `fitted` degrees of freedom taken off."""
    count = len(residuals)
    pairs = np.array([len(lagged_pairs(years, lag)[0]) for lag in range(1, lags + 1)])
    scale = count * (count + 2) / np.maximum(pairs, 1) if ljung_box else count
    statistic = np.cumsum(scale * autocorrelation(residuals, years, lags) ** 2)
    df = np.cumsum(pairs > 0) - fitted
    return np.array(
        [statistic, np.where(df > 0, special.chdtrc(np.maximum(df, 1), statistic), np.nan)]
    )


def runs(residuals: Array) -> tuple[float, float]:
    """The Wald-Wolfowitz z and two-sided p-value for runs of one sign."""
    signs = residuals[residuals != 0] > 0
    count, above = len(signs), int(signs.sum())
    expected = 2 * above * (count - above) / count + 1
    variance = (expected - 1) * (expected - 2) / (count - 1)
    if variance <= 0:
        return np.nan, np.nan
    z = (1 + np.count_nonzero(np.diff(signs)) - expected) / np.sqrt(variance)
    return float(z), float(2 * special.ndtr(-abs(z)))


def smooth(x: Array, y: Array, frac: float) -> tuple[Array, Array]:
    """Lowess, sorted by x."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    with np.errstate(all="ignore"):
        found = lowess(y, x, frac=frac, delta=0.005 * np.ptp(x) * (len(x) > 2000))
    return found[:, 0], found[:, 1]


def variance_break(residuals: Array) -> tuple[float, float]:
    """The last third's sum of squares over the first third's, and its two-sided F p-value."""
    third = max(1, round(len(residuals) / 3))
    with np.errstate(all="ignore"):
        ratio = (residuals[-third:] ** 2).sum() / (residuals[:third] ** 2).sum()
    return float(ratio), float(
        2 * min(special.fdtr(third, third, ratio), special.fdtrc(third, third, ratio))
    )
