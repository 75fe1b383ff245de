"""Ways of putting one question that the property suite does not cross. All data are simulated."""

import copy
import io
import pickle
import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smsr
from tests.support import bundled, fit, schaefer, schedule, srr, stock


def test_equal_weights_of_any_size_are_no_weights():
    plain, weighted = srr("ricker(ssb)", ar=1), srr("ricker(ssb)", ar=1, weights=np.full(40, 1e-6))
    new = {"ssb": [50.0, 80.0]}
    for method in ("get_prediction", "get_forecast"):
        frames = (getattr(x, method)(new, "mean").summary_frame() for x in (plain, weighted))
        assert_allclose(*frames, rtol=1e-6)
    assert weighted.params["sigma"] == pytest.approx(1e-3 * plain.params["sigma"])


def test_a_series_in_a_formula_or_a_constructor_is_matched_by_index():
    data, expected = stock(), srr("ricker(ssb) + nao", subset=range(5, 40))
    index = data.nao.sort_values()
    assert_allclose(smsr.srr("rec ~ ricker(ssb) + index", data[5:]).fit().params, expected.params)
    assert_allclose(smsr.Ricker(data.rec[5:], data.ssb[::-1], index).fit().params, expected.params)
    index.index += 100
    with pytest.raises(smsr.DataError, match="index of 'index' does not match"):
        smsr.srr("rec ~ ricker(ssb) + index", data)
    with pytest.raises(smsr.DataError, match="index of groups does not match"):
        srr("ricker(ssb)", cov_type="cluster", cov_kwds={"groups": index > 0})


def test_a_series_in_a_projection_is_matched_by_year_or_age():
    res, ages = srr("ricker(ssb)", time="year"), schedule()
    numbers, rates = 50 * ages.numbers_per_recruit(), pd.Series([0.1, 0.5, 0.2], [2010, 2011, 2012])

    def path(**given):
        return res.project(3, stochastic=False, **given).draws["ssb"]

    expected = path(F=rates.to_numpy(), numbers=numbers.to_numpy(), schedule=ages)
    assert path(F=rates[::-1], numbers=numbers[::-1], schedule=ages).equals(expected)
    runs = stock().set_index("year").rec
    assert path(catch=0, generation=3, numbers=runs[::-1]).equals(path(catch=0, generation=3))
    with pytest.raises(smsr.DataError, match="lacks 2010"):
        path(F=rates.set_axis([2011, 2012, 2013]), numbers=numbers, schedule=ages)


def test_contrasts_and_covariances_are_matched_by_name():
    res = srr("ricker(ssb) + nao")
    contrast, covariance = pd.Series([0, 0, 1, 0], res.params.index), res.cov_params()
    test = res.t_test(contrast[::-1], cov_p=covariance.iloc[::-1, [1, 0, 3, 2]])
    assert test.statistic[0] == pytest.approx(res.tvalues["nao"])
    assert res.cov_params(contrast[::-1])[0, 0] == pytest.approx(res.bse["nao"] ** 2)
    drifting = fit(smsr.TimeVaryingRicker(stock().rec, stock().ssb))
    assert drifting.model.loglike(drifting.params[::-1]) == pytest.approx(drifting.llf)


def test_fit_many_cuts_every_array_down_to_its_group():
    data = pd.concat([stock(1).assign(k=0), stock(2, 30).assign(k=1)])  # The index repeats.
    extra, kept, groups = data.nao.to_numpy() ** 2, data.year % 4 > 0, data.year.to_numpy() // 5
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    table = smsr.fit_many(
        "rec ~ ricker(ssb) + extra", data, "k", ar=1, subset=kept, method="bfgs", **clustered
    )
    for k, own in data.assign(extra=extra).groupby("k"):
        clustered["cov_kwds"] = {"groups": own.year // 5}
        res = srr("ricker(ssb) + extra", own, ar=1, subset=own.year % 4 > 0, **clustered)
        assert_allclose(
            table.loc[k, ["rho", "extra_se"]].tolist(), [res.rho, res.bse["extra"]], 1e-5
        )


def test_fit_many_keeps_a_derived_row_apart_from_its_namesake():
    formula = "rec ~ ricker(ssb, form='steepness', spr0=1.5) + w"
    row, res = (
        smsr.fit_many(formula, stock(), derived="K").iloc[0],
        smsr.srr(formula, stock()).fit(),
    )
    assert_allclose([row["K"], row["derived.K"]], [res.params["K"], res.derived().params["K"]])


@pytest.mark.parametrize("curve", ["bevholt", "ricker", "cushing", "shepherd"])
def test_a_bound_on_steepness_leaves_k_its_error(curve):
    model = smsr.srr(f"rec ~ {curve}(ssb, form='steepness', spr0=1.5)", stock())
    bounded = fit(model, bounds={"h": (0.2, 0.4)})
    assert bounded.at_bound == ["h"] + ["c"] * (curve == "shepherd")
    assert_allclose(bounded.bse, fit(model, fixed={"h": 0.4}).bse, rtol=1e-4)


@pytest.mark.filterwarnings("ignore:Check the units")
def test_a_stock_that_cannot_replace_itself_has_no_k():
    res = srr("bevholt(ssb, form='steepness', spr0=0.01)")
    assert res.at_bound[:2] == ["h", "K"]


def test_a_fit_keeps_its_own_curve(tmp_path):
    def registered(power):
        smsr.register_curve("kept", None, lambda S, a, b: a * S / (1 + b * S) ** power)
        return srr("kept(ssb)")

    both = smsr.compare({"first": registered(1.2), "second": registered(2.0)})
    both.save(tmp_path / "both.json")
    both.best.model.save(tmp_path / "model.json")
    registered(3.0)
    workers = joblib.Parallel(2)(joblib.delayed(copy.copy)(both) for _ in range(2))
    copies = (
        copy.deepcopy(both),
        pickle.loads(pickle.dumps(both)),
        smsr.load(tmp_path / "both.json"),
    )
    for again in (*copies, *workers):
        for name, res in both.results.items():
            assert_allclose(again.results[name].predict(stock()), res.fittedvalues)
    assert fit(smsr.load(tmp_path / "model.json")).llf == pytest.approx(both.best.llf)


def test_a_formulas_function_travels_in_a_pickle_and_is_checked_after_loading(tmp_path):
    res = smsr.srr("rec ~ ricker(ssb) + f(nao)", stock(), eval_env={"f": lambda x: x**3}).fit()
    assert_allclose(pickle.loads(pickle.dumps(res)).predict(stock()), res.fittedvalues)
    res.save(tmp_path / "fit.json")
    with pytest.raises(smsr.FormulaError, match="no longer gives"):
        smsr.load(tmp_path / "fit.json", names={"f": np.square}).predict(stock())


@pytest.mark.parametrize("options", [{}, {"noise": "process"}, {"b_init": "free", "ar": 1}])
def test_the_newest_index_needs_no_catch(options):
    data = bundled("simulated_index")
    last, taken = data.year.iloc[-1], data.catch.iloc[-1]
    whole = schaefer(data=data, **options)
    res = schaefer(data=data.assign(catch=data.catch.mask(data.year == last)), **options)
    assert_allclose(res.params, whole.params, rtol=1e-5)
    found, path = res.derived().params, whole.biomass()
    assert_allclose(
        found[["B/Bmsy", "U/Umsy"]], [path["B/Bmsy"][last], path["U/Umsy"][last - 1]], 1e-5
    )
    assert np.isnan(res.biomass()["harvest_rate"][last])
    future = res.project(3, catch=[taken, 0, 0], stochastic=False).draws["biomass"]
    expected = whole.project(2, catch=0, stochastic=False).draws["biomass"]
    assert_allclose(future[expected.columns], expected, rtol=1e-5)
    assert_allclose(res.simulate(rng=1), whole.simulate(rng=1), rtol=1e-4)
    assert_allclose(res.retrospective(1).paths, whole.retrospective(1).paths, rtol=1e-4)
    res.plot_kobe(), res.plot_production(), res.plot_biomass()
    with pytest.raises(smsr.DataError, match=f"missing in years {last - 1}"):
        schaefer(data=data.assign(catch=data.catch.mask(data.year >= last - 1)))


def test_fit_takes_statsmodels_optimiser_settings_and_nothing_else():
    data = stock()
    for model in (smsr.Ricker(data.rec, data.ssb), smsr.TimeVaryingRicker(data.rec, data.ssb)):
        typed = fit(model, method="BFGS", maxiter=5, disp=0, gtol=1e-3, full_output=True)
        assert typed.llf == fit(model).llf
        with pytest.raises(ValueError, match="choose with reml="):
            model.fit(method="reml")
        with pytest.raises(TypeError, match="takes no bound"):
            model.fit(bound={"b": (0, 1)})


def test_prediction_memory_is_linear_in_the_rows():
    res, new = srr("ricker(ssb)"), {"ssb": np.linspace(1, 500, 4000)}
    sources = res, res.bootstrap(20, rng=1), smsr.compare([res, srr("bevholt(ssb)")])
    for source in sources:
        tracemalloc.start()
        pickle.dumps(source.get_prediction(new).summary_frame())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 4000**2  # A square matrix would take eight times as much.


@pytest.mark.parametrize("ar", [0, 1])
def test_a_lag_in_the_stock_term_projects_as_the_lag_option_does(ar):
    plain, inside = (
        srr("ricker(ssb)", time="year", lag=2, ar=ar),
        srr("ricker(lag(ssb, 2))", time="year", ar=ar),
    )
    first, second = (
        x.project(6, harvest_rate=0.4, generation=2, nrep=5, uncertainty=None, rng=1).draws["ssb"]
        for x in (plain, inside)
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-6)


def test_advice_in_mismatched_units_is_warned_of():
    res = srr("ricker(I(ssb / 1000))", time="year")
    with pytest.warns(UserWarning, match="Check the units"):
        future = res.project(2, harvest_rate=0.1, generation=2, stochastic=False)
    assert "Check the units" in str(future)
    with pytest.warns(UserWarning, match="Check the units"):
        res.reference_points(schedule())


def test_an_own_curve_keeps_the_constants_that_it_was_fitted_with():
    def crowding(S):
        return S / unit

    unit, data = 100.0, stock()
    smsr.register_curve("scaled", None, lambda S, a, b: a * S * np.exp(-b * S / unit))
    first = srr("scaled(ssb)")
    before, text = first.predict(data), io.StringIO()
    first.save(text)
    unit = 10.0
    for res in (first, copy.deepcopy(first), smsr.loads(text.getvalue()), srr("scaled(ssb)")):
        assert_allclose(res.predict(data), before, rtol=1e-6)
    assert_allclose(res.params["b"], first.params["b"] / 10, rtol=1e-6)
    smsr.register_curve("scaled", None, lambda S, a, b: a * S * np.exp(-b * crowding(S)))
    helped = srr("scaled(ssb)")
    unit = 1.0
    assert_allclose(helped.predict(data), before, rtol=1e-6)


def test_an_own_plateau_is_first_reached_at_its_corner():
    smsr.register_curve("corner", None, lambda S, a: np.minimum(a * S, 150.3))
    res = srr("corner(ssb)")
    assert_allclose(res.derived().params["Smax"], 150.3 / res.params["a"], rtol=1e-8)
    smsr.register_curve("corner", None, lambda S, a, b: a * (1 - np.exp(-b * S)))
    assert srr("corner(ssb)").derived().params["Smax"] == np.inf


def test_a_stock_with_one_line_is_forecast_and_tested_in_that_line():
    res = srr("ricker(ssb)", stock()[::2], time="year", ar=1, ar_step=2)
    assert res.get_forecast({"ssb": [50, 50]}).row_labels.tolist() == [2010, 2012]
    assert 0 < res.test_serial_correlation()[0, 1, -1] < 1
