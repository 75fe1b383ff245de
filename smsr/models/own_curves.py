"""The model classes of users' own curves, and finding the right one again for a saved fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from smsr.curves.constants import with_constants_held
from smsr.curves.custom import CustomCurve
from smsr.exceptions import FormulaError
from smsr.numerics.jet import Array

_CLASSES: list[Any] = []
"""Oldest first. A name may have been registered many times, and each fit needs its own."""
_HELD: dict[Any, CustomCurve] = {}
_TRIALS = 8


def own_class(base: type, *definition: Any) -> Any:
    """A new model class for a term, its parameter names, function, bounds and equation."""
    members = {
        "_variants": {"standard": CustomCurve(*definition)},
        "__doc__": definition[2].__doc__,
    }
    _CLASSES.append(type(definition[0], (base,), members))
    return _CLASSES[-1]


def as_it_stands(base: type, curve: CustomCurve) -> CustomCurve:
    """The curve with today's values of the outside constants that its function reads."""
    term, names, function, *rest = curve.definition
    held, key = with_constants_held(function)
    if key is None or any(curve is each for each in _HELD.values()):
        return curve
    if (curve, key) not in _HELD:
        _HELD[curve, key] = own_class(base, term, names, held, *rest)._variants["standard"]
    return _HELD[curve, key]


def _definition(model_class: Any) -> tuple:
    return model_class._variants["standard"].definition


def described(curve: CustomCurve, stock: Array, recruits: Array) -> dict[str, Any]:
    """The curve for a saved model, with some of its values, by which to know the function again."""
    _, names, function, bounds, equation = curve.definition
    middle, typical = np.median(stock[stock > 0]), np.abs(recruits).mean()
    sizes = np.array([1.0, 1 / middle, middle, typical / middle, typical])
    # The parameters' units are unknown, so each trial gives them a different mix.
    trials = np.random.default_rng(0).choice(sizes, (_TRIALS, len(names))) * 0.7
    trials[0] = 0.37 + 0.11 * np.arange(len(names))
    stocks = np.array([0.01 * middle, stock.min(), middle, stock.max(), 100 * middle])
    sample = {"stock": stocks, "parameters": trials, "recruits": _values(function, stocks, trials)}
    return {"names": names, "function": function, "bounds": bounds, "equation": equation, **sample}


def _values(function: Callable[..., Any], stocks: Array, trials: Array) -> Array:
    def value(*arguments: float) -> float:
        try:
            return float(function(*arguments))
        except (ArithmeticError, TypeError, ValueError):
            return np.nan

    with np.errstate(all="ignore"):
        return np.array([[value(x, *each) for x in stocks] for each in trials])


def classes_for(base: type, term: str, saved: Mapping[str, Any] | None, given: Any) -> list[Any]:
    """The classes that a saved model may be of, the likeliest first.

    `saved` is from `described`; older files have none. `given` is a function from the user.
    """
    if saved is not None:
        function = given if callable(given) else saved["function"]
        if callable(function):
            wanted = term, saved["names"], function, saved["bounds"], saved["equation"]
            same = [each for each in _CLASSES if _definition(each) == wanted]
            found = same[-1] if same else own_class(base, *wanted)
            if function is not given or _gives_sample(found, saved):
                return [found]
    known = [each for each in reversed(_CLASSES) if _definition(each)[0] == term]
    if not known and given is None:
        raise FormulaError(
            f"The saved model uses your own curve {term!r}. Call smsr.register_curve for it first."
        )
    known = [each for each in known if saved is None or _gives_sample(each, saved)]
    if not known:
        raise changed(term)
    return known


def _gives_sample(model_class: Any, saved: Mapping[str, Any]) -> bool:
    _, names, function, bounds, _ = _definition(model_class)
    return (list(names), bounds) == (list(saved["names"]), saved["bounds"]) and np.allclose(
        _values(function, saved["stock"], saved["parameters"]), saved["recruits"], 1e-6, 0, True
    )


def changed(term: str) -> FormulaError:
    return FormulaError(
        f"The saved model was made with a different curve {term!r}. Register the curve as it was "
        "then."
    )
