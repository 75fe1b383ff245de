"""Tests of the residuals that allow for the fit, and so keep their level on short series."""

import numpy as np
from scipy import special

from smsr.inference.derivatives import directional_scores
from smsr.inference.diagnostics import residuals
from smsr.inference.fit import Fit
from smsr.inference.linear import estimated_slopes
from smsr.numerics.types import Array, Indices

MOST_LEFT_OUT = 150


def usual_gap(fit: Fit) -> int:
    """The years between observations that may be correlated."""
    return max(residuals.spacing(np.sort(fit.years)), fit.likelihood.noise.step)


def _fitted_directions(fit: Fit) -> Array:
    """How the errors change with each estimated parameter of the mean, (directions, rows)."""
    return estimated_slopes(fit).T[: len(fit.likelihood.mean.parameters)]


def _added_variable_p(y: Array, known: Array, x: Array) -> float:
    """The two-sided p-value of x in a regression of y on it and the known directions."""
    basis, sizes, _ = np.linalg.svd(known.T, full_matrices=False)
    basis = basis[:, sizes > 1e-9 * sizes.max(initial=0)]
    rest_y, rest_x = (v - basis @ (v @ basis) for v in (y, x))
    df = len(y) - basis.shape[1] - 1
    if df < 2 or not rest_x @ rest_x > 1e-10 * (x @ x) or not rest_y.any():
        return np.nan
    share = min((rest_x @ rest_y) ** 2 / (rest_x @ rest_x) / (rest_y @ rest_y), 1.0)
    return float(special.betainc(df / 2, 0.5, 1 - share))


def _whitened(fit: Fit, x: Array, rho: Array | None = None) -> Array:
    return fit.likelihood.standardised(x, fit.working, rho)


def _lagged(fit: Fit, values: Array) -> Array:
    """The value one step earlier in the same series, or 0."""
    lagged = np.zeros(len(values))
    for part in fit.likelihood.noise.slices:
        earlier, later = residuals.lagged_pairs(fit.years[part], usual_gap(fit))
        lagged[part][later] = values[part][earlier]
    return lagged


def autocorrelation_p(fit: Fit) -> float:
    """Breusch and Godfrey's test at one step. With AR(1) errors it tests for a second."""
    noise = fit.likelihood.noise
    if any(len(np.unique(fit.years[part])) < len(fit.years[part]) for part in noise.slices):
        return np.nan
    scores, known = fit.standardised(True), _whitened(fit, _fitted_directions(fit))
    tested = _lagged(fit, scores)
    if noise.ar is not None and not fit.fixed[fit.likelihood.position("rho")]:
        before = _lagged(fit, fit.errors / np.ravel(noise.spread(fit.working)))
        known, tested = np.vstack([known, before]), _lagged(fit, before)
    return _added_variable_p(scores, known, tested)


def trend_p(fit: Fit) -> float:
    """The score test for a linear trend."""
    noise, known = fit.likelihood.noise, _fitted_directions(fit)
    time = (fit.years - fit.years.mean())[None] * (1.0 if noise.law.logged else fit.fitted)
    if noise.ar is None:
        return _added_variable_p(
            fit.standardised(True), _whitened(fit, known), _whitened(fit, time)[0]
        )
    rho = noise.split(fit.working)[0]
    if not fit.fixed[fit.likelihood.position("rho")]:
        # The estimate of rho is too small on a short series, which would make chance look a trend.
        rho = np.minimum(rho + (1 + 3 * np.maximum(rho, 0)) / fit.spec.nobs, np.maximum(rho, 0.98))
    y, x = (_whitened(fit, each, rho)[0] for each in (fit.errors[None], time))
    return _added_variable_p(y, _whitened(fit, known, rho), x)


def normality_p(fit: Fit) -> float:
    """Shapiro and Wilk's test of the normal scores, or Jarque and Bera's on a very long series."""
    from scipy import stats

    scores = np.delete(fit.standardised(True), fit.likelihood.mean.conditioned)
    if len(scores) < 5 or np.ptp(scores) < 1e-6:
        return np.nan
    return float((stats.shapiro if len(scores) <= 5000 else stats.jarque_bera)(scores).pvalue)


def most_influential(fit: Fit, units: Indices) -> Indices:
    """The units with the largest scores, which are the only ones worth a refit in a long series."""
    scores = directional_scores(fit, fit.solution.covariance_root[0])[0]
    return np.argsort(-np.bincount(units, np.nan_to_num(scores**2).sum(-1)))[:10]


def durbin_watson(fit: Fit) -> float:
    values = fit.standardised()
    steps = [np.diff(x) for x, _ in residuals.by_series(fit, values)]
    return float(sum(x @ x for x in steps) / (values @ values)) if values.any() else np.nan
