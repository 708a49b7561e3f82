"""Tables for other programs: CSV at full precision, and LaTeX for a paper."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bayesline.errors import InputError
from bayesline.files import PathLike, write_text
from bayesline.tables.delimited import write_csv
from bayesline.tables.latex import to_latex


def table_format(path: PathLike) -> str:
    """Return ``.csv`` or ``.tex``, or raise `InputError`."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".tex"):
        raise InputError(f"{path}: a table is written as .csv or .tex")
    return suffix


def write_table(frame: pd.DataFrame, path: PathLike, notes: Sequence[str] = ()) -> None:
    """Write a table as CSV or LaTeX, by the file's suffix."""
    if table_format(path) == ".tex":
        write_text(path, to_latex(frame, notes))
    else:
        write_csv(frame, path)
