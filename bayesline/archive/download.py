"""HTTP transfers with bounded retries, which resume, and never leave a part under a file's name."""

from __future__ import annotations

import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

import httpx

from bayesline.errors import InputError
from bayesline.files import MAX_UNPACKED_BYTES
from bayesline.instruments.fitsfile import FitsFile
from bayesline.instruments.inventory import UNFINISHED
from bayesline.instruments.reading import causes

Outcome = TypeVar("Outcome")

FIRST_PAUSE = 0.5  # s before the first retry; it doubles
_LONGEST_PAUSE = 30.0  # s
_LONGEST_LISTING = 2**23  # bytes
_PASSING = (408, 425, 429, 500, 502, 503, 504)


class Failure(Exception):
    """A transfer that did not succeed. The message gives the cause."""


class Unreachable(Failure):
    """The server gave no answer at all."""


class _Passing(Failure):
    """A failure that another try may mend, after at least `pause` seconds."""

    def __init__(self, cause: str, pause: float = 0.0) -> None:
        super().__init__(cause)
        self.pause = pause


@dataclass(frozen=True)
class Downloader:
    """Transfers through `client`, each tried again up to `retries` times."""

    client: httpx.Client
    retries: int

    def page(self, url: str) -> str:
        """Return a folder's listing."""
        return self._persist(partial(self._page, url))

    def file(self, url: str, target: Path, advance: Callable[[float], None]) -> None:
        """Download a FITS file, calling `advance` with each further fraction of it."""
        part = target.with_name(f".{target.name}{UNFINISHED}")
        # The server's mark of the version that the part came from.
        stamp = target.with_name(f".{target.name}.version{UNFINISHED}")
        shown = 0.0

        def reached(fraction: float) -> None:
            nonlocal shown
            advance(max(fraction - shown, 0))
            shown = max(shown, fraction)

        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            for path in (part, stamp):
                if path.is_symlink():
                    path.unlink()
            self._persist(partial(self._transfer, url, part, stamp, reached))
            os.replace(part, target)
            stamp.unlink(missing_ok=True)
        except OSError as error:
            raise Failure(f"cannot be written to {target}: {error.strerror or error}") from None
        finally:
            reached(1.0)

    def _persist(self, attempt: Callable[[], Outcome]) -> Outcome:
        tries = 0
        while True:
            tries += 1
            pause = FIRST_PAUSE * 2 ** min(tries - 1, 10)
            try:
                return attempt()
            except (_Passing, httpx.TransportError) as error:
                if tries > self.retries:
                    silent = isinstance(error, httpx.ConnectError | httpx.TimeoutException)
                    cause = "timed out" if isinstance(error, httpx.TimeoutException) else error
                    count = "1 try" if tries == 1 else f"{tries} tries"
                    raise (Unreachable if silent else Failure)(f"{cause} ({count})") from None
                time.sleep(min(max(pause, getattr(error, "pause", 0)), _LONGEST_PAUSE))
            except (httpx.HTTPError, httpx.InvalidURL) as error:
                raise Failure(str(error)) from None

    def _page(self, url: str) -> str:
        with self.client.stream("GET", url) as response:
            _require_success(response)
            content = bytearray()
            for chunk in response.iter_bytes():
                content += chunk
                if len(content) > _LONGEST_LISTING:
                    raise Failure("the folder's listing is too long to be a trigger's")
            return content.decode("utf-8", "replace")

    def _transfer(
        self, url: str, part: Path, stamp: Path, reached: Callable[[float], None]
    ) -> None:
        have = part.stat().st_size if part.exists() else 0
        version = stamp.read_text("ascii", "ignore").strip() if stamp.exists() else ""
        headers = {"Accept-Encoding": "identity"}
        if have:
            headers |= {"Range": f"bytes={have}-"} | ({"If-Range": version} if version else {})
        with self.client.stream("GET", url, headers=headers) as response:
            start, size = _extent(response)
            changed = start and version and _version(response) not in ("", version)
            if have and (response.status_code == 416 or start not in (0, have) or changed):
                part.unlink()
                response.close()
                return self._transfer(url, part, stamp, reached)
            _require_success(response)
            if start not in (0, have):
                raise _Passing("the server sent a part that was not asked for")
            if not start:
                part.unlink(missing_ok=True)
                stamp.write_text(_version(response), "ascii", "ignore")
            with open(part, "ab") as file:
                # Raw bytes, as servers label .gz files as encoded and ranges count those.
                for chunk in response.iter_raw():
                    file.write(chunk)
                    if max(size, file.tell()) > MAX_UNPACKED_BYTES:
                        part.unlink()
                        raise Failure("is larger than the limit on one file")
                    reached(min(file.tell() / size, 1) if size else 0)
                file.flush()
                os.fsync(file.fileno())
        if (have := part.stat().st_size) < size:
            raise _Passing(f"the transfer ended after {have:,} of {size:,} bytes")
        if cause := damage(part):
            part.unlink()
            stamp.unlink(missing_ok=True)
            raise _Passing(f"what the server sent {cause}")


def damage(path: Path) -> str:
    """Return why a file is not a whole FITS file, or "" if it is one."""
    try:
        with causes(path):
            FitsFile(path).require_intact()
    except InputError as error:
        return str(error)
    return ""


def _require_success(response: httpx.Response) -> None:
    status = f"HTTP {response.status_code} {response.reason_phrase}".strip()
    if response.status_code in _PASSING:
        asked = response.headers.get("Retry-After", "")
        raise _Passing(status, float(asked) if asked.isdecimal() else 0.0)
    if response.status_code not in (200, 206):
        missing = "is not in the archive: " * (response.status_code == 404)
        raise Failure(f"{missing}{status} for {response.url}")


def _version(response: httpx.Response) -> str:
    tag = response.headers.get("ETag", "")
    return tag if tag and not tag.startswith("W/") else response.headers.get("Last-Modified", "")


def _extent(response: httpx.Response) -> tuple[int, int]:
    """Return where in the file the body starts (-1: unknown), and the file's size (0: unknown)."""
    if response.status_code != 206:
        length = response.headers.get("Content-Length", "")
        return 0, int(length) if length.isdecimal() else 0
    match = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
    return (int(match[1]), int(match[2])) if match else (-1, 0)
