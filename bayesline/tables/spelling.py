"""Numbers as people write them: decimal commas, grouped thousands, Fortran exponents."""

from __future__ import annotations

import math
import numbers
import re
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
        return float(cell) if abs(cell) < 1e308 else math.nan
    text = "" if cell is None else _tidy(cell)
    if not text:
        raise ValueError("is empty")
    if _DIGITS.fullmatch(text):
        if not decimal and "," in text:
            raise ValueError(
                f"{quoted(str(cell))} is ambiguous: the table does not settle whether its commas are "
                "decimal marks or separate thousands. Save it with decimal points throughout"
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
