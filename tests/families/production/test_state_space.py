"""Production models with both errors, against a separate grid filter and outside values."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import smsr
from tests.grid_filter import exact_llf, grid_filter
from tests.support import EVERY_STOCK, bundled, fit, shared

TRUTH = {"r": 0.4, "K": 10_000.0, "q": 1e-3, "process_sd": 0.08, "sigma": 0.1}


def simulated(seed=2, years=36):
    data = bundled("simulated_index")[:years].assign(catch=lambda x: 0.9 * x["catch"])
    runs = build(data).simulate(TRUTH, 20, seed).dropna(axis=1)
    return data.assign(cpue=runs.iloc[:, 0])


def build(data, formula="cpue ~ schaefer(catch)", **options):
    return smsr.production(formula, data, time="year", noise="both", **options)


@pytest.fixture(scope="module")
def res():
    return fit(build(simulated(), noise_ratio=0.8))


@pytest.mark.parametrize(
    ("stock", "ratio", "llf", "expected"),
    [
        ("albacore", None, 18.05554, {"r": 0.31972, "K": 243.37}),
        ("albacore", 1, 12.53552, {"r": 0.35241, "K": 240.66, "process_sd": 0.08814}),
        ("hake", None, 15.94090, {}),
        ("hake", 1, 13.56378, {"r": 0.36751, "K": 2967.6, "sigma": 0.08555}),
        ("lobster", None, 10.88806, {"r": 0.08062, "K": 132682, "process_sd": 0.08283}),
        ("lobster", 1, 10.30297, {"r": 0.14213, "K": 97275, "sigma": 0.11956}),
    ],
)
def test_reference_values(stock, ratio, llf, expected):
    found = fit(build(shared("polacheck").query("stock == @stock"), noise_ratio=ratio))
    assert found.llf_logscale == pytest.approx(llf, abs=1e-4)
    assert_allclose(found.params[list(expected)], list(expected.values()), rtol=3e-4)
    assert found.k_params == 4 + (ratio is None)
    assert ("process_sd" in found.at_bound) == (ratio is None and stock != "lobster")


@pytest.mark.slow
@pytest.mark.parametrize("part", range(6))
def test_every_european_series(part):
    for name, data in list(shared("europe_catch_index").groupby("stock"))[
        part :: 6 if EVERY_STOCK else 24
    ]:
        found = fit(build(data))
        assert found.llf_logscale == pytest.approx(exact_llf(data, found.params), abs=0.05), name
        if "process_sd" not in found.at_bound:
            plain = fit(smsr.production("cpue ~ schaefer(catch)", data, time="year"))
            assert found.llf > plain.llf, name


@settings(max_examples=12)
@given(
    term=st.sampled_from(["schaefer", "fox", "pellatomlinson"]),
    b_init=st.sampled_from(["K", 0.8, "free"]),
    sds=st.tuples(st.floats(0.03, 0.25), st.floats(0.05, 0.3)),
    last_catch=st.sampled_from([np.nan, 500.0, 3500.0]),
)
def test_the_likelihood_with_any_options(term, b_init, sds, last_catch):
    data = simulated(years=20).assign(w=np.linspace(0.5, 2, 20))
    data.loc[[0, 1, 7, 8], "cpue"], data.loc[19, "catch"] = np.nan, last_catch
    model = build(data, f"cpue + survey ~ {term}(catch)", b_init=b_init, weights="w")
    level = (data.survey / data.cpue).mean() * 1e-3
    values = {"r": 0.3, "K": 1.1e4, "p": 0.6, "Binit": 9e3, "q.cpue": 1e-3, "q.survey": level}
    values |= {"process_sd": sds[0], "sigma.cpue": sds[1], "sigma.survey": 0.3}
    params, indices = (
        {x: values[x] for x in model.exog_names},
        data[["cpue", "survey"]].to_numpy().T,
    )
    start = 0.8 if b_init == 0.8 else 1.0
    exact = grid_filter(data["catch"], indices, params, term, start, data.w.to_numpy(), 700)[0]
    assert model.loglike(params) + np.log(model.endog).sum() == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize(("process_sd", "sigma"), [(0.08, 0.1), (0.003, 0.2), (0.15, 0.002)])
def test_derivatives_hold_when_either_error_is_small(process_sd, sigma):
    data = simulated()
    data.loc[35, "catch"] = 1.15e3 * data.cpue[35]
    model = build(data)
    at = fit(model, fixed={"process_sd": process_sd, "sigma": sigma}).params.to_numpy() * 1.0005
    score = approx_fprime(0 * at, lambda z: model.loglike(at * (1 + z)), 1e-4, centered=True)
    assert_allclose(model.score(at) * at, score, rtol=2e-3, atol=0.02)
    hessian = approx_fprime(0 * at, lambda z: model.score(at * (1 + z)) * at, 1e-4, centered=True)
    assert_allclose(model.hessian(at) * np.outer(at, at), hessian, rtol=0.01, atol=0.5)


def test_with_no_process_error_it_is_the_observation_error_fit():
    data = bundled("simulated_index")
    with pytest.warns(smsr.BoundaryWarning, match="cannot split.*noise_ratio"):
        both = build(data).fit()
    plain = fit(smsr.production("cpue ~ schaefer(catch)", data, time="year"))
    assert both.llf == pytest.approx(plain.llf, abs=1e-7) and both.at_bound == ["process_sd"]
    assert_allclose(both.bse.drop("process_sd"), plain.bse, rtol=1e-3)
    assert_allclose(both.resid, plain.resid, atol=1e-5)
    assert_allclose(both.derived().summary_frame(), plain.derived().summary_frame(), rtol=2e-3)
    assert both.compare_lr_test(plain, "mixture").pvalue == 1


def test_the_last_biomass_and_its_forecast_are_the_filter_s(res):
    data, held = simulated(), fit(build(simulated()), fixed=res.params.to_dict())
    _, x, mass = grid_filter(data["catch"], data.cpue, res.params)
    last, mean = held.biomass().iloc[-1], mass @ x
    assert np.log(last["biomass"]) == pytest.approx(mean, abs=1e-4)
    sd = np.sqrt(mass @ (x - mean) ** 2)
    assert last["biomass_se"] / last["biomass"] == pytest.approx(sd, rel=1e-3)
    drawn = np.log(res.status(uncertainty=None).draws["biomass"].iloc[:, -1])
    assert stats.kstest(drawn, lambda v: np.interp(v, x, np.cumsum(mass))).statistic < 0.04
    unseen = data.assign(cpue=data.cpue.mask(data.index == 35), catch=data["catch"][:35])
    _, x, mass = grid_filter(unseen["catch"], unseen.cpue, res.params)
    assert np.log(res.fittedvalues.iloc[-1] / res.params.q) == pytest.approx(mass @ x, abs=1e-4)
    spread = np.sqrt(mass @ (x - mass @ x) ** 2 + res.params.sigma**2)
    assert res.resid_pearson.iloc[-1] == pytest.approx(res.resid.iloc[-1] / spread, rel=1e-3)


def test_draws_follow_the_likelihood_and_the_prior():
    data, prior = simulated(), stats.lognorm(0.2, scale=0.5)
    model = build(data)
    found = fit(model, fixed={x: TRUTH[x] for x in ("K", "q", "sigma")}, priors={"r": prior})
    r, sd = np.meshgrid(np.linspace(0.25, 0.65, 17), np.linspace(0.02, 0.26, 13))
    each = [TRUTH | {"r": a, "process_sd": b} for a, b in zip(r.ravel(), sd.ravel(), strict=True)]
    weights = np.exp([grid_filter(data["catch"], data.cpue, x, cells=80)[0] for x in each])
    weights *= prior.pdf(r.ravel())
    mean = np.average(r.ravel(), weights=weights)
    spread = np.sqrt(np.average((r.ravel() - mean) ** 2, weights=weights))
    draws = found.status().draws
    drawn = 2 * (draws["harvest_rate"] / draws["U/Umsy"]).iloc[:, 0]
    assert_allclose([drawn.mean(), drawn.std()], [mean, spread], atol=0.12 * spread)


@pytest.mark.parametrize("scale", ["log", "natural"])
def test_a_prior_on_a_year_s_depletion_is_one_more_observation_of_it(scale):
    data, prior = simulated(), stats.lognorm(0.1, scale=0.3)
    model, year = build(data), data.year.iloc[-1]
    with pytest.warns(UserWarning, match="far outside its prior"):
        found = fit(model, fixed=TRUTH, priors={f"depletion[{year}]": prior}, prior_scale=scale)
    llf, x, mass = grid_filter(data["catch"], data.cpue, TRUTH)
    depletion = np.exp(x) / TRUTH["K"]
    mass = mass * prior.pdf(depletion) * (depletion if scale == "log" else 1)
    assert found.llf_logscale == pytest.approx(llf, abs=1e-3)
    assert found.llf_penalized - found.llf == pytest.approx(np.log(mass.sum()), abs=0.02)
    expected = np.exp(np.average(x, weights=mass))
    assert found.biomass()["biomass"][year] == pytest.approx(expected, rel=1e-3)
    found.save(file := io.StringIO())
    pd.testing.assert_frame_equal(smsr.loads(file.getvalue()).biomass(), found.biomass())


def test_a_profile_ends_where_a_refit_meets_the_cutoff(res):
    for value in res.profile("r").conf_int():
        held = fit(res.model, fixed={"r": value})
        assert 2 * (res.llf - held.llf) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=5e-3)
    with pytest.raises(ValueError, match="no profile. Use status"):
        res.profile("B/Bmsy")


def test_units_weights_and_row_order_change_nothing(res):
    data = simulated().assign(catch=lambda x: x["catch"] * 1e6, cpue=lambda x: x.cpue / 70, w=3e4)
    other = fit(build(data.sample(frac=1, random_state=1), noise_ratio=0.8, weights="w"))
    assert other.llf_logscale == pytest.approx(res.llf_logscale, abs=1e-5)
    ratios = ["B/Bmsy", "B/Bmsy_se", "U/Umsy_upper"]
    assert_allclose(other.biomass()[ratios], res.biomass()[ratios], rtol=2e-3)
    row = smsr.fit_many(
        res.model.formula, simulated().assign(id=1), "id", noise="both", noise_ratio=0.8
    )
    assert row["aic"][0] == pytest.approx(res.aic, abs=1e-6)


@pytest.mark.slow
def test_refits_equal_fits_to_the_same_data(res):
    data = simulated()
    without = fit(build(data.assign(cpue=data.cpue.mask(data.index == 9)), noise_ratio=0.8))
    assert_allclose(res.jackknife(progress=False).params.iloc[9], without.params, rtol=2e-3)
    shorter = fit(build(data[:-1], noise_ratio=0.8))
    assert_allclose(
        res.retrospective(1).paths.iloc[:-1, 1], shorter.biomass()["biomass"], rtol=2e-3
    )
    forecast = fit(build(data), fixed=shorter.params.to_dict()).fittedvalues.iloc[-1]
    assert res.hindcast(1).frame["forecast"].iloc[0] == pytest.approx(forecast, rel=1e-3)
    boot = res.bootstrap(25, rng=1, progress=False)
    assert boot.n_failed == 0 and np.isfinite(boot.derived().conf_int().loc["B/Bmsy"]).all()
    assert boot.params["sigma"].std() == pytest.approx(res.bse["sigma"], rel=0.4)


def test_projections_start_uncertain_and_keep_the_process_error(res):
    future = res.project(2, catch=0, nrep=2000, uncertainty=None, rng=1).draws["biomass"]
    now, p = future.iloc[:, 0], res.params
    assert np.log(now).std() > 1.05 * p.process_sd
    errors = np.log(future.iloc[:, 1] / (now + p.r * now * (1 - now / p.K)))
    assert errors.std() == pytest.approx(p.process_sd, rel=0.05)


def test_process_deviations_are_those_of_the_path(res):
    path, p = res.biomass()["biomass"].to_numpy(), res.params
    expected = np.append(p.K, (path + p.r * path * (1 - path / p.K) - simulated()["catch"])[:-1])
    assert_allclose(res.process_deviations()["deviation"], np.log(path / expected), atol=0.03)
    assert res.plot_process().axes[0].get_ylabel().startswith("process deviation")


def test_nesting(res):
    free, fox = (fit(build(simulated(), f"cpue ~ {x}(catch)")) for x in ("schaefer", "fox"))
    assert free.compare_lr_test(res).note == ""
    plain = fit(smsr.production("cpue ~ schaefer(catch)", simulated(), time="year"))
    assert "boundary" in free.compare_lr_test(plain).note
    half = fit(smsr.production("cpue ~ fox(catch)", simulated(), time="year", b_init=0.5))
    assert np.isnan(fox.compare_lr_test(half).pvalue)
    assert smsr.compare([res, free, plain]).shape[0] == 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: build(d, ar=1), "lognormal errors and ar=0"),
        (lambda d: build(d, errors="gamma"), "lognormal errors and ar=0"),
        (lambda d: build(d, "cpue ~ bevholt_effort(catch)"), "needs catches and an index"),
        (lambda d: build(d, noise_ratio=0), "from 0.01 to 100"),
        (lambda d: smsr.production("cpue ~ fox(catch)", d, noise_ratio=1), "needs noise='both'"),
        (lambda d: build(d, noise_ratio=1).fit(fixed={"process_sd": 0.1}), "Fix sigma"),
        (lambda d: build(d, noise_ratio=1).fit(cov_type="HC1"), "sandwich"),
        (lambda d: build(d).fit(priors={"Binit/K": stats.beta(2, 2)}), "b_init='free'"),
        (lambda d: build(d).fit(priors={"depletion[1900]": stats.beta(2, 2)}), "outside the years"),
        (lambda d: build(d[:5]).fit(), "Too few rows"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(simulated())


@pytest.mark.parametrize("ratio", [None, 0.8])
def test_a_missing_last_catch_is_like_none(ratio):
    data, found = simulated(years=24), []
    for last in (0.0, np.nan):
        data.loc[23, "catch"] = last
        each = fit(build(data, noise_ratio=ratio), priors={"r": stats.lognorm(0.3, scale=0.4)})
        drawn = each.status().draws["B/Bmsy"][data.year[23]]
        found.append([each.llf, *drawn.quantile([0.1, 0.5, 0.9])])
    assert_allclose(*found, rtol=0.02)


def test_the_default_table_of_biomass_is_that_of_the_status(res):
    priors = {"r": stats.lognorm(0.5, scale=0.4), "K": stats.lognorm(1, scale=1e4)}
    heads, settled = ["B/Bmsy_lower", "B/Bmsy_upper"], fit(res.model, priors=priors)
    assert_allclose(settled.biomass()[heads], settled.status().intervals()[heads])


def test_an_infinite_stock_that_fits_a_few_units_worse_is_found_without_sampling(res, monkeypatch):
    assert 2 < res.llf - fit(res.model, fixed={"K": 1e12}).llf < 8
    monkeypatch.delattr("smsr.inference.posterior.sample.Sampler")
    with pytest.raises(smsr.DataError, match="K = infinity"):
        fit(res.model).posterior()


def test_without_a_posterior_there_are_limits_but_no_chances(res):
    rows = res.derived(method="profile")
    lower, upper = rows.conf_int().loc["B/Bmsy"]
    assert lower < rows.params["B/Bmsy"] < upper and "factor of 20" in " ".join(str(rows).split())
    assert not res.status().known


def test_priors_on_a_year_are_checked_and_followed_through_peels():
    model = build(simulated(years=20), noise_ratio=1)
    name = f"depletion[{simulated().year[19]}]"
    with pytest.raises(ValueError, match="percentage"):
        model.fit(priors={name: stats.uniform(20, 20)})
    peeled = fit(model, priors={name: stats.lognorm(0.3, scale=0.4)}).retrospective(1)
    assert "do not have the prior on depletion" in peeled.notes[-1]


def test_calibrated_limits_hold_a_truth_that_a_thin_peak_hides():
    hidden = fit(build(simulated(11)))
    assert "process_sd" in hidden.at_bound
    plain, wide = (
        hidden.derived(method=x).conf_int().loc["MSY"] for x in ("profile", "calibrated")
    )
    truth = TRUTH["r"] * TRUTH["K"] / 4
    assert not plain.iloc[0] < truth < plain.iloc[1] and wide.iloc[0] < truth < wide.iloc[1]
    assert_allclose(hidden.profile("MSY", correction="calibrated").conf_int(), wide, rtol=1e-3)
