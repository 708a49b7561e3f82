"""Conversion from the unit that a file declares to the one that a column needs."""

from __future__ import annotations

import re
import warnings

from bayesline.errors import InputError

_NO_UNIT = ("", "1", "none", "-", "---")
_SPELLINGS = {
    "s": ("sec", "secs", "second", "seconds"),
    "ms": ("msec", "milliseconds"),
    "us": ("microseconds",),
    "ns": ("nanoseconds",),
    "min": ("minutes",),
    "h": ("hours",),
    "d": ("days",),
    "deg": ("degree", "degrees", "°"),
    "rad": ("radians",),
    "count": ("counts", "cts", "ct"),
    "count/s": ("cps",),
    "keV": ("kev",),
}
_STANDARD = {word: unit for unit, words in _SPELLINGS.items() for word in words}
_TIME = r"([mnuk]?s|min|h|d)"
_USUAL = rf"{_TIME}|(count|1)/{_TIME}|count|k?Hz|deg|rad|arcmin|arcsec|[kMG]?eV|%"


def unit_named(word: str) -> str | None:
    """Return the spelling of a unit that these tables use, "" for no unit, or None for a word."""
    if word.lower() in _NO_UNIT:
        return ""
    text = _respelt(word)
    return text if re.fullmatch(_USUAL, text) else None


def _respelt(text: str) -> str:
    return re.sub(r"[A-Za-z°]+", lambda word: _STANDARD.get(word[0].lower(), word[0]), text)


def conversion_factor(declared: str, wanted: str, place: str) -> float:
    """Return the factor from `declared` to `wanted`, or raise `InputError` naming `place`."""
    text = re.sub(r"\s+since\s.*", "", declared.strip())
    if text == wanted or text.lower() in _NO_UNIT:
        return 1.0
    text = _respelt(text)

    from astropy import units

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", units.UnitsWarning)
        try:
            unit = units.Unit(text)
        except ValueError:
            raise InputError(f"{place}: the unit {declared!r} is not known") from None
    # A count is a pure number, so 1/s serves for count/s.
    for candidate in (unit, unit * units.count):
        if candidate.is_equivalent(wanted):
            return float(candidate.to(wanted))
    raise InputError(
        f"{place}: the unit {declared!r} cannot be converted to {wanted or 'a pure number'}"
    )
