"""Sorting the rows of a sheet or a text file into data, headers, units and remarks."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from bayesline.errors import InputError, quoted, warn
from bayesline.tables.limits import MAX_NAMES, require_shape, require_within
from bayesline.tables.spelling import header_score, split_heading
from bayesline.tables.table import Table
from bayesline.tables.text.columns import Columns
from bayesline.tables.text.remarks import is_note, is_rule, is_value, row_of_units, without_comment
from bayesline.tables.units import Claim, claims_in

Row = tuple[int, list[str]]

HEADER_WITHIN = 500  # rows
_BLOCK = 300_000  # cells held as Python strings at once


class RowSorter:
    """Builds a table from a file's rows, which may hold several joined tables.

    Parameters
    ----------
    comments
        Every row that starts with # is a comment.
    spaced
        The cells were split at spaces, so none may be left off.
    guarded
        Undo `guard_cell`.
    """

    def __init__(
        self,
        source: str,
        expected: Collection[str],
        *,
        comments: bool = False,
        spaced: bool = False,
        guarded: bool = False,
    ) -> None:
        self.source, self.expected = source, expected
        self.comments, self.spaced = comments, spaced
        self.header: list[str] = []
        self._names: list[str] = []
        self._columns = Columns(source, guarded)
        self._waiting: list[Row] = []  # data that is not yet in columns
        self._remarks: list[tuple[int, list[str], bool]] = []  # and whether under the header
        self._claims: dict[tuple[str, str, bool], Claim] = {}
        self._undeclared: dict[str, int] = {}  # the first header that gave a column no unit
        self._header_row = self._last_row = self._named = self._headings = 0
        self._sample: list[str] = []  # the first row of data under this header
        self._values: list[int] = []  # where it has numbers or flags
        self._hashed: dict[str, int] = {}
        self._prose: list[Row] = []

    def start(self, number: int, header: list[str]) -> None:
        """Take a header, the first or that of a table joined on."""
        require_shape(self.source, 0, len(header))
        if header != self.header:
            self._headings += len(header)
            advice = "Give the joined tables the same header"
            require_within(self.source, self._headings, MAX_NAMES, "headings", advice)
            self._flush()
            self._names = [split_heading(heading)[0] for heading in header]
            Table.from_headings(header, header, self.source)  # refuses a name given twice
        self.header, self._header_row, self._sample = header, number, []
        self._named = max(i for i, name in enumerate(self._names) if name) + 1
        self._prose = [row for row in self._prose if row[0] < self._last_row]  # not its title

    def remark(self, number: int, cells: list[str], under_header: bool = False) -> None:
        """Take a row that is no data, but may declare units."""
        if any(cells):
            self._remarks.append((number, cells, under_header))
        if len(self._remarks) > 10 * HEADER_WITHIN:
            self._read_remarks()

    def add(self, rows: Iterable[Row]) -> None:
        """Take rows of any kind from below the first header."""
        for number, written in rows:
            cells = without_comment(written, len(self.header))
            if self._is_plain(cells) or self._is_data(number, cells):
                if not self._sample:
                    self._begin(cells)
                width, self._last_row = len(self.header), number
                self._waiting.append((number, (cells + [""] * width)[:width]))
                if len(self._waiting) * width > _BLOCK:
                    self._flush()

    def add_block(self, first_row: int, columns: Sequence[tuple[Any, Any]]) -> bool:
        """Take columns, each as codes and distinct cells, if every row is plainly data."""
        if not self._sample or not self._values or len(columns) != len(self.header):
            return False
        # Any column of values proves it, so take the one with the fewest to look at.
        proof = min((columns[index][1] for index in self._values), key=len)
        if (
            not all(map(is_value, proof))
            or any(cell.strip() for _, cells in columns[self._named :] for cell in cells)
            or (self.spaced and not all(columns[-1][1]))
        ):
            return False
        self._flush()
        self._last_row = first_row + len(columns[0][0]) - 1
        self._columns.add(self._names, columns, np.arange(first_row, self._last_row + 1))
        return True

    def _is_plain(self, cells: list[str]) -> bool:
        return (
            bool(self._sample and self._values)
            and len(cells) == len(self.header)
            and all(is_value(cells[index]) for index in self._values[-2:])
            and "#" not in cells[0]
            and not "".join(cells[self._named :]).strip()
        )

    def _is_data(self, number: int, cells: list[str]) -> bool:
        joined, width = "".join(cells).strip(), len(self.header)
        if not joined or is_rule(joined):
            return False
        first = cells[0].strip().lstrip("\ufeff")
        if self._is_header(cells):
            self.start(number, self._as_header(cells))
            return False
        if first.startswith("#") and (
            self.comments
            or len(cells) < self._named
            or not any(map(is_value, cells[1:]))
            or row_of_units(self.header, cells, "", under_header=False)
        ):
            self.remark(number, cells, not self._sample)
            return False
        place = f"{self.source}, row {number}"
        if not self._sample and row_of_units(self.header, cells, place, True) is not None:
            self.remark(number, cells, True)
            return False
        if note := is_note(cells, self._sample, self._values, self.spaced):
            self.remark(number, cells)
            self._prose += [(number, cells)] * (note == "prose" and len(self._prose) < 1000)
            return False
        if first.startswith("#") and len(self._hashed) < 100_000:
            self._hashed[first] = number
        if "".join(cells[width:]).strip() or (self.spaced and len(cells) < width):
            raise InputError(
                f"{place}: has {len(cells)} cells but the header has {width}. Put quotes around "
                "text or decimal commas that hold the separator, and leave no cell out."
            )
        if "".join(cells[self._named :]).strip():
            raise InputError(f"{place}: has a value beyond the last named column")
        return True

    def _as_header(self, cells: list[str]) -> list[str]:
        return header_from(cells) if self.spaced else cells

    def _is_header(self, cells: list[str]) -> bool:
        if any(map(is_value, cells)):
            return False
        names = [split_heading(cell)[0] for cell in self._as_header(cells)]
        if list(filter(None, names)) == list(filter(None, self._names)):
            return True
        if cells[0].lstrip().startswith("#") and not self.comments:
            return False
        # Another table's header has much the same names, where a sentence has other words too.
        shared = set(names) & set(self._names) - {""}
        known = sum(not name or name in shared or name in self.expected for name in names)
        needed = max(2, header_score(self.header, self.expected) - 1)
        named = next(filter(None, self._names)) in shared
        return named and header_score(names, self.expected) >= needed and known >= 0.7 * len(names)

    def _begin(self, cells: list[str]) -> None:
        """At a table's first row of data, settle the units that were declared for it."""
        self._sample = cells
        self._values = [i for i, cell in enumerate(cells) if i and is_value(cell)]
        declared = self._read_remarks()
        for name, unit in map(split_heading, self.header):
            claim = Claim(name, unit, f"the header in row {self._header_row}")
            if unit:
                self._claims.setdefault((name, unit, True), claim)
            elif name not in declared:
                self._undeclared.setdefault(name, self._header_row)

    def _read_remarks(self) -> set[str]:
        claims: list[Claim] = []
        names = [name for name in self._names if name in self.expected]
        for number, cells, under_header in self._remarks:
            text = (" " if self.spaced else ", ").join(filter(None, map(str.strip, cells)))
            found = list(claims_in(text, names, f"row {number}"))
            if not any(claim.firm for claim in found):
                place = f"{self.source}, row {number}"
                if units := row_of_units(self.header, cells, place, under_header):
                    found = [Claim(name, unit, f"row {number}") for name, unit in units.items()]
            claims += found
        self._remarks = []
        for claim in claims:
            self._claims.setdefault((claim.column, claim.unit, claim.firm), claim)
        return {claim.column for claim in claims if claim.firm}

    def _flush(self) -> None:
        if self._waiting:
            numbers, rows = zip(*self._waiting, strict=True)
            self._columns.add_rows(self._names, rows, np.array(numbers))
        self._waiting = []

    def table(self) -> Table:
        """Return the table, once every row has been given."""
        self._flush()
        for name in self._read_remarks():  # a footnote speaks for the table above it
            if self._undeclared.get(name) == self._header_row:
                del self._undeclared[name]
        columns, rows = self._columns.gathered(self._names)
        table = Table(columns, self.source, rows)
        table.declare(self._claims.values())
        table.declare(
            Claim(n, "", f"the header in row {row}") for n, row in self._undeclared.items()
        )
        self._check_hashed(table)
        for number, cells in self._prose[:1]:
            more = f", and {len(self._prose) - 1} more like it" * (len(self._prose) > 1)
            text = quoted(" ".join(cells).strip())
            warn(f"{self.source}, row {number}: {text} was passed over as a footnote{more}.")
        return table

    def _check_hashed(self, table: Table) -> None:
        """A full row that starts with # is either a name or a row that was commented out."""
        if not self._hashed:
            return
        firsts = set(table.distinct(self._names[0])) if self._names[0] else set()
        for name, number in self._hashed.items():
            if name[1:2] in ("", " ") or name[1:] in firsts:
                raise InputError(
                    f"{self.source}, row {number}: starts with {quoted(name)}, which could be a "
                    "name or a row that is commented out. Delete the row, or put an apostrophe "
                    "before the name"
                )
        name, number = next(iter(self._hashed.items()))
        warn(f"{self.source}, row {number}: {quoted(name)} was read as a name, not as a comment.")


def header_from(words: list[str]) -> list[str]:
    """Return the headings among words split at spaces, each with its unit in brackets."""
    header: list[str] = []
    for word in words:
        if header and re.fullmatch(r"[\[(].*[\])]", word):
            header[-1] += word
        elif header or word.strip("#\ufeff"):
            header.append(word)
    return header
