"""Coverage of 95% intervals as users get them, on real spawner and catch series.

Usage: python -m benchmarks.calibration [runs per cell]. 500 take about 40 minutes on two cores.
"""

import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import smsr
from benchmarks.common import print_machine, print_table
from benchmarks.truths import Cell, quiet

RUNS_PER_JOB = 50
TARGET = (93.5, 96.5)
CELLS = [
    *(Cell("ricker", years, rho) for rho in (0.0, 0.5, 0.8) for years in (20, 40, 60)),
    *(Cell("bevholt", years, rho) for rho in (0.0, 0.5, 0.8) for years in (20, 60)),
    *(Cell("schaefer", years, 0.0) for years in (20, 40)),
]


def one_job(cell: Cell, runs: int, seed: tuple[int, ...]) -> pd.DataFrame:
    """Whether each interval holds the truth. A missing one, as on a boundary, is a miss."""
    quiet()
    rng, spr0 = np.random.default_rng(seed), None if cell.is_dynamic else 1.0
    rows = ["MSY", "B/Bmsy"] if cell.is_dynamic else ["Smsy", "K", "MSY"]
    stocks, truths = [], []
    for run in range(runs):
        data, params = cell.truth(rng)
        exact = cell.model(data).fit(fixed=params)
        own = {name: x for name, x in params.items() if name not in ("q", "sigma")}
        truths.append(own | dict(exact.derived(spr0).params[rows]))
        stocks.append(data.assign(y=exact.simulate(rng=rng), run=run))
    options = {"by": "run", "derived": rows, "spr0": spr0, "ar": cell.ar, "progress": False}
    truth, hits = pd.DataFrame(truths), {}
    for label, method in (("default", "wald"), ("calibrated", "calibrated")):
        table = smsr.fit_many(cell.formula, pd.concat(stocks), method=method, **options)
        for name, x in truth.items():
            hits[label, name] = x.between(table[f"{name}_lower"], table[f"{name}_upper"])
    return pd.DataFrame(hits)


def jobs(runs: int) -> list[tuple[Cell, int, tuple[int, int]]]:
    sizes = [min(RUNS_PER_JOB, runs - first) for first in range(0, runs, RUNS_PER_JOB)]
    return [(cell, size, (j, k)) for k, size in enumerate(sizes) for j, cell in enumerate(CELLS)]


def main(runs: int = 500) -> None:
    print_machine()
    report(Parallel(-1, verbose=1)(delayed(one_job)(*job) for job in jobs(runs)))


def report(found: list[pd.DataFrame]) -> None:
    """`found` is in the order of the jobs."""
    hits = {cell: pd.concat(found[j :: len(CELLS)]) for j, cell in enumerate(CELLS)}
    coverage, runs = {cell: 100 * x.mean() for cell, x in hits.items()}, len(hits[CELLS[0]])
    for is_dynamic in (False, True):
        cells = {cell: x for cell, x in coverage.items() if cell.is_dynamic == is_dynamic}
        names = list(
            dict.fromkeys(name for x in reversed(cells.values()) for name in x["default"].index)
        )
        rows = [[*cell, *(_shown(x, name) for name in names)] for cell, x in cells.items()]
        print_table(["model", "years", "rho", *names], rows)
    every = pd.concat({cell: x["calibrated"] for cell, x in coverage.items()})
    missed = every[~every.round(1).between(*TARGET)]
    error = 100 * np.sqrt(0.95 * 0.05 / runs)
    print(f"{len(missed)} of {len(every)} cells miss {TARGET}. The standard error is {error:.1f}.")
    print(missed.round(1).to_string(), f"\nMean {every.mean():.1f}.")


def _shown(coverage: pd.Series, name: str) -> str:
    """Calibrated, in bold if it misses the target, and then the default interval."""
    if name not in coverage["default"]:
        return ""
    calibrated = round(coverage["calibrated", name], 1)
    mark = "" if TARGET[0] <= calibrated <= TARGET[1] else "**"
    return f"{mark}{calibrated:.1f}{mark} ({coverage['default', name]:.0f})"


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
