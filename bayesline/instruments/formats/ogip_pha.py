"""Plain OGIP type II PHA files, from any instrument."""

from __future__ import annotations

from bayesline.errors import InputError
from bayesline.instruments import gbm, ogip
from bayesline.instruments.fitsfile import FitsFile
from bayesline.instruments.spectra import Identity, Spectra


def recognises(file: FitsFile) -> bool:
    """Tell whether the file has a SPECTRUM extension."""
    return file.find("SPECTRUM") is not None


def identify(file: FitsFile) -> Identity:
    """Name the burst by OBJECT, and the detector by DETNAM or else INSTRUME."""
    if gbm.is_gbm(file):
        return gbm.identity(file, "PHA")
    unit = file.extension("SPECTRUM")
    burst, instrument = file.word("OBJECT", unit), file.word("INSTRUME", unit)
    if not burst:
        raise InputError("has no OBJECT keyword to name its burst")
    instrument = instrument or file.word("TELESCOP", unit) or "unknown"
    return Identity(instrument, burst, file.word("DETNAM", unit) or instrument, "PHA")


def read(file: FitsFile, bin_width: float) -> Spectra:
    """Return the spectra, with the angle DET_ANG of the file or of the response that it names."""
    identity = identify(file)
    angle = file.number("DET_ANG", file.extension("SPECTRUM"))
    if angle is None and not gbm.is_gbm(file) and (response := ogip.named_response(file)):
        matrix = next((unit for unit in response.extensions if "MATRIX" in unit.name), None)
        angle = response.number("DET_ANG", matrix)
    e_low = gbm.E_LOW.get(identity.instrument)
    return ogip.type_two_spectra(file, identity, angle=angle, e_low=e_low)
