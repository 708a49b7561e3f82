"""A FITS file, gzipped or not, that is unpacked only if more than its first header is needed."""

from __future__ import annotations

import io
import numbers
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from bayesline.arrays import Floats
from bayesline.errors import InputError
from bayesline.files import PathLike, read_bytes
from bayesline.tables.units import conversion_factor

_BLOCK = 2880
_LONGEST_HEADER = 30 * _BLOCK


class FitsFile:
    """A mission file. Its errors give the cause, and leave naming the file to the caller."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        head = read_bytes(path, _LONGEST_HEADER)
        if not head.startswith(b"SIMPLE  ="):
            raise InputError("is not a FITS file" if head else "is empty")
        cards = range(0, len(head), 80)
        end = next((at for at in cards if head[at : at + 8] == b"END     "), None)
        if end is None:
            raise InputError("is truncated within its first header")
        self.primary = fits.Header.fromstring(head[: end + 80].decode("ascii", "replace"))

    @cached_property
    def extensions(self) -> list[Any]:
        """Every extension, once the file is known to be whole."""
        content = read_bytes(self.path)
        units = fits.HDUList(list(fits.open(io.BytesIO(content), lazy_load_hdus=False)))
        last = units[-1].fileinfo()
        needed, padded = last["datLoc"] + units[-1].size, last["datLoc"] + last["datSpan"]
        if len(content) < needed or content[padded:].startswith(b"XTENSION"):
            raise InputError(f"is truncated: it ends after {len(content):,} bytes")
        return list(units[1:])

    def require_intact(self) -> None:
        """Raise `InputError` if the file is cut short, even between two extensions."""
        names = [unit.name.upper() for unit in self.extensions]
        matrices = sum("MATRIX" in name for name in names)
        # Each format opens with its energies, and has the data after them.
        only_energies = set(names) <= {"EBOUNDS", "BATSE_E_CALIB"}
        if only_energies or (matrices and matrices < (self.number("DRM_NUM") or 0)):
            raise InputError("is truncated: it ends between two extensions")

    def find(self, name: str) -> Any:
        """Return the first extension of this name, or None."""
        return next((unit for unit in self.extensions if unit.name.upper() == name), None)

    def extension(self, name: str) -> Any:
        """Return the first extension of this name."""
        if (unit := self.find(name)) is None:
            raise InputError(f"has no {name} extension; it may be truncated")
        return unit

    def word(self, key: str, unit: Any = None) -> str:
        """Return a keyword as text, from `unit` or else the primary header, or ""."""
        value = self._value(key, unit)
        return "" if value is None else str(value).strip()

    def number(self, key: str, unit: Any = None) -> float | None:
        """Return a numeric keyword, from `unit` or else the primary header, or None."""
        value = self._value(key, unit)
        return float(value) if isinstance(value, numbers.Real) else None

    def _value(self, key: str, unit: Any) -> Any:
        value = None if unit is None else unit.header.get(key)
        return self.primary.get(key) if value is None else value


def has_column(unit: Any, name: str) -> bool:
    """Tell whether a table has this column, in any letter case."""
    return name in (each.upper() for each in unit.columns.names)


def column(unit: Any, name: str, wanted: str | None = None) -> Floats:
    """Return a column as floats, converted from its declared unit to `wanted`."""
    if not has_column(unit, name):
        raise InputError(f"its {unit.name} extension has no {name} column")
    with np.errstate(invalid="ignore"):  # a signalling NaN marks bad rows in BATSE files
        values = np.array(unit.data[name], dtype=float)
    if wanted is None:
        return values
    return values * conversion_factor(unit.columns[name].unit or "", wanted, f"column {name}")
