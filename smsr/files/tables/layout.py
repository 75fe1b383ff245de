"""Finding the header and the body among titles, units and footnotes."""

import re
from typing import NamedTuple

import numpy as np

from smsr import limits
from smsr.exceptions import DataError
from smsr.files.tables.cells import (
    EMPTY,
    MISSING,
    NUMBER,
    TEXT,
    YEAR_NAME,
    Codes,
    Row,
    Rows,
    is_year,
    unmarked_year,
)
from smsr.numerics.types import Indices, Mask

_NOTE = re.compile(
    r"[#*\u2020\u00a9]|\d\)|(sources?|notes?|(grand )?totals?|sum|mean|average|avg|"
    r"median|min(imum)?|max(imum)?|sd|std|updated)(\W*$|\s*[:(=]| [^\d])",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[-=_+: ]+|units?:?|t|kt|mt|kg|g|n|yr?|#|%|ton(ne)?s?|"
    r"thousands?|millions?|numbers?|'?1?0+s.*|10+",
    re.IGNORECASE,
)
_SUMMARY = re.compile(r"total|mean|average|median|\b(avg|sum|(over)?all|combined)\b", re.IGNORECASE)


class NoTable(DataError):
    """There is no table of numbers here at all."""


class Layout(NamedTuple):
    header: int | None
    body: list[int]
    marks: dict[tuple[int, int], str]
    """The plain year of each cell, by line and column, that has a mark beside it."""


class _Sheet:
    """Rows of cells, with the kind of each and the columns that hold numbers."""

    def __init__(self, rows: Rows, codes: Codes, first: int):
        self.lines = [i for i in range(first, len(rows)) if any(x is not None for x in rows[i])]
        self.rows = [rows[i] for i in self.lines]
        width = max(map(len, self.rows), default=0)
        limits.check_table(len(self.rows), width)
        kinds = np.full((len(self.rows), width), EMPTY, np.int8)
        for i, row in enumerate(self.rows):
            kinds[i, : len(row)] = [codes.kind(x) for x in row]
        has_number = (kinds == NUMBER).any(1)
        if not has_number.any():
            raise NoTable(
                "No table of numbers was found. If the columns were not recognised, pass sep=."
            )
        self.kinds, self.marks = kinds, dict[tuple[int, int], str]()
        self.is_marked = np.zeros(len(kinds), bool)
        self._unmark_years()
        has_number = (kinds == NUMBER).any(1)
        self.filled = (kinds != EMPTY).sum(1)
        self.usual = np.median(self.filled[has_number])
        counts = (kinds[has_number] == NUMBER).sum(0)
        self.numeric = (counts > 0) & (counts >= (kinds[has_number] == TEXT).sum(0))
        self.numbers, self.words = ((kinds[:, self.numeric] == x).sum(1) for x in (NUMBER, TEXT))
        self.key = int((self.numeric & (2 * counts >= counts.max())).argmax())
        self.key_kinds = kinds[:, self.key]
        self.is_note = (
            np.array(
                [
                    bool(_NOTE.match(str(next(x for x in row if x is not None))))
                    and _starts_with_word(row, codes)
                    for row in self.rows
                ]
            )
            & ~self.is_marked
        )
        self.is_data = (
            (self.numbers > 0)
            & (self.key_kinds != TEXT)
            & ((self.words <= self.numbers) | (self.key_kinds == NUMBER))
        )

    def _unmark_years(self) -> None:
        """In a column of years, a marked one counts as a number if its row is like the others."""
        kinds = self.kinds
        for j in np.flatnonzero((kinds == NUMBER).any(0)).tolist():
            numbers = np.flatnonzero(kinds[:, j] == NUMBER)
            cells = [self.rows[i][j] for i in numbers[:: 1 + len(numbers) // 100]]
            if 2 * sum(is_year(x) or bool(unmarked_year(x)) for x in cells) <= len(cells):
                continue
            beside = np.arange(kinds.shape[1]) != j
            usual = np.flatnonzero(beside & ((kinds[numbers] == NUMBER).mean(0) >= 0.5))
            for i in np.flatnonzero(kinds[:, j] != EMPTY).tolist():
                row = self.rows[i]
                year, is_alone = unmarked_year(row[j]), beside.any() and not kinds[i, beside].any()
                if not year or is_alone or _SUMMARY.search(row[j]):
                    continue
                # Missing codes count, as does one word throughout; a footnote's phrases do not.
                words = [row[k] for k in usual[kinds[i, usual] == TEXT]]
                values = np.isin(kinds[i, usual], (MISSING, NUMBER)).sum()
                is_code = len(set(words)) == 1 < len(words)
                if not len(usual) or is_code or values >= max(len(words), 1):
                    self.marks[self.lines[i], j], kinds[i, j] = year, NUMBER
                    self.is_marked[i] = not str(row[0]).startswith("#")

    def key_of(self, i: int) -> str:
        row = self.rows[i]
        own = self.marks.get(
            (self.lines[i], self.key), row[self.key] if self.key < len(row) else None
        )
        return "" if own is None else str(own)

    def text(self, i: int) -> str:
        return " ".join(str(x) for x in self.rows[i] if x is not None)[:60]


def _starts_with_word(row: Row, codes: Codes) -> bool:
    return codes.kind(next(x for x in row if x is not None)) == TEXT


def find_layout(
    rows: Rows, codes: Codes, header: int | None, headless: bool, nrows: int | None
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
            & ((sheet.filled >= sheet.usual) | _has_year_after_label(sheet))
            & ~_commented(sheet)
        )
    top = 0 if header is not None else -1 if headless else _header(sheet)
    names = sheet.rows[top] if top >= 0 else None
    if names and top + 1 < len(sheet.rows):
        # A row with nothing under the header's names is a jotting beside the table.
        named = max(j for j, x in enumerate(names) if x is not None) + 1
        sheet.is_note |= (sheet.kinds[:, :named] == EMPTY).all(1) & (sheet.key < named)
    data = np.flatnonzero((sheet.is_data & ~sheet.is_note)[top + 1 :]) + top + 1
    if not len(data):
        raise NoTable("There are no rows of numbers under the header. Check header= and sep=.")
    body: list[int] = []
    for i in range(top + 1, len(sheet.rows)):
        if len(body) == nrows:
            break
        if _belongs(sheet, i, data, names, len(body), nrows is not None):
            body.append(sheet.lines[i])
    return Layout(sheet.lines[top] if top >= 0 else None, body, sheet.marks)


def _has_year_after_label(sheet: _Sheet) -> Mask:
    """For the rows that look like notes. A label such as "Source:" is one whatever follows."""
    found = np.zeros(len(sheet.rows), bool)
    for i in np.flatnonzero(sheet.is_note & (sheet.key > 0)).tolist():
        found[i] = is_year(sheet.key_of(i)) and not re.search(
            r"(?i)^(source|note|updated)|:", sheet.text(i)
        )
    return found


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
        row = _uncommented(sheet.rows[i])
        cells = [str(x) for x in row if x is not None]
        units = 2 * sum(bool(_UNIT.fullmatch(x)) for x in cells) > len(cells)
        key = row[sheet.key] if sheet.key < len(row) else ""
        exact = len(row) == len(sheet.rows[min(first, len(solid) - 1)])
        covered = sum(x is not None for x, used in zip(row, sheet.numeric, strict=False) if used)
        adjoining = sheet.lines[max(named)] - sheet.lines[i] == max(named) - i
        return (
            not (i > named[0] and (units or _is_like_the_data(sheet, i, named[0]))),
            covered,
            len(set(cells)) == len(cells),
            exact,
            bool(YEAR_NAME.search(str(key))) and len(str(key)) < 20,
            adjoining,
            -sum(len(x) > 24 for x in cells),
        )

    best = max(map(score, named))
    tied = [i for i in named if score(i) == best]
    # Comments run down to the table, so of two the later is its header.
    if (
        len(tied) > 1
        and sheet.rows[tied[-1]] != sheet.rows[tied[-2]]
        and not _commented(sheet)[tied[-2]]
    ):
        raise DataError(
            f"Either of two lines could be the header: {sheet.text(tied[-2])!r} "
            f"(header={sheet.lines[tied[-2]]}) or {sheet.text(tied[-1])!r} "
            f"(header={sheet.lines[tied[-1]]}). Pass the right one."
        )
    return tied[-1]


def _uncommented(row: Row) -> Row:
    return row[1:] if len(row) > 1 and set(str(row[0])) == {"#"} else row


def _is_like_the_data(sheet: _Sheet, i: int, above: int) -> bool:
    """Whether a row under some names, with words among its numbers, is the first of the data."""
    is_label = sheet.key == 0 and not any(map(str.isdigit, sheet.key_of(i)))
    return sheet.numbers[i] >= max(sheet.words[i], 1) and not (sheet.numbers[above] or is_label)


def _belongs(
    sheet: _Sheet, i: int, data: Indices, names: Row | None, count: int, counted: bool
) -> bool:
    """Whether a row under the header is data. One that may be either is an error."""
    row, inside = sheet.rows[i], data[0] < i < data[-1]
    page_break = row == names and sheet.is_data[i - 1] and sheet.lines[i] == sheet.lines[i - 1] + 1
    if sheet.is_note[i] or page_break or _passes_for_data(sheet, i, data):
        return False
    if sheet.is_data[i] or (inside and not sheet.words[i] and sheet.filled[i] > 1):
        lacks_year = i == data[-1] and sheet.key_kinds[i] == EMPTY
    elif row != names and _has_words_for_numbers(sheet, i, data):
        lacks_year = i > data[-1] and not any(map(str.isdigit, sheet.key_of(i)))
    else:
        lacks_year = None
    if lacks_year and not counted and _keyed_by_year(sheet, data[data < i]):
        raise DataError(
            f"Line {sheet.lines[i] + 1} has numbers but no year, so it may be a total. Pass "
            f"nrows={count} to leave it out, or nrows={count + 1} to keep it."
        )
    if lacks_year is not None:
        return True
    if inside and not _all_units(row) and (sheet.words[i] or sheet.key):
        raise DataError(
            f"Line {sheet.lines[i] + 1} ({sheet.text(i)!r}) breaks the table, so what follows may "
            f"be another one. Pass nrows={count} to stop before it, or header= to start after it."
        )
    return False


def _passes_for_data(sheet: _Sheet, i: int, data: Indices) -> bool:
    """Whether a row around rows of years is units such as 1000, a footnote or an end mark."""
    if sheet.key_kinds[i] != NUMBER:
        return i == data[0] and _all_units(sheet.rows[i]) and _keyed_by_year(sheet, data[1:])
    is_mark = sheet.numbers[i] == 1 and len(sheet.key_of(i)) < 4
    return i == data[-1] and is_mark and _keyed_by_year(sheet, data[:-1])


def _has_words_for_numbers(sheet: _Sheet, i: int, data: Indices) -> bool:
    """Whether a row whose first number is a word is still data, and no note or second header."""
    key, is_full = sheet.key_of(i), sheet.filled[i] >= sheet.usual
    has_digit, follows = any(map(str.isdigit, key)), sheet.lines[i] == sheet.lines[i - 1] + 1
    if i < data[0] and (_all_units(sheet.rows[i]) or _UNIT.fullmatch(key)):
        return False
    if sheet.key > 0 and sheet.kinds[i, 0] == TEXT == sheet.kinds[data[0], 0]:
        # Its label says that it is a row. Distinct words in every column would be headings.
        words = {x for x, used in zip(sheet.rows[i], sheet.numeric, strict=False) if used}
        is_heading = not sheet.numbers[i] and (len(words) > 1 or i < data[0] or not is_full)
        is_summary = i > data[-1] and _summary_words(sheet, i) > _summary_words(sheet, data[-1])
        return not (is_heading or is_summary) and (
            follows or (is_full and i < data[-1] and has_digit)
        )
    if not sheet.numbers[i] or (i < data[0] and sheet.words[i] > 1 and not has_digit):
        return False
    if has_digit and (key[:1].isdigit() or key[:1] in "<>~" or follows) and is_full:
        return (key[:1].isdigit() and i < data[-1]) or not _SUMMARY.search(key)
    is_among = data[0] < i < data[-1] or (
        i > data[-1] and follows and is_full and not _keyed_by_year(sheet, data)
    )
    is_label = " " in key and (_SUMMARY.search(key) or not is_among)
    return (
        sheet.numbers[i] + 1 >= sheet.numeric.sum() and not is_label and (follows or i > data[-1])
    )


def _summary_words(sheet: _Sheet, i: int) -> int:
    return sum(bool(_SUMMARY.search(str(x))) for x in sheet.rows[i])


def _all_units(row: Row) -> bool:
    return all(_UNIT.fullmatch(str(x)) for x in row if x is not None)


def _keyed_by_year(sheet: _Sheet, data: Indices) -> bool:
    return len(data) > 1 and all(is_year(sheet.key_of(i)) for i in data)
