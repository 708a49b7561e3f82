"""From paths to files, each known by its headers as one detector's data or response."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from bayesline.errors import InputError
from bayesline.instruments import gbm
from bayesline.instruments.fitsfile import FitsFile, causes
from bayesline.instruments.formats import FORMATS, batse_bfits
from bayesline.instruments.matrices import is_matrix
from bayesline.instruments.names import detector_key
from bayesline.instruments.reading import format_of
from bayesline.instruments.responses import stored_matrices
from bayesline.instruments.spectra import Identity
from bayesline.parallel import map_tasks

#: How the name of a download ends until it is whole.
UNFINISHED = ".part"
#: The `Identity.kind` of a response.
RESPONSE = "response"
_MOVED = 0.5  # degrees between two positions of a burst; headers round them to 0.1
_BATCH = 64  # files to a task


@dataclass(frozen=True)
class Source:
    """A file: its `name` as the user would write it, and a `path` that any worker can open.

    A GBM response also has the burst's `position` (RA and Dec in degrees), and the `date` on which
    it was made.
    """

    name: str
    path: str
    identity: Identity
    position: tuple[float, float] | None = None
    date: str = ""


@dataclass(frozen=True)
class LeftOut:
    """A file that is not in the survey, and why."""

    file: str
    reason: str


def list_files(
    paths: Sequence[str], threads: int | None, cluster: Any
) -> tuple[list[Source], list[LeftOut]]:
    """Return the files under these paths that hold data or a response, and the others."""
    for path in paths:
        if not os.path.exists(path):
            raise InputError(f"{path}: there is no such file or folder")
    seen: set[str] = set()
    entries = [entry for path in paths for entry in _walk(path, seen)]
    files = [(name, os.path.abspath(name)) for name in entries if isinstance(name, str)]
    batches = [files[at : at + _BATCH] for at in range(0, len(files), _BATCH)]
    done = map_tasks(_identify, batches, label="Listing files", threads=threads, cluster=cluster)
    found = [*entries, *(entry for batch in done for entry in batch)]
    sources = [entry for entry in found if isinstance(entry, Source)]
    return sources, [entry for entry in found if isinstance(entry, LeftOut)]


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
                found.append(_source(name, path))
        except InputError as error:
            found.append(LeftOut(name, str(error)))
    return found


def _source(name: str, path: str) -> Source:
    file = FitsFile(path)
    if gbm.is_gbm(file) and "DRM" in file.word("FILETYPE").upper() and file.word("TRIGTIME"):
        # A series of matrices follows the drift, so it ranks higher.
        series = (file.number("DRM_NUM") or 1) > 1 and not file.is_extract
        ra, dec = file.number("RA_OBJ"), file.number("DEC_OBJ")
        position = None if ra is None or dec is None else (ra, dec)
        return Source(name, path, gbm.identity(file, RESPONSE, series), position, file.word("DATE"))
    if any(each.recognises(file) for each in FORMATS) or not any(map(is_matrix, file.extensions)):
        return Source(name, path, format_of(file).identify(file))
    return Source(name, path, _response_identity(file))


def _response_identity(file: FitsFile) -> Identity:
    first = stored_matrices(file)[0]
    instrument, detector = first.names
    burst, trigger = file.word("OBJECT", first.unit), file.number("TRIGTIME", first.unit)
    if instrument.startswith("BATSE"):
        # A DRM has the trigger's time, but its number only as a part of file names.
        names = " ".join([file.word("FILE-ID"), file.word("FILENAME"), file.path.name])
        numbers = [file.word("BATSE_TR"), *re.findall(r"_\d_(\d{3,5})[_.]", names)]
        burst, trigger = next(filter(None, numbers), ""), batse_bfits.trigger_time(file)
    burst = "" if burst.lower() in ("none", "unknown", "grb") else burst
    return Identity(instrument, burst, detector_key(detector or instrument), RESPONSE, (), trigger)


def superseded(responses: Sequence[Source]) -> frozenset[str]:
    """Return the paths of a burst's responses whose position differs from the newest one's."""
    placed = [(each, each.position) for each in responses if each.position is not None]
    # .rsp and .rsp2 files are numbered apart, so dates tell more than versions.
    dated = all(each.date for each, _ in placed)
    ages = [(each.date * dated, each.identity.rank[1:]) for each, _ in placed]
    if not placed:
        return frozenset()
    newest = max(ages)
    final = placed[ages.index(newest)][1]
    return frozenset(
        each.path
        for (each, position), age in zip(placed, ages, strict=True)
        if age < newest and _separation(position, final) > _MOVED
    )


def _separation(one: tuple[float, float], other: tuple[float, float]) -> float:
    ra, dec, other_ra, other_dec = map(math.radians, (*one, *other))
    across = math.cos(dec) * math.cos(other_dec) * math.cos(ra - other_ra)
    return math.degrees(math.acos(max(min(math.sin(dec) * math.sin(other_dec) + across, 1), -1)))
