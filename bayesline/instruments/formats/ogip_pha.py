"""Plain OGIP type II PHA files, from any instrument."""

from __future__ import annotations

import dataclasses
from contextlib import suppress
from pathlib import Path

import numpy as np

from bayesline.errors import InputError
from bayesline.instruments import gbm, ogip
from bayesline.instruments.fitsfile import FitsFile, causes, naming
from bayesline.instruments.names import gbm_detector
from bayesline.instruments.responses import Responses, responses_in, stored_matrices
from bayesline.instruments.spectra import Identity, Spectra


def recognises(file: FitsFile) -> bool:
    """Tell whether the file has a SPECTRUM extension."""
    return file.find("SPECTRUM") is not None


def identify(file: FitsFile) -> Identity:
    """Name the burst by OBJECT, and the detector by DETNAM or else INSTRUME."""
    unit = file.extension("SPECTRUM")
    keys = "OBJECT", "TELESCOP", "INSTRUME", "DETNAM"
    burst, telescope, instrument, detector = (file.word(key, unit) for key in keys)
    burst = "" if burst.lower() in ("none", "unknown", "grb") else burst
    trigger, rank = ogip.trigger_time(file, unit), (0, *gbm.versions(file))
    if names := gbm_detector(telescope, instrument, detector):
        instrument, detector = names
        burst = burst if trigger is None else gbm.trigger_name(file, trigger, unit)
    elif gbm.is_gbm(file):
        raise InputError(f"its DETNAM, {detector!r}, is not one GBM detector")
    instrument = instrument or telescope or "unknown"
    responses, backgrounds = (
        tuple(dict.fromkeys(str(link[0]) for link in ogip.links(file, key) if link))
        for key in ("RESPFILE", "BACKFILE")
    )
    detector = detector or instrument
    return Identity(instrument, burst, detector, "PHA", rank, trigger, responses, backgrounds)


def read(file: FitsFile, bin_width: float) -> Spectra:
    """Return the spectra, with the responses that RESPFILE names if they can be read."""
    identity, linked = identify(file), {}
    for path in map(Path, identity.response_files):
        try:
            with naming(f"its response {path.name}"):
                linked[path] = FitsFile(path)
        except InputError:
            if file.find("EBOUNDS") is None:
                raise
    first, unit = next(iter(linked.values()), None), file.extension("SPECTRUM")
    angle, e_low = file.number("DET_ANG", unit), gbm.E_LOW.get(identity.instrument)
    spectra = ogip.type_two_spectra(file, identity, angle=angle, e_low=e_low, response=first)
    if first is not None:
        # The counts are of use without a response; `read_detector` reports what is wrong with it.
        with suppress(InputError), causes(first.path):
            responses = _linked_responses(file, linked)
            pointings = responses.with_angles() if spectra.angle is None else None
            spectra = dataclasses.replace(spectra, responses=responses, pointings=pointings)
            return dataclasses.replace(spectra, angle=spectra.angle_during((0, 0)))
    return spectra


def _linked_responses(file: FitsFile, linked: dict[Path, FitsFile]) -> Responses:
    """Return the one response that is named, or each row's own with that row's times."""
    links, unit = ogip.links(file, "RESPFILE"), file.extension("SPECTRUM")
    named = list(dict.fromkeys(link for link in links if link))
    if len(named) == 1:
        path, number = named[0]
        return responses_in(linked[path], number)
    stored = {link: stored_matrices(linked[link[0]], link[1]) for link in named}
    if any(len(each) > 1 for each in stored.values()):
        raise InputError("its rows name files of several matrices, without a {number}")
    times = np.column_stack(ogip.row_times(file, unit, ogip.row_exposure(file, unit)))
    timed = np.isfinite(times.sum(axis=1))
    rows = {row: stored[link][0] for row, link in enumerate(links) if link and timed[row]}
    return Responses(tuple(rows.values()), times[list(rows)])
