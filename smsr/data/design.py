"""Covariate columns from patsy expressions, for the fitted data and for new data."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import patsy

from smsr.data.expressions import Scope, complete, explained, no_new_nan, plain_name, restored
from smsr.data.formula import split
from smsr.data.frames import column, has_column
from smsr.exceptions import DataError, FormulaError
from smsr.numerics.jet import Array

# These learn from the data, and a missing value would spoil what they learn.
_LEARNING = re.compile(r"\b(bs|cr|cc|te|center|standardize|scale)\s*\(")


class Design:
    """The columns of one patsy expression, without its intercept.

    `names` and `terms` give each column's name and its term's, and `values` has shape
    (columns, rows), with NaN where an input is missing.
    """

    _info: Any

    def __init__(self, code: str, scope: Scope, rows: Array):
        """Learn levels and knots from `rows`, a mask of the scope's rows."""
        self.code = code
        self._parts: list[str] = []
        parts = list(dict.fromkeys(split(code, "+")))
        names = [plain_name(part) for part in parts]
        if all(
            has_column(scope.frame, x) and column(scope.frame, x).dtype.kind in "fiu" for x in names
        ):
            self._parts = parts
            self.names = self.terms = [
                p if p[:2] == "Q(" else str(x) for p, x in zip(parts, names, strict=True)
            ]
            self.values = self.evaluate(scope)
            return
        python, inputs, aliases = scope.rewritten(code)
        known = complete(inputs, len(rows))
        self.values = self._build(
            scope, python, inputs, known & rows if _LEARNING.search(code) else None
        )
        kept = rows & ~np.isnan(self.values).any(0)
        levels = any(x.type == "categorical" for x in self._info.factor_infos.values())
        if (
            levels
            and kept.any()
            and np.linalg.matrix_rank(self.values[:, kept] - self.values[:, kept][:, :1])
            < len(self.values)
        ):
            # A level that occurs only in dropped rows must not get a column.
            self.values = self._build(scope, python, inputs, kept)
        self.names = [restored(name, aliases) for name in self._info.column_names[1:]]
        spans = self._info.term_name_slices.items()
        self.terms = [
            restored(term, aliases) for term, at in spans for _ in range(at.start, at.stop)
        ][1:]

    def _build(self, scope: Scope, python: str, inputs: dict, rows: Array | None) -> Array:
        if rows is not None:
            if not rows.any():
                raise DataError(f"No row has every value that {self.code!r} needs.")
            inputs = {name: x[rows] for name, x in inputs.items()}
            inputs |= {
                name: x.cat.remove_unused_categories()
                for name, x in inputs.items()
                if x.dtype == "category"
            }
        if not inputs:
            raise FormulaError(f"The covariate {self.code!r} uses no column of the data.")
        environment = patsy.EvalEnvironment([scope.namespace()])
        with explained(self.code), np.errstate(all="ignore"):
            self._info = patsy.incr_dbuilder(python, lambda: iter([inputs]), environment)
        if self._info.column_names[:1] != ["Intercept"]:
            raise FormulaError(
                f"Remove the 0 or -1 from {self.code!r}: the curve already has its own level."
            )
        return self._matrix(scope, inputs)

    def evaluate(self, scope: Scope) -> Array:
        """The same columns on other data."""
        if self._parts:
            return np.array([scope.numbers(part) for part in self._parts])
        inputs = scope.rewritten(self.code)[1]
        if _LEARNING.search(self.code):
            known = complete(inputs, len(scope.frame))
            inputs = {name: x[known] for name, x in inputs.items()}
        # patsy insists that a categorical column lists exactly the fitted levels.
        inputs |= {name: x.astype(object) for name, x in inputs.items() if x.dtype == "category"}
        return self._matrix(scope, inputs)

    def _matrix(self, scope: Scope, inputs: dict) -> Array:
        values = np.full((len(self._info.column_names) - 1, len(scope.frame)), np.nan)
        given = next(iter(inputs.values())).index
        if len(given):
            with explained(self.code), no_new_nan(self.code) as check:
                (matrix,) = patsy.build_design_matrices(
                    [self._info], inputs, return_type="dataframe"
                )
                values[:, matrix.index if len(matrix) < len(given) else given] = (
                    matrix.to_numpy().T[1:]
                )
                check(
                    np.isnan(values[:, given]).any(0) & complete(inputs, len(given)),
                    scope.frame.index[given],
                )
        return values
