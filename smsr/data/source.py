"""The rows that a model is fitted to, with their years and weights, and checks that name them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from smsr._typing import Column, Names, State, TableLike, Values
from smsr.data import year_column
from smsr.data.frames import as_frame, by_row, chosen_rows, column, has_column, numbers
from smsr.data.scope import Scope
from smsr.data.years import as_years
from smsr.exceptions import DataError, FormulaError, check_choice, listing, suggest, warn_each
from smsr.numerics.types import Array, Indices, Mask


@dataclass
class Source:
    """What is needed to evaluate a formula again: a copy of the columns and names that it used."""

    columns: State
    years: Array
    time: str | None
    """The time column's name; None if rows were taken as consecutive years."""
    names: State
    unused_years: str | None = None
    """A column of years that was not given as the time, and that the order of rows contradicts."""

    @property
    def notes(self) -> list[str]:
        return [year_column.note_on(self.unused_years)] if self.unused_years else []

    def state(self) -> State:
        return dict(vars(self))

    def needs_years(self) -> None:
        """Warn if the rows are wrongly taken as consecutive years. For tools that go by year."""
        warn_each(self.notes)

    def scope(self) -> Scope:
        return Scope(pd.DataFrame(self.columns, range(len(self.years))), self.years, self.names)

    def scope_for(self, data: TableLike) -> Scope:
        """The scope of new data."""
        frame = as_frame(data)
        years = np.arange(len(frame), dtype=float) if self.time is None else None
        if self.time is not None and has_column(frame, self.time):
            years = as_years(column(frame, self.time), self.time)
        return Scope(frame, years, self.names)


class Rows:
    """The caller's rows after `subset`."""

    def __init__(
        self,
        data: TableLike,
        names: Names,
        time: Column | None,
        weights: Column | None,
        missing: str,
        subset: Values | None,
    ):
        check_choice("missing", missing, ("drop", "raise", "none"))
        self._missing_allowed = missing == "drop"
        whole = as_frame(data)
        at = slice(None) if subset is None else chosen_rows(whole, subset)
        frame = whole if subset is None else whole.iloc[at]
        self.labels = frame.index
        self.time = None
        if time is None:
            self.years = np.arange(len(whole), dtype=float)[at]
        else:
            given = by_row(whole, time, "time")
            self.time = str(given.name or "year")
            self.years = as_years(given if subset is None else given.iloc[at], self.time)
        self.weights = np.ones(len(frame))
        if weights is not None:
            self.weights = numbers(by_row(whole, weights, "weights").iloc[at], "weights")
            wrong = np.isinf(self.weights) | (self.weights < 0)
            self.refuse(wrong, "weights are negative or infinite", "Use 0 to leave a row out.")
        self.scope = Scope(frame, self.years, names, (whole, at))
        self._whole, self._time = whole, time

    def where(self, rows: Mask) -> str:
        """Rows for a message, by year if there are years."""
        if self.time is None or np.isnan(self.years[rows]).any():
            return f"rows {listing(self.labels[rows])}"
        return f"years {listing(np.sort(self.years[rows]).astype(int))}"

    def years_left_out(self) -> Array:
        """The years of the rows that `subset` left out."""
        every = np.arange(len(self._whole), dtype=float)
        if self._time is not None:
            every = as_years(by_row(self._whole, self._time, "time"), str(self.time))
        return np.setdiff1d(every, self.years)

    def refuse(self, wrong: Mask, problem: str, way_out: str) -> None:
        """Raise a DataError that names the rows, if there are any."""
        if wrong.any():
            raise DataError(f"{problem} in {self.where(wrong)}. {way_out}")

    def present(self, name: str, values: Array) -> Mask:
        """Where a column has a value; an error elsewhere unless missing rows may be dropped."""
        absent = np.isnan(values)
        if not self._missing_allowed:
            self.refuse(absent, f"{name!r} is missing", "Fill them in, or pass missing='drop'.")
        return ~absent

    def check_values(self, name: str, values: Array, used: Mask, sign: str = "any") -> None:
        """Refuse infinities, and values that are not "positive" or "non-negative" as asked."""
        if sign == "positive" and ((values > 0) & (values < np.inf) | ~used).all():
            return
        way_out = "Correct them, or set them to NaN to leave them out."
        self.refuse(np.isinf(values) & used, f"{name!r} is infinite", way_out)
        if sign != "any":
            way_out = "If that is a code for no data, set it to NaN. Otherwise correct it."
            self.refuse((values < 0) & used, f"{name!r} is negative", way_out)
        if sign == "positive":
            way_out = (
                "This error law takes logs, so values must be positive. If the zeros mean no "
                "data or an unfinished year, leave them out: set them to NaN, or pass "
                f"subset=data[{name!r}] > 0. If they are real, use errors='normal'."
            )
            self.refuse((values == 0) & used, f"{name!r} is zero", way_out)

    @property
    def series(self) -> Indices:
        """The number of each row's stock."""
        return np.zeros(len(self.years), int)

    def source(self, goes_by_year: bool) -> Source:
        """What to keep of the rows. Unused years get a warning if the model `goes_by_year`."""
        columns = {name: x.array.copy() for name, x in self.scope.columns_used.items()}
        source = Source(columns, self.years, self.time, self.scope.names_used)
        if self.time is None:
            frame = self.scope.frame
            source.unused_years = year_column.contradicting_years(frame, self.years, self.series)
        if goes_by_year:
            source.needs_years()
        return source


def check_options(term: str, given: Names, known: tuple[str, ...]) -> None:
    """Refuse an option that a term does not have."""
    for name in given:
        if name not in known:
            raise FormulaError(
                f"{term}() has no option {name!r}. "
                f"{suggest(name, known) if known else 'It takes none.'}"
                + " To hold a parameter, use fit(fixed={...})."
                * (len(name) == 1)
            )
