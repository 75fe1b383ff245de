"""Published and independently recomputed stock-recruitment results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_hess3

import smsr
from tests.support import EVERY_STOCK, bundled, check_derivatives, fit, shared, srr, walleye


@pytest.mark.parametrize(
    ("curve", "params", "errors", "aic"),
    [
        ("linear", [0.28595, 0.72117], [0.03897, 0.09636], 65.15658),
        ("bevholt", [0.38278, 0.007364, 0.70059], [0.109, 0.0076, 0.0936], 65.53279),
        ("ricker", [0.37384, 0.005515, 0.69975], [0.0907, 0.00418, 0.0935], 65.46726),
    ],
)
def test_lake_trout(curve, params, errors, aic):
    res = smsr.srr(f"recruits ~ {curve}(stock)", shared("lake_trout_gull_island")).fit()
    # The course's optimiser stops after three or four digits.
    assert_allclose(res.params, params, rtol=2e-3)
    # Its standard errors come from differences with a fixed step of 0.001, a seventh of b.
    for step, expected, digits in ((1e-3, errors, 1e-2), (1e-6, res.bse, 1e-4)):
        hessian = approx_hess3(res.params.to_numpy(), res.model.loglike, step)
        assert_allclose(np.sqrt(np.diag(np.linalg.inv(-hessian))), expected, rtol=digits)
    assert -2 * res.llf_logscale + 2 * res.k_params == pytest.approx(aic, abs=2e-5)


def test_lake_trout_profiles_and_likelihood_ratio():
    res = smsr.srr("recruits ~ ricker(stock)", shared("lake_trout_gull_island")).fit(
        bounds={"b": (-np.inf, np.inf)}
    )
    assert_allclose(
        res.conf_int(method="profile"),
        [[0.2286, 0.6119], [-0.002968, 0.014005], [0.55, 0.9323]],
        rtol=2e-3,
    )
    data = shared("lake_trout_michigan")
    full, null = (
        smsr.srr(f"recruits ~ {x}(stocked)", data, subset=data.area == "MI7").fit()
        for x in ("ricker", "linear")
    )
    assert full.compare_lr_test(null)[1:] == (pytest.approx(9.174419e-06, rel=1e-4), 1)


@pytest.mark.parametrize(
    ("errors", "params", "llf"),
    [
        ("lognormal", [29.7125, 0.00117626, 0.9969], -352.34241),
        ("normal", [33.3431, 0.000962522, 8678.77], -356.57750),
        ("gamma", [34.6532, 0.000984192, 0.838134], -350.31196),
    ],
)
def test_walleye_ricker(errors, params, llf):
    res = smsr.srr("age0 ~ ricker(age5)", walleye(), errors=errors).fit()
    assert_allclose(res.params, params, rtol=1e-4)
    assert res.llf == pytest.approx(llf, abs=1e-5)


def test_walleye_beverton_holt_is_a_flat_line():
    with pytest.warns(smsr.BoundaryWarning, match="flat line, the same as geomean") as caught:
        res = smsr.srr("age0 ~ bevholt(age5)", walleye()).fit()
    assert len(caught) == 1 and caught[0].filename == __file__
    assert res.at_bound == ["a", "b"] and res.bse[["a", "b"]].isna().all()
    assert res.llf == pytest.approx(-353.43905, abs=1e-5)
    assert_allclose(res.predict([1, 1e4]), 7685.76, rtol=1e-6)
    assert res.derived().bse["Rmax"] == pytest.approx(7685.76 * 1.029633 / np.sqrt(34), rel=1e-5)
    assert res.profile("a").status().tolist() == ["closed", "open"]
    assert res.profile("a").conf_int()["upper"] == np.inf
    assert res.profile("Rmax").status().tolist() == ["closed", "closed"]


@pytest.mark.parametrize("unit", [1, 1000])
def test_herring(unit):
    data = shared("herring_2007") / unit
    res = srr("bevholt(ssb, form='asymptote')", data)
    assert_allclose(res.params[:2] * unit / 1000, [59092.59, 765.053], rtol=1e-3)
    # The tutorial prints 0.908, which disagrees with its own correlation of h and K below.
    assert res.cov_params().loc["a", "b"] / res.bse.a / res.bse.b == pytest.approx(0.902, abs=1e-3)
    check_derivatives(res)
    for found in (res.derived(0.045), srr("bevholt(ssb, form='steepness', spr0=0.045)", data)):
        assert_allclose(
            [found.params.K * unit / 1000, found.params.h], [1894.11, 0.4649], rtol=2e-4
        )
        assert found.cov_params().loc["h", "K"] / found.bse.h / found.bse.K == pytest.approx(
            -0.266, abs=1e-3
        )


def test_plaice():
    data = bundled("plaice")
    assert_allclose(srr("segreg(ssb)", data).params, [5.27627, 173903, 0.497862], rtol=1e-5)
    expected = {
        "segreg": -736.71139,
        "ricker": -737.24783,
        "bevholt": -736.97151,
        "cushing": -736.96867,
        "geomean": -736.98382,
        "linear": -743.99941,
    }
    assert {x: srr(f"{x}(ssb)", data).llf for x in expected} == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("right", "ar", "without", "params", "llf"),
    [
        ("ricker(ssb)", 0, [], [119.393, 0.00945106], -396.96167),
        (
            "ricker(ssb) + covar(nao)",
            0,
            [],
            [119.2211, 0.00939492, 0.1079237, 0.5349196],
            -396.83911,
        ),
        ("ricker(ssb)", 1, [], [121.163, 0.0098374, 0.29098, 0.515667], -395.23428),
        ("bevholt(ssb)", 1, [1970, 1971, 1985], [130.515, 0.0219087, 0.37150], -370.54584),
    ],
)
def test_herring_with_covariate_and_ar1(right, ar, without, params, llf):
    data = shared("herring_nao")
    res = srr(right, data, ar=ar, time="year", subset=~data.year.isin(without))
    assert_allclose(res.params[: len(params)], params, rtol=2e-4)
    assert res.llf == pytest.approx(llf, abs=1e-5)


def test_pink_salmon():
    res = smsr.srr("return ~ ricker(escapement) + covar(SST)", shared("pink_salmon_alaska")).fit()
    assert_allclose(res.params, [np.exp(-6.112036), 9.030955e-5, 0.637710, 0.449361], rtol=1e-5)
    assert (res.llf, res.model.n_dropped) == (pytest.approx(-284.60060, abs=1e-5), 4)


@pytest.mark.slow
@pytest.mark.parametrize("ar", [0, 1])
@pytest.mark.parametrize(
    "curve", ["linear", "geomean", "ricker", "bevholt", "cushing", "segreg", "shepherd"]
)
def test_every_ram_stock_reaches_the_brute_force_maximum(curve, ar):
    floor = shared("ram_best_llf", "reference").set_index(["curve", "ar", "stock"]).llf.sort_index()
    stocks = shared("ram_stock_recruit")
    batch = smsr.fit_many(
        f"rec ~ {curve}(ssb)", stocks, by="stock", time="year", ar=ar, progress=False
    ).set_index("stock")
    assert len(batch) == 327
    assert (batch.llf >= floor[curve, ar][batch.index] - 1e-4).all()
    for name, data in list(stocks.groupby("stock"))[:: 1 if EVERY_STOCK else 8]:
        res = fit(smsr.srr(f"rec ~ {curve}(ssb)", data, time="year", ar=ar))
        assert res.model.loglike(res.params) >= floor[curve, ar, name] - 1e-4, name
        assert res.llf == pytest.approx(res.model.loglike(res.params), abs=1e-6), name
        assert (batch.llf[name], batch.at_bound[name]) == (
            pytest.approx(res.llf, abs=1e-6),
            ", ".join(res.at_bound),
        ), name
