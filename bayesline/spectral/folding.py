"""Compiled: the counts that a model predicts, and the deviance with its derivatives.

The counts n are Poisson about μ = s + b, of source and background. An uncertain background has a
Gaussian estimate B ± σ, and b takes its most likely value for each s. The deviance is then pgstat,

    2 Σ [μ − n + n ln(n/μ)] + Σ (b − B)²/σ²,   where μ² + (σ² − s − B) μ − n σ² = 0.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesline.arrays import Floats, Integers
from bayesline.jit import kernel, vector_exp, vector_log

# The parameters, in order. Each changes the model appreciably over a range of about 1.
AMPLITUDE = 0  # ln of the amplitude
INDEX = 1  # α
FOLD = 2  # ln E₀
DROP = 3  # α − β
STRENGTH = 4  # asinh of the depth, or of the emitted flux in the unit given with the spectrum
CENTRE = 5  # ln of the line's energy
BREADTH = 6  # ln of its width over its energy
PARAMETERS = 7


class Folding(NamedTuple):
    """A detector and a family of spectra, as the kernels need them.

    Attributes
    ----------
    energy, log_energy, weight, starts
        The quadrature of `shapes.Nodes`, with ln(E / 100 keV).
    exposure
        Area times time in cm² s, shaped [photon bin, channel].
    background
        Expected counts in each channel, or their estimate B.
    background_variance
        σ² of each channel's estimate. If it is empty, the background is exact.
    """

    energy: Floats
    log_energy: Floats
    weight: Floats
    starts: Integers
    exposure: Floats
    background: Floats
    harmonic: float
    emission: bool
    background_variance: Floats = np.empty(0)


@kernel()
def _continuum(folding: Folding, theta: Floats, terms: Floats) -> None:
    """Set the photons at each node (which are also row 0) and their derivatives."""
    energy, log_energy, weight = folding.energy, folding.log_energy, folding.weight
    amplitude, index, drop = theta[AMPLITUDE], theta[INDEX], theta[DROP]
    inverse = math.exp(-theta[FOLD])
    log_join = math.log(drop / 100.0) + theta[FOLD]
    photons, by_index, by_fold, by_drop = terms[0], terms[1], terms[2], terms[3]
    for i in range(len(energy)):
        folds, beyond = min(energy[i] * inverse, drop), max(log_energy[i] - log_join, 0.0)
        photons[i] = weight[i] * vector_exp(
            amplitude + index * log_energy[i] - folds - drop * beyond
        )
    for i in range(len(energy)):
        by_index[i] = photons[i] * log_energy[i]
        by_fold[i] = photons[i] * min(energy[i] * inverse, drop)
        by_drop[i] = -photons[i] * max(log_energy[i] - log_join, 0.0)


@kernel()
def _line(folding: Folding, theta: Floats, unit: float, terms: Floats) -> None:
    """Put the line into `terms`. Row 7 becomes the photons."""
    energy, strength, slope = folding.energy, math.sinh(theta[STRENGTH]), math.cosh(theta[STRENGTH])
    sharpness, inverse = math.exp(-theta[BREADTH]), math.exp(-theta[CENTRE])
    for row in range(STRENGTH, PARAMETERS):
        terms[row, :] = 0.0
    shape, by_centre, by_breadth = terms[STRENGTH], terms[CENTRE], terms[BREADTH]
    for order in range(1, 3 if folding.harmonic else 2):
        share, scale = 1.0 if order == 1 else folding.harmonic, inverse / order
        for i in range(len(energy)):
            z = (energy[i] * scale - 1) * sharpness
            gaussian = share * vector_exp(-0.5 * z * z) if z * z < 100 else 0.0
            shape[i] += gaussian
            by_centre[i] += gaussian * z * (z + sharpness)
            by_breadth[i] += gaussian * z * z
    photons = terms[PARAMETERS]
    if folding.emission:
        height = unit * sharpness * inverse / math.sqrt(2 * math.pi)
        for i in range(len(energy)):
            scale = height * folding.weight[i]
            by_centre[i] = strength * scale * (by_centre[i] - shape[i])
            by_breadth[i] = strength * scale * (by_breadth[i] - shape[i])
            photons[i] = terms[0, i] + strength * scale * shape[i]
            shape[i] *= slope * scale
        return
    for i in range(len(energy)):
        photons[i] = vector_exp(min(-strength * shape[i], 50.0))
    for row in range(STRENGTH):
        for i in range(len(energy)):
            terms[row, i] *= photons[i]
    for i in range(len(energy)):
        photons[i] = terms[0, i]
        shape[i] *= -slope * photons[i]
        by_centre[i] *= -strength * photons[i]
        by_breadth[i] *= -strength * photons[i]


@kernel(reorder=True)
def _fold(folding: Folding, photons: Floats, counts: Floats) -> None:
    counts[:] = 0.0
    starts, exposure = folding.starts, folding.exposure
    for j in range(len(exposure)):
        flux = 0.0
        for i in range(starts[j], starts[j + 1]):
            flux += photons[i]
        if flux != 0:
            for c in range(len(counts)):
                counts[c] += flux * exposure[j, c]


@kernel()
def _profile(count: float, model: float, variance: float) -> tuple[float, float]:
    """Return the most likely μ of a channel whose s + B is `model`, and ∂ ln L/∂s there."""
    linear = model - variance
    root = math.sqrt(linear * linear + 4 * count * variance)
    if linear > 0:
        mean = (linear + root) / 2
    elif count > 0:
        mean = 2 * count * variance / (root - linear)  # the same root, without cancellation
    else:
        return 0.0, -model / variance
    return mean, count / mean - 1


@kernel()
def _pgstat(counts: Floats, model: Floats, variance: Floats) -> float:
    total = 0.0
    for c in range(len(counts)):
        if not (abs(model[c]) < 1e100 and (variance[c] > 0 or model[c] > 1e-100)):
            return math.inf
        mean, pull = _profile(counts[c], model[c], variance[c])
        # b − B = σ² × pull
        total += 2 * (mean - counts[c]) + variance[c] * pull * pull
        if counts[c] > 0:
            total += 2 * counts[c] * vector_log(counts[c] / mean)
    return total


@kernel()
def channel_scores(folding: Folding, counts: Floats, model: Floats) -> tuple[Floats, Floats]:
    """Return each channel's score for its source counts s, and its Fisher information."""
    pulls, weights = np.empty(len(counts)), np.empty(len(counts))
    variance = folding.background_variance
    if len(variance):
        for c in range(len(counts)):
            mean, pulls[c] = _profile(counts[c], model[c], variance[c])
            weights[c] = 1 / (mean + variance[c])
    else:
        for c in range(len(counts)):
            weights[c] = 1 / model[c]
            pulls[c] = counts[c] * weights[c] - 1
    return pulls, weights


@kernel(reorder=True)
def deviance(
    folding: Folding, counts: Floats, theta: Floats, unit: float, terms: Floats, model: Floats
) -> float:
    """Return the deviance, or infinity if some μ cannot be positive.

    `terms` [8, node] is left ready for `derivatives`, and `model` holds s + B. A `unit` of 0
    leaves the line out; for emission it is the flux in photons/cm²/s of a strength of 1.
    """
    _continuum(folding, theta, terms)
    if unit:
        _line(folding, theta, unit, terms)
    _fold(folding, terms[PARAMETERS if unit else 0], model)
    for c in range(len(counts)):
        model[c] += folding.background[c]
    if len(folding.background_variance):
        return _pgstat(counts, model, folding.background_variance)
    total, bad = 0.0, 0
    for c in range(len(counts)):
        bad += not 1e-200 < model[c] < 1e200
        total += model[c] - counts[c] + counts[c] * vector_log(max(counts[c], 1e-100) / model[c])
    return math.inf if bad else 2 * total


@kernel(reorder=True)
def derivatives(
    folding: Folding, counts: Floats, terms: Floats, model: Floats, size: int
) -> tuple[Floats, Floats, Floats]:
    """Return ∂s/∂θ, the score and the Fisher information of the first `size` parameters."""
    slopes = np.empty((size, len(counts)))
    score, information = np.empty(size), np.empty((size, size))
    pulls, weights = channel_scores(folding, counts, model)
    for p in range(size):
        _fold(folding, terms[p], slopes[p])
        total = 0.0
        for c in range(len(counts)):
            total += slopes[p, c] * pulls[c]
        score[p] = total
        for q in range(p + 1):
            total = 0.0
            for c in range(len(counts)):
                total += slopes[p, c] * slopes[q, c] * weights[c]
            information[p, q] = information[q, p] = total
    return slopes, score, information
