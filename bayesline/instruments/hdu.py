"""A FITS header and its table, as views of the file's bytes.

astropy builds an object for every card and every variable-length cell, which takes far longer than
the reading itself. Here only the keywords and columns that are asked for are converted.
"""

from __future__ import annotations

import re
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesline.errors import InputError

BLOCK, _CARD = 2880, 80
_MOST_CARDS = 100_000
#: The most numbers in one table column or matrix, where a file declares more than it stores.
MAX_CELLS = 2**27
_TYPES = {"L": "S1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "A": "S1", "E": ">f4"}
_TYPES |= {"D": ">f8", "C": ">c8", "M": ">c16", "P": ">u4", "Q": ">u8", "X": "u1"}
_QUOTED = re.compile(r"\s*'((?:[^']|'')*)'")
_FORM = re.compile(r"(\d*)([LXBIJKAEDCMPQ])(.?)")


class Header:
    """The keywords of the header that starts at `start`. `end` is None if it is cut short."""

    def __init__(self, content: bytes, start: int = 0) -> None:
        self._cards: dict[str, list[str]] = {}
        self.end: int | None = None
        last: list[str] = []
        for at in range(start, min(len(content) - 7, start + _MOST_CARDS * _CARD), _CARD):
            card = content[at : at + _CARD].decode("latin-1")
            if card[8:9] == "=":
                last = [card[9:]]
                self._cards.setdefault(card[:8].rstrip().upper(), last)
            elif card.startswith("CONTINUE"):
                last.append(card[8:])
            elif card.startswith("END     "):
                self.end = (at // BLOCK + 1) * BLOCK
                break

    def get(self, key: str, default: Any = None) -> Any:
        """Return a keyword's value as text, a number or a bool."""
        if (cards := self._cards.get(key.upper())) is None:
            return default
        if _QUOTED.match(cards[0]):
            parts = [found[1].rstrip() for card in cards if (found := _QUOTED.match(card))]
            joined = "".join(part.removesuffix("&") for part in parts[:-1]) + parts[-1]
            return joined.replace("''", "'")
        text = cards[0].partition("/")[0].strip()
        if text in ("T", "F"):
            return text == "T"
        try:
            return int(text) if text.lstrip("+-").isdigit() else float(text.replace("D", "E"))
        except ValueError:
            return text or default

    def size(self, key: str, default: int = 0) -> int:
        """Return a keyword that declares a size."""
        value = self.get(key, default)
        if not isinstance(value, int) or value < 0:
            raise InputError(f"is damaged: its {key} is not a size")
        return value

    def data_bytes(self) -> int:
        """Return the length of the data that follow the header, without their padding."""
        axes = self.size("NAXIS")
        if axes > 999:
            raise InputError("is damaged: its NAXIS is over 999")
        cells = int(axes > 0)
        for axis in range(axes):
            cells *= self.size(f"NAXIS{axis + 1}")
        return abs(int(self.get("BITPIX", 8))) // 8 * (cells + self.size("PCOUNT"))


class _Field(NamedTuple):
    number: int
    offset: int
    repeat: int
    code: str
    element: str


class Extension:
    """One extension. Columns are named in capitals, whatever the file's letter case."""

    def __init__(self, content: bytes, start: int, header: Header) -> None:
        self._content, self._start, self.header = content, start, header
        self.name = str(header.get("EXTNAME", "")).strip().upper()
        self._kind = header.get("XTENSION")
        # Only in a table of this form does the file's length vouch for the number of rows.
        tabular = self._kind != "IMAGE" and header.get("TFIELDS") is not None
        if tabular and (header.get("BITPIX"), header.get("NAXIS")) != (8, 2):
            raise InputError("is damaged: a table's BITPIX is not 8, or its NAXIS not 2")
        self.rows = header.size("NAXIS2") if tabular and header.size("NAXIS1") else 0

    @cached_property
    def columns(self) -> dict[str, int]:
        """Each column's number, as in ``TTYPE3``."""
        numbers = range(min(self.header.size("TFIELDS"), 999), 0, -1)
        return {str(self.header.get(f"TTYPE{n}", "")).strip().upper(): n for n in numbers}

    def about(self, name: str, key: str) -> Any:
        """Return a column's ``TUNIT``, ``TLMIN`` or the like, or None."""
        return self.header.get(f"{key}{self.columns[name]}") if name in self.columns else None

    def values(self, name: str) -> np.ndarray:
        """Return a column by row, in the type that is stored. The array may be read-only."""
        if self._kind == "TABLE":
            from astropy.io import fits

            return np.asarray(fits.TableHDU.fromstring(self._content[self._start :]).data[name])
        field = self._field(name)
        if field.code in "PQ":
            stored, first, length = self.ragged(name)
            width = int(length.max(initial=0))
            if width * self.rows > MAX_CELLS:
                raise InputError(f"its {name} column is over the limit of {MAX_CELLS:,} numbers")
            if field.element != "A" and (length != width).any():
                raise InputError(f"the rows of its {name} column differ in length")
            cells = np.zeros((self.rows, width), stored.dtype)
            cells[np.arange(width) < length[:, None]] = stored[runs(first, length)]
        else:
            cells = self._scaled(self._fixed(field), name)
        if "A" in (field.code, field.element):
            return np.array([row.tobytes().decode("latin-1").strip("\0 ") for row in cells])
        return cells[:, 0] if cells.shape[1] == 1 else cells

    def ragged(self, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a column's numbers in one flat array, and each row's start and length in it."""
        field = self._field(name)
        if field.code not in "PQ":
            flat = self._scaled(self._fixed(field), name).reshape(-1)
            return flat, np.arange(self.rows) * field.repeat, np.full(self.rows, field.repeat)
        length, first = self._fixed(field).astype(np.int64).T
        first, kind = np.where(length > 0, first, 0), np.dtype(_TYPES[field.element])
        table = self.header.size("NAXIS1") * self.rows
        start = self.header.size("THEAP", table)
        size = max(table + self.header.size("PCOUNT") - start, 0)
        beyond = (length > size) | (first > size) | (first + length * kind.itemsize > size)
        if (beyond | (length < 0) | (first < 0)).any():
            raise InputError(f"is damaged: its {name} column points beyond its data")
        if length.sum() > MAX_CELLS:
            raise InputError(f"its {name} column is over the limit of {MAX_CELLS:,} numbers")
        heap = np.frombuffer(self._content, "u1", size, (self.header.end or 0) + start)
        # Rows need not be aligned with one another, so the view has a number at every byte.
        view = np.ndarray((max(size - kind.itemsize + 1, 0),), kind, heap.data, 0, (1,))
        flat = view[runs(first, length, kind.itemsize)]
        return self._scaled(flat, name), np.cumsum(length) - length, length

    def _field(self, name: str) -> _Field:
        if name not in self.columns:
            raise InputError(f"its {self.name or 'first'} extension has no {name} column")
        return self._fields[self.columns[name] - 1]

    @cached_property
    def _fields(self) -> list[_Field]:
        fields, offset = [], 0
        for number in range(1, min(self.header.size("TFIELDS"), 999) + 1):
            form = _FORM.match(str(self.header.get(f"TFORM{number}", "")).strip().upper())
            if form is None:
                raise InputError(f"is damaged: its TFORM{number} is no column format")
            count, code = int(form[1] or 1), form[2]
            repeat = {"X": (count + 7) // 8, "P": 2 * count, "Q": 2 * count}.get(code, count)
            fields.append(_Field(number, offset, repeat, code, form[3] if code in "PQ" else ""))
            offset += repeat * np.dtype(_TYPES[code]).itemsize
        if not 0 < offset == self.header.size("NAXIS1"):
            raise InputError(f"is damaged: the columns of {self.name} do not fit its rows")
        return fields

    def _fixed(self, field: _Field) -> np.ndarray:
        kind = np.dtype(_TYPES[field.code])
        if not self.rows:
            return np.zeros((0, field.repeat), kind)
        start, steps = (self.header.end or 0) + field.offset, self.header.size("NAXIS1")
        shape = self.rows, field.repeat
        cells = np.ndarray(shape, kind, self._content, start, (steps, kind.itemsize))
        return np.asarray(cells == b"T") if field.code == "L" else cells

    def _scaled(self, stored: np.ndarray, name: str) -> np.ndarray:
        scale, zero = self.about(name, "TSCAL"), self.about(name, "TZERO")
        if scale not in (None, 1):
            stored = stored.astype(float) * scale
        return np.add(stored, zero, dtype=float) if zero else stored


def runs(first: np.ndarray, length: np.ndarray, step: int = 1) -> np.ndarray:
    """Return ``first[0], first[0] + step, ...`` for each run in turn, `length` numbers of each."""
    before = np.cumsum(length) - length
    return np.asarray(np.repeat(first - step * before, length) + step * np.arange(length.sum()))
