"""Compiled: fits of a spectrum without and with a line, by Poisson deviance or pgstat.

Each fit is a bounded Levenberg-Marquardt descent on the Fisher information. A line of free
energy and width has many local minima, so a score test first scans a grid of them, and a descent
starts from each of the best peaks.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesline.arrays import Flags, Floats
from bayesline.jit import kernel
from bayesline.spectral.folding import (
    BREADTH,
    CENTRE,
    PARAMETERS,
    STRENGTH,
    Folding,
    channel_scores,
    derivatives,
    deviance,
)

_TOLERANCE = 1e-5  # in the deviance
_RIDGE = 1e-3  # keeps the information invertible along directions that the data do not fix
_STRETCH, _CREEP = 25, 1e-3  # so many steps that gain so little have found a flat valley's floor
_PEAKS = 4
_PEAK_SHARE = 0.3  # of the best peak's predicted gain, below which a peak is not followed


class Search(NamedTuple):
    """Where the fits may go.

    Attributes
    ----------
    lower, upper
        Bounds on the parameters. Equal bounds fix one.
    centres, breadths
        The axes of the scan.
    templates
        [centre, breadth, photon bin]: a weak line's change to each bin for a strength of 1. It is
        relative to the continuum for absorption, and to the unit of flux for emission.
    steps
        How many steps a descent may take before it has failed.
    """

    lower: Floats
    upper: Floats
    centres: Floats
    breadths: Floats
    templates: Floats
    steps: int


@kernel()
def _solve(information: Floats, damping: float, free: Flags, vector: Floats) -> Floats:
    """Solve (information + damping) x = vector among the free parameters; the others get 0."""
    size = len(vector)
    matrix, x = information.copy(), vector.copy()
    for p in range(size):
        matrix[p, p] = matrix[p, p] * (1 + 1e-12) + damping
    for p in range(size):
        if free[p]:
            for q in range(p + 1, size):
                factor = matrix[q, p] / matrix[p, p]
                x[q] -= factor * x[p]
                for r in range(p, size):
                    matrix[q, r] -= factor * matrix[p, r]
    for p in range(size - 1, -1, -1):
        for q in range(p + 1, size):
            x[p] -= matrix[p, q] * x[q]
        x[p] = x[p] / matrix[p, p] if free[p] else 0.0
    return x


@kernel()
def _step(
    search: Search, theta: Floats, score: Floats, information: Floats, damping: float
) -> tuple[Floats, float]:
    """Return the damped step's end within the bounds, and the fall in deviance that it promises."""
    size = len(score)
    free, pull, end = np.empty(size, np.bool_), score.copy(), theta.copy()
    for p in range(size):
        free[p] = theta[p] < search.upper[p] if score[p] > 0 else theta[p] > search.lower[p]
    for _ in range(size + 1):
        # Go as far as the first bound in the way, hold that parameter there, and solve again.
        move, share, blocked = _solve(information, damping, free, pull), 1.0, -1
        for p in range(size):
            room = (search.upper[p] if move[p] > 0 else search.lower[p]) - end[p]
            if abs(move[p]) * share > abs(room):
                share, blocked = abs(room / move[p]), p
        for p in range(size):
            end[p] += share * move[p]
            pull[p] -= damping * share * move[p]
            for q in range(size):
                pull[q] -= information[q, p] * share * move[p]
        if blocked < 0:
            break
        free[blocked] = False
        end[blocked] = search.upper[blocked] if move[blocked] > 0 else search.lower[blocked]
    promise = 0.0
    for p in range(size):
        promise += (end[p] - theta[p]) * (score[p] + pull[p] + damping * (end[p] - theta[p]))
    return end, promise


@kernel()
def _descend(
    folding: Folding, search: Search, counts: Floats, theta: Floats, unit: float
) -> tuple[Floats, float, bool]:
    """Return the nearest minimum from `theta`, its deviance, and whether it was reached."""
    size = PARAMETERS if unit else STRENGTH
    terms, model = np.empty((PARAMETERS + 1, len(folding.energy))), np.empty(len(counts))
    value = deviance(folding, counts, theta, unit, terms, model)
    if not value < math.inf:
        return theta, math.inf, False
    _, score, information = derivatives(folding, counts, terms, model, size)
    damping, growth, idle, before = 1.0, 3.0, 0, math.inf
    for step in range(search.steps):
        if step % _STRETCH == 0:
            if before - value < _CREEP:
                return theta, value, True
            before = value
        if idle >= 3 or _step(search, theta, score, information, _RIDGE)[1] < _TOLERANCE:
            return theta, value, True
        end, promise = _step(search, theta, score, information, damping)
        gain = value - deviance(folding, counts, end, unit, terms, model)
        if gain > 0:
            theta, value = end, value - gain
            _, score, information = derivatives(folding, counts, terms, model, size)
            damping = max(damping * max(0.2, 1 - (2 * gain / promise - 1) ** 3), _RIDGE)
            growth, idle = 3.0, idle + 1 if gain < _TOLERANCE else 0
        elif promise < _TOLERANCE / 100:
            return theta, value, True
        else:
            damping, growth = damping * growth, growth * 2
    return theta, value, False


@kernel(reorder=True)
def _scan(
    folding: Folding, search: Search, counts: Floats, theta: Floats, unit: float
) -> tuple[Floats, Floats]:
    """Return, on the grid, the fall in deviance and the strength that a score test predicts."""
    terms, model = np.empty((PARAMETERS + 1, len(folding.energy))), np.empty(len(counts))
    deviance(folding, counts, theta, 0.0, terms, model)
    slopes, _, information = derivatives(folding, counts, terms, model, STRENGTH)
    free, flux = np.empty(STRENGTH, np.bool_), np.full(len(folding.exposure), unit)
    for p in range(STRENGTH):
        free[p] = search.lower[p] < theta[p] < search.upper[p]
    if not folding.emission:
        for j in range(len(flux)):
            flux[j] = terms[0, folding.starts[j] : folding.starts[j + 1]].sum()
    least, most = math.sinh(search.lower[STRENGTH]), math.sinh(search.upper[STRENGTH])
    rows, columns = len(search.centres), len(search.breadths)
    gains, strengths = np.zeros((rows, columns)), np.zeros((rows, columns))
    change, overlap = np.empty(len(counts)), np.empty(STRENGTH)
    pulls, weights = channel_scores(folding, counts, model)
    for row, column in np.ndindex(rows, columns):
        change[:] = 0.0
        for j in range(len(flux)):
            photons = flux[j] * search.templates[row, column, j]
            if photons != 0:
                for c in range(len(counts)):
                    change[c] += photons * folding.exposure[j, c]
        score = weight = 0.0
        for c in range(len(counts)):
            score += change[c] * pulls[c]
            weight += change[c] ** 2 * weights[c]
        for p in range(STRENGTH):
            total = 0.0
            for c in range(len(counts)):
                total += change[c] * slopes[p, c] * weights[c]
            overlap[p] = total
        # What the continuum can mimic tells nothing of the line, but it can bend only so far.
        mimicked = _solve(information, 1.0, free, overlap)
        for p in range(STRENGTH):
            weight -= overlap[p] * mimicked[p]
        if weight > 0:
            best = min(max(score / weight, least), most)
            gains[row, column], strengths[row, column] = best * (2 * score - best * weight), best
    return gains, strengths


@kernel()
def _peaks(gains: Floats) -> Floats:
    """Return the gains that are local maxima, and 0 elsewhere."""
    rows, columns = gains.shape
    peaks = np.zeros((rows, columns))
    for row, column in np.ndindex(rows, columns):
        near = gains[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
        if gains[row, column] >= near.max():
            peaks[row, column] = gains[row, column]
    return peaks


@kernel()
def _with_line(
    folding: Folding, search: Search, counts: Floats, theta: Floats, value: float, unit: float
) -> tuple[Floats, float, bool]:
    """Return the best fit with a line, given the continuum's fit `theta` and its deviance."""
    gains, strengths = _scan(folding, search, counts, theta, unit)
    peaks = _peaks(gains)
    best, converged, least = theta, True, _PEAK_SHARE * peaks.max()
    for _ in range(_PEAKS):
        row, column = divmod(peaks.argmax(), peaks.shape[1])
        if peaks[row, column] <= least:
            break
        peaks[row, column] = 0.0
        start = theta.copy()
        # A negative strength is approached from near 0, as it could overshoot to negative counts.
        strength = strengths[row, column]
        start[STRENGTH] = math.asinh(strength if strength > 0 else strength / 10)
        start[CENTRE], start[BREADTH] = search.centres[row], search.breadths[column]
        end, reached, done = _descend(folding, search, counts, start, unit)
        if reached < value:
            best, value, converged = end, reached, done
    return best, value, converged


@kernel()
def fit_spectra(
    folding: Folding, search: Search, counts: Floats, starts: Floats, units: Floats
) -> tuple[Floats, Flags, Floats]:
    """Fit each row of `counts` without and with the line.

    Parameters
    ----------
    starts
        [spectrum, start, parameter]: where the continuum's descents begin.
    units
        For each spectrum, the flux of an emission line of strength 1. Never 0.

    Returns
    -------
    deviances, converged, parameters
        Along the spectra; the first and last have a second axis for the two fits.
    """
    deviances, converged = np.empty((len(counts), 2)), np.empty(len(counts), np.bool_)
    parameters = np.empty((len(counts), 2, PARAMETERS))
    for n in range(len(counts)):
        plain, without, settled = starts[n, 0].copy(), math.inf, False
        for k in range(starts.shape[1]):
            end, reached, done = _descend(folding, search, counts[n], starts[n, k].copy(), 0.0)
            if reached < without - _TOLERANCE:
                plain, without, settled = end, reached, done
        lined, within, found = _with_line(folding, search, counts[n], plain, without, units[n])
        for k in range(starts.shape[1] if within < without else 0):
            # With the line in place, the continuum's break may belong elsewhere.
            start = lined.copy()
            for p in range(STRENGTH):
                start[p] = starts[n, k, p]
            end, reached, done = _descend(folding, search, counts[n], start, units[n])
            if reached < within - _TOLERANCE:
                lined, within, found = end, reached, done
        # If the line led to a better continuum, the line must not take the credit for it.
        start = lined.copy()
        start[STRENGTH] = 0.0
        end, reached, done = _descend(folding, search, counts[n], start, 0.0)
        if reached < without - 100 * _TOLERANCE:
            plain, without, settled = end, reached, done
            end, reached, done = _with_line(folding, search, counts[n], plain, without, units[n])
            if reached < within:
                lined, within, found = end, reached, done
        deviances[n, 0], deviances[n, 1], converged[n] = without, within, settled and found
        for p in range(PARAMETERS):
            parameters[n, 0, p], parameters[n, 1, p] = plain[p], lined[p]
    return deviances, converged, parameters
