"""What one cell holds: nothing, a number or text."""

import datetime
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, TypeAlias

EMPTY, MISSING, NUMBER, TEXT = range(4)
Row: TypeAlias = list[Any]
Rows: TypeAlias = list[Row]
Code: TypeAlias = str | float | None
YEAR_NAME = re.compile(r"year|yr|\bann|jahr|\b[aå]r\b|año", re.IGNORECASE)
_YEAR = r"(?:1[5-9]|20)\d\d"
_SIGNS = "*\u2020\u2021"
_MARKED = re.compile(
    rf"[{_SIGNS}~(\[]*\s*({_YEAR})\s*(?:[{_SIGNS}?)\]\u00b9\u00b2\u00b3\u2070-\u2079\u1d43-\u1d61]+"
    r"|[(\[].{1,30}[)\]]|\s\d\)|[,_-]?\s*[^\W\d_][^\d]{0,24})?"
)

_MISSING = frozenset(
    ["na", "n/a", "n.a.", "n.a", "nan", "null", "none", "nd", "n.d.", "no data", "missing", "<na>"]
    + ["-", "--", "---", "\u2013", "\u2014", "\u2212", ".", "..", "...", "\u2026", "?", "\\n"]
    + ["#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#null!", "#ref!"]
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x00\x1a"))
# Full-width digits and signs, and the dashes that word processors put for a minus.
_PLAIN_SIGNS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x2212: 45, 0x2013: 45}
_SPACING = "[ '\u2019\u00a0\u202f\u2009]"
_WRAPPED = re.compile(r"""(?:="(.*)"|'?(.*?))\s*[*\u2020\u2021]*""", re.DOTALL)


def _grammar(decimal: str, thousands: str) -> re.Pattern:
    mark = f"(?:{re.escape(thousands)}|{_SPACING})"
    # The second form is the Indian grouping, as in 12,34,567.
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}})"
    point = re.escape(decimal)
    return re.compile(
        rf"[-+]?(?:(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?|[iI]nf)", re.ASCII
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def tidied(cell: Any) -> Any:
    """Text without surrounding space or invisible marks, and None for an empty cell."""
    if not isinstance(cell, str):
        return cell
    return (
        cell if cell.isascii() and cell.isprintable() else cell.translate(_INVISIBLE)
    ).strip() or None


@lru_cache(2**16)
def readings(text: str) -> dict[str, float]:
    """The value of a text under each decimal mark with which it spells a number."""
    if len(text) > 60:
        return {}
    wrapped = _WRAPPED.fullmatch(text)
    core = (wrapped[1] or wrapped[2] if wrapped else None) or ""
    core = core.translate(_PLAIN_SIGNS)
    percent = core.endswith("%")
    core = core.removesuffix("%").strip()
    found = {}
    for decimal, grammar in _GRAMMARS.items():
        if grammar.fullmatch(core):
            digits = re.sub(f"{_SPACING}|{'[.]' if decimal == ',' else ','}", "", core)
            found[decimal] = float(digits.replace(",", ".")) / (100 if percent else 1)
    return found


def is_year(cell: object) -> bool:
    return bool(re.fullmatch(rf"{_YEAR}(\.0)?", str(cell)))


def unmarked_year(cell: object) -> str | None:
    """The year in a cell such as "*2005", "2005 (prel.)" or "2005 a"."""
    found = _MARKED.fullmatch(cell) if isinstance(cell, str) and len(cell) > 4 else None
    return found[1] if found else None


class Codes:
    """The spellings and numbers that mean no data."""

    def __init__(self, declared: Iterable[Code] = ()):
        self.words = set(_MISSING)
        self.numbers: set[float] = set()
        for code in declared:
            self.add(code)

    def with_more(self, declared: Iterable[Code]) -> "Codes":
        other = Codes(declared)
        other.words |= self.words
        other.numbers |= self.numbers
        return other

    def add(self, code: Code) -> None:
        if isinstance(code, str):
            self.words.add(code.strip().lower())
            values = readings(code.strip())
            self.numbers.update([values["."]] if "." in values else values.values())
        elif code is not None:
            self.numbers.add(float(code))

    def kind(self, cell: object) -> int:
        if cell is None:
            return EMPTY
        if isinstance(cell, str):
            return MISSING if cell.lower() in self.words else NUMBER if readings(cell) else TEXT
        return (
            TEXT
            if isinstance(cell, bool | datetime.date | datetime.time | datetime.timedelta)
            else NUMBER
        )
