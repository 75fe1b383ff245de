"""Keeping the memory of temporary arrays between the steps of a batch."""

import numpy as np


def keep_heap() -> None:
    """Raise the size below which glibc's malloc reuses freed memory. Elsewhere it does nothing.

    By default glibc hands large blocks back to the system as they are freed, and a batch of fits
    then spends a third of its time on page faults. The threshold rises to the largest block freed
    so far, up to 32 MB (M_MMAP_THRESHOLD in mallopt(3)). This untouched block costs nothing.
    """
    np.empty(24_000_000, np.uint8)
