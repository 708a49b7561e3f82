"""The scores of a line, written as their equations read: the reference for the fast pass.

With n the counts, μ the fitted source and background, J = ∂μ/∂θ, D = diag(1/μ), h the counts of a
line of strength 1, and Z the change of the counts with errors ξ ~ N(0, 1)::

    Q_t = D − D J (Jᵀ D J)⁻¹ Jᵀ D                     for each time bin
    F = 1 + Σ Z_tᵀ Q_t Z_t      u = Σ Z_tᵀ Q_t r_t     over the whole burst, with r = n − μ
    g = Σ Z_tᵀ Q_t h_t                                 over the interval
    U′ = Σ h_tᵀ Q_t r_t − gᵀ F⁻¹ u                     I′ = Σ h_tᵀ Q_t h_t − gᵀ F⁻¹ g

Every matrix is dense and in double precision, and no error is dropped or approximated.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesline.arrays import Floats
from bayesline.lines.patterns.pattern import channel_scatter
from bayesline.lines.scoring.projection import SmoothErrors
from bayesline.spectral.binned import BinnedBurst
from bayesline.spectral.continuum import ContinuumFit


class Reference:
    """One burst about its fitted continuum. Arrays are by time bin, and then by channel."""

    def __init__(self, burst: BinnedBurst, fit: ContinuumFit, smooth: SmoothErrors) -> None:
        self.burst, self.fit = burst, fit
        self.residual = burst.counts - burst.background - fit.source
        self.background_rate = burst.background.sum(axis=0) / burst.exposure.sum(axis=0)
        self.variance = burst.noise(fit.source)
        times = range(len(self.residual))
        self.Q = np.stack([self._without_continuum(t) for t in times])
        self.Z = np.stack([self._errors(t, smooth) for t in times])
        self.QZ = self.Q @ self.Z
        self.F = np.eye(self.Z.shape[2]) + sum(self.Z[t].T @ self.QZ[t] for t in times)
        self._F_inverse = np.linalg.inv(self.F)

    def _without_continuum(self, t: int) -> Floats:
        """Return Q. Each detector's level of background is free too, like the continuum."""
        columns = list(self.fit.slopes[t])
        for _, own in self.burst.parts():
            columns.append(np.zeros(len(self.burst.channels)))
            columns[-1][own] = self.burst.exposure[t, own] * self.background_rate[own]
        D = np.diag(1 / self.variance[t])
        J = np.column_stack(
            [x / np.sqrt(x @ D @ x) for x in columns if x @ D @ x > 0] or [0 * D[0]]
        )
        return np.asarray(D - D @ J @ np.linalg.pinv(J.T @ D @ J, 1e-13) @ J.T @ D)

    def _errors(self, t: int, smooth: SmoothErrors) -> Floats:
        """Return Z: the smooth errors, each channel's own, and those of its background."""
        source = self.fit.source[t]
        return np.hstack(
            [
                source[:, None] * smooth.modes[smooth.block[t]],
                np.diag(source * channel_scatter(self.burst)),
                *(np.diag(mode) for mode in self.burst.background_errors[t].T),
            ]
        )

    def line_counts(self, profiles: Sequence[Floats]) -> Floats:
        """Return h, given each detector's fractional change of the continuum by photon bin."""
        parts = zip(self.burst.detectors, self.fit.trusted_photons(), profiles, strict=True)
        rates = [
            np.einsum("tp,tpc->tc", photons * profile, detector.areas[detector.matrix])
            for detector, photons, profile in parts
        ]
        return np.hstack(rates) * self.fit.model.efficiency(self.burst, self.fit.theta)

    def scores(self, h: Floats, first: int, after: int) -> tuple[float, float]:
        """Return U′ and I′ of a line that lasts from the edge `first` to the edge `after`."""
        r, inside = self.residual, range(first, after)
        score = sum(h[t] @ self.Q[t] @ r[t] for t in inside)
        information = sum(h[t] @ self.Q[t] @ h[t] for t in inside)
        g = sum(h[t] @ self.QZ[t] for t in inside)
        u = sum(r[t] @ self.QZ[t] for t in range(len(r)))
        solved = self._F_inverse @ g
        return float(score - solved @ u), float(information - solved @ g)
