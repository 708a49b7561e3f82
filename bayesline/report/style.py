"""The look of every plot, and users' text as plot labels. No global setting is changed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from bayesline.errors import InputError, printable

#: Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = COLOURS
GREY = "#666666"
#: Curves differ in dashes too, for print without colour.
DASHES = ("-", "--", "-.", ":")
#: Of one panel, in inches. At a journal's column width its text is about 8 points.
SIZE = (4.4, 3.4)

_FONT = "DejaVu Sans"  # matplotlib carries it, so plots look the same everywhere
_TICKS: dict[str, Any] = {"direction": "in", "top": True, "right": True, "labelsize": 9}
_SETTINGS: dict[Any, Any] = {
    "font.family": _FONT,
    "font.size": 10,
    "text.usetex": False,
    "text.parse_math": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.grid": False,
    "lines.linewidth": 1.6,
    "legend.fontsize": 8.5,
    "legend.title_fontsize": 8.5,
    "legend.edgecolor": "none",
    "legend.framealpha": 0.85,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "ps.fonttype": 42,
    "svg.hashsalt": "bayesline",  # the same plot gives the same file
}


@contextmanager
def journal() -> Iterator[None]:
    """Apply the style to what is drawn or saved in a ``with`` block."""
    with mpl.rc_context(_SETTINGS):
        yield


def panels(figure: Figure, rows: int = 1, columns: int = 1) -> list[Axes]:
    """Size an empty figure for this many panels, and return them row by row."""
    figure.set_size_inches(SIZE[0] * columns, SIZE[1] * rows)
    figure.set_layout_engine("constrained")
    with journal():
        return list(map(ticked, figure.subplots(rows, columns, squeeze=False).flat))


def stack(figure: Figure, heights: Sequence[float]) -> list[Axes]:
    """Size an empty figure for one column of touching panels, and return them from the top."""
    figure.set_size_inches(SIZE[0], 4.4)
    figure.set_layout_engine("constrained", h_pad=0.02, hspace=0)
    with journal():
        return list(map(ticked, figure.subplots(len(heights), height_ratios=heights, sharex=True)))


def ticked(ax: Axes) -> Axes:
    """Give `ax` the style's ticks, which are made later and so outside `journal`."""
    ax.tick_params(which="both", **_TICKS)
    return ax


def new_figure() -> Figure:
    """Return a new pyplot figure, which ``plt.show()`` and notebooks display."""
    from matplotlib import pyplot

    # A notebook sets up its display at the first figure; leaving `journal` would undo that.
    return pyplot.figure()


def new_panels(rows: int = 1, columns: int = 1) -> list[Axes]:
    """Return the panels of a new pyplot figure."""
    return panels(new_figure(), rows, columns)


def stacked(ax: Any, heights: Sequence[float], purpose: str) -> list[Axes]:
    """Return the axes in `ax`, one for each of the `heights`, or else a new `stack`."""
    axes = stack(new_figure(), heights) if ax is None else list(np.ravel(ax))
    if len(axes) != len(heights) or not all(isinstance(each, Axes) for each in axes):
        raise InputError(f"ax must be {len(heights)} matplotlib Axes: for {purpose}")
    return axes


@contextmanager
def drawing(ax: Axes | None) -> Iterator[Axes]:
    """Yield `ax`, or else a new panel, with the style applied."""
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}")
    panel = new_panels()[0] if ax is None else ax
    with journal():
        yield panel


def annotate(ax: Axes, title: str, x: str, y: str) -> None:
    """Set the title and axis labels as mathtext, even on axes that were made for LaTeX."""
    for setter, text in ((ax.set_title, title), (ax.set_xlabel, x), (ax.set_ylabel, y)):
        setter(text, usetex=False, parse_math=True)


def say(ax: Axes, words: str) -> None:
    """Write in the middle of a panel why it is empty."""
    ax.text(0.5, 0.5, words, ha="center", va="center", transform=ax.transAxes)


def plain_log_ticks(axis: Axis, low: float, high: float, roomy: bool = True) -> None:
    """Label a logarithmic axis as 1, 2, 5, 10, or by decades where that would crowd it."""
    axis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if high < (500 if roomy else 30) * low else (1,))
    )
    if high < 3 * low:
        axis.set_major_locator(MaxNLocator(5))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def energy_ticks(axis: Axis, low: float, high: float) -> None:
    """As `plain_log_ticks`, but as 10, 30, 100 over the usual range of one detector."""
    plain_log_ticks(axis, low, high, roomy=False)
    if 30 * low <= high < 300 * low:
        axis.set_major_locator(LogLocator(subs=(1, 3)))


@cache
def _glyphs() -> frozenset[int]:
    return frozenset(font_manager.get_font(font_manager.findfont(_FONT)).get_charmap())


def literal(text: object, longest: int = 40) -> str:
    """Return a user's text as a label that is never read as mathtext.

    Control characters, and those that the font lacks, are spelt out. Text of more than `longest`
    characters loses its middle.
    """
    shown = "".join(c if ord(c) in _glyphs() else ascii(c)[1:-1] for c in printable(text))
    if len(shown) > longest:
        shown = f"{shown[: longest // 2]}…{shown[len(shown) - (longest - 1) // 2 :]}"
    return shown.replace("$", r"\$")


def marked(name: object, simulated: object, longest: int = 28) -> str:
    """Return a name as `literal` does, with a mark if it belongs to simulated data."""
    shown = literal(name, longest)
    return f"{shown} (simulated)" if simulated and "simulated" not in shown.lower() else shown
