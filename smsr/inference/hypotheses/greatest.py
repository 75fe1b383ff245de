"""The p-value of a search: the chance that the best of many useless terms looks as good.

The null model is taken as its linear regression (see `linear`), y = K beta + errors, for one series
of n observations. Each candidate adds one column x. Let W(rho) whiten AR(1) errors, and let e and z
be W y and W x with the columns of W K taken out. Then

    RSS = e' e        RSS with x = RSS - (z' e)^2 / z' z
    log-likelihood = log |W| - n log(RSS) / 2        or, for a known sigma, - RSS / (2 sigma^2)

The greatest value over a grid of rho is the fit, so rho is estimated afresh for every candidate in
every data set. The statistics of thousands of simulated data sets are then a few matrix products.
For Ricker's curve with lognormal errors they are the true ones, up to the spacing of the grid.

A candidate's adjusted p-value is the share of data sets from the null in which the *greatest*
statistic reaches its own (Westfall and Young 1993, section 2.3).

What it assumes
---------------
- The spawners and the candidates stay as observed. That allows for the candidates' autocorrelation
  and their likeness to each other, but not for recruits that become later spawners.
- The null is that *all* candidates are useless. A proxy for a real driver can be significant too.
- The simulations take the null's rho as known. docs/calibration.md shows what that costs.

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
from smsr.noise.laws import Law
from smsr.numerics.seeds import generator
from smsr.numerics.types import Array

_ENDS_OF_GRID = (-2.0, 2.5)
"""Of arctanh(rho), so that rho runs from -0.96 to 0.99."""
_GREATEST_STEP = 0.1
_FEWEST_DATA_SETS = 19
"""With fewer, no p-value could reach 0.05."""
_ARRAYS_IN_MEMORY = 6


@dataclass(frozen=True, eq=False)
class _Regression:
    """All arrays are (observations, columns), in order of year and with weights applied.

    A missing year has no row: `ar` knows the gaps.
    """

    null_columns: Array
    """K, of full rank."""
    candidates: Array
    ar: AR1
    rhos: Array
    known_sigma: float | None
    """The sd of what is new each year, if the user fixed it."""

    def _whitened(self, values: Array, rho: float) -> tuple[Array, float]:
        """W values, and log |W|. `ar` wants the years last, after an axis of data sets."""
        white, log_determinant = self.ar.whiten(values.T[:, None], np.full((1, 1), rho))
        return white[:, 0].T, log_determinant.item()

    def _log_likelihood(self, squares: Array, log_determinant: float, count: int) -> Array:
        if self.known_sigma is not None:
            return log_determinant - squares / (2 * self.known_sigma**2)
        return log_determinant - count * np.log(squares) / 2

    @np.errstate(all="ignore")
    def statistics(self, errors: Array) -> Array:
        """Twice each gain in log-likelihood, as (candidates, the columns of `errors`)."""
        count = len(errors)
        best_of_null, best_with_candidate = np.array(-np.inf), np.array(-np.inf)
        for rho in self.rhos:
            null_columns, log_determinant = self._whitened(self.null_columns, rho)
            basis = basis_of(null_columns)
            y, x = (self._whitened(each, rho)[0] for each in (errors, self.candidates))
            e, z = y - basis @ (basis.T @ y), x - basis @ (basis.T @ x)
            squares = (e**2).sum(0)
            explained = (z.T @ e) ** 2 / (z**2).sum(0)[:, None]

            of_null = self._log_likelihood(squares, log_determinant, count)
            with_candidate = self._log_likelihood(squares - explained, log_determinant, count)
            best_of_null = np.fmax(best_of_null, of_null)
            best_with_candidate = np.fmax(best_with_candidate, with_candidate)
        return 2 * (best_with_candidate - best_of_null)

    def restricted_rho(self, errors: Array) -> float:
        """The null's estimate by REML, which in a short series is less biased than ML's.

        With p columns in K, it puts n - p in place of n, and takes off log |K' W' W K| / 2.
        """
        each = []
        for rho in self.rhos:
            null_columns, log_determinant = self._whitened(self.null_columns, rho)
            y = self._whitened(errors, rho)[0]
            e = y - null_columns @ np.linalg.lstsq(null_columns, y)[0]
            df = len(y) - null_columns.shape[1]
            log_det_information = np.linalg.slogdet(null_columns.T @ null_columns)[1]
            plain = self._log_likelihood((e**2).sum(), log_determinant, df)
            each.append(plain - log_det_information / 2)
        return float(self.rhos[np.argmax(each)])


def adjusted_p_values(null: Fit, slopes: Array, adds_ar1: bool, nrep: int, rng: Seed) -> Array:
    """One for each candidate, or NaN if its statistic cannot be found.

    `slopes` (observations, candidates) are the derivatives of the log mean in each candidate's
    coefficient. None may follow from the null's own columns: see `adds_to`. With `adds_ar1`, a null
    model of independent errors is given AR(1) errors all the same.
    """
    count, noise = checked_count("nrep", nrep, _FEWEST_DATA_SETS), null.likelihood.noise
    check_draws(count, null.spec.nobs + slopes.shape[1], copies=_ARRAYS_IN_MEMORY)
    linear = Linearised(null.likelihood, null.solution.working)
    root_weights = np.sqrt(noise.weights.T)
    (sigma,) = null.parameters.values[null.likelihood.sigma_positions]
    regression = _Regression(
        null_columns=estimated_slopes(null) * root_weights,
        # Under normal errors the regression is of the mean itself, and not of its log.
        candidates=linear.of_log_mean(slopes) * root_weights,
        ar=noise.ar or AR1(gaps_between(null.years[None]), noise.present),
        rhos=_rhos_to_try(null, adds_ar1),
        known_sigma=sigma if sigma_is_known(null) else None,
    )

    observed = linear.errors[:, None] * root_weights
    if not noise.law.gaussian:
        observed = sigma * linear.residuals[:, None]
    innovations = _drawn(noise.law, sigma, generator(rng), (count, null.spec.nobs))
    rho = np.full((1, 1), regression.restricted_rho(observed))
    simulated = regression.ar.colour(innovations, rho).T

    statistics = regression.statistics(np.c_[observed, simulated])
    own, greatest = statistics[:, 0], statistics[:, 1:].max(0)
    at_least_as_great = (greatest >= own[:, None]).sum(-1)
    return np.where(np.isnan(own), np.nan, (1 + at_least_as_great) / (1 + count))


def _drawn(law: Law, sigma: float, rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    """Independent errors. Gamma and t errors count by their scores, scaled to an sd of sigma.

    That is how the observed ones count too, so for those laws the statistic is a score test's.
    """
    if law.gaussian:
        return sigma * rng.standard_normal(shape)
    sizes = np.full(1, sigma)
    return sigma * law.fisher_scoring(law.standard(law.draw(rng, sizes, shape), sizes))[0]


def _rhos_to_try(null: Fit, adds_ar1: bool) -> Array:
    """The grid, which is finer for a long series. It keeps to any bounds, or to a fixed rho."""
    if null.likelihood.noise.ar is None and not adds_ar1:
        return np.zeros(1)
    step = min(_GREATEST_STEP, 1 / np.sqrt(null.spec.nobs))
    first, last = np.round(np.divide(_ENDS_OF_GRID, step))
    rhos = np.tanh(step * np.arange(first, last + 1))
    if null.likelihood.noise.ar is None:
        return rhos
    lower, upper = null.ranges[:, null.likelihood.position("rho")]
    return np.unique(np.clip(rhos, lower, upper))
