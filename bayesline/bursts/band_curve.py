"""Counts against time in one energy band, and how a band is cut from spectra."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bayesline.arrays import Flags, Floats, Interval
from bayesline.errors import InputError
from bayesline.instruments.spectra import Spectra

#: Bins wider than this (s) are background accumulations, and do not resolve a burst.
RESOLVED = 20.0
#: Words of the reason for leaving out a detector whose channels miss the band.
OUT_OF_BAND = "do not cover"
_JITTER = 2.5e-3  # s between neighbouring bins that is not a gap
#: Dead time below this share is left alone: it takes a burst that far outshines its background.
_DEAD = 0.05


@dataclass(frozen=True, eq=False)
class Curve:
    """Raw counts in ordered time bins, in s from the trigger."""

    start: Floats
    stop: Floats
    counts: Floats

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, rows: Flags | slice) -> Curve:
        return Curve(self.start[rows], self.stop[rows], self.counts[rows])

    @property
    def width(self) -> Floats:
        """Each bin's duration."""
        return self.stop - self.start

    @property
    def middle(self) -> Floats:
        """Each bin's central time."""
        return (self.start + self.stop) / 2

    @property
    def resolved(self) -> Flags:
        """The bins that are fine enough to follow a burst."""
        return self.width <= max(RESOLVED, 1.5 * self.width.min(initial=np.inf))

    def overlapping(self, intervals: Iterable[Interval]) -> Flags:
        """Mark the bins that share time with any of the intervals. Touching is not enough."""
        marks = np.zeros(len(self), dtype=bool)
        for start, stop in intervals:
            marks |= (self.stop > start + 1e-7) & (self.start < stop - 1e-7)
        return marks

    def coarsened(self, width: float) -> Curve:
        """Sum neighbouring bins to about `width`, never across a gap."""
        if not len(self):
            return self
        new_cell = np.diff(np.floor(self.middle / width), prepend=-np.inf) > 0
        new_cell[1:] |= self.start[1:] - self.stop[:-1] > min(_JITTER, self.width.min() / 2)
        first = np.flatnonzero(new_cell)
        last = np.append(first[1:], len(self)) - 1
        return Curve(self.start[first], self.stop[last], np.add.reduceat(self.counts, first))


def merged(intervals: Iterable[Interval], within: float = 0.0) -> list[Interval]:
    """Return the intervals in order, joining those that are at most `within` apart."""
    joined: list[Interval] = []
    for start, stop in sorted(intervals):
        if joined and start <= joined[-1][1] + within:
            joined[-1] = (joined[-1][0], max(stop, joined[-1][1]))
        else:
            joined.append((start, stop))
    return joined


@dataclass(frozen=True, eq=False)
class BandCounts:
    """A detector's counts in one band.

    Attributes
    ----------
    curve
        In the file's own bins.
    live_share
        Each bin's, as `live_share` gives it.
    width
        Of the channels that were summed, in keV.
    flags
        Names from ``FILE_FLAGS``.
    """

    curve: Curve
    live_share: Floats
    width: float = 0.0
    flags: frozenset[str] = frozenset()

    @property
    def while_live(self) -> Curve:
        """The curve with its partly live bins shortened, so that counts over width is a rate."""
        curve, share = self.curve, self.live_share
        stop = np.where(share < 1, curve.start + share * curve.width, curve.stop)
        return Curve(curve.start, stop, curve.counts)


def live_share(spectra: Spectra) -> Floats:
    """Return each row's live fraction over the usual one, or 1 if it is nearly as live."""
    fraction = spectra.live_time / (spectra.t_stop - spectra.t_start)
    share = fraction / np.median(fraction[fraction >= (1 - _DEAD) * fraction.max()])
    return np.where(share < 1 - _DEAD, share, 1.0)


def channels_in(spectra: Spectra, band: Interval) -> Flags:
    """Mark the channels whose centre lies in the band, but for those that are never usable."""
    centre = (spectra.e_min + spectra.e_max) / 2
    inside = (centre >= band[0]) & (centre <= band[1])
    if not spectra.usable[0].all():
        inside &= spectra.usable.any(axis=0)
    return inside


def curve_of(spectra: Spectra, channels: Flags) -> Curve:
    """Sum the marked channels. A bin that was only partly live is shortened to its live time."""
    return _summed(spectra, channels).while_live


def _summed(spectra: Spectra, channels: Flags) -> BandCounts:
    """Sum the same channels in every row, giving up the few that some rows cannot use."""
    rows: Flags | slice = slice(None)
    bad = ~spectra.usable[:, channels]
    if doubtful := bool(bad.any()):
        # A channel is given up before a row, but a band keeps two thirds of its channels.
        marks = bad[~bad.all(axis=1)].sum(axis=0)
        worst = np.argsort(-marks, kind="stable")[: min(len(marks) // 3, np.count_nonzero(marks))]
        channels = channels.copy()
        channels[np.flatnonzero(channels)[worst]] = False
        rows = np.asarray(spectra.usable[:, channels].all(axis=1))
    counts = spectra.counts[:, channels].sum(axis=1, dtype=float)
    curve = Curve(spectra.t_start, spectra.t_stop, counts)[rows]
    width = float((spectra.e_max - spectra.e_min)[channels].sum())
    flags = frozenset(["bad_channels"] * doubtful)
    return BandCounts(curve, live_share(spectra)[rows], width, flags)


def band_curve(spectra: Spectra, band: Interval) -> tuple[Curve, float]:
    """Return the light curve in a band, and the width in keV of the channels that make it up."""
    found = band_counts(spectra, band)
    return found.while_live, found.width


def band_counts(spectra: Spectra, band: Interval) -> BandCounts:
    """Return the counts in a band, or raise `InputError` if the channels cannot isolate it."""
    low, high = band
    name, chosen = f"{low:g}–{high:g} keV", channels_in(spectra, band)
    bottom, top = spectra.e_min.min(), spectra.e_max.max()
    if min(high, top) - max(low, bottom) < (high - low) / 2:
        raise InputError(f"its channels span {bottom:.4g}–{top:.4g} keV and {OUT_OF_BAND} {name}")
    e_min, e_max = spectra.e_min[chosen], spectra.e_max[chosen]
    width = float((e_max - e_min).sum())
    inside = (np.minimum(e_max, high) - np.maximum(e_min, low)).sum()
    if inside < (high - low) / 2 or inside < 0.6 * width:
        lost = ~spectra.usable.any(axis=0) & (spectra.e_max > low) & (spectra.e_min < high)
        if lost.any():
            raise InputError(f"its QUALITY marks too many of the channels in {name} as bad")
        raise InputError(f"its {len(chosen)} channels are too coarse to isolate {name}")
    found = _summed(spectra, chosen)
    if not len(found.curve):
        raise InputError(f"its QUALITY marks channels in {name} as bad in every row")
    return found


def estimate_e_low(spectra: Spectra) -> float:
    """Estimate the lowest usable energy, in keV, from where the count spectrum turns on.

    The cutoff is the first channel with a quarter of the highest count density, and the
    instrument's artifact channels are passed over after it.
    """
    width = spectra.e_max - spectra.e_min
    # A sliver of a channel would have a huge density from a few stray counts.
    width = np.maximum(width, np.median(width[:16]) / 2)
    density = spectra.counts.sum(axis=0, dtype=float) / width
    cutoff = int((density >= density.max() / 4).argmax())
    return float(spectra.e_min[min(cutoff + spectra.artifact_channels, len(width) - 1)])
