"""LaTeX tables that need no packages, and fit the page of a plain article."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from smsr.numerics.types import Indices
from smsr.report.text import for_latex, one_line

_LINES = 46
_PAGE, _GAP = 345.0, 8.0
_LETTERS = {"": 4.7, r"\footnotesize": 4.3, r"\scriptsize": 3.9}
"""The width of a letter in points, by type size. A summary is in small type already."""
_LONGEST = (1000, 60, 45, 32, 24, 18)
"""Letters in a line of a cell, tried in turn."""
Rows = Sequence[Sequence[str]]


class Block(NamedTuple):
    code: str
    lines: float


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


def fitted(rows: Rows, align: str, headed: bool) -> Iterator[Block]:
    """By wrapping long text, else in smaller type, else in parts that repeat the headings."""
    for size, longest in product(_LETTERS, _LONGEST):
        widths = [_GAP + _LETTERS[size] * _letters(x, longest) for x in zip(*rows, strict=True)]
        if sum(widths) <= _PAGE:
            break
    parts = _runs(widths[1:], _PAGE - widths[0] if headed else np.inf)
    for columns in ([0, *(x + 1)] for x in parts):
        own = [[row[j] for j in columns] for row in rows]
        head, body = own[:headed], [x for x in own[headed:] if len(parts) == 1 or any(x[1:])]
        heights = [max(len(_lines(x, longest)) for x in row) for row in head + body]
        room = _LINES - 4 - sum(heights[:headed])
        for run in _runs(heights[headed:], room):
            sides = "".join(align[j] for j in columns)
            code = tabular(head + [body[i] for i in run], sides, headed, longest)
            height = 1 + sum(heights[:headed]) + sum(heights[headed + i] for i in run)
            yield Block(f"{{{size}{code}}}" if size else code, height)


def note(text: str) -> Block:
    code = rf"{{\raggedright\footnotesize {for_latex(text)}\par}}"
    return Block(code, 0.2 + 0.85 * (1 + len(text) // 80))


def floats(title: str, label: str, blocks: Sequence[Block]) -> str:
    """One table, or several where one would run off the page."""
    pages: list[list[Block]] = [[]]
    for block in blocks:
        if pages[-1] and sum(x.lines for x in pages[-1]) + block.lines > _LINES:
            pages.append([])
        pages[-1].append(block)
    found = []
    for k, page in enumerate(pages):
        caption = rf"\caption{{{for_latex(title)}{' (continued)' * bool(k)}}}"
        caption += rf"\label{{{label}}}" if label and not k else ""
        body = "\n\\par\\smallskip\n".join(x.code for x in page)
        look = r"\centering\small\smallskip\setlength{\tabcolsep}{4pt}"
        found += [r"\begin{table}", caption, look, body, r"\end{table}"]
    return "\n".join(found)


def _runs(sizes: Sequence[float], room: float) -> list[Indices]:
    """The fewest runs of about equal length that each fit."""
    for count in range(1, len(sizes)):
        runs = np.array_split(np.arange(len(sizes)), count)
        if all(sum(sizes[k] for k in run) <= room for run in runs):
            return runs
    return np.array_split(np.arange(len(sizes)), max(len(sizes), 1))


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
