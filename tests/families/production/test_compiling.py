"""Compiling happens only for production models, says why, and is not done twice."""

import os
import subprocess
import sys

from smsr.families.production.loops import compiling

SIMULATE = "import smsr; smsr.simulate_population('fox', {'r': 0.3, 'K': 100}, 5)"


def run(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stderr


def test_curves_do_not_import_numba():
    data = "smsr.datasets.plaice.load_pandas().data"
    fit = f"str(smsr.srr('rec ~ ricker(ssb)', {data}).fit().summary())"
    run(f"import smsr, sys; {fit}; assert 'numba' not in sys.modules")


def test_the_first_use_says_why_it_waits_and_the_second_does_not(tmp_path):
    first, second = (run(SIMULATE, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert first.count("is compiling") == 1 and "compiling" not in second
    assert list(tmp_path.rglob("*.nbc"))


def test_an_install_that_cannot_be_written_to_keeps_its_code_with_the_user(tmp_path, monkeypatch):
    package = tmp_path / "production" / "loops"
    package.mkdir(parents=True)
    (package.parent / "timing.py").touch()
    (package / "__pycache__").touch()  # A file in the way stops even the superuser.
    monkeypatch.setattr(compiling, "_HERE", package)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    before = compiling.cache_folder.__wrapped__()
    assert before.parent == tmp_path / "user" / "smsr"
    (package / "process.py").write_text("changed")
    assert compiling.cache_folder.__wrapped__() != before
