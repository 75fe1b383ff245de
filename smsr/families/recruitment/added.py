"""A model with one more covariate, fitted for many candidate columns at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from smsr.families.recruitment.curves.mean import RecruitmentMean
from smsr.families.recruitment.predictors import Predictors
from smsr.families.recruitment.specification import RecruitmentSpec
from smsr.inference.fit import Fit
from smsr.inference.fitting import checked_request
from smsr.numerics.batches import padded
from smsr.numerics.types import Array, Indices
from smsr.solve import Likelihood, Solution

_NAME = "(candidate)"


class Added:
    """A `null` fit, with each of some `candidates` (candidates, observations) in turn.

    The observations are in the solver's order. A candidate multiplies the parameter `on`.
    """

    def __init__(self, null: Fit[RecruitmentSpec], candidates: Array, on: str = "a"):
        spec, pairs = null.spec, null.spec.pairs
        self.null, self._candidates = null, candidates
        self._column = len(pairs.with_coefficients)  # An offset must stay last.
        effects = list(pairs.effects)
        effects.insert(self._column, {"name": _NAME, "term": _NAME, "on": on, "link": "log"})
        columns = np.insert(
            pairs.covariates, self._column, spec.in_row_order(candidates[0]), axis=0
        )
        predictors = Predictors(replace(pairs, covariates=columns, effects=effects), spec.source)
        self._spec = RecruitmentSpec(spec.formula, spec.settings, spec.curve, predictors)
        self._request = checked_request(self._spec, null.options)
        self.position = self._spec.likelihood.position(_NAME)

    def likelihood(self, which: Indices, picks: Sequence[Indices]) -> Likelihood:
        """A batch, with the candidate and the observations of each of its data sets."""
        batch = self._spec.likelihood.subsets(self.null.years, picks)
        mean = batch.mean
        assert isinstance(mean, RecruitmentMean)
        columns = mean.covariates.copy()
        columns[self._column] = self._candidates[which[:, None], padded(picks)[0]]
        with np.errstate(all="ignore"):
            mean = mean.rebuilt(mean.stock, mean.span.recruits, columns, mean.present)
        return Likelihood(mean, batch.noise, batch.response)

    def fitted(self, likelihood: Likelihood, information: bool = False) -> Solution:
        return self._request.refit(likelihood, information=information)

    def each_fitted(self, information: bool = False) -> Solution:
        """A row for each candidate, on all the observations."""
        count, size = self._candidates.shape
        return self.fitted(
            self.likelihood(np.arange(count), [np.arange(size)] * count), information
        )

    def ratios(self, solution: Solution) -> Array:
        """Twice the gain in log-likelihood of each row of `each_fitted`."""
        return np.where(solution.found, np.maximum(2 * (solution.llf - self.null.llf), 0.0), np.nan)
