"""One T90-like window for a burst, from the detectors that saw it best."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesline.arrays import Flags, Floats
from bayesline.bursts.background import guarded
from bayesline.bursts.band_curve import Curve, Interval, merged
from bayesline.bursts.emission.drift import cells_of
from bayesline.bursts.emission.episodes import Scan, excess_sigma
from bayesline.bursts.emission.outline import Outline, outline
from bayesline.bursts.emission.search_curves import (
    EARLIEST,
    LATEST,
    above_median,
    origin,
    search_curves,
    searched_part,
    sums_to_search,
)

__all__ = ["Emission", "find_emission", "origin", "search_curves"]

_SPAN = 120.0  # s of quiet time on each side
_FINEST = 0.016  # s
_BEYOND = 200.0  # s of background beyond the time that is searched
_BROAD = 30.0  # s; the bins themselves place the ends of a shorter episode better than a shape
_SYSTEMATIC = 0.007  # of the background
#: Fractions of the background at which a broad episode ends, and at which its tail does.
_CLEAR, _FAINTEST = 0.03, 0.008
_FIRM, _FAINT = 0.1, 0.06  # of the background: at any time, and on average
_MINOR = 0.08  # of the counts; faint emission with less is left to the background
_EDGE = 5.0  # s within which emission meets the end of what can be seen
_ROUNDS = 3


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
        Whether the burst reaches beyond the resolved data, or the time that is searched.
    band
        Which of `SEARCH_BANDS` showed it.
    extent
        Ordered, separate intervals that cover all the emission with its tails.
    uncertain
        Whether the window depends on how the background is read.
    """

    episodes: tuple[Interval, ...] = ()
    window: Interval | None = None
    outlasts: bool = False
    band: int = 0
    extent: tuple[Interval, ...] = ()
    uncertain: bool = False


def find_emission(detectors: Sequence[Sequence[Curve]]) -> Emission:
    """Find a burst, given each detector's `search_curves`."""
    for band, curve in sums_to_search(detectors):
        emission = _search(curve, soft=band > 0)
        if emission.episodes:
            return replace(emission, band=band)
    return Emission()


def _search(curve: Curve, soft: bool) -> Emission:
    """Outline the slow features, then find the emission bin by bin above their background."""
    zero, fine = origin(curve), searched_part(curve)
    cells = cells_of(curve, zero, (zero + EARLIEST - _BEYOND, zero + LATEST + _BEYOND))
    if len(cells) < 2 or not len(fine):
        return Emission()
    pulses = above_median(fine, 125, 0.03).episodes(at_least=8.0)
    slow = outline(cells, guarded(curve, pulses), zero)
    excluded = guarded(curve, [*pulses, (zero - 2, zero + 10)])
    for _ in range(_ROUNDS):
        expected, error = slow.background(fine, excluded)
        found = Scan(fine, expected, _SYSTEMATIC, error[:, None]).episodes()
        found = [each for each in found if not _is_edge(each, slow, zero)]
        wider = merged([*excluded, *guarded(curve, [e for e in found if e[1] - e[0] < 2 * _BROAD])])
        if np.array_equal(cells.overlapping(wider), cells.overlapping(excluded)):
            break
        excluded = wider
    episodes = merged([*found, *_broad(slow, found, fine, _CLEAR)], within=4.0)
    extent = merged([*_tailed(found, fine), *episodes, *_broad(slow, found, fine, _FAINTEST)])
    # Slews and sources raise broad humps in the soft band, so a burst there needs a pulse.
    prompt = any(a < zero + 8 and b > zero - 8 and b - a < 2 * _BROAD for a, b in found)
    if not episodes or (soft and not pulses and not prompt):
        return Emission()
    net = fine.counts - expected
    firm = merged([*slow.bright, *slow.above(_FIRM)])
    inside, core = fine.overlapping(extent), fine.overlapping(firm)
    window, rest = _ninety_percent(fine, net, inside), inside & ~core
    low, high = (np.ptp(_ninety_percent(fine, net + k * error, inside)) for k in (-1.5, 1.5))
    uncertain = high > 2 * low
    # Faint emission is no surer than the effect of a slew, yet it can set the window's end.
    if (inside & core).any() and net[rest].sum() < _FAINT * expected[rest].sum():
        bright = _ninety_percent(fine, net, inside & core)
        stretch = np.ptp(window) / max(np.ptp(bright), 1e-5)
        uncertain = stretch > 2
        if 1.5 < stretch < 3 and net[rest].sum() < _MINOR * net[inside].sum():
            window, uncertain = bright, False
            episodes, extent = (_without_tails(each, firm) for each in (episodes, extent))
    uncertain = uncertain or _is_disputed(slow, window)
    outlasts = _outlasts(curve, found or episodes) or _is_clipped(fine, episodes, zero)
    return Emission(tuple(episodes), window, outlasts, 0, tuple(extent), bool(uncertain))


def _without_tails(intervals: Sequence[Interval], bright: Sequence[Interval]) -> list[Interval]:
    """End each interval with its last bright part, if its tail would put quiet time far off."""
    kept = []
    for start, stop in intervals:
        end = max((b for a, b in bright if a < stop and start < b), default=stop)
        kept.append((start, end if stop > end + _SPAN else stop))
    return kept


def _tailed(episodes: Sequence[Interval], fine: Curve) -> list[Interval]:
    """A tail holds counts beyond the point at which it stops being significant."""
    return [(a, min(b + min((b - a) / 3, 80), float(fine.stop[-1]))) for a, b in episodes]


def _broad(slow: Outline, found: Sequence[Interval], fine: Curve, level: float) -> list[Interval]:
    """Return where the broad shapes of emission exceed `level`, each joined to what it trails."""
    spans = []
    for shape in slow.of_kind("emission"):
        start, stop = shape.above(level, slow.cells)
        for low, high in slow.bright:
            if low < start < high + _BROAD / 2:
                start = max((b for _, b in found if low < b < start), default=start)
        start, stop = max(start, float(fine.start[0])), min(stop, float(fine.stop[-1]))
        spans += [(start, stop)] if stop - start > _BROAD else []
    return spans


def _is_edge(episode: Interval, slow: Outline, zero: float) -> bool:
    """Tell whether an excess is only a step's edge, which the cells place to a few seconds."""
    start, stop = episode
    if any(a < stop and start < b for a, b in [*slow.bright, (zero - 2, zero + 2)]):
        return False
    return any(
        each.span[0] - 10 < start and stop < each.span[1] + 10 and stop - start < _BROAD
        for each in slow.of_kind("shift")
    )


def _is_disputed(slow: Outline, window: Interval) -> bool:
    """Tell whether the background shifts under the burst, or a shape in the window may not end."""
    burst = [window, *slow.bright]
    for shape in slow.of_kind("shift"):
        if any(a - _BROAD / 2 < t < b + _BROAD / 2 for t in shape.span for a, b in burst):
            return True
        if shape.disputed and shape.size > 0.1:  # it may be an episode
            return True
    return any(
        shape.disputed and shape.span[0] < window[1] and window[0] < shape.span[1]
        for shape in slow.of_kind("emission")
    )


def _ninety_percent(fine: Curve, net: Floats, inside: Flags) -> Interval:
    """Return the times at which the running net counts first pass 5% and 95% of their total."""
    emitting, net = fine[inside], net[inside]
    running = np.cumsum(net)
    if running[-1] <= 0:
        return float(emitting.start[0]), float(emitting.stop[-1])
    times = []
    for level in np.array([0.05, 0.95]) * running[-1]:
        at = int((running >= level).argmax())
        times.append(emitting.stop[at] - emitting.width[at] * (running[at] - level) / net[at])
    return round(float(times[0]), 5), round(float(times[1]), 5)


def _is_clipped(fine: Curve, episodes: Sequence[Interval], zero: float) -> bool:
    """Tell whether emission meets a limit of the search, or began in a gap after the trigger."""
    start, stop = episodes[0][0], episodes[-1][1]
    if start < zero + EARLIEST + _EDGE or stop > zero + LATEST - _EDGE:
        return True
    # A gap that ends at the trigger is usual in BATSE's files, and hides little.
    lead = min(start - zero, _EDGE)
    return lead > 0.5 and not fine.overlapping([(start - lead, start)]).any()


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
