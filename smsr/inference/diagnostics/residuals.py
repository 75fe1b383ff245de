"""Tests on standardised residuals, in the shapes that statsmodels' state-space models use."""

import numpy as np
import pandas as pd
from scipy import special

from smsr.data.years import rows_of
from smsr.exceptions import DataError, check_choice
from smsr.inference.fit import Fit
from smsr.limits import checked_count
from smsr.numerics.types import Array, Indices


def lagged_pairs(years: Indices, lag: int) -> tuple[Indices, Indices]:
    """The positions of observations `lag` years apart."""
    later = rows_of(years + lag, years)
    return np.flatnonzero(later >= 0), later[later >= 0]


def autocorrelation(residuals: Array, years: Indices, lags: int) -> Array:
    """At lags of 1 to `lags` years. A pair across a gap counts at its true distance."""
    centred = residuals - residuals.mean()
    pairs = (lagged_pairs(years, lag) for lag in range(1, lags + 1))
    return np.array([centred[a] @ centred[b] for a, b in pairs]) / (centred @ centred)


def serial_correlation(
    residuals: Array, years: Indices, lags: int, ljung_box: bool, fitted: int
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


def variance_break(residuals: Array) -> tuple[float, float]:
    """The last third's sum of squares over the first third's, and its two-sided F p-value."""
    third = max(1, round(len(residuals) / 3))
    with np.errstate(all="ignore"):
        ratio = (residuals[-third:] ** 2).sum() / (residuals[:third] ** 2).sum()
    return float(ratio), float(
        2 * min(special.fdtr(third, third, ratio), special.fdtrc(third, third, ratio))
    )


def by_series(fit: Fit, values: Array) -> list[tuple[Array, Indices]]:
    """Each series' values and years, in order of year."""
    series = fit.spec.by_series(values).values()
    return [(x[np.argsort(years, kind="stable")], np.sort(years)) for years, x in series]


def yearly(fit: Fit) -> list[tuple[Array, Indices]]:
    """`by_series` of the standardised residuals, which must be one a year."""
    fit.spec.needs_years()
    series = by_series(fit, fit.standardised())
    if any((np.diff(years) == 0).any() for _, years in series):
        raise DataError(
            "Serial correlation needs one row a year, but some years are duplicated. Fit one "
            "series at a time."
        )
    return series


def spacing(years: Indices) -> int:
    return int(np.gcd.reduce(np.diff(years))) or 1


def serial_tests(fit: Fit, method: str, lags: int | None) -> Array:
    check_choice("method", method, ("ljungbox", "boxpierce"))
    series, fitted = yearly(fit), int("rho" in fit.names[~fit.fixed] and fit.spec.settings.ar)
    shortest = min(len(x) for x, _ in series)
    usual = max(1 + fitted, min(10, shortest // 5)) * spacing(series[0][1])
    count = usual if lags is None else checked_count("lags", lags, 1, shortest - 1)
    return np.array([serial_correlation(*x, count, method == "ljungbox", fitted) for x in series])


def normality_tests(fit: Fit, method: str) -> Array:
    from statsmodels.stats.stattools import jarque_bera

    check_choice("method", method, ("jarquebera",))
    return np.array([jarque_bera(x) for x, _ in by_series(fit, fit.standardised(True))])


def variance_tests(fit: Fit, method: str) -> Array:
    from statsmodels.stats.diagnostic import het_breuschpagan

    check_choice("method", method, ("breakvar", "breuschpagan"))
    if method == "breakvar":
        fit.spec.needs_years()
    rows, scores = [], by_series(fit, fit.standardised(True))
    for (x, _), (level, _) in zip(scores, by_series(fit, fit.fitted), strict=True):
        if method == "breakvar":
            rows.append(variance_break(x))
        elif np.ptp(level) > 1e-6 * level.mean():
            rows.append(het_breuschpagan(x, np.c_[np.ones(len(x)), level / level.mean()])[:2])
        else:
            rows.append((np.nan, np.nan))
    return np.array(rows)


def ar1_covariance(fit: Fit, rho: float) -> pd.DataFrame:
    spec, noise = fit.spec, fit.likelihood.noise
    if spec.nobs > 10_000:
        raise ValueError("The residual covariance matrix is limited to 10,000 rows.")
    back = np.argsort(spec.order)
    spread = np.broadcast_to(fit.spread, (1, spec.nobs))[0, back]
    years, series = fit.years[back], noise.members().argmax(0)[back]
    covariance = np.empty((spec.nobs, spec.nobs))
    for i in range(spec.nobs):
        steps, rest = np.divmod(np.abs(years - years[i]), noise.step)
        is_linked = (rest == 0) & (series == series[i])
        covariance[i] = rho**steps * is_linked * spread * spread[i]
    return pd.DataFrame(covariance, spec.labels, spec.labels, copy=False)


def r_squared(fit: Fit) -> float:
    weights, response, total = fit.likelihood.noise.weights[0], fit.likelihood.response[0], 0.0
    for x in fit.likelihood.noise.slices:
        total += weights[x] @ (response[x] - np.average(response[x], weights=weights[x])) ** 2
    errors = fit.likelihood.noise.unexplained(fit.errors[None], fit.working)[0]
    return float(1 - weights @ errors**2 / total) if total > 0 else np.nan


def effective_size(fit: Fit, rho: float) -> float:
    ar = fit.likelihood.noise.ar
    assert ar is not None
    ones = ar.whiten(np.ones((1, fit.spec.nobs)), np.full((1, 1), rho))[0]
    return float((ones**2).sum() / (1 - rho**2))
