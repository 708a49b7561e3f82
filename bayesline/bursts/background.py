"""A polynomial background, fitted to the quiet time around a burst."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesline.arrays import Floats
from bayesline.bursts.band_curve import RESOLVED, Curve, Interval, merged
from bayesline.errors import InputError

_REACH = 600.0  # s; quiet time that begins further off says little about the burst's
_CELLS = 25  # to a side
_OUTLIER = 3.5  # sigma
_PENALTY = 12.0  # the fall in chi-squared that earns a further term: 3.5 sigma
_FLOOR = 0.003  # no polynomial follows a background better, however many counts a bin has


@dataclass(frozen=True, eq=False)
class Polynomial:
    """A rate in count/s, in powers of (t − `centre`) / `scale`, with its covariance."""

    centre: float
    scale: float
    coefficients: Floats
    covariance: Floats
    chi2: float

    def basis(self, start: Floats, stop: Floats) -> Floats:
        """Return each power's mean over each bin."""
        return _basis(start, stop, self.centre, self.scale, len(self.coefficients))

    def rate(self, start: Floats, stop: Floats) -> Floats:
        """Return the mean rate in each bin."""
        return np.maximum(self.basis(start, stop) @ self.coefficients, 0)

    def mean(self, interval: Interval) -> tuple[float, float]:
        """Return the mean rate over an interval, or at an instant, and its standard error."""
        terms = self.basis(np.array(interval[:1]), np.array(interval[1:]))[0]
        return float(terms @ self.coefficients), float(np.sqrt(terms @ self.covariance @ terms))


@dataclass(frozen=True, eq=False)
class Background:
    """A fitted background, and what bears on trusting it.

    Attributes
    ----------
    quiet
        The cells that were fitted, outliers left out.
    before, after
        The quiet time on each side, outliers included. Either may be empty.
    scatter
        The fractional scatter about the fit, beyond counting noise.
    step
        The significant fraction by which the level after the burst lies above that before it,
        beyond what the two slopes explain.
    shifted
        Whether a step, or a ramp's corner, lies under the burst, where the fit cannot follow it.
    """

    fit: Polynomial
    quiet: Curve
    before: Curve
    after: Curve
    scatter: float
    step: float
    shifted: bool = False

    def expected(self, curve: Curve) -> Floats:
        """Return the background counts in each bin."""
        return self.fit.rate(curve.start, curve.stop) * curve.width


def guarded(curve: Curve, episodes: Sequence[Interval]) -> list[Interval]:
    """Widen episodes of emission to cover their faint tails, but leave some data on each side."""
    wider = []
    for start, stop in merged(episodes):
        length = stop - start
        lead = min(2 + length / 20, 15, max(start - curve.start[0], 0) / 2)
        tail = min(5 + length / 2, 120, max(curve.stop[-1] - stop, 0) / 2)
        wider.append((start - lead, stop + tail))
    return merged(wider)


def fit_around(curve: Curve, excluded: Sequence[Interval], span: float) -> Background:
    """Fit to `span` seconds on each side of the `excluded` intervals, and the time between them."""
    low, high = excluded[0][0], excluded[-1][1]
    free = curve[~curve.overlapping(excluded)]
    before, after = free[free.middle < low], free[free.middle > high]
    # The span counts from the nearest data, so a gap moves a side outwards and does not empty it.
    if len(before):
        near = before.stop > min(before.stop[-1] - span, before.start[-1] - 1)
        before = before[near & (low - before.stop[-1] < _REACH)]
    if len(after):
        near = after.start < max(after.start[0] + span, after.stop[0] + 1)
        after = after[near & (after.start[0] - high < _REACH)]
    between = free[(free.middle >= low) & (free.middle <= high)]
    return fit_to(before, between, after, (low, high))


def fit_to(before: Curve, between: Curve, after: Curve, burst: Interval) -> Background:
    """Fit to given stretches of quiet time. The degree is up to 3, or up to 1 from one side.

    Outliers are judged within each stretch, so that a long one cannot outvote a short one.
    """
    if not len(before) + len(between) + len(after):
        raise InputError("has no quiet time outside the burst to fit a background to")
    live = live_cells([before, between, after])
    clean = [_without_outliers(part) for part in live]
    columns = zip(*((part.start, part.stop, part.counts) for part in clean), strict=True)
    quiet = Curve(*map(np.concatenate, columns))
    both_sides = len(clean[0]) > 0 and len(clean[2]) > 0
    most = max(min(4 if both_sides else 2, len(quiet) - 1), 1 + both_sides)
    fits = [_polynomial(quiet, terms) for terms in range(1 + both_sides, most + 1)]
    times = np.linspace(*burst, 9)
    fits = [fit for fit in fits if fit.rate(times, times).all()] or [_polynomial(quiet, 1)]
    noise = max(1, fits[-1].chi2 / max(len(quiet) - most, 1))
    best = min(fits, key=lambda fit: fit.chi2 / noise + _PENALTY * len(fit.coefficients))
    excess = best.chi2 / max(len(quiet) - len(best.coefficients), 1) - 1
    scatter = np.sqrt(max(excess, 0) * (1 / max(quiet.counts.mean(), 1) + _FLOOR**2))
    step = _step(clean[0], clean[2]) if both_sides else 0.0
    return Background(best, quiet, live[0], live[2], float(scatter), step)


def live_cells(stretches: Sequence[Curve]) -> list[Curve]:
    """Sum each stretch into cells, without the trickle of a detector that is switching off."""
    cells = [part.coarsened(_cell_width(part)) if len(part) else part for part in stretches]
    rates = np.concatenate([part.counts / part.width for part in cells])
    usual = np.quantile(rates, 0.75) if len(rates) else 0.0
    return [part[(part.counts + 3) / part.width >= usual / 20] for part in cells]


def _cell_width(part: Curve) -> float:
    """Return a width that gives cells enough counts for their noise to be nearly normal."""
    time = float(part.width.sum())
    return max(time / _CELLS, min(time / 2, 30 * time / max(part.counts.sum(), 1)))


def _without_outliers(part: Curve) -> Curve:
    """Drop cells far from Siegel's repeated-median line, which bears half of them being bad."""
    if len(part) < 6:
        return part
    time, rate = part.middle, part.counts / part.width
    others = ~np.eye(len(part), dtype=bool)
    slopes = (rate - rate[:, None])[others] / (time - time[:, None])[others]
    slope = np.median(np.median(slopes.reshape(len(part), -1), axis=1))
    expected = (np.median(rate - slope * time) + slope * time) * part.width
    distance = np.abs(part.counts - expected) / np.sqrt(_variance(expected))
    return part[distance <= _OUTLIER * max(1, 1.48 * np.median(distance))]


def _variance(expected: Floats) -> Floats:
    return np.maximum(expected, 1) + (_FLOOR * expected) ** 2


def _basis(start: Floats, stop: Floats, centre: float, scale: float, terms: int) -> Floats:
    # Two-point Gauss quadrature is exact up to a cubic, and does not cancel in narrow bins.
    middle, half = ((start + stop) / 2 - centre) / scale, (stop - start) / (scale * np.sqrt(12))
    early, late = (np.vander(x, terms, increasing=True) for x in (middle - half, middle + half))
    return (early + late) / 2


def _polynomial(cells: Curve, terms: int) -> Polynomial:
    """Fit by least squares, weighted by the model's counts: the data's would bias it low."""
    centre, scale = (cells.start[0] + cells.stop[-1]) / 2, (cells.stop[-1] - cells.start[0]) / 2
    design = _basis(cells.start, cells.stop, centre, scale, terms) * cells.width[:, None]
    expected = cells.width * cells.counts.sum() / cells.width.sum()
    least = expected / 10
    for _ in range(3):
        weight = 1 / _variance(np.maximum(expected, least))
        covariance = np.linalg.pinv(design.T @ (design * weight[:, None]))
        coefficients = covariance @ (design.T @ (cells.counts * weight))
        expected = design @ coefficients
    chi2 = float(weight @ (cells.counts - expected) ** 2)
    inflation = max(1, chi2 / max(len(cells) - terms, 1))
    return Polynomial(centre, scale, coefficients, covariance * inflation, chi2)


def _has_slope(side: Curve) -> bool:
    return len(side) > 3 or (len(side) > 1 and bool(side.width.max() > RESOLVED))


def _step(before: Curve, after: Curve) -> float:
    """Extend each side's line across the burst. A smooth drift makes them cross; a step doesn't."""
    lines = [_polynomial(side, 1 + _has_slope(side)) for side in (before, after)]
    jumps = []
    # A side without a slope tells its level only at its own middle.
    ends = ((before, before.stop[-1]), (after, after.start[0]))
    for time in (edge if _has_slope(side) else side.middle.mean() for side, edge in ends):
        (early, early_error), (late, late_error) = (line.mean((time, time)) for line in lines)
        significant = abs(late - early) > 3 * np.hypot(early_error, late_error)
        jumps.append((late - early) * significant)
    level = max(before.counts.sum(), 1) / before.width.sum()
    return float(min(jumps, key=abs) / level) if jumps[0] * jumps[1] > 0 else 0.0
