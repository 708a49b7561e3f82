"""A paired spectrum, read onto its response's channels with its background scaled to it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayesline.arrays import Flags, Floats, Interval
from bayesline.errors import InputError
from bayesline.instruments import ogip
from bayesline.instruments.fitsfile import FitsFile, causes, column, has_column, naming
from bayesline.instruments.matrices import photon_paths
from bayesline.instruments.names import detector_key, gbm_detector
from bayesline.instruments.responses import (
    FAR,
    Response,
    Responses,
    StoredMatrix,
    responses_in,
    stored_matrices,
)
from bayesline.prepared.catalogue import Entry
from bayesline.prepared.pairing import Pairing
from bayesline.prepared.pha import Pha, read_pha
from bayesline.spectral.instrument_defaults import DEFAULTS, instrument_for


@dataclass(frozen=True, eq=False)
class Background:
    """The background's counts in a spectrum, by channel.

    Attributes
    ----------
    error, systematic
        1σ in counts, from its own noise and from its SYS_ERR.
    scale
        If it was counted and not fitted: the counts here for each count there.
    origin
        The same for all spectra whose backgrounds share their noise.
    """

    counts: Floats
    error: Floats
    systematic: Floats
    scale: Floats | None
    origin: bytes


@dataclass(frozen=True, eq=False)
class PreparedSpectrum:
    """One detector's spectrum of one interval. Arrays are by channel, and 0 where not `good`.

    Attributes
    ----------
    detector
        Its name, or "" if no file gives one.
    clock
        The same for all detectors that share a clock.
    times
        In s from `trigger`, or NaN.
    variance
        None for Poisson counts.
    exposure
        In s.
    areascal, joined
        AREASCAL, and whether GROUPING adds a channel to the one below.
    rate
        Over all channels, in count/s.
    """

    pairing: Pairing
    instrument: str
    detector: str
    clock: str
    times: Interval
    trigger: float | None
    response: Response
    good: Flags
    counts: Floats
    variance: Floats | None
    systematic: Floats
    exposure: float
    areascal: Floats
    joined: Flags
    background: Background | None
    rate: float
    flags: frozenset[str]
    notes: tuple[str, ...]

    @property
    def timed(self) -> bool:
        """Whether its interval is known."""
        return math.isfinite(self.times[0])


class Reader:
    """Reads paired spectra. Each file is opened, and each matrix unpacked, only once."""

    def __init__(self) -> None:
        self._files: dict[str, FitsFile] = {}
        self._spectra: dict[str, list[Pha]] = {}
        self._matrices: dict[tuple[str, str, int], StoredMatrix] = {}
        self._series: dict[tuple[str, str], Responses | None] = {}

    def _file(self, entry: Entry) -> FitsFile:
        if entry.path not in self._files:
            self._files[entry.path] = FitsFile(entry.path)
        return self._files[entry.path]

    def pha(self, entry: Entry, row: int, matrix: StoredMatrix) -> Pha:
        """Return a row on a matrix's channels, in the order of its EBOUNDS."""
        with causes(entry.path):
            if entry.path not in self._spectra:
                self._spectra[entry.path] = read_pha(self._file(entry))
            bounds, numbers = (
                matrix.file.find("EBOUNDS"),
                np.arange(1, len(matrix.channels) + 1, dtype=float),
            )
            if bounds is not None and has_column(bounds, "CHANNEL"):
                numbers = column(bounds, "CHANNEL")
            if entry.channels > len(numbers) or entry.channels == len(
                self._spectra[entry.path][row].counts
            ) < len(numbers):
                raise InputError(f"has {entry.channels} channels, and the response {len(numbers)}")
            _require_same_energies(self._file(entry), matrix)
            return self._spectra[entry.path][row].on(numbers)

    def _matrix(self, pairing: Pairing, times: Interval) -> tuple[StoredMatrix, bool]:
        """Return the spectrum's matrix, and whether that was made for a distant time."""
        link, far = pairing.response, False
        file, arf = self._file(link.entry), self._file(pairing.arf.entry) if pairing.arf else None
        stored = stored_matrices(file, link.number, arf)
        key = link.entry.path, pairing.arf.entry.path if pairing.arf else ""
        if len(stored) > 1 and key not in self._series:
            self._series[key] = _in_time(file, arf)
        series = self._series[key] if len(stored) > 1 else None
        if series is None or (len(series) > 1 and not math.isfinite(times[0])):
            if len(stored) not in (1, len(pairing.spectrum.times)):
                raise InputError(f"holds {len(stored)} matrices, and nothing says which; add {{n}}")
            stored = [stored[pairing.row % len(stored)]]
        else:
            if pairing.spectrum.trigger and link.entry.trigger:
                shift = pairing.spectrum.trigger - link.entry.trigger
                times = times[0] + shift, times[1] + shift
            stored = [series.stored[int(series.index_at(sum(times) / 2))]]
            far = series.distance(times) > FAR
        place = file.extensions.index(stored[0].unit)
        return self._matrices.setdefault((*key, place), stored[0]), far

    def read(self, pairing: Pairing) -> PreparedSpectrum:
        """Return the spectrum, or raise `InputError` with the cause."""
        entry, named = pairing.spectrum, pairing.response.entry
        times = pairing.times or entry.times[pairing.row]
        with naming(f"its response {named.name}"), causes(named.path):
            matrix, far = self._matrix(pairing, times)
            response = matrix.response
        own, order = self.pha(entry, pairing.row, matrix), matrix.order
        good = np.isfinite(own.counts)
        if own.variance is not None:
            if not (own.variance > 0).any():
                raise InputError("has neither whole counts nor errors (STAT_ERR)")
            good &= (own.variance > 0) & np.isfinite(own.variance)
        background = None
        if link := pairing.background:
            with naming(f"its background {link.entry.name}"):
                background = scaled_background(
                    self.pha(link.entry, (link.number or 1) - 1, matrix), own
                )
            good &= np.isfinite(background.counts + background.error)
        if not good.any():
            raise InputError("has no good channel (QUALITY)")

        def kept(values: Floats) -> Floats:
            return np.where(good, values, 0)[order]

        if background is not None:
            background = Background(
                kept(background.counts),
                kept(background.error),
                kept(background.systematic),
                None if background.scale is None else kept(background.scale),
                background.origin,
            )
        joined = own.joined == 1
        exposure, file = float(np.nanmax(own.exposure)), self._file(entry)
        unit = ogip.spectrum_unit(file) or file.extension("SPECTRUM")
        instrument, detector, clock = _names(pairing, file, response)
        raised = {
            "response_far": far,
            "response_direct_only": photon_paths(matrix.unit) == "direct",
        }
        counted = own.variance is None and not entry.net
        raised["no_background"] = counted and background is None and instrument in DEFAULTS
        notes = list(pairing.notes)
        if file.number("CORRSCAL", unit) and any(ogip.links(file, "CORRFILE")):
            notes.append(f"{entry.name}: its CORRFILE was not applied.")
        return PreparedSpectrum(
            pairing,
            instrument,
            detector,
            clock,
            times,
            None if pairing.times else entry.trigger,
            response,
            good[order],
            kept(own.counts),
            None if own.variance is None else kept(own.variance),
            kept(own.systematic),
            exposure,
            np.where(good, own.areascal, np.median(own.areascal[good]))[order],
            np.roll(joined[order], 1) if order[0] else joined,
            background,
            float(np.nansum(own.counts)) / exposure,
            frozenset(name for name, holds in raised.items() if holds),
            tuple(notes),
        )


def _in_time(file: FitsFile, arf: FitsFile | None) -> Responses | None:
    """Return a file's matrices if they are a series in time. Otherwise each is for one row."""
    try:
        series = responses_in(file, None, arf)
    except InputError:
        return None
    return None if series.untimed else series


def _require_same_energies(file: FitsFile, matrix: StoredMatrix) -> None:
    if (bounds := file.find("EBOUNDS")) is None or bounds.rows != len(matrix.channels):
        return
    own, theirs = ogip.energies(bounds)[1][matrix.order], matrix.channels[:, 1]
    # A gain correction moves the edges by a few percent.
    if np.median(np.abs(own - theirs) / np.maximum(theirs, 1e-300)) > 0.1:
        raise InputError("its channels' energies differ from the response's by more than 10%")


def scaled_background(other: Pha, own: Pha) -> Background:
    """Scale a background to a spectrum by their exposures, BACKSCAL and AREASCAL."""
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = own.exposure * own.backscal * own.areascal
        scale = scale / (other.exposure * other.backscal * other.areascal)
    counts = other.counts * scale
    if other.variance is not None:
        # One fit gives the backgrounds of all intervals, so they err together.
        error = np.sqrt(other.variance) * scale
        return Background(
            np.maximum(counts, 0), error, np.abs(counts) * other.systematic, None, b""
        )
    error = np.sqrt(np.maximum(other.counts, 1)) * scale
    return Background(counts, error, counts * other.systematic, scale, other.counts.tobytes())


def _names(pairing: Pairing, file: FitsFile, response: Response) -> tuple[str, str, str]:
    """Return the instrument, the detector and the clock. The response says what the PHA omits."""
    entry, named, unit = (
        pairing.spectrum,
        pairing.response.entry,
        ogip.spectrum_unit(file) or file.extension("SPECTRUM"),
    )
    detector = detector_key(pairing.detector) or entry.detector or named.detector
    if "GBM" in (entry.mission, named.mission):
        known = gbm_detector("", "GBM", detector)
        return known[0] if known else response.instrument, detector, "GBM"
    own = [file.word(key, unit) for key in ("TELESCOP", "INSTRUME", "DETNAM")]
    theirs = response.telescope, response.instrument, response.detector
    words = [
        a if a.lower() not in ("", "none", "unknown") else b
        for a, b in zip(own, theirs, strict=True)
    ]
    instrument = instrument_for(*words) or "unknown"
    return instrument, detector, (words[0] or instrument).upper()
