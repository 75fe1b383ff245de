"""Generalised least squares of many responses on many offsets, for several values of rho.

Everything is an inner product under the errors' precision matrix, which is tridiagonal. So an
offset is never whitened: it meets each rho only in matrix products.
"""

from __future__ import annotations

import numpy as np

from smsr.noise.ar1 import shifted
from smsr.noise.structure import Noise
from smsr.numerics.jet import Array


class Regression:
    """response = offset + design @ coefficients + errors.

    `response` is (sets, rows of a set, years) and `design` (sets, columns, years). Results lead
    with an axis for rho, which has shape (values, sets, 1).
    """

    def __init__(self, noise: Noise, rho: Array, response: Array, design: Array):
        self._slices = noise.slices
        self._diagonal, self._beside, self.log_determinant = noise.precision(rho)
        self._design = self._weighted(design)
        gram = self._design @ _across(design)
        self.covariance = 1 / gram if design.shape[1] <= 1 else _inverse(gram)
        self._for_response = response @ _across(self._design) @ self.covariance
        rest = response - self._for_response @ design
        self._rest = self._weighted(rest)
        self._rest_squares = [np.vecdot(self._rest[..., x], rest[..., x]) for x in self._slices]

    def _weighted(self, x: Array) -> Array:
        weighted = self._diagonal[:, :, None] * x
        if self._beside is not None:
            beside = self._beside[:, :, None, 1:]
            weighted[..., 1:] += beside * x[..., :-1]
            weighted[..., :-1] += beside * x[..., 1:]
        return weighted

    def on(self, offset: Array) -> tuple[list[Array], list[Array]]:
        """Each coefficient and each group's sum of squares, (rho, nodes, rows).

        `offset` is (sets, nodes, years).
        """
        pulls = [offset[..., x] @ _across(self._design[..., x]) for x in self._slices]
        for_offset = sum(pulls) @ self.covariance
        squares = []
        for part, pull, rest_squares in zip(self._slices, pulls, self._rest_squares, strict=True):
            own = offset[..., part]
            length = (own * own) @ self._diagonal[..., part, None]
            if self._beside is not None:
                length += (own * shifted(own)) @ (2 * self._beside[..., part, None])
            total = (-2 * own) @ _across(self._rest[..., part])
            total += length - np.vecdot(for_offset, pull)[..., None]
            total += rest_squares[..., None, :]
            squares.append(_by_row(np.abs(total, out=total)))
        coefficients = [
            _by_row(self._for_response[:, :, None, :, k] - for_offset[:, :, :, None, k])
            for k in range(for_offset.shape[-1])
        ]
        return coefficients, squares


def _across(x: Array) -> Array:
    return x.swapaxes(-1, -2)


def _inverse(gram: Array) -> Array:
    """With a trace of ridge, since a resample may have lost a column altogether."""
    unit = gram.diagonal(0, -2, -1)[..., None] ** -0.5
    unit = unit * _across(unit)
    return np.linalg.inv(np.nan_to_num(gram * unit) + 1e-14 * np.eye(gram.shape[-1])) * unit


def _by_row(x: Array) -> Array:
    """From (rho, sets, nodes, rows of a set) to (rho, nodes, rows)."""
    return x.swapaxes(1, 2).reshape(x.shape[0], x.shape[2], -1)
