"""A user's table, whose cells are read with checks that name the file, row and column."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from bayesline.arrays import Flags, Floats, Integers
from bayesline.errors import InputError, printable, quoted, shortened, suggestion
from bayesline.tables import limits
from bayesline.tables.spelling import (
    decimal_mark,
    plain_flag,
    plain_number,
    plain_text,
    split_heading,
)
from bayesline.tables.units import Claim, agreed_factor, claims_in, metadata_remarks

_ABSENT = ("", "nan", "null", "none", "na", "n/a", "-", "--")


def no_header(source: str, expected: Collection[str], *, empty: bool = False) -> InputError:
    """Return the error for a file in which no header was found."""
    cause = "is empty" if empty else "has no header row"
    return InputError(f"{source}: {cause}; expected columns such as {', '.join(expected)}")


@dataclass
class Table:
    """Named columns, and where they came from.

    Attributes
    ----------
    columns
        Arrays of equal length, by lower-case name.
    source
        The file, as messages name it.
    rows
        Each row's number in that file. By default rows count from 1.
    units
        The unit that the file declares for a column, if any.
    attrs
        What the file says of the table as a whole.
    claims
        Whatever else the file says of units, which must agree with `units`.
    """

    columns: dict[str, Any]
    source: str = "table"
    rows: Integers | None = None
    units: dict[str, str] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    claims: list[Claim] = field(default_factory=list)

    @classmethod
    def from_headings(
        cls,
        headings: Iterable[object],
        cells: Iterable[Any],
        source: str,
        rows: Integers | None = None,
    ) -> Table:
        """Build a table from headings as people write them, and one array for each."""
        table = cls({}, source, rows)
        for heading, column in zip(headings, cells, strict=True):
            name, unit = split_heading(heading)
            if name in table.columns:
                raise InputError(f"{source}: the column {quoted(name)} appears twice")
            if name:
                table.columns[name] = column
                table.units[name] = unit
        return table

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, source: str = "DataFrame") -> Table:
        """Build a table from a DataFrame. A named index counts as columns."""
        levels = [name for name in frame.index.names if name and name not in frame.columns]
        frame = frame.reset_index(level=levels) if levels else frame
        cells = [frame.iloc[:, i].to_numpy() for i in range(frame.shape[1])]
        return cls.from_headings(frame.columns, cells, source)

    def declare(self, claims: Iterable[Claim]) -> None:
        """Take note of units. A column's first firm claim gives it its unit."""
        for claim in claims:
            if claim.firm and not self.units.get(claim.column):
                self.units[claim.column] = claim.unit
            if claim.unit != self.units.get(claim.column):
                self.claims.append(claim)

    def declare_from(
        self, attributes: Mapping[Any, Any], metadata: Mapping[Any, Any], expected: Collection[str]
    ) -> None:
        """Take the units in each heading's `attributes`, and in the whole table's `metadata`."""
        for heading, entries in attributes.items():
            name = split_heading(heading)[0]
            for key, value in entries.items():
                place = f"its attribute {quoted(str(key))}"
                if str(key).lower() in ("unit", "units"):
                    self.declare([Claim(name, str(value), place)] if str(value) else [])
                elif isinstance(value, str) and name in expected:
                    found = claims_in(f"{name}: {value}", [name], place)
                    self.declare(claim._replace(column=name) for claim in found)
        names = [name for name in self.columns if name in expected]
        for key, remark in metadata_remarks(metadata):
            self.declare(claims_in(remark, names, f"the attribute {quoted(key)}"))
        if isinstance(cautions := metadata.get("cautions"), str):
            self.attrs["cautions"] = cautions

    def declare_from_columns(self, expected: Collection[str]) -> None:
        """Take the units that stand in a column such as ``angle_unit``."""
        names = [name for name in self.columns if name in expected]
        for column in self.columns:
            if column.endswith(("unit", "units")) and np.ndim(self.columns[column]) == 1:
                for unit in self.distinct(column)[:100]:
                    place = f"the column {quoted(column)}"
                    self.declare(claims_in(f"{column}: {unit}", names, place))

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def take(self, rows: Flags) -> Table:
        """Return the marked rows, which keep their numbers."""
        numbers = np.arange(1, len(self) + 1) if self.rows is None else self.rows
        columns = {name: cells[rows] for name, cells in self.columns.items()}
        # The decimal mark is a fact about the whole table.
        attrs = self.attrs | {"decimal": self._decimal_mark()}
        return Table(columns, self.source, numbers[rows], self.units, attrs, self.claims)

    def _decimal_mark(self) -> str:
        if "decimal" not in self.attrs:
            self.attrs["decimal"] = decimal_mark(self.columns, self.attrs.get("expected", ()))
        return str(self.attrs["decimal"])

    def filled(self, name: str) -> Flags:
        """Mark the rows that have a value in a column, which may be missing altogether."""
        if name not in self:
            return np.zeros(len(self), dtype=bool)
        codes, names = self.labels(name, blank=True)
        return np.array([text.lower() not in _ABSENT for text in names], dtype=bool)[codes]

    def row_number(self, index: int) -> int:
        """Return the number by which a user finds the row at `index`."""
        return int(index + 1 if self.rows is None else self.rows[index])

    def place(self, index: int) -> str:
        """Return the file and row at `index`, as messages name them."""
        return f"{self.source}, row {self.row_number(index)}"

    def fail(self, index: int, name: str, cause: str) -> NoReturn:
        """Raise `InputError` for one cell."""
        raise InputError(printable(f"{self.place(index)}, column '{name}': {cause}"))

    def refuse(self, bad: Flags, name: str, cause: str) -> None:
        """Raise `InputError` for the first cell where `bad` holds, quoting its value."""
        if bad.any():
            index, others = int(bad.argmax()), int(bad.sum()) - 1
            more = f" ({others} more like it)" if others else ""
            self.fail(index, name, f"{self.cell(index, name)} {cause}{more}")

    def cell(self, index: int, name: str) -> str:
        """Return a cell as a message quotes it."""
        return quoted(str(self.columns[name][index]))

    def require(self, names: Sequence[str]) -> None:
        """Raise `InputError` unless these columns are there and hold at least one row."""
        missing = [name for name in names if name not in self]
        if missing:
            spare = [name for name in self.columns if name not in names]
            hint = suggestion(missing[0], spare)
            raise InputError(
                printable(
                    f"{self.source}: missing column {', '.join(map(repr, missing))}; "
                    f"the header has {shortened(', '.join(self.columns), 240) or 'no names'}."
                    + (f" {shortened(hint, 120)}" if hint.startswith("Did") else "")
                )
            )
        if not len(self):
            raise InputError(f"{self.source}: has a header but no rows")

    def numbers(self, name: str, unit: str = "") -> Floats:
        """Return a column as finite floats in `unit`, converting from its declared unit."""
        cells, codes = self.columns[name], None
        if isinstance(cells, pd.Categorical):  # each distinct cell is parsed once
            cells, codes = cells.categories, cells.codes
        cells, declared = np.asarray(cells), self.units.get(name, "")
        if cells.dtype.kind == "m":
            cells, declared = cells / np.timedelta64(1, "s"), "s"
        if cells.dtype.kind in "McV" or cells.ndim != 1:
            self.fail(0, name, f"needs one plain number in each row, in {unit or 'no unit'}")
        values = self._parse(name, cells, codes)
        claims = [claim for claim in self.claims if claim.column in (name, "")]
        factor = agreed_factor(declared, claims, unit, f"{self.source}, column '{name}'")
        if factor != 1:
            with np.errstate(over="ignore"):
                values = values * factor
        self.refuse(~np.isfinite(values), name, "is not a finite number (NaN or infinite)")
        return values

    def _parse(self, name: str, cells: Any, codes: Any) -> Floats:
        values = None
        if cells.dtype.kind in "fiub" or self._decimal_mark() != ",":
            with suppress(ValueError, TypeError, OverflowError), np.errstate(all="ignore"):
                values = np.asarray(cells, dtype=float)
        if values is None:
            values, decimal = np.empty(len(cells)), self._decimal_mark()
            for index, cell in enumerate(cells):
                try:
                    values[index] = plain_number(cell, decimal)
                except ValueError as error:
                    if codes is None or index in codes:  # `take` may have left it behind
                        row = index if codes is None else int((codes == index).argmax())
                        self.fail(row, name, str(error))
        return values if codes is None else values[codes]

    def labels(self, name: str, *, blank: bool = False) -> tuple[Integers, list[str]]:
        """Return a text column as codes into its sorted, distinct values."""
        cells = self.columns[name]
        try:
            if not isinstance(cells, pd.Categorical):
                cells = np.asarray(cells)
                cells = (
                    cells
                    if cells.dtype.kind in "fiub" and cells.dtype.isnative
                    else cells.astype(object)
                )
            codes, distinct = pd.factorize(cells)
        except (ValueError, TypeError):
            self.fail(0, name, "needs one name or value in each row")
        limits.require_within(
            self.source, len(distinct), limits.MAX_NAMES, f"names in the column {quoted(name)}"
        )
        # The last entry serves code -1, which pandas gives to a missing value.
        texts = [plain_text(value) for value in distinct.tolist()] + [""] * bool((codes < 0).any())
        names = sorted(set(texts))
        position = {text: index for index, text in enumerate(names)}
        codes = np.array([position[text] for text in texts], dtype=np.int64)[codes]
        if "" in position and not blank:
            self.fail(int((codes == 0).argmax()), name, "is empty")
        for code, text in enumerate(names if name == "burst" else ()):
            if text.casefold().rstrip(": ") in ("total", "totals", "sum", "mean", "average"):
                cause = f"'{text}' looks like a row of sums, not a burst; delete the row"
                self.fail(int((codes == code).argmax()), "burst", cause)
        return codes, names

    def distinct(self, name: str) -> list[str]:
        """Return a column's distinct values as text, without the empty one."""
        return [text for text in self.labels(name, blank=True)[1] if text]

    def text(self, name: str, *, blank: bool = False) -> list[str]:
        """Return a column as trimmed text. Empty cells are refused unless `blank`."""
        codes, names = self.labels(name, blank=blank)
        return [names[code] for code in codes]

    def yes_or_no(self, name: str) -> set[bool]:
        """Return the answers in a column whose filled cells are all flags; otherwise none."""
        if np.ndim(self.columns[name]) != 1:
            return set()
        # The first rows settle it for most columns.
        for part in (Table({"": self.columns[name][:1000]}), Table({"": self.columns[name]})):
            try:
                texts = [text for text in part.distinct("") if text.lower() not in _ABSENT]
            except InputError:
                return set()
            if None in (truths := {plain_flag(text) for text in texts}):
                return set()
        return {bool(truth) for truth in truths}

    def flags(self, name: str) -> Flags:
        """Return a column of 0/1, yes/no or true/false."""
        codes, names = self.labels(name)
        truths = [plain_flag(text) for text in names]
        known = np.array([truth is not None for truth in truths], dtype=bool)
        self.refuse(~known[codes], name, "is neither 0 nor 1 (nor yes/no, true/false)")
        return np.array(truths, dtype=bool)[codes]
