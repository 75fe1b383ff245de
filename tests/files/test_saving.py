import copy
import json
import os
import pickle
import subprocess
import sys

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smsr
from tests.support import srr, stock
from tests.zoo import MAKERS, made, ricker


@pytest.mark.parametrize("kind", MAKERS)
def test_every_result_survives_saving_pickling_and_copying(kind, tmp_path):
    result = made(kind)
    result.save(tmp_path / "saved.json")
    for again in (
        smsr.load(tmp_path / "saved.json"),
        pickle.loads(pickle.dumps(result)),
        copy.deepcopy(result),
    ):
        assert type(again) is type(result) and str(again) == str(result)
        pd.testing.assert_frame_equal(
            again.summary_frame(),
            result.summary_frame(),
            check_index_type=False,
            check_column_type=False,
        )


def test_a_new_process_predicts_and_refits(tmp_path):
    ricker().save(tmp_path / "fit.json")
    (tmp_path / "varying.pickle").write_bytes(pickle.dumps(made("time-varying")))
    new = {"ssb": [3e4, 6e4], "nao": [0.5, -1.0], "era": ["early", "late"]}
    code = (
        "import pickle, smsr; varying = pickle.load(open('varying.pickle', 'rb')); res = "
        f"smsr.load('fit.json');print([*res.predict({new}), *res.profile('b').conf_int(), "
        "varying.llf])"
    )
    printed = subprocess.run(
        [sys.executable, "-W", "error", "-c", code],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    )
    assert_allclose(
        json.loads(printed.stdout),
        [*ricker().predict(new), *ricker().profile("b").conf_int(), made("time-varying").llf],
    )


def test_a_formulas_own_function_is_handed_back(tmp_path):
    def cubed(x):
        return x**3

    data = stock().set_index(pd.period_range("1970", periods=40, freq="Y"))
    res = smsr.srr("rec ~ ricker(ssb) + cubed(nao)", data).fit()
    res.save(tmp_path / "fit.json")
    without = smsr.load(tmp_path / "fit.json")
    pd.testing.assert_series_equal(without.fittedvalues, res.fittedvalues)
    with pytest.raises(smsr.FormulaError, match="names="):
        without.predict(data)
    for again in (smsr.load(tmp_path / "fit.json", names={"cubed": cubed}), copy.deepcopy(res)):
        assert_allclose(again.predict(data), res.fittedvalues)


def test_what_transforms_learned_is_the_same_after_loading():
    from patsy.builtins import bs  # noqa: F401 (the formula finds it here)

    data = stock()
    data.loc[:9, "w"] = None
    res = smsr.srr("rec ~ ricker(ssb) + bs(nao, df=4) + covar(center(w), on='b')", data).fit()
    again = pickle.loads(pickle.dumps(res))
    assert_allclose(again.predict(data[20:25]), res.fittedvalues[10:15])


def test_an_own_curve_must_be_the_one_that_was_fitted(tmp_path):
    res = smsr.register_curve("saved", None, lambda S, a, b: a * S / (b + S))(
        stock().rec, stock().ssb
    ).fit()
    res.save(tmp_path / "fit.json")
    code = (
        "import smsr; smsr.register_curve('saved', None, lambda S, a, b: a * S / (1 + b * S)); "
        "smsr.load('fit.json')"
    )
    failed = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert "FormulaError" in failed.stderr and "as it was then" in failed.stderr


def test_only_used_columns_and_no_private_names_are_stored(tmp_path):
    srr("ricker(ssb)", stock().assign(secret="hidden")).save(tmp_path / "fit.json")
    text = (tmp_path / "fit.json").read_text()
    assert len(text) < 12_000 and not any(word in text for word in ("secret", "smsr.", "pandas"))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda x: x[:-40], "damaged"),
        (lambda x: x.replace("1970", "1971"), "damaged"),
        (lambda x: "[]", "damaged"),
        (lambda x: x.replace('"version":2', '"version":3'), "newer smsr"),
    ],
)
def test_damaged_and_newer_files(damage, message, tmp_path):
    path = tmp_path / "fit.json"
    srr("ricker(ssb)", time="year").save(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(smsr.DataError, match=message):
        smsr.load(path)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "fit.json"
    path.write_text("old")

    def full_disk(descriptor):
        raise OSError("no space")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        srr("ricker(ssb)").save(path)
    assert [x.read_text() for x in tmp_path.iterdir()] == ["old"]


def test_a_users_own_additions_survive():
    res = srr("ricker(ssb)")
    res.model.lag, res.model.data.ynames, derived = 3, "Recruits", res.derived()
    derived.notes.append("mine")
    assert copy.copy(res).model is res.model and "Recruits" in str(res.summary())
    assert "mine" in copy.deepcopy(derived).notes
