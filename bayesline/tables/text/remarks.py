"""What a row that is no data looks like: a rule, a footnote, or a row of units."""

from __future__ import annotations

import re
from collections.abc import Sequence

from bayesline.errors import InputError
from bayesline.tables.spelling import split_heading
from bayesline.tables.units import unit_named

_VALUE = re.compile(
    r"\s*([-+−.,]*\d[\d.,]*([eEdD][-+]?\d+)?|yes|no|y|n|true|false|t|f)\s*", re.IGNORECASE
)
_HEADED = re.compile(
    r"(notes?|n\.?b|sources?|refs?|references?|footnotes?|legend|table \w+) ?[.:—–(]"
    r"|(notes?|references|footnotes|batchstart|batchend)$|sep=|search of table |number of rows",
    re.IGNORECASE,
)
_MARKED = re.compile(
    r"([*†‡§¶¹²³ᵃᵇᶜ]+\s*|[(\[]\w{1,2}[)\]]\s+|\^\{?\w\}?\s*|[a-z]\)\s+)[^\W\d]+\s+[^\W\d]"
)
_LABEL = re.compile(r"^[#\s\ufeff]*(units?\b\s*[:=]?)?", re.IGNORECASE)
_WORD = re.compile(r"(?<![\w.])[^\W\d_]{2,}(?!\w)")
_UNITLESS = (
    "",
    "burst",
    "detector",
    "detected",
    "name",
    "trigger",
    "trigger_name",
    "instrument",
    "flags",
)
# A column in one of these needs no conversion, so it does not matter which column that is.
_OWN_UNITS = {"", "s", "count", "count/s", "1/s", "Hz", "keV", "deg"}


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number, or a yes or a no."""
    return _VALUE.fullmatch(cell) is not None


def without_comment(cells: list[str], width: int) -> list[str]:
    """Return a full row without the # comment that follows its last cell."""
    if len(cells) > width and cells[width].startswith("#"):
        return cells[:width]
    if len(cells) >= width and "#" in cells[width - 1]:
        last = re.split(r"\s#", cells[width - 1])[0]
        return [*cells[: width - 1], last] if width > 1 and is_value(last) else cells
    return cells


def is_rule(text: str) -> bool:
    """Tell whether a row is only dashes, such as a line across the table, or a code fence."""
    if text.startswith("```"):
        return not text[3:] or text[3:].isalnum()
    return not text.strip("-=+|:[] \t")


def is_note(cells: list[str], sample: list[str], values: Sequence[int], spaced: bool) -> str:
    """Return "marked" or "prose" for a title or a footnote, and "" for what may be data.

    `sample` is a row of data, with numbers or flags at `values`. A note has none there, so a row
    that lacks only some of its cells is refused later, and never lost.
    """
    present = sum(is_value(cells[index]) for index in values if index < len(cells))
    if values and present == len(values) and len(cells) == len(sample):
        return ""
    filled = [cell.strip().lstrip("\ufeff") for cell in cells if cell.strip()]
    text = " ".join(filled)[:500]
    may_be_data = not sample and any(map(is_value, cells))
    if _HEADED.match(text) and not may_be_data and not (sample and _HEADED.match(sample[0])):
        return "marked"
    if present and not (spaced and (len(cells) != len(sample) or present < len(values) / 2)):
        return ""
    if _MARKED.match(text) and not may_be_data and (spaced or " " in filled[0]):
        return "marked"
    if not values or not filled:
        return ""
    # What a row of data would start with: a word that holds a digit, or the sample's first word.
    lead, model = text.split()[:1], " ".join(sample).split()[:1]
    if lead == model or re.search(r"\d", "".join(lead)):
        return ""
    words = _WORD.findall(text)
    if spaced:
        return "prose" if len(words) >= max(3, len(_WORD.findall(" ".join(sample))) + 2) else ""
    # A name and a comment, with the values left out, stand in cells apart.
    together = all(cell.strip() for cell in cells[: len(filled)])
    spoken = " " in filled[0] and any(len(word) > 3 for word in _WORD.findall(filled[0]))
    return "prose" if together and spoken else ""


def row_of_units(
    header: list[str], cells: list[str], place: str, under_header: bool
) -> dict[str, str] | None:
    """Read a row such as ``,,s,s,count`` as each column's unit, or return None for another row.

    With a `place` to name, units that matter but cannot be matched to the columns are refused.
    """
    remark = cells[0].lstrip().startswith("#") or not under_header
    if len(cells) == 1:  # a comment need not keep to the table's separator
        cells = re.split(r"[,;\t]" if re.search(r"[,;\t]", cells[0]) else r"\s+", cells[0].strip())
    words = [_LABEL.sub("", cell).strip().strip("[]()") for cell in cells]
    # Between spaces a label is no cell, and the columns that have no unit leave no mark.
    if spaced := all(cell.strip() for cell in cells):
        words = [word for word in words if word]
    named = [unit_named(word) for word in words]
    if not any(named) or any(is_value(w) and w[-1].isdigit() and w != "1" for w in words):
        return None
    bracketed = any(cell.strip()[:1] in ("[", "(") for cell in cells)
    said = sum(bool(word) for word in words)
    if remark and 2 * named.count(None) >= said and not (bracketed and under_header):
        return None  # a sentence
    names = [split_heading(heading)[0] for heading in header]
    measured = [name for name in names if name not in _UNITLESS]
    fits = [measured, names[names[0] in _UNITLESS :]] if spaced else []
    if len(words) >= len(names) and not any(words[len(names) :]):
        units = dict(zip(names, words, strict=False))
    elif owners := next((each for each in fits if len(each) == len(words)), None):
        units = dict(zip(owners, words, strict=True))
    elif not remark and None in named:
        return None
    elif place and set(named) - {None} - _OWN_UNITS:
        raise InputError(
            f"{place}: has {len(words)} units for {len(header)} columns. Give each column one, "
            "with - for none"
        )
    else:
        return {}
    if any(re.search(r"\d\d", units.get(name, "")) for name in names if name in _UNITLESS):
        return None  # a burst, and a letter beside it
    if not any(unit_named(units.get(name, "")) for name in measured):
        return None  # a detector may be called d
    return {name: unit for name, unit in units.items() if name and unit}
