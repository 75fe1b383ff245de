"""Arithmetic on short vectors. numpy's own would take longer, both to compile and to run."""

from math import sqrt

from smsr.families.production.loops.compiling import inner
from smsr.numerics.types import Array


@inner
def copy(source: Array, target: Array) -> None:
    for j in range(len(source)):
        target[j] = source[j]


@inner
def dot(first: Array, second: Array) -> float:
    found = 0.0
    for j in range(len(first)):
        found += first[j] * second[j]
    return found


@inner
def move_within(box: Array, theta: Array, direction: Array, distance: float, moved: Array) -> None:
    """Within the box. `moved` may be `theta` itself."""
    for j in range(len(theta)):
        moved[j] = min(max(theta[j] + distance * direction[j], box[0, j]), box[1, j])


@inner
def solve_damped(
    matrix: Array, side: Array, is_held: Array, damping: Array, lower: Array, x: Array
) -> None:
    """(matrix + diag(damping)) x = side, with x = 0 where held, by Cholesky's factor `lower`."""
    size = len(side)
    for i in range(size):
        for j in range(i + 1):
            entry = 0.0 if is_held[i] or is_held[j] else matrix[i, j]
            for k in range(j):
                entry -= lower[i, k] * lower[j, k]
            lower[i, j] = sqrt(max(entry, 0.0) + damping[i]) if i == j else entry / lower[j, j]
    for i in range(size):
        x[i] = 0.0 if is_held[i] else side[i]
        for k in range(i):
            x[i] -= lower[i, k] * x[k]
        x[i] /= lower[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            x[i] -= lower[k, i] * x[k]
        x[i] /= lower[i, i]
