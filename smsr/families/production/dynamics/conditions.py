"""The covariates of a production model, which multiply r, K or q by exp(beta x)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from smsr.data.links import Effect, log_factor
from smsr.numerics.jet import V
from smsr.numerics.parameters import Parameter
from smsr.numerics.types import Array, Indices

TARGETS = ("r", "K", "q")


@dataclass(frozen=True, eq=False)
class Conditions:
    effects: Sequence[Effect]
    values: Array
    """(columns, years), with NaN in a year that has no use for a column."""

    @classmethod
    def none(cls, years: int) -> Conditions:
        return cls((), np.empty((0, years)))

    @cached_property
    def means(self) -> Array:
        return np.nanmean(self.values, axis=1)

    @cached_property
    def spreads(self) -> Array:
        """1 for a constant, which data other than the fitted may have."""
        found = np.nanstd(self.values, axis=1)
        return np.where(found > 0, found, 1.0)

    @cached_property
    def _filled(self) -> Array:
        """With the year after the last, too."""
        values = np.c_[self.values, self.means]
        return np.where(np.isnan(values), self.means[:, None], values)

    @property
    def parameters(self) -> list[Parameter]:
        each = zip(self.effects, self.means, self.spreads, strict=True)
        return [effect.parameter(mean, spread) for effect, mean, spread in each]

    def act_on(self, target: str) -> bool:
        return any(effect.on == target for effect in self.effects)

    def in_years(self, years: Indices) -> Array:
        return self._filled[:, years]

    def log_factor(self, target: str, coefficients: Sequence[V], at: Array | None) -> V:
        """At some values of the columns, or else at their means."""
        if not self.act_on(target):
            return cast(V, 0.0)
        return log_factor(target, self.effects, coefficients, self.means if at is None else at)

    def design(self, target: str, years: Indices, is_standardised: bool) -> Array:
        """(years, columns), with 0 in the columns that act on something else."""
        values = self.in_years(years).T
        if is_standardised:
            values = (values - self.means) / self.spreads
        return values * [effect.on == target for effect in self.effects]
