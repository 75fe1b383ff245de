"""A curve given only as a Python function.

Nothing is known of its parameters' units, so they are inferred: a parameter has units
recruits^i stock^j if rescaling the data and the parameter together leaves the curve unchanged.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import product

import numpy as np

from smsr.curves.base import Curve, Span
from smsr.numerics.differences import STEP, lifted
from smsr.numerics.jet import Array, Value, value_of, variable
from smsr.numerics.mean import along
from smsr.numerics.parameters import (
    FAR,
    POSITIVE,
    Parameter,
    asinh_scale,
    positive,
    shifted_scale,
)

MOST_PARAMETERS = 6
_TRIAL_STOCK = np.array([0.21, 0.47, 0.83, 1.3, 2.2])
_GRID_SIZE = 1500


class CustomCurve(Curve):
    """R = function(S, *parameters), with parameters positive unless `bounds` says otherwise."""

    most_peaks = 10

    def __init__(
        self,
        term: str,
        names: Sequence[str],
        function: Callable[..., Array],
        bounds: Mapping[str, tuple[float, float]],
        equation: str | None,
    ):
        self.term = self.title = term
        text = equation or f"{term}({{S}}; {', '.join(names)})"
        self.equation = text if equation is None else text.replace("{", "{{").replace("}", "}}")
        self._bounds = [bounds.get(name, POSITIVE) for name in names]
        self._names = list(names)
        with np.errstate(all="ignore"):
            self._function = _broadcasting(function, self._trial_values(1.0))
            trial = self._usable_trial()
            self._level, self._level_is_log = self._find_level(trial)
            self._units = self._infer_units(trial)
            self._takes_jets = self._accepts_jets(trial)
        self._shape = [j for j in range(len(names)) if j != self._level]
        self.level = None
        if self._level is not None:
            name = names[self._level]
            plain = Parameter(name, separable=False)
            self.level = plain if self._level_is_log else positive(name, separable=False)
            self.level_bounds = bounds.get(name)

    def _trial_values(self, size: float) -> list[float]:
        values = size * (0.37 + 0.11 * np.arange(len(self._bounds)))
        inside = []
        for x, (lower, upper) in zip(values, self._bounds, strict=True):
            if not lower < x < upper:
                x = lower + min(x, (upper - lower) * 0.43) if np.isfinite(lower) else upper - x
            inside.append(float(x))
        return inside

    def _usable_trial(self) -> list[float]:
        for size in (1.0, 0.2, 7.0, 0.01, 100.0):
            trial = self._trial_values(size)
            if (self._function(_TRIAL_STOCK, *trial) > 0).sum() >= 3:
                return trial
        raise ValueError(
            f"The function for {self.term!r} gave no positive recruitment at any trial values. It "
            "must take the stock and then the parameters, and return recruits, not their log."
        )

    def _ratio(self, trial: list[float], stock_by: float, parameters_by: Array) -> Array:
        """The curve after rescaling over the curve before, where both are positive."""
        before = self._function(_TRIAL_STOCK, *trial)
        after = self._function(
            _TRIAL_STOCK * stock_by, *(np.array(trial) * parameters_by).T[..., None]
        )
        return np.broadcast_to(after / before, (len(parameters_by), len(before)))[:, before > 0]

    def _find_level(self, trial: list[float]) -> tuple[int | None, bool]:
        """A parameter that only multiplies the curve, and whether it is the log of that factor."""
        for j, by in enumerate(1 + 0.5 * np.eye(len(trial))):
            ratio = self._ratio(trial, 1.0, by[None])
            if np.allclose(ratio, 1.5) and trial[j] > 0:
                return j, False
            if np.allclose(ratio, np.exp(0.5 * trial[j])):
                return j, True
        return None, False

    def _infer_units(self, trial: list[float]) -> list[tuple[float, float] | None]:
        """Powers of recruits and of stock for each parameter; None where no powers fit."""
        powers = np.array(
            sorted(product((0, 1, -1, 2, -2), repeat=len(trial)), key=lambda x: np.abs(x).sum())
        )
        if self._level is not None:
            powers = powers[powers[:, self._level] == 0]
        by_stock, by_recruits = (
            self._ratio(trial, x, 1.3 ** powers.astype(float)) for x in (1.3, 1.0)
        )
        if self._level is None:
            fits = [np.isclose(by_recruits, 1.3).all(-1), np.isclose(by_stock, 1.0).all(-1)]
        else:
            # The level takes up any common factor.
            fits = [~powers.any(-1), np.isclose(by_stock, by_stock[:, :1]).all(-1)]
        if not all(each.any() for each in fits):
            return [None] * len(trial)
        return list(zip(*(powers[each.argmax()].astype(float) for each in fits), strict=True))

    def _accepts_jets(self, trial: list[float]) -> bool:
        try:
            found = self._function(
                _TRIAL_STOCK, *(variable(np.full(1, x), j) for j, x in enumerate(trial))
            )
            return bool(found.grad) and np.allclose(
                found.value, self._function(_TRIAL_STOCK, *trial)
            )
        except Exception:  # Any failure only means that differences are needed.
            return False

    def parameters(self, span: Span) -> list[Parameter]:
        return [self._parameter(j, span) for j in self._shape]

    def _parameter(self, j: int, span: Span) -> Parameter:
        of_recruits, of_stock = self._units[j] or (0.0, 0.0)
        unit = span.recruits**of_recruits * span.middle**of_stock
        # Further than for built-in curves, since a small exponent slows the approach to a limit.
        reach = (FAR if self._units[j] == (0, 0) else 4 * FAR) if self._units[j] else 300.0
        bounds = self._bounds[j]
        if bounds[0] >= 0:
            return positive(
                self._names[j], shifted_scale(np.log(unit)), (-reach, reach), default=bounds
            )
        return Parameter(self._names[j], asinh_scale(unit), default=bounds, far=(-reach, reach))

    def nodes(self, span: Span) -> list[Array]:
        axes = len(self._shape)
        count = int(min(61, max(4, _GRID_SIZE ** (1 / axes))))
        nodes = []
        for axis, j in enumerate(self._shape):
            even = np.linspace(-1, 1, count)[:, None, None]
            if self._units[j] is None:
                reach = (
                    6
                    + 2 * np.abs(np.log(span.middle))
                    + np.abs(np.log(span.recruits)) * (self._level is None)
                )
                nodes.append(along(even * reach, axis, axes))
            else:
                reach = (7 + span.width / 2) if self._units[j] != (0, 0) else 3.0 + 0 * span.width
                nodes.append(along(np.sinh(2 * even) / np.sinh(2) * reach, axis, axes))
        return nodes

    def log_shape(self, stock: Array, log_stock: Array, *shape: Value) -> Value:
        logged = [self._bounds[j][0] >= 0 for j in self._shape]

        def equation(*working: Value) -> Value:
            natural = [
                np.exp(x) if is_log else x for x, is_log in zip(working, logged, strict=True)
            ]
            if self._level is not None:
                natural.insert(self._level, 0.0 if self._level_is_log else 1.0)
            return np.log(self._function(stock, *natural)) + 0 * log_stock

        if self._takes_jets:
            return equation(*shape)
        steps = [
            STEP if is_log else STEP * _size(x) for x, is_log in zip(shape, logged, strict=True)
        ]
        return lifted(equation, shape, steps)

    def log_slope(self, span: Span, *shape: Array) -> Array:
        at = self._log_shape_at(shape)
        near, nearer = (at(x) - x for x in (np.log(span.least) - 17, np.log(span.least) - 19))
        return np.where(np.abs(nearer - near) < 1e-3, nearer, np.sign(nearer - near) * np.inf)


def _size(x: Value) -> Array:
    """The change in a signed parameter for a unit change in the search."""
    rates = [np.abs(each) for each in getattr(x, "grad", {}).values()]
    return np.abs(value_of(x)) + sum(rates)


def _broadcasting(function: Callable[..., Array], trial: list[float]) -> Callable[..., Array]:
    """The function itself if it works on arrays, else a loop over it."""

    def on_numbers(*numbers: float) -> float:
        try:
            return float(function(*numbers))
        except (ArithmeticError, ValueError):
            return np.nan

    try:
        function(1.0, *trial)
    except (ArithmeticError, ValueError):
        pass
    except TypeError as error:
        raise ValueError(
            f"The curve's function must take the stock and then {len(trial)} parameters: {error}"
        ) from error
    looped = np.vectorize(on_numbers, otypes=[float])
    arrays = [np.array([[x], [1.1 * x]]) for x in trial]
    try:
        same = np.allclose(
            function(_TRIAL_STOCK, *arrays), looped(_TRIAL_STOCK, *arrays), equal_nan=True
        )
    except (TypeError, ValueError):
        same = False
    return function if same else looped
