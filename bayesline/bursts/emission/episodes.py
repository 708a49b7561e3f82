"""The stretches of a light curve that stand above its background."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri, xlogy

from bayesline.arrays import Floats, Integers
from bayesline.bursts.background import Background
from bayesline.bursts.band_curve import Curve, Interval, merged

_FALSE_ALARM = 1e-3  # the chance of an episode from counting noise alone
_ADJOINING = 3.5  # sigma, for a tail; with less, a drift can pass for one
_SYSTEMATIC = 0.01  # of the background
_NEAR_TRIGGER = (-8.0, 8.0)  # s


def excess_sigma(counts: Floats, expected: Floats, variance: Floats) -> Floats:
    """Return the signed Poisson likelihood-ratio significance, less for an uncertain expectation.

    `variance` is that of `expected`, in counts squared.
    """
    expected = np.maximum(expected, 1e-3)
    deviance = 2 * np.maximum(xlogy(counts, counts / expected) - counts + expected, 0)
    return np.sign(counts - expected) * np.sqrt(deviance * expected / (expected + variance))


def _threshold(bins: int) -> float:
    """Return the significance that an episode needs, taking three independent runs for each bin."""
    return float(-ndtri(_FALSE_ALARM / (3 * max(bins, 10))))


class Scan:
    """The significance of any run of a curve's bins, from running sums."""

    def __init__(
        self, curve: Curve, expected: Floats, systematic: float, errors: Floats | None = None
    ) -> None:
        """`errors` has a row for each bin, and a column for each independent error of the fit."""
        shared = (systematic * expected)[:, None]
        table = np.column_stack(
            [curve.counts, expected, shared, *([] if errors is None else [errors])]
        )
        self.curve, self._sums = curve, np.cumsum(np.pad(table, ((1, 0), (0, 0))), axis=0)

    @classmethod
    def above(cls, curve: Curve, background: Background, systematic: float = _SYSTEMATIC) -> Scan:
        """Scan against a fitted background."""
        values, vectors = np.linalg.eigh(background.fit.covariance)
        terms = background.fit.basis(curve.start, curve.stop) * curve.width[:, None]
        errors = terms @ vectors * np.sqrt(np.maximum(values, 0))
        # The scatter is from cell to cell, and partly averages out over a run.
        shared = max(systematic, background.scatter / 2)
        return cls(curve, background.expected(curve), shared, errors)

    def sigma(self, first: Integers, after: Integers) -> Floats:
        """Return the significance of the runs from bin `first` up to bin `after`."""
        sums = self._sums[after] - self._sums[first]
        return excess_sigma(sums[:, 0], sums[:, 1], (sums[:, 2:] ** 2).sum(axis=1))

    def expected(self, first: int, after: int) -> float:
        """Return the background counts of a run."""
        return float(self._sums[after, 1] - self._sums[first, 1])

    def strongest(self, low: int, high: int, sign: int = 1) -> tuple[float, int, int]:
        """Return the highest significance among the bins from `low` up to `high`, and its run."""
        if high <= low:
            return 0.0, low, low
        lengths = np.unique(np.geomspace(1, high - low, 24).round().astype(int))
        starts = [np.arange(low, high - n + 1, max(n // 8, 1)) for n in lengths]
        first = np.concatenate(starts)
        after = first + np.repeat(lengths, [len(each) for each in starts])
        sigma = sign * self.sigma(first, after)
        at = int(sigma.argmax())
        return float(sigma[at]), int(first[at]), int(after[at])

    def episodes(self, at_least: float = 0.0) -> list[Interval]:
        """Take the strongest run with its tails, then the same on each side, until none is left."""
        found, pending = [], [(0, len(self.curve))]
        # The trigger says where to look, so less is needed there.
        near = np.flatnonzero(self.curve.overlapping([_NEAR_TRIGGER]))
        sigma, first, after = self.strongest(near[0], near[-1] + 1) if len(near) else (0.0, 0, 0)
        if sigma >= max(at_least, _threshold(len(near))):
            found.append(self._with_tails(first, after, *pending.pop()))
            pending = [(0, found[0][0]), (found[0][1], len(self.curve))]
        while pending:
            low, high = pending.pop()
            sigma, first, after = self.strongest(low, high)
            if sigma >= max(at_least, _threshold(len(self.curve))):
                first, after = self._with_tails(first, after, low, high)
                found.append((first, after))
                pending += [(low, first), (after, high)]
        start, stop = self.curve.start, self.curve.stop
        return merged(((float(start[i]), float(stop[j - 1])) for i, j in found), within=4.0)

    def _with_tails(self, first: int, after: int, low: int, high: int) -> tuple[int, int]:
        """Grow a run while what adjoins it is significant, by at most its own length at a time."""
        start, stop = self.curve.start, self.curve.stop
        while True:
            was, reach = (first, after), stop[after - 1] - start[first] + 2
            limit = min(high, int(np.searchsorted(start, stop[after - 1] + reach)))
            if len(ends := np.arange(after + 1, limit + 1)):
                sigma = self.sigma(np.full_like(ends, after), ends)
                after = int(ends[sigma.argmax()]) if sigma.max() >= _ADJOINING else after
            limit = max(low, int(np.searchsorted(stop, start[first] - reach)))
            if len(starts := np.arange(limit, first)):
                sigma = self.sigma(starts, np.full_like(starts, first))
                first = int(starts[sigma.argmax()]) if sigma.max() >= _ADJOINING else first
            if (first, after) == was:
                return was
