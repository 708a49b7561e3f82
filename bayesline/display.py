"""What a result shows a person, and its plain-text and HTML forms. Users' text stays text."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from bayesline.errors import printable, shortened


def number(value: float | None, digits: int = 5) -> str:
    """Format a figure. A missing one is a dash, and one just below 1 is never rounded to 1."""
    if value is None or math.isnan(value):
        return "-"
    if value < 1 and float(f"{value:.{digits}g}") == 1:
        return f"1 - {1 - value:.2g}"
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"


def percent(level: float) -> str:
    """Format a credible level, such as ``95%``."""
    return f"{100 * level:.12g}%"


def counted(count: int, noun: str) -> str:
    """Return ``1 burst`` or ``2 bursts``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some(names: Collection[str], most: int = 8) -> str:
    """List the first few names, and count the rest."""
    rest = f" and {len(names) - most} more" * (len(names) > most)
    return ", ".join(map(shortened, sorted(names)[:most])) + rest


@dataclass(frozen=True)
class Grid:
    """A table of text. Its first `labels` columns are names, and the rest are figures."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1

    def to_text(self) -> str:
        """Return the table with aligned columns."""
        lines = [[printable(cell) for cell in row] for row in (self.headings, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join(
                cell.ljust(width) if index < self.labels else cell.rjust(width)
                for index, (cell, width) in enumerate(zip(line, widths, strict=True))
            ).rstrip()
            for line in lines
        )

    def to_html(self) -> str:
        """Return the table as an HTML element."""

        def row(cells: Sequence[str], tag: str) -> str:
            sides = ["left"] * self.labels + ["right"] * len(cells)
            return "<tr>{}</tr>".format(
                "".join(
                    f'<{tag} style="text-align:{side}">{_escaped(cell)}</{tag}>'
                    for cell, side in zip(cells, sides, strict=False)
                )
            )

        body = "".join(row(cells, "td") for cells in self.rows)
        return f"<table><thead>{row(self.headings, 'th')}</thead><tbody>{body}</tbody></table>"


@dataclass(frozen=True)
class Sheet:
    """A title, the answer in sentences, tables, and notes on what was assumed."""

    title: str
    lead: Sequence[str] = ()
    grids: Sequence[Grid] = ()
    notes: Sequence[str] = ()

    def to_text(self, wrap: bool = True) -> str:
        """Return the sheet as plain text."""

        def wrapped(lines: Sequence[str]) -> str:
            texts = map(printable, lines)
            return "\n".join(textwrap.fill(text, 100) if wrap else text for text in texts)

        parts = [wrapped([self.title, *self.lead]), *(grid.to_text() for grid in self.grids)]
        return "\n\n".join(part for part in (*parts, wrapped(self.notes)) if part)

    def to_html(self) -> str:
        """Return the sheet for a notebook."""
        lead = "".join(f"<p>{_escaped(line)}</p>" for line in self.lead)
        grids = "".join(grid.to_html() for grid in self.grids)
        notes = "".join(f"<li>{_escaped(note)}</li>" for note in self.notes)
        # The classes keep a notebook from reading dollar signs in names as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><strong>{_escaped(self.title)}</strong>'
            f"{lead}{grids}<ul>{notes}</ul></div>"
        )


def _escaped(text: str) -> str:
    return html.escape(printable(text))
