"""Plots of the posterior of f: exact against linear, draws against quadrature, and two surveys."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesline.answers.compare import Comparison, compare
from bayesline.answers.consistency import Consistency
from bayesline.answers.fit import Fit
from bayesline.arrays import Floats
from bayesline.display import counted, number, percent
from bayesline.errors import InputError
from bayesline.hypothesis.priors import Prior
from bayesline.report import style
from bayesline.storage.models import ModelLike
from bayesline.storage.results import Result
from bayesline.storage.surveys import SurveyLike

_CURVES: dict[str, dict[str, Any]] = {
    "exact": {"color": style.BLUE, "linestyle": "-"},
    "evidence": {"color": style.BLUE, "linestyle": "-"},
    "yes_no": {"color": style.GREEN, "linestyle": "-."},
    "linear": {"color": style.VERMILION, "linestyle": "--"},
    "first": {"color": style.VERMILION, "linestyle": "--"},
    "second": {"color": style.GREEN, "linestyle": "-."},
    "joint": {"color": style.BLUE, "linestyle": "-"},
}


def _quantiles(dataset: xr.Dataset, name: str, probabilities: list[float]) -> Floats:
    return np.interp(probabilities, dataset[f"{name}_cdf"], dataset["frequency"])


def _spans_decades(dataset: xr.Dataset, names: list[str]) -> bool:
    """Tell whether a linear axis would squeeze a curve, or a quarter of one, against zero."""
    low, high = np.transpose([_quantiles(dataset, name, [0.25, 0.99]) for name in names])
    return bool((low < 0.02 * high).any() or high.min() < 0.04 * high.max())


def _draw(ax: Axes, dataset: xr.Dataset, labels: Mapping[str, str], log: bool | None) -> str:
    """Draw each named posterior with its upper limit, and return the label of the y axis."""
    level = dataset.attrs["level"]
    names = [name for name in labels if not math.isnan(dataset[f"{name}_upper_limit"].item())]
    log = _spans_decades(dataset, names) if log is None else log
    peaks, ends, limits = {}, [], []
    for name, label in labels.items():
        if name not in names:
            ax.plot([], [], label=f"{label}: cannot produce the data", **_CURVES[name])
            continue
        # The grid may have a wide gap where a curve ends, which a line down to 0 would bridge.
        density = dataset[f"{name}_density"]
        density = density[density > 0]
        f = density["frequency"].values
        height = density.values * (f * math.log(10) if log else 1)
        limits.append(limit := dataset[f"{name}_upper_limit"].item())
        ax.plot(f, height, label=f"{label}: $f$ < {number(limit, 3)}", gid=name, **_CURVES[name])
        colour = _CURVES[name]["color"]
        at_limit = np.interp(limit, f, height)
        ax.plot([limit] * 2, [0, at_limit], color=colour, linewidth=1, gid=f"{name}_limit")
        ax.plot([limit], [at_limit], "o", color=colour, markersize=5)
        below = f < limit
        shaded = np.append(f[below], limit), np.append(height[below], at_limit)
        ax.fill_between(*shaded, color=colour, alpha=0.1, linewidth=0)
        # Some priors make the density infinite at an end, which must not set the scale.
        bulk = np.interp(_quantiles(dataset, name, [0.1, 0.3, 0.5, 0.7, 0.9]), f, height).max()
        peaks[name] = min(height.max(), 2 * bulk)
        ends += list(_quantiles(dataset, name, [0.005, 0.995]))
    low, high = min(ends), max(*ends, *limits)
    if log:
        ax.set(xscale="log", xlim=(low / 1.5, min(1, 2 * high)))
    else:
        margin = 0.05 * (high - low) or 0.01
        ax.set_xlim(0 if low < 0.3 * high else low - margin, min(1, high + margin))
        ax.locator_params(axis="x", nbins=5 if high > 0.01 else 4)
    # With many detections the linear posterior is a spike, which would flatten the exact one.
    exact = [peak for name, peak in peaks.items() if name != "linear"]
    top = min(max(peaks.values()), 4 * max(exact, default=math.inf))
    ax.set_ylim(0, top * (1.22 + 0.08 * len(labels)) or 1)  # room for the legend
    ax.legend(title=f"one-sided {percent(level)} upper limits", loc="upper right", alignment="left")
    return f"posterior density (per {'decade of' if log else 'unit'} $f$)"


def _size(dataset: xr.Dataset, prefix: str = "") -> str:
    if math.isnan(dataset[f"{prefix}M"].item()):
        return f"Bayes factors of {counted(dataset[f'{prefix}n_bursts'].item(), 'burst')}"
    seen = counted(dataset[f"{prefix}detections"].item(), "detection")
    return f"$M$ = {number(dataset[f'{prefix}M'].item(), 3)}, {seen}"


def _finish(ax: Axes, dataset: xr.Dataset, heading: str, y: str) -> None:
    prior = style.literal(dataset.attrs["prior"], 24)
    fits = len(heading.splitlines()[-1] + prior) <= 44
    title = ("; " if fits else "\n").join([heading, f"prior {prior}"])
    style.annotate(ax, title, "fraction of bursts with a line, $f$", y)


def _heading(dataset: xr.Dataset) -> str:
    attrs = dataset.attrs
    lines = [style.marked(attrs["survey"], attrs["simulated"]), _size(dataset)]
    if attrs["survey_kind"] == "search":
        lines.insert(1, f"lines: {style.literal(attrs['line']) or 'the default family'}")
    return "\n".join(lines)


def _labels(dataset: xr.Dataset) -> dict[str, str]:
    """Return the label of each posterior that a fit or a comparison holds."""
    if "likelihood" not in dataset.attrs:
        return {name: name for name in ("exact", "linear") if f"{name}_density" in dataset}
    if "evidence_density" not in dataset:
        return {"exact": "evidence" if dataset.attrs["likelihood"] == "evidence" else "yes/no"}
    counts = {} if math.isnan(dataset["M"].item()) else {"yes_no": "yes/no", "linear": "linear"}
    return {"evidence": "evidence"} | counts


def posteriors(
    survey: SurveyLike | Result,
    model: ModelLike | None = None,
    prior: str | Prior | None = None,
    *,
    level: float | None = None,
    line: str | None = None,
    persistence: Any = None,
    log: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the exact and linear posteriors with their upper limits (the paper's second figure).

    A search has two exact ones: from each burst's evidence, and from its yes or no.

    Parameters
    ----------
    survey
        A survey, with `model`, `prior`, `level`, `line` and `persistence` as in `compare`. Or the
        result of `compare`, or of `fit`, which has only the exact posterior.
    log
        Whether f has a logarithmic axis. By default it has if the posteriors span decades.
    """
    given: dict[str, Any] = {"model": model, "prior": prior, "level": level}
    given |= {"line": line, "persistence": persistence}
    given = {name: value for name, value in given.items() if value is not None}
    if not isinstance(survey, Result) or survey.kind == "search":
        survey = compare(survey, **given)
    elif not isinstance(survey, Fit | Comparison):
        raise InputError(f"give a survey or the result of compare or fit, not a {survey.kind}")
    elif given:
        raise InputError(f"a result has its own {' and '.join(given)}; give the survey instead")
    dataset = survey.dataset
    with style.drawing(ax) as ax:
        _finish(ax, dataset, _heading(dataset), _draw(ax, dataset, _labels(dataset), log))
    return ax


def draws(result: Result, *, log: bool | None = None, ax: Axes | None = None) -> Axes:
    """Plot PyMC's draws of f over the quadrature curve, from ``fit(..., sample=True)``.

    `log` is as in `posteriors`.
    """
    if not isinstance(result, Fit) or "posterior" not in result.groups:
        raise InputError("draws takes the result of fit(..., sample=True)")
    dataset, f = result.dataset, result.groups["posterior"]["f"].values.ravel()
    log = _spans_decades(dataset, ["exact"]) if log is None else log
    with style.drawing(ax) as ax:
        y = _draw(ax, dataset, {"exact": "quadrature"}, log)
        along: Any = np.log10 if log else np.asarray
        low, high = along(ax.get_xlim())
        edges = np.linspace(low, high, int(np.clip(f.size**0.5 / 1.5, 8, 50)) + 1)
        # Draws beyond the axis count too, so that the bars keep the curve's normalisation.
        heights = np.histogram(along(np.maximum(f, 1e-300)), edges)[0] / f.size / np.diff(edges)
        limit = number(dataset["sampled_upper_limit"].item(), 3)
        label = f"{f.size:,} PyMC draws: $f$ < {limit}"
        edges = 10**edges if log else edges
        ax.stairs(heights, edges, color=style.VERMILION, linewidth=1.2, label=label, zorder=3)
        legend: Any = ax.get_legend()
        ax.legend(title=legend.get_title().get_text(), loc="upper right", alignment="left")
        _finish(ax, dataset, _heading(dataset), y)
    return ax


def consistency(result: Result, *, log: bool | None = None, ax: Axes | None = None) -> Axes:
    """Plot two surveys' posteriors and their joint one, from the result of `consistency`.

    `log` is as in `posteriors`.
    """
    if not isinstance(result, Consistency):
        raise InputError("this plot takes the result of consistency(first, second)")
    dataset, attrs, sides = result.dataset, result.attrs, ("first", "second")
    labels = {
        side: f"{side}, {style.marked(attrs[f'{side}_survey'], attrs[f'{side}_simulated'], 18)}"
        for side in sides
    }
    simulated = any(attrs[f"{side}_simulated"] for side in sides)
    labels["joint"] = "joint" + " (with simulated data)" * simulated
    heading = "\n".join(f"{side}: {_size(dataset, f'{side}_')}" for side in sides)
    with style.drawing(ax) as ax:
        y = _draw(ax, dataset, labels, log)
        _finish(ax, dataset, heading, y)
    return ax
