"""A smooth continuum for each time bin, fitted jointly over a burst's detectors.

ln N is a natural cubic spline in ln E, and each detector but the first has a gain and a tilt. A
weak prior steadies faint bins: the whole burst is fitted first, then blocks of bins about it, then
each bin about its block.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesline.arrays import Floats, Integers
from bayesline.spectral.binned import BinnedBurst
from bayesline.spectral.fit_statistics import misfit

KNOTS_PER_DECADE = 2.5
_BLOCK_SIGNAL = 30.0  # σ of net counts in a block
_TOLERANCE = 0.1  # in a bin's deviance; the scores project out what is left
_STEPS = 60
_MISFIT = 3.0  # the deviance of a channel, beyond which the data weigh less against the prior
_SOFT, _OPACITY = 3.0, -2.7  # keV, and the assumed power of E in the gas's optical depth
_LONGEST_STEP = 1.5  # in ln N


def spline_basis(knots: Floats, x: Floats) -> Floats:
    """Return [x, knot]: the natural cubic splines through evenly spaced knots, straight beyond."""
    count, place = len(knots), (x - knots[0]) / (knots[1] - knots[0])
    unit, bends = np.eye(count), np.zeros((count, count))
    coupling = 4 * np.eye(count - 2) + np.eye(count - 2, k=1) + np.eye(count - 2, k=-1)
    bends[1:-1] = np.linalg.solve(coupling, np.diff(unit, 2, axis=0))
    left = np.clip(np.floor(place).astype(int), 0, count - 2)
    right_share = (place - left)[:, None]
    basis = np.zeros((len(x), count))
    for knot, share in ((left, 1 - right_share), (left + 1, right_share)):
        inside = np.clip(share, 0, 1)
        basis += share * unit[knot]
        basis += (inside**3 - inside + (3 * inside**2 - 1) * (share - inside)) * bends[knot]
    return basis


class SplineContinuum:
    """The model. Its parameters θ are ln N at the knots, and then the gains and tilts."""

    def __init__(self, burst: BinnedBurst, knots_per_decade: float = KNOTS_PER_DECADE) -> None:
        low, high = burst.log_energy.min(), burst.log_energy.max()
        pieces = max(round((high - low) / math.log(10) * knots_per_decade), 2)
        self.knots = np.linspace(low, high, pieces + 1)
        bins = [each.photon_bins for each in burst.detectors]
        self.bases = [self.basis(each.mean(axis=1)) for each in bins]
        self.widths = [each[:, 1] - each[:, 0] for each in bins]
        self.gains = np.zeros((2 * len(bins) - 2, len(burst.channels)))
        for index, (_, columns) in enumerate(list(burst.parts())[1:]):
            x = burst.log_energy[columns]
            self.gains[2 * index, columns], self.gains[2 * index + 1, columns] = 1, x - x.mean()
        self.size = len(self.knots) + len(self.gains)
        x = self.knots - low
        #: A prior's centre. It bends down, as bursts do, to invent no flux where none is seen.
        self.typical = np.r_[-0.7 * x - 0.15 * x**2, np.zeros(len(self.gains))]

    def basis(self, energy: Floats) -> Floats:
        """Return the splines at energies in keV.

        For soft X-rays the lowest bend is read as absorption by gas, which no spline can follow.
        """
        x = np.log(np.maximum(energy, 1e-6))
        basis = spline_basis(self.knots, x)
        if self.knots[0] < math.log(_SOFT):
            fall, at_knots = (
                np.exp(_OPACITY * np.maximum(each - self.knots[0], -0.7))
                for each in (x, self.knots)
            )
            bend = np.diff(np.eye(len(self.knots)), 2, axis=0)[0]
            basis += np.outer(fall - basis @ at_knots, bend / (bend @ at_knots))
        return basis

    def photons(self, theta: Floats) -> list[Floats]:
        """Return each detector's photons/cm²/s, by time bin and photon bin."""
        shape = theta[:, : len(self.knots)]
        # A line that is continued beyond the last knot must not overflow.
        top = shape.max(axis=1, keepdims=True) + 10
        return [
            np.exp(np.minimum(shape @ basis.T, top)) * width
            for basis, width in zip(self.bases, self.widths, strict=True)
        ]

    def efficiency(self, data: BinnedBurst, theta: Floats) -> Floats:
        """Return the exposure times the gain, by time bin and channel."""
        return data.exposure * np.exp(theta[:, len(self.knots) :] @ self.gains)

    def predict(
        self, data: BinnedBurst, theta: Floats, line: list[Floats] | None = None
    ) -> tuple[Floats, Floats]:
        """Return the source counts, and their derivatives shaped [time, θ, channel].

        `line` multiplies each detector's photon bins.
        """
        count = len(self.knots)
        slopes = np.empty((len(theta), self.size, len(data.channels)))
        for index, ((each, columns), photons) in enumerate(
            zip(data.parts(), self.photons(theta), strict=True)
        ):
            lined = photons if line is None else photons * line[index]
            slopes[:, :count, columns] = each.fold(lined[:, None] * self.bases[index].T)
        slopes[:, :count] *= self.efficiency(data, theta)[:, None]
        source = np.maximum(slopes[:, :count].sum(axis=1), 0)  # the splines sum to 1
        np.multiply(source[:, None], self.gains, out=slopes[:, count:])
        return source, slopes

    def precision(self, slope: float, bend: float, gain: float) -> Floats:
        """Return a prior's precision, from the σ of each step and bend of ln N, and of a gain."""
        count = len(self.knots)
        steps, bends = (np.diff(np.eye(count), order, axis=0) for order in (1, 2))
        matrix = np.diag(np.r_[np.zeros(count), np.tile([1, 16], len(self.gains) // 2)] / gain**2)
        level = 1 / (2.0 * count) ** 2  # the mean of ln N is within 2 of where it starts
        matrix[:count, :count] = steps.T @ steps / slope**2 + bends.T @ bends / bend**2 + level
        return matrix

    def scaled_to(self, data: BinnedBurst, theta: Floats) -> Floats:
        """Give each bin's spectrum the amplitude of its net counts, or half its error if more."""
        rates = [d.fold(p) for d, p in zip(data.detectors, self.photons(theta), strict=True)]
        source, net = np.hstack(rates) * self.efficiency(data, theta), data.counts - data.background
        # Weights that are optimal for a faint source, and bounded where there is no background.
        share = np.maximum(net.sum(axis=1), 1) / np.maximum(source.sum(axis=1), 1e-300)
        weights = source / data.noise(share[:, None] * source)
        information = np.maximum((weights * source).sum(axis=1), 1e-60)
        amplitude = np.maximum((weights * net).sum(axis=1), np.sqrt(information) / 2) / information
        scaled = theta.copy()
        scaled[:, : len(self.knots)] += np.log(amplitude)[:, None]
        return scaled


@dataclass(frozen=True, eq=False)
class ContinuumFit:
    """Each time bin's parameters with their covariance, source counts, derivatives and deviance."""

    model: SplineContinuum
    theta: Floats
    covariance: Floats
    source: Floats
    slopes: Floats
    deviance: Floats

    def trusted_photons(self) -> list[Floats]:
        """Return the photons, reduced where the fit hardly knows them.

        A line is measured against the continuum, so an extrapolated or noisy one would claim a
        sensitivity that the data lack. The factor is exp(−var(ln N)/2).
        """
        count = len(self.model.knots)
        covariance = self.covariance[:, :count, :count].reshape(len(self.theta), -1)
        squares = [(b[:, :, None] * b[:, None]).reshape(len(b), -1) for b in self.model.bases]
        return [
            photons * np.exp(-np.minimum(covariance @ square.T, 6) / 2)
            for photons, square in zip(self.model.photons(self.theta), squares, strict=True)
        ]


def descend(
    model: SplineContinuum,
    data: BinnedBurst,
    centre: Floats,
    precision: Floats,
    predict: Callable[[BinnedBurst, Floats], tuple[Floats, Floats]] | None = None,
) -> ContinuumFit:
    """Fit all time bins at once by Fisher scoring, each under a normal prior about `centre`.

    `predict` stands in for the model's own, as for spectra that hold a known line.
    """

    def evaluate(theta: Floats) -> list[Floats]:
        source, slopes = (predict or model.predict)(data, theta)
        deviance, slope, weight = misfit(data, source)
        pull = (theta - centre) @ precision
        value = deviance.sum(axis=1) + (pull * (theta - centre)).sum(axis=1)
        score = (slopes @ slope[..., None])[..., 0] - pull
        information = (slopes * weight[:, None]) @ slopes.transpose(0, 2, 1) + precision
        return [value, score, information, theta, source, slopes, deviance]

    state, reach = evaluate(centre.copy()), np.ones(len(centre))
    for _ in range(_STEPS):
        value, score, information, theta = state[:4]
        step = np.linalg.solve(information, score[..., None])[..., 0]
        if (reach * (step * score).sum(axis=1) < _TOLERANCE).all():
            break
        step *= (reach / np.maximum(np.abs(step).max(axis=1) / _LONGEST_STEP, 1))[:, None]
        trial = evaluate(theta + step)
        worse = ~(trial[0] <= value)
        for new, old in zip(trial, state, strict=True):
            new[worse] = old[worse]
        state, reach = trial, np.where(worse, reach / 4, np.minimum(1.5 * reach, 1))
    return ContinuumFit(model, state[3], np.asarray(np.linalg.inv(state[2]), float), *state[4:])


def signal_squared(burst: BinnedBurst, source: Floats) -> Floats:
    """Return each time bin's (signal / noise)², which adds over bins."""
    return (source**2 / burst.noise(source)).sum(axis=1)


def _blocks(burst: BinnedBurst) -> Integers:
    """Number the blocks of consecutive bins that are bright enough to have their own shape."""
    net = (burst.counts - burst.background).sum(axis=1)
    variance = np.where(burst.poisson, burst.counts, burst.variance).sum(axis=1)
    blocks, block, signal, noise = np.zeros(len(net), dtype=int), 0, 0.0, 0.0
    for index in range(len(net)):
        if signal > _BLOCK_SIGNAL * math.sqrt(noise):
            block, signal, noise = block + 1, 0.0, 0.0
        blocks[index], signal, noise = block, signal + net[index], noise + variance[index]
    return blocks


def fit_continua(
    burst: BinnedBurst, model: SplineContinuum
) -> tuple[ContinuumFit, BinnedBurst, ContinuumFit]:
    """Return the fit of every time bin, and the burst as one spectrum with its fit."""
    weights = np.maximum((burst.counts - burst.background).sum(axis=1), 1)
    whole = burst.summed(np.zeros(len(weights), dtype=int), weights)
    start, weak = model.scaled_to(whole, model.typical[None]), model.precision(4, 1, 0.3)
    overall = descend(model, whole, start, weak)
    if (excess := overall.deviance.mean()) > _MISFIT:
        # A very strong line can twist the spline and the gains into its own likeness.
        overall = descend(model, whole, start, weak * excess**2)
    fit = overall
    blocks = _blocks(burst)
    centre = overall.theta[np.zeros(blocks[-1] + 1, dtype=int)]
    if 1 < len(centre) < len(blocks):
        data = burst.summed(blocks, weights)
        centre = descend(
            model, data, model.scaled_to(data, centre), model.precision(1, 1, 0.1)
        ).theta
    if len(blocks) > 1:
        loose = len(centre) == len(blocks)
        precision = model.precision(1, 1, 0.1) if loose else model.precision(0.3, 0.4, 0.1)
        fit = descend(model, burst, model.scaled_to(burst, centre[blocks]), precision)
    return fit, whole, overall
