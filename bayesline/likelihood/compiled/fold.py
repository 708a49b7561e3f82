"""Fold a chunk of spectra into the series of `bayesline.likelihood.series`."""

from __future__ import annotations

from bayesline.arrays import Floats
from bayesline.jit import kernel
from bayesline.likelihood.series import CUMULANTS, HEAVY, LIGHT, MISSED, ORDER, SEEN, SLIGHT


@kernel()
def add_four_terms(sums: Floats, scale: float, s1: float, s2: float, s3: float, s4: float) -> None:
    """Add the orders whose Σ κ x^order are s1 to s4, for x in units of `scale`."""
    square = scale * scale
    sums[0] -= s1 * scale
    sums[1] += s2 * square / 2
    sums[2] -= s3 * square * scale / 6
    sums[3] += s4 * square * square / 24


@kernel(reorder=True)
def fold_slight(
    n: int, gamma: Floats, p: Floats, miss: Floats, alpha: float, reach: float, shrink: float,
    sums: Floats,
) -> bool:  # fmt: skip
    """Do as `fold` does if four terms are enough for every spectrum, and tell whether they are."""
    seen = missed = s1 = s2 = s3 = s4 = 0.0
    others, largest = 0, SLIGHT * shrink / reach
    for i in range(n):
        others += gamma[i] > largest
        hit, rest = gamma[i] * (p[i] - alpha), gamma[i] * miss[i]
        seen += gamma[i] * p[i]
        missed += rest
        s1 += hit
        w = hit * (rest if gamma[i] > 1e-30 else 0.0)  # its powers would be slow denormals
        s2 += w
        s3 += w * (rest - hit)
        s4 += w * ((rest - hit) * (rest - hit) - 2 * w)
    if others:
        return False
    sums[SEEN] += seen
    sums[MISSED] += missed
    add_four_terms(sums, reach / (1 - alpha), s1, s2, s3, s4)
    return True


@kernel(reorder=True)
def _fold_light(
    n: int, gamma: Floats, p: Floats, miss: Floats, alpha: float, reach: float, cut: float,
    sums: Floats,
) -> int:  # fmt: skip
    seen = missed = s1 = s2 = s3 = s4 = s5 = s6 = 0.0
    others = 0
    scale = 1 / (1 - alpha)
    for i in range(n):
        seen += gamma[i] * p[i]
        missed += gamma[i] * miss[i]
        x = gamma[i] * reach
        others += x > cut
        x = 0.0 if x > cut else x
        hit, rest = (p[i] - alpha) * scale, miss[i] * scale
        s1 += hit * x
        x = x if x > 1e-30 else 0.0  # its powers would be slow denormals
        w = hit * rest
        even = w * (x * x)
        odd = even * ((rest - hit) * x)
        s2 += even
        s3 += odd
        s4 += even * (x * x) * (1 - 6 * w)
        s5 += odd * (x * x) * (1 - 12 * w)
        s6 += even * (x * x) * (x * x) * (1 + w * (120 * w - 30))
    sums[SEEN] += seen
    sums[MISSED] += missed
    sums[0] -= s1
    sums[1] += s2 / 2
    sums[2] -= s3 / 6
    sums[3] += s4 / 24
    sums[4] -= s5 / 120
    sums[5] += s6 / 720
    return others


@kernel(reorder=True)
def _fold_heavy(n: int, x: Floats, w: Floats, skew: Floats, sums: Floats) -> None:
    """Add the orders from 2 up. `w` is p′(1 − p′), and `skew` is 1 − 2p′."""
    power = x[:n].copy()
    for k in range(2, ORDER + 1):
        total, row = 0.0, CUMULANTS[k - 1]
        for i in range(n):
            power[i] *= x[i]
            cumulant = 0.0
            for degree in range(ORDER // 2, 0, -1):  # of fixed length, so that it unrolls
                cumulant = (cumulant + row[degree]) * w[i]
            total += power[i] * cumulant * (skew[i] if k % 2 else 1.0)
        sums[k - 1] += total


@kernel()
def fold(
    n: int, gamma: Floats, p: Floats, miss: Floats, alpha: float, reach: float, shrink: float,
    sums: Floats, kept: Floats, n_kept: int,
) -> int:  # fmt: skip
    """Add `n` spectra to `sums`, or to the columns (γ, p′, 1 − p′) of `kept`; return its length.

    p′ = (p − α)/(1 − α), and `miss` is 1 − p. The three arrays of spectra are overwritten.
    """
    if not _fold_light(n, gamma, p, miss, alpha, reach, LIGHT * shrink, sums):
        return n_kept
    heavy = 0
    for i in range(n):
        x = gamma[i] * reach
        if x <= LIGHT * shrink or p[i] == alpha:
            continue
        hit, rest = (p[i] - alpha) / (1 - alpha), miss[i] / (1 - alpha)
        if x > HEAVY * shrink:
            if n_kept == kept.shape[1]:
                raise ValueError("the persistence weights of a burst add up to more than 1")
            kept[0, n_kept], kept[1, n_kept], kept[2, n_kept] = gamma[i], hit, rest
            n_kept += 1
            continue
        sums[0] -= hit * x
        gamma[heavy], p[heavy], miss[heavy] = x, hit * rest, rest - hit
        heavy += 1
    _fold_heavy(heavy, gamma, p, miss, sums)
    return n_kept
