"""Which of the user's files are prepared spectra, and which burst each belongs to."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from bayesline.errors import InputError
from bayesline.instruments.listing import RESPONSE as MATRIX
from bayesline.instruments.listing import UNFINISHED, LeftOut, Source
from bayesline.instruments.names import burst_in, burst_key
from bayesline.parallel import map_tasks
from bayesline.prepared.catalogue import (
    ARF,
    BACKGROUND,
    SPECTRUM,
    Entry,
    Shelf,
    describe,
    is_archived,
)
from bayesline.prepared.hand_pairs import HandPair, read_pairs, rows_of
from bayesline.prepared.pairing import Link, Pairing, linked, row_label
from bayesline.tables.read_table import TableLike

_BATCH = 64  # files to a task
_KINDS = ("PHA", "CSPEC", "CTIME")  # what the listing may take a prepared spectrum for


@dataclass
class Discovery:
    """The prepared spectra by their burst's name.

    `claimed` has the real path of each file that is in `bursts` or `left_out`.
    """

    claimed: set[str]
    left_out: list[LeftOut]
    bursts: dict[str, list[Pairing]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def claims(self, name: str) -> bool:
        """Tell whether a file is accounted for here."""
        return bool(self.claimed) and os.path.realpath(name) in self.claimed


def discover(
    sources: Sequence[Source],
    unread: Sequence[LeftOut],
    rows: Mapping[str, Sequence[int]],
    burst: str | None,
    pairs: TableLike | None,
    threads: int | None = None,
    cluster: Any = None,
) -> Discovery:
    """Take the prepared spectra from a listing. Mission files are not opened again.

    Parameters
    ----------
    rows
        The ``{numbers}`` that the user gave, by a file's real path.
    """
    names = [s.name for s in sources if s.identity.kind in _KINDS and not is_archived(s.path)]
    names += [each.file for each in unread if os.path.isfile(each.file)]
    files = [(name, os.path.abspath(name)) for name in names if not name.endswith(UNFINISHED)]
    batches = [files[at : at + _BATCH] for at in range(0, len(files), _BATCH)]
    done = map_tasks(_describe, batches, label="Pairing files", threads=threads, cluster=cluster)
    entries = [entry for batch in done for entry in batch]
    shelf = Shelf(entries, (each.name for each in sources if each.identity.kind == MATRIX))
    by_hand = [] if pairs is None else read_pairs(pairs, shelf)
    taken, failed = set[str](), list[LeftOut]()
    found: list[tuple[Pairing, str]] = []
    for entry in _spectra(entries, by_hand, shelf):
        numbers = rows.get(os.path.realpath(entry.path))
        paired, faults = _paired(entry, numbers, by_hand, shelf)
        if paired or faults:
            taken |= {each.path for pairing, _ in paired for each in pairing.entries} | {entry.path}
            found += paired
            failed += faults
    taken = set(map(os.path.realpath, taken))
    spare = [
        LeftOut(each.name, f"is a{'n' * (each.role == 'ARF')} {each.role} that no spectrum uses")
        for each in entries
        if each.role in (BACKGROUND, ARF) and os.path.realpath(each.path) not in taken
    ]
    result = Discovery(taken | {os.path.realpath(each.file) for each in spare}, failed + spare)
    spelling: dict[str, str] = {}
    names_of = {} if burst else _burst_names([p for p, name in found if not name], result.notes)
    for pairing, given in found:
        name = burst or given or names_of[pairing.spectrum.path]
        result.bursts.setdefault(spelling.setdefault(_key(name), name), []).append(pairing)
    return result


def _key(burst: str) -> str:
    return re.sub(r"[ _]", "", burst_key(burst))


def _describe(batch: Sequence[tuple[str, str]]) -> list[Entry]:
    entries = []
    for name, path in batch:
        with suppress(InputError):  # the listing has the cause
            entries.append(describe(name, path))
    return [entry for entry in entries if entry]


def _spectra(entries: Sequence[Entry], by_hand: Sequence[HandPair], shelf: Shelf) -> list[Entry]:
    """Return the spectra that are not another's background, and all those of the user's table."""
    spectra = [each for each in entries if each.role == SPECTRUM]
    links = [row.links.get(BACKGROUND) for row in by_hand]
    for each in spectra:
        for row in range(len(dict(each.links)[BACKGROUND])):
            with suppress(InputError):
                links.append(linked(each, BACKGROUND, row, shelf))
    backgrounds = {link.entry.path for link in links if link}
    kept = [each for each in spectra if each.path not in backgrounds]
    return list({e.path: e for e in [*kept, *(row.spectrum.entry for row in by_hand)]}.values())


def _paired(
    entry: Entry, numbers: Sequence[int] | None, by_hand: Sequence[HandPair], shelf: Shelf
) -> tuple[list[tuple[Pairing, str]], list[LeftOut]]:
    """Return a file's spectra with their given burst, and why others cannot be paired.

    Both are empty for a series with quiet time and no background, which is read as mission data.
    """
    given = [row for row in by_hand if row.spectrum.entry.path == entry.path]
    given.sort(key=lambda row: row.spectrum.number is not None)
    rules = {at: row for row in given for at in rows_of(row.spectrum)}
    plain = HandPair(Link(entry), {})
    links = [Link(entry, number) for number in numbers or ()] or [Link(entry)]
    chosen = sorted({at for link in links for at in rows_of(link)})
    if entry.series and not (given or numbers or _has_background(entry, shelf)):
        return [], []
    paired, faults = [], dict[str, list[int]]()
    for row in chosen:
        rule = rules.get(row, plain)
        try:
            paired.append((rule.paired(row, shelf), rule.burst))
        except InputError as error:
            faults.setdefault(str(error), []).append(row)
    return paired, [
        LeftOut(label, reason)
        for reason, own in faults.items()
        for label in ([entry.name] if own == chosen else [row_label(entry, row) for row in own])
    ]


def _has_background(entry: Entry, shelf: Shelf) -> bool:
    """Tell whether a series has a background for its rows: linked, or beside it for its times."""
    with suppress(InputError):
        if linked(entry, BACKGROUND, 0, shelf):
            return True
    return any(
        each.role == BACKGROUND
        and each.detector == entry.detector
        and (each.words == entry.words or len(each.times) == len(entry.times))
        for each in shelf.beside(entry)
    )


def _burst_names(pairings: Sequence[Pairing], notes: list[str]) -> dict[str, str]:
    """Name each file's burst, by its headers or else by its folder or its own name."""
    places: dict[str, dict[str, Entry]] = {}
    for entry in (each.spectrum for each in pairings):
        places.setdefault(_burst_folder(entry) or entry.folder, {})[entry.path] = entry
    names: dict[str, str] = {}
    for folder, files in places.items():
        own = {path: e.burst or burst_in(os.path.basename(path)) for path, e in files.items()}
        told = {(files[path].mission, _key(name)) for path, name in own.items() if name}
        single = len({mission for mission, _ in told}) == len(told)
        if (spelt := burst_in(os.path.basename(folder))) and single:
            # Each instrument has its own name for a burst. GBM's is that of its other files too.
            gbm = [name for path, name in own.items() if name and files[path].mission == "GBM"]
            agreed = {name for name in own.values() if name}
            name = gbm[0] if gbm else agreed.pop() if len(agreed) == 1 else spelt
            own = dict.fromkeys(files, name)
        elif nameless := [files[path] for path, name in own.items() if not name]:
            own |= _nameless(nameless, folder, notes)
        if len({mission for mission, _ in told}) > 1 and len(set(own.values())) > 1:
            notes.append(
                f"{', '.join(sorted(set(own.values())))} lie in one folder, and were searched as "
                "separate bursts. If they are one, give --burst."
            )
        names |= own
    return names


def _burst_folder(entry: Entry) -> str:
    """Return the file's folder, or the one above, if its name is a burst's."""
    folders = entry.folder, os.path.dirname(entry.folder)
    return next((each for each in folders if burst_in(os.path.basename(each))), "")


def _nameless(entries: Sequence[Entry], folder: str, notes: list[str]) -> dict[str, str]:
    """One detector's spectra without times are separate observations; others are one burst."""
    untimed = [(e.mission, e.detector) for e in entries if e.times[0][0] != e.times[0][0]]
    if len(entries) == 1 or len(set(untimed)) < len(untimed):
        return {each.path: os.path.basename(each.path).split(".")[0] for each in entries}
    name = os.path.basename(folder)
    notes.append(f"The files in {name} that name no burst were taken as one; --burst names it.")
    return {each.path: name for each in entries}
