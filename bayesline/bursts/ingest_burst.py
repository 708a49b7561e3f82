"""One burst's files to its light curves: the unit of work that threads and clusters share."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from bayesline.bursts import flags
from bayesline.bursts.background import Background
from bayesline.bursts.band_curve import Curve, Interval, band_curve, estimate_e_low
from bayesline.bursts.overrides import GivenDetector, GivenWindow
from bayesline.bursts.quiet_time import burst_background
from bayesline.bursts.window import find_emission, origin, search_curves
from bayesline.errors import InputError
from bayesline.instruments.fitsfile import FitsFile
from bayesline.instruments.inventory import DetectorFiles, LeftOut, Source
from bayesline.instruments.names import detector_key
from bayesline.instruments.pointings import Pointing, angle_during, read_pointings
from bayesline.instruments.reading import causes, format_of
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
    curve: Curve
    search: list[Curve]
    band_width: float
    pointings: list[Pointing]
    e_low: float
    flags: set[str]
    trigger: float | None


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
                _bins_in(observation.curve, window)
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
    return [LeftOut(sources[0].name, reason), *(_orphan(each) for each in sources[1:])]


def _orphan(response: Source) -> LeftOut:
    return LeftOut(response.name, "is a response whose data file was left out")


def _observe(files: DetectorFiles, task: BurstTask, left_out: list[LeftOut]) -> _Observation | None:
    """Use the best of a detector's data files that can be used, so that it counts once."""
    given = task.detectors.get(detector_key(files.data[0].identity.detector), GivenDetector())
    response, pointings = _best_response(files.responses, given, left_out)
    chosen = None
    for source in files.data:
        if chosen is not None:
            used = chosen.sources[0]
            reason = f"is a duplicate: {used.name} ({used.identity.kind}) covers this detector"
            left_out.append(LeftOut(source.name, reason))
            continue
        try:
            with causes(source.path):
                chosen = _read(source, task, given, pointings)
        except InputError as error:
            left_out.append(LeftOut(source.name, str(error)))
    if response is not None and chosen is None:
        left_out.append(_orphan(response))
    elif response is not None and chosen is not None:
        chosen.sources.append(response)
    return chosen


def _best_response(
    sources: tuple[Source, ...], given: GivenDetector, left_out: list[LeftOut]
) -> tuple[Source | None, list[Pointing]]:
    best, pointings = None, []
    for source in sources:
        if best is not None or given.angle is not None:
            other = "the table of angles" if best is None else best.name
            left_out.append(LeftOut(source.name, f"is a spare response: {other} gives the angle"))
            continue
        try:
            with causes(source.path):
                best, pointings = source, read_pointings(FitsFile(source.path))
        except InputError as error:
            left_out.append(LeftOut(source.name, str(error)))
    return best, pointings


def _read(
    source: Source, task: BurstTask, given: GivenDetector, pointings: list[Pointing]
) -> _Observation:
    file = FitsFile(source.path)
    spectra = format_of(file).read(file, task.bin_width)
    curve, band_width = band_curve(spectra, task.band)
    angle = spectra.angle if given.angle is None and not pointings else given.angle
    if angle is not None:
        pointings = [Pointing(-np.inf, np.inf, angle)]
    if not pointings:
        raise InputError(
            "has no angle: neither it nor a response gives one. Add a response with DET_ANG, "
            "or give the angle with --angles"
        )
    if task.given.window is not None:
        _bins_in(curve, task.given.window)  # another of the detector's files may do better
    known = [each for each in (given.e_low, spectra.e_low, task.e_low) if each is not None]
    e_low = known[0] if known else round(estimate_e_low(spectra), 2)
    raised = set() if known else {"e_low_estimated"}
    if e_low > task.band[0] + 0.1 * band_width:
        raised.add("band_below_e_low")
    search = search_curves(spectra)
    trigger = file.number("TRIGTIME", file.find("SPECTRUM"))
    return _Observation([source], curve, search, band_width, pointings, e_low, raised, trigger)


def _bins_in(curve: Curve, window: Interval) -> Curve:
    inside = curve[curve.overlapping([window])]
    if not len(inside):
        raise InputError(
            f"has no data in the window, {window[0]:.10g} to {window[1]:.10g} s; its data run "
            f"from {curve.start[0]:.10g} to {curve.stop[-1]:.10g} s"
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
    inside, identity = _bins_in(seen.curve, window), seen.sources[0].identity
    raised = found | seen.flags | flags.coverage_flags(seen.curve, window)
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
        np.round(background.fit.rate(inside.start, inside.stop), 6),
        round(seen.band_width, 5),
        angle_during(seen.pointings, window),
        seen.e_low,
        record,
    )
