"""Fetching the files of BATSE and GBM triggers from HEASARC into a cache."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import httpx

from bayesline.archive import heasarc
from bayesline.archive.connection import open_client, through_proxy
from bayesline.archive.download import Downloader, Failure, Halted, Unreachable, damage
from bayesline.display import Grid, Sheet, counted
from bayesline.errors import InputError, quoted, require_count, require_number, suggestion, warn
from bayesline.files import PathLike, at_home, require_writable
from bayesline.instruments.reading import without_fits_warnings
from bayesline.progress import progress

HEASARC = "https://heasarc.gsfc.nasa.gov/FTP/"
_GIVE_UP_AFTER = 3  # triggers in a row for which the server could not be reached


@dataclass(repr=False)
class Fetched:
    """What `fetch` returns. It iterates over its `files`, so `ingest` takes it as it is.

    Attributes
    ----------
    files
        Each trigger's whole files in the cache.
    downloaded
        Those among them that this call downloaded.
    failed
        Each with ``trigger``, ``file`` (None if the trigger's folder failed) and ``reason``.
    """

    cache: Path
    files: dict[str, list[Path]] = field(default_factory=dict)
    downloaded: set[Path] = field(default_factory=set)
    failed: list[dict[str, Any]] = field(default_factory=list)

    def __iter__(self) -> Iterator[Path]:
        return (path for paths in self.files.values() for path in paths)

    def to_dict(self) -> dict[str, Any]:
        """Return what the command prints with ``--json``."""
        files = [
            {"trigger": trigger, "file": str(path), "downloaded": path in self.downloaded}
            for trigger, paths in self.files.items()
            for path in paths
        ]
        return {"cache": str(self.cache), "files": files, "failed": self.failed}

    def _sheet(self) -> Sheet:
        rows = []
        for trigger, paths in self.files.items():
            new = len(self.downloaded.intersection(paths))
            failed = sum(each["trigger"] == trigger for each in self.failed)
            rows.append((trigger, *map(str, (new, len(paths) - new, failed))))
        title = f"{counted(len(list(self)), 'file')} in {self.cache}"
        return Sheet(title, (), [Grid(("trigger", "downloaded", "cached", "failed"), rows)])

    def __repr__(self) -> str:
        return self._sheet().to_text()


def fetch(
    triggers: str | int | Iterable[str | int],
    *,
    cache: PathLike | None = None,
    kinds: str | Iterable[str] = (),
    detectors: str | Iterable[str] = (),
    base_url: str | None = None,
    timeout: float = 30.0,
    retries: int = 4,
) -> Fetched:
    """Download triggers' spectra and responses, unless already cached.

    A trigger or file that fails is warned of and listed in ``failed``, and the rest go on. They
    are not tried if the server keeps refusing, or if the proxy or a certificate is at fault.

    Parameters
    ----------
    triggers
        BATSE numbers such as 105, and GBM names such as ``"bn080916009"``.
    cache
        By default ``BAYESLINE_CACHE``, or else ``bayesline`` in the user's cache folder.
    kinds
        Among cspec and tte for GBM (by default cspec), and sherb, sher, herb and her for BATSE
        (by default sherb and sher).
    detectors
        Such as ``n3`` or ``sd0``. By default all.
    base_url
        By default ``BAYESLINE_ARCHIVE_URL``, or else HEASARC.
    timeout
        How long the server may stay silent, in s.
    retries
        How many more times a failed request is tried.
    """
    names = triggers if isinstance(triggers, Iterable) else [triggers]
    wanted = list(dict.fromkeys(map(heasarc.Trigger.parse, _words(names))))
    if not wanted:
        raise InputError("no trigger was given")
    types = [kind.lower() for kind in _words(kinds)]
    known = [kind for each in heasarc.KINDS.values() for kind in each]
    for kind in types:
        if kind not in known:
            raise InputError(f"unknown data type {quoted(kind)}. {suggestion(kind, known)}")
    units = heasarc.detector_names(_words(detectors))
    base = _base(base_url or os.environ.get("BAYESLINE_ARCHIVE_URL") or HEASARC)
    timeout = require_number("timeout", timeout, above=0, at_most=86400)
    retries = require_count("retries", retries, at_most=1000)
    fetched = Fetched(at_home(cache or _default_cache()))
    require_writable(fetched.cache / "file")

    client = open_client(timeout)
    with client, progress("Fetching", len(wanted)) as advance, without_fits_warnings():
        downloader, silent = Downloader(client, retries), 0
        for trigger in wanted:
            fetched.files[trigger.name] = []
            try:
                url, listed = _locate(downloader, base, trigger)
                silent = 0
                if not (chosen := trigger.choose(listed, types, units)):
                    raise Failure(f"{url} lists no file of the wanted types and detectors")
            except Failure as error:
                # What an earlier run left is still of use, though it may not be all.
                cached = [path.name for path in _folder(fetched, trigger).glob("*")]
                paths = [
                    _folder(fetched, trigger) / n for n in trigger.choose(cached, types, units)
                ]
                fetched.files[trigger.name] = [path for path in paths if not damage(path)]
                if isinstance(error, Unreachable):
                    unreachable = f"cannot reach {base}{through_proxy(base)}"
                    error = Failure(f"{unreachable}: {error}")
                    if (silent := silent + 1) >= _GIVE_UP_AFTER:
                        downloader.halted = f"{unreachable}: not tried again"
                _fail(fetched, trigger, None, error)
                advance(1)
                continue
            _fetch_files(downloader, url, trigger, chosen, fetched, advance)
    if any(each["reason"] == downloader.halted for each in fetched.failed):
        warn(f"Fetching stopped: {downloader.halted}")
    return fetched


def _locate(downloader: Downloader, base: str, trigger: heasarc.Trigger) -> tuple[str, set[str]]:
    """Return the address of a trigger's folder, and the names in it."""

    def names_in(folder: str) -> set[str]:
        return heasarc.listed_names(downloader.page(base + folder), base + folder)

    try:
        return base + trigger.remote, names_in(trigger.remote)
    except Failure as error:
        if error.status != 404 or (other := trigger.elsewhere(names_in)) is None:
            raise
    return base + other, names_in(other)


def _fetch_files(
    downloader: Downloader,
    url: str,
    trigger: heasarc.Trigger,
    names: list[str],
    fetched: Fetched,
    advance: Callable[[float], None],
) -> None:
    for name in names:
        target = _folder(fetched, trigger) / name
        try:
            if target.is_file() and not damage(target):
                advance(1 / len(names))
            else:
                downloader.file(url + name, target, lambda part: advance(part / len(names)))
                fetched.downloaded.add(target)
            fetched.files[trigger.name].append(target)
        except Failure as error:
            _fail(fetched, trigger, name, error)


def _folder(fetched: Fetched, trigger: heasarc.Trigger) -> Path:
    return fetched.cache / trigger.mission / trigger.name


def _fail(fetched: Fetched, trigger: heasarc.Trigger, name: str | None, error: Failure) -> None:
    fetched.failed.append({"trigger": trigger.name, "file": name, "reason": str(error)})
    if not isinstance(error, Halted):  # which is told once, at the end
        warn(f"{name or trigger.name} was not fetched: {error}")


def _words(given: str | Iterable[object]) -> list[str]:
    items = [given] if isinstance(given, str) else given
    return [word.strip() for item in items for word in str(item).split(",") if word.strip()]


def _base(url: str) -> str:
    try:
        parts = httpx.URL(url)
        if parts.scheme in ("http", "https") and parts.host:
            return url.rstrip("/") + "/"
    except httpx.InvalidURL:
        pass
    raise InputError(f"the archive's base URL must be an http or https address, not {quoted(url)}")


def _default_cache() -> str:
    if own := os.environ.get("BAYESLINE_CACHE"):
        return own
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    root = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or usual
    return os.path.join(root, "bayesline")
