"""One detector's prepared spectra, summed onto a burst's time bins and its groups of channels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesline.arrays import Flags, Floats, Integers
from bayesline.prepared.channels import all_within, group_sums
from bayesline.prepared.time_bins import Placed
from bayesline.spectral.binned import BinnedDetector

_JUMPS = 0.15  # the median square in σ, which is 0.45 for independent errors and near 0 for a fit
_SMALL = 0.03  # of the variance of counting


class _Sums:
    """Sums a detector's spectra, given by channel, into time bins and groups."""

    def __init__(
        self, placed: Sequence[Placed], usable: Flags, groups: tuple[Integers, Integers], bins: int
    ) -> None:
        self.groups, self.count = groups, bins
        self.bins = np.array([each.bin for each in placed])
        self.weights = np.array([[each.weight] for each in placed]) * all_within(usable, *groups)

    def grouped(self, values: Sequence[Floats]) -> Floats:
        return group_sums(np.array(values), *self.groups)

    def binned(self, values: Floats, rows: Flags | slice = slice(None)) -> Floats:
        totals = np.zeros((self.count, self.weights.shape[1]))
        np.add.at(totals, self.bins[rows], (values * self.weights)[rows])
        return totals

    def __call__(self, values: Sequence[Floats]) -> Floats:
        return self.binned(self.grouped(values))


def with_own_noise(placed: Sequence[Placed]) -> list[Placed]:
    """Give fitted backgrounds an error each, besides the shared one, if no one fit made them all.

    That shows as jumps between neighbouring intervals of about their errors, beyond a change of
    level. It matters only if the errors are not small beside the noise of the counts.
    """
    pairs = [(p, b) for p in placed if (b := p.spectrum.background) and b.scale is None]
    if len(pairs) < 2:
        return list(placed)
    counts, errors = np.array([(b.counts, b.error) for _, b in pairs]).transpose(1, 0, 2)
    if not (known := (errors > 0).all(axis=0)).any() or not counts[:, known].any(axis=1).all():
        return list(placed)
    counts, errors = counts[:, known], errors[:, known]
    level = counts.sum(axis=1, keepdims=True)
    shapes, variance = counts / level, (errors / level) ** 2
    jumps = np.median(np.diff(shapes, axis=0) ** 2 / (variance[1:] + variance[:-1]))
    if jumps < _JUMPS or (errors**2).sum() < _SMALL * counts.sum():
        return list(placed)
    changed = []
    for each, own in pairs:
        shared = np.hypot(own.systematic, own.error)
        background = replace(own, systematic=shared, origin=own.counts.tobytes())
        changed.append(replace(each, spectrum=replace(each.spectrum, background=background)))
    return changed


def binned_detector(
    name: str, placed: Sequence[Placed], usable: Flags, groups: tuple[Integers, Integers], bins: int
) -> BinnedDetector:
    """Return the detector. `usable` is by spectrum and channel."""
    spectra, total = [each.spectrum for each in placed], _Sums(placed, usable, groups, bins)
    first, seconds = spectra[0], np.array([[each.exposure] for each in spectra])
    variances = [each.variance for each in spectra if each.variance is not None]
    background, errors, scale = _background(placed, total, seconds)
    # The error of each channel of a group is taken to be the same error.
    systematic = total.grouped([each.systematic for each in spectra]) / (groups[1] - groups[0])
    angles = [each.response.angle for each in spectra if math.isfinite(each.response.angle)]
    edges = first.response.channels
    return BinnedDetector(
        name,
        first.instrument,
        np.column_stack([edges[groups[0], 0], edges[groups[1] - 1, 1]]),
        first.response.photon_bins,
        *_areas(placed, groups, bins),
        total([each.counts for each in spectra]),
        total.binned(seconds),
        background,
        errors,
        total(variances) if variances else None,
        None if variances else scale,
        systematic.max(axis=0),
        float(np.median(angles)) if angles else math.nan,
        max(each.rate for each in spectra),
    )


def _areas(
    placed: Sequence[Placed], groups: tuple[Integers, Integers], bins: int
) -> tuple[Floats, Integers]:
    """Return the distinct matrices and each bin's. Within a bin they are weighted by the counts."""
    keys = [(id(each.spectrum.response), each.spectrum.areascal.tobytes()) for each in placed]
    distinct = dict(zip(keys, (each.spectrum for each in placed), strict=True))
    areas = np.array([group_sums(s.response.area * s.areascal, *groups) for s in distinct.values()])
    shares, index = np.zeros((bins, len(areas))), {key: at for at, key in enumerate(distinct)}
    for key, each in zip(keys, placed, strict=True):
        background = each.spectrum.background.counts.sum() if each.spectrum.background else 0
        shares[each.bin, index[key]] += max(each.spectrum.counts.sum() - background, 1)
    shares[~shares.any(axis=1), 0] = 1
    mixtures, matrix = np.unique(shares / shares.sum(axis=1)[:, None], axis=0, return_inverse=True)
    return np.tensordot(mixtures, areas, 1), matrix.ravel()


def _background(
    placed: Sequence[Placed], total: _Sums, seconds: Floats
) -> tuple[Floats, Floats, Floats | None]:
    """Return the background, its errors by mode, and its scale if it was counted.

    Spectra that share a background share its mode. So do all fitted backgrounds, and all SYS_ERR.
    """
    own = [each.spectrum.background for each in placed if each.spectrum.background]
    if not own:
        nothing = 0 * total.binned(seconds)
        return nothing, nothing[..., None], None
    counts, sizes = total.grouped([each.counts for each in own]), np.diff(total.groups, axis=0)[0]
    noise = np.sqrt(total.grouped([each.error**2 for each in own]))
    scales = None
    if all(each.scale is not None for each in own):
        scales = total.grouped([each.scale for each in own if each.scale is not None]) / sizes
        noise = np.sqrt(scales * np.maximum(counts, scales))
    fractions = [each.spectrum.systematic for each in placed]
    systematic = total(
        [np.hypot(b.systematic, b.counts * f) for b, f in zip(own, fractions, strict=True)]
    )
    # Independent backgrounds that serve the same bins add in quadrature.
    variances: dict[bytes, Floats] = {}
    scale, exposure = 0 * systematic, np.maximum(total.binned(seconds), 1e-300)
    for origin in dict.fromkeys(each.origin for each in own):
        rows = np.array([each.origin == origin for each in own])
        served = np.unique(total.bins[rows]).tobytes()
        variances[served] = variances.get(served, 0) + total.binned(noise, rows) ** 2
        if scales is not None:
            scale += total.binned(scales, rows) * total.binned(seconds, rows) / exposure
    modes = [np.sqrt(each) for each in variances.values()]
    if systematic.any():
        modes = [np.hypot(modes[0], systematic)] if len(modes) == 1 else [*modes, systematic]
    return total.binned(counts), np.stack(modes, axis=2), None if scales is None else scale
