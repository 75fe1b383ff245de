"""LaTeX tables that need no packages, and fit the text width of a plain article."""

import textwrap
from collections.abc import Sequence
from itertools import product

from smsr.report.text import for_latex, one_line

COLUMN_GAP = r"\setlength{\tabcolsep}{4pt}"
_PAGE, _GAP = 345.0, 8.0
_LETTERS = {"": 4.7, r"\footnotesize": 4.3, r"\scriptsize": 3.9}
"""The width of a letter in points, by type size. A summary is in small type already."""
_LONGEST = (1000, 60, 45, 32, 24, 18)
"""Letters in a line of a cell, tried in turn."""
Rows = Sequence[Sequence[str]]


def tabular(rows: Rows, align: str, headed: bool, longest: int = _LONGEST[0]) -> str:
    lines = [
        " & ".join(_cell(x, side, longest) for x, side in zip(row, align, strict=True)) + r" \\"
        for row in rows
    ]
    if headed:
        lines.insert(1, r"\hline")
    return "\n".join(
        [rf"\begin{{tabular}}{{{align}}}", r"\hline", *lines, r"\hline", r"\end{tabular}"]
    )


def fitted(rows: Rows, align: str, headed: bool) -> list[str]:
    """By wrapping long text, else in smaller type, else in parts that repeat the first column."""
    for size, longest in product(_LETTERS, _LONGEST):
        widths = [_GAP + _LETTERS[size] * _letters(x, longest) for x in zip(*rows, strict=True)]
        if sum(widths) <= _PAGE:
            break
    parts = [[0]]
    for j in range(1, len(align)):
        if headed and len(parts[-1]) > 1 and sum(widths[k] for k in [*parts[-1], j]) > _PAGE:
            parts.append([0])
        parts[-1].append(j)
    found = [
        tabular(
            [[row[j] for j in x] for row in rows], "".join(align[j] for j in x), headed, longest
        )
        for x in parts
    ]
    return [f"{{{size}{x}}}" if size else x for x in found]


def _lines(cell: str, longest: int) -> list[str]:
    cell = one_line(cell)
    return [cell] if len(cell) <= longest else textwrap.wrap(cell, longest, break_on_hyphens=False)


def _letters(cells: Sequence[str], longest: int) -> int:
    return max(len(line) for x in cells for line in _lines(x, longest) or [""])


def _cell(text: str, side: str, longest: int) -> str:
    if len(lines := _lines(text, longest)) <= 1:
        return for_latex(text)
    stacked = r" \\ ".join(map(for_latex, lines))
    return rf"\begin{{tabular}}[t]{{@{{}}{side}@{{}}}}{stacked}\end{{tabular}}"
