"""What a fit with AR(1) errors adds."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from smsr.noise.ar1 import marginal_sd
from smsr.results.fitted import ModelResults
from smsr.results.hypotheses import LikelihoodRatioTest


class AR1Results(ModelResults):
    r"""The results of a fit with ``ar=1``.

    Residuals follow :math:`e_t = \rho e_{t-1} + \epsilon_t`, with innovations of sd ``sigma``.

    Examples
    --------
    >>> import smsr
    >>> data = smsr.datasets.plaice.load_pandas().data
    >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year", ar=1).fit()
    >>> res.test_independence().df
    1
    """

    @property
    def rho(self) -> float:
        """The correlation between residuals one year apart, or ``ar_step`` years."""
        return float(self.params["rho"])

    @property
    def innovations(self) -> pd.Series:
        """What is new in each residual, scaled so that each has sd ``sigma``."""
        return self.model._by_row(self._fit.white)

    @property
    def marginal_sd(self) -> float | pd.Series:
        """sigma / sqrt(1 - rho^2); a Series if there are several indices."""
        found = marginal_sd(self.params[list(self._fit.problem.noise.groups)], self.rho)
        return found if len(found) > 1 else float(found.iloc[0])

    def resid_cov(self) -> pd.DataFrame:
        """The covariance matrix of the residuals."""
        fit, noise = self._fit, self._fit.problem.noise
        if self.nobs > 10_000:
            raise ValueError("The residual covariance matrix is limited to 10,000 rows.")
        spread = np.broadcast_to(noise.spread(fit.working), (1, self.nobs))[0]
        steps, rest = np.divmod(np.abs(fit.years[:, None] - fit.years), noise.step)
        correlation = self.rho**steps * (rest == 0) * (noise.members().T @ noise.members())
        back, labels = np.argsort(self.model._order), self.resid.index
        return pd.DataFrame(
            (correlation * np.outer(spread, spread))[np.ix_(back, back)], labels, labels
        )

    @property
    def nobs_effective(self) -> float:
        """The number of independent years that would estimate a mean as well.

        It is 1' C^-1 1 for the correlation matrix C: about n (1 - rho) / (1 + rho).
        """
        ar: Any = self._fit.problem.noise.ar
        ones = ar.whiten(np.ones((1, self.nobs)), np.full((1, 1), self.rho))[0]
        return float((ones**2).sum() / (1 - self.rho**2))

    def test_independence(
        self, method: str = "chi2", *, nrep: int = 999, rng: Any = None
    ) -> LikelihoodRatioTest:
        """Likelihood-ratio test against the same model with ``ar=0``: see `compare_lr_test`."""
        lower, upper = self._fit.request.range_of(self._fit.problem, self._names.get_loc("rho"))
        if lower == upper or not lower <= 0 <= upper:
            raise ValueError(
                "rho is fixed or bounded away from 0, so independence is not a special case of "
                "this fit."
            )
        bounds = {name: ends for name, ends in self._options["bounds"].items() if name != "rho"}
        options = {
            **self._options,
            "bounds": bounds,
            "fixed": {**self._options["fixed"], "rho": 0.0},
        }
        return self.compare_lr_test(
            self.model._fit_with(options, None, False), method, nrep=nrep, rng=rng
        )
