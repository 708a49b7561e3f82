"""Reading back what a plot drew and what a page says."""

import base64
from html.parser import HTMLParser
from pathlib import Path

import numpy as np

#: Names that a browser, rich, matplotlib or a spreadsheet would each take for markup.
AWKWARD = ["<script>alert(1)</script>", "[bold]b[/bold]", r"$\frac$", "=1+1"]


def curve(ax, name):
    """Return x and y of the one line whose id is `name`, or whose label starts with it."""
    lines = [line for line in ax.lines if line.get_gid() == name]
    (line,) = lines or [line for line in ax.lines if line.get_label().startswith(name)]
    return np.transpose(line.get_xydata())


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def title(ax):
    return ax.get_title("left")


def decoded(address):
    """Return the text in a ``data:`` address."""
    return base64.b64decode(address.partition(";base64,")[2]).decode()


class Page(HTMLParser):
    """A report's elements in order, each a dict of its attributes, ``tag`` and ``text``."""

    def __init__(self, path):
        super().__init__()
        self.elements, self._open = [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.elements.append(element := dict(attrs) | {"tag": tag, "text": "", "inside": []})
        for outer in self._open:
            outer["inside"].append(element)
        if tag not in ("meta", "link", "img"):
            self._open.append(element)

    def handle_endtag(self, tag):
        assert self._open.pop()["tag"] == tag

    def handle_data(self, data):
        for element in self._open:
            element["text"] += data

    def all(self, tag):
        return [element for element in self.elements if element["tag"] == tag]

    def texts(self, tag):
        return [element["text"] for element in self.all(tag)]

    @property
    def text(self):
        return self.texts("body")[0]

    @property
    def rows(self):
        return [[cell["text"] for cell in row["inside"]] for row in self.all("tr")]

    @property
    def downloads(self):
        return {link["download"]: decoded(link["href"]) for link in self.all("a")}
