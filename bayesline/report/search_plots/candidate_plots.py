"""One figure with all that a person needs to judge a burst's candidate."""

from __future__ import annotations

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesline.errors import InputError
from bayesline.files import PathLike
from bayesline.report import style
from bayesline.report.search_plots import spectrum_plots, z_plots
from bayesline.report.search_plots.searched_burst import SearchedBurst
from bayesline.storage.results import Result

_WIDTH, _HEAD, _MAP, _ROW = 13.0, 0.75, 4.9, 4.3  # inches


def _facts(ax: Axes, burst: SearchedBurst) -> None:
    ax.set_axis_off()
    flags = textwrap.wrap(burst["flags"].replace(" ", ", "), 38, max_lines=4, placeholder=" …")
    facts = burst.facts()
    facts += [("flags" * (not row), text) for row, text in enumerate(flags or ["none"])]
    for row, (name, value) in enumerate(facts):
        ax.text(0, 0.95 - row / 11, name, color="0.35", fontsize=9.5)
        ax.text(0.36, 0.95 - row / 11, style.literal(value, 60), fontsize=9.5)


def _draw_candidate(figure: Figure, burst: SearchedBurst) -> list[Axes]:
    order = spectrum_plots.detectors_by_weight(burst) if burst.has_candidate else []
    columns = 3 if len(order) in (5, 6, 9) else int(np.clip(len(order), 2, 4))
    height = _HEAD + _MAP + _ROW * math.ceil(len(order) / columns)
    figure.set_size_inches(_WIDTH, height)
    # Placed in inches: a layout engine would take longer than all the drawing.
    figure.set_layout_engine("none")

    def panels(left: float, right: float, top: float, depth: float, heights: Any) -> list[Axes]:
        box: dict[str, Any] = {
            "left": left / _WIDTH,
            "right": right / _WIDTH,
            "top": 1 - top / height,
        }
        box |= {"bottom": 1 - (top + depth) / height, "hspace": 0.05}
        grid = figure.add_gridspec(len(heights), height_ratios=heights, **box)
        return [style.ticked(figure.add_subplot(grid[row])) for row in range(len(heights))]

    axes = panels(0.9, 7.6, _HEAD, _MAP - 0.7, z_plots.HEIGHTS)
    z_plots.draw_z(axes, burst, "all fitted channels, with the background dotted")
    _facts(panels(8.75, 12.9, _HEAD - 0.2, 2.1, [1])[0], burst)
    if burst.has_candidate:
        axes += panels(9.4, 12.8, _HEAD + 2.65, _MAP - 3.35, [1])
        spectrum_plots.draw_strengths(axes[-1], burst)
    step = (_WIDTH - 0.15) / columns
    for place, index in enumerate(order):
        row, column = divmod(place, columns)
        left, top = column * step + 0.85, _HEAD + _MAP + 0.25 + row * _ROW
        axes += panels(left, left + step - 0.9, top, _ROW - 0.85, spectrum_plots.HEIGHTS)
        spectrum_plots.draw_detector(axes[-3:], burst, index, key=not place)
    title = f"{burst.label}: {burst.verdict}"
    figure.suptitle(title, x=0.9 / _WIDTH, y=1 - 0.15 / height, ha="left", fontsize=13)
    return axes


def line_candidate(
    search: Result | PathLike, burst: str | None = None, *, figure: Figure | None = None
) -> list[Axes]:
    """Plot all that is needed to judge a burst's best candidate, detected or not.

    That is `z_map`, the candidate's figures and flags, `strengths`, and each detector's
    `residuals`; the axes are returned in that order.

    Parameters
    ----------
    search
        The result of `search`, or its file.
    burst
        A burst's name. By default, the most significant.
    figure
        An empty figure, which is resized. By default a new one of pyplot's.
    """
    chosen = SearchedBurst.of(search, burst)
    if figure is not None and not (isinstance(figure, Figure) and not figure.axes):
        raise InputError("figure must be an empty matplotlib Figure")
    figure = style.new_figure() if figure is None else figure
    with style.journal():
        return _draw_candidate(figure, chosen)
