"""What all Fermi GBM files share: the names of bursts and detectors, and versions."""

from __future__ import annotations

import datetime
import re

from bayesline.errors import InputError
from bayesline.instruments.fitsfile import FitsFile
from bayesline.instruments.names import detector_key
from bayesline.instruments.spectra import Identity

#: The lowest usable energy in keV, where it is known.
E_LOW = {"GBM-NaI": 8.0}

_EPOCH = datetime.datetime(2001, 1, 1)
_STEP = 86.4  # s; a trigger's name counts thousandths of a day


def is_gbm(file: FitsFile) -> bool:
    """Tell whether the file comes from GBM."""
    return file.word("INSTRUME").upper() == "GBM"


def identity(file: FitsFile, kind: str, merit: int = 0) -> Identity:
    """Return a file's identity, ranked by `merit` and then by its version."""
    detector = detector_key(file.word("DETNAM"))
    if not re.fullmatch(r"n[0-9ab]|b[01]", detector):
        raise InputError(f"its DETNAM, {file.word('DETNAM')!r}, is not one GBM detector")
    versions = re.findall(r"_v(\d+)\.", f"{file.word('FILENAME')} {file.path.name}")
    rank = (merit, *map(int, versions or ["0"]))
    instrument = "GBM-NaI" if detector[0] == "n" else "GBM-BGO"
    return Identity(instrument, _burst(file), detector, kind, rank)


def _burst(file: FitsFile) -> str:
    """Return the trigger's name. OBJECT can be wrong, so it counts only if the time agrees."""
    trigger = file.number("TRIGTIME")
    if trigger is None:
        raise InputError("has no TRIGTIME: it holds continuous data, not a trigger's")
    named = re.findall(r"_(?:bn)?(\d{9})[_.]", f"{file.word('FILENAME')} {file.path.name}")
    moment = _EPOCH + datetime.timedelta(seconds=trigger)
    for digits in (*named, *re.findall(r"\d{9}", file.word("OBJECT"))):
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
