"""The map of limits, and the fitted population of lines."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, patheffects
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from bayesline.answers.limit_map import LimitMap
from bayesline.answers.population import Population
from bayesline.arrays import Floats
from bayesline.display import counted, number, percent
from bayesline.errors import InputError, suggestion
from bayesline.files import PathLike, replacing
from bayesline.inference.line_types.grid import equivalent_width
from bayesline.inference.line_types.population_model import ENERGY_STEP, STRENGTH_STEP
from bayesline.report import style

_QUANTITIES = ("upper_limit", "M")
_SILENT: dict[str, Any] = {"facecolor": "0.94", "edgecolor": "0.7", "hatch": "////", "linewidth": 0}
_FAVOURED: dict[str, Any] = {"marker": "o", "markersize": 2.4, "linestyle": "none", "mew": 0.4}
_FAVOURED |= {"markerfacecolor": style.VERMILION, "markeredgecolor": "w"}
#: From pale, where the data say little, to dark.
_COLOURS = ListedColormap(colormaps["YlGnBu"](np.linspace(0.08, 0.9, 256)))
_HALO: list[Any] = [patheffects.withStroke(linewidth=1.7, foreground="w")]


def limit_map(result: LimitMap, ax: Any = None, quantity: str = "upper_limit") -> list[Axes]:
    """Draw the limit on f against energy and equivalent width, with contours of M.

    Hatching marks where the data say nothing, and dots where they favour lines.

    Parameters
    ----------
    ax
        Two Axes: for absorption and for emission.
    quantity
        What the colour shows: ``upper_limit`` or ``M``.
    """
    if not isinstance(result, LimitMap):
        raise InputError(f"give the result of limit_map, not a {type(result).__name__}")
    if quantity not in _QUANTITIES:
        raise InputError(f"unknown quantity {quantity!r}. {suggestion(quantity, _QUANTITIES)}")
    axes, data, attrs = _panels(ax, 2, "absorption and emission"), result.dataset, result.attrs
    told = data[quantity].values[data["informative"].values == 1]
    if quantity == "M":
        norm, colours = LogNorm(0.1, told.max(initial=1), clip=True), _COLOURS
        label = "$M$, lines detected if $f = 1$"
    else:
        top = told.max(initial=data["prior_limit"].item())
        norm, colours = LogNorm(max(told.min(initial=top / 3), 1e-12), top), _COLOURS.reversed()
        label = f"{percent(attrs['level'])} upper limit on $f$"
    energies = _edges(data["energy"].values, ENERGY_STEP)
    sizes = _edges(np.unique(np.abs(data["strength"].values)), STRENGTH_STEP)
    span = equivalent_width(energies[[0, -1]], sizes[[0, -1]], attrs["width"])
    name = style.marked(attrs["survey"], attrs["simulated"])
    with style.journal():
        for panel, sign, kind in zip(axes, (-1, 1), ("Absorption", "Emission"), strict=True):
            part = data.isel(strength=np.flatnonzero(sign * data["strength"].values > 0))
            part = part.isel(strength=np.argsort(np.abs(part["strength"].values)))
            panel.set(xscale="log", yscale="log", xlim=energies[[0, -1]], ylim=span)
            mesh = _cells(panel, part, energies, quantity, norm=norm, cmap=colours)
            style.plain_log_ticks(panel.xaxis, energies[0], energies[-1], roomy=False)
            style.plain_log_ticks(panel.yaxis, span[0], span[1], roomy=False)
            title = f"{name}, {counted(attrs['bursts'], 'burst')}" if sign < 0 else ""
            style.annotate(
                panel,
                f"{title}\n{kind} lines of σ = {attrs['width']:g} $E$",
                "Line energy $E$ (keV)",
                "Equivalent width (keV)",
            )
        keys: dict[str, Any] = {"the data say nothing": Patch(**_SILENT)}
        if data["M"].max() > 1:
            keys["contours of $M$"] = Line2D([], [], color="k", linewidth=0.7)
        if data["favoured"].any():
            keys["lines are favoured"] = Line2D([], [], **_FAVOURED)
        axes[0].legend(
            keys.values(), keys, loc="upper left", bbox_to_anchor=(0, 0.9), frameon=False
        )
        bar = axes[1].figure.colorbar(mesh, ax=axes, label=label, pad=0.015, aspect=25)
        style.plain_log_ticks(bar.ax.yaxis, float(norm.vmin or 1), float(norm.vmax or 1))
        bar.ax.tick_params(which="both", labelsize=9)
    return axes


def _panels(ax: Any, count: int, purpose: str) -> list[Axes]:
    return style.new_panels(1, count) if ax is None else style.stacked(ax, [1] * count, purpose)


def _edges(centres: Floats, step: float) -> Floats:
    return np.r_[centres * np.exp(-step / 2), centres[-1] * np.exp(step / 2)]


def _cells(panel: Axes, part: xr.Dataset, energies: Floats, quantity: str, **look: Any) -> Any:
    """Draw the points of one kind of line, and return the coloured mesh."""
    sizes = _edges(np.abs(part["strength"].values), STRENGTH_STEP)
    if part["strength"][0] < 0:
        sizes = np.minimum(sizes, 1.05)  # no line takes away more than the continuum
    widths = equivalent_width(energies[:, None], sizes, part.attrs["width"])
    across = np.broadcast_to(energies[:, None], widths.shape)
    outline = np.array([across, widths])[:, [0, -1, -1, 0], [0, 0, -1, -1]].T
    panel.add_collection(PolyCollection([outline], **_SILENT, zorder=0), autolim=False)
    values = np.ma.masked_where(part["informative"].values == 0, part[quantity].values)
    mesh = panel.pcolormesh(across, widths, values, linewidth=0.2, edgecolors="face", **look)
    centres = np.broadcast_arrays(part["energy"].values[:, None], part["equivalent_width"].values)
    total = np.maximum(part["M"].values, 1e-3)
    levels = np.array([1.0, 3, 10, 30]) if part.attrs["bursts"] < 100 else 10.0 ** np.arange(7)
    levels = levels[(total.min() < levels) & (levels < 0.97 * total.max())]
    if len(levels) and min(total.shape) > 1:
        lines = panel.contour(*centres, np.log(total), np.log(levels), colors="k", linewidths=0.7)
        labels = panel.clabel(lines, fmt=lambda level: f"{np.exp(level):,.0f}", fontsize=7)
        for artist in (lines, *labels):
            artist.set_path_effects(_HALO)
    beyond = "deeper than the continuum" if part["strength"][0] < 0 else "stronger than searched"
    corner: dict[str, Any] = {"transform": panel.transAxes, "color": style.GREY, "fontsize": 8}
    panel.text(0.04, 0.95, beyond, va="top", **corner)
    panel.text(0.96, 0.05, "weaker than searched", ha="right", **corner)
    favoured = part["favoured"].values == 1
    panel.plot(centres[0][favoured], centres[1][favoured], **_FAVOURED)
    return mesh


def population(result: Population, ax: Any = None) -> list[Axes]:
    """Draw the posterior of f, and the share of lines by energy and by strength.

    `ax` is three Axes, one for each.
    """
    if not isinstance(result, Population):
        raise InputError(f"give the result of population, not a {type(result).__name__}")
    axes, attrs = _panels(ax, 3, "f, energy and strength"), result.attrs
    found, level = bool(result["lines_found"]), percent(attrs["level"])
    f, shares = result.groups["posterior"]["f"].values.ravel(), result.groups["distribution"]
    with style.journal():
        middle, low, high = result["f"].values
        limit = result["upper_limit"].item()
        top = min(1.0, 1.3 * np.quantile(f, 0.995 if found else max(attrs["level"], 0.5)))
        heights, bins = np.histogram(f, 50, (0, top))
        axes[0].stairs(heights / len(f) / np.diff(bins), bins, fill=True, color=style.SKY)
        for end in (low, high) if found else (limit,):
            axes[0].axvline(end, color="k", linestyle="--", linewidth=1)
        answer = f"$f$ = {number(middle, 2)} ({number(low, 2)} to {number(high, 2)} at {level})"
        name = style.marked(attrs["survey"], attrs["simulated"])
        style.annotate(
            axes[0],
            f"{name}, {counted(attrs['bursts'], 'burst')}\n"
            + (answer if found else f"$f$ < {number(limit, 2)} at {level}"),
            "Share of bursts with a line, $f$",
            "Posterior density",
        )
        axes[0].set_xlim(0, top)

        edges = _edges(shares["line_energy"].values, ENERGY_STEP)
        _shares(axes[1], shares, "energy", slice(None), edges, level)
        axes[1].set(xscale="log", xlim=edges[[0, -1]])
        style.plain_log_ticks(axes[1].xaxis, edges[0], edges[-1], roomy=False)
        axes[1].legend(loc="best")
        # Absorption to the left and emission to the right, each on a logarithmic scale.
        strengths = shares["line_strength"].values
        for side in (strengths < 0, strengths > 0):
            if side.any():
                rows = np.flatnonzero(side)
                places = np.r_[rows, rows[-1] + 1] - 0.5 + (strengths[rows[0]] > 0)
                _shares(axes[2], shares, "strength", rows, places, level)
        ticks = np.flatnonzero(np.abs((np.log10(np.abs(strengths)) + 0.5) % 1 - 0.5) < 0.01)
        labels = [f"{value:+.2g}".replace("-", "−") for value in strengths[ticks]]
        axes[2].set_xticks(ticks + (strengths[ticks] > 0), labels)
        for panel, key, x in (
            (axes[1], "energy", "Line energy (keV)"),
            (axes[2], "strength", "Peak height over the continuum"),
        ):
            middle, low, high = (number(value, 3) for value in result[key].values)
            title = f"Median {middle}{' keV' * (key == 'energy')} ({low} to {high})"
            words = title.replace("-", "−") if found else "No lines are established: only the prior"
            style.annotate(panel, words, x, "Share of lines in each step")
            panel.set_ylim(bottom=0)
    return axes


def _shares(panel: Axes, data: xr.Dataset, name: str, rows: Any, edges: Floats, level: str) -> None:
    _, low, high = data[f"{name}_share"].values[:, rows]
    band: dict[str, Any] = {"fill": True, "color": style.SKY, "alpha": 0.5, "linewidth": 0}
    panel.stairs(high, edges, baseline=low, label=f"{level} band", **band)
    mean, prior = (data[f"{name}_{suffix}"].values[rows] for suffix in ("mean", "prior"))
    panel.stairs(mean, edges, label="posterior mean", color=style.BLUE, linewidth=1.5)
    panel.stairs(prior, edges, label="prior mean", color="k", linestyle=":", linewidth=1.1)


def save_plot(result: LimitMap | Population, path: PathLike) -> None:
    """Write a result's figure in the format that the path's suffix names."""
    figure = Figure()
    if isinstance(result, LimitMap):
        limit_map(result, style.panels(figure, 1, 2))
    else:
        population(result, style.panels(figure, 1, 3))
    with style.journal(), replacing(path) as temporary:
        figure.savefig(temporary, format=Path(path).suffix[1:].lower())
