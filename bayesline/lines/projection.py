"""What the continuum, the instrument and the background could mimic, taken out of a signal.

In units of each count's noise, with O_t an orthonormal basis of a time bin's continuum and Z the
change of the counts with errors ξ ~ N(0, 1) that last all through the burst::

    Q_t = 1 − O_t O_tᵀ      F = 1 + Σ Z_tᵀ Q_t Z_t      g = Σ Z_tᵀ Q_t h_t over an interval
    U′ = hᵀQr − gᵀF⁻¹u      I′ = hᵀQh − gᵀF⁻¹g

Errors come in two sorts. Smooth ones scale the source counts. Those of single channels, chiefly
the background's, are too many for a dense F, so their own block of F leaves out Q and is diagonal
by channel. That misjudges only smooth patterns of them, which Q has taken out of g.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bayesline.arrays import Floats, Integers
from bayesline.spectral.binned import BinnedBurst
from bayesline.spectral.continuum import ContinuumFit

Singles = NDArray[np.float32]

_NEGLIGIBLE = 0.01  # a mode that adds less than this share to any variance is dropped
_ROWS = 64  # time bins at a time


@dataclass(frozen=True, eq=False)
class SmoothErrors:
    """Fractional errors of the source counts: ``modes[block[t]]``, shaped [channel, mode]."""

    modes: Floats
    block: Integers

    def rows(self) -> list[Integers]:
        """Return each block's time bins."""
        return [np.flatnonzero(self.block == index) for index in range(len(self.modes))]


@dataclass(frozen=True, eq=False)
class Linearised:
    """A burst about its fitted continuum, in units of the noise, by time bin and channel.

    Attributes
    ----------
    weight
        1 over the noise in counts.
    basis
        O, shaped [time, direction, channel].
    channel_errors
        [time, mode, channel].
    """

    weight: Floats
    source: Floats
    residual: Floats
    basis: Floats
    channel_errors: Floats

    @classmethod
    def about(cls, burst: BinnedBurst, fit: ContinuumFit) -> Linearised:
        """Linearise. The fit's prior stays out: its pull has one sign and would add up in time."""
        weight = burst.noise(fit.source) ** -0.5
        # A background that is too high or low in some bins must not show its own lines.
        parts = [columns for each, columns in burst.parts() if each.background.any()]
        levels = np.zeros((len(weight), len(parts), weight.shape[1]))
        for index, columns in enumerate(parts):
            levels[:, index, columns] = burst.background[:, columns]
        free = np.concatenate([fit.slopes, levels], axis=1)
        free *= weight[:, None]
        free /= np.maximum(np.linalg.norm(free, axis=2, keepdims=True), 1e-150)
        overlap = free @ free.transpose(0, 2, 1) + 1e-11 * np.eye(free.shape[1])
        basis = np.linalg.inv(np.linalg.cholesky(overlap)) @ free
        errors = burst.background_errors.transpose(0, 2, 1) * weight[:, None]
        residual = (burst.counts - burst.background - fit.source) * weight
        return cls(weight, fit.source * weight, residual, basis, errors)

    def __getitem__(self, rows: Integers) -> Linearised:
        return Linearised(*(getattr(self, each.name)[rows] for each in fields(self)))

    def without_continuum(self, values: Floats) -> Floats:
        """Return Q times values that are shaped [time, channel]."""
        return values - (self.basis.transpose(0, 2, 1) @ (self.basis @ values[..., None]))[..., 0]

    def with_channel_scatter(self, scatter: Floats) -> Linearised:
        """Add an independent fractional error of each channel's source counts."""
        if ((self.source * scatter) ** 2).sum(axis=0).max() < _NEGLIGIBLE:
            return self
        errors = np.concatenate([self.channel_errors, (self.source * scatter)[:, None]], axis=1)
        return Linearised(self.weight, self.source, self.residual, self.basis, errors)

    @cached_property
    def whitened_errors(self) -> Floats:
        """`channel_errors`, rotated so that their block of F is 1."""
        by_channel = self.channel_errors.transpose(2, 1, 0)
        block = np.eye(by_channel.shape[1]) + by_channel @ by_channel.transpose(0, 2, 1)
        whitened = np.linalg.inv(np.linalg.cholesky(block)) @ by_channel
        return np.ascontiguousarray(whitened.transpose(2, 1, 0))

    def information(self, smooth: SmoothErrors) -> tuple[Floats, Floats, Floats]:
        """Return F − 1 and u of the smooth errors with the others integrated out, and F across."""
        errors, count = self.whitened_errors, smooth.modes.shape[2]
        left = self.without_continuum(self.residual)
        matrix, vector = np.zeros((count, count)), np.zeros(count)
        across = np.zeros((errors.shape[1], errors.shape[2], count))
        for modes, block in zip(smooth.modes, smooth.rows(), strict=True):
            source = self.source[block]
            matrix += (modes.T * (source**2).sum(axis=0)) @ modes
            vector += (source * left[block]).sum(axis=0) @ modes
            across += np.einsum("tmc,tc->mc", errors[block], source)[..., None] * modes
            for rows in np.split(block, range(_ROWS, len(block), _ROWS)):
                basis, flat = self.basis[rows], (-1, len(modes))
                mimicked = (basis * self.source[rows, None]).reshape(flat) @ modes
                matrix -= mimicked.T @ mimicked
                for index, each in enumerate(across):
                    each -= (basis * errors[rows, index, None]).reshape(flat).T @ mimicked
        coupling = across.reshape(-1, count)
        vector -= np.einsum("tmc,tc->mc", errors, left).ravel() @ coupling
        return matrix - coupling.T @ coupling, vector, coupling


class Projection:
    """The algebra of the module's docstring, in single precision.

    Attributes
    ----------
    smooth
        The smooth errors that matter to this burst, as independent modes of unit variance.
    used, information
        Which of the modes that were given matter, and F − 1 and u of those.
    """

    def __init__(self, linear: Linearised, smooth: SmoothErrors) -> None:
        totals = [(linear.source[rows] ** 2).sum(axis=0) for rows in smooth.rows()]
        reach = sum(total @ modes**2 for total, modes in zip(totals, smooth.modes, strict=True))
        self.used = np.flatnonzero(reach > _NEGLIGIBLE / 3)
        smooth = SmoothErrors(smooth.modes[..., self.used], smooth.block)
        matrix, vector, coupling = linear.information(smooth)
        self.information = matrix, vector
        values, vectors = np.linalg.eigh(matrix)
        kept = values > _NEGLIGIBLE
        values, vectors = values[kept], vectors[:, kept]
        self.linear, self.smooth = linear, SmoothErrors(smooth.modes @ vectors, smooth.block)
        self.gains = values

        scale = (1 + values) ** -0.5
        self._rows, self._basis = smooth.rows(), linear.basis.astype(np.float32)
        # For each block, from a signal times each of `_carriers` to its whitened g.
        rest = -coupling @ vectors
        self._to_smooth = [
            (np.vstack([modes, rest]) * scale).astype(np.float32) for modes in self.smooth.modes
        ]
        carriers = np.concatenate([linear.source[:, None], linear.whitened_errors], axis=1)
        self._carriers = carriers.astype(np.float32)

    def without_continuum(self, signals: Singles) -> Singles:
        """Apply Q in place to signals shaped [time, signal, channel]."""
        signals -= (signals @ self._basis.transpose(0, 2, 1)) @ self._basis
        return signals

    def overlaps(self, signals: Singles) -> Singles:
        """Return g_sᵀ F⁻¹ g_t for each signal and pair of time bins, given signals after Q."""
        times, count, channels = signals.shape
        carried = (signals[:, :, None] * self._carriers[:, None]).reshape(times, count, -1)
        own = carried[..., channels:].transpose(1, 0, 2)
        gram = own @ own.transpose(0, 2, 1)
        if size := len(self.gains):
            smooth = np.empty((count, times, size), np.float32)
            for rows, matrix in zip(self._rows, self._to_smooth, strict=True):
                part = carried if len(rows) == times else carried[rows]
                product = part.reshape(-1, len(matrix)) @ matrix
                smooth[:, rows] = product.reshape(len(rows), count, size).transpose(1, 0, 2)
            gram += smooth @ smooth.transpose(0, 2, 1)
        return gram

    def cleaned(self, residuals: Singles) -> Singles:
        """Return Q r − Z F⁻¹ u, in place, whose product with Q h over an interval is U′."""
        self.without_continuum(residuals)
        count, channels = residuals.shape[1:]
        carriers = self._carriers
        sums = [
            np.einsum("tnc,tmc->nmc", residuals[rows], carriers[rows]).reshape(count, -1)
            for rows in self._rows
        ]
        smooth = sum(each @ matrix for each, matrix in zip(sums, self._to_smooth, strict=True))
        own = sum(each[:, channels:] for each in sums)
        for rows, matrix in zip(self._rows, self._to_smooth, strict=True):
            amounts = smooth @ matrix.T
            amounts[:, channels:] += own
            shaped = amounts.reshape(count, -1, channels)
            residuals[rows] -= np.einsum("nmc,tmc->tnc", shaped, carriers[rows])
        return residuals

    def null_residuals(self, count: int, random: np.random.Generator) -> Singles:
        """Draw residuals without a line, shaped [time, draw, channel]."""
        linear = self.linear
        times, modes, channels = linear.channel_errors.shape
        drawn = random.standard_normal((times, count, channels), np.float32)
        own = random.standard_normal((count, modes, channels), np.float32)
        drawn += np.einsum("nmc,tmc->tnc", own, linear.channel_errors.astype(np.float32))
        shifts = random.standard_normal((count, len(self.gains))) @ self.smooth.modes.transpose(
            0, 2, 1
        )
        drawn += shifts.astype(np.float32)[self.smooth.block] * self._carriers[:, :1]
        return drawn
