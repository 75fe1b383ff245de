import pandas as pd

import smsr
from tests.support import bundled, shared


def test_the_simulated_stock_gives_back_its_true_values():
    dataset = smsr.datasets.simulated_stock.load_pandas()
    res = smsr.srr("rec ~ ricker(ssb) + covar(nao)", dataset.data, time="year", ar=1).fit()
    ends = res.conf_int(0.01, method="profile")
    assert pd.Series(dataset.true_params).between(ends[0], ends[1]).all()
    assert dataset.endog.name == "rec" and list(dataset.exog) == ["ssb", "nao"]


def test_plaice_is_the_published_table():
    pd.testing.assert_frame_equal(bundled("plaice"), shared("plaice"))
