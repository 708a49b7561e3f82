"""The probability p of detecting a line that is present in a spectrum.

The paper gives the step (its section 5). The sigmoid's form is this project's::

    s50(θ) = snr50 · (1 + angle_slope · (1 − cos θ))
    p      = 1 / (1 + exp(−(SNR/s50 − 1) / width)),   and 0 if SNR ≤ 0
"""

from __future__ import annotations

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from bayesline.arrays import Floats
from bayesline.errors import InputError, require_number

#: An SNR this close to a step's threshold, in relative terms, has reached it.
STEP_ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True)
class Detectability(ABC):
    """What all kinds of detectability share.

    Attributes
    ----------
    max_angle, max_e_low
        A detector beyond either (deg, keV) is dropped. By default none is.
    false_positive
        α, the probability of detecting a line in one spectrum that has none.
    """

    kind: ClassVar[str]
    max_angle: float = 180.0
    max_e_low: float = math.inf
    false_positive: float = 0.0

    def __post_init__(self) -> None:
        self._check("max_angle", at_least=0, at_most=180)
        self._check("false_positive", at_least=0, below=1)
        if self.max_e_low != math.inf:
            self._check("max_e_low", at_least=0)

    def _check(self, name: str, **bounds: float) -> None:
        object.__setattr__(self, name, require_number(name, getattr(self, name), **bounds))

    def accepts(self, angle: float, e_low: float) -> bool:
        """Tell whether a detector at this angle (deg) and cutoff (keV) is used."""
        return angle <= self.max_angle and e_low <= self.max_e_low

    @abstractmethod
    def probability(self, snr: ArrayLike, angle: float) -> Floats:
        """Return p for spectra of the given SNR (eq. 13), seen at `angle` degrees."""

    def log_miss(self, snr: ArrayLike, angle: float) -> Floats:
        """Return ln(1 − p)."""
        with np.errstate(divide="ignore"):
            return np.log1p(-self.probability(snr, angle))

    def to_dict(self) -> dict[str, Any]:
        """Return the ``[detectability]`` table of a model file."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        shared = [item.name for item in fields(Detectability)]
        order = [name for name in values if name not in shared] + shared
        return {"kind": self.kind} | {key: values[key] for key in order if values[key] != math.inf}


@dataclass(frozen=True)
class Threshold(Detectability):
    """A detectability that turns on at an SNR which depends on the angle."""

    snr50: float
    angle_slope: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("snr50", above=0)
        self._check("angle_slope", at_most=1e100)
        if self.threshold(self.max_angle) <= 0:
            raise InputError(
                f"angle_slope = {self.angle_slope:g} makes the threshold negative within "
                f"max_angle = {self.max_angle:g} degrees"
            )

    def threshold(self, angle: float) -> float:
        """Return s50, the SNR at which half the lines are detected, at `angle` degrees."""
        return self.snr50 * (1 + self.angle_slope * (1 - math.cos(math.radians(angle))))


@dataclass(frozen=True, init=False)
class Sigmoid(Threshold):
    """p rises smoothly through 1/2 at s50, over `width` times s50.

    The default `width` is derived from a χ² test; the default `angle_slope` is an assumption.
    """

    kind: ClassVar[str] = "sigmoid"
    width: float = 0.14

    def __init__(
        self, snr50: float, width: float = 0.14, angle_slope: float = 0.5, **shared: float
    ) -> None:
        object.__setattr__(self, "width", require_number("width", width, above=0))
        super().__init__(snr50, angle_slope, **shared)

    def _log_odds(self, snr: ArrayLike, angle: float) -> Floats:
        snr = np.asarray(snr, dtype=float)
        return np.where(snr > 0, (snr / self.threshold(angle) - 1) / self.width, -np.inf)

    def probability(self, snr: ArrayLike, angle: float) -> Floats:
        return np.exp(-np.logaddexp(0, -self._log_odds(snr, angle)))

    def log_miss(self, snr: ArrayLike, angle: float) -> Floats:
        return -np.logaddexp(0, self._log_odds(snr, angle))


@dataclass(frozen=True)
class Step(Threshold):
    """p is 1 from s50 upwards and 0 below: the paper's own model."""

    kind: ClassVar[str] = "step"

    def probability(self, snr: ArrayLike, angle: float) -> Floats:
        reached = np.asarray(snr) >= self.threshold(angle) * (1 - STEP_ROUNDING)
        return np.asarray(reached, dtype=float)


@dataclass(frozen=True)
class CustomDetectability(Detectability):
    """p from the user's ``function(snr, angle)``: an array of SNR, and one angle in degrees.

    The function sees only SNR > 0; elsewhere p is 0.
    """

    kind: ClassVar[str] = "custom"
    function: Callable[[Floats, float], ArrayLike]

    def probability(self, snr: ArrayLike, angle: float) -> Floats:
        snr = np.asarray(snr, dtype=float)
        p, positive = np.zeros(snr.shape), snr > 0
        if positive.any():
            p[positive] = self.function(snr[positive], angle)
        bad = ~((p >= 0) & (p <= 1))
        if bad.any():
            raise InputError(
                f"the detectability function gave {p[bad][0]} at SNR {snr[bad][0]:.6g} and "
                f"angle {angle:g}; a probability lies between 0 and 1"
            )
        return p

    def to_dict(self) -> dict[str, Any]:
        # Sample values tell apart two functions of one name, such as two lambdas.
        angles = np.linspace(0, min(self.max_angle, 80), 5)
        values = [self.probability(np.geomspace(0.1, 100, 2000), angle) for angle in angles]
        return super().to_dict() | describe_function(self.function, np.array(values))


def describe_function(function: Callable[..., Any], samples: Floats) -> dict[str, str]:
    """Return the name of a user's function and a fingerprint of its sampled values."""
    return {
        "function": getattr(function, "__qualname__", type(function).__name__),
        "fingerprint": hashlib.sha256(samples.astype("<f4").tobytes()).hexdigest()[:16],
    }


DETECTABILITIES: dict[str, type[Detectability]] = {"sigmoid": Sigmoid, "step": Step}
