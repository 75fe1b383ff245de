"""Compiling happens only for production models, says why, and is not done twice."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import smsr

pytestmark = pytest.mark.slow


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


def test_an_install_that_cannot_be_written_to_keeps_its_code_with_the_user(tmp_path):
    site, user = tmp_path / "site", tmp_path / "user"
    shutil.copytree(Path(smsr.__file__).parent, site / "smsr", ignore=lambda *_: ["__pycache__"])
    loops = site / "smsr" / "families" / "production" / "loops"
    (loops / "__pycache__").touch()  # A file in the way stops even the superuser.

    def compiles():
        code = f"import sys; sys.path.insert(0, {str(site)!r}); {SIMULATE}"
        return "is compiling" in run(code, XDG_CACHE_HOME=str(user), NUMBA_CACHE_DIR="")

    assert compiles() and not compiles()
    assert list((user / "smsr").rglob("*.nbc"))
    # numba itself would overlook a change in a file that the compiled function only calls into.
    with (loops.parent / "timing.py").open("a") as file:
        file.write("# changed")
    assert compiles()


def test_parallel_workers_use_the_code_that_their_parent_compiled():
    data = "smsr.datasets.simulated_index.load_pandas().data"
    fit = f"res = smsr.production('cpue ~ schaefer(catch)', {data}, time='year').fit()"
    mark = "print('fitted', file=sys.stderr, flush=True)"
    refits = "assert len(res.bootstrap(2000, rng=1, n_jobs=2, progress=False).params) == 2000"
    said = run(f"import smsr, sys; {fit}; {mark}; {refits}")
    assert "compiling" not in said.split("fitted")[1]
