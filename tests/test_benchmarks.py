"""The benchmarks run. Their figures are not judged here."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.skipif(sys.platform != "linux", reason="peak memory is read from /proc")
def test_each_documented_benchmark_prints_its_rows(mission_data):
    run = ROOT / "benchmarks" / "run.py"
    command = [sys.executable, run, "all", "--quick", "--data", mission_data]
    printed = subprocess.check_output(command, encoding="utf-8")
    rows = [line.split(" | ") for line in printed.splitlines() if line.startswith("| `")]
    assert all(float(row[3].replace(",", "")) >= 0 for row in rows)
    assert "3ml was NOT RUN without --peer" in printed
    page = (ROOT / "docs" / "performance.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"^\| `\w+`(?= \|)", page, re.MULTILINE))
    assert {row[0] for row in rows} == documented - {"| `3ml`"}
