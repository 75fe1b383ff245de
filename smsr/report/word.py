"""Tables in a Word document, ruled as in a journal. python-docx is an optional extra."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import IO, Any, Protocol, TypeAlias

from smsr.report.text import one_line

Target: TypeAlias = "str | os.PathLike[str] | IO[bytes] | Any"
"""A path, an open file, or a python-docx document."""

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_TYPE_SIZES = (10, 9, 8, 7)
"""In points. The greatest at which a table fits the page is used."""
_LETTER_WIDTH = 0.64
"""Of a digit in a wide font, over the type size."""
_CELL_MARGINS = 11
"""In points."""
_LONGEST_LINE = 24
"""In letters. A cell with more may wrap."""


class Cells(Protocol):
    rows: list[list[str]]
    align: str
    headed: bool


def write(target: Target, title: str, tables: Sequence[Cells], notes: Sequence[str]) -> None:
    try:
        import docx
        from docx.shared import Pt
    except ImportError:
        raise ImportError(
            "Writing to Word needs python-docx. Install it with: pip install 'smsr[word]'"
        ) from None
    is_document = hasattr(target, "add_table")
    if not (is_document or hasattr(target, "write") or os.fspath(target).lower().endswith(".docx")):
        raise ValueError(f"A Word file's name must end in .docx, not {os.fspath(target)!r}.")
    document: Any = target if is_document else docx.Document()

    heading = document.add_paragraph()
    heading.add_run(_plain(title)).bold = True
    heading.paragraph_format.keep_with_next = True
    for table in tables:
        _add_table(document, table)
        # Word joins tables that have nothing between them.
        gap = document.add_paragraph().paragraph_format
        gap.space_after, gap.line_spacing = Pt(0), Pt(6)
    for note in notes:
        paragraph = document.add_paragraph()
        paragraph.add_run(_plain(note)).font.size = Pt(9)
        paragraph.paragraph_format.space_after = Pt(2)
    document.add_paragraph()
    if not is_document:
        document.save(target if hasattr(target, "write") else os.fspath(target))


def _plain(text: str) -> str:
    return _NOT_IN_XML.sub("\ufffd", one_line(text))


def _add_table(document: Any, table: Cells) -> None:
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    page = document.sections[-1]
    room = (page.page_width - page.left_margin - page.right_margin) / Pt(1)
    size, widths = _layout(table, room)
    made = document.add_table(len(table.rows), len(table.align))
    made.autofit = False
    for column, width in zip(made.columns, widths, strict=True):
        column.width = Pt(width)
    sides = {"l": WD_ALIGN_PARAGRAPH.LEFT, "r": WD_ALIGN_PARAGRAPH.RIGHT}
    for number, (row, texts) in enumerate(zip(made.rows, table.rows, strict=True)):
        is_head, is_last = table.headed and number == 0, number == len(table.rows) - 1
        if is_head:
            row._tr.get_or_add_trPr().append(_element("w:tblHeader"))  # noqa: SLF001
        for cell, text, side, width in zip(row.cells, texts, table.align, widths, strict=True):
            cell.width, paragraph = Pt(width), cell.paragraphs[0]
            paragraph.alignment, look = sides[side], paragraph.paragraph_format
            look.space_after, look.line_spacing, look.keep_with_next = (
                Pt(1),
                1,
                len(table.rows) < 40,
            )
            run = paragraph.add_run(_plain(text) or " ")
            run.font.size, run.bold = Pt(size), is_head
            _rule(cell, ["top"] * (number == 0) + ["bottom"] * (is_head or is_last))


def _layout(table: Cells, room: float) -> tuple[int, list[float]]:
    """The type size and the columns' widths, in points. Words may wrap, but numbers do not."""
    columns = list(zip(*table.rows, strict=True))
    whole = [max(map(len, column)) for column in columns]
    wrapped = [
        max(
            min(max(map(len, column[table.headed :]), default=1), _LONGEST_LINE),
            *(len(word) for word in " ".join(column).split() or ["-"]),
        )
        for column in columns
    ]
    for size in _TYPE_SIZES:
        for letters in (whole, wrapped):
            widths = [_LETTER_WIDTH * size * count + _CELL_MARGINS for count in letters]
            if sum(widths) <= room:
                return size, [width * room / sum(widths) for width in widths]
    return size, [width * room / sum(widths) for width in widths]


def _element(tag: str, **attributes: str) -> Any:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    return OxmlElement(tag, {qn(f"w:{name}"): value for name, value in attributes.items()})


def _rule(cell: Any, edges: Sequence[str]) -> None:
    """python-docx has no call for borders, so they are written in Word's own XML."""
    if edges:
        borders = _element("w:tcBorders")
        borders.extend(
            _element(f"w:{edge}", val="single", sz="6", color="000000") for edge in edges
        )
        cell._tc.get_or_add_tcPr().append(borders)  # noqa: SLF001
