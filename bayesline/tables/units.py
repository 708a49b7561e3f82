"""Units: their spellings, where a file's remarks declare them, and conversion."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from bayesline.errors import InputError, quoted

_NO_UNIT = ("", "1", "none", "-", "--", "---")
_SPELLINGS = {
    "s": ("sec", "secs", "second", "seconds"),
    "ms": ("msec", "msecs", "millisecond", "milliseconds"),
    "us": ("µs", "μs", "usec", "microsecond", "microseconds"),
    "ns": ("nanosecond", "nanoseconds"),
    "ks": ("ksec", "kilosecond", "kiloseconds"),
    "min": ("mins", "minute", "minutes"),
    "h": ("hr", "hrs", "hour", "hours"),
    "d": ("day", "days", "mjd", "jd", "tjd"),
    "deg": ("degs", "degree", "degrees", "°"),
    "rad": ("rads", "radian", "radians"),
    "mrad": (),
    "arcmin": ("arcminutes",),
    "arcsec": ("arcseconds",),
    "count": ("counts", "cts", "ct", "cnt", "cnts"),
    "count/s": ("cps",),
    "Hz": (),
    "kHz": (),
    "eV": (),
    "keV": (),
    "MeV": (),
    "GeV": (),
    "erg": (),
    "%": ("percent",),
    "/": ("per",),
}
_STANDARD = {word.lower(): unit for unit, words in _SPELLINGS.items() for word in (unit, *words)}
#: Real units, but in these tables more likely the other one, a factor of 10⁹ away.
_AMBIGUOUS = {"Ms": "ms", "meV": "MeV"}
_TIME = r"([mnuk]?s|min|h|d)"
_USUAL = re.compile(
    rf"{_TIME}|(count|1)?/({_TIME}|bin)(/[kM]?eV)?|count {_TIME}\^?-1|count|k?Hz"
    r"|deg|m?rad|arcmin|arcsec|[kMG]?eV|erg|%"
)

_UNIT = r"(?:1/)?(?:[^\W\d_]|[°%])+(?:(?: ?/ ?| per )[^\W\d_]+| [^\W\d_]+\^?-1)*(?![\w-])"
_IN = r"(?:(?:is|are|all|given|measured|expressed) )*in (?:units of |decimal )?"
_CLAUSE_START = r"(?:^|(?<=[#,;:.|(\\*]))\s*"
_CLAUSE_END = r"(?=\s*(?:$|[,;.|)]|and\b|since\b|from\b|after\b|relative\b))"
_OF_A_KIND = re.compile(
    rf"(?:\b(?:times|angles|energies|rates|start and stop)"
    rf"|{_CLAUSE_START}(?:the )?(?:time|angle|energy|t))"
    r"(?: (?:since|after|from|relative to) (?:the )?trigger,?)?"
    rf" ?(?:{_IN}|(?:is|are) |[\[(:=] ?)({_UNIT})"
    rf"|{_CLAUSE_START}({_UNIT}) (?:since|after|from) (?:the )?(?:trigger|t0)\b"
    rf"|(?:\b(?:time|angle|energy|t)[ _]?|{_CLAUSE_START})units?(?: is| are|\s*[:=])\s*({_UNIT})",
    re.IGNORECASE,
)
#: Clauses about something that is no column, and words that only look like units.
_ASIDE = re.compile(
    r"(?i:\b(?:trigger|rise|decay|exposure|dead|live|peak|break|line) (?:times|energies|rates)"
    r"|\b(?:errors?|uncertaint(?:y|ies)|resolution|precision|accuracy))"
    rf" ?(?i:{_IN}|[\[(:=] ?){_UNIT}"
    r"|(?<!in )\b(?:[DHS]\. (?=[A-Z][a-z])|min\(|min (?=time|value|of )|MS (?=thesis))"
)


class Claim(NamedTuple):
    """What a file says of a column's unit, and where.

    One that is not `firm` was picked out of a sentence. It can stop a column from being read in
    the wrong unit, but converts nothing. Without a `column`, it is about any that it could fit.
    """

    column: str
    unit: str
    place: str
    firm: bool = True


def unit_named(word: str) -> str | None:
    """Return the spelling of a unit that these tables use, "" for no unit, or None for a word."""
    if word.lower() in _NO_UNIT:
        return ""
    text = _respelt(word) if len(word) < 40 else ""
    return text if _USUAL.fullmatch(text) else None


def _respelt(text: str) -> str:
    text = re.sub(r"(?:[^\W\d_]|°)+", lambda word: _STANDARD.get(word[0].lower(), word[0]), text)
    return re.sub(r" ?/ ?", "/", text)


def claims_in(remark: str, columns: Collection[str], place: str) -> Iterator[Claim]:
    """Find the units that a comment, title, footnote or attribute gives to the `columns`."""
    remark = " ".join(re.sub(r"[\"'{}]", " ", remark[:2000]).split())
    remark = _ASIDE.sub("… ", remark)
    for match in _OF_A_KIND.finditer(remark):
        if unit_named(unit := match[1] or match[2] or match[3]):
            yield Claim("", unit, place, firm=False)
    for column in columns:
        name = r"(?<![\w/])" + re.escape(column).replace("_", "[ _-]?") + r"(?![^\W_])"
        if not re.search(name, remark, re.IGNORECASE):
            continue
        spelt = rf"(?:[ _]units?)?(?: ?[:=] ?| {_IN})"
        for firm, pattern in (
            (True, rf"{name} ?[\[(] ?({_UNIT}) ?[\])]"),
            (
                True,
                rf"{_CLAUSE_START}(?:\w+ and )?{name}(?: and \w+)?{spelt}({_UNIT}){_CLAUSE_END}",
            ),
            (True, rf"{name}/((?:[^\W\d_]|°)+)(?=$|[ ,;])"),
            (False, rf"{name}(?: |(?:(?!\. )[^;]){{0,80}}?(?:\b{_IN}|[\[(:=,] ?))({_UNIT})"),
        ):
            if unit := _first_unit(pattern, remark, firm):
                yield Claim(column, unit, place, firm)
                break


def metadata_remarks(
    metadata: Mapping[Any, Any], above: tuple[str, ...] = ()
) -> Iterator[tuple[str, str]]:
    """Spell each entry of nested metadata as a remark such as ``angle unit: rad``, with its key."""
    for key, value in metadata.items():
        path = (*above, str(key))
        # These quote bayesline's own sentences, which may speak of a unit that was suspected.
        if key in ("cautions", "notes") or len(path) > 4:
            continue
        if isinstance(value, Mapping):
            yield from metadata_remarks(value, path)
            continue
        words = [word for word in path[:-1] if word.lower() not in ("unit", "units", "keywords")]
        label = " ".join(words + [path[-1]] * (key != "value"))
        for text in value if isinstance(value, list | tuple) else [value]:
            if isinstance(text, str):
                yield from ((path[0], f"{label}: {line}") for line in text.split("\n")[:1000])


def _first_unit(pattern: str, remark: str, firm: bool) -> str:
    if not firm:  # the words between the name and its unit are anything but another unit
        words = "|".join(re.escape(word) for word in _STANDARD if word not in ("/", "per"))
        pattern = pattern.replace(f"({_UNIT})", rf"(?=(?:{words})(?![\w-]))({_UNIT})")
    found = (match[1] for match in re.finditer(pattern, remark, re.IGNORECASE))
    return next((unit for unit in found if unit_named(unit)), "")


def conversion_factor(declared: str, wanted: str, place: str) -> float:
    """Return the factor from `declared` to `wanted`, or raise `InputError` naming `place`."""
    text = re.sub(r"(?i)\s+since\s.*", "", declared.strip()[:200])
    if text == wanted or text.lower() in _NO_UNIT:
        return 1.0
    for word in _AMBIGUOUS.keys() & re.findall(r"[A-Za-z]+", text):
        raise InputError(
            f"{place}: the unit {quoted(declared)} is ambiguous; write {_AMBIGUOUS[word]} if that "
            "is meant"
        )
    if (text := _respelt(text)) == wanted:
        return 1.0

    from astropy import units

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", units.UnitsWarning)
        try:
            unit = units.Unit(text)
            # A count is a pure number, so 1/s serves for count/s.
            for candidate in (unit, unit * units.count):
                if candidate.is_equivalent(wanted) and 1e-30 < candidate.to(wanted) < 1e30:
                    return float(candidate.to(wanted))
        except (ValueError, TypeError, ArithmeticError):
            raise InputError(f"{place}: the unit {quoted(declared)} is not known") from None
    raise InputError(
        f"{place}: the unit {quoted(declared)} cannot be converted to {wanted or 'a pure number'}"
    )


def agreed_factor(declared: str, claims: Collection[Claim], wanted: str, place: str) -> float:
    """Return `conversion_factor`, unless another of the column's `claims` contradicts it."""
    factor = conversion_factor(declared, wanted, place)
    for claim in claims:
        if declared and not claim.firm:
            continue
        try:
            other = conversion_factor(claim.unit, wanted, place)
        except InputError:
            # A sentence may be about something else, unless it speaks of this kind of unit.
            per_something = claim.column and wanted == "count/s" and "/" in _respelt(claim.unit)
            if not (claim.firm or per_something):
                continue
            other = 0.0
        if abs(other - factor) <= 1e-12 * factor:
            continue
        if not claim.firm:
            raise InputError(
                f"{place}: {claim.place} speaks of {quoted(claim.unit)}, but the column declares "
                f"no unit. Write its unit in the heading, in brackets: [{claim.unit}] or "
                f"[{wanted or 1}]"
            )
        raise InputError(
            f"{place}: has the unit {quoted(declared)}, but "
            f"{quoted(claim.unit) if claim.unit else 'none'} by {claim.place}. Give it one unit"
        )
    return factor
