"""Brood tables, the mean curve, yield profiles and several ages at return."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import smsr
from tests.support import bundled, fit, schaefer, shared_path, srr, stock


def ricker_points(a, b):
    best = (1 - special.lambertw(np.e / a).real) / b
    return best, a * best * np.exp(-b * best) - best


def test_goodnews_from_the_file_to_the_goal():
    data = smsr.read_data(shared_path("data/raw/Goodnews_Sockeye_Brood_Table.csv"))
    model = smsr.srr(
        "Return ~ ricker(Escapement)", data, time="Brood Year", subset=data["Brood Year"] <= 2014
    )
    res = model.fit()
    for curve, expected in (("mean", [28_289, 39_036]), ("median", [25_869, 29_197])):
        found = res.derived(1, curve=curve)
        assert_allclose(found.params[["Smsy", "MSY"]], expected, atol=0.5)
        assert f"{curve} curve" in str(found)
    lower, upper = res.yield_profile().goal(0.9, 0.8)
    assert 15_000 < lower < 28_289 < upper < 45_000


def test_kenai_returns_are_rebuilt_from_its_runs():
    data = smsr.read_data(shared_path("data/raw/Kenai_Sockeye_BroodTable.xlsx")).set_index(
        "Brood.Year"
    )
    by_brood = data.filter(regex=r"^\d\.\d$").loc[:2015].fillna(0)
    runs = pd.DataFrame(
        {x: y.set_axis(y.index + int(x[0]) + int(x[2]) + 1) for x, y in by_brood.items()}
    )
    runs = runs.dropna()
    total = runs.sum(axis=1)
    table = smsr.brood_table(total, runs.div(total, axis=0), data["Spawners"]).dropna()
    assert len(table) > 35
    assert_allclose(table["recruits"], by_brood.sum(axis=1)[table.index])
    res = smsr.srr("recruits ~ ricker(spawners)", table, time="year", ar=1).fit()
    assert 0.5 < res.yield_profile(nrep=100).frame[0.7].max() <= 1


@given(st.integers(0, 10**6))
def test_a_brood_table_keeps_every_fish(seed):
    rng = np.random.default_rng(seed)
    years = rng.permutation(np.arange(1990, 2002))
    runs = pd.Series(rng.uniform(0, 100, 12), years)
    ages = pd.DataFrame(rng.dirichlet([1, 1, 1], 12), years, ["age3", "1.2", 6]).sort_index()
    table = smsr.brood_table(runs, ages)
    assert table[["age3", "age4", "age6"]].sum().sum() == pytest.approx(runs.sum())
    assert list(table["recruits"].dropna().index) == list(range(1987, 1996))
    expected = sum(runs[1990 + x] * ages.loc[1990 + x].iloc[k] for k, x in enumerate((3, 4, 6)))
    assert table.loc[1990, "recruits"] == pytest.approx(expected)
    pd.testing.assert_frame_equal(smsr.brood_table(ages.mul(runs, axis=0)), table)


def test_gaps_and_rare_ages():
    runs = pd.Series(100.0, range(2000, 2010)).drop(2004)
    strict, loose = (smsr.brood_table(runs, {4: 0.99, 5: 0.01}, complete=x) for x in (1, 0.98))
    assert strict["recruits"][[1999, 2000, 2005]].isna().all()
    assert_allclose(loose["recruits"][[1999, 2000, 2005]], [100, np.nan, 100])


@pytest.mark.parametrize(
    ("ages", "message"),
    [({4: 20, 5: 80}, "sum to 100"), ({4: 0.5, 5: 0.4}, "sum to 0.9"), ({"old": 1}, "no age")],
)
def test_bad_ages(ages, message):
    with pytest.raises(smsr.DataError, match=message):
        smsr.brood_table(pd.Series(1.0, range(2000, 2010)), ages)


def test_the_mean_curve_carries_sigma_and_rho_through_every_tool():
    data = bundled("simulated_stock")
    res = srr("ricker(ssb)", data, ar=1)

    def smsy(p):
        return ricker_points(p.a * np.exp(p.sigma**2 / (1 - p.rho**2) / 2), p.b)[0]

    found, expected = res.derived(1, curve="mean"), res.delta_method(smsy)
    assert_allclose([found.params.Smsy, found.bse.Smsy], [*expected.params, *expected.bse], 1e-5)
    profile = res.profile("Smsy", spr0=1, curve="mean")
    assert_allclose(profile.conf_int(), res.profile(smsy).conf_int(), rtol=1e-4)
    boot = res.bootstrap(10, rng=1)
    assert_allclose(boot.derived(1, curve="mean").draws.Smsy, boot.params.apply(smsy, axis=1))
    options = {"derived": ["Smsy"], "spr0": 1, "curve": "mean"}
    others = [
        smsr.fit_many("rec ~ ricker(ssb)", data, ar=1, **options).Smsy[0],
        res.retrospective(1, spr0=1, curve="mean").derived.Smsy.iloc[0],
        smsr.compare([res]).derived(1, curve="mean").params.Smsy,
    ]
    assert_allclose(others, found.params.Smsy, rtol=1e-5)
    assert "mean curve" in str(profile) and "mean curve" in str(smsr.summary_col([res], **options))
    held = fit(res.model, priors={"Smsy": stats.norm(2e4, 1)}, spr0=1, curve="mean")
    assert smsy(held.params) == pytest.approx(2e4, rel=1e-4) and "mean curve" in str(held.summary())
    drifting = fit(smsr.TimeVaryingRicker.from_formula("rec ~ ricker(ssb)", data))
    ratio = drifting.productivity(curve="mean").a / drifting.productivity().a
    assert_allclose(ratio, np.exp(drifting.params.sigma**2 / 2))
    with pytest.raises(ValueError, match="stock-recruitment"):
        schaefer().derived(curve="mean")


def test_a_yield_profile_counts_the_draws():
    res = srr("ricker(ssb)")
    boot, grid = res.bootstrap(300, rng=1), np.linspace(10, 250, 97)
    profile = res.yield_profile(spawners=grid, nrep=300, uncertainty=boot)
    a, b, sigma = boot.params.to_numpy().T[..., None]
    a = a * np.exp(sigma**2 / 2)
    (best, msy), yields = ricker_points(a, b), a * grid * np.exp(-b * grid) - grid
    assert_allclose(profile.frame[0.9], (yields >= 0.9 * msy).mean(0))
    assert_allclose(profile.overfishing[0.8], ((yields < 0.8 * msy) & (grid < best)).mean(0))
    assert_allclose(profile.expected_yield[0.5], np.median(yields, 0))
    assert_allclose(np.interp(profile.goal(0.9, 0.8), grid, profile.frame[0.9]), 0.8)


def test_a_goal_is_never_a_quiet_edge_value():
    res = srr("ricker(ssb)")
    with pytest.warns(UserWarning, match="past the spawners that were tried"):
        assert np.isnan(res.yield_profile(spawners=range(10, 100), nrep=50).goal()["upper"])
    vague = srr("ricker(ssb)", stock(n=9, noise=1.2)).yield_profile(nrep=200)
    with pytest.warns(UserWarning, match="No escapement"):
        assert vague.goal(0.9, 0.99).isna().all()


def test_runs_are_made_of_several_broods():
    data, shares = stock(), {2: 0.25, 4: 0.75}
    res = srr("ricker(ssb)", time="year")
    future = res.project(6, harvest_rate=0.5, generation=shares, stochastic=False).draws
    broods = data.set_index("year").rec.to_dict()
    for year, run in future["run"].iloc[0].items():
        assert run == pytest.approx(sum(x * broods[year - age] for age, x in shares.items()))
        broods[year] = res.predict([run / 2]).iloc[0]
    with pytest.raises(ValueError, match="sum to 0.9"):
        res.project(6, catch=0, generation={2: 0.5, 4: 0.4})


def test_age_labels_are_never_guessed():
    runs = pd.Series(100.0, range(2000, 2012))
    found = smsr.brood_table(runs, {"1.0": 0.1, "1.3": 0.9})
    assert list(found.filter(like="age")) == ["age2", "age5"]
    for label in ("5_2", "52"):
        with pytest.raises(smsr.DataError, match="Gilbert-Rich"):
            smsr.brood_table(runs, {label: 1.0})
    labelled, plain = (
        srr("ricker(ssb)").project(3, F=0.1, generation=x, stochastic=False).draws["run"]
        for x in ({"1.2": 0.2, "1.3": 0.7, "2.2": 0.1}, {4: 0.2, 5: 0.8})
    )
    assert_allclose(labelled, plain)


def test_a_profile_warns_of_mismatched_units():
    data = bundled("simulated_stock").assign(ssb=lambda x: x.ssb / 1000)
    with pytest.warns(UserWarning, match="Check the units"):
        srr("ricker(ssb)", data).yield_profile(nrep=5)
