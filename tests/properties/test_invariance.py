"""The same question, put differently, gets the same answer, whatever the other options are."""

import copy
import io
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smsr
from tests.properties.cases import assert_same, for_any_case, numbers
from tests.support import EVERY_STOCK, fit

pytestmark = pytest.mark.slow


@for_any_case()
def test_rows_shuffled(case):
    other = case.on(case.data.sample(frac=1, random_state=1))
    assert_same(numbers(case, case.fitted()), numbers(other, other.fitted()))


@for_any_case()
def test_units_rescaled(case):
    stocks, responses = 1e3, 1e-2
    factors = {"ssb": stocks, "catch": stocks} | dict.fromkeys(["rec", "cpue", "survey"], responses)
    data = case.data.assign(**{x: case.data[x] * k for x, k in factors.items() if x in case.data})
    other = case.on(data, units=(stocks, responses))
    if "cushing" in case.formula and "on='b'" in case.formula:
        return  # S^(b exp(beta x)) is another model in other units.
    assert_same(numbers(case, case.fitted()), numbers(other, other.fitted()))


@for_any_case()
def test_weights_rescaled(case):
    case = replace(case, weighted=True)
    other = case.on(case.data.assign(w=case.data.w * 3e4))
    assert_same(numbers(case, case.fitted()), numbers(other, other.fitted()))


@for_any_case(6 if EVERY_STOCK else 4)
def test_verdicts_and_calibrated_limits_do_not_depend_on_order_or_weights(case):
    case = replace(case, weighted=True)
    other = case.on(case.data.assign(w=case.data.w * 3e4).sample(frac=1, random_state=1))
    found = []
    for each in (case, other):
        res = each.fitted()
        table = smsr.fit_many(
            each.text,
            each.data.assign(stock=1),
            "stock",
            derived=["MSY"],
            spr0=each.spr0,
            method="calibrated",
            **each.model_options() | each.fit_options(),
        )
        limits = {"MSY": table[["MSY_lower", "MSY_upper"]], "checks": res.check().frame["value"]}
        found.append(limits | {"parameters": res.conf_int(method="calibrated").iloc[:2]})
    assert_same(*found, rtol=2e-3)


@for_any_case(20, recruitment_only=True)
def test_part_of_the_data_is_predicted_as_the_whole(case):
    res, data = case.fitted(), case.data
    whole, part = (res.get_prediction(x).summary_frame() for x in (data, data[28:37][::-1]))
    # A lag finds no earlier year for the first rows of the part.
    pd.testing.assert_frame_equal(part[:-2], whole.loc[part.index[:-2]], rtol=1e-7)
    assert_allclose(whole["mean"][res.fittedvalues.index], res.fittedvalues, rtol=1e-9)


@for_any_case(20, recruitment_only=True)
def test_k_and_smsy_put_back_into_predict(case):
    res = case.fitted()
    at = {x: v for x, v in {"nao": 0.3, "regime": "warm", "year": 1999}.items() if x in case.text}
    found = res.derived(case.spr0, at=at or None).params

    def surplus(stock):
        # Under drift, derived values are of the last year.
        last = case.data.year[res.fittedvalues.index].max() if case.options.get("drift") else 1999
        steady = pd.DataFrame({"year": last + np.arange(-2, 1), "ssb": stock})
        steady = steady.assign(**{x: v for x, v in at.items() if x != "year"})
        return case.spr0 * res.predict(steady).iloc[-1] - stock

    if 0 < found["K"] < np.inf:
        assert surplus(found["K"]) == pytest.approx(0, abs=1e-6 * found["K"])
    if 0 < found["Smsy"] < np.inf:
        assert surplus(found["Smsy"]) == pytest.approx(found["MSY"], rel=1e-6)
        assert max(surplus(found["Smsy"] * x) for x in (0.99, 1.01)) < found["MSY"]


def an_active_bound(case):
    """A parameter, and bounds that keep it a little above its estimate."""
    free = case.fitted(fixed={})
    names = free.bse.dropna().index
    name = names[len(case.formula) % len(names)]
    edge = free.params[name] + min(free.bse[name], 0.05 * abs(free.params[name]))
    upper = edge + 0.01 * abs(edge)
    top = {"h": 1.0, "rho": 1.0, "c": 10.0, "r": 2.0}.get(name, np.inf)
    return (name, edge, upper) if upper < top else ("sigma", 2.0, 2.02)


@for_any_case(20)
def test_an_active_bound_equals_that_value_fixed(case):
    name, lower, upper = an_active_bound(case)
    bounded = case.fitted(bounds={name: (lower, upper)})
    held = case.fitted(fixed={name: bounded.params[name]})
    assert bounded.llf == pytest.approx(held.llf, abs=1e-6)
    if name in bounded.at_bound:
        assert set(bounded.at_bound) == {name, *held.at_bound}
        assert_allclose(bounded.bse, held.bse, rtol=1e-3)
        first, second = (x.derived(case.spr0).summary_frame() for x in (bounded, held))
        assert_allclose(first["estimate"], second["estimate"], rtol=1e-4)
        # A quantity that the bound alone sets has no error, where a fixed one has an error of 0.
        varies = second["se"] > 1e-7 * second["estimate"]
        assert_allclose(first["se"][varies], second["se"][varies], rtol=1e-3)


@for_any_case()
def test_a_uniform_prior_equals_the_same_bounds(case):
    name, lower, upper = an_active_bound(case)
    bounded = case.fitted(bounds={name: (lower, upper)})
    penalised = case.fitted(priors={name: stats.uniform(lower, upper - lower)})
    assert penalised.llf == pytest.approx(bounded.llf, abs=1e-5)
    assert penalised.at_bound == bounded.at_bound
    assert_allclose(penalised.bse, bounded.bse, rtol=2e-3)


@for_any_case(8)
def test_saved_and_loaded(case):
    res, file = case.fitted(), io.StringIO()
    res.save(file)
    expected = numbers(case, res)
    for again in (smsr.loads(file.getvalue()), pickle.loads(pickle.dumps(copy.deepcopy(res)))):
        assert str(again.summary()) == str(res.summary())
        assert_same(numbers(case, again), expected, 1e-9)


def three_stocks(case):
    response = "cpue" if case.is_production else "rec"
    noise = np.random.default_rng(1).lognormal(0, 0.05, (3, len(case.data)))
    parts = [
        case.data.assign(stock=k, **{response: case.data[response] * noise[k]}) for k in range(3)
    ]
    return case.on(pd.concat([parts[0], parts[1][3:], parts[2][:-1]], ignore_index=True))


def many(case, **options):
    options |= case.model_options() | case.fit_options()
    return smsr.fit_many(case.text, case.data, "stock", derived=["MSY"], spr0=case.spr0, **options)


@for_any_case()
def test_fit_many_equals_the_single_fits(case):
    case = three_stocks(case)
    for row in many(case).to_dict("records"):
        build = smsr.production if case.is_production else smsr.srr
        model = build(case.text, case.data[case.data.stock == row["stock"]], **case.model_options())
        res = fit(model, **case.fit_options())
        frame, msy = res.summary_frame(), res.derived(case.spr0).summary_frame().loc["MSY"]
        assert (row["nobs"], row["at_bound"]) == (res.nobs, ", ".join(res.at_bound))
        assert row["llf"] == pytest.approx(res.llf, abs=1e-5)
        assert_allclose([row[f"{x}_se"] for x in frame.index], frame["se"], rtol=1e-3)
        assert_allclose([row["MSY"], row["MSY_se"]], msy[:2], rtol=1e-3)


@for_any_case(5)
def test_serial_equals_parallel(case):
    res = case.fitted()
    serial, parallel = (res.cross_validate(n_jobs=x).pointwise for x in (1, 2))
    pd.testing.assert_series_equal(serial, parallel)
    case = three_stocks(case)
    pd.testing.assert_frame_equal(many(case, n_jobs=1), many(case, n_jobs=2))
