"""Square roots of covariance matrices."""

import numpy as np

from smsr.numerics.types import Array


def square_root(matrix: Array) -> Array:
    """L with L L' = matrix, if its entries are of like size. Negative directions are dropped."""
    values, axes = np.linalg.eigh(matrix)
    return axes * np.sqrt(np.maximum(values, 0.0))


@np.errstate(all="ignore")
def covariance_root(covariance: Array) -> Array:
    """`square_root`, accurate whatever the units."""
    errors = np.sqrt(np.abs(covariance.diagonal()))
    return errors[:, None] * square_root(np.nan_to_num(covariance / errors / errors[:, None]))
