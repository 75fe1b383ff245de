import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import smsr
from smsr import DataError, FormulaError
from tests.support import fit, srr, stock


def changed(name, value, rows=(4,)):
    data = stock().astype({name: object if isinstance(value, str) else float})
    data.loc[list(rows), name] = value
    return data


@pytest.mark.parametrize(
    ("right", "data", "options", "error", "message"),
    [
        (
            "ricker(ssb)",
            changed("rec", 0),
            {"time": "year"},
            DataError,
            "'rec' is zero in years 1974.*subset",
        ),
        ("ricker(ssb)", changed("ssb", -1), {}, DataError, "'ssb' is negative in rows 4"),
        ("ricker(ssb)", changed("rec", np.inf), {"errors": "normal"}, DataError, "infinite"),
        ("ricker(ssb) + nao", changed("nao", -np.inf), {}, DataError, "'nao' is infinite"),
        ("ricker(ssb)", changed("ssb", "1,2x"), {}, DataError, "'1,2x' in row 4"),
        ("ricker(ssb) + nao", changed("nao", "n/a"), {}, DataError, "'n/a' in row 4"),
        ("ricker(ssb) + np.log(nao)", stock(), {}, DataError, "not defined in rows"),
        (
            "ricker(ssb)",
            changed("year", 1975),
            {"time": "year", "ar": 1},
            DataError,
            "duplicated: 1975",
        ),
        (
            "ricker(ssb)",
            changed("year", 1975),
            {"time": "year", "lag": 1},
            DataError,
            "duplicated: 1975",
        ),
        ("ricker(ssb)", changed("year", 1974.5), {"time": "year"}, DataError, "whole years"),
        ("ricker(ssb)", changed("year", 1e12), {"time": "year"}, DataError, "limit"),
        (
            "ricker(ssb)",
            changed("rec", np.nan),
            {"missing": "raise"},
            DataError,
            "missing in rows 4",
        ),
        ("ricker(ssb)", changed("w", -1), {"weights": "w"}, DataError, "weights are negative"),
        ("bevholt(ssb)", stock().assign(ssb=5.0), {}, DataError, "constant"),
        ("ricker(ssb) + nao + I(2 * nao + 1)", stock(), {}, DataError, "collinear with 'nao'"),
        ("ricker(ssb) + ssb", stock(), {}, DataError, "collinear with .*own b"),
        ("ricker(ssb) + one", stock().assign(one=0.1), {}, DataError, "'one' is constant"),
        ("ricker(ssb)", stock()[:3], {}, DataError, "Too few rows"),
        ("ricker(ssb) + nao", stock()[:0], {}, DataError, "Too few rows"),
        (
            "bevholt(ssb)",
            stock().eval("rec = 2 * ssb / (1 + 0.01 * ssb)"),
            {},
            DataError,
            "perfect fit.*a = 2, b = 0.01",
        ),
        (
            "ricker(ssb)",
            stock().eval("rec = 3 * ssb"),
            {"errors": "gamma"},
            DataError,
            "perfect fit",
        ),
        ("ricker(sbb)", stock(), {}, FormulaError, "Did you mean 'ssb'"),
        ("schaefer(ssb)", stock(), {}, FormulaError, "Use smsr.production"),
        ("riker(ssb)", stock(), {}, FormulaError, "Did you mean 'ricker'"),
        ("ricker(ssb) + covar(NAO)", stock(), {}, FormulaError, "Did you mean 'nao'"),
        ("ricker(ssb) + bevholt(ssb)", stock(), {}, FormulaError, "2 model terms"),
        ("ricker(ssb) * nao", stock(), {}, FormulaError, "stand alone"),
        ("ricker(ssb, from=1)", stock(), {}, FormulaError, "no option 'from'"),
        ("cushing(ssb, depensation=True)", stock(), {}, FormulaError, "no depensation form"),
        ("segreg(ssb, form='steepness', spr0=1)", stock(), {}, FormulaError, "no form='steepness'"),
        ("ricker(ssb, form='steepness')", stock(), {}, FormulaError, "go together"),
        ("linear(ssb) + covar(nao, on='b')", stock(), {}, FormulaError, "no meaning for linear"),
        ("ricker(ssb)", stock(), {"errors": "gamma", "ar": 1}, FormulaError, "ar=1.*gamma"),
        ("ricker(ssb)" + " + nao" * 1000, stock(), {}, FormulaError, "limit"),
        ("ricker(ssb)", stock(), {"errors": "lognorm"}, ValueError, "Did you mean 'lognormal'"),
        ("ricker(ssb)", stock(), {"fixed": {"sigma": 0}}, ValueError, "cannot be fixed at 0"),
        ("ricker(ssb)", stock(), {"fixed": {"h": 0.9}}, ValueError, "form='steepness'"),
        ("pellatomlinson(ssb)", stock(), {"fixed": {"b": 10}}, ValueError, "cannot be fixed"),
    ],
    ids=lambda x: x[:30] if isinstance(x, str) else "",
)
def test_bad_input_is_named(right, data, options, error, message):
    before = data.copy()
    with pytest.raises(error, match=message):
        srr(right, data, **options)
    pd.testing.assert_frame_equal(data, before)


def test_zeros_are_ordinary_under_normal_errors():
    data = changed("rec", 0, [4, 9])
    data.loc[4, "ssb"] = 0
    res = srr("ricker(ssb)", data, errors="normal")
    assert res.nobs == 40 and res.fittedvalues[4] == 0 and res.bse.notna().all()


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.convert_dtypes(),
        lambda x: x.convert_dtypes(dtype_backend="pyarrow"),
        lambda x: x.set_index("year"),
        lambda x: x.set_axis([7] * len(x)),
        lambda x: x.assign(year=pd.to_datetime(x.year.astype(str), format="%Y")),
        lambda x: x.assign(year=pd.PeriodIndex(x.year.astype(str), freq="Y")),
        lambda x: x.astype({"ssb": "uint16", "regime": "category"}),
        lambda x: x.astype(object),
        polars.from_pandas,
        pyarrow.Table.from_pandas,
        lambda x: {name: column.to_numpy() for name, column in x.items()},
    ],
)
def test_any_kind_of_table_gives_the_same_fit(convert):
    data = changed("nao", np.nan).assign(ssb=lambda x: x.ssb.round())
    right = "ricker(I(ssb / 10)) + covar(nao + regime)"
    expected, res = (srr(right, x, time="year", ar=1) for x in (data, convert(data)))
    assert_allclose(res.params, expected.params)
    assert_allclose(res.predict(convert(data)), expected.fittedvalues.reindex(data.index))


def test_awkward_names():
    names = {"rec": "return", "ssb": "Spawners (kt)", "nao": "yield", "w": "b", "year": "C"}
    data = stock().rename(columns=names)
    res = smsr.srr(
        'return ~ ricker(Q("Spawners (kt)")) + covar(yield + b + I(yield**2) + C(regime))',
        data,
        time="C",
    ).fit()
    assert list(res.params.index[2:-1]) == [
        "C(regime)[T.mild]",
        "C(regime)[T.warm]",
        "yield",
        "covar.b",
        "I(yield ** 2)",
    ]
    assert res.llf == pytest.approx(srr("ricker(ssb) + nao + w + I(nao**2) + regime").llf)
    assert_allclose(res.predict(data), res.fittedvalues)


def test_lags_go_by_year_and_not_by_row():
    data = stock().drop([7, 8, 20])
    by_hand = data.drop(columns="rec").merge(data[["year", "rec"]].eval("year = year - 2"))
    by_hand = by_hand.merge(
        data[["year", "nao"]].eval("year = year + 1"), on="year", suffixes=("", "_before")
    )
    res = srr(
        "ricker(ssb) + lag(nao, 1)", data.sample(frac=1, random_state=0), time="year", lag=2, ar=1
    )
    assert_allclose(res.params, srr("ricker(ssb) + nao_before", by_hand, time="year", ar=1).params)
    assert res.model.n_dropped == len(data) - len(by_hand)


def test_zero_weight_missing_row_and_subset_all_leave_a_gap():
    right, data = "ricker(ssb) + covar(bs(nao, df=4))", stock()
    expected = srr(right, data.drop(4), time="year", ar=1).params
    assert_allclose(srr(right, changed("nao", np.nan), ar=1).params, expected)
    assert_allclose(srr(right, ar=1, weights=data.index != 4).params, expected)
    assert_allclose(srr(right, ar=1, subset=data.year != 1974).params, expected)


def test_a_level_seen_only_in_dropped_rows_gets_no_column():
    data = changed("rec", np.nan)
    data.loc[4, "regime"] = "arctic"
    assert len(srr("ricker(ssb) + regime", data).params) == 5


def test_the_callers_names_are_used():
    def squared(x):
        return x * x

    spr0, extra = 2.0, stock().w.to_numpy()  # noqa: F841
    res = smsr.srr(
        "rec ~ ricker(ssb, form='steepness', spr0=spr0) + squared(nao) + extra", stock()
    ).fit()
    assert res.llf == pytest.approx(srr("ricker(ssb) + I(nao**2) + w").llf)


def test_array_constructors_equal_formulas():
    data = stock().rename(columns={"nao": "winter `NAO`"})
    res = smsr.BevertonHolt(
        data.rec,
        data.ssb,
        data[["winter `NAO`"]],
        covar_b=data.w.to_numpy(),
        ar=1,
        form="asymptote",
    ).fit()
    expected = srr("bevholt(ssb, form='asymptote') + nao + covar(w, on='b')", ar=1)
    assert list(res.params.index[2:4]) == ["winter `NAO`", "b.z1"]
    assert_allclose(res.params, expected.params)
    assert_allclose(res.predict(res.model.exog), expected.fittedvalues)
    assert type(smsr.Ricker.from_formula("rec ~ ricker(ssb)", data)) is smsr.Ricker
    with pytest.raises(DataError, match="differ in length"):
        smsr.Ricker([1, 2, 3], [1, 2])


def test_later_changes_to_the_data_do_not_reach_the_fit():
    data = stock()
    model = smsr.srr("rec ~ ricker(ssb) + nao", data)
    data.loc[:, ["rec", "ssb", "nao"]] = 1.0
    assert_allclose(
        model.fit().derived(at={"nao": 1}).params,
        srr("ricker(ssb) + nao").derived(at={"nao": 1}).params,
    )


PIECES = [
    "rec",
    "ssb",
    "nao",
    "regime",
    "ricker(",
    "covar(",
    "lag(",
    "Q(",
    "C(",
    "I(",
    "bs(",
    "(",
    ")",
    ")",
    "~",
    "+",
    "-",
    ":",
    "*",
    ",",
    "=",
    "1",
    "0",
    "'b'",
    "on",
    "form",
    "'",
    "`",
    " ",
    "[",
    "]",
    "\n",
    "\\",
    "é",
    ".",
    "in",
]


@settings(max_examples=600)
@given(
    st.sampled_from(
        [
            "{}",
            "rec ~ {}",
            "rec ~ ricker({})",
            "rec ~ ricker(ssb, {})",
            "rec ~ ricker(ssb) + {}",
            "rec ~ ricker(ssb) + covar({})",
            "{} ~ ricker(ssb)",
        ]
    ),
    st.lists(st.sampled_from(PIECES), max_size=7),
)
def test_any_formula_fits_or_raises_our_own_error(frame, pieces):
    try:
        res = fit(smsr.srr(frame.format("".join(pieces)), stock()))
    except (FormulaError, DataError) as error:
        assert len(str(error)) > 15
    else:
        assert np.isfinite(res.llf)
