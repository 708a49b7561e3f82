"""What all Fermi GBM files share: the names of bursts and detectors, and versions."""

from __future__ import annotations

import datetime
import re

from bayesline.errors import InputError, quoted
from bayesline.instruments.fitsfile import FitsFile
from bayesline.instruments.hdu import Extension
from bayesline.instruments.names import gbm_detector
from bayesline.instruments.spectra import Identity

#: The lowest usable energy in keV. BGO's is an assumption.
E_LOW = {"GBM-NaI": 8.0, "GBM-BGO": 250.0}

_EPOCH = datetime.datetime(2001, 1, 1)
_STEP = 86.4  # s; a trigger's name counts thousandths of a day


def is_gbm(file: FitsFile) -> bool:
    """Tell whether the file comes from GBM."""
    return file.word("INSTRUME").upper() == "GBM"


def is_gtbin(file: FitsFile) -> bool:
    """Tell whether gtbin wrote the file."""
    return file.word("CREATOR").lower().startswith("gtbin")


def identity(file: FitsFile, kind: str, merit: int = 0) -> Identity:
    """Return a file's identity, ranked by `merit` and then by its version."""
    names = gbm_detector("", "GBM", file.word("DETNAM"))
    if names is None:
        raise InputError(f"its DETNAM, {quoted(file.word('DETNAM'))}, is not one GBM detector")
    if (trigger := file.number("TRIGTIME")) is None:
        raise InputError("has no TRIGTIME: it holds continuous data, not a trigger's")
    rank = (merit, *versions(file))
    return Identity(names[0], trigger_name(file, trigger), names[1], kind, rank, trigger)


def versions(file: FitsFile) -> tuple[int, ...]:
    """Return the version in the name that the header records, then that in the present name."""
    found = re.findall(r"_v(\d+)\.", f"{file.word('FILENAME')} {file.path.name}")
    return tuple(map(int, found or ["0"]))


def trigger_name(file: FitsFile, trigger: float, unit: Extension | None = None) -> str:
    """Return the trigger's name. OBJECT can be wrong, so it counts only if the time agrees."""
    named = re.findall(r"_(?:bn)?(\d{9})[_.]", f"{file.word('FILENAME')} {file.path.name}")
    moment = _EPOCH + datetime.timedelta(seconds=trigger)
    for digits in (*named, *re.findall(r"\d{9}", file.word("OBJECT", unit))):
        try:
            day = datetime.datetime.strptime(digits[:6], "%y%m%d")
        except ValueError:
            continue
        if abs((moment - day).total_seconds() - _STEP * int(digits[6:])) < 1.5 * _STEP:
            return f"bn{digits}"
    if named:
        return f"bn{named[0]}"
    seconds = trigger % 86400
    return f"bn{moment:%y%m%d}{min(round(seconds / _STEP), 999):03d}"
