"""A log likelihood as a spline in ln λ and in the model's uncertain parameters.

The parameters enter as independent standard normals z, one axis each.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline, PPoly
from scipy.special import logsumexp

from bayesline.arrays import Floats
from bayesline.hypothesis.priors import Prior
from bayesline.inference.posterior import over_prior
from bayesline.inference.quadrature import Density
from bayesline.likelihood.series import REACH

#: The ln λ at which a likelihood is tabulated. Below them it is a power of λ.
LOG_RATES = np.log(REACH) - np.concatenate([np.arange(34, 16, -0.5), np.arange(16, -0.01, -0.125)])
_ALONG_RATE = CubicSpline(LOG_RATES, np.eye(len(LOG_RATES)))
#: Points on each axis of the sum over z, by the number of axes.
_DENSE = {1: 6001, 2: 161, 3: 33, 4: 15, 5: 11}


def rate_weights(rate: Floats) -> Floats:
    """Return the matrix [point, node] that interpolates a table along `LOG_RATES` to `rate`."""
    x = np.log(np.maximum(rate, 1e-300))
    below = np.minimum(x - LOG_RATES[0], 0)[:, None]
    inside = _ALONG_RATE(np.clip(x, LOG_RATES[0], LOG_RATES[-1]))
    return np.asarray(inside + below * _ALONG_RATE(LOG_RATES[0], 1))


def cardinal(nodes: Floats, smooth: bool) -> Any:
    """Return the piecewise polynomial whose value at z is the weight of each node."""
    identity = np.eye(len(nodes))
    if smooth:
        return CubicSpline(nodes, identity)
    slopes = np.diff(identity, axis=0) / np.diff(nodes)[:, None]
    return PPoly(np.stack([slopes, identity[:-1]]), nodes)


def floored(table: Floats) -> Floats:
    """Raise values that count for nothing to a finite floor, so that they can be interpolated."""
    highest = table.reshape(len(table), -1).max(axis=1)
    floor = np.where(np.isfinite(highest), highest - 700, -1e6)
    return np.where(np.isneginf(table), floor.reshape(-1, *[1] * (table.ndim - 1)), table)


class Surface:
    """Interpolates `table`, indexed [ln λ node, z node of each axis].

    A step detectability makes the table jump, so then it is not `smooth` but linear in z.
    """

    def __init__(self, axes: Sequence[Floats], table: Floats, smooth: bool) -> None:
        self.axes, self.table = list(axes), floored(table)
        self.bases = [cardinal(nodes, smooth) for nodes in axes]
        self.dense = [np.linspace(nodes[0], nodes[-1], _DENSE[len(axes)]) for nodes in axes]
        self._to_dense = [basis(z) for basis, z in zip(self.bases, self.dense, strict=True)]

    @cached_property
    def log_prior(self) -> Floats:
        """ln of the probability of each point of the dense grid in z."""
        squares = sum(np.meshgrid(*(z * z for z in self.dense), indexing="ij", sparse=True))
        return np.asarray(-squares / 2 - logsumexp(-squares / 2))

    def spread(self, values: Floats) -> Floats:
        """Interpolate [point, z nodes...] to [point, dense z...]."""
        for matrix in self._to_dense:
            values = np.tensordot(values, matrix, axes=(1, 1))
        return values

    def _blocks(self, rate: Floats) -> Any:
        """Yield ln(likelihood · prior of z) on the dense grid, a few λ at a time."""
        step = max(1, 1_000_000 // self.log_prior.size)
        for start in range(0, len(rate), step):
            at_nodes = np.tensordot(rate_weights(rate[start : start + step]), self.table, axes=1)
            yield slice(start, start + step), self.spread(at_nodes)

    def posterior(self, prior: Prior) -> Density:
        """Return the posterior of f, with z integrated out."""
        # A tighter tolerance would only chase the spline's own knots.
        return over_prior(self._log_marginal, prior, tolerance=1e-7)

    def _log_marginal(self, rate: Floats) -> Floats:
        """Return ln of the likelihood averaged over z, at each λ."""
        out = np.empty(len(rate))
        for part, block in self._blocks(rate):
            flat = (block + self.log_prior).reshape(len(block), -1)
            peak = flat.max(axis=1)
            out[part] = peak + np.log(np.exp(np.maximum(flat.T - peak, -80)).sum(axis=0))
        return out

    def log_evidence(self, rate: Floats, log_weights: Floats) -> Floats:
        """Return ln Σ weight · likelihood over these λ, at each point of the dense grid."""
        total = np.full(self.log_prior.shape, -np.inf)
        for part, block in self._blocks(rate):
            terms = (block.T + log_weights[part]).T
            peak = terms.max(axis=0)
            summed = peak + np.log(np.exp(np.maximum(terms - peak, -80)).sum(axis=0))
            total = np.logaddexp(total, summed)
        return total

    def at(self, z: Floats) -> Floats:
        """Return the interpolated table along `LOG_RATES` at one point z."""
        values = self.table
        for basis, coordinate in zip(self.bases, z, strict=True):
            values = np.tensordot(values, basis(coordinate), axes=(1, 0))
        return values
