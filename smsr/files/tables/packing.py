"""From a path to bytes, through any compression, within the limit on a file's size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import IO, Any

from smsr import limits
from smsr.exceptions import DataError, listing

_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_ASIDE = re.compile(r"(^|/)(__MACOSX/|\.|~\$)|/$")
_ABOUT = re.compile(
    r"(^|/)(read.?me|licen[cs]e|citation)[^/]*$|\.(pdf|png|jpe?g|docx?|html?)$", re.I
)
_DEEPEST, _CHUNK = 4, 2**20


class MissingExtra(DataError, ImportError):
    """A format needs a library that is not installed."""


def from_extra(module: str, extra: str, what: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f'Reading {what} needs the extra smsr[{extra}]: run pip install ".[{extra}]" in the '
            f"clone, or pip install {module.partition('.')[0].replace('_', '-')}."
        ) from error


@contextmanager
def unreadable_as(what: str, way_out: str) -> Iterator[None]:
    """A damaged file can fail anywhere in the library that reads it."""
    try:
        yield
    except DataError:
        raise
    except Exception as error:
        reason = str(error)[:200] or type(error).__name__
        raise DataError(f"The file is not a readable {what} ({reason}). {way_out}") from error


def _refuse_size(size: int, what: str = "The file is") -> None:
    if size > limits.FILE_BYTES:
        raise DataError(f"{what} over the limit of {limits.FILE_BYTES:,} bytes.")


def contents(path: Any) -> bytes | str:
    if hasattr(path, "read"):
        raw = path.read(limits.FILE_BYTES + 1)
    else:
        _refuse_size((own := Path(path).expanduser()).stat().st_size)
        with own.open("rb") as file:
            raw = file.read(limits.FILE_BYTES + 1)
    _refuse_size(len(raw))
    return raw


def _streamed(opened: Callable[[], IO[bytes]]) -> bytes:
    """Measured first, so that a file that is too large is never held."""
    size = 0
    with opened() as file:
        while chunk := file.read(_CHUNK):
            _refuse_size(size := size + len(chunk), "Unpacked, the file is")
    with opened() as file:
        return file.read()


def workbook_kind(raw: bytes) -> str | None:
    """Of a zip archive: "xlsx", "ods", or None for any other."""
    with unreadable_as("xlsx workbook or zip archive", "Save it again."):
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            members = archive.infolist()
        names = {x.filename for x in members}
    kind = "ods" if {"content.xml", "mimetype"} <= names else None
    kind = "xlsx" if "[Content_Types].xml" in names or "xl/workbook.xml" in names else kind
    if kind and sum(x.file_size for x in members) > limits.UNPACKED_BYTES:
        raise DataError(
            f"The workbook unpacks to more than the limit of {limits.UNPACKED_BYTES:,} bytes."
        )
    return kind


def unpacked(raw: bytes, sheet: str | int | None) -> tuple[bytes, str | int | None]:
    """The file inside, and what is left of `sheet` once it has chosen among an archive's files."""
    for _ in range(_DEEPEST):
        head = re.sub(rb"^BZh\d", b"BZh9", raw[:7])
        opener = next((x for mark, x in _STREAMS.items() if head.startswith(mark)), None)
        with unreadable_as("compressed file", "Download or pack it again."):
            if opener is not None:
                raw = _streamed(lambda raw=raw, opener=opener: opener(io.BytesIO(raw)))  # type: ignore[misc]
            elif raw.startswith(b"PK\x03\x04") and not workbook_kind(raw):
                with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                    name, sheet = _member(archive.namelist(), sheet)
                    _refuse_size(archive.getinfo(name).file_size, "Unpacked, the file is")
                    raw = _streamed(partial(archive.open, name))
            else:
                return raw, sheet
    raise DataError(f"The file is packed {_DEEPEST} or more times over. Unpack it first.")


def _member(names: list[str], sheet: str | int | None) -> tuple[str, str | int | None]:
    names = [x for x in names if not _ASIDE.search(x)]
    for name in names:
        for short in (name, name.rpartition("/")[2]):
            if isinstance(sheet, str) and f"{sheet}/".startswith(f"{short}/"):
                return name, sheet[len(short) + 1 :] or None
    if len(names := [x for x in names if not _ABOUT.search(x)] or names) != 1:
        raise DataError(
            f"The archive holds {listing(map(repr, names)) or 'no file'}. Choose one with sheet=, "
            "and a sheet in it as in sheet='book.xlsx/Data'."
        )
    return names[0], sheet
