"""The time of posteriors on real stocks, as multiples of an OLS formula fit.

Usage: python -m benchmarks.posterior [series] [rows]. Compiling is not counted.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from time import process_time

import numpy as np
import pandas as pd

import smsr
from benchmarks.against_jags import twelve_indices
from benchmarks.common import print_machine, print_table, shared
from benchmarks.production import PRIORS, fitted, ols_seconds, with_indices

Work = Callable[[pd.DataFrame], bool]
"""It returns whether the chains converged."""


def curve(data: pd.DataFrame, term: str, **options: object) -> bool:
    """Beverton-Holt's posterior needs a prior, for which this vague one will do."""
    ratio = (data["rec"] / data["ssb"]).median()
    priors = (
        {"a": smsr.priors.lognormal(median=2 * ratio, log_sd=1.5)} if term != "ricker" else None
    )
    model = smsr.srr(f"rec ~ {term}(ssb)", data, time="year", **options)
    return model.fit(priors=priors).posterior().converged


def assessment(data: pd.DataFrame, noise: str = "both") -> bool:
    """With the priors that the manual asks for."""
    on_capacity = smsr.priors.lognormal(median=8 * data["catch"].max(), cv=1.0)
    res = fitted(data, priors=PRIORS | {"K": on_capacity}, noise=noise, b_init="free")
    str(res.summary())
    return "NOT" not in str(res.status(uncertainty="posterior"))


def some(frame: pd.DataFrame, count: int) -> list[pd.DataFrame]:
    every = [x for _, x in frame.groupby("stock")]
    return every[:: -(-len(every) // count)]


def cases(count: int) -> Iterator[tuple[str, Work, list[pd.DataFrame], str]]:
    ram = some(shared("ram_stock_recruit").query("rec > 0 and ssb > 0"), count)
    europe = some(shared("europe_catch_index"), count)
    yield "Ricker", partial(curve, term="ricker"), ram, "100"
    yield "Ricker with AR(1)", partial(curve, term="ricker", ar=1), ram, "100"
    yield "Beverton-Holt", partial(curve, term="bevholt"), ram, "100"
    yield "fit, summary and status, with both errors", assessment, europe, "750, 3,500"
    yield "the same with observation error", partial(assessment, noise="observation"), europe, ""
    many = [twelve_indices(), *(with_indices(x, 12) for x in europe[3::5])]
    yield "both errors and 12 simulated indices", assessment, many, "5,000"


def main(count: int = 17, *chosen: int) -> None:
    warnings.simplefilter("ignore")
    print_machine()
    herring, every, rows = shared("herring_nao"), list(cases(count)), []
    assessment(every[3][2][-1])
    for name, work, series, target in [every[k] for k in chosen] or every:
        times, converged = [], []
        for data in series:
            unit = ols_seconds(herring)
            start = process_time()
            converged.append(work(data))
            times.append((process_time() - start) / unit)
        figures = f"{np.median(times):,.0f}", f"{max(times):,.0f}"
        rows.append([name, *figures, target, f"{sum(converged)} of {len(series)}"])
        print(rows[-1], np.round(times), file=sys.stderr, flush=True)
    print_table(["call", "median", "worst", "aimed at", "converged"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
