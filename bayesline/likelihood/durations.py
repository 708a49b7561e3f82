"""A burst's intervals in classes of duration, which let a search be stored for any persistence.

A search keeps, for each class d, the mean likelihood ratio B_d of its intervals under uniform
persistence. Another law gives B = Σ_d w_d B_d, where w_d sums that law's γ over the class. That
is exact for a law that has the right weight in each class, and is uniform within it.
"""

from __future__ import annotations

import numpy as np

from bayesline.arrays import Floats, Integers, Interval
from bayesline.hypothesis.persistence import Persistence
from bayesline.likelihood.weights import Cells

CLASSES = 8
_TAIL = 5 / 90  # of a T90-like window: the time that the 5% of counts on each side of it are due


def persistence_clock(start: Floats, stop: Floats, window: Interval) -> Floats:
    """Return the edges of the time bins on the clock by which lines persist, in s.

    It runs true over the bins that overlap the window. The faint time on each side is squeezed,
    so that how far the tails could be followed does not change what f means.
    """
    edges = np.r_[start[0], (stop[:-1] + start[1:]) / 2, stop[-1]]
    core = np.flatnonzero((stop > window[0]) & (start < window[1]))
    if not len(core):
        return edges
    first, last = start[core[0]], stop[core[-1]]
    room = _TAIL * (last - first)
    ends = [max(edges[0], first - room), first, last, min(edges[-1], last + room)]
    return np.interp(edges, [edges[0], first, last, edges[-1]], ends)


def intervals(edges: Floats) -> tuple[Integers, Integers, Integers]:
    """Return each interval's first edge, last edge and class, from the longest class (0) down."""
    first, after = np.triu_indices(len(edges), 1)
    shortness = np.log((edges[-1] - edges[0]) / (edges[after] - edges[first]))
    # Most lines are long, so those classes are the narrowest. The last takes all that is left.
    bounds = np.array([0.4, 0.85, 1.35, 1.95, 2.7, 3.6, 4.7])
    return first, after, np.searchsorted(bounds, shortness)


def class_weights(edges: Floats, law: Persistence) -> Floats:
    """Return the share of a burst's lines in each class."""
    first, after, classes = intervals(edges)
    return np.bincount(classes, Cells(edges, law).weights(first, after), CLASSES).astype(float)
