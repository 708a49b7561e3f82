"""What a page is made of, and its rendering as one HTML file that needs no other."""

from __future__ import annotations

import base64
import io
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style
from matplotlib.figure import Figure

from bayesline.display import Grid
from bayesline.errors import printable
from bayesline.report import style
from bayesline.storage.results import Result
from bayesline.version import __version__

TABLE_FORMATS = {".csv": "CSV", ".tex": "LaTeX"}
_MOST_ROWS = 5000  # of a table that is embedded for download


@dataclass(frozen=True)
class Picture:
    """An image as a ``data:`` address, what it shows, and its size in hundredths of an inch."""

    address: str
    caption: str
    width: int
    height: int


@dataclass(frozen=True)
class Table:
    """A table, and the result whose full table can be downloaded beneath it."""

    caption: str
    grid: Grid
    result: Result | None = None


@dataclass(frozen=True)
class Section:
    """A heading and what stands under it, in this order."""

    heading: str
    paragraphs: Sequence[str] = ()
    pictures: Sequence[Picture] = ()
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Part:
    """The answer for one survey, and the sections behind it. A `banner` says what data it is."""

    title: str
    answer: Sequence[str]
    sections: Sequence[Section]
    cautions: Sequence[str] = ()
    banner: str = ""
    simulated: bool = False


def _address(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def pictures(draw: Callable[..., Any], *captions: str) -> list[Picture]:
    """Call `draw` with one panel for each caption. Each is an image, so a phone can stack them."""
    # The page must not depend on the settings of whoever made it.
    with matplotlib.style.context("default"), style.journal():
        figures = [Figure() for _ in captions]
        draw(*(style.panels(figure)[0] for figure in figures))
        return [_picture(*each) for each in zip(figures, captions, strict=True)]


def joined_picture(draw: Callable[[Figure], Any], caption: str) -> Picture:
    """Call `draw` with an empty figure, for panels that must stay together."""
    with matplotlib.style.context("default"), style.journal():
        draw(figure := Figure())
        return _picture(figure, caption)


def _picture(figure: Figure, caption: str) -> Picture:
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None})
    width, height = (round(100 * inches) for inches in figure.get_size_inches())
    return Picture(_address("image/svg+xml", image.getvalue()), caption, width, height)


def table_name(kind: str) -> str:
    """Return the name of the file that holds the table of a kind of result."""
    return {"search": "candidates"}.get(kind, kind.replace(" ", "-"))


def _downloads(result: Result) -> list[tuple[str, str, str]]:
    """Return the label, file name and address of each format of a result's table."""
    if result.dataset.sizes.get("burst", 0) > _MOST_ROWS:
        return []
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for suffix, label in TABLE_FORMATS.items():
            result.save_table(path := Path(folder, table_name(result.kind) + suffix))
            found.append((label, path.name, _address("text/plain", path.read_bytes())))
    return found


def render(title: str, parts: Sequence[Part], remake: str, command: str) -> str:
    """Return the page. Every piece of text is escaped, and its control characters spelt out."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesline.report.page", "."),
        autoescape=True,
        finalize=printable,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html").render(
        title=title,
        parts=parts,
        remake=remake,
        command=command,
        version=__version__,
        downloads=_downloads,
    )
