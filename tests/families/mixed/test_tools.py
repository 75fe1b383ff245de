"""The tools of one stock, on many: against dense algebra, refits by hand and exact answers.

All the data are simulated.
"""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import smsr
from smsr.families.mixed.draws import stock_draws
from smsr.priors import gamma, lognormal, normal, uniform
from tests.families.mixed.test_draws import LEVELS, SIGMA, exact_law, simulated
from tests.families.mixed.test_mixed import DATA, build, dense_law
from tests.support import ROOT, fit

FEW = DATA[DATA.stock.isin([*"AHIJL"])]


def logpdf(res, data, curve="ricker"):
    """Of the recruits, by a dense multivariate normal."""
    errors, covariance = dense_law(res, data.assign(w=1), curve)
    return stats.multivariate_normal(cov=covariance).logpdf(errors) - np.log(data.rec).sum()


def reloaded(result):
    result.save(file := io.StringIO())
    return smsr.loads(file.getvalue())


# Priors


@pytest.mark.parametrize("curve", ["ricker", "bevholt"])
def test_a_fit_with_priors_is_the_maximum_of_the_penalised_likelihood(curve):
    model = build(f"{curve}(ssb) + sst", FEW)
    priors = {"sd_log_a": lognormal(median=0.5, cv=0.4), "sst": normal(mean=0, sd=0.05)}
    priors["b[L]"] = lognormal(median=4e-4, cv=0.3)
    res = fit(model, priors=priors)

    def penalised(scores):
        values = res.params + scores * res.bse
        logs = sum(priors[name].logpdf(values[name]) for name in priors)
        return model.loglike(values) + logs + np.log(values["sd_log_a"] * values["b[L]"])

    zero = np.zeros(len(res.params))
    assert res.llf_penalized == pytest.approx(penalised(zero))
    assert res.llf == pytest.approx(logpdf(res, FEW, curve)) and np.isnan(res.aic)
    best = optimize.minimize(lambda x: -penalised(x), zero + 0.1, options={"gtol": 1e-4})
    assert_allclose(best.x, 0, atol=2e-3)
    # The standard errors hold the priors: with one of them held, each score has a curvature of 1.
    step = 1e-2 * np.linalg.cholesky(res.cov_params() / np.outer(res.bse, res.bse)).T
    falls = [2 * penalised(zero) - penalised(x) - penalised(-x) for x in step]
    assert_allclose(falls, 1e-4, rtol=0.01)
    assert "Prior: sst ~ norm" in str(res.summary()) and "plausible" in res.check().frame.index
    pd.testing.assert_frame_equal(reloaded(res).summary_frame(), res.summary_frame())


def test_a_prior_on_smax_is_the_same_belief_as_one_on_b():
    model = build(data=FEW)
    with pytest.warns(match=r"Smax\[A\] has no effect"):
        on_smax = fit(model, priors={"Smax": lognormal(median=2e4, cv=1)}, fixed={"b[A]": 5e-5})
    each = {f"b[{x}]": lognormal(median=5e-5, cv=1) for x in "HIJL"}
    on_b = fit(model, priors=each, fixed={"b[A]": 5e-5})
    assert_allclose(on_smax.params, on_b.params, rtol=1e-5)
    assert_allclose(*(x.by_group().filter(like="Smsy") for x in (on_smax, on_b)), rtol=2e-3)
    assert_allclose(
        1 / on_b.profile("b[L]").conf_int()[::-1], on_b.profile("Smax[L]").conf_int(), 1e-4
    )
    with pytest.warns(smsr.BoundaryWarning, match=r"Smax\[L\] is at the edge of its prior"):
        assert model.fit(priors={"Smax[L]": uniform(1000, 2000)}).params["b[L]"] == pytest.approx(
            5e-4
        )


def test_a_profile_keeps_to_limits_that_were_given_under_the_other_name():
    model, fixed = build(data=FEW), {"sd_log_a": 0.4}
    on_smax = fit(model, priors={"Smax[A]": uniform(17_000, 22_000)}, fixed=fixed)
    on_b = fit(model, bounds={"b[A]": (1 / 22_000, 1 / 17_000)}, fixed=fixed)
    for res in (on_smax, on_b):
        assert_allclose(res.profile("Smax[A]").conf_int(), [17_000, 22_000], rtol=1e-6)
        assert_allclose(1 / res.profile("b[A]").conf_int(), [22_000, 17_000], rtol=1e-6)
        assert set(res.profile("Smax[A]").status()) == {"bound"}


def test_a_boundary_elsewhere_hides_no_slip_in_the_priors():
    copies = pd.concat([DATA[:40].assign(stock=k) for k in "AB"])
    priors = {"Smax[A]": lognormal(median=2e4, cv=1), "b[A]": lognormal(median=5e-5, cv=1)}
    with pytest.warns(UserWarning, match="follow from each other"):
        assert fit(build(data=copies), priors=priors).at_bound == ["sd_log_a"]


def test_a_yield_profile_reaches_a_goal_far_beyond_the_spawners_seen():
    depleted = FEW.assign(**{x: FEW[x].mask(FEW.stock == "L", FEW[x] / 50) for x in ("ssb", "rec")})
    priors = {"Smax[L]": lognormal(median=5000, cv=0.1)}
    res = fit(build(data=depleted), priors=priors, reml=True)
    with pytest.warns(UserWarning, match="beyond the spawners ever seen"):
        lower, upper = res.yield_profile(group="L").goal(0.8, 0.5)
    assert lower < res.by_group(curve="mean").Smsy["L"] < upper


def test_cross_validations_of_different_rows_do_not_compare():
    data = FEW[FEW.year > 2016]
    data = pd.concat([FEW[(FEW.stock == "A") & FEW.year.between(2005, 2016)], data])
    fits = fit(build(data=data)), fit(smsr.srr("rec ~ ricker(ssb)", data))
    with pytest.raises(ValueError, match="different rows"):
        smsr.compare(fits, criterion="loo")


def test_reml_integrates_over_normal_priors_exactly():
    data, fixed = simulated([0.5, 0.8, 0.6], 8), {"sd_log_a": 0.3, "sigma": SIGMA}
    priors = {"mean_log_a": normal(mean=1.2, sd=0.2), "b": normal(mean=0.7, sd=0.1)}
    res = fit(build("ricker(ssb)", data), reml=True, fixed=fixed, priors=priors)
    same = np.equal.outer(data.stock.to_numpy(), data.stock.to_numpy())
    covariance = 0.04 + same * (0.09 + 0.01 * np.outer(data.ssb, data.ssb)) + SIGMA**2 * np.eye(24)
    exact = stats.multivariate_normal(1.2 - 0.7 * data.ssb, covariance).logpdf(data.y)
    assert res.llf_penalized + np.log(data.rec).sum() == pytest.approx(exact)


def test_draws_of_b_have_the_shape_of_its_prior():
    data, fixed = simulated([0.5, 0.8, 0.1], 4), {"sd_log_a": 0.3, "sigma": SIGMA}
    prior = lognormal(median=5, cv=2)
    res = fit(build("ricker(ssb)", data), fixed=fixed, priors={"Smax[2]": prior})
    means, covariances, _ = exact_law(data, np.full((1, 1), 0.09))
    b = np.geomspace(1e-4, 5, 20_000)
    density = stats.norm(means[2][0], covariances[2][0, 0] ** 0.5).pdf(b) * prior.pdf(1 / b) / b**2
    shares = integrate.cumulative_trapezoid(density, b, initial=0)
    exact = np.interp(LEVELS, shares / shares[-1], b)
    assert_allclose(np.quantile(stock_draws(res._fit).b[2], LEVELS), exact, rtol=0.02)
    assert np.isfinite(res.by_group().K_upper[2])


def test_a_vague_prior_on_b_leaves_its_student_law():
    model, fixed = build("ricker(ssb)", simulated([1.5, 1.8], 4)), {"sd_log_a": 0.3}
    priors = [None, {"b": normal(mean=1, sd=50)}]
    plain, vague = (
        fit(model, fixed=fixed, priors=x).by_group(0.2).filter(regex="^b") for x in priors
    )
    assert_allclose(vague, plain, rtol=0.01)


def test_draws_of_b_stay_by_an_upper_bound_that_is_far_below_the_data_s_peak():
    model, fixed = (
        build("ricker(ssb)", simulated([9.0, 0.8], 60)),
        {"sd_log_a": 0.1, "sigma": SIGMA},
    )
    row = fit(model, fixed=fixed, bounds={"b[0]": (0.1, 1)}).by_group().loc[0]
    assert 0.99 < row.b_lower < row.b_upper <= 1


@pytest.mark.parametrize("cv", [0.05, 1.0])
def test_draws_of_a_new_stock_average_over_the_prior_of_the_sd(cv):
    data, prior = simulated([0.5, 0.8, 0.6, 0.7], 12), lognormal(median=0.4, cv=cv)
    res = fit(build("ricker(ssb)", data), fixed={"sigma": SIGMA}, priors={"sd_log_a": prior})
    sds = prior.ppf((np.arange(200) + 0.5) / 200)
    laws = [exact_law(data, np.full((1, 1), sd**2)) for sd in sds]
    weights = np.exp([llf - laws[100][2] for *_, llf in laws])
    each = stats.norm([x[0][-1][1] for x in laws], [x[1][-1][1, 1] ** 0.5 for x in laws])
    drawn = np.quantile(stock_draws(res._fit).coefficients[0, -1], LEVELS)
    assert_allclose([each.cdf(x) @ weights / weights.sum() for x in drawn], LEVELS, atol=0.005)


def test_a_contradicted_prior_is_warned_of():
    with pytest.warns(UserWarning, match=r"Smax\[A\].* far outside its prior"):
        res = build(data=FEW).fit(
            priors={"Smax[A]": lognormal(median=20, cv=1)}, fixed={"sd_log_a": 0.3}
        )
    assert "plausible" in res.check().failed


# Intervals


@pytest.mark.parametrize("reml", [False, True])
def test_calibrated_intervals_are_exact_in_a_balanced_design(reml):
    """With b known, the stocks' means are a normal sample, and the residuals give sigma."""
    data = simulated([0.6] * 5, 30, sd_log_a=0.8)
    res = fit(build("ricker(ssb)", data), fixed={"b": 0.6}, reml=reml)
    means = (data.y + 0.6 * data.ssb).groupby(data.stock).mean()
    exact = stats.t(4, means.mean(), means.sem()).interval(0.95)
    assert_allclose(res.conf_int(method="calibrated").loc["mean_log_a"], exact, rtol=1e-5)
    assert_allclose(res.summary_frame(method="calibrated").iloc[0, 4:6].astype(float), exact, 1e-5)
    assert_allclose(
        reloaded(res.profile("mean_log_a", correction="calibrated")).conf_int(), exact, 1e-5
    )
    assert_allclose(res.conf_int(cols=0, method="profile", correction="f").iloc[0], exact, 1e-5)

    # The variance of the means is sd^2 + sigma^2 / 30, and 4 times its estimate is chi-squared.
    known = fit(res.model, fixed={"b": 0.6, "sigma": SIGMA}, reml=reml)
    variances = known.conf_int(method="calibrated").loc["sd_log_a"] ** 2 + SIGMA**2 / 30
    assert -np.diff(stats.chi2(4).cdf(4 * means.var() / variances)) == pytest.approx(0.95, abs=1e-4)


def test_a_surface_and_a_slice_are_the_likelihood():
    res = fit(build(data=FEW))
    for row in res.profile(["sst", "b[L]"], points=[[-0.3, 0], [2e-4, 3e-4]]).frame.to_numpy():
        assert row[2] == pytest.approx(fit(res.model, fixed={"sst": row[0], "b[L]": row[1]}).llf)
    row = res.likelihood_slice("sigma", [0.4, 0.6]).frame.iloc[0]
    assert row.llf == pytest.approx(res.model.loglike(dict(res.params) | {"sigma": 0.4}))


def test_normal_draws_have_the_covariance():
    res = fit(build(data=DATA[DATA.stock < "F"]))
    drawn = res.sample_params(20_000, 1)
    assert_allclose(drawn.std(), res.bse, rtol=0.04)
    assert_allclose(drawn.corr(), res.cov_params() / np.outer(res.bse, res.bse), atol=0.04)


# Refits


@pytest.mark.parametrize("options", [{}, {"sigma": "group", "ar": 1}])
def test_a_peel_is_the_fit_to_the_earlier_years(options):
    """Stock L is lost with the early years: it has two rows to 2016, and none to 2014."""
    data = FEW[FEW.stock != "J"]
    peels = fit(build(data=data, **options), reml=True).retrospective(6, spr0=1, curve="mean")
    for year in (2019, 2016, 2014):
        earlier = data[data.year <= year]
        earlier = earlier[earlier.groupby("stock").year.transform("size") >= 4 * len(options) / 2]
        res = fit(build(data=earlier, **options), reml=True)
        assert_allclose(peels.params.loc[year].dropna(), res.params, rtol=1e-4, atol=1e-9)
    whole = fit(build(data=data, **options), reml=True).by_group(curve="mean")
    assert_allclose(peels.derived.filter(like="Sgen").iloc[0], whole.Sgen)
    assert np.isnan(peels.derived.loc[2014, "K[L]"]) and peels.derived.loc[2014, "K[A]"] > 0


@pytest.mark.parametrize("method", ["loo", "lfo"])
def test_cross_validation_is_the_density_of_a_year_given_the_rest(method):
    data = FEW[FEW.year > 2008]
    model = build(data=data, year_effect=True)
    pointwise = fit(model, fixed={"sd_log_a": 0.3}).cross_validate(method).pointwise
    for year in (2017, 2020):
        is_training = data.year != year if method == "loo" else data.year < year
        has_enough = is_training.groupby(data.stock).transform("sum") >= 4
        training, both = data[is_training], data[is_training | (data.year == year) & has_enough]
        res = fit(build(data=training, year_effect=True), fixed={"sd_log_a": 0.3})
        assert pointwise[year] == pytest.approx(logpdf(res, both) - logpdf(res, training), abs=1e-4)


def test_fits_with_priors_compare_by_cross_validation():
    model = build(data=FEW[FEW.year > 2011])
    fits = [fit(model, priors={"sst": normal(mean=x, sd=0.01)}) for x in (-0.2, 1)]
    assert smsr.compare(fits, ["near", "far"], "lfo").best is fits[0]


def test_a_bootstrap_with_known_sds_gives_the_normal_law():
    data = simulated([0.9, 1.2, 1.0], 25)
    fixed = {"sd_log_a": 0.3, "sigma": SIGMA, "sd_year": 0.3}
    boot = fit(build("ricker(ssb)", data, year_effect=True), fixed=fixed).bootstrap(200, rng=1)
    means, covariances, _ = exact_law(data, np.full((1, 1), 0.09), 0.3)
    drawn = np.c_[boot.params["b[1]"], np.log(reloaded(boot).derived().draws["a[1]"])]
    sds = np.sqrt(np.diag(covariances[1]))
    assert_allclose((drawn.mean(0) - means[1]) / sds, 0, atol=0.2)
    assert_allclose(np.cov(drawn.T), covariances[1], rtol=0.2)


def test_departures_are_drawn_from_their_law_given_the_data():
    data = DATA[DATA.stock < "D"].query("year > 2010").assign(w=1)
    fixed = {"sd_log_a": 0.3, "sd_sst": 0.2, "corr[log_a, sst]": 0.5, "sd_year": 0.5, "rho": 0.4}
    res = fit(build(data=data, re_formula="sst", year_effect=True, ar=1), fixed=fixed)
    errors, covariance = dense_law(res, data, "ricker")
    members = pd.get_dummies(data.stock).to_numpy(float)
    z = np.c_[members, members * data.sst.to_numpy()[:, None]]
    prior = np.kron(res.cov_re, np.eye(3))
    gain = prior @ z.T @ np.linalg.inv(covariance)
    working = np.repeat(res._fit.solution.working, 1500, 0)
    drawn = res._fit.likelihood.states.draw(working, np.random.default_rng(0))[:, -6:]
    exact = prior - gain @ z @ prior
    sds = np.sqrt(np.diag(exact))
    assert_allclose((drawn.mean(0) - gain @ errors) / sds, 0, atol=0.1)
    assert_allclose((np.cov(drawn.T) - exact) / np.outer(sds, sds), 0, atol=0.1)


def test_a_bootstrap_draws_each_prior_again():
    """A tight prior settles the slope, so the replicates scatter by its sd."""
    res = fit(build(data=FEW), priors={"sst": normal(mean=-0.2, sd=0.002)})
    assert res.bootstrap(40, rng=1).bse["sst"] == pytest.approx(0.002, rel=0.3)


# Advice for one of the stocks


def test_a_yield_profile_counts_the_draws_of_by_group():
    res = fit(build(data=FEW, year_effect=True), reml=True)
    row = res.by_group(0.2, curve="mean", at={"sst": 1}).loc["H"]
    options = {"spawners": [row.Smsy_lower, row.Smsy_upper], "at": {"sst": 1}, "nrep": 2048}
    profile = res.yield_profile(fractions=1 - 1e-9, group="H", **options)
    # All but a sliver of yield is wanted, so any escapement below Smsy is overfishing.
    assert_allclose(profile.overfishing.iloc[:, 0], [0.9, 0.1], atol=0.003)
    assert "The stock is H." in reloaded(profile).notes


def test_a_path_without_noise_is_that_of_the_stock_s_own_curve():
    right = "bevholt(ssb) + lag(sst, 1)"
    res, own = fit(build(right, DATA[DATA.stock < "E"], ar=1)), DATA[DATA.stock == "C"]
    a = np.exp(res.params.mean_log_a + res.random_effects["C"].log_a)
    fixed = {"a": a, "b": res.params["b[C]"], **res.params[["lag(sst, 1)", "rho", "sigma"]]}
    alone = smsr.srr(f"rec ~ {right}", own, time="year", ar=1).fit(fixed=fixed)
    options = {"generation": 3, "harvest_rate": 0.4, "stochastic": False, "curve": "mean"}
    options["exog"] = {"sst": np.linspace(-1, 1, 8)}
    ours, theirs = res.project(8, group="C", **options), alone.project(8, **options)
    pd.testing.assert_frame_equal(ours.draws["rec"], theirs.draws["rec"])


def test_only_the_stock_s_own_errors_carry_on_in_a_projection():
    fixed = {"sd_log_a": 0, "rho": 0.7, "sigma": 0.3, "sd_year": 0.4}
    res = fit(build("ricker(ssb)", FEW, ar=1, year_effect=True), fixed=fixed)
    future = res.project(
        2, group="A", generation=4, harvest_rate=0.3, nrep=4000, rng=1, uncertainty=None
    )
    rows = {"stock": "A", "ssb": future.draws["ssb"].iloc[0].to_numpy()}
    errors = np.log(future.draws["rec"] / res.predict(rows).to_numpy())
    last = res.resid[FEW.stock == "A"].iloc[-1]
    assert_allclose(errors.mean(), last * np.array([0.7, 0.49]), atol=0.02)
    own = 0.09 * np.array([[1, 0.7], [0.7, 1.49]])
    assert_allclose(errors.cov(), own + 0.16 * np.eye(2), atol=0.015)


@pytest.mark.parametrize("uncertainty", ["normal", "bootstrap"])
def test_other_draws_centre_on_the_stock_s_curve(uncertainty):
    res = fit(build(data=FEW), fixed={"sd_log_a": 0.4})
    profile = res.yield_profile(
        group="L", spawners=[3000], nrep=40, curve="median", uncertainty=uncertainty
    )
    rows = {"stock": ["L"], "ssb": 3000, "sst": FEW.sst[FEW.stock == "L"].mean()}
    assert profile.expected_yield[0.5].item() == pytest.approx(
        res.predict(rows).item() - 3000, rel=0.15
    )


def test_a_saved_model_of_the_earlier_layout_fits_as_it_did():
    folder = ROOT / "tests/files"
    model = smsr.load(folder / "format2_extra/mixed_model.json")
    res = fit(model, fixed={"sd_sst": 0}, bounds={"b": (-1, 1)})
    assert res.llf == pytest.approx(smsr.load(folder / "format2/mixed_fixed.json").llf)
    saved = smsr.load(folder / "format2/mixed_reml.json")
    assert saved.reml and saved.llf == pytest.approx(-1650.392, abs=1e-3)
    assert_allclose(reloaded(saved).by_group().Smsy_lower, saved.by_group().Smsy_lower)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.model.fit(priors={"a": uniform(1, 9)}), "mean_log_a and sd_log_a"),
        (lambda x: x.model.fit(priors={"Smsy[A]": uniform(1, 9)}), "Ricker's Smax"),
        (lambda x: x.model.fit(priors={"sd_log_a": stats.gamma(0.5)}), "infinite density"),
        (
            lambda x: fit(x.model, priors={"sd_log_a": gamma(mean=1, cv=0.5)}).test_variance(),
            "priors",
        ),
        (lambda x: x.model.fit(priors={"Smax[a]": uniform(1, 9)}), r"mean 'Smax\[A\]'"),
        (lambda x: x.model.fit(fixed={"Smax[A]": 9}), "inverted"),
        (lambda x: x.profile("Smax"), "Name one"),
        (lambda x: x.profile("Smsy[A]", spr0=1), "by_group"),
        (lambda x: x.profile(lambda p: 2 * p.sst), "apply"),
        (lambda x: x.bootstrap(method="pairs"), "parametric"),
        (lambda x: x.project(group="Z", generation=4), "Not fitted"),
        (lambda x: x.yield_profile(group="A", uncertainty="pairs"), "parametric"),
        (lambda x: fit(build(data=FEW, time=None)).retrospective(), "time="),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(fit(build(data=FEW)))
