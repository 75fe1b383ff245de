"""The p-value of a search: the chance that the best of many useless terms looks as good.

Each candidate adds one column x to the null model's linear regression (see `linear`). With AR(1)
errors, whitened at each rho of a grid, the log-likelihood is

    -n log(RSS(rho)) / 2 + log determinant(rho)        RSS with x = RSS - (x' e)^2 / x' x

where e and x have had the null's own columns taken out. Its greatest value over the grid is the
fit, so rho is estimated afresh for every candidate in every data set. The likelihood ratios of
thousands of simulated data sets are then a few matrix products. They are exact for Ricker's curve.

A candidate's adjusted p-value is the share of data sets from the null in which the *greatest* ratio
reaches its own (Westfall and Young 1993, section 2.3). The candidates stay as they are, so their
own autocorrelation, and their likeness to each other, are allowed for.

References
----------
Westfall, P. H. and Young, S. S. (1993). Resampling-Based Multiple Testing. Wiley.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smsr._typing import Seed
from smsr.inference.fit import Fit
from smsr.inference.intervals.profiles.cutoffs import sigma_is_known
from smsr.inference.linear import Linearised, basis_of, estimated_slopes
from smsr.limits import check_draws, checked_count
from smsr.noise.ar1 import AR1, gaps_between
from smsr.numerics.seeds import generator
from smsr.numerics.types import Array

_ENDS_OF_GRID = (-2.0, 2.5)
"""Of arctanh(rho), so that rho runs from -0.96 to 0.99."""
_GREATEST_STEP = 0.1


@dataclass(frozen=True, eq=False)
class _Regression:
    """The null's columns and the candidates, with weights applied: (observations, columns)."""

    known: Array
    candidates: Array
    ar: AR1
    rhos: Array
    sigma: float | None
    """None if it is estimated."""

    def _whitened(self, values: Array, rho: float) -> tuple[Array, float]:
        white, log_determinant = self.ar.whiten(values.T[:, None], np.full((1, 1), rho))
        return white[:, 0].T, log_determinant.item()

    def _log_likelihood(self, squares: Array, log_determinant: float) -> Array:
        if self.sigma is not None:
            return log_determinant - squares / (2 * self.sigma**2)
        return log_determinant - len(self.known) * np.log(squares) / 2

    @np.errstate(all="ignore")
    def ratios(self, errors: Array) -> Array:
        """The likelihood ratios (candidates, data sets), of errors (observations, data sets)."""
        null, wider = np.array(-np.inf), np.array(-np.inf)
        for rho in self.rhos:
            known, log_determinant = self._whitened(self.known, rho)
            basis = basis_of(known)
            e, x = (self._whitened(each, rho)[0] for each in (errors, self.candidates))
            e, x = e - basis @ (basis.T @ e), x - basis @ (basis.T @ x)
            squares, explained = (e**2).sum(0), (x.T @ e) ** 2 / (x**2).sum(0)[:, None]
            null = np.fmax(null, self._log_likelihood(squares, log_determinant))
            wider = np.fmax(wider, self._log_likelihood(squares - explained, log_determinant))
        return 2 * (wider - null)

    def restricted_rho(self, errors: Array) -> float:
        """The null's estimate by REML, which unlike ML's is not too low in a short series."""
        each = []
        for rho in self.rhos:
            known, log_determinant = self._whitened(self.known, rho)
            white = self._whitened(errors, rho)[0]
            rest = white - known @ np.linalg.lstsq(known, white)[0]
            df = len(known) - known.shape[1]
            information = np.linalg.slogdet(known.T @ known)[1]
            each.append(log_determinant - (df * np.log((rest**2).sum()) + information) / 2)
        return float(self.rhos[np.argmax(each)])


def adjusted_p_values(null: Fit, slopes: Array, allows_ar: bool, nrep: int, rng: Seed) -> Array:
    """For candidates with these `slopes` of the log mean, as (observations, candidates).

    With `allows_ar`, a null model of independent errors is given AR(1) errors all the same.
    """
    count, noise = checked_count("nrep", nrep, 19), null.likelihood.noise
    check_draws(count, null.spec.nobs + slopes.shape[1], copies=6)
    linear, root_weights = (
        Linearised(null.likelihood, null.solution.working),
        np.sqrt(noise.weights.T),
    )
    sigma = float(null.parameters.values[null.likelihood.sigma_positions[0]])
    regression = _Regression(
        known=estimated_slopes(null) * root_weights,
        candidates=linear.of_log_mean(slopes) * root_weights,
        ar=noise.ar or AR1(gaps_between(null.years[None]), noise.present),
        rhos=_rhos_to_try(null, allows_ar),
        sigma=sigma if sigma_is_known(null) else None,
    )
    # Gamma and t errors count by their scores, which have a variance of 1 as normal errors do.
    observed = linear.errors[:, None] * root_weights
    if not noise.law.gaussian:
        observed = sigma * linear.residuals[:, None]

    white = sigma * generator(rng).standard_normal((count, null.spec.nobs))
    rho = np.full((1, 1), regression.restricted_rho(observed))
    ratios = regression.ratios(np.c_[observed, regression.ar.colour(white, rho).T])
    own, greatest = ratios[:, :1], ratios[:, 1:].max(0)
    return (1 + (greatest >= own).sum(-1)) / (1 + count)


def _rhos_to_try(null: Fit, allows_ar: bool) -> Array:
    """The grid, within any bounds. It is made finer for a long series."""
    if null.likelihood.noise.ar is None and not allows_ar:
        return np.zeros(1)
    standard_error = 1 / np.sqrt(null.spec.nobs)
    rhos = np.tanh(np.arange(*_ENDS_OF_GRID, min(_GREATEST_STEP, standard_error)))
    if null.likelihood.noise.ar is None:
        return rhos
    return np.unique(np.clip(rhos, *null.ranges[:, null.likelihood.position("rho")]))
