"""Tail probabilities as logarithms, which stay accurate where the probabilities underflow."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from bayesline.arrays import Floats

# Below this SciPy's tails lose digits, then vanish. So far out, a tail is its density's
# exponential decay times a slowly varying factor, which Gauss-Laguerre integrates exactly.
_UNDERFLOW = 1e-200
_NODES, _WEIGHTS = special.roots_laguerre(64)


def log_chi2_tail(statistic: Floats, freedom: Floats) -> Floats:
    """Return ln P(χ² ≥ `statistic`) on `freedom` degrees of freedom."""
    a, x = freedom / 2, statistic / 2
    tail = special.gammaincc(a, x)
    far = tail < _UNDERFLOW
    logs = np.log(np.where(far, 1.0, tail))
    a, x = a[far, None], x[far, None]
    decay = 1 - (a - 1) / x
    rest = (a - 1) * np.log1p(_NODES / (decay * x)) + _NODES * (1 - 1 / decay)
    density = (a - 1) * np.log(x) - x - special.gammaln(a)
    logs[far] = special.logsumexp(density + rest - np.log(decay), b=_WEIGHTS, axis=1)
    return logs


def log_f_tail(statistic: Floats, added: Floats, remaining: Floats) -> Floats:
    """Return ln P(F ≥ `statistic`) on (`added`, `remaining`) degrees of freedom."""
    a, b = remaining / 2, added / 2
    tail = special.fdtrc(added, remaining, statistic)
    far = tail < _UNDERFLOW
    logs = np.log(np.where(far, 1.0, tail))
    # The tail is the incomplete beta function I_x(a, b); its variable becomes x·exp(−t/a).
    log_x = -np.log1p(statistic * added / remaining)[far, None]
    a, b = a[far, None], b[far, None]
    rest = (b - 1) * np.log(-np.expm1(log_x - _NODES / a))
    scale = a * log_x - np.log(a) - special.betaln(a, b)
    logs[far] = special.logsumexp(scale + rest, b=_WEIGHTS, axis=1)
    return logs


def log_at_least_one(log_p: Floats, trials: Floats) -> Floats:
    """Return ln[1 − (1 − p)^N], the chance that any of N independent trials does as well."""
    with np.errstate(divide="ignore"):
        direct = np.log(-np.expm1(trials * np.log1p(-np.exp(log_p))))
    expected = log_p + np.log(trials)
    return np.where(trials == 1, log_p, np.where(expected < -40, expected, direct))


def gaussian_sigma(log_p: Floats) -> Floats:
    """Return the z for which a standard normal has P(|Z| ≥ z) = p."""
    return np.asarray(np.abs(special.ndtri_exp(log_p - math.log(2))))
