"""A shorter pass for the commonest spectra: the faint ones of a finely binned burst.

A row is the spectra that start at one edge. Take one detector, a sigmoid without false positives
and uniform persistence. If no spectrum of a row reaches s50 and every γ is slight, nothing can
overflow or cancel, γ need not be stored, and four terms of the series are enough. That halves the
arithmetic. `sweep` takes the other rows.
"""

from __future__ import annotations

import math

import numpy as np

from bayesline.arrays import Floats, Integers
from bayesline.jit import from_bits, kernel, to_bits, vector_exp_fraction
from bayesline.likelihood.compiled.chunks import PADDING, signal_to_noise
from bayesline.likelihood.compiled.fold import add_four_terms
from bayesline.likelihood.compiled.sweep import RARE, log_miss_of_rare
from bayesline.likelihood.series import HIGHEST_SNR, LOG_MISS, MISSED, SEEN, SLIGHT

_SPAN = 30 * PADDING  # the product of so many factors of ½ or more cannot underflow


@kernel()
def _row_snr(totals: Floats, j: int, n: int, band_width: float, snr: Floats) -> None:
    coarse, fine = totals[0, 0, j], totals[0, 1, j]
    net_coarse, net_fine = totals[1, 0, j], totals[1, 1, j]
    k = np.uint64(j + 1)
    for i in range(np.uint64(n)):
        counts = (totals[0, 0, k + i] - coarse) + (totals[0, 1, k + i] - fine)
        net = (totals[1, 0, k + i] - net_coarse) + (totals[1, 1, k + i] - net_fine)
        snr[i] = signal_to_noise(counts, net, band_width)


@kernel(reorder=True)
def _sum_span(n: int, p: Floats, factors: Floats, k: int) -> tuple[float, ...]:
    """Return Π(1 − p), Σγ(1 − p) and the four Σ κ γ^order, with the factors from `k` on as γ."""
    missed = s1 = s2 = s3 = s4 = 0.0
    product = 1.0
    for i in range(np.uint64(n)):
        product *= 1 - p[i]
        hit = factors[np.uint64(k) + i] * p[i]
        rest = factors[np.uint64(k) + i] - hit
        w = hit * rest
        missed += rest
        s1 += hit
        s2 += w
        s3 += w * (rest - hit)
        s4 += w * ((rest - hit) * (rest - hit) - 2 * w)
    return product, missed, s1, s2, s3, s4


@kernel()
def fold_faint_rows(
    factors: Floats, within: Floats, totals: Floats, band_width: float, rows: Integers, s50: float,
    width: float, reach: float, sums: Floats,
) -> Integers:  # fmt: skip
    """Add those `rows` that are faint to `sums`, and return the others.

    `factors` and `within` are as in `Weighting`, and `totals` is one detector's `Viewing.at_stop`.
    """
    bins = len(within)
    # Rows are filled up to whole registers with spectra that have γ = p = 0.
    ends, snr, p = np.zeros(bins + 1 + PADDING), np.empty(bins + PADDING), np.empty(_SPAN)
    widest = 0.0
    for k in range(bins + 1):
        ends[k], widest = factors[k], max(widest, factors[k])
    others, n_others = np.empty(len(rows), np.int64), 0
    per_snr, per_width = 1 / (s50 * width), 1 / width
    for j in rows:
        n, top = (bins - j + PADDING - 1) // PADDING * PADDING, 0
        slight = (factors[j] * widest + within[j]) * reach <= SLIGHT
        if slight:
            _row_snr(totals, j, n, band_width, snr)
            for i in range(n):  # positive doubles are in the order of their bits, which vectorise
                top = max(top, to_bits(snr[i]))
        highest = max(sums[HIGHEST_SNR], from_bits(top))
        if not slight or from_bits(top) > s50 or highest == 0:  # a negative highest is not in `top`
            others[n_others] = j
            n_others += 1
            continue
        sums[HIGHEST_SNR] = highest
        ends[j + 1] += within[j] / factors[j]  # no later row ends at this edge
        for at in range(0, n, _SPAN):
            length = min(_SPAN, n - at)
            for i in range(np.uint64(length)):
                ratio = snr[np.uint64(at) + i]
                seen, unseen = vector_exp_fraction(ratio * per_snr - per_width)
                p[i] = seen / (seen + unseen) if ratio > 0 else 0.0
            product, missed, s1, s2, s3, s4 = _sum_span(length, p, ends, j + 1 + at)
            sums[LOG_MISS] += math.log(product) if product < RARE else log_miss_of_rare(length, p)
            sums[SEEN] += factors[j] * s1
            sums[MISSED] += factors[j] * missed
            add_four_terms(sums, factors[j] * reach, s1, s2, s3, s4)
    return others[:n_others]
