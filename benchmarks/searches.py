"""How often a search finds something that is not there, on real series of spawners.

Usage: python -m benchmarks.searches [runs per row].
Each run takes a RAM stock, and screens 10 useless AR(1) covariates at 4 lags. Its recruits are
either simulated from its own fit, or the real ones. Real ones may hold a true break.
"""

import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.signal import lfilter

import smsr
from benchmarks.common import print_table, shared
from benchmarks.truths import quiet

ROWS = [*(("ricker", x) for x in (0.0, 0.5, 0.8, None)), ("bevholt", 0.5), ("bevholt", None)]
"""The curve and the errors' rho. None is for the real recruits."""
RHO_OF_COVARIATES = 0.7


def slow_noise(rng: np.random.Generator, rho: float, count: int) -> np.ndarray:
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.standard_normal(count + 50))[50:]


def with_candidates(data: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, list[str]]:
    useless = {f"x{k}": slow_noise(rng, RHO_OF_COVARIATES, len(data)) for k in range(10)}
    return data.assign(**useless), list(useless)


def long_stocks() -> list[pd.DataFrame]:
    every = (x.sort_values("year") for _, x in shared("ram_stock_recruit").groupby("stock"))
    return [x for x in every if len(x) >= 25 and (x["year"].diff()[1:] == 1).all()]


def one_run(data: pd.DataFrame, curve: str, rho: float | None, rng: np.random.Generator) -> list:
    formula = f"rec ~ {curve}(ssb)"
    if rho is not None:
        truth = smsr.srr(formula, data).fit()
        errors = truth.params["sigma"] * slow_noise(rng, rho, len(data))
        data = data.assign(rec=truth.fittedvalues * np.exp(errors))
    data, candidates = with_candidates(data, rng)
    options = {"nrep": 199, "rng": rng}
    found = smsr.screen(formula, data, candidates, range(4), time="year", **options)
    plain, correlated = (
        smsr.srr(formula, data, time="year", ar=ar).fit().test_break(**options) for ar in (0, 1)
    )
    breaks = [plain.pvalue_naive, plain.pvalue, correlated.pvalue]
    return [found.frame["pvalue"].min(), found.pvalue, *breaks]


def one_row(curve: str, rho: float | None, runs: int) -> list[object]:
    quiet()
    rng, stocks = np.random.default_rng(1), long_stocks()
    found = np.array([one_run(stocks[k % len(stocks)], curve, rho, rng) for k in range(runs)])
    rates = [f"{100 * x:.1f}" for x in (found <= 0.05).mean(0)]
    if rho is None:
        return [curve, "real recruits", *rates[:2], "", "", ""]
    return [curve, f"rho = {rho}", *rates]


def main(runs: int = 500) -> None:
    rows = Parallel(-1)(delayed(one_row)(*row, runs) for row in ROWS)
    breaks = ["naive break", "`test_break`", "the same, with `ar=1`"]
    print_table(["curve", "errors", "naive screen", "`screen`", *breaks], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
