"""How the benchmarks take their measurements."""

from __future__ import annotations

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable

#: (work, baseline, measured figure, bar)
Row = tuple[str, str, float, str]


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """Return the shortest wall time of `repeats` runs. With several, the first also warms up."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_bytes(work: Callable[[], object]) -> int:
    """Return the most memory that Python, NumPy and Numba allocate during `work`."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def python(script: str, *arguments: object) -> str:
    """Run a script in a new process, and return what it prints."""
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout
