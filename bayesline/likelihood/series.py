"""The constants of the series that stands for a burst's spectra.

ln[1 − p + p e^(−γλ)] is the cumulant generating function of a Bernoulli(p) variable at −γλ, so::

    Σ_i ln[1 − p_i + p_i e^(−γ_i λ)] = Σ_k (−λ)^k / k! · Σ_i κ_k(p_i) γ_i^k

A reduction serves λ up to its *reach*. With x = γ · reach, a spectrum is folded in with 6 terms
if x ≤ `LIGHT`, with `ORDER` terms if x ≤ `HEAVY`, and is otherwise kept as it is. A run of
spectra that all have x ≤ `SLIGHT` needs only 4. The relative error is then below 2e-11;
docs/method.md derives that bound.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import Polynomial

from bayesline.arrays import Floats

#: Covers every double below f = 1, the last of which has λ = 36.7.
REACH = 40.0
SLIGHT, LIGHT, HEAVY = 0.003, 0.03, 0.8
ORDER = 22

#: Where a pass keeps its running results; the series takes the first `ORDER` places.
SEEN, MISSED, LOG_MISS, HIGHEST_SNR = range(ORDER, ORDER + 4)


def empty_sums() -> Floats:
    """Return the running results of a pass that has seen no spectrum."""
    sums = np.zeros(ORDER + 4)
    sums[HIGHEST_SNR] = -np.inf
    return sums


def shrinkage(false_positive: float) -> float:
    """Return the factor on the cuts for this α, which brings a singularity to ln(1/α)."""
    return min(1.0, -math.log(false_positive) / 3.5) if false_positive else 1.0


def most_kept(reach: float, false_positive: float) -> int:
    """Return the most spectra of one burst that can be kept whole, given Σγ = 1."""
    return int(reach / (HEAVY * shrinkage(false_positive))) + 2


def _cumulant_table() -> Floats:
    """Row k − 1 holds (−1)^k κ_k / k! in powers of w = p(1 − p); odd k lack a factor 1 − 2p."""
    table = np.zeros((ORDER, ORDER // 2 + 1))
    w = Polynomial([0.0, 1.0])
    cumulant = w
    for k in range(2, ORDER + 1):
        table[k - 1, : len(cumulant.coef)] = (-1) ** k * cumulant.coef / float(math.factorial(k))
        # κ_(k+1) = w dκ_k/dp, with dw/dp = 1 − 2p and (1 − 2p)² = 1 − 4w.
        slope = cumulant.deriv()
        cumulant = w * slope if k % 2 == 0 else w * ((1 - 4 * w) * slope - 2 * cumulant)
    return table


CUMULANTS = _cumulant_table()
