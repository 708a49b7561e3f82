"""A peak fitted in full: the exact likelihood of its interval, with the line's shape free.

The interval's bins are summed into a few groups of like brightness, each with its own continuum.
The rest of the burst enters as a normal prior on the errors of the instrument and background.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import chdtrc

from bayesline.arrays import Floats, Integers
from bayesline.lines.candidates.line_model import LineModel, Prediction
from bayesline.lines.scoring.projection import Projection, SmoothErrors
from bayesline.lines.scoring.scan import Peak
from bayesline.lines.scoring.templates import FINEST
from bayesline.spectral.binned import BinnedBurst
from bayesline.spectral.continuum import ContinuumFit, signal_squared
from bayesline.spectral.fit_statistics import misfit

_GROUPS = 3
_STEPS, _TOLERANCE = 60, 0.01  # the latter in the deviance
_WIDEST, _DEEPEST = 0.4, 30.0  # σ/E, and optical depth
_LEVEL = 0.05  # 1σ of a background's level, which the scores leave free
_LINE_PRIOR = np.array([1.0, 1.0, 2.0]) ** -2  # weak, about the peak's values
#: The share of a line's strength by which sound detectors may differ: an assumption.
AGREEMENT = 0.1
_BLIND = 6.0  # a detector whose error is so many times the joint one does not see the line


@dataclass(frozen=True, eq=False)
class Candidate:
    """A refitted peak. Energies are in keV, and `errors` are those of the first four figures.

    Attributes
    ----------
    strength
        Minus the optical depth, or an emission line's height over the continuum.
    significance
        The root of the deviance that the line saves.
    strengths, strength_errors
        Each detector's own; NaN for one that cannot see the line.
    consistency
        The chance that they would differ so much.
    spectrum
        By channel, over the interval: counts, background, error, and the source counts fitted
        without and with the line.
    theta
        The continuum under the line, in the interval's brightest bins.
    """

    peak: Peak
    model: LineModel
    line: Floats
    energy: float
    sigma: float
    strength: float
    equivalent_width: float
    errors: Floats
    significance: float
    strengths: Floats
    strength_errors: Floats
    consistency: float
    spectrum: dict[str, Floats]
    theta: Floats

    @property
    def harmonic(self) -> float:
        """The second line's relative depth, or 0."""
        return self.model.harmonic

    @property
    def too_broad(self) -> bool:
        """Whether the fit wants the line wider than it may be, and so a bend of the continuum."""
        return self.sigma / self.energy > 0.999 * max(_WIDEST, 1.5 * self.peak.templates.width)


class _State(NamedTuple):
    x: Floats
    value: float
    score: Floats
    information: Floats
    source: Floats
    design: Floats
    slope: Floats
    weight: Floats


class IntervalFit:
    """The likelihood of one interval.

    Its parameters are each group's θ, ξ, the level of each detector's background, and the line.
    """

    def __init__(
        self, burst: BinnedBurst, fit: ContinuumFit, projection: Projection, first: int, after: int
    ) -> None:
        self.model, smooth = fit.model, projection.smooth
        signal = signal_squared(burst, fit.source) + 1e-300
        groups = _brightness_groups(burst, fit, first, after)
        members = (groups == np.arange(groups.max() + 1)[:, None]) * 1.0
        data = burst.summed(groups, fit.source.sum(axis=1) + 1e-300)
        by_block = (members[:, None] * (smooth.block == np.arange(len(smooth.modes))[:, None])) @ (
            fit.source + 1e-300
        )
        by_block /= by_block.sum(axis=1, keepdims=True)
        self.modes = np.einsum("gbc,bcm->gmc", by_block, smooth.modes)

        precision, mean, shift, spread = _from_outside(projection, groups < 0, members)
        shift *= data.background_scale == 0  # a counted background keeps its counts
        moved = [replace(d, background=d.background + shift[:, at]) for d, at in data.parts()]
        self.data = replace(data, detectors=tuple(moved))
        # Errors that the groups share, as independent ones that weigh the same in their sum.
        self.variance = spread * spread.sum(axis=0)

        fitted = [at for d, at in data.parts() if d.statistic != "wstat" and d.background.any()]
        self.levels = np.zeros((len(fitted), *data.counts.shape))
        for level, columns in zip(self.levels, fitted, strict=True):
            level[:, columns] = _LEVEL * data.background[:, columns]

        theta = (members * signal) @ fit.theta / (members @ signal)[:, None]
        theta, knots = self.model.scaled_to(self.data, theta), len(self.model.knots)
        # The prior is not centred on that fit, which a strong line has bent.
        typical = np.tile(self.model.typical, (len(theta), 1))
        typical[:, :knots] += (theta - typical)[:, :knots].mean(axis=1, keepdims=True)
        start, self.centre = (np.r_[x.ravel(), mean, [0] * len(fitted)] for x in (theta, typical))
        self.thetas, self.errors = theta.size, slice(theta.size, theta.size + len(mean))
        self.precision = np.eye(len(self.centre))
        weak = self.model.precision(4, 1, 0.3)
        self.precision[: self.thetas, : self.thetas] = np.kron(np.eye(len(theta)), weak)
        self.precision[self.errors, self.errors] = precision
        self.null = self._descend(start, None, np.zeros((2, 0)))

    def _evaluate(self, x: Floats, line: LineModel | None, start: Floats) -> _State:
        size, (count, _, channels) = len(self.centre), self.modes.shape
        theta = x[: self.thetas].reshape(count, -1)
        if line is None:
            made = Prediction(*self.model.predict(self.data, theta), np.zeros((count, 0, channels)))
        else:
            made = line.predict(self.data, theta, x[size:])
        factor = np.maximum(1 + x[self.errors] @ self.modes, 0.01)
        source, each = made.source * factor, theta.shape[1]
        design = np.zeros((len(x), count, channels))
        for group in range(count):
            design[group * each : (group + 1) * each, group] = made.slopes[group] * factor[group]
        design[self.errors] = self.modes.transpose(1, 0, 2) * made.source
        design[self.errors.stop : size] = self.levels
        source = source + np.tensordot(x[self.errors.stop : size], self.levels, 1)
        design[size:] = made.line_slopes.transpose(1, 0, 2) * factor
        design = design.reshape(len(x), -1)

        deviance, slope, weight = misfit(self.data, source, self.variance)
        offset = x - np.r_[self.centre, start[size:]]
        pull = np.r_[self.precision @ offset[:size], _LINE_PRIOR[: len(x) - size] * offset[size:]]
        scaled = design * np.sqrt(weight).ravel()
        information = scaled @ scaled.T
        information[:size, :size] += self.precision
        information[size:, size:] += np.diag(_LINE_PRIOR[: len(x) - size])
        value = float(deviance.sum() + pull @ offset)
        score = design @ slope.ravel() - pull
        return _State(x, value, score, information, source, design, slope, weight)

    def _descend(
        self, start: Floats, line: LineModel | None, bounds: Floats, fixed: bool = False
    ) -> _State:
        """Fisher scoring. A line's parameter that presses on one of its `bounds` is held there.

        If `fixed`, so are the errors of the instrument and the background.
        """
        size, reach = len(self.centre), 1.0
        state = self._evaluate(start, line, start)
        frozen = (np.arange(size) >= self.thetas) & fixed
        longest = np.r_[np.full(self.thetas, 1.5), np.full(size - self.thetas, np.inf)]
        for _ in range(_STEPS):
            own, push = state.x[size:], state.score[size:]
            held = (own <= bounds[0]) & (push < 0) | (own >= bounds[1]) & (push > 0)
            information = state.information + np.diag(1e18 * np.r_[frozen, held])
            step = _solve(information, state.score)
            if reach * (step @ state.score) < _TOLERANCE:
                break
            limits = np.r_[longest, [max(math.exp(own[1]), 0.02), 0.7, 1.0] if line else []]
            x = state.x + step * reach / max(np.abs(step / limits).max(), 1)
            x[size:] = np.clip(x[size:], *bounds)
            trial = self._evaluate(x, line, start)
            if trial.value <= state.value:
                state, reach = trial, min(2 * reach, 1.0)
            else:
                reach /= 4
        return state

    def with_line(self, peak: Peak) -> Candidate:
        """Fit a line, starting from a peak of this interval."""
        shape, size = peak.templates, len(self.centre)
        line = LineModel(self.model, peak.z > 0, shape.harmonic)
        height = min(max(abs(peak.strength) * shape.height, 1e-4), 1e4)
        strength = height if line.emission else -math.log(1 - min(height, 0.9))
        start = np.log([peak.energy, shape.width, strength])
        reach, channels = max(3 * shape.width, 0.05), self.data.channels
        lowest = max(peak.energy * math.exp(-reach), min(channels.min(), peak.energy))
        highest = min(peak.energy * math.exp(reach), max(channels.max(), peak.energy))
        narrowest = min(shape.width, max(shape.width / 5, FINEST / 2))
        bounds = np.log(
            [
                [lowest, narrowest, 1e-5],
                [highest, max(_WIDEST, 1.5 * shape.width), 1e5 if line.emission else _DEEPEST],
            ]
        )
        best = self._descend(np.r_[self.null.x, start], line, bounds)
        found = best.x[size:]
        saved = self.null.value - best.value + _LINE_PRIOR @ (found - start) ** 2
        covariance = _solve(best.information, np.eye(len(best.x))[:, size:])[size:]
        energy, width, strength = np.exp(found)
        equivalent, gradient = line.equivalent_width(found)
        gradients = np.array([[1, 0, 0], [1, 1, 0], [0, 0, 1], gradient])
        values = np.array([energy, width * energy, strength, equivalent])
        errors = values * np.sqrt(np.einsum("ij,jk,ik->i", gradients, covariance, gradients))
        own, own_errors, consistency = self._by_detector(best)
        signed = float(strength if line.emission else -strength)
        level = np.tensordot(best.x[self.errors.stop : size], self.levels, 1)
        # Left free, the instrument's errors would hide part of the line from the eye.
        plain = self._descend(best.x[:size], None, np.zeros((2, 0)), fixed=True)
        spectrum = {
            "exposure": self.data.exposure,
            "counts": self.data.counts,
            "background": self.data.background + level,
            "continuum": plain.source - level,
            "with_line": best.source - level,
            "error": np.where(self.data.exposure > 0, self.data.noise(best.source), 0)
            + self.variance,
        }
        spectrum = {name: each.sum(axis=0) for name, each in spectrum.items()}
        spectrum["error"] = np.sqrt(spectrum["error"])
        return Candidate(
            peak,
            line,
            found,
            float(energy),
            float(values[1]),
            signed,
            equivalent,
            errors,
            math.sqrt(max(saved, 0)),
            signed * own,
            strength * own_errors,
            consistency,
            spectrum,
            best.x[: self.model.size],
        )

    def _by_detector(self, best: _State) -> tuple[Floats, Floats, float]:
        """Return each detector's strength over the joint one, its error, and their agreement."""
        size, count = len(self.centre), len(self.data.detectors)
        masks = np.zeros((count, *best.source.shape))
        for mask, (_, columns) in zip(masks, self.data.parts(), strict=True):
            mask[:, columns] = 1
        lines = best.design[-1] * masks.reshape(count, -1)
        weighted = lines * best.weight.ravel()
        across = best.design[:size] @ weighted.T
        taken = _solve(best.information[:size, :size], across)
        information = weighted @ lines.T - across.T @ taken
        score = lines @ best.slope.ravel() - taken.T @ best.score[:size]
        covariance = np.linalg.inv(information + 1e-6 * np.eye(count))
        own, errors = 1 + covariance @ score, np.sqrt(np.abs(np.diag(covariance)))
        seeing = (errors <= _BLIND * errors.min()) | (errors < 0.5)
        consistency = 1.0
        if seeing.sum() > 1:
            spread = covariance[np.ix_(seeing, seeing)] + AGREEMENT**2 * np.eye(seeing.sum())
            weights = np.linalg.solve(spread, np.ones(seeing.sum()))
            apart = own[seeing] - weights @ own[seeing] / weights.sum()
            consistency = float(chdtrc(seeing.sum() - 1, apart @ np.linalg.solve(spread, apart)))
        return np.where(seeing, own, np.nan), np.where(seeing, errors, np.nan), consistency


def _solve(matrix: Floats, right: Floats) -> Floats:
    try:
        return np.asarray(cho_solve(cho_factor(matrix, check_finite=False), right))
    except np.linalg.LinAlgError:  # rounding, in a very bright burst
        return np.asarray(np.linalg.solve(matrix + 1e-10 * np.diag(np.diag(matrix)), right), float)


def _brightness_groups(burst: BinnedBurst, fit: ContinuumFit, first: int, after: int) -> Integers:
    """Number the interval's bins by their share of source counts, and the others −1.

    One sum would drown the bright bins in the background of the faint ones.
    """
    source, background = (x[first:after].sum(axis=1) for x in (fit.source, burst.background))
    share = source / np.maximum(source + np.abs(background), 1e-300) + 1e-300
    level = np.minimum(np.log(share.max() / share) / math.log(2.2), _GROUPS - 1).astype(int)
    groups = np.full(len(fit.source), -1)
    groups[first:after] = np.unique(level, return_inverse=True)[1]
    return groups


def _from_outside(
    projection: Projection, outside: np.ndarray, members: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return what the bins outside say of the errors.

    That is the precision and mean of the smooth ones, and the shift and 1σ in counts that those of
    single channels give each group.
    """
    whole, smooth = projection.linear, projection.smooth
    count, (_, modes, channels) = smooth.modes.shape[2], whole.channel_errors.shape
    precision, mean = np.eye(count), np.zeros(count)
    own, pull = np.tile(np.eye(modes), (channels, 1, 1)), np.zeros((channels, modes, 1))
    if len(rows := np.flatnonzero(outside)):
        linear, block = whole[rows], smooth.block[rows]
        matrix, vector, _ = linear.information(SmoothErrors(smooth.modes, block))
        precision += matrix
        mean = _solve(precision, vector)
        left = linear.without_continuum(
            linear.residual - linear.source * (smooth.modes @ mean)[block]
        )
        by_channel = linear.channel_errors.transpose(2, 1, 0)
        own += by_channel @ by_channel.transpose(0, 2, 1)
        pull = by_channel @ left.T[..., None]
    noise = np.divide(1, whole.weight, out=np.zeros_like(whole.weight), where=whole.weight > 0)
    effect = np.tensordot(members, whole.channel_errors * noise[:, None], 1).transpose(2, 1, 0)
    solved = np.linalg.solve(own, effect)
    return precision, mean, (solved * pull).sum(axis=1).T, np.sqrt((solved * effect).sum(axis=1)).T
