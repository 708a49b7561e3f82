"""A burst's light curve, over the significance of a line by time and energy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from bayesline.arrays import Floats
from bayesline.files import PathLike
from bayesline.report import style
from bayesline.report.search_plots.searched_burst import SearchedBurst
from bayesline.storage.results import Result

#: The heights of the light curve and of the map beneath it.
HEIGHTS = (1.0, 2.4)


def _light_curve(ax: Axes, burst: SearchedBurst) -> None:
    curves = burst.rows("curves")
    start, stop = curves["t_start"].values, curves["t_stop"].values
    gap = np.append(start[1:] - stop[:-1] > 0.01 * (stop - start)[1:], False)
    times = np.column_stack([start, stop, np.where(gap, np.nan, stop)]).ravel()
    ax.plot(times, np.repeat(curves["rate"].values, 3), color="0.15", linewidth=0.9, gid="rate")
    background = np.repeat(curves["background_rate"].values, 3)
    ax.plot(times, background, color=style.GREY, linestyle=":", linewidth=1.1, gid="background")
    if burst.has_candidate:
        ax.axvspan(burst["t_start"], burst["t_stop"], color=style.ORANGE, alpha=0.2, linewidth=0)
    ax.set_xlim(start[0], stop[-1])
    rate = curves["rate"].values
    ax.set_ylim(1.1 * np.nanmin(rate, initial=0), 1.1 * np.nanmax(rate, initial=0) or 1)
    ax.locator_params(axis="y", nbins=4)
    ax.tick_params(labelbottom=False)


def _cell_edges(centres: Floats) -> Floats:
    middles = np.sqrt(centres[1:] * centres[:-1])
    return np.r_[centres[0] ** 2 / middles[0], middles, centres[-1] ** 2 / middles[-1]]


def _significance(ax: Axes, burst: SearchedBurst) -> None:
    curves = burst.rows("curves")
    z, edges = curves["z"].transpose("z_energy", "bin").values, _cell_edges(curves.z_energy.values)
    # Each bin is followed by an empty cell, which is as wide as the gap after it.
    times = np.maximum.accumulate(np.column_stack([curves["t_start"], curves["t_stop"]]).ravel())
    cells = np.full((len(z), len(times) - 1), np.nan)
    cells[:, ::2] = z
    reach = max(5.0, np.abs(z[np.isfinite(z)]).max(initial=0))
    mesh = ax.pcolormesh(
        times, edges, cells, cmap="RdBu_r", vmin=-reach, vmax=reach, rasterized=True
    )
    bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.02, 0, 0.03, 1)))
    bar.set_label("$z$ (absorption < 0 < emission)", fontsize=9)
    if not len(covered := np.flatnonzero(np.isfinite(z).any(axis=1))):
        style.say(ax, "no energy could be mapped")
        covered = np.arange(len(z))
    low, high = edges[covered[0]], edges[covered[-1] + 1]
    for order, (centre, sigma) in enumerate(burst.line_energies):
        # The box stands clear of the line, so that it hides none of it.
        factor = math.exp(2.5 * max(sigma / centre, 0.1))
        corner = burst["t_start"], centre / factor
        size = burst["t_stop"] - burst["t_start"], centre * factor - centre / factor
        dashes = "--" if order else "-"
        ax.add_patch(Rectangle(corner, *size, fill=False, linewidth=1.2, linestyle=dashes))
        low, high = min(low, centre / factor / 1.03), max(high, centre * factor * 1.03)
    ax.set(yscale="log", ylim=(low, high), xlim=(times[0], times[-1]), facecolor="0.75")
    style.plain_log_ticks(ax.yaxis, low, high)


def draw_z(axes: Sequence[Axes], burst: SearchedBurst, title: str) -> None:
    """Draw the light curve and the map on two panels."""
    _light_curve(axes[0], burst)
    _significance(axes[1], burst)
    style.annotate(axes[0], title, "", "count/s")
    style.annotate(axes[1], "", "time from the trigger (s)", "line energy (keV)")


def z_map(search: Result | PathLike, burst: str | None = None, *, ax: Any = None) -> list[Axes]:
    """Plot a burst's light curve over z, the significance of a line, by time and energy.

    z is for lines of σ = 0.1 E, in the most significant of a few windows about each time, and
    before trials. A box marks the candidate; grey is where there are no data.

    Parameters
    ----------
    search, burst
        As in `line_candidate`.
    ax : two Axes, optional
        For the light curve and the map.
    """
    chosen = SearchedBurst.of(search, burst)
    axes = style.stacked(ax, HEIGHTS, "the light curve and the map")
    with style.journal():
        draw_z(axes, chosen, f"{chosen.label}\n{chosen.verdict}")
    return axes
