"""Errors for an argument that a call does not have, which say what to write in its place."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection
from difflib import get_close_matches
from functools import wraps
from typing import Any, TypeVar, cast

from smsr.exceptions import listing

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Class = TypeVar("_Class", bound=type)

_OURS = {
    "errors": "family dist distribution likelihood",
    "ar": "ar1 rho correlation order",
    "time": "year years dates index",
    "nrep": "n nsim nboot reps repetitions nsimulations R B",
    "rng": "seed random_state",
    "exog": "newdata new_data data",
    "groups": "group by stock",
    "spr0": "phi0 phi sprF0",
}
"""Our name for an argument, and what R and other libraries call it."""
_OF_FIT = ("fixed", "bounds", "priors", "cov_type", "cov_kwds", "use_t", "reml", "start_params")
_WAYS_ON = {
    "level": "Write alpha=0.05 for a 95% interval.",
    "start": "No starting values are needed. To predict other years, pass them as a table.",
    "groups": "For several stocks, use smsr.mixed_srr or smsr.fit_many.",
    "drift": "drift=True is for smsr.srr. For process error in a population, use noise='both'.",
}


def _way_on(name: str, known: Collection[str]) -> str:
    for ours, theirs in _OURS.items():
        if ours in known and name in theirs.split():
            return f"Write {ours}=."
    if "formula" in known and name in _OF_FIT:
        return f"Pass it to fit, as in .fit({name}=...)."
    if name in _WAYS_ON:
        return _WAYS_ON[name]
    if near := get_close_matches(name, known, 1, 0.7):
        return f"Did you mean {near[0]}=?"
    return f"It takes {listing(known, 30) or 'no arguments'}."


def explains_keywords(function: _Function) -> _Function:
    parameters = inspect.signature(function).parameters
    if any(x.kind is x.VAR_KEYWORD for x in parameters.values()):
        return function
    known = [name for name in parameters if name != "self"]

    @wraps(function)
    def checked(*arguments: Any, **options: Any) -> Any:
        for name in options:
            if name not in parameters:
                way_on = _way_on(name, known)
                raise TypeError(f"{function.__name__}() has no argument {name!r}. {way_on}")
        return function(*arguments, **options)

    return cast(_Function, checked)


def methods_explain_keywords(cls: _Class) -> _Class:
    for name, member in list(vars(cls).items()):
        if inspect.isfunction(member) and not name.startswith("_"):
            setattr(cls, name, explains_keywords(member))
    return cls
