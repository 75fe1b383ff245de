"""Derivatives by central differences, for functions that cannot take jets."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any, cast

import numpy as np

from smsr.numerics.jet import Jet, V, value_of
from smsr.numerics.types import Ends, Numbers

STEP = 1e-4


def lifted(
    function: Callable[..., Any],
    arguments: Sequence[V],
    steps: Sequence[Numbers] | None = None,
    limits: Sequence[Ends] | None = None,
) -> V:
    """Call a function of plain arrays on jets, by one call on a whole stencil.

    The function must broadcast over a new leading axis. The stencil stays inside `limits`.
    """
    values = [value_of(each) for each in arguments]
    moving = [i for i, each in enumerate(arguments) if type(each) is Jet]
    if not moving:
        return function(*values)
    steps = [STEP] * len(values) if steps is None else steps
    size = len(moving)
    pairs = list(combinations(range(size), 2))
    unit = np.eye(size)
    diagonal = np.array([unit[i] + unit[j] for i, j in pairs]).reshape(-1, size)
    stencil = np.concatenate([np.zeros((2, size)), unit, -unit, diagonal, -diagonal])
    depth = max(np.ndim(each) for each in values)
    points, shifts = list(values), []
    for k, i in enumerate(moving):
        centre = values[i]
        if limits is not None:
            centre = np.clip(centre, limits[i][0] + 1.5 * steps[i], limits[i][1] - 1.5 * steps[i])
        shifts.append((values[i] - centre) / steps[i])
        points[i] = centre + stencil[:, k].reshape(-1, *[1] * depth) * steps[i]
        points[i][0] = values[i]
    found = function(*points)
    if np.ndim(found) <= depth or len(found) < len(stencil):
        return function(*values)  # It does not depend on the moving arguments.

    middle, up, down = found[1], found[2 : 2 + size], found[2 + size : 2 + 2 * size]
    corners = found[2 + 2 * size :]
    second = {(k, k): up[k] + down[k] - 2 * middle for k in range(size)}
    for m, (i, j) in enumerate(pairs):
        both = corners[m] + corners[m + len(pairs)] - 2 * middle
        second[i, j] = second[j, i] = (both - second[i, i] - second[j, j]) / 2
    moves = [(arguments[i] - values[i]) / steps[i] for i in moving]
    result = Jet(found[0], {}, {})
    for i in range(size):
        slope = (up[i] - down[i]) / 2 + sum(second[i, j] * shifts[j] for j in range(size))
        result = result + moves[i] * (
            slope + sum(moves[j] * (second[i, j] / 2) for j in range(size))
        )
    return cast(V, Jet(found[0], result.grad, result.hess))
