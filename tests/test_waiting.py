"""Long calls show progress, and quick ones do not."""

import time

import joblib
import pytest

import smsr
from smsr import waiting
from smsr.inference.parallel import run
from tests.support import bundled, schaefer, srr

CALLS = {
    "bootstrap": lambda res: res.bootstrap(20, rng=1),
    "fit": lambda res: res.model.fit(),
    "summary": lambda res: res.summary(),
    "checks": lambda res: res.check(),
    "intervals": lambda res: res.conf_int(method="calibrated"),
    "profile": lambda res: res.profile(res.params.index[0]).conf_int(),
}


@pytest.mark.parametrize("label", CALLS)
@pytest.mark.parametrize("seconds", [0, 1e6])
def test_only_a_long_call_shows_progress_and_only_its_own(label, seconds, capsys, monkeypatch):
    res = srr("bevholt(ssb)")
    monkeypatch.setattr(waiting, "QUIET_SECONDS", seconds)
    CALLS[label](res)
    out, err = capsys.readouterr()
    labels = {x.partition(":")[0] for x in err.split("\r") if x.strip()}
    assert not out and labels == ({label} if seconds == 0 else set())


def test_progress_false_silences_all_within(capsys, monkeypatch):
    res, data = schaefer(), bundled("simulated_stock").assign(stock=1)
    monkeypatch.setattr(waiting, "QUIET_SECONDS", 0)
    res.bootstrap(10, rng=1, progress=False)
    smsr.fit_many("rec ~ bevholt(ssb)", data, "stock", method="calibrated", progress=False)
    assert not capsys.readouterr().err


def test_an_error_ends_the_line(capsys, monkeypatch):
    monkeypatch.setattr(waiting, "QUIET_SECONDS", 0)
    with pytest.raises(KeyError), waiting.waiting("work", 4) as progress:
        progress.advance()
        raise KeyError
    assert "work: 1 of 4" in capsys.readouterr().err
    waiting.count_step()
    assert not capsys.readouterr().err


def test_the_line_stays_alive_while_workers_work(capsys, monkeypatch):
    monkeypatch.setattr(waiting, "QUIET_SECONDS", 0)
    with joblib.parallel_config("threading"):
        run(time.sleep, [(0.8,)] * 2, "work", 2)
    assert "work: 0 of 2" in capsys.readouterr().err
