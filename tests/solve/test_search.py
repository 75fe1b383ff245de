import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import smsr
from tests.support import CURVES, ERROR_MODELS, NESTED, flat_stock, ram_sample, shared, srr, stock


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["lognormal", "normal", "gamma", "t"])
def test_no_model_fits_worse_than_one_nested_in_it(errors):
    formulas = {x: f"rec ~ {x}" for pair in NESTED for x in pair}
    stocks, llf = ram_sample(14, 2), []
    for ar in range(1 + (errors in ("lognormal", "normal"))):
        table = smsr.fit_many(
            formulas, stocks, by="stock", time="year", errors=errors, ar=ar, progress=False
        )
        llf.append(table.pivot(index="stock", columns="formula", values="llf"))
        for larger, smaller in NESTED:
            assert (llf[-1][larger] >= llf[-1][smaller] - 1e-6).all(), (larger, ar)
    assert (llf[-1] >= llf[0] - 1e-6).all(axis=None)


def test_a_nested_fit_is_itself_searched_in_full():
    data = shared("ram_stock_recruit").query("stock == 'SEELNSSA1'")
    plain, correlated = (
        srr("segreg(ssb) + np.sin(year)", data, errors="normal", ar=x) for x in (0, 1)
    )
    assert correlated.llf >= plain.llf


@given(
    st.sampled_from(CURVES),
    st.sampled_from(ERROR_MODELS),
    st.floats(-9, 9),
    st.floats(-9, 9),
    st.integers(0, 30),
)
def test_units_and_row_order_change_nothing(curve, error_model, stock_power, recruit_power, seed):
    data = stock(seed, noise=0.5) if seed % 3 else flat_stock()
    options = {"errors": error_model[0], "ar": error_model[1], "time": "year"}
    changed = data.assign(ssb=data.ssb * 10**stock_power, rec=data.rec * 10**recruit_power).sample(
        frac=1, random_state=seed
    )
    first, second = (srr(f"{curve}(ssb)", x, **options) for x in (data, changed))
    assert first.at_bound == second.at_bound
    assert_allclose(
        second.fittedvalues.sort_index(), first.fittedvalues * 10**recruit_power, rtol=1e-5
    )
    # Cushing's a is the height at a stock of one unit, so its z depends on the unit.
    assert_allclose(
        second.tvalues[int(curve == "cushing") :],
        first.tvalues[int(curve == "cushing") :],
        rtol=1e-4,
    )


@pytest.mark.parametrize(
    ("right", "options", "restrictions"),
    [
        ("shepherd(ssb)", {"errors": "t"}, {}),
        ("segreg(ssb) + covar(nao, on='b')", {}, {}),
        ("segreg(ssb)", {"errors": "normal", "ar": 1}, {}),
        ("bevholt(ssb) + covar(nao, on='b', link='linear')", {"errors": "gamma"}, {}),
        ("bevholt(ssb)", {}, {"bounds": {"a": (1, 4)}}),
        ("deriso(ssb)", {}, {"bounds": {"b": (0.001, 0.006)}}),
        ("shepherd(ssb, form='steepness', spr0=2)", {}, {"fixed": {"h": 0.7}}),
        (
            "ricker(ssb, form='steepness', spr0=2)",
            {},
            {"bounds": {"K": (100, 300), "h": (0.3, 0.7)}},
        ),
    ],
)
def test_a_local_search_from_many_starts_finds_nothing_better(right, options, restrictions):
    res = srr(right, **options, **restrictions)
    ranges = {
        **restrictions.get("bounds", {}),
        **{x: (v, v) for x, v in restrictions.get("fixed", {}).items()},
    }
    lower, upper = np.transpose([ranges.get(x, (-np.inf, np.inf)) for x in res.params.index])
    assert res.params.between(lower - 1e-9, upper + 1e-9).all()
    assert res.model.loglike(res.params) == pytest.approx(res.llf, abs=1e-6)

    def loss(z):
        return min(-res.model.loglike(np.clip(res.params.to_numpy() * (1 + z), lower, upper)), 1e9)

    for start in np.random.default_rng(0).uniform(-0.7, 0.7, (3, len(lower))):
        assert -optimize.minimize(loss, start, method="Nelder-Mead").fun <= res.llf + 1e-5


@pytest.mark.parametrize("rows", [60, 2500])
def test_hockey_stick_beats_every_breakpoint(rows):
    data = stock(5, rows, 0.6)
    breaks = np.append(data.ssb, np.geomspace(data.ssb.min(), data.ssb.max(), 1500))
    spread = np.log(data.rec.to_numpy() / np.minimum(data.ssb.to_numpy(), breaks[:, None])).std(1)
    assert srr("segreg(ssb)", data).params.sigma <= spread.min() + 1e-10


@pytest.mark.parametrize(
    ("right", "rising", "at_bound", "same_as"),
    [
        ("ricker(ssb)", True, ["b"], "linear"),
        ("bevholt(ssb)", True, ["b"], "linear"),
        ("bevholt(ssb)", False, ["a", "b"], "geomean"),
        ("bevholt(ssb, form='asymptote')", False, ["b"], "geomean"),
        ("bevholt(ssb, form='steepness', spr0=2)", False, ["h"], "geomean"),
        ("segreg(ssb)", False, ["a", "b"], "geomean"),
        ("segreg(ssb)", True, ["b"], "linear"),
        ("shepherd(ssb)", True, ["b", "c"], "linear"),
    ],
)
def test_boundaries_name_the_simpler_model(right, rising, at_bound, same_as):
    data = stock().eval("rec = ssb ** 1.3 * exp(0.01 * nao)") if rising else flat_stock()
    res, simpler = srr(right, data), srr(f"{same_as}(ssb)", data)
    assert res.at_bound == at_bound == list(res.bse.index[res.bse.isna()])
    assert f"{same_as}()" in res.boundary_note and "Boundary fit" in str(res.summary())
    assert res.llf == pytest.approx(simpler.llf, abs=1e-7)
    assert_allclose(
        res.get_prediction().summary_frame(), simpler.get_prediction().summary_frame(), rtol=1e-6
    )


@pytest.mark.parametrize("start", [[1e9, 1e-9, 5.0], [-1, -1, -1], {"b": 7.0}])
def test_a_start_is_only_a_hint(start):
    model = smsr.srr("rec ~ bevholt(ssb)", stock())
    assert_allclose(model.fit(start).params, model.fit().params, rtol=1e-6)


def test_negative_b_when_unbounded():
    data = stock().eval("rec = ssb / (1 - 0.001 * ssb) * exp(0.01 * nao)")
    assert srr("bevholt(ssb)", data, bounds={"b": (-np.inf, np.inf)}).params.b == pytest.approx(
        -0.001, rel=0.05
    )
