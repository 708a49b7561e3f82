"""Model 1 of the paper (eqs. 7 and 8): g(τ) = c, so G(x) = x²/2."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from bayesline.arrays import Floats
from bayesline.hypothesis.persistence.base import Persistence


@dataclass(frozen=True)
class Uniform(Persistence):
    """Every start and end of a line is equally likely."""

    kind: ClassVar[str] = "uniform"

    @property
    def rate_unit(self) -> str:
        return "s^-2"

    def integral(self, x: Floats) -> Floats:
        return x * x / 2

    def pair_weights(self, gap: Floats, first: Floats, second: Floats, duration: float) -> Floats:
        return 2 * (first / duration) * (second / duration)
