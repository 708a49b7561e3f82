"""The one way in for mission files, which are recognised by their content."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from bayesline.errors import InputError, quoted, require_number, suggestion
from bayesline.files import PathLike
from bayesline.instruments.fitsfile import FitsFile, naming
from bayesline.instruments.fitsfile import causes as causes
from bayesline.instruments.formats import FORMATS, Format
from bayesline.instruments.spectra import Spectra

DEFAULT_BIN_WIDTH = 0.256  # s
MIN_BIN_WIDTH = 1e-4  # s; times are kept to a microsecond
_PREFERENCES = ("cspec", "tte")


def require_preference(prefer: object) -> None:
    """Refuse a `prefer` that names neither of GBM's data types."""
    if str(prefer).lower() not in _PREFERENCES:
        raise InputError(
            f"prefer cannot be {quoted(prefer)}. {suggestion(str(prefer), _PREFERENCES)}"
        )


def read_spectra(path: PathLike, *, bin_width: float = DEFAULT_BIN_WIDTH) -> Spectra:
    """Read one detector's spectra from a BATSE BFITS, GBM CSPEC or TTE, or type II PHA file.

    Parameters
    ----------
    bin_width
        The width in s at which events are binned. Binned files keep their own bins.
    """
    width = require_number("bin_width", bin_width, at_least=MIN_BIN_WIDTH)
    location = os.path.expanduser(path)
    with naming(location):
        file = FitsFile(location)
        return format_of(file).read(file, width)


def format_of(file: FitsFile) -> Format:
    """Return the reader of a file."""
    for candidate in FORMATS:
        if candidate.recognises(file):
            return candidate
    kind = file.word("FILETYPE")
    raise InputError(
        "holds no spectra in time (BATSE BFITS, GBM CSPEC or TTE, or type II PHA)"
        + (f"; its FILETYPE is {kind!r}" if kind else "")
    )


@contextmanager
def without_fits_warnings() -> Iterator[None]:
    """Hide astropy's remarks on old headers. Warning filters are global: not for use in threads."""
    from astropy.utils.exceptions import AstropyWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        yield
