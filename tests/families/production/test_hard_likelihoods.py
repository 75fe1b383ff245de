"""Stocks that crash or all but run out, where a grid or a search is most likely to fail."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import smsr
from tests.grid_filter import fine_filter
from tests.support import fit, shared

YEARS, UNSEEN = 40, 24


def wild_stock(seed):
    """Simulated, with r up to 2, much process error, and no index in most years."""
    rng = np.random.default_rng(seed)
    r, sd, sigma = rng.choice([1.5, 2.0]), rng.choice([0.1, 0.2, 0.3]), rng.choice([0.1, 0.25])
    biomass, catch, hardest = [1000 * np.exp(sd * rng.normal())], [], rng.choice([0.1, 0.4])
    for _ in range(YEARS):
        grown = max(biomass[-1] * (1 + r * (1 - biomass[-1] / 1000)), 30)
        catch.append(grown * rng.uniform(0.02, hardest))
        biomass.append((grown - catch[-1]) * np.exp(sd * rng.normal()))
    index = 0.01 * np.array(biomass[:-1]) * np.exp(sigma * rng.normal(size=YEARS))
    index[np.arange(UNSEEN) if seed % 2 else rng.choice(YEARS, UNSEEN, replace=False)] = np.nan
    data = pd.DataFrame({"year": range(YEARS), "catch": catch, "cpue": index})
    return data, {"r": r, "K": 1000.0, "q": 0.01, "process_sd": sd, "sigma": sigma}


def both(data, term="schaefer", **options):
    return smsr.production(f"cpue ~ {term}(catch)", data, time="year", noise="both", **options)


def exact(data, params, term="schaefer"):
    of_logs = fine_filter(data.catch.to_numpy(), data.cpue.to_numpy(), params, term, 2**16)
    return of_logs - np.log(data.cpue).sum()


@pytest.mark.slow
@settings(max_examples=14, phases=[Phase.explicit, Phase.generate], derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
@example(314)
@example(13)
@example(138)
def test_the_likelihood_of_a_wild_stock_is_that_of_a_fine_filter(seed):
    data, params = wild_stock(seed)
    assert_allclose(both(data).loglike(params), exact(data, params), atol=0.01)


def europe(name):
    return shared("europe_catch_index").query("stock == @name")


@pytest.mark.parametrize("name", ["NEPRNOR_SA", "ARISFOL_IS", "TRACTRA_AL"])
def test_so_is_the_maximum_of_a_real_one(name):
    res = fit(both(europe(name), "fox", noise_ratio=1))
    assert_allclose(res.llf, exact(europe(name), res.params, "fox"), atol=0.005)


def test_derivatives_hold_where_the_nodes_are_stretched():
    data, params = wild_stock(2)
    model, at = both(data), np.array(list(params.values()))

    def of_filter(z):
        return exact(data, dict(zip(params, at * (1 + z), strict=True)))

    score = approx_fprime(0 * at, of_filter, 0.01, centered=True)
    assert_allclose(model.score(at) * at, score, rtol=0.02, atol=0.05)
    hessian = approx_fprime(0 * at, lambda z: model.score(at * (1 + z)) * at, 0.003, centered=True)
    assert_allclose(model.hessian(at) * np.outer(at, at), hessian, rtol=0.03, atol=0.5)


@pytest.mark.parametrize(
    ("name", "term", "start", "sigma"),
    [
        ("eel-eur", "schaefer", None, 0.440337),
        ("fle-2732", "pellatomlinson", None, 0.385750),
        ("sol-nsea", "schaefer", "free", 0.299535),
        ("ARISFOL_IS", "pellatomlinson", "free", 0.703152),
    ],
)
@pytest.mark.filterwarnings("ignore:The search could not confirm")
def test_knife_edges_are_followed_as_far_as_a_dense_search_got(name, term, start, sigma):
    """Each sigma is the least that a search of a dense grid, with Newton's method, has found."""
    res = fit(smsr.production(f"cpue ~ {term}(catch)", europe(name), time="year", b_init=start))
    assert res.params["sigma"] <= sigma + 1e-6
    errors = np.log(res.fittedvalues.dropna() / europe(name).cpue.dropna().to_numpy())
    assert_allclose(np.sqrt(np.mean(errors**2)), res.params["sigma"], 1e-6)
