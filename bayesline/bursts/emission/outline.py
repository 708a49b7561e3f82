"""A light curve's slow features: emission, which ends, and shifts of the background, which last.

Shapes are added to the `Drift` one at a time, each time the one that lowers chi-squared most.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bayesline.arrays import Flags, Floats, Interval
from bayesline.bursts.band_curve import Curve, merged
from bayesline.bursts.emission.drift import Drift

#: The fall in chi-squared that earns a shape. One that adjoins the burst has few places to be.
_TAIL, _EPISODE, _SHIFT, _DIP = 14.0, 30.0, 20.0, 40.0
_CLOSE = 6.0  # a lead in chi-squared that does not settle whether a shape ends or lasts
_BRIGHT = 0.2  # in the log of the rate; above it no shape is assumed, and the cells are left out
_DECAYS = (12.0, 25.0, 50.0, 90.0, 150.0, 250.0)  # s
_WIDTHS = (14.0, 24.0, 40.0, 65.0, 100.0)  # s, standard deviations
_LONGEST, _LONGEST_DIP = 600.0, 60.0  # s
_LASTING = 150.0  # s for which a raised level must be seen to count as the background's
_ADJOINS = 10.0  # s
_WINGS = 50.0  # s left out beside bright emission, at most; they would pass for ramps
_EARLY = 60.0  # s; a plateau that began longer before the trigger would itself have triggered
_FEWEST = 6  # cells
_ROUNDS = 14


@dataclass(frozen=True, eq=False)
class Shape:
    """A profile over the cells, the time that it spans (s), and its size in the log of the rate.

    `merit` is the fall in chi-squared beyond what the shape must earn. It is `disputed` if it is
    emission and a shift would do almost as well, or the reverse.
    """

    kind: Literal["emission", "shift", "dip"]
    profile: Floats
    span: Interval
    size: float
    merit: float
    disputed: bool = False

    def above(self, level: float, cells: Curve) -> Interval:
        """Return when the shape exceeds a fraction of the background, or half of its peak."""
        high = cells[self.profile >= min(level / self.size, self.profile.max() / 2)]
        return float(high.start[0]), float(high.stop[-1])


@dataclass(frozen=True, eq=False)
class Outline:
    """A drift, the cells `free` of bright emission and dropouts, and the shapes in them."""

    cells: Curve
    drift: Drift
    free: Flags
    bright: list[Interval]
    shapes: list[Shape]

    def of_kind(self, kind: str) -> list[Shape]:
        """Return the shapes of one kind."""
        return [shape for shape in self.shapes if shape.kind == kind]

    def above(self, level: float) -> list[Interval]:
        """Return the times in which a shape of emission exceeds a fraction of the background."""
        shapes = self.of_kind("emission")
        return [shape.above(level, self.cells) for shape in shapes if shape.size > level]

    def background(self, curve: Curve, excluded: Sequence[Interval]) -> tuple[Floats, Floats]:
        """Return each bin's background counts and their error, fitted outside `excluded`."""
        free = self.free & ~self.cells.overlapping(excluded)
        shifts, bumps = (_profiles(self.of_kind(k), len(free)) for k in ("shift", "emission"))
        rate, error = self.drift.rate(free if free.sum() > 1 else self.free, shifts, bumps)
        expected = np.interp(curve.middle, self.drift.time, rate) * curve.width
        return expected, expected * np.interp(curve.middle, self.drift.time, error)


def outline(cells: Curve, known: Sequence[Interval], trigger: float) -> Outline:
    """Find the slow features of two or more `cells`, outside the `known` emission."""
    drift, bright = Drift(cells), list(known)
    free = ~cells.overlapping(known)
    if free.sum() < 2:  # the faintest cells must stand for the background
        free = drift.values <= np.sort(drift.values)[1]
    shapes: list[Shape] = []

    def best_beside(others: Sequence[Shape]) -> Shape:
        precision = drift.precision(free, _profiles(others, len(cells)))
        ends = [stop for _, stop in bright]
        return _Trial(cells, free, precision, drift.values[free], trigger, ends).best()

    for _ in range(_ROUNDS if free.sum() >= _FEWEST else 0):
        best = best_beside(shapes)
        if best.merit <= 0:
            break
        taken = free & (best.size * best.profile > _BRIGHT) & (best.kind == "emission")
        taken |= free & (best.profile > 0) & (best.kind == "dip")
        if not taken.any():
            shapes.append(best)
            continue
        if (free & ~taken).sum() < _FEWEST:
            break
        # The shapes so far were fitted to what is now left out.
        free, shapes = free & ~taken, []
        if best.kind == "emission":
            start, stop = float(cells.start[taken][0]), float(cells.stop[taken][-1])
            wings = min((stop - start) / 4, _WINGS)
            bright.append((start - wings, stop + wings))
            # The outermost cells stay, or nothing would hold the background there.
            inner = np.flatnonzero(free)[_FEWEST // 2 : -_FEWEST // 2]
            free[inner] = ~cells.overlapping(bright)[inner]
    # An early shape may have been a compromise between two features, so each is chosen again.
    for _ in range(len(shapes) if len(shapes) > 1 else 0):
        again = best_beside(shapes := shapes[1:])
        shapes += [again] if again.merit > 0 and again.kind != "dip" else []
    return Outline(cells, drift, free, merged(bright), shapes)


def _profiles(shapes: Sequence[Shape], cells: int) -> Floats:
    return np.column_stack([np.empty((cells, 0)), *(shape.profile for shape in shapes)])


class _Trial:
    """Every shape's gain against one fit."""

    def __init__(
        self,
        cells: Curve,
        free: Flags,
        precision: Floats,
        values: Floats,
        trigger: float,
        ends: list[float],
    ) -> None:
        self.all_times, self.free, self.cells = cells.middle, free, cells[free]
        self.precision, self.residuals = precision, precision @ values
        # The cell after each of the `ends` is where a tail would begin.
        self.follows = np.zeros(len(self.cells), dtype=bool)
        self.trigger = trigger
        for end in (trigger, *ends):
            self.follows[np.flatnonzero(self.cells.overlapping([(end, end + _ADJOINS)]))[:1]] = True

    def best(self) -> Shape:
        """Return the shape of most merit."""
        shapes = [*self._boxes(), self._ramp(), self._pulse()]
        best, *others = sorted(shapes, key=lambda shape: -shape.merit)
        rival = next(shape.merit for shape in others if shape.kind != best.kind)
        return replace(best, disputed=bool(rival > max(best.merit - _CLOSE, 0)))

    def _boxes(self) -> Iterator[Shape]:
        """Try every run of cells, as emission and as a dropout."""
        cells = self.cells
        sums = np.pad(self.precision.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
        pull, norm = (each[:-1, 1:] for each in _pairs(np.r_[0, self.residuals.cumsum()], sums))
        length = cells.stop - cells.start[:, None]
        cost = np.where(self.follows, _TAIL + 4, _EPISODE)[:, None] + np.zeros_like(length)
        # A level that is not seen to end is emission only if the data stop soon after the burst.
        cost[0] = np.inf
        cost[~self.follows | (length[:, -1] > _LASTING), -1] = np.inf
        cost[np.ix_(cells.start < self.trigger - _EARLY, cells.stop > self.trigger)] = np.inf
        gain = pull**2 / norm
        runs = np.triu(np.ones_like(gain, dtype=bool))
        for kind, merit in (
            ("emission", np.where(runs & (pull > 0) & (length < _LONGEST), gain - cost, -np.inf)),
            (
                "dip",
                np.where(runs & (pull < 0) & (length < _LONGEST_DIP), gain / 2 - _DIP, -np.inf),
            ),
        ):
            at = np.unravel_index(merit.argmax(), merit.shape)
            span = float(cells.start[at[0]]), float(cells.stop[at[1]])
            profile = 1.0 * ((self.all_times > span[0]) & (self.all_times < span[1]))
            yield Shape(kind, profile, span, pull[at] / norm[at], merit[at])  # type: ignore[arg-type]

    def _ramp(self) -> Shape:
        """Try a straight change of level between any two cells. Between neighbours it is a step."""
        time = self.cells.middle
        hinges = np.maximum(time[:, None] - time, 0)
        pull, norm = _pairs(self.residuals @ hinges, hinges.T @ self.precision @ hinges)
        gain = np.triu(pull**2 / norm, 1)
        first, last = np.unravel_index(gain.argmax(), gain.shape) if gain.any() else (0, 1)
        span = float(time[first]), float(time[last])
        size = -pull[first, last] / norm[first, last] * (span[1] - span[0])
        profile = np.interp(self.all_times, span, (0, 1))
        return Shape("shift", profile, span, size, gain[first, last] - _SHIFT)

    def _pulse(self) -> Shape:
        """Try decays from a sharp start, and Gaussians."""
        time, start = self.all_times, self.cells.start
        tail = self.follows
        profiles, spans, costs = [], [], []
        for decay in _DECAYS:
            # Away from the burst a box does for a fast decay, and a slow one could be any step.
            chosen = tail | (_every(start, decay / 2) & (20 < decay < 100))
            age = time[:, None] - start[chosen]
            profiles.append(np.exp(-np.abs(age) / decay) * (age > 0))
            spans.append(start[chosen, None] + [0, 3.5 * decay])
            # The slower a tail, the more it looks like a step.
            costs.append(np.where(tail[chosen], _TAIL + 8 * (decay / _DECAYS[-1]) ** 2, _EPISODE))
        for width in _WIDTHS:
            centres = time[_every(time, width / 1.3)]
            profiles.append(np.exp(-np.minimum(((time[:, None] - centres) / width) ** 2 / 2, 40)))
            spans.append(centres[:, None] + [-2.5 * width, 2.5 * width])
            # What peaks at the end of the data is not seen to end.
            within = (centres - width > time[0]) & (centres + width < time[-1])
            costs.append(np.where(within, _EPISODE, np.inf))
        table = np.hstack(profiles)
        seen = table[self.free]
        pull = self.residuals @ seen
        norm = np.maximum((seen * (self.precision @ seen)).sum(axis=0), 1e-9)
        merit = np.maximum(pull, 0) ** 2 / norm - np.concatenate(costs)
        at = int(merit.argmax())
        low, high = np.vstack(spans)[at]
        return Shape("emission", table[:, at], (low, high), pull[at] / norm[at], merit[at])


def _pairs(pulls: Floats, products: Floats) -> tuple[Floats, Floats]:
    """Return the pull and the norm of profile j less profile i, from those of the profiles."""
    own = products.diagonal()
    return pulls - pulls[:, None], np.maximum(own + own[:, None] - 2 * products, 1e-6)


def _every(times: Floats, step: float) -> Flags:
    return np.diff(np.floor(times / step), prepend=-np.inf) > 0
