"""The draws behind each stock's intervals, against dense algebra, a grid and least squares.

With Ricker's curve the model is linear, so the law that the draws should follow is known.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import smsr
from smsr.families.mixed.draws import stock_draws
from tests.support import fit

LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
SIGMA = 0.4


def simulated(b, years, sd_log_a=0.3, seed=0):
    """One stock for each b. The covariate's mean differs between them."""
    rng = np.random.default_rng(seed)
    stock = np.repeat(np.arange(len(b)), years)
    ssb = rng.uniform(0.2, 2.0, len(stock))
    log_a = rng.normal(1.5, sd_log_a, len(b))
    y = log_a[stock] - np.array(b)[stock] * ssb + rng.normal(0, SIGMA, len(stock))
    x = rng.normal(0.3 * stock, 1.0)
    year = np.tile(np.arange(years), len(b)) + 2 * stock
    columns = {"stock": stock, "year": year, "ssb": ssb, "x": x, "y": y}
    return pd.DataFrame(columns).assign(rec=ssb * np.exp(y))


def draws_of(data, fixed, right="ricker(ssb)", **options):
    model = smsr.mixed_srr(f"rec ~ {right}", data, "stock", time="year", **options)
    return stock_draws(fit(model, fixed=fixed)._fit)


def exact_law(data, between, sd_year=1e-6):
    """By one regression on every unknown, in which the random effects have their priors.

    Returns the means and covariances of (b, coefficients) for each stock and a new one, and the
    restricted log-likelihood up to a constant.
    """
    size, n_stocks = len(between), data.stock.nunique()
    x = np.c_[np.ones(len(data)), data.x][:, :size]
    in_stock = np.eye(n_stocks + 1)[data.stock]
    in_year = pd.get_dummies(data.year).to_numpy(float)
    for_b = -in_stock[:, :-1] * data.ssb.to_numpy()[:, None]
    for_departures = [x * in_stock[:, [i]] for i in range(n_stocks + 1)]
    design = np.hstack([for_b, x, *for_departures, in_year])

    n_flat = n_stocks + size
    random = linalg.block_diag(*[between] * (n_stocks + 1), sd_year**2 * np.eye(in_year.shape[1]))
    prior = linalg.block_diag(np.zeros((n_flat, n_flat)), np.linalg.inv(random))
    information = design.T @ design / SIGMA**2 + prior
    covariance = np.linalg.inv(information)
    score = design.T @ data.y.to_numpy() / SIGMA**2
    mean = covariance @ score
    llf = (score @ mean - np.linalg.slogdet(information)[1] - np.linalg.slogdet(random)[1]) / 2

    picks = np.zeros((n_stocks + 1, 1 + size, len(mean)))
    picks[:-1, 0, :n_stocks] = np.eye(n_stocks)
    for i in range(n_stocks + 1):
        picks[i, 1:, n_stocks:n_flat] = np.eye(size)
        picks[i, 1:, n_flat + i * size : n_flat + (i + 1) * size] = np.eye(size)
    return picks @ mean, picks @ covariance @ picks.swapaxes(1, 2), llf


def assert_follows(drawn, cdf):
    """The exact chance of being below each quantile of the draws is that quantile's level.

    Misses are in standard errors of as many random draws. Sobol points miss by less than those
    would, but the grid of sd_log_a also leaves out its far tail.
    """
    chances = np.array([cdf(x) for x in np.quantile(drawn, LEVELS)])
    errors = np.sqrt(LEVELS * (1 - LEVELS) / len(drawn))
    assert_allclose((chances - LEVELS) / errors, 0, atol=1.5)


def test_with_known_variances_the_draws_have_the_exact_mean_and_covariance():
    data = simulated([2.0, 2.5, 3.0, 2.2], years=8)
    fixed = {"sigma": SIGMA, "sd_log_a": 0.5, "sd_x": 0.2, "corr[log_a, x]": 0.4, "sd_year": 0.5}
    drawn = draws_of(data, fixed, "ricker(ssb) + x", re_formula="1 + x", year_effect=True)
    means, covariances, _ = exact_law(data, np.array([[0.25, 0.04], [0.04, 0.04]]), sd_year=0.5)

    for i, (mean, covariance) in enumerate(zip(means, covariances, strict=True)):
        if i < len(drawn.b):
            sample = np.vstack([drawn.b[i], drawn.coefficients[:, i]])
        else:
            sample, mean, covariance = drawn.coefficients[:, i], mean[1:], covariance[1:, 1:]
        whitened = np.linalg.solve(np.linalg.cholesky(covariance), sample - mean[:, None])
        assert_allclose(whitened.mean(1), 0, atol=0.005)
        assert_allclose(np.cov(whitened), np.eye(len(mean)), atol=0.01)


@pytest.mark.parametrize("sd_log_a", [0.0, 0.6])
def test_the_draws_average_over_sd_log_a_as_a_fine_grid_does(sd_log_a):
    data = simulated([2.0, 2.5, 3.0, 2.2, 2.8, 2.4], years=10, sd_log_a=sd_log_a)
    drawn = draws_of(data, {"sigma": SIGMA})
    laws = [exact_law(data, np.array([[sd**2]])) for sd in np.arange(0.01, 4, 0.02)]
    means, covariances, llf = map(np.array, zip(*laws, strict=True))
    weights = np.exp(llf - llf.max())

    def mixture(i, variable):
        law = stats.norm(means[:, i, variable], np.sqrt(covariances[:, i, variable, variable]))
        return lambda x: np.average(law.cdf(x), weights=weights)

    for i, log_a in enumerate(drawn.coefficients[0]):
        assert_follows(log_a, mixture(i, 1))
    for i, b in enumerate(drawn.b):
        assert_follows(b, mixture(i, 0))


def test_the_other_variances_are_taken_as_known_at_their_restricted_estimates():
    data = simulated([5.0, 5.5, 6.0, 5.2], years=4)
    shock = np.random.default_rng(2).normal(0, 0.5, data.year.max() + 1)[data.year]
    data = data.assign(y=data.y + shock, rec=data.rec * np.exp(shock))
    drawn = draws_of(data, {"sigma": SIGMA, "sd_log_a": 0.5}, year_effect=True)
    laws = [exact_law(data, np.array([[0.25]]), sd) for sd in np.arange(0.01, 1.5, 0.005)]
    _, covariances, _ = max(laws, key=lambda law: law[2])
    assert_allclose(drawn.b.var(1), covariances[:-1, 0, 0], rtol=0.01)
    assert_allclose(drawn.coefficients[0].var(1), covariances[:, 1, 1], rtol=0.01)


def test_an_estimated_sigma_gives_student_s_t_of_least_squares():
    data = simulated([4.0, 5.0, 6.0], years=3, sd_log_a=0.0)
    drawn = draws_of(data, {"sd_log_a": 0.0})
    design = np.c_[np.ones(len(data)), -np.eye(3)[data.stock] * data.ssb.to_numpy()[:, None]]
    estimates, squares = np.linalg.lstsq(design, data.y)[:2]
    df = len(data) - 4
    errors = np.sqrt(squares / df * np.diag(np.linalg.inv(design.T @ design)))

    samples = [drawn.coefficients[0, 0], *drawn.b]
    for sample, estimate, error in zip(samples, estimates, errors, strict=True):
        assert_follows(sample, stats.t(df, estimate, error).cdf)


def test_a_stock_with_its_own_sigma_has_its_own_degrees_of_freedom():
    data = simulated([4.0, 5.0, 6.0], years=12, sd_log_a=0.0)[8:]
    drawn = draws_of(data, {"mean_log_a": 1.5, "sd_log_a": 0.0}, sigma="group")

    for b, (_, own) in zip(drawn.b, data.groupby("stock"), strict=True):
        (estimate,), (squares,) = np.linalg.lstsq(own[["ssb"]], 1.5 - own.y)[:2]
        df = len(own) - 1
        error = np.sqrt(squares / df / (own.ssb**2).sum())
        assert_follows(b, stats.t(df, estimate, error).cdf)


def test_a_b_that_would_be_negative_is_cut_at_zero():
    data = simulated([-0.15, 2.5, 3.0, 2.2], years=10, sd_log_a=0.0)
    drawn = draws_of(data, {"sigma": SIGMA, "sd_log_a": 0.3})
    means, covariances, _ = exact_law(data, np.array([[0.09]]))
    assert means[0, 0] < 0

    uncut = np.random.default_rng(1).multivariate_normal(means[0], covariances[0], 1_000_000)
    b, log_a = uncut[uncut[:, 0] > 0].T
    assert_follows(drawn.b[0], lambda x: np.mean(b < x))
    assert_follows(drawn.coefficients[0, 0], lambda x: np.mean(log_a < x))
    assert_allclose(drawn.share_below_zero, [1 - len(b) / len(uncut), 0, 0, 0], atol=0.002)
