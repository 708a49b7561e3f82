"""The one error and the one warning that users meet, and the checks shared by all input."""

from __future__ import annotations

import difflib
import math
import numbers
import re
import reprlib
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from bayesline.version import FORMAT_VERSION

_LONGEST_QUOTATION = 80  # characters
_LONGEST_MESSAGE = 8000
# Python holds each byte of a name that is not UTF-8 as a lone surrogate.
_STRAY_BYTES = {
    code: code - 0xDC00 if 0xDC80 <= code <= 0xDCFF else 0xFFFD for code in range(0xD800, 0xE000)
}
_RECORDS: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())


class InputError(ValueError):
    """Input that cannot be used. The message says where it is and why."""

    def __str__(self) -> str:
        return _bounded(super().__str__())


class BayeslineWarning(UserWarning):
    """A result was computed, but something about it needs the user's attention."""


def warn(message: str) -> None:
    """Issue a `BayeslineWarning`."""
    message = printable(_bounded(message))
    for record in _RECORDS.get():
        record.append(message)
    warnings.warn(message, BayeslineWarning, stacklevel=3)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Yield a list that gains each message of `warn` in this thread, whatever the filters."""
    record: list[str] = []
    token = _RECORDS.set((*_RECORDS.get(), record))
    try:
        yield record
    finally:
        _RECORDS.reset(token)


def shortened(text: object, longest: int = _LONGEST_QUOTATION) -> str:
    """Return `text` with its middle left out, if it has more than `longest` characters."""
    text, kept = str(text), (longest - 3) // 2
    return text if len(text) <= longest else f"{text[:kept]}...{text[-kept:]}"


def _bounded(message: str) -> str:
    """Shorten a message, and any word of it that is too long to be a real name or path."""
    words = re.sub(r"\S{400,}", lambda word: shortened(word[0]), message)
    return shortened(words, _LONGEST_MESSAGE)


def quoted(value: object) -> str:
    """Return a user's value as a message shows it: text in quotes, and at most a line long."""
    if isinstance(value, str):
        return f"'{printable(shortened(value))}'"
    try:
        return printable(shortened(reprlib.repr(value)))
    except ValueError:  # Python does not print an integer of thousands of digits
        return "a huge number"


def legible(text: str) -> str:
    """Return text that UTF-8 can hold. A file name's stray bytes are taken as Latin-1."""
    return text if text.isascii() else text.translate(_STRAY_BYTES)


def printable(text: object) -> str:
    """Spell out control characters, so that a user's text cannot drive a terminal."""
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in ("Cc", "Cf", "Cs", "Zl", "Zp")
        else character
        for character in legible(str(text))
    )


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choice nearest to `word`, or else lists them all."""
    known = list(choices)
    lowered = {choice.lower(): choice for choice in known}
    near = difflib.get_close_matches(shortened(word).lower(), lowered, n=1)
    return f"Did you mean '{lowered[near[0]]}'?" if near else f"Choose from: {', '.join(known)}."


def require_number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> float:
    """Return `value` as a finite float within the given bounds, or raise `InputError`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number, not {quoted(value)}")
    try:
        number = float(value)
    except OverflowError:
        raise InputError(f"{name} is too large to be a floating-point number") from None
    if not math.isfinite(number):
        raise InputError(f"{name} must be finite, not {number}")
    for words, bound, broken in (
        ("above", above, above is not None and number <= above),
        ("at least", at_least, at_least is not None and number < at_least),
        ("below", below, below is not None and number >= below),
        ("at most", at_most, at_most is not None and number > at_most),
    ):
        if broken:
            raise InputError(f"{name} must be {words} {bound:.10g}, not {number:.10g}")
    return number


def require_count(
    name: str, value: object, *, at_least: int = 0, at_most: int | None = None
) -> int:
    """Return `value` as a whole number, or raise `InputError`."""
    number = require_number(name, value, at_least=at_least, at_most=at_most)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {number:g}")
    return int(value) if isinstance(value, numbers.Integral) else int(number)


def require_sentences(name: str, value: object) -> tuple[str, ...]:
    """Return a list of texts as a tuple, or raise `InputError`."""
    if not isinstance(value, list | tuple) or not all(isinstance(each, str) for each in value):
        raise InputError(f"{name} must be a list of sentences, not {quoted(value)}")
    return tuple(value)


def require_format(version: object, source: str) -> None:
    """Refuse a stored file that a later release wrote in a format unknown to this one."""
    if require_count(f"{source}: format_version", version, at_least=1) > FORMAT_VERSION:
        raise InputError(
            f"{source}: has format version {shortened(version)}, and this bayesline reads up to "
            f"{FORMAT_VERSION}. Upgrade bayesline to open it."
        )
