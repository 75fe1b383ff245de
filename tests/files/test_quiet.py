import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import smsr
from smsr.files.tables.quiet import quiet
from tests.support import stock


def test_only_the_reading_thread_is_silenced():
    with quiet(), ThreadPoolExecutor(1) as pool:
        warnings.warn("about styles", stacklevel=1)
        with pytest.raises(UserWarning, match="elsewhere"):
            pool.submit(warnings.warn, "elsewhere").result()


def test_overlapping_reads_leave_the_filters_as_they_were(tmp_path):
    stock().to_excel(tmp_path / "simulated.xlsx", index=False)
    smsr.read_data(tmp_path / "simulated.xlsx")  # Imports may add filters of their own.
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        frames = list(pool.map(smsr.read_data, [tmp_path / "simulated.xlsx"] * 16))
    assert warnings.filters == before and all(len(x) == 40 for x in frames)
