"""A user's table, whose cells are read with checks that name the file, row and column."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from bayesline.arrays import Flags, Floats, Integers
from bayesline.errors import InputError, printable, suggestion, warn
from bayesline.tables.spelling import decimal_mark, plain_number
from bayesline.tables.units import conversion_factor

_YES = ("yes", "y", "true", "t")
_NO = ("no", "n", "false", "f")
_ABSENT = ("", "nan", "null", "none", "na", "n/a", "-", "--")
_INVISIBLE = str.maketrans(
    "\u00a0\u2007\u2009\u202f", "    ", "\u00ad\u200b\u200e\u200f\u2060\ufeff"
)
_NAME_AND_UNIT = re.compile(r"(.+?)\s*[\[(](.*)[\])]")


def split_heading(heading: object) -> tuple[str, str]:
    """Split a heading such as ``T Start [ms]`` into a column name and a unit."""
    text = str(heading).strip().lstrip("#\ufeff").strip()
    match = _NAME_AND_UNIT.fullmatch(text)
    name, unit = match.groups() if match else (text, "")
    name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=^[te])(?=[A-Z][a-z])", "_", name)
    return re.sub(r"[\s\-_]+", "_", name.lower()), unit.strip()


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
    """

    columns: dict[str, Any]
    source: str = "table"
    rows: Integers | None = None
    units: dict[str, str] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_headings(
        cls,
        headings: Iterable[object],
        cells: Iterable[Any],
        source: str,
        rows: Integers | None = None,
        units: Mapping[Any, str] | None = None,
    ) -> Table:
        """Build a table from headings as people write them, and one array for each."""
        table = cls({}, source, rows)
        for heading, column in zip(headings, cells, strict=True):
            name, unit = split_heading(heading)
            if name in table.columns:
                raise InputError(f"{source}: the column '{name}' appears twice")
            if name:
                table.columns[name] = column
                table.units[name] = (units or {}).get(heading) or unit
        return table

    @classmethod
    def from_frame(
        cls, frame: pd.DataFrame, source: str = "DataFrame", units: Mapping[Any, str] | None = None
    ) -> Table:
        """Build a table from a DataFrame. A named index counts as columns."""
        levels = [name for name in frame.index.names if name and name not in frame.columns]
        frame = frame.reset_index(level=levels) if levels else frame
        cells = [frame.iloc[:, i].to_numpy() for i in range(frame.shape[1])]
        return cls.from_headings(frame.columns, cells, source, units=units)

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
        return Table(columns, self.source, numbers[rows], self.units, attrs)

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
            self.fail(index, name, f"'{self.columns[name][index]}' {cause}{more}")

    def require(self, names: Sequence[str]) -> None:
        """Raise `InputError` unless these columns are there and hold at least one row."""
        missing = [name for name in names if name not in self]
        if missing:
            spare = [name for name in self.columns if name not in names]
            hint = suggestion(missing[0], spare)
            raise InputError(
                printable(
                    f"{self.source}: missing column {', '.join(map(repr, missing))}; "
                    f"the header has {', '.join(self.columns) or 'no names'}."
                    + (f" {hint}" if hint.startswith("Did") else "")
                )
            )
        if not len(self):
            raise InputError(f"{self.source}: has a header but no rows")

    def numbers(self, name: str, unit: str = "") -> Floats:
        """Return a column as finite floats in `unit`, converting from its declared unit."""
        cells = np.asarray(self.columns[name])
        declared = self.units.get(name, "")
        if cells.dtype.kind == "m":
            cells, declared = cells / np.timedelta64(1, "s"), "s"
        if cells.dtype.kind in "Mc" or cells.ndim != 1:
            self.fail(0, name, f"needs one plain number in each row, in {unit or 'no unit'}")
        values = self._parse(name, cells)
        self.refuse(~np.isfinite(values), name, "is not a finite number (NaN or infinite)")
        factor = conversion_factor(declared, unit, f"{self.source}, column '{name}'")
        return values if factor == 1 else values * factor

    def _parse(self, name: str, cells: Any) -> Floats:
        if cells.dtype.kind in "fiub":
            return np.asarray(cells, dtype=float)
        if (decimal := self._decimal_mark()) != ",":
            try:
                return np.asarray(cells.astype(float))
            except (ValueError, TypeError):
                pass
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            try:
                values[index] = plain_number(cell, decimal)
            except ValueError as error:
                self.fail(index, name, str(error))
        return values

    def labels(self, name: str, *, blank: bool = False) -> tuple[Integers, list[str]]:
        """Return a text column as codes into its sorted, distinct values."""
        cells = self.columns[name]
        if not isinstance(cells, pd.Categorical):
            cells = np.asarray(cells).astype(object)
        codes, distinct = pd.factorize(cells)
        # The last entry serves code -1, which pandas gives to a missing value.
        texts = [_as_text(value) for value in distinct] + [""] * bool((codes < 0).any())
        names = sorted(set(texts))
        position = {text: index for index, text in enumerate(names)}
        codes = np.array([position[text] for text in texts], dtype=np.int64)[codes]
        if "" in position and not blank:
            self.fail(int((codes == 0).argmax()), name, "is empty")
        if name == "burst":
            self._check_bursts(codes, names)
        return codes, names

    def _check_bursts(self, codes: Integers, names: list[str]) -> None:
        """Catch what would count as one burst too many: a row of sums, or a second spelling."""
        spellings: dict[str, str] = {}
        for code, text in enumerate(names):
            plain = "".join(text.casefold().split()).lstrip("0")
            if plain.rstrip(":") in ("total", "totals", "sum"):
                cause = f"'{text}' looks like a row of sums, not a burst; delete the row"
                self.fail(int((codes == code).argmax()), "burst", cause)
            if (other := spellings.setdefault(plain, text)) != text:
                warn(f"{self.source}: '{other}' and '{text}' are read as two bursts.")

    def text(self, name: str, *, blank: bool = False) -> list[str]:
        """Return a column as trimmed text. Empty cells are refused unless `blank`."""
        codes, names = self.labels(name, blank=blank)
        return [names[code] for code in codes]

    def holds_flags(self, name: str) -> bool:
        """Tell whether a column's filled cells are all 0/1, yes/no or true/false."""
        texts = [text for text in self.labels(name, blank=True)[1] if text]
        return bool(texts) and all(_truth(text) is not None for text in texts)

    def flags(self, name: str) -> Flags:
        """Return a column of 0/1, yes/no or true/false."""
        codes, names = self.labels(name)
        truths = [_truth(text) for text in names]
        known = np.array([truth is not None for truth in truths], dtype=bool)
        self.refuse(~known[codes], name, "is neither 0 nor 1 (nor yes/no, true/false)")
        return np.array(truths, dtype=bool)[codes]


def _as_text(value: object) -> str:
    if isinstance(value, bytes):
        value = value.decode("utf-8", "backslashreplace")
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    text = str(value).replace("\r\n", "\n").replace("\r", "\n")  # as in a file that is read
    if not text.isascii():  # spellings that look the same must name the same burst
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return text.strip()


def _truth(text: str) -> bool | None:
    word = text.lower()
    if re.fullmatch(r"\+?[01]([.,]0*)?(e[-+]?0+)?", word):
        return word.lstrip("+")[0] == "1"
    return True if word in _YES else False if word in _NO else None
