"""From mission files to a survey of light curves."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from bayesline.bursts import overrides
from bayesline.bursts.band_curve import Interval
from bayesline.bursts.ingest_burst import BurstOutcome, BurstTask, ingest_burst, left_with_responses
from bayesline.bursts.ingested import IngestedSurvey
from bayesline.bursts.needless_files import needless_files
from bayesline.display import counted, some
from bayesline.errors import (
    BayeslineWarning,
    InputError,
    printable,
    quoted,
    recorded_warnings,
    require_number,
    warn,
)
from bayesline.files import PathLike, require_writable
from bayesline.instruments.inventory import LeftOut, take_inventory
from bayesline.instruments.names import burst_key, detector_key
from bayesline.instruments.reading import (
    DEFAULT_BIN_WIDTH,
    MIN_BIN_WIDTH,
    require_preference,
    without_fits_warnings,
)
from bayesline.parallel import map_tasks, single_threaded_blas
from bayesline.survey.checks import light_curves_from
from bayesline.survey.lightcurves import Burst, Detector, LightCurves
from bayesline.tables.read_table import TableLike
from bayesline.tables.table import Table


def ingest(
    paths: PathLike | Iterable[PathLike],
    *,
    burst: str | None = None,
    windows: TableLike | None = None,
    band: Sequence[float] = (25.0, 35.0),
    angles: TableLike | None = None,
    e_low: float | None = None,
    detections: overrides.Names | None = None,
    prefer: str = "cspec",
    bin_width: float | None = None,
    plots: PathLike | None = None,
    threads: int | None = None,
    cluster: Any = None,
) -> IngestedSurvey:
    """Build a survey from BATSE BFITS, GBM CSPEC and TTE, and OGIP type II PHA files.

    Parameters
    ----------
    paths
        Files and folders, gzipped or not. GBM responses among them give the angles.
    burst
        The name of the burst in the files whose headers give none, as those of 3ML.
    windows
        A table of ``burst, t_start, t_stop`` in s from the trigger, BATSE's duration table or a
        GBM catalogue export. A burst that it lacks gets a T90-like window from its data.
    band
        The channels whose centre lies between these energies, in keV, are summed.
    angles
        A table of ``burst, detector`` with ``angle`` (deg) or ``e_low`` (keV) or both.
    e_low
        The lowest usable energy in keV of the detectors for which none is known, as BATSE's.
        Without it, theirs is estimated and flagged.
    detections
        The bursts with lines: a list of names, a file of them, or a table with ``detected``.
    prefer
        Which to use where both cover a detector: ``"cspec"`` or ``"tte"``.
    bin_width
        The width in s at which events are binned; by default 0.256.
    plots
        A folder for a picture of each light curve.
    threads, cluster
        How many threads to use, or a Dask scheduler or client whose workers see the same files.

    Returns
    -------
    IngestedSurvey
        Light curves for `fit`, with their ``flags``, ``windows`` and the files ``left_out``.
    """
    many = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    places = [os.path.expanduser(path) for path in many]
    limits = _band(band)
    require_preference(prefer)
    width = DEFAULT_BIN_WIDTH if bin_width is None else bin_width
    width = require_number("bin_width", width, at_least=MIN_BIN_WIDTH)
    e_low = None if e_low is None else require_number("e_low", e_low, at_least=0)
    folder = None if plots is None else os.path.abspath(os.path.expanduser(plots))
    if folder is not None:
        require_writable(os.path.join(folder, "plot.png"))
    with recorded_warnings() as cautions:
        unread = detections is None
        given = {} if windows is None else overrides.read_windows(windows, say_detections=unread)
        rows = {} if angles is None else overrides.read_detectors(angles, say_detections=unread)
        marked = None if detections is None else overrides.read_names(detections, detected=True)
    by_burst: dict[str, dict[str, overrides.GivenDetector]] = {}
    for key, entry in rows.items():
        by_burst.setdefault(key[0], {})[key[1]] = entry

    with without_fits_warnings(), single_threaded_blas():
        found, left_out = take_inventory(places, prefer.lower(), threads, cluster, burst)
        none = overrides.GivenWindow()
        tasks = [
            BurstTask(files, limits, width, e_low, given.get(k, none), by_burst.get(k, {}), folder)
            for k, files in found.items()
        ]
        label = "Ingesting bursts"
        outcomes = map_tasks(ingest_burst, tasks, label=label, threads=threads, cluster=cluster)
    for outcome in outcomes:
        _keep_loadable(outcome)
        left_out += outcome.left_out
    left_out.sort(key=lambda each: each.file)
    kept = sorted((each for each in outcomes if each.curves), key=lambda each: each.name)
    if not kept:
        raise _nothing_usable(places, left_out)

    timed = {each.name for each in kept if given.get(burst_key(each.name), none).window}
    notes = [note for outcome in outcomes for note in outcome.notes]
    if windows is not None and (untimed := [e.name for e in kept if e.name not in timed]):
        notes.append(f"No window was given for {some(untimed)}: found from the data instead.")
    notes += _unused_settings(kept, by_burst, e_low, bin_width, prefer)
    if burst is not None and burst_key(str(burst)) not in found:
        notes.append(f"No light curve is named {burst}: a name in a file's headers comes first.")
    needless = needless_files((f for each in kept for f in found[burst_key(each.name)]), left_out)
    survey = _assemble(kept, marked, left_out, notes, cautions, timed, needless)
    for note in survey.notes:
        warn(note)
    return survey


def _band(band: Sequence[float]) -> Interval:
    try:
        low, high = band
    except (TypeError, ValueError):
        raise InputError(f"band must be two energies in keV, not {quoted(band)}") from None
    low = require_number("the band's lower end", low, at_least=0)
    return low, require_number("the band's upper end", high, above=low)


def _keep_loadable(outcome: BurstOutcome) -> None:
    """Leave out a light curve that `load_survey` would refuse, and with it the whole survey."""
    for curve in list(outcome.curves):
        frame = LightCurves((Burst(outcome.name, (curve[0],)),)).to_dataframe()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", BayeslineWarning)  # the flags say the same
                light_curves_from(Table.from_frame(frame, "its light curve"), "")
        except InputError as error:
            outcome.curves.remove(curve)
            outcome.left_out += left_with_responses(curve[1], str(error))


def _nothing_usable(places: Sequence[str], left_out: Sequence[LeftOut]) -> InputError:
    if not left_out:
        return InputError(f"there are no files in {', '.join(places) or 'an empty list of paths'}")
    # The responses only follow their data files.
    first = sorted(left_out, key=lambda each: "response" in each.reason[:20])[:20]
    reasons = " ".join(f"{each.file}: {each.reason}." for each in first)
    more = f" And {len(left_out) - len(first)} more." * (len(left_out) > len(first))
    return InputError(f"no file gave a light curve. {reasons}{more}")


def _unused_settings(
    kept: Sequence[BurstOutcome],
    by_burst: dict[str, dict[str, overrides.GivenDetector]],
    e_low: float | None,
    bin_width: float | None,
    prefer: str,
) -> Iterator[str]:
    """Say what the user gave that had no effect."""
    curves = [(each.name, *curve) for each in kept for curve in each.curves]
    used = {(burst_key(burst), detector_key(detector.name)) for burst, detector, _ in curves}
    rows = {(burst, name) for burst, detectors in by_burst.items() for name in detectors}
    if spare := [" ".join(row) for row in rows - used]:
        yield f"The table of angles has rows that match no light curve: {some(spare)}."
    if e_low is not None and all(detector.e_low != e_low for _, detector, _ in curves):
        yield "The given E_low was not used: each detector has its own. --angles overrides those."
    events = any(files[0].identity.kind == "TTE" for *_, files in curves)
    if prefer.lower() == "tte" and not events:
        yield "--prefer tte has no effect here: no burst has events."
    if bin_width is not None and not events:
        yield "The bin width was not used, as no events were; --prefer tte takes them over CSPEC."


def _assemble(
    kept: Sequence[BurstOutcome],
    marked: list[str] | None,
    left_out: Sequence[LeftOut],
    notes: list[str],
    cautions: list[str],
    timed: set[str],
    needless: frozenset[str] = frozenset(),
) -> IngestedSurvey:
    lines = {burst_key(name): name for name in marked or ()}
    bursts = tuple(Burst(each.name, _by_name(each), burst_key(each.name) in lines) for each in kept)
    if marked == []:
        notes.append("The list of detections is empty, so no burst is marked as having a line.")
        cautions.append(notes[-1])
    present = {burst_key(burst.name) for burst in bursts}
    if lost := [name for key, name in lines.items() if key not in present]:
        notes.append(f"Detections NOT counted, as the survey lacks the burst: {some(lost, 50)}.")
        cautions.append(printable(notes[-1]))
    raised = [(b.name, d) for b in bursts for d in b.detectors if d.record["flags"]]
    if guessed := [d.e_low for _, d in raised if "e_low_estimated" in d.record["flags"]]:
        low, high = min(guessed), max(guessed)
        notes.append(
            f"E_low is an estimate for {counted(len(guessed), 'light curve')} ({low:g}"
            f"{f' to {high:g}' * (high > low)} keV), as the files hold none. A model drops "
            "detectors above its max_e_low, so give it with --e-low or --angles if you know it."
        )
    if raised:
        names = {name for name, _ in raised}
        notes.append(f"Flagged for a look (--plots draws them): {some(names)}.")
    if unusable := len(left_out) - len(needless):
        notes.append(f"Left out {counted(unusable, 'file')}, each listed with its reason.")
    files = {
        (each.name, detector.name): [source.name for source in sources]
        for each in kept
        for detector, sources in each.curves
    }
    return IngestedSurvey(
        bursts,
        detections_given=marked is not None,
        simulated=any(d.record["instrument"] == "SIMULATED" for b in bursts for d in b.detectors),
        left_out=tuple(left_out),
        notes=tuple(notes),
        cautions=tuple(cautions),
        _files=files,
        _needless=needless,
        _given_windows=frozenset(timed),
    )


def _by_name(outcome: BurstOutcome) -> tuple[Detector, ...]:
    return tuple(sorted((detector for detector, _ in outcome.curves), key=lambda each: each.name))
