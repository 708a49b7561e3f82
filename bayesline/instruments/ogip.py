"""The parts of the OGIP standard that several formats use: energies, times and spectra."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesline.arrays import Floats
from bayesline.errors import InputError
from bayesline.instruments.fitsfile import FitsFile, column, has_column
from bayesline.instruments.spectra import Identity, Spectra, usable_spectra
from bayesline.tables.units import conversion_factor


def energies(file: FitsFile) -> tuple[Floats, Floats]:
    """Return each channel's edges in keV, from the file or the response that it names."""
    bounds = _bounds(file)
    return column(bounds, "E_MIN", "keV"), column(bounds, "E_MAX", "keV")


def _bounds(file: FitsFile) -> Any:
    bounds = file.find("EBOUNDS")
    if bounds is None and (response := named_response(file)) is not None:
        bounds = response.find("EBOUNDS")
    if bounds is None:
        raise InputError("has no energies: no EBOUNDS extension, and no RESPFILE beside it")
    return bounds


def named_response(file: FitsFile) -> FitsFile | None:
    """Return the file that RESPFILE names, if it lies in the same folder."""
    unit = file.find("SPECTRUM")
    name = file.word("RESPFILE", unit)
    if unit is not None and has_column(unit, "RESPFILE") and len(unit.data):
        name = str(unit.data["RESPFILE"][0])
    name = name.split("{")[0].replace("\\", "/").split("/")[-1].strip()
    beside = (file.path.parent / f"{name}{ending}" for ending in ("", ".gz"))
    path = next((path for path in beside if name and path.is_file()), None)
    try:
        return None if path is None else FitsFile(path)
    except InputError as error:
        raise InputError(f"its response {name} {error}") from None


def since_trigger(file: FitsFile, unit: Any, name: str) -> Floats:
    """Return a column of times in s from TRIGTIME. Without one, they stay as they are."""
    zero, trigger = (_seconds(file, unit, key) or 0.0 for key in ("TIMEZERO", "TRIGTIME"))
    times = _time_column(file, unit, name) + zero
    known = times[np.isfinite(times)]
    # Some tools write times that already count from the trigger.
    absolute = len(known) and abs(np.median(known) - trigger) < abs(np.median(known))
    return times - trigger if absolute else times


def _time_unit(file: FitsFile, unit: Any) -> float:
    """Return the seconds in TIMEUNIT, the unit of the keywords and columns that declare none."""
    return conversion_factor(file.word("TIMEUNIT", unit), "s", "its TIMEUNIT")


def _seconds(file: FitsFile, unit: Any, key: str) -> float | None:
    value = file.number(key, unit)
    return None if value is None else value * _time_unit(file, unit)


def _time_column(file: FitsFile, unit: Any, name: str) -> Floats:
    values = column(unit, name, "s")
    return values if unit.columns[name].unit else values * _time_unit(file, unit)


def type_two_spectra(
    file: FitsFile, identity: Identity, *, angle: float | None = None, e_low: float | None = None
) -> Spectra:
    """Read a SPECTRUM extension with one spectrum in each row."""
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
    exposure = _exposure(file, unit)
    times = _intervals(file, unit, exposure)
    rates = file.word("HDUCLAS3", unit).upper() == "RATE"
    if name == "COUNTS" and rates and (counts % 1 > 0).any():
        raise InputError("its COUNTS are fractional and may be rates (HDUCLAS3 = RATE)")
    # A keyword may be the whole observation's exposure, or the clock's resolution.
    if name == "RATE" or has_column(unit, "EXPOSURE"):
        _check_exposure(exposure, times)
    if name == "RATE":
        if exposure is None:
            raise InputError("has rates but no EXPOSURE, so its counts are unknown")
        counts = counts * exposure[:, None]
    good = np.full(len(counts), True) if exposure is None else exposure > 0
    order = _channel_order(file, unit)
    e_min, e_max = (edges[order] for edges in energies(file))
    if has_column(unit, "QUALITY"):
        bad = column(unit, "QUALITY") != 0
        if bad.shape == counts.shape == (len(counts), len(e_min)):
            # A channel that is always bad costs that channel, not every row.
            kept = ~bad.all(axis=0)
            counts, e_min, e_max, bad = counts[:, kept], e_min[kept], e_max[kept], bad[:, kept]
        good &= ~bad.any(axis=tuple(range(1, bad.ndim)))
    return usable_spectra(identity, times, counts, (e_min, e_max), good, angle=angle, e_low=e_low)


def _channel_order(file: FitsFile, unit: Any) -> Any:
    """Return the rows of EBOUNDS in the order of the spectra's own CHANNEL column."""
    bounds = _bounds(file)
    if has_column(unit, "CHANNEL") and has_column(bounds, "CHANNEL") and len(unit.data):
        own, listed = column(unit, "CHANNEL")[0], column(bounds, "CHANNEL")
        if own.shape == listed.shape:  # by rank, as one may count from 0 and the other from 1
            return np.argsort(listed, kind="stable")[np.argsort(np.argsort(own, kind="stable"))]
    return slice(None)


def _exposure(file: FitsFile, unit: Any) -> Floats | None:
    """Return the exposure, a column or a keyword. It is in s whatever TIMEUNIT says."""
    if has_column(unit, "EXPOSURE"):
        return column(unit, "EXPOSURE", "s")
    value = file.number("EXPOSURE", unit)
    return None if value is None else np.full(len(unit.data), value)


def _check_exposure(exposure: Floats | None, times: tuple[Floats, Floats]) -> None:
    start, stop = times
    if exposure is None or not (live := (exposure > 0) & (stop > start)).any():
        return
    # Rows whose ends come from the exposure itself would reach far into the next ones.
    starts = np.unique(start[live])
    widths = [(stop - start)[live], *[np.diff(starts)] * (len(starts) > 1)]
    usual, width = np.median(exposure[live]), min(np.median(each) for each in widths)
    if usual > 1.5 * width:
        raise InputError(
            f"its EXPOSURE of {usual:g} s is longer than its bins of {width:g} s, so one of the "
            "two is not a row's own. Give EXPOSURE and TSTOP columns"
        )


def _intervals(file: FitsFile, unit: Any, exposure: Floats | None) -> tuple[Floats, Floats]:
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
