"""The variables of a formula: the data's own columns, before any spline, lag or interaction.

A variable is *continuous*, or has *levels*. It has levels if it is a category, or if the formula
sees only a few classes of its values, as ``C(year > 1995)`` does.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from smsr.data.links import OFFSET
from smsr.data.scope import Scope
from smsr.data.years import rows_of
from smsr.exceptions import listing
from smsr.families.recruitment.predictors import Predictors
from smsr.numerics.types import Array, Indices
from smsr.report.text import number

_MOST_CLASSES = 10
_TINY_SHARE = 1e-7
"""Of a variable's range, for the derivative of the formula's columns."""
_JUMP = 1e-3
"""A column that moves by more than this share of its size, for so tiny a step, has jumped."""


class Level(NamedTuple):
    label: str
    value: object
    """One of the values in it."""


@dataclass(frozen=True)
class Variable:
    name: str
    values: pd.Series
    """As the fitted rows saw it. For numbers that are read at several lags, the mean over them."""
    lags: list[int]
    levels: list[Level] | None = None
    level_of_row: Indices | None = None

    @property
    def label(self) -> str:
        if len(self.lags) > 1:
            return f"{self.name}, mean of lags {listing(self.lags)}"
        return f"{self.name}, lag {self.lags[0]}" if self.lags[0] else self.name


class Variables:
    """The right side of a fitted formula, as a function of its variables."""

    def __init__(self, predictors: Predictors):
        self._predictors, self._pairs = predictors, predictors.pairs
        self._own = predictors.source.scope()
        stock, designs = predictors.terms
        has_offset = any(x["link"] == OFFSET for x in self._pairs.effects)
        designs = designs[:-1] if has_offset else designs
        self.of_stock: list[str] = stock.columns
        self.of_covariates = list(dict.fromkeys(x for each in designs for x in each.columns))
        self._stock_reads = stock.reads
        self._covariate_reads = {read for each in designs for read in each.reads}

    @property
    def names(self) -> list[str]:
        """The stock's first."""
        return list(dict.fromkeys([*self.of_stock, *self.of_covariates]))

    def column(self, name: str) -> pd.Series:
        """In every row of the data, since a lag may read one that was not fitted."""
        return self._own.column(name)

    def rows(self, given: Mapping[str, object]) -> Array:
        """The stock and covariates, as (1 + columns, fitted rows), with some variables set."""
        scope = Scope(
            self._own.frame.assign(**given), self._own.years, self._predictors.source.names
        )
        kept = self._pairs.kept
        whole = np.vstack([self._predictors.stock(scope), self._predictors.covariates(scope, kept)])
        return whole[:, kept]

    def slopes(self, name: str, given: Mapping[str, object]) -> Array:
        """The derivative of `rows`, when a variable rises by the same amount in every year.

        A spline has no value beyond the data. So one step goes towards the greatest value and one
        towards the least, each in proportion to its distance. Together they are a step of one size.
        """
        seen = np.concatenate([self._seen_at(name, k).to_numpy(float) for k in self._lags(name)])
        least, most = np.nanmin(seen), np.nanmax(seen)
        if least == most:
            least, most = least - 1, most + 1
        x = np.asarray(given.get(name, self.column(name)), float)
        up, down = (
            self.rows({**given, name: x + _TINY_SHARE * (end - x)}) for end in (most, least)
        )
        sizes = np.abs(np.vstack([self._pairs.stock, self._pairs.covariates])).max(1, keepdims=True)
        change = np.where(np.abs(up - down) > _JUMP * sizes, 0.0, up - down)
        return change / (_TINY_SHARE * (most - least))

    def _lags(self, name: str, in_covariates: bool = False) -> list[int]:
        is_stock = name in self.of_stock and not in_covariates
        reads = self._covariate_reads | self._stock_reads if is_stock else self._covariate_reads
        return sorted({k for column, k in reads if column == name})

    def _seen_at(self, name: str, lag: int) -> pd.Series:
        pairs, years = self._pairs, self._predictors.source.years
        return self.column(name).iloc[rows_of(pairs.years - lag, years) if lag else pairs.kept]

    def _is_category(self, name: str) -> bool:
        in_c = re.compile(rf"C\((Q\(.|`)?{re.escape(name)}[\"'`]?\)?\s*[,)]")
        return self.column(name).dtype.kind not in "fiu" or any(map(in_c.search, self._pairs.codes))

    def described(self, name: str, in_covariates: bool = False) -> Variable:
        """With `in_covariates`, a column of the stock is taken as the covariates alone read it."""
        lags = self._lags(name, in_covariates)
        seen = [self._seen_at(name, k) for k in lags]
        if self._is_category(name):
            values = seen[0].drop_duplicates().sort_values().tolist()
            level_of_row = np.array([values.index(x) for x in seen[0]])
            return Variable(
                name, seen[0], lags[:1], [Level(str(x), x) for x in values], level_of_row
            )
        if len(lags) > 1:
            return Variable(name, pd.Series(np.mean([x.to_numpy(float) for x in seen], 0)), lags)
        if name in self.of_stock:
            return Variable(name, seen[0], lags)
        return self._in_classes(Variable(name, seen[0], lags))

    def _in_classes(self, variable: Variable) -> Variable:
        """With levels, if the formula gives many of its values the same columns."""
        others = [x for x in self.names if x != variable.name]
        # Another variable may be 0 in one row, which would hide an interaction with it.
        patterns = [
            self.rows({x: self._seen_at(x, self._lags(x)[0]).iloc[row] for x in others})[1:]
            for row in (0, -1)
        ]
        codes = np.unique(np.vstack(patterns).T, axis=0, return_inverse=True)[1].ravel()
        values = variable.values.to_numpy()
        if not codes.max() + 1 < min(len(np.unique(values)), _MOST_CLASSES + 1):
            return variable
        classes = sorted((np.unique(values[codes == k]) for k in range(codes.max() + 1)), key=min)
        levels = [Level(_class_label(each, values), each[0]) for each in classes]
        level_of_row = np.array([np.isin(values, each) for each in classes]).argmax(0)
        return Variable(variable.name, variable.values, variable.lags, levels, level_of_row)

    def partner_of(self, name: str) -> str | None:
        """The first other variable that shares a term with this one, as in ``sst:regime``."""

        def is_in(variable: str, term: str) -> bool:
            return bool(re.search(rf"(?<!\w){re.escape(variable)}(?!\w)", term))

        for effect in self._pairs.with_coefficients:
            sharing = [x for x in self.of_covariates if is_in(x, effect["term"].removeprefix("b."))]
            if name in sharing and len(sharing) > 1:
                return next(x for x in sharing if x != name)
        return None


def _class_label(members: Array, everything: Array) -> str:
    """A range if no other class falls within it, and otherwise the first few values."""
    least, most = members[0], members[-1]
    between = everything[(everything >= least) & (everything <= most)]
    if least == most or not np.isin(between, members).all():
        return ", ".join(number(x, 4) for x in members[:2]) + ", ..." * (len(members) > 2)
    return f"{number(least, 4)} to {number(most, 4)}"
