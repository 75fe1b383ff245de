"""An sd that may be estimated as 0, because some other error can take its place."""

import numpy as np

from smsr.numerics.jet import V, at_least, value_of, where
from smsr.numerics.parameters import FAR, Parameter, Scale, positive
from smsr.numerics.types import Array

LEAST_SD = 2e-4
"""An sd below this counts as zero."""
TYPICAL_SD = 0.15


def sd_parameter(name: str, unit: float) -> Parameter:
    """An sd that may be zero. Its coordinate is nearly the sd itself, so Newton's steps land there.

    Below the least sd that counts, the coordinate is a steep multiple of the log.
    """
    steep, least = TYPICAL_SD / LEAST_SD, np.log(LEAST_SD * unit)

    def working(u: V) -> V:
        return least + where(
            value_of(u) > 0, np.log1p(np.sinh(at_least(u, 0.0)) * steep), u * steep
        )

    def coordinate(log_sd: Array) -> Array:
        above = log_sd - least
        return np.where(above > 0, np.arcsinh(np.expm1(above) / steep), above / steep)

    return positive(name, Scale(working, coordinate), (-FAR / steep, np.inf))
