"""The integrals of loops/integral.py, for arrays and jets."""

from __future__ import annotations

from collections.abc import Sequence
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from smsr.families.production.state_space.observed import Schedule
from smsr.numerics.jet import Jet, linear_map, total, value_of
from smsr.numerics.types import Array, Indices, Mask
from smsr.waiting import count_step

Term: TypeAlias = Any
"""An array when only the likelihood is wanted, and a jet when its derivatives are too."""
_SHORTEST = 1e-100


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
        inputs = np.concatenate([value_of(x) for x in self.parts], -1)
        catch, are_used = np.array(self.catch, order="C"), np.array(self.are_used, order="C")
        return np.ascontiguousarray(inputs), catch, are_used, self.schedule

    def log_integral(self) -> Term:
        """The log of the mean over paths of exp(-the observations' surprise), as (rows, 1)."""
        from smsr.families.production.loops import integral

        arguments, jets = self._arguments(), [x for x in self.parts if type(x) is Jet]
        keys = sorted({key for x in jets for key in x.grad})
        ends = np.cumsum([0, *(value_of(x).shape[-1] for x in self.parts)])
        pieces = [(x, slice(*ends[k : k + 2])) for k, x in enumerate(self.parts) if type(x) is Jet]
        directions = np.zeros((len(self.catch), len(keys), ends[-1]))
        for part, place in pieces:
            for key, slope in part.grad.items():
                directions[:, keys.index(key), place] = slope
        has_shape = type(self.parts[2]) is Jet
        lengths = np.abs(directions).max(-1, keepdims=True, initial=_SHORTEST)
        units = directions / lengths
        values, gradients, hessians = integral.log_integrals(*arguments, units, has_shape)
        hessians *= lengths * lengths.swapaxes(1, 2)
        if not keys:
            return values[:, None]

        # The chain rule: the inputs' own derivatives, each times the integral's slope in it.
        linear: Term = sum(total(part * gradients[:, place]) for part, place in pieces)
        numbered = list(enumerate(keys))
        second: dict = {(a, b): hessians[:, [i], j] for i, a in numbered for j, b in numbered[i:]}
        return Jet(values[:, None], {}, second) + (linear - linear.value)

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
