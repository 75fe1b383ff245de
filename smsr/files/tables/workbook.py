"""From the bytes of an xlsx workbook to rows of cells."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from smsr import limits
from smsr.exceptions import DataError, suggest
from smsr.files.tables.cells import tidied
from smsr.files.tables.quiet import quiet

_ABOUT = re.compile(r"read.?me|notes?$|meta|info|about|legend|descr|cover|contents", re.IGNORECASE)


@contextmanager
def _opened(raw: bytes, values: bool) -> Iterator[Any]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(each.file_size for each in archive.infolist()) > limits.UNPACKED_BYTES:
                raise DataError(
                    f"The workbook unpacks to more than the limit of {limits.UNPACKED_BYTES:,} "
                    "bytes."
                )
        # openpyxl's warnings are about styles, which are not read.
        with (
            quiet(),
            closing(
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=values)
            ) as book,
        ):
            yield book
    except DataError:
        raise
    except Exception as error:  # A damaged archive can fail anywhere in openpyxl or its XML parser.
        raise DataError(
            f"The file is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from error


def sheet_names(raw: bytes, sheet: str | int | None) -> list[list[str]]:
    """The sheets to try: the one asked for; or those that look like data, and then the rest."""
    with _opened(raw, True) as book:
        names = [each.title for each in book.worksheets]
        likely = [
            x.title
            for x in book.worksheets
            if x.sheet_state == "visible" and not _ABOUT.match(x.title.strip())
        ]
    if sheet is None:
        return [likely, [name for name in names if name not in likely]]
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return [[names[sheet]]]
    if sheet not in names:
        raise DataError(f"The workbook has no sheet {sheet!r}. {suggest(sheet, names)}")
    return [[str(sheet)]]


def sheet_rows(raw: bytes, name: str, values: bool = True) -> list[list[Any]]:
    """A sheet's cells, or with `values` false its formulas."""
    rows: list[list[Any]] = []
    with _opened(raw, values) as book:
        sheet = book[name]
        sheet.reset_dimensions()  # The stated size is often wrong.
        for row in sheet.iter_rows(values_only=True):
            cells = list(map(tidied, row))
            while cells and cells[-1] is None:
                cells.pop()
            if len(cells) > limits.COLUMNS or len(rows) >= limits.ROWS:
                raise DataError(
                    f"Sheet {name!r} is over the limit of {limits.ROWS:,} rows or "
                    f"{limits.COLUMNS:,} columns."
                )
            rows.append(cells)
    return rows


def check_calculated(raw: bytes, name: str, rows: list[list[Any]], used: list[int]) -> None:
    """Refuse a sheet whose formulas were saved without their values."""
    formulas = sheet_rows(raw, name, False)
    has_values = any(
        isinstance(x, str) and x[:1] == "=" and j < len(row) and row[j] is not None
        for row, line in zip(rows, formulas, strict=True)
        for j, x in enumerate(line)
    )
    for i in () if has_values else used:
        if any(isinstance(x, str) and x[:1] == "=" for x in formulas[i]):
            raise DataError(
                f"Row {i + 1} of sheet {name!r} has formulas with no saved values. Open the "
                "workbook in a spreadsheet program and save it."
            )
