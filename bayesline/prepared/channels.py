"""Which of a detector's channels are fitted, and how they are grouped."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from bayesline.arrays import Flags, Floats, Integers, Interval
from bayesline.errors import InputError
from bayesline.instruments.responses import Response
from bayesline.prepared.spectrum import PreparedSpectrum
from bayesline.spectral.binning import FEWEST_CHANNELS
from bayesline.spectral.instrument_defaults import defaults_for, sensitive_range

#: A detector with more channels than this has them grouped to its resolution.
MANY_CHANNELS = 256
_GROUP_WIDTH = 0.7  # in σ of the resolution: 3.4 groups to a FWHM
_SUDDEN = 50  # counts in the five channels next to empty ones
_NARROWEST = 0.004  # σ/E; no narrower line is searched for


def fitted_range(spectrum: PreparedSpectrum, energies: Interval | None) -> Interval:
    """Return the energies in keV to fit: the table's or the instrument's, within the user's."""
    own = spectrum.pairing.energies or (-math.inf, math.inf)
    usual = defaults_for(spectrum.instrument).fit_range or energies
    usual = usual or sensitive_range(spectrum.response)
    low, high = (a if math.isfinite(a) else b for a, b in zip(own, usual, strict=True))
    return (low, high) if energies is None else (max(low, energies[0]), min(high, energies[1]))


def usable_channels(spectrum: PreparedSpectrum, energies: Interval) -> Flags:
    """Mark the good channels that lie wholly within `energies`, and that photons can reach."""
    response = spectrum.response
    bottom, top = response.channels.T
    chosen = spectrum.good & (bottom >= energies[0]) & (top <= energies[1]) & (bottom > 0)
    wide = np.flatnonzero(top > bottom)
    inner = np.zeros(len(top), dtype=bool)
    inner[wide[1:-1]] = True  # the ends hold the threshold and the overflow
    return np.asarray(chosen & inner & response.area.any(axis=0))


def without_dead_ends(usable: Flags, spectra: Sequence[PreparedSpectrum]) -> Flags:
    """Drop the channels beyond a threshold, where neither burst nor background has any count.

    `usable` is by spectrum and channel. Empty channels of a faint spectrum are data, and stay.
    """
    counts = np.sum(
        [np.abs(s.counts) + (s.background.counts if s.background else 0) for s in spectra], axis=0
    )
    good, live = np.flatnonzero(np.any([each.good for each in spectra], axis=0)), usable.copy()
    for inward in (good, good[::-1]):
        empty = int(np.argmax(counts[inward] > 0))
        if empty > 2 and counts[inward[empty : empty + 5]].sum() > _SUDDEN:
            live[:, inward[: empty + 2]] = False  # the threshold cuts into the first two
    return live


def channel_groups(
    spectra: Sequence[PreparedSpectrum], usable: Flags, most: int
) -> tuple[Integers, Integers, list[str]]:
    """Return each group's first channel and the one after its last, and notes.

    GROUPING is kept. If that leaves many groups, they are joined up to the resolution, and further
    until there are at most `most`.
    """
    notes = []
    joined = max((each.joined for each in spectra), key=np.sum)
    if any(not np.array_equal(each.joined, joined) for each in spectra):
        notes.append("the coarsest GROUPING of its intervals")
    first = np.flatnonzero(~joined | (np.arange(len(joined)) == 0))
    after = np.r_[first[1:], len(joined)]
    whole = all_within(usable, first, after).any(axis=0)
    first, after = first[whole], after[whole]
    if len(first) < FEWEST_CHANNELS:
        raise InputError(
            f"has {len(first)} channels in the energies that are fitted, and a search needs "
            f"{FEWEST_CHANNELS}"
        )
    count, response = len(first), spectra[0].response
    if count > min(MANY_CHANNELS, most):
        centres = response.channels.mean(axis=1)
        least = _GROUP_WIDTH * np.maximum(_resolution(response, centres), _NARROWEST * centres)
        for widening in 1.5 ** np.arange(12):
            first, after = _joined(first, after, response.channels, least * widening)
            if len(first) <= most:
                break
        if len(first) < count:
            notes.append(f"{count:,} channels grouped into {len(first):,}")
    return first, after, notes


def group_sums(values: Floats, first: Integers, after: Integers) -> Floats:
    """Sum the last axis over each group of channels."""
    padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
    return np.add.reduceat(padded, np.column_stack([first, after]).ravel(), axis=-1)[..., ::2]


def all_within(marks: Flags, first: Integers, after: Integers) -> Flags:
    """Mark the groups whose channels are all marked."""
    return np.asarray(group_sums(marks.astype(float), first, after) == after - first)


def _resolution(response: Response, energy: Floats) -> Floats:
    """Return σ in keV at these energies, from the height and the area of each photon bin's peak."""
    centres, width = response.channels.mean(axis=1), np.diff(response.channels).ravel()
    bins = response.photon_bins.mean(axis=1)
    rows = np.unique(
        np.minimum(np.searchsorted(bins, np.geomspace(*_span(energy), 60)), len(bins) - 1)
    )
    near = response.area[rows] * (np.abs(centres - bins[rows, None]) < 0.25 * bins[rows, None])
    height = (near / np.maximum(width, 1e-300)).max(axis=1)
    if not (seen := height > 0).any():
        return np.zeros(len(energy))
    sigma = near[seen].sum(axis=1) / height[seen] / math.sqrt(2 * math.pi)
    return np.asarray(np.interp(energy, bins[rows][seen], sigma))


def _span(energy: Floats) -> Interval:
    return float(energy[energy > 0].min()), float(energy.max())


def _joined(
    first: Integers, after: Integers, channels: Floats, least: Floats
) -> tuple[Integers, Integers]:
    """Join neighbouring groups for as long as that brings them nearer to the `least` width."""
    starts, ends = [first[0]], [after[0]]
    for begin, end in zip(first[1:], after[1:], strict=True):
        middle = (channels[begin, 0] + channels[end - 1, 1]) / 2
        if begin == ends[-1] and middle - channels[starts[-1], 0] < least[starts[-1]]:
            ends[-1] = end
        else:
            starts.append(begin)
            ends.append(end)
    return np.array(starts), np.array(ends)
