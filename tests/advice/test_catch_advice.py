"""Interim years, the fractile rule, its scenarios, and pools of fits."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smsr
from tests.support import blonde_ray, bundled, continuous, fit, log_prior, schaefer, srr

FISHERY = bundled("simulated_fishery")


@cache
def in_steps():
    fixed = {"r": 0.6, "K": 7000, "process_sd": 0.1, "fishing_sd": 0.2, "catch_sigma": 0.05}
    return continuous(steps=4).fit(fixed=fixed)


def test_published_blonde_ray():
    res, rule = blonde_ray(), {"trigger": 1 / 2, "limit": 1 / 3, "interim": 1}
    advice = res.catch_advice(0.35, **rule)
    assert advice.year == 2024
    assert_allclose([advice.catch, res.catch_advice(0.5, **rule).catch], [259.3, 280.6], atol=0.05)
    # The rest are from spict 1.3.9's get.TAC and manage.
    assert res.catch_advice(interim=[300]).catch == pytest.approx(263.02, 1e-3)
    assert res.catch_advice(trigger=1.2, limit=0.3).catch == pytest.approx(178.12, 1e-3)
    table = advice.frame.loc[["no fishing", "present F", "Fmsy"], ["catch", "F/Fmsy", "B/Bmsy"]]
    assert_allclose(table, [[0, 0, 1.04], [306.0, 1.1, 0.91], [280.6, 1, 0.92]], 0.006)


def test_draws_agree_with_the_delta_method():
    exact, drawn = (
        in_steps().catch_advice(0.2, catches=[700], uncertainty=x, nrep=20_000, bmsy_share=0.8)
        for x in ("auto", "normal")
    )
    assert exact.catch < 0.9 * exact.frame["catch"]["Fmsy"]
    assert drawn.catch == pytest.approx(exact.catch, 0.02)
    names = ["catch", "F/Fmsy", "B/Bmsy"]
    assert_allclose(drawn.frame[names], exact.frame[names], 0.03)
    risks = [x.frame["below_limit"]["present F"] for x in (exact, drawn)]
    assert 0.1 < risks[0] == pytest.approx(risks[1], abs=0.03)


@pytest.mark.parametrize("interim", [0, 2, [500.0, 0.0]])
@pytest.mark.parametrize(("trigger", "limit"), [(0.5, 0), (2, 0.4), (2, 2)])
def test_in_whole_years_by_hand(interim, trigger, limit):
    res = schaefer()
    r, capacity = res.params[["r", "K"]]
    biomass, catch = res.derived().params["Bfinal"], bundled("simulated_index")["catch"].iloc[-1]
    rate = catch / biomass
    for given in [catch, *([None] * interim if isinstance(interim, int) else interim)]:
        taken = rate * biomass if given is None else given
        rate = taken / biomass
        biomass += r * biomass * (1 - biomass / capacity) - taken
    status = 2 * biomass / capacity
    share = np.interp(status, [limit - 1e-12, trigger], [0, 1])

    advice = res.catch_advice(0.35, trigger, limit, interim, uncertainty=None, nrep=3)
    assert advice.status == pytest.approx(status)
    expected = biomass * np.array([share * r / 2, 0, rate, r / 2])
    assert_allclose(advice.frame["catch"], expected, atol=1e-6)
    after = biomass + r * biomass * (1 - biomass / capacity) - expected
    assert_allclose(advice.frame["B/Bmsy"], 2 * after / capacity)
    assert_allclose(advice.frame["biomass_change"], after / biomass - 1)
    assert_allclose(advice.frame["catch_change"], expected / catch - 1, atol=1e-9)


def test_the_advice_is_a_fractile_of_what_each_draws_own_fishing_gives():
    res = schaefer(data=bundled("simulated_index")[:29])
    boot, derived = res.bootstrap(200, rng=1), res.derived().params
    drawn, last = boot.derived().draws, bundled("simulated_index")["catch"][28]
    biomass = drawn["Bfinal"] * (1 + boot.params["r"] * (1 - drawn["depletion"])) - last
    catches = biomass * last / drawn["Bfinal"] / derived["U/Umsy"]
    found = res.catch_advice(0.1, 0, 0, 0, nrep=200, uncertainty=boot).catch
    assert found == pytest.approx(np.quantile(catches, 0.1, method="hazen"))


@pytest.mark.filterwarnings("ignore:The stock cannot supply")
@pytest.mark.parametrize("make", [schaefer, in_steps])
def test_interim_catches_come_first(make):
    res, options = make(), {"nrep": 300, "uncertainty": None, "process_sd": 0.2, "rng": 3}
    table = res.catch_options([0, 800], 4, interim=[900, 500], bmsy_share=1.2, **options)
    first = table.columns[0] - 3
    future = res.project(7, catch=[900, 500, *[800] * 5], **options)
    assert_allclose(table.loc[800], future.prob_below(bmsy_share=1.2)[3:])
    by_year = res.catch_options([0, 800], 4, interim={first + 1: 500, first: 900}, **options)
    assert_allclose(by_year.table("green"), table.table("green"))


def test_a_projected_catch_is_taken_at_the_f_that_is_shown():
    by_catch = in_steps().project(3, catch=[900, 0, 600], stochastic=False).draws
    by_f = in_steps().project(3, F=by_catch["F"].iloc[0], stochastic=False).draws
    assert_allclose(by_f["catch"], [[900, 0, 600]], atol=1e-4)
    assert_allclose(by_f["biomass"], by_catch["biomass"], 1e-7)
    points = in_steps().derived().params
    settled = in_steps().project(80, F=points["Fmsy"], stochastic=False).summary_frame().iloc[-1]
    assert_allclose(settled[["biomass", "catch"]], points[["Bmsy", "MSY"]], 1e-6)


def test_the_kobe_matrix_holds_the_three_chances():
    options = in_steps().catch_options([600, 1000], 3, nrep=200, uncertainty=None)
    shown = [np.array(x.rows)[1:, 1:].astype(float) for x in options.kobe_matrix().tables]
    exact = [
        1 - options.table("overfishing"),
        1 - options.table("overfished"),
        options.table("green"),
    ]
    assert_allclose(shown, 100 * np.array(exact), atol=0.501)
    assert options.kobe_matrix().tables[0].rows[0][0] == "catch: P(F <= Fmsy)"
    assert len(options.plot_matrix().axes[0].texts) == 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interim": 900}, r"interim=\[900\]"),
        ({"interim": [-1]}, "not negative"),
        ({"interim": {2030: 5}}, "run on from 2020"),
        ({"fractile": 35}, "between 0 and 1"),
        ({"trigger": 0.3, "limit": 0.5}, "limit <= trigger"),
        ({"trigger": 3000}, "shares of Bmsy"),
        ({"catches": [np.nan]}, "finite"),
        ({"exog": {"sst": [1]}}, "has none"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        schaefer().catch_advice(nrep=5, **options)


@pytest.mark.parametrize("interim", [[0], [100], [1500], 2])
def test_simulated_advice_reaches_fmsy_after_any_interim(interim):
    advice = in_steps().catch_advice(interim=interim, uncertainty=None, nrep=4000)
    assert advice.frame["F/Fmsy"]["Fmsy"] == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("catch", [1.1, 300, 1.1e6])
def test_an_interim_catch_that_would_change_the_stock_warns(catch):
    with pytest.warns(UserWarning, match="far from what present fishing would give"):
        advice = in_steps().catch_advice(interim=[catch])
    assert any("Check its unit" in x for x in advice.notes)


def test_an_interim_catch_that_the_stock_cannot_supply_warns():
    with pytest.warns(UserWarning, match="cannot supply the interim catch of 2021"):
        schaefer().catch_advice(interim=[100, 1e6], nrep=20)


def test_the_plain_points_can_be_chosen():
    res = in_steps()
    plain, corrected = (res.catch_advice(interim=0, stochastic=x) for x in (False, True))
    ratio = res.derived(stochastic=True).params["Bmsy"] / res.derived().params["Bmsy"]
    assert ratio < 0.99 and plain.status / corrected.status == pytest.approx(ratio)
    assert corrected.catch == res.catch_advice(interim=0, uncertainty="delta").catch
    assert any("plain ones" in x for x in res.status(nrep=20, uncertainty=None).notes)
    with pytest.raises(ValueError, match="continuous=True"):
        schaefer().catch_advice(stochastic=True)


def test_the_advice_says_what_is_doubtful():
    wild = dict(in_steps().params) | {"process_sd": 0.5, "fishing_sd": 2.5, "sigma": 1.5}
    res = continuous(steps=4).fit(fixed=wild)
    for call in (res.catch_advice, lambda: res.derived(stochastic=True)):
        with pytest.warns(UserWarning, match="points are not reliable"):
            call()
    assert any("Laplace" in x for x in res.catch_advice(stochastic=False).notes)


def test_a_survey_in_the_interim_year_counts():
    def advice(last_survey, interim=1):
        data = pd.concat([FISHERY, pd.DataFrame({"year": [2023], "survey": [last_survey]})])
        res = continuous(data, steps=4, timing=0.25).fit(fixed=dict(in_steps().params))
        return res.catch_advice(interim=interim)

    assert advice(50.0).year == 2024 and advice(50.0).catch > 1.1 * advice(25.0).catch
    with pytest.raises(ValueError, match="interim=1"):
        advice(50.0, 0)


# Pools


@cache
def low_and_high():
    data = bundled("simulated_index")
    model = smsr.production("cpue ~ schaefer(catch)", data, time="year")
    return {"low": fit(model, fixed={"r": 0.1}), "high": fit(model, fixed={"r": 0.5})}


def test_a_pool_has_the_weighted_chances():
    fits, options = low_and_high(), {"uncertainty": None, "nrep": 100}
    pooled = smsr.pool(fits, {"high": 3, "low": 1})
    low, high = (x.status(**options).frame for x in fits.values())
    assert not low.equals(high)
    assert_allclose(pooled.status(**options).frame, (low + 3 * high) / 4)
    tables = [
        x.catch_options([700, 950], 5, interim=1, **options) for x in (*fits.values(), pooled)
    ]
    low, high, together = (x.table("green") for x in tables)
    assert not low.equals(high)
    assert_allclose(together, (low + 3 * high) / 4)
    low, high = (x.catch_advice(**options).catch for x in fits.values())
    assert low < high
    advised = [pooled.catch_advice(x, **options).catch for x in (0.2, 0.3)]
    assert_allclose(advised, [low, high])


def test_a_pool_of_different_models():
    in_years = fit(
        smsr.production("survey ~ fox(catch)", FISHERY[5:], time="year"), fixed={"r": 0.3}
    )
    status = smsr.pool([in_steps(), in_years]).status(uncertainty=None, nrep=40)
    assert status.frame.index[0] == 1993 and status.fishing_ratio == "U/Umsy"
    own = in_years.derived().params["U/Umsy"]
    assert np.isclose(status.draws["U/Umsy"][2022], own).sum() == 20
    alone = smsr.pool([in_steps(), in_years], [1, 0])
    assert alone.catch_advice().catch == pytest.approx(in_steps().catch_advice().catch, 1e-5)


def test_a_pool_is_unknown_if_a_fit_is():
    data = bundled("simulated_index")
    flat = schaefer(data=data.assign(cpue=1 + 0.1 * np.sin(data.year)))
    status = smsr.pool({"good": schaefer(), "flat": flat}).status()
    assert not status.known and status.notes[0].startswith("flat: ")
    assert status.plot().axes[0].texts[0].get_text().startswith("Status unknown:\nbecause")


def test_what_a_pool_refuses():
    fits = low_and_high()
    for weights, message in [([1], "2 numbers"), ([0, 0], "above 0"), ({"low": 1}, "high")]:
        with pytest.raises(ValueError, match=message):
            smsr.pool(fits, weights)
    with pytest.raises(ValueError, match="different years"):
        smsr.pool([schaefer(), schaefer(data=bundled("simulated_index")[:-1])])
    with pytest.raises(ValueError, match=r"smsr\.compare"):
        smsr.pool([srr("ricker(ssb)")])
    with pytest.raises(ValueError, match="by name"):
        smsr.pool(fits).status(uncertainty=fits["low"].bootstrap(3, rng=1))
    with pytest.raises(TypeError, match="list or a dict"):
        smsr.pool(fits["low"])


def test_both_errors_and_the_catch_effort_model_get_advice():
    data = bundled("simulated_index")
    model = smsr.production("cpue ~ schaefer(catch)", data, noise="both", noise_ratio=0.5)
    by_effort = smsr.production("catch ~ bevholt_effort(effort)", bundled("simulated_effort"))
    for res in (model.fit(priors={"r": log_prior(0.4, 0.5)}), fit(by_effort)):
        table = res.catch_advice(trigger=0, nrep=300).frame
        assert table["U/Umsy"]["Umsy"] == pytest.approx(1, abs=0.05)
        assert 0.8 < table["catch"]["advice"] / table["catch"]["Umsy"] < 1
