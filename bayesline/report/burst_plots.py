"""One burst's light curve and maps of its spectra, which show why its m = Σ p γ is what it is."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize

from bayesline.arrays import Floats, Integers
from bayesline.display import number
from bayesline.errors import InputError
from bayesline.hypothesis.model import Model
from bayesline.likelihood.literal import detector_groups
from bayesline.likelihood.reduction import reduce_light_curves
from bayesline.likelihood.spectra import Spectra
from bayesline.likelihood.weights import Cells
from bayesline.report import style
from bayesline.report.survey_plots import SNR_UNIT
from bayesline.storage.models import ModelLike, load_model
from bayesline.storage.surveys import SurveyLike, load_survey
from bayesline.survey.lightcurves import Detector, LightCurves
from bayesline.survey.searched import SearchSurvey

#: A panel cannot show more bins than this, and all N(N+1)/2 spectra may not fit in memory.
_MOST_BINS = 300


@dataclass(frozen=True, eq=False)
class _Maps:
    """Entry [k, j] is the spectrum that starts in cell j and ends in cell k; NaN unless j < k."""

    bounds: Floats  # of the cells, in s
    snr: Floats
    p: Floats
    gamma: Floats
    rebinned: str


def _kept_edges(bins: int) -> Integers:
    return np.round(np.linspace(0, bins, min(bins, _MOST_BINS) + 1)).astype(np.int64)


def _maps(detectors: tuple[Detector, ...], model: Model, used: bool) -> _Maps:
    spectra = Spectra(detectors)
    kept = _kept_edges(spectra.bins)
    cells = Cells(spectra.edges[kept], model.persistence)
    j, k = np.triu_indices(len(kept), 1)
    log_miss, snr = spectra.detection(model.detectability, kept[j], kept[k])
    planes = np.full((3, len(kept), len(kept)), np.nan)
    planes[:, k, j] = snr, -np.expm1(log_miss) * used, cells.weights(j, k)
    rebinned = f"rebinned from {spectra.bins:,} to {_MOST_BINS} bins" * (spectra.bins > _MOST_BINS)
    return _Maps(cells.bounds + spectra.origin, planes[0], planes[1], planes[2], rebinned)


def _light_curve(ax: Axes, detectors: tuple[Detector, ...]) -> None:
    top, crowded = 0.0, len(detectors) > 3
    for index, detector in enumerate(detectors):
        kept = _kept_edges(len(detector))
        first, last = kept[:-1], kept[1:] - 1
        exposure = np.add.reduceat(detector.t_stop - detector.t_start, first)
        start, stop = detector.t_start[first], detector.t_stop[last]
        gap = np.append(start[1:] - stop[:-1] > 0.01 * exposure[1:], False)
        times = np.column_stack([start, stop, np.where(gap, np.nan, stop)]).ravel()
        label = f"detector {style.literal(detector.name, 12)}, {detector.angle:.3g}°"
        if crowded:
            label = f"{detector.angle:.0f}°, {style.literal(detector.name, 4)}"
        looks: list[dict[str, Any]] = [
            {"color": style.COLOURS[index % 6], "label": label, "linewidth": 1.1},
            {"color": style.GREY, "linestyle": "--", "linewidth": 1},
        ]
        for counts, look in zip((detector.counts, detector.background), looks, strict=True):
            rate = np.add.reduceat(counts, first) / exposure
            ax.plot(times, np.repeat(rate, 3), **look)
            top = max(top, rate.max())
    ax.lines[-1].set_label("background")
    columns = 3 if crowded else 1
    rows = math.ceil((len(detectors) + 1) / columns)
    ax.set_ylim(0, (1.06 + 0.12 * rows) * top or 1)  # room for the legend
    ax.margins(x=0)
    ax.legend(loc="best", ncols=columns, columnspacing=0.8, handlelength=1 if crowded else 2)


def _outline(ax: Axes, bounds: Floats, inside: Any) -> None:
    """Trace the cells' own borders around a region, where a contour would cut through them."""
    padded = np.pad(inside, 1)
    rows, columns = np.nonzero(padded[1:-1, 1:] != padded[1:-1, :-1])
    sides = [[(c, r), (c, r + 1)] for r, c in zip(rows, columns, strict=True)]
    rows, columns = np.nonzero(padded[1:, 1:-1] != padded[:-1, 1:-1])
    sides += [[(c, r), (c + 1, r)] for r, c in zip(rows, columns, strict=True)]
    segments = [bounds[np.array(side)] for side in sides]
    lines = LineCollection(segments, colors=style.VERMILION, capstyle="projecting", linewidths=1.3)
    lines.set_label(r"edge of $p \geq$ 0.5")
    if segments:
        ax.add_collection(lines)
        ax.legend(loc="lower right")


def _draw_maps(axes: list[Axes], maps: _Maps, name: str) -> None:
    snr = np.ma.masked_invalid(maps.snr)
    heaviest = np.nanmax(maps.gamma)
    lightest = np.clip(np.nanmin(maps.gamma), heaviest / 1e4, heaviest / 10)
    planes = [
        (snr, Normalize(min(0, snr.min()), max(1, snr.max())), f"SNR {SNR_UNIT}"),
        (maps.p, Normalize(0, 1), "probability of detection, $p$"),
        (np.maximum(maps.gamma, 1e-300), LogNorm(lightest, heaviest), r"weight, $\gamma$"),
    ]
    meanings = [
        "SNR of each spectrum",
        "chance of seeing a line there",
        "share of lines that are there",
    ]
    for ax, (values, norm, label), meaning in zip(axes, planes, meanings, strict=True):
        mesh = ax.pcolormesh(
            maps.bounds, maps.bounds, values, norm=norm, cmap="viridis", rasterized=True
        )
        clipped = isinstance(norm, LogNorm) and np.nanmin(maps.gamma) < lightest
        bar = ax.figure.colorbar(mesh, ax=ax, label=label, extend="min" if clipped else "neither")
        if isinstance(norm, LogNorm):
            style.plain_log_ticks(bar.ax.yaxis, lightest, heaviest)
        _outline(ax, maps.bounds, maps.p >= 0.5)
        title = "\n".join(filter(None, [name, meaning, maps.rebinned]))
        style.annotate(ax, title, "start of the spectrum (s)", "end of the spectrum (s)")


def burst(
    survey: SurveyLike, name: str, model: ModelLike | None = None, *, ax: Any = None
) -> list[Axes]:
    """Plot a burst's light curve, and the SNR, p and γ of each spectrum by its start and end.

    The detectors are those that stand for the burst. A burst of more than 300 bins is drawn
    rebinned, and says so; the m in the title is always that of all its spectra.

    Parameters
    ----------
    name
        The burst's name in the light curves `survey`.
    model
        An uncertain one is taken at its central values.
    ax : four Axes, optional
        For the light curve, SNR, p and γ, in that order.
    """
    curves, model = load_survey(survey), load_model(model).central()
    if not isinstance(curves, LightCurves):
        hint = "; line_candidate draws a burst of a search" * isinstance(curves, SearchSurvey)
        raise InputError(f"the plot of a burst needs a survey of light curves{hint}")
    axes = None if ax is None else list(np.ravel(ax))
    if axes is not None and (len(axes) != 4 or not all(isinstance(a, Axes) for a in axes)):
        raise InputError("ax must be four matplotlib Axes: for the light curve, SNR, p and gamma")
    chosen = curves[name]
    reduced = reduce_light_curves(dataclasses.replace(curves, bursts=(chosen,)), model)
    groups = {"+".join(d.name for d in group): group for group in detector_groups(chosen, model)}
    nearest = (min(chosen.detectors, key=lambda detector: detector.angle),)
    detectors = groups[reduced.detector[0]] if groups else nearest
    maps = _maps(detectors, model, used=bool(groups))

    summary = "$m$ = 0: no detector passes the model's cuts"
    if groups:
        total = f"{reduced.spectra[0]:,.0f} {'spectra' if reduced.spectra[0] > 1 else 'spectrum'}"
        summary = rf"$m = \Sigma\,p\gamma$ = {number(reduced.m[0], 3)} over {total}"
    label = f"burst {style.marked(name, curves.simulated, 20)}"
    lines = [label, summary]
    if max(map(len, detectors)) > _MOST_BINS:
        lines.append(f"rebinned to {_MOST_BINS} bins")
    axes = axes or style.new_panels(2, 2)
    with style.journal():
        _light_curve(axes[0], detectors)
        style.annotate(axes[0], "\n".join(lines), "time (s)", "rate in the band (count/s)")
        _draw_maps(axes[1:], maps, label)
    return axes
