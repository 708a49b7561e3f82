"""One burst's files to its light curves: the unit of work that threads and clusters share."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from bayesline.bursts import flags
from bayesline.bursts.background import Background
from bayesline.bursts.band_curve import BandCounts, Curve, Interval, band_counts, estimate_e_low
from bayesline.bursts.overrides import GivenDetector, GivenWindow
from bayesline.bursts.quiet_time import burst_background
from bayesline.bursts.window import find_emission, origin, search_curves
from bayesline.errors import InputError
from bayesline.instruments.fitsfile import causes
from bayesline.instruments.inventory import ORPHAN, DetectorFiles, LeftOut, Source, read_detector
from bayesline.instruments.names import detector_key
from bayesline.instruments.responses import FAR, Responses
from bayesline.instruments.spectra import Spectra
from bayesline.survey.checks import MAX_BINS
from bayesline.survey.lightcurves import Detector

_WEAK_WINDOW = 2.0  # s
_SAME_TRIGGER = 0.01  # s


@dataclass(frozen=True)
class BurstTask:
    """All that is needed to ingest one burst. `detectors` is keyed by `detector_key`."""

    files: list[DetectorFiles]
    band: Interval
    bin_width: float
    e_low: float | None
    given: GivenWindow
    detectors: dict[str, GivenDetector]
    plots: str | None


@dataclass
class BurstOutcome:
    """A burst's light curves, each with the files that it came from, the data file first."""

    name: str
    curves: list[tuple[Detector, list[Source]]] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass
class _Observation:
    """What is kept of a detector's files once its spectra are summed over channels."""

    sources: list[Source]
    band: BandCounts
    search: list[Curve]
    angle: float | None
    pointings: Responses | None
    e_low: float
    flags: set[str]
    trigger: float | None

    @property
    def curve(self) -> Curve:
        """The light curve to which the background is fitted."""
        return self.band.while_live


def ingest_burst(task: BurstTask) -> BurstOutcome:
    """Read a burst's files, find its window, and fit each detector's background."""
    outcome = BurstOutcome(task.files[0].data[0].identity.burst)
    seen = [each for files in task.files if (each := _observe(files, task, outcome.left_out))]
    if not seen:
        return outcome
    triggers = [each.trigger for each in seen if each.trigger is not None]
    if triggers and (apart := max(triggers) - min(triggers)) > _SAME_TRIGGER:
        outcome.notes.append(
            f"The files of {outcome.name} have TRIGTIMEs {apart:.6g} apart, yet share one window, "
            "counted from each file's own. Give them one TRIGTIME, or another OBJECT if they "
            "are not one burst."
        )
    try:
        emission = find_emission([each.search for each in seen])
    except Exception as error:  # one burst's odd data must not lose a long run
        reason = f"the search for its burst failed ({type(error).__name__}: {error})"
        for observation in seen:
            outcome.left_out += left_with_responses(observation.sources, reason)
        return outcome
    zero = origin(seen[0].curve)
    window = task.given.window or emission.window or (zero, zero + _WEAK_WINDOW)
    shared = flags.emission_flags(emission, window, given=task.given.window is not None)
    for observation in seen:
        source = observation.sources[0]
        try:
            with causes(source.path):
                _bins_in(observation.band.curve, window)
                background = burst_background(observation.curve, window, emission, task.given)
                raised = shared | flags.background_flags(
                    observation.curve, background, window, emission.episodes
                )
                detector = _detector(observation, window, background, raised, task.band)
        except InputError as error:
            outcome.left_out += left_with_responses(observation.sources, str(error))
            continue
        outcome.curves.append((detector, observation.sources))
        if task.plots is not None:
            from bayesline.bursts.window_plots import save_plot

            try:
                curves = observation.curve, observation.search[emission.band]
                save_plot(task.plots, outcome.name, detector, *curves, background, emission.band)
            except InputError as error:
                outcome.notes.append(f"A plot is missing. {error}")
    return outcome


def left_with_responses(sources: list[Source], reason: str) -> list[LeftOut]:
    """Leave out a data file, and the response that went with it."""
    return [LeftOut(sources[0].name, reason), *(LeftOut(each.name, ORPHAN) for each in sources[1:])]


def _observe(files: DetectorFiles, task: BurstTask, left_out: list[LeftOut]) -> _Observation | None:
    """Use the best of a detector's data files that can be used, so that it counts once."""
    given = task.detectors.get(detector_key(files.data[0].identity.detector), GivenDetector())
    seen: list[_Observation] = []
    _, used, unused = read_detector(
        files, task.bin_width, lambda spectra: seen.append(_summed(spectra, task, given))
    )
    left_out += unused
    if not seen:
        return None
    seen[0].sources = used
    return seen[0]


def _summed(spectra: Spectra, task: BurstTask, given: GivenDetector) -> _Observation:
    band = band_counts(spectra, task.band)
    angle, pointings = spectra.angle, spectra.pointings
    # The matrices give only the angle here, so their doubts go when the user gives that.
    raised = set(spectra.flags) - {"response_direct_only"} | band.flags
    if given.angle is not None:
        angle, pointings, raised = given.angle, None, raised - {"response_superseded"}
    if angle is None and pointings is None:
        lack = "neither it nor a response gives one. Add a response with DET_ANG"
        if spectra.responses is not None:
            name = spectra.responses.stored[0].file.path.name
            lack = f"its response {name} has no DET_ANG. Add a response that has, such as an .rsp2"
        raise InputError(f"has no angle: {lack}, or give the angle with --angles")
    if task.given.window is not None:
        _bins_in(band.curve, task.given.window)  # another of the detector's files may do better
    known = [each for each in (given.e_low, spectra.e_low, task.e_low) if each is not None]
    e_low = known[0] if known else round(estimate_e_low(spectra), 2)
    if not known:
        raised.add("e_low_estimated")
    if e_low > task.band[0] + 0.1 * band.width:
        raised.add("band_below_e_low")
    search = search_curves(spectra)
    return _Observation([], band, search, angle, pointings, e_low, raised, spectra.trigger)


def _bins_in(curve: Curve, window: Interval) -> Curve:
    inside = curve[curve.overlapping([window])]
    if not len(inside):
        raise InputError(
            f"has no data in the window, {window[0]:.10g} to {window[1]:.10g} s; its data run "
            f"from {curve.start[0]:.10g} to {curve.stop[-1]:.10g} s"
            + ", with a gap or bad rows there"
            * bool(curve.start[0] < window[0] < curve.stop[-1])
        )
    if len(inside) > MAX_BINS:
        raise InputError(
            f"has {len(inside):,} bins in the window and the limit is {MAX_BINS:,}. Rebin it to "
            f"{1.1 * inside.width.sum() / MAX_BINS:.2g} s or more (for events, with --bin-width)"
        )
    return inside


def _detector(
    seen: _Observation, window: Interval, background: Background, found: set[str], band: Interval
) -> Detector:
    inside, identity = _bins_in(seen.band.curve, window), seen.sources[0].identity
    raised = found | seen.flags | flags.coverage_flags(seen.band.curve, window)
    angle, middle = seen.angle, (window[0] + window[1]) / 2
    if seen.pointings is not None:
        angle = float(seen.pointings.angles[seen.pointings.index_at(middle)])
        if seen.pointings.distance((middle, middle)) > FAR:
            raised.add("response_far")
    assert angle is not None  # `_summed` refuses a detector without one
    # A survey's background is per second of a bin's width, of which only a part may be live.
    live = seen.band.live_share[seen.band.curve.overlapping([window])]
    record = {
        "instrument": identity.instrument,
        "flags": " ".join(name for name in flags.FLAGS if name in raised),
        "band_low": band[0],
        "band_high": band[1],
        "window_start": window[0],
        "window_stop": window[1],
    }
    return Detector(
        identity.detector,
        inside.start,
        inside.stop,
        inside.counts,
        np.round(background.fit.rate(inside.start, inside.stop) * live, 6),
        round(seen.band.width, 5),
        angle,
        seen.e_low,
        record,
    )
