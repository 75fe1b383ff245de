"""Compiling a loop on first use, and keeping the result on disk."""

from __future__ import annotations

import getpass
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])
_INNER: dict[str, Any] = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_njit: Callable[..., Any] = numba.njit
_HERE = Path(__file__).parent


def _homes() -> Iterator[Path]:
    """Where compiled code may be kept, best first. The later ones are for a read-only install."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _HERE / "__pycache__"
    of_user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    yield Path(of_user or os.path.expanduser("~/.cache")) / "smsr"
    try:
        yield Path(tempfile.gettempdir()) / f"smsr-{getpass.getuser()}"
    except (KeyError, OSError):
        return


def _is_ours_to_write(home: Path) -> bool:
    """A cache holds code that will be run, so it must not be in another user's folder."""
    try:
        home.mkdir(0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=home).close()
    except OSError:
        return False
    return not hasattr(os, "geteuid") or os.geteuid() in (0, home.stat().st_uid)


@cache
def cache_folder(package: Path = _HERE) -> Path | None:
    """Named after the source, since numba overlooks a change to a function in another file."""
    sources = sorted({*_HERE.glob("*.py"), *package.glob("*.py"), _HERE.parent / "timing.py"})
    stamp = hashlib.sha256(b"".join(x.read_bytes() for x in sources)).hexdigest()[:12]
    return next((x / f"loops-{stamp}" for x in _homes() if _is_ours_to_write(x)), None)


def compiled(function: _Function) -> _Function:
    """Division by zero gives inf or NaN, as in numpy, and raises nothing."""
    folder = cache_folder(Path(function.__code__.co_filename).parent)
    usual = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(folder or "")  # type: ignore[attr-defined]
    try:
        made = _njit(
            cache=folder is not None, error_model="numpy", nogil=True, no_cfunc_wrapper=True
        )(function)
    finally:
        numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]
    return cast(_Function, made)


def inner(function: _Function) -> _Function:
    """For a function that only other loops call, and that neither makes nor returns an array.

    It is compiled and kept as a part of those. It counts no references to its arrays, which would
    take most of the time, both to compile it and to run it.
    """
    return cast(_Function, _njit(**_INNER, _nrt=False)(function))


def inlined(function: _Function) -> _Function:
    """`inner`, for a few lines that are run at every step, where a call would cost the most."""
    return cast(_Function, _njit(**_INNER, _nrt=False, forceinline=True)(function))


def summing(function: _Function) -> _Function:
    """`inner`, with leave to add in any order, so that the processor can add several at once."""
    return cast(_Function, _njit(**_INNER, _nrt=False, fastmath={"reassoc", "contract"})(function))


def making_arrays(function: _Function) -> _Function:
    """`inner`, for a function that does make or return an array."""
    return cast(_Function, _njit(**_INNER, _nrt=True)(function))


class _Notice(event.Listener):
    """Says once why the user must wait."""

    has_spoken = False

    def on_start(self, happening: event.Event) -> None:
        module = happening.data["dispatcher"].py_func.__module__
        if module.startswith("smsr.") and not self.has_spoken:
            self.has_spoken = True
            kept = (
                "It is kept for next time."
                if cache_folder()
                else "To keep it, set NUMBA_CACHE_DIR."
            )
            print(
                f"smsr is compiling a production model, which takes seconds. {kept}",
                file=sys.stderr,
            )

    def on_end(self, happening: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())
