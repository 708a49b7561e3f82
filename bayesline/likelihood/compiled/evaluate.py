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


@kernel()
def log_count_distribution(log_miss: Floats, log_hit: Floats, most: int) -> Floats:
    """Return ln P(k bursts show a line) as [point, k ≤ `most`], from arrays [point, burst]."""
    out = np.full((len(log_miss), most + 1), -np.inf)
    for point in range(len(log_miss)):
        chance = out[point]
        chance[0] = 0.0
        for burst in range(log_miss.shape[1]):
            miss, hit = log_miss[point, burst], log_hit[point, burst]
            for k in range(min(burst + 1, most), 0, -1):
                chance[k] = np.logaddexp(chance[k] + miss, chance[k - 1] + hit)
            chance[0] += miss
    return out
