"""Print every benchmark as a Markdown table. Each ratio is measured side by side in this run."""

from __future__ import annotations

import argparse
import operator
import os
import platform
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path

import nuts
import reduction
from timing import Row

from bayesline.parallel import thread_count

_COMPARISONS = {"≥": operator.ge, "≤": operator.le, "<": operator.lt}


def _injections(data: str | None, quick: bool) -> list[Row]:
    if not data:
        print("| injections: not run without --data | | | | |")
        return []
    import injections

    return injections.measure(Path(data), quick)


def main() -> None:
    """Run the benchmarks that were asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "only", nargs="*", help="literal, nuts, scaling, large, start, joint, inject"
    )
    parser.add_argument(
        "--data", default=os.environ.get("BAYESLINE_TEST_DATA"), help="mission files"
    )
    parser.add_argument("--quick", action="store_true", help="tiny sizes: checks that they run")
    arguments = parser.parse_args()
    benchmarks: dict[str, Callable[[bool], list[Row]]] = {
        "literal": reduction.against_literal,
        "nuts": nuts.against_every_spectrum,
        "scaling": reduction.scaling,
        "large": reduction.large_survey,
        "start": reduction.start_up,
        "joint": nuts.joint_sampling,
        "inject": partial(_injections, arguments.data),
    }
    for name in set(arguments.only) - benchmarks.keys():
        parser.error(f"no benchmark {name!r}")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "pymc"))
    machine = f"{platform.machine()}, {thread_count()} threads"
    print(f"{machine}, Python {platform.python_version()}, {libraries}")
    print("\n| Work | Baseline | Ratio | Bar | Met |\n|---|---|---|---|---|")
    for name in arguments.only or benchmarks:
        for work, baseline, figure, bar in benchmarks[name](arguments.quick):
            sign, wanted = bar.rstrip("×").split()
            met = "yes" if _COMPARISONS[sign](figure, float(wanted)) else "NO"
            shown = f"{figure:.0f}" if figure >= 100 else f"{figure:.3g}"
            print(f"| {work} | {baseline} | {shown} | {bar} | {met} |", flush=True)


if __name__ == "__main__":
    main()
