"""Print benchmarks as a Markdown table. Each ratio is measured side by side in this run."""

from __future__ import annotations

import argparse
import importlib
import operator
import os
import platform
import tempfile
import time
import warnings
from importlib.metadata import version
from pathlib import Path

from timing import MissingError, Options, Row

from bayesline import BayeslineWarning
from bayesline.parallel import thread_count

#: Each benchmark's module and function.
BENCHMARKS = {
    "3ml": "real_bursts.against_threeml",
    "catalogue": "real_bursts.catalogue",
    "ingest": "searching.against_ingest",
    "bursts": "searching.many_bursts",
    "bins": "searching.many_bins",
    "stored": "searching.stored_search",
    "literal": "reduction.against_literal",
    "scaling": "reduction.scaling",
    "large": "reduction.large_survey",
    "start": "reduction.start_up",
    "detections": "detections.many_detections",
    "csv": "loading.csv_against_netcdf",
    "nuts": "nuts.against_every_spectrum",
    "joint": "nuts.joint_sampling",
    "inject": "injections.against_scipy",
}
GROUPS = {
    "search": ["3ml", "catalogue", "ingest", "bursts", "bins", "stored"],
    "sampling": ["nuts", "joint"],
    "all": list(BENCHMARKS),
}
_COMPARISONS = {"≥": operator.ge, "≤": operator.le, "<": operator.lt}


def _verdict(figure: float, target: str) -> str:
    if not target:
        return ""
    sign, wanted = target.replace(",", "").split()
    return f"{target}: {'met' if _COMPARISONS[sign](figure, float(wanted)) else 'MISSED'}"


def _line(name: str, row: Row) -> str:
    shown = f"{float(f'{row.figure:.3g}'):,g}"
    verdicts = (_verdict(row.figure, target) for target in (row.bar, row.goal))
    return f"| {' | '.join([f'`{name}`', row.work, row.baseline, shown, *verdicts])} |"


def main() -> None:
    """Run the benchmarks that were asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    names = f"{', '.join([*BENCHMARKS, *GROUPS])} (default: all but sampling, which is slow)"
    parser.add_argument("only", nargs="*", help=names)
    data = os.environ.get("BAYESLINE_TEST_DATA") or None
    parser.add_argument("--data", type=Path, default=data, help="the tests' mission files")
    parser.add_argument("--peer", metavar="PYTHON", help="an interpreter that has 3ML")
    parser.add_argument("--quick", action="store_true", help="tiny sizes: checks that they run")
    arguments = parser.parse_args()
    chosen = [name for word in arguments.only for name in GROUPS.get(word, [word])]
    chosen = chosen or [name for name in BENCHMARKS if name not in GROUPS["sampling"]]
    for name in set(chosen) - BENCHMARKS.keys():
        parser.error(f"no benchmark {name!r}")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "pymc"))
    machine = f"{platform.machine()}, {thread_count()} threads"
    print(f"{machine}, Python {platform.python_version()}, {libraries}")
    print("\n| Name | Work | Baseline | Result | Bar | Goal |\n|---|---|---|---|---|---|")
    warnings.simplefilter("ignore", BayeslineWarning)
    remarks = []
    with tempfile.TemporaryDirectory() as scratch:
        options = Options(arguments.quick, arguments.data, arguments.peer, Path(scratch))
        for name in chosen:
            module, function = BENCHMARKS[name].split(".")
            start = time.perf_counter()
            try:
                for row in getattr(importlib.import_module(module), function)(options):
                    print(_line(name, row), flush=True)
                remarks.append(f"{name} took {time.perf_counter() - start:.0f} s")
            except MissingError as option:
                remarks.append(f"{name} was NOT RUN without {option}")
    print(f"\n{'; '.join(remarks)}.")


if __name__ == "__main__":
    main()
