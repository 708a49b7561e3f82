"""The search of many bursts' files."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesline.display import counted, some
from bayesline.errors import InputError, recorded_warnings, warn
from bayesline.files import PathLike, require_writable
from bayesline.instruments.inventory import LeftOut
from bayesline.instruments.names import detector_key
from bayesline.instruments.reading import without_fits_warnings
from bayesline.lines.inputs import BurstFiles, Selection, find_bursts, places
from bayesline.lines.kept import Outcome, Store, fingerprint
from bayesline.lines.patterns.learned import LearnedPattern
from bayesline.lines.search_burst import search_burst
from bayesline.lines.settings import Settings
from bayesline.lines.stored.assembly import distinct
from bayesline.lines.stored.result import Search
from bayesline.parallel import map_tasks, single_threaded_blas
from bayesline.tables.read_table import TableLike


def search(
    paths: PathLike | Iterable[PathLike],
    *,
    windows: TableLike | None = None,
    lines: str | Iterable[str] = (),
    energy_range: Sequence[float] | None = None,
    pattern: PathLike | LearnedPattern = "default",
    threshold: float = 1e-4,
    burst: str | None = None,
    seed: int = 0,
    detectors: str | Iterable[str] | None = None,
    prefer: str = "cspec",
    bin_width: float | None = None,
    pairs: TableLike | None = None,
    keep: PathLike | None = None,
    threads: int | None = None,
    cluster: Any = None,
) -> Search:
    """Search every interval and energy of each burst for a line.

    Parameters
    ----------
    paths
        Files and folders: GBM CSPEC or TTE and BATSE BFITS with their responses, or OGIP spectra
        with their backgrounds and responses.
    windows
        Burst intervals, as for `ingest`. By default all the emission is searched.
    lines
        Lines to try besides the default family, such as ``"absorption:60,6,0.7"``.
    energy_range
        The energies in keV that are fitted, and over which the default family is spread.
    pattern
        The instrument's repeating errors: ``"default"``, a file or result of `learn_pattern`, or
        ``"none"`` to take the responses as perfect.
    threshold
        The p-value, after all of a burst's trials, that a detection needs.
    burst
        Take all the paths as this one burst, whatever their headers say.
    seed
        For the draws behind the p-values.
    detectors
        Names such as ``["n3", "b0"]``. By default, those that face the burst.
    prefer, bin_width
        As for `ingest`.
    pairs
        A table that pairs OGIP spectra with their backgrounds and responses by hand.
    keep
        A folder that keeps each finished burst, so that a later run searches only what changed.
    threads, cluster
        How many threads to use, or a Dask scheduler or client whose workers see the same files.

    Returns
    -------
    Search
        With ``bursts``, ``left_out`` and ``notes``. It is a survey for `fit`.
    """
    settings = Settings.checked(lines, energy_range, pattern, threshold, seed)
    with recorded_warnings() as cautions:
        selection = Selection.checked(
            burst, windows, settings.energies, detectors, prefer, bin_width, pairs
        )
    store = None if keep is None else Store(os.path.abspath(os.path.expanduser(keep)))
    if store is not None:
        require_writable(os.path.join(store.folder, "burst.npz"))
    where = places(paths)
    with without_fits_warnings():
        bursts, unused, notes = find_bursts(where, selection, threads, cluster)
        if not bursts:
            raise nothing_found(where, unused)
        stamp = fingerprint(settings)
        tasks = [_Task(files, settings, stamp, store) for files in bursts]
        with single_threaded_blas():
            label = "Searching bursts"
            outcomes = map_tasks(_run, tasks, label=label, threads=threads, cluster=cluster)

    own = () if store is None else store.folder + os.sep  # it may lie among the data
    unused = [each for each in unused if not os.path.abspath(each.file).startswith(own)]
    left_out = [entry(None, each.file, each.reason) for each in unused]
    for files, outcome in zip(bursts, outcomes, strict=True):
        if outcome.record is None:
            left_out.append(entry(files.name, files.paths[0], outcome.reason, "burst"))
        left_out += [entry(files.name, *each) for each in outcome.left_out]
    searched = (each.record for each in outcomes if each.record is not None)
    records, repeats = distinct(sorted(searched, key=lambda each: each.name))
    left_out += [
        entry(again.name, "", f"has the same counts as {first.name}, and counts once", "burst")
        for again, first in repeats
    ]
    if not records:
        raise none_usable("no burst could be searched", left_out)
    notes += [*cautions, *(note for record in records for note in record.notes)]
    untimed = [each.name for each in records if not selection.window(each.name).window]
    if windows is not None and untimed:
        notes.append(f"No window was given for {some(untimed)}: found from the data instead.")
    used = {detector_key(name) for each in records for name in each.groups["detectors"]["name"]}
    used |= {name.rpartition("-")[0] for name in used}  # a detector's ranges are s1-1 and s1-2
    if absent := [name for name in selection.detectors if name not in used]:
        notes.append(f"--detectors names {some(absent)}, which no burst's search could use.")
        warn(notes[-1])
    if lost := sum(each["scope"] == "burst" for each in left_out):
        notes.append(f"{counted(lost, 'burst')} could not be searched, and will not count.")
    if unkept := {each.unkept for each in outcomes if each.unkept}:
        warn(f"Some finished bursts were not kept for a later run: {min(unkept)}")
    chosen = {key: getattr(selection, key) for key in ("burst", "detectors", "prefer", "bin_width")}
    result = Search.of(records, settings, left_out, notes, selection=chosen)
    result.reused = sum(each.reused for each in outcomes)
    return result


def entry(burst: str | None, file: str, reason: str, scope: str = "file") -> dict[str, Any]:
    """Return an entry of ``left_out``, whose `scope` is one file or the whole burst."""
    return {"burst": burst, "file": file, "reason": reason, "scope": scope}


def none_usable(verdict: str, left_out: Sequence[dict[str, Any]]) -> InputError:
    """Return the error for a run that has left out every burst."""
    reasons = [f"{e['burst']}: {e['reason']}." for e in left_out if e["scope"] == "burst"]
    more = f" And {len(reasons) - 10} more." * (len(reasons) > 10)
    return InputError(f"{verdict}. {' '.join(reasons[:10])}{more}")


def nothing_found(where: Sequence[str], unused: Sequence[LeftOut]) -> InputError:
    """Return the error for paths that hold no burst."""
    if not unused:
        return InputError(f"there are no files in {', '.join(where) or 'an empty list of paths'}")
    reasons = " ".join(f"{each.file}: {each.reason}." for each in unused[:10])
    more = f" And {len(unused) - 10} more." * (len(unused) > 10)
    return InputError(f"no file gave a burst's spectra. {reasons}{more}")


@dataclass(frozen=True)
class _Task:
    files: BurstFiles
    settings: Settings
    stamp: str
    store: Store | None


def _run(task: _Task) -> Outcome:
    files, store = task.files, task.store
    hashes = {path: _sha256(path) for path in files.paths}
    key = repr((task.stamp, files.name, files.choices, hashes))
    if store is not None and (outcome := store.read(files.name, key)):
        return replace(outcome, reused=True)
    left_out: list[tuple[str, str]] = []
    try:
        with single_threaded_blas():
            loaded = files.load()
            left_out = [(each.file, each.reason) for each in loaded.left_out]
            if loaded.burst is None:
                raise InputError(loaded.reason)
            record = search_burst(loaded.burst, task.settings)
        record.groups["files"] = {
            "name": np.array([os.path.basename(path) for path in loaded.used], dtype=str),
            "sha256": np.array([hashes.get(p) or _sha256(p) for p in loaded.used], dtype=str),
        }
        outcome = Outcome(record, left_out)
    except InputError as error:
        outcome = Outcome(None, left_out, str(error))
    except CancelledError:
        raise
    except Exception as error:  # one burst must not lose a long run; the next run tries it again
        return Outcome(None, left_out, f"its search failed ({type(error).__name__}: {error})")
    try:
        if store is not None:
            store.write(files.name, key, outcome)
    except InputError as error:
        return replace(outcome, unkept=str(error))
    return outcome


def _sha256(path: str) -> str:
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""  # reading it will say why
