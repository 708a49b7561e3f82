"""Reading bytes with limits, and replacing files atomically."""

from __future__ import annotations

import gzip
import io
import os
import secrets
import shutil
import signal
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bayesline.errors import InputError, legible

PathLike = str | os.PathLike[str]

#: The most that one input file may unpack to.
MAX_UNPACKED_BYTES = 2 * 2**30

_GZIP = b"\x1f\x8b"

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_parts: set[Path] = set()  # being written now
_checks: list[Callable[[PathLike, Path], None]] = []


def at_home(path: PathLike) -> Path:
    """Return `path` with ``~`` expanded, or raise `InputError` if that home is unknown."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        raise InputError(f"{path}: no such home folder; write ./{path} for a local name") from None


def require_size(path: PathLike, size: int, limit: int | None = None) -> None:
    """Refuse a file whose unpacked `size` in bytes is over the `limit`, by default 2 GiB."""
    if size > (limit := limit or MAX_UNPACKED_BYTES):
        words = f"{limit / 2**30:g} GiB" if limit >= 2**30 else f"{limit / 2**20:g} MiB"
        raise InputError(
            f"{path}: unpacks to more than the limit of {words}. Rebin it to wider time bins, cut "
            "it to the time around the burst, or split it by burst and merge the reduced parts."
        )


def read_bytes(path: PathLike, first: int | None = None, *, limit: int | None = None) -> bytes:
    """Return a file's content, or only its `first` bytes. Gzip is recognised and unpacked."""
    limit = limit or MAX_UNPACKED_BYTES
    try:
        with open(path, "rb") as opened:
            file: Any = opened
            if first is None and not os.path.isfile(path):  # a pipe or device states no size
                file = io.BytesIO()
                while chunk := opened.read(2**24):
                    file.write(chunk)
                    require_size(path, file.tell(), limit)
                size, is_packed = file.tell(), file.getbuffer()[:2] == _GZIP
                file.seek(0)
            else:
                size, is_packed = os.fstat(file.fileno()).st_size, file.peek(2)[:2] == _GZIP
            if first is None:
                require_size(path, size, limit)
            if not is_packed:
                return bytes(file.read(first))
            if first is None and size > limit // 1100:
                # It could unpack to too much, so count before keeping anything.
                with gzip.open(file) as packed:
                    while packed.read(2**24):
                        require_size(path, packed.tell(), limit)
                file.seek(0)
            with gzip.open(file) as packed:
                return packed.read(first)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip file is truncated or damaged ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def is_among(path: PathLike, others: Iterable[PathLike]) -> bool:
    """Tell whether `path` is an existing file that one of `others` also names."""
    target, *named = (os.path.expanduser(each) for each in (path, *others))
    return os.path.exists(target) and any(
        os.path.exists(each) and os.path.samefile(each, target) for each in named
    )


def require_writable(path: PathLike) -> None:
    """Raise `InputError` if `path` plainly cannot be written. Call it before long work."""
    target = Path(os.path.realpath(at_home(path)))
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: is a folder or a device, not a file that can be replaced")
        folder = next(parent for parent in target.parents if parent.exists())
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path}: cannot be written, as {folder} is not a writable folder")


@contextmanager
def vetting(check: Callable[[PathLike, Path], None]) -> Iterator[None]:
    """Have ``check(path, new)`` approve each replacement of a file, in any thread, or raise."""
    _checks.append(check)
    try:
        yield
    finally:
        _checks.remove(check)


def _remove_parts_and_end(number: int, frame: object) -> None:
    for part in list(_parts):
        with suppress(OSError):
            part.unlink()
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)  # a container's first process ignores the signal


@contextmanager
def leaving_no_parts() -> Iterator[None]:
    """Have SIGTERM and SIGHUP remove every thread's unfinished files before they end the process.

    A handler waits for the main thread to leave compiled code, so it is set only while files may
    be written. A program's own handler, or nohup, is left alone.
    """
    in_main = threading.current_thread() is threading.main_thread()
    free = [each for each in _ENDINGS if in_main and signal.getsignal(each) == signal.SIG_DFL]
    for number in free:
        signal.signal(number, _remove_parts_and_end)
    try:
        yield
    finally:
        for number in free:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def _part(beside: Path) -> Iterator[Path]:
    """Yield a hidden name in the same folder, at which nothing is left afterwards."""
    part = beside.with_name(f".{secrets.token_hex(8)}.part")
    with leaving_no_parts():
        _parts.add(part)
        try:
            yield part
        finally:
            part.unlink(missing_ok=True)
            _parts.discard(part)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` only if the block succeeds."""
    require_writable(path)
    target = Path(os.path.realpath(at_home(path)))
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with _part(target) as temporary:
            yield temporary
            with open(temporary, "rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                for check in _checks:
                    check(path, temporary)
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as temporary:
        temporary.write_text(legible(text), encoding="utf-8", newline="")
