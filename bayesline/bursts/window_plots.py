"""A picture of each light curve with its window and background."""

from __future__ import annotations

import hashlib
import io
import re
import threading
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bayesline.bursts.background import Background
from bayesline.bursts.band_curve import Curve, Interval, merged
from bayesline.bursts.emission.search_curves import HARD_BAND, SEARCH_BANDS, HardCurve
from bayesline.errors import legible, printable
from bayesline.files import replacing
from bayesline.survey.lightcurves import Detector

_ONE_AT_A_TIME = threading.Lock()  # Matplotlib is not thread-safe
_POINTS = 600


def save_plot(
    folder: str,
    burst: str,
    detector: Detector,
    curve: Curve,
    search: Curve,
    fit: Background,
    sought: int,
) -> None:
    """Write ``<burst>_<detector>.png``. `search` is the curve in ``SEARCH_BANDS[sought]``."""
    picture = io.BytesIO()
    with _ONE_AT_A_TIME:
        draw(burst, detector, curve, search, fit, sought).savefig(picture, format="png")
    with replacing(Path(folder) / f"{_safe(burst)}_{_safe(detector.name)}.png") as temporary:
        temporary.write_bytes(picture.getvalue())


def _safe(name: str) -> str:
    """Return a name from a header as part of a file name. Different names stay different."""
    safe = re.sub(r"[^A-Za-z0-9+-]", "-", name)[:60]
    return (
        safe if safe == name else f"{safe}-{hashlib.sha256(legible(name).encode()).hexdigest()[:6]}"
    )


def draw(
    burst: str, detector: Detector, curve: Curve, search: Curve, background: Background, sought: int
) -> Figure:
    """Draw the band's light curve, the same enlarged about its background, and the search's."""
    record, quiet = detector.record, background.quiet
    window = record["window_start"], record["window_stop"]
    view = min(quiet.start[0], detector.t_start[0]), max(quiet.stop[-1], detector.t_stop[-1])
    figure = Figure(figsize=(9, 7.5), dpi=100)
    figure.subplots_adjust(0.1, 0.07, 0.98, 0.87, hspace=0.1)
    whole, level, hard = figure.subplots(3, sharex=True)
    times = np.linspace(*view, 200)
    rates = background.fit.rate(times, times)
    finest = (view[1] - view[0]) / _POINTS
    for axes, width in ((whole, finest), (level, 6 * finest)):
        _steps(axes, curve, view, width)
        axes.plot(times, rates, color="#d55e00", label="background")
        stretches = merged(zip(quiet.start, quiet.stop, strict=True), within=0.01)
        for index, stretch in enumerate(stretches):
            axes.axvspan(*stretch, color="0.92", lw=0, label=None if index else "quiet time fitted")
    noise = np.sqrt(
        max(rates.mean(), 1) / max(6 * finest, float(np.median(detector.t_stop - detector.t_start)))
    )
    margin = max(5 * noise, np.ptp(rates) / 2, 4 * background.scatter * rates.mean())
    level.set_ylim(max(rates.min() - margin, 0), rates.max() + 1.5 * margin)
    _steps(hard, search, view, finest)
    for axes in (whole, level, hard):
        axes.axvspan(*window, color="#56b4e9", alpha=0.35, label="window")
    band = f"{record['band_low']:g}–{record['band_high']:g} keV"
    whole.set_ylabel(f"{band}, count/s")
    level.set_ylabel("the same, enlarged")
    searched = HARD_BAND if isinstance(search, HardCurve) else SEARCH_BANDS[sought]
    hard.set(ylabel="{:g}–{:g} keV, count/s".format(*searched), xlim=view)
    hard.set_xlabel("time from the trigger, s")
    whole.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    title = printable(f"{burst}  {detector.name}  {detector.angle:.0f}°")
    title += f"  window {window[0]:.3f} to {window[1]:.3f} s\n{record['flags'] or 'no flags'}"
    figure.suptitle(title, parse_math=False, usetex=False, fontsize=11)
    return figure


def _steps(axes: Any, curve: Curve, view: Interval, width: float) -> None:
    cells = curve[curve.overlapping([view])].coarsened(width)
    rate = cells.counts / cells.width
    # A third point to each cell breaks the line where a gap follows.
    gap = np.append(cells.start[1:], np.inf)[: len(cells)] - cells.stop > 0.01
    times = np.column_stack([cells.start, cells.stop, cells.stop]).ravel()
    rates = np.column_stack([rate, rate, np.where(gap, np.nan, rate)]).ravel()
    axes.plot(times, rates, color="0.15", lw=0.7, label="counts", zorder=1.5)
