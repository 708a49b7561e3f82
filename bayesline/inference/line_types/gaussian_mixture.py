"""A mixture of Gaussians fitted to a posterior, and the change of variable that it gives NUTS.

A search's posterior can have several peaks, and narrows where the lines share an energy. NUTS
copes with neither. So draw a component k with its weight w_k, and put x = μ_k + L_k z. If x has
the density p, and k is drawn from the mixture q given x, then z has the density

    N(z) Σ_k w_k p(x_k) / q(x_k),        x_k = μ_k + L_k z

which is nearly a standard normal. NUTS samples that, and k is drawn in proportion to the terms.
The draws of x follow p exactly; a poor mixture only makes them slower.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesline.arrays import Floats

_COMPONENTS, _POINTS, _FINAL_ROUNDS, _MOST_ROUNDS = 6, 3000, 3, 60
_BROAD_WEIGHT, _BROAD_SCALE = 0.05, 1.6


@dataclass(frozen=True, eq=False)
class Mixture:
    """Gaussians with `weights`, `means` [k, axis] and Cholesky `factors` [k, axis, axis]."""

    weights: Floats
    means: Floats
    factors: Floats

    @cached_property
    def _whitening(self) -> tuple[Floats, Floats, Floats]:
        inverses, size = np.linalg.inv(self.factors).astype(float), self.means.shape[1]
        heights = np.log(self.weights) + np.linalg.slogdet(inverses)[1]
        shifts = np.einsum("kij,kj->ki", inverses, self.means)
        return inverses.reshape(-1, size), shifts, heights - size / 2 * math.log(2 * math.pi)

    def _terms(self, x: Floats) -> tuple[Floats, Floats]:
        """Return ln of each component's weighted density as [point, k], and x in its units."""
        inverses, shifts, heights = self._whitening
        z = (x @ inverses.T).reshape(len(x), *shifts.shape) - shifts
        return heights - np.einsum("pki,pki->pk", z, z) / 2, z

    def log_density(self, x: Floats) -> Floats:
        """Return ln q at `x` [point, axis]."""
        return normalised(self._terms(x)[0])[1]

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        """Return `count` points."""
        component = random.choice(len(self.weights), count, p=self.weights)
        return self.place(random.standard_normal((count, self.means.shape[1])), component)

    def place(self, z: Floats, component: np.ndarray) -> Floats:
        """Return x for each standard `z` [point, axis] in its own component."""
        return self.means[component] + np.einsum("pij,pj->pi", self.factors[component], z)

    def warped(
        self, z: Floats, target: Callable[[Floats], tuple[Floats, Floats]]
    ) -> tuple[Floats, Floats]:
        """Return ln Σ w_k p(x_k) / q(x_k) and its gradient. `target` gives those of ln p."""
        x = self.means + self.factors @ z
        terms, standard = self._terms(x)
        (shares, log_q), (log_p, slopes) = normalised(terms), target(x)
        slopes = slopes + (shares[..., None] * standard).reshape(len(x), -1) @ self._whitening[0]
        odds, total = normalised(np.log(self.weights) + log_p - log_q)
        return total, np.einsum("k,ki,kij->j", odds, slopes, self.factors)


def normalised(logs: Floats) -> tuple[Floats, Floats]:
    """Return SciPy's softmax and logsumexp over the last axis, without their cost per call."""
    top = logs.max(axis=-1, keepdims=True)
    values = np.exp(logs - top)
    total = values.sum(axis=-1, keepdims=True)
    return values / total, (top + np.log(total))[..., 0]


@dataclass(frozen=True, eq=False)
class Approximation:
    """A fitted mixture, points from it with their importance weights, and ln of ∫ p."""

    mixture: Mixture
    points: Floats
    weights: Floats
    log_total: float


def approximate(
    log_density: Callable[[Floats], Floats], start: Mixture, random: np.random.Generator
) -> Approximation:
    """Fit a mixture to a density by importance sampling, tempered from the broad `start`."""
    mixture, power, settled = start, 0.0, 0
    for _ in range(_MOST_ROUNDS):
        x = mixture.draw(_POINTS, random)
        base = start.log_density(x)
        present, gain = base - mixture.log_density(x), log_density(x) - base
        settled += power == 1
        if settled == _FINAL_ROUNDS:
            break
        power = _next_power(present, gain, power)
        mixture = _fitted(x, _softened(present + power * gain), random)
    total = float(special.logsumexp(present + gain))
    return Approximation(mixture, x, np.exp(present + gain - total), total - math.log(_POINTS))


def _effective(log_weights: Floats) -> float:
    return float(1 / (normalised(log_weights)[0] ** 2).sum())


def _next_power(present: Floats, gain: Floats, power: float) -> float:
    """Return the highest power of the target that leaves enough points their weight."""
    enough, step = min(0.4 * _effective(present + power * gain), _POINTS / 6), 1 - power
    while step > 1e-12 and _effective(present + (power + step) * gain) < enough:
        step *= 0.7
    return 1.0 if step == 1 - power else power + step


def _softened(log_weights: Floats) -> Floats:
    """Return weights with the largest cut, so that a few points cannot decide a fit."""
    return special.softmax(np.minimum(log_weights, np.sort(log_weights)[-10]))


def _fitted(x: Floats, weights: Floats, random: np.random.Generator) -> Mixture:
    """Fit by expectation and maximisation, and add one broad component for the tails."""
    mean, spread = weights @ x, np.cov(x.T, aweights=weights, bias=True)
    spread += np.diag(1e-6 * np.diag(spread) + 1e-20)
    factor, size, count = np.linalg.cholesky(spread), _COMPONENTS - 1, 1 / (weights**2).sum()
    seeds = x[
        random.choice(len(x), size, replace=False, p=(weights + 1e-12) / (1 + 1e-12 * len(x)))
    ]
    mixture = Mixture(np.full(size, 1 / size), seeds, np.tile(factor, (size, 1, 1)))
    for _ in range(25):
        shares = (normalised(mixture._terms(x)[0])[0] * weights[:, None]).T * count
        totals = shares.sum(axis=1)
        # Each component also holds one point's worth of the whole, so that it cannot collapse.
        means = (shares @ x + mean) / (totals[:, None] + 1)
        offsets = x - means[:, None]
        scatter = (offsets * shares[..., None]).transpose(0, 2, 1) @ offsets + spread
        factors = np.linalg.cholesky(scatter / (totals[:, None, None] + 1))
        mixture = Mixture((totals + 1) / (totals + 1).sum(), means, factors)
    return Mixture(
        np.r_[(1 - _BROAD_WEIGHT) * mixture.weights, _BROAD_WEIGHT],
        np.vstack([mixture.means, mean]),
        np.concatenate([1.05 * mixture.factors, [_BROAD_SCALE * factor]]),
    )
