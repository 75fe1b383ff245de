"""Tables and columns of any common kind, as pandas frames and float arrays."""

from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from smsr import limits
from smsr.exceptions import DataError, listing, suggest
from smsr.numerics.types import Array, Indices, Mask

_NUMBER = "\\s*[-+\u2212]?[\\d.,' \u00a0\u202f]*\\d\\.?([eE][-+]?\\d+)?[\\s%*]*"
_AS_TEXT = (
    "These are numbers stored as text, perhaps because a row that is not used holds a word. "
    "Convert the column with pandas.to_numeric"
)


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas view of a pandas, polars or Arrow table, a record array or a dict of columns."""
    if isinstance(data, pd.DataFrame):
        frame = data
    elif hasattr(data, "to_pydict"):
        frame = pd.DataFrame(data.to_pydict())
    elif type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        frame = pd.DataFrame({each.name: each.to_numpy() for each in data.get_columns()})
    elif hasattr(data, "load_pandas") or (isinstance(data, Mapping) and hasattr(data, "raw_data")):
        raise DataError("That is a data set with its notes. Its table is load_pandas().data.")
    elif isinstance(data, Mapping):
        frame = _from_columns(data)
    elif isinstance(data, np.ndarray) and data.dtype.names:
        frame = pd.DataFrame({name: unmasked(data[name]) for name in data.dtype.names})
    elif isinstance(data, np.ndarray | list):
        raise DataError(
            "data must be a DataFrame or a dict of columns, so that they have names. Use "
            "pandas.DataFrame(data, columns=[...])."
        )
    else:
        raise DataError(
            f"data must be a DataFrame or a dict of columns, not {type(data).__name__}. "
            "To read a file, use smsr.read_data(path)."
        )
    if len(frame) > limits.ROWS:
        raise DataError(f"The data have {len(frame):,} rows, over the limit of {limits.ROWS:,}.")
    return frame


def unmasked(given: Any) -> Any:
    """A masked array as a plain one, with missing values for its masked cells. Else as it is."""
    if not isinstance(given, np.ma.MaskedArray) or given.dtype.names:
        return given
    if not np.ma.is_masked(given):
        return given.data
    return np.ma.filled(given.astype(float if given.dtype.kind in "fiub" else object), np.nan)


def as_floats(given: Any) -> Array:
    """A user's numbers as an array, with NaN for masked cells."""
    return np.asarray(unmasked(given), float)


def _from_columns(data: Mapping) -> pd.DataFrame:
    lengths = {name: len(x) for name, x in data.items() if np.ndim(x)}
    if len(set(lengths.values())) > 1:
        raise DataError(
            f"The columns differ in length: {listing(f'{k} has {n}' for k, n in lengths.items())}."
        )
    try:
        return pd.DataFrame(dict(data), index=None if lengths else [0])
    except ValueError as error:
        raise DataError(
            f"The columns do not form a table ({error}). Give one 1-D array for each."
        ) from error


def has_column(frame: pd.DataFrame, name: object) -> bool:
    return name in frame.columns or (name is not None and name in frame.index.names)


def column(frame: pd.DataFrame, name: object) -> pd.Series:
    """A column, or a named level of the index."""
    if name in frame.columns:
        found = frame[name]
        if found.ndim == 1:
            return found
        raise DataError(
            f"The data have {found.shape[1]} columns called {name!r}. Rename or drop all but one."
        )
    if has_column(frame, name):
        return pd.Series(frame.index.get_level_values(name), frame.index, name=name)
    raise DataError(f"There is no column {name!r}. {suggest(name, frame.columns)}")


def aligned(given: Any, labels: pd.Index, role: str, by_position: bool = True) -> Any:
    """A Series or DataFrame in the order of some labels. Anything else keeps its own order.

    With `by_position`, one that only numbers its rows from 0 may stand in for an array.
    """
    if not isinstance(given, pd.Series | pd.DataFrame) or given.index.equals(labels):
        return unmasked(given)
    if given.index.is_unique and labels.isin(given.index).all():
        return given.reindex(labels)
    if by_position and given.index.equals(pd.RangeIndex(len(labels))):
        return given
    lacking = labels[~labels.isin(given.index)]
    raise DataError(
        f"The index of {role} does not match: "
        f"{f'it lacks {listing(lacking, 4)}' if len(lacking) else 'it repeats labels'}. Give it "
        "the right index, or pass .to_numpy() to match by position."
    )


def by_row(frame: pd.DataFrame, given: Any, role: str) -> pd.Series:
    """An argument that is a column name, a Series to align by index, or one value for each row."""
    if isinstance(given, str):
        return column(frame, given)
    given = aligned(given, frame.index, role, False)
    if np.ndim(given) != 1 or len(given) != len(frame):
        raise DataError(
            f"{role} must be a column name or have one value for each of the {len(frame)} rows."
        )
    return given if isinstance(given, pd.Series) else pd.Series(given, frame.index)


def numbers(values: pd.Series, name: str) -> Array:
    """A column as floats, with NaN for missing values. Text is an error."""
    kind = values.dtype.kind
    if kind in "fiub":
        if isinstance(values.dtype, np.dtype):
            return np.array(values.to_numpy(), float)
        return values.to_numpy(float, na_value=np.nan)
    items, missing = values.to_numpy(object), values.isna().to_numpy()
    wrong = ~missing & ~np.array([isinstance(x, Real | Decimal) for x in items], bool)
    if wrong.any():
        unreadable = wrong & ~looks_numeric(values)
        unusual = wrong & pd.to_numeric(values.astype(str), errors="coerce").isna().to_numpy()
        shown = next(x for x in (unreadable, unusual, wrong) if x.any())
        cells = zip(values.index[shown], items[shown], strict=True)
        examples = listing((f"{x!r} in row {row}" for row, x in cells), 4)
        cure = "Correct them" if unusual.any() else _AS_TEXT
        raise DataError(
            f"{name!r} must hold numbers but has text or other values: {examples}. {cure}, "
            "or read the file with smsr.read_data and list in na_values those that mean no data. "
            "For categories, write C(...)."
        )
    return np.where(missing, np.nan, items).astype(float)


def looks_numeric(values: pd.Series) -> Mask:
    """Which entries are numbers, or text that spells one."""
    text = values.astype(object).map(str).astype(object)
    return text.str.fullmatch(_NUMBER).to_numpy(bool)


def chosen_rows(frame: pd.DataFrame, subset: Any) -> Indices:
    """The positions that `subset` selects: a mask, or index labels."""
    if isinstance(subset, slice):
        return np.arange(len(frame))[
            frame.index.slice_indexer(subset.start, subset.stop, subset.step)
        ]
    if np.ndim(subset) != 1:
        raise DataError("subset must be a mask, such as df.year < 2000, or a list of index labels.")
    if isinstance(subset, np.ma.MaskedArray):
        subset = subset.filled(False) if subset.dtype == bool else subset.compressed()
    given = subset if isinstance(subset, pd.Series) else pd.Series(subset)
    if given.dtype.kind == "b":
        return np.flatnonzero(by_row(frame, subset, "subset").to_numpy(bool, na_value=False))
    unknown = given[~given.isin(frame.index)]
    if len(unknown):
        raise DataError(f"subset names rows that are not in the data's index: {listing(unknown)}.")
    return np.flatnonzero(frame.index.isin(given))
