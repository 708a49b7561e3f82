"""Which time around a burst its background is fitted to."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesline.arrays import Flags, Interval
from bayesline.bursts.background import Background, fit_around, fit_to, guarded
from bayesline.bursts.band_curve import Curve, merged
from bayesline.bursts.emission.drift import cells_of
from bayesline.bursts.emission.outline import Outline, outline
from bayesline.bursts.overrides import GivenWindow
from bayesline.bursts.window import Emission
from bayesline.errors import InputError

_SPAN = (120.0, 200.0)  # s of quiet time on each side: twice the window, within these limits
_MARGIN = 50.0  # s beyond it, which show whether a change of level lasts
_CORNER = 10.0  # s; less quiet time than this before a shift is of no use
_TOLERATED = 0.04  # of the background: a shift under the burst that raises no flag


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
    excluded = merged([*guarded(curve, [window, *emission.episodes]), *emission.extent])
    span = float(np.clip(2 * (window[1] - window[0]), *_SPAN))
    # An episode beyond a full span of quiet time must not stretch the fit out to itself.
    low, high = next(g for g in merged(excluded, within=span) if g[0] < window[1] <= g[1])
    near = [each for each in excluded if low <= each[0] < high]
    far = [each for each in excluded if each not in near]
    usable = curve[~curve.overlapping(far)]
    try:
        whole = fit_around(usable, near, span)
    except InputError:
        return fit_around(curve, [window], span)
    cells = cells_of(curve, window[0], (low - span - _MARGIN, high + span + _MARGIN))
    if len(cells) < 2:
        return whole
    # Each detector and band has steps of its own, as sources rise and set.
    slow = outline(cells, excluded, window[0])
    steady, shifted = _steady_bins(usable, slow, (low, high))
    if steady.all():
        return replace(whole, shifted=shifted)
    try:
        cut = fit_around(usable[steady], near, span)
    except InputError:
        return replace(whole, shifted=True)
    # What the cut leaves may be too short to reach across a long burst.
    inside = Curve(np.array(window[:1]), np.array(window[1:]), np.zeros(1))
    level = slow.background(inside, [])[0][0]
    cut_error, whole_error = (abs(fit.expected(inside)[0] - level) for fit in (cut, whole))
    if cut_error > max(whole_error, _TOLERATED * level):
        return replace(whole, shifted=True)
    return replace(cut, shifted=shifted)


def _steady_bins(curve: Curve, slow: Outline, burst: Interval) -> tuple[Flags, bool]:
    """Mark the bins up to the nearest shift on each side, and tell if one lies under the burst."""
    first, last, shifted = -np.inf, np.inf, False
    for shape in slow.of_kind("shift"):
        for corner in shape.span:
            if corner < burst[0] - _CORNER:
                first = max(first, corner)
            elif corner > burst[1] + _CORNER:
                last = min(last, corner)
            else:
                change = np.ptp(np.interp(burst, shape.span, (0, shape.size)))
                shifted |= bool(change > _TOLERATED)
    # Emission can last longer in this band than in the one that was searched.
    keep = (curve.middle > first) & (curve.middle < last) & ~curve.overlapping(slow.bright)
    return keep, shifted
