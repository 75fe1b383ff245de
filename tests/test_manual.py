"""The code in the README, the docs and the examples runs, and prints what they show."""

import re
import runpy
import sys

import pytest

import smsr
from tests.support import ROOT, bundled

BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
PAGES = [
    x
    for x in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if "```python" in x.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code, shown in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(code, str(page), "exec"), names)
        printed = capsys.readouterr().out
        assert not shown or printed == shown


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("quickstart", "Hockey stick"),
        ("climate", "True values"),
        ("covariate_paper", "Screen of covariates"),
        ("production", "below Bmsy"),
        ("assessment", "Catch advice for 2024"),
        ("escapement_goal", "90% of MSY"),
        ("ices_points", "ICES conventions"),
        ("many_stocks", "Ricker model of many stocks"),
        ("advice", "Projection"),
        ("your_data", "report.html"),
    ],
)
def test_example(script, expected, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    bundled("plaice").rename(columns={"ssb": "SSB (t)"}).to_excel("plaice.xlsx", index=False)
    monkeypatch.setattr(sys, "argv", [script, "plaice.xlsx", "--stock", "SSB (t)"])
    runpy.run_path(str(ROOT / "examples" / f"{script}.py"), run_name="__main__")
    assert expected in capsys.readouterr().out


def test_every_public_name_is_documented():
    reference = (ROOT / "docs" / "api.rst").read_text("utf-8").split()
    for name in set(smsr.__all__) - {"__version__", "datasets", "priors"}:
        item = getattr(smsr, name)
        assert name in reference
        assert ">>>" in item.__doc__ or issubclass(item, Exception), name
