"""How covariates act on a parameter of any family: they multiply it.

    value in a year = value * exp(sum of beta x) * (1 + sum of beta x)

The first sum is over the columns with link="log", and the second over those with link="linear". An
offset is one more column, whose beta is 1 and is no parameter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smsr.numerics.jet import V
from smsr.numerics.parameters import FAR, Parameter, asinh_scale, linear_scale
from smsr.numerics.types import Array, Numbers

OFFSET = "offset"
"""The link of such a column."""
_EFFECT_NODES = np.array([-3.0, -1.5, -0.8, -0.4, -0.15, 0.0, 0.15, 0.4, 0.8, 1.5, 3.0])


class Effect(NamedTuple):
    """One column of covariate values and the way that it acts."""

    name: str
    on: str
    link: str = "log"

    def adds_to_log_of(self, name: str) -> bool:
        """Whether the log of that parameter is linear in the coefficient."""
        return self.on == name and self.link == "log"

    def parameter(self, centre: Array, spread: Array) -> Parameter:
        """The coefficient, given the column's mean and standard deviation."""
        if self.link == "linear":
            return Parameter(self.name, asinh_scale(1 / np.hypot(centre, spread)), far=(-FAR, FAR))
        return Parameter(self.name, linear_scale(1 / spread))

    def coefficient(self, strength: Array, centre: Array, spread: Array) -> Array:
        """The coefficient at which one standard deviation changes the log factor by `strength`."""
        slope = strength / spread
        return slope if self.link == "log" else slope / (1 - slope * centre)


def log_factor(
    on: str, effects: Sequence[Effect], coefficients: Sequence[V], values: Sequence[Numbers] | Array
) -> V:
    """log of exp(sum of beta x) (1 + sum of beta x) over the two links."""
    sums: dict[str, V] = {}
    for effect, beta, x in zip(effects, coefficients, values[: len(effects)], strict=True):
        if effect.on == on:
            sums[effect.link] = beta * x + sums.get(effect.link, 0.0)
    if "linear" in sums:
        return np.log1p(sums["linear"]) + sums.get("log", 0.0)
    return sums["log"]


def strength_nodes(count: int, strong: bool = False) -> Array:
    """Effect strengths (nodes, count) to try for coefficients that have no closed form.

    With `strong`, they go on to where only the most extreme years feel the effects.
    """
    if count == 1:
        return _EFFECT_NODES[:, None]
    alone = [np.outer(_EFFECT_NODES[1:-1:2], unit) for unit in np.eye(count)[:8]]
    # An additive recurrence spreads points evenly without random numbers.
    steps = np.sqrt(np.arange(2, count + 2) + np.pi) % 1
    together = 2 * (np.outer(np.arange(1, 17), steps) % 1) - 1
    nodes = np.concatenate([np.zeros((1, count)), *alone, together])
    if not strong:
        return nodes
    directions = 2 * (np.outer(np.arange(17, 137), steps) % 1) - 1
    return np.concatenate([nodes, 12 * nodes[1:], directions * np.geomspace(1, 40, 120)[:, None]])
