"""The parts of the OGIP standard that several formats use: energies, times and spectra."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesline.arrays import Floats
from bayesline.errors import InputError
from bayesline.instruments.fitsfile import FitsFile, column, has_column
from bayesline.instruments.spectra import Identity, Spectra, usable_spectra


def energies(file: FitsFile) -> tuple[Floats, Floats]:
    """Return each channel's edges in keV, from the file or the response that it names."""
    bounds = file.find("EBOUNDS")
    if bounds is None and (response := named_response(file)) is not None:
        bounds = response.find("EBOUNDS")
    if bounds is None:
        raise InputError("has no energies: no EBOUNDS extension, and no RESPFILE beside it")
    return column(bounds, "E_MIN", "keV"), column(bounds, "E_MAX", "keV")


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
    times = column(unit, name, "s") + (file.number("TIMEZERO", unit) or 0.0)
    trigger = file.number("TRIGTIME", unit) or 0.0
    known = times[np.isfinite(times)]
    # Some tools write times that already count from the trigger.
    absolute = len(known) and abs(np.median(known) - trigger) < abs(np.median(known))
    return times - trigger if absolute else times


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
    exposure = _per_row(file, unit, "EXPOSURE")
    if name == "RATE":
        if exposure is None:
            raise InputError("has rates but no EXPOSURE, so its counts are unknown")
        counts = counts * exposure[:, None]
    good = np.full(len(counts), True) if exposure is None else exposure > 0
    e_min, e_max = energies(file)
    if has_column(unit, "QUALITY"):
        bad = column(unit, "QUALITY") != 0
        if bad.shape == counts.shape == (len(counts), len(e_min)):
            # A channel that is always bad costs that channel, not every row.
            kept = ~bad.all(axis=0)
            counts, e_min, e_max, bad = counts[:, kept], e_min[kept], e_max[kept], bad[:, kept]
        good &= ~bad.any(axis=tuple(range(1, bad.ndim)))
    times = _intervals(file, unit, exposure)
    return usable_spectra(identity, times, counts, (e_min, e_max), good, angle=angle, e_low=e_low)


def _per_row(file: FitsFile, unit: Any, name: str) -> Floats | None:
    """Return a duration that the standard allows as a column or as a keyword."""
    if has_column(unit, name):
        return column(unit, name, "s")
    value = file.number(name, unit)
    return None if value is None else np.full(len(unit.data), value)


def _intervals(file: FitsFile, unit: Any, exposure: Floats | None) -> tuple[Floats, Floats]:
    first = next((name for name in ("TSTART", "TIME") if has_column(unit, name)), None)
    if first is None:
        raise InputError("its spectra have no times (a TIME or TSTART column)")
    start = since_trigger(file, unit, first)
    for name in ("ENDTIME", "TSTOP", "TIME_STOP"):
        if has_column(unit, name):
            return start, since_trigger(file, unit, name)
    if has_column(unit, "TELAPSE"):
        return start, start + column(unit, "TELAPSE", "s")
    width = _per_row(file, unit, "TIMEDEL")
    if width is not None and first == "TIME":
        # TIMEPIXR says where in its bin a time lies; by default, in the middle.
        position = file.number("TIMEPIXR", unit)
        start = start - width * (0.5 if position is None else position)
    width = exposure if width is None else width
    if width is None:
        raise InputError("its spectra have no ends (ENDTIME, TSTOP, TELAPSE, TIMEDEL or EXPOSURE)")
    return start, start + width
