"""Saved files, all from simulated data, must open in every release. Never rewrite them."""

import io
import json
import pickle
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smsr
from tests.support import ROOT
from tests.zoo import MAKERS, made

FOLDER = Path(__file__).parent / "format1"


@pytest.mark.parametrize(
    "path", sorted(FOLDER.parent.glob("format?/*.json")), ids=lambda x: f"{x.parent.name}-{x.stem}"
)
def test_a_saved_result_shows_what_it_showed(path):
    shown = pd.read_csv(io.StringIO(smsr.load(path).tidy().to_csv(index=False)))
    pd.testing.assert_frame_equal(
        shown, pd.read_csv(path.with_suffix(".csv")), check_dtype=False, rtol=1e-5, atol=1e-12
    )


def test_a_saved_fit_is_whole():
    for res in (smsr.load(FOLDER / "ar1.json"), pickle.loads((FOLDER / "ar1.pickle").read_bytes())):
        assert isinstance(res, smsr.AR1Results) and (res.cov_type, res.nobs) == ("HAC", 60)
        assert_allclose(res.model.fit().params, res.params, rtol=1e-5)
        data = smsr.datasets.simulated_stock.load_pandas().data
        assert_allclose(res.predict(data[:5].assign(era="early")), res.fittedvalues[:5])


def test_a_fit_of_an_own_curve_opens_with_that_curve_alone():
    path = FOLDER.with_name("format1_extra") / "sound.json"
    smsr.register_curve("hill", ["a", "b"], lambda S, a, b: a * S / (1 + b * S) ** 2)
    smsr.register_curve("hill", ["a", "b"], lambda S, a, b: a * S / (1 + b * S))
    res = smsr.load(path)
    a, b = res.params[:2]
    assert_allclose(res.predict([5e4]), a * 5e4 / (1 + b * 5e4) ** 2)


def test_a_misfitted_own_curve_is_fitted_again_with_a_warning():
    model = smsr.register_curve("capped", ["a"], lambda S, a: a * S / (1 + a * S / 3e5))
    with pytest.warns(UserWarning, match="were wrong"):
        res = smsr.load(FOLDER.with_name("format1_extra") / "misfitted.json")
    data = smsr.datasets.simulated_stock.load_pandas().data
    assert_allclose(res.params, model(data.rec, data.ssb).fit().params)


def test_pickled_test_results_open():
    ratio, wald = pickle.loads((FOLDER.with_name("format1_extra") / "tests.pickle").read_bytes())
    assert isinstance(ratio, smsr.LikelihoodRatioTest) and "boundary" in ratio.note
    assert "Test for constraints" in str(wald.summary())


@pytest.mark.parametrize("kind", MAKERS)
def test_every_field_is_in_the_schema(kind):
    made(kind).save(text := io.StringIO())
    content, schema = (
        json.loads(text.getvalue())["content"],
        (ROOT / "docs/file-format.md").read_text(),
    )
    parts = (content.get(x, {}) for x in ("model", "estimation_scale", "boundary"))
    for name in (content.pop("type"), *content, *(x for part in parts for x in part)):
        assert f"`{name}`" in schema


def test_a_fit_can_be_read_without_smsr():
    res = made("production")
    res.save(text := io.StringIO())
    content = json.loads(text.getvalue())["content"]
    assert content["model"]["formula"] == res.model.formula
    assert content["estimates"] == res.params.to_dict()
    assert_allclose(content["covariance"]["values"], res.cov_params().to_numpy().ravel())
