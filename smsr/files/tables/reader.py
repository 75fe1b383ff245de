"""The file reader."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from smsr import limits
from smsr.exceptions import DataError, listing, suggest, warn
from smsr.files.tables import workbook
from smsr.files.tables.cells import NUMBER, TEXT, Codes
from smsr.files.tables.columns import typed_frame
from smsr.files.tables.layout import Layout, NoTable, find_layout
from smsr.files.tables.text import decoded, split_text

_GAP = r"(?:missing(?: (?:values?|data))?|no data|not available|\bNA\b)"
_CODE = r"(?<![\w.,-])(-9[9.,]*9|-9|-1|9{3,}(?:[.,]9+)?)(?![\w]|[.,]\d)"
_DECLARED = re.compile(rf"{_CODE}[^\d]{{0,20}}?{_GAP}|{_GAP}[^\d]{{0,25}}?{_CODE}", re.IGNORECASE)


def read_data(
    path: Any,
    sheet: str | int | None = None,
    *,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    na_values: Any = (),
    header: int | None = None,
    names: Sequence[str] | None = None,
    nrows: int | None = None,
    text: str | Sequence[str] = (),
) -> pd.DataFrame:
    """Read a table from a text file or an xlsx workbook, ready for a formula.

    The separator, encoding, decimal mark and header are worked out, and titles, units, footnotes
    and empty rows are left out. Where a file could be read in two ways, the error names the
    argument that settles it.

    Parameters
    ----------
    path : str, path or file object
    sheet : str or int, optional
        Needed only if several sheets hold tables.
    sep : str, optional
        The separator; " " means runs of spaces.
    decimal, thousands : {".", ","}, optional
        Either one settles the other.
    encoding : str, optional
    na_values : list, optional
        More spellings or numbers that mean no data, such as -99.9.
    header : int, optional
        The line of the column names, counted from 0.
    names : list of str, optional
        Column names, for a file that has none.
    nrows : int, optional
        How many rows of data to read.
    text : list of str, optional
        Columns to keep as text.

    Returns
    -------
    DataFrame
        Its ``attrs["notes"]`` holds the lines that were left out.

    Examples
    --------
    >>> import io, smsr
    >>> file = io.StringIO("Cod survey\\n\\nyear;ssb\\n2001;1 204,5\\n2002;n/a\\nSource: made up")
    >>> smsr.read_data(file).to_dict("list")
    {'year': [2001, 2002], 'ssb': [1204.5, nan]}
    """
    if (
        decimal not in (None, ".", ",")
        or thousands not in (None, ".", ",", " ", "'")
        or (decimal and decimal == thousands)
    ):
        raise ValueError("decimal must be '.' or ',', and thousands a different mark.")
    for name, value, least in (("header", header, 0), ("nrows", nrows, 1)):
        if value is not None:
            limits.checked_count(name, value, least, limits.ROWS)
    raw, codes = _contents(path), Codes([na_values] if np.isscalar(na_values) else na_values or ())
    headless = names is not None and header is None

    def laid_out(rows: list[list[Any]]) -> Layout:
        return find_layout(rows, codes, header, headless, nrows)

    if isinstance(raw, bytes) and raw.startswith(b"PK\x03\x04"):
        sheet, rows, layout = _from_workbook(raw, sheet, laid_out)
        how, sep = {"sheet": sheet}, None
    elif sheet is not None:
        raise DataError("sheet was given, but the file is not an xlsx workbook.")
    else:
        content, encoding = decoded(
            *((raw.encode(), "utf-8") if isinstance(raw, str) else (raw, encoding))
        )
        rows, sep = split_text(content, sep)
        layout, how = laid_out(rows), {"encoding": encoding, "sep": sep}
        lengths = [len(rows[i]) for i in layout.body]
        if (
            content[-1:] != "\n"
            and layout.body[-1] == len(rows) - 1
            and lengths[-1] < min(lengths[:-1], default=0) == max(lengths)
        ):
            warn(
                "The last line is short and unfinished, so the file may have been cut off. Check "
                "its last values."
            )
    used = {layout.header, *layout.body}
    notes = [
        " ".join(str(x) for x in row if x is not None)
        for i, row in enumerate(rows)
        if i not in used
        and any(x is not None for x in row)
        and (nrows is None or i < layout.body[-1])
    ]
    for found in _DECLARED.finditer("\n0\n".join(notes)):
        codes.add(found[1] or found[2])
    columns = _named_columns(rows, layout, names, codes, sep)
    text = [text] if isinstance(text, str) else text
    for name in set(text) - set(columns):
        raise DataError(f"text names {name!r}, which is not a column. {suggest(name, columns)}")
    frame = typed_frame(
        columns, layout.body, codes, sep, decimal or {",": ".", ".": ","}.get(thousands or ""), text
    )
    frame.attrs = {**how, "notes": notes}
    return frame


def _contents(path: Any) -> bytes | str:
    if hasattr(path, "read"):
        raw = path.read(limits.FILE_BYTES + 1)
    else:
        with Path(path).expanduser().open("rb") as file:
            raw = file.read(limits.FILE_BYTES + 1)
    if len(raw) > limits.FILE_BYTES:
        raise DataError(f"The file is over the limit of {limits.FILE_BYTES:,} bytes.")
    if raw[:4] == b"\xd0\xcf\x11\xe0":
        raise DataError(
            "The file is an old (.xls) or password-protected workbook. Save it as xlsx or CSV."
        )
    return raw


def _from_workbook(
    raw: bytes, sheet: str | int | None, laid_out: Any
) -> tuple[str, list[list[Any]], Layout]:
    reason = NoTable("The workbook has no table of numbers.")
    for candidates in workbook.sheet_names(raw, sheet):
        tables = []
        for name in candidates:
            rows = workbook.sheet_rows(raw, name)
            try:
                tables.append((name, rows, laid_out(rows)))
            except NoTable as error:
                reason = error if len(rows) > 3 else reason
        # A few numbers on a cover sheet are no rival to a real table.
        tables = [each for each in tables if len(each[2].body) > 4] or tables
        if len(tables) > 1:
            raise DataError(
                f"Several sheets hold tables: {listing(repr(each[0]) for each in tables)}. Choose "
                "one with sheet=."
            )
        if tables:
            workbook.check_calculated(raw, tables[0][0], tables[0][1], tables[0][2].body)
            return tables[0]
    raise DataError(str(reason))


def _named_columns(
    rows: list[list[Any]],
    layout: Layout,
    names: Sequence[str] | None,
    codes: Codes,
    sep: str | None,
) -> dict[str, list[Any]]:
    body = [rows[i] for i in layout.body]
    width = max(j + 1 for row in body for j, x in enumerate(row) if x is not None)
    heads: list[Any] = list(rows[layout.header or 0] if names is None else names)
    if (
        names is None
        and str(heads[0]).startswith("#")
        and len(heads) > 1
        and not str(heads[0]).startswith("# of")
    ):
        heads[:1] = [heads[0].lstrip("# ")] if heads[0] != "#" else [] if sep == " " else ["#"]
    counted = [str(row[0]) for row in body]
    if (
        sep
        and len(heads) == width - 1
        and all(x.isdigit() for x in counted)
        and int(counted[0]) < 1000
        and sorted(set(counted), key=int) == counted
        and len(heads) > 1
    ):
        heads.insert(0, None)  # R writes row names with no heading.
    if sep == " " and len(heads) != width:
        raise DataError(
            f"The header has {len(heads)} words for {width} columns. Put names with spaces in "
            "quotes, or pass header= and names=[...]."
        )
    for line, row in zip(layout.body, body, strict=True):
        extra = [x for x in row[len(heads) :] if x is not None]
        remark = (
            extra
            and all(codes.kind(x) == TEXT for x in extra)
            and all(
                codes.kind(x[len(heads) - 1]) == NUMBER
                for x in (body[0], body[-1])
                if len(x) >= len(heads)
            )
        )
        if extra and (sep or names) and not remark:
            raise DataError(
                f"Line {line + 1} has more cells than the header's {len(heads)}. A separator "
                "inside a number or a name must be in quotes. If the separator is wrong pass "
                "sep=, and to name every column pass header= and names=[...]."
            )
    columns: dict[str, list[Any]] = {}
    for j in range(max(width, len(heads))):
        cells = [row[j] if j < len(row) else None for row in body]
        head = heads[j] if j < len(heads) else None
        if head is None and all(x is None for x in cells):
            continue
        name = first = f"Unnamed: {j}" if head is None else " ".join(str(head).split())
        copies = 0
        while name in columns:
            copies += 1
            name = f"{first}.{copies}"
        if copies:
            warn(f"There is more than one column {first!r}; a later one is named {name!r}.")
        columns[name] = cells
    return columns
