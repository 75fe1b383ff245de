import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from scipy import stats

import smsr
from tests.support import bundled, flat_stock, schaefer, srr, stock


@pytest.mark.parametrize("method", ["residual", "pairs", "parametric", "block"])
def test_bootstrap_errors_match_the_information_on_a_long_series(method):
    res = srr("shepherd(ssb) + nao", stock(n=300))
    boot = res.bootstrap(400, method, rng=1)
    assert_allclose(boot.bse, res.bse, rtol=0.2)
    assert_allclose(boot.derived(2).bse.MSY, res.derived(2).bse.MSY, rtol=0.2)
    assert_allclose(boot.get_prediction().se_mean, res.get_prediction().se_mean, rtol=0.25)
    assert_allclose(boot.conf_int(0.1), boot.params.quantile([0.05, 0.95]).T)


def test_ar1_is_resampled_through_its_innovations():
    res = srr("ricker(ssb) + nao", bundled("simulated_stock"), ar=1, fixed={"rho": 0.7})
    assert res.bootstrap(1500, rng=1).bse.a == pytest.approx(res.bse.a, rel=0.1)


def test_bca_matches_scipy():
    data = stock(n=25, noise=0.8)
    ours = (
        srr("geomean(ssb)", data)
        .bootstrap(20_000, "pairs", rng=1)
        .conf_int(0.1, "bca")
        .loc["sigma"]
    )
    theirs = stats.bootstrap(
        [np.log(data.rec)], np.std, n_resamples=20_000, confidence_level=0.9, random_state=1
    )
    assert_allclose(ours, theirs.confidence_interval, rtol=0.01)


def test_boundary_replicates_are_kept_and_failures_are_counted():
    boot = srr("bevholt(ssb)", flat_stock()).bootstrap(200, rng=1)
    assert 50 < boot.n_boundary < 200 and boot.n_failed == 0
    assert boot.conf_int().loc["a", 1] == np.inf and np.isfinite(boot.derived().bse.Rmax)
    rare = srr("ricker(ssb) + flag", stock().assign(flag=np.arange(40) == 3))
    with pytest.warns(UserWarning, match="could not be fitted"):
        boot = rare.bootstrap(100, "pairs", rng=1)
    assert 20 < boot.n_failed == boot.params.isna().all(axis=1).sum() < 55


def test_jackknife_matches_the_closed_form():
    jack, ols = (
        srr("ricker(ssb) + nao", time="year").jackknife(),
        smf.ols("np.log(rec / ssb) ~ ssb + nao", stock()).fit(),
    )
    influence = ols.get_influence().dfbeta[:, 2]
    assert_allclose(jack.influence["nao"], influence, atol=1e-9)
    assert (jack.bse["nao"], jack.bias["nao"]) == pytest.approx(
        (np.sqrt(39) * influence.std(), -39 * influence.mean())
    )


def test_normal_draws():
    res = srr("ricker(ssb)", ar=1)
    draws = res.sample_params(20_000, rng=1)
    assert_allclose(draws.std(), res.bse, rtol=0.04)
    assert draws.equals(res.sample_params(20_000, rng=np.random.default_rng(1)))
    with pytest.raises(ValueError, match="boundary"):
        srr("bevholt(ssb)", flat_stock()).sample_params()


def salmon(seed):
    """Simulated: log a = 1, fished at a steady rate, with a two-year cycle."""
    rng, spawners, recruits = np.random.default_rng(seed), [600.0, 600.0], []
    for t in range(20):
        recruits.append(spawners[t] * np.exp(1 - 0.001 * spawners[t] + rng.normal(0, 0.5)))
        spawners.append(0.55 * recruits[t])
    return pd.DataFrame({"ssb": spawners[:20], "rec": recruits})


def test_closed_loop_bootstrap_removes_time_series_bias():
    fits = [srr("ricker(ssb)", salmon(seed)) for seed in range(150)]
    raw = np.mean([np.log(x.params.a) for x in fits]) - 1
    corrected = (
        np.mean(
            [np.log(x.bootstrap(60, "closed-loop", 1, generation=2).bias_corrected.a) for x in fits]
        )
        - 1
    )
    assert raw > 0.1 and abs(corrected) < raw / 2
    with pytest.raises(ValueError, match="generation"):
        fits[0].bootstrap(10, "closed-loop")


def test_cross_validation_against_refits():
    data = stock().drop(30)
    res = srr("ricker(ssb)", data, time="year", ar=1)
    a, b, rho, sigma = srr("ricker(ssb)", data[data.year < 2001], time="year", ar=1).params
    errors = np.log(data.rec / (a * data.ssb)) + b * data.ssb
    expected = stats.norm.logpdf(
        errors[31], rho**2 * errors[29], sigma * np.sqrt(1 + rho**2)
    ) - np.log(data.rec[31])
    assert res.cross_validate("lfo").pointwise[2001] == pytest.approx(expected, abs=1e-5)
    a, b, sigma = srr("bevholt(ssb)", data.drop(5)).params
    expected = stats.lognorm.logpdf(
        data.rec[5], sigma, scale=a * data.ssb[5] / (1 + b * data.ssb[5])
    )
    assert srr("bevholt(ssb)", data).cross_validate().pointwise[5] == pytest.approx(
        expected, abs=1e-5
    )


def test_retrospective_peels_by_year():
    data = bundled("simulated_index")
    res = schaefer(data=data.sample(frac=1, random_state=0))
    retro, full = res.retrospective(3), res.biomass().biomass
    ends = [
        schaefer(data=data[data.year <= year]).derived().params.Bfinal / full[year] - 1
        for year in (2018, 2017, 2016)
    ]
    assert retro.mohns_rho["biomass"] == pytest.approx(np.mean(ends), abs=1e-6)
    assert retro.mohns_rho["K"] == pytest.approx((retro.params.K[1:] / res.params.K - 1).mean())


def everything_parallel(n_jobs):
    res = srr("bevholt(ssb)")
    many = smsr.fit_many(
        ["rec ~ ricker(ssb)", "rec ~ segreg(ssb)"], stock(n=90), by="regime", n_jobs=n_jobs
    )
    return (
        res.bootstrap(2100, rng=5, n_jobs=n_jobs).params,
        res.cross_validate(n_jobs=n_jobs).summary_frame(),
        many,
    )


def test_workers_do_not_change_the_results():
    for one, two in zip(everything_parallel(1), everything_parallel(2), strict=True):
        pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_the_same_calls_run_on_a_dask_cluster():
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster),
        joblib.parallel_config("dask"),
    ):
        found = everything_parallel(-1)
    for one, two in zip(everything_parallel(1), found, strict=True):
        pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_too_many_replicates():
    res = srr("ricker(ssb)")
    with pytest.raises(ValueError, match="1,000,000"):
        res.bootstrap(10**9)
