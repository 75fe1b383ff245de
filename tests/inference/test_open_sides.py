"""A profile ends where the data or the model end it, and never where floats give out."""

import numpy as np
import pytest
from scipy import optimize, stats

import smsr
from benchmarks.covariates_on_b import brute_force
from tests.support import point_by_point, shared, srr, stock

CUTOFF = stats.chi2.ppf(0.95, 1)


def ram(name, last_early_year):
    data = shared("ram_stock_recruit").query("stock == @name")
    return data.assign(late=(data.year > last_early_year) * 1.0)


@pytest.mark.parametrize("curve", ["ricker", "bevholt", "deriso"])
@pytest.mark.parametrize("covariate", ["late", "year"])
@pytest.mark.parametrize(
    ("name", "year"), [("SCMPBP", 1998), ("NRSOLEEBSAI", 1994), ("HADROCK", 2003)]
)
def test_the_ends_for_a_coefficient_agree_with_brute_force(curve, covariate, name, year):
    data = ram(name, year)
    res = srr(f"{curve}(ssb) + covar({covariate}, on='b')", data, time="year")
    profile = res.profile(f"b.{covariate}")
    for end, status in zip(profile.conf_int(), profile.status(), strict=True):
        held = brute_force(curve, data, [covariate], held=np.clip(end, -1e4, 1e4))
        assert status == ("open" if np.isinf(end) else "closed")
        if status == "open":
            assert 2 * (res.llf - held) < CUTOFF
        else:
            assert 2 * (res.llf - held) == pytest.approx(CUTOFF, abs=1e-3)


def test_what_runs_off_with_a_coefficient_is_open_too():
    data = ram("NRSOLEEBSAI", 1994)
    res = srr("ricker(ssb) + covar(late, on='b')", data, time="year")
    # The data allow no density dependence in the early years, though not in all years.
    assert 2 * (res.llf - brute_force("ricker", data, ["late"], held=1e4)) < CUTOFF
    assert 2 * (res.llf - srr("linear(ssb)", data).llf) > CUTOFF
    b = res.profile("b")
    assert (b.conf_int().lower, b.status().lower) == (0, "open")
    assert res.profile("K", spr0=0.5).status().tolist() == ["closed", "open"]


def test_b_in_year_zero_has_true_ends_many_orders_of_magnitude_apart():
    data = stock()
    res = srr("ricker(ssb) + covar(year, on='b')", data)
    profile, year = res.profile("b"), data.year.to_numpy()
    assert profile.status().tolist() == ["closed", "closed"]

    def deviance(log_b_in_1990, b):
        slope = (log_b_in_1990 - np.log(b)) / 1990
        errors = np.log(data.rec / data.ssb) + b * np.exp(slope * year) * data.ssb
        return 2 * len(data) * np.log(np.std(errors) / res.params.sigma)

    for b in profile.conf_int():
        best = optimize.minimize_scalar(deviance, bounds=(-9, -2), args=(b,))
        assert best.fun == pytest.approx(CUTOFF, abs=1e-3)


def test_profiles_do_not_depend_on_where_a_covariate_is_centred():
    data = stock().assign(trend=lambda x: x.year - 1990)
    raw, centred = (srr(f"ricker(ssb) + covar({x}, on='b')", data) for x in ("year", "trend"))

    def ends(res):
        band = res.get_prediction(data.iloc[:1], method="profile").conf_int()
        return [*res.profile("Smax").conf_int(), *np.ravel(band)]

    assert ends(raw) == pytest.approx(ends(centred), rel=1e-4)


def test_the_wall_of_a_linear_link_is_still_a_bound():
    data = ram("NRSOLEEBSAI", 1994).assign(early=lambda x: 1 - x.late)
    profile = srr("ricker(ssb) + covar(early, on='b', link='linear')", data).profile("b.early")
    assert profile.status().lower == "bound"
    assert profile.conf_int().lower == pytest.approx(-1, abs=1e-6)


def test_an_estimate_that_overflows_is_not_on_a_bound():
    res = srr("ricker(ssb) + year + I(year**2)", ram("WPOLLAI", 1990))
    assert np.isinf(res.params.a)
    assert "bound" not in res.profile("a").status().tolist()


def test_smsy_reaches_zero_wherever_k_does():
    data = shared("ram_stock_recruit").query("stock == 'HADROCK'")
    res, spr0 = smsr.srr("rec ~ ricker(ssb)", data).fit(), 3 * (data.ssb / data.rec).median()
    lower = res.derived(spr0, method="profile").conf_int().iloc[:, 0]
    assert lower["K"] == lower["Smsy"] == point_by_point(res, "Smsy", spr0)[0] == 0
