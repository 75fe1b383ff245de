"""The scale on which each parameter is drawn, and the weight that it has without a prior.

That weight is flat in

- an sd, and a parameter with two ends to its range, such as rho or steepness;
- the log of any other positive parameter, such as a, r, K or q;
- the search's coordinate of the rest. For a coefficient or Ricker's b, that is its own value.
  For Beverton-Holt's b it is log(1 + b S), with S the greatest stock.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smsr.numerics.parameters import IDENTITY, POSITIVE, Parameter
from smsr.numerics.types import Array
from smsr.solve import Likelihood

_STEP = 1e-5
_SMALL_SD = 0.5
"""A coordinate. An sd that may be 0 is drawn as itself below about this, and as its log above."""


class Axis(NamedTuple):
    """From the value z that is drawn to the natural value, and back."""

    natural: Callable[[Array], Array]
    z: Callable[[Array], Array]
    is_flat_in_z: bool
    """Otherwise the weight is flat in the natural value."""
    is_log: bool = False

    @classmethod
    def of_log(cls, is_flat_in_z: bool) -> "Axis":
        return cls(np.exp, np.log, is_flat_in_z, True)

    def log_slope(self, z: Array) -> Array:
        """log |d natural / dz|."""
        if self.is_log:
            return z
        return np.log(np.abs(self.natural(z + _STEP) - self.natural(z - _STEP)) / (2 * _STEP))


def axis_of(likelihood: Likelihood, position: int, has_prior: bool) -> Axis:
    parameter = likelihood.reported(position)
    lower, upper = (float(np.max(end)) for end in parameter.domain)
    if position in likelihood.sd_positions:
        may_vanish = position in likelihood.tactics.vanishing or not parameter.logged
        # A prior may be infinite at 0, which only the log can follow.
        return _of_small_sd(parameter) if may_vanish and not has_prior else Axis.of_log(False)
    if np.isfinite(lower) and np.isfinite(upper):
        middle, half = (lower + upper) / 2, (upper - lower) / 2
        return Axis(
            lambda z: middle + half * np.tanh(z), lambda x: np.arctanh((x - middle) / half), False
        )
    if parameter.logged or ((lower, upper) == POSITIVE and parameter.scale is IDENTITY):
        return Axis.of_log(True)
    return Axis(parameter.scale.working, parameter.scale.coordinate, True)


def _of_small_sd(parameter: Parameter) -> Axis:
    unit = float(np.max(parameter.to_natural(parameter.scale.working(np.full((1, 1), _SMALL_SD)))))
    return Axis(lambda z: unit * np.sinh(z), lambda x: np.arcsinh(x / unit), False)
