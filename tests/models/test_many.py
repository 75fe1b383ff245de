import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smsr
from tests.support import bundled, flat_stock, schaefer, srr, stock


def test_each_row_is_the_single_fit_and_bad_groups_give_their_reason():
    groups = {
        "long": stock(1, 50),
        "flat": flat_stock(),
        "short": stock(2, 3),
        "zero": stock().assign(rec=0.0),
        np.nan: stock(4, 22).drop(6),
    }
    data = pd.concat([x.assign(name=name, spr=2.0) for name, x in groups.items()])
    options = {"time": "year", "ar": 1, "weights": "w", "cov_type": "HC1"}
    rights = ["bevholt(ssb) + nao", "segreg(ssb)"]
    table = smsr.fit_many(
        {x: f"rec ~ {x}" for x in rights},
        data,
        by="name",
        derived=["MSY"],
        spr0="spr",
        results=True,
        **options,
    )
    assert table.error.notna().tolist() == [False] * 4 + [True] * 4 + [False] * 2
    assert "Too few rows" in table.error[4] and "is zero" in table.error[6]
    for (_, row), group in zip(
        table.iterrows(), [x for x in groups.values() for _ in rights], strict=True
    ):
        if pd.isna(row.error):
            res = srr(row.formula, group, **options)
            names = list(res.params.index)
            assert_allclose(row[names].astype(float), res.summary_frame().estimate, rtol=1e-5)
            assert_allclose(row[[f"{x}_se" for x in names]].astype(float), res.bse, rtol=1e-4)
            assert (row.aicc, row.MSY, row.results.llf) == pytest.approx(
                (res.aicc, res.derived(2).params.MSY, res.llf), rel=1e-5
            )
            assert row.boundary == bool(res.at_bound)


def test_population_models_and_mistakes():
    data = pd.concat([bundled("simulated_index").assign(run=k) for k in range(2)])
    table = smsr.fit_many("cpue ~ schaefer(catch)", data, by="run", time="year", derived="MSY")
    assert_allclose(table.MSY, schaefer().derived().params.MSY)
    with pytest.raises(smsr.FormulaError, match="Did you mean 'schaefer'"):
        smsr.fit_many("cpue ~ shaefer(catch)", data, by="run")
    with pytest.raises(smsr.FormulaError, match="Did you mean 'catch'"):
        smsr.fit_many("cpue ~ schaefer(cach)", data, by="run")
    with pytest.raises(smsr.FormulaError, match="family="):
        smsr.fit_many("cpue ~ pellatomlinson(catch)", data, by="run")
