"""Which time around a burst its background is fitted to."""

from __future__ import annotations

import numpy as np

from bayesline.arrays import Interval
from bayesline.bursts.background import Background, fit_around, fit_to, guarded
from bayesline.bursts.band_curve import Curve, merged
from bayesline.bursts.overrides import GivenWindow
from bayesline.bursts.window import Emission
from bayesline.errors import InputError

_SPAN = (120.0, 200.0)  # s of quiet time on each side: twice the window, within these limits


def burst_background(
    curve: Curve, window: Interval, emission: Emission, given: GivenWindow
) -> Background:
    """Fit a curve's background to the given quiet time, or else to that around the emission."""
    if given.before or given.after:
        sides = (given.before, given.after)
        before, after = (curve[curve.overlapping([side] if side else [])] for side in sides)
        if not len(before) + len(after):
            raise InputError("has no data in the quiet time that the table of windows gives")
        if len(before) and len(after) and before.stop[-1] > after.start[0]:
            raise InputError("its given quiet times before and after the burst share a bin")
        return fit_to(before, curve[:0], after, window)
    # The emission is kept out even where a given window is only a part of it.
    excluded = guarded(curve, [window, *emission.episodes])
    span = float(np.clip(2 * (window[1] - window[0]), *_SPAN))
    # An episode beyond a full span of quiet time must not stretch the fit out to itself.
    low, high = next(g for g in merged(excluded, within=span) if g[0] < window[1] <= g[1])
    near = [each for each in excluded if low <= each[0] < high]
    far = [each for each in excluded if each not in near]
    try:
        return fit_around(curve[~curve.overlapping(far)], near, span)
    except InputError:
        return fit_around(curve, [window], span)
