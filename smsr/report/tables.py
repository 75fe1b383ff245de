"""statsmodels' table and summary classes, with output that escapes every cell."""

from __future__ import annotations

import csv
import html
import io
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

from smsr.arguments import warn_unused
from smsr.report import latex, word
from smsr.report.text import for_markdown, for_spreadsheet, number, one_line

_LEAST_WIDTH = 78


class Table(SimpleTable):
    """Rows of text. `align` has an "l" or "r" for each column."""

    def __init__(self, rows: Sequence[Sequence[str]], align: str, headed: bool = True):
        super().__init__([list(row) for row in rows])
        self.rows, self.align, self.headed = [list(row) for row in rows], align, headed

    def __reduce__(self) -> tuple:
        return Table, (self.rows, self.align, self.headed)

    @classmethod
    def of(
        cls, frame: pd.DataFrame, formats: Mapping[Any, Callable[[Any], str]] | None = None
    ) -> Table:
        """A frame with its index as the first column."""
        writers = [(formats or {}).get(name, number) for name in frame.columns]
        rows = [[", ".join(str(x) for x in frame.index.names if x), *map(str, frame.columns)]]
        for label, *values in frame.itertuples(name=None):
            stub = ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
            rows.append([stub, *(write(x) for write, x in zip(writers, values, strict=True))])
        return cls(rows, "l" + "r" * frame.shape[1])

    def width(self) -> int:
        return sum(self._widths()) + 2 * (len(self.align) - 1)

    def _widths(self) -> list[int]:
        return [max(len(one_line(row[j])) for row in self.rows) for j in range(len(self.align))]

    def as_text(self, width: int = 0, **options: Any) -> str:
        _warn_of_formats(options)
        widths = self._widths()
        stretched = [j for j, side in enumerate(self.align) if side == "r"] or [0]
        for k in range(width - self.width()):
            widths[stretched[k % len(stretched)]] += 1
        lines = [
            "  ".join(
                one_line(cell).ljust(size) if side == "l" else one_line(cell).rjust(size)
                for cell, size, side in zip(row, widths, self.align, strict=True)
            ).rstrip()
            for row in self.rows
        ]
        if self.headed:
            lines.insert(1, "-" * max(width, self.width()))
        return "\n".join(lines)

    def as_html(self, **options: Any) -> str:
        _warn_of_formats(options)
        lines = ['<table class="simpletable" cellpadding="5" style="margin-bottom:1em">']
        for i, row in enumerate(self.rows):
            cells = []
            for j, (cell, side) in enumerate(zip(row, self.align, strict=True)):
                is_head = j == 0 or (i == 0 if self.headed else side == "l")
                tag = "th" if is_head else "td"
                # Notebooks would otherwise typeset text between dollar signs.
                text = html.escape(cell).replace("$", "<span>$</span>")
                cells.append(
                    f'<{tag} style="text-align:{"left" if side == "l" else "right"}">{text}</{tag}>'
                )
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = False, **options: Any) -> str:
        _warn_of_formats(options)
        text = latex.tabular(self.rows, self.align, self.headed)
        return f"\\begin{{center}}\n{text}\n\\end{{center}}" if center else text

    def as_markdown(self) -> str:
        rows = self.rows if self.headed else [[""] * len(self.align), *self.rows]
        lines = ["| " + " | ".join(map(for_markdown, row)) + " |" for row in rows]
        lines.insert(
            1, "|" + "|".join(":--" if side == "l" else "--:" for side in self.align) + "|"
        )
        return "\n".join(lines)

    def as_csv(self, **options: Any) -> str:
        _warn_of_formats(options)
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [map(for_spreadsheet, row) for row in self.rows]
        )
        return text.getvalue()

    def as_frame(self) -> pd.DataFrame:
        if not self.headed:
            return pd.DataFrame(self.rows)
        return pd.DataFrame(
            [row[1:] for row in self.rows[1:]], [row[0] for row in self.rows[1:]], self.rows[0][1:]
        )

    def __str__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex_tabular()


def _warn_of_formats(options: Mapping[str, object]) -> None:
    warn_unused(dict.fromkeys(options, True), "on a table whose cells are already written")


class Summary(summary.Summary):
    """A titled set of tables with notes.

    Print it, or write it with `as_text`, `as_html`, `as_latex`, `as_markdown`, `as_csv` or
    `to_docx`. Column names and other text from the data are escaped in each.

    Attributes
    ----------
    title : str
        The heading.
    tables : list
        The tables, in order.
    notes : list of str
        The notes that are printed under them.

    Examples
    --------
    >>> import smsr
    >>> res = smsr.srr("rec ~ ricker(ssb)", smsr.datasets.plaice.load_pandas().data).fit()
    >>> res.summary().as_markdown().splitlines()[0]
    '**Ricker stock-recruitment model**'
    """

    def __init__(self, title: str, tables: Sequence[Table], notes: Sequence[str] = ()):
        self.title, self.notes = title, list(notes)
        self.tables: list = list(tables)
        self.extra_txt: Any = None

    def _tables(self) -> list[Table]:
        return self.tables

    def add_extra_txt(self, etext: Sequence[str]) -> None:
        """Add notes under the tables.

        Parameters
        ----------
        etext : list of str
            The notes to add.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> table = res.summary()
        >>> table.add_extra_txt(["The data are simulated."])
        >>> table.notes[-1]
        'The data are simulated.'
        """
        self.notes += etext

    def as_text(self) -> str:
        """The summary as plain text.

        Returns
        -------
        str
            What ``print`` shows.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> table = res.summary()
        >>> table.as_text().splitlines()[0].strip()
        'Ricker stock-recruitment model'
        """
        width = max(_LEAST_WIDTH, *(table.width() for table in self._tables()))
        rule = "=" * width
        lines = [one_line(self.title).center(width).rstrip(), rule]
        for table in self._tables():
            lines += [table.as_text(width), rule]
        wrapper = textwrap.TextWrapper(
            width, "", "  ", break_long_words=False, break_on_hyphens=False
        )
        lines += [wrapper.fill(one_line(note)) for note in self.notes]
        return "\n".join(lines)

    def as_html(self) -> str:
        """The summary as HTML.

        Returns
        -------
        str
            The title, the tables and the notes, to place in a page.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> table = res.summary()
        >>> table.as_html().splitlines()[0]
        '<p><strong>Ricker stock-recruitment model</strong></p>'
        """
        title, *notes = (
            html.escape(x).replace("$", "<span>$</span>") for x in (self.title, *self.notes)
        )
        tables, notes = [x.as_html() for x in self._tables()], [f"<p>{x}</p>" for x in notes]
        return "\n".join([f"<p><strong>{title}</strong></p>", *tables, *notes])

    def as_latex(self, label: str = "") -> str:
        """The summary as LaTeX that needs no packages.

        Long text is wrapped, and large tables are split.

        Parameters
        ----------
        label : str
            The table's LaTeX label, for references to it. By default it has none.

        Returns
        -------
        str
            One table environment, or several where one would run off the page.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> table = res.summary()
        >>> "tab:ricker" in table.as_latex("tab:ricker")
        True
        """
        blocks = [x for t in self._tables() for x in latex.fitted(t.rows, t.align, t.headed)]
        return latex.floats(self.title, label, blocks + [*map(latex.note, self.notes)])

    def as_markdown(self) -> str:
        """The summary as Markdown.

        Returns
        -------
        str
            The title in bold, the tables and the notes.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> table = res.summary()
        >>> table.as_markdown().splitlines()[0]
        '**Ricker stock-recruitment model**'
        """
        tables = [table.as_markdown() for table in self._tables()]
        return "\n\n".join(
            [f"**{for_markdown(self.title)}**", *tables, *map(for_markdown, self.notes)]
        )

    def as_csv(self) -> str:
        """The summary as CSV.

        Returns
        -------
        str
            The tables and then the notes, with an empty line between.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb)", data, time="year").fit()
        >>> table = res.summary()
        >>> table.as_csv().startswith("Dep. Variable")
        True
        """
        notes = [Table([[note] for note in self.notes], "l", False)] if self.notes else []
        return "\n".join(table.as_csv() for table in self._tables() + notes)

    def to_docx(self, target: word.Target) -> None:
        """Write the summary to Word. It needs python-docx: ``pip install 'smsr[word]'``.

        Parameters
        ----------
        target : path, file or docx.Document
            A file to write, which replaces any of that name. Or a python-docx document to add to,
            so that several tables go in one file.

        Examples
        --------
        >>> import smsr
        >>> data = smsr.datasets.simulated_stock.load_pandas().data
        >>> res = smsr.srr("rec ~ ricker(ssb) + nao", data, time="year").fit()
        >>> import docx
        >>> paper = docx.Document()
        >>> res.summary().to_docx(paper)
        >>> len(paper.tables)
        3
        """
        word.write(target, self.title, self._tables(), self.notes)

    def __str__(self) -> str:
        return self.as_text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()


class FrameSummary(Summary, summary2.Summary):
    """A summary in the manner of ``summary2``, whose `tables` are DataFrames."""

    def __init__(self, source: Summary, frames: Sequence[pd.DataFrame]):
        super().__init__(source.title, source.tables, source.notes)
        self._written, self.tables = self.tables, list(frames)
        self.settings: list[dict] = []
        self.extra_txt = self.notes

    def _tables(self) -> list[Table]:
        return self._written + [Table.of(frame) for frame in self.tables[len(self._written) :]]


def facts(left: Mapping[str, Any], right: Mapping[str, Any]) -> Table:
    """Two columns of labelled values, as at the head of a statsmodels summary."""
    sides = [[(f"{name}:", str(value)) for name, value in side.items()] for side in (left, right)]
    height = max(map(len, sides))
    first, second = (side + [("", "")] * (height - len(side)) for side in sides)
    return Table([[*a, *b] for a, b in zip(first, second, strict=True)], "lrlr", False)


def interval_heads(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def estimate_frame(values: pd.Series, errors: pd.Series, interval: pd.DataFrame) -> pd.DataFrame:
    """The columns that tables of estimates share."""
    columns = {"estimate": values, "se": errors, "ci_lower": interval[0], "ci_upper": interval[1]}
    frame = pd.DataFrame(columns)
    return frame if frame.index.nlevels > 1 else frame.rename_axis("term")
