"""Curves and simulations from parameters alone."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import smsr
from tests.support import EQUATIONS, srr, stock

GROWTH = {"lambda": 1.5, "alpha": 0.001}


@pytest.mark.parametrize("term", EQUATIONS)
def test_every_curve_is_its_textbook_form(term):
    params, sizes = srr(term).params.drop("sigma").to_dict(), np.array([5.0, 60.0, 200.0])
    name = term.replace("ssb, ", "").replace("(ssb)", "")
    assert_allclose(smsr.simulate_recruits(name, params, sizes), EQUATIONS[term](sizes, **params))
    left, right = smsr.plot_curves([(name, params)], sizes).axes
    assert_allclose(right.lines[0].get_ydata() * sizes, left.lines[0].get_ydata())


def test_recruits_have_the_errors_that_were_asked_for():
    params = {"a": 3, "b": 0.01, "nao": 0.5, "rho": 0.6, "sigma": 0.4}
    data = {"ssb": [50.0, 50.0, 80.0], "nao": [0.0, 1.0, -1.0]}
    runs = np.log(smsr.simulate_recruits("rec ~ ricker(ssb) + nao", params, data, 20_000, 1))
    assert_allclose(runs.mean(axis=1)[:2], np.log(150) - 0.5 + np.array([0, 0.5]), atol=0.015)
    assert_allclose(np.cov(runs)[0], 0.25 * np.array([1, 0.6, 0.36]), atol=0.01)


def test_counting_removes_nothing_and_births_change_the_future():
    exact = 500 / (1 + (500 / 20 - 1) * 1.5 ** -np.arange(12.0))
    options = {"nrep": 4000, "rng": 1}
    counted = smsr.simulate_population(
        "bevholt", GROWTH | {"q": 0.3}, 12, 20, sampling="binomial", **options
    )
    assert_allclose(counted["abundance"], np.tile(exact, 4000))
    last = counted.query("year == 12")["index"]
    assert_allclose([last.mean(), last.var()], exact[-1] * np.array([0.3, 0.21]), rtol=0.06)
    born = smsr.simulate_population("bevholt", GROWTH, 12, 20, births="poisson", **options)
    spread = born.groupby("year")["abundance"].var()
    assert spread[2] == pytest.approx(exact[1], rel=0.08) and spread[12] > 2 * exact[-1]


@pytest.mark.parametrize(
    ("dynamics", "formula", "params", "fishing"),
    [
        (
            "fox",
            "index ~ fox(catch)",
            {"r": 0.3, "K": 1e3, "q": 0.01},
            {"catch": np.r_[[150] * 12, [40] * 12]},
        ),
        (
            "bevholt",
            "catch ~ bevholt_effort(effort)",
            GROWTH | {"q": 0.1},
            {"effort": np.r_[[5] * 12, [1] * 12]},
        ),
    ],
)
def test_a_fit_recovers_the_parameters(dynamics, formula, params, fishing):
    run = smsr.simulate_population(dynamics, params | {"sigma": 1e-4}, 24, rng=1, **fishing)
    assert_allclose(smsr.production(formula, run).fit().params[:3], list(params.values()), 5e-3)


def test_a_catch_that_cannot_be_supplied_ends_the_run():
    run = smsr.simulate_population("schaefer", {"r": 0.2, "K": 100}, 5, catch=60)
    assert_allclose(run["abundance"], [100, 40, np.nan, np.nan, np.nan])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: smsr.simulate_recruits("ricker", {"a": 2}, [1]), "No value was given for b"),
        (lambda: smsr.simulate_recruits("ricker", {"a": -2, "b": 1}, [1]), "'a' cannot"),
        (lambda: smsr.simulate_recruits("riker", {"a": 2, "b": 1}, [1]), "ricker"),
        (lambda: smsr.simulate_population("fox", {"r": 1}, 5), "No value was given for K"),
        (lambda: smsr.simulate_population("fox", {"r": 1, "K": 5}, 5, effort=1), "for 'bevholt'"),
        (
            lambda: smsr.simulate_population("bevholt", GROWTH | {"q": 2}, 5, sampling="binomial"),
            "q <= 1",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_ssr_is_that_of_least_squares():
    exact = smf.wls("np.log(rec / ssb) ~ ssb", stock(), weights=stock().w).fit()
    assert srr("ricker(ssb)", weights="w").ssr == pytest.approx(exact.ssr)


@pytest.mark.parametrize("curve", ["bevholt", "ricker"])
def test_steepness_converts_both_ways(curve):
    params = {"a": 6.0, "b": 0.01}
    found = smsr.to_steepness(curve, params, 0.5)
    low, full = smsr.simulate_recruits(curve, params, [0.2 * found["K"], found["K"]])
    assert_allclose([found["h"], found["K"]], [low / full, 0.5 * full])
    assert smsr.from_steepness(curve, found, 0.5) == pytest.approx(params)
    with pytest.raises(ValueError, match="cannot replace"):
        smsr.to_steepness(curve, params, 0.1)


def test_a_term_may_be_written_as_in_a_formula():
    term = "bevholt(ssb, form='steepness', spr0=1)"
    assert_allclose(smsr.simulate_recruits(term, {"h": 0.8, "K": 200}, [40, 200]), [160, 200])


def test_a_guess_is_drawn_with_its_simulated_cloud():
    model = smsr.srr("rec ~ ricker(ssb)", stock())
    guess = {"a": 3, "b": 0.01, "sigma": 0.2}
    cloud, line, _ = model.plot_guess(guess, nrep=5, rng=1).axes[0].lines
    assert_allclose(line.get_ydata(), 3 * line.get_xdata() * np.exp(-0.01 * line.get_xdata()))
    assert_allclose(cloud.get_ydata(), model.simulate(guess, 5, 1).to_numpy().ravel())


def test_a_guess_that_crashes_is_drawn_up_to_the_crash():
    data = {"year": range(2000, 2010), "catch": [300.0] * 10, "cpue": np.linspace(10, 5, 10)}
    model = smsr.production("cpue ~ schaefer(catch)", data, time="year")
    line = model.plot_guess({"r": 0.4, "K": 1000, "q": 0.01}).axes[0].lines[1]
    biomass = [1000.0]
    while biomass[-1] > 0:
        biomass.append(biomass[-1] + 0.4 * biomass[-1] * (1 - biomass[-1] / 1000) - 300)
    shown = line.get_ydata()[line.get_ydata() > 0]
    assert_allclose(shown, 0.01 * np.array(biomass[:-1]))
    assert line.get_label().endswith(f"crashes in {2000 + len(shown) - 1}")


def test_figures_of_refits_series_runs_and_rates_hold_their_numbers():
    data, res = stock(), srr("ricker(ssb)", time="year")
    x, y = res.plot_curves(res.jackknife()).axes[0].lines[0].get_data()
    assert_allclose(y, srr("ricker(ssb)", data[1:]).predict({"ssb": x}), 1e-6)
    assert_allclose(res.model.plot_data().axes[1].lines[0].get_xydata(), data[["year", "rec"]])
    runs = res.simulate(9, rng=1)
    assert_allclose(smsr.plot_runs(runs).axes[0].lines[-1].get_ydata(), runs.median(axis=1))
    x, y = smsr.compare([res, srr("bevholt(ssb)")]).plot_per_spawner().axes[0].lines[0].get_data()
    assert_allclose(y, res.predict({"ssb": x}, "per_spawner"))
    assert res.likelihood_slice("a", [2, 3, 4]).frame["a"].tolist() == [2, 3, 4]
    correlated = srr("ricker(ssb)", data[::-1], time="year", ar=1)
    image = correlated.plot_resid_cov().axes[0].images[0].get_array()
    assert_allclose(image, correlated.resid_cov().sort_index().sort_index(axis=1))
