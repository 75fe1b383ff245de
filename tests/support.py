"""Data and helpers for the tests."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2
from statsmodels.tools.numdiff import approx_fprime

import smsr
from smsr.inference.intervals.profiles.curve import Profile

ROOT = Path(__file__).resolve().parents[1]
EVERY_STOCK = bool(os.environ.get("SMSR_EVERY_STOCK"))
"""Whether the slowest comparisons take every stock, and not a sample."""
SHARED = ROOT.parent / "shared"

CURVES = [
    "linear",
    "geomean",
    "ricker",
    "bevholt",
    "cushing",
    "segreg",
    "shepherd",
    "deriso",
    "pellatomlinson",
]
ERROR_MODELS = [
    ("lognormal", 0),
    ("lognormal", 1),
    ("normal", 0),
    ("normal", 1),
    ("gamma", 0),
    ("t", 0),
]

NESTED = [
    ("deriso(ssb)", "ricker(ssb)"),
    ("deriso(ssb)", "bevholt(ssb)"),
    ("shepherd(ssb)", "bevholt(ssb)"),
    ("ricker(ssb, depensation=True)", "ricker(ssb)"),
    ("bevholt(ssb, depensation=True)", "bevholt(ssb)"),
    ("pellatomlinson(ssb)", "linear(ssb)"),
    ("segreg(ssb)", "geomean(ssb)"),
    ("bevholt(ssb) + np.sin(year)", "bevholt(ssb)"),
    ("segreg(ssb) + np.sin(year)", "segreg(ssb)"),
    ("ricker(ssb) + covar(np.sin(year), on='b')", "ricker(ssb)"),
]

# The curves again, straight from their textbook forms, to check the package against.
EQUATIONS = {
    "linear(ssb)": lambda S, a: a * S,
    "geomean(ssb)": lambda S, a: a + 0 * S,
    "ricker(ssb)": lambda S, a, b: a * S * np.exp(-b * S),
    "bevholt(ssb)": lambda S, a, b: a * S / (1 + b * S),
    "cushing(ssb)": lambda S, a, b: a * S**b,
    "segreg(ssb)": lambda S, a, b: a * np.minimum(S, b),
    "shepherd(ssb)": lambda S, a, b, c: a * S / (1 + (S / b) ** c),
    "deriso(ssb)": lambda S, a, b, c: a * S * (1 - b * c * S) ** (1 / c),
    "pellatomlinson(ssb)": lambda S, a, b, c: a * S * (1 - (S / b) ** c),
    "bevholt(ssb, form='asymptote')": lambda S, a, b: a * S / (b + S),
    "ricker(ssb, depensation=True)": lambda S, a, b, d: a * S**d * np.exp(-b * S),
    "bevholt(ssb, depensation=True)": lambda S, a, b, d: a * S**d / (1 + b * S**d),
    "shepherd(ssb, depensation=True)": lambda S, a, b, c: a * S**2 / (1 + (S / b) ** c),
}


def shared_path(name):
    """A file of other people's data, which is kept beside the checkout."""
    path = SHARED / name
    if not path.exists():
        reason = f"the outside data file ../shared/{name} is absent"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return path


def shared(name, folder="data"):
    return pd.read_csv(shared_path(f"{folder}/{name}.csv"))


def walleye():
    """As in the course that gives the reference values, which has 369 spawners in 1988."""
    data = shared("walleye_escanaba").query("yrclass <= 1991").copy()
    data.loc[data.yrclass == 1988, "age5"] = 369
    return data


def ram_sample(count, seed):
    data = shared("ram_stock_recruit")
    return data[
        data.stock.isin(
            np.random.default_rng(seed).choice(sorted(set(data.stock)), count, replace=False)
        )
    ]


def bundled(name):
    return getattr(smsr.datasets, name).load_pandas().data


def stock(seed=0, n=40, noise=0.25):
    """A simulated Shepherd stock that settles every curve's parameters."""
    rng = np.random.default_rng(seed)
    ssb, nao = np.exp(rng.uniform(np.log(8), np.log(400), n)), rng.standard_normal(n)
    rec = 4 * ssb / (1 + (ssb / 90) ** 1.5) * np.exp(0.15 * nao + noise * rng.standard_normal(n))
    regime = np.array(["cold", "warm", "mild"])[np.arange(n) % 3]
    return pd.DataFrame(
        {
            "year": 1970 + np.arange(n),
            "ssb": ssb,
            "rec": rec,
            "nao": nao,
            "w": rng.uniform(0.5, 2, n),
            "regime": regime,
        }
    )


def flat_stock():
    """A simulated stock whose recruits fall slightly as the stock grows."""
    data = stock(3)
    return data.assign(rec=500 * data.ssb**-0.1 * np.exp(0.3 * data.nao))


def fit(model, **options):
    """Fit without the boundary warning, for tests that are not about it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smsr.BoundaryWarning)
        return model.fit(**options)


def srr(right, data=None, **options):
    """Fit ``rec ~ right``; the options of fit are passed on to it."""
    for_fit = {
        name: options.pop(name)
        for name in ("fixed", "bounds", "priors", "spr0", "cov_type", "cov_kwds", "use_t")
        if name in options
    }
    return fit(smsr.srr(f"rec ~ {right}", stock() if data is None else data, **options), **for_fit)


def schaefer(term="schaefer", data=None, **options):
    data = bundled("simulated_index") if data is None else data
    return fit(smsr.production(f"cpue ~ {term}(catch)", data, time="year", **options))


def schedule():
    return smsr.AgeSchedule(bundled("simulated_ages"), fbar=(3, 6))


def check_derivatives(res):
    """The score and Hessian against differences and against the fit, in standard errors."""
    model, bse = res.model, res.bse.to_numpy()
    assert_allclose(model.score(res.params) * bse, 0, atol=1e-4)
    assert_allclose(
        np.diag(np.linalg.inv(-model.hessian(res.params) * np.outer(bse, bse))), 1, rtol=1e-4
    )
    away, zero = res.params.to_numpy() + 0.01 * bse, np.zeros(len(bse))
    score = approx_fprime(zero, lambda z: model.loglikeobs(away + z * bse), 1e-5, centered=True)
    assert_allclose(model.score_obs(away) * bse, score, rtol=1e-5, atol=1e-6)
    hessian = approx_fprime(zero, lambda z: model.score(away + z * bse) * bse, 1e-5, centered=True)
    assert_allclose(model.hessian(away) * np.outer(bse, bse), hessian, rtol=1e-5, atol=1e-6)


def point_by_point(res, name, spr0=None, alpha=0.05):
    """A profile interval by a global refit at each value, which the region is held to."""
    fit = res._fit
    regions = Profile(fit, fit.spec.target(name, spr0, None, False)).regions(chi2.isf(alpha, 1))
    return (regions[0].lower, regions[-1].upper) if regions else (np.nan, np.nan)


def log_prior(median, log_sd):
    return smsr.priors.lognormal(median=median, log_sd=log_sd)


def continuous(data=None, formula="survey ~ schaefer(catch)", **options):
    data = bundled("simulated_fishery") if data is None else data
    return smsr.production(formula, data, time="year", continuous=True, **options)


def blonde_ray():
    """As at its ICES benchmark."""
    data = shared("published/blonde_ray")
    weights = {"catch": 1 / data["catch_sd_factor"] ** 2}
    model = continuous(data, "lpue ~ schaefer(catch)", timing=0.5, weights=weights)
    return fit(model, priors={"r": log_prior(0.22, 0.5), "process_sd": log_prior(0.15, 0.5)})
