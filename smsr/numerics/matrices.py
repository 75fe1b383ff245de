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


def symmetric_roots(covariances: Array) -> Array:
    """Of a stack of matrices, by eigenvalues, which unlike Cholesky's allow a variance of 0."""
    variances, axes = np.linalg.eigh(covariances)
    sds = np.sqrt(np.maximum(variances, 0.0))
    return axes * sds[:, None] @ axes.swapaxes(1, 2)
