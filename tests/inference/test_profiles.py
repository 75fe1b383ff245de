import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats

from tests.support import ram_sample, srr, stock

CUTOFF = stats.chi2.ppf(0.95, 1)


def test_the_f_correction_gives_the_exact_interval_of_a_linear_model():
    res, ols = srr("ricker(ssb) + nao"), smf.ols("np.log(rec / ssb) ~ I(-ssb) + nao", stock()).fit()
    found = res.conf_int(method="profile", correction="f")
    assert_allclose(
        [np.log(found.loc["a"]), found.loc["b"], found.loc["nao"]], ols.conf_int(), rtol=1e-5
    )
    new = pd.DataFrame({"ssb": [20.0, 300.0], "nao": [1.0, 0.0]})
    band = res.get_prediction(new, method="profile", correction="f").conf_int()
    assert_allclose(
        np.log(band.div(new.ssb, axis=0)), ols.get_prediction(new).conf_int(), rtol=1e-5
    )
    assert res.compare_lr_test(srr("ricker(ssb)"), "f").pvalue == pytest.approx(ols.pvalues["nao"])


def test_the_f_correction_is_exact_for_sigma():
    res = srr("ricker(ssb) + nao", stock(n=12))
    lower, upper = res.profile("sigma", correction="f").conf_int()
    assert np.diff(
        stats.chi2.cdf(12 * (res.params.sigma / np.array([upper, lower])) ** 2, 9)
    ) == pytest.approx(0.95)


def test_calibrated_ends_are_where_a_bootstrap_test_starts_to_reject():
    res = srr("ricker(ssb)", stock(n=20), ar=1)
    for rho in res.profile("rho", correction="bootstrap", nrep=3999, rng=1).conf_int():
        test = res.compare_lr_test(
            srr("ricker(ssb)", stock(n=20), ar=1, fixed={"rho": rho}), "bootstrap", nrep=3999, rng=2
        )
        assert test.pvalue == pytest.approx(0.05, abs=0.015)


def test_bootstrap_calibration_finds_the_f_cutoff_where_that_is_exact():
    res = srr("ricker(ssb)", stock(n=12), bounds={"b": (-np.inf, np.inf)})
    calibrated = res.profile("b", correction="bootstrap", nrep=20_000, rng=1).cutoff()
    assert calibrated == pytest.approx(res.profile("b", correction="f").cutoff(), rel=0.04)


@pytest.mark.parametrize("curve", ["bevholt", "ricker", "shepherd"])
def test_intervals_do_not_depend_on_the_parameterisation_or_the_units(curve):
    plain = srr(f"{curve}(ssb)")
    steep = srr(f"{curve}(ssb, form='steepness', spr0=2e6)", stock().eval("ssb = ssb * 1e6"))
    assert_allclose(plain.profile("h", spr0=2).conf_int(), steep.profile("h").conf_int(), rtol=1e-5)
    assert_allclose(
        plain.profile("K", spr0=2).conf_int() * 1e6, steep.profile("K").conf_int(), rtol=1e-5
    )


def test_a_function_profiles_like_the_quantity_that_it_computes():
    res = srr("bevholt(ssb)")
    expected = srr("bevholt(ssb, form='asymptote')").profile("a").conf_int()
    assert_allclose(res.profile("Rmax").conf_int(), expected, rtol=1e-5)
    assert_allclose(res.profile(lambda p: p["a"] / p["b"]).conf_int(), expected, rtol=1e-5)
    assert_allclose(
        res.profile(lambda p: math.log(p.a / p.b)).conf_int(), np.log(expected), rtol=1e-5
    )
    assert_allclose(
        res.profile(lambda p: p.sigma**2).conf_int(),
        res.profile("sigma").conf_int() ** 2,
        rtol=1e-5,
    )


def test_the_msy_interval_loses_the_cutoff_by_brute_force():
    data, res = stock(), srr("bevholt(ssb)")
    for msy in res.derived(2, "profile").conf_int().loc["MSY"]:

        def spread(a, msy=msy):
            b = (np.sqrt(2 * a) - 1) ** 2 / msy
            return np.sqrt((np.log(data.rec * (1 + b * data.ssb) / (a * data.ssb)) ** 2).mean())

        best = optimize.minimize_scalar(spread, bounds=(0.6, 50)).fun
        assert 2 * len(data) * np.log(best / res.params.sigma) == pytest.approx(CUTOFF, abs=1e-4)


def test_disjoint_regions_of_the_hockey_stick():
    split = 0
    for _, data in ram_sample(60, 1).groupby("stock"):
        res = srr("segreg(ssb)", data)
        regions, breaks = (
            res.profile("b").regions(),
            np.geomspace(data.ssb.min(), data.ssb.max(), 400)[1:-1],
        )
        spread = np.log(data.rec.to_numpy() / np.minimum(data.ssb.to_numpy(), breaks[:, None])).std(
            1
        )
        inside = (
            (regions.lower.to_numpy()[:, None] <= breaks)
            & (breaks <= regions.upper.to_numpy()[:, None])
        ).any(0)
        assert (inside == (2 * len(data) * np.log(spread / res.params.sigma) <= CUTOFF)).all()
        split += len(regions) > 1
    assert split


@pytest.mark.parametrize("curve", ["ricker", "bevholt", "segreg"])
def test_a_sample_of_real_stocks(curve):
    for name, data in ram_sample(25, 3).groupby("stock"):
        res = srr(f"{curve}(ssb)", data)
        ends, values = res.conf_int(method="profile"), res.summary_frame().estimate
        assert ((ends[0] <= values * (1 + 1e-9)) & (values <= ends[1] * (1 + 1e-9))).all(), name
        assert len(res.derived(3 * (data.ssb / data.rec).median()).summary_frame()) == 10


def test_surfaces_and_slices():
    res = srr("bevholt(ssb)")
    surface, cut = res.profile(["a", "b"], points=9), res.likelihood_slice(["a", "b"], points=5)
    a, b, llf, _ = surface.frame.iloc[30]
    assert llf == pytest.approx(srr("bevholt(ssb)", fixed={"a": a, "b": b}).llf)
    assert surface.cutoff() == pytest.approx(stats.chi2.ppf(0.95, 2))
    assert surface.conf_int().loc["a", "upper"] > res.profile("a").conf_int()["upper"]
    a, b, llf, _ = cut.frame.iloc[7]
    assert llf == pytest.approx(res.model.loglike([a, b, res.params.sigma]))
    h, K, llf, _ = res.profile(["h", "K"], spr0=2, points=5).frame.iloc[11]
    assert llf == pytest.approx(
        srr("bevholt(ssb, form='steepness', spr0=2)", fixed={"h": h, "K": K}).llf
    )


@pytest.mark.parametrize(
    "function",
    [
        lambda p: abs(-p["a"] / p["b"]),
        lambda p: float(p.a) / float(p.b),
        lambda p: math.exp(math.log(p.a) - math.log(p.b)),
    ],
)
def test_delta_method_takes_any_python_function(function):
    res = srr("bevholt(ssb)", stock().eval("ssb = ssb * 1e9"))
    a, b, _ = res.params
    gradient = np.array([1 / b, -a / b**2, 0])
    assert res.delta_method(function).bse.iloc[0] == pytest.approx(
        np.sqrt(gradient @ res.cov_params() @ gradient), rel=1e-7
    )


def test_delta_intervals_stay_in_range_and_covariances_are_kept():
    res = srr("bevholt(ssb)", stock(1, 10, 0.6))
    ends = res.derived(2).conf_int(0.001)
    assert (ends.dropna() > 0).all(axis=None) and 0.2 < ends.loc["h", 0] < ends.loc["h", 1] < 1
    assert_allclose(
        res.delta_method(lambda p: p).cov_params(), res.cov_params(), rtol=1e-6, atol=1e-9
    )
