"""From cells to typed columns."""

import datetime
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from smsr.exceptions import DataError, listing, warn
from smsr.files.tables.cells import NUMBER, TEXT, Codes, readings

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?")
_LIKELY_CODES = (-9, -99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999)


def typed_frame(
    columns: dict[str, list[Any]],
    lines: Sequence[int],
    codes: Codes,
    sep: str | None,
    decimal: str | None,
    text: Collection[str],
) -> pd.DataFrame:
    """Each column as numbers, dates or text. `sep` is None for a workbook."""
    kinds = {name: np.array([codes.kind(x) for x in cells]) for name, cells in columns.items()}
    numeric = [
        name
        for name in columns
        if name not in text and _is_numeric(name, columns[name], kinds[name], lines)
    ]
    spelled = {
        name: [
            x
            for x, kind in zip(columns[name], kinds[name], strict=True)
            if kind == NUMBER and isinstance(x, str)
        ]
        for name in numeric
    }
    shown = {
        name: {next(iter(readings(x))) for x in cells if len(readings(x)) == 1}
        for name, cells in spelled.items()
    }
    in_file = set().union(*shown.values())
    typed: dict[str, Any] = {}
    for name, cells in columns.items():
        if name in numeric:
            mark = _decimal_mark(
                name,
                spelled[name],
                decimal,
                shown[name] or (in_file if len(in_file) == 1 else set()),
                sep,
            )
            typed[name] = _numbers(name, cells, kinds[name], mark, codes)
        else:
            typed[name] = _words(
                [
                    x if kind in (NUMBER, TEXT) or _is_label(x) else None
                    for x, kind in zip(cells, kinds[name], strict=True)
                ]
            )
    return pd.DataFrame(typed)


def _is_label(cell: Any) -> bool:
    """In a column of text, these are more likely a category than a gap."""
    return isinstance(cell, str) and cell.lower() in ("none", "nd", "missing")


def _is_numeric(name: str, cells: list[Any], kinds: np.ndarray, lines: Sequence[int]) -> bool:
    words = np.flatnonzero(kinds == TEXT).tolist()
    if len(words) and (kinds == NUMBER).sum() > len(words):
        examples = listing((f"{str(cells[i])[:40]!r} in line {lines[i] + 1}" for i in words), 4)
        raise DataError(
            f"Column {name!r} holds numbers, but also {examples}. Correct them; or pass "
            f"na_values=[{str(cells[words[0]])[:40]!r}] if they mean no data, or text=[{name!r}] "
            "to keep the column as text."
        )
    return not len(words)


def _decimal_mark(
    name: str, spelled: list[str], given: str | None, shown: set[str], sep: str | None
) -> str:
    """The mark that the column's other numbers, or else the file's, show to be in use."""
    if len({"%" in x for x in spelled if any(readings(x).values())}) > 1:
        raise DataError(
            f"Column {name!r} mixes percentages with plain numbers. Write them one way, or pass "
            f"text=[{name!r}]."
        )
    if given or len(shown) > 1:
        wrong = [x for x in spelled if (given or ".") not in readings(x)]
        if wrong:
            cause = (
                f"does not fit decimal={given!r}"
                if given
                else "has a decimal comma while others have a point"
            )
            raise DataError(
                f"{wrong[0]!r} in column {name!r} {cause}. Correct it, or pass text=[{name!r}]."
            )
        return given or "."
    if shown:
        return next(iter(shown))
    # Whole numbers beside ones with exactly three decimals look like grouped thousands.
    mixed = any(x.isdigit() for x in spelled) and sum("." in x for x in spelled) > 2
    for x in spelled:
        point, comma = readings(x).values()
        # Commas between cells go with decimal points; semicolons may go with either mark.
        if point != comma and (sep == ";" or (("," in x or mixed) and sep != ",")):
            raise DataError(
                f"{x!r} in column {name!r} could be {point:g} or {comma:g}. Pass decimal='.' for "
                "the first, or decimal=',' for the second."
            )
    return "."


def _numbers(name: str, cells: list[Any], kinds: np.ndarray, mark: str, codes: Codes) -> np.ndarray:
    values = np.array(
        [
            np.nan if kind != NUMBER else readings(x)[mark] if isinstance(x, str) else x
            for x, kind in zip(cells, kinds, strict=True)
        ],
        float,
    )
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


def _words(cells: list[Any]) -> pd.Series:
    present = [x for x in cells if x is not None]
    if all(
        isinstance(x, datetime.date) or (isinstance(x, str) and _ISO_DATE.fullmatch(x))
        for x in present
    ):
        dates = pd.to_datetime(pd.Series(cells, dtype=object), format="ISO8601", errors="coerce")
        if dates.count() == len(present):
            return dates
    return pd.Series([x if x is None or isinstance(x, bool) else str(x) for x in cells])
