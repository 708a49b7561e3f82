"""The benchmarks run. Their figures are not judged here."""

import subprocess
import sys
from pathlib import Path

import pytest

RUN = Path(__file__).parents[1] / "benchmarks" / "run.py"


@pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read from /proc")
def test_each_benchmark_prints_its_rows(mission_data):
    command = [sys.executable, RUN, "--quick", "--data", mission_data]
    lines = subprocess.check_output(command, encoding="utf-8").splitlines()
    rows = [line.split(" | ") for line in lines if line.endswith((" yes |", " NO |"))]
    assert len(rows) >= 12 and all(float(row[2]) > 0 for row in rows)
