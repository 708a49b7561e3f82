"""Persistence weights γ: the share of a burst's lines that belongs to each spectrum.

Edge j owns the cell between the middles of the bins beside it. A line belongs to spectrum
(j, k) if it starts in cell j and ends in cell k (eqs. 5, 8, 10 and 12). The paper omits lines
that start and end in one cell; here each goes to the bin that holds its midpoint, so Σγ = 1.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from bayesline.arrays import Floats, Integers
from bayesline.errors import InputError
from bayesline.hypothesis.persistence import Persistence


class Cells:
    """The cells of one burst under one persistence law.

    Attributes
    ----------
    bounds, widths
        Cell j runs from ``bounds[j]`` to ``bounds[j + 1]``, in s after the first edge.
    within
        What each bin gains from lines that start and end in one cell.
    """

    def __init__(self, edges: Floats, law: Persistence) -> None:
        edges = edges - edges[0]
        self.law, self.duration = law, float(edges[-1])
        halves = np.zeros(len(edges) + 1)
        halves[1:-1] = (edges[1:] - edges[:-1]) / 2
        before, after = halves[:-1], halves[1:]
        self.bounds = np.concatenate([[0.0], edges + after])
        self.widths = before + after

        shares = law.share(np.stack([2 * np.minimum(before, after), self.widths]), self.duration)
        narrow = shares[0] / 2
        wide = shares[1] - narrow
        to_next = np.where(after < before, narrow, wide)
        to_previous = np.where(after < before, wide, narrow)
        self.within = to_next[:-1] + to_previous[1:]

    def weights(self, j: Integers, k: Integers) -> Floats:
        """Return γ of the spectra from edges `j` to edges `k`."""
        gap = self.bounds[k] - self.bounds[j + 1]
        pairs = self.law.pair_weights(gap, self.widths[j], self.widths[k], self.duration)
        return pairs + np.where(k == j + 1, self.within[j], 0.0)


def persistence_weights(edges: ArrayLike, persistence: Persistence) -> Floats:
    """Return γ of every spectrum as a matrix: entry [j, k] runs from edge j to edge k > j.

    Parameters
    ----------
    edges
        The N + 1 increasing bin edges, in s.
    """
    edges = np.asarray(edges, dtype=float)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all() or np.isinf(edges).any():
        raise InputError("edges must be two or more finite times in increasing order")
    j, k = np.triu_indices(len(edges), 1)
    matrix = np.zeros((len(edges), len(edges)))
    matrix[j, k] = Cells(edges, persistence).weights(j, k)
    return matrix
