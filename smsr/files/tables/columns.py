"""From cells to typed columns."""

import datetime
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from smsr.exceptions import warn
from smsr.files.tables.cells import NUMBER, TEXT, Codes, Row, readings
from smsr.files.tables.decimals import DecimalMarks

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?")
_RECTANGLE = re.compile(r"\d\dE\d")  # ICES's code for a sea area, and no power of ten.
_LIKELY_CODES = (-9, -99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999)


def typed_frame(
    columns: Mapping[str, Row],
    lines: Sequence[int],
    codes: Mapping[str, Codes],
    sep: str | None,
    decimal: str | None,
    text: Collection[str],
) -> tuple[pd.DataFrame, list[str]]:
    """Each column as numbers, dates or text, and notes. `sep` is None for a workbook."""
    kinds = {name: np.array([codes[name].kind(x) for x in own]) for name, own in columns.items()}
    odd, spelled = {}, {}
    for name, cells in columns.items():
        words, numbers = (np.flatnonzero(kinds[name] == x) for x in (TEXT, NUMBER))
        if name in text or (
            len(numbers) and all(_RECTANGLE.fullmatch(str(cells[i])) for i in numbers)
        ):
            continue
        if not len(words):
            spelled[name] = [cells[i] for i in numbers if isinstance(cells[i], str)]
        elif len(numbers) >= len(words):
            odd[name] = (
                cells[words[0]],
                f"is no number, nor are {len(words) - 1} more".removesuffix(", nor are 0 more"),
            )
    marks, typed, notes = DecimalMarks(spelled, decimal, sep), dict[str, object](), []
    for name, cells in columns.items():
        if name in spelled and name not in marks.odd:
            typed[name] = _numbers(name, cells, kinds[name], marks.of(name), codes[name])
            continue
        shown = zip(cells, kinds[name], strict=True)
        typed[name] = _words(
            [x if kind in (NUMBER, TEXT) or _is_label(x) else None for x, kind in shown]
        )
    for name, (cell, why) in (odd | marks.odd).items():
        notes.append(
            f"Column {name!r} is kept as text: {str(cell)[:40]!r} in line "
            f"{lines[columns[name].index(cell)] + 1} {why}. For numbers, correct it, or list it in "
            f"na_values if it means no data. text=[{name!r}] silences this."
        )
        warn(notes[-1])
    return pd.DataFrame(typed), notes


def with_codes(name: str, values: pd.Series, codes: Codes, as_text: bool) -> pd.Series:
    """A column that has its type already, with the user's codes for no data made missing."""
    if values.dtype.kind in "fi":
        values = pd.Series(_checked(name, values.to_numpy(float, copy=True), codes))
    elif values.dtype.kind not in "bM":
        declared = values.astype(str).str.lower().isin(codes.words - Codes().words)
        values = values.mask(declared)
        cells = [None if pd.isna(x) else str(x) for x in values]
        kinds = Counter(map(codes.kind, cells))
        # R too turns a column of numbers into text, or a factor, for one word among them.
        if not as_text and (declared.any() or kinds[TEXT]) and kinds[NUMBER] >= max(kinds[TEXT], 1):
            return typed_frame({name: cells}, range(len(cells)), {name: codes}, ",", None, ())[0][
                name
            ]
    return values.astype(object).map(str, na_action="ignore") if as_text else values


def _is_label(cell: object) -> bool:
    """In a column of text, these are more likely a category than a gap."""
    return isinstance(cell, str) and cell.lower() in ("none", "nd", "missing")


def _numbers(name: str, cells: Row, kinds: np.ndarray, mark: str, codes: Codes) -> np.ndarray:
    values = np.array(
        [
            np.nan if kind != NUMBER else readings(x)[mark] if isinstance(x, str) else x
            for x, kind in zip(cells, kinds, strict=True)
        ],
        float,
    )
    return _checked(name, values, codes)


def _checked(name: str, values: np.ndarray, codes: Codes) -> np.ndarray:
    values[np.isin(values, list(codes.numbers))] = np.nan
    for code in set(_LIKELY_CODES).intersection(values.tolist()):
        others = values[np.isfinite(values) & (values != code)]
        if len(others) and others.min() > code / 2.5:
            warn(
                f"Column {name!r} has the value {code}, far below the rest. If it means no data, "
                f"pass na_values=[{code}]."
            )
    whole = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
    return values.astype(np.int64) if whole else values


def _words(cells: Row) -> pd.Series:
    present = [x for x in cells if x is not None]
    if all(
        isinstance(x, datetime.date) or (isinstance(x, str) and _ISO_DATE.fullmatch(x))
        for x in present
    ):
        dates = pd.to_datetime(pd.Series(cells, dtype=object), format="ISO8601", errors="coerce")
        if dates.count() == len(present):
            return dates
    return pd.Series([x if x is None or isinstance(x, bool) else str(x) for x in cells])
