import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import smsr
from tests.support import EQUATIONS, ERROR_MODELS, check_derivatives, srr, stock

DENSITIES = {
    "lognormal": lambda y, mu, sd: stats.lognorm.logpdf(y, sd, scale=mu),
    "normal": lambda y, mu, sd: stats.norm.logpdf(y, mu, sd),
    "gamma": lambda y, mu, sd: stats.gamma.logpdf(y, sd**-2, scale=mu * sd**2),
    "t": lambda y, mu, sd: stats.t.logpdf(np.log(y), 4, np.log(mu), sd) - np.log(y),
}


@pytest.mark.parametrize("errors", DENSITIES)
@pytest.mark.parametrize("curve", EQUATIONS)
def test_density_is_that_of_scipy(curve, errors):
    data = stock()
    res = srr(f"{curve} + nao", errors=errors, weights="w")
    *shape, beta, sigma = res.params
    mu = EQUATIONS[curve](data.ssb, *shape) * np.exp(beta * data.nao)
    expected = DENSITIES[errors](data.rec, mu, sigma / np.sqrt(data.w))
    assert_allclose(res.model.loglikeobs(res.params), expected, atol=1e-7)
    assert res.llf == pytest.approx(expected.sum(), abs=1e-7)


@pytest.mark.parametrize("errors", ["lognormal", "normal"])
@pytest.mark.parametrize("rho", [-0.6, 0.0, 0.85])
def test_ar1_with_gaps_and_weights_is_a_multivariate_normal(errors, rho):
    data = stock().drop([3, 10, 11, 12]).sample(frac=1, random_state=1)
    res = srr(
        "ricker(ssb)", data, errors=errors, ar=1, time="year", weights="w", fixed={"rho": rho}
    )
    a, b, _, sigma = res.params
    scale, year, root = (
        np.log if errors == "lognormal" else np.asarray,
        data.year.to_numpy(),
        np.sqrt(data.w),
    )
    covariance = (
        sigma**2 / (1 - rho**2) * rho ** np.abs(year[:, None] - year) / np.outer(root, root)
    )
    expected = stats.multivariate_normal(
        scale(a * data.ssb * np.exp(-b * data.ssb)), covariance
    ).logpdf(scale(data.rec))
    assert (res.llf_logscale if errors == "lognormal" else res.llf) == pytest.approx(
        expected, abs=1e-8
    )
    assert_allclose(res.resid_cov(), covariance, atol=1e-12)
    assert res.nobs_effective == pytest.approx(
        np.linalg.inv(rho ** np.abs(year[:, None] - year)).sum()
    )
    assert res.marginal_sd == pytest.approx(sigma / np.sqrt(1 - rho**2))
    assert (res.innovations**2).mean() == pytest.approx(sigma**2)


@pytest.mark.parametrize(("errors", "ar"), ERROR_MODELS)
@pytest.mark.parametrize(
    "right",
    [
        "shepherd(ssb) + nao",
        "deriso(ssb)",
        "bevholt(ssb, form='steepness', spr0=2) + covar(nao, on='b')",
    ],
)
def test_derivatives_agree_with_differences_and_with_the_fit(right, errors, ar):
    check_derivatives(srr(right, errors=errors, ar=ar))


@pytest.mark.parametrize("ar", [0, 1])
def test_a_long_series_cut_into_runs_has_the_same_maximum(ar):
    data = stock(n=30_000).drop([11_999, 24_001])
    res = srr("bevholt(ssb) + nao", data, time="year", weights="w", ar=ar)
    assert res.llf == pytest.approx(res.model.loglike(res.params), abs=1e-6)
    check_derivatives(res)


def test_ricker_is_weighted_least_squares():
    ours = srr("ricker(ssb) + covar(nao + C(regime))", weights="w")
    theirs = smf.wls("np.log(rec / ssb) ~ ssb + nao + C(regime)", stock(), weights=stock().w).fit()
    shared = ours.params.index[2:-1]
    assert_allclose(ours.params[shared], theirs.params[shared], rtol=1e-8)
    assert_allclose(ours.bse[shared], theirs.bse[shared] * np.sqrt(35 / 40), rtol=1e-8)
    assert ours.llf_logscale == pytest.approx(theirs.llf)
    assert ours.aic == pytest.approx(-2 * ours.llf + 12)


def test_gamma_ricker_is_a_glm():
    data = stock()
    glm = smf.glm(
        "rec ~ ssb",
        data,
        offset=np.log(data.ssb),
        family=sm.families.Gamma(sm.families.links.Log()),
    ).fit(tol=1e-13)
    assert_allclose(srr("ricker(ssb)", errors="gamma").fittedvalues, glm.fittedvalues, rtol=1e-6)


def test_ar1_ricker_is_sarimax():
    data, res = stock(), srr("ricker(ssb)", ar=1)
    a, b, rho, sigma = res.params
    model = sm.tsa.SARIMAX(np.log(data.rec / data.ssb), sm.add_constant(data.ssb), order=(1, 0, 0))
    assert res.llf_logscale == pytest.approx(model.loglike([np.log(a), -b, rho, sigma**2]))
    assert res.llf_logscale >= model.fit(disp=False, method="nm", maxiter=5000).llf - 1e-8
    assert isinstance(res, smsr.AR1Results)
    assert res.test_independence().statistic == pytest.approx(
        2 * (res.llf - srr("ricker(ssb)").llf)
    )


@pytest.mark.parametrize(("errors", "ar"), ERROR_MODELS)
def test_simulated_data_fill_the_prediction_band(errors, ar):
    res = srr(
        "ricker(ssb)",
        errors=errors,
        ar=ar,
        weights="w",
        fixed={"a": 4, "b": 0.006, "sigma": 0.4, **({"rho": 0.7} if ar else {})},
    )
    draws, band = res.simulate(4000, rng=1), res.get_prediction().summary_frame(0.2)
    assert draws.lt(band.obs_ci_lower, axis=0).mean(axis=None) == pytest.approx(0.1, abs=0.005)
    assert draws.gt(band.obs_ci_upper, axis=0).mean(axis=None) == pytest.approx(0.1, abs=0.005)
    if errors != "t":
        assert (draws.mean(axis=1) / res.predict(which="mean")).mean() == pytest.approx(
            1, abs=0.015
        )
