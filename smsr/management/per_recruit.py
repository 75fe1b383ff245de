"""Survival, spawners and yield of a year class under constant fishing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smsr.numerics.jet import Array


@dataclass
class Ages:
    """Life history by age. Ages are the last axis, and F broadcasts against it as (..., 1)."""

    first_age: int
    m: Array
    maturity: Array
    stock_weight: Array
    selectivity: Array
    """Scaled so that F is the mean over the reference ages."""
    catch_weight: Array
    m_spawn: Array
    f_spawn: Array
    plus_group: bool

    def mortality(self, fishing: Array) -> Array:
        return self.m + fishing * self.selectivity

    def survivors(self, fishing: Array) -> Array:
        """Equilibrium numbers at age for each recruit."""
        mortality = self.mortality(fishing)
        numbers = np.exp(mortality - np.cumsum(mortality, -1))
        if self.plus_group:
            numbers[..., -1] /= -np.expm1(-mortality[..., -1])
        return numbers

    def spawners(self, numbers: Array, fishing: Array) -> Array:
        """Spawning biomass at the time of spawning."""
        before = self.m * self.m_spawn + fishing * self.selectivity * self.f_spawn
        return (numbers * np.exp(-before) * self.maturity * self.stock_weight).sum(
            -1, keepdims=True
        )

    def catch(self, numbers: Array, fishing: Array) -> Array:
        """Yield in weight, by Baranov's equation."""
        mortality = np.maximum(self.mortality(fishing), 1e-300)
        caught = numbers * fishing * self.selectivity / mortality * -np.expm1(-mortality)
        return (caught * self.catch_weight).sum(-1, keepdims=True)

    def aged(self, numbers: Array, fishing: Array) -> Array:
        """Next year's numbers, before recruitment."""
        left = numbers * np.exp(-self.mortality(fishing))
        older = np.concatenate([0 * left[..., :1], left[..., :-1]], -1)
        older[..., -1] += left[..., -1] * self.plus_group
        return older

    def spawners_per_recruit(self, fishing: Array) -> Array:
        return self.spawners(self.survivors(fishing), fishing)

    def yield_per_recruit(self, fishing: Array) -> Array:
        return self.catch(self.survivors(fishing), fishing)
