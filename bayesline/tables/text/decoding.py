"""From a file's bytes to text, whatever its encoding and line ends."""

from __future__ import annotations

import codecs

from bayesline.errors import InputError, warn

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
