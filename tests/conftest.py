"""Fixtures shared by all tests."""

import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from bayesline.cli.main import main

pytest_plugins = ["toy_detector"]

os.environ.setdefault("MPLBACKEND", "agg")
# Test processes fill the cores, and BLAS threads that wait for one make small solves crawl.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def mission_data():
    """The folder of real mission files. CI must have it; elsewhere its tests are skipped."""
    folder = os.environ.get("BAYESLINE_TEST_DATA", "")
    if folder and Path(folder).is_dir():
        return Path(folder).resolve()
    stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    stop("BAYESLINE_TEST_DATA does not name a folder of mission files")


@pytest.fixture(autouse=True)
def no_open_figures():
    """pyplot's figures are global, and a test must see only its own."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(capsys):
    """Run a command in this process, as in ``cli("fit", path, "--json").json``."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Run(stop.value.code or 0, *capsys.readouterr())

    return run
