"""A formula means on new data what it meant in the fit. All data are simulated."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import smsr
from tests.support import bundled, fit, schedule, srr, stock


@pytest.mark.parametrize(
    ("right", "by_hand"),
    [
        ("ricker(I(center(ssb) + 300))", lambda x: {"ssb": x.ssb - x.ssb.mean() + 300}),
        ("ricker(np.exp(standardize(ssb)))", lambda x: {"ssb": np.exp(z(x.ssb))}),
        ("ricker(I(ssb / ssb.max()))", lambda x: {"ssb": x.ssb / x.ssb.max()}),
        ("ricker(ssb) + lag(standardize(nao), 1)", lambda x: {"x": z(x.nao).shift()}),
        ("ricker(ssb) + lag(center(lag(w)), 1)", lambda x: {"x": x.w.shift(2) - x.w[:-1].mean()}),
        ("ricker(ssb) + I(year - year.min())", lambda x: {"x": x.year - 1970}),
        ("ricker(ssb) + I(nao > np.median(nao))", lambda x: {"x": 1.0 * (x.nao > x.nao.median())}),
    ],
)
def test_what_was_learned_is_kept(right, by_hand):
    data = stock()
    made = data.assign(**by_hand(data))
    res = srr(right, data, time="year")
    expected = srr("ricker(ssb)" + " + x" * ("x" in made), made, time="year")
    assert_allclose(res.params, expected.params, rtol=1e-6)
    for each in (res, pickle.loads(pickle.dumps(res))):
        assert_allclose(each.predict(data[:6]), expected.predict(made[:6]), rtol=1e-6)


def z(x):
    return (x - x.mean()) / x.std(ddof=0)


def test_a_term_made_from_several_rows_is_warned_of_on_other_data():
    data = stock()
    res = srr("ricker(ssb) + nao.rolling(3).mean()", data)
    assert_allclose(res.predict(data)[2:], res.fittedvalues)
    with pytest.warns(UserWarning, match="several rows at once"):
        res.predict(data[::2])


@pytest.mark.parametrize(
    "term",
    [
        "I(nao > 0)",
        "C(nao > 0)",
        "np.where(nao > 0, 1, 2)",
        "np.fmax(nao, 0)",
        "nao.astype(int)",
        "I(nao > 0):w",
        "covar(I(nao > 0), on='b')",
    ],
)
def test_a_missing_input_makes_the_row_missing(term):
    data = stock()
    data.loc[[3, 11], "nao"] = np.nan
    res = srr(f"ricker(ssb) + {term}", data)
    assert res.llf == pytest.approx(srr(f"ricker(ssb) + {term}", data.dropna()).llf)
    assert res.predict(data).isna().tolist() == data.nao.isna().tolist()
    with pytest.raises(smsr.DataError, match="'nao' is missing in rows 3, 11"):
        srr(f"ricker(ssb) + {term}", data, missing="raise")


def test_a_missing_input_in_the_stock_the_response_or_a_lag():
    data = stock()
    data.loc[5, "w"] = np.nan
    for formula, dropped in [
        ("rec ~ ricker(np.where(w > 1, ssb, 2 * ssb))", [5]),
        ("np.fmax(rec, w) ~ ricker(ssb)", [5]),
        ("rec ~ ricker(ssb) + lag(I(w > 1), 1)", [0, 6]),
        ("rec ~ ricker(ssb) + I(lag(w, 1) > 1)", [0, 6]),
    ]:
        assert data.index.difference(fit(smsr.srr(formula, data)).resid.index).tolist() == dropped


def test_the_first_years_of_a_lag_are_not_missing_values():
    assert srr("ricker(ssb) + nao + lag(nao, 2)", missing="raise").nobs == 38


def test_a_named_series_is_a_column():
    data, res = stock(), srr("ricker(I(ssb / 1000))", time="year")
    assert_allclose(res.predict(data.ssb), res.fittedvalues)
    assert_allclose(res.get_forecast(data.ssb[:2]).predicted_mean, res.fittedvalues[:2])
    assert_allclose(res.predict(data.ssb.to_numpy() / 1000), res.fittedvalues)


@pytest.mark.parametrize(
    ("left", "advice"),
    [
        ("np.log(rec)", "'rec ~ ricker"),
        ("I(np.log10(rec / ssb) + 3)", "'rec ~ ricker"),
        ("log_rec", r"np.exp\(log_rec\) ~ ricker"),
        ("lnR", r"np.exp\(lnR\) ~ ricker"),
    ],
)
@pytest.mark.parametrize("errors", ["lognormal", "normal"])
def test_a_logged_response_is_warned_of(left, advice, errors):
    data = stock().assign(log_rec=lambda x: np.log(x.rec), lnR=lambda x: x.log_rec)
    with pytest.warns(UserWarning, match=advice):
        smsr.srr(f"{left} ~ ricker(ssb)", data, errors=errors)


def test_a_logged_index_is_warned_of_but_not_a_logbook():
    data = bundled("simulated_index").assign(logbook=lambda x: 100 * x.cpue)
    smsr.production("logbook ~ schaefer(catch)", data)
    with pytest.warns(UserWarning, match="'logbook ~ schaefer"):
        smsr.production("np.log(logbook) ~ schaefer(catch)", data)


# Covariates that contain the stock.


def test_an_interaction_with_the_stock_is_a_ricker_with_another_b():
    res = srr("ricker(ssb) + nao:ssb")
    a, b, beta, sigma = res.params
    for at, nao in (({"nao": 1.0}, 1.0), (None, stock().nao.mean())):
        same = srr("ricker(ssb)", fixed={"a": a, "b": b - beta * nao, "sigma": sigma})
        assert_allclose(res.derived(2, at=at).params, same.derived(2).params, rtol=1e-6)
        points = res.reference_points(schedule(), at=at).frame
        assert_allclose(points, same.reference_points(schedule()).frame, rtol=1e-5)
        x, y = res.plot_fit(at=at).axes[0].lines[0].get_data()
        assert_allclose(y, same.predict(x), rtol=1e-8)
    error = res.delta_method(lambda p: np.log(2 * p["a"]) / (p["b"] - p["nao:ssb"])).bse.iloc[0]
    assert res.derived(2, at={"nao": 1}).bse["K"] == pytest.approx(error, rel=1e-5)
    with pytest.raises(ValueError, match="it is the stock"):
        res.derived(2, at={"ssb": 50})


def test_the_log_of_the_stock_is_depensation():
    res, same = (
        srr("ricker(I(ssb / 10)) + np.log(ssb)"),
        srr("ricker(I(ssb / 10), depensation=True)"),
    )
    assert_allclose(res.derived(0.2).summary_frame(), same.derived(0.2).summary_frame(), rtol=1e-4)
    ends = (x.profile("K", spr0=0.2).conf_int() for x in (res, same))
    assert_allclose(*ends, rtol=1e-4)


@pytest.mark.parametrize("term", ["I(ssb ** 2)", "I(ssb > 100)", "bs(ssb, df=3)"])
def test_k_replaces_itself(term):
    res = srr(f"bevholt(ssb) + {term}")
    found = res.derived(1.0)
    root = optimize.brentq(lambda s: res.predict({"ssb": [s]})[0] - s, 110, 350)
    assert found.params["K"] == pytest.approx(root, rel=1e-8)
    assert ("end values" in " ".join(found.notes)) == term.startswith("bs")


def test_a_projection_feeds_its_own_stock_into_the_covariates():
    data = stock()
    res = srr("ricker(ssb) + nao:ssb + lag(ssb, 1)", data, time="year")
    a, b, with_nao, delayed, _ = res.params
    for exog, nao in (({"nao": 0.5}, 0.5), (None, data.nao[1:].mean())):
        path = res.project(6, harvest_rate=0.3, generation=1, exog=exog, stochastic=False).draws
        before, run, expected = data.ssb.iloc[-1], data.rec.iloc[-1], []
        for _ in range(6):
            now = 0.7 * run
            before, run = now, a * now * np.exp((with_nao * nao - b) * now + delayed * before)
            expected.append(run)
        assert_allclose(path["rec"].iloc[0], expected, rtol=1e-9)


def test_a_closed_loop_feeds_its_own_stock_into_the_covariates():
    res, same = srr("ricker(ssb) + np.log(ssb)"), srr("ricker(ssb, depensation=True)")
    ours, theirs = (x.bootstrap(5, "closed-loop", 1, generation=3).params for x in (res, same))
    assert_allclose(ours, theirs - [0, 0, 1, 0], rtol=1e-5)


def test_drifting_productivity_moves_them_too():
    data = bundled("simulated_stock")
    model = smsr.TimeVaryingRicker.from_formula("rec ~ ricker(ssb) + nao:ssb", data, time="year")
    res = fit(model, fixed={"sigma_a": 0.0})
    static = srr("ricker(ssb) + nao:ssb", data).derived(1.5, at={"nao": 1}).summary_frame()
    last = res.productivity(spr0=1.5, at={"nao": 1}).iloc[-1]
    assert last["a"] == pytest.approx(static.loc["slope", "estimate"], rel=1e-5)
    assert_allclose(last[3:], static.loc[["Smsy", "Umsy"]].drop(columns="se").stack(), rtol=1e-3)


def test_a_stock_term_that_cannot_be_undone_is_refused():
    res = srr("ricker(np.sqrt(ssb)) + nao:ssb")
    assert_allclose(res.predict(stock()), res.fittedvalues)
    with pytest.raises(smsr.FormulaError, match="column of its own"):
        res.derived(1.0)


def test_future_covariates_are_matched_by_year():
    res = srr("ricker(ssb) + nao", time="year")
    exog = pd.DataFrame({"nao": [1.0, -2.0, 0.5]}, [2010, 2011, 2012])
    paths = [
        res.project(3, catch=0, generation=1, exog=x, stochastic=False).draws["rec"]
        for x in (exog.reset_index(drop=True), exog[::-1], exog[::-1].rename_axis("year"))
    ]
    assert paths[0].equals(paths[1]) and paths[0].equals(paths[2])
