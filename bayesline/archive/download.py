"""HTTP transfers with bounded retries, which resume, and never leave a part under a file's name."""

from __future__ import annotations

import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import partial
from pathlib import Path
from typing import TypeVar

import httpx

from bayesline.archive.connection import proxy_refusal, setting_at_fault
from bayesline.errors import InputError
from bayesline.files import MAX_UNPACKED_BYTES
from bayesline.instruments.fitsfile import FitsFile
from bayesline.instruments.inventory import UNFINISHED
from bayesline.instruments.reading import causes

Outcome = TypeVar("Outcome")

FIRST_PAUSE = 0.5  # s before the first retry; it doubles
_LONGEST_PAUSE = 30.0  # s, unless the server asks for more
_LONGEST_WAIT = 300.0  # s; a server that asks for more is left alone
_MOST_REFUSALS = 3  # in a row
_REFUSALS = (403, 429)
_LONGEST_LISTING = 2**23  # bytes
_PASSING = (408, 425, 429, 500, 502, 503, 504)


class Failure(Exception):
    """A transfer that did not succeed. The message gives the cause."""

    def __init__(self, cause: str, status: int = 0) -> None:
        super().__init__(cause)
        self.status = status


class Halted(Failure):
    """A failure after which no more requests are made."""


class Unreachable(Failure):
    """The server gave no answer at all."""


class _Passing(Failure):
    """A failure that another try may mend, after at least `pause` seconds."""

    def __init__(self, cause: str, status: int = 0, pause: float = 0.0) -> None:
        super().__init__(cause, status)
        self.pause = pause


@dataclass
class Downloader:
    """Transfers through `client`, each tried again up to `retries` times.

    Once `halted` holds a reason, every transfer raises `Halted` without a request.
    """

    client: httpx.Client
    retries: int
    halted: str = ""
    _pause: float = 0.0  # s owed before the next request
    # Listings and files are counted apart, as a server may refuse only one of them.
    _refusals: dict[str, int] = field(default_factory=lambda: {"page": 0, "file": 0})

    def page(self, url: str) -> str:
        """Return a folder's listing."""
        return self._persist("page", partial(self._page, url))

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
            self._persist("file", partial(self._transfer, url, part, stamp, reached))
            os.replace(part, target)
            stamp.unlink(missing_ok=True)
        except OSError as error:
            raise Failure(f"cannot be written to {target}: {error.strerror or error}") from None
        finally:
            reached(1.0)

    def _persist(self, kind: str, attempt: Callable[[], Outcome]) -> Outcome:
        tries = 0
        while not self.halted:
            tries += 1
            if self._pause:
                time.sleep(self._pause)
                self._pause = 0.0
            try:
                outcome = attempt()
            except (Failure, httpx.HTTPError, httpx.InvalidURL) as error:
                self._after_failure(kind, error, tries)
            else:
                self._refusals[kind] = 0
                return outcome
        raise Halted(self.halted)

    def _after_failure(self, kind: str, error: Exception, tries: int) -> None:
        """Halt, set the pause before another try, or raise the transfer's failure."""
        status, asked = getattr(error, "status", 0), getattr(error, "pause", 0.0)
        self._refusals[kind] = self._refusals[kind] + 1 if status in _REFUSALS else 0
        passing = isinstance(error, _Passing | httpx.TransportError)
        if advice := proxy_refusal("HTTP 407") if status == 407 else setting_at_fault(error):
            self.halted = advice
        elif asked > _LONGEST_WAIT:
            self.halted = f"the server asks for a wait of {asked:,.0f} s ({error}); try after that"
        elif passing and tries <= self.retries:
            self._pause = max(min(FIRST_PAUSE * 2 ** min(tries - 1, 10), _LONGEST_PAUSE), asked)
        elif (refusals := self._refusals[kind]) >= _MOST_REFUSALS:
            self.halted = f"the server refused {refusals} requests in a row ({error}); try later"
        elif passing:
            self._pause = asked
            silent = httpx.ConnectError | httpx.TimeoutException | httpx.ProxyError
            cause = "timed out" if isinstance(error, httpx.TimeoutException) else error
            count = "1 try" if tries == 1 else f"{tries} tries"
            failure = Unreachable if isinstance(error, silent) else Failure
            raise failure(f"{cause} ({count})", status) from None
        else:
            raise Failure(str(error), status) from None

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
        raise _Passing(status, response.status_code, _asked_pause(response))
    if response.status_code not in (200, 206):
        missing = "is not in the archive: " * (response.status_code == 404)
        raise Failure(f"{missing}{status} for {response.url}", response.status_code)


def _asked_pause(response: httpx.Response) -> float:
    """Return the seconds of Retry-After, which is either a number or a date."""
    asked = response.headers.get("Retry-After", "").strip()
    if re.fullmatch(r"\d+(\.\d*)?", asked, re.ASCII):
        return float(asked)
    # By the server's clock, as ours may differ from it.
    now, until = _date(response.headers.get("Date", "")) or datetime.now(UTC), _date(asked)
    return max((until - now).total_seconds(), 0.0) if until else 0.0


def _date(text: str) -> datetime | None:
    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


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
