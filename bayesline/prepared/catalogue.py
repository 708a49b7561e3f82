"""What a file's headers say it is: a spectrum, a background, a response or an ARF, and whose."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesline.arrays import Interval
from bayesline.errors import InputError
from bayesline.instruments import gbm, matrices, ogip
from bayesline.instruments.fitsfile import FitsFile, causes, has_column
from bayesline.instruments.formats import batse_bfits, gbm_cspec, gbm_tte
from bayesline.instruments.hdu import Extension
from bayesline.instruments.names import detector_key, gbm_detector
from bayesline.instruments.responses import StoredMatrix
from bayesline.prepared import pha

SPECTRUM, BACKGROUND, RESPONSE, ARF = "spectrum", "background", "response", "ARF"
LINKS = {BACKGROUND: "BACKFILE", RESPONSE: "RESPFILE", ARF: "ANCRFILE"}

_BLANK = ("", "none", "unknown", "null", "grb", "%match%")
_BACKGROUND = r"(?:background|back|bkgd?|bak|bgd|bck)(?:spec(?:tra|trum)?)?"
_WITHOUT = rf"(^|_)(no|without|minus)_?({_BACKGROUND}|bg)(_|$)|({_BACKGROUND}|bg)_(sub|free)"
_ROLES = re.compile(
    rf"{_BACKGROUND}$|(?:source|src)(?:spec(?:tra|trum)?)?$|weightedrsp$"
    r"|^(?:bg|sr|pha\d?|pi|spec|spectrum|spectra|rsp2?|resp|response|rmf|drm|arf|fits?|gz|grp)$"
)
_GBM_DETECTOR = re.compile(r"(?<![a-z\d])(n[\dab]|b[01]|(?:nai|bgo)_?\d\d?)(?![a-z\d])")
_QUIET_BEFORE = -5.0  # s from the trigger


@dataclass(frozen=True)
class Entry:
    """A file: its `name` as the user would write it, and a `path` that any worker can open.

    Attributes
    ----------
    mission, detector, burst
        In one spelling, or "" where the file does not say.
    channels, photon_bins
        How many there are, or 0.
    times
        Each spectrum's interval, or all the matrices', in s from `trigger`; NaN if not given.
    links
        By role, as written: one for all rows, or one for each.
    net, series
        Whether the background is already subtracted; whether the file has quiet time of its own.
    area
        Whether a matrix has the effective area: ``included``, ``lacking``, or ``doubtful`` if only
        its header says so.
    """

    name: str
    path: str
    role: str
    mission: str = ""
    detector: str = ""
    burst: str = ""
    trigger: float | None = None
    channels: int = 0
    photon_bins: int = 0
    times: tuple[Interval, ...] = ()
    links: tuple[tuple[str, tuple[str, ...]], ...] = ()
    net: bool = False
    series: bool = False
    area: str = ""

    @property
    def folder(self) -> str:
        """The folder that holds it."""
        return os.path.dirname(self.path)

    @cached_property
    def words(self) -> tuple[str, ...]:
        """The words of its name, without those that say what sort of file it is."""
        return tuple(filter(None, (_ROLES.sub("", word) for word in _words(self.path))))

    def link(self, role: str, row: int) -> str:
        """Return what a row's BACKFILE, RESPFILE or ANCRFILE says, or ""."""
        texts = dict(self.links).get(role, ("",))
        return texts[row if len(texts) > 1 else 0]


def _words(path: str) -> list[str]:
    return re.findall(r"[^\W_]+", os.path.basename(path).lower())


def is_archived(path: str) -> bool:
    """Tell whether a file has the name of GBM's own spectra, so that it need not be opened."""
    return bool(re.fullmatch(r"glg_c[a-z]+_\w\w_(bn)?\d+_v\d+\.pha(\.gz)?", os.path.basename(path)))


def describe(name: str, path: str) -> Entry | None:
    """Return a file's entry, or None if it is of another sort. A damaged one raises InputError."""
    with causes(path):
        file = FitsFile(path)
        if is_archived(path) or batse_bfits.recognises(file) or gbm_tte.recognises(file):
            return None
        if (unit := ogip.spectrum_unit(file)) is not None:
            entry = _spectrum(name, file, unit)
            # Tools copy a CSPEC file's first header into what they make of it.
            plain = entry.role == SPECTRUM and not (entry.net or entry.link(BACKGROUND, 0))
            mission = plain and gbm_cspec.recognises(file) and has_column(unit, "ENDTIME")
            return None if mission else entry
        if units := list(filter(matrices.is_matrix, file.extensions)):
            return _response(name, file, units)
        if units := list(filter(matrices.is_ancillary, file.extensions)):
            return replace(_named(name, file, units[0], ARF), photon_bins=units[0].rows)
    return None


def _named(name: str, file: FitsFile, unit: Extension, role: str) -> Entry:
    texts = (file.word(key, unit) for key in ("OBJECT", "TELESCOP", "INSTRUME", "DETNAM"))
    burst, telescope, instrument, detector = ("" if t.lower() in _BLANK else t for t in texts)
    path, trigger = str(file.path), ogip.trigger_time(file, unit)
    mission = f"{re.split('[ _-]', telescope)[0]} {instrument}".upper() if instrument else ""
    names = gbm_detector(telescope, instrument, detector)
    if names or instrument.upper() == "GBM":
        spelt = set(_GBM_DETECTOR.findall(file.path.name.lower()))
        mission, detector = "GBM", names[1] if names else spelt.pop() if len(spelt) == 1 else ""
        burst = burst if trigger is None else gbm.trigger_name(file, trigger, unit)
    return Entry(name, path, role, mission.strip(), detector_key(detector), burst, trigger)


def _spectrum(name: str, file: FitsFile, unit: Extension) -> Entry:
    content, words = file.word("HDUCLAS2", unit).upper(), _words(str(file.path))
    links = tuple(
        (role, tuple("" if t.strip().lower() in _BLANK else t for t in ogip.link_texts(file, key)))
        for role, key in LINKS.items()
    )
    # Backgrounds are often marked TOTAL, so the name counts, unless the file has one of its own.
    called = any(word == "bg" or re.search(_BACKGROUND + "$", word) for word in words)
    called &= not re.search(_WITHOUT, "_".join(words))
    called &= content != "NET" and not any(dict(links)[BACKGROUND])
    background = called or content == "BKG" or file.word("FILETYPE").upper() == "BACKGROUND"
    values = pha.stored_values(unit)[1]
    times = pha.spectrum_times(file, unit, len(values))
    return replace(
        _named(name, file, unit, BACKGROUND if background else SPECTRUM),
        channels=int(file.number("DETCHANS", unit) or values.shape[1]),
        times=tuple(map(tuple, times.tolist())),
        links=links,
        net=content == "NET",
        series=content != "NET" and _has_quiet_time(values, times, unit),
    )


def _has_quiet_time(values: np.ndarray, times: np.ndarray, unit: Extension) -> bool:
    """Tell whether the rows start well before the trigger, or many lie on one low level."""
    width = times[:, 1] - times[:, 0]
    if (timed := width > 0).sum() < 10:
        return False
    if times[timed].min() < _QUIET_BEFORE:
        return True
    rates, width = np.nansum(values[timed], axis=1), width[timed]
    rates = rates / width if has_column(unit, "COUNTS") else rates
    level = np.quantile(rates, 0.2)
    slack = 0.1 * level + 3 * np.sqrt(max(level, 0) / width)
    quiet = width[np.abs(rates - level) < slack].sum() / width.sum()
    return bool(quiet > 0.4 and (rates > level + 2 * slack).any())


def _response(name: str, file: FitsFile, units: list[Extension]) -> Entry:
    first = StoredMatrix(file, units[0])
    spans = [each for unit in units if (each := ogip.header_times(file, unit)) is not None]
    span = (float(np.min(spans)), float(np.max(spans))) if spans else (math.nan, math.nan)
    entry = _named(name, file, units[0], RESPONSE)
    entry = replace(entry, channels=len(first.channels), times=(span,), area="included")
    if matrices.is_batse(units[0]):
        return replace(entry, detector=detector_key(first.names[1]))
    with suppress(InputError):  # what is wrong with it is said if it is used
        matrix = matrices.ogip_matrix(units[0], entry.channels)
        if matrices.is_probability(matrix):
            area = "doubtful" if matrices.includes_area(units[0], matrix) else "lacking"
            entry = replace(entry, area=area)
    return replace(entry, photon_bins=units[0].rows)


class Shelf:
    """The files that a spectrum can be paired with. Each is opened once, and only if need be.

    Parameters
    ----------
    entries, others
        The user's files: those already described, and the names of the rest.
    """

    def __init__(self, entries: Iterable[Entry] = (), others: Iterable[str] = ()) -> None:
        self._entries: dict[str, Entry | None] = {os.path.realpath(e.path): e for e in entries}
        self._given = [entry.name for entry in self._entries.values() if entry] + list(others)
        self._folders: dict[str, list[Entry]] = {}
        self._everywhere: list[Entry] | None = None

    def entry(self, name: str) -> Entry | None:
        """Return a file's entry. Raises `InputError` with the cause if it is damaged."""
        if (key := os.path.realpath(name)) not in self._entries:
            self._entries[key] = describe(name, os.path.abspath(name))
        return self._entries[key]

    def _readable(self, names: Iterable[str]) -> list[Entry]:
        found = {}
        for name in filter(os.path.isfile, names):
            with suppress(InputError):
                if entry := self.entry(name):
                    found[entry.path] = entry
        return list(found.values())

    def beside(self, entry: Entry) -> list[Entry]:
        """Return the files of an entry's folder."""
        if entry.folder not in self._folders:
            names: list[str] = []
            with suppress(OSError):
                names = sorted(os.listdir(entry.folder))
            folder = os.path.dirname(entry.name)
            self._folders[entry.folder] = self._readable(os.path.join(folder, n) for n in names)
        return self._folders[entry.folder]

    def everywhere(self) -> list[Entry]:
        """Return all the user's files."""
        if self._everywhere is None:
            self._everywhere = self._readable(self._given)
        return self._everywhere
