"""Reduction on a real local Dask cluster, and stopping it."""

import itertools
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster

import bayesline as bl
from bayesline import parallel


@pytest.fixture
def interruptible():
    """A test run in the background ignores SIGINT, and its children inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_a_killed_worker_changes_nothing(monkeypatch):
    survey = bl.simulate_survey(30, bins=1500, detectors=1)
    model = bl.load_model().replace(persistence=bl.PowerLaw(0.5))
    expected, on_cluster = bl.reduce(survey, model).log_miss([0.1, 1]), parallel._on_cluster
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", silence_logs=50, **options) as cluster,
        Client(cluster) as client,
    ):
        victim, killed = min(client.run(os.getpid).values()), []

        def kill_midway(*arguments):
            for done, outcome in enumerate(on_cluster(*arguments)):
                if done == 1:
                    os.kill(victim, signal.SIGKILL)
                    killed.append(victim)
                yield outcome

        monkeypatch.setattr(parallel, "_on_cluster", kill_midway)
        found = bl.reduce(survey, model, cluster=cluster.scheduler_address)
    assert killed
    np.testing.assert_array_equal(found.log_miss([0.1, 1]), expected)


@pytest.fixture
def one_worker():
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(
        host="127.0.0.1", protocol="tcp", processes=False, silence_logs=50, **options
    ) as cluster:
        yield cluster


def test_a_cluster_holds_only_a_few_tasks_at_once(one_worker):
    with Client(one_worker) as client:
        stream = parallel._on_cluster(client, abs, range(-100, 0))
        seen = [(outcome, len(client.futures)) for outcome in stream]
    outcomes, held = zip(*seen, strict=True)
    assert outcomes == tuple(range(100, 0, -1))
    assert max(held) < 30


def test_a_lost_scheduler_is_told_apart_from_a_failed_task(one_worker):
    with Client(one_worker, timeout=1) as client:
        with pytest.raises(ValueError, match="invalid literal"):
            parallel.map_tasks(int, ["x"], label="test", cluster=client)
        stream = parallel._on_cluster(client, time.sleep, [0.02] * 100)
        next(stream)
        one_worker.close()
        with pytest.raises(bl.InputError, match="cluster could not finish"):
            list(stream)


def test_ctrl_c_stops_a_users_function_within_a_piece(interruptible):
    calls = itertools.count()

    def detectability(snr, angle):
        if threading.current_thread() is not threading.main_thread():
            if next(calls) == 3:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.01)
        return 0.5

    survey = bl.simulate_survey(1, bins=20_000, detectors=1)  # 300 blocks in each piece
    with pytest.raises(KeyboardInterrupt):
        bl.reduce(survey, bl.Model(detectability), threads=2)
    assert next(calls) < 200


def test_ctrl_c_cancels_the_work_that_has_not_begun(interruptible):
    begun = []

    def task(index):
        begun.append(index)
        if index == 2:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.02)

    with pytest.raises(KeyboardInterrupt):
        parallel.map_tasks(task, range(2000), label="test", threads=2)
    assert len(begun) < 1000


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_long_reduction_shows_a_bar_and_ctrl_c_leaves_no_file(tmp_path, interruptible):
    bl.save_survey(bl.simulate_survey(1, bins=150_000, detectors=1), survey := tmp_path / "big.nc")
    reader, terminal = os.openpty()
    command = [sys.executable, "-m", "bayesline", "reduce", survey, "--out", tmp_path / "out.nc"]
    settings = os.environ | {"TERM": "xterm", "BAYESLINE_PROGRESS": "1", "NUMBA_NUM_THREADS": "2"}
    with subprocess.Popen(command, stderr=terminal, env=settings) as process:
        os.close(terminal)
        shown = b""
        while b"Reducing spectra" not in shown:
            shown += os.read(reader, 4096)
        process.send_signal(signal.SIGINT)
    os.close(reader)
    assert process.returncode == 130
    assert list(tmp_path.iterdir()) == [survey]
