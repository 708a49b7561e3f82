"""The N(N+1)/2 spectra of a burst, written plainly in NumPy.

Spectrum (j, k) runs from edge j to edge k. Its signal-to-noise ratio is eq. 13::

    SNR = (C − B) / sqrt(C · ΔE)
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bayesline.arrays import Floats, Integers
from bayesline.hypothesis.detectability import Detectability
from bayesline.survey.lightcurves import Detector

#: Net counts below this share of the counts are rounding, and the SNR is 0. The sigmoid jumps
#: there, so without it a shift in time could change p.
NET_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class View:
    """How one detector sees spectra whose edges need not be its own.

    Attributes
    ----------
    edges
        Its own edges, in s after the burst's start.
    totals
        Counts and net counts up to each of its own edges: see `running_totals`.
    start, stop
        For each of the burst's edges, its own edge at which a spectrum then starts or stops.
    """

    detector: Detector
    edges: Floats
    totals: Floats
    start: Integers
    stop: Integers


class Spectra:
    """The spectra of one detector, or of several on the union of their edges."""

    def __init__(self, detectors: Sequence[Detector]) -> None:
        self.origin = min(float(detector.t_start[0]) for detector in detectors)
        own_edges = [detector.edges(self.origin) for detector in detectors]
        self.edges, self.rounding = own_edges[0], 0.0
        if len(detectors) > 1:
            self.edges, self.rounding = _union(own_edges, self.origin)
        self.views = [self._view(*pair) for pair in zip(detectors, own_edges, strict=True)]
        self.bins = len(self.edges) - 1
        self.count = self.bins * (self.bins + 1) // 2
        self.duration = float(self.edges[-1])

    def _view(self, detector: Detector, edges: Floats) -> View:
        if edges is self.edges:
            start = stop = np.arange(len(edges))
        else:
            # The nearest own edge. A tie moves a start earlier and a stop later.
            middles = (edges[:-1] + edges[1:]) / 2
            start = np.searchsorted(middles, self.edges - self.rounding, side="left")
            stop = np.searchsorted(middles, self.edges + self.rounding, side="right")
        return View(detector, edges, running_totals(detector), start, stop)

    def stretches(self, rows: range, size: int) -> Iterator[range]:
        """Cut the starting edges `rows` into runs of at most `size` spectra, or of one edge."""
        row = rows.start
        while row < rows.stop:
            stop = min(rows.stop, row + max(1, size // (self.bins - row)))
            yield range(row, stop)
            row = stop

    def blocks(self, rows: range, size: int = 65_536) -> Iterator[tuple[Integers, Integers]]:
        """Yield (j, k) of the spectra that start at the edges `rows`, about `size` at a time."""
        for stretch in self.stretches(rows, size):
            row, stop = stretch.start, stretch.stop
            j, k = np.nonzero(np.arange(row, stop)[:, None] < np.arange(row, self.bins + 1))
            yield j + row, k + row

    def snr(self, view: View, j: Integers, k: Integers) -> Floats:
        """Return the SNR that one detector has in each spectrum; −inf where it has no data."""
        first, last = view.start[j], view.stop[k]
        covered = np.ones(len(first), dtype=bool)
        if (met := first == last).any():
            middle = (self.edges[j[met]] + self.edges[k[met]]) / 2 + self.rounding
            holder = np.searchsorted(view.edges, middle, side="right") - 1
            covered[met] = (holder >= 0) & (holder < len(view.detector))
            first[met] = np.clip(holder, 0, len(view.detector) - 1)
            last[met] = first[met] + 1
        counts, net = (
            (coarse[last] - coarse[first]) + (fine[last] - fine[first])
            for coarse, fine in view.totals
        )
        usable = (counts > 0) & (np.abs(net) > NET_ROUNDING * counts)
        noise = np.sqrt(counts * view.detector.band_width)
        snr = np.divide(net, noise, out=np.zeros(len(net)), where=usable)
        return np.where(covered, snr, -np.inf)

    def detection(
        self, detectability: Detectability, j: Integers, k: Integers
    ) -> tuple[Floats, Floats]:
        """Return ln(1 − p), where 1 − p = Π (1 − p_d), and the highest SNR of any detector."""
        log_miss, highest = np.zeros(len(j)), np.full(len(j), -np.inf)
        for view in self.views:
            snr = self.snr(view, j, k)
            log_miss += detectability.log_miss(snr, view.detector.angle)
            np.maximum(highest, snr, out=highest)
        return log_miss, highest


def running_totals(detector: Detector) -> Floats:
    """Return sums up to each edge, as [(counts, net counts), (coarse, fine), edge].

    After a bright peak, the difference of two plain running sums is too rough for
    `NET_ROUNDING`. So each bin is split into a coarse part, on a grid where no sum rounds, and
    the small rest.
    """
    totals = np.zeros((2, 2, len(detector) + 1))
    coarse, fine, background = totals[:, 0, 1:], totals[:, 1, 1:], detector.background
    fine[0], fine[1] = detector.counts, detector.counts - background
    above_all = 4 * (detector.counts.sum() + background.sum())
    coarse[:] = (fine + above_all) - above_all
    fine -= coarse
    return np.cumsum(totals, axis=2, out=totals)


def _union(own_edges: list[Floats], origin: float) -> tuple[Floats, float]:
    """Return the distinct edges, and the difference in time that is only rounding."""
    edges = np.unique(np.concatenate(own_edges))
    narrowest = min(np.diff(own).min() for own in own_edges)
    noise = max(1e-9, 4 * float(np.spacing(abs(origin) + edges[-1])))
    rounding = float(min(noise, narrowest / 8))
    return edges[np.diff(edges, prepend=-np.inf) > rounding], rounding
