"""New stock sizes and covariates for a fitted stock-recruitment formula."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from smsr.data.expressions import Scope
from smsr.data.frames import as_frame, has_column, numbers
from smsr.data.recruitment import Pairs, Predictors
from smsr.data.source import Source
from smsr.exceptions import DataError, listing, suggest
from smsr.numerics.jet import Array
from smsr.report.text import number


def _is_table(exog: Any, columns: Iterable[str]) -> bool:
    """Whether it has named columns, or is one row of such a table."""
    labelled = isinstance(exog, pd.Series) and any(name in exog.index for name in columns)
    return (
        labelled
        or isinstance(exog, Mapping)
        or hasattr(exog, "columns")
        or bool(getattr(getattr(exog, "dtype", None), "names", None))
    )


class RecruitmentInputs:
    """The part of a model that turns tables and arrays into stock and covariate columns."""

    _pairs: Pairs
    _source: Source
    _predictors: Predictors

    def _inputs(self, exog: Any) -> tuple[pd.Index, Array, Array]:
        """Row labels, stock and covariate columns."""
        pairs = self._pairs
        if exog is None:
            return pairs.labels, pairs.stock, pairs.covariates
        if _is_table(exog, self._source.columns):
            scope = self._source.scope_for(exog.to_dict() if isinstance(exog, pd.Series) else exog)
            labels, stock, covariates = (
                scope.frame.index,
                self._predictors.stock(scope),
                self._predictors.covariates(scope),
            )
        else:
            frame = pd.DataFrame(exog if np.ndim(exog) else [exog])
            if frame.shape[1] != 1 + len(pairs.effects):
                wanted = listing([pairs.stock_name, *(x["name"] for x in pairs.effects)], 30)
                raise DataError(
                    f"An array to predict from needs the columns {wanted}; it has "
                    f"{frame.shape[1]}. A DataFrame is easier."
                )
            values = np.array([numbers(frame.iloc[:, j], "exog") for j in range(frame.shape[1])])
            labels, stock, covariates = frame.index, values[0], values[1:]
        wrong = (stock < 0) | np.isinf(stock) | np.isinf(covariates).any(0)
        if wrong.any():
            raise DataError(
                "Cannot predict for a negative stock or an infinite value, as in rows "
                f"{listing(labels[wrong])}."
            )
        return labels, stock, covariates

    def _raw_covariates(self) -> dict[str, pd.Series]:
        """The data's columns that the covariates are made from, at the fitted rows."""
        scope = self._source.scope()
        self._predictors.covariates(scope)
        return {name: x[self._pairs.kept] for name, x in scope.columns_used.items()}

    def _is_category(self, name: str) -> bool:
        return any(
            re.search(rf"C\((Q\(.|`)?{re.escape(name)}\W", code) for code in self._pairs.codes
        )

    def _held(self, at: Any) -> tuple[list[float], list[str]]:
        """The covariate columns' values for derived quantities, and a note that says so."""
        pairs = self._pairs
        names = [effect["name"] for effect in pairs.effects]
        if at is not None and not isinstance(at, Mapping | pd.Series):
            raise TypeError("at must be a dict of covariate values, such as {'nao': 0}.")
        given, values = {} if at is None else dict(at), pairs.covariates.mean(1)
        raw = self._raw_covariates() if given else {}
        for name, value in given.items():
            if (name not in raw and name not in names) or np.ndim(value) or pd.isna(value):
                known = suggest(name, [*raw, *names]) if names else "The model has none."
                raise ValueError(
                    f"at needs one value for a covariate, but has {name!r}: {value!r}. {known}"
                )
        if set(given) & set(raw):
            own = self._source.scope()
            frame = own.frame.assign(**{name: x for name, x in given.items() if name in raw})
            values = self._predictors.covariates(Scope(frame, own.years, self._source.names))[
                :, pairs.kept
            ].mean(1)
        for name in set(given) - set(raw):
            values[names.index(name)] = given[name]
        held = listing((f"{name} = {number(x)}" for name, x in zip(names, values, strict=True)), 30)
        return values.tolist(), [
            f"Covariates are held at {'' if given else 'their means: '}{held}."
        ] * bool(names)

    def _after_the_data(self, exog: Any, years: Array | None) -> tuple[Scope, Array]:
        """A scope where future rows follow the data's, so lags reach back; and their years."""
        frame, last = as_frame(exog), int(self._pairs.years.max())
        if has_column(frame, self._source.time):
            own: Array = self._source.scope_for(frame).years
            if years is not None and not np.array_equal(own, years):
                raise DataError(f"exog must hold the years {years[0]} to {years[-1]}, in order.")
            years = own
        elif years is None:
            years = last + 1.0 + np.arange(len(frame))
        elif len(frame) == 1:
            frame = frame.iloc[np.zeros(len(years), int)]
        assert years is not None
        if len(frame) != len(years) or not len(frame) or not (years > last).all():
            raise DataError(
                f"exog needs one row for each coming year, all after the last fitted year, {last}."
            )
        past = self._source.scope()
        earlier = (self._source.years < years.min()) & any(
            "lag" in code for code in [self._pairs.stock_code, *self._pairs.codes]
        )
        if earlier.any():
            frame = pd.concat([past.frame[earlier], frame], ignore_index=True)
        return Scope(
            frame, np.append(self._source.years[earlier], years), self._source.names
        ), years.astype(int)

    def _future(self, exog: Any) -> tuple[Array, Array, Array]:
        """The years, stock and covariate columns of a forecast."""
        last = int(self._pairs.years.max())
        if exog is not None and not _is_table(exog, self._source.columns):
            _, stock, covariates = self._inputs(exog)
            return last + 1 + np.arange(len(stock)), stock, covariates
        scope, years = (
            (self._source.scope(), self._source.years)
            if exog is None
            else self._after_the_data(exog, None)
        )
        rows = np.c_[self._predictors.stock(scope), self._predictors.covariates(scope).T][
            -len(years) :
        ]
        if exog is None:
            later = np.flatnonzero((years > last) & ~np.isnan(rows).any(1))
            if not len(later):
                raise DataError(
                    f"The data have no stock after {last}. Pass the coming years' stock and "
                    "covariates as exog."
                )
            later = later[np.argsort(years[later])]
            years, rows = years[later].astype(int), rows[later]
        return years, *self._inputs(rows)[1:]

    def _future_covariates(self, exog: Any, years: Array) -> tuple[Array, list[str]]:
        """The covariate columns (columns, years) of a projection, and a note."""
        if exog is None:
            values, notes = self._held(None)
            return np.tile(np.reshape(values, (-1, 1)), len(years)), notes
        if not self._pairs.effects:
            raise ValueError("exog holds future covariates, but the model has none.")
        values = self._predictors.covariates(self._after_the_data(exog, years)[0])[:, -len(years) :]
        if not np.isfinite(values).all():
            raise DataError(
                "The covariates are missing in years "
                f"{listing(years[~np.isfinite(values).all(0)])}."
            )
        return values, ["Covariates follow the values given."]
