"""The compiled search alone must reach the peak, under every error law and held quantity.

The solver's own Newton steps would hide a fault in it, so these tests stop before them.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import smsr
from smsr.families.production.dynamics.peaks import peaks_of
from smsr.inference.fitting import request_for
from smsr.solve.box import sort_limits
from smsr.solve.elimination import objectives_for
from smsr.solve.objective import Objective
from tests.support import bundled, fit, shared

DATA = bundled("simulated_index")[["year", "catch", "cpue"]].copy()
DATA.loc[[5, 6, 12], "cpue"] = np.nan
DATA.loc[9, "cpue"] *= 2.5
DATA["w"] = np.linspace(0.5, 2, len(DATA))
SEEN = DATA.dropna(subset="cpue")


def own_likelihood(errors, r, capacity, q, sigma, rho=0.0):
    """Written out afresh, with a dense covariance for correlated errors."""
    biomass = [capacity]
    for catch in DATA.catch:
        biomass.append(biomass[-1] * (1 + r * (1 - biomass[-1] / capacity)) - catch)
    if not np.min(biomass) > 0:
        return -1e9
    mean, index = q * np.array(biomass)[SEEN.index], SEEN.cpue.to_numpy()
    sds = sigma / np.sqrt(SEEN.w.to_numpy())
    if errors == "gamma":
        return stats.gamma.logpdf(index, sds**-2, scale=mean * sds**2).sum()
    if errors == "t":
        return (stats.t.logpdf(np.log(index / mean), 4, scale=sds) - np.log(index)).sum()
    apart = np.abs(np.subtract.outer(SEEN.year.to_numpy(), SEEN.year.to_numpy()))
    covariance = np.outer(sds, sds) * rho**apart / (1 - rho**2)
    if errors == "normal":
        return stats.multivariate_normal.logpdf(index, mean, covariance)
    of_logs = stats.multivariate_normal.logpdf(np.log(index), np.log(mean), covariance)
    return of_logs - np.log(index).sum()


def compiled_best(res, limits=()):
    """The log-likelihood at the compiled search's best peak."""
    likelihood = res._fit.likelihood
    limits = [*request_for(res._fit.spec, res._fit.options).limits(likelihood), *limits]
    with np.errstate(all="ignore"):
        box, held, _ = sort_limits(likelihood, limits)
        objective, *_ = objectives_for(Objective(likelihood, box), held, ())
        peaks = peaks_of(likelihood.mean, objective, np.inf, False)
        least = objective.take(peaks.rows).value(peaks.points).min()
    assert peaks.are_enough
    return -least - likelihood.noise.log_jacobian(likelihood.response)[0]


def simplex_best(function, start):
    found = optimize.minimize(
        lambda x: -function(*(start * np.exp(x))),
        np.full(len(start), 0.02),
        method="Nelder-Mead",
        options={"xatol": 1e-6, "fatol": 1e-7, "maxfev": 4000},
    )
    return -found.fun


def model(errors="lognormal", ar=0):
    formula = "cpue ~ schaefer(catch)"
    return smsr.production(formula, DATA, time="year", errors=errors, ar=ar, weights="w")


@pytest.mark.parametrize(
    ("errors", "ar"), [("lognormal", 1), ("normal", 0), ("normal", 1), ("gamma", 0), ("t", 0)]
)
def test_every_error_law(errors, ar):
    res = fit(model(errors, ar))
    start = res.params[["r", "K", "q", "sigma", "rho"][: 4 + ar]].to_numpy()
    best = simplex_best(lambda *x: own_likelihood(errors, *x), start)
    assert_allclose([compiled_best(res), res.llf], best, atol=1e-3)


@pytest.mark.parametrize("errors", ["lognormal", "normal"])
def test_a_fixed_q(errors):
    free = fit(model(errors)).params
    res = fit(model(errors), fixed={"q": (q := 0.7 * free["q"])})
    start = res.params[["r", "K", "sigma"]].to_numpy()
    best = simplex_best(lambda r, k, sigma: own_likelihood(errors, r, k, q, sigma), start)
    assert_allclose([compiled_best(res), res.llf], best, atol=1e-4)


@pytest.mark.parametrize("share", [0.9, 1.15])
def test_a_held_msy(share):
    res = fit(model())
    msy = share * res.params["r"] * res.params["K"] / 4
    row = res.profile("MSY", points=np.array([msy, 1.01 * msy])).frame.iloc[0]
    start = row[["K", "q", "sigma"]].to_numpy(float)
    best = simplex_best(lambda k, *x: own_likelihood("lognormal", 4 * msy / k, k, *x), start)
    likelihood = res._fit.likelihood
    held = likelihood.limit(likelihood.mean.quantities()["MSY"], msy, msy)
    assert_allclose([compiled_best(res, [held]), row["llf"]], best, atol=1e-4)


def europe(name):
    return shared("europe_catch_index").query("stock == @name")


@pytest.mark.slow
def test_limits_with_a_free_start_are_where_a_refit_puts_them():
    """A push through the region alone stops on a lesser ridge, 30% short of the lower r."""
    stock = smsr.production("cpue ~ fox(catch)", europe("MERLMER_LI"), time="year", b_init="free")
    priors = {"r": smsr.priors.lognormal(median=0.4, cv=0.8)}
    res = fit(stock, priors=priors)
    lower = res.conf_int(method="profile").loc["r", 0]
    held = fit(stock, priors=priors, bounds={"r": (0.98 * lower, 0.98001 * lower)})
    assert 2 * (res.llf_penalized - held.llf_penalized) > 3.84


@pytest.mark.slow
def test_with_both_errors_limits_follow_the_ridge_of_no_process_error():
    priors = {
        "r": smsr.priors.lognormal(median=0.4, cv=0.8),
        "Binit/K": smsr.priors.lognormal(median=0.6, cv=0.3),
    }
    fits = [
        fit(
            smsr.production(
                "cpue ~ schaefer(catch)", europe("eel-eur"), time="year", b_init="free", noise=noise
            ),
            priors=priors,
        )
        for noise in ("both", "observation")
    ]
    both, alone = (x.conf_int(method="profile").loc[["r", "K", "Binit"]] for x in fits)
    assert fits[0].params["process_sd"] < 1e-6
    # The other three limits lie on separate ridges, of a stock that nearly runs out.
    ends = [0, 1, 2], [0, 1, 1]
    assert_allclose(both.to_numpy()[ends], alone.to_numpy()[ends], rtol=0.003)


def test_an_sd_keeps_its_error_when_only_the_stock_runs_off():
    res = fit(
        smsr.production("cpue ~ schaefer(catch)", europe("sol-nsea"), time="year", noise="both")
    )
    assert res.at_bound == ["K", "q"]
