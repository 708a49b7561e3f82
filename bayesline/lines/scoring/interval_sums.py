"""Compiled: one template's tests over all N(N+1)/2 intervals, from sums over time bins.

Few counts skew U. With b = κ₃/I, where κ₃ is U's third cumulant, it is given the inverse Gaussian
law of the same skew, whose tail is a little heavier than Poisson's. Then, with y = 1 + ab/3::

    z = U / sqrt(I + b|U|/3)        ln LR(a) = (aU (1 + y)/2 − a²I/2) / y²

For z, b counts only the channels that skew U towards its own sign.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from bayesline.arrays import Floats, Integers
from bayesline.jit import kernel, vector_log

F = np.float32
_TILE = 512
#: The histograms of ln of the least strength that is detected: the first bin, the step, the bins.
LEAST, STEP, LEVELS = -7.0, 0.05, 240
#: Absorption is tested only where a black line would reach this z.
BLACK = 3.0
# The columns of `sums`: U′, I, and the third cumulant's positive and negative parts.
SCORE, INFORMATION, UPWARD, DOWNWARD = range(4)


class Intervals(NamedTuple):
    """A burst's intervals, sorted by class of duration.

    Attributes
    ----------
    first, after
        Their edges.
    starts
        Where each class starts, and the last ends.
    share, log_share
        Each one's share of its class's lines.
    chance
        The weight with which a null draw picks each.
    fill
        The part of its time that the line fills. A short interval is listed once for each of a
        few values; the copies have the same z, and a `chance` of 0.
    """

    first: Any
    after: Any
    starts: Integers
    share: Any
    log_share: Any
    chance: Any
    fill: Any


@kernel(reorder=True)
def running_sums(signals: Any, observed: Any, skew: Any) -> Floats:
    """Return `sums` [template, edge, column], from Q h [time, template, channel]."""
    times, count, channels = signals.shape
    sums = np.zeros((count, times + 1, 4))
    for t in range(times):
        for k in range(count):
            score = information = up = down = F(0)
            for c in range(channels):
                h = signals[t, k, c]
                cube = h * h * h * skew[t, c]
                score += h * observed[t, c]
                information += h * h
                up += max(cube, F(0))
                down += max(-cube, F(0))
            for column, term in enumerate((score, information, up, down)):
                sums[k, t + 1, column] = sums[k, t, column] + term
    return sums


@kernel()
def net_information(gram: Any, sums: Floats, floor: float, net: Any) -> None:
    """Set ``net[j, k]`` to I′ of the interval from edge j to edge k, or to 0 if below `floor`."""
    size = len(gram)
    lost = np.zeros(size + 1)
    for j in range(size - 1, -1, -1):
        running = -float(gram[j, j])
        for k in range(j + 1, size + 1):
            running += 2.0 * gram[j, k - 1]
            lost[k] += running
            whole = sums[k, INFORMATION] - sums[j, INFORMATION]
            left = whole - lost[k]
            net[j, k] = left if left > floor + 1e-5 * whole else 0.0


@kernel()
def _significance(score: Any, net: Any, up: Any, down: Any, black: Any) -> Any:
    skew = up if score > 0 else down
    z = score / np.sqrt(net + skew * abs(score) * F(1 / 3) + F(1e-30))
    return z if net > (F(0) if score > 0 else black) else F(0)


@kernel()
def _gather(intervals: Intervals, sums: Floats, net: Any, low: int, high: int, tile: Any) -> None:
    first, after = intervals.first[low:high], intervals.after[low:high]
    for i in range(high - low):
        j, k, fill = first[i], after[i], intervals.fill[low + i]
        left = net[j, k]
        inverse = fill / (sums[k, INFORMATION] - sums[j, INFORMATION]) if left > 0 else 0.0
        tile[0, i] = fill * (sums[k, SCORE] - sums[j, SCORE]) if left > 0 else 0.0
        tile[1, i] = fill * fill * left
        tile[2, i] = (sums[k, UPWARD] - sums[j, UPWARD]) * inverse
        tile[3, i] = (sums[k, DOWNWARD] - sums[j, DOWNWARD]) * inverse


@kernel(reorder=True)
def _log_sum(tile: Any, log_share: Any, strength: Any, values: Any) -> float:
    """Return ln Σ share · LR over a tile."""
    score, net, up, down = tile[0], tile[1], tile[2], tile[3]
    third, half, top = strength * F(1 / 3), strength * F(0.5), np.int32(-(2**31) + 1)
    for i in range(len(log_share)):
        y = max(F(1) + third * (up[i] - down[i]), F(0.5))
        value = half * (score[i] * (F(1) + y) - strength * net[i]) / (y * y) + log_share[i]
        values[i] = min(max(value, F(-1e9)), F(1e9))
        top = max(top, np.int32(values[i]))
    total = F(0)
    for i in range(len(log_share)):
        # exp(x) as exp(x/32)^32, good to 1e-5 for the terms that count
        x = max(values[i] - F(top), F(-24)) * F(1 / 32)
        term = F(1) + x * (F(1) + x * (F(1 / 2) + x * (F(1 / 6) + x * F(1 / 24))))
        for _ in range(5):
            term *= term
        total += term
    return top + math.log(total)


@kernel(reorder=True)
def _count_levels(tile: Any, share: Any, threshold: float, levels: Any, reach: Any) -> None:
    """Add each interval to the histograms of the least absorption and emission that it detects."""
    net, square = tile[1], F(threshold**2)
    for sign in range(2):
        skew = tile[3 - sign]
        for i in range(len(share)):
            shift, information = square * skew[i] * F(1 / 6), net[i] + F(1e-30)
            least = (shift + np.sqrt(shift * shift + square * information)) / information
            level = (vector_log(float(least)) - LEAST) * (1 / STEP)
            levels[i] = np.int32(min(max(level, 0.0), LEVELS))
        for i in range(len(share)):
            if levels[i] < LEVELS:
                reach[sign, levels[i]] += share[i]


@kernel(reorder=True)
def tally(
    intervals: Intervals,
    sums: Floats,
    net: Any,
    black: float,
    strengths: Floats,
    threshold: float,
    evidence: Floats,
    reach: Any,
) -> tuple[Floats, Integers, float, int]:
    """Return the lowest and the highest z with their intervals, Σ z², and the number of tests.

    Parameters
    ----------
    black
        The least I′ at which absorption is tested.
    evidence
        [strength, class], set to ln of the mean likelihood ratio.
    reach
        [class, sign, level], the histograms for a detection at z = `threshold`.
    """
    tile, values = np.empty((4, _TILE), F), np.empty(_TILE, F)
    levels, peaks, places = np.empty(_TILE, np.int32), np.zeros(2), np.zeros(2, np.int64)
    squares, tests = 0.0, 0
    for group in range(len(intervals.starts) - 1):
        for low in range(intervals.starts[group], intervals.starts[group + 1], _TILE):
            high = min(low + _TILE, intervals.starts[group + 1])
            _gather(intervals, sums, net, low, high, tile)
            beyond, square, lowest, highest = 0, F(0), F(peaks[0]), F(peaks[1])
            for i in range(high - low):
                z = _significance(tile[0, i], tile[1, i], tile[2, i], tile[3, i], F(black))
                values[i] = z
                beyond += (z < lowest) | (z > highest)
                counted = (tile[1, i] > 0) & (intervals.fill[low + i] == 1)
                square += F(counted) * tile[0, i] * tile[0, i] / (tile[1, i] + F(1e-30))
                tests += counted
            squares += float(square)
            for i in range(high - low if beyond else 0):
                side = int(values[i] > 0)
                if abs(values[i]) > abs(peaks[side]):
                    peaks[side], places[side] = values[i], low + i
            for s in range(len(strengths)):
                value = _log_sum(tile, intervals.log_share[low:high], F(strengths[s]), values)
                first = low == intervals.starts[group]
                evidence[s, group] = value if first else np.logaddexp(evidence[s, group], value)
            if len(strengths):
                _count_levels(tile, intervals.share[low:high], threshold, levels, reach[group])
    return peaks, places, squares, tests


@kernel(reorder=True)
def count_exceedances(
    intervals: Intervals,
    net: Any,
    black: float,
    terms: Any,
    shifts: Any,
    levels: Floats,
    top: Any,
    above: Floats,
) -> None:
    """Follow null draws of the field.

    `terms` [time, ·] holds U′ of each noise and then of each pick's direction, and a draw is a
    noise plus one row of `shifts` times its direction. `top` keeps each draw's largest |z|,
    and `above` [level, draw] adds up the chance of picking
    the tests that exceed each of the rising `levels`.
    """
    lowest, count = F(levels[0]), shifts.shape[1]
    fields = np.zeros((len(terms) + 1, len(top)), F)
    for t in range(len(terms)):
        for row in range(len(shifts)):
            for n in range(count):
                term = terms[t, n] + shifts[row, n] * terms[t, count + n]
                fields[t + 1, row * count + n] = fields[t, row * count + n] + term
    for i in range(len(intervals.first)):
        j, k = intervals.first[i], intervals.after[i]
        if net[j, k] <= 0 or intervals.fill[i] < 1:
            continue
        up, both = F(1) / np.sqrt(net[j, k]), net[j, k] > black
        down, hits = -up if both else F(0), np.int32(0)
        for draw in range(len(top)):
            score = fields[k, draw] - fields[j, draw]
            z = max(score * up, score * down)
            top[draw] = max(top[draw], z)
            hits |= np.int32(z > lowest)
        if hits:
            chance = intervals.chance[i] / (2 if both else 1)
            for level in range(len(levels)):
                for draw in range(len(top)):
                    score = fields[k, draw] - fields[j, draw]
                    above[level, draw] += chance * (
                        max(score * up, score * down) > F(levels[level])
                    )
