"""A quick stand-in for a slow function of one variable, accurate almost to rounding error."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from smsr.numerics.types import Array

_NODES = chebyshev.chebpts2(9)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T
_TOLERANCE = 1e-11
_ROUNDS, _SPLIT, _MOST_SPLIT = 13, 8, 150


class Tabulated:
    """Chebyshev pieces, split until they fit, which also closes in on any jump or corner.

    `function` maps (points,) to (outputs, points), and `sizes` are the outputs' typical sizes.
    Beyond the `edges` the outputs keep their end values.
    """

    def __init__(self, function: Callable[[Array], Array], edges: Array, sizes: Array):
        self._ends, centre = (edges[0], edges[-1]), np.median(edges)
        left, width, pieces = edges[:-1], np.diff(edges), []
        for remaining in range(_ROUNDS, -1, -1):
            points = np.minimum(left[:, None] + width[:, None] * (_NODES + 1) / 2, edges[-1])
            values = function(points.ravel()).reshape(-1, *points.shape)
            coefficients = values @ _TO_COEFFICIENTS
            allowed = _TOLERANCE * (np.abs(values).max(-1) + sizes[:, None])
            rough = np.flatnonzero((np.abs(coefficients[..., -2:]).max(-1) > allowed).any(0))
            rough = rough[np.argsort(np.abs(left[rough] - centre))[: _MOST_SPLIT * bool(remaining)]]
            pieces.append(
                [np.delete(x, rough, -1) for x in (left, width, coefficients.transpose(2, 0, 1))]
            )
            if not len(rough):
                break
            width = np.repeat(width[rough] / _SPLIT, _SPLIT)
            left = np.repeat(left[rough], _SPLIT) + width * np.tile(np.arange(_SPLIT), len(rough))
        left, width, coefficients = (np.concatenate(x, -1) for x in zip(*pieces, strict=True))
        order = np.argsort(left)
        self._left, self._width = left[order], width[order]
        self._coefficients = coefficients[..., order]

    def __call__(self, x: Array) -> Array:
        """The outputs, on a new leading axis."""
        x = np.clip(x, *self._ends)
        piece = np.searchsorted(self._left, x, "right") - 1
        place = 2 * (x - self._left[piece]) / self._width[piece] - 1
        return chebyshev.chebval(place, self._coefficients[..., piece], tensor=False)
