"""What every instrument format is read into: one detector's spectra in time order."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from bayesline.arrays import Flags, Floats, Interval
from bayesline.errors import InputError
from bayesline.instruments.responses import FAR, Response, Responses

#: A stretch without a count is taken as switched off if this many were due in it.
_DUE = 30

#: What may be doubtful about a detector's files. The names are stored, so they never change.
FILE_FLAGS: dict[str, str] = {
    "response_far": f"the nearest response matrix is over {FAR:g} s from the burst",
    "response_superseded": "the response was made for a position that a newer response replaces",
    "response_direct_only": "the response leaves out the photons that the atmosphere scatters",
    "repeated_events": "events were in the file more than once, and are counted once",
    "no_background": "a prepared spectrum has no background, though its instrument counts one",
    "bad_channels": "QUALITY marks part of the band in some rows, and that part is left out",
}


@dataclass(frozen=True)
class Identity:
    """Whose data a file holds.

    Attributes
    ----------
    burst
        Its name, or "" if the headers give none.
    kind
        The data type, such as ``CSPEC``, ``TTE`` or ``SHERB``.
    rank
        Of two files for one detector, the one with the higher rank is used.
    trigger
        The trigger's time in s on the mission's clock, by which a response finds its data.
    response_files, background_files
        The files that it links to, where they lie beside it.
    """

    instrument: str
    burst: str
    detector: str
    kind: str
    rank: tuple[int, ...] = ()
    trigger: float | None = None
    response_files: tuple[str, ...] = ()
    background_files: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Spectra:
    """One detector's raw counts, live time and response, without the rows that are unusable.

    Attributes
    ----------
    t_start, t_stop
        In s from the trigger, in order and without overlaps. There may be gaps.
    counts
        By row and channel, background included, with no live-time correction; 0 where not
        `usable`.
    e_min, e_max
        Each channel's edges, in keV.
    angle
        From the burst to the detector normal, in degrees, if the file gives it.
    e_low
        The lowest usable energy in keV, if it is known for the instrument.
    artifact_channels
        How many channels above the low-energy cutoff are assumed unusable.
    live_time
        In s, by row. By default, each row's width.
    usable
        By row and channel, read-only. By default, all are.
    responses
        The matrices for these channels, if there are any.
    pointings
        The matrices that give the angle as it drifts. They may be those of other channels.
    flags
        Names from `FILE_FLAGS`.
    trigger
        The mission time in s that the times count from, if the file gives it.
    """

    t_start: Floats
    t_stop: Floats
    counts: Floats
    e_min: Floats
    e_max: Floats
    instrument: str
    burst: str
    detector: str
    angle: float | None = None
    e_low: float | None = None
    artifact_channels: int = 0
    live_time: Floats = field(default_factory=lambda: np.zeros(0))
    usable: Flags = field(default_factory=lambda: np.zeros(0, dtype=bool))
    responses: Responses | None = None
    pointings: Responses | None = None
    flags: frozenset[str] = frozenset()
    trigger: float | None = None

    def __post_init__(self) -> None:
        if not self.live_time.size:
            object.__setattr__(self, "live_time", self.t_stop - self.t_start)
        if not self.usable.size:
            object.__setattr__(self, "usable", np.broadcast_to(True, self.counts.shape))

    def response_at(self, time: float) -> Response:
        """Return the matrix for a time in s from the trigger, or else the nearest."""
        if self.responses is None:
            raise InputError(f"detector {self.detector} of {self.burst} has no response")
        return self.responses[int(self.responses.index_at(time))]

    def mismatch(self, channels: Floats) -> str:
        """Return how a response's channels, shaped [channel, 2], differ from these, or ""."""
        if len(self.e_min) != len(channels):
            return f"the data have {len(self.e_min)} channels, not {len(channels)}"
        # A gain correction moves a response's edges by a few percent.
        if not np.allclose(self.e_min[1:], channels[1:, 0], rtol=0.1):
            return "their channels' energies differ by more than 10%"
        return ""

    def angle_during(self, window: Interval) -> float | None:
        """Return the angle in degrees at the middle of a window, if anything gives it."""
        if self.pointings is None:
            return self.angle
        return float(self.pointings.angles[self.pointings.index_at(sum(window) / 2)])


def usable_spectra(
    identity: Identity,
    times: tuple[Floats, Floats],
    counts: Floats,
    energies: tuple[Floats, Floats],
    good: Flags | bool = True,
    *,
    angle: float | None = None,
    e_low: float | None = None,
    live_time: Floats | None = None,
    usable: Flags | None = None,
    trigger: float | None = None,
) -> Spectra:
    """Check what a reader found, and keep the `good` rows in which the detector was on.

    `live_time` is in s by row, and `usable` marks the cells of `counts` that can be trusted.
    """
    e_min, e_max = energies
    if counts.ndim != 2 or counts.shape[1] != len(e_min):
        raise InputError(f"its spectra do not have the {len(e_min)} channels of its energy scale")
    if not (np.isfinite(e_min + e_max).all() and (e_max >= e_min).all()):
        raise InputError("its channels' energies are missing or out of order")
    # Mission times near 1e8 s carry 1e-8 s of rounding, which must not make bins overlap.
    start, stop = (np.round(values, 6) + 0.0 for values in times)
    if usable is not None:
        counts, good = np.where(usable, counts, 0), np.asarray(good & usable.any(axis=1))
    if live_time is not None:
        good = good & (live_time > 0)
    totals = counts.sum(axis=1, dtype=float)
    good = good & np.isfinite(start) & np.isfinite(stop) & (stop > start) & np.isfinite(totals)
    if not counts.min(initial=0) >= 0 and (counts.min(axis=1)[good] < 0).any():
        raise InputError("has negative counts, so its background is already subtracted")
    _require_one_series(start[good], stop[good], totals[good])
    rows = _in_order(start, stop, np.flatnonzero(good))
    if not totals[rows].any():
        raise InputError("has no usable row with counts")
    live = stop - start if live_time is None else np.minimum(live_time, stop - start)
    rows = rows[~_switched_off(live[rows], totals[rows])]
    kept = slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows  # spares a copy
    start, stop = start[kept], stop[kept]
    stop[:-1] = np.minimum(stop[:-1], start[1:])
    if angle is not None and not 0 <= angle <= 180:
        angle = None
    # E_low is estimated from the lowest channel up.
    rising = slice(None, None, -1 if (e_min[1:] < e_min[:-1]).all() else 1)
    return Spectra(
        start,
        stop,
        counts[kept][:, rising],
        e_min[rising],
        e_max[rising],
        identity.instrument,
        identity.burst,
        identity.detector,
        angle,
        e_low,
        live_time=live[kept],
        usable=np.zeros(0, dtype=bool) if usable is None else usable[kept][:, rising],
        trigger=trigger,
    )


def whole_counts(counts: Floats) -> Floats:
    """Undo the rounding of counts that were stored as single-precision rates."""
    whole = np.round(counts)
    return np.where(np.abs(counts - whole) <= 1e-3 + 1e-6 * whole, whole, counts)


def _require_one_series(start: Floats, stop: Floats, totals: Floats) -> None:
    """A stray row may repeat another's times. If many do, the rows are not one detector's."""
    order = np.lexsort((stop, start))
    same = (np.diff(start[order]) == 0) & (np.diff(stop[order]) == 0)
    if (rivals := int((same & (np.diff(totals[order]) != 0)).sum())) > max(len(order) / 10, 2):
        raise InputError(
            f"has {rivals:,} rows with another row's times but other counts, as if it held "
            "several detectors. Write one file for each"
        )


def _in_order(start: Floats, stop: Floats, rows: np.ndarray) -> np.ndarray:
    """Sort rows by time. Where rows cover the same time, the finer ones are kept."""
    rows = rows[np.lexsort((stop[rows], start[rows]))]
    while True:
        width = stop[rows] - start[rows]
        overlap = stop[rows][:-1] - start[rows][1:]
        clash = np.flatnonzero(overlap > 0.1 * np.minimum(width[:-1], width[1:]))
        if not len(clash):
            return rows
        rows = np.delete(rows, clash + (width[clash + 1] >= width[clash]))


def _switched_off(width: Floats, totals: Floats) -> Flags:
    """Mark runs of empty rows that the rate on either side of them makes impossible."""
    steps = np.diff((totals == 0).astype(int), prepend=0, append=0)
    first, after = np.flatnonzero(steps > 0), np.flatnonzero(steps < 0)
    seen = np.concatenate([[0], np.cumsum(totals)])
    clock = np.concatenate([[0], np.cumsum(width)])
    # Each side's rate is taken over its nearest _DUE counts, or as many as there are.
    left = np.maximum(np.searchsorted(seen, seen[first] - _DUE, side="right") - 1, 0)
    right = np.minimum(np.searchsorted(seen, seen[after] + _DUE), len(totals))
    rates = []
    for low, high in ((left, first), (after, right)):
        span = clock[high] - clock[low]
        rates.append((seen[high] - seen[low]) / np.where(span > 0, span, np.nan))
    off = np.fmin(*rates) * (clock[after] - clock[first]) > _DUE
    marks = np.zeros(len(totals) + 1, dtype=int)
    marks[first[off]], marks[after[off]] = 1, -1
    return np.cumsum(marks)[:-1] > 0
