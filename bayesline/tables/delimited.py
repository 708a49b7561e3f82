"""Writing CSV that is safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import re
from typing import Any

import pandas as pd

from bayesline.errors import legible
from bayesline.files import PathLike, replacing

# A spreadsheet runs a cell that starts like this as a formula, and # would start a comment.
_RISKY = re.compile(r"'*[=+\-@#]")


def guard_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run."""
    return f"'{text}" if _RISKY.match(text.lstrip()) else text


def unguard_cell(text: str) -> str:
    """Undo `guard_cell`."""
    return text[1:] if text.startswith("'") and _RISKY.match(text) else text


def write_csv(frame: pd.DataFrame, path: PathLike) -> None:
    """Write a table atomically as UTF-8 CSV, with every digit of its numbers."""
    frame = frame.rename(columns=lambda name: guard_cell(str(name)))
    quoting: Any = csv.QUOTE_MINIMAL
    for name in frame.columns:
        if frame[name].dtype.kind not in "fiub":
            texts = [text for text in frame[name].unique() if isinstance(text, str)]
            safe = {text: guard_cell(legible(text)) for text in texts}
            if any(text != guarded for text, guarded in safe.items()):
                frame[name] = [safe.get(cell, cell) for cell in frame[name]]
            # A spreadsheet may start a new cell, and so a formula, after any of these.
            if any(re.search(r"[;\t\r]", text) for text in texts):
                quoting = csv.QUOTE_NONNUMERIC
    with replacing(path) as temporary:
        packing: Any = "gzip" if str(path).endswith(".gz") else None
        frame.to_csv(
            temporary, index=False, lineterminator="\n", compression=packing, quoting=quoting
        )
