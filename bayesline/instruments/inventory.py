"""From paths to files, grouped by burst and detector. Every file is accounted for."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from bayesline.errors import InputError
from bayesline.instruments import pointings
from bayesline.instruments.fitsfile import FitsFile
from bayesline.instruments.names import burst_key, detector_key
from bayesline.instruments.reading import causes, format_of
from bayesline.instruments.spectra import Identity
from bayesline.parallel import map_tasks

#: How the name of a download ends until it is whole.
UNFINISHED = ".part"
_BATCH = 16  # files to a task


@dataclass(frozen=True)
class Source:
    """A file: its `name` as the user would write it, and a `path` that any worker can open."""

    name: str
    path: str
    identity: Identity


@dataclass(frozen=True)
class LeftOut:
    """A file that is not in the survey, and why."""

    file: str
    reason: str


@dataclass(frozen=True)
class DetectorFiles:
    """One detector's files of one burst, the best of each sort first."""

    data: tuple[Source, ...]
    responses: tuple[Source, ...]


def take_inventory(
    paths: Sequence[str], prefer: str | None, threads: int | None, cluster: Any
) -> tuple[dict[str, list[DetectorFiles]], list[LeftOut]]:
    """Return each burst's detectors by `burst_key`, and the files that belong to none."""
    for path in paths:
        if not os.path.exists(path):
            raise InputError(f"{path}: there is no such file or folder")
    seen: set[str] = set()
    entries = [entry for path in paths for entry in _walk(path, seen)]
    files = [(name, os.path.abspath(name)) for name in entries if isinstance(name, str)]
    batches = [files[at : at + _BATCH] for at in range(0, len(files), _BATCH)]
    done = map_tasks(_identify, batches, label="Listing files", threads=threads, cluster=cluster)
    found = [*entries, *(entry for batch in done for entry in batch)]
    left_out = [entry for entry in found if isinstance(entry, LeftOut)]

    groups: dict[tuple[str, str], list[Source]] = {}
    sources = sorted((each for each in found if isinstance(each, Source)), key=lambda s: s.path)
    sources.sort(key=lambda s: (s.identity.kind.lower() == prefer, s.identity.rank), reverse=True)
    for source in sources:
        key = burst_key(source.identity.burst), detector_key(source.identity.detector)
        groups.setdefault(key, []).append(source)
    bursts: dict[str, list[DetectorFiles]] = {}
    for (burst, _), group in sorted(groups.items()):
        data = tuple(each for each in group if each.identity.kind != pointings.KIND)
        matrices = tuple(each for each in group if each.identity.kind == pointings.KIND)
        if data:
            bursts.setdefault(burst, []).append(DetectorFiles(data, matrices))
        else:
            left_out += [LeftOut(each.name, "is a response without a data file") for each in group]
    return bursts, left_out


def _walk(path: str, seen: set[str]) -> Iterator[str | LeftOut]:
    """Yield each file once, however many paths and links lead to it."""
    if (real := os.path.realpath(path)) in seen:
        return
    seen.add(real)
    if os.path.isdir(path):
        try:
            names = sorted(os.listdir(path))
        except OSError as error:
            yield LeftOut(path, f"cannot be read: {error.strerror}")
            return
        for name in names:
            yield from _walk(os.path.join(path, name), seen)
    elif not os.path.isfile(path):
        yield LeftOut(path, "is a broken link, a pipe or a device")
    elif path.endswith(UNFINISHED):
        yield LeftOut(path, "is an unfinished download; run fetch again")
    else:
        yield path


def _identify(batch: Sequence[tuple[str, str]]) -> list[Source | LeftOut]:
    found: list[Source | LeftOut] = []
    for name, path in batch:
        try:
            with causes(path):
                file = FitsFile(path)
                reader = pointings if pointings.is_response(file) else format_of(file)
                found.append(Source(name, path, reader.identify(file)))
        except InputError as error:
            found.append(LeftOut(name, str(error)))
    return found
