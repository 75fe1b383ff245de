"""The likelihood region's limits against the point-by-point profile, on real stocks.

Usage: python -m benchmarks.region [step], to take every step-th stock.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import smsr
from benchmarks.common import print_table, shared
from tests.support import point_by_point

MODELS = [("ricker", 0), ("bevholt", 0), ("segreg", 0), ("ricker", 1), ("schaefer", 0)]


def compared(term: str, ar: int, data: pd.DataFrame) -> np.ndarray:
    """For each end, how far the region's is outside the other, as a share of the larger."""
    warnings.simplefilter("ignore")
    if term == "schaefer":
        res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()
        spr0, rows = None, ["B/Bmsy"]
    else:
        res = smsr.srr(f"rec ~ {term}(ssb)", data, time="year", ar=ar).fit()
        spr0, rows = 3 * (data["ssb"] / data["rec"]).median(), ["K", "Smsy"]
    table = smsr.fit_many(
        res.model.formula,
        data,
        "stock",
        time="year",
        ar=ar,
        derived=rows,
        spr0=spr0,
        method="profile",
    )
    found = np.array([table[[f"{x}_lower", f"{x}_upper"]].iloc[0] for x in rows], float)
    exact = np.array([point_by_point(res, name, spr0) for name in rows])
    same = np.isclose(found, exact, 0, 1e-6 * np.nanmin(found[:, 1], initial=1e6), True)
    gap = (found - exact) * [-1, 1] / np.maximum(found, exact)
    return np.where(same, 0.0, np.nan_to_num(gap, nan=np.sign((found - exact) * [-1, 1]))).ravel()


def main(step: int = 1) -> None:
    rows = []
    for term, ar in MODELS:
        data = shared("europe_catch_index" if term == "schaefer" else "ram_stock_recruit")
        stocks = [x for _, x in data.groupby("stock")][::step]
        gaps = np.concatenate(Parallel(-1)(delayed(compared)(term, ar, x) for x in stocks))
        counts = [(np.abs(gaps) <= 1e-3).sum(), (gaps > 1e-3).sum(), (gaps < -1e-3).sum()]
        rows.append([term, ar, len(stocks), *counts, f"{max(-gaps.min(), 0):.1%}"])
        print(rows[-1], file=sys.stderr)
    heads = ["ends within 0.1%", "wider", "narrower", "narrower by at most"]
    print_table(["model", "ar", "stocks", *heads], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
