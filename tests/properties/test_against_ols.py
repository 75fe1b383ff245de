"""On any simulated stock, the regression tools of a Ricker fit are those of OLS on log(R / S)."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import smsr
from tests.support import fit


@st.composite
def stocks(draw):
    rng, years = np.random.default_rng(draw(st.integers(0, 2**31))), draw(st.integers(12, 60))
    ssb, (nao, sst) = rng.uniform(0.2, 3, years), rng.normal(size=(2, years))
    rec = ssb * np.exp(1.5 - ssb + 0.3 * nao + rng.normal(0, draw(st.floats(0.05, 0.6)), years))
    unit = 10.0 ** draw(st.integers(-3, 5))
    return pd.DataFrame({"ssb": ssb * unit, "rec": rec * unit, "nao": nao, "sst": sst})


@settings(max_examples=12, phases=[Phase.generate], derandomize=True, deadline=None)
@given(stocks())
def test_influence_tests_and_constraints(data):
    def pair(right):
        ours = fit(smsr.srr(f"rec ~ ricker(ssb){right}", data))
        return ours, smf.ols(f"np.log(rec / ssb) ~ ssb{right}", data).fit()

    (small, small_ols), (res, ols) = pair(""), pair(" + nao + sst")
    assume(not (small.at_bound or res.at_bound))
    for name in ("hat_matrix_diag", "resid_studentized_external"):
        ours, theirs = (getattr(x.get_influence(), name) for x in (res, ols))
        assert_allclose(ours, theirs, 1e-4, 1e-6)
    assert_allclose(res.compare_f_test(small), ols.compare_f_test(small_ols), 1e-5, 1e-12)
    tied = smf.ols("np.log(rec / ssb) ~ ssb + I(nao + sst)", data).fit()
    ours = res.model.fit_constrained("nao = sst")
    assert_allclose(ours.params["nao"], tied.params.iloc[-1], 1e-4, 1e-6)
