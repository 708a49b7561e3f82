"""The deviance of spectra given their source counts, with the background profiled out.

====== ======== ========================
Name   Counts   Background
====== ======== ========================
cstat  Poisson  exact, or none
pgstat Poisson  fitted, Gaussian errors
wstat  Poisson  counted, Poisson
chi2   Gaussian Gaussian errors, or none
====== ======== ========================
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from bayesline.arrays import Floats
from bayesline.spectral.binned import BinnedBurst

_TINY = 1e-12


class Misfit(NamedTuple):
    """By time bin and channel: the deviance, and ∂ ln L/∂s and the information on the source s."""

    deviance: Floats
    slope: Floats
    weight: Floats


def _poisson(counts: Floats, mean: Floats) -> Floats:
    return 2 * (mean - counts + xlogy(counts, counts / mean))


def misfit(data: BinnedBurst, source: Floats, background_variance: Floats | None = None) -> Misfit:
    """Compare the data with source counts. Without its variance, the background is exact."""
    counts, expected = data.counts, source + data.background
    spread: Floats | float = 0.0
    if background_variance is None:
        mean, penalty = np.maximum(expected, _TINY), spread
    else:
        spread = background_variance
        shifted = expected - spread
        mean = np.maximum((shifted + np.sqrt(shifted**2 + 4 * spread * np.abs(counts))) / 2, _TINY)
        penalty = np.where(spread > 0, (mean - expected) ** 2 / np.maximum(spread, _TINY), 0.0)
        if (counted := data.background_scale > 0).any():
            level, cost = _counted_background(data, source)
            mean, penalty = (
                np.where(counted, source + level, mean),
                np.where(counted, cost, penalty),
            )
    deviance = _poisson(np.abs(counts), mean) + penalty
    slope, weight = counts / mean - 1, 1 / np.maximum(expected + spread, _TINY)
    if background_variance is not None:  # an empty channel may hold its mean at 0
        slope = np.where(mean > _TINY, slope, -np.minimum(expected / np.maximum(spread, _TINY), 1))
    if not data.poisson.all():
        weight = np.where(data.poisson, weight, 1 / np.maximum(data.variance + spread, _TINY))
        slope = np.where(data.poisson, slope, (counts - expected) * weight)
        deviance = np.where(data.poisson, deviance, (counts - expected) * slope)
    live = data.exposure > 0
    return Misfit(deviance * live, slope * live, weight * live)


def _counted_background(data: BinnedBurst, source: Floats) -> tuple[Floats, Floats]:
    """Return the most likely background, and the deviance of its own counts."""
    scale = np.where(data.background_scale > 0, data.background_scale, 1.0)
    own, ratio = np.abs(data.background) / scale, 1 + 1 / scale
    half = (np.abs(data.counts) + own) / ratio - source
    level = np.maximum((half + np.sqrt(half**2 + 4 * own * source / ratio)) / 2, _TINY)
    return level, _poisson(own, level / scale)
