"""Reading bytes and text with limits, and replacing files atomically."""

from __future__ import annotations

import codecs
import gzip
import os
import re
import secrets
import shutil
import tomllib
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bayesline.errors import InputError, warn

PathLike = str | os.PathLike[str]

#: The most that one input file may unpack to.
MAX_UNPACKED_BYTES = 2 * 2**30

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Bytes that the code page lacks are spelt out, so different names stay different.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "backslashreplace") for byte in range(128, 256)
}


def at_home(path: PathLike) -> Path:
    """Return `path` with ``~`` expanded, or raise `InputError` if that home is unknown."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        raise InputError(f"{path}: no such home folder; write ./{path} for a local name") from None


def require_size(path: PathLike, size: int) -> None:
    """Refuse a file whose unpacked `size` in bytes is over the limit."""
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path}: unpacks to more than the limit of {MAX_UNPACKED_BYTES / 2**30:g} GiB. "
            "Rebin it to wider time bins, cut it to the time around the burst, or split it by "
            "burst and merge the reduced parts."
        )


def read_bytes(path: PathLike, first: int | None = None) -> bytes:
    """Return a file's content, or only its `first` bytes. Gzip is recognised and unpacked."""
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            if first is None:
                require_size(path, size)
            if file.peek(2)[:2] != b"\x1f\x8b":
                return file.read(first)
            if first is None and size > MAX_UNPACKED_BYTES // 1100:
                # It could unpack to too much, so count before keeping anything.
                with gzip.open(file) as packed:
                    while packed.read(2**24):
                        require_size(path, packed.tell())
                file.seek(0)
            with gzip.open(file) as packed:
                return packed.read(first)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip file is truncated or damaged ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def decode(content: bytes, source: str) -> str:
    """Return the text of a file in UTF-8, UTF-16, UTF-32 or a Western code page."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    head = content[:400]
    if encoding == "utf-8" and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{source}: is not valid {encoding} text ({error.reason})") from None
        # Byte by byte, so that one stray byte does not change the names that are valid UTF-8.
        text = content.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)
        if "\0" not in text:
            line = content.count(b"\n", 0, error.start) + 1
            warn(
                f"{source}: line {line} has text that is not UTF-8; it was read as Windows-1252. "
                "Numbers are unaffected; if names look wrong, save it as UTF-8."
            )
    text = text.rstrip("\x1a\0").lstrip("\ufeff")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{source}: line {line} holds a NUL byte, so this is damaged text, or a binary file "
            "of a kind that bayesline does not read here"
        )
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: PathLike) -> dict[str, Any]:
    """Return the content of a TOML file."""
    text = decode(read_bytes(path), str(path))
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(text)
    # Text that was copied from a page brings its code fence and its wide or no-break spaces.
    text = re.sub(r"(?m)^```\w*$", "", re.sub(r"[^\S\n]", " ", text))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None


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
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` only if the block succeeds."""
    require_writable(path)
    target = Path(os.path.realpath(at_home(path)))
    temporary = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            with open(temporary, "rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from error


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
