"""Speed and memory against the targets, each as a ratio within one run."""

from __future__ import annotations

import os
import subprocess
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.optimize import curve_fit

import smsr
from benchmarks.common import print_table, shared, side_by_side
from benchmarks.searches import with_candidates

Case = tuple[str, Callable[[], object], Callable[[], object], float, int]


def fit(right: str, data: pd.DataFrame, **options: object) -> pd.Series:
    return smsr.srr(f"rec ~ {right}(ssb)", data, **options).fit().bse


def mixed(data: pd.DataFrame, **options: object) -> pd.Series:
    return smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year", **options).fit().bse


def state_space(data: pd.DataFrame) -> pd.Series:
    model = smsr.production("cpue ~ schaefer(catch)", data, noise="both", noise_ratio=1)
    return model.fit().bse


def fishery(years: int) -> pd.DataFrame:
    """A simulated stock with both errors, which is fished down and rebuilt every 30 years."""
    rng, biomass, rows = np.random.default_rng(1), 1000.0, []
    for year in range(years):
        catch = 0.35 * np.sin(np.pi * year / 30) ** 2 * biomass
        rows.append([catch, biomass * rng.lognormal(0, 0.08)])
        biomass = (biomass + 0.4 * biomass * (1 - biomass / 1000) - catch) * rng.lognormal(0, 0.08)
    return pd.DataFrame(rows, columns=["catch", "cpue"])


def stochastic_msy() -> partial:
    """Plaice, with advice error and a trigger."""
    res = smsr.srr("rec ~ ricker(ssb)", shared("plaice")).fit()
    ages = smsr.AgeSchedule(shared("plaice_schedule"), (2, 6))
    return partial(res.stochastic_msy, ages, blim=160_000, trigger=230_000, F_sd=0.212, F_rho=0.423)


def many_stocks(count: int) -> pd.DataFrame:
    """Simulated stocks of 40 years."""
    rng, (stock, year) = np.random.default_rng(1), np.indices((count, 40)).reshape(2, -1)
    ssb = rng.lognormal(4, 0.8, len(year))
    effects = rng.normal(1.5, 0.4, count)[stock] + rng.normal(0, 0.3, 40)[year]
    rec = ssb * np.exp(rng.normal(effects - 0.01 * ssb, 0.4))
    return pd.DataFrame({"stock": stock, "year": year, "ssb": ssb, "rec": rec})


def ols(data: pd.DataFrame) -> pd.Series:
    return smf.ols("np.log(rec/ssb) ~ ssb", data).fit().bse


@np.errstate(invalid="ignore")
def curve_fit_loop(res: smsr.ModelResults, count: int) -> None:
    """A residual bootstrap as scripts do it: a local search from the estimate."""

    def log_curve(stock: np.ndarray, a: float, b: float) -> np.ndarray:
        return np.log(a * stock / (1 + b * stock))

    stock, start, centre = (
        res.exog[:, 0],
        res.params.to_numpy()[:2],
        np.log(res.fittedvalues.to_numpy()),
    )
    for errors in np.random.default_rng(1).choice(res.resid.to_numpy(), (count, res.nobs)):
        curve_fit(log_curve, stock, centre + errors, start, maxfev=10_000)


def long_series(rows: int) -> pd.DataFrame:
    """A simulated stock."""
    rng = np.random.default_rng(1)
    ssb = rng.lognormal(4, 0.8, rows)
    errors = np.convolve(rng.normal(0, 0.4, rows + 39), 0.5 ** np.arange(40), "valid")
    return pd.DataFrame({"ssb": ssb, "rec": 3 * ssb / (1 + 0.02 * ssb) * np.exp(errors)})


def python(code: str) -> None:
    """With compiled modules kept, as they are in an installed package."""
    environment = {k: x for k, x in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    subprocess.run([sys.executable, "-c", code], check=True, env=environment)


def cases() -> Iterator[Case]:
    """The work, what it is compared with, the greatest ratio aimed at, and the rounds."""
    herring, hake, ram = map(shared, ("herring_nao", "namibian_hake", "ram_stock_recruit"))

    def bevholt() -> smsr.ModelResults:
        return smsr.srr("rec ~ bevholt(ssb)", herring).fit()

    base, res = partial(ols, herring), bevholt()

    def schaefer() -> smsr.ModelResults:
        found = smsr.production("cpue ~ schaefer(catch)", hake, time="year").fit()
        assert found.bse.notna().all()
        return found

    formulas = [f"rec ~ {x}(ssb)" for x in ("ricker", "bevholt", "segreg")]
    yield "Beverton-Holt fit / OLS", partial(fit, "bevholt", herring), base, 0.25, 30
    yield "the same with AR(1) / OLS", partial(fit, "bevholt", herring, ar=1), base, 1.5, 30
    yield "Shepherd fit / OLS", partial(fit, "shepherd", herring), base, 2, 30
    yield (
        "2,000 bootstrap refits / `curve_fit` loop",
        partial(res.bootstrap, 2000, rng=1),
        partial(curve_fit_loop, res, 2000),
        1 / 50,
        7,
    )
    yield "profile intervals / OLS", partial(res.conf_int, method="profile"), base, 8, 15
    stocks = {"ssb": np.linspace(0.01, 1, 100) * herring["ssb"].max()}
    for name, work, target in (
        ("a 100-point band", lambda: bevholt().get_prediction(stocks, method="profile"), 25),
        ("all derived profiles", lambda: bevholt().derived(0.045, "profile"), 25),
    ):
        yield f"fit and {name} / OLS", lambda work=work: work().conf_int(), base, target, 7
    useless, names = with_candidates(herring, np.random.default_rng(1))
    for name, formula, ar in (
        ("Ricker", formulas[0], 0),
        ("Beverton-Holt with AR(1)", formulas[1], 1),
    ):
        search = partial(smsr.screen, formula, useless, names, range(4), ar=ar)
        yield f"screen of 10 covariates at 4 lags, {name} / OLS", search, base, 500, 5
    yield "fit and summary / OLS", lambda: bevholt().summary(), base, 25, 7
    yield (
        "fit and B/Bmsy profile / OLS",
        lambda: schaefer().profile("B/Bmsy").conf_int(),
        base,
        250,
        7,
    )
    yield "Schaefer fit / OLS", schaefer, base, 5, 15
    yield "Schaefer fit with both errors / OLS", partial(state_space, hake), base, 100, 5
    fraser = shared("fraser_sockeye")
    for options in ({}, {"sigma": "group"}, {"sigma": "group", "ar": 1}, {"year_effect": True}):
        shown = "".join(f", `{name}={x!r}`" for name, x in options.items())
        yield f"18 Fraser stocks{shown} / OLS", partial(mixed, fraser, **options), base, 250, 3
    yield "stochastic MSY, 41 F x 1,000 draws x 200 years / OLS", stochastic_msy(), base, 400, 3
    yield (
        "1,000 Schaefer refits / one fit",
        partial(schaefer().bootstrap, 1000, rng=1),
        schaefer,
        100,
        5,
    )
    yield (
        "`fit_many`, 981 fits / OLS",
        partial(smsr.fit_many, formulas, ram, by="stock", n_jobs=1),
        base,
        300,
        5,
    )
    yield (
        "`import smsr` / `import statsmodels.base.model`",
        partial(python, "import smsr, sys; assert 'matplotlib' not in sys.modules"),
        partial(python, "import statsmodels.base.model"),
        1.2,
        7,
    )


def scaling_cases() -> Iterator[Case]:
    short, long = long_series(10_000), long_series(100_000)
    for curve, name in (("bevholt", "Beverton-Holt"), ("segreg", "hockey stick")):
        yield (
            f"100,000 / 10,000 rows, {name} with AR(1)",
            partial(fit, curve, long, ar=1),
            partial(fit, curve, short, ar=1),
            13,
            3,
        )
    few, many = many_stocks(30), many_stocks(300)
    for options in ({"sigma": "group", "ar": 1}, {"year_effect": True}):
        shown = "".join(f", `{name}={x!r}`" for name, x in options.items())
        work, smaller = (partial(mixed, x, **options) for x in (many, few))
        yield f"300 / 30 stocks{shown}", work, smaller, 13, 3
    yield (
        "300 / 30 years, both errors",
        *(partial(state_space, fishery(x)) for x in (300, 30)),
        13,
        2,
    )
    long_run = stochastic_msy()
    yield (
        "stochastic MSY, 3,000 / 300 draws",
        *(partial(long_run, nrep=x) for x in (3000, 300)),
        13,
        2,
    )
    run = partial(
        smsr.srr("rec ~ bevholt(ssb)", shared("herring_nao")).fit().bootstrap, rng=1, progress=False
    )
    yield "100,000 / 10,000 replicates", partial(run, 100_000), partial(run, 10_000), 13, 3


def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    rows = []
    for scaling, group in enumerate((cases(), scaling_cases())):
        for name, work, reference, target, rounds in group:
            ours, theirs = side_by_side(work, reference, rounds)
            memory = [peak_megabytes(x) for x in (work, reference)] if scaling else [0.0]
            met = "yes" if ours / theirs <= target and memory[0] < 500 else "**no**"
            rows.append(
                [
                    name,
                    f"{1e3 * ours:,.1f} / {1e3 * theirs:,.1f}",
                    f"{ours / theirs:.3g}",
                    f"{target:.3g}",
                    " / ".join(f"{x:.1f}" for x in memory) * scaling,
                    met,
                ]
            )
    print_table(["work", "ms", "ratio", "at most", "peak MB", "met"], rows)
