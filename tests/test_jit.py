"""The cache of compiled kernels, tried on toy kernels that are imported afresh for each run."""

import importlib
import shutil
import signal
import sys

import numba
import pytest

SOURCES = {
    "toy_constants": """
from typing import NamedTuple
import numpy as np
SCALE = 2.0
SHIFT = 100.0
TABLE = np.array([1000.0])
UNUSED = 7
class Pair(NamedTuple):
    first: float
    second: float
""",
    "toy_inner": """
from bayesline.jit import kernel
from toy_constants import SCALE
@kernel()
def inner(x):
    return SCALE * x + 0.5
""",
    "toy_outer": """
import toy_constants
from bayesline.jit import kernel
from toy_constants import TABLE
from toy_inner import inner
@kernel()
def outer(pair):
    return inner(pair.first) + toy_constants.SHIFT + TABLE[0]
""",
}
ANSWER = 2 * 3 + 0.5 + 100 + 1000


class Toy:
    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"
        for name, text in SOURCES.items():
            (folder / f"{name}.py").write_text(text)

    def edit(self, old, new):
        (name,) = (name for name, text in SOURCES.items() if old in text)
        (self.folder / f"{name}.py").write_text(SOURCES[name].replace(old, new))

    def entries(self):
        return [path for path in self.cache.rglob("*") if path.is_file()]

    def load(self):
        importlib.invalidate_caches()
        for name in SOURCES:
            sys.modules.pop(name, None)
        return importlib.import_module("toy_outer")

    def run(self, module=None):
        """The kernel's answer, and whether it came from the cache."""
        module = module or self.load()
        answer = module.outer(module.toy_constants.Pair(3.0, 4.0))
        return answer, bool(module.outer.stats.cache_hits)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    numba.config.reload_config()
    toy = Toy(tmp_path)
    assert toy.run() == (ANSWER, False)
    yield toy
    monkeypatch.undo()
    numba.config.reload_config()


@pytest.mark.parametrize(
    ("old", "new", "change"),
    [
        ("+ TABLE[0]", "- TABLE[0]", -2000),
        ("+ 0.5", "+ 1.5", 1),
        ("SCALE = 2.0", "SCALE = 3.0", 3),
        ("SHIFT = 100.0", "SHIFT = 200.0", 100),
        ("[1000.0]", "[3000.0]", 2000),
        ("first: float\n    second: float", "second: float\n    first: float", 2),
    ],
)
def test_a_change_to_anything_that_a_kernel_uses_takes_effect(toy, old, new, change):
    toy.edit(old, new)
    assert toy.run() == (ANSWER + change, False)
    assert toy.run() == (ANSWER + change, True)
    assert len(toy.entries()) == 2


def test_other_changes_cost_no_compilation(toy):
    toy.edit("UNUSED = 7", "UNUSED = 8")
    toy.edit("def inner(x):", "def inner(x):\n    # a remark")
    assert toy.run() == (ANSWER, True)


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:999] + bytes([b[999] ^ 1]) + b[1000:]],
    ids=["empty", "cut", "one bit"],
)
def test_a_damaged_entry_is_replaced(toy, damage):
    for path in toy.entries():
        path.write_bytes(damage(path.read_bytes()))
    assert [toy.run(), toy.run()] == [(ANSWER, False), (ANSWER, True)]


def test_a_cache_that_can_no_longer_be_used_is_passed_over(toy):
    module = toy.load()
    shutil.rmtree(toy.cache)
    toy.cache.write_text("a file in the folder's place")
    assert toy.run(module) == (ANSWER, False)


def test_a_full_disk_stops_nothing_and_revives_no_old_kernel(toy):
    resource = pytest.importorskip("resource")
    assert signal.getsignal(signal.SIGXFSZ) == signal.SIG_IGN  # so that writes fail, as when full
    toy.edit("+ 0.5", "+ 1.5")
    before = {path: path.read_bytes() for path in toy.entries()}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        outcome = toy.run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert outcome == (ANSWER + 1, False)
    assert {path: path.read_bytes() for path in toy.entries()} == before
    assert toy.run() == (ANSWER + 1, False)
