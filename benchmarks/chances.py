"""How often the truth falls outside the 5 and 95% points of each tool's draws, by their source.

Usage: python -m benchmarks.chances [runs] [rows]. All data are simulated. Each tail should get 5%.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize

import smsr
from benchmarks.common import print_machine, print_table

SOURCES = ("bootstrap", "normal", "posterior")
YEARS_AHEAD, HARVEST = 10, 0.4
CURVES = {
    "ricker": lambda s: 5 * s * np.exp(-s / 70),
    "bevholt": lambda s: 5 * s / (1 + s / 35),
    "segreg": lambda s: 3 * np.minimum(s, 45),
}
TRUTHS = {
    "ricker": {"a": 5, "b": 1 / 70},
    "bevholt": {"a": 5, "b": 1 / 35},
    "segreg": {"a": 3, "b": 45},
}
AGE_TABLE = smsr.datasets.simulated_ages.load_pandas().data
AGES, LONG_RUN_F = smsr.AgeSchedule(AGE_TABLE, fbar=(3, 6)), 0.25
Tails = dict[str, tuple[bool, bool]]
Trial = Callable[[str], Tails]


def tails(truth: float, ends: object) -> tuple[bool, bool]:
    lower, upper = np.ravel(ends)
    return truth < lower, truth > upper


def curve_trial(rng: np.random.Generator, name: str, years: int, rho: float) -> Trial:
    """A stock with one generation a year, and the same stock's real future."""
    curve, sigma = CURVES[name], 0.7
    errors = rng.normal(0, sigma, years + YEARS_AHEAD)
    errors[0] /= np.sqrt(1 - rho**2)
    for t in range(1, len(errors)):
        errors[t] += rho * errors[t - 1]
    spawners = rng.uniform(10, 110, years)
    recruits = curve(spawners) * np.exp(errors[:years])
    future = recruits[-1]
    for error in errors[years:-1]:
        future = curve((1 - HARVEST) * future) * np.exp(error)

    factor = np.exp(sigma**2 / (1 - rho**2) / 2)
    best = optimize.minimize_scalar(lambda s: s - factor * curve(s), bounds=(1, 300))
    data = pd.DataFrame({"year": range(years), "ssb": spawners, "rec": recruits})
    res = smsr.srr(f"rec ~ {name}(ssb)", data, time="year", ar=int(rho > 0)).fit()
    true_fit = res.model.fit(fixed=TRUTHS[name] | {"sigma": sigma} | ({"rho": rho} if rho else {}))
    start = {"schedule": AGES, "numbers": np.full(len(AGE_TABLE), 10.0)}
    one_future = true_fit.project(100, F=LONG_RUN_F, nrep=1, uncertainty=None, rng=rng, **start)
    long_run_stock = one_future.draws["ssb"].iloc[0, -1]

    def trial(source: str) -> Tails:
        options = {"uncertainty": source, "nrep": 400, "rng": 1}
        yields = res.yield_profile(spawners=[best.x], **options).expected_yield[[0.05, 0.95]]
        paths = res.project(YEARS_AHEAD, harvest_rate=HARVEST, generation=1, **options)
        long_run = res.stochastic_msy(AGES, F=[0.1, LONG_RUN_F, 0.4], **options).frame
        return {
            "stochastic_msy": tails(
                long_run_stock, long_run.loc[LONG_RUN_F, ["ssb_p05", "ssb_p95"]]
            ),
            "yield_profile": tails(-best.fun, yields),
            "project": tails((1 - HARVEST) * future, paths.quantiles([0.05, 0.95]).iloc[-1]),
        }

    return trial


def production_trial(rng: np.random.Generator, years: int, sigma: float) -> Trial:
    """A Schaefer stock with no process error, fished down and then let recover a little."""
    rates = np.interp(np.linspace(0, 1, years), [0, 0.6, 1], [0.02, 0.36, 0.14])
    biomass = [1000.0]
    for rate in [*rates, *[0.05] * (YEARS_AHEAD - 1)]:
        biomass.append(biomass[-1] * (1 + 0.4 * (1 - biomass[-1] / 1000) - rate))
    past = np.array(biomass[:years])
    index = past * rng.lognormal(0, sigma, years)
    data = pd.DataFrame({"year": range(years), "catch": rates * past, "cpue": index})
    res = smsr.production("cpue ~ schaefer(catch)", data, time="year").fit()

    def trial(source: str) -> Tails:
        options = {"uncertainty": source, "nrep": 400, "rng": 1}
        status = res.status(**options)
        if not status.known:
            raise smsr.DataError("The status is unknown.")
        paths = res.project(YEARS_AHEAD, harvest_rate=0.05, **options)
        return {
            "status": tails(
                past[-1] / 500, status.draws["B/Bmsy"].iloc[:, -1].quantile([0.05, 0.95])
            ),
            "project": tails(biomass[-1], paths.quantiles([0.05, 0.95]).iloc[-1]),
        }

    return trial


CASES = {
    "Ricker, 20 years": partial(curve_trial, name="ricker", years=20, rho=0.0),
    "Ricker with AR(1), 35 years": partial(curve_trial, name="ricker", years=35, rho=0.6),
    "Beverton-Holt, 40 years": partial(curve_trial, name="bevholt", years=40, rho=0.0),
    "hockey stick, 40 years": partial(curve_trial, name="segreg", years=40, rho=0.0),
    "Schaefer, 25 years": partial(production_trial, years=25, sigma=0.25),
}


def main(runs: int = 400, *chosen: int) -> None:
    warnings.simplefilter("ignore")
    print_machine()
    rows = []
    for name, case in [list(CASES.items())[k] for k in chosen] or CASES.items():
        found: dict[str, list[Tails]] = {source: [] for source in SOURCES}
        for seed in range(runs):
            trial = case(np.random.default_rng(seed))
            for source in SOURCES:
                try:
                    found[source].append(trial(source))
                except ValueError:
                    continue  # This source gives no draws for these data.
        for tool in found["bootstrap"][0]:
            rows.append([name, f"`{tool}`", *(cell(x, tool, runs) for x in found.values())])
    print_table(["stock", "tool", *SOURCES], rows)


def cell(found: list[Tails], tool: str, runs: int) -> str:
    """Below and above, and the share of the runs that gave draws if some did not."""
    if len(found) < runs / 10:
        return f"({len(found) / runs:.0%})"
    below, above = 100 * np.mean([x[tool] for x in found], axis=0)
    return f"{below:.0f}, {above:.0f}" + f" ({len(found) / runs:.0%})" * (len(found) < 0.98 * runs)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
