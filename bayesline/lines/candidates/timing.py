"""When a peak's line starts and stops, from the scores of all intervals and uniform persistence."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bayesline.arrays import Floats
from bayesline.lines.scoring.scan import Peak
from bayesline.lines.scoring.scores import Scores

_LEVEL = 0.9  # of the ranges
_SLACK = 2.3  # the z² that a more probable interval may lack


def _posterior(scores: Scores, peak: Peak) -> tuple[Floats, Floats]:
    """Return each interval's z towards the peak's sign, and its probability."""
    intervals, shape, own = scores.intervals, peak.templates, slice(peak.index, peak.index + 1)
    alone = replace(shape, energy=shape.energy[own], profiles=[x[own] for x in shape.profiles])
    z, net = next(scores.each([alone])).at(intervals.first, intervals.after)
    z = np.maximum(z * math.copysign(1, peak.z), 0)
    prior = intervals.share * scores.class_weights.repeat(np.diff(intervals.starts))
    # The strength is integrated out, with a prior as wide as the strength that was found.
    chances = prior * np.exp((z**2 - z.max() ** 2) / 2) / np.sqrt(1 + net * peak.strength**2)
    return z, chances / chances.sum()


def settled(scores: Scores, peak: Peak) -> Peak:
    """Move a peak to the most probable of its nearly best intervals.

    Where the burst is faint z hardly changes, so the very best may run far into the tails.
    """
    z, chances = _posterior(scores, peak)
    best = np.where(z**2 >= z.max() ** 2 - _SLACK, chances, -1).argmax()
    first, after = int(scores.intervals.first[best]), int(scores.intervals.after[best])
    return replace(peak, first=first, after=after)


def time_ranges(scores: Scores, peak: Peak) -> dict[str, float]:
    """Return the 90% ranges of the start and the stop, in s."""
    burst, intervals, chances = scores.burst, scores.intervals, _posterior(scores, peak)[1]
    # An edge stands for the time from the middle of one bin to that of the next.
    middles = np.r_[burst.t_start[0], (burst.t_start + burst.t_stop) / 2, burst.t_stop[-1]]
    ends = {"t_start": (intervals.first, peak.first), "t_stop": (intervals.after, peak.after)}
    ranges = {}
    for name, (edges, own) in ends.items():
        running = np.bincount(edges, chances).cumsum()
        low, high = np.searchsorted(running, [(1 - _LEVEL) / 2, (1 + _LEVEL) / 2])
        ranges[f"{name}_low"] = float(middles[min(low, own)])
        ranges[f"{name}_high"] = float(middles[max(high, own) + 1])
    return ranges
