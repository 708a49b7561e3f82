"""A candidate in each detector: counts, folded models, residuals, and its own strength."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayesline.arrays import Floats, Integers
from bayesline.errors import InputError, printable, suggestion
from bayesline.files import PathLike
from bayesline.report import style
from bayesline.report.search_plots.searched_burst import SearchedBurst
from bayesline.storage.results import Result

#: The heights of a detector's three panels.
HEIGHTS = (2.2, 1.0, 1.0)
_MOST_POINTS = 130
_LEAST_COUNTS = 10  # expected in a point; with fewer, a residual in σ is far from Gaussian
_CLEAR = 3.0  # the source's σ in a point that needs no more channels
_RESOLVED = 0.05  # in ln E: a scintillator makes any line about so wide
_WIDEST = 0.25  # in ln E, of a point that has enough counts


def display_groups(
    spectrum: xr.Dataset, lines: Sequence[tuple[float, float]], poisson: bool
) -> Integers:
    """Return the first channel of each point that is drawn.

    Channels are joined by what the continuum expects and never by their own counts, which would
    bias the residuals. A point spans no gap, and near a line it is narrow enough to show it,
    unless counts are too few.
    """
    low, high = (np.log(np.maximum(spectrum[end].values, 1e-3)) for end in ("e_low", "e_high"))
    source, variance = spectrum["continuum"].values, spectrum["error"].values ** 2
    expected = source + spectrum["background"].values
    finest, widest = (high[-1] - low[0]) / _MOST_POINTS, np.full(len(low), _WIDEST)
    for centre, sigma in lines:
        seen = max(sigma / centre, _RESOLVED)
        near = (high > math.log(centre) - 4 * seen) & (low < math.log(centre) + 3 * seen)
        widest[near] = min(1.5 * seen, _WIDEST)
    # Whether a run of adjacent channels ends before each channel, or with the last.
    ends = np.r_[True, low[1:] - high[:-1] > (high - low)[1:] / 2, True]
    firsts, first = [], 0
    for after in range(1, len(low) + 1):
        held, width = slice(first, after), high[after - 1] - low[first]
        clear = width >= finest and source[held].sum() >= _CLEAR * math.sqrt(variance[held].sum())
        enough = not poisson or expected[held].sum() >= _LEAST_COUNTS
        if ends[after] or (enough and (clear or high[after] - low[first] > widest[after])):
            if enough or ends[first]:  # or else what is left of a run joins the point before
                firsts.append(first)
            first = after
    return np.array(firsts)


def detectors_by_weight(burst: SearchedBurst) -> list[int]:
    """Return the burst's detectors, from the one that measures the candidate best."""
    errors = burst.rows("detectors")["strength_error"].values
    return [int(index) for index in np.argsort(errors, kind="stable")]


def _points(ax: Axes, low: Floats, high: Floats, y: Floats, error: Floats, gid: str) -> None:
    """Draw crosses as one line, which costs far less than error bars do."""
    x, gap = np.sqrt(low * high), np.full(len(y), np.nan)
    xs = np.column_stack([low, high, gap, x, x, gap]).ravel()
    ys = np.column_stack([y, y, gap, y - error, y + error, gap]).ravel()
    ax.plot(xs, ys, color="0.15", linewidth=0.7, gid=gid, label="net counts", zorder=2.5)


def _steps(ax: Axes, low: Floats, high: Floats, y: Floats, **look: Any) -> None:
    gap = np.append(low[1:] - high[:-1] > (high - low)[1:] / 2, False)
    xs = np.column_stack([low, high, np.where(gap, np.nan, high)]).ravel()
    ax.plot(xs, np.repeat(y, 3), linewidth=1.1, **look)


def draw_detector(axes: Sequence[Axes], burst: SearchedBurst, index: int, key: bool = True) -> None:
    """Draw one detector on three panels. `key` adds the legend."""
    top, without, fitted = axes
    detector, spectrum = burst.rows("detectors").isel(row=index), burst.rows("spectra")
    usable = (spectrum["exposure"].values > 0) & np.isfinite(spectrum["continuum"].values)
    usable &= (spectrum["error"].values > 0) & np.isfinite(spectrum["error"].values)
    spectrum = spectrum.isel(channel=usable & (spectrum["detector"].values == index))
    angle = detector["angle"].item()
    title = style.literal(detector["name"].item(), 14) + f", {angle:.0f}°" * math.isfinite(angle)
    style.annotate(top, title, "", "count/s/keV")
    style.annotate(without, "", "", "σ, no line")
    style.annotate(fitted, "", "energy (keV)", "σ, line")
    if not spectrum.sizes["channel"]:
        style.say(top, "no data in the interval" if burst.has_candidate else "no candidate")
        for ax in axes:
            ax.set(xticks=[], yticks=[])
        return

    poisson = detector["statistic"].item() != "chi2"
    first = display_groups(spectrum, burst.line_energies, poisson)
    low = np.maximum(spectrum["e_low"].values[first], 1e-3)
    high = np.maximum.reduceat(spectrum["e_high"].values, first)

    def total(values: xr.DataArray) -> Floats:
        return np.add.reduceat(values.values.astype(float), first)

    scale = total(spectrum["exposure"] * (spectrum["e_high"] - spectrum["e_low"]))
    background, continuum, with_line = (
        total(spectrum[name]) for name in ("background", "continuum", "with_line")
    )
    net, error = total(spectrum["counts"]) - background, np.sqrt(total(spectrum["error"] ** 2))
    _points(top, low, high, net / scale, error / scale, "net")
    curves = {
        "no line": (continuum, style.VERMILION, "--"),
        "with the line": (with_line, style.BLUE, "-"),
        "background": (background, style.GREY, ":"),
    }
    for label, (counts, colour, dashes) in curves.items():
        if (counts > 0).any():
            _steps(top, low, high, counts / scale, color=colour, linestyle=dashes, label=label)
    highest = np.nanmax([net + error, continuum, error] / scale)
    lowest = np.min(np.maximum(np.fmin(continuum, with_line), error / 3) / scale)
    top.set(yscale="log", ylim=(lowest / 3, 2.5 * highest))
    style.plain_log_ticks(top.yaxis, lowest / 3, 2.5 * highest, roomy=False)

    residuals = (net - continuum) / error, (net - with_line) / error
    _steps(without, low, high, (with_line - continuum) / error, color=style.BLUE, gid="line")
    reach = max(3.6, 1.1 * np.abs(np.nan_to_num(residuals)).max() + 1)
    for ax, residual, colour in zip(axes[1:], residuals, style.COLOURS[1::-1], strict=True):
        _points(ax, low, high, residual, np.ones(len(low)), "residual")
        ax.axhline(0, color=colour, linewidth=0.9, linestyle="--" if ax is without else "-")
        ax.set_ylim(-reach, reach)
        ax.yaxis.set_major_locator(MaxNLocator(4, integer=True, symmetric=True))
    for ax in axes:
        for centre, sigma in burst.line_energies:
            ax.axvspan(centre - sigma, centre + sigma, color=style.ORANGE, alpha=0.2, linewidth=0)
        ax.set(xscale="log", xlim=(low[0], high[-1]))
        style.energy_ticks(ax.xaxis, low[0], high[-1])
        ax.tick_params(labelbottom=ax is fitted)
    if len(first) < (channels := spectrum.sizes["channel"]):
        title += f"; {channels:,} channels as {len(first)}"
        style.annotate(top, title, "", top.get_ylabel())
    if key:
        top.legend(loc="lower left", fontsize=7.5, labelspacing=0.25, handlelength=1.6)


def residuals(
    search: Result | PathLike,
    burst: str | None = None,
    detector: str | None = None,
    *,
    ax: Any = None,
) -> list[Axes]:
    """Plot a detector's net counts and folded models, and its residuals without and with the line.

    The spectrum is that of the candidate's interval. Channels with few counts are joined for the
    eye only; `Search.residuals` has them all.

    Parameters
    ----------
    search, burst
        As in `line_candidate`.
    detector
        By default, the one that measures the candidate best.
    ax : three Axes, optional
        For the counts and the two kinds of residual.
    """
    chosen = SearchedBurst.of(search, burst)
    names = [str(name) for name in chosen.rows("detectors")["name"].values]
    if detector is not None and detector not in names:
        raise InputError(
            f"{printable(chosen.name)} was not searched with a detector {detector!r}. "
            + suggestion(detector, names)
        )
    index = detectors_by_weight(chosen)[0] if detector is None else names.index(detector)
    axes = style.stacked(ax, HEIGHTS, "the counts, and the residuals without and with the line")
    with style.journal():
        draw_detector(axes, chosen, index)
        times = f", {chosen.seconds('t_start')} to {chosen.seconds('t_stop')} s"
        title = f"{chosen.label}{times * chosen.has_candidate}\n{axes[0].get_title('left')}"
        style.annotate(axes[0], title, "", axes[0].get_ylabel())
    return axes


def draw_strengths(ax: Axes, burst: SearchedBurst, heading: str = "") -> None:
    """Draw each detector's own strength over the joint one."""
    detectors = burst.rows("detectors")
    own, errors = detectors["strength"].values, detectors["strength_error"].values
    places, joint = np.arange(len(own)), burst["strength"]
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    ax.errorbar(places, own, errors, fmt="o", color="0.15", markersize=4, elinewidth=1, gid="own")
    if burst.has_candidate:
        ax.axhline(joint, color=style.BLUE, linewidth=1.1)
        # A detector that hardly sees the line has an error that would flatten the others.
        telling = errors <= max(4 * np.nanmin([*errors, np.inf]), abs(joint))
        ends = [0, joint, *(own - errors)[telling], *(own + errors)[telling]]
        margin = 0.15 * np.ptp(ends) or 1
        ax.set_ylim(min(ends) - margin, max(ends) + margin)
    bottom, top = ax.get_ylim()
    for place in places[~((own > bottom) & (own < top))]:
        words = "blind" if math.isnan(own[place]) else f"{own[place]:.2g} ± {errors[place]:.2g}"
        look: dict[str, Any] = {"rotation": 90, "ha": "right", "va": "center", "fontsize": 8}
        ax.text(place, (bottom + top) / 2, words * burst.has_candidate, color=style.GREY, **look)
    names = [style.literal(name, 12 if len(own) < 4 else 8) for name in detectors["name"].values]
    ax.set_xticks(places, names, rotation=90 * (len("  ".join(names)) > 36))
    ax.set_xlim(-0.6, len(own) - 0.4)
    title = "each detector's strength, and the joint one"
    if math.isfinite(burst["consistency_p"]) and np.isfinite(own).sum() > 1:
        title += f"\nchance of so much scatter: {burst['consistency_p']:.2g}"
    style.annotate(ax, heading + title, "", "strength")


def strengths(
    search: Result | PathLike, burst: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot the candidate's strength in each detector, with 1σ errors: a real line is in them all.

    `search` and `burst` are as in `line_candidate`.
    """
    chosen = SearchedBurst.of(search, burst)
    with style.drawing(ax) as ax:
        draw_strengths(ax, chosen, f"{chosen.label}\n")
    return ax
