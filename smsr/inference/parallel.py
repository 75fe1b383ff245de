"""Running jobs through joblib, with a progress bar that shows only on long runs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from numbers import Integral
from typing import TypeVar

_QUIET_SECONDS = 3.0
_T = TypeVar("_T")


def progress(items: Iterable[_T], total: int, label: str, show: bool = True) -> Iterator[_T]:
    """Iterate, with a bar once the run has proved long."""
    from tqdm import tqdm

    return iter(tqdm(items, label, total, leave=False, delay=_QUIET_SECONDS, disable=not show))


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
    if n_jobs == 1 or len(jobs) <= 1:
        results: Iterable = (function(*job) for job in jobs)
    else:
        from joblib import Parallel, delayed

        results = Parallel(n_jobs, return_as="generator", max_nbytes=None)(
            delayed(function)(*job) for job in jobs
        )
    return list(progress(results, len(jobs), label, show))
