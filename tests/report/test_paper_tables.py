"""The rows that a paper's table needs, and tables in Word."""

import sys

import docx
import numpy as np
import pytest

import smsr
from tests.support import srr, stock
from tests.zoo import MAKERS, made


def test_each_column_names_its_errors_and_covariance():
    fits = [
        srr("ricker(ssb)", ar=1),
        srr("ricker(ssb)", errors="gamma", cov_type="HAC", cov_kwds={"maxlags": 2}),
    ]
    table = smsr.summary_col(fits).tables[0]
    assert table.loc["Errors"].tolist() == ["lognormal, AR(1)", "gamma"]
    assert table.loc["Std. errors"].tolist() == ["nonrobust", "HAC(2)"]


def test_log_a_is_the_intercept_of_the_regression():
    res = srr("ricker(ssb) + nao")
    order = {"regressor_order": ["nao", "log a"], "drop_omitted": True}
    table = smsr.summary_col([res], log_a=True, float_format="%.5f", stars=False, **order).tables[0]
    assert [x for x in table.index if x][:3] == ["nao", "log a", "Errors"]
    ols = res.linearized()
    se = ols.bse.iloc[0] * np.sqrt(37 / 40)
    assert table.iloc[2:4, 0].tolist() == [f"{ols.params.iloc[0]:.5f}", f"({se:.5f})"]
    table = smsr.summary_col([res], log_a=True, float_format="%.3f", method="calibrated").tables[0]
    assert table.iloc[1, 0] == "[{:.3f}, {:.3f}]".format(*ols.conf_int().iloc[0])
    with pytest.raises(ValueError, match="Did you mean 'nao'"):
        smsr.summary_col([res], regressor_order=["NAO"])


@pytest.mark.parametrize("kind", MAKERS)
def test_every_summary_goes_to_word_whole(kind):
    summary, document = made(kind).summary(), docx.Document()
    summary.to_docx(document)
    cells = [[[x.text.strip() for x in row.cells] for row in each.rows] for each in document.tables]
    assert cells == [[[x.strip() for x in row] for row in each.rows] for each in summary.tables]
    assert [x.text for x in document.paragraphs if x.text] == [summary.title, *summary.notes]


def test_users_text_stays_text(tmp_path):
    name = "<w:b/> & {DATE}\x07"
    smsr.summary_col({name: srr("ricker(ssb)", stock())}).to_docx(tmp_path / "table.docx")
    assert docx.Document(tmp_path / "table.docx").tables[0].cell(0, 1).text.startswith(name[:-1])


def test_errors_name_the_way_out(tmp_path, monkeypatch):
    summary = srr("ricker(ssb)").summary()
    with pytest.raises(ValueError, match="docx"):
        summary.to_docx(tmp_path / "table.doc")
    monkeypatch.setitem(sys.modules, "docx", None)
    with pytest.raises(ImportError, match=r"smsr\[word\]"):
        summary.to_docx(tmp_path / "table.docx")
