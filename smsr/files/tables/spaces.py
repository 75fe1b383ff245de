"""Rows of a table split by spaces, where a gap has no cell and a phrase has several."""

import re
from collections import Counter
from itertools import compress

from smsr.exceptions import DataError
from smsr.files.tables.cells import TEXT, Codes, Row, Rows, readings, tidied, unmarked_year

WORD = re.compile(r'"([^"]*)"|([^ \t]+)')

_CODES = Codes()


def aligned(lines: list[str], rows: Rows, first: int) -> Rows:
    """Join the words of marks, remarks and footnotes, and place the cells of short lines."""
    numeric = [2 * sum(map(_is_number, row)) >= max(len(row), 1) for row in rows]
    widths = Counter(map(len, compress(rows, numeric)))
    if not widths:
        return rows
    usual = max(widths, key=lambda x: (widths[x], x))
    joined = {i: x for i, row in enumerate(rows) if (x := _with_phrase_joined(row, usual))}
    plain = [i for i, x in enumerate(numeric) if x and i not in joined]
    widths = Counter(len(rows[i]) for i in plain)
    width = max(x for x, count in widths.items() if count * 5 >= max(widths.values()))
    plain = [i for i in plain if len(rows[i]) == width]
    starts, ends = zip(*(zip(*_spans(lines[i]), strict=True) for i in plain), strict=True)
    lefts, rights = map(min, zip(*starts, strict=True)), map(max, zip(*ends, strict=True))
    columns = list(zip(lefts, rights, strict=True))
    most_words = 1 + min(len(_words(rows[i])) for i in plain)
    last = max(i for i in plain if len(_words(rows[i])) <= most_words)
    for i, (line, row) in enumerate(zip(lines, rows, strict=True)):
        if i in joined:
            rows[i] = joined[i]
        elif i > last and (len(row) == 1 < width or len(_words(row)) > most_words):
            rows[i] = [line.strip()]  # A footnote may have as many words as there are columns.
        elif not numeric[i] and len(row) != width:
            wide = re.split(r" {2,}|\t", line.strip())
            may_be_header = len(row) < width + 2 and i < plain[0]
            rows[i] = [
                *map(tidied, wide if len(wide) == width else row if may_be_header else [line])
            ]
        elif len(row) < width and (i > plain[0] or len(row) > 1) and _is_number(row[0]):
            rows[i] = _placed(line, row, columns, first + i + 1)
    return rows


def _is_number(cell: str | None) -> bool:
    return bool(cell and readings(cell))


def _words(row: Row) -> set[str]:
    return {x for x in row if x and x.isalpha() and _CODES.kind(x) == TEXT}


def _spans(line: str) -> list[tuple[int, int]]:
    return [x.span() for x in WORD.finditer(line)]


def _with_phrase_joined(row: Row, width: int) -> Row | None:
    """A long row of numbers that starts with a marked year, or ends with a remark."""
    if not len(row) > width > 1:
        return None
    split = len(row) - width + 1
    mark, kinds = " ".join(map(str, row[:split])), [*map(_CODES.kind, row)]
    if unmarked_year(mark) and TEXT not in kinds[split:]:
        return [mark, *row[split:]]
    remark = kinds.index(TEXT) if TEXT in kinds else 0
    if remark in (width - 1, width) and remark > 1:
        return [*row[:remark], " ".join(x for x in row[remark:] if x)]
    return None


def _placed(line: str, row: Row, columns: list[tuple[int, int]], number: int) -> Row:
    """Each cell under the column that it stands in."""
    places = [
        [j for j, (left, right) in enumerate(columns) if start < right and left < end]
        for start, end in _spans(line)
    ]
    lined_up = all(a[1] < b[0] for a, b in zip(columns, columns[1:], strict=False))
    if not lined_up or any(len(x) != 1 for x in places) or len({x[0] for x in places}) < len(row):
        raise DataError(
            f"Line {number} has {len(row)} of {len(columns)} values, and spaces do not show which "
            "are missing. Write NA for them, or pass sep=."
        )
    by_column = {x[0]: cell for x, cell in zip(places, row, strict=True)}
    return [by_column.get(j) for j in range(len(columns))]
