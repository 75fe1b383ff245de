"""Covariates on b, whose best fit may be a limit in which b acts in only the extreme years."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import smsr
from benchmarks.covariates_on_b import CURVES, brute_force, with_covariates
from tests.support import shared, srr, stock


def proportional_but_for(years, data=None):
    """Simulated recruits in proportion to the stock, which fail in some years."""
    data = stock(1) if data is None else data
    errors = 0.2 * np.random.default_rng(2).standard_normal(len(data))
    # The other years do best where the covariate is extreme, so that b has no place in them.
    errors += 0.05 * np.abs(data.nao)
    return data.assign(rec=3 * data.ssb * np.exp(errors - 2.0 * data.index.isin(years)))


def the_limit(data, years):
    """The median and log-likelihood where some years are fitted exactly, and the rest by a line."""
    exact = data.index.isin(years)
    median = np.where(exact, data.rec, data.ssb * stats.gmean((data.rec / data.ssb)[~exact]))
    sigma = np.sqrt(np.mean(np.log(data.rec / median) ** 2))
    return median, stats.lognorm.logpdf(data.rec, sigma, scale=median).sum()


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("curve", ["ricker(ssb)", "bevholt(ssb)", "segreg(ssb)"])
def test_b_may_act_in_one_year_alone(curve, side):
    data = stock(1).assign(nao=lambda x: side * np.linspace(-2, 2, len(x)))
    data = proportional_but_for([0], data)
    data.loc[1:3, "rec"] = 5 * data.ssb
    median, llf = the_limit(data, [0])
    with pytest.warns(smsr.BoundaryWarning):
        res = smsr.srr(f"rec ~ {curve} + covar(nao, on='b')", data).fit()
    assert "b.nao" in res.at_bound
    assert res.llf == pytest.approx(llf, abs=1e-6)
    assert_allclose(res.get_prediction().predicted_mean, median, rtol=1e-5)


def test_a_limit_beyond_the_range_of_floats_is_flagged():
    data = proportional_but_for([39])
    data.loc[36:38, "rec"] = 5 * data.ssb
    with pytest.warns(ConvergenceWarning):
        srr("ricker(ssb) + covar(year, on='b')", data)
    centred = srr("ricker(ssb) + covar(center(year), on='b')", data)
    assert centred.llf == pytest.approx(the_limit(data, [39])[1], abs=1e-6)


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize(
    ("name", "names", "ar"),
    [
        ("MUTSNAPSATLCGM", ["noise"], 0),
        ("WINFLOUN4T", ["trend"], 1),
        ("WPOLLAI", ["late"], 0),
        ("CODFAPL", ["noise", "trend"], 0),
    ],
)
def test_brute_force_finds_nothing_better(curve, name, names, ar):
    data = with_covariates(shared("ram_stock_recruit").query("stock == @name"), 2)
    res = srr(f"{curve}(ssb) + covar({' + '.join(names)}, on='b')", data, time="year", ar=ar)
    assert res.llf >= brute_force(curve, data, names, ar) - 1e-6
    if not ar:
        density = stats.lognorm.logpdf(data.rec, res.params.sigma, scale=res.fittedvalues)
        assert density.sum() == pytest.approx(res.llf, abs=1e-6)


@pytest.mark.parametrize("curve", ["ricker", "bevholt", "shepherd"])
def test_the_fit_is_the_same_in_any_units(curve):
    data, right = proportional_but_for([stock(1).nao.idxmax()]), "(ssb) + covar(nao, on='b')"
    other = data.assign(ssb=data.ssb * 1e7, nao=data.nao * -1e-4)
    assert srr(curve + right, other).llf == pytest.approx(srr(curve + right, data).llf, abs=1e-6)


def test_a_linear_link_may_take_b_to_zero_in_one_regime():
    data = stock(1).assign(late=lambda x: (x.year > 1990) * 1.0)
    data["rec"] = np.where(data.late, data.ssb**1.1 * np.exp(0.1 * data.nao), data.rec)
    linear = srr("ricker(ssb) + covar(late, on='b', link='linear')", data)
    assert linear.llf == pytest.approx(brute_force("ricker", data, ["late"]), abs=1e-6)
    assert linear.converged
