"""What the names in a formula stand for: the columns of a frame, and the caller's variables."""

import ast
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
import pandas as pd
import patsy.builtins

from smsr._typing import EvalEnv, Names, State
from smsr.data.frames import aligned, column, has_column, looks_numeric, numbers
from smsr.exceptions import DataError, FormulaError, suggest, warn
from smsr.numerics.types import Array, Indices

_MEASURE = r"\s*([<>~]\s*\d|[-+]?\d+([.,]\d|\s))"
"""The start of text such as "8.1 m" or "<5"."""
ALWAYS = {"np": np} | {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
"""The names that every formula may use."""


def caller_names(text: object, eval_env: EvalEnv = 0) -> State:
    """The caller's variables that a formula mentions.

    The caller is the first frame outside this package, or `eval_env` frames above it.
    """
    if isinstance(eval_env, int):
        frame = sys._getframe(1)  # noqa: SLF001
        while frame.f_back and frame.f_globals.get("__package__") in ("smsr.data", "smsr.models"):
            frame = frame.f_back
        for _ in range(eval_env):
            frame = frame.f_back or frame
        scopes = [frame.f_globals, frame.f_locals]
    else:
        scopes = [cast(State, getattr(eval_env, "namespace", eval_env))]
    words = set(re.findall(r"\w+", text)) if isinstance(text, str) else ()
    return {word: scope[word] for scope in scopes for word in words if word in scope}


def as_column(frame: pd.DataFrame, name: str, given: object) -> pd.Series | None:
    """A variable of the caller's as a column, if it has one value for each row of a frame."""
    if not isinstance(given, np.ndarray | pd.Series) or given.ndim != 1:
        return None
    labelled = isinstance(given, pd.Series) and frame.index.isin(given.index).all()
    if not labelled and len(given) != len(frame):
        return None
    return pd.Series(pd.Series(aligned(given, frame.index, repr(name))).array, frame.index)


class Scope:
    """A frame with its years and the caller's names. It records which of them the formula uses.

    `years` is None where `lag` cannot be worked out. `whole` is the frame before a subset was
    taken, with the positions kept, so that the caller's own arrays still line up. It is given only
    when a model is first built, which is when the formula is checked for slips.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        years: Array | None,
        names: Names,
        whole: tuple[pd.DataFrame, Indices | slice] | None = None,
    ):
        self.frame, self.years, self._names = frame, years, names
        self._whole = whole or (frame, slice(None))
        self.is_first_reading = whole is not None
        self.columns_used: dict[str, pd.Series] = {}
        self.names_used: State = {}
        self._warned: set[str] = set()

    def warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)

    def option(self, code: str) -> Any:
        """The value of a term's option."""
        try:
            return ast.literal_eval(code)
        except (SyntaxError, ValueError, TypeError, MemoryError):
            if code.isidentifier() and code not in self._names and code not in ALWAYS:
                of_r = {"TRUE": "True", "T": "True", "FALSE": "False", "F": "False"}
                meant = of_r.get(code, f"it in quotes, as {code!r}")
                raise FormulaError(
                    f"Cannot evaluate {code!r}: the name is not defined. Write {meant}."
                ) from None
            with explained(code):
                return patsy.EvalEnvironment([self._names, ALWAYS]).eval(code)

    def use(self, name: str) -> None:
        """Record a name, if it is the caller's. After loading, a function is only a reference."""
        value = self._names.get(name, ...)
        if value is not ALWAYS.get(name, ...) and name in self._names:
            self.names_used[name] = value.resolved() if hasattr(type(value), "resolved") else value

    def has_column(self, name: str) -> bool:
        """Whether it is a column, or an array of the caller's, which then becomes one."""
        if has_column(self.frame, name):
            return True
        whole, rows = self._whole
        values = as_column(whole, name, self._names.get(name))
        if values is not None:
            self.frame = self.frame.assign(**{name: values.array[rows]})
        return values is not None

    def column(self, name: str) -> pd.Series:
        if not has_column(self.frame, name):
            raise self.no_column(name)
        self.columns_used[name] = column(self.frame, name)
        return self.columns_used[name]

    def input(self, name: str, categorical: bool) -> pd.Series:
        """A column in the plain types that numpy and patsy expect, indexed by position."""
        values = self.column(name)
        if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind in "Mm":
            return values.reset_index(drop=True)
        if values.dtype.kind in "iub" and not values.hasnans:
            return pd.Series(values.to_numpy(bool if values.dtype.kind == "b" else np.int64))
        spelled = 0 if categorical or values.dtype.kind in "fiu" else looks_numeric(values).sum()
        if values.dtype.kind in "fiu" or 2 * spelled > values.count():
            return pd.Series(numbers(values, name))
        is_text = not categorical and values.dtype.kind == "O"
        measured = is_text and values.dropna().astype(str).str.match(_MEASURE).any()
        if spelled or measured:
            word = values[~looks_numeric(values)].dropna().iloc[0]
            self.warn_once(
                f"{name!r} has numbers among text such as {word!r}, and is taken as categories. If "
                "that is meant, wrap it in C(...)."
            )
        return pd.Series(values.to_numpy(object, na_value=np.nan), dtype=object)

    def no_column(self, name: str) -> FormulaError:
        hint = suggest(name, self.frame.columns)
        for x in reversed(self.frame.columns):
            if isinstance(x, str) and not x.isidentifier() and x.startswith(name):
                hint = f'Write a name with spaces or signs as Q("{x}").'
        return FormulaError(f"There is no column {name!r} in the data. {hint}")


@contextmanager
def explained(code: str) -> Iterator[None]:
    """Report any failure of the user's code as a FormulaError."""
    try:
        yield
    except (DataError, FormulaError):
        raise
    except Exception as error:
        reason = getattr(error, "message", None) or f"{type(error).__name__}: {error}"
        raise FormulaError(f"Cannot evaluate {code!r}: {reason}") from error
