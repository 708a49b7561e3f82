"""Full disks, closed pipes, signals, odd names and a compiler without Python's headers."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import bayesline as bl
from bayesline.inference import nuts

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's devices and names")

BAYESLINE = f"{sys.executable} -m bayesline"
STALLED_WRITE = """
import os, signal, sys, time
from bayesline.files import replacing
from bayesline.parallel import map_tasks

def write(path):
    with replacing(path) as part:
        part.write_text("half")
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(30)

map_tasks(write, ["old.txt"] * 2, label="", threads=int(sys.argv[1]))
"""


def shell(line, **more):
    return subprocess.run(line, shell=True, stderr=subprocess.PIPE, text=True, **more)


def test_a_full_disk_under_standard_output_is_an_error_but_the_file_is_written(tmp_path):
    run = shell(f"{BAYESLINE} simulate --bursts 1 --out s.csv >/dev/full", cwd=tmp_path)
    assert run.returncode == 2
    assert run.stderr.endswith("standard output cannot be written: No space left on device\n")
    assert len(bl.load_survey(tmp_path / "s.csv")) == 1


def test_a_reader_that_left_is_no_error():
    reading, writing = os.pipe()
    os.close(reading)
    run = shell(f"{BAYESLINE} --help", stdout=writing)
    os.close(writing)
    assert (run.returncode, run.stderr) == (0, "")


@pytest.mark.parametrize("redirection", ["2>/dev/full", "2>&-"])
def test_a_lost_message_changes_neither_the_status_nor_the_output(redirection):
    run = shell(f"{BAYESLINE} simulate {redirection}", stdout=subprocess.PIPE)
    assert (run.returncode, run.stdout) == (2, "")


@pytest.mark.parametrize("threads", ["1", "2"])
def test_sigterm_leaves_the_old_file_and_no_part(tmp_path, threads):
    (tmp_path / "old.txt").write_text("whole")
    run = subprocess.run([sys.executable, "-c", STALLED_WRITE, threads], cwd=tmp_path)
    assert run.returncode == -signal.SIGTERM
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old.txt": "whole"}


def test_names_that_are_not_utf8(cli, tmp_path, monkeypatch):
    name = os.fsdecode(b"caf\xe9")
    (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / name)
    Path(f"{name}.csv").write_text("burst,m,detected\n1,0.5,0\n")
    run = cli("fit", f"{name}.csv", "--out", f"{name}.nc", "--table", "t.csv", "--json")
    assert run.json["survey"] == bl.load_result(f"{name}.nc").survey == "café"
    assert pd.read_csv("t.csv")["survey"][0] == "café"
    bl.save_survey({"M": 1, "detections": 0, "name": name}, "s.toml")
    assert bl.load_survey("s.toml").name == "café"


def test_a_compiler_without_pythons_headers_is_not_used(tmp_path, monkeypatch):
    nuts.import_pymc()
    from pytensor import config

    compiler = tmp_path / "g++"
    compiler.write_text("#!/bin/sh\n! grep -q Python.h\n")
    compiler.chmod(0o755)
    with config.change_flags(cxx=str(compiler)):
        nuts.import_pymc()
        assert config.cxx == ""
