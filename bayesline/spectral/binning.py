"""From a burst's raw spectra to the detectors, time bins and backgrounds that are fitted."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from bayesline.arrays import Flags, Floats, Integers, Interval
from bayesline.bursts import flags
from bayesline.bursts.band_curve import Curve, curve_of, estimate_e_low
from bayesline.bursts.channel_background import fit_channels
from bayesline.bursts.overrides import GivenWindow
from bayesline.bursts.quiet_time import burst_background
from bayesline.bursts.window import Emission, find_emission, origin, search_curves
from bayesline.errors import InputError
from bayesline.instruments.names import detector_key
from bayesline.instruments.responses import FAR
from bayesline.instruments.spectra import Spectra
from bayesline.spectral.binned import BinnedBurst, BinnedDetector
from bayesline.spectral.instrument_defaults import defaults_for, fit_range

MAX_TIME_BINS = 2500
MAX_CHANNELS = 2000  # over all of a burst's detectors
MAX_SIZE = 20_000_000  # the continuum's slopes are kept by bin, channel and parameter
FEWEST_CHANNELS = 8  # of one detector


def require_searchable(bins: int, channels: int, detectors: int = 1) -> None:
    """Refuse a burst that is over a limit."""
    if bins > MAX_TIME_BINS:
        raise InputError(
            f"has {bins:,} time bins and the limit is {MAX_TIME_BINS:,}; give it a shorter window "
            "(--windows) or, for events, wider bins (--bin-width)"
        )
    if channels > MAX_CHANNELS:
        raise InputError(
            f"has {channels:,} channels over its detectors and the limit is {MAX_CHANNELS:,}; "
            "give fewer detectors or a narrower --range"
        )
    if (size := bins * channels * (detectors + 4)) > MAX_SIZE:
        raise InputError(
            f"has {size:,} for time bins × channels × (detectors + 4) and the limit is "
            f"{MAX_SIZE:,}; give it a shorter window or fewer detectors"
        )


def choose_detectors(detectors: Sequence[Spectra], wanted: Collection[str] = ()) -> dict[int, str]:
    """Return why each detector that is not to be used is left out, by its index."""
    if wanted:
        names = [detector_key(each.detector) for each in detectors]
        return {i: "is not among --detectors" for i, name in enumerate(names) if name not in wanted}
    reasons: dict[int, str] = {}
    for kind in {each.instrument for each in detectors}:
        rule = defaults_for(kind)
        own = {i: each for i, each in enumerate(detectors) if each.instrument == kind}
        angles = {i: each.angle_during((0, 0)) or 0.0 for i, each in own.items()}
        facing = [i for i in own if angles[i] <= rule.max_angle]
        facing = facing or [min(own, key=angles.__getitem__)]
        areas = {i: _low_energy_area(own[i]) for i in facing}
        for i in own:
            if i not in facing:
                reasons[i] = f"is {angles[i]:.0f}° from the burst, beyond {rule.max_angle:g}°"
            elif (share := areas[i] / max(*areas.values(), 1e-300)) < rule.least_area:
                reasons[i] = f"has {share:.0%} of the effective area of the best of its kind"
    return {i: f"its detector {reason}" for i, reason in reasons.items()}


def _low_energy_area(spectra: Spectra) -> float:
    """Return the area in the lowest decade, which falls first with angle and behind the craft."""
    response = spectra.response_at(0.0)
    low, centres = fit_range(spectra.instrument, response.channels)[0], response.photon_bins.mean(1)
    return float(response.area[(centres > low) & (centres < 10 * low)].sum())


def bin_burst(
    name: str, detectors: Sequence[Spectra], given: GivenWindow, energies: Interval | None
) -> tuple[BinnedBurst, dict[int, str]]:
    """Return the burst, and why any of the detectors had to be left out, by its index."""
    reasons: dict[int, str] = {}
    channels: dict[int, Flags] = {}
    for index, each in enumerate(detectors):
        try:
            channels[index] = _channels(each, energies)
        except InputError as error:
            reasons[index] = str(error)
    if not channels:
        raise InputError("; ".join(sorted(set(reasons.values()))))
    emission = find_emission([search_curves(detectors[index]) for index in channels])
    window = given.window or emission.window
    if window is None:
        raise InputError("is too faint: no emission was found; --windows gives it an interval")
    spans = [window] if given.window else [window, *emission.extent]
    start, stop = _common_bins([detectors[index] for index in channels], spans)
    require_searchable(len(start), sum(int(each.sum()) for each in channels.values()))

    raised = flags.emission_flags(emission, window, given=given.window is not None)
    binned = []
    for index, chosen in channels.items():
        spectra = detectors[index]
        try:
            detector, doubts = _binned(spectra, chosen, (start, stop), window, emission, given)
        except InputError as error:
            reasons[index] = str(error)
            continue
        binned.append(detector)
        raised |= doubts | spectra.flags
    if not binned:
        raise InputError("; ".join(sorted(set(reasons.values()))))
    simulated = any(each.instrument.lower().startswith("simulated") for each in binned)
    burst = BinnedBurst(name, start, stop, tuple(binned), window, frozenset(raised), (), simulated)
    return burst, reasons


def _channels(spectra: Spectra, energies: Interval | None) -> Flags:
    """Mark the channels that lie wholly in the instrument's range, and in the user's."""
    response = spectra.response_at(origin(Curve(spectra.t_start, spectra.t_stop, spectra.t_stop)))
    low, high = fit_range(spectra.instrument, response.channels)
    if energies is not None:
        low, high = max(low, energies[0]), min(high, energies[1])
    if spectra.artifact_channels:
        low = max(low, estimate_e_low(spectra))
    bottom, top = response.channels.T
    chosen = (bottom >= low) & (top <= high) & (top > bottom) & response.area.any(axis=0)
    chosen[-1] = False  # it holds the overflow
    if chosen.sum() < FEWEST_CHANNELS:
        raise InputError(
            f"has {chosen.sum()} channels in the energies that are fitted, and a search needs "
            f"{FEWEST_CHANNELS}"
        )
    return chosen


def _common_bins(detectors: Sequence[Spectra], spans: list[Interval]) -> tuple[Floats, Floats]:
    """Return the bins of the most coarsely binned detector, with the others' where it has none."""
    curves = [Curve(each.t_start, each.t_stop, each.live_time) for each in detectors]
    curves = [each[each.overlapping(spans) & each.resolved] for each in curves]
    curves = sorted(filter(len, curves), key=lambda c: (-round(np.median(c.width), 3), -len(c)))
    if not curves:
        low, high = spans[0]
        raise InputError(f"has no time bins that resolve its window, {low:.10g} to {high:.10g} s")
    start, stop = curves[0].start, curves[0].stop
    for other in curves[1:]:
        nearest = np.minimum(np.searchsorted(stop, other.start, side="right"), len(stop) - 1)
        free = (start[nearest] >= other.stop) | (stop[nearest] <= other.start)
        start, stop = (
            np.sort(np.r_[start, other.start[free]]),
            np.sort(np.r_[stop, other.stop[free]]),
        )
    return start, stop


def _rows_in(spectra: Spectra, start: Floats, stop: Floats) -> tuple[Integers, Integers]:
    """Return the rows whose middle lies in a bin that is not much shorter, and those bins."""
    middle, width = (spectra.t_start + spectra.t_stop) / 2, spectra.t_stop - spectra.t_start
    place = np.minimum(np.searchsorted(stop, middle), len(stop) - 1)
    inside = (middle >= start[place]) & (middle <= stop[place])
    rows = np.flatnonzero(inside & (width < 5 * (stop - start)[place]))
    return rows, place[rows]


def _binned(
    spectra: Spectra,
    channels: Flags,
    bins: tuple[Floats, Floats],
    window: Interval,
    emission: Emission,
    given: GivenWindow,
) -> tuple[BinnedDetector, set[str]]:
    rows, place = _rows_in(spectra, *bins)
    if not len(rows) or spectra.responses is None:
        raise InputError(f"has no data from {bins[0][0]:.10g} to {bins[1][-1]:.10g} s")
    curve = curve_of(spectra, channels)
    summed = burst_background(curve, window, emission, given)
    raised = flags.background_flags(curve, summed, window, emission.episodes)
    # Dead time shortens the bins of `curve`, and is no gap.
    raised |= flags.coverage_flags(
        Curve(spectra.t_start, spectra.t_stop, spectra.live_time), window
    )
    if spectra.responses.distance(window) > FAR:
        raised.add("response_far")

    fitted = fit_channels(spectra, channels, summed)
    rates, errors = fitted.rates(spectra.t_start[rows], spectra.t_stop[rows])
    usable = spectra.usable[rows][:, channels] & fitted.known
    live = spectra.live_time[rows, None] * usable
    first = np.flatnonzero(np.diff(place, prepend=-1))

    def by_bin(values: Floats) -> Floats:
        totals = np.zeros((len(bins[0]), *values.shape[1:]))
        totals[place[first]] = np.add.reduceat(values, first, dtype=float)
        return totals

    used, matrix = np.unique(spectra.responses.index_at(sum(bins) / 2), return_inverse=True)
    responses = [spectra.responses[int(index)] for index in used]
    if any(not np.array_equal(each.photon_bins, responses[0].photon_bins) for each in responses):
        raise InputError("has response matrices with different photon bins")
    angle = spectra.angle_during(window)
    detector = BinnedDetector(
        spectra.detector,
        spectra.instrument,
        responses[0].channels[channels],
        responses[0].photon_bins,
        np.stack([each.area[:, channels] for each in responses]),
        matrix,
        by_bin(spectra.counts[rows][:, channels] * usable),
        by_bin(live),
        by_bin(rates * live),
        by_bin(errors * live[..., None]),
        peak_rate=float((spectra.counts[rows].sum(axis=1) / spectra.live_time[rows]).max()),
    )
    return replace(detector, angle=math.nan if angle is None else angle), raised
