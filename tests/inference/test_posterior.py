"""The posterior, against exact answers, quadrature, ArviZ and published analyses."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import signal, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import smsr
from smsr.inference.posterior import chains, sample
from smsr.inference.posterior.density import PosteriorDensity
from smsr.numerics.convergence import effective_size, rhat
from smsr.numerics.mixture import Mixture
from tests.support import bundled, fit, shared

STOCK = bundled("simulated_stock")
LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def lognormal(median, sd):
    return stats.lognorm(sd, scale=median)


def inverse_gamma(a, b):
    return stats.gengamma(a, -2, scale=b**0.5)


def assert_follows(draws, law, size=2000):
    """Within four standard errors of that many independent draws."""
    shares = (np.asarray(draws)[:, None] < law.ppf(LEVELS)).mean(0)
    assert_allclose((shares - LEVELS) / np.sqrt(LEVELS * (1 - LEVELS) / size), 0, atol=4)


def by_quadrature(nodes, heights):
    below = np.cumsum(heights) - heights / 2
    return type("Law", (), {"ppf": lambda q: np.interp(q, below / heights.sum(), nodes)})


def test_the_linear_ricker_model_has_students_law():
    """With a flat weight in sigma, there is one degree of freedom fewer than for OLS."""
    data = STOCK.head(12)
    res = fit(smsr.srr("rec ~ ricker(ssb) + year", data), bounds={"b": (-np.inf, np.inf)})
    draws, ols = res.posterior().draws, smf.ols("np.log(rec / ssb) ~ ssb + year", data).fit()
    df = ols.df_resid - 1
    scale = ols.bse * np.sqrt(ols.df_resid / df)
    for ours, name in ((np.log(draws.a), "Intercept"), (-draws.b, "ssb"), (draws.year, "year")):
        assert_follows(ours, stats.t(df, ols.params[name], scale[name]))
    assert_follows(ols.ssr / draws.sigma**2, stats.chi2(df))


def test_beverton_holt_agrees_with_quadrature_in_two_dimensions():
    data, prior = bundled("plaice"), lognormal(20, 1.0)
    res = fit(smsr.srr("rec ~ bevholt(ssb)", data), fixed={"sigma": 0.5}, priors={"a": prior})
    log_a, u = np.linspace(0, 9, 900)[:, None], np.linspace(0, 9, 900)
    stock = data.ssb.to_numpy()[:, None, None]
    errors = np.log(data.rec.to_numpy()[:, None, None] / stock) - log_a
    errors = errors + np.log1p(np.expm1(u) * stock / stock.max())
    log_height = stats.norm.logpdf(log_a, np.log(20), 1) - (errors**2).sum(0) / (2 * 0.25)
    heights, draws = np.exp(log_height - log_height.max()), res.posterior().draws
    assert_follows(np.log(draws.a), by_quadrature(log_a[:, 0], heights.sum(1)))
    assert_follows(np.log1p(draws.b * stock.max()), by_quadrature(u, heights.sum(0)))


def test_a_prior_on_smax_is_the_same_belief_as_on_b():
    model, levels = smsr.srr("rec ~ ricker(ssb)", STOCK.head(8)), [0.1, 0.5, 0.9]
    on_b = fit(model, priors={"b": lognormal(1 / 3e4, 0.8)}).posterior(20000)
    on_smax = fit(model, priors={"Smax": lognormal(3e4, 0.8)}, prior_scale="natural").posterior(
        20000
    )
    assert_allclose(on_smax.draws.quantile(levels), on_b.draws.quantile(levels), 0.05)


def unfished(indices=1, years=10, term="schaefer", **options):
    """Simulated, with catches far too small to matter."""
    noise = np.random.default_rng(1).normal(0, 0.2, (years, indices))
    data = pd.DataFrame(np.exp(noise)).add_prefix("i")
    formula = " + ".join(data) + f" ~ {term}(catch)"
    return smsr.production(
        formula, data.assign(year=range(years), catch=1e-3), time="year", **options
    )


def test_silent_data_leave_the_priors_as_they_were():
    priors = {
        "r": stats.uniform(0.1, 0.4),
        "MSY": lognormal(100, 1.3),
        "Bmsy/K": stats.uniform(0.4, 0.35),
    }
    posterior = fit(unfished(term="pellatomlinson"), priors=priors).posterior()
    draws = posterior.derived().draws.join(posterior.draws.r)
    for name, prior in priors.items():
        assert_follows(draws[name], prior, 1000)
    assert (posterior.prior_shares > 0.8).all()


@pytest.mark.slow
def test_so_do_many_indices_with_both_errors():
    prior = lognormal(1000, 0.8)
    priors = {"K": prior, "r": lognormal(0.3, 0.3)}
    res = fit(unfished(14, 8, noise="both"), priors=priors, fixed={"process_sd": 0.05})
    assert res.posterior().converged
    assert_follows(res.posterior().draws.K, prior, 400)


def test_separate_peaks_get_their_right_shares():
    """The first guess gives each the same share, and the wrong width."""

    def density(x):
        narrow = np.log(0.2) + stats.norm.logpdf(x, -6, 0.1).sum(-1)
        return np.logaddexp(narrow, np.log(0.8) + stats.norm.logpdf(x, 3, 1.0).sum(-1))

    guess = Mixture.of(np.ones(2), np.array([[-6.0, -6], [3, 3]]), np.array([np.eye(2) / 9] * 2))
    sampler = chains.Sampler(guess, np.array([True, False]), np.random.default_rng(0))
    sampler.shape(density)
    drawn = sampler.converged_chains(density, 2000, chains.Budget(8000, 10**5), lambda _: False)
    assert_allclose((drawn[..., 0] < -3).mean(), 0.2, atol=0.025)


def test_the_chains_are_right_even_with_a_poor_proposal():
    guess = Mixture.of(np.ones(1), np.full((1, 1), 2.0), np.full((1, 1, 1), 9.0))
    sampler = chains.Sampler(guess, np.zeros(1, bool), np.random.default_rng(0))
    budget = chains.Budget(12000, 10**6)
    drawn = sampler.converged_chains(lambda x: -(x[:, 0] ** 2) / 2, 10000, budget, lambda _: False)
    assert_follows(drawn.ravel(), stats.norm(), 10000)


@pytest.mark.parametrize(("rho", "apart"), [(0.0, 0.0), (0.9, 0.0), (0.5, 0.4), (-0.4, 0.0)])
def test_diagnostics_are_those_of_arviz(rho, apart):
    arviz = pytest.importorskip("arviz")
    noise = np.random.default_rng(0).standard_t(4, (4, 1001))
    draws = np.exp(signal.lfilter([1], [1, -rho], noise) + apart * np.arange(4)[:, None])
    assert_allclose(rhat(draws[..., None]), arviz.rhat(draws), 1e-6)
    theirs = min(
        arviz.ess(draws, method="bulk"), arviz.ess(draws, method="tail", prob=(0.05, 0.95))
    )
    assert_allclose(effective_size(draws[..., None]), theirs, 0.02)


def test_chains_that_have_not_converged_say_so(monkeypatch):
    monkeypatch.setattr(chains, "LEAST_SIZE", 10**6)
    monkeypatch.setattr(sample, "LEAST_SIZE", 10**6)
    monkeypatch.setattr(chains, "_MOST_RUNS", 1)
    with pytest.warns(ConvergenceWarning, match="did NOT converge for a, b, sigma"):
        posterior = fit(smsr.srr("rec ~ ricker(ssb)", STOCK)).posterior()
    assert not posterior.converged and "NOT" in str(posterior.derived())


def test_an_improper_posterior_names_the_prior_to_add():
    model, of_r = unfished(noise="both", noise_ratio=0.5), {"r": lognormal(0.3, 0.3)}
    res = fit(model, priors=of_r)
    with pytest.raises(smsr.DataError, match="K = infinity.*prior on K"):
        res.posterior()
    assert not res.status().known and "prior on K" in res.status().notes[0]
    assert res.catch_options([1.0], 2).isna().all(axis=None)
    with pytest.warns(UserWarning, match="report no chances"):
        res.project(2, catch=1e-3, nrep=10)
    status = fit(model, priors=of_r | {"K": lognormal(1000, 1.27)}).status()
    assert "Monte Carlo" in str(status)
    capacity = 2 * (status.draws["biomass"] / status.draws["B/Bmsy"]).iloc[:, -1]
    assert_follows(capacity, lognormal(1000, 1.27), 400)


def test_proper_priors_give_an_answer_from_a_boundary():
    res = fit(unfished(), priors={"r": stats.uniform(0.1, 0.4), "K": stats.loguniform(10, 1e4)})
    assert res.at_bound and res.status(uncertainty="posterior").known
    assert_follows(res.posterior().draws.K, stats.loguniform(10, 1e4), 1000)


def test_ties_and_bounds_hold_in_every_draw():
    model = smsr.srr("rec ~ ricker(ssb) + nao + sst", STOCK.assign(sst=np.sin(STOCK.year)))
    draws = model.fit_constrained("nao = 2 * sst", bounds={"sigma": (0.1, 0.6)}).posterior().draws
    assert_allclose(draws.nao, 2 * draws.sst, atol=1e-6)
    assert draws.nao.std() > 0.01 and draws.sigma.between(0.1, 0.6).all()
    tied = fit(unfished(noise="both", noise_ratio=0.5), fixed={"r": 0.3, "K": 10}).posterior(1000)
    assert_allclose(tied.draws.process_sd, tied.draws.sigma / 2)


@pytest.mark.parametrize(
    ("right", "options"),
    [
        ("ricker(ssb) + nao", {"ar": 1}),
        ("ricker(ssb)", {"drift": True}),
        ("ricker(ssb) + covar(nao, on='b')", {"errors": "gamma"}),
        ("segreg(ssb)", {"errors": "normal"}),
        ("bevholt(ssb, form='steepness', spr0=1.5)", {"errors": "t"}),
    ],
)
def test_units_change_nothing_and_every_tool_takes_the_draws(right, options):
    def posterior_in(unit):
        data = STOCK.assign(rec=STOCK.rec * unit, ssb=STOCK.ssb * unit)
        res = fit(smsr.srr(f"rec ~ {right}", data, time="year", **options))
        return res, res.posterior()

    (res, posterior), (_, other) = posterior_in(1.0), posterior_in(1e6)
    ours, theirs = posterior.derived(1.5), other.derived(1.5)
    assert posterior.converged
    assert_allclose(theirs.params["Smsy"] / 1e6, ours.params["Smsy"], 0.03)
    assert ours.params["Smsy"] == ours.draws["Smsy"].median()

    file = io.BytesIO()
    posterior.save(file)
    file.seek(0)
    loaded = smsr.load(file)
    assert str(loaded) == str(posterior)
    profiles = [
        res.yield_profile(1.5, uncertainty=x, nrep=50, rng=1) for x in ("posterior", loaded)
    ]
    assert profiles[0].expected_yield.equals(profiles[1].expected_yield)
    assert "posterior" in " ".join(profiles[0].notes)
    with pytest.raises(ValueError, match="this fit's own"):
        res.yield_profile(1.5, uncertainty=other)


def test_one_fit_tells_one_story():
    data = bundled("simulated_index")
    res = fit(smsr.production("cpue ~ schaefer(catch)", data, time="year"))
    posterior, options = res.posterior(), {"uncertainty": "posterior", "nrep": 4000}
    biomass = res.status(**options).draws["biomass"]
    assert_allclose(np.sort(biomass, 0), np.sort(posterior.path, 0))
    assert_allclose(
        np.median(res.project(2, catch=0, **options).bmsy), posterior.derived().params["Bmsy"]
    )


@pytest.mark.slow
def test_many_stocks_agree_with_quadrature_over_the_sd_between_them():
    """With b and sigma known, each stock's mean is one normal observation of its log a."""
    data = bundled("simulated_stocks").query("stock < 'G'").dropna(subset=["rec", "ssb"])
    model = smsr.mixed_srr("rec ~ ricker(ssb)", data, "stock", time="year")
    bs = fit(model).params.filter(like="b[")
    posterior = fit(model, fixed={**bs, "sigma": 0.5}).posterior()
    log_a = np.log(data.rec / data.ssb) + data.ssb * data.stock.map(lambda x: bs[f"b[{x}]"])
    means, counts = (log_a.groupby(data.stock).agg(x).to_numpy() for x in ("mean", "size"))
    sds = np.linspace(0, 6, 3001)
    precisions = 1 / (sds[:, None] ** 2 + 0.25 / counts)
    centre = (precisions @ means / precisions.sum(1))[:, None]
    log_heights = (np.log(precisions) - precisions * (means - centre) ** 2).sum(1) / 2
    heights = np.exp(log_heights) / np.sqrt(precisions.sum(1))
    assert_follows(posterior.draws.sd_log_a, by_quadrature(sds, heights), 600)


@pytest.mark.parametrize(
    ("name", "options", "bounds", "smsy", "msy"),
    [
        ("coghill", {}, {}, (55_863, 40_292, 100_453), 208_597),
        ("chilkoot", {"ar": 1}, {"rho": (-0.98, 0.98)}, (52_419, 35_389, 123_855), 165_942),
    ],
)
def test_published_sockeye_analyses(name, options, bounds, smsy, msy):
    model = smsr.srr("recruit ~ ricker(spawn)", shared(f"published/{name}"), time="year", **options)
    derived = fit(model, bounds=bounds).posterior(20000).derived(1.0, curve="mean")
    assert_allclose(derived.params[["Smsy", "MSY"]], [smsy[0], msy], 0.03)
    assert_allclose(derived.conf_int().loc["Smsy"], smsy[1:], 0.1)


def test_published_albacore():
    data = shared("polacheck").query("stock == 'albacore'")
    priors = {
        "K": lognormal(154.92, 0.5157),
        "r": lognormal(0.2516, 0.51),
        "process_sd": inverse_gamma(3.785518, 0.010223),
        "sigma": inverse_gamma(1.708603, 0.008613854),
    }
    res = fit(
        smsr.production("cpue ~ schaefer(catch)", data, time="year", noise="both"), priors=priors
    )
    rows = res.posterior().derived().summary_frame().loc[["B/Bmsy", "U/Umsy", "MSY"]]
    assert_allclose(rows["estimate"], [0.650, 2.015, 19.59], 0.03)
    assert_allclose(rows.iloc[:, -2:], [[0.512, 0.823], [1.425, 2.926], [14.32, 23.71]], 0.06)


def test_a_new_stocks_prior_keeps_within_the_bounds_of_the_fit():
    data = bundled("simulated_stocks").query("stock < 'G'")
    model = smsr.mixed_srr("rec ~ ricker(ssb) + sst", data, "stock", time="year")
    prior = fit(model, bounds={"sst": (-0.1, 0)}).new_stock_priors()["sst"]
    assert_allclose(prior.support(), (-0.1, 0), atol=1e-12)


def test_normal_draws_have_no_negative_variance():
    """Simulated, with a sigma that is small beside its standard error."""
    rng = np.random.default_rng(1)
    ssb = rng.uniform(200, 3000, 20)
    noise = np.cumsum(rng.normal(0, 0.25, 20)) + rng.normal(0, 0.2, 20)
    data = pd.DataFrame(
        {"year": range(20), "ssb": ssb, "rec": 8 * ssb * np.exp(-8e-4 * ssb + noise)}
    )
    res = fit(smsr.srr("rec ~ ricker(ssb)", data, time="year", drift=True))
    assert (res.sample_params(500, rng=1)["sigma"] > 0).all()


def test_the_order_of_the_priors_does_not_matter():
    """MSY could take the place of either weight, but Bmsy only that of K."""
    priors = {"MSY": lognormal(100, 0.3), "Bmsy": lognormal(1000, 0.6)}
    for given in (priors, dict(reversed(priors.items()))):
        draws = fit(unfished(), priors=given).posterior().derived().draws
        for name, prior in priors.items():
            assert_follows(draws[name], prior, 1000)


def test_two_priors_on_one_quantity_multiply():
    """B/Bmsy is twice the depletion, so together they are one belief that is narrower."""
    model = smsr.production("cpue ~ schaefer(catch)", bundled("simulated_index"), time="year")
    centre = fit(model).derived().params["depletion"]
    one = fit(model, priors={"depletion": lognormal(centre, 0.05 / np.sqrt(2))}).posterior()
    priors = {"depletion": lognormal(centre, 0.05), "B/Bmsy": lognormal(2 * centre, 0.05)}
    with pytest.warns(UserWarning, match="both priors count"):
        two = fit(model, priors=priors)
    levels = [0.1, 0.5, 0.9]
    assert_allclose(two.posterior().draws.quantile(levels), one.draws.quantile(levels), 0.02)
    densities = [PosteriorDensity(x._fit) for x in (one, two)]
    points = densities[0].points_of(one.draws.to_numpy()[::400])
    assert np.ptp(densities[0](points) - densities[1](points)) < 1e-3
