"""The part of a file that header= and nrows= ask for, cut out before anything is judged."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from smsr.exceptions import DataError
from smsr.files.tables.cells import TEXT, Codes, Rows
from smsr.files.tables.layout import Layout, NoTable, find_layout

LOOK_AHEAD = 400
"""Titles, units and notes that may stand among the rows asked for."""
Split = Callable[[int, int | None], tuple[Rows, str | None]]
"""From a first line and the line to stop before, to the cells of every line and the separator."""


class Table(NamedTuple):
    rows: Rows
    layout: Layout
    sep: str | None


def table_in(
    split: Split,
    filled: Sequence[int],
    codes: Codes,
    header: int | None,
    headless: bool,
    nrows: int | None,
) -> Table:
    """`filled` are the lines that are not empty, from the header on. Only `nrows` needs them."""

    def up_to(stop: int | None) -> Table:
        rows, sep = split(header or 0, stop)
        return Table(rows, find_layout(rows, codes, header, headless, nrows), sep)

    if nrows is None:
        return up_to(None)
    # The part grows by no more than it lacks, so it never takes in a line past the last row wanted.
    count, outcome = nrows + (not headless), NoTable("The file is empty, so it has no table.")
    while count <= min(len(filled), nrows + LOOK_AHEAD):
        try:
            found = up_to(filled[count - 1] + 1)
        except DataError as error:
            outcome, count = error, count + 1  # type: ignore[assignment]
            continue
        if len(found.layout.body) == nrows and (
            header is not None or not _is_preamble(found, codes)
        ):
            return found
        count += max(nrows - len(found.layout.body), 1)
    if len(filled) > nrows + LOOK_AHEAD and not isinstance(outcome, NoTable):
        raise outcome
    return up_to(None)


def _is_preamble(table: Table, codes: Codes) -> bool:
    """Whether it is only pairs such as "Latitude, 54", under one such as "Stock, cod"."""
    lines = [table.rows[i] for i in (table.layout.header or 0, *table.layout.body)]
    cells = [[x for x in row if x is not None] for row in lines]
    return len(cells) < 12 and all(0 < len(x) <= 2 and codes.kind(x[0]) == TEXT for x in cells)
