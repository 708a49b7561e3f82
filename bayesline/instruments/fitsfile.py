"""A FITS file, gzipped or not, that is unpacked only if more than its first header is needed."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bayesline.arrays import Floats
from bayesline.errors import InputError, printable
from bayesline.files import PathLike, read_bytes
from bayesline.instruments.hdu import BLOCK, Extension, Header
from bayesline.tables.units import conversion_factor


class FitsFile:
    """A mission file. Its errors give the cause, and leave naming the file to the caller."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        for blocks in (4, 1000):  # few first headers are longer than two blocks
            head = read_bytes(path, blocks * BLOCK)
            if not head.startswith(b"SIMPLE  ="):
                raise InputError("is not a FITS file" if head else "is empty")
            self.primary = Header(head)
            if self.primary.end is not None:
                return
        raise InputError("is truncated within its first header")

    @cached_property
    def extensions(self) -> list[Extension]:
        """Every extension, once the file is known to be whole."""
        content, header = read_bytes(self.path), self.primary
        found: list[Extension] = []
        while header.end is not None and (end := header.end + header.data_bytes()) <= len(content):
            start = end + -end % BLOCK
            if not content.startswith(b"XTENSION", start):
                _require_ending(content, end, start)
                return found
            header = Header(content, start)
            found.append(Extension(content, start, header))
        raise InputError(f"is truncated: it ends after {len(content):,} bytes")

    @property
    def is_extract(self) -> bool:
        """Whether gdt wrote one matrix of a series here, under the whole series' DRM_NUM."""
        by_gdt = "data tools" in self.word("CREATOR").lower()
        return by_gdt and sum("MATRIX" in unit.name for unit in self.extensions) == 1

    def require_intact(self) -> None:
        """Raise `InputError` if the file is cut short, even between two extensions."""
        names = [unit.name for unit in self.extensions]
        matrices = sum("MATRIX" in name for name in names)
        # Each format opens with its energies, and has the data after them.
        only_energies = set(names) <= {"EBOUNDS", "BATSE_E_CALIB"}
        extract = matrices == 1 and self.is_extract
        if only_energies or (0 < matrices < (self.number("DRM_NUM") or 0) and not extract):
            raise InputError("is truncated: it ends between two extensions")

    def find(self, name: str) -> Extension | None:
        """Return the first extension of this name, or None."""
        return next((unit for unit in self.extensions if unit.name == name.upper()), None)

    def extension(self, name: str) -> Extension:
        """Return the first extension of this name."""
        if (unit := self.find(name)) is None:
            raise InputError(f"has no {name} extension; it may be truncated")
        return unit

    def word(self, key: str, unit: Extension | None = None) -> str:
        """Return a keyword as text, from `unit` or else the primary header, or ""."""
        value = self._value(key, unit)
        return "" if value is None else str(value).strip()

    def number(self, key: str, unit: Extension | None = None) -> float | None:
        """Return a numeric keyword, from `unit` or else the primary header, or None."""
        value = self._value(key, unit)
        return float(value) if isinstance(value, int | float) and np.isfinite(value + 0.0) else None

    def _value(self, key: str, unit: Extension | None) -> Any:
        value = None if unit is None else unit.header.get(key)
        return self.primary.get(key) if value is None else value


def _require_ending(content: bytes, end: int, padded: int) -> None:
    """A file of another length than its headers give has lost or gained bytes, who knows where."""
    if end < len(content) < padded:
        raise InputError(f"is truncated: it ends after {len(content):,} bytes, within a block")
    # An editor may add the end of a line, and a tape empty blocks.
    rest = content[padded:].rstrip(b"\r\n\x1a")
    shifted = rest != content[padded:] and content[end:padded].strip(b"\0 ")
    if shifted or len(rest) % BLOCK or rest.strip(b"\0 "):
        raise InputError(
            f"is damaged or truncated: it has {len(content):,} bytes, and its headers account "
            f"for {padded:,}"
        )


def has_column(unit: Extension, name: str) -> bool:
    """Tell whether a table has this column, in any letter case."""
    return name.upper() in unit.columns


def column(unit: Extension, name: str, wanted: str | None = None) -> Floats:
    """Return a column as floats, converted from its declared unit to `wanted`.

    As OGIP allows, a keyword stands for a column that has one value in every row.
    """
    name = name.upper()
    if name not in unit.columns and isinstance(constant := unit.header.get(name), int | float):
        return np.full(unit.rows, float(constant))
    with np.errstate(invalid="ignore"):  # a signalling NaN marks bad rows in BATSE files
        values = np.require(unit.values(name), float, ["C", "W", "A"])
    declared = str(unit.about(name, "TUNIT") or "")
    factor = 1.0 if wanted is None else conversion_factor(declared, wanted, f"column {name}")
    return values if factor == 1 else values * factor


@contextmanager
def causes(path: PathLike) -> Iterator[None]:
    """Turn whatever a damaged file raises into an `InputError` that holds only the cause."""
    try:
        with np.errstate(over="ignore", invalid="ignore"):  # readers drop what is not finite
            yield
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{path}: ")) from None
    except Exception as error:
        cause = printable(f"{type(error).__name__}: {error}"[:100])
        raise InputError(f"is damaged or truncated ({cause})") from error


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Turn whatever a damaged file raises into an `InputError` that starts with its name."""
    try:
        with causes(path):
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
