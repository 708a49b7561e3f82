"""f together with the distribution π of the lines' energies and strengths.

    L = Π over bursts (1 − f + f Σ over types π B)

A line is in emission with some chance. Its energy and the size of its strength are independent
and log-normal, cut to the search's grid. Each of the five parameters of π is a function of one
standard normal.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesline.arrays import Floats
from bayesline.hypothesis.priors import Beta, LogUniform, Prior
from bayesline.inference.line_types.gaussian_mixture import Mixture, normalised
from bayesline.lines.scoring.templates import CELLS_PER_DECADE

#: The grid's steps in ln E and in ln |strength|. No scatter is taken to be below half a step.
ENERGY_STEP, STRENGTH_STEP = math.log(10) / CELLS_PER_DECADE, math.log(10) / 5
#: The log-normal priors, as (median, σ): of the central strength, and of each scatter's excess.
STRENGTH_PRIOR, SCATTER_PRIOR = (0.5, 0.8), (0.3, 0.9)
_FLOOR = 1e-8  # on each share, which with the cut of B keeps single precision in its range
_BLOCK = 250  # points at a time
_PARAMETERS = ("energy", "energy_scatter", "strength", "strength_scatter", "emission_share")
_AXES, _TINY = 1 + len(_PARAMETERS), 1e-300
_LEAST_SCATTERS = np.array([[ENERGY_STEP], [STRENGTH_STEP]]) / 2
#: Φ(z) makes the central ln E uniform. Φ(2z) favours lines that are all of one kind.
_STRETCH = np.array([[1.0], [2.0]])


class Frequency(NamedTuple):
    """f, 1 − f and df/dx; ln of the prior density of x, and its derivative."""

    value: Floats
    rest: Floats
    slope: Floats
    log_prior: Floats
    prior_slope: Floats


class _LogNormal(NamedTuple):
    """The shares of a log-normal distribution at the values of a grid, for each point."""

    shares: Floats
    z: Floats
    scatter: Floats

    @classmethod
    def on(cls, grid: Floats, centre: Floats, scatter: Floats, offset: Any = 0.0) -> _LogNormal:
        z = (np.log(grid) - centre[:, None]) / scatter[:, None]
        return cls(normalised(offset - z * z / 2)[0], z, scatter)

    def slopes(self, pull: Floats) -> tuple[Floats, Floats]:
        """Return the derivatives of Σ pull · shares in the centre and in the scatter."""
        moved = self.shares * (pull - (self.shares * pull).sum(axis=-1, keepdims=True)) * self.z
        return moved.sum(axis=-1) / self.scatter, (moved * self.z).sum(axis=-1) / self.scatter


@dataclass(frozen=True, eq=False)
class PopulationModel:
    """The posterior over six free variables, which are given as [point, axis].

    Attributes
    ----------
    scaled, log_scale
        B as [burst, energy × strength], over each burst's largest or over 1, and ln of that.
    M
        Σ m over bursts, as [energy, strength].
    """

    energy: Floats
    strength: Floats
    scaled: np.ndarray
    log_scale: Floats
    M: Floats
    prior: Prior

    @classmethod
    def of(
        cls, energy: Floats, strength: Floats, log_bayes: Floats, M: Floats, prior: Prior
    ) -> PopulationModel:
        """Build it from ln B as [burst, energy, strength]."""
        flat = log_bayes.reshape(len(log_bayes), -1)
        top = np.maximum(flat.max(axis=1), 0)
        scaled = np.exp(np.maximum(flat - top[:, None], -45)).astype(np.float32)
        return cls(energy, strength, scaled, top, M, prior)

    def start(self) -> Mixture:
        """Return a mixture that covers the prior, and small f."""
        means, scales = np.zeros((2, _AXES)), np.ones((2, _AXES))
        if isinstance(self.prior, Beta):
            shapes = np.array([self.prior.a, self.prior.b])
            means[:, 0] = -np.diff(special.digamma(shapes))
            scales[:, 0] = np.sqrt(special.polygamma(1, shapes).sum())
        means[1, 0] -= scales[1, 0]
        scales[:, 0] *= [1.5, 2.0]
        return Mixture(np.array([0.6, 0.4]), means, scales[:, None] * np.eye(_AXES))

    def frequency(self, x: Floats) -> Frequency:
        """Return f and its prior as functions of the first free variable."""
        log_up, log_down = special.log_expit(x[:, 0]), special.log_expit(-x[:, 0])
        up, down = np.exp(log_up), np.exp(log_down)
        if isinstance(self.prior, LogUniform):
            span = -math.log(self.prior.minimum)
            f, rest = np.exp(-span * down), -np.expm1(-span * down)
            return Frequency(f, rest, span * f * up * down, log_up + log_down, down - up)
        assert isinstance(self.prior, Beta)
        a, b = self.prior.a, self.prior.b
        log_prior = a * log_up + b * log_down - special.betaln(a, b)
        return Frequency(up, down, up * down, log_prior, a * down - b * up)

    def _parameters(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the values of `_PARAMETERS` as rows, and their derivatives in their own x."""
        low, high = self._energy_edges
        mixed = self.strength[0] < 0 < self.strength[-1]
        z = x[:, 1:].T.clip(-30, 30)
        values, slopes = np.empty((2, *z.shape))
        values[::4], slopes[::4] = (
            special.ndtr(_STRETCH * z[::4]),
            _STRETCH / math.sqrt(2 * math.pi),
        )
        slopes[::4] *= np.exp(-((_STRETCH * z[::4]) ** 2) / 2)
        values[0], slopes[0] = low + (high - low) * values[0], (high - low) * slopes[0]
        if not mixed:
            values[4], slopes[4] = self.strength[0] > 0, 0
        values[2] = math.log(STRENGTH_PRIOR[0]) + STRENGTH_PRIOR[1] * z[2]
        slopes[2] = STRENGTH_PRIOR[1]
        excess = SCATTER_PRIOR[0] ** 2 * np.exp(2 * SCATTER_PRIOR[1] * z[1::2])
        values[1::2] = np.sqrt(_LEAST_SCATTERS**2 + excess)
        slopes[1::2] = SCATTER_PRIOR[1] * excess / values[1::2]
        return values, slopes

    @cached_property
    def _energy_edges(self) -> Floats:
        return np.log(self.energy[[0, -1]]) + np.array([-0.5, 0.5]) * ENERGY_STEP

    @cached_property
    def _barred(self) -> Floats:
        """What keeps absorption, and then emission, to its own strengths, in ln."""
        return -1e6 * np.array([self.strength > 0, self.strength < 0])[:, None]

    def _distribution(self, values: Floats) -> tuple[_LogNormal, _LogNormal, Floats, Floats]:
        energies = _LogNormal.on(self.energy, values[0], values[1])
        sizes = _LogNormal.on(np.abs(self.strength), values[2], values[3], self._barred)
        kinds = np.array([1 - values[4], values[4]])[..., None]
        return energies, sizes, energies.shares + _FLOOR, (kinds * sizes.shares).sum(0) + _FLOOR

    def shares(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the shares of lines as [point, energy] and as [point, strength]."""
        return self._distribution(self._parameters(x)[0])[2:]

    def reach(self, shares: tuple[Floats, Floats]) -> Floats:
        """Return the survey's M for each population."""
        return np.asarray((shares[0] @ self.M * shares[1]).sum(axis=1))

    def favour(self, reach: Floats) -> tuple[Floats, Floats]:
        """Return ln of the prior's favour for populations that could be seen, and its slope in M.

        Finding nothing multiplies a population's probability by about (1 + M/b)^−a, under the
        prior Beta(a, b) on f. Left alone, that would put all the posterior on lines too weak to
        see. This factor undoes it, so that data without lines leave π as it was.
        """
        a, b = (self.prior.a, self.prior.b) if isinstance(self.prior, Beta) else (0, 1)
        power, scale = min(a, 1), max(b, 1)
        return power * np.log1p(reach / scale), power / (scale + reach)

    @cached_property
    def _lineless(self) -> Floats:
        """Each burst's likelihood without a line, on its scale."""
        return np.exp(-np.minimum(self.log_scale, 600))[:, None]

    def _lined(self, shares: tuple[Floats, Floats]) -> Floats:
        """Return each burst's likelihood with a line, on its scale, as [burst, point]."""
        by_type = (shares[0][:, :, None] * shares[1][:, None, :]).reshape(-1, self.M.size)
        return np.asarray(self.scaled @ by_type.astype(np.float32).T, dtype=float)

    def _log_prior(self, x: Floats, f: Frequency, favour: Floats) -> Floats:
        normals = (x[:, 1:] ** 2).sum(axis=1) + len(_PARAMETERS) * math.log(2 * math.pi)
        return np.asarray(f.log_prior + favour - normals / 2)

    def log_density(self, x: Floats) -> Floats:
        """Return ln of prior times likelihood, less the sum of `log_scale`."""
        if len(x) > _BLOCK:
            return np.concatenate([self.log_density(block) for block in _blocks(x)])
        f, shares = self.frequency(x), self.shares(x)
        both = f.value * self._lined(shares) + f.rest * self._lineless + _TINY
        return self._log_prior(x, f, self.favour(self.reach(shares))[0]) + np.log(both).sum(axis=0)

    def with_gradient(self, x: Floats) -> tuple[Floats, Floats]:
        """Return `log_density` and its gradient."""
        f, (values, slopes) = self.frequency(x), self._parameters(x)
        energies, sizes, by_energy, by_strength = self._distribution(values)
        favour, rise = self.favour(self.reach((by_energy, by_strength)))
        lined = self._lined((by_energy, by_strength))
        both = f.value * lined + f.rest * self._lineless + _TINY
        # The derivative in each type's share, and from there back to the parameters.
        pull = ((f.value / both).astype(np.float32).T @ self.scaled).reshape(-1, *self.M.shape)
        pull = pull + rise[:, None, None] * self.M
        on_energy = (pull @ by_strength[..., None])[..., 0]
        on_strength = (by_energy[:, None] @ pull)[:, 0]
        kinds = np.array([1 - values[4], values[4]])
        by_parameter = [
            *energies.slopes(on_energy),
            *((kinds * each).sum(axis=0) for each in sizes.slopes(on_strength)),
            ((sizes.shares[1] - sizes.shares[0]) * on_strength).sum(axis=1),
        ]
        gradient = np.empty(x.shape)
        gradient[:, 0] = f.prior_slope + f.slope * ((lined - self._lineless) / both).sum(axis=0)
        gradient[:, 1:] = (by_parameter * slopes).T - x[:, 1:]
        return self._log_prior(x, f, favour) + np.log(both).sum(axis=0), gradient

    def by_burst(self, x: Floats, pointwise: bool = False) -> tuple[Floats, Floats]:
        """Return each burst's mean chance of a line, and if asked its ln L as [point, burst]."""
        total, logs = np.zeros(len(self.scaled)), []
        for block in _blocks(x):
            f = self.frequency(block)
            lined = f.value * self._lined(self.shares(block))
            both = lined + f.rest * self._lineless + _TINY
            total += (lined / both).sum(axis=1)
            if pointwise:
                logs.append(np.log(both).T + self.log_scale)
        return total / len(x), np.concatenate(logs) if pointwise else np.empty(0)

    def described(self, x: Floats, random: np.random.Generator) -> dict[str, Floats]:
        """Return f and the figures of each point's population, for the commoner kind of line."""
        values = dict(zip(_PARAMETERS, self._parameters(x)[0], strict=True))
        sign = 1 if values["emission_share"].mean() > 0.5 else -1
        sizes = np.log(sign * self.strength[sign * self.strength > 0])
        ends = sizes.min() - STRENGTH_STEP / 2, sizes.max() + STRENGTH_STEP / 2
        for name, step, (low, high) in (
            ("energy", ENERGY_STEP, tuple(self._energy_edges)),
            ("strength", STRENGTH_STEP, ends),
        ):
            scatter = values[f"{name}_scatter"]
            median = _cut_median(values[name], scatter, low, high)
            # The grid cannot tell where within a step lines lie that are all alike.
            unresolved = np.exp(1 - (2 * scatter / step) ** 2)
            values[name] = np.exp(median + step * unresolved * random.uniform(-0.5, 0.5, len(x)))
        values["strength"] = np.maximum(sign * values["strength"], -1)
        return {"f": self.frequency(x).value, **values, "M": self.reach(self.shares(x))}


def _blocks(x: Floats) -> list[Floats]:
    return [x[start : start + _BLOCK] for start in range(0, len(x), _BLOCK)]


def _cut_median(centre: Floats, scatter: Floats, low: Any, high: Any) -> Floats:
    """Return the median of a normal distribution that is cut to the range `low` to `high`."""
    side = np.where(centre > (low + high) / 2, 1, -1)  # works in the tail that keeps its digits
    ends = (special.log_ndtr(side * (end - centre) / scatter) for end in (low, high))
    return centre + side * scatter * special.ndtri_exp(np.logaddexp(*ends) - math.log(2))
