"""What every instrument format is read into: one detector's spectra in time order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesline.arrays import Flags, Floats
from bayesline.errors import InputError

#: A stretch without a count is taken as switched off if this many were due in it.
_DUE = 30

#: What may be doubtful about a detector's files. The names are stored, so they never change.
FILE_FLAGS: dict[str, str] = {}


@dataclass(frozen=True)
class Identity:
    """Whose data a file holds.

    Attributes
    ----------
    kind
        The data type, such as ``CSPEC``, ``TTE`` or ``SHERB``.
    rank
        Of two files for one detector, the one with the higher rank is used.
    """

    instrument: str
    burst: str
    detector: str
    kind: str
    rank: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Spectra:
    """One detector's raw counts, without the rows that are unusable.

    Attributes
    ----------
    t_start, t_stop
        In s from the trigger, in order and without overlaps. There may be gaps.
    counts
        By row and channel, background included, with no live-time correction.
    e_min, e_max
        Each channel's edges, in keV.
    angle
        From the burst to the detector normal, in degrees, if the file gives it.
    e_low
        The lowest usable energy in keV, if it is known for the instrument.
    artifact_channels
        How many channels above the low-energy cutoff are assumed unusable.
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


def usable_spectra(
    identity: Identity,
    times: tuple[Floats, Floats],
    counts: Floats,
    energies: tuple[Floats, Floats],
    good: Flags | bool = True,
    *,
    angle: float | None = None,
    e_low: float | None = None,
) -> Spectra:
    """Check what a reader found, and keep the `good` rows in which the detector was on."""
    e_min, e_max = energies
    if counts.ndim != 2 or counts.shape[1] != len(e_min):
        raise InputError(f"its spectra do not have the {len(e_min)} channels of its energy scale")
    if not (np.isfinite(e_min + e_max).all() and (e_max >= e_min).all()):
        raise InputError("its channels' energies are missing or out of order")
    # Mission times near 1e8 s carry 1e-8 s of rounding, which must not make bins overlap.
    start, stop = (np.round(values, 6) + 0.0 for values in times)
    totals = counts.sum(axis=1, dtype=float)
    good = good & np.isfinite(start) & np.isfinite(stop) & (stop > start) & np.isfinite(totals)
    if (counts.min(axis=1, initial=0)[good] < 0).any():
        raise InputError("has negative counts, so its background is already subtracted")
    _require_one_series(start[good], stop[good], totals[good])
    rows = _in_order(start, stop, np.flatnonzero(good))
    if not totals[rows].any():
        raise InputError("has no usable row with counts")
    rows = rows[~_switched_off(stop[rows] - start[rows], totals[rows])]
    start, stop = start[rows], stop[rows]
    stop[:-1] = np.minimum(stop[:-1], start[1:])
    if angle is not None and not 0 <= angle <= 180:
        angle = None
    if (e_min[1:] < e_min[:-1]).all():  # E_low is estimated from the lowest channel up
        counts, e_min, e_max = counts[:, ::-1], e_min[::-1], e_max[::-1]
    names = identity.instrument, identity.burst, identity.detector
    return Spectra(start, stop, counts[rows], e_min, e_max, *names, angle, e_low)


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
