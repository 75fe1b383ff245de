"""The time of production models on the European series, as multiples of an OLS formula fit.

Usage: python -m benchmarks.production [series]. Compiling is not counted.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import smsr
from benchmarks.common import print_machine, print_table, shared
from benchmarks.everyday import seconds
from benchmarks.speed import ols

PRIORS = {
    "r": smsr.priors.lognormal(median=0.4, cv=0.8),
    "Binit/K": smsr.priors.lognormal(median=0.6, cv=0.3),
}
Work = Callable[[pd.DataFrame], object]


def fitted(
    data: pd.DataFrame, term: str = "schaefer", priors: dict | None = None, **options: object
) -> smsr.PopulationResults:
    indices = " + ".join(data.filter(like="cpue"))
    return smsr.production(f"{indices} ~ {term}(catch)", data, time="year", **options).fit(
        priors=priors
    )


def with_indices(data: pd.DataFrame, count: int) -> pd.DataFrame:
    """Simulated copies of the real index, each with errors of its own."""
    errors = np.random.default_rng(1).lognormal(0, 0.2, (count, len(data)))
    copies = {f"cpue{k}": data["cpue"] * x for k, x in enumerate(errors)}
    return data.drop(columns="cpue").assign(**copies)


def assessment(data: pd.DataFrame) -> object:
    res = fitted(data, priors=PRIORS, noise="both", b_init="free")
    return str(res.summary()), str(res.check())


def cases() -> Iterator[tuple[str, Work, str]]:
    """The name, the work, and the median and worst that are aimed at."""
    free = {"b_init": "free"}
    for term in ("schaefer", "fox", "pellatomlinson"):
        yield f"{term} fit", partial(fitted, term=term), "15, 60"
        yield "with a free start", partial(fitted, term=term, **free), "15, 60"
        yield "and priors", partial(fitted, term=term, priors=PRIORS, **free), "15, 60"
    yield "schaefer with a free start and AR(1)", partial(fitted, ar=1, **free), "15, 60"
    yield "with t errors instead", partial(fitted, errors="t", **free), "15, 60"
    for name, options in (("schaefer", {}), ("schaefer with a free start", free)):

        def refits(data: pd.DataFrame, options: dict = options) -> object:
            return fitted(data, **options).bootstrap(1000, rng=1, progress=False)

        yield f"1,000 refits of {name}", refits, "500, 2,000"

    def projection(data: pd.DataFrame) -> object:
        return fitted(data, priors=PRIORS, **free).project(10, harvest_rate=0.1, rng=1)

    yield "a projection with a free start and priors", projection, "500, 2,000"
    yield "both errors, free start and priors: fit, summary and check", assessment, "250, 1,000"
    for count in (3, 12):

        def many(data: pd.DataFrame, count: int = count) -> object:
            return fitted(with_indices(data, count), priors=PRIORS, noise="both", **free)

        yield f"that fit alone, with {count} simulated indices", many, ""
    for repeats, how in ((1, ""), (4, ", and its years repeated 4 times")):

        def long(data: pd.DataFrame, repeats: int = repeats) -> object:
            longer = pd.concat([data] * repeats, ignore_index=True)
            longer["year"] = longer.index
            return fitted(longer, priors=PRIORS, noise="both", **free)

        yield f"that fit alone, with one index{how}", long, ""


def ols_seconds(herring: pd.DataFrame) -> float:
    """The machine's speed drifts, so this is measured beside each call."""
    return float(np.median([seconds(partial(ols, herring)) for _ in range(7)]))


def main(count: int = 17) -> None:
    warnings.simplefilter("ignore")
    print_machine()
    every, herring = (
        [x for _, x in shared("europe_catch_index").groupby("stock")],
        shared("herring_nao"),
    )
    series, rows = every[:: -(-len(every) // count)], []
    assessment(series[0])
    for name, work, target in cases():
        times = np.array([seconds(partial(work, x)) / ols_seconds(herring) for x in series])
        rows.append([name, f"{np.nanmedian(times):,.0f}", f"{np.nanmax(times):,.0f}", target])
        print(rows[-1], times.round(), file=sys.stderr, flush=True)
    print_table(["call", "median", "worst", "aimed at"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
