"""From paths to the bursts that are searched. A burst's files are read only when it is loaded."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from bayesline.arrays import Interval
from bayesline.bursts.overrides import GivenWindow, read_windows
from bayesline.errors import InputError, require_number, warn
from bayesline.files import PathLike
from bayesline.instruments.inventory import DetectorFiles, group_files, read_detector
from bayesline.instruments.listing import RESPONSE, LeftOut, list_files
from bayesline.instruments.names import burst_key, burst_name, detector_key
from bayesline.instruments.reading import DEFAULT_BIN_WIDTH, MIN_BIN_WIDTH, require_preference
from bayesline.instruments.responses import split_path
from bayesline.instruments.spectra import Spectra
from bayesline.prepared.assembly import assemble
from bayesline.prepared.discovery import discover
from bayesline.prepared.pairing import Pairing
from bayesline.prepared.spectrum import Reader
from bayesline.prepared.time_bins import Account
from bayesline.spectral.binned import BinnedBurst
from bayesline.spectral.binning import bin_burst, choose_detectors
from bayesline.tables.read_table import TableLike


@dataclass(frozen=True)
class Selection:
    """Which data the user wants. The fields are the arguments of `bayesline.search`."""

    burst: str | None = None
    windows: Mapping[str, GivenWindow] = field(default_factory=dict)
    energies: Interval | None = None
    detectors: tuple[str, ...] = ()
    prefer: str = "cspec"
    bin_width: float | None = None
    pairs: TableLike | None = None

    @classmethod
    def checked(
        cls,
        burst: str | None,
        windows: TableLike | None,
        energies: Interval | None,
        detectors: str | Iterable[str] | None,
        prefer: str,
        bin_width: float | None,
        pairs: TableLike | None,
    ) -> Selection:
        """Build it from a user's arguments."""
        require_preference(prefer)
        if bin_width is not None:
            bin_width = require_number("bin_width", bin_width, at_least=MIN_BIN_WIDTH)
        names = detectors.split(",") if isinstance(detectors, str) else detectors or ()
        wanted = tuple(sorted({detector_key(str(name)) for name in names} - {""}))
        given = {} if windows is None else read_windows(windows)
        return cls(burst, given, energies, wanted, prefer.lower(), bin_width, pairs)

    def window(self, burst: str) -> GivenWindow:
        """Return what the user gave for a burst."""
        return self.windows.get(burst_key(burst), GivenWindow())


@dataclass(frozen=True)
class Loaded:
    """A burst with the paths that it came from, or else None and the `reason`."""

    burst: BinnedBurst | None
    used: Sequence[str]
    left_out: Sequence[LeftOut]
    reason: str = ""


class BurstFiles(Protocol):
    """One burst's files. It is small, and can be sent to a worker."""

    @property
    def name(self) -> str:
        """The burst's name."""

    @property
    def paths(self) -> Sequence[str]:
        """Every file that `load` may read, a data file first."""

    @property
    def choices(self) -> str:
        """All else that `load` depends on. A kept result is reused only if this is unchanged."""

    def load(self) -> Loaded:
        """Read the files."""


@dataclass(frozen=True)
class MissionFiles:
    """A burst's spectra in time, each with its own quiet time for the background."""

    files: Sequence[DetectorFiles]
    given: GivenWindow
    selection: Selection

    @property
    def name(self) -> str:
        return self.files[0].data[0].identity.burst

    @property
    def paths(self) -> list[str]:
        sources = [source for each in self.files for source in (*each.data, *each.responses)]
        linked = [path for source in sources for path in source.identity.response_files]
        return list(dict.fromkeys([source.path for source in sources] + linked))

    @property
    def choices(self) -> str:
        return repr((self.given, self.selection))

    def load(self) -> Loaded:
        selection, read, left_out = self.selection, [], []
        for files in self.files:
            width = selection.bin_width or DEFAULT_BIN_WIDTH
            spectra, used, unused = read_detector(files, width, _require_response)
            left_out += unused
            if spectra is not None:
                read.append((spectra, used))
        if not read:
            reasons = [each.reason for each in left_out if "response whose" not in each.reason]
            return Loaded(None, [], left_out, "; ".join(dict.fromkeys(reasons)))
        reasons_by_index = choose_detectors([each for each, _ in read], selection.detectors)
        chosen = [index for index in range(len(read)) if index not in reasons_by_index]
        burst, reason = None, "has none of the detectors in --detectors"
        try:
            if chosen:
                detectors = [read[index][0] for index in chosen]
                burst, failed = bin_burst(self.name, detectors, self.given, selection.energies)
                reasons_by_index |= {chosen[index]: why for index, why in failed.items()}
        except InputError as error:
            reason = str(error)
        for index, why in reasons_by_index.items():
            left_out += [LeftOut(source.name, why) for source in read[index][1]]
        paths = [
            s.path for i, (_, used) in enumerate(read) if i not in reasons_by_index for s in used
        ]
        return Loaded(burst, paths, left_out, reason if burst is None else "")


@dataclass(frozen=True)
class PreparedFiles:
    """A burst's OGIP spectra, each paired with its background and response."""

    name: str
    pairings: Sequence[Pairing]
    given: GivenWindow
    selection: Selection

    @property
    def paths(self) -> list[str]:
        return _paths(self.pairings)

    @property
    def choices(self) -> str:
        links = [(p.response, p.background, p.arf) for p in self.pairings]
        files = [[link and (link.entry.path, link.number) for link in own] for own in links]
        own = [
            (p.label, p.unlinked, p.notes, p.energies, p.times, p.detector) for p in self.pairings
        ]
        return repr((self.given, self.selection, files, own))

    def load(self) -> Loaded:
        reader, account, selection = Reader(), Account(), self.selection
        spectra, reasons = [], {}
        for pairing in self.pairings:
            try:
                spectra.append(reader.read(pairing))
            except InputError as error:
                reasons[pairing.label] = str(error)
        chosen = selection.energies, self.given.window, selection.detectors
        burst, failure = None, ""
        try:
            burst = assemble(self.name, spectra, account, *chosen)
        except InputError as error:
            failure = str(error)
        reasons |= {each.pairing.label: why for each, why in account.reasons.items()}
        left_out = [LeftOut(*each) for each in sorted(reasons.items())]
        if burst is None:
            causes = {why: f"{label} {why}" for label, why in sorted(reasons.items())}
            return Loaded(None, [], left_out, failure or "; ".join(causes.values()))
        return Loaded(burst, _paths([p for p in self.pairings if p.label not in reasons]), left_out)


def _paths(pairings: Sequence[Pairing]) -> list[str]:
    return list(dict.fromkeys(entry.path for each in pairings for entry in each.entries))


def _require_response(spectra: Spectra) -> None:
    if spectra.responses is None:
        raise InputError("has no response that fits its channels; put one beside it")


def places(paths: PathLike | Iterable[PathLike]) -> list[str]:
    """Return one path or many as a list."""
    many = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    return [os.path.expanduser(path) for path in many]


def find_bursts(
    paths: Sequence[str], selection: Selection, threads: int | None, cluster: Any
) -> tuple[list[BurstFiles], list[LeftOut], list[str]]:
    """Return the bursts under these paths, the files that belong to none, and notes."""
    name, (files, rows) = burst_name(selection.burst), _without_rows(paths)
    sources, unread = list_files(files, threads, cluster)
    prepared = discover(sources, unread, rows, name, selection.pairs, threads, cluster)
    # A response may serve both sorts of data.
    native = [s for s in sources if s.identity.kind == RESPONSE or not prepared.claims(s.path)]
    found, unused = group_files(native, selection.prefer, name, overrule=True)
    left_out = [each for each in unread + unused if not prepared.claims(each.file)]
    left_out += prepared.left_out
    own = replace(selection, windows={}, pairs=None)
    bursts: dict[str, BurstFiles] = {
        key: MissionFiles(files, selection.window(key), own) for key, files in found.items()
    }
    notes = prepared.notes
    for burst, pairings in prepared.bursts.items():
        if (key := burst_key(burst)) in bursts:
            reason = "is prepared from a burst whose mission files are used; search it without them"
            left_out += [LeftOut(label, reason) for label in {p.spectrum.name: 0 for p in pairings}]
            notes.append(f"{burst} has mission files and prepared spectra; the first were used.")
        else:
            bursts[key] = PreparedFiles(burst, tuple(pairings), selection.window(key), own)
    kinds = {each.data[0].identity.kind for files in found.values() for each in files}
    if bursts and "TTE" not in kinds:
        if selection.prefer == "tte":
            warn("--prefer tte has no effect here: no burst has events.")
        if selection.bin_width is not None:
            notes.append(
                "The bin width was not used, as no events were; --prefer tte takes them over CSPEC."
            )
            warn(notes[-1])
    return [bursts[key] for key in sorted(bursts)], left_out, notes


def _without_rows(paths: Sequence[str]) -> tuple[list[str], dict[str, list[int]]]:
    """Split each ``file{n}``: return the files, and the numbers by each one's real path."""
    split, rows = [split_path(path) for path in paths], dict[str, list[int]]()
    for path, number in split:
        if number is not None:
            rows.setdefault(os.path.realpath(path), []).append(number)
    return [path for path, _ in split], rows
