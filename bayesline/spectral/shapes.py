"""Photon spectra: the continua, the lines, and their integrals over a response's photon bins."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesline.arrays import Floats, Integers
from bayesline.errors import InputError, require_number, suggestion

PIVOT = 100.0  # keV
CONTINUA = {"band": "ALPHA,BETA,E_PEAK", "cutoff": "ALPHA,E_PEAK"}
LINES = {
    "absorption": "ENERGY,WIDTH,DEPTH",
    "harmonic": "ENERGY,WIDTH,DEPTH,SECOND_DEPTH",
    "emission": "ENERGY,WIDTH,EQUIVALENT_WIDTH",
}
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(3)


def _parse(text: str, what: str, forms: Mapping[str, str]) -> tuple[str, list[float]]:
    kind, _, rest = str(text).strip().lower().partition(":")
    if kind not in forms:
        raise InputError(f"unknown {what} {kind!r}. {suggestion(kind, forms)}")
    try:
        values = [float(word) for word in rest.split(",")]
    except ValueError:
        values = []
    if len(values) != forms[kind].count(",") + 1:
        raise InputError(f"that {what} is written {kind}:{forms[kind]}, not {text!r}")
    return kind, values


@dataclass(frozen=True)
class Continuum:
    """The Band function; with β = −∞, a cutoff power law. `e_peak` (keV) is the peak of E² N."""

    alpha: float
    beta: float
    e_peak: float

    @classmethod
    def parse(cls, text: str) -> Continuum:
        """Read ``band:ALPHA,BETA,E_PEAK`` or ``cutoff:ALPHA,E_PEAK``."""
        kind, values = _parse(text, "continuum", CONTINUA)
        alpha = require_number("the continuum's alpha", values[0], above=-2, at_most=3)
        beta = -math.inf
        if kind == "band":
            beta = require_number("the continuum's beta", values[1], below=alpha, at_least=-10)
        return cls(alpha, beta, require_number("E_peak", values[-1], at_least=1, at_most=1e6))

    @property
    def e_fold(self) -> float:
        """E₀, the energy in keV over which the cutoff falls by e."""
        return self.e_peak / (2 + self.alpha)

    def density(self, energy: Floats) -> Floats:
        """Return photons/cm²/s/keV, for an amplitude of 1 at 100 keV."""
        join = np.minimum(energy, (self.alpha - self.beta) * self.e_fold)
        low = (join / PIVOT) ** self.alpha * np.exp(-join / self.e_fold)
        return np.asarray(low * (energy / join) ** self.beta)


@dataclass(frozen=True)
class Line:
    """A line at `energy` keV, whose Gaussian has a standard deviation of `width` keV.

    Absorption multiplies the continuum by exp(−`strength` · G), with G peaking at 1. A harmonic
    has twice the energy and twice the width, and `harmonic` times the depth. Emission adds a
    Gaussian whose equivalent width is `strength` keV.
    """

    energy: float
    width: float
    strength: float
    harmonic: float = 0.0
    emission: bool = False

    @classmethod
    def parse(cls, text: str) -> Line:
        """Read one of the forms in `LINES`."""
        kind, values = _parse(text, "line", LINES)
        energy = require_number("the line's energy", values[0], above=0)
        width = require_number(
            "the line's width", values[1], at_least=energy * 1e-6, at_most=energy / 2
        )
        if kind == "emission":
            strength = require_number("the equivalent width", values[2], above=0)
            return cls(energy, width, strength, emission=True)
        depths = [require_number("a line's depth", x, above=0, at_most=100) for x in values[2:]]
        return cls(energy, width, depths[0], sum(depths[1:]) / depths[0])

    @property
    def orders(self) -> tuple[int, ...]:
        """The multiples of `energy` at which the line appears."""
        return (1, 2) if self.harmonic else (1,)

    def profile(self, energy: Floats) -> Floats:
        """Return G with its harmonic, or for emission a Gaussian of unit area."""
        first, second = (
            np.exp(-(((energy / n - self.energy) / self.width) ** 2) / 2) for n in (1, 2)
        )
        if self.emission:
            return np.asarray(first / (self.width * math.sqrt(2 * math.pi)))
        return np.asarray(first + self.harmonic * second)

    def density(self, energy: Floats, continuum: Continuum) -> Floats:
        """Return the continuum's `density` with this line in it."""
        feature = self.strength * self.profile(energy)
        if self.emission:
            return continuum.density(energy) + continuum.density(np.array(self.energy)) * feature
        return continuum.density(energy) * np.exp(-feature)


@dataclass(frozen=True)
class Nodes:
    """A quadrature over photon bins: those of bin j run from ``starts[j]`` to ``starts[j + 1]``."""

    energy: Floats
    weight: Floats
    starts: Integers

    @classmethod
    def resolving(cls, bins: Floats, regions: Sequence[tuple[float, float]], width: float) -> Nodes:
        """Resolve lines in the `regions` (keV) whose width is at least `width` times their energy.

        Bins are halved until no piece is wider than 1.5 such widths, or than a quarter of its
        distance from the regions, and each piece has three Gauss-Legendre nodes.
        """
        (low, high), owner = bins.T, np.arange(len(bins))
        while True:
            allowed = np.maximum(high / 4, 1e-3)
            for first, last in regions:
                distance = np.maximum(first - high, low - last)
                sigma = width * np.clip(low, first, last)
                allowed = np.minimum(allowed, np.maximum(1.5 * sigma, distance / 4))
            split = high - low > allowed
            if not split.any():
                break
            middle = (low + high) / 2
            low, high = np.r_[low, middle[split]], np.r_[np.where(split, middle, high), high[split]]
            owner = np.r_[owner, owner[split]]
        order = np.lexsort((low, owner))
        middle, half = (high + low)[order, None] / 2, (high - low)[order, None] / 2
        starts = len(_POINTS) * np.searchsorted(owner[order], np.arange(len(bins) + 1))
        return cls((middle + half * _POINTS).ravel(), (half * _WEIGHTS).ravel(), starts)

    def integrate(self, density: Floats) -> Floats:
        """Return the integral over each bin of a function given at `energy`."""
        return np.asarray(np.add.reduceat(density * self.weight, self.starts[:-1], axis=-1))


def photon_flux(bins: Floats, continuum: Continuum, line: Line | None = None) -> Floats:
    """Return the photons/cm²/s in each of the `bins` (keV), for an amplitude of 1."""
    if line is None:
        nodes = Nodes.resolving(bins, [], 1.0)
        return nodes.integrate(continuum.density(nodes.energy))
    centres = [(n * line.energy, n * line.energy) for n in line.orders]
    # A saturated line's edges are sharper than its Gaussian.
    nodes = Nodes.resolving(bins, centres, line.width / line.energy / 3)
    return nodes.integrate(line.density(nodes.energy, continuum))
