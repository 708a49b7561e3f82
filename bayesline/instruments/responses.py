"""Response matrices: OGIP ``.rsp`` and ``.rsp2``, and BATSE DRM files."""

from __future__ import annotations

import math
import os
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bayesline.arrays import Flags, Floats, Integers, Interval
from bayesline.errors import InputError, warn
from bayesline.files import PathLike
from bayesline.instruments import matrices as packing
from bayesline.instruments.fitsfile import FitsFile, column, naming
from bayesline.instruments.hdu import Extension
from bayesline.instruments.names import gbm_detector

#: A matrix is far from a time beyond this many s, in which an orbit turns a detector by 2°.
FAR = 30.0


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
    telescope: str = ""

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


@dataclass(frozen=True, eq=False)
class StoredMatrix:
    """One extension of a response file, with its ARF if any. It is unpacked when first needed."""

    file: FitsFile
    unit: Extension
    ancillary: FitsFile | None = None

    @cached_property
    def angle(self) -> float:
        """DET_ANG in degrees, or NaN."""
        angle = self.file.number("DET_ANG", self.unit)
        return angle if angle is not None and 0 <= angle <= 180 else math.nan

    @cached_property
    def channels(self) -> Floats:
        """Lower and upper energies in keV, shaped [channel, 2]."""
        if packing.is_batse(self.unit):
            return packing.batse_bins(self.unit, "E_EDGES", "NUMCHAN")
        return packing.without_overflows(self._bounds[self.order])

    @cached_property
    def _bounds(self) -> Floats:
        return packing.energy_bins(self.file.extension("EBOUNDS"), "E_MIN", "E_MAX")

    @property
    def order(self) -> Integers:
        """The row of EBOUNDS that each of `channels` comes from."""
        return packing.rising(self.channels if packing.is_batse(self.unit) else self._bounds)

    @property
    def names(self) -> tuple[str, str]:
        """The instrument and the detector."""
        file, unit = self.file, self.unit
        if packing.is_batse(unit):
            mode = file.word("DET_MODE", unit).upper()
            return f"BATSE-{mode}", f"{mode}{column(unit, 'DET_NUM')[0]:.0f}"
        instrument, detector = file.word("INSTRUME", unit), file.word("DETNAM", unit)
        if gbm := gbm_detector(file.word("TELESCOP", unit), instrument, detector):
            return gbm[0], detector or gbm[1]
        if instrument == "GBM":  # NaI ends at 2 MeV
            instrument = "GBM-BGO" if self.channels.max() > 1e4 else "GBM-NaI"
        return instrument, detector

    @cached_property
    def response(self) -> Response:
        """The matrix itself."""
        unit, source = self.unit, str(self.file.path)
        with naming(source):
            if packing.is_batse(unit):
                bins = packing.batse_bins(unit, "PHT_EDGE", "NUMEBINS")
                area = packing.batse_area(unit, len(bins), len(self.channels))
            else:
                bins, area = self._ogip()
            telescope = self.file.word("TELESCOP", unit)
            return Response(bins, self.channels, area, self.angle, *self.names, source, telescope)

    def _ogip(self) -> tuple[Floats, Floats]:
        bins, factor = packing.energy_bins(self.unit, "ENERG_LO", "ENERG_HI"), None
        if (arf := self.ancillary) is not None:
            with naming(f"its ARF {arf.path.name}"):
                if not (units := list(filter(packing.is_ancillary, arf.extensions))):
                    raise InputError("holds no effective area (a SPECRESP column)")
                factor = packing.ancillary_area(units[0], bins)
        area, rows = packing.ogip_area(self.unit, len(self.channels), factor), packing.rising(bins)
        if rows[0] or self.order[0]:
            bins, area = bins[rows], area[rows][:, self.order]
        area[:, self.channels[:, 0] > self._bounds[self.order, 0]] = 0  # the overflows
        return packing.without_reversed(bins, area), area


@dataclass(frozen=True, eq=False)
class Responses:
    """A detector's matrices as it turns. ``responses[index]`` unpacks only that one.

    Attributes
    ----------
    times
        When each holds, in s from the trigger, shaped [matrix, 2]; infinite if the file does not
        say.
    """

    stored: tuple[StoredMatrix, ...]
    times: Floats

    def __len__(self) -> int:
        return len(self.stored)

    def __getitem__(self, index: int) -> Response:
        return self.stored[index].response

    @property
    def matrices(self) -> tuple[Response, ...]:
        """Every matrix."""
        return tuple(each.response for each in self.stored)

    @property
    def angles(self) -> Floats:
        """Each matrix's angle in degrees, or NaN."""
        return np.array([each.angle for each in self.stored])

    @property
    def untimed(self) -> bool:
        """Whether there are several matrices, and only their data file says when each holds."""
        return len(self) > 1 and not np.isfinite(self.times).any()

    def index_at(self, times: ArrayLike) -> np.ndarray:
        """Return the matrix that covers each time, in s from the trigger, or else the nearest."""
        moments = np.asarray(times, dtype=float)[..., None]
        outside = np.maximum(self.times[:, 0] - moments, moments - self.times[:, 1])
        return np.asarray(outside.argmin(axis=-1))

    def distance(self, interval: Interval) -> float:
        """Return the s between an interval and the nearest matrix; 0 if they share any time."""
        gaps = np.maximum(self.times[:, 0] - interval[1], interval[0] - self.times[:, 1])
        return max(float(gaps.min()), 0.0)

    def chosen_for(self, time: float) -> Response:
        """Return the matrix for one time, with a warning if none was made for it."""
        path = self.stored[0].file.path
        if self.untimed:
            warn(f"{path}: has {len(self)} matrices without times; took {path.name}{{1}}.")
        elif (gap := self.distance((time, time))) > (1 if len(self) > 1 else FAR):
            warn(f"{path}: has no matrix for {time:g} s; took one that is {gap:.3g} s away.")
        return self[int(self.index_at(time))]

    def with_angles(self) -> Responses | None:
        """Return the matrices that have an angle, if any has."""
        kept = np.flatnonzero(np.isfinite(self.angles))
        stored = tuple(self.stored[index] for index in kept)
        return Responses(stored, self.times[kept]) if stored else None


def read_responses(path: PathLike, arf: PathLike | None = None) -> Responses:
    """Read a file's matrices. ``file.rsp{2}`` takes only its second."""
    name, number = split_path(path)
    with naming(name):
        return responses_in(FitsFile(name), number, None if arf is None else FitsFile(arf))


def read_response(path: PathLike, time: float = 0.0) -> Response:
    """Read a response. Of several matrices, take the one for `time`, in s from the trigger."""
    return read_responses(path).chosen_for(time)


def split_link(link: str) -> tuple[str, int | None]:
    """Return the name and the number in ``name{number}``."""
    found = re.fullmatch(r"(.*)\{(\d{1,9})\}", link.strip())
    return (found[1], int(found[2])) if found else (link.strip(), None)


def split_path(path: PathLike) -> tuple[str, int | None]:
    """Return the file and the ``{number}`` in a path, unless a file has that very name."""
    return (str(path), None) if os.path.exists(path) else split_link(str(path))


def stored_matrices(
    file: FitsFile, number: int | None = None, ancillary: FitsFile | None = None
) -> list[StoredMatrix]:
    """Return a file's matrices, or only the one of this `number`, counted from 1."""
    file.require_intact()
    units = [unit for unit in file.extensions if packing.is_matrix(unit)]
    if not units:
        raise InputError("holds no response matrix; give a .rsp, .rsp2 or BATSE DRM file")
    if number is not None:
        if not 1 <= number <= len(units):
            raise InputError(f"has no matrix {{{number}}}: it holds {len(units)}")
        units = [units[number - 1]]
    if packing.is_batse(units[0]) and units[0].rows != 1:
        raise InputError(f"holds {units[0].rows} detectors' matrices, not one")
    if packing.photon_paths(units[0]) == "scattered":
        raise InputError("holds only the photons that the atmosphere scatters (MAT_TYPE)")
    return [StoredMatrix(file, unit, ancillary) for unit in units]


def responses_in(
    file: FitsFile, number: int | None = None, ancillary: FitsFile | None = None
) -> Responses:
    """Return a file's matrices with their times. `ancillary` is their ARF."""
    stored = stored_matrices(file, number, ancillary)
    times = np.array([_span(file, each.unit) for each in stored])
    if len(stored) == 1 or _is_series(times):
        return Responses(tuple(stored), times)
    first = stored[0].response
    same = (np.array_equal(each.response.area, first.area) for each in stored[1:])
    if len({str(each.angle) for each in stored}) == 1 and all(same):
        return Responses((stored[0],), np.array([[times.min(), times.max()]]))
    if file.word("CREATOR", stored[0].unit).startswith("3ML"):  # one for each of a file's spectra
        return Responses(tuple(stored), np.full(times.shape, (-math.inf, math.inf)))
    raise InputError(
        f"its {len(stored)} matrices differ but are not a series in time (TSTART, TRIGTIME). "
        f"Choose one, as in {file.path.name}{{1}}, or add them up if they are parts of one response"
    )


def _span(file: FitsFile, unit: Extension) -> Interval:
    start, stop, trigger = (file.number(key, unit) for key in ("TSTART", "TSTOP", "TRIGTIME"))
    if start is None or stop is None or trigger is None or stop < start:
        return -math.inf, math.inf
    # Some tools write times that already count from the trigger.
    zero = trigger if abs(start - trigger) < abs(start) else 0.0
    return start - zero, stop - zero


def _is_series(times: Floats) -> bool:
    start, stop = times[np.lexsort(times.T[::-1])].T
    return bool(np.isfinite(times).all() and (np.diff(start + stop) > 0).all())
