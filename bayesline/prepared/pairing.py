"""Each spectrum's background, response and ARF: by its links, or else by what the files say."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesline.arrays import Interval
from bayesline.errors import InputError, quoted
from bayesline.instruments.responses import split_link
from bayesline.prepared.catalogue import ARF, BACKGROUND, LINKS, RESPONSE, SPECTRUM, Entry, Shelf

_SAME_TRIGGER = 60.0  # s; some tools move TRIGTIME to the start of the spectrum
_BY_HAND = "--pairs can name it"


@dataclass(frozen=True)
class Link:
    """A file, and the ``{number}`` of one of its spectra or matrices, counted from 1."""

    entry: Entry
    number: int | None = None


@dataclass(frozen=True)
class Pairing:
    """One spectrum with its companions.

    Attributes
    ----------
    unlinked
        The names of those that no link led to.
    energies, times, detector
        What the user's table gives.
    """

    spectrum: Entry
    row: int
    response: Link
    background: Link | None = None
    arf: Link | None = None
    unlinked: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    energies: Interval | None = None
    times: Interval | None = None
    detector: str = ""

    @property
    def label(self) -> str:
        """The spectrum as the user would write it."""
        return row_label(self.spectrum, self.row)

    @property
    def entries(self) -> list[Entry]:
        """Its files."""
        links = self.background, self.response, self.arf
        return [self.spectrum, *(link.entry for link in links if link)]


def row_label(entry: Entry, row: int) -> str:
    """Return ``name{n}``, or the name alone for a file of one spectrum."""
    return f"{entry.name}{{{row + 1}}}" if len(entry.times) > 1 else entry.name


def linked(spectrum: Entry, role: str, row: int, shelf: Shelf) -> Link | None:
    """Follow a link to a local file. One beside the spectrum goes before an absolute path."""
    text, number = split_link(spectrum.link(role, row))
    text, folder = text.partition("[")[0], os.path.dirname(spectrum.name)
    near, written = (os.path.join(folder, each) for each in (text.split("/")[-1], text))
    places = [near, written] if os.path.isabs(text) else [written, near]
    if "://" in text or text.startswith("//"):  # another machine
        places = [near]
    for name in (place + ending for place in places for ending in ("", ".gz")):
        if text and os.path.isfile(name):
            try:
                entry = shelf.entry(os.path.normpath(name) if ".." not in text else name)
            except InputError as error:
                raise InputError(f"its {role} {name}: {error}") from None
            roles = (SPECTRUM, BACKGROUND) if role == BACKGROUND else (role,)
            usable = entry and entry.role in roles and entry.path != spectrum.path
            if entry and usable and not _differ(entry.detector, spectrum.detector, gbm=True):
                return Link(entry, number)
    return None


def _differ(one: str, other: str, gbm: bool = False) -> bool:
    """Tell whether two names are given and differ. With `gbm`, only GBM's fixed ones count."""
    fixed = all(len(name) == 2 and name[0] in "nb" for name in (one, other))
    return bool(one and other and one != other and (fixed or not gbm))


def pair(
    spectrum: Entry, row: int, shelf: Shelf, given: dict[str, Link | None] | None = None
) -> Pairing:
    """Find what one spectrum needs, apart from what is `given`. None there means no such file."""
    links, notes, unlinked = dict(given or {}), list[str](), list[str]()

    def find(role: str, needed: bool, seek: bool = True, matrix: Entry | None = None) -> None:
        if role in links:
            return
        links[role], written = linked(spectrum, role, row, shelf), spectrum.link(role, row)
        if links[role] or not (seek or written):
            return
        if entry := likeliest(spectrum, row, role, shelf, matrix):
            links[role] = Link(entry, split_link(written)[1])
            unlinked.append(os.path.basename(entry.path))
        elif written or needed:
            lost = f" {quoted(split_link(written)[0])} ({LINKS[role]})" if written else ""
            whose = f" for detector {spectrum.detector}" * bool(spectrum.detector)
            raise InputError(
                f"its {role}{lost} was not found, and no other file fits{whose}; {_BY_HAND}"
            )

    find(RESPONSE, needed=True)
    if (response := links[RESPONSE]) is None:
        raise InputError("has no response")
    matrix = response.entry
    find(ARF, matrix.area == "lacking", matrix.area != "included", matrix)
    if not spectrum.net:
        find(BACKGROUND, needed=False)
    elif BACKGROUND not in links and spectrum.link(BACKGROUND, row):
        notes.append(f"{spectrum.name}: is marked NET, so its BACKFILE was not subtracted again.")
    if background := links.get(BACKGROUND):
        background = replace(background, number=_background_row(spectrum, row, background))
    return Pairing(spectrum, row, response, background, links[ARF], (*unlinked,), (*notes,))


def likeliest(
    own: Entry, row: int, role: str, shelf: Shelf, matrix: Entry | None = None
) -> Entry | None:
    """Return the one file of this role that fits best, from the same folder if any there does."""
    written = split_link(own.link(role, row))[0].split("/")[-1]
    for near in (True, False):
        pool = shelf.beside(own) if near else shelf.everywhere()
        fitting = [each for each in pool if each.role == role and _fits(own, each, matrix)]
        if not near:  # a file from afar needs a better reason than that nothing is against it
            fitting = [e for e in fitting if _akin(own, e, written) and _is_spare(e, shelf)]
        fitting = [each for each in fitting if _is_named(each, written)] or fitting
        fitting = [each for each in fitting if each.words == own.words] or fitting
        scores = [_score(own, row, each) for each in fitting]
        top = max(scores, default=())
        best = [each for each, score in zip(fitting, scores, strict=True) if score == top]
        if len(best) > 1:
            names = ", ".join(each.name for each in best)
            raise InputError(f"its {role} could be any of {names}; {_BY_HAND}")
        if best:
            _require_unclaimed(own, best[0], shelf.beside(own))
            return best[0]
    return None


def _fits(own: Entry, other: Entry, matrix: Entry | None) -> bool:
    """Tell whether nothing in the headers is against a pair."""
    mine, theirs = (each.mission.rpartition(" ")[2] for each in (own, other))
    triggers = own.trigger, other.trigger
    return not (
        _differ(mine, theirs)
        or _differ(own.detector, other.detector)
        or (other.channels and own.channels and other.channels != own.channels)
        or (matrix and other.photon_bins != matrix.photon_bins)
        or (triggers[0] and triggers[1] and abs(triggers[0] - triggers[1]) > _SAME_TRIGGER)
    )


def _is_named(entry: Entry, written: str) -> bool:
    return bool(written) and os.path.basename(entry.path).lower() == written.lower()


def _score(own: Entry, row: int, other: Entry) -> tuple[float, ...]:
    """Rank by the same time, a name within the spectrum's, the same detector, and a like name."""
    mine, theirs = set(own.words), set(other.words)
    return (
        _shared_time(own, row, other).max(initial=0) > 0.75,
        theirs <= mine and len(theirs),
        bool(own.detector) and own.detector == other.detector,
        len(mine & theirs),
    )


def _akin(own: Entry, other: Entry, written: str) -> bool:
    """Tell whether both name one trigger and detector, or have one name and a common parent."""
    if own.trigger and other.trigger and own.detector and other.detector:
        return True
    named = _is_named(other, written) or own.words == other.words
    return named and other.path.startswith(os.path.join(os.path.dirname(own.folder), ""))


def _is_spare(entry: Entry, shelf: Shelf) -> bool:
    """Tell whether a file is free for spectra elsewhere: none lies in its own folder."""
    return not any(each.role == SPECTRUM and not each.series for each in shelf.beside(entry))


def _require_unclaimed(own: Entry, chosen: Entry, beside: Sequence[Entry]) -> None:
    """Refuse another spectrum's file, unless it is a response of the very same detector."""
    if set(chosen.words) <= set(own.words) or own.role != SPECTRUM:
        return
    if chosen.role != BACKGROUND and own.detector and own.detector == chosen.detector:
        return
    if owner := next((e for e in beside if e.role == SPECTRUM and e.words == chosen.words), None):
        raise InputError(
            f"the only {chosen.role} that fits is {chosen.name}, which by its name belongs to "
            f"{owner.name}; {_BY_HAND}"
        )


def _shared_time(own: Entry, row: int, other: Entry) -> np.ndarray:
    """Return, for each of the other's intervals, the time that both span over that of either."""
    if not (own.times and other.times):
        return np.zeros(0)
    (start, stop), times = own.times[row], np.array(other.times)
    if own.trigger and other.trigger:
        times += other.trigger - own.trigger
    both = np.minimum(stop, times[:, 1]) - np.maximum(start, times[:, 0])
    either = np.maximum(stop, times[:, 1]) - np.minimum(start, times[:, 0])
    return np.nan_to_num(np.maximum(both, 0) / np.maximum(either, 1e-300))


def _background_row(spectrum: Entry, row: int, link: Link) -> int:
    """Return the number of the background's row: the link's, the same time's, or the same row."""
    count, name = len(link.entry.times), link.entry.name
    if link.number is not None:
        if not 1 <= link.number <= count:
            raise InputError(f"its background {name} has no row {{{link.number}}}: it has {count}")
        return link.number
    shared = _shared_time(spectrum, row, link.entry)
    if count == 1 or shared.max() > 0.5:
        return int(shared.argmax()) + 1
    if count != len(spectrum.times):
        raise InputError(f"none of the {count} rows of its background {name} is for its time")
    return row + 1
