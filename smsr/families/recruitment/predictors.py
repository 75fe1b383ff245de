"""The right side of a fitted stock-recruitment formula, on other data."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from smsr.data.design import Design
from smsr.data.expressions import Expression
from smsr.data.frames import column, has_column
from smsr.data.scope import Scope
from smsr.data.source import Source
from smsr.exceptions import DataError, FormulaError, warn
from smsr.families.recruitment.pairs import Pairs
from smsr.numerics.types import Array, Mask

Terms = tuple[Expression, list[Design]]


class Predictors:
    """The stock term and the covariates, with all that they learned from the fitted data."""

    def __init__(
        self,
        pairs: Pairs,
        source: Source,
        terms: Terms | None = None,
        teacher: Predictors | None = None,
    ):
        """With a `teacher`, the terms have learned from its data and not from these."""
        self.pairs, self.source, self._terms, self.teacher = pairs, source, terms, teacher

    def __reduce__(self) -> tuple:
        # patsy's objects cannot be pickled.
        return Predictors, (self.pairs, self.source, None, self.teacher)

    def on(self, pairs: Pairs, source: Source) -> Predictors:
        """For other data, keeping the knots, centres and levels that were learned from these."""
        return Predictors(pairs, source, teacher=self.teacher or self)

    @property
    def terms(self) -> Terms:
        if self.teacher is not None:
            return self.teacher.terms
        if self._terms is None:
            # After loading, the formula's code runs only once new data need it.
            own, pairs = self.source.scope(), self.pairs
            stock = Expression(pairs.stock_code, own)
            designs = [Design(code, own, pairs.kept) for code in pairs.codes]
            if own.names_used:
                self._check_unchanged(np.vstack([stock.numbers(own), *(x.values for x in designs)]))
            self._terms = stock, designs
        return self._terms

    @property
    def _each(self) -> list[Expression | Design]:
        return [self.terms[0], *self.terms[1]]

    def _check_unchanged(self, values: Array) -> None:
        fitted = np.vstack([self.pairs.stock, self.pairs.covariates])
        if len(values) != len(fitted) or _differ(values[:, self.pairs.kept], fitted):
            raise FormulaError(
                "A function in the formula no longer gives the values that were fitted. Pass the "
                "original when loading: smsr.load(path, names={'its_name': it})."
            )

    @property
    def columns(self) -> list[str]:
        """The columns of the data that the right side reads."""
        return list(dict.fromkeys(name for term in self._each for name in term.columns))

    @property
    def covariate_columns(self) -> list[str]:
        return list(dict.fromkeys(name for design in self.terms[1] for name in design.columns))

    @property
    def lags(self) -> list[int]:
        """How many years back each row that is read lies."""
        return sorted({k for term in self._each for k in term.lags})

    def stock(self, scope: Scope) -> Array:
        self._warn_unless_by_row(self.terms[0], scope)
        return self.terms[0].numbers(scope)

    def covariates(self, scope: Scope, rows: Mask | bool = True) -> Array:
        """Of shape (columns, rows). Rows outside the mask `rows` need not have a value."""
        for design in self.terms[1]:
            self._warn_unless_by_row(design, scope)
        found = (design.numbers(scope, rows) for design in self.terms[1])
        return np.concatenate([np.empty((0, len(scope.frame))), *found])

    @cached_property
    def not_by_row(self) -> list[Expression | Design]:
        """The terms whose value in a row depends on which other rows there are, or their order."""
        if self.teacher is not None:
            return self.teacher.not_by_row
        own, kept = self.source.scope(), self.pairs.kept
        some = np.flatnonzero(kept | (len(self.lags) > 1))[::-1]
        some = some[: max(2, 2 * len(some) // 3)]
        part = Scope(own.frame.iloc[some], self.source.years[some], self.source.names)

        def by_row(term: Expression | Design) -> bool:
            try:
                if isinstance(term, Design):
                    return not _differ(term.numbers(part, kept[some]), term.values[:, some])
                return not _differ(term.numbers(part), term.numbers(own)[some])
            except (DataError, FormulaError):
                return False

        return [x for x in self._each if x.columns != [x.text] and not by_row(x)]

    def _warn_unless_by_row(self, term: Expression | Design, scope: Scope) -> None:
        def as_fitted(name: str) -> bool:
            if not has_column(scope.frame, name):
                return True  # That is an error of its own.
            new, fitted = column(scope.frame, name), pd.Series(self.source.columns[name])
            return new.reset_index(drop=True).astype(object).equals(fitted.astype(object))

        if term in self.not_by_row and not all(map(as_fitted, term.columns)):
            warn(
                f"{term.text!r} is computed from several rows at once, so at other values it does "
                "not mean what it meant in the fit. Use lag(), center() or standardize(), or add "
                "it to the data as a column."
            )


def _differ(first: Array, second: Array) -> bool:
    """Whether they disagree anywhere that both have a value."""
    with np.errstate(invalid="ignore"):
        size = np.fmax.reduce(np.abs(second), axis=-1, keepdims=True)
        return bool((np.abs(first - second) > 1e-9 * size).any())
