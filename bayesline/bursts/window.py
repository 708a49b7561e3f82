"""One T90-like window for a burst, from the detectors that saw it best."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from bayesline.bursts.background import Background, fit_around, guarded
from bayesline.bursts.band_curve import Curve, Interval, channels_in, curve_of, merged
from bayesline.bursts.episodes import Scan, excess_sigma
from bayesline.errors import InputError
from bayesline.instruments.spectra import Spectra

#: Where a burst is sought, in keV: the catalogues' band for T90, then one for soft bursts.
SEARCH_BANDS = ((50.0, 300.0), (10.0, 100.0))
#: Where a burst is sought, in s from the trigger.
_EARLIEST, _LATEST = -300.0, 1000.0
_FIRST_GUESS = (-10.0, 40.0)  # s
_SPAN = 120.0  # s of quiet time on each side
_FINEST = 0.016  # s
_ROUNDS = 10
_STEP = 0.1  # a rise of the level across the burst that is taken as the burst going on


@dataclass(frozen=True, eq=False)
class Emission:
    """What a search found.

    Attributes
    ----------
    episodes
        The stretches above the background. There are none if the burst is too weak to find.
    window
        From 5% to 95% of their net counts.
    outlasts
        Whether the resolved data end before the burst is seen to.
    band
        Which of `SEARCH_BANDS` showed it.
    extent
        Ordered, separate intervals that cover all the emission with its tails.
    """

    episodes: tuple[Interval, ...] = ()
    window: Interval | None = None
    outlasts: bool = False
    band: int = 0
    extent: tuple[Interval, ...] = ()


def search_curves(spectra: Spectra) -> list[Curve]:
    """Return a light curve for each search band; all channels if the band holds none."""
    bands = (channels_in(spectra, band) for band in SEARCH_BANDS)
    return [curve_of(spectra, each if each.any() else ~each).coarsened(_FINEST) for each in bands]


def find_emission(detectors: Sequence[Sequence[Curve]]) -> Emission:
    """Find a burst, given each detector's `search_curves`."""
    for band, curves in enumerate(zip(*detectors, strict=True)):
        try:
            emission = _search(_brightest_sum(curves))
        except InputError:  # no quiet time; the detectors' own fits report it
            continue
        if emission.episodes:
            return replace(emission, band=band)
    return Emission()


def origin(curve: Curve) -> float:
    """Return the trigger time, 0, or for data that lie far from it the time of their peak."""
    if curve.start[0] < _LATEST and curve.stop[-1] > _EARLIEST:
        return 0.0
    cells = curve.coarsened(1.0)
    return float(cells.middle[((cells.counts - 3 * np.sqrt(cells.counts)) / cells.width).argmax()])


def _brightest_sum(curves: Sequence[Curve]) -> Curve:
    """Add to the brightest curve those that raise its significance and share its bins."""
    if len(curves) == 1:
        return curves[0]
    strengths = np.array([_strength(curve) for curve in curves])
    order = np.argsort(-strengths, kind="stable")
    total, signal, count = curves[order[0]], strengths[order[0]], 1
    for index in order[1:]:
        other = curves[index]
        at = np.minimum(np.searchsorted(other.stop, total.middle), len(other) - 1)
        same = np.abs(other.start[at] - total.start) + np.abs(other.stop[at] - total.stop) < 2e-3
        near = np.abs(total.middle - origin(total)) < _SPAN
        gains = (signal + strengths[index]) / np.sqrt(count + 1) > signal / np.sqrt(count)
        if gains and near.any() and same[near].all() and same.mean() > 0.9:
            total = Curve(total.start, total.stop, total.counts + other.counts[at])[same]
            signal, count = signal + strengths[index], count + 1
    return total


def _strength(curve: Curve) -> float:
    excluded = _first_guess(curve)
    try:
        background = fit_around(curve, excluded, _SPAN)
    except InputError:
        return 0.0
    inside = curve[curve.overlapping(excluded) & curve.resolved]
    return Scan.above(inside, background).strongest(0, len(inside))[0]


def _first_guess(curve: Curve) -> list[Interval]:
    zero = origin(curve)
    start = max(zero + _FIRST_GUESS[0], min(zero, (zero + curve.start[0]) / 2))
    stop = min(zero + _FIRST_GUESS[1], max(zero, (zero + curve.stop[-1]) / 2))
    return guarded(curve, [(start, stop)])


def _pulses(fine: Curve) -> list[Interval]:
    """Return the bright pulses, however far from the trigger. No background model is needed."""
    cells = fine.coarsened(2.048)
    if len(cells) < 20:
        return []
    level = median_filter(cells.counts / cells.width, size=61, mode="nearest")
    return Scan(cells, level * cells.width, systematic=0.03).episodes(at_least=8.0)


def _search(curve: Curve) -> Emission:
    """Alternate between fitting the background outside the emission and finding the emission."""
    zero = origin(curve)
    fine = curve[curve.resolved & curve.overlapping([(zero + _EARLIEST, zero + _LATEST)])]
    excluded = merged([*_first_guess(curve), *guarded(curve, _pulses(fine))])
    tried: list[list[Interval]] = []
    while excluded not in tried and len(tried) < _ROUNDS:
        try:
            background, fitted = _beyond_emission(curve, excluded, zero + _LATEST)
        except InputError:
            if not tried:
                raise
            break
        tried.append(excluded)
        quiet = background.quiet
        reach = min(fitted[0][0], quiet.start[0]), max(fitted[-1][1], quiet.stop[-1])
        searched = fine[fine.overlapping([reach])]
        episodes = Scan.above(searched, background).episodes()
        if not episodes:
            return Emission()
        excluded = guarded(curve, episodes)
    # A tail holds counts beyond the point at which it stops being significant.
    tailed = [(start, stop + min((stop - start) / 3, 80)) for start, stop in episodes]
    emitting = searched[searched.overlapping(tailed)]
    window = _ninety_percent(emitting, background)
    return Emission(
        tuple(episodes), window, _outlasts(curve, episodes), extent=tuple(merged(tailed))
    )


def _beyond_emission(
    curve: Curve, excluded: list[Interval], latest: float
) -> tuple[Background, list[Interval]]:
    """Fit the background, moving its later side out for as long as the level there is raised."""
    first = background = fit_around(curve, excluded, _SPAN)
    wider = excluded
    while background.step > _STEP:
        start, stop = wider[-1]
        if stop > latest:  # the background itself has stepped
            return first, excluded
        wider = [*wider[:-1], (start, stop + max(20.0, (stop - start) / 2))]
        background = fit_around(curve, wider, _SPAN)
    return background, wider


def _ninety_percent(emitting: Curve, background: Background) -> Interval:
    """Return the times at which the running net counts first pass 5% and 95% of their total."""
    net = emitting.counts - background.expected(emitting)
    running = np.cumsum(net)
    if running[-1] <= 0:
        return float(emitting.start[0]), float(emitting.stop[-1])
    times = []
    for level in np.array([0.05, 0.95]) * running[-1]:
        at = int((running >= level).argmax())
        times.append(emitting.stop[at] - emitting.width[at] * (running[at] - level) / net[at])
    return round(float(times[0]), 5), round(float(times[1]), 5)


def _outlasts(curve: Curve, episodes: Sequence[Interval]) -> bool:
    """Tell whether the resolved bins stop right after the burst, or give way to a raised bin."""
    start, stop = episodes[0][0], episodes[-1][1]
    needed = max((stop - start) / 4, 1.0)
    fine = curve[curve.resolved]
    covered = np.clip(fine.stop, stop, stop + needed) - np.clip(fine.start, stop, stop + needed)
    if covered.sum() < needed / 2:
        return True
    coarse = curve[~curve.resolved & (curve.start >= stop) & (curve.start < stop + _SPAN)][:1]
    if not len(coarse):
        return False
    calm = fine[(fine.start >= stop) & (fine.middle < coarse.start[0])]
    counts = max(calm.counts.sum(), 1)
    expected = counts * coarse.width / max(calm.width.sum(), _FINEST)
    return bool(excess_sigma(coarse.counts, expected, expected**2 * (1 / counts + 0.02**2))[0] > 3)
