"""Coverage of 95% intervals when the truth has both errors, under real catch histories.

Usage: python -m benchmarks.state_space_coverage [runs].
"""

import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import smsr
from benchmarks.common import print_table
from benchmarks.truths import Cell, quiet

CELL, PROCESS_SD = Cell("schaefer", 40, 0.0), 0.08
ROWS = ["MSY", "B/Bmsy"]


def one_run(seed: int) -> dict[tuple[str, ...], float]:
    """Whether each interval holds the truth: NaN where the status is unknown."""
    quiet()
    rng = np.random.default_rng(seed)
    data, params = CELL.truth(rng)
    model, params["process_sd"] = smsr.production(CELL.formula, data, noise="both"), PROCESS_SD
    # A stock that is there to be assessed has supplied all its catches.
    index, biomass = model.simulate(params, 200, rng, return_biomass=True)
    run = int(np.argmax(biomass.iloc[-1].to_numpy() > data["x"].iloc[-1]))
    truth = {
        "MSY": params["r"] * params["K"] / 4,
        "B/Bmsy": 2 * biomass[run].iloc[-1] / params["K"],
    }
    options = {"by": "run", "derived": ROWS, "method": "calibrated", "progress": False}
    data, hits = data.assign(y=index[run], run=0), {}
    for noise in ("both", "observation"):
        row = smsr.fit_many(CELL.formula, data, noise=noise, **options).iloc[0]
        for name, x in truth.items():
            lower, upper = row[f"{name}_lower"], row[f"{name}_upper"]
            hits[noise, name] = float(lower <= x <= upper)
        hits[noise, "known"] = float(row["status_known"])
        hits[noise, "B/Bmsy"] = hits[noise, "B/Bmsy"] if row["status_known"] else np.nan
    return hits


def report(found: list[dict[tuple[str, ...], float]]) -> None:
    shares = 100 * pd.DataFrame(found).mean()
    rows = [
        [x, *(f"{shares[x, k]:.1f}" for k in (*ROWS, "known"))] for x in ("both", "observation")
    ]
    print_table([f"noise, {len(found)} runs", *ROWS, "status known"], rows)


def main(runs: int = 300) -> None:
    report(Parallel(-1, verbose=1)(delayed(one_run)(seed) for seed in range(runs)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
