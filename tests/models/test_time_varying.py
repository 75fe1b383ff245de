import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tsa.statespace.mlemodel import MLEModel

import smsr
from tests.support import fit, srr, stock

RIGHT = "ricker(ssb) + nao"


def shifted(size=0.9):
    """Simulated: productivity falls in 2000."""
    data = stock(n=60)
    noise = np.random.default_rng(8).normal(0, 0.2, 60)
    return data.assign(
        rec=4
        * data.ssb
        * np.exp(-0.005 * data.ssb + 0.2 * data.nao + noise - size * (data.year >= 2000))
    )


def model(data, **options):
    return smsr.TimeVaryingRicker.from_formula(f"rec ~ {RIGHT}", data, time="year", **options)


def test_likelihood_and_smoother_equal_a_multivariate_normal():
    data = shifted().drop([10, 11, 40]).sample(frac=1, random_state=0)
    res = model(data, weights="w").fit()
    a, b, beta, walk, sigma = res.params
    steps = data.year.to_numpy() - 1969
    drift = walk**2 * np.minimum.outer(steps, steps)
    covariance, errors = (
        drift + np.diag(sigma**2 / data.w),
        np.log(data.rec / (a * data.ssb)) + b * data.ssb - beta * data.nao,
    )
    assert isinstance(res.model, MLEModel)
    assert res.llf == pytest.approx(
        stats.multivariate_normal(cov=covariance).logpdf(errors) - np.log(data.rec).sum()
    )
    assert_allclose(
        res.productivity(at={"nao": 0}).a[data.year],
        a * np.exp(drift @ np.linalg.solve(covariance, errors)),
    )
    search = optimize.minimize(
        lambda z: -res.model.loglike(res.params * np.exp(z)), np.full(5, 0.3), method="Nelder-Mead"
    )
    assert -search.fun <= res.llf + 1e-7
    assert_allclose(
        np.sqrt(np.diag(np.linalg.inv(-res.model.hessian(res.params)))), res.bse, rtol=1e-4
    )


def test_without_drift_it_is_the_static_ricker():
    static, still = srr(RIGHT, shifted()), model(shifted()).fit(fixed={"sigma_a": 0})
    assert_allclose(
        [still.params.drop("sigma_a"), still.bse.drop("sigma_a")],
        [static.params, static.bse],
        rtol=1e-7,
    )
    assert (still.llf, still.aic) == pytest.approx((static.llf, static.aic))
    assert model(shifted()).fit(fixed={"sigma_a": 1e-6}).llf == pytest.approx(static.llf)
    assert_allclose(
        still.productivity().Smsy_upper, static.derived(1).conf_int().loc["Smsy", 1], rtol=1e-4
    )
    assert_allclose(still.cross_validate("lfo").pointwise, static.cross_validate("lfo").pointwise)
    with pytest.warns(smsr.BoundaryWarning, match="static"):
        model(shifted(0)).fit()


def test_it_follows_a_shift():
    res, static = model(shifted()).fit(), srr(RIGHT, shifted())
    path = res.productivity(at={"nao": 0})
    assert_allclose(
        [path.a.loc[:1995].mean(), path.a.loc[2005:].mean()], [4, 4 * np.exp(-0.9)], rtol=0.12
    )
    assert path.Umsy_upper[2020] < path.Umsy_lower[1980]
    assert res.compare_lr_test(static).pvalue < 1e-6
    assert res.compare_lr_test(static, "bootstrap", nrep=19, rng=1).pvalue == 0.05
    assert smsr.compare([res, static]).best is res
    earlier = fit(model(shifted().query("year <= 2027")))
    assert_allclose(
        res.retrospective(2).paths[2027].dropna(), earlier.productivity(at={"nao": 0}).a, rtol=1e-5
    )


def test_other_error_models_are_refused():
    with pytest.raises(smsr.FormulaError, match="ar=0"):
        model(shifted(), ar=1)
