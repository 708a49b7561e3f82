"""netCDF files that are cut short, or opened by several threads."""

import subprocess
import sys

import netCDF4
import numpy as np
import pytest

import bayesline as bl


@pytest.mark.parametrize("records", [False, True])
@pytest.mark.parametrize("kind", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
def test_a_classic_file_is_read_only_if_it_is_whole(tmp_path, kind, records):
    with netCDF4.Dataset(path := tmp_path / "survey.nc", "w", format=f"NETCDF3_{kind}") as file:
        file.title = "an odd length"
        file.createDimension("row", None if records else 21)
        file.createVariable("burst", "i2", "row")[:] = np.arange(1, 22)
        file.createVariable("m", "f8", "row")[:] = np.full(21, 0.1)
        file.createVariable("detected", "i4", "row")[:] = np.arange(21) % 10 == 0
    assert bl.load_survey(path).detections == 3
    content = path.read_bytes()
    for length in (*range(4, len(content), 23), len(content) - 1):
        path.write_bytes(content[:length])
        with pytest.raises(bl.InputError, match="truncated"):
            bl.load_survey(path)


THREADS = """
from concurrent.futures import ThreadPoolExecutor
import pandas as pd
import bayesline as bl

def work(index):
    table = bl.load_survey(pd.DataFrame({"burst": ["a"], "m": [index / 4]}))
    for _ in range(15):
        bl.save_survey(table, f"{index}.nc")
        assert bl.load_survey(f"{index}.nc").m[0] == index / 4

list(ThreadPoolExecutor(4).map(work, range(4)))
"""


def test_threads_that_read_and_write_at_once(tmp_path):
    # In a process of its own, as the fault is a crash.
    subprocess.run([sys.executable, "-c", THREADS], cwd=tmp_path, check=True, timeout=300)
