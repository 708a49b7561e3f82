"""The tables with which users override what ingest finds: windows, angles and detections."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bayesline.bursts.band_curve import Interval
from bayesline.errors import InputError, printable, warn
from bayesline.instruments.names import burst_key, detector_key
from bayesline.survey.marks import detection_flags
from bayesline.tables.read_table import TableLike, headerless_rows, read_table
from bayesline.tables.table import Table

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


def read_windows(source: TableLike) -> dict[str, GivenWindow]:
    """Read a plain table of windows, BATSE's duration table or a GBM catalogue export."""
    expected = (*_BURST[:1], *_TIMES[1], *_BURST[1:], *_TIMES[0], *_TIMES[2])
    table = _duration_table(source) or read_table(source, (*expected, *_SIDES[0], *_SIDES[1]))
    pair = next((pair for pair in _TIMES if all(name in table for name in pair)), None)
    pair = pair or _TIMES[2 if "t90" in table else 1]
    table.require((_burst_column(table), *pair))
    if pair == _TIMES[1]:
        known = (*pair, *_SIDES[0], *_SIDES[1])
        spare = [name for name in table.columns if name.endswith(("start", "stop", "end"))]
        _say_unused(table, [name for name in spare if name not in known], known)
    columns = [_intervals(table, names) for names in (pair, *_SIDES)]
    keys = map(burst_key, table.text(_burst_column(table)))
    return _once_each(table, keys, (GivenWindow(*row) for row in zip(*columns, strict=True)))


def read_detectors(source: TableLike) -> dict[tuple[str, str], GivenDetector]:
    """Read ``burst``, ``detector``, and ``angle`` or ``e_low`` or both. Cells may be empty."""
    table = read_table(source, ("burst", "detector", "angle", "e_low", *_BURST[1:]))
    table.require((_burst_column(table), "detector", "e_low" if "e_low" in table else "angle"))
    known = (_burst_column(table), "detector", "angle", "e_low")
    if not all(name in table for name in known):
        _say_unused(table, [name for name in table.columns if name not in known], known)
    angle, e_low = _optional(table, "angle", "deg"), _optional(table, "e_low", "keV")
    table.refuse((angle < 0) | (angle > 180), "angle", "is not between 0 and 180 degrees")
    table.refuse(e_low < 0, "e_low", "is negative")
    bursts, detectors = table.text(_burst_column(table)), table.text("detector")
    keys = zip(map(burst_key, bursts), map(detector_key, detectors), strict=True)
    rows = zip(angle.tolist(), e_low.tolist(), strict=True)
    given = (GivenDetector(*(None if np.isnan(value) else value for value in row)) for row in rows)
    return _once_each(table, keys, given)


def read_names(source: Names, *, detected: bool = False) -> list[str]:
    """Read burst names from a list, a file with one on each line, or a table's column.

    With `detected`, a table that has a column of that name gives only the bursts marked in it.
    """
    if isinstance(source, list | tuple | set | frozenset | range | np.ndarray):
        return [str(name).strip() for name in source]
    if isinstance(source, str | os.PathLike):
        rows = headerless_rows(source, (*_BURST, "detected"), separators=",;\t")
        if rows is not None and all(len(cells) == 1 for _, cells in rows):
            return [cells[0] for _, cells in rows]
    table = None if detected else _duration_table(source)
    table = table or read_table(source, (*_BURST, "detected"))  # type: ignore[arg-type]
    name = _burst_column(table)
    if name in table and not len(table):
        return []
    table.require((name,))
    names = table.text(name)
    if not detected:
        return names
    marks = detection_flags(table) | ("detected" not in table)
    if "detected" not in table:
        _check_plain_list(table)
    _once_each(table, map(burst_key, names), marks.tolist())
    return [name for name, mark in zip(names, marks, strict=True) if mark]


def _check_plain_list(table: Table) -> None:
    """Without a column ``detected`` every row is a detection, which others may contradict."""
    others = [name for name in table.columns if name not in _BURST]
    for name in others:
        if np.ndim(table.columns[name]) == 1 and table.holds_flags(name):
            filled = table.filled(name)
            if not filled.all() or not table.flags(name).all():
                raise InputError(
                    f"{table.source}: has a yes/no column {name!r} but none named 'detected'. "
                    "Rename it to 'detected' if it marks the bursts with lines, or else remove it."
                )
    if others:
        warn(f"{table.source}: has no column 'detected', so each burst in it is a detection.")


def _say_unused(table: Table, names: Sequence[str], known: Sequence[str]) -> None:
    if names:
        unused = printable(", ".join(names))
        warn(f"{table.source}: not used: {unused}. The columns read are {', '.join(known)}.")


def _burst_column(table: Table) -> str:
    return next((name for name in _BURST if name in table), _BURST[0])


def _duration_table(source: Any) -> Table | None:
    """Read the BATSE catalogue's duration table, which is seven numbers a row and no header."""
    if not isinstance(source, str | os.PathLike):
        return None
    rows = headerless_rows(source, _BURST, separators=",;\t ") or []
    rows = [(number, cells) for number, cells in rows if re.fullmatch(r"\d{1,5}", cells[0])]
    if not rows or len(rows[0][1]) != len(_DURATION_TABLE):
        return None
    for number, cells in rows:
        if len(cells) != len(_DURATION_TABLE):
            raise InputError(
                f"{source}, row {number}: has {len(cells)} cells; BATSE's duration table has 7"
            )
    columns = np.array([cells for _, cells in rows]).T
    numbers = np.array([number for number, _ in rows])
    table = Table.from_headings(_DURATION_TABLE, columns, str(source), numbers)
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
            table.fail(index, name, f"'{table.columns[name][index]}' {cause}")
    return {key: value for key, (_, value) in found.items()}
