"""The code in a formula, evaluated by patsy, which remembers what it learned from the fitted data.

Everything else here prepares patsy's inputs: awkward column names, and lags by year.
"""

from __future__ import annotations

import builtins
import keyword
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import patsy

from smsr.data import slips
from smsr.data.factors import Factor, Inputs, at_rows, complete, with_summaries_kept
from smsr.data.formula import TOKEN, as_call, plain_name
from smsr.data.frames import has_column, numbers
from smsr.data.scope import ALWAYS, Scope, explained
from smsr.data.years import check_unique, rows_of
from smsr.exceptions import DataError, FormulaError, listing
from smsr.numerics.types import Array, Mask

_ALIAS = re.compile(r"_smsr\d+_")
T = TypeVar("T")

_FROM_R = {
    **{name: f"Write np.{name}(x)." for name in ("log", "log10", "log1p", "exp", "sqrt", "mean")},
    "factor": "Write C(x).",
    "ifelse": "Write np.where(condition, x, z).",
    "poly": "Write x + I(x**2).",
    "ln": "Write np.log(x).",
    "diff": "Write I(x - lag(x, 1)).",
    **dict.fromkeys(("s", "ns", "te", "rcs"), "For a smooth effect, write bs(x, df=4)."),
    **dict.fromkeys(
        ("ar", "AR", "ar1", "AR1", "corAR1", "arma", "corARMA"),
        "AR(1) errors are no term. Pass ar=1 beside the formula.",
    ),
}
"""Functions that R users type, and how a formula spells them."""


class Code:
    """A piece of a formula as `python` for patsy, with the columns and lags that it reads.

    Names that are not Python names, and calls of `lag`, are replaced by aliases.
    """

    def __init__(self, text: str, scope: Scope):
        self.text = text
        self._aliases: dict[str, str] = {}
        self._columns: dict[str, tuple[str, bool]] = {}
        self._lags: dict[str, Lag] = {}
        self.python = self._rewritten(scope)
        self._namespace = ALWAYS | scope.names_used
        self._check_names(scope)
        fitted = {alias: scope.column(name).dtype for alias, (name, _) in self._columns.items()}
        self._categories = {k: x for k, x in fitted.items() if isinstance(x, pd.CategoricalDtype)}
        self.learns = any(
            hasattr(self._namespace.get(token), "__patsy_stateful_transform__")
            for token in TOKEN.findall(self.python)
        )

    @property
    def columns(self) -> list[str]:
        """The columns read, directly or through a lag."""
        own = [name for name, _ in self._columns.values()]
        return list(dict.fromkeys(own + [x for lag in self._lags.values() for x in lag.of.columns]))

    @property
    def lags(self) -> set[int]:
        """How many years back each row that is read lies."""
        return {0} | {lag.years + k for lag in self._lags.values() for k in lag.of.lags}

    @property
    def reads(self) -> set[tuple[str, int]]:
        """Each column that is read, with how many years back."""
        found = {(name, 0) for name, _ in self._columns.values()}
        for lag in self._lags.values():
            found |= {(name, lag.years + k) for name, k in lag.of.reads}
        return found

    @property
    def environment(self) -> patsy.EvalEnvironment:
        return patsy.EvalEnvironment([self._namespace])

    def inputs(self, scope: Scope) -> Inputs:
        """What the code reads, with the categories that it had in the fitted data."""
        found = {}
        for alias, (name, is_in_c) in self._columns.items():
            fitted = self._categories.get(alias)
            values = scope.input(name, is_in_c or fitted is not None)
            found[alias] = _with_categories(values, fitted, name)
        return found | {alias: lag.evaluate(scope) for alias, lag in self._lags.items()}

    def shown(self, python: str) -> str:
        """A part of this code, as the user wrote it."""
        return _ALIAS.sub(lambda found: self._aliases.get(found[0], found[0]), python)

    def factor(self, python: str, inputs: Inputs) -> Factor:
        """patsy's factor for a part of this code, with its summaries taken from these inputs."""
        return Factor(with_summaries_kept(python, inputs, self._namespace), self.shown(python))

    def check_for_slips(self, parts: Iterable[str], inputs: Inputs, scope: Scope) -> None:
        """Refuse, or warn of, Python code in these parts that cannot mean what it says."""
        evaluate = patsy.EvalEnvironment([inputs, self._namespace]).eval
        doubts = []
        with np.errstate(all="ignore"):
            for part in parts:
                doubts += slips.check_operators(part, evaluate, self.shown)
        in_year_order = scope.years is not None and bool((np.diff(scope.years) == 1).all())
        has_gaps = [name for name in self.columns if scope.column(name).hasnans]
        for doubt in (*doubts, *slips.row_doubts(self.text, in_year_order, has_gaps)):
            scope.warn_once(doubt)

    def on_known(self, function: Callable[[Inputs], T], inputs: Inputs, rows: Mask) -> T:
        """Call a function of the inputs, on just these rows if the others could get in its way.

        Otherwise it gets every row, since code such as ``x.shift()`` goes by position.
        """
        if not self.learns and not rows.all():
            try:
                return function(inputs)
            except FormulaError:
                pass
        return function(at_rows(inputs, rows))

    def _alias(self, shown: str) -> str:
        known = {text: name for name, text in self._aliases.items()}
        name = known.get(shown, f"_smsr{len(self._aliases)}_")
        self._aliases[name] = shown
        return name

    def _rewritten(self, scope: Scope) -> str:
        tokens = TOKEN.findall(self.text)
        slips.check_for_r(tokens)
        python, i = [], 0
        while i < len(tokens):
            token, rest = tokens[i], "".join(tokens[i + 1 :]).lstrip()
            before = "".join(tokens[:i]).rstrip()
            is_name = token.isidentifier() and before[-1:] != "." and not re.match("=[^=]", rest)
            name = None
            i += 1
            if is_name and token in ("lag", "Q") and rest[:1] == "(":
                end = _end_of_call(tokens, i)
                text, i = token + "".join(tokens[i:end]).lstrip(), end
                token = self._alias(text)
                if text.startswith("lag"):
                    self._lags[token] = Lag(text, scope)
                else:
                    name = plain_name(text) or text
            elif token[0] == "`":
                name = plain_name(token) or ""
                token = self._alias(name)
            elif is_name and rest[:1] != "(" and scope.has_column(token):
                name = token
                token = self._alias(name) if keyword.iskeyword(name) or name in ALWAYS else name
            elif is_name:
                scope.use(token)
            if name is not None:
                self._columns[token] = name, before.endswith("C(")
            python.append(token)
        return "".join(python)

    def _check_names(self, scope: Scope) -> None:
        tokens = ["", *(x for x in TOKEN.findall(self.python) if not x.isspace()), ""]
        if "for" in tokens or "lambda" in tokens:
            return  # These bind names of their own.
        names = {*self._columns, *self._lags, *self._namespace}
        for before, token, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
            known = token in names or keyword.iskeyword(token)
            known |= hasattr(builtins, token) and (after == "(" or before == "(")
            if (
                token.isidentifier()
                and not known
                and before != "."
                and after != "="
                and after[:1] not in ("'", '"')
            ):
                if after == "(":
                    way_out = _FROM_R.get(token, "Define or import it first.")
                    raise FormulaError(f"Unknown function {token!r} in the formula. {way_out}")
                raise scope.no_column(token)


class Expression:
    """Code that gives one value for each row. It learns from every row that has its inputs."""

    def __init__(self, text: str, scope: Scope):
        self.text, self.name = text, plain_name(text) or text
        self.is_column = plain_name(text) is not None and has_column(scope.frame, self.name)
        self.columns, self.lags, self.reads = [self.name], {0}, {(self.name, 0)}
        if self.is_column:
            return
        self._code = Code(text, scope)
        self.columns, self.lags, self.reads = self._code.columns, self._code.lags, self._code.reads
        inputs = self._code.inputs(scope)
        known = at_rows(inputs, complete(inputs, len(scope.frame)))
        self._state: dict[str, Any] = {}
        with explained(text), np.errstate(all="ignore"):
            if scope.is_first_reading:
                self._code.check_for_slips([self._code.python], inputs, scope)
            self._factor = self._code.factor(self._code.python, inputs)
            for k in range(
                self._factor.memorize_passes_needed(self._state, self._code.environment)
            ):
                self._factor.memorize_chunk(self._state, k, known)
                self._factor.memorize_finish(self._state, k)

    def numbers(self, scope: Scope) -> Array:
        """The values as floats."""
        return numbers(scope.column(self.name) if self.is_column else self.series(scope), self.name)

    def series(self, scope: Scope) -> pd.Series:
        """The values, of any type. They are missing wherever an input is."""
        labels = scope.frame.index
        if self.is_column:
            return scope.input(self.name, False).set_axis(labels)
        inputs = self._code.inputs(scope)
        known = complete(inputs, len(labels))
        if not known.any():
            return pd.Series(np.nan, labels)

        def evaluate(given: Inputs) -> pd.Series:
            rows = next(iter(given.values())).index if given else pd.RangeIndex(len(labels))
            with explained(self.text), no_new_nan(self.text) as check:
                found = self._factor.eval(self._state, given)
                if np.shape(found) != (len(rows),):
                    raise FormulaError(
                        f"{self.text!r} must give one value for each of the {len(rows)} rows."
                    )
                found = pd.Series(found).set_axis(rows)[known[rows]]
                check(found.isna().to_numpy(), labels[known])
            return found

        found = self._code.on_known(evaluate, inputs, known)
        return found.reindex(range(len(labels))).set_axis(labels)


class Lag:
    """``lag(x, k)``: x in the year k before each row's."""

    def __init__(self, text: str, scope: Scope):
        call = as_call(text)
        assert call is not None
        arguments = call.arguments + [call.options[x] for x in call.options if x == "k"]
        count = scope.option(arguments[1]) if len(arguments) == 2 else 1
        if (
            len(arguments) not in (1, 2)
            or set(call.options) - {"k"}
            or not isinstance(count, int | np.integer)
        ):
            raise FormulaError(f"Write lag(x, k) with a whole number of years k, not {text!r}.")
        for token in TOKEN.findall("".join(arguments[1:])):
            scope.use(token)
        self._text, self.years, self.of = text, int(count), Expression(arguments[0], scope)
        fitted = scope.column(self.of.name).dtype if self.of.is_column else None
        self._categories = fitted if isinstance(fitted, pd.CategoricalDtype) else None

    def evaluate(self, scope: Scope) -> pd.Series:
        if scope.years is None:
            raise DataError(
                f"{self._text} needs the years. Include the time column in the new data."
            )
        check_unique(scope.years, self._text)
        rows = rows_of(scope.years - self.years, scope.years)
        values = self.of.series(scope)
        if self.of.is_column:
            values = _with_categories(values, self._categories, self.of.name)
        return values.reset_index(drop=True).reindex(rows).reset_index(drop=True)


def _with_categories(values: pd.Series, fitted: pd.CategoricalDtype | None, name: str) -> pd.Series:
    """A column with the fitted categories in their order, or as plain values if it had none."""
    is_categorical = isinstance(values.dtype, pd.CategoricalDtype)
    if fitted is None:
        return values.astype(object).infer_objects() if is_categorical else values
    if is_categorical and values.cat.categories.equals(fitted.categories):
        return values.cat.as_ordered() if fitted.ordered else values.cat.as_unordered()
    plain = values.astype(object)
    unknown = plain[plain.notna() & ~plain.isin(fitted.categories)].unique()
    if len(unknown) and fitted.ordered:
        raise FormulaError(
            f"{name!r} has {listing(map(repr, unknown))}, which is none of its fitted levels: "
            f"{listing(fitted.categories)}."
        )
    return plain if len(unknown) else plain.astype(fitted)


def _end_of_call(tokens: list[str], start: int) -> int:
    """The position after the bracket that closes the first one from `start`."""
    depth = 0
    for i in range(start, len(tokens)):
        depth += (tokens[i] == "(") - (tokens[i] == ")")
        if depth == 0 and tokens[i] == ")":
            break
    return i + 1


@contextmanager
def no_new_nan(code: str) -> Iterator[Callable[[Array, pd.Index], None]]:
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
