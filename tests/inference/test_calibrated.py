"""Calibrated intervals against independent arithmetic, and through each way of asking."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import smsr
from tests.support import bundled, flat_stock, schedule, srr, stock

SHORT = bundled("simulated_stock")[:36]


def test_independent_ricker_limits_are_student_s():
    exact = smf.ols("np.log(rec / ssb) ~ ssb + nao", stock()).fit()
    found, ends = srr("ricker(ssb) + nao").conf_int(method="calibrated"), exact.conf_int()
    assert_allclose(found.loc["a"], np.exp(ends.loc["Intercept"]), rtol=1e-5)
    assert_allclose(found.loc["b"], -ends.loc["ssb"][::-1], rtol=1e-5)
    assert_allclose(found.loc["nao"], ends.loc["nao"], rtol=1e-5)


def r_star(j, value):
    """Fraser, Reid and Wu's formula by differences, for (log a, b, rho, log sigma)."""
    y, x = np.log(SHORT.rec / SHORT.ssb).to_numpy(), SHORT.ssb.to_numpy() / 1e4
    lags = np.abs(np.subtract.outer(*[np.arange(len(y))] * 2))

    def root(p):
        return np.linalg.cholesky(np.exp(2 * p[3]) * p[2] ** lags / (1 - p[2] ** 2))

    def llf(p, y=y):
        if abs(p[2]) >= 1:
            return -1e6
        z = np.linalg.solve(root(p), y - p[0] + p[1] * x)
        return -z @ z / 2 - np.log(np.diag(root(p))).sum()

    def best(f, start):
        options = {"xatol": 1e-8, "fatol": 1e-12, "maxiter": 5000}
        return optimize.minimize(lambda p: -f(p), start, method="Nelder-Mead", options=options).x

    top, rest = best(llf, [1.0, 0.2, 0.3, -1.0]), np.arange(4) != j
    held = np.insert(best(lambda p: llf(np.insert(p, j, value)), top[rest]), j, value)
    pivots = np.linalg.solve(root(top), y - top[0] + top[1] * x)
    moves = approx_fprime(top, lambda p: p[0] - p[1] * x + root(p) @ pivots, centered=True)

    def phi(p):
        return -np.linalg.solve(root(p) @ root(p).T, y - p[0] + p[1] * x) @ moves

    at_top, at_held = (approx_fprime(p, phi, centered=True) for p in (top, held))
    at_held[:, j] = phi(top) - phi(held)
    ratio = np.linalg.det(-approx_hess(top, llf)) / np.linalg.det(
        -approx_hess(held, llf)[np.ix_(rest, rest)]
    )
    u = np.linalg.det(at_held) / np.linalg.det(at_top) * np.sqrt(ratio)
    r = np.sign(top[j] - value) * np.sqrt(2 * (llf(top) - llf(held)))
    return r + np.log(u / r) / r


def test_r_star_is_the_normal_point_at_each_limit():
    ends = srr("ricker(ssb)", SHORT, ar=1).conf_int(method="calibrated")
    for j, limits in enumerate([np.log(ends.loc["a"]), 1e4 * ends.loc["b"], ends.loc["rho"]]):
        assert_allclose([r_star(j, x) for x in limits], [1.96, -1.96], atol=0.03)


def test_every_way_of_asking_gives_the_same_limits():
    res = srr("ricker(ssb)", SHORT, ar=1)
    ends, k = res.conf_int(method="calibrated"), res.derived(1.5, "calibrated").conf_int().loc["K"]
    assert_allclose(res.summary_frame(method="calibrated")[["ci_lower", "ci_upper"]], ends)
    assert_allclose(res.profile("K", spr0=1.5, correction="calibrated").conf_int(), k, rtol=1e-4)
    options = {"derived": ["K"], "spr0": 1.5, "method": "calibrated"}
    row = smsr.fit_many("rec ~ ricker(ssb)", SHORT.assign(id=1), "id", ar=1, **options).iloc[0]
    assert_allclose(row[["a_lower", "a_upper"]].astype(float), ends.loc["a"], rtol=1e-5)
    assert_allclose(row[["K_lower", "K_upper"]].astype(float), k, rtol=1e-4)
    table = str(smsr.summary_col([res], float_format="%.0f", **options))
    assert f"[{k[0]:.0f}, {k[1]:.0f}]" in table and "r*" in table
    assert "r*" in str(res.summary(method="calibrated"))


def test_the_correction_is_named_and_cannot_be_overridden():
    assert "F cut-off" in str(srr("ricker(ssb)").derived(method="calibrated"))
    assert "that of the residuals" in " ".join(
        str(srr("segreg(ssb)", SHORT, ar=1).summary(method="calibrated")).split()
    )
    with pytest.raises(ValueError, match="own correction"):
        srr("ricker(ssb)").conf_int(method="calibrated", correction="f")


def test_reference_point_limits_are_those_of_the_same_function():
    res, ages = srr("ricker(ssb)", SHORT), schedule()
    found = res.reference_points(ages, method="calibrated").conf_int()
    virgin = res.derived(ages.spr0, "calibrated").conf_int().loc["K"]
    assert_allclose(found.loc[("virgin", "ssb")], virgin, rtol=1e-4)


def test_the_summary_gives_the_likelihood_s_limits_where_wald_s_are_impossible():
    res = srr("bevholt(ssb)", bundled("plaice"))
    assert res.conf_int().loc["a", 0] < 0
    lower = res.profile("a").conf_int()["lower"]
    assert f"a {lower:.4g} to inf" in " ".join(str(res.summary()).split())
    assert "mislead" not in str(srr("ricker(ssb)", stock(n=200)).summary())


def test_averaged_limits_stay_inside_what_some_model_allows():
    fits = [srr(f"{x}(ssb)", bundled("plaice")) for x in ("ricker", "bevholt", "segreg")]
    new = {"ssb": [5e3, 2e5]}
    each = pd.concat(x.get_prediction(new, method="profile").conf_int() for x in fits)
    found, hull = smsr.compare(fits).get_prediction(new).conf_int(), each.groupby(level=0)
    assert (found[0] >= hull[0].min() * 0.9999).all() and (found[1] <= hull[1].max() * 1.0001).all()


def test_a_side_that_every_model_leaves_open_stays_open_in_the_average():
    fits = [srr(f"{x}(ssb)", bundled("plaice"), ar=1) for x in ("ricker", "bevholt")]
    assert smsr.compare(fits).derived(3.4).conf_int().loc["K", 1] == np.inf


def test_msy_is_open_where_the_unfished_stock_is():
    data = SHORT.assign(rec=SHORT.ssb * np.exp(0.5 * SHORT.nao - SHORT.ssb / 1e6))
    res = srr("ricker(ssb)", data)
    found = res.reference_points(schedule(), method="profile").conf_int()[1]
    assert found["virgin", "ssb"] == found["msy", "yield"] == np.inf


def test_a_possible_random_walk_leaves_the_height_open():
    res = srr("ricker(ssb)", SHORT[:22], ar=1)
    assert list(res.conf_int(method="calibrated").loc["a"]) == [0, np.inf]
    assert list(res.profile("a", correction="calibrated").conf_int()) == [0, np.inf]
    assert "random walk" in " ".join(str(res.derived(method="calibrated")).split())
    bounded = srr("ricker(ssb)", SHORT[:22], ar=1, bounds={"rho": (0, 0.9)})
    assert np.isfinite(bounded.conf_int(method="calibrated")).all(axis=None)


def test_likelihood_intervals_say_that_they_ignore_a_sandwich():
    assert "ignore cov_type" in str(srr("ricker(ssb)", cov_type="HC1").summary(method="profile"))


def test_a_bootstrap_carries_the_uncertainty_of_a_prior():
    # These data say nothing about a, so its spread is the prior's alone.
    res = srr("bevholt(ssb)", flat_stock(), priors={"a": stats.lognorm(0.2, scale=5000)})
    draws = res.bootstrap(400, rng=1).params["a"]
    assert np.log(draws).std() == pytest.approx(0.2, rel=0.12)


def test_numbers_say_what_they_are():
    res = srr("ricker(ssb)")
    assert "spawn once" in str(res.derived(3.4)) and "spawn once" not in str(res.derived())
    assert "median" in str(res.get_prediction())
    assert "holds the median" not in str(res.get_prediction(which="mean"))
