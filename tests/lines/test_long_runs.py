"""A run resumes, outlives bad bursts and dead workers, and ends with the same result."""

import os
import shutil
import signal
from importlib import import_module

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import bayesline as bl
from bayesline import parallel
from bayesline.lines import kept

module = import_module("bayesline.lines.search")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("spectra")
    bl.simulate_spectra(made, 5, 0.4, brightness=5, duration=3, seed=4)
    return made


@pytest.fixture(scope="module")
def expected(folder):
    return bl.search(folder, threads=1)


@pytest.fixture
def searched(monkeypatch):
    """The bursts that are really searched. One that is listed in `faults` raises that."""

    class Names(list):
        def __init__(self):
            self.faults = {}

    names, real = Names(), module.search_burst

    def watched(burst, settings):
        if fault := names.faults.pop(burst.name, None):
            raise fault
        names.append(burst.name)
        return real(burst, settings)

    monkeypatch.setattr(module, "search_burst", watched)
    return names


def same(one, other):
    xr.testing.assert_identical(one.to_datatree(), other.to_datatree())


def test_threads_change_no_bit(folder, expected):
    same(bl.search(folder, threads=3), expected)


def test_an_interrupted_run_resumes(folder, expected, searched, tmp_path):
    names = list(expected["burst"].values)
    searched.faults[names[3]] = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        bl.search(folder, keep=tmp_path, threads=1)
    resumed = bl.search(folder, keep=tmp_path, threads=1)
    assert searched == names and resumed.reused == 3
    same(resumed, expected)


def test_only_what_is_new_changed_or_damaged_is_searched_again(folder, searched, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    first, second, *_, last = sorted(path for path in copy.iterdir() if path.is_dir())
    store = copy / "kept"

    def again(**options):
        searched.clear()
        result = bl.search(copy, keep=store, **options)
        assert not any("kept" in each.file.removeprefix(str(copy)) for each in result.left_out)
        return sorted(searched)

    last.rename(tmp_path / "later")
    assert len(again()) == 4 and again() == []
    (tmp_path / "later").rename(last)
    assert again() == [last.name]
    file = next(first.glob("*.pha"))
    file.write_bytes(file.read_bytes().replace(b"bayesline simulate", b"bayesline SIMULATE"))
    assert again() == [first.name]
    with open(kept.Store(str(store))._path(second.name), "r+b") as damaged:
        damaged.seek(20_000)
        damaged.write(b"\xff" * 64)
    assert again() == [second.name]
    assert len(again(seed=1)) == len(again(seed=1, pattern="none")) == 5


def test_a_burst_that_crashes_is_listed_and_tried_again(folder, expected, searched, tmp_path):
    name = str(expected["burst"].values[1])
    searched.faults[name] = MemoryError("no room")
    result = bl.search(folder, keep=tmp_path)
    (lost,) = (each for each in result.left_out if each.scope == "burst")
    assert (lost.burst, len(result.bursts)) == (name, 4) and "MemoryError" in lost.reason
    same(bl.search(folder, keep=tmp_path), expected)


def test_a_full_disk_costs_the_keeping_and_not_the_result(folder, expected, monkeypatch, tmp_path):
    def full(file, **arrays):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(kept.np, "savez", full)
    with pytest.warns(bl.BayeslineWarning, match="No space left"):
        same(bl.search(folder, keep=tmp_path), expected)
    assert not list(tmp_path.iterdir())


def test_a_killed_worker_changes_nothing(folder, expected, monkeypatch):
    on_cluster, killed = parallel._on_cluster, []
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", silence_logs=50, **options) as cluster,
        Client(cluster) as client,
    ):

        def kill_midway(client, function, tasks):
            for outcome in on_cluster(client, function, tasks):
                if function is module._run and not killed:
                    killed.append(next(iter(cluster.workers.values())))
                    os.kill(killed[0].pid, signal.SIGKILL)
                yield outcome

        monkeypatch.setattr(parallel, "_on_cluster", kill_midway)
        same(bl.search(folder, cluster=client), expected)
        learned = bl.learn_pattern(folder, cluster=client)
    assert killed
    same(learned, bl.learn_pattern(folder, threads=1))
