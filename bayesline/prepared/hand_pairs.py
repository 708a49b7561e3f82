"""The table with which users pair files by hand, and give each its energies, times and names."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace

from bayesline.arrays import Interval
from bayesline.errors import InputError, suggestion
from bayesline.instruments.responses import split_path
from bayesline.prepared.catalogue import ARF, BACKGROUND, RESPONSE, SPECTRUM, Entry, Shelf
from bayesline.prepared.pairing import Link, Pairing, pair
from bayesline.tables.read_table import TableLike, read_table
from bayesline.tables.table import Table

_FILES = {"background": BACKGROUND, "response": RESPONSE, "arf": ARF}
_COLUMNS = ("spectrum", *_FILES, "e_low", "e_high", "t_start", "t_stop", "burst", "detector")
_OPEN = -math.inf, math.inf


@dataclass(frozen=True)
class HandPair:
    """One row. `links` has the companions that it names, with None for ``none``."""

    spectrum: Link
    links: dict[str, Link | None]
    energies: Interval | None = None
    times: Interval | None = None
    burst: str = ""
    detector: str = ""

    def paired(self, row: int, shelf: Shelf) -> Pairing:
        """Pair a spectrum of the file, and find whatever this row leaves open."""
        found = pair(self.spectrum.entry, row, shelf, self.links)
        return replace(found, energies=self.energies, times=self.times, detector=self.detector)


def read_pairs(source: TableLike, shelf: Shelf) -> list[HandPair]:
    """Read the table. Its paths count from its own folder, or else from the working one."""
    table = read_table(source, _COLUMNS)
    table.require(["spectrum"])
    for name in (name for name in table.columns if name not in _COLUMNS):
        raise InputError(
            f"{table.source}: has an unknown column {name!r}. {suggestion(name, _COLUMNS)}"
        )
    named = isinstance(source, str | os.PathLike)
    folder = os.path.dirname(table.source) if named else ""
    texts = {
        name: table.text(name, blank=name != "spectrum") if name in table else [""] * len(table)
        for name in ("spectrum", *_FILES, "burst", "detector")
    }

    def link(index: int, name: str, roles: tuple[str, ...]) -> Link:
        text = os.path.expanduser(texts[name][index])
        tried = (split_path(os.path.join(base, text)) for base in (folder, ""))
        path, number = next(((p, n) for p, n in tried if os.path.isfile(p)), ("", None))
        try:
            entry = shelf.entry(path) if path else None
        except InputError as error:
            table.fail(index, name, f"{path} {error}")
        if entry is None or entry.role not in roles:
            table.fail(index, name, f"{text} is no {roles[0] if path else 'local file'}")
        return Link(entry, number)

    rows: dict[tuple[str, int | None], HandPair] = {}
    energies = _intervals(table, "e_low", "e_high", "keV", _OPEN)
    times = _intervals(table, "t_start", "t_stop", "s", None)
    for index in range(len(table)):
        own, links = link(index, "spectrum", (SPECTRUM, BACKGROUND)), dict[str, Link | None]()
        for name, role in _FILES.items():
            if text := texts[name][index]:
                roles = (role, SPECTRUM) if role == BACKGROUND else (role,)
                none = text.lower() == "none" and role != RESPONSE
                links[role] = None if none else link(index, name, roles)
        if times[index] and len(rows_of(own)) > 1:
            table.fail(index, "t_start", "is one time for many spectra; name each as file{n}")
        names = texts["burst"][index], texts["detector"][index]
        row = HandPair(own, links, energies[index], times[index], *names)
        if rows.setdefault((own.entry.path, own.number), row) != row:
            table.fail(index, "spectrum", "is in an earlier row too, with other values")
    return list(rows.values())


def rows_of(link: Link) -> range:
    """Return the rows that a link selects, counted from 0."""
    entry: Entry = link.entry
    if link.number is None:
        return range(len(entry.times))
    if not 1 <= link.number <= len(entry.times):
        count = len(entry.times)
        raise InputError(f"{entry.name}: has no spectrum {{{link.number}}}: it holds {count}")
    return range(link.number - 1, link.number)


def _intervals(
    table: Table, first: str, second: str, unit: str, open_ends: Interval | None
) -> list[Interval | None]:
    ends: list[dict[int, float]] = []
    for name in (first, second):
        filled = table.filled(name)
        values = table.take(filled).numbers(name, unit).tolist() if filled.any() else []
        ends.append(dict(zip(filled.nonzero()[0].tolist(), values, strict=True)))
    found: list[Interval | None] = [None] * len(table)
    for index in ends[0].keys() | ends[1].keys():
        if open_ends is None and not (index in ends[0] and index in ends[1]):
            table.fail(index, second if index in ends[0] else first, "is empty, but not its pair")
        low, high = (own.get(index, end) for own, end in zip(ends, _OPEN, strict=True))
        if high <= low:
            table.fail(index, second, f"is not above {first}")
        found[index] = low, high
    return found
