"""Nesting, clusters, a known sigma, and what bootstraps report. All data are simulated."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import smsr
from tests.support import bundled, fit, flat_stock, schaefer, srr, stock

FULL, NULL = "ricker(ssb) + nao + I(nao ** 2) + I(nao ** 3)", "ricker(ssb)"


@pytest.mark.parametrize(
    ("full", "null", "part"),
    [
        ({}, {"weights": "w"}, "weights"),
        ({"weights": "w"}, {}, "weights"),
        ({}, {"ar": 1}, "correlation"),
        ({"ar": 1}, {"ar": 1, "ar_step": 2}, "correlation"),
        ({"ar": 1, "fixed": {"rho": 0.1}}, {}, "correlation"),
        ({"fixed": {"sigma": 0.28}}, {}, "sigma"),
        ({"fixed": {"sigma": 0.28}}, {"fixed": {"sigma": 0.5}}, "sigma"),
        ({"fixed": {"nao": 0.1}}, {}, "curve"),
        ({"fixed": {"b": 0.0065}}, {}, "curve"),
    ],
)
def test_fits_that_are_not_nested_get_no_p_value(full, null, part):
    test = srr(FULL, **full).compare_lr_test(srr(NULL, **null))
    assert np.isnan(test.pvalue) and f"its {part}" in test.note and "does not apply" in test.note


@pytest.mark.parametrize(
    ("full", "null"),
    [
        ({"weights": stock().w * 7}, {"weights": "w"}),
        ({"ar": 1, "ar_step": 2}, {}),
        ({"ar": 1}, {"ar": 1, "fixed": {"rho": 0.3}}),
        ({"fixed": {"sigma": 0.3}}, {"fixed": {"sigma": 0.3}}),
        ({"fixed": {"b": 0.006}}, {"fixed": {"b": 0.006}}),
        ({"bounds": {"a": (1, 9)}}, {}),
        ({"data": stock()[::-1]}, {}),
    ],
)
def test_fits_that_are_nested_get_one(full, null):
    test = srr(FULL, **full).compare_lr_test(srr(NULL, **null))
    assert test.note == "" and test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, test.df))


def test_curves_that_meet_only_at_the_estimate_are_not_nested():
    null = srr("bevholt(ssb)", flat_stock())
    assert null.at_bound and np.isnan(
        srr("cushing(ssb) + w", flat_stock()[::-1]).compare_lr_test(null).pvalue
    )


def test_the_drifting_fit_is_tested_against_its_own_static_one():
    data = bundled("plaice").assign(w=np.linspace(1, 2, 51))
    drifting = fit(smsr.TimeVaryingRicker.from_formula("rec ~ ricker(ssb)", data))
    with pytest.raises(ValueError, match="same terms and options"):
        drifting.compare_lr_test(srr("ricker(ssb)", data, weights="w"))


def test_cluster_tests_have_the_degrees_of_freedom_of_ols():
    data = stock()
    options = {"cov_type": "cluster", "cov_kwds": {"groups": data.year // 7}, "use_t": True}
    res = srr("ricker(ssb) + nao + w", data, **options)
    ols = smf.ols("np.log(rec / ssb) ~ ssb + nao + w", data).fit(**options)
    assert res.df_resid_inference == ols.df_resid_inference == 6
    assert_allclose(res.conf_int().loc["nao"], ols.conf_int().loc["nao"], rtol=1e-6)
    assert res.pvalues["nao"] == pytest.approx(ols.pvalues["nao"], rel=1e-6)
    assert res.t_test("nao = 0").pvalue == pytest.approx(ols.pvalues["nao"], rel=1e-6)
    assert res.f_test("nao, w").pvalue == pytest.approx(ols.f_test("nao, w").pvalue, rel=1e-6)
    assert_allclose(
        res.delta_method(lambda p: p["nao"]).conf_int().iloc[0], ols.conf_int().loc["nao"], 1e-6
    )


def test_a_known_sigma_gets_no_f_correction():
    full, null = (srr(x, fixed={"sigma": 0.3}) for x in (FULL, NULL))
    assert full.compare_lr_test(null, "f") == full.compare_lr_test(null)
    assert null.profile("b", correction="f").cutoff() == pytest.approx(stats.chi2.ppf(0.95, 1))
    surface = null.profile(["a", "b"], correction="f", points=3)
    assert surface.cutoff() == pytest.approx(stats.chi2.ppf(0.95, 2))


@pytest.mark.parametrize("method", ["residual", "parametric", "block"])
def test_a_process_error_bootstrap_loses_nothing_and_agrees_with_the_information(method):
    res = schaefer(noise="process")
    assert res.simulate(100, rng=1).isna().any().mean() > 0.05  # Whole paths do collapse.
    boot = res.bootstrap(200, method, rng=1)
    assert boot.n_failed == 0
    spread = stats.iqr(np.log(boot.params["r"]), scale="normal")
    assert spread == pytest.approx(res.bse["r"] / res.params["r"], rel=0.35)


@pytest.mark.parametrize(
    ("right", "logged"),
    [
        ("segreg(ssb) + nao", "a, b, sigma"),
        ("bevholt(ssb)", "a, sigma"),
        ("ricker(ssb, form='steepness', spr0=1.5)", "K, sigma"),
    ],
)
def test_the_bias_is_on_the_scale_that_the_summary_names(right, logged):
    res = srr(right)
    boot = res.bootstrap(50, rng=1)
    assert f"on the log scale for {logged}." in " ".join(boot.summary().notes)
    for name, draws in boot.params.items():
        estimate = res.params[name]
        plain, by_logs = 2 * estimate - draws.mean(), estimate**2 / stats.gmean(np.abs(draws))
        expected = by_logs if name in logged.split(", ") else plain
        assert boot.bias_corrected[name] == pytest.approx(expected)
