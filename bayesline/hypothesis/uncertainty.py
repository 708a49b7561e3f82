"""The joint uncertainty of a model's parameters: a correlated normal in each one or its log."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesline.arrays import Floats
from bayesline.errors import InputError, quoted, require_number, shortened, suggestion


@dataclass(frozen=True)
class Spread:
    """One uncertain parameter: log-normal with `scale` in ln, or else normal."""

    name: str
    median: float
    scale: float
    logarithmic: bool = True

    @classmethod
    def from_dict(cls, name: str, entry: Mapping[str, Any]) -> Spread:
        """Read ``{median, sigma}`` (log-normal) or, for angle_slope, ``{median, sd}``."""
        keys = ["median", "sigma"] + ["sd"] * (name == "angle_slope")
        for key in entry:
            if key not in keys:
                raise InputError(f"unknown key {quoted(key)} in {name}. {suggestion(key, keys)}")
        if "median" not in entry or len(entry) != 2:
            raise InputError(f"an uncertain {name} is written {{ median = ..., sigma = ... }}")
        key = "sigma" if "sigma" in entry else "sd"
        median = require_number(
            f"{name}.median", entry["median"], above=0 if key == "sigma" else None
        )
        scale = require_number(f"{name}.{key}", entry[key], at_least=0, at_most=5)
        return cls(name, median, scale, key == "sigma")

    def to_dict(self) -> dict[str, float]:
        """Return the inline table of a model file."""
        return {"median": self.median, "sigma" if self.logarithmic else "sd": self.scale}

    def at(self, deviation: Any) -> Any:
        """Return the value `deviation` standard deviations from the median."""
        shift = self.scale * deviation
        return self.median * np.exp(shift) if self.logarithmic else self.median + shift


@dataclass(frozen=True)
class Uncertainty:
    """Uncertain parameters, and the correlations (first, second, coefficient) between them."""

    spreads: tuple[Spread, ...] = ()
    correlations: tuple[tuple[str, str, float], ...] = ()

    def __post_init__(self) -> None:
        pairs = [set(pair) for pair in itertools.combinations(self.names, 2)]
        for first, second, value in self.correlations:
            label = f"the correlation {shortened(first)}.{shortened(second)}"
            if {first, second} not in pairs:
                raise InputError(f"{label} needs two different uncertain parameters, named once")
            pairs.remove({first, second})
            require_number(label, value, above=-1, below=1)
        try:
            self.mixing()
        except np.linalg.LinAlgError:
            raise InputError("the correlations contradict each other") from None

    def __len__(self) -> int:
        return len(self.spreads)

    @property
    def names(self) -> list[str]:
        """The uncertain parameters."""
        return [spread.name for spread in self.spreads]

    def mixing(self) -> Floats:
        """Return the matrix that turns independent standard normals into correlated ones."""
        matrix = np.eye(len(self))
        for first, second, value in self.correlations:
            i, j = self.names.index(first), self.names.index(second)
            matrix[i, j] = matrix[j, i] = value
        return np.asarray(np.linalg.cholesky(matrix), dtype=float)

    def values(self, latent: Floats) -> dict[str, float]:
        """Return the parameters at a point of the independent standard normals."""
        deviations = self.mixing() @ latent
        return {s.name: float(s.at(x)) for s, x in zip(self.spreads, deviations, strict=True)}
