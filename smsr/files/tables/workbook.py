"""From the bytes of a workbook to rows of cells."""

import io
import json
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import IO, Any
from xml.parsers import expat

from smsr import limits
from smsr.exceptions import DataError, suggest
from smsr.files.tables import calamine
from smsr.files.tables.cells import Row, Rows, tidied
from smsr.files.tables.packing import from_extra, unreadable_as
from smsr.files.tables.quiet import quiet

_ABOUT = re.compile(r"read.?me|notes?$|meta|info|about|legend|descr|cover|contents", re.IGNORECASE)
_FILLED = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')
_SAVE_AGAIN = "Save it again as xlsx or CSV, with no password."
_PATIENCE = 300


def _trimmed(row: Any) -> Row:
    cells = list(map(tidied, row))
    while cells and cells[-1] is None:
        cells.pop()
    return cells


class Workbook:
    """`visible` has each sheet's name, in order."""

    visible: dict[str, bool]

    def rows(self, name: str, most: int | None) -> Rows:
        """A sheet's cells. With `most`, they may end after that many rows that are not empty."""
        raise NotImplementedError

    def check_calculated(self, name: str, rows: Rows, used: list[int]) -> None:
        """Refuse a sheet whose formulas were saved without their values."""

    def candidates(self, sheet: str | int | None) -> list[list[str]]:
        """The sheets to try: the one asked for; or those that look like data, and then the rest."""
        names = list(self.visible)
        likely = [x for x in names if self.visible[x] and not _ABOUT.match(x.strip())]
        if sheet is None:
            return [likely, [name for name in names if name not in likely]]
        if isinstance(sheet, int) and 0 <= sheet < len(names):
            return [[names[sheet]]]
        if sheet not in names:
            raise DataError(f"The workbook has no sheet {sheet!r}. {suggest(sheet, names)}")
        return [[str(sheet)]]


class Xlsx(Workbook):
    def __init__(self, raw: bytes):
        self._raw = raw
        with self._opened(True) as book:
            self.visible = {x.title: x.sheet_state == "visible" for x in book.worksheets}

    @contextmanager
    def _opened(self, values: bool) -> Iterator[Any]:
        from openpyxl import load_workbook

        # openpyxl's warnings are about styles, which are not read.
        with unreadable_as("xlsx workbook", _SAVE_AGAIN), quiet():
            book = load_workbook(io.BytesIO(self._raw), read_only=True, data_only=values)
            with closing(book):
                yield book

    def rows(self, name: str, most: int | None, values: bool = True) -> Rows:
        rows: Rows = []
        filled = width = 0
        with self._opened(values) as book:
            sheet = book[name]
            if most is None and values:
                with sheet._get_source() as source:  # noqa: SLF001
                    _check_extent(source)
            sheet.reset_dimensions()  # The stated size is often wrong.
            for row in sheet.iter_rows(values_only=True):
                rows.append(_trimmed(row))
                filled, width = filled + bool(rows[-1]), max(width, len(rows[-1]))
                limits.check_table(len(rows), width, filled * width)
                if filled == most:
                    break
        return rows

    def check_calculated(self, name: str, rows: Rows, used: list[int]) -> None:
        formulas = self.rows(name, sum(map(bool, rows)) + len(used), False)
        has_values = any(
            _is_formula(x) and j < len(row) and row[j] is not None
            for row, line in zip(rows, formulas, strict=False)
            for j, x in enumerate(line)
        )
        for i in () if has_values else used:
            if any(_is_formula(x) for line in formulas[i : i + 1] for x in line):
                raise DataError(
                    f"Row {i + 1} of sheet {name!r} has formulas with no saved values. Open the "
                    "workbook in a spreadsheet program and save it."
                )


def _is_formula(cell: object) -> bool:
    return isinstance(cell, str) and cell[:1] == "="


def _check_extent(source: IO[bytes]) -> None:
    """From the addresses of the filled cells, which is far quicker than reading them."""
    from openpyxl.utils import column_index_from_string

    count = width = 0
    while chunk := source.read(2**20):
        if found := _FILLED.findall(chunk):
            letters, numbers = map(set, zip(*found, strict=True))
            width = max(width, *(column_index_from_string(x.decode()) for x in letters))
            count += len(numbers) - 1
            limits.check_table(max(map(int, numbers)), width, count * width)


class XlsOrOds(Workbook):
    def __init__(self, raw: bytes, kind: str):
        from_extra("python_calamine", "sheets", f".{kind} workbooks")
        self._raw, self._kind = raw, kind
        if kind == "ods":
            with (
                unreadable_as("ods workbook", _SAVE_AGAIN),
                zipfile.ZipFile(io.BytesIO(raw)) as book,
            ):
                _OdsExtent().check(book.open("content.xml"))
        self.visible = self._asked(None)

    def _asked(self, wanted: list[str] | None) -> Any:
        most = limits.ROWS, limits.COLUMNS, limits.CELLS
        request = json.dumps({"wanted": wanted, "limits": most, "path": list(map(str, sys.path))})
        with unreadable_as(f"{self._kind} workbook", _SAVE_AGAIN):
            command, given = [sys.executable, "-I", calamine.__file__], f"{request}\n".encode()
            done = subprocess.run(
                command, input=given + self._raw, capture_output=True, timeout=_PATIENCE
            )
            if done.returncode:
                raise ValueError(done.stderr.decode(errors="replace").strip().rpartition("\n")[2])
            return json.loads(done.stdout)

    def rows(self, name: str, most: int | None) -> Rows:
        sheet = self._asked([name])[name]
        limits.check_table(*sheet["size"])
        return list(map(_trimmed, sheet["rows"]))


class _OdsExtent:
    """A few bytes can repeat a cell a billion times, so each sheet is measured first."""

    def __init__(self) -> None:
        self._row = self._column = self._width = 0

    def check(self, source: IO[bytes]) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._element
        parser.ParseFile(source)

    def _element(self, name: str, attributes: dict[str, str]) -> None:
        if name == "table:table":
            self._row = self._width = 0
        elif name == "table:table-row":
            self._row += int(attributes.get("table:number-rows-repeated", 1))
            self._column = 0
        elif name.endswith("table-cell"):
            self._column += int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" in attributes:
                self._width = max(self._width, self._column)
                limits.check_table(self._row, self._width)
