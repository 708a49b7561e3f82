"""One pass over every template and interval of a burst: peaks, p-value, evidence and reach."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr

from bayesline.arrays import Floats
from bayesline.likelihood.durations import CLASSES
from bayesline.lines.scoring import interval_sums
from bayesline.lines.scoring.interval_sums import LEAST, LEVELS, SCORE, STEP
from bayesline.lines.scoring.p_value import NullDraws, rough_level
from bayesline.lines.scoring.scores import Scores, TemplateScores
from bayesline.lines.scoring.templates import Templates

_DRAWS, _MOST_DRAWS = 32, 256
_DRAW_CELLS = 64_000_000  # time bins × channels × draws that are held at once
_FINER = 16  # steps of strength in one of the histograms
_COMMON = 0.05  # the p-value below which plain draws are too few
_REFINED = 3e-3  # and that below which a second pass is made, at the burst's own z


@dataclass(frozen=True)
class Peak:
    """The best interval of one template and sign, from edge `first` to edge `after`."""

    z: float
    strength: float
    templates: Templates
    index: int
    first: int
    after: int

    @property
    def energy(self) -> float:
        """The line's centre in keV."""
        return float(self.templates.energy[self.index])


@dataclass(frozen=True, eq=False)
class Scan:
    """What the pass found.

    Attributes
    ----------
    peaks
        By falling |z|.
    log_p_value
        ln of the chance of the highest, after all trials.
    threshold
        The z at which that chance is the one asked for.
    rms
        Of U′/√I′ over all tests.
    evidence, detectability
        For each shape, [template, strength, class of duration]: ln of the mean likelihood ratio,
        and the mean chance of a detection.
    """

    peaks: list[Peak]
    log_p_value: float
    threshold: float
    rms: float
    evidence: list[Floats]
    detectability: list[Floats]


def scan_burst(
    scores: Scores,
    shapes: Sequence[Templates],
    p_value: float,
    random: np.random.Generator,
    watch: Callable[[TemplateScores], None] = lambda each: None,
) -> Scan:
    """Test every template in every interval, and show each template's tests to `watch`.

    `p_value` is the threshold of a detection.
    """
    level, common = (rough_level(scores, shapes, p) for p in (p_value, _COMMON))
    draws = NullDraws(scores, shapes, [common, level], _DRAWS, random)
    evidence = {each: np.zeros((len(each), len(each.strengths), CLASSES)) for each in shapes}
    reach = {each: np.zeros((len(each), CLASSES, 2, LEVELS), np.float32) for each in shapes}
    intervals, peaks, squares, tests = scores.intervals, [], 0.0, 0
    for each in scores.each(shapes, draws.residuals):
        shape, index = each.templates, each.index
        outputs = evidence[shape][index], reach[shape][index]
        extremes, places, square, count = interval_sums.tally(
            intervals, each.sums, each.net, each.black, shape.apparent[index], level, *outputs
        )
        squares, tests = squares + square, tests + count
        for z, place in zip(extremes, places, strict=True):
            if z < 0 or (z > 0 and not shape.harmonic):  # pairs only absorb
                j, k = int(intervals.first[place]), int(intervals.after[place])
                strength = (each.sums[k, SCORE] - each.sums[j, SCORE]) / each.net[j, k]
                peaks.append(Peak(float(z), float(strength), shape, index, j, k))
        draws.follow(each)
        watch(each)
    peaks.sort(key=lambda peak: -abs(peak.z))

    highest = abs(peaks[0].z) if peaks else 0.0
    log_p_value, threshold = draws.log_p_value(highest), draws.threshold(p_value, level)
    if log_p_value < math.log(max(_REFINED, 3 * p_value)) and p_value < 0.3:
        # Many draws are worth their time only where they could change the verdict.
        wanted = _MOST_DRAWS if abs(log_p_value - math.log(p_value)) < 2 else 2 * _DRAWS
        count = int(np.clip(_DRAW_CELLS // scores.burst.counts.size // 2, _DRAWS, wanted))
        del draws
        draws = NullDraws(scores, shapes, [highest, level], count, random)
        for each in scores.each(shapes, draws.residuals):
            draws.follow(each)
        log_p_value, threshold = draws.log_p_value(highest), draws.threshold(p_value, level)
    return Scan(
        peaks,
        log_p_value,
        threshold,
        math.sqrt(squares / tests) if tests else math.nan,
        list(evidence.values()),
        [_detectability(reach[each], each.apparent, level, threshold) for each in shapes],
    )


def _detectability(reach: np.ndarray, strengths: Floats, level: float, threshold: float) -> Floats:
    """Return the mean of Φ(z − threshold), where z is `level` at the least detected strength."""
    # The chance depends only on the ratio of the strength to the least: one row serves them all.
    ratios = np.exp(STEP * np.arange(_FINER * LEVELS, -_FINER * LEVELS, -1) / _FINER)
    chance = ndtr(level * ratios - threshold).astype(np.float32)
    chance[chance < 1e-20] = 0  # denormal products are slow
    place = np.round(_FINER * ((np.log(np.abs(strengths)) - LEAST) / STEP - 0.5)).astype(int)
    starts = np.clip(_FINER * LEVELS - place, 0, _FINER * LEVELS)
    chances = sliding_window_view(chance, _FINER * LEVELS)[:, ::_FINER][starts]
    absorbed, emitted = (chances @ reach[:, :, sign].transpose(0, 2, 1) for sign in (0, 1))
    return np.minimum(np.where(strengths[..., None] < 0, absorbed, emitted), 1).astype(float)
