"""Running jobs through joblib, with their progress shown on long runs."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from numbers import Integral
from typing import TypeVar

from smsr.waiting import waiting

_T = TypeVar("_T")


def run(
    function: Callable[..., _T],
    jobs: Sequence[tuple],
    label: str,
    n_jobs: int | None = None,
    show: bool = True,
) -> list[_T]:
    """``function(*job)`` for each job, in order. With no `n_jobs`, joblib's config decides."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}."
        )
    with waiting(label, len(jobs), show) as progress, ExitStack() as stack:
        results: Iterable = (function(*job) for job in jobs)
        if n_jobs != 1 and len(jobs) > 1:
            from joblib import Parallel, delayed, effective_n_jobs

            if effective_n_jobs(n_jobs) > 1:
                stack.enter_context(progress.while_others_work())
            results = Parallel(n_jobs, return_as="generator", max_nbytes=None)(
                delayed(_silently)(function, *job) for job in jobs
            )
        found = []
        for each in results:
            found.append(each)
            progress.advance()
    return found


def _silently(function: Callable[..., _T], *job: object) -> _T:
    """A worker would otherwise show progress of its own."""
    with waiting("", show=False):
        return function(*job)
