"""Vectors of three numbers and 3 x 3 matrices, as tuples. A matrix is a tuple of its rows.

The processor keeps a tuple in its registers, where an array would be written to memory each step.
"""

from smsr.families.production.loops.compiling import inlined
from smsr.numerics.types import Array

Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]

ZERO: Vector = (0.0, 0.0, 0.0)
ZEROS: Matrix = (ZERO, ZERO, ZERO)


@inlined
def vector_at(array: Array, k: int) -> Vector:
    return array[k, 0], array[k, 1], array[k, 2]


@inlined
def put_vector(array: Array, k: int, v: Vector) -> None:
    array[k, 0], array[k, 1], array[k, 2] = v


@inlined
def matrix_at(array: Array, k: int) -> Matrix:
    """Of a symmetric matrix that `put_matrix` stored."""
    return (
        (array[k, 0], array[k, 1], array[k, 2]),
        (array[k, 1], array[k, 3], array[k, 4]),
        (array[k, 2], array[k, 4], array[k, 5]),
    )


@inlined
def put_matrix(array: Array, k: int, m: Matrix) -> None:
    """Store the six distinct entries of a symmetric matrix."""
    array[k, 0], array[k, 1], array[k, 2] = m[0]
    array[k, 3], array[k, 4], array[k, 5] = m[1][1], m[1][2], m[2][2]


@inlined
def unit(j: int) -> Vector:
    """1 in place j, and 0 elsewhere."""
    return 1.0 * (j == 0), 1.0 * (j == 1), 1.0 * (j == 2)


@inlined
def dot(v: Vector, w: Vector) -> float:
    return v[0] * w[0] + v[1] * w[1] + v[2] * w[2]


@inlined
def plus(v: Vector, factor: float, w: Vector) -> Vector:
    """v + factor w."""
    return v[0] + factor * w[0], v[1] + factor * w[1], v[2] + factor * w[2]


@inlined
def each_times(v: Vector, w: Vector) -> Vector:
    """diag(v) w."""
    return v[0] * w[0], v[1] * w[1], v[2] * w[2]


@inlined
def times(m: Matrix, v: Vector) -> Vector:
    """m v."""
    return dot(m[0], v), dot(m[1], v), dot(m[2], v)


@inlined
def transposed(m: Matrix) -> Matrix:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@inlined
def sandwich(a: Matrix, m: Matrix) -> Matrix:
    """a m a', for a symmetric m."""
    first, second, third = times(m, a[0]), times(m, a[1]), times(m, a[2])
    top = times(a, first)
    middle = top[1], dot(a[1], second), dot(a[2], second)
    return top, middle, (top[2], middle[2], dot(a[2], third))


@inlined
def plus_outer(m: Matrix, factor: float, v: Vector) -> Matrix:
    """m + factor v v', for a symmetric m."""
    top = plus(m[0], factor * v[0], v)
    middle = top[1], m[1][1] + factor * v[1] * v[1], m[1][2] + factor * v[1] * v[2]
    return top, middle, (top[2], middle[2], m[2][2] + factor * v[2] * v[2])


@inlined
def plus_diagonal(m: Matrix, v: Vector) -> Matrix:
    """m + diag(v)."""
    return (
        (m[0][0] + v[0], m[0][1], m[0][2]),
        (m[1][0], m[1][1] + v[1], m[1][2]),
        (m[2][0], m[2][1], m[2][2] + v[2]),
    )
