"""statsmodels' habits. Ricker's curve is a regression of log(R / S) on S, so OLS is the judge."""

import copy
import io
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.moment_helpers import cov2corr
from statsmodels.tools.numdiff import approx_fprime

import smsr
from tests.support import CURVES, EQUATIONS, bundled, fit, flat_stock, schaefer, srr, stock

DATA = stock()


def ols(right, data=DATA, **options):
    return smf.ols(f"np.log(rec / ssb) ~ I(-ssb) + {right}", data).fit(**options)


def on_arrays(res, **options):
    """statsmodels' LM test fails on a DataFrame."""
    return sm.OLS(res.model.endog, res.model.exog).fit(**options)


@pytest.mark.parametrize("unit", [1.0, 1e9])
def test_influence_is_that_of_ols_in_any_units(unit):
    shuffled = DATA.sample(frac=1, random_state=1)
    res = srr("ricker(ssb) + nao", shuffled.assign(ssb=shuffled.ssb * unit), time="year")
    ours, theirs = res.get_influence(), ols("nao", shuffled).get_influence()
    for name in ("hat_matrix_diag", "resid_studentized_external", "dfbetas"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-6)
    assert_allclose(ours.cooks_distance, theirs.cooks_distance, atol=1e-6)
    assert_allclose(ours.dfbeta * [1, unit, 1], theirs.dfbeta, 1e-4, 1e-10)
    assert ours.summary_frame().index.equals(shuffled.index)
    assert_allclose(res.outlier_test(), ols("nao", shuffled).outlier_test(), atol=1e-6)


def test_the_linear_regression_is_wls_with_weights_and_gls_with_ar1():
    y, x = np.log(DATA.rec / DATA.ssb), np.c_[np.ones(40), -DATA.ssb, DATA.nao]
    weighted = srr("ricker(ssb) + nao", weights="w").linearized()
    assert_allclose(weighted.bse, sm.WLS(y, x, DATA.w).fit().bse, 1e-6)
    res = srr("ricker(ssb) + nao", ar=1)
    gls = sm.GLS(y, x, res.resid_cov().to_numpy()).fit()
    assert_allclose(res.linearized().params, gls.params, 1e-5)
    assert_allclose(res.linearized().bse, gls.bse, 1e-5)


def test_gamma_leverage_is_that_of_a_glm():
    family = sm.families.Gamma(sm.families.links.Log())
    glm = smf.glm("rec ~ ssb + nao", DATA, family=family, offset=np.log(DATA.ssb)).fit()
    ours = srr("ricker(ssb) + nao", errors="gamma").get_influence().hat_matrix_diag
    assert_allclose(ours, glm.get_hat_matrix_diag(observed=False), 1e-5)


@pytest.mark.parametrize("term", ["bevholt(ssb)", "shepherd(ssb)", "cushing(ssb)"])
def test_leverage_of_a_curve_is_that_of_its_slopes(term):
    res = srr(term)
    at = res.params.to_numpy()[:-1]
    slopes = approx_fprime(
        at * 0, lambda z: np.log(EQUATIONS[term](DATA.ssb, *at * np.exp(z))), centered=True
    )
    expected = np.diag(slopes @ np.linalg.pinv(slopes))
    assert_allclose(res.get_influence().hat_matrix_diag, expected, 1e-5)


def test_a_flat_curve_has_the_leverage_of_a_mean():
    assert_allclose(srr("bevholt(ssb)", flat_stock()).get_influence().hat_matrix_diag, 1 / 40, 1e-4)


@pytest.mark.parametrize("errors", ["lognormal", "gamma", "normal"])
def test_a_planted_outlier_is_found(errors):
    data = DATA.assign(rec=DATA.rec * np.where(DATA.year == 1980, 6, 1))
    found = srr("shepherd(ssb)", data, errors=errors).outlier_test(cutoff=0.05)
    assert found.index.tolist() == [10]


def test_f_and_lm_tests_are_those_of_ols():
    full, null = srr("ricker(ssb) + nao + C(regime)"), srr("ricker(ssb) + nao")
    wide, narrow = ols("nao + C(regime)"), ols("nao")
    assert_allclose(full.compare_f_test(null), wide.compare_f_test(narrow), 1e-6)
    expected = on_arrays(wide).compare_lm_test(on_arrays(narrow), demean=False)
    assert_allclose(full.compare_lm_test(null), expected, 1e-6)
    assert_allclose(null.score_test(pd.get_dummies(DATA.regime).iloc[:, 1:]), expected, 1e-6)


@pytest.mark.parametrize("options", [{"demean": False}, {}, {"use_lr": True}])
@pytest.mark.parametrize("kind", [("HC0", {}), ("HAC", {"maxlags": 2})])
def test_robust_lm_tests_are_those_of_ols(kind, options):
    robust = {"cov_type": kind[0], "cov_kwds": kind[1]}
    ours = srr("ricker(ssb) + nao", **robust).compare_lm_test(srr("ricker(ssb)"), **options)
    assert_allclose(
        ours, on_arrays(ols("nao"), **robust).compare_lm_test(on_arrays(ols("1")), **options), 1e-6
    )


def test_a_score_test_of_a_fixed_value_is_that_of_the_missing_term():
    held = srr("bevholt(ssb) + nao", fixed={"nao": 0.0})
    assert_allclose(held.score_test(), srr("bevholt(ssb)").score_test(DATA.nao), 1e-5)


def test_a_constraint_is_the_regression_on_a_sum():
    tied = smsr.srr("rec ~ ricker(ssb) + nao + w", DATA).fit_constrained("nao = 2 * w")
    summed = srr("ricker(ssb) + I(2 * nao + w)")
    assert_allclose([tied.llf, tied.aic], [summed.llf, summed.aic], 1e-9)
    assert_allclose(tied.params[["nao", "w"]], summed.params.iloc[2] * np.array([2, 1]), 1e-5)
    assert_allclose(tied.bse["w"], summed.bse.iloc[2], 1e-4)
    limits = [x.conf_int(method="calibrated") for x in (tied, summed)]
    assert_allclose(limits[0].loc["w"], limits[1].iloc[2], 1e-3)
    assert srr("ricker(ssb) + nao + w").compare_lr_test(tied).df == 1


@pytest.mark.parametrize("curve", CURVES)
def test_an_offset_divides_the_recruits(curve):
    data = DATA.assign(shift=np.log(DATA.w))
    res, divided = (
        srr(f"{curve}(ssb)", data, offset="shift"),
        srr(f"{curve}(ssb)", data.assign(rec=data.rec / data.w)),
    )
    assert_allclose(res.llf, divided.llf - data["shift"].sum(), atol=1e-6)
    assert_allclose(
        res.predict({"ssb": [50]}, offset=1.0), np.e * divided.predict({"ssb": [50]}), 1e-4
    )


@pytest.mark.parametrize("options", [{}, {"ar": 1}, {"lag": 2}, {"drift": True}, {"weights": "w"}])
def test_append_with_a_refit_is_the_fit_to_all_the_rows(options):
    right = "ricker(ssb) + center(nao) + lag(nao, -1) + C(regime)"
    early = copy.deepcopy(srr(right, DATA[:30], time="year", **options))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smsr.BoundaryWarning)
        found = early.append(DATA[30:], refit=True, weights=options.get("weights"))
    # The last early row has no covariate yet, and its weight was not kept.
    rows = DATA.year != 1999 if "weights" in options else DATA.year > 0
    options = options | {"weights": DATA.w * rows} if "weights" in options else options
    whole = srr(right, time="year", **options)
    assert_allclose(found.params, whole.params, 1e-5, 1e-9)
    assert found.resid.index.equals(whole.resid.index)


def test_apply_keeps_the_parameters_and_what_the_formula_learned():
    res = srr("bevholt(ssb) + center(nao) + C(regime)", DATA[:30], time="year")
    later = DATA[30:].query("regime != 'cold'")
    applied = res.apply(later)
    applied.save(file := io.StringIO())
    for each in (applied, copy.deepcopy(applied), smsr.loads(file.getvalue())):
        assert_allclose(each.fittedvalues, res.predict(later), 1e-9)
        assert_allclose(each.predict(DATA), res.predict(DATA), 1e-9)
    sigma, errors = res.params["sigma"], np.log(later.rec / res.predict(later))
    expected = -(np.log(later.rec * sigma * np.sqrt(2 * np.pi)) + errors**2 / (2 * sigma**2)).sum()
    assert_allclose(applied.llf, expected, 1e-9)


def test_a_forecast_after_append_starts_from_the_new_residual():
    res = srr("ricker(ssb)", DATA[:30], time="year", ar=1)
    longer, coming = res.append(DATA[30:39]), DATA[39:]
    expected = res.predict(coming).iloc[0] * np.exp(res.rho * longer.resid.iloc[-1])
    assert_allclose(longer.forecast(1, coming), expected)
    assert longer.forecast(exog=coming).index.tolist() == [2009]


def test_production_models_take_new_years():
    data = bundled("simulated_index")
    assert_allclose(
        schaefer(data=data[:32]).append(data[32:], refit=True).params, schaefer().params, 1e-5
    )
    both = [
        fit(smsr.production("cpue + survey ~ fox(catch)", x, time="year"))
        for x in (data[:32], data)
    ]
    assert_allclose(both[0].append(data[32:], refit=True).llf, both[1].llf, 1e-9)
    assert_allclose(schaefer().apply(data[:20]).fittedvalues, schaefer().fittedvalues[:20])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: x.append(DATA[25:]), "already have the years 1995"),
        (lambda x: x.append(DATA[30:].drop(columns="nao")), "lack 'nao'"),
        (lambda x: x.apply(DATA, fit_kwargs={}), "refit=True"),
        (lambda x: srr("ricker(ssb)", weights="w").apply(DATA), "weights="),
        (lambda x: x.predict(DATA, offset=1), "offset"),
        (lambda x: x.score_test(DATA.nao), "already|follows|collinear"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ValueError, match=words):
        call(srr("ricker(ssb) + nao", DATA[:30], time="year"))


def test_correlations_are_those_of_ols():
    expected = cov2corr(ols("nao").cov_params().to_numpy())
    assert_allclose(srr("ricker(ssb) + nao").corr_params().iloc[:3, :3], expected, atol=1e-6)


def test_statsmodels_plots_are_right_or_refused():
    res = srr("ricker(ssb) + nao")
    with pytest.raises(TypeError, match="linearized"):
        sm.graphics.plot_partregress_grid(res)
    labels = [x.get_xlabel() for x in sm.graphics.plot_partregress_grid(res.linearized()).axes]
    assert labels == ["e(log(a) | X)", "e(b | X)", "e(nao | X)"]
    points = sm.graphics.influence_plot(res).axes[0].collections[0].get_offsets()
    assert_allclose(points[:, 0], ols("nao").get_influence().hat_matrix_diag, 1e-6)


def test_a_refit_frees_what_an_earlier_append_held_and_keeps_the_users_options():
    options = {
        "time": "year",
        "fixed": {"nao": 0.1},
        "priors": {"a": smsr.priors.lognormal(median=3, cv=0.5)},
    }
    held = srr("ricker(ssb) + nao", DATA[:30], **options).append(DATA[30:33]).append(DATA[33:35])
    held.save(file := io.StringIO())
    refitted = smsr.loads(file.getvalue()).append(DATA[35:], refit=True)
    assert_allclose(refitted.params, srr("ricker(ssb) + nao", **options).params, 1e-6)
    assert "earlier fit" in str(held.summary())


def test_a_score_test_matches_a_series_by_year_or_refuses_it():
    res, by_year = (
        srr("ricker(ssb)", DATA.sample(frac=1, random_state=1), time="year"),
        DATA.set_index("year").nao,
    )
    assert_allclose(res.score_test(by_year), res.score_test(DATA.nao))
    with pytest.raises(smsr.DataError, match="index"):
        res.score_test(by_year.rename(lambda year: year + 1))


def test_the_regression_keeps_its_degrees_of_freedom_in_extreme_units():
    found = srr("ricker(ssb) + nao", DATA.assign(ssb=DATA.ssb * 1e14)).linearized()
    assert_allclose(found.tvalues.iloc[1:], ols("nao").tvalues.iloc[1:], 1e-5)
