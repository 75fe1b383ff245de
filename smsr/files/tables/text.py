"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter

from smsr import limits
from smsr.exceptions import DataError, warn
from smsr.files.tables.cells import Rows, readings, tidied, unmarked_year
from smsr.files.tables.spaces import WORD, aligned

WHITESPACE = " "
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1257, 932, 936, 949, 950, 850)] + [
    "mac_roman"
]
# What other code pages look like when read as Windows-1252: runs of accents, or signs in a word.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{4}|[^\W\d_][£¥³¹¼½¾±¶¿¡†‡‰ƒˆ˜„‚‹›][^\W\d_]|[£¥ƒˆ˜¤¦¨¬¯¸][^\W\d_]|[^\W\d_][ŽŠ]"
)
_SENTENCE = re.compile(r"(?m)^(?=[^\t;|,\n]*$)(#|.*[^\W\d]{2} [^\W\d]{2}).*")
_SAMPLE_LINES, _SAMPLE_SIZE = 400, 300_000


def decoded(raw: bytes, encoding: str | None) -> tuple[str, str]:
    """The text and its encoding."""
    chosen = encoding or _marked(raw) or ("utf-8" if _decodes(raw, "utf-8") else _code_page(raw))
    try:
        text = raw.decode(chosen)
    except (UnicodeError, LookupError) as error:
        raise DataError(
            f"The file is not valid {chosen} ({error}). Pass the right encoding=, or save it as "
            "UTF-8."
        ) from error
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), chosen


def _marked(raw: bytes) -> str | None:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    even, odd = (raw[k:2000:2].count(0) for k in (0, 1))
    return (
        None
        if max(even, odd) * 4 <= len(raw[:2000])
        else "utf-16-le"
        if odd > even
        else "utf-16-be"
    )


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeError:
        return False
    return True


def _code_page(raw: bytes) -> str:
    """Numbers read the same in every code page, so a wrong guess can spoil only names."""
    if _decodes(raw, "cp1252") and not _NOT_WESTERN.search(raw.decode("cp1252")):
        return "cp1252"
    from charset_normalizer import from_bytes

    wordy = b"\n".join(line for line in raw.splitlines() if not line.isascii())[:100_000]
    best = from_bytes(wordy, cp_isolation=_CODE_PAGES).best()
    if best is None:
        _refuse_binary(raw[:10_000].decode("latin-1"))
        raise DataError("The file's encoding cannot be told. Pass encoding=, or save it as UTF-8.")
    warn(
        f"The file does not name its encoding, and was read as {best.encoding}. If names look "
        "wrong, pass encoding=."
    )
    return best.encoding


def _refuse_binary(text: str) -> None:
    if re.search(r"[\x00-\x08\x0e-\x19]", text):
        raise DataError(
            "The file holds binary data, not a table of text. Save it as CSV or xlsx, or pass "
            "encoding=."
        )


class Lines:
    """A text, of which some lines are split into cells. `most` filled lines are enough."""

    def __init__(self, text: str, sep: str | None, first: int, most: int | None):
        if declared := re.match(r'"?sep=(.)"?\n', text):
            text, sep = text[declared.end() - 1 :], sep or declared[1]
        self._text, self._sep, self._starts, self.filled = text, sep, [0], list[int]()
        limits.check_table(text.count("\n") if most is None else first, 1)
        for number, line in enumerate(re.finditer(r".*\n?", text)):
            if number >= first and len(self.filled) == (most or 0):
                break
            limits.check_table(number, 1)
            self._starts.append(line.end())
            self.filled += [number] * bool(number >= first and line[0].strip(" \t\n,;|"))

    def start_of(self, line: int) -> str:
        """The first character of a line."""
        return self._text.split("\n", line + 1)[line].lstrip()[:1]

    def split(self, first: int, stop: int | None) -> tuple[Rows, str]:
        """Lines before the first are kept whole, as notes."""
        start = self._starts[min(first, len(self._starts) - 1)]
        part = self._text[start : None if stop is None else self._starts[stop]]
        _refuse_binary(part)
        rows, sep = _split_text(part, self._sep, first)
        above = self._text[:start].split("\n")[:first]
        return [*([tidied(re.sub(rf'["{re.escape(sep)}]+', " ", x))] for x in above), *rows], sep


def _check_size(text: str, sep: str) -> None:
    """By counting separators, and splitting only a line that seems to have too many."""
    width = 0
    for count, found in enumerate(re.finditer(r".+", text), 1):
        line = found[0]
        own = len(line.split(None, limits.COLUMNS)) if sep == WHITESPACE else line.count(sep) + 1
        if own > width and '"' in line:
            outside = re.sub(r'"[^"]*"', "x", line)
            own = len(outside.split(None if sep == WHITESPACE else sep, limits.COLUMNS))
        if (width := max(width, own)) > limits.COLUMNS or count * width > limits.CELLS:
            limits.check_table(count, width)


def _split_text(text: str, sep: str | None, first: int) -> tuple[Rows, str]:
    # Comments keep their line, as one cell, so that their commas and quotes do no harm.
    text = re.sub(
        r"(?m)^#(?![A-Z/0]+!?[,;\t\n])(.*)$", lambda x: "#" + x[1].replace('"', "'"), text
    )
    sep = WHITESPACE if sep in (r"\s+", "whitespace") else sep or _separator(text)
    if not isinstance(sep, str) or len(sep) != 1 or sep in '"\n\r':
        raise ValueError(f"sep must be one character, or ' ' for runs of spaces; got {sep!r}.")
    _check_size(text, sep)
    try:
        rows = _split(text, sep)
    except csv.Error as error:
        raise DataError(
            f"The file cannot be split into cells ({error}). Look for a stray quotation mark."
        ) from error
    limits.check_table(1, max(map(len, rows), default=0))
    for number, row in enumerate(rows, first):
        if any(cell and cell.count("\n") > 3 for cell in row):
            raise DataError(
                f"A quotation mark in line {number + 1} is never closed, so it swallows the lines "
                "after it. Close or remove it."
            )
    return (aligned(text.split("\n"), rows, first) if sep == WHITESPACE else rows), sep


def _split(text: str, sep: str) -> list[list[str | None]]:
    if sep == WHITESPACE:
        return [
            [tidied(x[1] or x[2] or "") for x in WORD.finditer(line)] for line in text.split("\n")
        ]
    rows: Rows = []
    for row in (reader := csv.reader(io.StringIO(text), delimiter=sep, skipinitialspace=True)):
        # A cell may run over several lines, and each line keeps its number.
        rows += [list(map(tidied, row)), *([] for _ in range(reader.line_num - len(rows) - 1))]
    return rows


def _separator(text: str) -> str:
    """The separator that leaves the most digits in cells that are numbers."""
    sample = "\n".join(text[:_SAMPLE_SIZE].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES])
    # Titles and footnotes name years, and would speak for spaces.
    sample = plain if re.search(r"\d", plain := _SENTENCE.sub("", sample)) else sample
    scores, shapes = {}, {}
    for sep in ("\t", ";", "|", ",", WHITESPACE):
        try:
            rows = [row for row in _split(sample, sep) if len(row) > 1]
        except csv.Error:
            rows = []
        digits = [sum(_digits(x) for x in row if x) for row in rows]
        scores[sep] = sum(digits)
        shapes[sep] = Counter(
            tuple(x is None for x in row) for row, count in zip(rows, digits, strict=True) if count
        )
    best = next(sep for sep, score in scores.items() if score >= 0.9 * max(scores.values()))
    # Columns lined up with several tabs have no empty cells, only uneven gaps.
    if best == "\t" and len(shapes[WHITESPACE]) == 1 and any(True in x[:-1] for x in shapes["\t"]):
        width = len(next(iter(shapes[WHITESPACE])))
        if {x.count(False) for x in shapes["\t"]} == {width} and any(
            len(row) == width and not any(x and readings(x) for x in row)
            for row in _split(sample, WHITESPACE)
        ):
            return WHITESPACE
    return best


def _digits(cell: str) -> int:
    return sum(map(str.isdigit, cell if readings(cell) else unmarked_year(cell) or ""))
