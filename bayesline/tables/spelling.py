"""Headings, names, flags and numbers as people write them, such as with decimal commas."""

from __future__ import annotations

import math
import numbers
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesline.errors import quoted

_TEXT_COLUMNS = ("burst", "detector", "name", "candidate", "instrument", "flags", "cautions")
_BLOCK = 100_000  # cells held as Python strings at once
_DIGITS = re.compile(r"[-+]?[.,]*\d[\d.,]*([eE][-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
    for mark, other in (",.", ".,")
}
_SPACED = re.compile(r"[-+]?\d{1,3}([ \u00a0\u2009\u202f'’]\d{3})+([.,]\d*)?")

# The minus sign and the full-width forms. NFKC would also turn 10² into 102.
_ASCII = {ord("−"): ord("-")} | {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_YES = ("yes", "y", "true", "t")
_NO = ("no", "n", "false", "f")
_INVISIBLE = str.maketrans(
    "\u00a0\u2007\u2009\u202f", "    ", "\u00ad\u200b\u200e\u200f\u2060\ufeff"
)
_NAME_AND_UNIT = re.compile(r"(.+?)\s*[\[(](.*)[\])]")


def split_heading(heading: object) -> tuple[str, str]:
    """Split a heading such as ``T Start [ms]`` into a column name and a unit."""
    text = str(heading).strip()[:300].lstrip("#\ufeff").strip(' "')
    match = _NAME_AND_UNIT.fullmatch(text)
    name, unit = match.groups() if match else (text, "")
    name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=^[te])(?=[A-Z][a-z])", "_", name)
    return re.sub(r"[\s\-_]+", "_", name.lower()), unit.strip()


def header_score(cells: Iterable[object], expected: Collection[str]) -> int:
    """Return how many of the `expected` column names a row holds."""
    return len({split_heading(cell)[0] for cell in cells}.intersection(expected))


def plain_text(value: object) -> str:
    """Read one cell as a name."""
    if isinstance(value, bytes):
        value = value.decode("utf-8", "backslashreplace")
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    text = str(value).replace("\r\n", "\n").replace("\r", "\n")  # as in a file that is read
    if not text.isascii():  # spellings that look the same must name the same burst
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return text.strip()


def plain_flag(text: str) -> bool | None:
    """Read one cell as yes or no, or return None if it is neither."""
    word = text.lower()
    if re.fullmatch(r"\+?[01]([.,]0*)?(e[-+]?0+)?", word):
        return word.lstrip("+")[0] == "1"
    return True if word in _YES else False if word in _NO else None


def _tidy(cell: object) -> str:
    text = cell.decode("latin-1") if isinstance(cell, bytes) else str(cell)
    text = text.strip().translate(_ASCII)
    text = re.sub(r"(?<=\d)[dD](?=[-+]?\d+$)", "e", text)
    return re.sub(r"[ \u00a0\u2009\u202f'’]", "", text) if _SPACED.fullmatch(text) else text


def decimal_mark(columns: Mapping[str, Any], expected: Collection[str] = ()) -> str:
    """Return the decimal mark that a table's cells prove, or "" if they prove neither or both.

    ``0,5`` proves a decimal comma; ``1,234`` proves nothing, as it may be grouped thousands.
    The `expected` columns decide. Another may hold a list such as ``3,4``, so it never turns
    their ``1.280`` into thousands.
    """
    texts = {name: _texts(cells) for name, cells in columns.items() if name not in _TEXT_COLUMNS}
    if not _holds(texts.values(), ","):
        return "."
    own = [cells for name, cells in texts.items() if name in expected]
    if not (proven := _proven_marks(own)):
        proven = _proven_marks(cells for name, cells in texts.items() if name not in expected)
        proven |= {mark for mark in ",." if _holds(own, mark)} if proven else set()
    return proven.pop() if len(proven) == 1 else ""


def _texts(cells: Any) -> Any:
    """Return the cells of a column that are text, a repeated one perhaps only once."""
    cells = np.asarray(cells.categories if isinstance(cells, pd.Categorical) else cells)
    if cells.dtype.kind == "O":
        cells = np.array([cell for cell in cells.flat if isinstance(cell, str)], dtype=object)
    try:
        return cells.ravel()[: None if cells.dtype.kind in "OUT" else 0].astype("T", copy=False)
    except (TypeError, UnicodeError):
        return np.empty(0, dtype="T")


def _holds(texts: Iterable[Any], mark: str) -> bool:
    return any((np.strings.find(cells, mark) >= 0).any() for cells in texts)


def _proven_marks(texts: Iterable[Any]) -> set[str]:
    proven = set()
    blocks = (cells[at : at + _BLOCK] for cells in texts for at in range(0, len(cells), _BLOCK))
    for text in (_tidy(cell) for block in blocks for cell in set(block.tolist())):
        mark = text[max(text.rfind(","), text.rfind("."))] if text else ""
        if mark in _GROUPED and _DIGITS.fullmatch(text) and not _GROUPED[mark].fullmatch(text):
            proven.add(mark if text.count(mark) == 1 else "")
    return proven - {""}


def plain_number(cell: object, decimal: str) -> float:
    """Read one cell, given its table's `decimal_mark`. `ValueError` carries the cause."""
    if isinstance(cell, numbers.Real):
        return float(cell) if not isinstance(cell, int) or abs(cell) < 1e308 else math.nan
    text = "" if cell is None else _tidy(cell)
    if not text:
        raise ValueError("is empty")
    if _DIGITS.fullmatch(text):
        if not decimal and "," in text:
            raise ValueError(
                f"{quoted(str(cell))} is ambiguous: the table does not settle whether its commas "
                "are decimal marks or separate thousands. Save it with decimal points throughout"
            )
        grouping = "." if decimal == "," else ","
        if grouping in text and not _GROUPED[grouping].fullmatch(text):
            raise ValueError(
                f"{quoted(str(cell))} does not fit the table's decimal mark '{decimal}'"
            )
        text = text.replace(grouping, "").replace(",", ".")
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{quoted(str(cell))} is not a number") from None
