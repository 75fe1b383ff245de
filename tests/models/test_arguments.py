"""Each argument is used, refused or questioned, and one word means one thing."""

import io
import re
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import smsr
from tests.support import bundled, schaefer, schedule, srr, stock
from tests.zoo import made


@cache
def ricker():
    return srr("ricker(ssb)", bundled("simulated_stock"), time="year")


@cache
def pool():
    return schaefer()


@cache
def future():
    return pool().project(4, catch=1100, nrep=200, uncertainty="normal", process_sd=0.1, rng=1)


QUICK = {
    "conf_int": lambda x: ricker().conf_int(method=x),
    "summary_frame": lambda x: ricker().summary_frame(method=x),
    "summary": lambda x: ricker().summary(method=x),
    "derived": lambda x: ricker().derived(1.5, x),
    "prediction": lambda x: ricker().get_prediction(method=x),
    "forecast": lambda x: ricker().get_forecast([3e4], method=x),
    "reference points": lambda x: ricker().reference_points(schedule(), method=x).conf_int(),
    "biomass": lambda x: pool().biomass(method=x),
    "one year ahead": lambda x: made("state-space").get_prediction(method=x),
    "productivity": lambda x: made("drift").productivity(method=x),
    "many stocks": lambda x: made("mixed").conf_int(method=x),
    "summary_col": lambda x: smsr.summary_col(ricker(), derived="Smax", method=x).tables[0],
    "fit_many": lambda x: smsr.fit_many("rec ~ ricker(ssb)", stock(), derived="Smax", method=x),
    "band": lambda x: ricker().plot_fit(band=x).axes[0].collections[0].get_paths()[0].vertices,
}


@pytest.mark.parametrize("call", QUICK.values(), ids=QUICK)
def test_wald_and_delta_are_one_method(call):
    assert str(call("wald")) == str(call("delta"))


def test_uncertainty_words():
    def drawn(res, uncertainty, **options):
        return res.project(2, F=0.1, nrep=20, uncertainty=uncertainty, rng=1, **options).draws

    rng = np.random.default_rng(1)
    pairs = ricker().bootstrap(20, "pairs", rng)
    by_hand = ricker().project(2, F=0.1, generation=2, nrep=20, uncertainty=pairs, rng=rng).draws
    assert_allclose(drawn(ricker(), "pairs", generation=2)["rec"], by_hand["rec"])
    both = made("state-space")
    assert_allclose(drawn(both, "posterior")["biomass"], drawn(both, "likelihood")["biomass"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pool().status(uncertainty="pairs"), "pairs bootstrap"),
        (lambda: ricker().summary(0.1), "alpha=0.1"),
        (lambda: ricker().summary2(0.1), "alpha=0.1"),
        (lambda: ricker().reference_points(schedule(), method="bca"), "needs replicates"),
        (lambda: ricker().reference_points(schedule(), method="percentile"), "needs replicates"),
        (lambda: pool().biomass(bootstrap=pool().bootstrap(5), method="delta"), "not both"),
        (lambda: pool().plot_biomass(bootstrap=pool().bootstrap(5), band="delta"), "not both"),
        (lambda: pool().plot_fit(plt.subplots()[1], fig=plt.figure()), "one or the other"),
        (lambda: pool().status(0.4, bmsy_share=0.4), "not both"),
        (lambda: future().prob_below(0.5, bmsy_share=0.5), "exactly one"),
        (lambda: future().prob_below(name="catch", blim=5), "limit on the stock"),
        (lambda: ricker().cov_params(np.eye(3), column="a"), "not both"),
        (lambda: ricker().profile("a", points=[-1, 2]), "from 0 to inf"),
        (lambda: ricker().profile(["a", "b"], points=np.arange(1, 9)), "for each name"),
        (lambda: ricker().get_forecast(3), "no stock after"),
        (lambda: ricker().get_forecast([3e4], steps=2), "known for 1"),
        (lambda: ricker().model.fit(use_t="False"), "not the text"),
        (lambda: ricker().ices_points(schedule(), given=[1]), "given must be"),
        (lambda: sm.stats.anova_lm(srr("linear(ssb)"), srr("ricker(ssb)")), "compare_lr_test"),
        (lambda: made("mixed").model.fit(fixed={"b[A]": 1}, bounds={"b": (0, 0.1)}), "outside"),
        (lambda: made("mixed").model.expandparams([0]), "always whole"),
        (lambda: ricker().simulate(1_000_000, exog=np.ones(500)), "at most 171,428"),
        (lambda: ricker().bootstrap(2000).get_prediction(np.ones(30_000)), "over the limit"),
    ],
)
def test_refused(call, message):
    with pytest.raises((ValueError, TypeError, NotImplementedError), match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ricker().conf_int(nrep=99), "nrep has no effect"),
        (lambda: ricker().derived(rng=1), "rng has no effect"),
        (lambda: ricker().profile("a", nrep=99, rng=1), "nrep, rng have no effect"),
        (lambda: ricker().profile("a", spr0=1.5), "spr0 has no effect"),
        (lambda: made("ar1").test_independence(nrep=99), "nrep has no effect"),
        (lambda: made("mixed").test_variance(rng=1), "rng has no effect"),
        (lambda: made("bootstrap").plot("a", spr0=1), "spr0 has no effect"),
        (lambda: pool().project(2, F=0.1, stochastic=False, nrep=50), "nrep has no effect"),
        (lambda: srr("ricker(ssb)", priors={"a": smsr.priors.uniform(1, 9)}, spr0=1), "spr0 has"),
        (lambda: smsr.Ricker(stock().rec, stock().ssb, link="linear"), "link has no effect"),
        (lambda: smsr.summary_col(ricker(), spr0=1.5), "spr0 has no effect"),
        (lambda: smsr.summary_col(ricker(), alpha=0.1), "alpha has no effect"),
        (lambda: smsr.fit_many("rec ~ ricker(ssb)", stock(), curve="mean"), "curve has no effect"),
        (lambda: ricker().stochastic_msy(schedule(), F_rho=0.5, nrep=3), "F_rho has no effect"),
        (lambda: ricker().conf_int(0.95), "write alpha=0.05"),
        (lambda: pool().project(2030, catch=0, stochastic=False), "write years=11"),
        (lambda: future().prob_below(0.5), "use bmsy_share"),
        (lambda: future().plot(limit=0.5), "use bmsy_share"),
        (lambda: pool().status(blim=0.5, nrep=5), "looks like a share"),
        (lambda: pool().project(2, F=smsr.AdviceRule(0.2, 0.5), nrep=2), "looks like a share"),
        (lambda: ricker().stochastic_msy(schedule(), trigger=0.8, nrep=3), "looks like a share"),
        (lambda: srr("ricker(ssb)").get_forecast(50), r"write \[50\]"),
        (lambda: ricker().derived(1500), "Check the units"),
        (lambda: ricker().profile("K", spr0=1500), "Check the units"),
        (lambda: ricker().retrospective(1, spr0=1500), "Check the units"),
        (lambda: made("bootstrap").derived(1500), "Check the units"),
        (lambda: made("comparison").derived(1500), "Check the units"),
        (lambda: made("mixed").by_group(spr0=1500), "Check the units"),
        (lambda: smsr.summary_col(ricker(), derived="K", spr0=1500), "Check the units"),
        (lambda: smsr.fit_many("rec ~ ricker(ssb)", stock(), derived="K", spr0=1e4), "the units"),
        (lambda: srr("ricker(ssb, form='steepness', spr0=1500)"), "Check the units"),
        (lambda: made("prior").project(2, F=0.1, generation=2, nrep=2), "has spr0 = 2"),
    ],
)
def test_questioned(call, message):
    with pytest.warns(UserWarning) as said:
        call()
    assert any(re.search(message, str(x.message)) for x in said)


def test_a_profile_on_the_user_s_grid():
    res, grid = ricker(), np.array([1.0, 2.5, 4.0, 10.0])
    held = [res.model.fit(fixed={"a": x}).llf for x in grid]
    profile = res.profile("a", points=grid)
    profile.save(file := io.StringIO())
    for each in (profile, smsr.loads(file.getvalue())):
        assert_allclose(each.frame[["value", "llf"]], np.c_[grid, held])
        assert_allclose(each.conf_int(), res.profile("a").conf_int())
    assert len(res.profile("K", spr0=1.5, points=7).frame) == 7
    assert_allclose(res.likelihood_slice("a", grid).frame["a"], grid)
    surface = res.profile(["a", "b"], points=[grid, [1e-5, 2e-5]])
    assert surface.frame["llf"][3] == pytest.approx(res.model.fit(fixed={"a": 2.5, "b": 2e-5}).llf)
    assert surface.plot().axes


def test_a_number_of_steps_takes_the_data_s_own_coming_years():
    data = bundled("simulated_stock")
    res = srr("ricker(ssb)", data.assign(rec=data.rec[:-4]), time="year", ar=1)
    whole = res.get_forecast().summary_frame()
    for forecast in (res.get_forecast(3), res.get_forecast(steps=3)):
        pd.testing.assert_frame_equal(forecast.summary_frame(), whole[:3])
    assert len(res.get_forecast(30_000).summary_frame()) == 1


def test_a_share_of_bmsy_means_the_same_in_a_projection_and_in_catch_options():
    options = {"nrep": 200, "uncertainty": "normal", "process_sd": 0.1, "rng": 1}
    table = pool().catch_options([1100], 3, bmsy_share=1.3, **options)
    future().save(file := io.StringIO())
    for each in (future(), smsr.loads(file.getvalue())):
        assert_allclose(each.prob_below(bmsy_share=1.3)[1:], table.iloc[0])
    assert 0.05 < table.iloc[0, -1] < 0.95
    assert future().prob_below(blim=6000).equals(future().prob_below(6000))


def test_a_steepness_form_keeps_its_own_spr0():
    steep = "ricker(ssb, form='steepness', spr0=2.5)"
    res, options = srr(steep), {"nrep": 20, "spawners": [50, 100]}
    assert_allclose(
        res.yield_profile(**options).expected_yield,
        res.yield_profile(2.5, **options).expected_yield,
    )
    walk = srr(steep, drift=True, fixed={"sigma_a": 0.1})
    last = walk.productivity(method="delta").iloc[-1]
    assert_allclose(last[["Smsy", "Umsy"]], walk.derived().params[["Smsy", "Umsy"]])
    with pytest.raises(ValueError, match="differ in spr0"):
        smsr.compare([res, srr(steep.replace("2.5", "2"))]).derived()


def test_ices_points_takes_a_series_of_its_own():
    points = made("ices points").points[["Blim", "Btrigger"]]
    again = made("ar1").ices_points(schedule(), nrep=5, given=points)
    assert again.points[points.index].equals(points)


def test_the_mean_under_drift_is_that_of_the_simulated_walk():
    res = srr("ricker(ssb)", drift=True, time="year", fixed={"sigma_a": 0.15, "sigma": 0.1})
    rows = {"ssb": [100.0] * 2, "year": [2010, 2029]}
    mean, median = (res.get_forecast(rows, x).predicted_mean for x in ("mean", "curve"))
    steps = np.random.default_rng(1).normal(0, [0.1] + [0.15] * 20, (200_000, 21)).cumsum(1)
    assert_allclose(mean / median, np.exp(steps[:, [1, 20]]).mean(0), rtol=0.005)
    paths = [
        res.project(2, catch=0, generation=3, stochastic=False, curve=x).draws["rec"].iloc[0]
        for x in ("mean", "median")
    ]
    assert_allclose(paths[0] / paths[1], np.exp(steps[:, [1, 2]]).mean(0), rtol=0.002)
