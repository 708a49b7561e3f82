"""The instrument's repeating residuals, which the search takes out of the data."""

from __future__ import annotations

import os
import textwrap

import xarray as xr
from matplotlib.axes import Axes

from bayesline.errors import InputError, suggestion
from bayesline.files import PathLike
from bayesline.loading import load_result
from bayesline.report import style
from bayesline.spectral.instrument_defaults import defaults_for
from bayesline.storage.results import Result


def patterns_in(result: Result) -> list[xr.Dataset]:
    """Return the patterns that a search used, or that were learned."""
    return [group for name, group in result.groups.items() if name.startswith("pattern_")]


def draw_pattern(ax: Axes, group: xr.Dataset) -> None:
    """Draw one kind of detector's pattern."""
    energy, instrument = group["energy"].values, group.attrs["instrument"]
    offset, scatter = 100 * group["offset"].values, 100 * group["scatter"].values
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.plot(energy, offset, color=style.BLUE, linewidth=1.3, label="offset", gid="offset")
    band = offset - scatter, offset + scatter
    label = "one detector's scatter, 1σ"
    ax.fill_between(energy, *band, color=style.BLUE, alpha=0.2, linewidth=0, label=label)
    for edge in defaults_for(instrument).edges:
        if energy[0] < edge < energy[-1]:
            ax.axvline(edge, color=style.VERMILION, linestyle=":", linewidth=1, label="K edge")
    ax.set(xscale="log", xlim=(energy[0], energy[-1]))
    ax.margins(y=0.25)
    style.energy_ticks(ax.xaxis, energy[0], energy[-1])
    ax.legend(loc="upper right")
    origin = textwrap.wrap(f"{instrument}: {group.attrs['origin']}", 46, max_lines=3)
    title = "\n".join(style.literal(line, 60) for line in origin)
    style.annotate(ax, title, "channel energy (keV)", "excess of source counts (%)")


def pattern(
    source: Result | PathLike, instrument: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot a kind of detector's pattern: how its counts differ from its response, in every burst.

    Parameters
    ----------
    source
        The result of `search` or of `learn_pattern`, or its file.
    instrument
        Such as ``GBM-BGO``. By default, the one that reaches the lowest energy.
    """
    result = load_result(source) if isinstance(source, str | os.PathLike) else source
    if not (isinstance(result, Result) and result.kind in ("search", "pattern")):
        raise InputError("this plot takes the result of search or of learn_pattern, or its file")
    groups = sorted(patterns_in(result), key=lambda group: group["energy"].values[0])
    if not groups:
        raise InputError("this search used no learned pattern; its notes say what it assumed")
    kinds = [str(group.attrs["instrument"]) for group in groups]
    if instrument is not None and instrument not in kinds:
        raise InputError(f"there is no pattern for {instrument!r}. {suggestion(instrument, kinds)}")
    with style.drawing(ax) as ax:
        draw_pattern(ax, groups[0 if instrument is None else kinds.index(instrument)])
    return ax
