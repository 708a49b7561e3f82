"""How the benchmarks take their measurements."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

GIB = 2**30
_HERE = Path(__file__).parent


@dataclass(frozen=True)
class Options:
    """What a run was given, and a folder that it removes at its end."""

    quick: bool
    data: Path | None
    peer: str | None
    scratch: Path

    def repeats(self, usual: int) -> int:
        """Return how often to measure."""
        return 1 if self.quick else usual


class Row(NamedTuple):
    """A measured `figure`. The `bar` and the `goal` read like ``"≥ 600"``."""

    work: str
    baseline: str
    figure: float
    bar: str = ""
    goal: str = ""


class MissingError(Exception):
    """A benchmark needs the option that this names."""


def cpu_time() -> float:
    """Return the CPU seconds of this process and of its children that have ended."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def medians(
    *works: Callable[[], object], repeats: int, clock: Callable[[], float] = cpu_time
) -> list[float]:
    """Return each work's median seconds. They take turns, so a busy spell slows all alike."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(repeats):
        for work, own in zip(works, times, strict=True):
            start = clock()
            work()
            own.append(clock() - start)
    return [statistics.median(own) for own in times]


def peak_bytes(work: Callable[[], object]) -> int:
    """Return the most memory that Python, NumPy and Numba allocate during `work`."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def resident_bytes(field: str = "VmHWM") -> int:
    """Return this process's peak memory, or with ``"VmRSS"`` its present one. Needs Linux."""
    # The kernel's own figures: getrusage would count the parent's memory too.
    return 1024 * int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0])


def run(*command: object) -> str:
    """Run a program, and return what it prints."""
    done = subprocess.run(list(map(str, command)), capture_output=True, encoding="utf-8")
    if done.returncode:
        raise RuntimeError(f"{command[0]} ended with {done.returncode}:\n{done.stderr[-2000:]}")
    return done.stdout


def bayesline(*arguments: object) -> str:
    """Run the command in a new process."""
    return run(sys.executable, "-c", "from bayesline.cli.main import main; main()", *arguments)


def import_libraries() -> None:
    """Start a process that only imports what `bayesline fit` cannot do without."""
    run(sys.executable, "-c", "import numpy, scipy.special, pandas, xarray, netCDF4, numba, typer")


def alone(function: Callable[..., list[float]], *arguments: Any) -> list[float]:
    """Call a function of a benchmark in a new process, whose peak memory is then its own."""
    script = (
        f"import sys; sys.path.insert(0, {str(_HERE)!r})\n"
        f"from {function.__module__} import {function.__name__} as function\n"
        f"print(*function(*{arguments!r}))"
    )
    return [float(word) for word in run(sys.executable, "-c", script).splitlines()[-1].split()]
