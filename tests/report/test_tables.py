import csv
import io
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.iolib.summary2 import summary_col

import smsr
from smsr.report.text import number
from tests.support import fit, flat_stock, schaefer, srr, stock

HOSTILE = ["<b>x</b>", "=1+1", "a_b\\c{", "$x$", 'a,"b"|c']


def tables_with(name):
    data = stock()
    res = smsr.Ricker(data.rec.rename(name + "!"), data.ssb, data.nao.rename(name)).fit()
    return [
        res.summary(),
        res.summary2(),
        smsr.summary_col({name: res}),
        res.bootstrap(9, rng=1).summary(),
        smsr.compare({name: res}).summary(),
    ]


@pytest.mark.parametrize("name", HOSTILE)
def test_names_stay_text(name):
    for table in tables_with(name):
        assert name in table.as_text()
        page = ElementTree.fromstring(f"<div>{table.as_html()}</div>")
        assert (
            name in ["".join(cell.itertext()) for cell in page.iter("th")]
            and page.find(".//b") is None
        )
        cells = [cell for row in csv.reader(io.StringIO(table.as_csv())) for cell in row]
        assert ("'" + name if name[0] == "=" else name) in cells and not any(
            x.startswith("=") for x in cells
        )
        latex = table.as_latex()
        bare = re.sub(r"\\[{}$_]", "", latex)
        assert (
            bare.count("{") == bare.count("}")
            and not set("$_<>") & set(bare)
            and "\\c{" not in latex
        )
        rows = [
            re.sub(r"\\.", "", x).count("|")
            for x in table.as_markdown().split("\n\n")[1].splitlines()
        ]
        assert len(set(rows)) == 1 and "<b>" not in table.as_markdown()


@given(st.floats(1e-300, 1e300), st.sampled_from([1, -1]))
def test_numbers_keep_five_digits(size, sign):
    assert float(number(sign * size)) == pytest.approx(sign * size, rel=5.1e-5, abs=0)


def test_extreme_values_stay_readable():
    res = srr("ricker(ssb)", stock().eval("ssb = ssb * 3e5").eval("rec = rec * 3e11"))
    for table in (
        res.summary(),
        res.summary2(),
        res.t_test("b = 0").summary(),
        smsr.summary_col([res]),
        res.profile("b").summary(),
    ):
        assert "0.0000" not in str(table) and "e-08" in str(table)


def test_side_by_side():
    fits = [srr("ricker(ssb) + nao", flat_stock()), srr("bevholt(ssb)", flat_stock(), ar=1)]
    frame = smsr.summary_col(fits, ["one", "two"], derived=["K"], spr0=2).tables[0]
    assert [x for x in frame.index if x] == [
        "a",
        "b",
        "nao",
        "rho",
        "sigma",
        "K",
        "Errors",
        "Observations",
        "Log-likelihood",
        "AICc",
    ]
    assert (
        frame.loc["a"].tolist() == [number(fits[0].params.a, 4) + "***", "inf"]
        and frame.iloc[1, 1] == "(boundary)"
    )
    assert frame.loc["AICc", "two"] == f"{fits[1].aicc:.2f}"
    assert f"({fits[0].bse.nao:.4f})" in str(summary_col(fits, stars=True))
    assert (
        fits[0].summary2().tables[1]["Coef."].tolist()
        == fits[0].params.tolist()
        == fits[0].tidy().estimate.tolist()
    )


def awkward_tables():
    name = "Spawning biomass of a made-up stock, ages 2 to 10 (50% $\\alpha$ ≥ 5 µg α m⁻²)"
    data = stock().rename(columns={"ssb": name})
    curves = ("ricker", "bevholt", "segreg", "cushing", "linear", "geomean")
    fits = [fit(smsr.srr(f"rec ~ {x}(`{name}`) + nao", data)) for x in curves]
    future = schaefer().project(80, catch=500, uncertainty=None, nrep=5, rng=1)
    return [
        fits[0].summary(),
        smsr.compare(fits).summary(),
        smsr.summary_col(fits),
        future.summary(),
    ]


def test_latex_keeps_every_number_when_it_wraps_and_splits():
    for table in awkward_tables():
        latex = table.as_latex()
        cells = (x for each in table._tables() for row in each.rows for x in row)
        assert all(x.rstrip("*") in latex for x in cells if re.fullmatch(r"[-+(\d.e)*]+", x))
        assert "α" not in latex and ("α" in str(table)) == (r"\ensuremath{\alpha}" in latex)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_and_fits_the_page(tmp_path):
    body = "\n".join(x.as_latex() for x in awkward_tables())
    text = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "a.tex").write_text(text, "utf-8")
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "a.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0 and not re.search(b"Overfull|too large", done.stdout)
