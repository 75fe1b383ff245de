"""Exact first and second derivatives of numpy expressions.

An equation is written once, in numpy. Given arrays it returns values; given `Jet` objects it
also returns its analytic derivatives, by the chain rule.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, TypeVar, cast, final

import numpy as np
from scipy import special

from smsr.numerics.types import Array, Mask, Numbers

Value: TypeAlias = "Jet | Array | float"
V = TypeVar("V", Array, "Jet | Array | float")
"""For an equation, which gives arrays for arrays, and jets if any argument is one."""

_ONE = 1.0


@final
class Jet:
    """A value with its gradient and Hessian, stored sparsely by variable number.

    ``hess`` is keyed by ``(i, j)`` with ``i <= j``. Entries broadcast against ``value``.
    """

    __slots__ = ("grad", "hess", "value")

    def __init__(
        self, value: Array, grad: dict[int, Numbers], hess: dict[tuple[int, int], Numbers]
    ):
        self.value = value
        self.grad = grad
        self.hess = hess

    def chain(self, value: Array, first: Numbers, second: Numbers) -> Jet:
        """The jet of f(self), from f and its two derivatives."""
        hess = {key: first * each for key, each in self.hess.items()}
        grad = {}
        for i, by_i in self.grad.items():
            grad[i] = _times(first, by_i)
            curved = _times(second, by_i)
            for j, by_j in self.grad.items():
                if i <= j:
                    _accumulate(hess, (i, j), _times(curved, by_j))
        return Jet(value, grad, hess)

    def __add__(self, other: Value) -> Jet:
        if type(other) is not Jet:
            return Jet(self.value + other, self.grad, self.hess)
        return Jet(
            self.value + other.value, _sum(self.grad, other.grad), _sum(self.hess, other.hess)
        )

    def __sub__(self, other: Value) -> Jet:
        if type(other) is not Jet:
            return Jet(self.value - other, self.grad, self.hess)
        grad, hess = _difference(self.grad, other.grad), _difference(self.hess, other.hess)
        return Jet(self.value - other.value, grad, hess)

    def __rsub__(self, other: Numbers) -> Jet:
        return Jet(other - self.value, _difference({}, self.grad), _difference({}, self.hess))

    def __neg__(self) -> Jet:
        return self.__rsub__(0.0)

    def __mul__(self, other: Value | Mask) -> Jet:
        if type(other) is not Jet:
            return Jet(self.value * other, _scaled(self.grad, other), _scaled(self.hess, other))
        grad = _sum(_scaled(self.grad, other.value), _scaled(other.grad, self.value))
        hess = _sum(_scaled(self.hess, other.value), _scaled(other.hess, self.value))
        for i, by_i in self.grad.items():
            for j, by_j in other.grad.items():
                cross = _times(by_i, by_j)
                _accumulate(hess, (i, j) if i < j else (j, i), cross + cross if i == j else cross)
        return Jet(self.value * other.value, grad, hess)

    def __truediv__(self, other: Value) -> Jet:
        return self * (1.0 / other)

    def __rtruediv__(self, other: Numbers) -> Jet:
        inverse = 1.0 / self.value
        ratio = other * inverse
        return self.chain(ratio, -ratio * inverse, 2 * ratio * inverse * inverse)

    def __pow__(self, power: Value) -> Jet:
        if type(power) is Jet:
            return np.exp(power * np.log(self))
        x = self.value
        # Powers 0 and 1 have zero derivatives even at x = 0, where x ** -1 is infinite.
        first = power * x ** np.where(power == 0, 0, power - 1)
        second = power * (power - 1) * x ** np.where((power == 0) | (power == 1), 0, power - 2)
        return self.chain(x**power, first, second)

    def __rpow__(self, base: Numbers) -> Jet:
        return np.exp(self * np.log(base))

    __radd__ = __add__
    __rmul__ = __mul__

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: Value, **options: object
    ) -> Any:
        if options or method != "__call__":
            return NotImplemented
        rule = _UNARY.get(ufunc)
        if rule is not None:
            value = ufunc(self.value)
            return self.chain(value, *rule(self.value, value))
        if ufunc not in _BINARY:
            return NotImplemented
        forward, reflected = _BINARY[ufunc]
        left, right = inputs
        return forward(left, right) if type(left) is Jet else reflected(right, left)


def variable(value: Array, number: int) -> Jet:
    """An independent variable."""
    return Jet(value, {number: _ONE}, {})


def value_of(x: Value) -> Array:
    """The value alone."""
    return x.value if type(x) is Jet else x  # type: ignore[return-value]


def linear_map(operation: Callable[[Array], Array], x: V) -> V:
    """Apply a linear array operation, such as a slice, a shift or a sum."""
    if type(x) is not Jet:
        return operation(value_of(x))
    shape = np.shape(x.value)
    return Jet(
        operation(x.value),
        {key: operation(_full(each, shape)) for key, each in x.grad.items()},
        {key: operation(_full(each, shape)) for key, each in x.hess.items()},
    )


def total(x: V) -> V:
    """The sum over the last axis, which is kept with length one."""
    return linear_map(lambda each: each.sum(-1, keepdims=True), x)


def sum_of_squares(x: V) -> V:
    """``total(x * x)`` without the large intermediate arrays."""
    if type(x) is not Jet:
        return np.vecdot(x, x)[..., None]
    shape, twice = x.value.shape, x.value + x.value
    columns = {i: _full(each, shape) for i, each in x.grad.items()}
    grad, hess = {}, {}
    for i, by_i in columns.items():
        grad[i] = np.vecdot(twice, by_i)[..., None]
        for j, by_j in columns.items():
            if i <= j:
                entry = 2 * np.vecdot(by_i, by_j)
                if (i, j) in x.hess:
                    entry += np.vecdot(twice, _full(x.hess[i, j], shape))
                hess[i, j] = entry[..., None]
    return Jet(sum_of_squares(x.value), grad, hess)


def where(condition: Mask, yes: V, no: V) -> V:
    """`numpy.where` for jets."""
    if type(yes) is not Jet and type(no) is not Jet:
        return np.where(condition, yes, no)
    yes, no = (x if type(x) is Jet else Jet(value_of(x), {}, {}) for x in (yes, no))

    def choose(first: dict, second: dict) -> dict:
        return {
            key: np.where(condition, first.get(key, 0.0), second.get(key, 0.0))
            for key in first | second
        }

    grad, hess = choose(yes.grad, no.grad), choose(yes.hess, no.hess)
    return Jet(np.where(condition, yes.value, no.value), grad, hess)


def concatenated(parts: Sequence[V]) -> V:
    """Columns of length one along the last axis, joined with broadcasting."""
    shape = np.broadcast_shapes(*(np.shape(value_of(x)) for x in parts))

    def join(pieces: Iterable[Numbers]) -> Array:
        return np.concatenate([_full(x, shape) for x in pieces], -1)

    jets = [x if type(x) is Jet else Jet(value_of(x), {}, {}) for x in parts]
    grad, hess = (
        {key: join(x.get(key, 0.0) for x in each) for key in set().union(*each)}
        for each in cast(list[list[dict]], ([x.grad for x in jets], [x.hess for x in jets]))
    )
    value = join(x.value for x in jets)
    return cast(V, Jet(value, cast(dict, grad), cast(dict, hess)) if grad else value)


def log_determinant(matrix: V) -> V:
    """Of positive definite matrices on the last two axes, as (..., 1)."""
    value = np.linalg.slogdet(value_of(matrix))[1][..., None]
    if type(matrix) is not Jet:
        return value
    usable = np.where(np.isfinite(value[..., None]), matrix.value, np.eye(matrix.value.shape[-1]))
    inverse = np.linalg.inv(usable)

    def trace(left: Array, right: Numbers) -> Array:
        return np.einsum("...ij,...ji", left, right)[..., None]

    moves = {i: inverse @ x for i, x in matrix.grad.items()}
    hess: dict = {(i, j): -trace(moves[i], moves[j]) for i in moves for j in moves if i <= j}
    curved = {key: trace(inverse, x) for key, x in matrix.hess.items()}
    return Jet(value, {i: trace(inverse, x) for i, x in matrix.grad.items()}, _sum(hess, curved))


def dense(x: Value, variables: Sequence[int]) -> tuple[Array, Array, Array]:
    """The value, gradient and Hessian as arrays, with the variables on the last axes."""
    value = np.asarray(value_of(x))
    size = len(variables)
    grad, hess = np.zeros((*value.shape, size)), np.zeros((*value.shape, size, size))
    if type(x) is Jet:
        place = {number: i for i, number in enumerate(variables)}
        for i, each in x.grad.items():
            grad[..., place[i]] = each
        for (i, j), each in x.hess.items():
            hess[..., place[i], place[j]] = hess[..., place[j], place[i]] = each
    return value, grad, hess


def composed(inputs: Sequence[Value], value: Array, slopes: Array, curvatures: Array) -> Jet:
    """The jet of a function of some inputs, from its derivatives in them, on the last axes."""
    jets = [(a, x) for a, x in enumerate(inputs) if type(x) is Jet]
    grad: dict[int, Numbers] = {}
    hess: dict[tuple[int, int], Numbers] = {}
    for a, first in jets:
        for key, each in first.hess.items():
            _accumulate(hess, key, slopes[..., a] * each)
        for i, by_i in first.grad.items():
            _accumulate(grad, i, _times(slopes[..., a], by_i))
            for b, second in jets:
                for j, by_j in second.grad.items():
                    if i <= j:
                        _accumulate(hess, (i, j), _times(curvatures[..., a, b], _times(by_i, by_j)))
    return Jet(value, grad, hess)


def implicit(zero: Jet, unknown: int, value: Array) -> Jet:
    """The variable `unknown` as a function of the others, along ``zero == 0``."""
    inverse = -1.0 / zero.grad[unknown]
    grad = {i: each * inverse for i, each in zero.grad.items() if i != unknown}
    hess = {key: each * inverse for key, each in substituted(zero, unknown, grad).items()}
    return Jet(value, grad, hess)


def substituted(x: Jet, inner: int, grad: dict[int, Numbers]) -> dict[tuple[int, int], Numbers]:
    """The Hessian of `x` when variable `inner` follows the others with gradient `grad`."""

    def second(i: int, j: int) -> Numbers:
        return x.hess.get((min(i, j), max(i, j)), 0.0)

    return {
        (i, j): second(i, j)
        + second(i, inner) * grad[j]
        + (second(j, inner) + second(inner, inner) * grad[j]) * grad[i]
        for i in grad
        for j in grad
        if i <= j
    }


def _full(x: Numbers, shape: tuple[int, ...]) -> Array:
    if type(x) is np.ndarray and x.shape == shape:
        return x
    filled = np.empty(shape)
    filled[...] = x
    return filled


def _times(x: Numbers, y: Numbers) -> Numbers:
    return y if x is _ONE else x if y is _ONE else x * y


def _scaled(terms: dict, factor: Numbers | Mask) -> dict:
    return {key: factor if each is _ONE else each * factor for key, each in terms.items()}


def _accumulate(terms: dict, key: object, term: Numbers) -> None:
    terms[key] = terms[key] + term if key in terms else term


def _sum(first: dict, second: dict) -> dict:
    terms = dict(first)
    for key, each in second.items():
        terms[key] = terms[key] + each if key in terms else each
    return terms


def _difference(first: dict, second: dict) -> dict:
    terms = dict(first)
    for key, each in second.items():
        terms[key] = terms[key] - each if key in terms else -each
    return terms


def _log_rule(x: Array) -> tuple[Array, Array]:
    inverse = 1.0 / x
    return inverse, -inverse * inverse


def _log_ndtr_rule(x: Array) -> tuple[Array, Array]:
    hazard = np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2))
    return hazard, -hazard * (x + hazard)


def at_least(x: V, floor: float) -> V:
    """`numpy.maximum`, whose own annotations leave out jets."""
    return np.maximum(x, floor)  # type: ignore[arg-type]


def _minimum(x: Value, y: Value) -> Value:
    return where((value_of(x) < value_of(y)) | np.isnan(value_of(x)), x, y)


def _maximum(x: Value, y: Value) -> Value:
    return where((value_of(x) >= value_of(y)) | np.isnan(value_of(x)), x, y)


# Each rule takes the argument and the result, and gives the first and second derivative.
_UNARY: dict[np.ufunc, Callable[[Array, Array], tuple[Numbers, Numbers]]] = {
    np.exp: lambda x, y: (y, y),
    np.expm1: lambda x, y: (np.exp(x),) * 2,
    np.log: lambda x, y: _log_rule(x),
    np.log1p: lambda x, y: _log_rule(1 + x),
    np.sqrt: lambda x, y: (0.5 / y, -0.25 / (x * y)),
    np.tanh: lambda x, y: (1 - y * y, 2 * y * (y * y - 1)),
    np.sin: lambda x, y: (np.cos(x), -y),
    np.cos: lambda x, y: (-np.sin(x), -y),
    np.sinh: lambda x, y: (np.cosh(x), y),
    np.arcsinh: lambda x, y: ((1 + x * x) ** -0.5, -x * (1 + x * x) ** -1.5),
    np.negative: lambda x, y: (-1.0, 0.0),
    special.log_ndtr: lambda x, y: _log_ndtr_rule(x),
    special.gammaln: lambda x, y: (special.digamma(x), special.zeta(2, x)),
}
_BINARY: dict[np.ufunc, tuple[Callable[..., Value], Callable[..., Value]]] = {
    np.add: (Jet.__add__, Jet.__add__),
    np.subtract: (Jet.__sub__, Jet.__rsub__),
    np.multiply: (Jet.__mul__, Jet.__mul__),
    np.true_divide: (Jet.__truediv__, Jet.__rtruediv__),
    np.power: (Jet.__pow__, Jet.__rpow__),
    np.minimum: (_minimum, _minimum),
    np.maximum: (_maximum, _maximum),
}


def picked(each: Sequence[V], choices: np.ndarray) -> V:
    """Along the last axis, each[k] wherever the choice is k. Each has a last axis of 1."""
    if all(type(x) is not Jet for x in each):
        return cast(V, np.concatenate(np.broadcast_arrays(*map(value_of, each)), -1)[..., choices])
    return cast(V, sum(x * (1.0 * (choices == k)) for k, x in enumerate(each)))
