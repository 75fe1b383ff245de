"""How much nearer the truth a short series is when fitted with others, and what intervals cover.

Usage: python -m benchmarks.many_stocks [runs].
"""

import sys

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import smsr
from benchmarks.common import print_table
from benchmarks.truths import Cell, quiet

MEAN, SD, SIGMA = np.log(5), 0.3, 0.6
LENGTHS = [40] * 10 + [20] * 5 + [10] * 5
KINDS = ["alone", "ML", "REML"]
METHODS = ["wald", "profile", "calibrated"]
ROWS = ["a", "Smsy", "Umsy"]


def stocks(term: str, lengths: list[int], rng: np.random.Generator) -> tuple[pd.DataFrame, ...]:
    """Simulated recruits at real spawner series, and each stock's true values."""
    tables, truths = [], []
    for k, years in enumerate(lengths):
        data, params = (cell := Cell(term, years, 0.0)).truth(rng)
        exact = cell.model(data).fit(fixed=params | {"a": np.exp(rng.normal(MEAN, SD))})
        tables.append(data.assign(y=exact.simulate(rng=rng), stock=k, year=np.arange(-years, 0)))
        truths.append({"a": exact.params["a"], **exact.derived(1).params})
    return pd.concat(tables, ignore_index=True), pd.DataFrame(truths)


def one_run(term: str, seed: int) -> pd.DataFrame:
    quiet()
    formula, (data, truth) = f"y ~ {term}(x)", stocks(term, LENGTHS, np.random.default_rng(seed))
    model = smsr.mixed_srr(formula, data, "stock")
    alone = smsr.fit_many(
        formula, data, "stock", derived=ROWS[1:], spr0=1, progress=False, method="wald"
    )
    tables = [alone, model.fit().by_group(), model.fit(reml=True).by_group()]
    found = {}
    for name in ROWS:
        for kind, table in zip(KINDS, tables, strict=True):
            found[kind, name] = np.abs(np.log(table[name] / truth[name])).fillna(np.inf)
            ends = (table[name + end] for end in ("_lower", "_upper"))
            found[f"{kind} covers", name] = truth[name].between(*ends)
    return pd.DataFrame(found).set_axis(LENGTHS)


def shared_covered(lengths: list[int], seed: int) -> pd.DataFrame:
    """Whether each kind of interval of an ML fit holds the shared parameters."""
    quiet()
    data, _ = stocks("ricker", lengths, np.random.default_rng(seed))
    res = smsr.mixed_srr("y ~ ricker(x)", data, "stock").fit()
    truth = pd.Series({"mean_log_a": MEAN, "sd_log_a": SD, "sigma": SIGMA})
    each = {x: res.conf_int(cols=truth.index, method=x) for x in METHODS}
    return pd.DataFrame({method: truth.between(ends[0], ends[1]) for method, ends in each.items()})


def shared_table(runs: int) -> None:
    rows = []
    for lengths in (LENGTHS[::4], LENGTHS):
        each = Parallel(-1)(delayed(shared_covered)(lengths, seed) for seed in range(runs))
        shares = 100 * pd.concat(each).groupby(level=0).mean()
        rows += [
            [len(lengths), name, *(f"{x:.1f}" for x in row)] for name, row in shares.iterrows()
        ]
    print_table(["stocks", "parameter", *METHODS], rows)


def stock_table(runs: int) -> None:
    rows = []
    for term in ("ricker", "bevholt"):
        found = pd.concat(Parallel(-1)(delayed(one_run)(term, seed) for seed in range(runs)))
        for years, x in found.groupby(level=0):
            errors = [", ".join(f"{x[kind, k].median():.2f}" for kind in KINDS) for k in ROWS]
            held = [
                ", ".join(f"{100 * x[f'{y} covers', k].mean():.1f}" for y in KINDS[1:])
                for k in ROWS
            ]
            rows.append([term, years, *errors, *held])
    heads = [*(f"error in {x}" for x in ROWS), *(f"{x} covered" for x in ROWS)]
    print_table(["curve", "years", *heads], rows)


def main(runs: int = 200) -> None:
    stock_table(runs)
    shared_table(2 * runs)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
