"""Finished bursts kept on disk, so that a run that is cut short resumes.

This is a cache. A burst is reused only if its files, the settings and the code are all unchanged,
and a file that is damaged or stale is passed over.
"""

from __future__ import annotations

import hashlib
import json
import os
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from bayesline.files import replacing
from bayesline.lines.settings import Settings
from bayesline.lines.stored.stored_layout import LAYOUT, Record
from bayesline.version import FORMAT_VERSION


@dataclass(frozen=True)
class Outcome:
    """A burst's record, or the `reason` why it has none, and each unused file with its reason.

    `unkept` says why it could not be written to the store, and `reused` that it came from there.
    """

    record: Record | None
    left_out: Sequence[tuple[str, str]]
    reason: str = ""
    unkept: str = ""
    reused: bool = False


@cache
def _code() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def fingerprint(settings: Settings) -> str:
    """Return text that changes with the settings, and with bayesline itself."""
    learned = settings.patterns
    patterns = None if learned is None else {kind: each.origin for kind, each in learned.items()}
    return repr((FORMAT_VERSION, _code(), vars(settings) | {"patterns": patterns}))


@dataclass(frozen=True)
class Store:
    """A folder with one file for each burst."""

    folder: str

    def _path(self, burst: str) -> str:
        return os.path.join(self.folder, f"{_hashed(burst)[:24]}.npz")

    def read(self, burst: str, key: str) -> Outcome | None:
        """Return what was kept of a burst under this key, if anything."""
        try:
            with np.load(self._path(burst)) as file:
                head, arrays = json.loads(file["head"].item()), file["arrays"].tobytes()
            if head["key"] != _hashed(key):
                return None
            groups: dict[str, dict[str, np.ndarray]] = {group: {} for group in LAYOUT}
            at = 0
            for group, name, dtype, shape in head["arrays"]:
                values = np.frombuffer(arrays, dtype, int(np.prod(shape)), at).reshape(shape)
                groups[group][name], at = values, at + values.nbytes
            energies, notes = np.array(head["z_energy"]), tuple(head["notes"])
            record = Record(groups, energies, notes) if head["arrays"] else None
            return Outcome(record, [tuple(each) for each in head["left_out"]], head["reason"])
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
            return None

    def write(self, burst: str, key: str, outcome: Outcome) -> None:
        """Keep a burst, or raise `InputError`. The arrays go in one block, which reads quickly."""
        record = outcome.record or Record({}, np.zeros(0))
        arrays = [(g, *item) for g, group in record.groups.items() for item in group.items()]
        head = {
            "key": _hashed(key),
            "arrays": [(group, name, each.dtype.str, each.shape) for group, name, each in arrays],
            "z_energy": record.z_energy.tolist(),
            "notes": record.notes,
            "left_out": outcome.left_out,
            "reason": outcome.reason,
        }
        block = np.frombuffer(b"".join(each.tobytes() for *_, each in arrays), np.uint8)
        with replacing(self._path(burst)) as temporary, open(temporary, "wb") as file:
            np.savez(file, head=json.dumps(head).encode(), arrays=block)


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "backslashreplace")).hexdigest()
