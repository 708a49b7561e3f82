"""The response and background of a prepared spectrum, as injections need them."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bayesline.arrays import Floats
from bayesline.errors import InputError, warn
from bayesline.files import PathLike
from bayesline.instruments.fitsfile import naming
from bayesline.instruments.responses import Response, split_path
from bayesline.prepared.catalogue import ARF, BACKGROUND, RESPONSE, SPECTRUM, Entry, Shelf
from bayesline.prepared.hand_pairs import rows_of
from bayesline.prepared.pairing import Link, Pairing, likeliest, pair
from bayesline.prepared.spectrum import PreparedSpectrum, Reader

_NO_BACKGROUND = 1e-9  # count/s; the fits need a positive rate
_NORMAL = 1e3  # counts from which Poisson noise serves for Gaussian


def link_to(path: str, shelf: Shelf) -> Link | None:
    """Return a file with its ``{number}``, if it is a prepared spectrum or a companion of one."""
    name, number = split_path(path)
    with naming(name):
        entry = shelf.entry(name)
    return Link(entry, number) if entry else None


def arf_for(matrix: Entry, shelf: Shelf) -> Link | None:
    """Return the ARF beside a matrix that has no effective area of its own."""
    if matrix.area == "included":
        return None
    with naming(matrix.name):
        try:
            entry = likeliest(matrix, 0, ARF, shelf, matrix)
        except InputError as error:
            raise InputError(str(error).replace("--pairs", "--arf")) from None
    return Link(entry) if entry else None


def prepared_detector(
    first: Link, background: PathLike | None, arf: Link | None, time: float, shelf: Shelf
) -> tuple[Response, Floats] | None:
    """Return a response and its background in count/s, or None if no prepared file gives one.

    `first` is a spectrum or a response. `time`, in s from the trigger, chooses among rows.
    """
    other = None if background is None else link_to(os.path.expanduser(background), shelf)
    if background is not None and not (other and other.entry.role in (SPECTRUM, BACKGROUND)):
        return None
    if (pairing := _pairing(first, other, arf, time, shelf)) is None:
        return None
    return _detector(pairing, other is not None and other.entry == pairing.spectrum)


def _pairing(
    first: Link, background: Link | None, arf: Link | None, time: float, shelf: Shelf
) -> Pairing | None:
    """Pair a spectrum, or a response with its spectrum or a background, if there is one."""
    given: dict[str, Link | None] = {ARF: arf} if arf else {}
    if background and background.entry.role == BACKGROUND:
        given[BACKGROUND] = background
    if first.entry.role == SPECTRUM:
        given |= {BACKGROUND: background} if background else {}
        with naming(first.entry.name):
            return pair(first.entry, _row(first, time), shelf, given)
    if background and BACKGROUND not in given:  # a spectrum stands for its own background
        with naming(background.entry.name):
            found = pair(background.entry, _row(background, time), shelf, given | {RESPONSE: first})
        return found if found.background or len(background.entry.times) == 1 else None
    if background:
        # Only the spectrum knows the background's scale, and only if it is that spectrum's.
        own = [each for each in _users(first, time, shelf, {}) if each.background]
        paths = [each.background.entry.path for each in own if each.background]
        if paths.count(background.entry.path) == 1 and background.number is None:
            found = own[paths.index(background.entry.path)]
            return replace(found, arf=arf or found.arf)
        given |= {RESPONSE: first, BACKGROUND: None}
        with naming(background.entry.name):
            return pair(background.entry, _row(background, time), shelf, given)
    if len(users := _users(first, time, shelf, given)) > 1:
        names = ", ".join(each.label for each in users)
        raise InputError(f"{first.entry.name}: serves {names}; give one of those in its place")
    return users[0] if users and (users[0].background or not users[0].spectrum.series) else None


def _users(
    response: Link, time: float, shelf: Shelf, given: dict[str, Link | None]
) -> list[Pairing]:
    """Return a spectrum of each file beside a response that is paired with it."""
    found = []
    for entry in (each for each in shelf.beside(response.entry) if each.role == SPECTRUM):
        with suppress(InputError):
            number = response.number if len(entry.times) > 1 else None
            pairing = pair(entry, _row(Link(entry, number), time), shelf, given)
            if pairing.response.entry.path == response.entry.path:
                found.append(replace(pairing, response=response) if response.number else pairing)
    return found


def _row(link: Link, time: float) -> int:
    """Return the row that is named, or else the nearest to a time in s from the trigger."""
    rows = rows_of(link)
    start, stop = np.array(link.entry.times)[rows].T
    return rows[int(np.nan_to_num(np.maximum(start - time, time - stop), nan=np.inf).argmin())]


def _detector(pairing: Pairing, is_background: bool) -> tuple[Response, Floats]:
    """Return the response, with no area in bad channels, and the background in count/s."""
    with naming(pairing.label):
        spectrum = Reader().read(pairing)
    area, counts = spectrum.response.area * spectrum.areascal * spectrum.good, spectrum.counts
    if (background := spectrum.background) is not None:
        # A channel that happened to be empty must not make one count look infinitely significant.
        counts = np.where(background.counts > 0, background.counts, background.error / 2)
    elif is_background and not pairing.spectrum.net:
        counts = np.where(counts > 0, counts, 0.5 * spectrum.good)
    elif spectrum.variance is not None:
        area, counts = _as_counts(spectrum, area, spectrum.variance)
    else:
        warn(f"{pairing.label}: has no background, so none is simulated.")
        counts = 0 * counts
    rate = np.maximum(counts / spectrum.exposure, _NO_BACKGROUND)
    return replace(spectrum.response, area=area), rate


def _as_counts(spectrum: PreparedSpectrum, area: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Return an area and a background whose Poisson noise is that of a net spectrum's errors.

    Scaling the signal by k and the variance by k² changes no significance, nor eq. 13.
    """
    scale = np.sqrt(_NORMAL / np.quantile(variance[spectrum.good], 0.1))
    warn(f"{spectrum.pairing.label}: is net, so its errors are simulated as a constant background.")
    return area * scale, variance * scale**2
