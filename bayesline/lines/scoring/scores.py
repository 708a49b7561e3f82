"""Each template's score in each time bin: the terms that add up over an interval."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bayesline.arrays import Floats, Integers
from bayesline.hypothesis.persistence import Uniform
from bayesline.likelihood.durations import CLASSES, intervals, persistence_clock
from bayesline.likelihood.weights import Cells
from bayesline.lines.scoring import interval_sums
from bayesline.lines.scoring.interval_sums import INFORMATION, Intervals
from bayesline.lines.scoring.projection import Projection, Singles
from bayesline.lines.scoring.templates import Templates
from bayesline.parallel import until_stopped
from bayesline.spectral.binned import BinnedBurst
from bayesline.spectral.continuum import ContinuumFit

_CELLS = 400_000  # time bins × templates × channels at a time, which stay in the cache
_FEWEST = 32  # templates at a time, for matrix products of a useful size
_FLOOR = 1e-8  # of the whole burst's I, below which single precision cannot follow an interval
#: By an interval's number of bins: the parts of it that its lines fill, and their shares. They are
#: those of uniform persistence in even bins, where the edge nearest a line's end stands for it.
_FILLS = {
    1: {1.0: 0.24, 0.74: 0.25, 0.48: 0.24, 0.24: 0.185, 0.06: 0.085},
    2: {1.0: 0.45, 0.77: 0.55},
}


@dataclass(frozen=True, eq=False)
class TemplateScores:
    """One template, `index` of `templates`.

    Attributes
    ----------
    sums
        Running sums over time bins, by edge; `interval_sums` names the columns.
    net
        I′ by first and last edge. The next template overwrites it.
    fields
        The terms of U′ for other residuals, shaped [time, residual].
    black
        The least I′ at which absorption is tested.
    """

    templates: Templates
    index: int
    sums: Floats
    net: Singles
    fields: Singles
    black: float

    def at(self, first: Integers, after: Integers) -> tuple[Floats, Floats]:
        """Return z and I′ of the intervals between these edges; both are 0 for one not tested."""
        score, _, up, down = self._between(first, after)
        net, skew = self.net[first, after], np.where(score > 0, up, down)
        z = score / np.sqrt(net + skew * np.abs(score) / 3 + 1e-30)
        return np.where(net > np.where(score > 0, 0, self.black), z, 0), net.astype(float)

    def expected(self, first: Integers, after: Integers, strength: float) -> Floats:
        """Return the z that a line of this signed strength would have in those intervals."""
        net, skew = self.net[first, after], self._between(first, after)[2 + (strength < 0)]
        return abs(strength) * np.sqrt(net / (1 + skew * abs(strength) / 3))

    def _between(self, first: Integers, after: Integers) -> Floats:
        sums = np.moveaxis(self.sums[after] - self.sums[first], -1, 0)
        sums[2:] /= np.maximum(sums[INFORMATION], 1e-300)
        return sums


class Scores:
    """The tests of one burst."""

    def __init__(self, burst: BinnedBurst, fit: ContinuumFit, projection: Projection) -> None:
        self.burst, self.projection, linear = burst, projection, projection.linear
        self.clock = persistence_clock(burst.t_start, burst.t_stop, burst.window)
        self.intervals, self.class_weights = _sorted_intervals(self.clock)
        # Scaled to stay within single precision, whatever the unit of flux.
        photons = fit.trusted_photons()
        scale = max(float(each.max()) for each in photons)
        self._photons = [np.maximum(each / scale, 1e-20).astype(np.float32) for each in photons]
        self._areas = [_flushed(each.areas) for each in burst.detectors]
        efficiency = fit.model.efficiency(burst, fit.theta) * linear.weight * scale
        self._efficiency = efficiency.astype(np.float32)[:, None]
        self._skew = (linear.weight * burst.poisson).astype(np.float32)
        observed = projection.cleaned(linear.residual.astype(np.float32)[:, None].copy())
        self._observed = observed[:, 0].copy()

    def signals(self, profiles: Sequence[Floats]) -> Singles:
        """Return Q h in units of the noise, shaped [time, template, channel]."""
        times, count = len(self.burst.t_start), len(profiles[0])
        signals = np.zeros((times, count, len(self.burst.channels)), np.float32)
        for index, (detector, columns) in enumerate(self.burst.parts()):
            if not len(touched := np.flatnonzero(profiles[index].any(axis=0))):
                continue
            bins = slice(touched[0], touched[-1] + 1)
            photons = self._photons[index][:, None, bins] * _flushed(profiles[index][:, bins])
            for rows, matrix in detector.runs:
                rates = (
                    photons[rows].reshape(-1, photons.shape[2]) @ self._areas[index][matrix, bins]
                )
                signals[rows, :, columns] = rates.reshape(-1, count, rates.shape[1])
        signals *= self._efficiency
        signals += np.float32(1e-10)  # products of smaller numbers are denormal, and slow
        return self.projection.without_continuum(signals)

    def each(
        self, shapes: Sequence[Templates], residuals: Singles | None = None
    ) -> Iterator[TemplateScores]:
        """Yield every template's scores, also for cleaned `residuals` [time, channel, residual]."""
        times, channels = self.burst.counts.shape
        step, net = (
            max(_CELLS // (times * channels), _FEWEST),
            np.zeros((times + 1,) * 2, np.float32),
        )
        chunks = [(each, at) for each in shapes for at in range(0, len(each), step)]
        for templates, at in until_stopped(chunks):
            signals = self.signals([each[at : at + step] for each in templates.profiles])
            sums = interval_sums.running_sums(signals, self._observed, self._skew)
            fields = signals @ (
                np.zeros((channels, 0), np.float32) if residuals is None else residuals
            )
            for index, gram in enumerate(self.projection.overlaps(signals)):
                floor = information_floor(sums[index, -1, INFORMATION])
                interval_sums.net_information(gram, sums[index], floor, net)
                least = black(templates, at + index)
                yield TemplateScores(
                    templates, at + index, sums[index], net, fields[:, index], least
                )


def information_floor(whole: float) -> float:
    """Return the I′ below which an interval is not tested, given I of the whole burst."""
    return _FLOOR * whole + 1e-12


def black(templates: Templates, index: int) -> float:
    """Return the I′ at which a line that takes all the continuum at its centre reaches `BLACK`."""
    if templates.given is None:
        return interval_sums.BLACK**2
    return (interval_sums.BLACK * max(float(each[index].max()) for each in templates.profiles)) ** 2


def _flushed(values: Floats) -> Singles:
    return np.where(np.abs(values) > 1e-8 * np.abs(values).max(), values, 0).astype(np.float32)


def _with_partial_fills(lengths: np.ndarray) -> tuple[np.ndarray, Floats, Floats]:
    """Return rows of the intervals, the short ones repeated, with each row's fill and share.

    Taken to fill its bin, a short line in a bright burst would count as evidence against itself.
    A burst of one bin has no course in time, so its lines are taken to last throughout.
    """
    if len(lengths) == 1:
        return np.zeros(1, int), np.ones(1), np.ones(1)
    known = _FILLS if len(lengths) > 1 else {}  # one spectrum says nothing of its own time
    parts = [(np.flatnonzero(lengths > len(known)), 1.0, 1.0)]
    for length, fills in known.items():
        parts += [(np.flatnonzero(lengths == length), *each) for each in fills.items()]
    rows, fill, share = zip(*parts, strict=True)
    sizes = [len(each) for each in rows]
    return np.concatenate(rows), np.repeat(fill, sizes), np.repeat(share, sizes)


def _sorted_intervals(clock: Floats) -> tuple[Intervals, Floats]:
    first, after, classes = intervals(clock)
    weights = Cells(clock, Uniform()).weights(first, after)
    rows, fill, part = _with_partial_fills(after - first)
    order = np.argsort(classes[rows].astype(np.int8), kind="stable")
    rows, fill, part = rows[order], fill[order], part[order]
    first, after, classes, weights = first[rows], after[rows], classes[rows], weights[rows] * part
    totals = np.bincount(classes, weights, CLASSES).astype(float)
    share = weights / totals[classes]
    # Long intervals overlap much, so fewer of them are independent trials.
    chance = (1 + (after - first) / 8) ** -2.0 * (fill == 1)
    made = Intervals(
        first.astype(np.uint32),
        after.astype(np.uint32),
        np.searchsorted(classes, np.arange(CLASSES + 1)),
        share.astype(np.float32),
        np.log(share).astype(np.float32),
        (chance / chance.sum()).astype(np.float32),
        fill.astype(np.float32),
    )
    return made, totals
