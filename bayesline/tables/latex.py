"""LaTeX tables that need no package, and that fit the page of an ``article`` at 10 to 12 pt."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesline.display import number
from bayesline.errors import printable, shortened
from bayesline.tables.limits import require_within

MOST_CELLS = 10_000_000
# Widths are in em of the table's type.
_PAGE, _GAP = 31.0, 1.2  # a line less its indent, and the space that each column adds
_SMALL_PAGE, _SMALL_GAP = 38.5, 0.72
_SMALL = r"\begingroup\footnotesize\setlength{\tabcolsep}{3pt}\setlength{\parindent}{0pt}"
_WIDEST_TEXT = 14.0
_LINES = 35  # of a page, with room for a caption
_LONGEST_TEXT = 200  # characters, so that one row cannot fill a page
#: Computer Modern's widths, rounded up. Any other character may be as wide as a W.
_WIDTHS = {
    character: width
    for characters, width in (
        ("il.,:;!'[]", 0.28),
        ("fj -", 0.34),
        ("rst()_I", 0.4),
        ("cez", 0.45),
        ("0123456789ago/*", 0.5),
        ("bdhknpquvxyJS", 0.56),
        ("wABCDEFGHKLNOPQRTUVXYZ+=<>", 0.79),
        ("m%#&", 0.84),
    )
    for character in characters
}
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
    "±": r"$\pm$",
    "×": r"$\times$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "²": "$^2$",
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


def _width(cell: str) -> float:
    """Return how wide a cell's LaTeX is set, or slightly more."""
    if re.fullmatch(r"\$[^$]*\$", cell):  # a minus is wide, and × has space around it
        cell = cell.replace("-", "+").replace(r"\times", "+c").replace("^", "")
    shown = re.sub(r"\\[a-zA-Z]+", "W", cell.replace(r"$\pm$", "+"))
    return sum(_WIDTHS.get(each, 1.03) for each in shown if each not in "\\${}")


def _wrapped(text: str, widest: float) -> list[str]:
    """Return the LaTeX of each line, broken after spaces and underscores where that will do."""
    lines = [""]
    for word in re.findall(r"[^ _]*[ _]|[^ _]+", shortened(printable(text), _LONGEST_TEXT)):
        for piece in [word] if _width(_cell(word)) <= _WIDEST_TEXT else word:
            if lines[-1] and _width(_cell(lines[-1] + piece)) > widest:
                lines.append("")
            lines[-1] += piece
    return [_cell(line.rstrip()) for line in lines]


@dataclass(frozen=True)
class _Column:
    """A heading and cells, each as the LaTeX of its lines."""

    side: str
    heading: list[str]
    cells: list[list[str]]
    width: float


def _column(frame: pd.DataFrame, name: str, narrow: bool) -> _Column:
    cells = [
        _wrapped(value, _WIDEST_TEXT) if narrow and isinstance(value, str) else [_cell(value)]
        for value in frame[name].astype(object)
    ]
    if f"{name}_log10" in frame:
        for row, power in enumerate(frame[f"{name}_log10"]):
            if -math.inf < power < -300:  # the value itself has underflowed
                cells[row] = [f"$10^{{{power:.2f}}}$"]
    width = max(map(_width, {line for cell in cells for line in cell}), default=0.0)
    heading = _wrapped(name, width) if narrow else [_cell(name)]
    side = "r" if frame[name].dtype.kind in "fi" else "l"
    return _Column(side, heading, cells, max([width, *map(_width, heading)]))


def _total(columns: Sequence[_Column], gap: float = _SMALL_GAP) -> float:
    return sum(column.width + gap for column in columns)


def _side_by_side(frame: pd.DataFrame, columns: list[_Column]) -> list[list[_Column]]:
    """Share the columns among tables that fit, each led by those that tell the rows apart."""
    enough = (n for n in (1, 2, 3) if not frame.iloc[:, :n].duplicated().any())
    keys = columns[: next(enough, 1)]
    if _total(keys) + _WIDEST_TEXT + _SMALL_GAP > _SMALL_PAGE:
        keys = keys[:1]
    tables = [list(keys)]
    for column in columns[len(keys) :]:
        if _total([*tables[-1], column]) > _SMALL_PAGE:
            tables.append(list(keys))
        tables[-1].append(column)
    return tables


def _lines(cells: Sequence[list[str]]) -> list[str]:
    return [
        " & ".join(cell[line] if line < len(cell) else "" for cell in cells) + r" \\"
        for line in range(max(map(len, cells)))
    ]


def _tabulars(columns: Sequence[_Column]) -> Iterator[str]:
    """Yield a ``tabular`` for each page, since one cannot break."""
    sides, head = "".join(c.side for c in columns), _lines([c.heading for c in columns])
    pages: list[list[str]] = [[]]
    for row in map(_lines, zip(*(column.cells for column in columns), strict=True)):
        if pages[-1] and len(head) + len(pages[-1]) + len(row) > _LINES:
            pages.append([])
        pages[-1] += row
    for body in pages:
        table = [rf"\begin{{tabular}}{{{sides}}}", r"\hline", *head, r"\hline", *body, r"\hline"]
        yield "\n".join([*table, r"\end{tabular}"])


def to_latex(frame: pd.DataFrame, notes: Sequence[str] = ()) -> str:
    """Return one or more ``tabular``, with `notes` above them as comments.

    A table that is too wide is set smaller, with its text wrapped. If need be, text that is the
    same in every row then joins the comments, and the last columns continue in a table below.
    """
    require_within("the LaTeX table", frame.size, MOST_CELLS, "cells", "Write it as .csv")
    frame, notes = frame.rename(columns=str), list(notes)
    columns = {name: _column(frame, name, narrow=False) for name in frame.columns}
    if small := _total([*columns.values()], _GAP) > _PAGE:
        columns = {name: _column(frame, name, narrow=True) for name in frame.columns}
    if len(frame) > 1 and _total([*columns.values()]) > _SMALL_PAGE:
        for name in frame.columns[1:]:
            values = frame[name].unique()
            if len(values) == 1 and isinstance(values[0], str) and name != "flags":
                notes += [f"{name}: {values[0]}"] * bool(values[0])
                del columns[name]
    tables = _side_by_side(frame[list(columns)], [*columns.values()])
    parts = [part for table in tables for part in _tabulars(table)]
    if sum(part.count("\n") for part in parts) > _LINES + 5:
        notes.append("This may take more than a page, so input it outside a float.")
    comments = [f"% {printable(note).replace('^^', '^ ^')}" for note in notes]
    body = "\n\n\\medskip\n".join(parts)
    return "\n".join([*comments, *([_SMALL, body, r"\par\endgroup"] if small else [body]), ""])
