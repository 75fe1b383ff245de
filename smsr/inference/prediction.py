"""Bands for the curve, and for a new observation."""

from __future__ import annotations

import numpy as np
from scipy import special

from smsr.noise.laws import Law
from smsr.numerics.jet import Array


def observation_band(
    law: Law, mean: Array, error: Array, sigma: Array, alpha: float, critical: float
) -> tuple[Array, Array]:
    """Where a new observation should fall, allowing for the standard error of the curve.

    The two are added in quadrature on the law's scale, which is exact for Gaussian laws.
    """
    inflation = critical / special.ndtri(1 - alpha / 2)
    with np.errstate(all="ignore"):
        shift = critical * (np.where(mean > 0, error / mean, 0.0) if law.logged else error)
        median = law.quantile(0.5, sigma)
        ends = [
            law.response(
                mean,
                median + side * np.hypot(inflation * (law.quantile(level, sigma) - median), shift),
            )
            for side, level in ((-1, alpha / 2), (1, 1 - alpha / 2))
        ]
    return np.maximum(ends[0], 0.0), ends[1]
