"""Fermi GBM binned spectra: CSPEC, and CTIME for a band as wide as its eight channels."""

from __future__ import annotations

from bayesline.instruments import gbm, ogip
from bayesline.instruments.fitsfile import FitsFile
from bayesline.instruments.spectra import Identity, Spectra

_MERIT = {"CSPEC": 3, "CTIME": 1}


def recognises(file: FitsFile) -> bool:
    """Tell whether this is a CSPEC or CTIME file."""
    binned = gbm.is_gbm(file) and file.word("DATATYPE").upper() in _MERIT
    # Other tools keep the DATATYPE of their input, and add links to a background and a response.
    return binned and file.word("FILETYPE").upper() in ("PHAII", "") and not gbm.is_gtbin(file)


def identify(file: FitsFile) -> Identity:
    """Return the burst and detector. CSPEC outranks the other data types."""
    kind = file.word("DATATYPE").upper()
    return gbm.identity(file, kind, _MERIT[kind])


def read(file: FitsFile, bin_width: float) -> Spectra:
    """Return the spectra in the file's own time bins."""
    identity = identify(file)
    return ogip.type_two_spectra(file, identity, e_low=gbm.E_LOW.get(identity.instrument))
