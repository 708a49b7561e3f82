"""Whether the line that a search detected in a burst is of a given type.

The rule is this project's. A candidate matches if it has the type's sign, and its energy and its
area (depth or height, times width) agree with the type's within the margins below. One line
of a pair, or a pair for one line, matches only if the burst's evidence also favours the type.
"""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from bayesline.arrays import Flags, Floats, Interval
from bayesline.spectral.shapes import Line

#: The energy may be off by the line's σ or by this share, whichever is more, plus its errors.
_ENERGY = 0.1
#: The area may be off by this factor, plus its errors. A line that fills part of a time bin
#: looks weaker than it is, and one that only just reached the threshold looks stronger.
_AREA = 3.0
_ERRORS = 2.0
#: The largest relative errors that widen those margins: a wild fit must not match everything.
_MOST_ENERGY_ERROR, _MOST_AREA_ERROR = 0.1, 0.5


def _margin(line: Line) -> float:
    return max(line.width / line.energy, _ENERGY)


def _relative_error(bursts: xr.Dataset, name: str, most: float) -> Floats:
    return np.asarray(np.fmin(np.abs(bursts[f"{name}_error"].values / bursts[name].values), most))


def matches(bursts: xr.Dataset, line: Line | None, family: Interval, favoured: Flags) -> Flags:
    """Mark the bursts whose best candidate is of the type `line`, or else within the `family`.

    `bursts` is a search's dataset, and `family` the range of the default family's energies.
    `favoured` marks the bursts whose Bayes factor for the type exceeds that for the family.
    """
    energy, sigma, strength = (bursts[name].values for name in ("energy", "sigma", "strength"))
    with np.errstate(divide="ignore", invalid="ignore"):
        play = _ERRORS * _relative_error(bursts, "energy", _MOST_ENERGY_ERROR)
        if line is None:
            return np.asarray(np.abs(np.log(energy / np.clip(energy, *family))) <= _ENERGY + play)
        area = np.abs(strength) * sigma * math.sqrt(2 * math.pi)
        allowed = math.log(_AREA) + _ERRORS * _relative_error(
            bursts, "equivalent_width", _MOST_AREA_ERROR
        )
        first = line.strength * (1 if line.emission else line.width * math.sqrt(2 * math.pi))
        found = np.zeros(len(energy), dtype=bool)
        for order, expected in zip(line.orders, (first, 2 * line.harmonic * first), strict=False):
            near = np.abs(np.log(energy / (order * line.energy))) <= _margin(line) + play
            found |= near & (np.abs(np.log(area / expected)) <= allowed)
    same_shape = (bursts["harmonic"].values > 0) == bool(line.harmonic)
    return np.asarray(found & ((strength > 0) == line.emission) & (same_shape | favoured))


def false_share(line: Line | None, family: Interval) -> float:
    """Return the share of false alarms that would match, were they even in sign and in ln E."""
    if line is None:
        return 1.0
    window = 2 * (_margin(line) + _ENERGY) * len(line.orders)
    return window / max(math.log(family[1] / family[0]), window) / 2
