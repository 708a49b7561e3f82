"""Model 2 of the paper (eqs. 9 and 10): g(τ) = c b² e^(−bτ), so G(x) = e^(−bx) − 1 + bx."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesline.arrays import Floats
from bayesline.errors import require_number
from bayesline.hypothesis.persistence.base import Persistence

_SERIES = [(-1) ** k / math.factorial(k + 2) for k in reversed(range(10))]


@dataclass(frozen=True)
class Exponential(Persistence):
    """A line lasts 1/b on average, with `b` in 1/s."""

    kind: ClassVar[str] = "exponential"
    b: float

    def __post_init__(self) -> None:
        require_number("the exponential law's b", self.b, above=0)
        b = require_number("the exponential law's b", self.b, at_least=1e-100, at_most=1e100)
        object.__setattr__(self, "b", b)

    @property
    def rate_unit(self) -> str:
        return "1"

    def integral(self, x: Floats) -> Floats:
        y = self.b * x
        small = np.minimum(y, 0.1)  # where the closed form cancels
        return np.where(y < 0.1, small * small * np.polyval(_SERIES, small), np.expm1(-y) + y)

    def cell_factors(self, widths: Floats, duration: float) -> Floats:
        """Return what each cell contributes to `pair_weights` when there is no gap."""
        return -np.expm1(-self.b * widths) / np.sqrt(self.integral(np.array([duration])))

    def pair_weights(self, gap: Floats, first: Floats, second: Floats, duration: float) -> Floats:
        # Eq. 10 rearranged so that every exponent is negative and nothing is subtracted.
        cells = self.cell_factors(first, duration) * self.cell_factors(second, duration)
        return cells * np.exp(-self.b * gap)
