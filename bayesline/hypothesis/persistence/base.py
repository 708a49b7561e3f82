"""What a persistence law provides: G(x) = ∫₀ˣ (x − τ) g(τ) dτ, and weights made from it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np

from bayesline.arrays import Floats
from bayesline.errors import InputError


@dataclass(frozen=True)
class Persistence(ABC):
    """A persistence law. A subclass needs only `kind` and `integral`; all times are in s."""

    kind: ClassVar[str] = "custom"

    @abstractmethod
    def integral(self, x: Floats) -> Floats:
        """Return G(x): the expected number of lines within a time x, for c = 1."""

    @property
    def rate_unit(self) -> str:
        """The unit of the constant c in the paper's first variant."""
        return "1/[G]"

    def share(self, x: Floats, duration: float) -> Floats:
        """Return G(x)/G(T), the share of a burst's lines that lie within a stretch x."""
        total = float(self.integral(np.array([duration]))[0])
        if not 0 < total < np.inf:
            raise InputError(
                f"the persistence law gives G = {total} for a burst of {duration:g} s; it must "
                "allow some line that short"
            )
        return self.integral(x) / total

    def pair_weights(self, gap: Floats, first: Floats, second: Floats, duration: float) -> Floats:
        """Return the share of lines that start in one cell and end in a later one.

        The cells have the widths `first` and `second`, and `gap` lies between them.
        """
        weights = (
            self.share(gap + first + second, duration)
            - self.share(gap + first, duration)
            - self.share(gap + second, duration)
            + self.share(gap, duration)
        )
        if not (weights > -1e-11).all():
            raise InputError("the persistence law gives a negative or NaN weight; G must be convex")
        return np.maximum(weights, 0)

    def to_dict(self) -> dict[str, Any]:
        """Return the ``[persistence]`` table of a model file."""
        return {"kind": self.kind} | asdict(self)
