"""What the benchmarks share."""

from __future__ import annotations

import os
import platform
import sys
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd

SHARED = Path(os.environ.get("SMSR_SHARED", Path(__file__).resolve().parents[2] / "shared"))


def shared(name: str, folder: str = "data") -> pd.DataFrame:
    path = SHARED / folder / f"{name}.csv"
    if not path.exists():
        sys.exit(
            f"This benchmark needs {path}. Set SMSR_SHARED to the folder that holds {folder}/."
        )
    return pd.read_csv(path)


def side_by_side(
    first: Callable[[], object], second: Callable[[], object], rounds: int
) -> tuple[float, float]:
    """Median seconds of two calls, timed in turn so that both meet the same machine."""
    times = np.empty((rounds + 1, 2))
    for row in times:
        for k, function in enumerate((first, second)):
            # Short calls are repeated, as they would be in a simulation study.
            count, start = 0, perf_counter()
            while not count or perf_counter() - start < 0.03:
                function()
                count += 1
            row[k] = (perf_counter() - start) / count
    middle = np.median(times[1:], 0)
    return middle[0], middle[1]


def print_table(heads: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    for row in (heads, ["---"] * len(heads), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def print_machine() -> None:
    packages = ", ".join(f"{x} {version(x)}" for x in ("numpy", "scipy", "pandas", "statsmodels"))
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"{packages}\n"
    )
