"""The background's smooth drift along the orbit, as a Gaussian process in the log of the rate."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from bayesline.arrays import Flags, Floats, Interval
from bayesline.bursts.band_curve import Curve

#: Assumed sizes (in the log of the rate) and times (s) of the orbit's swing and of a ripple on it.
_SWING, _RIPPLE = (0.2, 1100.0), (0.004, 60.0)
_FLOOR = 0.003  # no model follows a cell better, however many counts it has
_MOST_CELLS = 300  # about; a fit takes time as their cube


def summed(curve: Curve, labels: Floats) -> Curve:
    """Sum each run of bins with one label, across gaps, to a cell as wide as its time with data."""
    first = np.flatnonzero(np.diff(labels, prepend=np.nan) != 0)
    time = np.add.reduceat(curve.width, first)
    middle = np.add.reduceat(curve.width * curve.middle, first) / time
    return Curve(middle - time / 2, middle + time / 2, np.add.reduceat(curve.counts, first))


def cells_of(curve: Curve, trigger: float, reach: Interval) -> Curve:
    """Sum the bins within `reach` to cells of 4 s near the trigger and 8 s elsewhere.

    Sparse counts get wider cells. The trickle of a detector that is switched off is left out.
    """
    curve = curve[curve.overlapping([reach])]
    if not len(curve):
        return curve
    time = curve.middle
    sparse = min(30 * curve.width.sum() / max(curve.counts.sum(), 1), 30)
    width = max(4.096, sparse, np.ptp(time) / (2 * _MOST_CELLS))
    near = (time > trigger - 8 * width) & (time < trigger + 32 * width)
    steps = np.floor((time - trigger) / width)
    cells = summed(curve, np.where(near, steps, 2 * np.floor(steps / 2)))
    rates = (cells.counts + 3) / cells.width
    return cells[rates >= np.quantile(rates, 0.5, method="lower") / 5]


class Drift:
    """A Matérn 5/2 swing and an exponential ripple, about a free level."""

    def __init__(self, cells: Curve) -> None:
        self.time = cells.middle
        rate = (cells.counts + 0.5) / cells.width
        self._trend = _trend(self.time, rate)
        self.values = np.log(rate / self._trend)
        self._noise = 1 / (cells.counts + 0.5) + _FLOOR**2
        apart = np.abs(self.time - self.time[:, None])
        x = np.sqrt(5) * apart / _SWING[1]
        self._kernel = 1 + _SWING[0] ** 2 * (1 + x + x**2 / 3) * np.exp(-x)
        self._kernel += _RIPPLE[0] ** 2 * np.exp(-apart / _RIPPLE[1])

    def precision(self, free: Flags, shapes: Floats) -> Floats:
        """Return the `free` cells' inverse covariance. Each column of `shapes` has a free size."""
        covariance = self._kernel[np.ix_(free, free)] + shapes[free] @ shapes[free].T
        covariance[np.diag_indices_from(covariance)] += self._noise[free]
        lower = lapack.dpotri(lapack.dpotrf(covariance, lower=True)[0], lower=True)[0]
        return np.asarray(lower + np.tril(lower, -1).T)

    def rate(self, free: Flags, shifts: Floats, bumps: Floats) -> tuple[Floats, Floats]:
        """Return each cell's background in count/s, and its fractional error.

        The columns of `shifts` belong to the background, and those of `bumps` do not.
        """
        precision = self.precision(free, np.hstack([shifts, bumps]))
        prior = self._kernel + shifts @ shifts.T
        gain = prior[:, free] @ precision
        variance = prior.diagonal() - (gain * prior[:, free]).sum(axis=1)
        return self._trend * np.exp(gain @ self.values[free]), np.sqrt(np.maximum(variance, 0))


def _trend(time: Floats, rate: Floats) -> Floats:
    """Return a line through the outer fifths, since a steep line's log would look curved."""
    fifth = max(len(time) // 5, 1)
    (early, first), (late, last) = (
        (np.median(time[part]), np.median(rate[part])) for part in (np.s_[:fifth], np.s_[-fifth:])
    )
    line = first + (last - first) * (time - early) / (late - early)
    return line if line.min() > line.max() / 5 else np.full_like(time, np.median(rate))
