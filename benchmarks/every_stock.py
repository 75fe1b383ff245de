"""Checks that the tests make on a sample, here on all 327 RAM stocks."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import smsr
from benchmarks.common import print_table, shared
from tests.support import ERROR_MODELS, NESTED


def profiles(data: pd.DataFrame) -> tuple[int, float]:
    """How many ends closed, and the worst miss of the cut-off when refitted at one."""
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", smsr.BoundaryWarning)
    misses = []
    for curve in ("ricker", "bevholt", "segreg"):
        res = smsr.srr(f"rec ~ {curve}(ssb)", data, time="year").fit()
        res.derived(spr0=3 * (data["ssb"] / data["rec"]).median()).summary()
        for name in res.params.index:
            profile = res.profile(name)
            for end in profile.conf_int()[profile.status() == "closed"]:
                misses.append(
                    abs(2 * (res.llf - res.model.fit(fixed={name: end}).llf) - profile.cutoff())
                )
    return len(misses), max(misses)


def main() -> None:
    stocks = shared("ram_stock_recruit")
    counts, misses = np.transpose(
        Parallel(-1)(delayed(profiles)(x) for _, x in stocks.groupby("stock"))
    )
    print(
        f"Profiles: no error on {len(counts)} stocks; {counts.sum():.0f} closed ends, all within "
        f"{misses.max():.0e} of the cut-off.\n"
    )
    formulas, rows, llf = {x: f"rec ~ {x}" for pair in NESTED for x in pair}, [], {}
    for errors, ar in ERROR_MODELS:
        table = smsr.fit_many(
            formulas,
            stocks,
            by="stock",
            time="year",
            errors=errors,
            ar=ar,
            n_jobs=-1,
            progress=False,
        )
        found = llf[errors, ar] = table.pivot(index="stock", columns="formula", values="llf")
        gains = np.concatenate(
            [
                *(found[a] - found[b] for a, b in NESTED),
                *(found - llf[errors, 0]).to_numpy()[: len(found) * ar],
            ]
        )
        rows.append(
            [errors, ar, len(table), table["error"].count(), len(gains), int((gains < -1e-5).sum())]
        )
    print_table(["errors", "ar", "fits", "failed", "nested pairs", "larger model worse"], rows)


if __name__ == "__main__":
    main()
