"""Priors on the line frequency f.

Densities are given in u = ln(f / (1 − f)), where neither end of [0, 1] is singular or lost to
rounding.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln

from bayesline.arrays import Floats
from bayesline.errors import InputError, quoted, require_number, suggestion


class Prior(ABC):
    """A proper prior on f. ``str(prior)`` is the text that `load_prior` reads."""

    @property
    def lowest_logit(self) -> float:
        """The lower end of the support, in u."""
        return -math.inf

    @abstractmethod
    def log_density(self, logit: Floats) -> Floats:
        """Return ln of the density in u, within the support."""


@dataclass(frozen=True)
class Beta(Prior):
    """p(f) ∝ f^(a−1) (1 − f)^(b−1). Beta(1, 1) is the paper's uniform prior."""

    a: float
    b: float

    def __post_init__(self) -> None:
        for name in ("a", "b"):
            label = f"the beta prior's {name.upper()}"
            value = require_number(label, getattr(self, name), at_least=1e-4, at_most=1e9)
            object.__setattr__(self, name, value)

    def __str__(self) -> str:
        named = {(1.0, 1.0): "uniform", (0.5, 0.5): "jeffreys"}
        return named.get((self.a, self.b), f"beta:{self.a:.15g},{self.b:.15g}")

    def log_density(self, logit: Floats) -> Floats:
        log_f, log_rest = -np.logaddexp(0, -logit), -np.logaddexp(0, logit)
        return self.a * log_f + self.b * log_rest - betaln(self.a, self.b)


@dataclass(frozen=True)
class LogUniform(Prior):
    """p(f) ∝ 1/f from `minimum` to 1."""

    minimum: float

    def __post_init__(self) -> None:
        value = require_number("the log-uniform prior's MIN", self.minimum, above=0, below=1)
        object.__setattr__(self, "minimum", value)

    def __str__(self) -> str:
        return f"log_uniform:{self.minimum:.15g}"

    @property
    def lowest_logit(self) -> float:
        return math.log(self.minimum) - math.log1p(-self.minimum)

    def log_density(self, logit: Floats) -> Floats:
        return -np.logaddexp(0, logit) - math.log(-math.log(self.minimum))


_FORMS = {
    "uniform": "uniform",
    "jeffreys": "jeffreys",
    "beta": "beta:A,B",
    "log_uniform": "log_uniform:MIN",
}


def load_prior(prior: str | Prior) -> Prior:
    """Read ``uniform``, ``jeffreys``, ``beta:A,B`` or ``log_uniform:MIN``."""
    if isinstance(prior, Prior):
        return prior
    name, _, arguments = str(prior).strip().lower().partition(":")
    name = name.strip().replace("-", "_")
    if name not in _FORMS:
        raise InputError(f"unknown prior {quoted(prior)}. {suggestion(name, _FORMS.values())}")
    try:
        values = [float(word) for word in arguments.split(",")] if arguments else []
    except ValueError:
        values = [math.nan] * 3
    match name, values:
        case "uniform", []:
            return Beta(1, 1)
        case "jeffreys", []:
            return Beta(0.5, 0.5)
        case "beta", [a, b]:
            return Beta(a, b)
        case "log_uniform", [minimum]:
            return LogUniform(minimum)
    raise InputError(f"cannot read the prior {quoted(prior)}; write it as {_FORMS[name]}")
