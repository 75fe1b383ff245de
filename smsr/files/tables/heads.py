"""Which cells go under which name."""

import re
from collections.abc import Iterable, Sequence
from typing import TypeVar

from smsr.exceptions import DataError, warn
from smsr.files.tables.cells import NUMBER, TEXT, YEAR_NAME, Codes, Row, Rows, is_year
from smsr.files.tables.layout import Layout

_T = TypeVar("_T")


def named(columns: Iterable[tuple[object, _T | None]]) -> dict[str, _T]:
    """By distinct names. A column that is None is left out, and one with no name is numbered."""
    found: dict[str, _T] = {}
    for j, (head, cells) in enumerate(columns):
        if cells is None:
            continue
        name = first = f"Unnamed: {j}" if head is None else " ".join(str(head).split())
        copies = 0
        while name in found:
            copies += 1
            name = f"{first}.{copies}"
        if copies:
            warn(f"There is more than one column {first!r}; a later one is named {name!r}.")
        found[name] = cells
    return found


def named_columns(
    rows: Rows,
    layout: Layout,
    names: Sequence[str] | None,
    codes: Codes,
    sep: str | None,
    quoted: bool,
) -> dict[str, Row]:
    """`quoted` is whether the first row of data starts with a quotation mark."""
    body = [rows[i] for i in layout.body]
    width = max(j + 1 for row in body for j, x in enumerate(row) if x is not None)
    heads: Row = list(rows[layout.header or 0] if names is None else names)
    first = str(heads[0]) if names is None and len(heads) > 1 else ""
    if first.startswith("#") and not first.startswith("# of"):
        heads[:1] = [first.lstrip("# ")] if first.strip("#") else [] if sep == " " else ["#"]
    if sep and len(heads) == width - 1 and _has_row_names(body, heads, codes, sep, quoted, names):
        heads.insert(0, None)
    if sep == " " and len(heads) not in (width, width - _ends_in_remarks(body, width, codes)):
        raise DataError(
            f"The header has {len(heads)} words for {width} columns. Put names with spaces in "
            "quotes, or pass header= and names=[...]."
        )
    while sep != " " and len(heads) > 1 and heads[-1] is None and width > len(heads):
        heads.pop()
    longer = [i for i, row in enumerate(body) if any(x is not None for x in row[len(heads) :])]
    for i in longer if sep or names else ():
        if not _is_jotting(body, i, len(heads), codes, sep, 2 * len(longer) > len(body)):
            raise DataError(
                f"Line {layout.body[i] + 1} has more cells than the header's {len(heads)}. A "
                "separator inside a number or a name must be in quotes. If the separator is wrong "
                "pass sep=, and to name every column pass header= and names=[...]."
            )
    heads += [None] * (width - len(heads))
    cells = ([row[j] if j < len(row) else None for row in body] for j in range(len(heads)))
    return named(
        (head, own if head is not None or any(x is not None for x in own) else None)
        for head, own in zip(heads, cells, strict=True)
    )


def _ends_in_remarks(body: Rows, width: int, codes: Codes) -> bool:
    last = [row[-1] for row in body if len(row) == width]
    return all(codes.kind(x) == TEXT for x in last) and (
        len(last) < len(body) or all(str(x).startswith("#") for x in last)
    )


def _has_row_names(
    body: Rows, heads: Row, codes: Codes, sep: str, quoted: bool, names: object
) -> bool:
    """R writes a distinct name before each row, and no heading above them."""
    first = [str(row[0]) for row in body]
    if 2 * sum(len(row) > len(heads) for row in body) <= len(body):
        return False
    counts = all(map(str.isdecimal, first)) and len(first[0]) < 4 and len(heads) > 1
    if counts and sorted(set(first), key=lambda x: (len(x), x)) == first:
        return True
    if names or len(set(first)) < len(first) or any(len(row) <= len(heads) for row in body):
        return False
    if YEAR_NAME.search(str(heads[0])) and is_year(first[0]) and not is_year(body[0][1]):
        return False
    if quoted or sep == " ":
        return True
    # A last column may lack its heading too, and a number may be cut at its comma.
    is_cut = (
        sep == "," and all(str(row[len(heads)]).isdigit() for row in body) and first[0].isdigit()
    )
    is_measured = any(codes.kind(x) == NUMBER and not re.fullmatch(r"\d{1,4}", x) for x in first)
    return not (is_cut or is_measured) and codes.kind(body[0][len(heads)]) != TEXT


def _is_jotting(body: Rows, i: int, count: int, codes: Codes, sep: str | None, usual: bool) -> bool:
    """Whether a row's cells past the header stand apart, and were not pushed there."""
    row = body[i]
    if row[count] is None and row[count - 1] is not None:
        return True
    ends = [x[count - 1] for x in (body[0], body[-1]) if len(x) >= count]
    if not all(codes.kind(x) == NUMBER for x in ends):
        return False
    if all(codes.kind(x) == TEXT for x in row[count:] if x is not None):
        return True
    other = next((x for x in body if all(cell is None for cell in x[count:])), None)
    alike = other is not None and [*map(codes.kind, row[:count])] == [
        *map(codes.kind, other[:count])
    ]
    cut = sep == "," and re.search(
        r"(^|,)-?\d{1,3},\d{3}\b|\d,\d+$", ",".join(str(x or "") for x in row).rstrip(",")
    )
    return alike and not (usual or cut)
