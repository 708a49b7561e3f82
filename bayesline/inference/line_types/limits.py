"""The posterior of f for a thousand types of line at once.

With u = ln(f / (1 − f)) and s(x) = ln(1 + eˣ), a burst adds s(u + ln B) − s(u) to ln L. That is
smooth in ln B, so each type's bursts are shared out among fixed values of ln B, and ln L at every
u is one matrix product. The integrals use one set of panels for all types. Any type that they do
not resolve goes to the adaptive quadrature.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import expit, log_expit, logit

from bayesline.arrays import Floats
from bayesline.hypothesis.priors import Prior
from bayesline.inference.quadrature import Density

#: The step and the reach in ln B. Beyond it only f < 1e-20 or 1 − f < 1e-20 would differ.
_STEP, _REACH = 0.0625, 50.0
_LEVELS: Floats = np.multiply(
    _STEP, np.arange(-round(_REACH / _STEP) - 1, round(_REACH / _STEP) + 3, dtype=float)
)
_NODES, _WEIGHTS = legendre.leggauss(10)
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1)).T
_TO_ANTIDERIVATIVE = legendre.legint(_TO_SERIES, lbnd=-1, axis=1)
_TOLERANCE = 1e-5


class Limits(NamedTuple):
    """For each type of line.

    Attributes
    ----------
    quantiles
        Of f, as [type, probability].
    log_evidence
        ln of the Bayes factor for this type of line, under the prior on f, against no lines.
    information
        The Kullback–Leibler divergence of the posterior from the prior, in nats.
    """

    quantiles: Floats
    log_evidence: Floats
    information: Floats


def _term(log_bayes: Floats, u: Floats) -> Floats:
    """Return ln(1 − f + f B) as [B, u]."""
    return np.log(expit(-u) + np.exp(log_bayes)[:, None] * expit(u))


def _beyond_reach(log_bayes: Floats) -> Floats:
    """Return what each type's ln L loses when ln B is cut to `_REACH`."""
    high = log_bayes > _REACH
    return np.asarray(log_bayes.sum(axis=1, where=high) - _REACH * high.sum(axis=1))


def _shared_out(log_bayes: Floats) -> Floats:
    """Return the bursts at each of `_LEVELS`, by the weights of cubic interpolation."""
    counts = np.zeros((len(log_bayes), len(_LEVELS)))
    for row, values in zip(counts, log_bayes, strict=True):
        place = (values - _LEVELS[1]) / _STEP
        below = place.astype(np.intp)
        x = place - below
        n, first, second, third = (
            np.bincount(below, power, len(_LEVELS) - 3) for power in (None, x, x * x, x * x * x)
        )
        row[:-3] += (3 * second - third - 2 * first) / 6
        row[1:-2] += n + (third - first) / 2 - second
        row[2:-1] += first + (second - third) / 2
        row[3:] += (third - first) / 6
    return counts


class Posteriors:
    """The posteriors of f under ln L = Σ ln(1 − f + f B), for `log_bayes` as [type, burst]."""

    def __init__(self, log_bayes: Floats, prior: Prior) -> None:
        self._given, self._prior = log_bayes, prior
        self._clipped = np.clip(log_bayes, -_REACH, _REACH)
        self._beyond = _beyond_reach(log_bayes)
        self._breaks = _breaks(prior, log_bayes.shape[1])
        self._half = np.diff(self._breaks)[:, None] / 2
        self._u = (self._breaks[:-1, None] + self._half * (1 + _NODES)).ravel()
        self._terms = _term(_LEVELS, self._u)
        self._log_likelihood = _shared_out(self._clipped) @ self._terms

    def limits(self, probabilities: list[float], without: np.ndarray | None = None) -> Limits:
        """Return the figures, leaving out the bursts whose indices are `without` [type, n]."""
        log_likelihood, beyond = self._log_likelihood, self._beyond
        if without is None:
            without = np.empty((len(beyond), 0), dtype=int)
        else:
            gone = np.take_along_axis(self._clipped, without, axis=1)
            single = gone.shape[1] == 1
            lost = _term(gone[:, 0], self._u) if single else _shared_out(gone) @ self._terms
            log_likelihood = log_likelihood - lost
            beyond = beyond - _beyond_reach(np.take_along_axis(self._given, without, axis=1))
        found, resolved = self._integrate(log_likelihood, np.array(probabilities))
        for index in np.flatnonzero(~resolved):
            figures = self._adaptive(np.delete(self._clipped[index], without[index]), probabilities)
            found.quantiles[index], found.log_evidence[index], found.information[index] = figures
        found.log_evidence[:] += beyond
        return found

    def _integrate(self, log_likelihood: Floats, wanted: Floats) -> tuple[Limits, np.ndarray]:
        logs = log_likelihood + self._prior.log_density(self._u)
        peak = logs.max(axis=1, keepdims=True)
        shape = len(logs), len(self._half), len(_NODES)
        # The floor keeps clear of subnormal numbers, which are slow.
        values = np.exp(np.maximum(logs - peak, -200)).reshape(shape) * self._half
        masses = values @ _WEIGHTS
        total = masses.sum(axis=1)
        log_evidence = peak[:, 0] + np.log(total)
        mean = ((values * log_likelihood.reshape(shape)) @ _WEIGHTS).sum(axis=1) / total
        error = np.abs(values @ _TO_SERIES[:, -1]).sum(axis=1) + masses[:, -1]
        if not math.isfinite(self._prior.lowest_logit):
            error += masses[:, 0]

        below, rows = np.cumsum(masses, axis=1), np.arange(len(logs))[:, None]
        targets = wanted * total[:, None]
        panel = np.minimum((below[:, None] < targets[..., None]).sum(axis=2), shape[1] - 1)
        targets -= (below - masses)[rows, panel]
        series = np.moveaxis(values[rows, panel] @ _TO_ANTIDERIVATIVE, -1, 0)
        x = np.zeros(targets.shape)
        for step in 0.5 ** np.arange(1, 31):
            x += np.where(legendre.legval(x, series, tensor=False) < targets, step, -step)
        quantiles = expit(self._breaks[panel] + self._half[panel, 0] * (1 + x))
        found = Limits(quantiles, log_evidence, np.maximum(mean - log_evidence, 0))
        return found, error < _TOLERANCE * total

    def _adaptive(self, log_bayes: Floats, wanted: list[float]) -> tuple[Floats, float, float]:
        counts = _shared_out(log_bayes[None])[0]
        used = counts != 0

        def log_likelihood(u: Floats) -> Floats:
            return counts[used] @ _term(_LEVELS[used], u)

        density = Density(
            lambda u: self._prior.log_density(u) + log_likelihood(u),
            log_expit,
            self._prior.lowest_logit,
            tolerance=1e-8,
        )
        u, log_weights = density.rule()
        weights = np.exp(log_weights + density.log_density(u) - density.log_total)
        information = max(float(weights @ log_likelihood(u)) - density.log_total, 0.0)
        return expit(density.quantile(wanted)), density.log_total, information


def _breaks(prior: Prior, bursts: int) -> Floats:
    """Return the ends of panels in u that resolve the prior, and any likelihood of `bursts`."""
    # In arcsin √f, no likelihood is narrower than about 1/(2√N).
    angles = np.linspace(0, np.pi / 2, math.ceil(1.3 * math.sqrt(bursts)) + 8)[1:-1]
    middle = logit(np.sin(angles) ** 2)
    tail = middle[-1] + np.cumsum(np.r_[np.ones(5), 1.25 ** np.arange(1, 13)])
    own = Density(prior.log_density, log_expit, prior.lowest_logit, tolerance=1e-8)
    tails = 10.0 ** -np.array([12, 9, 7, 5, 3, 2, 1])
    quantiles = own.quantile(np.r_[tails, 0.5, 1 - tails])
    lowest = [prior.lowest_logit] * math.isfinite(prior.lowest_logit)
    breaks = np.unique(np.r_[-tail, middle, tail, quantiles, lowest])
    return breaks[breaks >= prior.lowest_logit]
