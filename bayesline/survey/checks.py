"""From a table of time bins to checked light curves."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from bayesline.arrays import Floats, Integers
from bayesline.survey import plausibility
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
from bayesline.survey.marks import check_spellings, detection_flags, is_simulated
from bayesline.tables.limits import require_within
from bayesline.tables.table import Table

#: The most bins that one detector may have: 2e10 spectra.
MAX_BINS = 200_000
#: The most light curves, of one detector each, that a survey may have.
MAX_CURVES = 500_000


def light_curves_from(table: Table, name: str) -> LightCurves:
    """Check a table with one row for each bin of each detector, and group it into bursts."""
    table.require(REQUIRED_COLUMNS)
    burst_code, burst_names = table.labels("burst")
    check_spellings(table, burst_names)
    detector_code, detector_names = table.labels("detector")
    bins = {column: table.numbers(column, unit) for column, (unit, _) in BIN_COLUMNS.items()}
    _check_bins(table, bins)

    order = np.lexsort((bins["t_start"], detector_code, burst_code))
    new_burst = np.diff(burst_code[order], prepend=-1) != 0
    new_curve = new_burst | (np.diff(detector_code[order], prepend=-1) != 0)
    first_rows = order[new_curve]
    require_within(table.source, len(first_rows), MAX_CURVES, "light curves")
    # From here on only each light curve's own values are needed, and memory is dear.
    burst_code, detector_code = burst_code[first_rows], detector_code[first_rows]
    for column in bins:
        bins[column] = bins[column][order]
        bins[column].flags.writeable = False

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
    bounds = [*np.flatnonzero(new_curve).tolist(), len(order)]
    for index, (start, stop) in enumerate(itertools.pairwise(bounds)):
        burst, rows = burst_names[burst_code[index]], order[start:stop]
        arrays: dict[str, Any] = {column: values[start:stop] for column, values in bins.items()}
        detector = Detector(
            name=detector_names[detector_code[index]],
            **arrays,
            **{column: values[index] for column, values in fixed.items()},
            record={column: values[index] for column, values in records.items()},
        )
        label = plausibility.label(burst, detector)
        _check_times(table, detector, rows, label)
        _check_background(table, detector, rows, label)
        grouped.setdefault((burst, detected[index]), []).append(detector)
    bursts = tuple(
        Burst(burst, tuple(curves), seen, place)
        for ((burst, seen), curves), place in zip(grouped.items(), places, strict=True)
    )
    survey = LightCurves(bursts, name, "detected" in table, is_simulated(table))
    plausibility.check_light_curves(survey, table.source)
    return survey


def _check_bins(table: Table, bins: dict[str, Floats]) -> None:
    for column in ("t_start", "t_stop"):
        table.refuse(np.abs(bins[column]) > 1e19, column, "is a fill value, not a time")
    early = bins["t_stop"] <= bins["t_start"]
    cause = "is not after t_start"
    if (bins["t_stop"] == bins["t_start"]).mean() > 0.3:
        cause += ". Were the times rounded, as happens to days or to mission time in a spreadsheet?"
    elif early.mean() > 0.3:
        cause += ". Is it the bin's width, or are the two columns swapped?"
    table.refuse(early, "t_stop", cause)
    cause = f"is negative, as if the background had been subtracted. {plausibility.RAW_COUNTS}"
    table.refuse(bins["counts"] < 0, "counts", cause)
    table.refuse(bins["counts"] > 1e30, "counts", "is a fill value, not a count")
    table.refuse(bins["background_rate"] < 0, "background_rate", "is negative")
    table.refuse(bins["background_rate"] > 1e30, "background_rate", "is a fill value, not a rate")


def _geometry(table: Table, column: str) -> Floats:
    values = table.numbers(column, DETECTOR_COLUMNS[column][0])
    if column == "angle":
        plausibility.require_angles(table, values)
    table.refuse(values < 0, column, "is negative")
    if column == "band_width":
        table.refuse(values == 0, column, "must be above 0")
    return values


def _check_constant(
    table: Table, column: str, values: Any, order: Integers, starts: Any, by_burst: bool
) -> None:
    ordered = values[order]
    changes = (ordered[1:] != ordered[:-1]) & ~starts[1:]
    if changes.any():
        before, after = order[changes.argmax()], order[changes.argmax() + 1]
        owner = f"burst {table.cell(after, 'burst')}"
        owner += "" if by_burst else f", detector {table.cell(after, 'detector')}"
        table.fail(
            after,
            column,
            f"{table.cell(after, column)} conflicts with {table.cell(before, column)} in row "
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
        repeated = detector.t_start[at] == detector.t_start[at + 1]
        cause = ". Was a file joined twice, or do two detectors share a name?" * bool(repeated)
        table.fail(
            rows[at + 1],
            "t_start",
            f"this bin overlaps the one in row {table.row_number(rows[at])} by "
            f"{overlap[at]:.6g} s ({label}){cause}",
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
            f"{counts[at]:g} where the background alone gives {background[at]:.4g} ({label}). "
            + plausibility.why_below_background(detector),
        )
