"""Regression with an intercept that follows a random walk: the global search and its information.

The walk's covariance is sigma_a^2 min(s, t). In its eigenvectors the observations are independent,
so for given variances the coefficients have a closed form and only one ratio needs a search.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from smsr.noise.laws import gaussian_nll
from smsr.numerics.jet import V, dense, total, variable
from smsr.numerics.scan import maximum_on
from smsr.numerics.types import Array, Indices, Mask

_LOG_RATIOS = np.linspace(-9, 9, 73)
_TIE = 1e-7


class WalkRegression:
    """y = design @ coefficients + walk + noise. The values are the coefficients, sigma_a and sigma.

    `years` count from 0, and the walk is 0 the year before. Coefficient 1 is b, which may not be
    negative.
    """

    def __init__(self, y: Array, design: Array, years: Indices, weights: Array):
        self.y, self.design, self.years, self.weights = y, design, years, weights
        steps, root = years + 1.0, np.sqrt(weights)
        self._walk, self._axes = np.linalg.eigh(
            np.minimum.outer(steps, steps) * np.outer(root, root)
        )
        self._y, self._design = (root * y) @ self._axes, self._axes.T @ (root[:, None] * design)
        self._log_determinant = np.log(root).sum()

    def subset(self, kept: Mask) -> WalkRegression:
        return WalkRegression(self.y[kept], self.design[kept], self.years[kept], self.weights[kept])

    def simulated(self, values: Array, rng: np.random.Generator) -> WalkRegression:
        """The same years with a response drawn at these values."""
        steps = np.sqrt(np.diff(self.years, prepend=-1)) * values[-2]
        walk, noise = rng.standard_normal((2, len(self.y)))
        y = self.design @ values[:-2] + np.cumsum(steps * walk)
        y += values[-1] * noise / np.sqrt(self.weights)
        return WalkRegression(y, self.design, self.years, self.weights)

    def log_density(self, values: Sequence[V]) -> V:
        *coefficients, walk_sd, sd = values
        errors = self._y - sum(
            x * column for x, column in zip(coefficients, self._design.T, strict=True)
        )
        log_sd = 0.5 * np.log(walk_sd * walk_sd * self._walk + sd * sd)
        return self._log_determinant - total(gaussian_nll(1.0, errors * errors, log_sd))

    def hessian(self, values: Array, of_exponential: bool) -> Array:
        """Of the log density; if `of_exponential`, the first value is exp(first coefficient)."""
        first, *rest = (variable(np.full(1, x), j) for j, x in enumerate(values))
        found = self.log_density([np.log(first) if of_exponential else first, *rest])
        return dense(found, range(len(values)))[2][0]

    def best(self, fixed: Mapping[int, float]) -> tuple[Array, float]:
        """The values at the global maximum, and the log density there."""
        with np.errstate(all="ignore"):
            heights = self._profile(_LOG_RATIOS, fixed)[1]
            top = maximum_on(
                lambda x: self._profile(x, fixed)[1], _LOG_RATIOS[:, None], heights[:, None]
            )
            values, heights = self._profile(np.array([-np.inf, np.inf, top[0]]), fixed)
        winner = int((heights + [_TIE, _TIE / 2, 0]).argmax())
        return values[winner], float(heights[winner])

    def _profile(self, log_ratio: Array, fixed: Mapping[int, float]) -> tuple[Array, Array]:
        """The best values and log density at each log(sigma_a / sigma).

        Where one of the two is fixed, the ratio is the other's to the spread of the response.
        """
        size, unit = self._design.shape[1], np.array([1.0, np.sqrt(self.weights.mean())])
        ratio = np.exp(log_ratio)[:, None] ** [1, -1]
        given = {k: fixed[size + k] for k in (0, 1) if size + k in fixed}
        if any(given.values()):
            sds = ratio * unit * (0.1 * self.y.std() + max(given.values()) * 1e-3)
        else:
            sds = np.minimum(ratio, 1.0) * unit if not given else np.ones_like(ratio)
        sds[:, list(given)] = list(given.values())
        variances = np.nan_to_num(
            sds[:, :1] ** 2 * self._walk + sds[:, 1:] ** 2, nan=1.0, posinf=1.0
        )
        held = {j: x for j, x in fixed.items() if j < size}
        coefficients = self._least_squares(variances, held)
        if 1 not in held:
            at_zero = self._least_squares(variances, {**held, 1: 0.0})
            coefficients = np.where(coefficients[:, 1:2] < 0, at_zero, coefficients)
        if not any(given.values()):
            sds = sds * np.sqrt(
                ((self._y - coefficients @ self._design.T) ** 2 / variances).mean(-1, keepdims=True)
            )
        values = np.concatenate([coefficients, sds], -1)
        heights = self.log_density(list(values.T[..., None]))[:, 0]
        return values, np.where(np.isnan(heights), -np.inf, heights)

    def _least_squares(self, variances: Array, held: Mapping[int, float]) -> Array:
        coefficients = np.zeros((len(variances), self._design.shape[1]))
        coefficients[:, list(held)] = list(held.values())
        free = [j for j in range(self._design.shape[1]) if j not in held]
        if free:
            unit, scale = np.abs(self._design[:, free]).max(0), variances**-0.5
            rest = (self._y - self._design @ coefficients[0]) * scale
            coefficients[:, free] = (
                np.linalg.pinv(self._design[:, free] / unit * scale[..., None]) @ rest[..., None]
            )[..., 0] / unit
        return coefficients
