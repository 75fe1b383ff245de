"""The invariances of a production model hold with any mix of survey options and covariates."""

import io
import os

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import smsr
from tests.support import bundled, fit

pytestmark = pytest.mark.slow

DATA = bundled("simulated_index")
DATA = DATA.assign(sst=10 + np.sin(DATA.year / 3), cv=0.03 + 0.02 * (DATA.year % 3))
CHOICES = {
    "left": ["cpue", "cpue + survey"],
    "term": ["schaefer", "fox"],
    "covariate": ["", " + sst", " + covar(sst, on='K')", " + covar(sst, on='q')"],
    "timing": [None, 0.5, {"cpue": 0.9}],
    "index_sd": [None, 0.04, {"cpue": "cv"}],
    "errors": ["lognormal", "t"],
    "noise": ["observation", "both"],
    "b_init": [None, 0.8],
}


def _case(seed):
    rng = np.random.default_rng(seed)
    return {name: each[rng.integers(len(each))] for name, each in CHOICES.items()}


def for_any_case(test):
    examples = int(os.environ.get("SMSR_EXAMPLES", 6))
    chosen = settings(
        max_examples=examples, phases=[Phase.generate], derandomize=True, deadline=None
    )
    return chosen(given(case=st.integers(0, 2**31).map(_case))(test))


def fitted(case, data=DATA):
    options = {x: case[x] for x in ("timing", "index_sd", "errors", "noise", "b_init")}
    formula = f"{case['left']} ~ {case['term']}(catch){case['covariate']}"
    return fit(smsr.production(formula, data, time="year", **options))


def advice(res, unit=1.0):
    rows = res.derived().params
    return [rows["MSY"] / unit, rows["K"] / unit, rows["B/Bmsy"], rows["U/Umsy"]]


@for_any_case
def test_units_and_the_order_of_the_rows_change_nothing(case):
    other = DATA.assign(catch=DATA.catch * 1e4, cpue=DATA.cpue / 700, sst=DATA.sst * 1.8 + 32)
    res, same = fitted(case), fitted(case, other.sample(frac=1, random_state=1))
    assert_allclose(same.llf, res.llf + DATA.cpue.count() * np.log(700), atol=2e-3)
    assert_allclose(advice(same, 1e4), advice(res), 0.01)


@for_any_case
def test_a_fit_is_at_its_own_likelihood_and_no_worse_than_without_the_covariate(case):
    res = fitted(case)
    assert_allclose(res.model.loglike(res.params), res.llf, atol=1e-4)
    assert res.llf >= fitted(case | {"covariate": ""}).llf - 1e-3


@for_any_case
def test_a_saved_fit_gives_the_same_advice(case):
    res, file = fitted(case), io.BytesIO()
    res.save(file)
    file.seek(0)
    assert_allclose(advice(smsr.load(file)), advice(res), 1e-9)
