"""Limits that keep the code easy to follow."""

import re

import pytest

import smsr
from tests.support import ROOT, srr

SOURCE = "\n".join(path.read_text() for path in (ROOT / "smsr").rglob("*.py"))


def test_no_class_has_more_than_five_of_our_own_in_its_ancestry():
    public = [getattr(smsr, name) for name in smsr.__all__]
    classes = [x for x in public if isinstance(x, type)] + smsr.AR1Results.__subclasses__()
    for each in classes:
        assert sum(x.__module__.startswith("smsr") for x in each.__mro__) <= 5, each


def test_private_access_and_untyped_values_stay_rare():
    assert SOURCE.count("SLF001") <= 20
    assert len(re.findall(r"\bAny\b", SOURCE)) <= 150


def test_a_fit_cannot_be_changed():
    with pytest.raises(AttributeError):
        srr("ricker(ssb)")._fit.solution = None
