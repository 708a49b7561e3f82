"""The light curves in which a burst is sought, and which detectors' are summed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import median_filter

from bayesline.bursts.band_curve import Curve, channels_in, curve_of
from bayesline.bursts.emission.drift import summed
from bayesline.bursts.emission.episodes import Scan
from bayesline.instruments.spectra import Spectra

#: Where a burst is sought, in keV: the catalogues' band for T90, then one for soft bursts.
SEARCH_BANDS = ((50.0, 300.0), (10.0, 100.0))
#: What stands for both in a detector that begins above the soft band, such as a BGO.
HARD_BAND = (100.0, 2000.0)
#: Where a burst is sought, in s from the trigger.
EARLIEST, LATEST = -300.0, 1000.0
_FINEST = 0.016  # s
_SHARED = 120.0  # s about the trigger in which summed curves must have the same bins


class HardCurve(Curve):
    """A light curve in `HARD_BAND`."""


def search_curves(spectra: Spectra) -> list[Curve]:
    """Return a light curve for each search band; all channels if the band holds none."""

    def curve(band: tuple[float, float]) -> Curve:
        channels = channels_in(spectra, band)
        return curve_of(spectra, channels if channels.any() else ~channels).coarsened(_FINEST)

    if not channels_in(spectra, (0, SEARCH_BANDS[1][1])).any():
        return [HardCurve(**vars(curve(HARD_BAND)))] * len(SEARCH_BANDS)
    return [curve(band) for band in SEARCH_BANDS]


def origin(curve: Curve) -> float:
    """Return the trigger time, 0, or for data that lie far from it the time of their peak."""
    if curve.start[0] < LATEST and curve.stop[-1] > EARLIEST:
        return 0.0
    cells = curve.coarsened(1.0)
    return float(cells.middle[((cells.counts - 3 * np.sqrt(cells.counts)) / cells.width).argmax()])


def searched_part(curve: Curve) -> Curve:
    """Return the bins in which emission is sought."""
    zero = origin(curve)
    return curve[curve.resolved & curve.overlapping([(zero + EARLIEST, zero + LATEST)])]


def above_median(fine: Curve, span: float, systematic: float) -> Scan:
    """Scan against the running median over `span` s, which follows steps and ramps."""
    cells = fine.coarsened(1.024)
    wide = summed(cells, np.floor(cells.middle / 4.096))
    level = median_filter(wide.counts / wide.width, size=int(span / 4.096) | 1, mode="reflect")
    return Scan(cells, np.interp(cells.middle, wide.middle, level) * cells.width, systematic)


def sums_to_search(detectors: Sequence[Sequence[Curve]]) -> Iterator[tuple[int, Curve]]:
    """Yield the curves to try in turn, each with its place in `SEARCH_BANDS`.

    Bursts are shorter at higher energies. So hard curves are never summed with the others, and
    come first only if they show the burst far better.
    """
    for band, curves in enumerate(zip(*detectors, strict=True)):
        usual = [each for each in curves if not isinstance(each, HardCurve)]
        hard = [each for each in curves if isinstance(each, HardCurve) and band == 0]
        sums = [
            (weight * strength, total)
            for group, weight in ((usual, 3), (hard, 1))
            if group
            for strength, total in [_brightest_sum(group)]
        ]
        for _, total in sorted(sums, key=lambda each: -each[0]):
            yield band, total


def _brightest_sum(curves: Sequence[Curve]) -> tuple[float, Curve]:
    """Add to the brightest curve those that raise its significance and share its bins.

    A detector with under half of its contrast would dilute a faint tail, and is left out.
    """
    parts = [(curve, fine) for curve in curves if len(fine := searched_part(curve))]
    if not parts:
        return 0.0, curves[0]
    curves = [curve for curve, _ in parts]
    signal, noise = np.transpose([_signal(fine) for _, fine in parts])
    order = np.argsort(-signal / np.sqrt(noise), kind="stable")
    best = order[0]
    total, net, background = curves[best], signal[best], noise[best]
    strength = float(net / np.sqrt(background))
    for index in order[1:]:
        other = curves[index]
        gains = (net + signal[index]) ** 2 / (background + noise[index]) > net**2 / background
        if not gains or signal[index] / noise[index] < signal[best] / noise[best] / 2:
            continue
        at = np.minimum(np.searchsorted(other.stop, total.middle), len(other) - 1)
        same = np.abs(other.start[at] - total.start) + np.abs(other.stop[at] - total.stop) < 2e-3
        near = np.abs(total.middle - origin(total)) < _SHARED
        if near.any() and same[near].all() and same.mean() > 0.9:
            total = Curve(total.start, total.stop, total.counts + other.counts[at])[same]
            net, background = net + signal[index], background + noise[index]
    return strength, total


def _signal(fine: Curve) -> tuple[float, float]:
    """Return a burst's significance times the root of the background rate, and that rate.

    The first is then proportional to the burst's rate in this detector.
    """
    scan = above_median(fine, 400, 0.01)
    rate = max(float(np.median(scan.curve.counts / scan.curve.width)), 1e-3)
    zero = origin(fine)
    near = np.flatnonzero(scan.curve.overlapping([(zero - 10, zero + 40)]))
    best = scan.strongest(near[0], near[-1] + 1) if len(near) else (0.0, 0, 0)
    # Far from the trigger a detector's own drift or particles can outdo a faint burst.
    far = scan.strongest(0, len(scan.curve))
    if far[0] > max(12.0, best[0]):
        best = far
    run = scan.curve[best[1] : best[2]]
    time = max(float(run.width.sum()), _FINEST)
    return max(float(run.counts.sum()) - scan.expected(*best[1:]), 0) / np.sqrt(time), rate
