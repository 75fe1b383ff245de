"""AR(1) errors for stocks that spawn every second year. Simulated, apart from the RAM stocks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smsr
from tests.support import fit, ram_sample, srr, stock


def generations(rho, step=2, seed=0):
    data = stock(seed, 30, 0.0)
    errors = np.random.default_rng(seed).normal(0, 0.3, len(data))
    for t in range(1, len(errors)):
        errors[t] += rho * errors[t - 1]
    return data.assign(rec=data.rec * np.exp(errors), spawned=1970 + step * np.arange(len(data)))


@pytest.mark.slow
@pytest.mark.parametrize("step", [2, 3, 4])
@pytest.mark.parametrize("rho", [0.15, 0.6])
@pytest.mark.parametrize("errors", ["lognormal", "normal"])
def test_a_yearly_rho_is_a_root_of_that_between_generations(step, rho, errors):
    data = generations(rho, step)
    yearly, by_row = (
        srr("shepherd(ssb)", data, time=x, ar=1, errors=errors) for x in ("spawned", None)
    )
    if by_row.rho > 0 or step == 3:
        assert yearly.llf == pytest.approx(by_row.llf, abs=1e-6)
        assert yearly.rho**step == pytest.approx(by_row.rho, abs=1e-4)
    else:
        assert yearly.llf == pytest.approx(srr("shepherd(ssb)", data, errors=errors).llf, abs=1e-6)
    assert f"ar_step={step}" in str(yearly.summary())


def test_every_second_year_of_real_stocks_reaches_the_maximum():
    even = ram_sample(40, 3).query("year % 2 == 0")
    formulas = [f"rec ~ {x}(ssb)" for x in ("ricker", "bevholt", "segreg")]
    options = {"by": "stock", "time": "year", "ar": 1}
    halved = smsr.fit_many(
        formulas, even.eval("year = year // 2"), bounds={"rho": (0, 1)}, **options
    )
    assert_allclose(smsr.fit_many(formulas, even, **options).llf, halved.llf, atol=1e-5)


def test_a_negative_correlation_needs_the_step():
    data = generations(-0.6)
    with pytest.warns(smsr.BoundaryWarning, match="ar_step=2"):
        smsr.srr("rec ~ shepherd(ssb)", data, time="spawned", ar=1).fit()
    res = srr("shepherd(ssb)", data, time="spawned", ar=1, ar_step=2)
    by_row = srr("shepherd(ssb)", data, ar=1)
    assert res.rho < -0.3
    assert_allclose(res.summary_frame().iloc[:, :6], by_row.summary_frame().iloc[:, :6], rtol=1e-6)
    new = {"ssb": [50.0, 60.0]}
    ahead = res.get_forecast({**new, "spawned": [2030, 2032]}).summary_frame()
    assert_allclose(ahead, by_row.get_forecast(new).summary_frame(), rtol=1e-5)


def test_odd_and_even_years_are_independent_lines():
    data = generations(0.5).drop([4, 11, 13]).sample(frac=1, random_state=0)
    res = srr("ricker(ssb)", data, time="year", ar=1, ar_step=2, weights="w")
    apart = np.abs(np.subtract.outer(*[data.year.to_numpy()] * 2))
    spread = res.marginal_sd / np.sqrt(data.w.to_numpy())
    covariance = res.rho ** (apart // 2) * (apart % 2 == 0) * np.outer(spread, spread)
    assert_allclose(res.resid_cov(), covariance)
    assert res.llf_logscale == pytest.approx(
        stats.multivariate_normal(cov=covariance).logpdf(res.resid)
    )
    assert res.jackknife().years.is_monotonic_increasing
    assert 0 < res.test_independence("bootstrap", nrep=19, rng=1).pvalue <= 1

    last = (res.resid * np.sqrt(data.w / data.w.mean()))[[28, 29]].to_numpy()
    expected = np.append(res.rho * last, res.rho**2 * last)
    new = {"ssb": [50.0] * 4}
    assert_allclose(np.log(res.get_forecast(new).predicted_mean / res.predict(new)[0]), expected)
    path = res.project(4, catch=0, generation=4, numbers=new["ssb"], stochastic=False)
    assert_allclose(np.log(path.draws["rec"].iloc[0] / res.predict(new)[0]), expected)
    drawn = np.corrcoef(np.log(res.simulate(4000, 1, new)))
    assert_allclose(drawn[0, 1:3], [0, res.rho], atol=0.05)


def test_a_step_needs_ar_and_years_that_far_apart():
    with pytest.raises(ValueError, match="needs ar=1"):
        smsr.srr("rec ~ ricker(ssb)", stock(), ar_step=2)
    with pytest.raises(smsr.DataError, match="ar_step=50"):
        fit(smsr.srr("rec ~ ricker(ssb)", stock(), ar=1, ar_step=50))
