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

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bayesline.arrays import Floats, Integers
from bayesline.spectral.binned import BinnedBurst
from bayesline.spectral.continuum import ContinuumFit

Singles = NDArray[np.float32]

_NEGLIGIBLE = 0.01  # a mode that adds less than this share to any variance is dropped
_HELD = 60_000_000  # the most numbers that are worked out once and held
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
        # The rate is pooled, as a bin's own counted background shares its noise with the residual.
        rate = burst.background.sum(axis=0) / np.maximum(burst.exposure.sum(axis=0), 1e-300)
        for index, columns in enumerate(parts):
            levels[:, index, columns] = burst.exposure[:, columns] * rate[columns]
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
        """`channel_errors`, rotated so that their block of F is 1, less the negligible ones."""
        by_channel = self.channel_errors.transpose(2, 1, 0)
        values, vectors = np.linalg.eigh(by_channel @ by_channel.transpose(0, 2, 1))
        kept = values.max(axis=0) > _NEGLIGIBLE
        turn = vectors[..., kept] / np.sqrt(1 + values[:, None, kept])
        return np.ascontiguousarray((turn.transpose(0, 2, 1) @ by_channel).transpose(2, 1, 0))

    def information(self, smooth: SmoothErrors) -> tuple[Floats, Floats, Singles]:
        """Return F − 1 and u of the smooth errors with the others integrated out, and F across."""
        errors, (_, channels, count) = self.whitened_errors, smooth.modes.shape
        left, blocks = self.without_continuum(self.residual), smooth.rows()
        matrix, vector = np.zeros((count, count)), np.zeros(count)
        mimicked = np.empty((*self.basis.shape[:2], count), np.float32)
        direct = np.empty((channels, errors.shape[1], len(blocks)))
        for index, (modes, block) in enumerate(zip(smooth.modes, blocks, strict=True)):
            source, own = self.source[block], np.flatnonzero(modes.any(axis=0))
            vector += (source * left[block]).sum(axis=0) @ modes
            direct[..., index] = np.einsum("tmc,tc->cm", errors[block], source)
            modes, mimicked[block] = modes[:, own], 0  # other blocks' modes are 0 here
            scaled = modes * np.sqrt((source**2).sum(axis=0))[:, None]
            inner = scaled.T @ scaled
            for rows in (block[low : low + _ROWS] for low in range(0, len(block), _ROWS)):
                carried = self.basis[rows] * self.source[rows, None]
                part = carried.reshape(-1, channels) @ modes
                inner -= part.T @ part
                shaped = part.reshape(*carried.shape[:2], len(own))
                mimicked[rows[:, None], :, own] = shaped.transpose(0, 2, 1)
            matrix[np.ix_(own, own)] += inner
        # F across has no large terms that cancel, so single precision serves.
        across = (direct @ smooth.modes.transpose(1, 0, 2)).transpose(1, 0, 2)
        coupling = across.astype(np.float32, order="C").reshape(errors.shape[1] * channels, count)
        basis, single = self.basis.astype(np.float32), errors.astype(np.float32)
        for low in range(0, len(basis), _ROWS):
            run, size = slice(low, low + _ROWS), basis[low : low + _ROWS, :, 0].size
            products = (basis[run, :, None] * single[run, None]).reshape(size, len(coupling))
            coupling -= products.T @ mimicked[run].reshape(size, count)
        vector -= np.einsum("tmc,tc->mc", single, left.astype(np.float32)).ravel() @ coupling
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
        self._basis = linear.basis.astype(np.float32)
        # By channel: from a signal times each of `_carriers` to its whitened g. The carriers are
        # the source counts of each block, and then the errors of single channels.
        rest = -coupling @ (vectors * scale).astype(np.float32)
        own = linear.whitened_errors.astype(np.float32)
        parts = self.smooth.modes * scale, rest.reshape(*own.shape[1:], len(values))
        self._to_smooth = np.concatenate([each.astype(np.float32) for each in parts])
        member = smooth.block[:, None] == np.arange(len(smooth.modes))
        sources = member[..., None] * linear.source[:, None]
        self._carriers = np.concatenate([sources, own], axis=1, dtype=np.float32)
        self._own = own
        small = linear.source.size * len(values) <= _HELD
        self._held = list(self._mixers()) if small else None

    def _mixers(self) -> Iterator[tuple[slice, Singles]]:
        """Yield time bins with the matrices [time, channel, mode] that give their whitened g."""
        for low in range(0, len(self._carriers), _ROWS):
            rows = slice(low, low + _ROWS)
            by_channel = np.ascontiguousarray(self._carriers[rows].transpose(2, 0, 1))
            made = np.empty((by_channel.shape[1], *self._to_smooth.shape[1:]), np.float32)
            np.matmul(by_channel, self._to_smooth.transpose(1, 0, 2), out=made.transpose(1, 0, 2))
            yield rows, made

    def without_continuum(self, signals: Singles) -> Singles:
        """Apply Q in place to signals shaped [time, signal, channel]."""
        signals -= (signals @ self._basis.transpose(0, 2, 1)) @ self._basis
        return signals

    def overlaps(self, signals: Singles) -> Iterator[Singles]:
        """Yield each signal's g_sᵀ F⁻¹ g_t for every pair of time bins, given signals after Q."""
        (times, count, channels), size = signals.shape, len(self.gains)
        smooth = np.empty((times, count, size), np.float32)
        for rows, mixers in self._held or self._mixers():
            np.matmul(signals[rows], mixers, out=smooth[rows])
        whitened = np.empty((times, size + self._own[0].size), np.float32)
        own = whitened[:, size:].reshape(times, self._own.shape[1], channels)
        for index in range(count):
            whitened[:, :size] = smooth[:, index]
            np.multiply(signals[:, index, None], self._own, out=own)
            yield whitened @ whitened.T

    def cleaned(self, residuals: Singles) -> Singles:
        """Return Q r − Z F⁻¹ u, in place, whose product with Q h over an interval is U′."""
        self.without_continuum(residuals)
        by_channel = np.ascontiguousarray(residuals.transpose(2, 1, 0))
        carriers = np.ascontiguousarray(self._carriers.transpose(2, 0, 1))
        sums = np.ascontiguousarray((by_channel @ carriers).transpose(1, 2, 0))
        matrix = self._to_smooth.reshape(sums[0].size, len(self.gains))
        amounts = (sums.reshape(len(sums), -1) @ matrix @ matrix.T).reshape(sums.shape)
        blocks = len(self.smooth.modes)
        amounts[:, blocks:] += sums[:, blocks:]
        residuals -= _spread(amounts, self._carriers)
        return residuals

    def null_residuals(self, count: int, random: np.random.Generator) -> Singles:
        """Draw residuals without a line, shaped [time, draw, channel]."""
        linear = self.linear
        times, modes, channels = linear.channel_errors.shape
        drawn = random.standard_normal((times, count, channels), np.float32)
        own = random.standard_normal((count, modes, channels), np.float32)
        drawn += _spread(own, linear.channel_errors.astype(np.float32))
        shifts = self.smooth.modes @ random.standard_normal((len(self.gains), count))
        sources = self._carriers[:, : len(shifts)]
        drawn += _spread(shifts.transpose(2, 0, 1).astype(np.float32), sources)
        return drawn


def _spread(amounts: Singles, carriers: Singles) -> Singles:
    """Return [time, draw, channel], from [draw, mode, channel] and [time, mode, channel]."""
    return np.einsum("nmc,tmc->tnc", np.ascontiguousarray(amounts), carriers)
