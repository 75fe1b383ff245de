"""Generalised least squares of many responses on many offsets, for several values of rho.

Everything is an inner product under the errors' precision matrix, which is tridiagonal. So an
offset is never whitened: it meets each rho only in matrix products.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np

from smsr.noise.structure import RUN, Noise
from smsr.numerics.types import Array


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

    def on(self, offset: Callable[[slice], Array]) -> tuple[list[Array], list[Array]]:
        """Each coefficient and each group's sum of squares, (rho, nodes, rows).

        `offset` gives (sets, nodes, years) for a run of observations.
        """
        groups = []
        for part in self._slices:
            start, stop, _ = part.indices(self._diagonal.shape[-1])
            runs = (self._products(offset, k, min(k + RUN, stop)) for k in range(start, stop, RUN))
            groups.append([reduce(np.add, each) for each in zip(*runs, strict=True)])
        for_offset = sum(pull for pull, _, _ in groups) @ self.covariance
        squares = []
        for (pull, length, total), rest_squares in zip(groups, self._rest_squares, strict=True):
            total *= -2
            total += length - np.vecdot(for_offset, pull)[..., None]
            total += rest_squares[..., None, :]
            squares.append(_by_row(np.abs(total, out=total)))
        coefficients = [
            _by_row(self._for_response[:, :, None, :, k] - for_offset[:, :, :, None, k])
            for k in range(for_offset.shape[-1])
        ]
        return coefficients, squares

    def _products(
        self, offset: Callable[[slice], Array], start: int, stop: int
    ) -> tuple[Array, Array, Array]:
        """A run's share of the offsets' products with the design, themselves and the response."""
        run, before = slice(start, stop), max(start - 1, 0)
        wider = offset(slice(before, stop))
        own = wider[..., start - before :]
        length = (own * own) @ self._diagonal[..., run, None]
        if self._beside is not None:
            length += 2 * (
                (wider[..., 1:] * wider[..., :-1]) @ self._beside[..., before + 1 : stop, None]
            )
        return own @ _across(self._design[..., run]), length, own @ _across(self._rest[..., run])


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
