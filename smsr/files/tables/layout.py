"""Finding the header and the body among titles, units and footnotes."""

import re
from typing import Any, NamedTuple

import numpy as np

from smsr import limits
from smsr.exceptions import DataError
from smsr.files.tables.cells import EMPTY, NUMBER, TEXT, Codes
from smsr.numerics.types import Indices, Mask

_NOTE = re.compile(
    r"[#*\u2020\u00a9]|(sources?|notes?|(grand )?totals?|sum|mean|average|avg|"
    r"median|min(imum)?|max(imum)?|sd|std|updated)(\W*$|\s*[:(=]| [^\d])",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-=_+: ]+|units?:?|t|kt|mt|kg|g|n|yr?|#|%|ton(ne)?s?|"
    r"thousands?|millions?|numbers?|'?1?0+s.*|10+",
    re.IGNORECASE,
)
_YEAR = re.compile(r"year|yr|\bann|jahr|\b[aå]r\b|año", re.IGNORECASE)


class NoTable(DataError):
    """There is no table of numbers here at all."""


class Layout(NamedTuple):
    header: int | None
    body: list[int]


class _Sheet:
    """Rows of cells, with the kind of each and the columns that hold numbers."""

    def __init__(self, rows: list[list[Any]], codes: Codes, first: int):
        self.lines = [i for i in range(first, len(rows)) if any(x is not None for x in rows[i])]
        self.rows = [rows[i] for i in self.lines]
        width = max(map(len, self.rows), default=0)
        if len(self.rows) * width > limits.CELLS:
            raise DataError(f"The table has more than the limit of {limits.CELLS:,} cells.")
        kinds = np.full((len(self.rows), width), EMPTY, np.int8)
        for i, row in enumerate(self.rows):
            kinds[i, : len(row)] = [codes.kind(x) for x in row]
        has_number = (kinds == NUMBER).any(1)
        if not has_number.any():
            raise NoTable(
                "No table of numbers was found. If the columns were not recognised, pass sep=."
            )
        self.filled = (kinds != EMPTY).sum(1)
        self.usual = np.median(self.filled[has_number])
        counts = (kinds[has_number] == NUMBER).sum(0)
        self.numeric = (counts > 0) & (counts >= (kinds[has_number] == TEXT).sum(0))
        self.numbers, self.words = ((kinds[:, self.numeric] == x).sum(1) for x in (NUMBER, TEXT))
        self.key = int((self.numeric & (2 * counts >= counts.max())).argmax())
        self.key_kinds = kinds[:, self.key]
        self.is_note = np.array(
            [
                bool(_NOTE.match(str(next(x for x in row if x is not None))))
                and _starts_with_word(row, codes)
                for row in self.rows
            ]
        )
        self.is_data = (
            (self.numbers > 0)
            & (self.key_kinds != TEXT)
            & ((self.words <= self.numbers) | (self.key_kinds == NUMBER))
        )

    def text(self, i: int) -> str:
        return " ".join(str(x) for x in self.rows[i] if x is not None)[:60]


def _starts_with_word(row: list[Any], codes: Codes) -> bool:
    return codes.kind(next(x for x in row if x is not None)) == TEXT


def find_layout(
    rows: list[list[Any]], codes: Codes, header: int | None, headless: bool, nrows: int | None
) -> Layout:
    """The header's row and the rows of data, as positions in `rows`."""
    if header is not None and not any(
        x is not None for row in rows[header : header + 1] for x in row
    ):
        raise DataError(f"header={header} is an empty line; lines are counted from 0.")
    sheet = _Sheet(rows, codes, header or 0)
    # A category such as "Total" can fill a whole column; only a rare label marks a note.
    if (sheet.is_note & sheet.is_data).sum() > max(3, 0.1 * len(sheet.rows)) or sheet.key > 0:
        sheet.is_note &= ~(
            sheet.is_data
            & (sheet.key_kinds == NUMBER)
            & (sheet.filled >= sheet.usual)
            & ~_commented(sheet)
        )
    top = 0 if header is not None else -1 if headless else _header(sheet)
    data = np.flatnonzero((sheet.is_data & ~sheet.is_note)[top + 1 :]) + top + 1
    if not len(data):
        raise NoTable("There are no rows of numbers under the header. Check header= and sep=.")
    names = sheet.rows[top] if top >= 0 else None
    body: list[int] = []
    for i in range(top + 1, len(sheet.rows)):
        if len(body) == nrows:
            break
        if _belongs(sheet, i, data, names, len(body), nrows is not None):
            body.append(sheet.lines[i])
    return Layout(sheet.lines[top] if top >= 0 else None, body)


def _commented(sheet: _Sheet) -> Mask:
    return np.array([str(row[0]).startswith("#") for row in sheet.rows])


def _header(sheet: _Sheet) -> int:
    """The fullest row of names above the data."""
    solid = sheet.is_data & ~sheet.is_note & (sheet.filled >= min(2, sheet.usual))
    # A line of metadata can look like data, but not like a full row or a run of them.
    runs = solid & (
        (sheet.filled >= sheet.usual)
        | (
            np.append(solid[1:], False)
            & np.append(solid[2:], [False, False])[: len(solid)]
            & (2 * sheet.filled > sheet.usual)
        )
    )
    first = int(runs.argmax()) if runs.any() else len(solid)
    named = [
        i
        for i in range(first)
        if sheet.words[i] and not sheet.is_data[i] and 2 * sheet.filled[i] > sheet.usual
    ]
    if not named:
        raise NoTable(
            "No header row was found above the numbers. Pass names=[...] if there is none, or "
            "header= with its line, counted from 0."
        )

    def score(i: int) -> tuple:
        cells = [str(x) for x in sheet.rows[i] if x is not None]
        units = 2 * sum(bool(_UNIT.fullmatch(x)) for x in cells) > len(cells)
        key = sheet.rows[i][sheet.key] if sheet.key < len(sheet.rows[i]) else ""
        exact = len(sheet.rows[i]) == len(sheet.rows[min(first, len(solid) - 1)])
        covered = sum(
            x is not None for x, used in zip(sheet.rows[i], sheet.numeric, strict=False) if used
        )
        adjoining = sheet.lines[max(named)] - sheet.lines[i] == max(named) - i
        return (
            not (units and i > named[0]),
            covered,
            len(set(cells)) == len(cells),
            exact,
            bool(_YEAR.search(str(key))) and len(str(key)) < 20,
            adjoining,
            -sum(len(x) > 24 for x in cells),
        )

    best = max(map(score, named))
    tied = [i for i in named if score(i) == best]
    if len(tied) > 1 and sheet.rows[tied[-1]] != sheet.rows[tied[-2]]:
        raise DataError(
            f"Either of two lines could be the header: {sheet.text(tied[-2])!r} "
            f"(header={sheet.lines[tied[-2]]}) or {sheet.text(tied[-1])!r} "
            f"(header={sheet.lines[tied[-1]]}). Pass the right one."
        )
    return tied[-1]


def _belongs(
    sheet: _Sheet, i: int, data: Indices, names: list[Any] | None, count: int, counted: bool
) -> bool:
    """Whether a row under the header is data. One that may be either is an error."""
    row, inside = sheet.rows[i], data[0] < i < data[-1]
    page_break = row == names and sheet.is_data[i - 1] and sheet.lines[i] == sheet.lines[i - 1] + 1
    if sheet.is_note[i] or page_break or _passes_for_data(sheet, i, data):
        return False
    if (
        i == data[-1]
        and sheet.key_kinds[i] == EMPTY
        and not counted
        and _keyed_by_year(sheet, data[:-1])
    ):
        raise DataError(
            f"Line {sheet.lines[i] + 1} has numbers but no year, so it may be a total. Pass "
            f"nrows={count} to leave it out, or nrows={count + 1} to keep it."
        )
    if sheet.is_data[i] or (inside and not sheet.words[i] and sheet.filled[i] > 1):
        return True
    if sheet.numbers[i] and row != names and _is_mistyped(sheet, i, i < data[0]):
        return True
    if inside and not _all_units(row) and (sheet.words[i] or sheet.key):
        raise DataError(
            f"Line {sheet.lines[i] + 1} ({sheet.text(i)!r}) breaks the table, so what follows may "
            f"be another one. Pass nrows={count} to stop before it, or header= to start after it."
        )
    return False


def _passes_for_data(sheet: _Sheet, i: int, data: Indices) -> bool:
    """Whether a row is units such as 1000, or a numbered footnote, around rows of years."""
    if sheet.key_kinds[i] != NUMBER:
        return i == data[0] and _all_units(sheet.rows[i]) and _keyed_by_year(sheet, data[1:])
    is_mark = sheet.numbers[i] == 1 and len(str(sheet.rows[i][sheet.key])) < 3
    return i == data[-1] and is_mark and _keyed_by_year(sheet, data[:-1])


def _is_mistyped(sheet: _Sheet, i: int, above_data: bool) -> bool:
    """Whether a row that starts with text is data, to be reported and not dropped as a note."""
    first = str(sheet.rows[i][sheet.key])
    if above_data and (sheet.words[i] > 1 or _UNIT.fullmatch(first)):
        return False
    if first[:1].isdigit() and sheet.filled[i] >= sheet.usual:
        return True
    return sheet.numbers[i] + 1 >= sheet.numeric.sum() and " " not in first


def _all_units(row: list[Any]) -> bool:
    return all(_UNIT.fullmatch(str(x)) for x in row if x is not None)


def _keyed_by_year(sheet: _Sheet, data: Indices) -> bool:
    keys = [str(sheet.rows[i][sheet.key]) if sheet.key_kinds[i] == NUMBER else "" for i in data]
    return len(keys) > 1 and all(re.fullmatch(r"(1[5-9]|20)\d\d(\.0)?", x) for x in keys)
