"""Model 3 of the paper (eqs. 11 and 12): g(τ) = c τ^(−b), so G(x) = x^(2−b) / ((2−b)(1−b))."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesline.arrays import Floats
from bayesline.errors import InputError, require_number
from bayesline.hypothesis.persistence.base import Persistence


@dataclass(frozen=True)
class PowerLaw(Persistence):
    """Short lines are favoured for 0 < `b` < 1, and long ones for `b` < 0."""

    kind: ClassVar[str] = "power_law"
    b: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "b", require_number("the power law's b", self.b, at_least=-1e3))
        if self.b >= 1:
            raise InputError(
                f"the power law's b must be below 1, not {self.b:g}: the integral over short "
                "persistence times diverges for b >= 1"
            )

    @property
    def rate_unit(self) -> str:
        return f"s^{self.b - 2:g}"

    def integral(self, x: Floats) -> Floats:
        return x ** (2 - self.b) / ((2 - self.b) * (1 - self.b))

    def share(self, x: Floats, duration: float) -> Floats:
        return (x / duration) ** (2 - self.b)

    def pair_weights(self, gap: Floats, first: Floats, second: Floats, duration: float) -> Floats:
        # Eq. 12 is a second difference, which cancels for fine bins and for b near 1. Here the
        # difference across the narrower cell is taken analytically, on x^(2−b) − x.
        span, power = gap + first + second, 1 - self.b
        narrow, gap = np.minimum(first, second) / span, gap / span
        outer = -(1 - narrow) * np.expm1(power * np.log1p(-narrow))
        rise = power * np.log(gap + narrow)
        ratio = narrow / np.maximum(gap, 1e-300)
        inner = narrow * np.expm1(rise) - gap * np.exp(rise) * np.expm1(-power * np.log1p(ratio))
        return self.share(span, duration) * np.maximum(outer - inner, 0)
