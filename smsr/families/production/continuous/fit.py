"""A fit in continuous time, which reports its peak as spict does, and says what that leaves out."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from smsr.families.production.continuous import checks
from smsr.families.production.continuous.specification import ContinuousSpec
from smsr.families.production.dynamics.design import K
from smsr.inference.diagnostics.checks import verdicts
from smsr.inference.fit import FIT_CLASSES, Fit
from smsr.numerics.parameters import FAR, columns


class ContinuousFit(Fit[ContinuousSpec]):
    """Many accepted assessments cannot rule out an infinite stock.

    Their published errors and advice are those of the peak. To withhold these would leave an
    assessor nothing to check, so they are given, and the `caveat` goes with them.
    """

    reports_its_own_peak = True
    further_checks: ClassVar[Mapping[str, Callable[[Any, float], Any]]] = {
        "converged": checks.converged,
        "bias": checks.bias,
        "retrospective": checks.peels,
        "shape": checks.shape,
        "uncertainty": checks.uncertainty,
        "laplace": checks.laplace,
    }

    @property
    @np.errstate(all="ignore")
    def caveat(self) -> str:
        if not self.limiting_fits or self.unknown:
            return ""
        coordinates = self.likelihood.tactics.coordinates
        are_huge = [
            coordinates(columns(x.working), ())[K].item() > FAR - 2 for x in self.limiting_fits
        ]
        rival, prior = "a stock with no growth", "r"
        if any(are_huge):
            rival, prior = "a stock too large for the catches to matter", "K"
        return (
            f"The data do not rule out {rival}, which fits within 1.92 log-likelihood units. So "
            "the standard errors, the status and the advice hold only near the best fit. A prior "
            f"on {prior} would settle it."
        )

    @cached_property
    def doubts(self) -> list[str]:
        """The failures among the checks that are quick, and that bear on the errors."""
        quick = verdicts(self, names=("converged", "uncertainty", "laplace"))
        return [x.message for x in quick.values() if not x.ok]


FIT_CLASSES[ContinuousSpec.family] = ContinuousFit
