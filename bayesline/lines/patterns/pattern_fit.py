"""Learn a kind of detector's pattern, and the scatter about it, from the residuals of bursts.

With its continuum and background integrated out, a burst measures x = ln(true / predicted source
counts) in each channel, through data y = D x + N(0, 1). The pattern δ and each part of the scatter
are Gaussian processes, so δ has a normal posterior, and the parts' variances are taken where the
marginal likelihood is highest.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from bayesline.arrays import Floats
from bayesline.errors import InputError
from bayesline.lines.flags import data_flags
from bayesline.lines.patterns.pattern import (
    LENGTH,
    Pattern,
    channel_means,
    channel_scatter,
    energy_grid,
    near,
    process,
    rough_energies,
    wiggles,
)
from bayesline.lines.scoring.projection import Linearised, Singles, SmoothErrors
from bayesline.spectral.binned import BinnedBurst
from bayesline.spectral.continuum import SplineContinuum, fit_continua, signal_squared
from bayesline.spectral.instrument_defaults import defaults_for

FAINTEST = 15.0  # σ of the counts of one kind of detector
MOST_BURSTS, _SCATTER_BURSTS = 300, 30  # the brightest so many teach δ, and the scatter
# The prior of δ: its size in general, at an edge, and at the lowest energies.
_PRIOR, _PRIOR_LENGTH = (0.03, 0.15, 0.08), 0.1
_LOW_REACH = 0.35  # in ln E
_PRIOR_MODES = 4.0  # an assumed variance weighs as much as so many measured modes
_ROUNDS = 25
_SMALLEST_MODE = 5e-4  # a mode of the result that is nowhere larger is dropped


@dataclass(frozen=True, eq=False)
class Measurement:
    """One burst's y and D for one kind of detector, with each detector's channels.

    It is `unsound` if pulses pile up, or if the burst is far off axis.
    """

    burst: str
    instrument: str
    channels: list[Floats]
    data: Floats
    design: Singles
    signal: float
    simulated: bool
    unsound: bool


def measure(burst: BinnedBurst) -> list[Measurement]:
    """Return what a burst says of each kind of its detectors that is bright enough."""
    made = []
    for kind in sorted({each.instrument for each in burst.detectors}):
        own = replace(burst, detectors=tuple(d for d in burst.detectors if d.instrument == kind))
        channels, guess = [each.channels for each in own.detectors], np.zeros(len(own.channels))
        signal, data, design = _linear_data(own, guess)
        if signal < FAINTEST:
            continue
        # Offsets of 20% are not quite linear, so the burst is fitted again about its own.
        grid = energy_grid(own.channels.min(), own.channels.max())
        modes = channel_means(grid, own.channels) @ _prior(grid, kind)
        seen = design @ modes
        guess = modes @ np.linalg.solve(np.eye(modes.shape[1]) + seen.T @ seen, seen.T @ data)
        signal, data, design = _linear_data(own, guess)
        marks = burst.simulated, bool(data_flags(own) & {"pile_up", "large_angle"})
        single = design.astype(np.float32)
        made.append(Measurement(burst.name, kind, channels, data, single, signal, *marks))
    if not made:
        raise InputError(f"is too faint to teach a pattern: its counts are under {FAINTEST:g}σ")
    return made


def _linear_data(burst: BinnedBurst, guess: Floats) -> tuple[float, Floats, Floats]:
    """Return the burst's signal in σ, y and D, linearised about x = `guess`."""
    scaled = (replace(d, areas=d.areas * np.exp(guess[at])) for d, at in burst.parts())
    burst = replace(burst, detectors=tuple(scaled))
    fit, size = fit_continua(burst, SplineContinuum(burst))[0], len(guess)
    modes = np.hstack([np.eye(size), wiggles(burst.log_energy)])
    linear = Linearised.about(burst, fit).with_channel_scatter(channel_scatter(burst))
    matrix, vector, _ = linear.information(SmoothErrors(modes[None], np.zeros(len(fit.theta), int)))
    own = matrix[size:, size:] + np.eye(len(vector) - size)
    taken = np.linalg.solve(own, matrix[size:, :size]).T
    values, vectors = np.linalg.eigh(matrix[:size, :size] - taken @ matrix[size:, :size])
    kept = values > max(1.0, 1e-10 * values[-1])
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    design = (vectors * roots).T
    data = (vector[:size] - taken @ vector[size:]) @ vectors / roots + design @ guess
    excess = signal_squared(burst, fit.source).sum() - len(fit.theta)
    return math.sqrt(max(excess, 0)), data, design


def _parts(grid: Floats, edges: Sequence[float], length: float) -> list[Floats]:
    """Return processes of unit variance: everywhere, at the edges, and at the lowest energies."""
    general = process(grid, length)
    fading = np.exp(-(grid - grid[0]) / _LOW_REACH)
    return [general, near(grid, edges), general * fading[:, None]]


def _prior(grid: Floats, kind: str) -> Floats:
    parts = _parts(grid, defaults_for(kind).edges, _PRIOR_LENGTH)
    return _compressed(np.hstack([size * part for size, part in zip(_PRIOR, parts, strict=True)]))


def _compressed(modes: Floats) -> Floats:
    """Return fewer modes with nearly the same covariance."""
    vectors, sizes, _ = np.linalg.svd(modes, full_matrices=False)
    turned = vectors * sizes
    return np.asarray(turned[:, np.abs(turned).max(axis=0) > _SMALLEST_MODE])


def fit_pattern(measurements: Sequence[Measurement]) -> tuple[Pattern, dict[str, float]]:
    """Return the pattern of one kind of detector, and the size of each part of its scatter."""
    used = sorted(measurements, key=lambda each: (-each.signal, each.burst))[:MOST_BURSTS]
    kind, rule = used[0].instrument, defaults_for(used[0].instrument)
    channels = np.vstack([each for measured in used for each in measured.channels])
    low, high = rule.fit_range or (channels.min(), channels.max())
    grid = energy_grid(min(low, channels.min()), max(high, channels.max()))
    prior, parts = _prior(grid, kind), _parts(grid, rough_energies(kind), LENGTH)
    names = [f"{whose}{where}" for whose in ("shared", "own") for where in ("", "_edge", "_low")]
    assumed = (rule.scatter * np.array([1 / 2, 1.5, 1.5, 1 / 2, 1.5, 1.5, 1 / 6])) ** 2

    def roots(each: Measurement) -> list[Floats]:
        """Return how y depends on the modes of δ, and on those of each part of the scatter."""
        means = [channel_means(grid, own) for own in each.channels]
        shared = [np.vstack(means) @ part for part in (prior, *parts)]
        own = [block_diag(*(mean @ part for mean in means)) for part in parts]
        design = each.design.astype(float)
        return [*(design @ root for root in (*shared, *own)), design]

    bright = [(each.data, roots(each)) for each in used[:_SCATTER_BURSTS]]
    variances = _scatter([(y, r[0], [x @ x.T for x in r[1:]]) for y, r in bright], assumed)
    precision, pull = np.eye(prior.shape[1]), np.zeros(prior.shape[1])
    for each in used:
        seen, *rest = roots(each)
        scatter = np.hstack([math.sqrt(v) * root for v, root in zip(variances, rest, strict=True)])
        weighted = np.linalg.solve(np.eye(len(seen)) + scatter @ scatter.T, seen).T
        precision, pull = precision + weighted @ seen, pull + weighted @ each.data

    sizes = np.sqrt(variances)
    unknown = prior @ np.linalg.cholesky(np.linalg.inv(precision))
    shared, own = ([size * part for size, part in zip(sizes[at:], parts)] for at in (0, 3))  # noqa: B905
    pattern = Pattern(
        grid,
        np.expm1(prior @ np.linalg.solve(precision, pull)),
        _compressed(np.hstack([*shared, unknown])),
        _compressed(np.hstack(own)),
        float(sizes[-1]),
        "",
        tuple(each.burst for each in used),
    )
    return pattern, dict(zip([*names, "channel"], sizes.tolist(), strict=True))


def _scatter(bursts: Sequence[tuple[Floats, Floats, list[Floats]]], assumed: Floats) -> Floats:
    """Return the parts' variances by MacKay's iteration, given y, δ's modes and the kernels."""
    variances = assumed
    for _ in range(_ROUNDS):
        inverses = [
            np.linalg.inv(
                np.eye(len(y)) + sum(v * k for v, k in zip(variances, kernels, strict=True))
            )
            for y, _, kernels in bursts
        ]
        pairs = list(zip(inverses, bursts, strict=True))
        precision = sum(seen.T @ inverse @ seen for inverse, (_, seen, _) in pairs)
        covariance = np.linalg.inv(precision + np.eye(bursts[0][1].shape[1]))
        mean = covariance @ sum(seen.T @ (inverse @ y) for inverse, (y, seen, _) in pairs)
        squares, measured = np.zeros((2, len(assumed)))
        for inverse, (y, seen, kernels) in pairs:
            left, weighted = inverse @ (y - seen @ mean), inverse @ seen
            marginal = inverse - weighted @ covariance @ weighted.T
            squares += [left @ kernel @ left for kernel in kernels]
            measured += [np.vdot(marginal, kernel) for kernel in kernels]
        before = variances
        variances = (before**2 * squares + _PRIOR_MODES * assumed) / (
            before * measured + _PRIOR_MODES
        )
        if np.abs(variances / before - 1).max() < 0.01:
            break
    return variances
