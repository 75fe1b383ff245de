"""Solving under a user's restrictions, on the whole data or on parts of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from smsr.numerics.parameters import Coordinate, Limit
from smsr.numerics.types import Array, Mask
from smsr.solve import Likelihood, Prior, Solution, solve
from smsr.solve.search import broken_bounds

# Half the 95% point of chi-squared(1).
_NOT_REJECTED = 1.9207


@dataclass(frozen=True)
class Request:
    """The user's restrictions.

    `bounds` are natural, by position, and equal bounds fix a parameter. They include the ends of a
    prior's support.
    """

    bounds: dict[int, tuple[float, float]] = field(default_factory=dict)
    priors: Sequence[Prior] = ()
    constraints: Sequence[Limit] = ()
    """Each holds a sum of parameters at a value."""

    def limits(self, likelihood: Likelihood) -> list[Limit]:
        return [*(likelihood.limit(j, *ends) for j, ends in self.bounds.items()), *self.constraints]

    def fixed(self, size: int) -> Mask:
        is_fixed = np.zeros(size, bool)
        is_fixed[[j for j, (lower, upper) in self.bounds.items() if lower == upper]] = True
        return is_fixed

    def range_of(self, likelihood: Likelihood, position: int) -> tuple[float, float]:
        """The natural values that a parameter may take."""
        parameter = likelihood.reported(position)
        (lower, upper), (least, most) = (
            self.bounds.get(position, parameter.default),
            parameter.domain,
        )
        return float(np.max(np.maximum(lower, least))), float(np.min(np.minimum(upper, most)))

    def solve(
        self, likelihood: Likelihood, hints: Array | None = None, tries_limiting_models: bool = True
    ) -> tuple[Solution, list[Solution]]:
        """Fit one data set, and the limiting models that it cannot be told apart from."""
        limits, close = self.limits(likelihood), []
        best = solve(likelihood, limits, self.priors, hints, True)
        if not (best.found[0] and tries_limiting_models):
            return best, []
        for limit in likelihood.mean.limiting_models():
            target = limit.target
            position = target.position if isinstance(target, Coordinate) else cast(int, target)
            lower, upper = self.range_of(likelihood, position)
            if lower <= limit.lower and limit.upper <= upper:
                floor = float(best.maximum[0]) - _NOT_REJECTED
                other = best
                if _is_outside(likelihood, limit, best):
                    other = solve(
                        likelihood, [*limits, limit], self.priors, floor=floor, quick=True
                    )
                close += [other] * bool(other.maximum[0] > floor)
        return best, close

    def refit(
        self,
        likelihood: Likelihood,
        more: Sequence[Limit] = (),
        hints: Array | None = None,
        information: bool = False,
        floor: float | None = None,
        local: bool = False,
    ) -> Solution:
        """Fit a batch. Data sets with no proper maximum come back as not found."""
        limits = [*self.limits(likelihood), *more]
        priors = [x for x in self.priors if likelihood.mean.reaches(x.quantity)]
        solution = solve(likelihood, limits, priors, hints, information, floor, local=local)
        solution.llf[likelihood.is_perfect(solution.working, self.bounds) & (not more)] = -np.inf
        solution.working[~solution.found] = solution.toward_limit[~solution.found] = np.nan
        return solution


def _is_outside(likelihood: Likelihood, limit: Limit, solution: Solution) -> bool:
    """There is no need to search again if the best fit is that limiting model already."""
    return bool(broken_bounds(likelihood, [limit], solution.working).any())
