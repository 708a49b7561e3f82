"""Loading a survey's light curves from CSV, against the same from netCDF."""

from __future__ import annotations

from functools import partial
from pathlib import Path

from timing import Options, Row, alone, medians, resident_bytes

import bayesline as bl


def _load_both(tiny: str, csv: str, netcdf: str, repeats: int) -> list[float]:
    bl.load_survey(tiny)  # the imports are no part of the cost
    before = resident_bytes("VmRSS")
    bl.load_survey(csv)
    memory = resident_bytes() - before
    works = partial(bl.load_survey, csv), partial(bl.load_survey, netcdf)
    works[1]()
    return [*medians(*works, repeats=repeats), memory]


def csv_against_netcdf(options: Options) -> list[Row]:
    """Time warm loads, and measure what the first adds to the peak memory of a new process."""
    bursts = 10 if options.quick else 600
    survey = bl.simulate_survey(bursts, bins=1000, detectors=1)
    tiny, *paths = (str(options.scratch / name) for name in ("tiny.csv", "rows.csv", "rows.nc"))
    bl.save_survey(bl.simulate_survey(2), tiny)
    for path in paths:
        bl.save_survey(survey, path)
    text, binary, memory = alone(_load_both, tiny, *paths, options.repeats(5))
    size, work = Path(paths[0]).stat().st_size, f"Loading {1000 * bursts:,} rows of CSV"
    return [
        Row(f"{work}: {text:.2f} s", f"netCDF: {binary:.2f} s", text / binary, "≤ 4"),
        Row(f"Its memory: {memory / 1e6:.0f} MB", f"The file: {size / 1e6:.0f} MB", memory / size,
            "≤ 4"),
    ]  # fmt: skip
