"""The integrals of loops/integral.py, for arrays and jets."""

from __future__ import annotations

from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from smsr.families.production.compiled_rows import Term, inputs_of, with_derivatives
from smsr.families.production.state_space.observed import Schedule
from smsr.numerics.jet import Jet, linear_map
from smsr.numerics.types import Array, Indices, Mask
from smsr.waiting import count_step


class Chains(NamedTuple):
    """Rows of chains: see loops/chain.py. Each of the `parts` is (rows, some of the inputs)."""

    parts: Sequence[Term]
    catch: Array
    are_used: Mask
    schedule: Schedule
    log_unit: Array
    """(rows, 1). Each row's sizes are in a unit near its own biomass, to keep rounding small."""

    def take(self, rows: Indices) -> Chains:
        if len(rows) == len(self.catch):
            return self
        parts = [linear_map(itemgetter(rows), x) for x in self.parts]
        return Chains(
            parts, self.catch[rows], self.are_used[rows], self.schedule, self.log_unit[rows]
        )

    def _arguments(self) -> tuple[Array, Array, Mask, Schedule]:
        count_step()
        catch, are_used = np.array(self.catch, order="C"), np.array(self.are_used, order="C")
        return inputs_of(self.parts), catch, are_used, self.schedule

    def log_integral(self) -> Term:
        """The log of the mean over paths of exp(-the observations' surprise), as (rows, 1)."""
        from smsr.families.production.loops import integral

        arguments, has_shape = self._arguments(), type(self.parts[2]) is Jet
        return with_derivatives(
            self.parts, lambda directions: integral.log_integrals(*arguments, directions, has_shape)
        )

    def given_data(self, uniforms: Array | None = None) -> Array:
        """(rows, 4, years): x's mean, variance and covariance with the next, and a draw."""
        from smsr.families.production.loops import smoothing

        given = np.empty((0, 2, 0)) if uniforms is None else np.ascontiguousarray(uniforms)
        found = smoothing.biomass_given_data(*self._arguments(), given)
        found[:, [0, 3]] += self.log_unit[..., None]
        return found

    def filtered(self) -> Array:
        """The sum of squares and the log determinant of loops/kalman.py, as (rows, 2)."""
        from smsr.families.production.loops import kalman

        return kalman.filtered(*self._arguments())
