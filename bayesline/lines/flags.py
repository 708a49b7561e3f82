"""What a person should look at before trusting a burst's search."""

from __future__ import annotations

import math

from bayesline.bursts.flags import FLAGS as BURST_FLAGS
from bayesline.lines.candidates.refit import Candidate
from bayesline.spectral.binned import BinnedBurst
from bayesline.spectral.instrument_defaults import defaults_for

_OF_CANDIDATE = {
    "edge": "the candidate lies at an absorption edge of a detector",
    "background_line": "the candidate lies at a line of a detector's background",
    "end_of_range": "the candidate lies at an end of the energies fitted",
    "single_detector": "only one detector can see the candidate, so no other checks it",
}
#: Each flag and its meaning. The names are stored, so they never change.
FLAGS = (
    _OF_CANDIDATE
    | {
        "pile_up": "a detector counts so fast that pulses pile up, which distorts spectra",
        "poor_continuum": "the continuum misfits beyond the errors assumed, which were widened",
        "large_angle": "a detector is far off axis, where its response is poorly known",
        "detectors_disagree": "the peak is significant, but the detectors' strengths differ",
        "not_confirmed": "the peak is significant, but the full refit does not confirm it",
        "too_broad": "the peak is significant, but so wide that it is a bend of the continuum",
        "one_bin": "there is one time bin, so every line is taken to last all through it",
    }
    | BURST_FLAGS
)
_HARMLESS = ("repeated_events", "bad_channels", "separate_episodes")
#: The flags that cast doubt on a burst's evidence. Those of its candidate do so only if the
#: evidence favours a line.
DOUBTS = frozenset(FLAGS) - {*_OF_CANDIDATE, *_HARMLESS}
_LARGE_ANGLE = 120.0  # degrees, for a detector that sees to both sides


def data_flags(burst: BinnedBurst) -> set[str]:
    """Return the flags that the data raise, whatever is found in them."""
    raised = set(burst.flags) | ({"one_bin"} if len(burst.t_start) == 1 else set())
    for each in burst.detectors:
        rule = defaults_for(each.instrument)
        if each.peak_rate > rule.pile_up:
            raised.add("pile_up")
        if each.angle > min(rule.max_angle, _LARGE_ANGLE):
            raised.add("large_angle")
    return raised


def candidate_flags(burst: BinnedBurst, candidate: Candidate) -> set[str]:
    """Return the flags of a candidate's place and witnesses."""
    seeing = [d for d, a in zip(burst.detectors, candidate.strengths, strict=True) if a == a]
    energies = [candidate.energy * order for order in (1, 2)[: 1 + bool(candidate.harmonic)]]
    reach = max(candidate.sigma / candidate.energy, 0.06)

    def near(places: tuple[float, ...], reach: float) -> bool:
        return any(abs(math.log(energy / at)) < reach for energy in energies for at in places)

    rules = [defaults_for(each.instrument) for each in seeing]
    ends = float(burst.channels.min()), float(burst.channels.max())
    raised = {
        "edge": any(near(rule.edges, reach + 0.12) for rule in rules),
        "background_line": any(near(rule.background_lines, reach) for rule in rules),
        "end_of_range": near(ends, 2 * reach) or candidate.energy - 2.5 * candidate.sigma < ends[0],
        "single_detector": len(seeing) < 2,
    }
    return {name for name, holds in raised.items() if holds}
