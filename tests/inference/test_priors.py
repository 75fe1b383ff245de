import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import smsr
from tests.support import schaefer, srr, walleye

STEEP = "bevholt(ssb, form='steepness', spr0=2)"


def test_a_flat_prior_changes_nothing():
    plain, flat = (
        srr(STEEP),
        srr(STEEP, priors={"h": stats.uniform(0, 1), "MSY": stats.uniform(0, 1e9)}),
    )
    assert_allclose([flat.params, flat.bse], [plain.params, plain.bse], rtol=1e-5)
    assert flat.llf == pytest.approx(plain.llf)


def test_a_tight_prior_or_a_narrow_support_equals_fixed():
    held = srr(STEEP, fixed={"h": 0.6})
    assert_allclose(srr(STEEP, priors={"h": stats.norm(0.6, 1e-6)}).params, held.params, rtol=1e-5)
    assert_allclose(
        srr(STEEP, priors={"h": stats.uniform(0.3, 0.3)}).params, held.params, rtol=1e-5
    )
    assert srr("bevholt(ssb)", priors={"h": stats.norm(0.6, 1e-6)}, spr0=2).llf == pytest.approx(
        held.llf, abs=1e-4
    )


def test_the_penalised_maximum_is_that_of_a_direct_search():
    model, priors = (
        schaefer().model,
        {"r": stats.lognorm(0.1, scale=0.3), "MSY": stats.gamma(400, scale=2.3)},
    )
    res = model.fit(priors=priors)

    def loss(z):
        p = res.params.to_numpy() * np.exp(z)
        return -model.loglike(p) - priors["r"].logpdf(p[0]) - priors["MSY"].logpdf(p[0] * p[1] / 4)

    assert res.llf_penalized == pytest.approx(
        -optimize.minimize(loss, np.full(4, 0.02), method="Nelder-Mead", tol=1e-8).fun, abs=1e-6
    )
    assert res.llf == pytest.approx(model.loglike(res.params))


def test_a_prior_on_steepness_settles_walleye_and_nothing_pretends_otherwise():
    res = smsr.srr("age0 ~ bevholt(age5)", walleye()).fit(priors={"h": stats.beta(6, 3)}, spr0=0.5)
    assert res.at_bound == [] and res.bse.notna().all() and np.isnan(res.aic)
    assert "Prior: h ~ beta(6, 3)" in str(res.summary())
    flat = smsr.srr("age0 ~ geomean(age5)", walleye()).fit()
    with pytest.raises(ValueError, match="priors"):
        res.compare_lr_test(flat)
    with pytest.raises(ValueError, match="criterion='loo'"):
        smsr.compare([res, flat])
