"""A fit as a linear regression, which is what statsmodels' diagnostics and score tests need.

Near the estimate theta^, the mean is linear in the parameters (Gauss and Newton):

    error(theta) = error(theta^) - J (theta - theta^)        J = -d error / d theta

Both sides are whitened and divided by sigma, so that the errors are independent with variance 1.
A regression of the residuals on J then has the model's own leverages and standard errors (St.
Laurent and Cook 1992). For Ricker's curve with lognormal errors it is exact: it is the regression
of log(R / S) on S. Gamma and t errors take the weights of Fisher scoring, as in a GLM.

References
----------
St. Laurent, R. T. and Cook, R. D. (1992). Leverage and superleverage in nonlinear regression.
Journal of the American Statistical Association 87, 985-990.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from smsr.inference.fit import Fit
from smsr.numerics.jet import Value, dense, variable
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array, Mask
from smsr.solve import Likelihood

_NEGLIGIBLE = 1e-8
"""A direction that is this much smaller than the greatest is rounding error."""


def check_linear(fit: Fit, what: str, way_on: str) -> None:
    """Refuse a fit that is no regression on its data alone."""
    if fit.likelihood.states.are_sampled:
        raise ValueError(f"With {fit.spec.states_option} there is no {what}. {way_on}")
    if fit.request.priors:
        raise ValueError(f"With priors there is no {what}, since they count as data. {way_on}")


@dataclass(frozen=True, eq=False)
class Linearised:
    """A likelihood about some working values, which need not be its maximum."""

    likelihood: Likelihood
    working: Array
    """(1, parameters)."""

    @cached_property
    def _parts(self) -> list[Array]:
        return columns(self.working)

    @cached_property
    @np.errstate(all="ignore")
    def errors(self) -> Array:
        return self.likelihood.errors(self._parts)[0]

    @cached_property
    @np.errstate(all="ignore")
    def _scoring(self) -> tuple[Array, float]:
        noise = self.likelihood.noise
        if noise.law.gaussian:
            return self.likelihood.standardised(self.errors[None], self._parts)[0], 1.0
        standard = noise.law.standard(self.errors, np.ravel(self.likelihood.spread(self._parts)))
        return noise.law.fisher_scoring(standard)

    @property
    def residuals(self) -> Array:
        """In the solver's order, as is everything here."""
        return self._scoring[0]

    @np.errstate(all="ignore")
    def whitened(self, slopes: Array) -> Array:
        """Columns (observations, any number) on the scale of the errors, as regressors."""
        rows = self.likelihood.standardised(slopes.T[:, None], self._parts)[:, 0]
        return rows.T * self._scoring[1]

    @np.errstate(all="ignore")
    def of_log_mean(self, values: Array) -> Array:
        """The slopes of columns (observations, any number) that add to the log of the mean."""
        if self.likelihood.noise.law.logged:
            return values
        return values * (self.likelihood.response[0] - self.errors)[:, None]

    @np.errstate(all="ignore")
    def slopes(self, positions: Sequence[int]) -> Array:
        """J before whitening, for some of the reported parameters of the mean."""
        natural = self.likelihood.natural(self._parts)
        jets = [variable(x, j) if j in positions else x for j, x in enumerate(natural)]
        errors = self.likelihood.errors(self.likelihood.from_natural(jets))
        return -dense(errors, positions)[1][0]

    @np.errstate(all="ignore")
    def regressor_of_rho(self) -> Array:
        """Minus the slope of the whitened errors in rho, which is about the error a year before."""
        noise = self.likelihood.noise
        rho, log_sigmas = noise.split(self._parts)
        errors: Value = self.errors[None]
        white, _ = noise.whiten(errors, cast(Value, variable(rho, 0)))
        return -dense(white, [0])[1][0] / np.exp(noise.by_year(log_sigmas)).T


@np.errstate(all="ignore")
def estimated_slopes(fit: Fit) -> Array:
    """J before whitening, in the directions in which the fit was free to move.

    These span the free parameters, less whatever a bound or a constraint holds.
    """
    count, root = len(fit.likelihood.mean.parameters), fit.solution.covariance_root[0]
    return basis_of(np.nan_to_num(fit.likelihood.error_slopes(fit.working) @ root[:count]), False)


@np.errstate(all="ignore")
def adds_to(fit: Fit, slopes: Array) -> Mask:
    """Which slopes of the log mean (observations, candidates) the fit's own cannot make up."""
    candidates = Linearised(fit.likelihood, fit.solution.working).of_log_mean(slopes)
    known = estimated_slopes(fit)
    rest = candidates - known @ (known.T @ candidates)
    return np.linalg.norm(rest, axis=0) > 1e-7 * np.linalg.norm(candidates, axis=0)


@np.errstate(all="ignore")
def basis_of(design: Array, rescale: bool = True) -> Array:
    """Orthonormal columns with the same span. `rescale` is for columns that differ in units."""
    if rescale:
        design = np.nan_to_num(design / np.abs(design).max(0, initial=0.0))
    left, sizes, _ = np.linalg.svd(design, full_matrices=False)
    return left[:, sizes > (_NEGLIGIBLE if rescale else 1e-6) * sizes.max(initial=0)]
