"""A stored file that the user also holds open, as in a notebook."""

import subprocess
import sys

import pytest
from written_search import search_of

SCRIPT = """
import sys, xarray, bayesline.tables.netcdf
bayesline.tables.netcdf._COPIED = int(sys.argv[2])
held = xarray.open_dataset(sys.argv[1])
print(sum(len(bayesline.load_survey(sys.argv[1])) for _ in range(10)))
"""


@pytest.mark.parametrize("copied", ["0", "4000000"], ids=["mapped", "copied"])
def test_a_search_is_read_while_xarray_holds_it_open(tmp_path, copied):
    """In a process of its own, as the fault is a crash within HDF5."""
    search_of([0.0, 1.0]).save(path := tmp_path / "search.nc")
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, path, copied], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout.strip()) == (0, "20"), done.stderr
