"""The scale along which a target is profiled, and its landmarks.

Values are handled as t, their link: the log of a positive value, the logit of one between two
ends, or else arcsinh(value / typical size). On that scale the domain's ends are infinitely far, and
the same few steps suit every target in any units.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from smsr.inference.fit import Fit
from smsr.inference.intervals.profiles.moderate import moderate_values
from smsr.numerics.parameters import Quantity
from smsr.numerics.types import Array
from smsr.solve import Likelihood

SIGNS = np.array([[-1.0], [1.0]])
"""The outward direction on each side, as a column."""


@dataclass(frozen=True, eq=False)
class Axis:
    quantity: Quantity
    """The target, with the link that defines t."""
    bounds: tuple[float, float]
    estimate: float
    edges: Array
    """The t of the bounds."""
    centre: float
    """The t of the estimate, which may be infinite."""
    middle: float
    """The t of an ordinary value, which is always finite."""
    standard_error: float
    """Of t. It is NaN or 0 where the fit gives none."""
    is_constant: bool
    """Whether the target is a quantity that no free parameter moves."""
    has_overflowed: bool
    """Whether the estimate is 0 or infinite only because a float cannot hold it."""

    @classmethod
    def of(cls, fit: Fit, target: int | Quantity) -> Axis:
        likelihood = fit.likelihood
        quantity, bounds = _quantity_and_bounds(fit, target)
        value, error = fit.value_and_error(target)

        with np.errstate(all="ignore"):
            points = np.stack([fit.solution.working, moderate_values(fit)])
            at_fit, moderate = quantity.values(likelihood.mean, points)[:, 0]
            if isinstance(target, int):
                size = max(abs(value), error) if error > 0 else abs(moderate)
                quantity = replace(quantity, typical=size or 1.0)
                if is_rescaled(likelihood, target) and bounds[0] >= 0:
                    # It may span many orders of magnitude, so its link is the log.
                    quantity = replace(quantity, lower=0.0)
            edges = quantity.link(np.array(bounds))
            centre, middle, typical = quantity.link(np.array([at_fit, moderate, quantity.typical]))
            # The delta method, with the link's slope taken by a small difference.
            error_of_t = (quantity.link(at_fit + 1e-6 * error) - centre) * 1e6

        centre = float(np.clip(centre, *edges))
        is_derived = not isinstance(target, int)
        return cls(
            quantity=quantity,
            bounds=bounds,
            estimate=value,
            edges=edges,
            centre=centre,
            middle=_first_finite(middle, typical, 0.0),
            standard_error=error_of_t,
            is_constant=is_derived and error == 0 and not fit.solution.at_edge.any(),
            has_overflowed=_is_kept_as_log(likelihood, target) and bool(np.isinf(centre)),
        )

    @np.errstate(all="ignore")
    def values(self, t: Array) -> Array:
        """The target's value at each t. At an edge it is exactly the bound."""
        beyond_edge = [t <= self.edges[0], t >= self.edges[1]]
        return np.select(beyond_edge, self.bounds, self.quantity.unlink(t))


def is_rescaled(likelihood: Likelihood, target: int | Quantity) -> bool:
    """Whether the target is a parameter that covariates multiply, as in b exp(beta x).

    It is then the value at x = 0, which may be far from the data: think of b in the year 0.
    """
    return (
        target in likelihood.tactics.rescaled
        and likelihood.reported(target) is likelihood.parameters[target]
    )


def _quantity_and_bounds(fit: Fit, target: int | Quantity) -> tuple[Quantity, tuple[float, float]]:
    """Raises ValueError for a target that has no profile."""
    likelihood = fit.likelihood
    if isinstance(target, int):
        if fit.fixed[target]:
            raise ValueError(
                f"{likelihood.names[target]!r} is fixed, so it has no profile. Fit without "
                "fixing it."
            )
        return likelihood.quantity(target), fit.request.range_of(likelihood, target)
    if likelihood.states.make_random(target):
        raise ValueError(
            f"With {fit.spec.states_option}, {target.name} is random and no function of the "
            f"parameters, so it has no profile. {fit.spec.if_random}"
        )
    likelihood.check_can_hold(target)
    return target, (target.lower, target.upper)


def _is_kept_as_log(likelihood: Likelihood, target: int | Quantity) -> bool:
    """Whether the target is a parameter whose working value is its log."""
    if not isinstance(target, int):
        return False
    parameter = likelihood.parameters[target]
    return likelihood.reported(target) is parameter and parameter.logged


def _first_finite(*candidates: float) -> float:
    return float(next(x for x in candidates if np.isfinite(x)))
