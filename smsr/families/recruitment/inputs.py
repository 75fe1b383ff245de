"""New stock sizes and covariates for a fitted stock-recruitment formula."""

import re
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import cast

import numpy as np
import pandas as pd
from pandas.api.types import is_scalar

from smsr._typing import At, Exog, Values
from smsr.data.covariates import checked_at
from smsr.data.formula import plain_name
from smsr.data.frames import as_frame, by_row, has_column, numbers
from smsr.data.scope import Scope
from smsr.exceptions import DataError, listing, warn
from smsr.families.recruitment.curves.held import Held
from smsr.families.recruitment.predictors import Predictors
from smsr.families.recruitment.stock_covariates import Feed, StockCovariates, holds_stock
from smsr.limits import checked_count
from smsr.numerics.types import Array, Indices, Years
from smsr.report.text import number

_MOST_STEPS = 100


def _own_years_feed(predictors: Predictors) -> Feed:
    return StockCovariates(predictors).feed(predictors.source.scope())


class Inputs:
    """Turns tables and arrays into stock and covariate columns. `step` is the model's ar_step."""

    def __init__(self, predictors: Predictors, step: int):
        self._predictors, self._step = predictors, step
        self._pairs, self._source = predictors.pairs, predictors.source
        self.notes: list[str] = []
        """Whatever else is held with the covariates."""

    def _as_table(self, exog: Exog) -> pd.DataFrame | None:
        """`exog` as a frame, if it has named columns, is one of them, or is one row of a table."""
        if isinstance(exog, pd.Series):
            if any(name in exog.index for name in self._source.columns):
                return as_frame(exog.to_dict())
            named = exog.name in self._source.columns and exog.name in self._predictors.columns
            return exog.to_frame() if named else None
        fields = getattr(getattr(exog, "dtype", None), "names", None)
        is_table = isinstance(exog, Mapping) or hasattr(exog, "columns") or fields
        return as_frame(exog) if is_table else None

    def with_offset(self, exog: Exog, offset: Values | None) -> Exog:
        """New rows, with a user's ``offset=`` written into the column that the formula reads."""
        if offset is None:
            return exog
        pairs, frame = self._pairs, self._as_table(exog)
        name = plain_name(pairs.codes[-1]) if pairs.effects != pairs.with_coefficients else None
        if name is None or frame is None:
            raise ValueError(
                "offset is for a table of new rows, when the model's offset is one column. "
                "Otherwise put what the offset is made from in that table."
            )
        values = offset if is_scalar(offset) else by_row(frame, offset, "offset").to_numpy()
        return frame.assign(**{name: values})

    def rows(self, exog: Exog) -> tuple[pd.Index, Array, Array]:
        """Row labels, stock and covariate columns."""
        pairs = self._pairs
        if exog is None:
            return pairs.labels, pairs.stock, pairs.covariates
        frame = self._as_table(exog)
        if frame is not None:
            scope = self._source.scope_for(frame)
            stock, covariates = self._predictors.stock(scope), self._predictors.covariates(scope)
        else:
            frame = pd.DataFrame([exog] if is_scalar(exog) or not np.iterable(exog) else exog)
            if frame.shape[1] != 1 + len(pairs.effects):
                wanted = listing([pairs.stock_name, *(x["name"] for x in pairs.effects)], 30)
                raise DataError(
                    f"An array to predict from needs the columns {wanted}; it has "
                    f"{frame.shape[1]}. A DataFrame is easier."
                )
            values = np.array([numbers(frame.iloc[:, j], "exog") for j in range(frame.shape[1])])
            stock, covariates = values[0], values[1:]
        wrong = (stock < 0) | np.isinf(stock) | np.isinf(covariates).any(0)
        if wrong.any():
            raise DataError(
                "Cannot predict for a negative stock or an infinite value, as in rows "
                f"{listing(frame.index[wrong])}."
            )
        return frame.index, stock, covariates

    def years_of(self, exog: Exog, count: int) -> Years:
        """The years of new rows: those in the time column, or else consecutive."""
        years = self.given_years(exog)
        return np.arange(count) if years is None else years

    def given_years(self, exog: Exog) -> Array | None:
        frame = self._as_table(exog) if self._source.time else None
        return None if frame is None else self._source.scope_for(frame).years

    @property
    def covariate_names(self) -> set[str]:
        """What ``at`` may hold."""
        return {*self._predictors.covariate_columns, *(x["name"] for x in self._pairs.effects)}

    def _scope_with(self, given: Mapping[str, object]) -> Scope:
        """The fitted data, with some columns set to one value each."""
        own = self._source.scope()
        return Scope(own.frame.assign(**given), own.years, self._source.names)

    def means(self, given: Mapping[str, object]) -> Array:
        """The covariate columns' means over the fitted rows, with some of the data set."""
        if not given:
            return self._pairs.covariates.mean(1)
        kept = self._pairs.kept
        return self._predictors.covariates(self._scope_with(given), kept)[:, kept].mean(1)

    def set_to(self, at: At) -> Array:
        """The covariate columns of the fitted rows, with some of the data or the columns set."""
        self.held(at)
        given, kept = {} if at is None else dict(at), self._pairs.kept
        of_data = {k: x for k, x in given.items() if k in self._predictors.covariate_columns}
        found = self._pairs.covariates.copy()
        if of_data:
            found = self._predictors.covariates(self._scope_with(of_data), kept)[:, kept]
        for k, effect in enumerate(self._pairs.effects):
            if effect["name"] in given.keys() - of_data.keys():
                found[k] = np.array(given[effect["name"]])
        return found

    @property
    def stock_lag(self) -> int:
        """The years by which the stock term looks back, as in ``ricker(lag(ssb, 2))``."""
        return (
            max(self._predictors.terms[0].lags, key=abs) if "lag" in self._pairs.stock_code else 0
        )

    def _coming_years(self, count: int) -> Indices:
        """The next years, leaving out the lines that an ``ar_step`` model has never seen."""
        step, years = self._step, self._pairs.years
        coming = years.max() + 1 + np.arange(count * step)
        return coming[np.isin(coming % step, years % step)][:count]

    @cached_property
    def hold_stock(self) -> bool:
        """Whether the covariates contain the stock."""
        # A look at the words first, so that a loaded formula is not run without need.
        words = set(re.findall(r"\w+", self._pairs.stock_code))
        shared = any(words & set(re.findall(r"\w+", code)) for code in self._pairs.codes)
        return shared and holds_stock(self._predictors)

    def held(self, at: At) -> tuple[Held, list[str]]:
        """The covariate columns' values for derived quantities, and notes that say so."""
        names = [effect["name"] for effect in self._pairs.effects]
        # After loading, asking for the columns runs the formula, which no plain call should do.
        is_empty = at is None or (isinstance(at, Mapping) and not at)
        raw = [] if is_empty else self._predictors.covariate_columns
        given = checked_at(at, [*raw, *names], "derived() and plot_fit() take several.")
        of_data = {name: x for name, x in given.items() if name in raw}
        of_columns = {names.index(name): x for name, x in given.items() if name not in raw}
        moving, table, everywhere = [], None, True
        if self.hold_stock:
            follower = StockCovariates(self._predictors)
            if follower.column in given:
                raise ValueError(
                    f"at cannot hold {follower.column!r}: it is the stock, and the covariates that "
                    "contain it move with it."
                )
            table, everywhere = follower.steady(self._scope_with(of_data))
            stock = self._pairs.stock[self._pairs.stock > 0]
            along = table(np.log(np.append(stock, [stock.min() / 100, stock.max() * 100])))
            values, sizes = along[:, 0], np.abs(self._pairs.covariates).max(1)
            still = np.ptp(along, axis=1) <= 1e-9 * sizes
            moving = [k for k in range(len(names)) if not still[k] and k not in of_columns]
        else:
            values = self.means(of_data)
        values[list(of_columns)] = np.array(list(of_columns.values()))
        held = [f"{x} = {number(values[k])}" for k, x in enumerate(names) if k not in moving]
        notes = [
            f"Covariates are held at {'' if given else 'their means: '}{listing(held, 30)}."
        ] * bool(held)
        if moving:
            others = f" and {listing(f'{x} = {number(v)}' for x, v in of_data.items())}"
            notes.append(
                f"Moving with the stock, which is taken as steady over any lag"
                f"{others * bool(of_data)}: {listing((names[k] for k in moving), 30)}."
                + " Beyond the fitted stock sizes they keep their end values."
                * (not everywhere)
            )
        return Held(values.tolist(), moving, table), notes + self.notes

    def closed_loop_feed(self) -> Callable[[], Feed] | None:
        """How the covariates of the fitted years follow a simulated stock, if they do."""
        return partial(_own_years_feed, self._predictors) if self.hold_stock else None

    def _after_the_data(self, exog: Exog, years: Years | None) -> tuple[Scope, Indices]:
        """A scope where future rows follow the data's, so lags reach back; and their years."""
        frame, last = as_frame(exog), int(self._pairs.years.max())
        if self._source.time and not has_column(frame, self._source.time):
            frame = _with_index_as_years(frame, self._source.time, last)
        if has_column(frame, self._source.time):
            own = np.asarray(self._source.scope_for(frame).years)
            if years is not None and not np.array_equal(np.sort(own), years):
                raise DataError(f"exog must hold the years {years[0]} to {years[-1]}.")
            frame, years = (frame, own) if years is None else (frame.iloc[np.argsort(own)], years)
        elif years is None:
            years = self._coming_years(len(frame)).astype(float)
        elif len(frame) == 1:
            frame = frame.iloc[np.zeros(len(years), int)]
        assert years is not None
        if len(frame) != len(years) or not len(frame) or not (years > last).all():
            raise DataError(
                f"exog needs one row for each coming year, all after the last fitted year, {last}."
            )
        earlier = (self._source.years < years.min()) & (len(self._predictors.lags) > 1)
        if earlier.any():
            frame = pd.concat([self._source.scope().frame[earlier], frame], ignore_index=True)
        return Scope(
            frame, np.append(self._source.years[earlier], years), self._source.names
        ), years.astype(int)

    def _is_count_of_years(self, exog: Exog) -> bool:
        """Whether it is statsmodels' number of steps, as in get_forecast(3), and no stock size."""
        if not isinstance(exog, int | np.integer) or not 0 < exog <= _MOST_STEPS:
            return False
        if exog < self._pairs.stock.min() / 2 or exog > 2 * self._pairs.stock.max():
            return True
        warn(
            f"{exog} is taken as a stock size. For that, write [{exog}]; for a number of years, "
            f"write steps={exog}."
        )
        return False

    def future(self, exog: Exog, steps: int | None = None) -> tuple[Indices, Array, Array]:
        """The years, stock and covariate columns of a forecast, or of its first `steps` years."""
        if steps is None and self._is_count_of_years(exog):
            exog, steps = None, cast(int, exog)
        years, stock, covariates = self._future(exog)
        if steps is not None and checked_count("steps", steps) > len(years):
            raise DataError(
                f"A forecast of {steps} years needs the stock and covariates of each, but they are "
                f"known for {len(years)}. Pass them as exog, or use project()."
            )
        return years[:steps], stock[:steps], covariates[:, :steps]

    def _future(self, exog: Exog) -> tuple[Indices, Array, Array]:
        last, table = int(self._pairs.years.max()), self._as_table(exog)
        if exog is not None and table is None:
            _, stock, covariates = self.rows(exog)
            return self._coming_years(len(stock)), stock, covariates
        scope, years = (
            (self._source.scope(), self._source.years)
            if exog is None
            else self._after_the_data(table, None)
        )
        coming = np.asarray(scope.years) > last
        rows = np.c_[self._predictors.stock(scope), self._predictors.covariates(scope, coming).T][
            -len(years) :
        ]
        if exog is None:
            later = np.flatnonzero((years > last) & ~np.isnan(rows).any(1))
            if not len(later):
                raise DataError(
                    f"The data have no stock after {last}, or none with every covariate. Pass the "
                    "coming years' stock and covariates as exog."
                )
            later = later[np.argsort(years[later])]
            years, rows = years[later], rows[later]
        return years.astype(int), *self.rows(rows)[1:]

    def future_covariates(self, exog: Exog, years: Indices) -> tuple[Feed, list[str]]:
        """The covariate columns of each year of a projection, and notes."""
        if exog is not None and not self._pairs.effects:
            raise ValueError("exog holds future covariates, but the model has none.")
        scope = None if exog is None else self._after_the_data(exog, years)[0]
        source = "are averaged over the fitted years" if exog is None else "follow the values given"
        if self.hold_stock:
            follower = StockCovariates(self._predictors)
            others = f" The other covariates {source}." * (len(self._predictors.columns) > 1)
            return follower.feed(scope), [
                f"In the covariates, {follower.column} follows the simulated stock.{others}"
            ]
        if scope is None:
            held, notes = self.held(None)
            return lambda year, stock: held.values, notes
        values = self._predictors.covariates(scope, scope.years >= years[0])[:, -len(years) :]
        if not np.isfinite(values).all():
            raise DataError(
                "The covariates are missing in years "
                f"{listing(years[~np.isfinite(values).all(0)])}."
            )
        return lambda year, stock: values[:, year - years[0]], [f"Covariates {source}."]


def _with_index_as_years(frame: pd.DataFrame, time: str, last: int) -> pd.DataFrame:
    """With its index as the time column, if that can only be the coming years."""
    index = frame.index
    coming = index.dtype.kind in "iu" and len(index) and last >= 1000 and index.min() == last + 1
    return frame.assign(**{time: index}) if coming else frame
