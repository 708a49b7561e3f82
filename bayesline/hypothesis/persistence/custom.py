"""A persistence law from the user's own density g(τ), integrated numerically."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesline.arrays import Floats
from bayesline.errors import InputError
from bayesline.hypothesis.detectability import describe_function
from bayesline.hypothesis.persistence.base import Persistence

_SHORTEST, _LONGEST = 1e-12, 1e6  # s
_NODES = (1 - np.cos(np.pi * np.arange(7) / 6)) / 2
_PROBES = (_NODES[1:] + _NODES[:-1]) / 2
_MAX_PIECES = 200_000


@dataclass(frozen=True)
class CustomPersistence(Persistence):
    """The law with density ``density(tau)``, for an array of persistence times in s.

    The density need not be normalised or continuous. It is sampled from 1e-12 to 1e6 s, at
    least every 0.2% in τ, and taken as a power law below that range.
    """

    density: Callable[[Floats], ArrayLike]

    def _sample(self, tau: Floats) -> Floats:
        with np.errstate(over="ignore", under="ignore"):
            flat = np.asarray(self.density(tau.ravel()), dtype=float)
        values = np.broadcast_to(flat, tau.size).reshape(tau.shape)
        bad = ~((values >= 0) & np.isfinite(values))
        if bad.any():
            raise InputError(
                f"the persistence density gave {values[bad][0]} at {tau[bad][0]:.6g} s; it must "
                f"be finite and not negative from {_SHORTEST:g} to {_LONGEST:g} s"
            )
        return values

    @cached_property
    def _double_integral(self) -> Any:
        """G as a piecewise polynomial, with pieces halved until they follow g."""
        from scipy.interpolate import PPoly

        breaks = np.geomspace(_SHORTEST, _LONGEST, 3000)
        while len(breaks) < _MAX_PIECES:
            start, width = breaks[:-1], np.diff(breaks)
            values = self._sample(start + np.outer(_NODES, width))
            powers = np.linalg.solve(np.vander(_NODES), values)
            probes = self._sample(start + np.outer(_PROBES, width))
            error = np.abs(np.vander(_PROBES, 7) @ powers - probes).max(axis=0)
            area = np.cumsum(values.mean(axis=0) * width)
            rough = (error * width > 1e-13 * area + 1e-200) & (width > 1e-12 * start)
            rough &= error > 1e-11 * values.max(axis=0)
            if not rough.any():
                scale = width ** np.arange(6, -1, -1)[:, None]
                return PPoly(powers / scale, breaks).antiderivative(2)
            breaks = np.union1d(breaks, (start + width / 2)[rough])
        raise InputError("the persistence density is too rough to integrate")

    @cached_property
    def _area_below_range(self) -> float:
        near, far = self._sample(np.array([_SHORTEST, 2 * _SHORTEST]))
        index = np.log2(near / far) if near > 0 and far > 0 else 0.0
        if index >= 1 - 1e-9:
            raise InputError("the persistence density rises as 1/τ or faster, so G diverges")
        return float(near * _SHORTEST / (1 - index))

    def integral(self, x: Floats) -> Floats:
        if np.max(x, initial=0) > _LONGEST:
            raise InputError(f"a custom persistence law holds for bursts up to {_LONGEST:g} s")
        return self._area_below_range * x + self._double_integral(np.maximum(x, _SHORTEST))

    def to_dict(self) -> dict[str, Any]:
        samples = np.log(self.integral(np.geomspace(1e-3, 1e3, 500)) + 1e-300)
        return {"kind": self.kind} | describe_function(self.density, samples)
