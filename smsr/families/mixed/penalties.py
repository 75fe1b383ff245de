"""Priors in a model of many stocks, as functions of the search's coordinates.

Each prior is on one parameter, or on Smax = 1 / b. So together they add only to the diagonal of the
Hessian, and the search stays linear in the stocks.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smsr.families.mixed.layout import Layout
from smsr.numerics.jet import V, dense, value_of, variable
from smsr.numerics.parameters import Parameter
from smsr.numerics.types import Array, Mask
from smsr.solve import Prior


class Penalty(NamedTuple):
    """One prior. Its *subject* is the parameter's natural value, or else the inverse of that."""

    position: int
    parameter: Parameter
    prior: Prior
    is_of_inverse: bool
    shift: Array | None
    """How far a bootstrap has moved the prior: see `Prior.penalty`."""

    def subject_at(self, coordinate: V) -> V:
        natural = self.parameter.to_natural(self.parameter.scale.working(coordinate))
        return 1.0 / natural if self.is_of_inverse else natural

    def coordinate_of(self, subject: Array) -> Array:
        return self.parameter.coordinate(1.0 / subject if self.is_of_inverse else subject)

    def at(self, coordinate: V) -> V:
        """Minus the log density of the prior."""
        return self.prior.penalty(self.subject_at(coordinate), self.shift)

    def derivatives(self, coordinate: float) -> tuple[float, float]:
        """The slope and the curvature of `at`."""
        _, slope, curvature = dense(self.at(variable(np.full(1, coordinate), 0)), [0])
        return slope.item(), curvature.item()

    def precision(self, natural: float) -> float:
        """The curvature in the natural value. For a normal prior it is 1 / variance."""
        value = variable(np.full(1, natural), 0)
        penalty = self.prior.penalty(1.0 / value if self.is_of_inverse else value)
        return max(np.nan_to_num(dense(penalty, [0])[2].item()), 0.0)

    @np.errstate(all="ignore")
    def log_density_of_coordinate(self, coordinates: Array) -> Array:
        """The prior's log density as a law of the coordinate, which is what an average needs.

        `at` is that of the subject or of its log. A change of variable multiplies it by a slope.
        """
        subject = self.subject_at(variable(coordinates, 0))
        values, slopes, _ = dense(subject, [0])
        of_subject = self.prior.density.distribution.logpdf(value_of(values))
        return of_subject + np.log(np.abs(slopes[..., 0]))


class Penalties:
    """The sum of a panel's priors."""

    def __init__(self, layout: Layout, each: Sequence[Penalty] = ()):
        self.layout, self.each = layout, each

    def on(self, position: int) -> list[Penalty]:
        return [penalty for penalty in self.each if penalty.position == position]

    def value(self, point: Array) -> float:
        return float(sum(x.at(point[[x.position]]).item() for x in self.each))

    def derivatives(self, point: Array) -> Array:
        """The slope and the curvature in each coordinate, as two rows."""
        found = np.zeros((2, len(point)))
        for penalty in self.each:
            found[:, penalty.position] += penalty.derivatives(point[penalty.position])
        return found

    def precisions(self, natural: Array) -> Array:
        """Of the priors on each parameter, at some natural values. It is 0 with no prior."""
        found = np.zeros(len(natural))
        for penalty in self.each:
            found[penalty.position] += penalty.precision(natural[penalty.position])
        return found

    @np.errstate(all="ignore")
    def rule_out(self, point: Array) -> Mask:
        """The coordinates of a point to which their priors give no weight."""
        is_ruled_out = np.zeros(len(point), bool)
        for penalty in self.each:
            there = penalty.at(point[[penalty.position]]).item()
            is_ruled_out[penalty.position] |= not np.isfinite(there)
        return is_ruled_out

    @np.errstate(all="ignore")
    def at_medians(self, point: Array) -> Array:
        """The point, with each coordinate that has a prior moved to its median."""
        moved = point.copy()
        for penalty in self.each:
            median = penalty.coordinate_of(np.array(penalty.prior.density.median))
            if np.isfinite(median):
                moved[penalty.position] = median
        return moved
