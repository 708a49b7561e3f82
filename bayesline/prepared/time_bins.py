"""From the spectra's own intervals to a burst's time bins, in which no photon counts twice.

Each instrument keeps its clock. Times count from its own trigger, and the instruments' intervals
are matched by their order if they are alike, and otherwise by their overlap.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bayesline.arrays import Floats
from bayesline.display import some
from bayesline.prepared.spectrum import PreparedSpectrum

#: Intervals of one detector may share so much of the shorter one; tools round them to their bins.
MOST_SHARED = 0.25
#: A spectrum may cover so many bins of another detector, which are then merged.
MOST_MERGED = 4
_ROUNDING = 1e-3  # of an interval
_MISSION_TIME = 1e5  # s; a later time does not count from a trigger
_ALIKE = 1.5  # the largest ratio of the durations of intervals that are matched by their order
_GIVE_TIMES = "--pairs can give t_start and t_stop"


@dataclass(frozen=True)
class Placed:
    """A spectrum in s from the burst's zero, with the weight of its counts, and its time bin."""

    spectrum: PreparedSpectrum
    start: float
    stop: float
    weight: float = 1.0
    bin: int = -1

    @property
    def width(self) -> float:
        """Its duration in s."""
        return self.stop - self.start


@dataclass
class Account:
    """Why spectra were left out, and what was assumed."""

    reasons: dict[PreparedSpectrum, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def on_clocks(spectra: Sequence[PreparedSpectrum]) -> dict[PreparedSpectrum, Placed]:
    """Return each spectrum in s from its clock's first trigger, or else from its first start."""
    placed = {}
    for clock in {each.clock for each in spectra}:
        own = [each for each in spectra if each.clock == clock]
        triggers = [each.trigger for each in own if each.trigger is not None]
        late = [each.times[0] for each in own if each.times[0] > _MISSION_TIME]
        zero = min(triggers or late or [0.0])
        for each in own:
            shift = -zero if each.times[0] > _MISSION_TIME else 0.0
            shift = shift if each.trigger is None else each.trigger - zero
            start, stop = (round(time + shift, 6) for time in each.times)
            placed[each] = Placed(each, start, stop)
    return placed


def disjoint(placed: Sequence[Placed], account: Account) -> list[Placed]:
    """Return those of one detector's spectra that share no time, or so little that weights mend it.

    Of nested intervals, the set with the largest sum of √duration is kept: the finer ones, unless
    they cover little.
    """
    timed = [each for each in placed if each.spectrum.timed]
    if len(timed) < len(placed):
        distinct = {each.spectrum.counts.tobytes(): each for each in reversed(placed)}
        kept = timed or [*distinct.values()] * (len(distinct) == 1)
        for each in (each for each in placed if not each.spectrum.timed and each not in kept):
            others = [p.spectrum.pairing.label for p in kept or placed if p is not each]
            account.reasons[each.spectrum] = (
                f"has no times, so it may hold the same photons as {some(others, 3)}; {_GIVE_TIMES}"
            )
        if not timed:
            return kept
    timed.sort(key=lambda each: (each.stop, each.start))
    start, stop = _ends(timed)
    width, total, before = stop - start, np.zeros(len(timed)), np.full(len(timed), -1)
    for index in range(len(timed)):
        room = MOST_SHARED * np.minimum(width[:index], width[index])
        free = np.where(stop[:index] - start[index] <= room, total[:index], 0)
        if free.any():
            before[index] = free.argmax()
        total[index] = math.sqrt(width[index]) + free.max(initial=0)
    chosen = [int(total.argmax())]
    while before[chosen[0]] >= 0:
        chosen.insert(0, before[chosen[0]])
    for index in set(range(len(timed))) - set(chosen):
        shared = _overlaps(start[chosen], stop[chosen], timed[index]) > _ROUNDING * width[index]
        others = [timed[at].spectrum.pairing.label for at in np.array(chosen)[shared]]
        account.reasons[timed[index].spectrum] = (
            f"covers the same time as {some(others, 3)}, and no photon may count twice"
        )
    return _weighted([timed[index] for index in chosen], account)


def _weighted(placed: list[Placed], account: Account) -> list[Placed]:
    """Where neighbours share a part f of the longer, weigh it by 1 − 2f.

    The variance of any sum of them is then no more than that of as many independent counts.
    """
    start, stop = _ends(placed)
    width, weights = stop - start, np.ones(len(placed))
    for index, shared in enumerate(stop[:-1] - start[1:]):
        if shared > _ROUNDING * width[index : index + 2].min():
            longer = index + int(width[index + 1] >= width[index])
            weights[longer] -= 2 * shared / width[longer]
        if shared > 0:
            stop[index] = start[index + 1] = stop[index] - shared / 2
    if (weights < 1).any():
        account.notes.append(
            "Some intervals overlap their neighbours a little. Their counts were weighted down, so "
            "that the photons which they share do not count twice."
        )
    rows = zip(placed, start.tolist(), stop.tolist(), np.maximum(weights, 0).tolist(), strict=True)
    return [Placed(each.spectrum, *row) for each, *row in rows]


def common_bins(
    detectors: Sequence[Sequence[Placed]], account: Account
) -> tuple[Floats, Floats, list[list[Placed]]]:
    """Return the bins' starts and stops, and each detector's spectra with their bins."""
    timed = [index for index, own in enumerate(detectors) if own and own[0].spectrum.timed]
    timed.sort(key=lambda i: (-len(detectors[i]), detectors[i][0].spectrum.clock != "GBM"))
    moved: list[list[Placed]] = [[] for _ in detectors]
    start, stop = np.zeros(0), np.zeros(0)
    for index in timed:
        own = _aligned(detectors[index], detectors[timed[0]], account)
        for each in own:
            shared = _overlaps(start, stop, each)
            covered = np.flatnonzero(shared > 0.5 * (stop - start))
            if len(covered) > MOST_MERGED:
                account.reasons[each.spectrum] = (
                    f"spans {len(covered)} intervals of other detectors, whose resolution in time "
                    "would be lost; search it on its own"
                )
                continue
            if len(covered) > 1:
                start, stop = np.delete(start, covered[1:]), np.delete(stop, covered[:-1])
                account.notes.append("Intervals were merged, to match a detector's longer ones.")
            elif not len(covered) and shared.sum() < 0.5 * each.width:
                at = int(np.searchsorted((start + stop) / 2, (each.start + each.stop) / 2))
                low, high = max([each.start, *stop[:at]]), min([each.stop, *start[at:]])
                if high > low:
                    start, stop = np.insert(start, at, low), np.insert(stop, at, high)
            moved[index].append(each)
    moved = [
        [replace(p, bin=int(_overlaps(start, stop, p).argmax())) for p in own] for own in moved
    ]

    untimed = [index for index, own in enumerate(detectors) if own and index not in timed]
    if untimed and not timed:
        longest = max(detectors[index][0].spectrum.exposure for index in untimed)
        start, stop = np.zeros(1), np.array([longest])
        account.notes.append(
            "The files give no times, so the interval is shown as starting at 0 s."
        )
    for index in untimed:
        if len(start) == 1:
            moved[index] = [replace(detectors[index][0], bin=0)]
        else:
            reason = f"has no times, and the burst has {len(start)} intervals; {_GIVE_TIMES}"
            account.reasons[detectors[index][0].spectrum] = reason
    if untimed and len(start) == 1 and len(untimed) + len(timed) > 1:
        account.notes.append("Spectra without times were taken to cover the same interval.")
    return start, stop, moved


def _aligned(own: Sequence[Placed], first: Sequence[Placed], account: Account) -> Sequence[Placed]:
    """Give another clock's intervals the times of the first detector's, if they are alike."""
    clocks = own[0].spectrum.clock, first[0].spectrum.clock
    if clocks[0] == clocks[1]:
        return own
    by_hand = any(each.spectrum.pairing.times for each in own)
    if len(own) == len(first) and not by_hand:
        ratios = np.array([a.width / b.width for a, b in zip(own, first, strict=True)])
        offsets = np.array([b.start - a.start for a, b in zip(own, first, strict=True)])
        steady = np.ptp(offsets) < 0.5 * np.median([each.width for each in first])
        if steady and (np.abs(np.log(ratios)) < math.log(_ALIKE)).all():
            account.notes.append(
                f"{clocks[0]} has its own clock. Its {own[0].start:.3f} to {own[-1].stop:.3f} s "
                f"were fitted with {first[0].start:.3f} to {first[-1].stop:.3f} s of {clocks[1]}."
            )
            return [replace(a, start=b.start, stop=b.stop) for a, b in zip(own, first, strict=True)]
    if not by_hand:
        account.notes.append(
            f"{clocks[0]} and {clocks[1]} were taken to count from the same moment; {_GIVE_TIMES}."
        )
    return own


def _ends(placed: Sequence[Placed]) -> tuple[Floats, Floats]:
    return np.array([each.start for each in placed]), np.array([each.stop for each in placed])


def _overlaps(start: Floats, stop: Floats, one: Placed) -> Floats:
    return np.maximum(np.minimum(stop, one.stop) - np.maximum(start, one.start), 0)
