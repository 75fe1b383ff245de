"""How long everyday calls make a user wait, on real stocks, as multiples of an OLS formula fit.

Usage: python -m benchmarks.everyday [stocks per population model] [part of a model's name].
Curves take four times as many stocks.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from time import process_time

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import smsr
from benchmarks.common import print_machine, print_table, shared
from benchmarks.speed import ols

TARGET = 250
PRIORS = {"r": stats.lognorm(0.75, scale=0.4)}
CURVES = [
    *((x, {}) for x in ("ricker", "bevholt", "segreg", "shepherd")),
    *((x, {"ar": 1}) for x in ("ricker", "bevholt", "segreg")),
    *(("bevholt", {"errors": x}) for x in ("gamma", "t")),
]
POPULATIONS = [
    *((x, {}) for x in ("schaefer", "fox", "pellatomlinson")),
    ("schaefer", {"ar": 1}),
    ("schaefer", {"b_init": "free"}),
    ("schaefer", {"b_init": "free", "priors": PRIORS}),
]
Fitter = Callable[[pd.DataFrame], smsr.ModelResults]


def fitted(term: str, options: dict, data: pd.DataFrame) -> smsr.ModelResults:
    options = dict(options, time="year")
    priors = options.pop("priors", None)
    if "catch" in data:
        return smsr.production(f"cpue ~ {term}(catch)", data, **options).fit(priors=priors)
    return smsr.srr(f"rec ~ {term}(ssb)", data, **options).fit()


def models(count: int) -> Iterator[tuple[str, Fitter, dict[str, pd.DataFrame]]]:
    for name, listed in (("ram_stock_recruit", CURVES), ("europe_catch_index", POPULATIONS)):
        every = dict(list(shared(name).groupby("stock")))
        step = -(-len(every) // (count * (4 if listed is CURVES else 1)))
        chosen = [*list(every)[::step], *{"nep-6"} & every.keys()]
        for term, options in listed:
            shown = (x if x == "priors" else f"`{x}={value!r}`" for x, value in options.items())
            stocks = {x: every[x] for x in chosen}
            yield ", ".join([term, *shown]), partial(fitted, term, options), stocks


def calls(data: pd.DataFrame) -> dict[str, Callable[[smsr.ModelResults], object]]:
    if "catch" in data:
        spr0, band = None, lambda x: x.biomass(method="profile")
        future = {"catch": data["catch"].dropna().iloc[-1]}
    else:
        spr0, future = 3 * (data["ssb"] / data["rec"]).median(), {"F": 0.1, "generation": 3}
        stocks = {"ssb": np.linspace(0.01, 1, 100) * data["ssb"].max()}

        def band(res: smsr.ModelResults) -> object:
            return res.get_prediction(stocks, method="profile").conf_int()

    return {
        "summary": lambda x: str(x.summary()),
        "check": lambda x: str(x.check()),
        "profile": lambda x: x.conf_int(method="calibrated"),
        "derived": lambda x: x.derived(spr0, method="calibrated").conf_int(),
        "band": band,
        "bootstrap": lambda x: x.bootstrap(1000, rng=1, progress=False),
        "projection": lambda x: x.project(10, rng=1, **future),
    }


def seconds(work: Callable[[], object]) -> float:
    """Processor time, or NaN if the call is refused, as a projection of an unsettled stock is."""
    start = process_time()
    try:
        work()
    except ValueError:
        return np.nan
    return process_time() - start


def one_stock(fit: Fitter, data: pd.DataFrame, herring: pd.DataFrame) -> pd.Series:
    """Each call is on a fresh fit, so that it gains nothing from the others."""
    warnings.simplefilter("ignore")
    unit = np.median([seconds(partial(ols, herring)) for _ in range(7)])
    found = {"fit": seconds(partial(fit, data))}
    if not np.isnan(found["fit"]):
        found |= {name: seconds(partial(call, fit(data))) for name, call in calls(data).items()}
    return pd.Series(found) / unit


def main(count: int = 6, only: str = "") -> None:
    print_machine()
    rows, herring, over, total = [], shared("herring_nao"), 0, 0
    for name, fit, stocks in models(count):
        if only in name:
            jobs = (delayed(one_stock)(fit, x, herring) for x in stocks.values())
            times = pd.DataFrame(Parallel(-1)(jobs), list(stocks))
            print(name, times.round().to_string(), sep="\n", file=sys.stderr, flush=True)
            rows.append([name, *(_shown(x) for _, x in times.items())])
            over, total = over + (times > TARGET).sum().sum(), total + times.count().sum()
    print_table(["median, worst", *times.columns], rows)
    print(f"{over} of {total} calls take over {TARGET} times as long as OLS.")


def _shown(times: pd.Series) -> str:
    mark = "**" * bool(times.max() > TARGET)
    return f"{times.median():,.{int(times.median() < 9.95)}f}, {mark}{times.max():,.0f}{mark}"


if __name__ == "__main__":
    main(*(int(x) if x.isdigit() else x for x in sys.argv[1:]))
