"""The paper's small-f approximation (eq. 19), extended by this project to detections::

p(D|f) = Π (m f) over detected bursts · max(0, 1 − M′ f),    M′ = Σ m over the others

It ignores false positives.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from bayesline.arrays import Floats
from bayesline.likelihood.reduced import Likelihood


@dataclass(frozen=True)
class LinearLikelihood:
    """The linear likelihood, as a function of u = ln(f / (1 − f))."""

    detections: int
    log_detected: float
    undetected: float

    @classmethod
    def of(cls, likelihood: Likelihood) -> LinearLikelihood:
        """Return the approximation to an exact likelihood."""
        return cls(likelihood.detections, *likelihood._linear_terms())

    @property
    def highest_logit(self) -> float:
        """The u of f = 1/M′, beyond which the likelihood is 0."""
        return -math.log(self.undetected - 1) if self.undetected > 1 else math.inf

    def __call__(self, logit: Floats) -> Floats:
        rest = expit(-logit) + (1 - self.undetected) * expit(logit)
        with np.errstate(divide="ignore"):
            missed = np.log(np.maximum(rest, 0))
        return np.asarray(self.log_detected + self.detections * log_expit(logit) + missed)
