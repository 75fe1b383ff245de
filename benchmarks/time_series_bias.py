"""How much of the time-series bias in a the closed-loop bootstrap removes, on simulated salmon."""

from __future__ import annotations

import warnings
from itertools import product

import numpy as np
import pandas as pd

import smsr
from benchmarks.common import print_table

RUNS, REPLICATES, GENERATION = 1000, 200, 4
LOG_A, B, SIGMA = 1.0, 0.001, 0.5


def simulated_stock(years: int, harvest: float, rng: np.random.Generator) -> pd.DataFrame:
    """A Ricker stock fished at a steady rate, after 40 years to settle."""
    spawners, recruits = [(LOG_A + np.log(1 - harvest)) / B] * GENERATION, []
    for t in range(40 + years):
        recruits.append(spawners[t] * np.exp(LOG_A - B * spawners[t] + rng.normal(0, SIGMA)))
        spawners.append((1 - harvest) * recruits[t])
    return pd.DataFrame({"ssb": spawners[40:-GENERATION], "rec": recruits[40:]})


def main() -> None:
    warnings.simplefilter("ignore", smsr.BoundaryWarning)
    rows = []
    for harvest, years in product((0.2, 0.45), (20, 40, 80)):
        rng, errors = np.random.default_rng([years, round(100 * harvest)]), []
        for _ in range(RUNS):
            res = smsr.srr("rec ~ ricker(ssb)", simulated_stock(years, harvest, rng)).fit()
            corrected = res.bootstrap(
                REPLICATES, "closed-loop", rng, generation=GENERATION
            ).bias_corrected
            errors.append(np.log([res.params["a"], corrected["a"]]) - LOG_A)
        bias, spread = np.mean(errors, 0), np.std(errors, 0) / np.sqrt(RUNS)
        cells = [f"{x:+.3f} ± {s:.3f}" for x, s in zip(bias, spread, strict=True)]
        rmse = " / ".join(f"{x:.3f}" for x in np.sqrt(np.mean(np.square(errors), 0)))
        rows.append([harvest, years, *cells, f"{1 - abs(bias[1] / bias[0]):.0%}", rmse])
    print_table(
        [
            "harvest rate",
            "years",
            "bias in log a",
            "after correction",
            "removed",
            "RMSE before / after",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
