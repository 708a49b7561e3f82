"""Files grouped by burst and detector, and the best of them read. Every file is accounted for."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from bayesline.errors import InputError
from bayesline.instruments.fitsfile import FitsFile, causes
from bayesline.instruments.listing import (
    RESPONSE,
    UNFINISHED,
    LeftOut,
    Source,
    list_files,
    superseded,
)
from bayesline.instruments.matrices import photon_paths
from bayesline.instruments.names import burst_in, burst_key, burst_name, detector_key
from bayesline.instruments.reading import format_of
from bayesline.instruments.responses import Responses, responses_in
from bayesline.instruments.spectra import Identity, Spectra

__all__ = ["UNFINISHED", "DetectorFiles", "LeftOut", "Source", "read_detector", "take_inventory"]

ORPHAN = "is a response whose data file was left out"


@dataclass(frozen=True)
class DetectorFiles:
    """One detector's files of one burst, the best of each sort first.

    `superseded` holds the paths of the responses that were made for an older position.
    """

    data: tuple[Source, ...]
    responses: tuple[Source, ...]
    superseded: frozenset[str] = frozenset()


def take_inventory(
    paths: Sequence[str],
    prefer: str | None,
    threads: int | None,
    cluster: Any,
    burst: str | None = None,
    *,
    overrule: bool = False,
) -> tuple[dict[str, list[DetectorFiles]], list[LeftOut]]:
    """Return each burst's detectors by `burst_key`, and the files that belong to none.

    `burst` names the files whose headers name no burst, or with `overrule` all of them.
    """
    burst = burst_name(burst)
    sources, unread = list_files(paths, threads, cluster)
    bursts, left_out = group_files(sources, prefer, burst, overrule=overrule)
    return bursts, unread + left_out


def group_files(
    listed: Sequence[Source], prefer: str | None, burst: str | None, *, overrule: bool = False
) -> tuple[dict[str, list[DetectorFiles]], list[LeftOut]]:
    """Return what `take_inventory` does, for files that are already listed."""
    left_out: list[LeftOut] = []
    sources = sorted(listed, key=lambda each: each.path)
    sources.sort(key=lambda s: (s.identity.kind.lower() == prefer, s.identity.rank), reverse=True)
    backgrounds = {
        os.path.realpath(path): each
        for each in sources
        for path in each.identity.background_files
        if os.path.realpath(path) != os.path.realpath(each.path)
    }
    data: dict[tuple[str, str], list[Source]] = {}
    for source in (each for each in sources if each.identity.kind != RESPONSE):
        named = "" if overrule and burst else source.identity.burst
        name = named or burst or _burst_in(source.path)
        if backgrounds and (owner := backgrounds.get(os.path.realpath(source.path))):
            left_out.append(
                LeftOut(source.name, f"holds the background of {owner.name} (BACKFILE)")
            )
        elif not name:
            reason = "has no OBJECT keyword to name its burst; name it with --burst"
            left_out.append(LeftOut(source.name, reason))
        else:
            identity = dataclasses.replace(source.identity, burst=name)
            source = dataclasses.replace(source, identity=identity)
            data.setdefault(_key(identity), []).append(source)

    matrices = [each for each in sources if each.identity.kind == RESPONSE]
    responses = _paired(matrices, data, burst, left_out)
    by_burst: dict[str, list[Source]] = {}
    for key, group in responses.items():
        by_burst.setdefault(key[0], []).extend(group)
    stale = {name: superseded(group) for name, group in by_burst.items()}
    bursts: dict[str, list[DetectorFiles]] = {}
    for key, group in sorted(data.items()):
        old = stale.get(key[0], frozenset())
        ranked = sorted(responses.get(key, []), key=lambda each: each.path in old)
        bursts.setdefault(key[0], []).append(DetectorFiles(tuple(group), tuple(ranked), old))
    return bursts, left_out


def _key(identity: Identity) -> tuple[str, str]:
    return burst_key(identity.burst), detector_key(identity.detector)


def _burst_in(path: str) -> str:
    folder, name = os.path.split(path)
    return burst_in(name) or burst_in(os.path.basename(folder))


def _paired(
    responses: Sequence[Source],
    data: dict[tuple[str, str], list[Source]],
    burst: str | None,
    left_out: list[LeftOut],
) -> dict[tuple[str, str], list[Source]]:
    """Give each response to the data that link to it, share its trigger's time, or its name."""
    linked: dict[str, tuple[str, str]] = {}
    timed: dict[tuple[int, str], tuple[str, str]] = {}
    for key, group in data.items():
        for identity in (source.identity for source in group):
            linked |= {os.path.realpath(path): key for path in identity.response_files}
            if identity.trigger is not None:
                timed |= {(round(identity.trigger) + step, key[1]): key for step in (-1, 0, 1)}
    paired: dict[tuple[str, str], list[Source]] = {}
    for source in responses:
        identity, detector = source.identity, detector_key(source.identity.detector)
        keys = [
            linked.get(os.path.realpath(source.path)) if linked else None,
            None if identity.trigger is None else timed.get((round(identity.trigger), detector)),
            (burst_key(identity.burst or burst or _burst_in(source.path)), detector),
        ]
        if found := next((key for key in keys if key in data), None):
            paired.setdefault(found, []).append(source)
        else:
            left_out.append(LeftOut(source.name, "is a response without a data file"))
    return paired


def read_detector(
    files: DetectorFiles, bin_width: float, check: Callable[[Spectra], object] | None = None
) -> tuple[Spectra | None, list[Source], list[LeftOut]]:
    """Read a detector's best usable data file, with the best response for its channels.

    Parameters
    ----------
    bin_width
        The width in s at which events are binned.
    check
        Raises `InputError` for spectra that will not do, so that the next file is tried.

    Returns
    -------
    spectra, used, left_out
        `used` has the data file, then its response, then another that gives the angle if that
        one does not. `spectra` is None if no data file can be used.
    """
    left_out: list[LeftOut] = []
    for index, source in enumerate(files.data):
        try:
            with causes(source.path):
                file = FitsFile(source.path)
                spectra = format_of(file).read(file, bin_width)
                spectra = dataclasses.replace(spectra, burst=source.identity.burst)
                spectra, used, unused = _with_response(spectra, source, files)
                if check is not None:
                    check(spectra)
        except InputError as error:
            left_out.append(LeftOut(source.name, str(error)))
            continue
        reason = f"is a duplicate: {source.name} ({source.identity.kind}) covers this detector"
        left_out += [LeftOut(each.name, reason) for each in files.data[index + 1 :]]
        return spectra, [source, *used], left_out + unused
    return None, [], left_out + [LeftOut(each.name, _why_unused(each)) for each in files.responses]


def _why_unused(response: Source) -> str:
    """Say what is wrong with a response whose data were left out, as it may be the cause."""
    try:
        with causes(response.path):
            found = responses_in(FitsFile(response.path))
    except InputError as error:
        return str(error)
    lacking = response.identity.instrument.startswith("GBM") and found.with_angles() is None
    return ORPHAN + "; it has no angle (DET_ANG)" * lacking


def _with_response(
    spectra: Spectra, data: Source, files: DetectorFiles
) -> tuple[Spectra, list[Source], list[LeftOut]]:
    """Attach the best matrices for these channels, and the best that give an angle."""
    used: list[Source] = []
    left_out: list[LeftOut] = []
    responses, pointings, flags = spectra.responses, spectra.pointings, set(spectra.flags)
    if responses is not None and _fault(responses, spectra):
        responses = None
    attached = () if responses is None and pointings is None else data.identity.response_files
    named = {os.path.realpath(path) for path in attached}
    for source in files.responses:
        stale = source.path in files.superseded
        # An older position's angle would be wrong for a newer matrix.
        wants_angle = pointings is None and not (responses is not None and stale)
        wants_angle &= spectra.angle is None or data.identity.instrument.startswith("GBM")
        if named and os.path.realpath(source.path) in named:
            used.insert(0, source)
            continue
        if responses is not None and not wants_angle:
            why = "a newer one has another position" if stale else "a better one is used"
            left_out.append(LeftOut(source.name, f"is a spare response: {why}"))
            continue
        try:
            with causes(source.path):
                found = responses_in(FitsFile(source.path))
        except InputError as error:
            left_out.append(LeftOut(source.name, str(error)))
            continue
        fault = "is a spare response: a better one is used"
        fault = _fault(found, spectra) if responses is None else fault
        angles = found.with_angles() if wants_angle else None
        if fault and angles is None:
            left_out.append(LeftOut(source.name, fault))
            continue
        used.insert(len(used) if fault else 0, source)
        responses, pointings = responses if fault else found, angles or pointings
        flags |= {"response_superseded"} if stale else set()
    unlisted = named - {os.path.realpath(each.path) for each in used} if named else ()
    identity = dataclasses.replace(data.identity, kind=RESPONSE)
    used[:0] = [Source(path, path, identity) for path in sorted(unlisted)]
    if responses is not None and photon_paths(responses.stored[0].unit) == "direct":
        flags.add("response_direct_only")
    changed = dataclasses.replace(
        spectra, responses=responses, pointings=pointings, flags=frozenset(flags)
    )
    return changed, used, left_out


def _fault(responses: Responses, spectra: Spectra) -> str:
    """Return why these matrices cannot serve the spectra, or ""."""
    if responses.untimed:
        return "has several matrices without times, and no data file's RESPFILE gives them"
    index = int(responses.index_at(0.0))
    try:
        with causes(responses.stored[index].file.path):
            problem = spectra.mismatch(responses[index].channels)
    except InputError as error:
        return str(error)
    return problem and f"is a response for other channels: {problem}"
