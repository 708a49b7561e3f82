"""The tables with which users override what ingest finds: windows, angles and detections."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesline.arrays import Flags
from bayesline.bursts.band_curve import Interval
from bayesline.errors import InputError, quoted, shortened, warn
from bayesline.instruments.names import burst_key, detector_key
from bayesline.survey import plausibility
from bayesline.survey.marks import marks_detections, not_named_detected, other_columns
from bayesline.tables.read_table import TableLike, read_table
from bayesline.tables.table import Table
from bayesline.tables.text.parsing import bare_rows

Names: TypeAlias = TableLike | Iterable[str | int]

#: What the column of bursts may be called. In the GBM catalogue, ``name`` is not the trigger's.
_BURST = ("burst", "trigger_name", "trigger_num", "trigger", "name")
_TIMES = (("window_start", "window_stop"), ("t_start", "t_stop"), ("t90_start", "t90"))
_SIDES = (("before_start", "before_stop"), ("after_start", "after_stop"))
_DURATION_TABLE = ("burst", "t50", "t50_error", "t50_start", "t90", "t90_error", "t90_start")


@dataclass(frozen=True)
class GivenWindow:
    """A burst's window and the quiet time on each side, in s from the trigger, where given."""

    window: Interval | None = None
    before: Interval | None = None
    after: Interval | None = None


@dataclass(frozen=True)
class GivenDetector:
    """A detector's angle in degrees and E_low in keV, where given."""

    angle: float | None = None
    e_low: float | None = None


def read_windows(source: TableLike, *, say_detections: bool = False) -> dict[str, GivenWindow]:
    """Read a plain table of windows, BATSE's duration table or a GBM catalogue export.

    With `say_detections`, warn if the table marks detections, which are not read from it.
    """
    expected = (*_BURST[:1], *_TIMES[1], *_BURST[1:], *_TIMES[0], *_TIMES[2])
    table = read_table(source, (*expected, *_SIDES[0], *_SIDES[1]), _duration_table)
    pair = next((pair for pair in _TIMES if all(name in table for name in pair)), None)
    pair = pair or _TIMES[2 if "t90" in table else 1]
    table.require((_burst_column(table), *pair))
    if pair == _TIMES[1]:
        known = (*pair, *_SIDES[0], *_SIDES[1])
        spare = [name for name in table.columns if name.endswith(("start", "stop", "end"))]
        _say_unused(table, [name for name in spare if name not in known], known)
    columns = [_intervals(table, names) for names in (pair, *_SIDES)]
    plausibility.check_windows(
        [stop - start for start, stop in filter(None, columns[0])], table.source
    )
    if say_detections:
        _say_detections(table)
    keys = map(burst_key, _bursts(table))
    return _once_each(table, keys, (GivenWindow(*row) for row in zip(*columns, strict=True)))


def read_detectors(
    source: TableLike, *, say_detections: bool = False
) -> dict[tuple[str, str], GivenDetector]:
    """Read ``burst``, ``detector``, and ``angle`` or ``e_low`` or both. Cells may be empty."""
    table = read_table(source, ("burst", "detector", "angle", "e_low", *_BURST[1:]))
    table.require((_burst_column(table), "detector", "e_low" if "e_low" in table else "angle"))
    known = (_burst_column(table), "detector", "angle", "e_low")
    if not all(name in table for name in known):
        _say_unused(table, [name for name in table.columns if name not in known], known)
    angle, e_low = _optional(table, "angle", "deg"), _optional(table, "e_low", "keV")
    plausibility.require_angles(table, angle)
    table.refuse(e_low < 0, "e_low", "is negative")
    plausibility.check_angles(angle, table.source)
    plausibility.check_cutoffs(e_low, table.source)
    if say_detections:
        _say_detections(table)
    bursts, detectors = _bursts(table), table.text("detector")
    keys = zip(map(burst_key, bursts), map(detector_key, detectors), strict=True)
    rows = zip(angle.tolist(), e_low.tolist(), strict=True)
    given = (GivenDetector(*(None if np.isnan(value) else value for value in row)) for row in rows)
    return _once_each(table, keys, given)


def read_names(source: Names, *, detected: bool = False) -> list[str]:
    """Read burst names from a list, a file with one on each line, or a table's column.

    With `detected`, a table that has a column of that name gives only the bursts marked in it.
    """
    if isinstance(source, Mapping):
        source = pd.DataFrame({"burst": list(source), "detected": list(source.values())})
    elif isinstance(source, pd.Series) and source.dtype == bool:
        source = source.rename("detected").rename_axis("burst").to_frame()
    is_table = isinstance(source, str | os.PathLike | pd.DataFrame | xr.Dataset)
    if not is_table and not hasattr(source, "colnames") and isinstance(source, Iterable):
        return [_bare_name(str(name)) for name in source]

    def headerless(text: str, place: str) -> Table | None:
        rows = bare_rows(text, place, (*_BURST, "detected"), separators=",;\t")
        durations = None if detected else _duration_table(text, place)
        if durations or rows is None or any(len(cells) > 1 for _, cells in rows):
            return durations
        names = np.array([cells[0] for _, cells in rows], dtype=object)
        return Table({"burst": names}, place, np.array([number for number, _ in rows]))

    table = read_table(source, (*_BURST, "detected"), headerless)  # type: ignore[arg-type]
    if _burst_column(table) in table and not len(table):
        return []
    table.require((_burst_column(table),))
    names = _bursts(table)
    if not detected:
        return names
    marks = table.flags("detected") if "detected" in table else _all_detected(table)
    _once_each(table, map(burst_key, names), marks.tolist())
    return [name for name, mark in zip(names, marks, strict=True) if mark]


def _bursts(table: Table) -> list[str]:
    return [_bare_name(name) for name in table.text(_burst_column(table))]


def _bare_name(name: str) -> str:
    """Take off what spreadsheets, pandas and authors add to a burst's name."""
    text = re.split(r"(?<=[\d\s])#(?!\d)", name)[0].strip()
    text = re.sub(r"(?i)^(batse )?trig(ger)?\.?[ _]?(no\.? ?|#)?(?=\d)", "", text)
    text = text.removeprefix("=").strip("'\"‘’“” ").rstrip("*†‡,; ")
    if re.fullmatch(r"[1-9]\d{0,2}([, ]\d{3}){1,2}", text):
        text = re.sub(r"\D", "", text)
    elif match := re.fullmatch(r"(\d)\.(\d+)[eE]\+?0?(\d)", text):
        # Only with every digit: 8.09E+07 has lost the name.
        whole, fraction = match[2][: int(match[3])], match[2][int(match[3]) :]
        text = match[1] + whole if len(whole) == int(match[3]) and not fraction.strip("0") else text
    text = re.sub(r"^(\d+)[.,]0*$", r"\1", text)
    text = re.sub(r"^0+(?=\d{5}$)", "", text)
    if match := re.fullmatch(r"(?i)(?:bn|grb)(?:[ _]?(\d{8})|_(\d{9}))", text):
        return f"bn{int(match[1] or match[2]):09d}"
    return text or name


def _all_detected(table: Table) -> Flags:
    """Without a column ``detected`` every row is a detection, which others may contradict."""
    others = other_columns(table, _BURST)
    for name in others:
        if (answers := table.yes_or_no(name)) and (
            False in answers or not table.filled(name).all()
        ):
            raise not_named_detected(table, name)
    if others:
        warn(f"{table.source}: has no column 'detected', so each burst in it is a detection.")
    return np.ones(len(table), dtype=bool)


def _say_detections(table: Table) -> None:
    for name in table.columns:
        if marks_detections(table, name):
            warn(
                f"{table.source}: the detections in its column {quoted(name)} are NOT counted. "
                "Give them with --detections, in a column named 'detected'."
            )


def _say_unused(table: Table, names: Sequence[str], known: Sequence[str]) -> None:
    if names:
        unused = shortened(", ".join(names), 240)
        warn(f"{table.source}: not used: {unused}. The columns read are {', '.join(known)}.")


def _burst_column(table: Table) -> str:
    return next((name for name in _BURST if name in table), _BURST[0])


def _duration_table(text: str, source: str) -> Table | None:
    """Read the BATSE catalogue's duration table, which is seven numbers a row and no header."""
    rows = bare_rows(text, source, _BURST, separators=",;\t ") or []
    rows = [(number, cells) for number, cells in rows if re.fullmatch(r"\d{1,5}", cells[0])]
    if not rows or len(rows[0][1]) != len(_DURATION_TABLE):
        return None
    for number, cells in rows:
        if len(cells) != len(_DURATION_TABLE):
            raise InputError(
                f"{source}, row {number}: has {len(cells)} cells; BATSE's duration table has 7"
            )
    columns = np.array([cells for _, cells in rows], dtype=object).T
    numbers = np.array([number for number, _ in rows])
    table = Table.from_headings(_DURATION_TABLE, columns, source, numbers)
    # Any seven columns look like this one, such as a window and its quiet time without a header.
    t50, t50_error, t50_start, t90, t90_error, t90_start = (
        _optional(table, name, "s") for name in _DURATION_TABLE[1:]
    )
    odd = (t50 > t90) | (t50_start < t90_start) | (t50 < 0) | (t50_error < 0) | (t90_error < 0)
    if odd.mean() > 0.1:
        raise InputError(
            f"{table.place(int(odd.argmax()))}: has seven numbers, but they do not fit BATSE's "
            "duration table (trigger, T50, error, start, T90, error, start). Any other table "
            "needs a header, such as burst, t_start, t_stop"
        )
    return table


def _optional(table: Table, name: str, unit: str) -> np.ndarray:
    """Return a column with NaN where it is empty."""
    values, filled = np.full(len(table), np.nan), table.filled(name)
    if filled.any():
        values[filled] = table.take(filled).numbers(name, unit)
    return values


def _intervals(table: Table, names: Sequence[str]) -> list[Interval | None]:
    if any(name in table for name in names):
        table.require(names)
    start, stop = (_optional(table, name, "s") for name in names)
    if names[1] == "t90":  # a catalogue has no duration for some bursts
        stop = np.where(stop > 0, np.round(start + stop, 6), np.nan)
    else:
        for name, own, other in zip(names, (start, stop), (stop, start), strict=True):
            table.refuse(
                np.isnan(own) & ~np.isnan(other), name, "is no time, yet the row has the other end"
            )
        table.refuse(stop <= start, names[1], f"is not after {names[0]}")
    pairs = zip(start.tolist(), stop.tolist(), strict=True)
    return [None if np.isnan(pair[1]) else pair for pair in pairs]


def _once_each(table: Table, keys: Iterable[Any], values: Iterable[Any]) -> dict[Any, Any]:
    """Collect values by key. A row may be repeated, but not contradicted."""
    found: dict[Any, tuple[int, Any]] = {}
    for index, (key, value) in enumerate(zip(keys, values, strict=True)):
        first, known = found.setdefault(key, (index, value))
        if known != value:
            name = _burst_column(table)
            cause = f"appears in row {table.row_number(first)} too, with other values"
            table.fail(index, name, f"{table.cell(index, name)} {cause}")
    return {key: value for key, (_, value) in found.items()}
