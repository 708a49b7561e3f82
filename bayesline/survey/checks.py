"""From a table of time bins to checked light curves."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesline.arrays import Floats, Integers
from bayesline.errors import warn
from bayesline.survey.lightcurves import (
    BIN_COLUMNS,
    DETECTOR_COLUMNS,
    RECORD_COLUMNS,
    RECORD_LABELS,
    REQUIRED_COLUMNS,
    Burst,
    Detector,
    LightCurves,
)
from bayesline.survey.marks import detection_flags, is_simulated
from bayesline.tables.table import Table

#: The most bins that one detector may have: 2e10 spectra.
MAX_BINS = 200_000

_RAW_COUNTS = "Give raw counts, background included"


def light_curves_from(table: Table, name: str) -> LightCurves:
    """Check a table with one row for each bin of each detector, and group it into bursts."""
    table.require(REQUIRED_COLUMNS)
    burst_code, burst_names = table.labels("burst")
    detector_code, detector_names = table.labels("detector")
    bins = {column: table.numbers(column, unit) for column, (unit, _) in BIN_COLUMNS.items()}
    _check_bins(table, bins)

    order = np.lexsort((bins["t_start"], detector_code, burst_code))
    new_burst = np.diff(burst_code[order], prepend=-1) != 0
    new_curve = new_burst | (np.diff(detector_code[order], prepend=-1) != 0)
    first_rows = order[new_curve]

    def one_value(column: str, values: Any, starts: Any = new_curve) -> list[Any]:
        _check_constant(table, column, values, order, starts, starts is new_burst)
        return values[first_rows].tolist()

    fixed = {column: one_value(column, _geometry(table, column)) for column in DETECTOR_COLUMNS}
    detected = one_value("detected", detection_flags(table), new_burst)
    records = {
        column: one_value(column, table.numbers(column, unit))
        for column, (unit, _) in RECORD_COLUMNS.items()
        if column in table
    }
    for column in RECORD_LABELS:
        if column in table:
            codes, texts = table.labels(column, blank=True)
            records[column] = [texts[code] for code in one_value(column, codes)]

    grouped: dict[tuple[str, bool], list[Detector]] = {}
    places = [table.place(row) for row in np.minimum.reduceat(order, np.flatnonzero(new_burst))]
    for index, rows in enumerate(np.split(order, np.flatnonzero(new_curve)[1:])):
        burst = burst_names[burst_code[rows[0]]]
        arrays: dict[str, Any] = {column: values[rows] for column, values in bins.items()}
        for values in arrays.values():
            values.flags.writeable = False
        detector = Detector(
            name=detector_names[detector_code[rows[0]]],
            **arrays,
            **{column: values[index] for column, values in fixed.items()},
            record={column: values[index] for column, values in records.items()},
        )
        label = f"burst {burst!r}, detector {detector.name!r}"
        _check_times(table, detector, rows, label)
        _check_background(table, detector, rows, label)
        grouped.setdefault((burst, detected[index]), []).append(detector)
    bursts = tuple(
        Burst(burst, tuple(curves), seen, place)
        for ((burst, seen), curves), place in zip(grouped.items(), places, strict=True)
    )
    return LightCurves(bursts, name, "detected" in table, is_simulated(table))


def _check_bins(table: Table, bins: dict[str, Floats]) -> None:
    table.refuse(bins["t_stop"] <= bins["t_start"], "t_stop", "is not after t_start")
    cause = f"is negative, as if the background had been subtracted. {_RAW_COUNTS}"
    table.refuse(bins["counts"] < 0, "counts", cause)
    table.refuse(bins["counts"] > 1e30, "counts", "is a fill value, not a count")
    table.refuse(bins["background_rate"] < 0, "background_rate", "is negative")


def _geometry(table: Table, column: str) -> Floats:
    values = table.numbers(column, DETECTOR_COLUMNS[column][0])
    table.refuse(values < 0, column, "is negative")
    if column == "band_width":
        table.refuse(values == 0, column, "must be above 0")
    if column == "angle":
        table.refuse(values > 180, column, "is above 180 degrees")
    return values


def _check_constant(
    table: Table, column: str, values: Any, order: Integers, starts: Any, by_burst: bool
) -> None:
    ordered = values[order]
    changes = (ordered[1:] != ordered[:-1]) & ~starts[1:]
    if changes.any():
        before, after = order[changes.argmax()], order[changes.argmax() + 1]
        cells = table.columns
        owner = f"burst '{cells['burst'][after]}'"
        owner += "" if by_burst else f", detector '{cells['detector'][after]}'"
        table.fail(
            after,
            column,
            f"'{cells[column][after]}' conflicts with '{cells[column][before]}' in row "
            f"{table.row_number(before)}; {owner} takes one value",
        )


def _check_times(table: Table, detector: Detector, rows: Integers, label: str) -> None:
    if len(detector) > MAX_BINS:
        table.fail(
            rows[MAX_BINS],
            "t_start",
            f"{label} has {len(detector):,} bins and the limit is {MAX_BINS:,}. Rebin it: sum "
            f"the counts of every {-(-len(detector) // MAX_BINS)} or more neighbouring bins",
        )
    overlap = detector.t_stop[:-1] - detector.t_start[1:]
    if not (overlap > 0).any():
        return
    # Rounding is a millisecond of printed time or a float32 step, and never much of a bin.
    width = detector.t_stop - detector.t_start
    rounding = np.maximum(1.1e-3, 2.4e-7 * np.abs(detector.t_start[1:]))
    bad = overlap > np.minimum(rounding, 0.02 * np.minimum(width[:-1], width[1:]))
    if bad.any():
        at = int(bad.argmax())
        table.fail(
            rows[at + 1],
            "t_start",
            f"this bin overlaps the one in row {table.row_number(rows[at])} by "
            f"{overlap[at]:.6g} s ({label})",
        )


def _check_background(table: Table, detector: Detector, rows: Integers, label: str) -> None:
    counts, background = detector.counts, detector.background
    low = background - counts > 5 * np.sqrt(background)
    total, expected = counts.sum(), background.sum()
    far_below = low & (counts > 0) & (counts < background / 2)
    if (0 < total < expected / 2 and expected - total > 6 * np.sqrt(expected)) or (
        far_below.sum() >= max(3, len(counts) / 2)
    ):
        at = int((background - counts).argmax())
        table.fail(
            rows[at],
            "counts",
            f"{counts[at]:g} where the background alone gives {background[at]:.4g}; the counts "
            f"of {label} look background-subtracted. {_RAW_COUNTS}",
        )
    if low.sum() >= len(counts) / 5:
        warn(
            f"{table.source}: {label} is more than 5 sigma below its background in {low.sum()} "
            f"of {len(counts)} bins. Is the background too high, or already subtracted?"
        )
    elif expected == 0 and (counts != np.round(counts)).any():
        warn(
            f"{table.source}: {label} has no background and fractional counts. If they are "
            f"background-subtracted, every SNR is too high. {_RAW_COUNTS}."
        )
