"""The one pass over a burst's spectra, for the built-in detectabilities and persistence laws."""

from __future__ import annotations

import math

import numpy as np

from bayesline.arrays import Floats, Integers
from bayesline.hypothesis.detectability import STEP_ROUNDING
from bayesline.jit import EXP_RANGE, kernel, vector_exp_fraction
from bayesline.likelihood.compiled.chunks import (
    CHUNK,
    Viewing,
    Weighting,
    fill_snr,
    fill_weights,
    plan_chunk,
)
from bayesline.likelihood.compiled.fold import fold, fold_slight
from bayesline.likelihood.series import HIGHEST_SNR, LOG_MISS

RARE = 0.99
_ROW = CHUNK + 80  # buffers exactly 4 KiB apart would compete for the same cache sets


@kernel()
def _sigmoid(n: int, snr: Floats, s50: float, width: float, p: Floats, miss: Floats) -> None:
    per_snr = 1 / (s50 * width)
    for i in range(n):
        x = (snr[i] - s50) * per_snr
        seen, unseen = vector_exp_fraction(min(max(x, -EXP_RANGE), EXP_RANGE))
        seen = seen if (snr[i] > 0) & (x > -EXP_RANGE) else 0.0
        unseen = unseen if x < EXP_RANGE else 0.0
        share = 1 / (seen + unseen)
        p[i], miss[i] = seen * share, unseen * share  # both keep their relative accuracy


@kernel(reorder=True)
def log_miss_of_rare(n: int, p: Floats) -> float:
    """Return Σ ln(1 − p) where Π(1 − p) is above `RARE`, and so has rounded the p away."""
    total = 0.0
    for i in range(n):
        t = p[i]
        tail = 1 / 4 + t * (1 / 5 + t * (1 / 6 + t * (1 / 7)))
        total -= t * (1 + t * (1 / 2 + t * (1 / 3 + t * tail)))
    return total


@kernel(reorder=True)
def _sigmoid_log_miss(
    n: int, snr: Floats, s50: float, width: float, p: Floats, miss: Floats
) -> float:
    """Return Σ ln(1 − p) = ln Π max(p, 1 − p) − Σ max(x, 0), with one logarithm for the chunk."""
    excess, product = 0.0, 1.0
    for i in range(n):
        excess += snr[i] - s50 if snr[i] > s50 else 0.0
        product *= max(p[i], miss[i])
    excess /= s50 * width
    return math.log(product) - excess if product < RARE or excess > 1 else log_miss_of_rare(n, p)


@kernel()
def _step(n: int, snr: Floats, s50: float, p: Floats, miss: Floats) -> float:
    seen = 0
    for i in range(n):
        reached = snr[i] >= s50 * (1 - STEP_ROUNDING)
        p[i] = 1.0 if reached else 0.0
        miss[i] = 0.0 if reached else 1.0
        seen += reached
    return -np.inf if seen else 0.0


@kernel()
def _detect(n: int, snr: Floats, s50: float, width: float, p: Floats, miss: Floats) -> float:
    if width == 0:
        return _step(n, snr, s50, p, miss)
    _sigmoid(n, snr, s50, width, p, miss)
    return _sigmoid_log_miss(n, snr, s50, width, p, miss)


@kernel()
def _either(n: int, p: Floats, miss: Floats, other_p: Floats, other_miss: Floats) -> None:
    for i in range(n):
        p[i] += miss[i] * other_p[i]
        miss[i] *= other_miss[i]


@kernel()
def sweep(
    cells: Weighting, views: Viewing, rows: Integers, s50: Floats, width: float,
    alpha: float, reach: float, shrink: float, sums: Floats, kept: Floats, n_kept: int,
) -> int:  # fmt: skip
    """Fold the spectra that start at the edges `rows`; return the new `n_kept`.

    `s50` has one threshold for each detector, and a `width` of 0 means a step.
    """
    runs, work = np.empty((CHUNK, 4), np.int64), np.empty((6, _ROW))
    snr, p, miss, scratch, gamma = work[0], work[1], work[2], work[3], work[5]
    other_p, other_miss = work[4], work[5]
    highest = np.full(CHUNK, -np.inf)
    row = done = 0
    while row < len(rows):
        n_runs, n, row, done = plan_chunk(len(views.edges) - 1, rows, row, done, runs)
        fill_snr(views, 0, runs, n_runs, n, snr, highest)
        sums[LOG_MISS] += _detect(n, snr, s50[0], width, p, miss)
        for d in range(1, len(s50)):
            fill_snr(views, d, runs, n_runs, n, snr, highest)
            sums[LOG_MISS] += _detect(n, snr, s50[d], width, other_p, other_miss)
            _either(n, p, miss, other_p, other_miss)
        fill_weights(cells, runs, n_runs, n, gamma, snr, scratch, other_p)
        if not fold_slight(n, gamma, p, miss, alpha, reach, shrink, sums):
            n_kept = fold(n, gamma, p, miss, alpha, reach, shrink, sums, kept, n_kept)
    for value in highest:
        sums[HIGHEST_SNR] = max(sums[HIGHEST_SNR], value)
    return n_kept


@kernel(reorder=True)
def _weighted_hits(n: int, gamma: Floats, p: Floats) -> float:
    total = 0.0
    for i in range(n):
        total += gamma[i] * p[i]
    return total


@kernel()
def sweep_thresholds(
    cells: Weighting, views: Viewing, rows: Integers, tilt: Floats, width: float,
    thresholds: Floats, m: Floats,
) -> float:  # fmt: skip
    """Add Σ p γ at each increasing snr50 in `thresholds` to `m`; return the highest SNR.

    `tilt` is each detector's s50/snr50.
    """
    runs, work = np.empty((CHUNK, 4), np.int64), np.empty((6, _ROW))
    gamma, p, miss, scratch, other_p, other_miss = (
        work[0], work[1], work[2], work[3], work[4], work[5],
    )  # fmt: skip
    snr, highest = np.empty((len(tilt), _ROW)), np.full(CHUNK, -np.inf)
    # Level t holds the spectra that reach t thresholds. Along a row it changes slowly.
    floors = np.full(len(m) + 2, np.inf)
    floors[0] = -np.inf
    for t in range(len(m)):
        floors[t + 1] = thresholds[t] * (1 - STEP_ROUNDING)
    by_level, level, row, done = np.zeros(len(m) + 1), 0, 0, 0
    while row < len(rows):
        n_runs, n, row, done = plan_chunk(len(views.edges) - 1, rows, row, done, runs)
        fill_weights(cells, runs, n_runs, n, gamma, p, miss, scratch)
        for d in range(len(tilt)):
            fill_snr(views, d, runs, n_runs, n, snr[d], highest)
        if width > 0:
            for t in range(len(m)):
                _sigmoid(n, snr[0], thresholds[t] * tilt[0], width, p, miss)
                for d in range(1, len(tilt)):
                    _sigmoid(n, snr[d], thresholds[t] * tilt[d], width, other_p, other_miss)
                    _either(n, p, miss, other_p, other_miss)
                m[t] += _weighted_hits(n, gamma, p)
            continue
        for i in range(n):
            scratch[i] = 0.0
        for d in range(len(tilt)):
            for i in range(n):
                scaled = snr[d, i] / tilt[d]
                scratch[i] = scaled if scaled > scratch[i] else scratch[i]
        pending = 0.0
        for i in range(n):
            if not floors[level] <= scratch[i] < floors[level + 1]:
                by_level[level] += pending
                pending = 0.0
                while level < len(m) and scratch[i] >= floors[level + 1]:
                    level += 1
                while scratch[i] < floors[level]:
                    level -= 1
            pending += gamma[i]
        by_level[level] += pending
    above = 0.0
    for t in range(len(m), 0, -1):
        above += by_level[t]
        m[t - 1] += above
    return highest.max()
