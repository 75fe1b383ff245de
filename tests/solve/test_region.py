"""The likelihood region against closed forms, brute force and the point-by-point profile."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import smsr
from tests.support import (
    bundled,
    fit,
    flat_stock,
    point_by_point,
    ram_sample,
    schaefer,
    shared,
    srr,
    stock,
)

CUTOFF = stats.chi2.ppf(0.95, 1)


def test_a_calibrated_ricker_band_is_that_of_least_squares():
    data, new = stock(), pd.DataFrame({"ssb": [5.0, 100.0, 900.0]})
    exact = smf.ols("np.log(rec / ssb) ~ ssb", data).fit().get_prediction(new).summary_frame()
    found = srr("ricker(ssb)").get_prediction(new, method="calibrated").summary_frame()
    for column in exact.columns[2:]:
        assert_allclose(found[column], new["ssb"] * np.exp(exact[column]), rtol=1e-5)


def test_a_band_is_the_envelope_of_all_the_curves_that_fit():
    data = bundled("plaice")
    res, ssb, y = srr("bevholt(ssb)", data), data.ssb.to_numpy(), np.log(data.rec.to_numpy())
    at, b = np.array([2e3, 1e5, 2e6]), np.geomspace(1e-8, 1e3, 20_000)[:, None]
    errors = y - np.log(ssb / (1 + b * ssb))
    limit = res.params.sigma**2 * np.exp(CUTOFF / len(y))
    allowed = errors.var(1) < limit
    reach = np.sqrt(limit - errors[allowed].var(1))[:, None]
    centre = errors[allowed].mean(1)[:, None] + np.log(at / (1 + b[allowed] * at))
    band = res.get_prediction({"ssb": at}, method="profile").conf_int()
    assert_allclose(band, np.exp([(centre - reach).min(0), (centre + reach).max(0)]).T, rtol=2e-4)


@pytest.mark.parametrize(
    ("right", "data", "options"),
    [
        ("bevholt(ssb)", flat_stock(), {}),
        ("segreg(ssb)", bundled("plaice"), {}),
        ("ricker(ssb) + nao", stock(), {"ar": 1, "bounds": {"a": (1, 3.6)}}),
        ("cushing(ssb)", stock(), {"errors": "gamma"}),
    ],
)
def test_derived_limits_are_the_point_by_point_ones(right, data, options):
    res, spr0 = srr(right, data, **options), 3 * np.median(data.ssb / data.rec)
    found = res.derived(spr0, "profile").conf_int()
    for name in ("K", "Smsy"):
        assert_allclose(found.loc[name], point_by_point(res, name, spr0), rtol=1e-4, atol=1e-6)


def test_the_hockey_stick_s_k_is_its_plateau_times_spr0():
    res = srr("segreg(ssb)", bundled("plaice"))
    assert_allclose(
        res.profile("K", spr0=3.4).conf_int(), 3.4 * res.profile("Rmax").conf_int(), 1e-4
    )


def test_a_path_ends_in_the_final_status():
    res = schaefer()
    last = res.biomass(method="profile").iloc[-1]
    assert_allclose(last[["B/Bmsy_lower", "B/Bmsy_upper"]], point_by_point(res, "B/Bmsy"), 1e-4)


def test_hake_gives_the_reference_intervals():
    res = fit(smsr.production("cpue ~ schaefer(catch)", shared("namibian_hake")))
    found = res.derived(method="profile").conf_int().loc[["K", "MSY", "Bfinal"]]
    assert_allclose(found, [[2449.21, 3323.00], [242.573, 278.009], [1430.19, 1953.50]], 2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("curve", ["ricker", "bevholt", "segreg"])
def test_real_stocks(curve):
    for _, data in ram_sample(4, 13).groupby("stock"):
        res, spr0 = srr(f"{curve}(ssb)", data), 3 * np.median(data.ssb / data.rec)
        found = res.derived(spr0, "profile").conf_int().loc["K"]
        assert_allclose(found, point_by_point(res, "K", spr0), 1e-3, 1e-6 * data.ssb.max())
