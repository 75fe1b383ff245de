"""Files of format 1, all from simulated data, must open in every release. Never rewrite them."""

import io
import pickle
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smsr

FOLDER = Path(__file__).parent / "format1"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.json")), ids=lambda x: x.stem)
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
