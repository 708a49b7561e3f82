"""Plots of how many bursts could show a line, and of the detectability that decides it."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from bayesline.answers.scan import Scan, scan_thresholds
from bayesline.arrays import Floats
from bayesline.display import counted
from bayesline.errors import InputError, require_number
from bayesline.hypothesis.detectability import Threshold
from bayesline.report import style
from bayesline.report.style import plain_log_ticks
from bayesline.storage.models import ModelLike, load_model
from bayesline.storage.results import Result
from bayesline.storage.surveys import SurveyLike

SNR_UNIT = "(keV$^{-1/2}$)"


def _scanned(survey: SurveyLike | Result, **settings: Any) -> xr.Dataset:
    """Return the output of `scan_thresholds`, which `survey` may be already."""
    given = {name: value for name, value in settings.items() if value is not None}
    source: Any = survey.dataset if isinstance(survey, Result) else survey
    if not (isinstance(source, xr.Dataset) and source.attrs.get("content") == "result"):
        return scan_thresholds(source, **given)
    if source.attrs["kind"] != Scan.kind or "max_snr" not in source:
        raise InputError("give light curves, or the result of scan_thresholds")
    if given:
        raise InputError(f"a scan has its own {' and '.join(given)}; give the survey instead")
    return source.expand_dims("max_e_low") if "max_e_low" not in source.dims else source


def _by_cutoff(values: xr.DataArray) -> Iterator[tuple[Floats, dict[str, Any]]]:
    """Yield each curve and its look, highest first. Cutoffs that share a curve share its label."""
    curves: dict[bytes, tuple[Floats, list[str]]] = {}
    for row in values.sortby("max_e_low").transpose("max_e_low", ...):
        cutoff = f"{row['max_e_low'].item():g}".replace("inf", "∞")
        curves.setdefault(row.values.tobytes(), (row.values, []))[1].append(cutoff)
    for index, (curve, cutoffs) in enumerate(reversed(curves.values())):
        yield curve, _look(index) | {"label": f"{', '.join(cutoffs)} keV"}


def _look(index: int) -> dict[str, Any]:
    return {
        "color": style.COLOURS[index % len(style.COLOURS)],
        "linestyle": style.DASHES[index % len(style.DASHES)],
    }


def _finish(ax: Axes, scan: xr.Dataset, detail: str, x: str, y: str) -> None:
    ax.set_xscale("log")
    plain_log_ticks(ax.xaxis, *ax.get_xlim())
    ax.legend(title=r"$E_\mathrm{low}$ up to", loc="best", alignment="left")
    if scan["max_snr"].isnull().all():
        style.say(ax, "no detector passes the cuts")
    name = style.marked(scan.attrs["survey"], scan.attrs["simulated"])
    style.annotate(ax, f"{name}\n{counted(scan.sizes['burst'], 'burst')}; {detail}", x, y)


def max_snr(
    survey: SurveyLike | Result,
    model: ModelLike | None = None,
    *,
    max_e_low: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot how many bursts reach each SNR, for each E_low (the paper's first figure).

    Parameters
    ----------
    survey
        Light curves, with `model` and `max_e_low` (keV) as in `scan_thresholds`; or its result.
    """
    scan = _scanned(survey, model=model, max_e_low=max_e_low)
    positive = scan["max_snr"].values[scan["max_snr"].values > 0]
    # A few bursts with no signal would stretch the axis over decades that hold nothing.
    high = 1.5 * positive.max(initial=1)
    low = max(positive.min(initial=high / 1.5) / 1.5, high / 1e4)
    low = min(low, high / 10)
    with style.drawing(ax) as ax:
        for highest, look in _by_cutoff(scan["max_snr"]):
            snr = np.sort(highest[highest > low])
            ax.step([low, *snr, high], [*range(len(snr), -1, -1), 0], where="post", **look)
        ax.set(xlim=(low, high), ylim=(0, max(1.05, ax.get_ylim()[1])))
        ax.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        angle = json.loads(scan.attrs["model"])["detectability"]["max_angle"]
        x = f"highest SNR of any spectrum {SNR_UNIT}"
        _finish(ax, scan, f"detectors within {angle:g}°", x, "bursts that reach this SNR")
    return ax


def thresholds(
    survey: SurveyLike | Result,
    model: ModelLike | None = None,
    *,
    max_e_low: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot M against the threshold SNR, for each E_low (the paper's third figure).

    Arguments are as in `max_snr`. The default model is the paper's step.
    """
    scan = _scanned(survey, model=model, max_e_low=max_e_low)
    snr = np.atleast_1d(scan["snr50"].values)
    with style.drawing(ax) as ax:
        for total, look in _by_cutoff(scan["M"]):
            ax.plot(snr, total, marker="o" if len(snr) < 10 else "", **look)
        ax.margins(x=0.05 * (len(snr) < 10))
        ax.set_ylim(0, 1.05 * scan["M"].max().item() or 1)
        kind = json.loads(scan.attrs["model"])["detectability"]["kind"]
        y = "$M$ (bursts that could show a line)"
        _finish(ax, scan, f"{kind} detectability", f"threshold SNR at 0° {SNR_UNIT}", y)
    return ax


def detectability(
    model: ModelLike | None = None, *, angles: ArrayLike | None = None, ax: Axes | None = None
) -> Axes:
    """Plot p, the probability of detecting a line in one spectrum, against SNR for each angle.

    Parameters
    ----------
    model
        An uncertain one is drawn at its central values.
    angles
        In degrees. By default 0, 30, 60 and the model's largest.
    """
    model = load_model(model)
    rule = model.detectability
    usual = [angle for angle in (0, 30, 60) if angle < rule.max_angle] + [rule.max_angle]
    chosen = [
        require_number("an angle", angle, at_least=0, at_most=180)
        for angle in np.ravel(usual if angles is None else angles).tolist()
    ]
    if not chosen:
        raise InputError("angles needs at least one value")
    end = 30.0
    if isinstance(rule, Threshold):
        half = max(rule.threshold(min(angle, rule.max_angle)) for angle in chosen)
        end = half * max(2.0, 1 + 5 * getattr(rule, "width", 0))
    snr = np.linspace(0, end, 1001)
    with style.drawing(ax) as ax:
        for index, angle in enumerate(chosen):
            used = rule.accepts(angle, -math.inf)
            label = f"{angle:g}°" + " (dropped)" * (not used)
            p = rule.probability(snr, angle) if used else 0 * snr
            ax.plot(snr, p, label=label, **_look(index))
        ax.set(xlim=(0, end), ylim=(-0.02, 1.02))
        ax.locator_params(axis="x", nbins=6)
        ax.legend(title="burst angle", loc="lower right", alignment="left")
        title = f"model {style.literal(model.name, 32)}\n{rule.kind} detectability"
        title += ", central values" * bool(model.uncertainty)
        style.annotate(ax, title, f"SNR {SNR_UNIT}", "probability of detection, $p$")
    return ax
