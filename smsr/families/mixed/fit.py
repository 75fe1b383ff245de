"""A finished fit of many stocks.

It is a `Fit` like any other, but that its standard errors come from the blocks of the Hessian. The
whole covariance, whose size is the square of the stocks, is made only if a tool asks for it.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from smsr.exceptions import listing
from smsr.families.mixed.peak import Peak
from smsr.families.mixed.specification import MixedSpec
from smsr.inference.fit import FIT_CLASSES, Fit, Parameters
from smsr.inference.fitting import fit_model
from smsr.numerics.parameters import Quantity
from smsr.numerics.types import Array, Mask
from smsr.solve import Solution


class MixedFit(Fit[MixedSpec]):
    @cached_property
    def peak(self) -> Peak:
        likelihood, request = self.spec.likelihood, self.request
        search = likelihood.search(request.limits(likelihood), request.priors)
        return likelihood.peak_at(self.solution.working[0], search)

    @cached_property
    def fixed(self) -> Mask:
        """A correlation counts as fixed when one of its sds is fixed at 0."""
        return ~self.peak.search.box.free

    @property
    def reported_llf(self) -> float:
        if not self.options.reml:
            return self.llf
        return float(self.solution.maximum[0]) + self.peak.search.penalties.value(self.peak.point)

    @cached_property
    def _slopes(self) -> Array:
        """Of each estimate in its coordinate. NaN for one that has no standard error."""
        slopes = self.spec.layout.slopes_at(self.peak.point)
        return np.where(self.peak.unsettled | self.fixed, np.nan, slopes)

    @cached_property
    def parameters(self) -> Parameters:
        peak = self.peak
        values, limits = peak.natural.copy(), peak.limits
        for j, (lower, upper) in self.request.bounds.items():
            if lower == upper:
                values[j] = limits[j] = lower  # Free of the rounding in a coordinate.
        errors = peak.coordinate_errors * np.abs(self._slopes)
        return Parameters(values, limits, errors, peak.unsettled)

    def value_and_error(self, target: int | Quantity) -> tuple[float, float]:
        if isinstance(target, int):
            return float(self.parameters.limits[target]), float(self.parameters.errors[target])
        return super().value_and_error(target)

    @cached_property
    def covariance_root(self) -> Array:
        return self.peak.coordinate_root() * self._slopes[:, None]

    @cached_property
    def solution_with_covariance(self) -> Solution:
        layout = self.spec.layout
        slopes = layout.slopes_at(self.peak.point)
        slopes[layout.sigmas] = 1.0  # A sigma's working value is its coordinate.
        root = self.peak.coordinate_root() * slopes[:, None]
        return replace(self.solution, covariance_root=root[None])

    @property
    def perfect_fit_in_words(self) -> str:
        return f"This is a perfect fit: {listing(self.names[self.peak.vanished])} runs to 0"

    @cached_property
    def for_calibration(self) -> Fit:
        """The fit whose profiles give calibrated intervals: that by REML, if there is one.

        Every stock spends a degree of freedom on its b. Maximum likelihood does not allow for that,
        so its sds are too small, and stay so however many stocks there are.
        """
        if self.options.reml or self.peak.is_flat:
            return self
        return fit_model(self.spec, replace(self.options, reml=True), self.solution.working[None])


FIT_CLASSES[MixedSpec.family] = MixedFit
