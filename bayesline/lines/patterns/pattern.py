"""An instrument's errors: source counts are s · (1 + δ(E) + ε(E)), the same all through a burst.

δ is the pattern of a kind of detector, and ε one burst's scatter about it. The spline's failure to
follow a true continuum is treated in the same way.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesline.arrays import Floats, Integers
from bayesline.errors import InputError
from bayesline.lines.scoring.projection import SmoothErrors
from bayesline.spectral.binned import BinnedBurst
from bayesline.spectral.continuum import ContinuumFit, signal_squared
from bayesline.spectral.instrument_defaults import defaults_for

#: The scatter's correlation length in ln E, in general and near an edge.
LENGTH, EDGE_LENGTH = 0.12, 0.04
_EDGE_REACH = 0.13  # in ln E
_ASSUMED_EDGE = 0.1
_STEP = 0.01  # of the grid, in ln E
# The continuum's departures from the spline, as a Matérn-5/2 process in ln E. Its fine structure
# is that of a jump of 1.5 in the curvature, as at the break of a Band function.
_WIGGLE, _WIGGLE_LENGTH = 0.024, 0.6
_BLOCKS, _BLOCK_SIGNAL = 6, 100.0  # at most so many spectral states, each of so many σ


@dataclass(frozen=True, eq=False)
class Pattern:
    """The errors of one kind of detector, on an even grid of ln(energy / keV).

    Attributes
    ----------
    offset
        δ.
    shared, own
        [grid, mode]: roots of the covariance of the scatter that a burst's detectors share, with
        δ's own error, and of each detector's.
    channel_scatter
        The scatter that is independent from channel to channel.
    origin
        Where it came from, in words.
    taught_by
        The bursts from which it was learned.
    """

    log_energy: Floats
    offset: Floats
    shared: Floats
    own: Floats
    channel_scatter: float
    origin: str
    taught_by: tuple[str, ...] = ()

    def on(self, channels: Floats, values: Floats) -> Floats:
        """Return the mean over each channel of values on the grid. They are held at its ends."""
        return channel_means(self.log_energy, channels) @ values


def channel_means(grid: Floats, channels: Floats) -> Floats:
    """Return [channel, grid]: the weights that average a function on the grid over each channel."""
    shares = (np.arange(5) + 0.5) / 5
    x = np.log(channels[:, :1] + shares * np.diff(channels))
    place = np.clip((x - grid[0]) / (grid[1] - grid[0]), 0, len(grid) - 1 - 1e-9)
    left, weights = place.astype(int), np.zeros((len(channels), len(grid)))
    rows = np.arange(len(channels))
    for at, part in zip(left.T, (place - left).T, strict=True):
        weights[rows, at] += (1 - part) / len(shares)
        weights[rows, at + 1] += part / len(shares)
    return weights


def energy_grid(low: float, high: float) -> Floats:
    """Return the grid that covers these energies in keV."""
    return _STEP * np.arange(math.floor(math.log(low) / _STEP), math.log(high) / _STEP + 1)


def _waves(x: Floats, margin: float, shortest: float) -> tuple[Floats, Floats]:
    """Return sines that expand a stationary process, and their wavenumbers."""
    span = np.ptp(x) + 2 * margin
    numbers = np.arange(1, span / shortest * 2 + 1) * math.pi / span
    return math.sqrt(2 / span) * np.sin((x - x.min() + margin)[:, None] * numbers), numbers


def process(x: Floats, length: float) -> Floats:
    """Return [x, mode]: a root of the squared-exponential covariance of unit variance."""
    sines, numbers = _waves(x, 2 * length, 1.7 * length)
    return sines * (2 * math.pi * length**2) ** 0.25 * np.exp(-((numbers * length) ** 2) / 4)


def near(grid: Floats, energies: Sequence[float]) -> Floats:
    """Return [grid, mode]: a finer process that is confined to the vicinity of these energies."""
    parts = [np.zeros((len(grid), 0))]
    for edge in energies:
        distance = (grid - math.log(edge) - 0.04) / _EDGE_REACH
        if (close := np.abs(distance) < 3).sum() > 1:
            modes = process(grid[close], EDGE_LENGTH) * np.exp(-(distance[close, None] ** 2) / 2)
            parts.append(np.zeros((len(grid), modes.shape[1])))
            parts[-1][close] = modes
    return np.hstack(parts)


def rough_energies(instrument: str) -> Sequence[float]:
    """Return where the scatter is larger: at the edges, or else at the background's lines.

    Those move with the gain, which differs from burst to burst, so they are no part of δ.
    """
    rule = defaults_for(instrument)
    return rule.edges or rule.background_lines


def assumed_pattern(instrument: str, channels: Floats) -> Pattern:
    """Return no offset, and the scatter that is assumed for an instrument."""
    grid, scatter = energy_grid(channels.min(), channels.max()), defaults_for(instrument).scatter
    modes = np.hstack(
        [scatter * process(grid, LENGTH), _ASSUMED_EDGE * near(grid, rough_energies(instrument))]
    )
    origin = f"none learned; a scatter of {100 * scatter:g}% is assumed"
    return Pattern(grid, 0 * grid, modes, modes / 2, scatter / 4, origin)


def patterns_for(burst: BinnedBurst, learned: Mapping[str, Pattern] | None) -> dict[str, Pattern]:
    """Return the pattern of each kind of detector in a burst; none for perfect responses."""
    patterns = {}
    for kind in () if learned is None else sorted({each.instrument for each in burst.detectors}):
        channels = np.vstack([d.channels for d in burst.detectors if d.instrument == kind])
        pattern = patterns[kind] = (learned or {}).get(kind) or assumed_pattern(kind, channels)
        low, high = np.exp(pattern.log_energy[[0, -1]])
        if channels.min() < low / 1.1 or channels.max() > high * 1.1:
            raise InputError(
                f"has {kind} channels beyond the {low:.3g} to {high:.5g} keV of their pattern; "
                "narrow the --range, or learn a pattern over these energies"
            )
    return patterns


def corrected(burst: BinnedBurst, patterns: Mapping[str, Pattern]) -> BinnedBurst:
    """Put δ into the responses, and the scatter of single channels into `systematic`."""
    detectors = []
    for each in burst.detectors:
        if (pattern := patterns.get(each.instrument)) is not None:
            areas = each.areas * (1 + pattern.on(each.channels, pattern.offset))
            systematic = np.hypot(each.systematic, pattern.channel_scatter)
            each = replace(each, areas=areas, systematic=systematic)
        detectors.append(each)
    return replace(burst, detectors=tuple(detectors))


def channel_scatter(burst: BinnedBurst) -> Floats:
    """Return each column's own fractional error."""
    return np.hstack([np.broadcast_to(d.systematic, len(d.channels)) for d in burst.detectors])


def wiggles(log_energy: Floats) -> Floats:
    """Return [channel, mode]: what a true continuum may have beyond the spline."""
    sines, numbers = _waves(log_energy, _WIGGLE_LENGTH, 0.3)
    rate = math.sqrt(5) / _WIGGLE_LENGTH
    return _WIGGLE * sines * np.sqrt(16 / 3 * rate**5 / (rate**2 + numbers**2) ** 3)


def smooth_errors(
    burst: BinnedBurst, fit: ContinuumFit, patterns: Mapping[str, Pattern]
) -> tuple[SmoothErrors, Integers]:
    """Return the continuum's wiggles and the detectors' scatter, and each mode's source.

    The modes of one source, such as a detector, may be too small together.
    """
    size, continuum = len(burst.channels), wiggles(burst.log_energy)
    lasting = [continuum]
    for kind, pattern in patterns.items():
        lasting.append(shared := np.zeros((size, pattern.shared.shape[1])))
        for each, columns in burst.parts():
            if each.instrument == kind:
                means = channel_means(pattern.log_energy, each.channels)
                lasting.append(np.zeros((size, pattern.own.shape[1])))
                shared[columns], lasting[-1][columns] = means @ pattern.shared, means @ pattern.own
    block, common = _spectral_states(burst, fit), np.hstack(lasting)
    sources = np.arange(len(lasting)).repeat([each.shape[1] for each in lasting])
    if (count := block.max() + 1) == 1:
        return SmoothErrors(common[None], block), sources
    modes = np.stack([np.hstack([common, np.kron(row, continuum)]) for row in np.eye(count)])
    return SmoothErrors(modes, block), np.r_[sources, [len(lasting)] * count * continuum.shape[1]]


def _spectral_states(burst: BinnedBurst, fit: ContinuumFit) -> Integers:
    """Group a bright burst's time bins by hardness: the spline errs alike within a group."""
    signal = signal_squared(burst, fit.source)
    count = int(np.clip(signal.sum() / _BLOCK_SIGNAL**2, 1, _BLOCKS))
    order = np.argsort(fit.source @ burst.log_energy / np.maximum(fit.source.sum(axis=1), 1e-300))
    middles = (signal[order].cumsum() - signal[order] / 2) / max(signal.sum(), 1e-300)
    block = np.empty(len(order), dtype=np.int64)
    block[order] = np.unique(
        np.minimum(middles * count, count - 1).astype(int), return_inverse=True
    )[1]
    return block
