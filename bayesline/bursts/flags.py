"""What a person should look at before trusting a light curve."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.special import bdtr, pdtr

from bayesline.bursts.background import Background, guarded, live_cells
from bayesline.bursts.band_curve import Curve, Interval
from bayesline.bursts.emission.episodes import Scan
from bayesline.bursts.window import Emission
from bayesline.instruments.spectra import FILE_FLAGS

#: Each flag and its meaning. The names are stored in surveys, so they never change.
FLAGS = {
    "too_weak": "no burst was found, so the window is only the first 2 s after the trigger",
    "soft_only": "emission was found only in 10–100 keV, where it may not be the burst's",
    "outlasts_data": "the burst or its window reaches beyond the resolved data, or the search",
    "separate_episodes": "the window spans over 100 s of quiet time",
    "window_uncertain": "the window depends on how a faint tail or a shift of the level is read",
    "window_misses_burst": "the given window holds none of the emission that was found",
    "gap": "over 5% of the window has no data",
    "background_high": "the counts lie well below the background, in or near the window",
    "background_low": "the counts stay well above the background in the quiet time",
    "background_uncertain": "the background lacks a quiet side, or has a step or an error over 5%",
    "e_low_estimated": "E_low was estimated from the count spectrum; give it with --e-low",
    "band_below_e_low": "the band reaches below the lowest usable energy",
} | FILE_FLAGS

_SIGMA = 4.5
_TOLERATED = 0.005  # times _SIGMA: a misfit of about 2% raises no flag, however significant


def emission_flags(emission: Emission, window: Interval, given: bool) -> set[str]:
    """Return the flags that a burst's detectors share."""
    episodes = emission.episodes
    if given:
        missed = episodes and all(b <= window[0] or a >= window[1] for a, b in episodes)
        # What follows a burst that outlasts its resolved data may not be quiet.
        raised = {"window_misses_burst": bool(missed), "background_uncertain": emission.outlasts}
        return {name for name, holds in raised.items() if holds}
    lulls = [
        later[0] - earlier[1]
        for earlier, later in pairwise(episodes)
        if window[0] < earlier[1] and later[0] < window[1]
    ]
    raised = {
        "too_weak": not episodes,
        "soft_only": emission.band > 0,
        "outlasts_data": emission.outlasts,
        "window_uncertain": emission.uncertain,
        "separate_episodes": max(lulls, default=0) > 100,
    }
    return {name for name, holds in raised.items() if holds}


def coverage_flags(curve: Curve, window: Interval) -> set[str]:
    """Return the flags for the parts of a window that a detector's bins do not resolve."""
    start, stop = window
    slack = 0.05 * (stop - start)
    inside = curve[curve.overlapping([window])]
    fine = curve[curve.resolved & curve.overlapping([window])]
    end = min(inside.stop[-1], stop)
    covered = (np.minimum(inside.stop, stop) - np.maximum(inside.start, start)).sum()
    raised = {
        "outlasts_data": len(fine) < len(inside) or end < stop - slack,
        "gap": covered < end - start - slack,
    }
    return {name for name, holds in raised.items() if holds}


def background_flags(
    curve: Curve, background: Background, window: Interval, episodes: Sequence[Interval] = ()
) -> set[str]:
    """Return the flags for a background that does not suit the counts outside the `episodes`."""
    inside = curve[curve.overlapping([window])]
    sides = [side for side in (background.before, background.after) if len(side)]
    # A burst only adds counts, so a deficit anywhere up to the quiet time is the background's.
    low = background.before.stop[-1] if len(background.before) else window[0]
    high = background.after.start[0] if len(background.after) else window[1]
    near = curve[curve.overlapping([(low, high), window])].coarsened(0.256)
    deficit = _scan(near, background).strongest(0, len(near), sign=-1)[0]
    # Quiet time that a user chose may leave out the very stretches that contradict the fit.
    reach = min([low, *(s.start[0] for s in sides)]), max([high, *(s.stop[-1] for s in sides)])
    calm = curve[curve.overlapping([reach])]
    calm = calm[~calm.overlapping(guarded(curve, [window, *episodes]))]
    around = live_cells([calm[calm.middle < window[0]], calm[calm.middle > window[1]]])
    offsets = [0.0, *(_offset(side, background) for side in around if len(side))]
    rate, error = background.fit.mean(window)
    raised = {
        "background_high": max(deficit, -min(offsets)) > _SIGMA
        or _many_negative(inside, background),
        "background_low": max(offsets) > _SIGMA,
        "background_uncertain": len(sides) < 2
        or background.shifted
        or abs(background.step) > 0.1
        or max(error, background.scatter * rate) > 0.05 * rate,
    }
    return {name for name, holds in raised.items() if holds}


def _scan(curve: Curve, background: Background) -> Scan:
    return Scan.above(curve, background, _TOLERATED)


def _offset(side: Curve, background: Background) -> float:
    """Return how far the median cell of one side's quiet time lies above the fit, in sigma."""
    expected = np.maximum(background.expected(side), 1)
    error = np.sqrt(np.pi / 2 / expected.sum() + _TOLERATED**2)
    return float((np.median(side.counts / expected) - 1) / error) if expected.min() > 10 else 0.0


def _many_negative(inside: Curve, background: Background) -> bool:
    """The paper's test: more bins are negative after subtraction than even no burst would give."""
    expected = background.expected(inside) * (1 - 4 * _TOLERATED)
    chance = np.where(expected > 0, pdtr(np.maximum(np.ceil(expected) - 1, 0), expected), 0)
    others = int((inside.counts >= expected).sum())
    return bool(bdtr(others, len(inside), 1 - chance.mean()) < 1e-4)
