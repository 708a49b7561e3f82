"""The chance that a burst without a line has a |z| so large in any of its tests.

The z form a Gaussian field. Some draws of it are plain. Others pick a test at random and are drawn
given that it exceeds a level (Owen, Maximov and Chertkov's ALOE). Weighting every draw by the whole
mixture gives an unbiased estimate at any z near or below the highest level.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from bayesline.arrays import Floats
from bayesline.lines.scoring import interval_sums
from bayesline.lines.scoring.scores import Scores, TemplateScores, black, information_floor
from bayesline.lines.scoring.templates import Templates

_BATCH = 4_000_000  # time bins × draws × channels that are cleaned at a time


def rough_level(scores: Scores, shapes: Sequence[Templates], p_value: float) -> float:
    """Guess the z that has this p-value after trials. It only steers the draws."""
    chance = scores.intervals.chance
    trials = sum(map(len, shapes)) / float(chance.max()) * 0.6
    return -float(ndtri_exp(math.log(p_value / max(trials, 2))))


class NullDraws:
    """`count` plain draws, and as many above each of the `levels`, which share their noise."""

    def __init__(
        self,
        scores: Scores,
        shapes: Sequence[Templates],
        levels: Sequence[float],
        count: int,
        random: np.random.Generator,
    ) -> None:
        self._intervals, self.levels, self._count = scores.intervals, np.sort(levels), count
        tests = [(each, index) for each in shapes for index in range(len(each))]
        self._templates = len(tests)
        # Evenly spread picks lessen the estimate's noise.
        spread = (np.arange(count) + random.random()) / count
        picked = [tests[int(at * len(tests))] for at in spread]
        running = self._intervals.chance.cumsum(dtype=float)
        places = np.searchsorted(running, random.permutation(spread) * running[-1])

        times, channels = scores.burst.counts.shape
        #: Cleaned residuals for `Scores.each`: the noise, and then each pick's own direction.
        self.residuals = np.empty((times, channels, 2 * count), np.float32)
        net, at_pick = np.zeros(count), np.zeros(count)
        step = max(_BATCH // (times * channels), 1)
        for low in range(0, count, step):
            part = slice(low, min(low + step, count))
            net[part], at_pick[part] = self._draw(scores, picked[part], places[part], low, random)

        both = net > np.array([black(*each) for each in picked])
        sign = np.where(both, random.choice([-1.0, 1.0], count), 1.0)
        tails = np.log(1 - random.random((len(levels), count))) + log_ndtr(-self.levels)[:, None]
        self._targets, self._live = -ndtri_exp(tails), net > 0
        shifts = (sign * self._targets * np.sqrt(net) - at_pick) / np.where(self._live, net, np.inf)
        self._shifts = np.vstack([0 * net, shifts]).astype(np.float32)
        self._own = self._intervals.chance[places] / np.where(both, 2, 1)
        self._top = np.zeros(self._shifts.size, np.float32)
        self._above = np.zeros((len(levels), len(self._top)))

    def _draw(
        self,
        scores: Scores,
        picked: Sequence[tuple[Templates, int]],
        places: np.ndarray,
        low: int,
        random: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """Fill in some draws' residuals, and return I′ and the noise's U′ at their picks."""
        detectors = range(len(scores.burst.detectors))
        signals = scores.signals(
            [np.stack([t.profiles[d][i] for t, i in picked]) for d in detectors]
        )
        floors = np.array([information_floor(x) for x in np.einsum("tnc,tnc->n", signals, signals)])
        times = np.arange(len(signals))[:, None]
        inside = (times >= self._intervals.first[places]) & (times < self._intervals.after[places])
        signals *= inside[..., None]
        noise = scores.projection.cleaned(scores.projection.null_residuals(len(picked), random))
        own = scores.projection.cleaned(signals.copy())
        for start, values in ((low, noise), (self._count + low, own)):
            self.residuals[..., start : start + len(picked)] = values.transpose(0, 2, 1)
        net, at_pick = (
            np.einsum("tnc,tnc->tn", signals, x).sum(0, dtype=float) for x in (own, noise)
        )
        return np.where(net > floors, net, 0), at_pick

    def follow(self, scores: TemplateScores) -> None:
        """Take in one template's tests."""
        draws = np.ascontiguousarray(scores.fields), self._shifts
        interval_sums.count_exceedances(
            self._intervals, scores.net, scores.black, *draws, self.levels, self._top, self._above
        )

    def log_p_value(self, z: float) -> float:
        """Return ln p, once every template has been followed."""
        top = self._top.reshape(-1, self._count).astype(float)
        above = self._above.reshape(len(self.levels), -1, self._count).copy()
        for level, targets in enumerate(self._targets):
            # Rounding must not hide a draw's own pick.
            top[level + 1] = np.where(self._live, np.maximum(top[level + 1], targets), -1)
            above[: level + 1, level + 1] = np.maximum(above[: level + 1, level + 1], self._own)
        # Beyond the last level the draws thin out, and the tail of one test carries the estimate.
        anchor = min(z, float(self.levels[-1]))
        with np.errstate(divide="ignore"):
            densities = np.log(above / self._templates) - log_ndtr(-self.levels)[:, None, None]
        weights = -np.logaddexp(0, np.logaddexp.reduce(densities, axis=0))[top >= anchor]
        if not len(weights):
            return 0.0
        estimate = np.logaddexp.reduce(weights) - math.log(self._count)
        return min(float(estimate + _tail(z) - _tail(anchor)), 0.0)

    def threshold(self, p_value: float, level: float) -> float:
        """Return the z that has this p-value, from the estimate at a `level` near it."""
        wanted = math.log(p_value) - self.log_p_value(level) + _tail(level)
        grid = np.linspace(1.5, 40, 771)
        return float(np.interp(-wanted, -_tail(grid), grid))


def _tail(z: Floats | float) -> Floats:
    """Return ln p up to a constant. Higher peaks are narrower, so more tests count as trials."""
    return np.asarray(log_ndtr(-z) + 1.5 * np.log(np.clip(z, 1.0, 10.0)))
