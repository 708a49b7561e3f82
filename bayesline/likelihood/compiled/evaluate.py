"""Evaluate miss curves, and the distribution of the number of detections."""

from __future__ import annotations

import math

import numpy as np

from bayesline.arrays import Floats, Integers
from bayesline.jit import kernel


@kernel()
def evaluate_log_miss(
    lam: Floats, at_zero: Floats, at_one: Floats, reach: Floats, series: Floats, starts: Integers,
    kept: Floats, out: Floats,
) -> None:  # fmt: skip
    """Write ln q into `out`. Both it and `lam` are indexed [burst, point]."""
    points = lam.shape[1]
    y = np.empty(points)
    for burst in range(len(reach)):
        total, rate = out[burst], lam[burst]
        for i in range(points):
            y[i], total[i] = min(rate[i] / reach[burst], 1.0), 0.0
        slope = 0.0
        for order in range(series.shape[1], 0, -1):
            term = series[burst, order - 1]
            slope += order * term
            for i in range(points):
                total[i] = (total[i] + term) * y[i]
        for spectrum in range(starts[burst], starts[burst + 1]):
            gamma, hit, rest = kept[0, spectrum], kept[1, spectrum], kept[2, spectrum]
            for i in range(points):
                x = gamma * rate[i]
                if rest == 0:
                    total[i] -= x
                elif hit > 0.5 and x > 0.5:
                    total[i] += math.log(rest + hit * math.exp(-x))
                else:
                    total[i] += math.log1p(hit * math.expm1(-x))
        lone = slope == 0 and starts[burst + 1] - starts[burst] == 1
        for i in range(points):
            total[i] += at_zero[burst]
            if lone and total[i] > at_zero[burst] / 2:
                # A burst of one bin with p < α, where that sum cancels: mix q(0) and q(1).
                x = kept[0, starts[burst]] * rate[i]
                seen = -math.expm1(at_zero[burst]) * math.exp(-x)
                total[i] = math.log1p(-seen - math.expm1(at_one[burst]) * math.expm1(-x))
            if rate[i] == np.inf:
                total[i] = at_one[burst]
            elif rate[i] > reach[burst] and slope != 0:
                # An estimate only: follow the tangent, within bounds that always hold.
                beyond = total[i] + slope * (rate[i] / reach[burst] - 1)
                total[i] = max(beyond, at_one[burst] + at_zero[burst])
            total[i] = min(total[i], 0.0)


def log_count_distribution(log_miss: Floats, log_hit: Floats, most: int) -> Floats:
    """Return ln P(k bursts show a line) as [point, k ≤ `most`], from arrays [point, burst].

    P(k) is the chance that just the k likeliest bursts show one, times the odds of all choices
    of k bursts relative to that choice. The first is a sum of logarithms, and the second lies
    between 1 and the number of choices, however small the probabilities are.
    """
    log_miss, log_hit = np.sort(log_miss, axis=1), -np.sort(-log_hit, axis=1)
    reached = min(most, log_miss.shape[1])
    log_odds = log_hit - log_miss
    with np.errstate(invalid="ignore"):  # two equal infinite odds give NaN, which fmin takes as 0
        falls = np.exp(np.fmin(np.diff(log_odds, axis=1, prepend=log_odds[:, :1]), 0))
    out = np.full((len(log_miss), most + 1), -np.inf)
    out[:, : reached + 1] = log_miss[:, reached:].sum(axis=1, keepdims=True)
    out[:, :reached] += np.cumsum(log_miss[:, :reached][:, ::-1], axis=1)[:, ::-1]
    gains = log_hit[:, :reached] + np.log(_choice_ratios(falls, reached))
    out[:, 1 : reached + 1] += np.cumsum(gains, axis=1)
    return out


@kernel()
def _choice_ratios(falls: Floats, most: int) -> Floats:
    """Return c_k / c_(k−1) as [point, k − 1], where c_k is the relative odds of all choices of k.

    `falls` holds each burst's odds r over those of the burst before. Burst i adds
    (r_i / r_k) c_(k−1) to c_k. The c_k themselves would overflow; their ratios cannot.
    """
    ratios = np.zeros((len(falls), most))
    odds, share = np.empty(most), np.ones(most + 1)
    old_over_new = share[1:]
    for point in range(len(falls)):
        ratio = ratios[point]
        for burst in range(falls.shape[1]):
            fall = falls[point, burst]
            for k in range(min(burst, most)):
                odds[k] *= fall
                old_over_new[k] = ratio[k] / (ratio[k] + odds[k])
            if burst < most:
                odds[burst] = 1.0
            for k in range(min(burst + 1, most)):
                ratio[k] = (ratio[k] + odds[k]) * share[k]
    return ratios
