"""Parameters and quantities, and the scales that they are handled on.

A parameter has three values. The *natural* one is reported. The *working* one is what equations
take: the log for a parameter that may overflow, else the natural value. The *coordinate* is what
the search moves: free of units, and of order one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from smsr.numerics.jet import V, Value, at_least
from smsr.numerics.types import Array, Ends, Numbers

FAR = 25.0
"""The coordinate that stands for infinity. The limiting model is reached to about exp(-FAR)."""

POSITIVE = (0.0, np.inf)
REAL = (-np.inf, np.inf)


class Elementwise(Protocol):
    def __call__(self, x: V, /) -> V: ...


class Scale(NamedTuple):
    """The map from a coordinate to a working value, and back."""

    working: Elementwise
    coordinate: Callable[..., Array]


def linear_scale(unit: Numbers) -> Scale:
    """Multiples of a unit."""
    return Scale(lambda u: u * unit, lambda x: x / unit)


def shifted_scale(centre: Numbers) -> Scale:
    """Distance from a centre."""
    return Scale(lambda u: u + centre, lambda x: x - centre)


def log1p_scale(unit: Numbers) -> Scale:
    """Linear near zero, logarithmic for large values, and with -unit at minus infinity."""
    return Scale(lambda u: np.expm1(u) * unit, lambda x: np.log1p(np.maximum(x / unit, -1.0)))


def asinh_scale(unit: Numbers) -> Scale:
    """Linear near zero, and logarithmic for large values of either sign."""
    return Scale(lambda u: np.sinh(u) * unit, lambda x: np.arcsinh(x / unit))


IDENTITY = Scale(lambda u: u, lambda x: x)


class Parameter(NamedTuple):
    """One parameter of a model."""

    name: str
    scale: Scale = IDENTITY
    logged: bool = False
    """Whether the working value is the log."""
    default: Ends = REAL
    """Natural bounds when the user gives none."""
    domain: Ends = REAL
    """Natural bounds outside which the model has no meaning."""
    far: Ends = REAL
    """The coordinates that stand for the ends of the domain."""
    separable: bool = True
    """Whether the coordinate alone settles the parameter, so that a bound is a box."""
    closed_ends: tuple[float, ...] = ()
    """Ends of the domain at which the model still has a meaning, so that they may be fixed."""

    def to_working(self, natural: V) -> V:
        return np.log(natural) if self.logged else natural

    def to_natural(self, working: V) -> V:
        return np.exp(working) if self.logged else working

    def coordinate(self, natural: Numbers) -> Array:
        return self.scale.coordinate(self.to_working(natural))


class Variance(Parameter):
    """An sd that may be 0. Equations take its square, in which the likelihood has a slope there."""

    def to_working(self, natural: V) -> V:
        return natural * natural

    def to_natural(self, working: V) -> V:
        return np.sqrt(at_least(working, 0.0))


def positive(
    name: str,
    scale: Scale = IDENTITY,
    far: Ends = REAL,
    separable: bool = True,
    default: Ends = POSITIVE,
) -> Parameter:
    """A parameter that equations take as its log."""
    return Parameter(name, scale, True, default, POSITIVE, far, separable)


@dataclass(frozen=True, eq=False)
class Quantity:
    """A function of the parameters, which can be reported, held at a value or given a prior.

    ``function(mean, working)`` takes a mean function and a list of working values. Where the
    quantity does not exist it returns the nearest end of its range, which keeps a search for a
    given value pointed the right way.
    """

    name: str
    function: Callable[[Any, Any], Any]
    lower: float = 0.0
    upper: float = np.inf
    typical: float = 1.0
    """Its order of magnitude, used where it has no finite estimate."""
    absent: Callable[[Any, Sequence[Array]], np.ndarray] | None = None
    """Where it does not exist."""
    reason: str = ""
    """Why it would be absent."""
    exact: bool = False
    """Whether the function takes jets."""
    costly: bool = False
    """Whether the function loops in Python, so that grids must be coarse."""
    state: tuple[str, int] | None = None
    """For one that depends on unseen states: its row, and the number of its year or stock."""

    def link(self, x: V) -> V:
        """The scale on which its range is the whole line."""
        if np.isinf(self.lower) and np.isinf(self.upper):
            return np.arcsinh(x / self.typical)
        above: Value = np.log(at_least(x - self.lower, 0.0)) if np.isfinite(self.lower) else 0.0
        below = np.log(at_least(self.upper - x, 0.0)) if np.isfinite(self.upper) else 0.0
        return cast(V, above - below)

    def unlink(self, t: Array) -> Array:
        """The inverse of `link`."""
        if np.isinf(self.lower):
            return np.sinh(t) * self.typical if np.isinf(self.upper) else self.upper - np.exp(-t)
        if np.isinf(self.upper):
            return self.lower + np.exp(t)
        return self.lower + (self.upper - self.lower) / (1 + np.exp(-t))

    def values(self, mean: object, working: Array) -> Array:
        """The function at an array whose last axis holds the working values."""
        with np.errstate(all="ignore"):  # Limits such as 0 / 0 are worked out, and then replaced.
            found = self.function(mean, columns(working))
        return np.broadcast_to(found, (*working.shape[:-1], 1))[..., 0]


@dataclass(frozen=True, eq=False, kw_only=True)
class Coordinate(Quantity):
    """A parameter as the search moves it, where that differs from how it is reported.

    An example is r under mean conditions. Bounds on it are a box.
    """

    position: int


class Limit(NamedTuple):
    """Natural bounds on a parameter (by position) or on a quantity. Equal bounds fix it.

    A bound is a number, or an array with one number for each data set of a batch.
    """

    target: int | Quantity
    lower: Numbers
    upper: Numbers


def columns(array: Array) -> list[Array]:
    """Split the last axis into a list, keeping that axis so that each broadcasts over years."""
    return [array[..., j : j + 1] for j in range(array.shape[-1])]


def joined(parts: Sequence[Numbers]) -> Array:
    """The inverse of `columns`, with broadcasting."""
    array = np.empty((*np.broadcast_shapes(*map(np.shape, parts))[:-1], len(parts)))
    for j, part in enumerate(parts):
        array[..., j : j + 1] = part
    return array
