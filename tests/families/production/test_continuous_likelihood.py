"""The likelihood in continuous time and its paths, against dense matrices and simulations."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime

from smsr.families.production.continuous.integral import Stocks
from smsr.families.production.continuous.timeline import GREATEST_GAIN, TRUSTED_GAIN
from smsr.numerics.jet import dense, variable
from smsr.numerics.parameters import columns, joined
from tests.dense_laplace import Dense, simulated
from tests.support import continuous, fit, log_prior, shared

TRUTH = {
    "r": 0.6,
    "K": 1000.0,
    "q": 0.01,
    "process_sd": 0.15,
    "fishing_sd": 0.3,
    "sigma": 0.15,
    "catch_sigma": 0.1,
}
SHORT = simulated(np.random.default_rng(1), 8, TRUTH, fishing=0.3).assign(x=np.sin(np.arange(8)))
GAPS = SHORT.assign(
    catch=SHORT["catch"].mask(SHORT.year == 1992).mask(SHORT.year == 1995, 0.0),
    survey=SHORT.survey.mask(SHORT.year.isin([1990, 1994])),
    weight=[0.25, 0.25, 1, 1, 2, 1, 1, 1],
)
CASES = {
    "plain": (SHORT, "schaefer(catch)", {}, 0.0),
    "fox, late": (SHORT, "fox(catch)", {}, 0.8),
    "shape, end of year": (SHORT, "pellatomlinson(catch)", {"p": 2.5}, 1.0),
    "gaps": (GAPS, "schaefer(catch)", {}, 0.5),
    "covariates": (
        SHORT,
        "pellatomlinson(catch) + x + covar(x, on='K') + covar(x, on='q')",
        {"p": 0.4, "x": 0.3, "K.x": -0.2, "q.x": 0.1},
        0.5,
    ),
}


def model_and_params(case, steps=3):
    data, right, more, timing = CASES[case]
    weights = {"catch": "weight"} if "weight" in data else None
    model = continuous(data, f"survey ~ {right}", steps=steps, timing=timing, weights=weights)
    return model, pd.Series(TRUTH | more)[model.exog_names]


def held(model, params, **options):
    return fit(model, fixed=dict(params), **options)


@pytest.mark.parametrize("case", CASES)
def test_against_dense_matrices(case):
    (model, params), (data, right, _, timing) = model_and_params(case), CASES[case]
    exact = Dense(data, dict(params) | ({"p": 0} if "fox" in right else {}), 3, timing)
    res = held(model, params)
    assert_allclose([res.llf_logscale, model.loglike(params)], [exact.llf, res.llf], atol=1e-6)

    nodes, found, year = exact.nodes, res.biomass(), 3
    outputs = {
        "biomass": lambda z: z[3 * year],
        "F": lambda z: np.log(np.exp(z[nodes + 3 * year :][:3]).mean()),
        "harvest_rate": lambda z: np.log(exact.catches(z)[year]) - z[3 * year],
    }
    for name, function in outputs.items():
        value, error = found[[name, f"{name}_se"]].iloc[year]
        assert_allclose(value, np.exp(function(exact.mode)), 1e-6)
        assert_allclose(error / value, exact.sd_of(function), 1e-4)
    smoothed = res.get_prediction(which="smoothed").summary_frame().loc["catch"].iloc[0]
    assert_allclose(smoothed["mean"], exact.catches(exact.mode)[0], 1e-6)
    sd = exact.sd_of(lambda z: np.log(exact.catches(z)[0]))
    assert_allclose(smoothed["mean_se"] / smoothed["mean"], sd, 1e-4)


def test_a_prior_on_the_start_is_a_density_on_the_first_state():
    model, params = model_and_params("covariates")
    res = held(model, params, priors={"Binit/K": log_prior(0.5, 0.2)})
    exact = Dense(SHORT, params, 3, 0.5, start=(0.5, 0.2))
    assert_allclose(res.llf_penalized + np.log(res.endog).sum(), exact.llf, atol=1e-6)


def derivatives_of(likelihood, working):
    jets = [variable(x, j) for j, x in enumerate(columns(working[None]))]
    value, gradient, hessian = dense(likelihood.nll_with_state_priors(jets), range(len(working)))
    return value.item(), gradient[0, 0], hessian[0, 0]


def check_derivatives(likelihood, working, tolerance):
    _, gradient, hessian = derivatives_of(likelihood, working)
    by_differences = (
        approx_fprime(working, lambda x, k=k: derivatives_of(likelihood, x)[k], 1e-5, centered=True)
        for k in (0, 1)
    )
    assert_allclose(gradient, next(by_differences), atol=tolerance * np.abs(gradient).max())
    assert_allclose(hessian, next(by_differences), atol=100 * tolerance * np.abs(hessian).max())


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from(list(CASES)), st.integers(0, 1000), st.sampled_from([1, 2, 16]))
def test_derivatives(case, seed, steps):
    model, params = model_and_params(case, steps)
    priors = {"F/Fmsy[1993]": log_prior(1, 0.5), "B/Bmsy[1996]": log_prior(1, 0.5)}
    own = held(model, params, priors=priors)._fit
    moves = 0.1 * np.random.default_rng(seed).standard_normal(len(params))
    check_derivatives(own.likelihood, own.solution.working[0] + moves, 1e-6)


def test_the_score_and_hessian_are_those_of_the_log_likelihood():
    model, params = model_and_params("gaps")
    scaled = approx_fprime(np.ones(7), lambda x: model.loglike(params * x), 1e-5, centered=True)
    assert_allclose(model.score(params) * params, scaled, atol=1e-5)
    assert_allclose(model.score_obs(params).sum(0), model.score(params))


def test_sampling_finds_the_true_likelihood():
    """Dense importance sampling, with heavy tails, is the yardstick."""
    params, data = TRUTH | {"fishing_sd": 1.2, "sigma": 0.4, "catch_sigma": 0.3}, SHORT[:5]
    exact = Dense(data, params, 2, start=(0.7, 0.3))
    law = stats.multivariate_t(exact.mode, exact.covariance, df=30, seed=1)
    draws = law.rvs(15_000)
    log_weights = -np.array([exact.nll(z) for z in draws]) - law.logpdf(draws)
    error = special.logsumexp(log_weights) - np.log(len(draws)) - exact.llf

    res = held(continuous(data, steps=2), params, priors={"Binit/K": log_prior(0.7, 0.3)})
    found = res.check_laplace(40_000)
    assert abs(error) > 0.06 and found["error"] == pytest.approx(error, abs=0.03)

    # The drawn paths have the true mean, which is well off the mode.
    true_mean = special.softmax(log_weights) @ draws[:, 4]
    drawn = np.log(res.status(nrep=20_000, uncertainty=None).draws["biomass"][1992])
    assert drawn.mean() == pytest.approx(true_mean, abs=0.01)
    assert abs(exact.mode[4] - true_mean) > 0.02


def test_the_move_is_how_far_the_true_likelihood_peaks_from_the_estimate():
    model = continuous(simulated(np.random.default_rng(4), 8, TRUTH), steps=2)
    others = {x: v for x, v in (TRUTH | {"fishing_sd": 1.0}).items() if x != "r"}
    others |= {"sigma": 0.4, "process_sd": 0.3}
    res = fit(model, fixed=others)
    best, step = res.params["r"], res.bse["r"] / res.params["r"] / 2
    nearby = [held(model, others | {"r": x}) for x in best * np.exp([-step, 0, step])]
    laplace = np.array([x.llf for x in nearby])
    true = laplace + [x.check_laplace(8000)["error"] for x in nearby]
    parabolas = [np.polyfit([-0.5, 0, 0.5], y, 2) for y in (true, laplace)]
    peaks = [-b / (2 * a) for a, b, _ in parabolas]
    move = abs(peaks[0] - peaks[1])
    assert move > 0.005 and res.check_laplace(8000)["move"] == pytest.approx(move, 0.2)


def test_paths_that_are_nearly_normal_are_drawn_with_nearly_equal_weights():
    calm = TRUTH | {"process_sd": 0.02, "fishing_sd": 0.05, "sigma": 0.1, "catch_sigma": 0.02}
    res = held(continuous(simulated(np.random.default_rng(5), 10, calm), steps=2), calm)
    assert res.check_laplace(1000)["effective_draws"] > 950


def test_residuals_and_paths_are_calibrated():
    rng, residuals, misses = np.random.default_rng(2), [], []
    for _ in range(40):
        data = simulated(rng, 25, TRUTH, timing=0.5, fishing=0.05)
        res = held(continuous(data, steps=4, timing=0.5), TRUTH)
        residuals.append([res.resid_pearson[x].to_numpy()[1:] for x in ("survey", "catch")])
        found = res.biomass()
        for name in ("biomass", "F"):
            relative_error = (found[f"{name}_se"] / found[name]).to_numpy()
            misses.append(np.log(data[name].to_numpy() / found[name].to_numpy()) / relative_error)
    by_series = np.swapaxes(residuals, 0, 1)
    assert_allclose(by_series.mean((1, 2)), 0, atol=0.12)
    assert_allclose(by_series.std((1, 2)), 1, atol=0.07)
    assert abs((by_series[..., 1:] * by_series[..., :-1]).mean()) < 0.06
    assert abs((by_series[0] * by_series[1]).mean()) < 0.08
    assert np.std(misses) == pytest.approx(1, abs=0.07)


def test_replicates_have_the_models_own_errors():
    """At the truth, data from the model have a mean score of 0. Only F's path is not new."""
    data = simulated(np.random.default_rng(3), 30, TRUTH)
    model = continuous(data, steps=4)
    own = held(model, TRUTH)._fit
    replicates = own.likelihood.simulated(own.solution.working, np.random.default_rng(0), 300)
    jets = [variable(x, j) for j, x in enumerate(own.working)]
    scores = dense(replicates.nll(jets), range(7))[1][:, 0]
    judged = [own.names.get_loc(x) for x in ("process_sd", "sigma", "catch_sigma")]
    assert_allclose((scores.mean(0) / scores.std(0))[judged], 0, atol=0.3)


def test_the_likelihood_stays_finite_where_two_paths_merge():
    """On this anglerfish spict climbs a spike of Laplace's approximation, and never converges."""
    data = shared("europe_catch_index").query("stock == 'anb-78ab'")
    model = continuous(data, "cpue ~ schaefer(catch)", timing=0.5)
    at_spike = shared("europe_continuous", "reference").set_index("stock").loc["anb-78ab"]
    fixed = {name: at_spike[name] for name in model.exog_names if name != "q"}
    own = fit(model, fixed=fixed, priors={"Binit/K": log_prior(0.5, 0.5)})._fit
    mean, line = own.likelihood.mean, np.repeat(own.solution.working, 201, 0)
    line[:, 0] += np.linspace(-0.3, 0.3, len(line))
    gains = mean.on_stocks(Stocks.bending_gain, columns(line))[:, 0]
    values = mean.nll(columns(line))[:, 0]
    assert gains.max() > GREATEST_GAIN and np.abs(np.diff(values, 2)).max() < 0.05

    levelled = np.abs(gains - 1.25 * TRUSTED_GAIN).argmin()
    assert gains[levelled] > TRUSTED_GAIN
    check_derivatives(own.likelihood, joined(columns(line))[levelled], 1e-4)
