"""Response matrices: OGIP ``.rsp`` and ``.rsp2``, and BATSE DRM files."""

from __future__ import annotations

import io
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.io import fits

from bayesline.arrays import Flags, Floats
from bayesline.errors import InputError, warn
from bayesline.files import PathLike, read_bytes
from bayesline.tables.units import conversion_factor


@dataclass(frozen=True)
class Response:
    """How one detector turns photons from one direction into counts.

    Attributes
    ----------
    photon_bins, channels
        Lower and upper energies in keV, shaped [bin, 2] and [channel, 2].
    area
        Effective area in cm², shaped [bin, channel].
    angle
        Burst to detector normal in degrees; NaN if the file does not say.
    """

    photon_bins: Floats
    channels: Floats
    area: Floats
    angle: float = math.nan
    instrument: str = ""
    detector: str = ""
    source: str = "response"

    def __post_init__(self) -> None:
        for name, bins in (("photon bins", self.photon_bins), ("channels", self.channels)):
            rising = np.all(bins[:, 1] >= bins[:, 0]) and np.all(np.diff(bins[:, 0]) >= 0)
            if not (len(bins) and np.isfinite(bins).all() and rising):
                raise InputError(f"{self.source}: the energies of its {name} do not rise")
        if not (np.isfinite(self.area).all() and self.area.min() >= 0 and self.area.any()):
            raise InputError(f"{self.source}: its matrix is empty, negative or not finite")

    def within(self, band: tuple[float, float]) -> Flags:
        """Mark the channels whose centre lies in `band` (keV), as a survey does."""
        centres = self.channels.mean(axis=1)
        return np.asarray((centres >= band[0]) & (centres <= band[1]))


def read_response(path: PathLike, time: float = 0.0) -> Response:
    """Read a response. Of several matrices, take the one for `time`, in s from the trigger."""
    content, source = read_bytes(path), str(path)
    if not content.startswith(b"SIMPLE  ="):
        raise InputError(f"{source}: is not a FITS file")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fits.verify.VerifyWarning)
            warnings.filterwarnings("error", "File may have been truncated")
            with fits.open(io.BytesIO(content)) as units:
                tables = [unit for unit in units if isinstance(unit, fits.BinTableHDU)]
                if batse := [unit for unit in tables if "DRM_SUM" in unit.columns.names]:
                    return _batse(units[0].header, batse[0], source)
                if matrices := [unit for unit in tables if "MATRIX" in unit.columns.names]:
                    matrix = _matrix_at(matrices, units[0].header, time, source)
                    return _ogip(units[0].header, matrix, units["EBOUNDS"], source)
    except InputError:
        raise
    except (OSError, KeyError, IndexError, TypeError, ValueError, UserWarning) as error:
        raise InputError(f"{source}: is not a whole, valid response file ({error})") from None
    raise InputError(f"{source}: holds no response matrix; give a .rsp, .rsp2 or BATSE DRM file")


def _matrix_at(matrices: list[Any], primary: Any, time: float, source: str) -> Any:
    if len(matrices) == 1:
        return matrices[0]
    moment = primary["TRIGTIME"] + time
    gaps = [max(m.header["TSTART"] - moment, moment - m.header["TSTOP"], 0) for m in matrices]
    if min(gaps) > 0:
        warn(f"{source}: has no matrix for {time:g} s; took one that is {min(gaps):.3g} s away.")
    return matrices[int(np.argmin(gaps))]


def _energies(table: Any, names: tuple[str, str], source: str) -> Floats:
    factor = conversion_factor(table.columns[names[0]].unit or "", "keV", source)
    return np.column_stack([table.data[name] for name in names]).astype(float) * factor


def _ogip(primary: Any, matrix: Any, bounds: Any, source: str) -> Response:
    header, rows = matrix.header, matrix.data
    channels = _energies(bounds, ("E_MIN", "E_MAX"), source)
    # GBM's files give no TLMIN and count from 1, although their EBOUNDS counts from 0.
    origin = int(header.get(f"TLMIN{matrix.columns.names.index('F_CHAN') + 1}", 1))
    area = np.zeros((len(rows), len(channels)))
    columns = (rows[name] for name in ("N_GRP", "F_CHAN", "N_CHAN", "MATRIX"))
    for target, groups, starts, lengths, values in zip(area, *columns, strict=True):
        used = 0
        for group in range(groups):
            first, length = int(np.ravel(starts)[group]) - origin, int(np.ravel(lengths)[group])
            if length and not 0 <= first <= len(channels) - length:
                raise InputError(f"{source}: F_CHAN reaches beyond the channels; check its TLMIN")
            target[first : first + length] = np.ravel(values)[used : used + length]
            used += length
    unit = matrix.columns["MATRIX"].unit or ""
    if header.get("HDUCLAS3") in ("REDIST", "DETECTOR") or (
        "SPECRESP" not in matrix.name and "cm" not in unit and header.get("HDUCLAS3") != "FULL"
    ):
        raise InputError(f"{source}: has no effective area; multiply the RMF by its ARF first")
    detector = str(header.get("DETNAM", primary.get("DETNAM", ""))).strip()
    instrument = str(header.get("INSTRUME", primary.get("INSTRUME", ""))).strip()
    if instrument == "GBM":
        instrument = "GBM-BGO" if detector.startswith("BGO") else "GBM-NaI"
    photon_bins = _energies(matrix, ("ENERG_LO", "ENERG_HI"), source)
    angle = float(header.get("DET_ANG", math.nan))
    return Response(photon_bins, channels, area, angle, instrument, detector, source)


def _batse(primary: Any, table: Any, source: str) -> Response:
    if len(table.data) != 1:
        raise InputError(f"{source}: holds {len(table.data)} detectors' matrices, not one")
    row = table.data[0]
    photon, channel = (
        np.lib.stride_tricks.sliding_window_view(row[edges][: row[count]], 2).astype(float)
        for edges, count in (("PHT_EDGE", "NUMEBINS"), ("E_EDGES", "NUMCHAN"))
    )
    # Stored channel by channel, each without its first N_ZEROS − 1 photon bins.
    stored = np.arange(len(photon)) >= row["N_ZEROS"][: len(channel), None] - 1
    area = np.zeros(stored.shape)
    area[stored] = row["DRM_SUM"][: stored.sum()]
    mode = primary["DET_MODE"].strip()
    names = f"BATSE-{mode}", f"{mode}{row['DET_NUM']}"
    return Response(photon, channel, area.T, math.nan, *names, source)
