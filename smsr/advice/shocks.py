"""The errors and the recruits of the years after the data."""

from collections import deque
from collections.abc import Sequence
from functools import partial

import numpy as np

from smsr.families.recruitment.curves.mean import RecruitmentMean
from smsr.families.recruitment.stock_covariates import Feed
from smsr.numerics.parameters import columns
from smsr.numerics.types import Array, Indices, Numbers
from smsr.solve import Likelihood


class Shocks:
    """The errors of each year in turn, which carry on from the last residual or level."""

    def __init__(
        self,
        likelihood: Likelihood,
        working: Sequence[Array],
        years: Indices,
        first: int,
        rng: np.random.Generator | None,
    ):
        """`years` are those of the observations, and `first` is that of the first error."""
        noise, self.year, self._rng = likelihood.noise, int(first), rng
        self._law, self._rho = noise.law, noise.carry(working)
        self._marginal = noise.typical_spread(working)
        self._innovation_sd = noise.carried_spread(working) * np.sqrt(1 - self._rho**2)
        self._passing_error = partial(noise.passing_error, working=working)
        coming = first + np.arange(noise.step)
        expected, spread = noise.forecast(working, likelihood.errors(working), years, coming)
        self._step_sd, self._drifts = noise.step_sd(working), noise.is_lasting
        self._level = 0.0 * expected[..., :1] + likelihood.states.level(working)
        if self._drifts:
            expected = 0 * expected  # The level holds all that is expected.
        # One entry for each line of years that are a whole step apart.
        self._waiting = deque(zip(columns(expected), columns(spread), strict=True))

    def applied(self, expected: Array, use_mean: bool = False) -> Array:
        """Next year's value, given its curve. Without noise: its median, or else its mean."""
        error, spread = self._waiting.popleft()
        if self._drifts:
            steps = 0.0 if self._rng is None else self._rng.standard_normal(self._level.shape)
            self._level = self._level + self._step_sd * steps
            if self._rng is None and use_mean:
                # Each step that is not drawn raises the mean by exp(sigma_a^2 / 2).
                self._level = self._level + self._step_sd**2 / 2
            expected = expected * np.exp(self._level)
        passing: Numbers = 0.0
        if self._rng is None:
            factor = self._law.mean_factor if use_mean else self._law.median_factor
            expected = expected * factor(self._marginal)
        else:
            error = error + self._law.draw(self._rng, spread, error.shape)
            passing = self._passing_error(self._rng)
        self._waiting.append((self._rho * error, self._innovation_sd))
        self.year += 1
        value = self._law.response(expected, error + passing)
        return np.where(expected > 0, np.maximum(value, 0.0), 0.0)


class Recruitment:
    """Recruits of each brood after the data, in turn."""

    def __init__(
        self,
        mean: RecruitmentMean,
        working: Sequence[Array],
        covariates: Feed,
        shocks: Shocks,
        use_mean: bool,
    ):
        """``covariates(year, spawners)`` gives that year's covariate columns."""
        self._mean, self._working, self._shocks, self._use_mean = mean, working, shocks, use_mean
        self._covariates = covariates

    def __call__(self, step: int, spawners: Array) -> Array:
        covariates = self._covariates(self._shocks.year, spawners)
        curve = np.exp(self._mean.log_curve(self._working, spawners, covariates))
        return self._shocks.applied(np.where(spawners > 0, curve, 0.0), self._use_mean)
