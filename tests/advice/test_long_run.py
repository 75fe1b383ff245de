"""Stochastic MSY, the ICES table, rules for F and projections over models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import smsr
from tests.support import bundled, schaefer, schedule, shared, srr

RICKER, ERROR = {"a": 9.16, "b": 3.55e-6, "sigma": 0.5}, {"F_sd": 0.212, "F_rho": 0.423}
DATA = bundled("simulated_stock")


def plaice_ages():
    return smsr.AgeSchedule(shared("plaice_schedule"), fbar=(2, 6))


@pytest.mark.parametrize(
    ("run", "curve", "params", "options", "expected"),
    [
        ("R1", "ricker", RICKER, {}, [0.359, 0.286, 0.429, 62567, 0.504, 0.548]),
        ("R2", "ricker", RICKER, ERROR, [0.348, 0.277, 0.420, 61166, 0.461, 0.539]),
        (
            "R4",
            "ricker",
            RICKER | {"rho": 0.5, "sigma": 0.5 * 0.75**0.5},
            ERROR | {"trigger": 230_000},
            [0.343, 0.272, 0.425, 59207, 0.543, 0.750],
        ),
        (
            "S1",
            "segreg",
            {"a": 5.7, "b": 160_000, "sigma": 0.48},
            {},
            [0.206, 0.144, 0.290, 75078, 0.510, 0.551],
        ),
    ],
)
def test_eqsim(run, curve, params, options, expected):
    res = srr(f"{curve}(ssb)", bundled("plaice"), ar=int("rho" in params), fixed=params)
    found = res.stochastic_msy(
        plaice_ages(), blim=160_000, clip=3, uncertainty=None, nrep=500, rng=1, **options
    )
    assert_allclose(found.points.drop("MSY"), np.delete(expected, 3), atol=0.015)
    assert found.points["MSY"] == pytest.approx(expected[3], rel=0.02)
    theirs = shared("plaice_eqsim", "reference").query("run == @run and 0.05 < F < 0.4")
    for name in ("ssb_p05", "ssb_p95", "yield_p50", "rec_p50"):
        assert_allclose(
            np.interp(theirs.F, found.frame.index, found.frame[name]), theirs[name], 0.03
        )


@pytest.mark.parametrize("first_age", [0, 1, 3])
def test_without_noise_it_is_the_equilibrium(first_age):
    ages = bundled("simulated_ages")
    ages = ages.assign(age=ages.age - ages.age.min() + first_age, m_spawn=0.3, f_spawn=0.2)
    ages.loc[0, "maturity"] = 0.0
    ages = smsr.AgeSchedule(ages)
    res = srr("bevholt(ssb) + nao", DATA, fixed={"sigma": 1e-6})
    found = res.stochastic_msy(ages, uncertainty=None, nrep=2, at={"nao": 0.5}).points
    exact = res.reference_points(ages, at={"nao": 0.5}).loc["msy"]
    assert_allclose(found[["Fmsy", "MSY"]], exact[["F", "yield"]], rtol=5e-3)
    assert found[["Fp05", "F50"]].isna().all()


def test_several_schedules_are_drawn_year_by_year():
    ages, res = bundled("simulated_ages"), srr("geomean(ssb)", DATA, fixed={"sigma": 1e-6})
    years = [smsr.AgeSchedule(ages.assign(stock_weight=ages.stock_weight * x)) for x in (1, 2)]
    options = {"uncertainty": None, "nrep": 40, "F": np.linspace(0, 1.5, 31), "rng": 1}
    light, both = (res.stochastic_msy(x, **options).frame for x in (years[0], years))
    assert_allclose(both[["ssb_p05", "ssb_p95"]], np.outer(light["ssb_p50"], [1, 2]), rtol=1e-4)
    assert_allclose(both["yield_mean"], 1.5 * light["yield_mean"], rtol=0.03)
    with pytest.raises(smsr.DataError, match="same ages"):
        res.stochastic_msy([years[0], smsr.AgeSchedule(ages[1:])])


def test_no_quiet_edge_values():
    res, options = srr("ricker(ssb)", DATA), {"nrep": 10, "rng": 1}
    with pytest.warns(UserWarning, match="no peak within"):
        assert res.stochastic_msy(schedule(), F=[0, 0.05, 0.1], **options).points.isna().all()
    with pytest.raises(ValueError, match="above the median SSB without fishing"):
        res.stochastic_msy(schedule(), blim=1e7, **options)
    with pytest.raises(ValueError, match="F_rho must be"):
        res.stochastic_msy(schedule(), F_rho=1)


def test_the_table_follows_its_rules():
    res, options = srr("ricker(ssb)", DATA), {"nrep": 30, "blim": 36_000}
    table = res.ices_points(schedule(), sd=0.1, **options)
    points, plain = table.points, table.without_trigger
    assert points["Btrigger"] == points["Bpa"] == pytest.approx(36_000 * np.exp(0.1645))
    assert points["Fmsy"] == points["Fupper"] == points["Fp05"] < plain.points["Fmsy"]
    risk, catch = table.with_trigger.frame["p_below_blim"], plain.frame["yield_p50"]
    assert np.interp(points["Fp05"], risk.index, risk) == pytest.approx(0.05, abs=0.01)
    assert np.interp(points["Flower"], catch.index, catch) == pytest.approx(
        0.95 * points["MSY"], 5e-3
    )
    assert table.frame.loc["Fmsy", "rule"].startswith("Fp05") and "conventions" in str(table)
    own = res.ices_points(schedule(), given={"Bpa": 5e4, "Fupper": 0.9}, cap=False, **options)
    assert list(own.points[["Btrigger", "Fupper"]]) == [5e4, 0.9]
    assert own.points["Fmsy"] == own.without_trigger.points["Fmsy"]


def test_plaice_blim_is_the_breakpoint_with_a_warning():
    with pytest.warns(UserWarning, match="do not settle the breakpoint"):
        table = srr("ricker(ssb)", bundled("plaice")).ices_points(plaice_ages(), nrep=50)
    assert table.points["Blim"] == pytest.approx(173_903, abs=1)
    assert table.points["Fmsy"] == pytest.approx(0.348, abs=0.04)


def test_a_rule_sets_f_from_the_year_s_stock():
    rule, options = smsr.AdviceRule(0.4, 60_000), {"nrep": 20, "rng": 1}
    res, start = srr("ricker(ssb)", DATA), 3e4 * schedule().numbers_per_recruit(0.5)
    ours, theirs = (
        res.project(8, F=x, schedule=schedule(), numbers=start, **options).draws
        for x in (rule, lambda ssb: 0.4 * min(1, ssb / 60_000))
    )
    assert_allclose(ours["F"], 0.4 * np.minimum(ours["ssb"] / 60_000, 1))
    assert_allclose(ours["catch"], theirs["catch"])
    pooled = schaefer().project(3, F=smsr.AdviceRule(0.3, 1e4), **options).draws
    assert_allclose(pooled["harvest_rate"], 1 - np.exp(-0.3 * pooled["biomass"] / 1e4))
    with pytest.raises(ValueError, match="as F="):
        schaefer().project(3, rule=rule)


def test_a_comparison_draws_each_path_s_model_by_its_weight():
    fits = [srr(f"{x}(ssb)", bundled("plaice")) for x in ("ricker", "geomean")]
    models = smsr.compare(fits)
    options = {"catch": 0, "generation": 1, "numbers": [10.0], "uncertainty": None}
    recruits = models.project(1, nrep=400, rng=1, **options).draws["rec"].iloc[:, 0]
    assert len(recruits) == 400
    assert (recruits < 1e4).mean() == pytest.approx(models["weight"].iloc[0], abs=1 / 400)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"F": np.linspace(0, 5, 11)}, "far apart"),
        ({"blim": 15}, "Check the units"),
        ({"given": {"Fmsy": 3.0}}, "is above Fupper"),
        ({"given": {"Btrigger": 300}, "blim": None}, "is above Btrigger"),
    ],
)
def test_doubtful_points_warn(options, message):
    with pytest.warns(UserWarning) as caught:
        srr("ricker(ssb)", DATA).ices_points(schedule(), **{"blim": 15_000, "nrep": 8} | options)
    texts = [str(x.message) for x in caught]
    assert any(message in x for x in texts) and len(set(texts)) == len(texts)


def test_what_has_no_meaning_is_refused():
    res, other = srr("ricker(ssb)", DATA), smsr.AgeSchedule(bundled("simulated_ages"), (2, 4))
    with pytest.raises(ValueError, match="Nothing limits"):
        srr("linear(ssb)", DATA).stochastic_msy(schedule(), nrep=4)
    with pytest.raises(smsr.DataError, match="fbar"):
        res.stochastic_msy([schedule(), other])
    with pytest.raises(ValueError, match="Correct one"):
        res.ices_points(schedule(), blim=15_000, nrep=4, given={"Flower": 0.5, "Fupper": 0.1})
    with pytest.raises(ValueError, match="Give F first"):
        smsr.AdviceRule(3e5, 0.3)


def test_a_poor_normal_approximation_warns():
    with pytest.warns(UserWarning, match="It is poor here"):
        srr("bevholt(ssb)", bundled("plaice")).yield_profile(nrep=5, uncertainty="normal")


def test_a_scenario_applies_to_the_models_that_have_its_covariate():
    fits = [srr(x, DATA, fixed={"sigma": 3.0}) for x in ("ricker(ssb)", "ricker(ssb) + nao")]
    both, at = smsr.compare(fits), {"nao": 2.0}
    alone = [fits[0].derived(1).params, fits[1].derived(1, at=at).params]
    assert_allclose(both.derived(1, at=at).params, both["weight"].to_numpy() @ alone)
    low, high = (
        both.project(2, F=0, generation=2, exog={"nao": x}, nrep=40, uncertainty=None, rng=1)
        for x in (-2.0, 2.0)
    )
    assert set(np.sign(high.draws["rec"] - low.draws["rec"]).iloc[:, 0]) == {0, 1}
    with pytest.raises(ValueError, match="'sst'"):
        both.yield_profile(at={"sst": 1.0})
