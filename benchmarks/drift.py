"""How often real drift is put at zero, and how often the 95% band holds the true productivity.

Usage: python -m benchmarks.drift [runs].
"""

import sys

import numpy as np
from joblib import Parallel, delayed

import smsr
from benchmarks.common import print_table
from benchmarks.truths import Cell, quiet

CELL, STEP = Cell("ricker", 40, 0.0), 0.15


def one_run(seed: int) -> list[list[float]]:
    quiet()
    rng = np.random.default_rng(seed)
    data, params = CELL.truth(rng)
    walk = np.exp(np.cumsum(rng.normal(0, STEP, CELL.years)))
    data["y"] = CELL.model(data).simulate(params, rng=rng) * walk
    found, truth = [], params["a"] * walk
    for reml in (False, True):
        res = smsr.srr(CELL.formula, data, drift=True).fit(reml=reml)
        bands = (res.productivity(method=x) for x in ("delta", "calibrated"))
        held = [np.mean((x["a_lower"] <= truth) & (truth <= x["a_upper"])) for x in bands]
        found.append([res.params["sigma_a"] == 0, *held])
    return found


def main(runs: int = 200) -> None:
    shares = 100 * np.mean(Parallel(-1)(delayed(one_run)(seed) for seed in range(runs)), 0)
    rows = [[x, *np.round(row, 1)] for x, row in zip(("ML", "REML"), shares, strict=True)]
    print_table(["fit", "sigma_a at 0", "delta band", "calibrated band"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
