"""The invariances of one stock hold for many in one model, whatever the options."""

import copy
import io
import os
import pickle

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import smsr
from tests.properties.cases import assert_same
from tests.support import bundled, fit

pytestmark = pytest.mark.slow

DATA = bundled("simulated_stocks").query("stock < 'G'")
DATA = DATA.assign(w=1 + DATA.index % 3, rec=DATA.rec.mask(DATA.index % 29 == 3))
CHOICES = {
    "curve": ["ricker", "bevholt"],
    "covariate": ["", " + sst", " + lag(center(sst), 1)", " + C(year % 2)"],
    "sigma": ["common", "group"],
    "ar": [0, 1],
    "year_effect": [False, True],
    "weights": [None, "w"],
    "lag": [0, 0, 1],
    "reml": [False, True],
    "slopes": [False, True],
    "prior": [False, True],
}


def _case(seed):
    rng = np.random.default_rng(seed)
    return {name: each[rng.integers(len(each))] for name, each in CHOICES.items()}


def for_any_case(test):
    examples = int(os.environ.get("SMSR_EXAMPLES", 5))
    chosen = settings(max_examples=examples, phases=[Phase.generate])
    return chosen(given(case=st.integers(0, 2**31).map(_case))(test))


def fitted(case, data=DATA, **restrictions):
    options = {x: case[x] for x in ("sigma", "ar", "year_effect", "weights", "lag")}
    options["re_formula"] = "1 + sst" if case["slopes"] and case["covariate"] == " + sst" else "1"
    formula = f"rec ~ {case['curve']}(ssb){case['covariate']}"
    model = smsr.mixed_srr(formula, data, "stock", time="year", **options)
    if case["prior"]:
        restrictions["priors"] = {"mean_log_a": smsr.priors.normal(mean=1.5, sd=0.3)}
    return fit(model, reml=case["reml"] and case["curve"] == "ricker", **restrictions)


def numbers(res, unit=1.0):
    """What a user would read from each method, in the original units."""
    table = res.by_group()
    sizes = table.filter(regex="^(Smsy|MSY|K)") / unit
    return {
        "shared": res.summary_frame().loc[res.fe_params.index, ["estimate", "se"]],
        "profile": res.conf_int(cols=["mean_log_a"], method="profile"),
        "stocks": table.filter(regex="^(a|h|Umsy)").join(sizes),
        "fitted rows": res.get_prediction().summary_frame().sort_index() / unit,
        "residuals": res.resid.sort_index(),
        "simulation": res.simulate(2, rng=1).sort_index() / unit,
        "calibrated": res.conf_int(cols=["sd_log_a"], method="calibrated"),
        "peels": res.retrospective(1, spr0=1).derived.filter(regex="^(a|Umsy)"),
        "bootstrap": res.bootstrap(2, rng=1).derived().draws.filter(regex="^a"),
        "yield": res.yield_profile(
            group="B", spawners=[2e4 * unit], nrep=50
        ).expected_yield.to_numpy()
        / unit,
        "future": res.project(3, group="B", generation=1, F=0.5, nrep=9, rng=1).draws["rec"] / unit,
        "checks": res.check().frame["value"],
    }


@for_any_case
def test_rows_shuffled_and_weights_rescaled(case):
    other = DATA.sample(frac=1, random_state=1).assign(w=DATA.w * 3e4)
    assert_same(numbers(fitted(case)), numbers(fitted(case, other)), 2e-3)


@for_any_case
def test_units_rescaled(case):
    other = fitted(case, DATA.assign(rec=DATA.rec * 1e-3, ssb=DATA.ssb * 1e-3))
    assert_same(numbers(fitted(case)), numbers(other, 1e-3), 2e-3)


@for_any_case
def test_saved_and_loaded(case):
    res, file = fitted(case), io.StringIO()
    res.save(file)
    expected = numbers(res)
    for again in (smsr.loads(file.getvalue()), pickle.loads(pickle.dumps(copy.deepcopy(res)))):
        assert_same(numbers(again), expected, 1e-7)


@for_any_case
def test_part_of_the_data_is_predicted_as_the_whole(case):
    res = fitted(case)
    part = res.predict(DATA[DATA.stock == "C"][::-1])
    whole = res.predict()
    rows = whole.index.intersection(part.index)
    assert len(rows) > 10
    assert_allclose(part[rows], whole[rows])


@for_any_case
def test_an_active_bound_equals_that_value_fixed(case):
    edge = fitted(case).params["sd_log_a"] + 0.3
    bounded, held = (
        fitted(case, bounds={"sd_log_a": (edge, 9)}),
        fitted(case, fixed={"sd_log_a": edge}),
    )
    assert "sd_log_a" in bounded.at_bound
    assert bounded.llf == pytest.approx(held.llf, abs=1e-5)
    assert_allclose(bounded.bse, held.bse, rtol=2e-3)
