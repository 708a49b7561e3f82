"""Fermi GBM time-tagged events, binned on a grid that has an edge at the trigger."""

from __future__ import annotations

import numpy as np

from bayesline.arrays import Flags, Floats
from bayesline.errors import InputError
from bayesline.instruments import gbm, ogip
from bayesline.instruments.fitsfile import FitsFile, column, has_column
from bayesline.instruments.spectra import Identity, Spectra, usable_spectra

#: The most bins that one file's events are sorted into, the background's included.
MAX_EVENT_BINS = 1_000_000


def recognises(file: FitsFile) -> bool:
    """Tell whether this is a TTE file. Tools that bin one keep its DATATYPE."""
    binned = file.word("FILETYPE").upper() in ("PHAII", "SPECTRUM")
    return gbm.is_gbm(file) and file.word("DATATYPE").upper() == "TTE" and not binned


def identify(file: FitsFile) -> Identity:
    """Return the burst and detector."""
    return gbm.identity(file, "TTE", 2)


def read(file: FitsFile, bin_width: float) -> Spectra:
    """Bin the events, in any order. Only bins that lie wholly in good time are kept."""
    identity, events = identify(file), file.extension("EVENTS")
    times, channels = ogip.since_trigger(file, events, "TIME"), column(events, "PHA")
    energies, bounds = ogip.energies(file), file.extension("EBOUNDS")
    size = len(energies[0])
    channels -= column(bounds, "CHANNEL")[0] if has_column(bounds, "CHANNEL") else 0
    valid = np.isfinite(times) & (channels >= 0) & (channels < size)
    times, columns = times[valid], channels[valid].astype(np.int64)
    if not len(times):
        raise InputError("has no events")
    span = float(np.ptp(times))
    if span > MAX_EVENT_BINS * bin_width:
        raise InputError(
            f"its {span:,.0f} s of events would fill {span / bin_width:,.0f} bins and the limit "
            f"is {MAX_EVENT_BINS:,}. Rebin it with a --bin-width of "
            f"{1.1 * span / MAX_EVENT_BINS:.2g} s or more"
        )
    # Rounding first keeps an event on an edge in the later bin, whatever the mission time.
    rows = np.floor(np.round(times, 7) / bin_width + 1e-9).astype(np.int64)
    first = int(rows.min())
    edges: Floats = np.arange(first, rows.max() + 2, dtype=np.float64) * bin_width
    # Single precision halves the memory of fine bins, and is exact for their few counts.
    counts = np.zeros((len(edges) - 1, size), dtype="f4" if len(edges) > 100_000 else "f8")
    cells, number = np.unique((rows - first) * size + columns, return_counts=True)
    counts.ravel()[cells] = number
    good = _in_good_time(file, edges, times)
    e_low = gbm.E_LOW.get(identity.instrument)
    return usable_spectra(identity, (edges[:-1], edges[1:]), counts, energies, good, e_low=e_low)


def _in_good_time(file: FitsFile, edges: Floats, times: Floats) -> Flags:
    good = (edges[:-1] >= times.min()) & (edges[1:] <= times.max())
    if (table := file.find("GTI")) is None or not len(table.data):
        return good
    inside = np.zeros(len(good), dtype=bool)
    starts, stops = (ogip.since_trigger(file, table, name) for name in ("START", "STOP"))
    for start, stop in zip(starts, stops, strict=True):
        inside |= (edges[:-1] >= start - 1e-6) & (edges[1:] <= stop + 1e-6)
    return good & inside
