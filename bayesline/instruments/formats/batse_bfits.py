"""BATSE BFITS files of one detector: SHERB, SHER, HER and HERB."""

from __future__ import annotations

import dataclasses
import datetime
import re

import numpy as np

from bayesline.errors import InputError, quoted
from bayesline.instruments.fitsfile import FitsFile, column
from bayesline.instruments.spectra import Identity, Spectra, usable_spectra, whole_counts

_SPECTRA, _CALIBRATION = "BATSE BURST SPECTRA", "BATSE_E_CALIB"
#: The width of the SLED, the Spectroscopy Detectors' electronic artifact. An assumption.
_SLED_CHANNELS = 10


def recognises(file: FitsFile) -> bool:
    """Tell whether this is a BFITS file."""
    if file.word("INSTRUME").upper() != "BATSE":
        return False
    return file.word("FILETYPE").upper() == _SPECTRA or file.find(_SPECTRA) is not None


def identify(file: FitsFile) -> Identity:
    """Name the burst by its five-digit trigger, and the detector like ``sd0`` or ``lad1``."""
    spectra, calibration = file.extension(_SPECTRA), file.extension(_CALIBRATION)
    detectors = sorted({int(number) for number in column(calibration, "CAL_DET")})
    if len(detectors) != 1:
        channels = column(calibration, "E_EDGES").shape[-1] - 1
        coarse = f", in {channels} channels that are too coarse for a band" * (channels <= 16)
        raise InputError(f"sums {len(detectors)} detectors, so it has no one angle{coarse}")
    mode, trigger = file.word("DET_MODE", spectra).upper(), file.word("BATSE_TR")
    if mode not in ("LAD", "SD"):
        raise InputError(f"its DET_MODE is {quoted(mode)}, neither LAD nor SD")
    if not trigger.isdigit():
        raise InputError("has no trigger number (BATSE_TR)")
    types = re.findall(r"\w+", file.word("DATATYPE", spectra).upper())
    # Burst-mode rows resolve the burst, and continuous ones add the background.
    fine = [name for name in types if name.endswith("HERB")]
    kind = (fine or types or ["BFITS"])[0]
    rank = (len(fine), len(types), spectra.rows)
    names = f"BATSE-{mode}", f"{int(trigger):05d}", f"{mode.lower()}{detectors[0]}"
    return Identity(*names, kind, rank, trigger_time(file))


def trigger_time(file: FitsFile) -> float | None:
    """Return the trigger's time in s from the start of year 1. TRIG-DAY is year.day."""
    day, seconds = file.number("TRIG-DAY"), file.number("TRIG-TIM")
    if day is None or seconds is None or not 1 <= day < 9999:
        return None
    return (datetime.date(int(day), 1, 1).toordinal() + round(day % 1 * 1000) - 2) * 86400 + seconds


def read(file: FitsFile, bin_width: float) -> Spectra:
    """Recover raw counts as (rate / error)², which holds with or without live-time correction."""
    identity = identify(file)
    spectra, calibration = file.extension(_SPECTRA), file.extension(_CALIBRATION)
    if file.word("BCKGSUBT", spectra).upper() in ("TRUE", "T", "1"):
        raise InputError("its background is already subtracted (BCKGSUBT)")
    rates, errors = column(spectra, "RATES"), column(spectra, "ERRORS")
    # Bad rows hold NaN or -1.7e38.
    good = np.all((errors >= 0) & (errors < 1e30) & (np.abs(rates) < 1e30), axis=1)
    ratio = np.divide(rates, errors, out=np.zeros_like(rates), where=good[:, None] & (errors > 0))
    counts = whole_counts(ratio * np.abs(ratio))
    times = np.round(column(spectra, "TIMES", "s"), 4)  # float32, so shared edges differ
    edges = column(calibration, "E_EDGES", "keV")[0]
    if len(edges) > counts.shape[1] + 1:  # the file holds only LO_CHAN to UP_CHAN
        first = int(file.number("LO_CHAN", spectra) or 0)
        edges = edges[first : first + counts.shape[1] + 1]
    angle = round(float(column(calibration, "DET_S_ZN", "deg")[0]), 4)
    # Rates are counts over the live time, or over the width if they were not corrected.
    summed = rates.sum(axis=1, where=ratio != 0)
    live = np.divide(counts.sum(axis=1), summed, out=times[:, 1] - times[:, 0], where=summed > 0)
    spans, bounds = (times[:, 0], times[:, 1]), (edges[:-1], edges[1:])
    found = usable_spectra(identity, spans, counts, bounds, good, angle=angle, live_time=live)
    sled = _SLED_CHANNELS if identity.instrument == "BATSE-SD" else 0
    return dataclasses.replace(found, artifact_channels=sled)
