"""The fitted sigmoid over the injections, or the searched intervals, that it was fitted to."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from bayesline.calibration.calibrated import Calibration, log_odds
from bayesline.calibration.goodness import like_groups
from bayesline.calibration.null import LEVEL, binomial_interval
from bayesline.display import percent
from bayesline.errors import InputError
from bayesline.files import PathLike, replacing
from bayesline.report import style

_MARKERS = ("o", "s", "^", "D")
_BINS = 14


def plot_calibration(calibration: Calibration, ax: Axes | None = None) -> Axes:
    """Draw the detected fraction by SNR and angle, and the sigmoid, each with its 95% interval.

    The SNR is divided by the fitted 1 + angle_slope · (1 − cos θ), so all angles fall on one
    curve where the model holds. For a search, each point is one interval's own chance.
    """
    if not isinstance(calibration, Calibration):
        raise InputError(f"give the result of calibrate, not a {type(calibration).__name__}")
    snr, angle, trials, found = (
        calibration[name].values for name in ("snr", "angle", "trials", "detections")
    )
    sigmoid = calibration.model.detectability
    snr50, width, slope = (calibration[name].item() for name in ("snr50", "width", "angle_slope"))
    on_axis = snr / (1 + slope * (1 - np.cos(np.radians(angle))))
    # Rows far above the rise would squeeze it into a corner; they join the last bin.
    reach = snr50 * (1 + 10 * width)
    top = min(on_axis.max(), reach) if on_axis.min() < reach else on_axis.max()
    groups = like_groups(angle, trials, int(np.clip(trials.sum() // 200, 1, len(_MARKERS))))
    searched = bool(calibration.attrs.get("searched"))
    with style.drawing(ax) as panel:
        for group in range(groups.max() + 1):
            rows = groups == group
            span = dict.fromkeys(f"{end:.0f}" for end in (angle[rows].min(), angle[rows].max()))
            look: dict[str, Any] = {
                "color": style.COLOURS[group],
                "label": f"θ = {'–'.join(span)}°",
            }
            if searched:
                look |= {"markersize": 2.2 if len(snr) < 1000 else 1.2, "markeredgewidth": 0}
                panel.plot(on_axis[rows], found[rows], _MARKERS[group], rasterized=True, **look)
                continue
            # Each group's bins are shifted, so that the error bars do not hide each other.
            shifted = np.minimum(on_axis[rows], top) / top * _BINS + group / (groups.max() + 1)
            bins = np.unique(shifted.astype(int), return_inverse=True)[1]
            total, hits, moment = (
                np.bincount(bins, values[rows])
                for values in (trials, found, trials * np.minimum(on_axis, top))
            )
            panel.errorbar(
                moment / total,
                hits / total,
                np.abs(np.array(binomial_interval(hits, total)) - hits / total),
                fmt=_MARKERS[group],
                markersize=3.2,
                elinewidth=0.8,
                **look,
            )
        grid = np.linspace(0, 1.03 * top, 200)
        draws = calibration.groups["posterior"]
        middles, widths = (draws[name].values.ravel() for name in ("snr50", "width"))
        curves = log_odds(grid[:, None], 0, middles, widths, 0)
        band = np.quantile(special.expit(curves), [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=1)
        panel.fill_between(grid, *band, color=style.GREY, alpha=0.3, linewidth=0)
        label = f"fit, {percent(LEVEL)} band"
        panel.plot(grid[1:], sigmoid.probability(grid[1:], 0), "k", linewidth=1.1, label=label)
        panel.set(xlim=(0, grid[-1]), ylim=(-0.03, 1.03))
        style.annotate(
            panel,
            f"{style.literal(calibration.model.instrument or 'Sigmoid', 24)}, "
            f"{'the chances in a search' if searched else 'simulated lines'}\n"
            f"snr50 {snr50:.3g}, width {width:.2g}, angle slope {slope:.2g}",
            r"SNR, scaled to θ = 0 (keV$^{-1/2}$)",
            "Chance of a detection" if searched else "Fraction detected",
        )
        panel.legend(loc="lower right", markerscale=3 if searched else 1)
    return panel


def save_calibration_plot(calibration: Calibration, path: PathLike) -> None:
    """Write `plot_calibration` in the format that the path's suffix names."""
    figure = Figure()
    plot_calibration(calibration, style.panels(figure)[0])
    with style.journal(), replacing(path) as temporary:
        figure.savefig(temporary, format=Path(path).suffix[1:].lower())
