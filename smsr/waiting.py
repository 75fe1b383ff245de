"""A line of progress, which shows only once a call has proved long."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event, Lock, Thread
from time import monotonic
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

QUIET_SECONDS = 1.5
_REDRAW_SECONDS = 0.25


class Progress:
    """Counts finished jobs, if their number is known, and the steps of the searches within them."""

    def __init__(self, label: str, total: int | None, show: bool):
        self._label, self._total, self._jobs, self._steps = label, total, 0, 0
        self._line: tqdm | None = None
        self._start, self._lock = monotonic(), Lock()
        self._next_drawn = self._start + QUIET_SECONDS if show else float("inf")

    def advance(self, jobs: int = 1, steps: int = 0) -> None:
        with self._lock:
            self._jobs, self._steps = self._jobs + jobs, self._steps + steps
            if (now := monotonic()) >= self._next_drawn:
                self._next_drawn = now + max(_REDRAW_SECONDS, (now - self._start) / 30)
                self._draw(now - self._start)

    def _draw(self, seconds: float) -> None:
        from tqdm import tqdm

        parts = [f"{self._jobs} of {self._total}"] * ((self._total or 0) > 1)
        parts += [f"{self._steps:,} steps"] * bool(self._steps) + [f"{seconds:.0f} s"]
        if self._total and max(2, self._total / 10) < self._jobs < self._total:
            parts.append(f"about {seconds * (self._total / self._jobs - 1):.0f} s left")
        if self._line is None:
            self._line = tqdm(bar_format="{desc}", leave=False)
        self._line.set_description_str(f"{self._label}: {', '.join(parts)}")

    @contextmanager
    def while_others_work(self) -> Iterator[None]:
        """Keep the line alive while this thread only waits for workers."""
        done = Event()

        def keep_time() -> None:
            while not done.wait(_REDRAW_SECONDS):
                self.advance(0)

        (thread := Thread(target=keep_time, daemon=True)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def close(self) -> None:
        if self._line is not None:
            self._line.close()


_current: ContextVar[Progress | None] = ContextVar("progress", default=None)


@contextmanager
def waiting(label: str, total: int | None = None, show: bool = True) -> Iterator[Progress]:
    """Also a decorator. Within another, only the outer one shows, or stays silent."""
    outer = _current.get()
    own = Progress(label, total, show and outer is None)
    token = _current.set(outer or own)
    try:
        yield own
    finally:
        _current.reset(token)
        own.close()


def count_step() -> None:
    """Report that a search has taken a step."""
    if progress := _current.get():
        progress.advance(0, 1)
