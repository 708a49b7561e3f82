"""Burst angles from GBM response files."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bayesline.arrays import Interval
from bayesline.errors import InputError
from bayesline.instruments import gbm
from bayesline.instruments.fitsfile import FitsFile
from bayesline.instruments.spectra import Identity

KIND = "response"


@dataclass(frozen=True)
class Pointing:
    """One matrix's angle in degrees, and its times in s from the trigger."""

    start: float
    stop: float
    angle: float


def is_response(file: FitsFile) -> bool:
    """Tell whether this is a GBM response."""
    return gbm.is_gbm(file) and "DRM" in file.word("FILETYPE").upper()


def identify(file: FitsFile) -> Identity:
    """Return the burst and detector. A series of matrices follows the drift, so it ranks higher."""
    return gbm.identity(file, KIND, merit=(file.number("DRM_NUM") or 1) > 1)


def read_pointings(file: FitsFile) -> list[Pointing]:
    """Return the angle of each matrix."""
    file.require_intact()
    matrices = [unit for unit in file.extensions if "MATRIX" in unit.name.upper()]
    trigger, found = file.number("TRIGTIME") or 0.0, []
    for unit in matrices:
        angle = file.number("DET_ANG", unit)
        if angle is not None and 0 <= angle <= 180:
            start, stop = file.number("TSTART", unit), file.number("TSTOP", unit)
            times = (-math.inf, math.inf) if start is None or stop is None else (start, stop)
            found.append(Pointing(times[0] - trigger, times[1] - trigger, angle))
    if not found:
        raise InputError("is a response without an angle (DET_ANG)")
    return found


def angle_during(pointings: Sequence[Pointing], window: Interval) -> float:
    """Return the angle of the matrix that covers the middle of the window, or of the nearest."""
    middle = (window[0] + window[1]) / 2
    return min(pointings, key=lambda each: max(each.start - middle, middle - each.stop)).angle
