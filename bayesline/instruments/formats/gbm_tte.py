"""Fermi GBM time-tagged events, binned on a grid that has an edge at the trigger."""

from __future__ import annotations

import dataclasses

import numpy as np

from bayesline.arrays import Flags, Floats
from bayesline.errors import InputError
from bayesline.instruments import gbm, ogip
from bayesline.instruments.fitsfile import FitsFile, column, has_column
from bayesline.instruments.spectra import Identity, Spectra, usable_spectra

#: The most bins that one file's events are sorted into, the background's included.
MAX_EVENT_BINS = 1_000_000
_MOST_CELLS = 256 * MAX_EVENT_BINS
#: The dead time in s after an event, and after one in the overflow channel, unless the file says.
_DEAD = {"EVT_DEAD": 2.6e-6, "EVTDEDHI": 1e-5}
_FAR, _LATEST = 100.0, 1e10  # s: from the good time, and on any mission's clock
_DUE = 40  # events; a gap that outlasts so many is chance once in 2⁴⁰
_SILENT_SHARE = 0.05  # of a bin; with more of it in such a gap, the bin is dropped


def recognises(file: FitsFile) -> bool:
    """Tell whether this is a TTE file. Tools that bin one keep its DATATYPE."""
    if not (gbm.is_gbm(file) and file.word("DATATYPE").upper() == "TTE"):
        return False
    native = "PHOTON LIST" in file.word("FILETYPE").upper() and not gbm.is_gtbin(file)
    return native or file.find("SPECTRUM") is None


def identify(file: FitsFile) -> Identity:
    """Return the burst and detector."""
    return gbm.identity(file, "TTE", 2)


def read(file: FitsFile, bin_width: float) -> Spectra:
    """Bin the events, in any order. Only bins that lie wholly in good time are kept."""
    identity, events, bounds = identify(file), file.extension("EVENTS"), file.extension("EBOUNDS")
    times, energies = ogip.since_trigger(file, events, "TIME"), ogip.energies(bounds)
    size, intervals = len(energies[0]), ogip.good_times(file)
    channels = events.values("PHA").astype(np.int64)
    channels -= int(column(bounds, "CHANNEL")[0]) if has_column(bounds, "CHANNEL") else 0
    times, channels = _without_strays(times, channels, size, intervals)
    listed = len(times)
    times, channels = _once_each(times, channels)
    span = float(times[-1] - times[0])
    if span > MAX_EVENT_BINS * bin_width:
        raise InputError(
            f"its {span:,.0f} s of events would fill {span / bin_width:,.0f} bins and the limit "
            f"is {MAX_EVENT_BINS:,}. Rebin it with a --bin-width of "
            f"{1.1 * span / MAX_EVENT_BINS:.2g} s or more"
        )
    if span / bin_width * size > _MOST_CELLS:
        raise InputError(f"its {size:,} channels are too many for bins of {bin_width:g} s")
    # Rounding first keeps an event on an edge in the later bin, whatever the mission time.
    rows = np.floor(np.round(times, 7) / bin_width + 1e-9).astype(np.int64)
    edges: Floats = np.arange(rows[0], rows[-1] + 2, dtype=np.float64) * bin_width
    counts = _histogram((rows - rows[0]) * size + channels, len(edges) - 1, size)
    dead, overflow = (file.number(key, events) or usual for key, usual in _DEAD.items())
    lost = dead * counts[:, :-1].sum(axis=1, dtype=float) + overflow * counts[:, -1]
    found = usable_spectra(
        identity,
        (edges[:-1], edges[1:]),
        counts,
        energies,
        _in_good_time(intervals, edges, times),
        e_low=gbm.E_LOW.get(identity.instrument),
        # A bin's last event may be dead into the next, so the sum can exceed a short bin.
        live_time=np.maximum(bin_width - lost, 0.01 * bin_width),
        trigger=identity.trigger,
    )
    repeated = listed - len(times) > 1e-4 * listed
    return dataclasses.replace(found, flags=frozenset(["repeated_events"] * repeated))


def _without_strays(
    times: Floats, channels: np.ndarray, size: int, intervals: tuple[Floats, Floats] | None
) -> tuple[Floats, np.ndarray]:
    """Drop the events that have no channel, or lie far outside the good time."""
    if not len(times):
        raise InputError("has no events")
    valid = (channels >= 0) & (channels < size)
    if (lost := len(times) - int(valid.sum())) > max(1e-3 * len(times), 10):
        raise InputError(f"{lost:,} of its events lie outside the {size} channels of its EBOUNDS")
    valid &= np.abs(times) < _LATEST
    if intervals is not None:
        valid &= (times > intervals[0][0] - _FAR) & (times < intervals[1][-1] + _FAR)
    if not valid.any():
        raise InputError("has no events in good time")
    return (times, channels) if valid.all() else (times[valid], channels[valid])


def _once_each(times: Floats, channels: np.ndarray) -> tuple[Floats, np.ndarray]:
    """Sort events by time, and drop those that repeat another's time and channel."""
    if (times[1:] < times[:-1]).any():
        order = np.argsort(times, kind="stable")
        times, channels = times[order], channels[order]
    ties = np.flatnonzero(times[1:] == times[:-1])
    tied = np.union1d(ties, ties + 1)
    tied = tied[np.lexsort((channels[tied], times[tied]))]
    together, alike = np.diff(times[tied]) == 0, np.diff(channels[tied]) == 0
    repeats, others = tied[1:][together & alike], int((together & ~alike).sum())
    # A coarse clock gives real events one time too, but then mostly in different channels.
    if len(repeats) <= others / 4 or others > (len(times) - len(repeats)) / 2:
        return times, channels
    return np.delete(times, repeats), np.delete(channels, repeats)


def _histogram(cells: np.ndarray, rows: int, size: int) -> Floats:
    if rows * size <= 100_000 * 128:
        return np.bincount(cells, minlength=rows * size).reshape(rows, size).astype(float)
    # Single precision halves the memory of fine bins, and is exact for their few counts.
    counts = np.zeros((rows, size), dtype="f4")
    filled, number = np.unique(cells, return_counts=True)
    counts.ravel()[filled] = number
    return counts  # type: ignore[return-value]


def _in_good_time(intervals: tuple[Floats, Floats] | None, edges: Floats, times: Floats) -> Flags:
    good = (edges[:-1] >= times[0]) & (edges[1:] <= times[-1])
    slack = _SILENT_SHARE * (edges[1] - edges[0])
    silences = _silences(times, slack)
    if intervals is not None:
        good &= _within(intervals, edges[:-1], edges[1:])
        silences = silences[_within(intervals, *silences.T)]  # the table places the others' ends
    if len(silences):
        silent = np.cumsum(np.diff(silences, axis=1, prepend=silences[:, :1]))
        good &= np.diff(np.interp(edges, silences.ravel(), silent)) <= slack
    return good


def _within(intervals: tuple[Floats, Floats], start: Floats, stop: Floats) -> Flags:
    latest = np.searchsorted(intervals[0], start + 1e-6, side="right") - 1
    return np.asarray((latest >= 0) & (stop <= intervals[1][latest] + 1e-6))


def _silences(times: Floats, shortest: float) -> Floats:
    """Return the gaps that the rate on both sides makes impossible, as when events were lost."""
    ticks = times[np.append(True, times[1:] > times[:-1])]
    at = np.flatnonzero(np.diff(ticks) > shortest)
    at = at[(at >= _DUE) & (at + 1 + _DUE < len(ticks))]
    sides = np.maximum(ticks[at] - ticks[at - _DUE], ticks[at + 1 + _DUE] - ticks[at + 1])
    at = at[ticks[at + 1] - ticks[at] > sides]
    return np.column_stack([ticks[at], ticks[at + 1]])
