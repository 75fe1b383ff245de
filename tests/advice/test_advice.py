import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smsr
from tests.support import bundled, schaefer, schedule, shared, srr

STOCK = bundled("simulated_stock")


@pytest.mark.parametrize(
    ("curve", "term"),
    [
        ("bevholt", "bevholt(ssb, form='asymptote')"),
        ("ricker", "ricker(ssb)"),
        ("segreg", "segreg(ssb)"),
    ],
)
def test_plaice_reference_points_match_flbrp(curve, term):
    expected = shared("plaice_flbrp", "reference").query("curve == @curve").set_index("point")
    ages = smsr.AgeSchedule(shared("plaice_schedule"), fbar=(2, 6))
    a, b = expected[["a", "b"]].iloc[0]
    found = srr(term, bundled("plaice"), fixed={"a": a, "b": b}).reference_points(ages)
    assert_allclose(found.loc[expected.index], expected[found.columns], rtol=1e-4)
    slope = a / b if curve == "bevholt" else a
    assert slope * ages.spawners_per_recruit(found.loc["crash", "F"]) == pytest.approx(1)


def test_uncertainty_the_mean_curve_and_model_averaging():
    res, other = srr("ricker(ssb)", STOCK), srr("shepherd(ssb)", STOCK)
    points = res.reference_points(schedule())
    drawn = res.reference_points(schedule(), bootstrap=res.bootstrap(500, "parametric", rng=1))
    assert_allclose(drawn.bse.loc["msy"], points.bse.loc["msy"], rtol=0.15)
    assert points.loc["virgin", "ssb"] == pytest.approx(res.derived(schedule().spr0).params.K)
    a, b, sigma = res.params
    raised = srr("ricker(ssb)", STOCK, fixed={"a": a * np.exp(sigma**2 / 2), "b": b})
    mean = res.reference_points(schedule(), curve="mean")
    assert_allclose(mean, raised.reference_points(schedule()), rtol=1e-6)
    assert "mean recruitment" in str(mean) and "median recruitment" in str(points)
    both = smsr.compare([res, other])
    expected = both.weight.iloc[0] * points + both.weight.iloc[1] * other.reference_points(
        schedule()
    )
    assert_allclose(both.reference_points(schedule()), expected)


@pytest.mark.parametrize("first_age", [0, 1, 3])
@pytest.mark.parametrize("curve", ["ricker", "bevholt", "segreg"])
def test_projections_without_noise_settle_on_the_reference_points(curve, first_age):
    frame = bundled("simulated_ages").assign(m_spawn=0.3, f_spawn=0.2)
    ages = smsr.AgeSchedule(
        frame.assign(age=frame.age - 1 + first_age, maturity=frame.maturity * (frame.age > 1))
    )
    res = srr(f"{curve}(ssb)", STOCK, time="year", ar=1)
    points = res.reference_points(ages)
    for point in ("msy", "virgin"):
        path = res.project(
            900,
            F=points.loc[point, "F"],
            schedule=ages,
            numbers=3e4 * ages.numbers_per_recruit(),
            stochastic=False,
        )
        assert_allclose(
            path.summary_frame().iloc[-1][["catch", "rec", "ssb"]],
            points.loc[point, ["yield", "rec", "ssb"]],
            rtol=2e-3,
        )


def test_salmon_and_production_models_settle_on_msy_and_k():
    salmon = srr("ricker(ssb)", STOCK, time="year")
    rows = salmon.derived(1).params
    last = (
        salmon.project(300, harvest_rate=rows.Umsy, generation=4, stochastic=False)
        .summary_frame()
        .iloc[-1]
    )
    assert (last.ssb, last.catch) == pytest.approx((rows.Smsy, rows.MSY))
    by_effort = smsr.production("catch ~ bevholt_effort(effort)", bundled("simulated_effort")).fit()
    for res in (schaefer(), schaefer("fox"), by_effort):
        rows = res.derived().params
        fishing = (
            {"F": res.params.q * rows.Emsy} if res is by_effort else {"harvest_rate": rows.Umsy}
        )
        assert res.project(300, **fishing, stochastic=False).draws["catch"].iloc[
            0, -1
        ] == pytest.approx(rows.MSY)
        assert res.project(300, catch=0, stochastic=False).draws["biomass"].iloc[
            0, -1
        ] == pytest.approx(rows.K)


def test_a_catch_is_taken_exactly_or_reported():
    res, numbers = srr("ricker(ssb)", STOCK, time="year"), 4e4 * schedule().numbers_per_recruit(0.2)
    taken = res.project(5, catch=3000, schedule=schedule(), numbers=numbers, nrep=50, rng=1)
    assert_allclose(taken.draws["catch"], 3000)
    for project in (
        lambda: res.project(5, catch=1e6, schedule=schedule(), numbers=numbers, nrep=20, rng=1),
        lambda: schaefer().project(5, catch=4000, nrep=20, rng=1),
    ):
        with pytest.warns(UserWarning, match="cannot supply"):
            future = project()
        assert future.prob_shortfall.iloc[-1] == 1
        assert_allclose(
            future.draws["catch"] + future.draws["shortfall"],
            future.draws["catch"].iloc[0, 0] + future.draws["shortfall"].iloc[0, 0],
        )


def test_rules_limits_and_parameter_uncertainty():
    res = schaefer()
    future = res.project(8, rule=lambda B, year: 0.2 * B if year < 2024 else 0, nrep=400, rng=1)
    assert_allclose(future.draws["harvest_rate"].mean(), [0.2] * 4 + [0] * 4)
    assert future.draws["biomass"][2020].std() == pytest.approx(res.derived().bse.Bfinal, rel=0.2)
    assert future.prob_below(future.quantiles(0.25).loc[2022, 0.25])[2022] == 0.25
    assert res.project(3, F=0.1, uncertainty=None, nrep=5).draws["biomass"].std().max() < 1e-9
    assert future.draws["biomass"].equals(
        res.project(8, rule=lambda B, year: 0.2 * B * (year < 2024), nrep=400, rng=1).draws[
            "biomass"
        ]
    )


def test_forecasts_and_projections_carry_the_last_residual_and_future_covariates():
    res = srr("ricker(ssb) + lag(nao, 1)", STOCK, time="year", ar=1)
    a, b, beta, rho, sigma = res.params
    new = pd.DataFrame({"ssb": [3e4, 5e4], "nao": [2.0, 0.0]})
    expected = (
        a
        * new.ssb
        * np.exp(
            -b * new.ssb
            + beta * np.array([STOCK.nao.iloc[-1], 2.0])
            + rho ** np.array([1, 2]) * res.resid.iloc[-1]
        )
    )
    forecast = res.get_forecast(new).summary_frame()
    assert_allclose(forecast["mean"], expected)
    assert forecast.index.tolist() == [2020, 2021]
    future = res.project(
        2, catch=0, generation=2, numbers=new.ssb, exog=new, uncertainty=None, nrep=20_000, rng=1
    )
    assert_allclose(future.draws["rec"].median(), expected, rtol=0.01)
    assert_allclose(np.log(future.draws["rec"]).std(), sigma * np.sqrt([1, 1 + rho**2]), rtol=0.02)
    assert srr("ricker(ssb)", STOCK, time="year", lag=2).get_forecast().row_labels.tolist() == [
        2018,
        2019,
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"maturity": 50}, "share from 0 to 1"),
        ({"m": np.nan}, "'m' must be present"),
        ({"age": 1}, "consecutive"),
    ],
)
def test_bad_schedules(change, message):
    with pytest.raises(smsr.DataError, match=message):
        smsr.AgeSchedule(bundled("simulated_ages").assign(**change))
