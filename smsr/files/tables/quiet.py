"""Silencing a library's warnings in this thread alone.

``warnings.catch_warnings`` swaps the filters of the whole process, so it would silence other
threads too, and two overlapping calls could leave them silenced for good.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import get_ident


class _OfOneThread(type):
    """A warning category that takes in every warning raised in its own thread."""

    thread: int | None

    def __subclasscheck__(cls, category: type) -> bool:
        return cls.thread == get_ident()


@contextmanager
def quiet() -> Iterator[None]:
    category = _OfOneThread("Quiet", (Warning,), {"thread": get_ident()})
    warnings.simplefilter("ignore", category)  # type: ignore[arg-type]
    filters = warnings.filters
    try:
        yield
    finally:
        category.thread = None  # Another thread may have copied the filter meanwhile.
        with suppress(ValueError):
            filters.remove(("ignore", None, category, None, 0))  # type: ignore[attr-defined]
