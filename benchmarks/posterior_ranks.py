"""Simulation-based calibration of the posterior (Talts et al. 2018, arXiv:1804.06788).

Usage: python -m benchmarks.posterior_ranks [runs] [rows]. Draw the truth from the priors, simulate
data, and find the share of the posterior's draws that are below the truth. If the posterior is
right, that share is uniform, for every parameter and state.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import smsr
from benchmarks.common import print_machine, print_table

YEARS = 20
Trial = tuple[object, dict[str, float]]
"""A fit, and the true values."""


def lognormal(median: float, sd: float) -> object:
    return stats.lognorm(sd, scale=median)


def drawn(priors: dict, rng: np.random.Generator) -> dict[str, float]:
    return {name: prior.rvs(random_state=rng) for name, prior in priors.items()}


def curve(rng: np.random.Generator, term: str, more: dict, **options: object) -> Trial:
    priors = {
        "a": lognormal(4, 0.6),
        "b": lognormal(0.02, 0.6),
        "sigma": lognormal(0.5, 0.4),
    } | more
    truth = drawn(priors, rng)
    data = pd.DataFrame({"year": range(YEARS), "ssb": rng.uniform(10, 110, YEARS)})
    build = partial(smsr.srr, f"rec ~ {term}(ssb)", time="year", **options)
    recruits = build(data.assign(rec=rng.lognormal(4, 1, YEARS))).simulate(truth, rng=rng)
    return build(data.assign(rec=recruits)).fit(priors=priors), truth


def production(rng: np.random.Generator, noise: str) -> Trial:
    """A stock that cannot supply the catches is impossible, so its truth is drawn again."""
    priors = {
        "r": stats.uniform(0.1, 0.6),
        "K": lognormal(1000, 0.5),
        "q": lognormal(1, 1),
        "sigma": lognormal(0.2, 0.4),
    }
    priors |= {"process_sd": lognormal(0.08, 0.5)} if noise == "both" else {}
    catches = np.interp(range(YEARS), [0, 12, YEARS], [20, 130, 60])
    biomass = [0.0]
    while not np.min(biomass) > 0:
        truth = drawn(priors, rng)
        shocks = rng.lognormal(0, truth.get("process_sd", 0.0), YEARS + 1)
        biomass = [truth["K"] * shocks[0]]
        for catch, shock in zip(catches, shocks[1:], strict=True):
            surplus = truth["r"] * biomass[-1] * (1 - biomass[-1] / truth["K"])
            biomass.append(max(biomass[-1] + surplus - catch, 0.0) * shock)
    index = truth["q"] * np.array(biomass[:YEARS]) * rng.lognormal(0, truth["sigma"], YEARS)
    data = pd.DataFrame({"year": range(YEARS), "catch": catches, "cpue": index})
    model = smsr.production("cpue ~ schaefer(catch)", data, time="year", noise=noise)
    return model.fit(priors=priors), truth | {"last biomass": biomass[YEARS - 1]}


def many_stocks(rng: np.random.Generator) -> Trial:
    names, years = list("ABCDE"), 12
    priors = {
        "mean_log_a": stats.norm(1.4, 0.5),
        "sd_log_a": lognormal(0.4, 0.5),
        "sigma": lognormal(0.5, 0.3),
    }
    priors |= {f"b[{name}]": lognormal(0.02, 0.4) for name in names}
    truth, stocks = drawn(priors, rng), []
    for name in names:
        log_a = rng.normal(truth["mean_log_a"], truth["sd_log_a"])
        ssb = rng.uniform(10, 110, years)
        rec = ssb * rng.lognormal(log_a - truth[f"b[{name}]"] * ssb, truth["sigma"])
        stocks.append(pd.DataFrame({"stock": name, "year": range(years), "ssb": ssb, "rec": rec}))
    data = pd.concat(stocks, ignore_index=True)
    return smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year").fit(priors=priors), truth


CASES = {
    "Ricker with AR(1)": partial(
        curve, term="ricker", more={"rho": stats.uniform(-0.3, 1.2)}, ar=1
    ),
    "Beverton-Holt": partial(curve, term="bevholt", more={}),
    "drift": partial(curve, term="ricker", more={"sigma_a": lognormal(0.15, 0.5)}, drift=True),
    "Schaefer": partial(production, noise="observation"),
    "Schaefer with both errors": partial(production, noise="both"),
    "five stocks": many_stocks,
}


def ranks(trial: Trial) -> dict[str, float]:
    res, truth = trial
    posterior = res.posterior(2000)
    draws = posterior.draws
    if "last biomass" in truth:
        draws = draws.assign(**{"last biomass": posterior.path.iloc[:, -1]})
    return {name: (draws[name] < x).mean() for name, x in truth.items()} | {
        "converged": posterior.converged
    }


def main(runs: int = 200, *chosen: int) -> None:
    warnings.simplefilter("ignore")
    print_machine()
    rows = []
    for name, case in [list(CASES.items())[k] for k in chosen] or CASES.items():
        rng = np.random.default_rng(list(CASES).index(name))
        shares = pd.DataFrame([ranks(case(rng)) for _ in range(runs)])
        converged = shares.pop("converged").mean()
        covered = shares.apply(lambda x: x.between(0.05, 0.95).mean())
        p_values = shares.apply(lambda x: stats.kstest(x, "uniform").pvalue)
        spread = f"{covered.min():.0%} to {covered.max():.0%}"
        least = f"{p_values.min():.3f} ({p_values.idxmin()})"
        rows.append([name, len(covered), f"{converged:.0%}", spread, least])
        print(rows[-1], file=sys.stderr, flush=True)
    print_table(["model", "quantities", "converged", "in the 90% interval", "least p"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
