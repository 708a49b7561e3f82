"""The few of a burst's millions of tests that are kept: for its picture, and for `calibrate`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from bayesline.arrays import Floats
from bayesline.lines.scoring.scores import Scores, TemplateScores
from bayesline.lines.scoring.templates import MAP_WIDTH, Templates
from bayesline.spectral.binned import BinnedBurst

SAMPLES = 48
_BAND = (25.0, 35.0)  # keV, of eq. 13
_WINDOWS = np.array([1, 3, 9, 27, 81])  # time bins


class Samples:
    """Watches a scan.

    Attributes
    ----------
    z
        [time, energy], for the lines of the map: the most significant window about each bin.
    first, after
        The edges of the intervals that are kept for `calibrate`.
    """

    def __init__(self, scores: Scores, shapes: Sequence[Templates]) -> None:
        count = len(scores.burst.t_start)
        mapped = (t for t in shapes if (t.width, t.harmonic, t.given) == (MAP_WIDTH, 0, None))
        self.mapped, times = next(mapped, None), np.arange(count)
        self.z = np.zeros((count, len(self.mapped or ())), np.float32)
        halves = _WINDOWS[max(count / 3, 1) >= _WINDOWS, None] // 2  # longer ones only smear
        self._windows = np.maximum(times - halves, 0), np.minimum(times + halves + 1, count)
        # Lengths that are even in their logarithm, at places that the golden ratio spreads.
        lengths = np.round(count ** np.linspace(0, 1, SAMPLES)).astype(int)
        first = (np.arange(SAMPLES) * 0.618034 % 1 * (count - lengths + 1)).astype(int)
        self.first, self.after = np.unique([first, first + lengths], axis=1)
        self._expected: list[Floats] = []

    def watch(self, scores: TemplateScores) -> None:
        """Take in one template's tests."""
        if scores.templates is self.mapped:
            z = scores.at(*self._windows)[0]
            self.z[:, scores.index] = np.take_along_axis(z, np.abs(z).argmax(axis=0)[None], 0)[0]
        elif scores.templates.given is not None:
            strength = float(scores.templates.apparent[0, 0])
            self._expected.append(scores.expected(self.first, self.after, strength))

    def chances(self, threshold: float) -> Floats:
        """Return p_i of each given line, shaped [line, sample]."""
        expected = np.reshape(self._expected, (-1, len(self.first)))
        return _padded(ndtr(expected - threshold))

    def brightness(self, burst: BinnedBurst) -> tuple[Floats, Floats]:
        """Return each sample's SNR (eq. 13) in its best detector, and that detector's angle."""
        best, angle = np.full((2, len(self.first)), np.nan)
        for each in burst.detectors:
            centres = each.channels.mean(axis=1)
            band = (centres >= _BAND[0]) & (centres <= _BAND[1])
            if not band.any() or each.variance is not None:
                continue
            counts, background = (
                np.diff(
                    np.r_[0, x[:, band].sum(axis=1).cumsum()][[self.first, self.after]], axis=0
                )[0]
                for x in (each.counts, each.background)
            )
            snr = (counts - background) / np.sqrt(
                np.maximum(counts, 1) * np.diff(each.channels[band]).sum()
            )
            better = ~(snr <= best)
            best[better], angle[better] = snr[better], each.angle
        return _padded(best), _padded(angle)


def _padded(values: Floats) -> Floats:
    padded = np.full((*values.shape[:-1], SAMPLES), np.nan)
    padded[..., : values.shape[-1]] = values
    return padded
