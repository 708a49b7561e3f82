"""A burst as it is fitted: its detectors on common time bins, cut to the channels in use."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from bayesline.arrays import Flags, Floats, Integers, Interval

_AVERAGED = 4  # so few groups can each afford a response matrix of their own


@dataclass(frozen=True, eq=False)
class BinnedDetector:
    """One detector's spectra, backgrounds and responses. Arrays are by time bin and channel.

    Attributes
    ----------
    channels, photon_bins
        Lower and upper energies in keV.
    areas, matrix
        Effective areas in cm², shaped [matrix, photon bin, channel], and each time bin's matrix.
    exposure
        Live time in s. It is 0 where there are no usable data.
    background
        Expected counts.
    background_errors
        [time, channel, mode]: the background's change for 1 σ of each of a channel's independent
        errors.
    variance
        Of counts that have Gaussian errors. None means that they are Poisson.
    background_scale
        For a background that was counted and not fitted: the counts here for each count there.
    systematic
        By channel, an independent fractional error of the source counts.
    peak_rate
        The highest rate in any bin, over all channels, in count/s.
    """

    name: str
    instrument: str
    channels: Floats
    photon_bins: Floats
    areas: Floats
    matrix: Integers
    counts: Floats
    exposure: Floats
    background: Floats
    background_errors: Floats
    variance: Floats | None = None
    background_scale: Floats | None = None
    systematic: Floats | float = 0.0
    angle: float = math.nan
    peak_rate: float = 0.0

    @property
    def statistic(self) -> str:
        """The likelihood that suits the data, by XSPEC's names."""
        if self.variance is not None:
            return "chi2"
        if self.background_scale is not None:
            return "wstat"
        return "pgstat" if self.background_errors.any() else "cstat"

    @cached_property
    def runs(self) -> list[tuple[slice, int]]:
        """The runs of time bins that share a matrix."""
        ends = [0, *(np.flatnonzero(np.diff(self.matrix)) + 1), len(self.matrix)]
        return [(slice(a, b), int(self.matrix[a])) for a, b in pairwise(ends)]

    def fold(self, photons: Floats) -> Floats:
        """Turn photons/cm²/s, shaped [time, ..., photon bin], into count/s by channel."""
        rates = np.empty((*photons.shape[:-1], len(self.channels)))
        for rows, index in self.runs:
            flat = photons[rows].reshape(-1, photons.shape[-1])
            np.matmul(flat, self.areas[index], out=rates[rows].reshape(len(flat), -1))
        return rates

    def summed(self, members: Floats, weights: Floats) -> BinnedDetector:
        """Sum time bins into groups. `members` is [group, time]; `weights` rank the responses."""

        def total(values: Floats) -> Floats:
            return np.tensordot(members, values, 1)

        shares = (members * weights) @ np.eye(len(self.areas))[self.matrix] + 1e-300
        areas, matrix = self.areas, shares.argmax(axis=1)
        if len(areas) > 1 and len(members) <= _AVERAGED:
            areas = np.tensordot(shares / shares.sum(axis=1, keepdims=True), areas, 1)
            matrix = np.arange(len(members))
        errors, scale = total(self.background_errors), self.background_scale
        if scale is not None:
            # Bins may share one counted background, or each have its own, which is N times more.
            shared = total(np.linalg.norm(self.background_errors, axis=2)) ** 2
            part = (errors**2).sum(axis=2) / np.maximum(shared, 1e-300)
            scale = total(scale) * np.where(part > 0, part, 1)
        return replace(
            self,
            areas=areas,
            matrix=matrix,
            counts=total(self.counts),
            exposure=total(self.exposure),
            background=total(self.background),
            background_errors=errors,
            variance=None if self.variance is None else total(self.variance),
            background_scale=scale,
        )


@dataclass(frozen=True, eq=False)
class BinnedBurst:
    """A burst's detectors. Its own arrays have their channels side by side.

    Attributes
    ----------
    t_start, t_stop
        The time bins in s, in order. There may be gaps.
    window
        The T90-like part of them, or the user's window.
    flags, notes
        What was doubtful or assumed in preparing the data.
    """

    name: str
    t_start: Floats
    t_stop: Floats
    detectors: tuple[BinnedDetector, ...]
    window: Interval
    flags: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()
    simulated: bool = False

    def parts(self) -> Iterator[tuple[BinnedDetector, slice]]:
        """Yield each detector with its columns."""
        at = 0
        for detector in self.detectors:
            yield detector, slice(at, at := at + len(detector.channels))

    @cached_property
    def channels(self) -> Floats:
        """Each column's lower and upper energy in keV."""
        return np.vstack([each.channels for each in self.detectors])

    @cached_property
    def log_energy(self) -> Floats:
        """ln of each column's central energy in keV."""
        return np.log(self.channels.mean(axis=1))

    @cached_property
    def counts(self) -> Floats:
        """See `BinnedDetector`."""
        return np.hstack([each.counts for each in self.detectors])

    @cached_property
    def exposure(self) -> Floats:
        """See `BinnedDetector`."""
        return np.hstack([each.exposure for each in self.detectors])

    @cached_property
    def background(self) -> Floats:
        """See `BinnedDetector`."""
        return np.hstack([each.background for each in self.detectors])

    @cached_property
    def background_errors(self) -> Floats:
        """See `BinnedDetector`. A detector with fewer modes than another has zeros."""
        most = max(each.background_errors.shape[2] for each in self.detectors)
        errors = np.zeros((*self.counts.shape, most))
        for each, columns in self.parts():
            errors[:, columns, : each.background_errors.shape[2]] = each.background_errors
        return errors

    @cached_property
    def poisson(self) -> Flags:
        """The columns whose counts are Poisson."""
        return np.hstack([np.full(len(d.channels), d.variance is None) for d in self.detectors])

    @cached_property
    def variance(self) -> Floats:
        """The variance of the columns with Gaussian errors, and 0 for the others."""
        return np.hstack(
            [0 * each.counts if each.variance is None else each.variance for each in self.detectors]
        )

    @cached_property
    def background_scale(self) -> Floats:
        """See `BinnedDetector`; 0 where the background was not counted."""
        scales = [(each.background_scale, each.counts) for each in self.detectors]
        return np.hstack([0 * counts if scale is None else scale for scale, counts in scales])

    def noise(self, source: Floats) -> Floats:
        """Return the counts' variance for given source counts; infinite where there are no data."""
        variance = np.where(self.poisson, source + self.background, self.variance)
        return np.where(self.exposure > 0, np.maximum(variance, 1e-12), np.inf)

    def summed(self, groups: Integers, weights: Floats) -> BinnedBurst:
        """Sum the time bins by group, numbered from 0. Bins of group −1 are left out."""
        members = groups == np.arange(groups.max() + 1)[:, None]
        return replace(
            self,
            t_start=np.where(members, self.t_start, np.inf).min(axis=1),
            t_stop=np.where(members, self.t_stop, -np.inf).max(axis=1),
            detectors=tuple(each.summed(members * 1.0, weights) for each in self.detectors),
        )
