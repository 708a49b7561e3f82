"""The parts of the OGIP standard that several formats use: energies, times and spectra."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from bayesline.arrays import Flags, Floats
from bayesline.errors import InputError
from bayesline.instruments.fitsfile import FitsFile, column, has_column, naming
from bayesline.instruments.hdu import Extension
from bayesline.instruments.responses import split_link
from bayesline.instruments.spectra import Identity, Spectra, usable_spectra, whole_counts
from bayesline.tables.units import conversion_factor


def energies(bounds: Extension) -> tuple[Floats, Floats]:
    """Return each channel's edges in keV, from an EBOUNDS extension."""
    return column(bounds, "E_MIN", "keV"), column(bounds, "E_MAX", "keV")


def _bounds(file: FitsFile, response: FitsFile | None) -> Extension:
    bounds = file.find("EBOUNDS")
    if bounds is None and response is not None:
        with naming(f"its response {response.path.name}"):
            bounds = response.find("EBOUNDS")
    if bounds is None:
        raise InputError("has no energies: no EBOUNDS extension, and no RESPFILE beside it")
    return bounds


def spectrum_unit(file: FitsFile) -> Extension | None:
    """Return the SPECTRUM extension, or else the only one whose HDUCLAS1 says that it is one."""
    marked = [unit for unit in file.extensions if unit.header.get("HDUCLAS1") == "SPECTRUM"]
    return file.find("SPECTRUM") or (marked[0] if len(marked) == 1 else None)


def links(file: FitsFile, key: str) -> list[tuple[Path, int | None] | None]:
    """Return the file and ``{number}`` that RESPFILE or BACKFILE names, for each row or for all.

    Only the file's own folder is looked in. A link that leads nowhere is None.
    """
    named = [split_link(text.split("/")[-1]) for text in link_texts(file, key)]
    paths = {name: _beside(file, name) for name in {name for name, _ in named}}
    return [(path, number) if (path := paths[name]) else None for name, number in named]


def link_texts(file: FitsFile, key: str) -> list[str]:
    """Return a link as it is written, but with forward slashes, for each row or for all."""
    unit = spectrum_unit(file) or file.extension("SPECTRUM")
    texts = unit.values(key).tolist() if has_column(unit, key) else [file.word(key, unit)]
    return [str(text).replace("\\", "/") for text in texts]


def _beside(file: FitsFile, name: str) -> Path | None:
    paths = (file.path.parent / f"{name}{ending}" for ending in ("", ".gz"))
    return next((path for path in paths if name and os.path.isfile(path)), None)


def trigger_time(file: FitsFile, unit: Extension) -> float | None:
    """Return TRIGTIME in s."""
    return _seconds(file, unit, "TRIGTIME")


def since_trigger(file: FitsFile, unit: Extension, name: str) -> Floats:
    """Return a column of times in s from TRIGTIME. Without one, they stay as they are."""
    times = _time_column(file, unit, name)
    if zero := _time_zero(file, unit):
        times += zero
    return _from_trigger(times, trigger_time(file, unit) or 0.0)


def header_times(file: FitsFile, unit: Extension) -> Floats | None:
    """Return the keywords TSTART and TSTOP in s from TRIGTIME, if they span any time."""
    start, stop, width = (_seconds(file, unit, key) for key in ("TSTART", "TSTOP", "TELAPSE"))
    if start is not None and stop is None and width is not None:
        stop = start + width
    if start is None or stop is None or stop <= start:
        return None
    return _from_trigger(np.array([start, stop]), trigger_time(file, unit) or 0.0)


def _from_trigger(times: Floats, trigger: float) -> Floats:
    some = times[:: max(len(times) // 1000, 1)]
    usual = np.median(some[np.isfinite(some)]) if np.isfinite(some).any() else 0.0
    # Some tools write times that already count from the trigger.
    if abs(usual - trigger) < abs(usual):
        times -= trigger
    return times


def _time_zero(file: FitsFile, unit: Extension) -> float:
    """Return TIMEZERO in s. Its two parts, where given, are the more precise."""
    for header in (unit.header, file.primary):
        for keys in (("TIMEZERI", "TIMEZERF"), ("TIMEZERO",)):
            given = [value for key in keys if isinstance(value := header.get(key), int | float)]
            if given:
                return float(sum(given)) * _time_unit(file, unit)
    return 0.0


def good_times(file: FitsFile) -> tuple[Floats, Floats] | None:
    """Return the good time intervals in s from the trigger, in order and joined where they meet."""
    table = file.find("GTI") or file.find("STDGTI")
    if table is None or not table.rows:
        return None
    start, stop = (since_trigger(file, table, name) for name in ("START", "STOP"))
    order = np.flatnonzero(stop > start)
    if not len(order):
        raise InputError("has no good time: none of its intervals (GTI) ends after it starts")
    order = order[np.argsort(start[order])]
    start, reach = start[order], np.maximum.accumulate(stop[order])
    apart = start[1:] > reach[:-1] + 1e-5  # a few ticks of a clock are no gap
    return start[np.append(True, apart)], reach[np.append(apart, True)]


def _time_unit(file: FitsFile, unit: Extension) -> float:
    """Return the seconds in TIMEUNIT, the unit of the keywords and columns that declare none."""
    return conversion_factor(file.word("TIMEUNIT", unit), "s", "its TIMEUNIT")


def _seconds(file: FitsFile, unit: Extension, key: str) -> float | None:
    value = file.number(key, unit)
    return None if value is None else value * _time_unit(file, unit)


def _time_column(file: FitsFile, unit: Extension, name: str) -> Floats:
    values = column(unit, name, "s")
    if not unit.about(name, "TUNIT"):
        values *= _time_unit(file, unit)
    return values


def type_two_spectra(
    file: FitsFile,
    identity: Identity,
    *,
    angle: float | None = None,
    e_low: float | None = None,
    response: FitsFile | None = None,
) -> Spectra:
    """Read a SPECTRUM extension with one spectrum in each row. `response` may hold its energies."""
    unit = file.extension("SPECTRUM")
    content = file.word("HDUCLAS2", unit).upper()
    if content == "NET":
        raise InputError("its background is already subtracted (HDUCLAS2 = NET)")
    if content == "BKG":
        raise InputError("holds a background, not a burst (HDUCLAS2 = BKG)")
    name = "RATE" if has_column(unit, "RATE") and not has_column(unit, "COUNTS") else "COUNTS"
    counts = column(unit, name, "count/s" if name == "RATE" else "count")
    if counts.ndim != 2:
        raise InputError("holds one spectrum (type I PHA), not a series in time")
    exposure = row_exposure(file, unit)
    times = row_times(file, unit, exposure)
    # A keyword may be the whole observation's exposure, or the clock's resolution.
    own = name == "RATE" or has_column(unit, "EXPOSURE")
    if own:
        _check_exposure(exposure, times)
    scale: Floats | float = 1.0
    if name == "RATE":
        if exposure is None:
            raise InputError("has rates but no EXPOSURE, so its counts are unknown")
        scale = exposure[:, None]
        counts = whole_counts(counts * scale)
    if file.word("POISSERR", unit).upper() in ("FALSE", "F"):
        _refuse_fitted(unit, counts, scale, times[1] - times[0])
    if (
        name == "COUNTS"
        and file.word("HDUCLAS3", unit).upper() == "RATE"
        and (counts % 1 > 0).any()
    ):
        raise InputError("its COUNTS are fractional and may be rates (HDUCLAS3 = RATE)")
    bounds = _bounds(file, response)
    e_min, e_max = (edges[_channel_order(unit, bounds)] for edges in energies(bounds))
    good, usable = _quality(unit, counts.shape)
    return usable_spectra(
        identity,
        times,
        counts,
        (e_min, e_max),
        good if exposure is None else good & (exposure > 0),
        angle=angle,
        e_low=e_low,
        live_time=exposure if own else None,
        usable=usable,
        trigger=trigger_time(file, unit),
    )


def _refuse_fitted(unit: Extension, counts: Floats, scale: Floats | float, width: Floats) -> None:
    """Refuse a model, often marked TOTAL, by errors or a scatter that counting would not give."""
    filled = (counts > 1) & (width > 0)[:, None]
    fitted = False
    if has_column(unit, "STAT_ERR") and filled.any():
        errors = column(unit, "STAT_ERR")
        if errors.shape == counts.shape and errors.any():
            variance = float(np.median((errors * scale)[filled] ** 2 / counts[filled]))
            fitted = variance < 0.7 or (variance > 1.5 and bool((counts[filled] % 1).any()))
    inner = filled[:-2] & filled[1:-1] & filled[2:]
    if not fitted and inner.sum() > 30:
        live = np.where(width > 0, width, np.nan)[:, None] if np.ndim(scale) == 0 else scale
        with np.errstate(divide="ignore", invalid="ignore"):
            bend = np.diff(counts / live, 2, axis=0) ** 2 / (6 * counts / live**2)[1:-1]
        fitted = float(np.median(bend[inner])) < 0.02  # counting gives 0.45
    if fitted:
        raise InputError(
            "holds a fitted background or another model, not counts: it has POISSERR = F, and "
            "not the errors or the scatter of counting"
        )


def _quality(unit: Extension, shape: tuple[int, ...]) -> tuple[Flags, Flags | None]:
    """Return the good rows, and the usable cells if QUALITY is given by channel."""
    good = np.full(shape[0], True)
    if not has_column(unit, "QUALITY"):
        if isinstance(mark := unit.header.get("QUALITY"), int | float) and mark:
            raise InputError(f"is marked as bad throughout (QUALITY = {mark})")
        return good, None
    sound = unit.values("QUALITY") == 0
    if sound.shape == shape:
        return good, None if sound.all() else sound
    return sound.reshape(shape[0], -1).all(axis=1), None


def _channel_order(unit: Extension, bounds: Extension) -> Any:
    """Return the rows of EBOUNDS in the order of the spectra's own CHANNEL column."""
    if has_column(unit, "CHANNEL") and has_column(bounds, "CHANNEL") and unit.rows:
        own, listed = unit.values("CHANNEL")[0], column(bounds, "CHANNEL")
        if own.shape == listed.shape:  # by rank, as one may count from 0 and the other from 1
            return np.argsort(listed, kind="stable")[np.argsort(np.argsort(own, kind="stable"))]
    return slice(None)


def row_exposure(file: FitsFile, unit: Extension) -> Floats | None:
    """Return the exposure, a column or a keyword. It is in s whatever TIMEUNIT says."""
    if has_column(unit, "EXPOSURE"):
        return column(unit, "EXPOSURE", "s")
    value = file.number("EXPOSURE", unit)
    return None if value is None else np.full(unit.rows, value)


def _check_exposure(exposure: Floats | None, times: tuple[Floats, Floats]) -> None:
    start, stop = times
    if exposure is None or not (live := (exposure > 0) & (stop > start)).any():
        return
    # Rows whose ends come from the exposure itself would reach far into the next ones.
    starts, place = np.unique(start[live], return_inverse=True)
    widths = np.minimum((stop - start)[live], np.diff(starts, append=np.inf)[place])
    if np.median(exposure[live] / widths) > 1.5:
        usual, width = np.median(exposure[live]), np.median(widths)
        raise InputError(
            f"its EXPOSURE of {usual:g} s is longer than its bins of {width:g} s, so one of the "
            "two is not a row's own. Give EXPOSURE and TSTOP columns"
        )


def row_times(file: FitsFile, unit: Extension, exposure: Floats | None) -> tuple[Floats, Floats]:
    """Return each spectrum's start and stop, in s from the trigger."""
    first = next((name for name in ("TSTART", "TIME") if has_column(unit, name)), None)
    if first is None:
        raise InputError("its spectra have no times (a TIME or TSTART column)")
    start = since_trigger(file, unit, first)
    for name in ("ENDTIME", "TSTOP", "TIME_STOP"):
        if has_column(unit, name):
            return start, since_trigger(file, unit, name)
    if has_column(unit, "TELAPSE"):
        return start, start + _time_column(file, unit, "TELAPSE")
    width: Floats | float | None = _seconds(file, unit, "TIMEDEL")
    if has_column(unit, "TIMEDEL"):
        width = _time_column(file, unit, "TIMEDEL")
    if width is not None and first == "TIME":
        # TIMEPIXR says where in its bin a time lies; by default, in the middle.
        position = file.number("TIMEPIXR", unit)
        start = start - width * (0.5 if position is None else position)
    width = exposure if width is None else width
    if width is None:
        raise InputError("its spectra have no ends (ENDTIME, TSTOP, TELAPSE, TIMEDEL or EXPOSURE)")
    return start, start + width
