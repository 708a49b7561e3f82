"""Tables for other programs: CSV at full precision, and LaTeX for a paper."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayesline.display import number
from bayesline.errors import InputError, printable
from bayesline.files import PathLike, write_text
from bayesline.tables.delimited import write_csv

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a line break these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": r"\`{}",
    '"': r"\texttt{\char34}",
    "−": "$-$",
    "–": "--",
    "°": r"$^\circ$",
    "ß": r"\ss{}",
    "ø": r"\o{}",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_LATEX |= {
    letter: f"$\\{name}$"
    for letter, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True)
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))


def table_format(path: PathLike) -> str:
    """Return ``.csv`` or ``.tex``, or raise `InputError`."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".tex"):
        raise InputError(f"{path}: a table is written as .csv or .tex")
    return suffix


def _character(character: str) -> str:
    """Return ASCII that plain LaTeX can set. What its fonts lack is spelt out by code point."""
    if character in _LATEX or character.isascii():
        return _LATEX.get(character, character)
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"(U+{ord(character):04X})"


def _cell(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return "--"
    if isinstance(value, float):
        return "$" + re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", number(value)) + "$"
    parts = re.split(r"(?<=-)(?=-)|(?<=')(?=')", printable(value))  # doubled, they are ligatures
    return "{}".join("".join(map(_character, part)) for part in parts)


def to_latex(frame: pd.DataFrame, notes: Sequence[str] = ()) -> str:
    """Return a ``tabular`` that needs no package, with `notes` above it as comments."""
    sides = "".join("r" if frame[name].dtype.kind in "fi" else "l" for name in frame)
    cells = frame.astype(object).map(_cell)
    for name in (name for name in frame if f"{name}_log10" in frame):
        log = frame[f"{name}_log10"]
        tiny = np.isfinite(log) & (log < -300)  # the value itself has underflowed
        cells.loc[tiny, name] = [f"$10^{{{power:.2f}}}$" for power in log[tiny]]
    head, *body = (" & ".join(row) + r" \\" for row in (map(_cell, frame.columns), *cells.values))
    comments = [f"% {printable(note).replace('^^', '^ ^')}" for note in notes]
    table = [rf"\begin{{tabular}}{{{sides}}}", r"\hline", head, r"\hline", *body, r"\hline"]
    return "\n".join([*comments, *table, r"\end{tabular}", ""])


def write_table(frame: pd.DataFrame, path: PathLike, notes: Sequence[str] = ()) -> None:
    """Write a table as CSV or LaTeX, by the file's suffix."""
    if table_format(path) == ".tex":
        write_text(path, to_latex(frame, notes))
    else:
        write_csv(frame, path)
