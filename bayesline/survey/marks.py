"""The optional columns that every survey table may carry, and the names of its bursts."""

from __future__ import annotations

import difflib
import json
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from bayesline.arrays import Flags
from bayesline.errors import InputError, quoted, shortened, warn
from bayesline.tables.spelling import plain_text
from bayesline.tables.table import Table

_LIKE_DETECTED = re.compile(r"(^|_)(has|is|any)?(lines?|det|seen|found|candidate|feature)\??($|_)")
# Unlike these, `line_free`, `det_ok` and `background_line` may well mean something else.
_MEANS_DETECTED = re.compile(
    r"((has|is|any|n)_?)?(lines?|det|seen|found|candidate|feature)"
    r"(_?(det|seen|found|present|flag|candidate))?\??"
)
_VERDICT = re.compile(r"(?i)(line[ _])?(detected|detection|found|seen)|line")
_TICKS = ("x", "X", "*", "✓", "✔")
_BLOCK = 100_000  # cells held as Python strings at once
_OWN_COLUMNS = ("simulated", "format_version", "flags", "cautions")
_MOST_CAUTIONS = 100
_CAUTION_CHARACTERS = 40_000  # they share a line of CSV, which doubles their quotes


def detection_flags(table: Table) -> Flags:
    """Return the ``detected`` column, or no detections if no other column could hold them."""
    if "detected" in table:
        return table.flags("detected")
    for name in other_columns(table, table.attrs.get("expected", ())):
        named = marks_detections(table, name)
        numbers_detectors = name == "det" and named and not _is_by_burst(table, name)
        if named and _MEANS_DETECTED.fullmatch(name) and not numbers_detectors:
            raise not_named_detected(table, name)
        if named or _could_mark_bursts(table, name):
            warn(
                f"{table.source}: the column {quoted(name)} was not read. If it marks the bursts "
                "with lines, rename it to 'detected': without that, none has a line."
            )
    return np.zeros(len(table), dtype=bool)


def marks_detections(table: Table, name: str) -> bool:
    """Tell whether a column has a yes in it, and a name that speaks of lines or their detection."""
    hinted = _LIKE_DETECTED.search(name) or _MEANS_DETECTED.fullmatch(name)
    named = bool(hinted) or ("detect" in name and "detector" not in name)
    return named and True in table.yes_or_no(name)


def other_columns(table: Table, known: Collection[str]) -> list[str]:
    """Return the columns beyond the `known` ones, and refuse a misspelt ``detected`` among them."""
    others = [name for name in table.columns if name not in (*known, *_OWN_COLUMNS)]
    for name in others:
        near = "detect" in name or difflib.get_close_matches(name, ["detected"], cutoff=0.8)
        if near and "detector" not in name and "detectab" not in name:
            raise not_named_detected(table, name)
    return others


def not_named_detected(table: Table, name: str) -> InputError:
    """Return the error for a column that seems to hold the detections under another name."""
    kind = "yes/no column" if table.yes_or_no(name) else "column"
    return InputError(
        f"{table.source}: has a {kind} {quoted(name)} but none named 'detected'. Rename it to "
        "'detected' if it marks the bursts with lines, or else remove it."
    )


def _could_mark_bursts(table: Table, name: str) -> bool:
    """Tell whether a column singles out some bursts: by a yes, a tick, or a hint in its name."""
    answers = table.yes_or_no(name)
    if answers == {False} or np.ndim(table.columns[name]) != 1:
        return False
    if not (answers or _LIKE_DETECTED.search(name) or _holds_verdicts(table.columns[name])):
        return False
    if not _is_by_burst(table, name):
        return False
    texts, filled = table.labels(name, blank=True)[1], table.filled(name)
    worded = len(texts) > 1 and any(map(_VERDICT.fullmatch, texts))
    return bool(len(texts) == 2 or worded or (filled.any() and not filled.all()))


def _holds_verdicts(cells: Any) -> bool:
    """Tell whether a column of a few words has a tick or a word such as "detected"."""
    if cells.dtype.kind in "fiubmMc":
        return False
    words: set[str] = set()
    for start in range(0, len(cells), _BLOCK):
        words.update(map(plain_text, cells[start : start + _BLOCK].tolist()))
        if len(words) > 5:
            return False
    return any(word in _TICKS or _VERDICT.fullmatch(word) for word in words)


def _is_by_burst(table: Table, name: str) -> bool:
    """Tell whether each burst has one value. A flag of quality changes from bin to bin."""
    if "burst" not in table:
        return False
    cells, texts = table.labels(name, blank=True)
    bursts, names = table.labels("burst")
    return len(np.unique(bursts * len(texts) + cells)) == len(names)


def stored_cautions(table: Table) -> list[str]:
    """Return the cautions that were saved with a survey: a JSON list, or a plain sentence."""
    texts = table.distinct("cautions") if "cautions" in table else []
    cautions = []
    for text in [*texts, *filter(None, [table.attrs.get("cautions")])][:_MOST_CAUTIONS]:
        try:
            listed = json.loads(text) if text.startswith('["') else [text]
        except (ValueError, RecursionError):
            listed = [text]
        cautions += [each for each in listed if isinstance(each, str)]
    return abridged(cautions)


def abridged(cautions: Sequence[str]) -> list[str]:
    """Return as many cautions as a cell holds, the last of which counts any that are left out."""
    kept = [shortened(each, 2000) for each in cautions]
    ends = np.cumsum([len(json.dumps(each, ensure_ascii=False)) for each in kept])
    room = min(int((ends <= _CAUTION_CHARACTERS).sum()), _MOST_CAUTIONS)
    if room >= len(kept) - 1:
        return kept
    return [*kept[:room], f"There were {len(kept) - room:,} more cautions."]


def check_spellings(table: Table, names: Sequence[str]) -> None:
    """Warn of names that are probably one burst's, which would then count twice."""
    spellings: dict[str, str] = {}
    pairs = []
    for text in names:
        plain = "".join(text.casefold().split()).strip("'\"")
        plain = plain.removeprefix("bn").removeprefix("grb").removesuffix(".0").lstrip("0")
        if (other := spellings.setdefault(plain, text)) != text:
            pairs.append(f"{quoted(other)} and {quoted(text)}")
    if pairs:
        more = f", as are {len(pairs) - 1} more such pairs" * (len(pairs) > 1)
        warn(f"{table.source}: {pairs[0]} are read as two bursts{more}.")


def is_simulated(table: Table) -> bool:
    """Tell whether the table marks any of its rows as simulated."""
    return "simulated" in table and bool(table.flags("simulated").any())
