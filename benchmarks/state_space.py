"""Production models with both errors on the European series: exactness, speed, and spict."""

import sys
import warnings
from functools import partial
from time import perf_counter

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import smsr
from benchmarks.common import print_machine, print_table, shared
from benchmarks.speed import ols
from tests.grid_filter import exact_llf

PRIORS = {"r": stats.lognorm(0.75, scale=0.4)}


def one_stock(data: pd.DataFrame, herring: pd.DataFrame, with_priors: bool) -> dict[str, object]:
    warnings.simplefilter("ignore")
    build = partial(smsr.production, "cpue ~ schaefer(catch)", data, time="year")
    ols(herring)
    start = perf_counter()
    for _ in range(10):
        ols(herring)
    middle, res = perf_counter(), build(noise="both").fit()
    row = {"time": 10 * (perf_counter() - middle) / (middle - start), "converged": res.converged}
    row |= {"error": exact_llf(data, res.params) - res.llf_logscale}
    row |= {"gain": res.llf - build().fit().llf}
    row |= {"no process": res.params["process_sd"] < 2e-4, "no sigma": res.params["sigma"] < 2e-4}
    fits = {"plain": res}
    if with_priors:
        fits["priors"] = build(noise="both", noise_ratio=1).fit(priors=PRIORS)
    for name, each in fits.items():
        found = each.derived()
        row[name] = found.params["B/Bmsy"] if np.isfinite(found.bse["B/Bmsy"]) else np.nan
        row[f"{name} lower"], row[f"{name} upper"] = found.conf_int().loc["B/Bmsy"]
    return row


def main(step: int = 1) -> None:
    print_machine()
    stocks = dict(list(shared("europe_catch_index").groupby("stock"))[::step])
    spict, herring = shared("europe_spict", "reference").set_index("stock"), shared("herring_nao")
    jobs = (delayed(one_stock)(x, herring, name in spict.index) for name, x in stocks.items())
    table = pd.DataFrame(Parallel(-1)(jobs), list(stocks))
    facts = {
        "series": len(table),
        "maximum confirmed": table["converged"].sum(),
        "largest gap to the grid filter": f"{table['error'].abs().max():.3f}",
        "worse than the observation-error fit": (table["gain"] < -1e-4).sum(),
        "process_sd at 0, sigma at 0": f"{table['no process'].sum()}, {table['no sigma'].sum()}",
        "status known": table["plain"].count(),
        "time / OLS: median, worst": f"{table['time'].median():.0f}, {table['time'].max():.0f}",
    }
    print_table(["", ""], list(facts.items()))
    print(table[(table["error"].abs() > 0.02) | ~table["converged"]].iloc[:, :6], file=sys.stderr)
    both = table.join(spict[spict["accepted"].eq(True)].filter(like="BBmsy"), how="inner")
    for name in ("plain", "priors"):
        known = both.dropna(subset=name)
        same = (known[name] < 1) == (known["BBmsy"] < 1)
        overlap = (known[f"{name} lower"] < known["BBmsy_hi"]) & (
            known[f"{name} upper"] > known["BBmsy_lo"]
        )
        print(f"{name}: of {len(both)} that spict accepts, {len(known)} are known, {same.sum()} on")
        print(f"the same side of Bmsy, and {overlap.sum()} overlap. The others:")
        heads = [name, f"{name} lower", f"{name} upper", "BBmsy", "BBmsy_lo", "BBmsy_hi"]
        print(known.loc[~(same & overlap), heads].round(2).to_string(), "\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
