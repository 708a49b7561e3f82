"""The instrument formats. A new one is a module with the three functions of `Format`."""

from __future__ import annotations

from typing import Protocol

from bayesline.instruments.fitsfile import FitsFile
from bayesline.instruments.formats import batse_bfits, gbm_cspec, gbm_tte, ogip_pha
from bayesline.instruments.spectra import Identity, Spectra


class Format(Protocol):
    """A reader. Each function raises `InputError` with the cause if the file is of no use."""

    def recognises(self, file: FitsFile) -> bool:
        """Tell from the content whether the file is in this format."""

    def identify(self, file: FitsFile) -> Identity:
        """Return whose data the file holds."""

    def read(self, file: FitsFile, bin_width: float) -> Spectra:
        """Return the spectra. Events are binned at `bin_width`, in s."""


#: The first that recognises a file reads it, so the most general comes last.
FORMATS: list[Format] = [batse_bfits, gbm_cspec, gbm_tte, ogip_pha]
