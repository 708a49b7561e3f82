"""Wider errors for a burst that the assumed ones do not fit.

A response may be worse than any that taught the pattern, as when the spacecraft blocks a detector.
Each source of error is tested, and the variance of one that fails is raised to where the burst's
marginal likelihood is highest. The best line is in the model meanwhile, lest it hide itself.
"""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc

from bayesline.arrays import Floats, Integers
from bayesline.lines.candidates.refit import Candidate
from bayesline.lines.patterns.pattern import channel_scatter
from bayesline.lines.scoring.projection import Linearised, SmoothErrors
from bayesline.spectral.binned import BinnedBurst
from bayesline.spectral.continuum import ContinuumFit, descend

_UNLIKELY = 1e-3  # the p-value at which a source of error fails
_PRIOR_MODES = 2.0  # the assumed variance weighs as much as so many measured modes
_ROUNDS = 12


def failing(matrix: Floats, vector: Floats, sources: Integers) -> list[int]:
    """Return the sources whose modes the burst pulls too far, given F − 1 and u."""
    inverse = np.linalg.inv(np.eye(len(vector)) + matrix)
    pulls, failed = inverse @ vector, []
    for source in np.unique(sources):
        own = sources == source
        covariance = np.eye(own.sum()) - inverse[np.ix_(own, own)]
        mean, square = np.trace(covariance), (covariance**2).sum()
        if chdtrc(mean**2 / square, pulls[own] @ pulls[own] * mean / square) < _UNLIKELY:
            failed.append(int(source))
    return failed


def widening(
    burst: BinnedBurst,
    fit: ContinuumFit,
    smooth: SmoothErrors,
    sources: Integers,
    candidate: Candidate | None,
) -> Floats:
    """Return the factor, at least 1, by which each mode is to be scaled."""
    if candidate is not None:
        fit = _with_line(burst, fit, candidate)
    linear = Linearised.about(burst, fit).with_channel_scatter(channel_scatter(burst))
    matrix, vector, _ = linear.information(smooth)
    used = np.diag(matrix) > 1e-6
    matrix, vector, whose = matrix[np.ix_(used, used)], vector[used], sources[used]
    failed, variance = failing(matrix, vector, whose), np.ones(sources.max() + 1)
    # The sound sources are integrated out once.
    own, rest = (np.flatnonzero(np.isin(whose, failed, invert=each)) for each in (False, True))
    taken = np.linalg.solve(np.eye(len(rest)) + matrix[np.ix_(rest, rest)], matrix[rest][:, own]).T
    matrix, vector = (x[own] - taken @ x[rest] for x in (matrix[:, own], vector))
    whose = whose[own]
    for _ in range(_ROUNDS if failed else 0):
        scale = np.sqrt(variance[whose])
        inverse = np.linalg.inv(np.eye(len(vector)) + matrix * np.outer(scale, scale))
        squares = np.bincount(whose, (inverse @ (scale * vector) * scale) ** 2)[failed]
        measured = np.bincount(whose, 1 - np.diag(inverse))[failed]
        variance[failed] = np.maximum((squares + _PRIOR_MODES) / (measured + _PRIOR_MODES), 1)
    return np.asarray(np.sqrt(variance[sources]))


def _with_line(burst: BinnedBurst, fit: ContinuumFit, candidate: Candidate) -> ContinuumFit:
    times = np.arange(len(fit.theta))
    outside = (times < candidate.peak.first) | (times >= candidate.peak.after)

    def predict(data: BinnedBurst, theta: Floats) -> tuple[Floats, Floats]:
        source, slopes, _ = candidate.model.predict(data, theta, candidate.line)
        if outside.any():
            plain = fit.model.predict(data, theta)
            source[outside], slopes[outside] = plain[0][outside], plain[1][outside]
        return source, slopes

    # The fit without the line is no place to start: a strong line has bent it in every bin.
    model, centre = fit.model, np.tile(candidate.theta, (len(times), 1))
    return descend(
        model, burst, model.scaled_to(burst, centre), model.precision(1, 1, 0.1), predict
    )
