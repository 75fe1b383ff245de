import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.sandbox.stats.runs import runstest_1samp
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import breakvar_heteroskedasticity_test

import smsr
from tests.support import flat_stock, srr, stock

RIGHT = "ricker(ssb) + nao + C(regime)"


def ols(**options):
    return smf.ols("np.log(rec / ssb) ~ ssb + nao + C(regime)", stock()).fit(**options)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("HC0", None),
        ("HC1", None),
        ("HC2", None),
        ("HC3", None),
        ("HAC", {"maxlags": 3}),
        ("cluster", {"groups": np.arange(40) // 4}),
    ],
)
def test_robust_covariances_are_those_of_ols(kind, options):
    ours, theirs = srr(RIGHT, cov_type=kind, cov_kwds=options), ols(cov_type=kind, cov_kwds=options)
    assert_allclose(ours.bse[["b", "nao"]], theirs.bse[["ssb", "nao"]], rtol=1e-7)
    assert kind in str(ours.summary())
    assert_allclose(srr(RIGHT).get_robustcov_results(kind, **(options or {})).bse, ours.bse)


def test_wald_tests_use_the_right_parameters_in_any_units():
    res, theirs = srr(RIGHT, stock().eval("ssb = ssb * 1e9"), cov_type="HC0"), ols(cov_type="HC0")
    assert isinstance(res.model, GenericLikelihoodModel)
    ours, expected = res.wald_test_terms().table, theirs.wald_test_terms(scalar=True).table
    assert_allclose(
        ours.loc[["C(regime)", "nao", "b"]],
        expected.loc[["C(regime)", "nao", "ssb"]].astype(float),
        rtol=1e-6,
    )
    joint = res.wald_test("b = 0, nao = 0")
    assert joint.statistic == pytest.approx(
        theirs.wald_test("ssb = 0, nao = 0", scalar=True).statistic
    )
    assert res.t_test("nao = 0.1").pvalue == pytest.approx(theirs.t_test("nao = 0.1").pvalue)
    assert res.f_test("nao = 0").df_denom == 34


def test_fixed_and_boundary_parameters_spoil_only_their_own_tests():
    res = srr("bevholt(ssb) + w", flat_stock(), fixed={"sigma": 0.3}, use_t=True)
    assert res.k_params == 3 and res.aicc == pytest.approx(-2 * res.llf + 6 + 24 / 36)
    assert res.bic == pytest.approx(-2 * res.llf + 3 * np.log(40)) and "sigma (fixed)" in str(
        res.summary()
    )
    assert res.t_test("w = 0").pvalue == pytest.approx(2 * stats.t.sf(abs(res.tvalues.w), 37))
    assert np.isnan(res.t_test("a = 0").pvalue)
    with pytest.raises(ValueError, match="compare_lr_test"):
        res.wald_test("b = 0")


def test_predictions_keep_their_rows():
    res = srr(RIGHT)
    new = pd.DataFrame(
        {"ssb": [0, 50, np.nan, 80], "nao": [0, 1, 0, 0], "regime": ["warm", "cold", "cold", None]},
        index=[3, 3, 1, 0],
    )
    found, frame = res.predict(new), res.get_prediction(new).summary_frame()
    assert found.index.equals(new.index) and found.isna().tolist() == [False, False, True, True]
    assert (frame.iloc[0] == 0).all() or frame.iloc[0].drop("mean_se").eq(0).all()
    expected = ols().get_prediction(new[1:2]).summary_frame().iloc[0]
    assert frame.mean_se.iloc[1] / found.iloc[1] == pytest.approx(
        expected.mean_se * np.sqrt(35 / 40)
    )
    assert res.predict(new, "per_spawner").iloc[1] == pytest.approx(np.exp(expected["mean"]))
    assert res.predict(new, "mean").iloc[1] == pytest.approx(
        found.iloc[1] * np.exp(res.params.sigma**2 / 2)
    )
    with pytest.raises(smsr.FormulaError, match="hot"):
        res.predict(new.assign(regime="hot"))
    assert srr("pellatomlinson(ssb)").predict([1e6]).tolist() == [0]


def test_residual_tests_match_statsmodels():
    res = srr("ricker(ssb)")
    errors = res.resid_pearson.to_numpy()
    assert_allclose(res.test_serial_correlation()[0].T, acorr_ljungbox(errors, 8))
    assert_allclose(res.test_normality()[0, :2], tuple(stats.jarque_bera(errors)))
    assert_allclose(
        res.test_heteroskedasticity()[0], tuple(breakvar_heteroskedasticity_test(errors, 13))[:2]
    )
    assert_allclose(res.test_runs()[0], runstest_1samp(errors, 0, correction=False))
    assert srr("cushing(ssb)").rsquared == pytest.approx(
        smf.ols("np.log(rec) ~ np.log(ssb)", stock()).fit().rsquared
    )
    power = srr("ricker(ssb)", stock().eval("rec = 3 * ssb * exp(0.001 * nao)")).lowess(0.2)
    assert_allclose(power.rec, 3 * power.ssb, rtol=0.05)


def test_likelihood_ratio_tests():
    data = stock(2, 25, 1.2)
    full, null = srr("ricker(ssb)", data), srr("linear(ssb)", data)
    plain = full.compare_lr_test(null)
    assert tuple(plain) == pytest.approx(
        (2 * (full.llf - null.llf), stats.chi2.sf(plain.statistic, 1), 1)
    )
    assert full.compare_lr_test(null, "mixture").pvalue == pytest.approx(plain.pvalue / 2)
    exact = full.compare_lr_test(null, "f").pvalue / 2
    assert full.compare_lr_test(null, "bootstrap", nrep=9999, rng=1).pvalue == pytest.approx(
        exact, abs=3 * np.sqrt(exact / 9999) + 2e-4
    )
    with pytest.raises(smsr.DataError, match="different rows"):
        full.compare_lr_test(srr("linear(ssb)", data[1:]))
    with pytest.raises(ValueError, match="fewer parameters"):
        null.compare_lr_test(full)


@pytest.mark.parametrize(
    ("full", "null", "word"),
    [
        ("ricker(ssb)", "linear(ssb)", "boundary"),
        ("bevholt(ssb)", "geomean(ssb)", "boundary"),
        ("segreg(ssb)", "linear(ssb)", "boundary"),
        ("cushing(ssb)", "linear(ssb)", None),
        ("deriso(ssb)", "ricker(ssb)", None),
        ("shepherd(ssb) + nao", "bevholt(ssb)", None),
        ("ricker(ssb) + nao", "cushing(ssb)", "not a special case"),
    ],
)
def test_the_note_says_where_the_null_lies(full, null, word):
    note = srr(full).compare_lr_test(srr(null)).note
    assert word in note if word else note == ""


def test_comparison_and_averaging():
    fits = {
        "ricker": srr("ricker(ssb)"),
        "shepherd": srr("shepherd(ssb)"),
        "gamma": srr("ricker(ssb)", errors="gamma"),
    }
    table = smsr.compare(fits)
    relative = np.exp(-0.5 * np.array([x.aicc - fits["ricker"].aicc for x in fits.values()]))
    assert_allclose(table.weight, relative / relative.sum())
    assert_allclose(
        table.predict([50, 200]),
        sum(w * x.predict([50, 200]) for w, x in zip(table.weight, fits.values(), strict=True)),
    )
    values, errors = np.transpose(
        [(x.derived(2).params.K, x.derived(2).bse.K) for x in fits.values()]
    )
    assert (
        pytest.approx(table.weight @ (errors**2 + (values - table.weight @ values) ** 2))
        == table.derived(2).bse.K ** 2
    )
    assert smsr.compare(fits, criterion="loo").elpd["gamma"] == fits["gamma"].cross_validate().elpd
    with pytest.raises(smsr.DataError, match="different rows"):
        smsr.compare([fits["ricker"], srr("ricker(ssb)", lag=1)])
