"""The product of eqs. 3 and 4 as it is written: the reference that the fast pass is tested on.

With λ = −ln(1 − f), a burst shows no line with probability::

    q(f) = Π [1 − p + (p − α) e^(−γλ)]                  occurrence "poisson"
    q(f) = (1 − α)ⁿ [1 − f (m − α)/(1 − α)]             occurrence "single"
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayesline.arrays import Floats, Integers
from bayesline.hypothesis.model import Model
from bayesline.likelihood.spectra import Spectra
from bayesline.likelihood.weights import Cells
from bayesline.survey.lightcurves import Burst, Detector


@dataclass(frozen=True, eq=False)
class EverySpectrum:
    """All spectra of one burst. Spectrum i runs from ``edges[j[i]]`` to ``edges[k[i]]`` (s)."""

    detectors: tuple[Detector, ...]
    edges: Floats
    j: Integers
    k: Integers
    snr: Floats
    log_miss: Floats
    gamma: Floats

    @property
    def p(self) -> Floats:
        """The detectability of each spectrum."""
        return -np.expm1(self.log_miss)

    @property
    def m(self) -> float:
        """Σ p γ (eq. 20)."""
        return float(np.sum(self.p * self.gamma))


def detector_groups(burst: Burst, model: Model) -> list[tuple[Detector, ...]]:
    """Return the sets of usable detectors that compete to stand for the burst."""
    usable = tuple(d for d in burst.detectors if model.detectability.accepts(d.angle, d.e_low))
    return [usable] if usable and model.detectors == "any" else [(d,) for d in usable]


def every_spectrum(burst: Burst, model: Model) -> EverySpectrum | None:
    """Return the spectra that stand for a burst, or None if no detector is usable."""
    candidates = []
    for group in detector_groups(burst, model):
        spectra = Spectra(group)
        j, k = np.triu_indices(spectra.bins + 1, 1)
        log_miss, snr = spectra.detection(model.detectability, j, k)
        gamma = Cells(spectra.edges, model.persistence).weights(j, k)
        edges = spectra.edges + spectra.origin
        candidates.append(EverySpectrum(group, edges, j, k, snr, log_miss, gamma))
    return max(candidates, key=lambda each: (round(each.m, 13), each.snr.max()), default=None)


def literal_log_miss(burst: Burst, model: Model, f: ArrayLike) -> Floats:
    """Return ln q at each value of `f`, by visiting every spectrum for each."""
    frequencies = np.atleast_1d(np.asarray(f, dtype=float))
    spectra = every_spectrum(burst, model)
    if spectra is None:
        return np.zeros(len(frequencies))
    alpha = model.detectability.false_positive
    p, log_miss, gamma, rest = spectra.p, spectra.log_miss, spectra.gamma, 0.0
    with np.errstate(divide="ignore", invalid="ignore"):
        if model.occurrence == "single":
            rest = (len(p) - 1) * np.log1p(-alpha)
            missed = np.sum(gamma * np.exp(log_miss))
            log_miss = np.array([np.log1p(-spectra.m) if missed > 0.5 else np.log(missed)])
            p, gamma = np.array([spectra.m]), np.ones(1)
        result = np.full(len(frequencies), rest + log_miss.sum())  # the value at f = 1
        for index in np.flatnonzero(frequencies < 1):
            exponent = gamma * np.log1p(-frequencies[index])
            seen = alpha - (p - alpha) * np.expm1(exponent)  # eq. 4
            unseen = np.exp(log_miss) + (p - alpha) * np.exp(exponent)
            result[index] = rest + np.where(seen < 0.5, np.log1p(-seen), np.log(unseen)).sum()
    return result
