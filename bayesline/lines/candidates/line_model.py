"""Spectra with a line in them, as `inject` puts it there, and their derivatives.

A line's parameters are ln E, ln(σ/E) and ln of its strength. Absorption multiplies the continuum
by exp(−strength · G). Emission adds strength · N(E) · G, where G peaks at 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesline.arrays import Floats
from bayesline.lines.scoring.templates import gaussians
from bayesline.spectral.binned import BinnedBurst
from bayesline.spectral.continuum import SplineContinuum

_PARTS = 3  # of a photon bin, over each of which the optical depth is taken as even
_STEP = 1e-5  # of the difference quotients


class Prediction(NamedTuple):
    """Source counts [time, channel], and derivatives by θ and by the line [time, ·, channel]."""

    source: Floats
    slopes: Floats
    line_slopes: Floats


@dataclass(frozen=True, eq=False)
class LineModel:
    """One sign and shape of line on a burst's continuum."""

    continuum: SplineContinuum
    emission: bool
    harmonic: float

    def _changes(self, bins: Floats, line: Floats) -> Floats:
        """Return [4, bin]: strength · G for emission, else exp(−strength · G); and derivatives."""
        parts = 1 if self.emission else _PARTS
        edges = bins[:, :1] + np.diff(bins) * np.arange(parts + 1) / parts
        pieces = np.stack([edges[:, :-1].ravel(), edges[:, 1:].ravel()], axis=1)
        energy, width, strength = np.exp(line + _STEP * np.eye(4, 3, k=-1)).T
        depth = gaussians(pieces, energy, width)
        if self.harmonic:
            depth += self.harmonic * gaussians(pieces, 2 * energy, width)
        depth *= strength[:, None]
        values = depth if self.emission else np.exp(-depth).reshape(4, -1, parts).mean(axis=2)
        values[1:] = (values[1:] - values[0]) / _STEP
        return values

    def predict(self, data: BinnedBurst, theta: Floats, line: Floats) -> Prediction:
        """Return the spectra with this line in every time bin."""
        model, count = self.continuum, len(self.continuum.knots)
        bins = [each.photon_bins for each in data.detectors]
        joined = self._changes(np.vstack(bins), line)
        changes = np.split(joined, np.cumsum([len(each) for each in bins])[:-1], axis=1)
        efficiency = model.efficiency(data, theta)[:, None]
        if not self.emission:
            source, slopes = model.predict(data, theta, [each[0] for each in changes])
            parts = zip(data.detectors, model.photons(theta), changes, strict=True)
            rates = [d.fold(photons[:, None] * change[1:]) for d, photons, change in parts]
            return Prediction(source, slopes, np.concatenate(rates, axis=2) * efficiency)

        source, slopes = model.predict(data, theta)
        at, moved = model.basis(np.exp(line[0] + np.array([0, _STEP])))
        level = np.exp(theta[:, :count] @ at)[:, None, None]
        folded = zip(data.detectors, model.widths, changes, strict=True)
        rates = [d.fold(level * (change * widths)) for d, widths, change in folded]
        added = np.concatenate(rates, axis=2) * efficiency
        added[:, 1] += added[:, 0] * (theta[:, :count] @ (moved - at) / _STEP)[:, None]
        slopes[:, :count] += added[:, :1] * at[:, None]
        slopes[:, count:] += added[:, :1] * model.gains
        return Prediction(source + added[:, 0], slopes, added[:, 1:])

    def equivalent_width(self, line: Floats) -> tuple[float, Floats]:
        """Return it in keV, for a pair the first line's, and the gradient of its logarithm."""
        energy, width, strength = np.exp(line)
        if self.emission:
            return float(strength * width * energy * math.sqrt(2 * math.pi)), np.ones(3)
        depth = strength * np.exp(-(np.linspace(-6, 6, 121) ** 2) / 2)
        area = float(-np.expm1(-depth).sum())
        gradient = np.array([1, 1, (depth * np.exp(-depth)).sum() / area])
        return float(0.1 * area * width * energy), gradient
