"""Evaluating the code in a formula on a frame."""

from __future__ import annotations

import ast
import builtins
import keyword
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from smsr.data.formula import TOKEN, as_call
from smsr.data.frames import column, has_column, looks_numeric, numbers
from smsr.data.years import check_unique, rows_of
from smsr.exceptions import DataError, FormulaError, listing, suggest
from smsr.numerics.jet import Array

_ALWAYS = {"np": np} | {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_ALIAS = re.compile(r"_smsr\d+_")


def caller_names(text: Any, eval_env: Any = 0) -> dict[str, Any]:
    """The caller's variables that a formula mentions.

    The caller is the first frame outside this package, or `eval_env` frames above it.
    """
    if isinstance(eval_env, int):
        frame: Any = sys._getframe(1)
        while frame.f_back and frame.f_globals.get("__package__") in ("smsr.data", "smsr.models"):
            frame = frame.f_back
        for _ in range(eval_env):
            frame = frame.f_back or frame
        scopes = [frame.f_globals, frame.f_locals]
    else:
        scopes = [getattr(eval_env, "namespace", eval_env)]
    words = set(re.findall(r"\w+", text)) if isinstance(text, str) else ()
    return {word: scope[word] for scope in scopes for word in words if word in scope}


def plain_name(code: str) -> str | None:
    """The column that the code names, if it does no more than that."""
    if code.isidentifier():
        return code
    if code[:1] == "`" and TOKEN.findall(code) == [code]:
        return code[1:-1].replace("``", "`")
    call = as_call(code) if code[:1] == "Q" else None
    if call and call.name == "Q" and len(call.arguments) == 1 and call.arguments[0][0] in "'\"":
        try:
            return str(ast.literal_eval(call.arguments[0]))
        except (SyntaxError, ValueError):
            return None
    return None


class Scope:
    """A frame with its years and the caller's names. It records which of them the formula uses.

    `years` is None where `lag` cannot be worked out. `rows` are the positions, among `length`
    original rows, that a subset kept, so that the caller's own arrays still line up.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        years: Array | None,
        names: Mapping[str, Any],
        subset: tuple[Array, int] | None = None,
    ):
        self.frame, self.years, self._names, self._subset = frame, years, names, subset
        self.columns_used: dict[str, pd.Series] = {}
        self.names_used: dict[str, Any] = {}

    def numbers(self, code: str) -> Array:
        """A column or expression as floats."""
        name = plain_name(code)
        if name is not None and has_column(self.frame, name):
            values = self.columns_used[name] = column(self.frame, name)
            return numbers(values, name)
        return numbers(self._series(code), code)

    def option(self, code: str) -> Any:
        """The value of a term's option."""
        try:
            return ast.literal_eval(code)
        except (SyntaxError, ValueError, TypeError, MemoryError):
            with explained(code):
                return eval(code, _ALWAYS | dict(self._names))

    def _series(self, code: str) -> pd.Series:
        python, inputs, _ = self.rewritten(code)
        with explained(code), no_new_nan(code) as check:
            found = eval(python, self.namespace() | inputs)
            if np.shape(found) != (len(self.frame),):
                raise FormulaError(
                    f"{code!r} must give one value for each of the {len(self.frame)} rows."
                )
            found = pd.Series(found).set_axis(self.frame.index)
            check(found.isna().to_numpy() & complete(inputs, len(found)), self.frame.index)
        return found

    def namespace(self) -> dict[str, Any]:
        """What code may use beside the columns."""
        return _ALWAYS | self.names_used

    def rewritten(self, code: str) -> tuple[str, dict[str, pd.Series], dict[str, str]]:
        """Python for the code, the columns that it reads, and the real names of their aliases.

        Names that are not Python names, and calls of `lag`, are replaced by aliases.
        """
        tokens = TOKEN.findall(code)
        inputs: dict[str, pd.Series] = {}
        aliases: dict[str, str] = {}
        python, i = [], 0

        def alias(shown: str) -> str:
            known = {text: name for name, text in aliases.items()}
            name = known.get(shown, f"_smsr{len(aliases)}_")
            aliases[name] = shown
            return name

        while i < len(tokens):
            token, rest = tokens[i], "".join(tokens[i + 1 :]).lstrip()
            before = "".join(tokens[:i]).rstrip()
            is_name = token.isidentifier() and before[-1:] != "." and not re.match("=[^=]", rest)
            categorical = before.endswith("C(")
            i += 1
            if is_name and token in ("lag", "Q") and rest[:1] == "(":
                end = _end_of_call(tokens, i)
                text, i = token + "".join(tokens[i:end]).lstrip(), end
                token = alias(text)
                inputs[token] = (
                    self._lagged(text)
                    if text.startswith("lag")
                    else self._input(plain_name(text) or text, categorical)
                )
            elif token[0] == "`":
                name = plain_name(token) or ""
                token = alias(name)
                inputs[token] = self._input(name, categorical)
            elif (
                is_name
                and rest[:1] != "("
                and (has_column(self.frame, token) or self._adopt(token))
            ):
                name, token = (
                    token,
                    alias(token) if keyword.iskeyword(token) or token in _ALWAYS else token,
                )
                inputs[token] = self._input(name, categorical)
            elif is_name and token in self._names:
                self._use(token)
            python.append(token)
        self._check_names("".join(python), inputs)
        return "".join(python), inputs, aliases

    def _use(self, name: str) -> None:
        """Record a name of the caller's. After loading, a function is only a reference."""
        value = self._names[name]
        if value is not _ALWAYS.get(name, ...):
            self.names_used[name] = value.resolved() if hasattr(type(value), "resolved") else value

    def _adopt(self, name: str) -> bool:
        """Take the caller's array of that name as a column, if it has one value for each row."""
        given = self._names.get(name)
        rows, length = self._subset or (slice(None), len(self.frame))
        if not isinstance(given, np.ndarray | pd.Series) or given.shape != (length,):
            return False
        values = pd.Series(given).iloc[rows]
        if (
            isinstance(given, pd.Series)
            and given.index.is_unique
            and self.frame.index.isin(given.index).all()
        ):
            values = given.reindex(self.frame.index)
        self.frame = self.frame.assign(**{name: values.array})
        return True

    def _check_names(self, python: str, inputs: Mapping[str, Any]) -> None:
        tokens = ["", *(x for x in TOKEN.findall(python) if not x.isspace()), ""]
        if "for" in tokens or "lambda" in tokens:
            return  # These bind names of their own.
        for before, token, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
            known = token in inputs or token in self.namespace() or keyword.iskeyword(token)
            known |= hasattr(builtins, token) and (after == "(" or before == "(")
            if (
                token.isidentifier()
                and not known
                and before != "."
                and after != "="
                and after[:1] not in ("'", '"')
            ):
                if after == "(":
                    raise FormulaError(
                        f"Unknown function {token!r} in the formula. Define or import it first."
                    )
                raise self._no_column(token)

    def _no_column(self, name: str) -> FormulaError:
        awkward = [
            x
            for x in self.frame.columns
            if isinstance(x, str) and not x.isidentifier() and x.startswith(name)
        ]
        hint = (
            f'Write a name with spaces or signs as Q("{awkward[0]}").'
            if awkward
            else suggest(name, self.frame.columns)
        )
        return FormulaError(f"There is no column {name!r} in the data. {hint}")

    def _input(self, name: str, categorical: bool) -> pd.Series:
        """A column in the plain types that numpy and patsy expect, indexed by position."""
        if not has_column(self.frame, name):
            raise self._no_column(name)
        values = self.columns_used[name] = column(self.frame, name)
        if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind in "Mm":
            return values.reset_index(drop=True)
        if values.dtype.kind in "iub" and not values.hasnans:
            return pd.Series(values.to_numpy(bool if values.dtype.kind == "b" else np.int64))
        if values.dtype.kind in "fiu" or (
            not categorical and 2 * looks_numeric(values).sum() > values.count()
        ):
            return pd.Series(numbers(values, name))
        return pd.Series(values.to_numpy(object, na_value=np.nan), dtype=object)

    def _lagged(self, text: str) -> pd.Series:
        call = as_call(text)
        assert call is not None
        arguments = call.arguments + [call.options[x] for x in call.options if x == "k"]
        count = self.option(arguments[1]) if len(arguments) == 2 else 1
        if (
            len(arguments) not in (1, 2)
            or set(call.options) - {"k"}
            or not isinstance(count, int | np.integer)
        ):
            raise FormulaError(f"Write lag(x, k) with a whole number of years k, not {text!r}.")
        self.names_used |= {x: self._names[x] for x in arguments[1:] if x in self._names}
        if self.years is None:
            raise DataError(f"{text} needs the years. Include the time column in the new data.")
        check_unique(self.years, text)
        rows = rows_of(self.years - count, self.years)
        return (
            self._series(arguments[0]).reset_index(drop=True).reindex(rows).reset_index(drop=True)
        )


def _end_of_call(tokens: list[str], start: int) -> int:
    """The position after the bracket that closes the first one from `start`."""
    depth = 0
    for i in range(start, len(tokens)):
        depth += (tokens[i] == "(") - (tokens[i] == ")")
        if depth == 0 and tokens[i] == ")":
            break
    return i + 1


def restored(text: str, aliases: Mapping[str, str]) -> str:
    """Text with each alias replaced by what it stands for."""
    return _ALIAS.sub(lambda found: aliases.get(found[0], found[0]), text)


def complete(inputs: Mapping[str, pd.Series], length: int) -> Array:
    """The rows in which no input is missing."""
    return np.all([np.ones(length, bool), *(x.notna().to_numpy() for x in inputs.values())], axis=0)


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


@contextmanager
def no_new_nan(code: str) -> Iterator[Any]:
    """Give a check that refuses rows which invalid arithmetic, not missing data, left as NaN."""
    invalid: list[str] = []

    def check(lost: Array, labels: pd.Index) -> None:
        if invalid and lost.any():
            raise DataError(
                f"{code!r} is not defined in rows {listing(labels[lost])}, as with the log of a "
                "negative number. Correct those rows or leave them out with subset=."
            )

    with np.errstate(all="ignore", invalid="call", call=lambda kind, _: invalid.append(kind)):
        yield check
