"""Every interval, band and simulation takes the posterior, and they all take the same draws."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import smsr
from smsr.inference.posterior.sample import Posterior
from tests.support import bundled, fit, schaefer, schedule, shared, srr, stock

STOCK = bundled("simulated_stock")
ENDS = [0.025, 0.975]


def lognormal(median, sd):
    return stats.lognorm(sd, scale=median)


@pytest.fixture(scope="module")
def ricker():
    return fit(smsr.srr("rec ~ ricker(ssb) + nao", STOCK, time="year", ar=1))


def legend_of(figure):
    return " | ".join(figure.axes[0].get_legend_handles_labels()[1])


def test_intervals_and_bands_are_quantiles_of_the_draws(ricker):
    draws = ricker.posterior().draws
    smax = ricker.derived(method="posterior").summary_frame().loc["Smax"]
    assert_allclose(smax.iloc[[0, 2, 3]], (1 / draws.b).quantile([0.5, *ENDS]))

    recruits = draws.a * 300 * np.exp(-300 * draws.b + 0.5 * draws.nao)
    new = {"ssb": [300], "nao": [0.5]}
    row = ricker.get_prediction(new, method="posterior").summary_frame().iloc[0]
    assert_allclose(
        row[["mean", "mean_ci_lower", "mean_ci_upper"]], recruits.quantile([0.5, *ENDS])
    )

    for band in ("posterior", ricker.posterior(1000, rng=3)):
        assert "95% credible" in legend_of(ricker.plot_fit(band=band))
    assert "posterior" in str(ricker.get_margeff(interval="posterior").summary())
    assert len(ricker.plot_covariates(band="posterior").axes) == 1
    with pytest.raises(ValueError, match="takes no correction"):
        ricker.derived(method="posterior", correction="f")
    with pytest.raises(ValueError, match="use posterior"):
        ricker.conf_int(method="posterior")


def test_reference_points_are_those_of_each_draw():
    """Fcrash rises with a alone, so its quantiles are where a's are."""
    res = fit(smsr.srr("rec ~ ricker(ssb)", STOCK, time="year"))
    points = res.reference_points(schedule(), method="posterior")
    at_median = fit(res.model, fixed={"a": res.posterior().params["a"]}).reference_points(
        schedule()
    )
    assert_allclose(points.loc["crash", "F"], at_median.loc["crash", "F"], 1e-3)
    assert (
        abs(points.loc["crash", "F"] / res.reference_points(schedule()).loc["crash", "F"] - 1)
        > 1e-3
    )


def test_the_long_run_says_where_its_draws_came_from(ricker):
    options = {"nrep": 20, "rng": 1, "uncertainty": "posterior"}
    assert "From the posterior" in " ".join(ricker.stochastic_msy(schedule(), **options).notes)


def test_a_comparison_pools_the_posteriors_by_weight():
    fits = [
        fit(smsr.srr(f"rec ~ {x}", STOCK.nsmallest(15, "ssb"), time="year"))
        for x in ("ricker(ssb)", "cushing(ssb)")
    ]
    comparison, new = smsr.compare(fits), {"ssb": [2 * STOCK.ssb.max()]}
    median = comparison.get_prediction(new, method="posterior").predicted_mean.iloc[0]
    ricker, cushing = (x.posterior().draws for x in fits)
    each = [
        ricker.a * new["ssb"][0] * np.exp(-ricker.b * new["ssb"][0]),
        cushing.a * new["ssb"][0] ** cushing.b,
    ]
    assert comparison["weight"].min() > 0.05
    assert_allclose(
        comparison["weight"] @ np.array([(x < median).mean() for x in each]), 0.5, atol=0.02
    )
    future = comparison.project(2, catch=0, generation=1, nrep=50, uncertainty="posterior", rng=1)
    assert sum("From the posterior" in x for x in future.notes) == 2


def test_a_comparison_names_the_model_that_has_no_posterior():
    data = bundled("plaice")
    comparison = smsr.compare([srr("ricker(ssb)", data), srr("bevholt(ssb)", data)])
    with pytest.raises(smsr.DataError, match="bevholt.*no posterior"):
        comparison.derived(method="posterior")


def test_a_yield_profile_takes_the_posterior_if_there_is_one(ricker):
    assert "From the posterior" in " ".join(ricker.yield_profile(1.5, nrep=50).notes)
    notes = " ".join(srr("bevholt(ssb)", bundled("plaice")).yield_profile(nrep=50).notes)
    assert "bootstrap" in notes and "Add a prior on a" in notes
    robust = fit(ricker.model, cov_type="HC0")
    assert "bootstrap" in " ".join(robust.yield_profile(1.5, nrep=50).notes)


def test_a_drifting_level_has_the_same_limits_as_its_drawn_path():
    res = fit(smsr.srr("rec ~ ricker(ssb)", STOCK, time="year", drift=True))
    table, path = res.productivity(method="posterior"), res.posterior().path
    assert_allclose(table[["a_lower", "a_upper"]], path.quantile(ENDS).T, 0.05)


def test_production_tables_and_plots_share_the_draws():
    res = schaefer()
    status, table = res.status(uncertainty="posterior"), res.biomass(method="posterior")
    assert_allclose(table["biomass"], res.posterior().path.median())
    kobe = res.plot_kobe(band="posterior")
    (star,) = (x for x in kobe.axes[0].lines if x.get_marker() == "*")
    assert_allclose(star.get_xydata()[0], status.intervals().loc[status.year, ["B/Bmsy", "U/Umsy"]])
    assert "median" in star.get_label() and "credible" in legend_of(
        res.plot_biomass(band="posterior")
    )
    with pytest.warns(UserWarning, match="cannot supply"):
        future = res.project(8, catch=2600, uncertainty="posterior", rng=1)
    shares = future.summary().tables[0].rows
    assert "Monte Carlo" in str(future) and all(
        len(row[-1].partition(".")[2]) == 2 for row in shares[1:]
    )


def test_a_best_fit_far_from_the_median_is_drawn_beside_it():
    """A uniform prior leaves the best fit at its edge, and the posterior well inside it."""
    data = pd.DataFrame({"year": range(15), "catch": 40.0, "cpue": np.tile([1.0, 1.3, 0.8], 5)})
    priors = {"K": stats.loguniform(300, 3000), "r": lognormal(0.3, 0.2)}
    res = fit(smsr.production("cpue ~ schaefer(catch)", data, time="year"), priors=priors)
    assert "best fit" in legend_of(res.plot_kobe(band="posterior"))


@pytest.mark.slow
def test_each_stocks_row_is_from_the_same_draws():
    data = bundled("simulated_stocks").query("stock < 'F'")
    res = fit(smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year"))
    for curve in ("median", "mean"):
        row = res.by_group(method="posterior", curve=curve).loc["C"]
        drawn = res.posterior().derived(1.0, curve=curve).draws["Smsy[C]"]
        assert_allclose(
            row[["Smsy", "Smsy_lower", "Smsy_upper"]].astype(float),
            drawn.quantile([0.5, *ENDS]),
            0.005,
        )


@pytest.mark.slow
def test_a_stocks_band_is_from_the_draws_of_its_own_curve():
    data = bundled("simulated_stocks").query("stock < 'F'")
    res = fit(smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year"))
    line = res.plot_fit(["C"], band="posterior").axes[0].lines[0]
    size, shown = line.get_xydata()[20]
    drawn = res.posterior().derived(1.0).draws
    recruits = drawn["a[C]"] * size * np.exp(-res.posterior().draws["b[C]"] * size)
    row = res.get_prediction({"stock": ["C"], "ssb": [size]}, method="posterior").summary_frame()
    assert_allclose(row.iloc[0, [0, 2, 3]], recruits.quantile([0.5, *ENDS]))
    assert_allclose(shown, recruits.median())
    with pytest.raises(ValueError, match="only the fitted stocks"):
        res.get_prediction({"stock": ["new"], "ssb": [size]}, b=1e-4, method="posterior")


def test_states_that_have_not_mixed_fail_the_check():
    res = fit(smsr.srr("rec ~ ricker(ssb)", STOCK))
    good = res.posterior()._posterior
    stuck = np.c_[good.values, np.repeat([0.0, 1, 2, 3], 1000) + np.tile(np.arange(10) / 10, 400)]
    assert (
        good.converged and "NOT converge for the states" in Posterior(good.fit, stuck, ()).notes[0]
    )


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.integers(8, 60), st.floats(0.1, 1.2), st.floats(-6, 9))
def test_any_ricker_stock_has_the_exact_law_of_b(seed, years, sigma, log_unit):
    """With sigma known it is normal, cut off at 0."""
    data = stock(seed, years, sigma)[["ssb", "rec"]] * 10**log_unit
    b = fit(smsr.srr("rec ~ ricker(ssb)", data), fixed={"sigma": sigma}).posterior().draws.b
    centred = data.ssb - data.ssb.mean()
    centre = -(centred @ np.log(data.rec / data.ssb)) / (centred @ centred)
    sd = sigma / np.sqrt(centred @ centred)
    uniform = special.ndtr((centre - b) / sd) / special.ndtr(centre / sd)
    assert stats.kstest(uniform, "uniform").statistic < 0.045


def jabba_priors(indices, **own):
    """JABBA's weight is flat in each q, and vague in each variance."""
    vague = smsr.priors.inverse_gamma_variance(0.001, 0.001)
    priors = {"process_sd": vague} | {f"sigma.{x}": vague for x in indices}
    return priors | {f"q.{x}": stats.uniform(1e-30, 1e3) for x in indices} | own


def status_of(res):
    return res.posterior().derived().params[["B/Bmsy", "U/Umsy", "MSY"]]


@pytest.mark.slow
def test_published_bigeye():
    indices = ["JR2_early", "JR2_late"]
    model = smsr.production(
        "JR2_early + JR2_late ~ fox(catch)",
        shared("published/bigeye"),
        time="year",
        noise="both",
        b_init="free",
        index_sd=0.1,
    )
    priors = jabba_priors(indices, r=lognormal(0.2, 0.5), K=lognormal(1_079_485, 0.8326))
    res = fit(model, priors=priors | {"Binit/K": lognormal(1, 0.198)})
    assert_allclose(status_of(res), [0.774, 1.219, 82_100], 0.05)


@pytest.mark.slow
def test_published_swordfish():
    data = shared("published/swordfish")
    indices = list(data.columns[2:9])
    known = {x: np.hypot(data[f"se_{x}"], 0.2) for x in indices}
    formula = " + ".join(indices) + " ~ pellatomlinson(catch)"
    model = smsr.production(formula, data, time="year", noise="both", b_init="free", index_sd=known)
    priors = jabba_priors(indices, r=lognormal(0.42, 0.37), K=lognormal(200_000, 0.8326))
    priors |= {
        "Binit/K": lognormal(1, 0.246),
        "process_sd": smsr.priors.inverse_gamma_variance(4, 0.01),
    }
    res = fit(model, fixed={"Bmsy/K": 0.4}, priors=priors)
    assert_allclose(status_of(res), [0.747, 0.985, 13_978], 0.05)
    options = res.catch_options([12_000, 13_000, 14_000], 6, interim=[10_058] * 3, nrep=4000)
    assert_allclose(options.table("green")[2025], [0.87, 0.76, 0.56], atol=0.05)


@pytest.mark.parametrize("which", ["curve", "mean"])
def test_a_new_observation_has_students_law(which):
    """As in OLS, with one degree of freedom fewer for the flat weight in sigma."""
    data, new = STOCK.head(12), pd.DataFrame({"ssb": [STOCK.ssb.max()]})
    res = fit(smsr.srr("rec ~ ricker(ssb)", data, time="year"), bounds={"b": (-np.inf, np.inf)})
    ols = smf.ols("np.log(rec / ssb) ~ ssb", data).fit()
    exact, df = ols.get_prediction(new), ols.df_resid - 1
    law = stats.t(df, exact.predicted_mean[0], exact.se_obs[0] * np.sqrt(ols.df_resid / df))
    posterior = res.posterior(20000)
    for found in (posterior.get_prediction(new, which), res.get_forecast(new, which, posterior)):
        ends = np.log(found.conf_int(obs=True).iloc[0] / new.ssb[0])
        assert_allclose(law.cdf(ends), ENDS, atol=0.005)


@pytest.mark.parametrize("noise", ["observation", "both"])
def test_a_new_index_has_a_wider_band_than_the_fit(noise):
    priors = {"r": lognormal(0.4, 0.3), "K": lognormal(10_000, 0.5)}
    model = smsr.production(
        "cpue ~ schaefer(catch)", bundled("simulated_index"), time="year", noise=noise
    )
    which = "smoothed" if noise == "both" else "curve"
    table = (
        fit(model, priors=priors).get_prediction(which=which, method="posterior").summary_frame()
    )
    assert (table.obs_ci_lower < table.mean_ci_lower).all() and (
        table.obs_ci_upper > table.mean_ci_upper
    ).all()
    assert (
        bundled("simulated_index").cpue.between(table.obs_ci_lower, table.obs_ci_upper).mean()
        > 0.85
    )


def test_slips_are_told_the_way_out(ricker):
    with pytest.raises(ValueError, match="Did you mean 'posterior'"):
        ricker.derived(method="Posterior")
    for slip in (ricker.posterior, ricker.posterior().draws):
        with pytest.raises(ValueError, match="with the brackets"):
            ricker.yield_profile(1.5, uncertainty=slip)


def test_bootstrap_chances_say_when_the_stock_could_be_infinite():
    model = smsr.production("cpue ~ schaefer(catch)", shared("namibian_hake"), time="year", ar=1)
    assert "only near the best fit" in " ".join(fit(model).status(nrep=50).notes)
    assert "only near" not in " ".join(schaefer().status(nrep=50).notes)
