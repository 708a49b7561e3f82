"""Scans over a model's parameters, each returned as one labelled dataset."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesline.answers.survey_facts import NO_SEED, survey_label
from bayesline.arrays import Floats
from bayesline.display import Grid, Sheet, number
from bayesline.errors import InputError, quoted, require_count, warn
from bayesline.hypothesis.detectability import Threshold
from bayesline.hypothesis.model import Model, describe_model
from bayesline.hypothesis.priors import Prior, load_prior
from bayesline.inference.posterior import exact_posterior, require_level, summarise
from bayesline.inference.preparation import Prepared
from bayesline.inference.statements import origin_inputs, origin_notes
from bayesline.likelihood.literal import detector_groups
from bayesline.likelihood.passes import Piece, plan_tasks, scan_piece
from bayesline.likelihood.reduction import origin_of
from bayesline.parallel import map_tasks
from bayesline.progress import progress
from bayesline.storage.models import ModelLike, load_model
from bayesline.storage.results import Result, labelled
from bayesline.storage.surveys import SurveyLike, load_survey
from bayesline.survey.lightcurves import Detector, LightCurves

MOST_POINTS = 100_000
_MOST_VALUES = 10**8  # of m, by burst and point, in a scan of thresholds
_AXES = {
    "snr50": ("threshold SNR at normal incidence", "keV^-1/2"),
    "width": ("width of the sigmoid, relative to its threshold", "1"),
    "angle_slope": ("rise of the threshold with 1 - cos(angle)", "1"),
    "max_angle": ("largest angle of a detector that is used", "deg"),
    "max_e_low": ("highest E_low of a detector that is used", "keV"),
    "false_positive": ("false-positive probability of one spectrum", "1"),
}


class Scan(Result):
    """A scan's dataset, as `load_result` and the command line hold it."""

    kind = "scan"

    def to_dataframe(self) -> pd.DataFrame:
        """Return one row for each point."""
        dims = self["M"].dims
        names = [name for name, item in self.dataset.data_vars.items() if item.dims == dims]
        return self.dataset[names].to_dataframe(dims).reset_index()

    def _figures(self) -> dict[str, Any]:
        about = {"survey": self.attrs["survey"], "simulated": bool(self.attrs["simulated"])}
        settings = {key: self.attrs[key] for key in ("prior", "level") if key in self.attrs}
        return about | settings | {"points": self.to_dataframe().to_dict("records")}

    def _sheet(self) -> Sheet:
        frame = self.to_dataframe()
        shown = [*self["M"].dims, "M", "bursts_above", "exact_upper_limit", "exact_log_evidence"]
        frame = frame[[name for name in shown if name in frame]]
        rows = [[x if isinstance(x, str) else number(x) for x in row] for row in frame.values]
        lead = []
        if "exact_upper_limit" in frame:
            lead = [f"{self['exact_upper_limit'].long_name}; prior {self.attrs['prior']}."]
        grid = Grid([name.removeprefix("exact_") for name in frame], rows, labels=0)
        return Sheet(f"Scan of {survey_label(self.dataset)}", lead, [grid], self.notes)


def _light_curves(survey: SurveyLike) -> LightCurves:
    loaded = load_survey(survey)
    if not isinstance(loaded, LightCurves):
        raise InputError(
            "a scan needs light curves: other surveys do not change with the model. "
            "'bayesline sensitivity' varies a search's persistence law."
        )
    return loaded


def _central(model: Model, notes: list[str]) -> Model:
    if model.uncertainty:
        notes.append("The scan uses the model's central values, without their uncertainty.")
    return model.central()


def _increasing(name: str, values: ArrayLike, *, finite: bool = True) -> Floats:
    try:
        array = np.unique(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        array = np.empty(0)
    if not (len(array) and (array > 0).all() and (not finite or np.isfinite(array).all())):
        raise InputError(f"{name} must be one or more numbers above 0, not {quoted(values)}")
    return array


def _scan_task(task: list[Piece], model: Model, thresholds: Floats) -> list[tuple[Floats, float]]:
    return [scan_piece(piece, model, thresholds) for piece in task]


def scan_thresholds(
    survey: SurveyLike,
    model: ModelLike | None = "gb880205-step",
    *,
    snr50: ArrayLike | None = None,
    max_e_low: ArrayLike = (10, 15, 20, 25),
    threads: int | None = None,
    cluster: Any = None,
) -> xr.Dataset:
    """Return M against the threshold SNR and E_low (the paper's third figure), from one pass.

    Parameters
    ----------
    model
        Supplies everything but `snr50` and `max_e_low`. The default is the paper's step.
    snr50
        By default 61 thresholds from 0.5 to 50, evenly spaced in the log.
    max_e_low
        In keV.

    Returns
    -------
    xarray.Dataset
        ``M`` and ``bursts_above`` by ``max_e_low`` and ``snr50``, and each burst's ``max_snr``
        over all detectors that pass the cuts (the paper's first figure).
    """
    notes: list[str] = []
    curves, base = _light_curves(survey), _central(load_model(model), notes)
    if not isinstance(base.detectability, Threshold):
        raise InputError("a threshold scan needs a step or sigmoid detectability")
    thresholds = _increasing("snr50", np.geomspace(0.5, 50, 61) if snr50 is None else snr50)
    cutoffs = _increasing("max_e_low", max_e_low, finite=False)
    points, most = len(thresholds) * len(cutoffs), min(MOST_POINTS, _MOST_VALUES // len(curves))
    require_count("the scan's number of points", points, at_most=most)
    groups: dict[tuple[Detector, ...], int] = {}
    members = [
        (row, column, groups.setdefault(group, len(groups)))
        for row, cut in enumerate(base.replace(max_e_low=cutoff) for cutoff in cutoffs)
        for column, burst in enumerate(curves.bursts)
        for group in detector_groups(burst, cut)
    ]
    plan, work = plan_tasks(list(groups)), partial(_scan_task, model=base, thresholds=thresholds)
    outcomes = map_tasks(work, plan, label="Scanning", threads=threads, cluster=cluster)
    group_m, group_snr = np.zeros((len(groups), len(thresholds))), np.full(len(groups), -np.inf)
    for piece, (part, snr) in zip(itertools.chain(*plan), itertools.chain(*outcomes), strict=True):
        group_m[piece.group] += part
        group_snr[piece.group] = max(group_snr[piece.group], snr)
    m = np.zeros((len(cutoffs), len(curves), len(thresholds)))
    highest = np.full(m.shape[:2], np.nan)
    for row, column, group in members:
        m[row, column] = np.maximum(m[row, column], group_m[group])
        highest[row, column] = np.fmax(highest[row, column], group_snr[group])

    plane, origin = ("max_e_low", "snr50"), origin_of(curves, base.replace(max_e_low=cutoffs[-1]))
    for sentence in origin.cautions:
        warn(sentence)
    above = (highest[:, :, None] >= thresholds).sum(axis=1)
    names = np.array([burst.name for burst in curves.bursts], dtype=object)
    variables = {
        "max_e_low": labelled(cutoffs, *_AXES["max_e_low"], dims="max_e_low"),
        "snr50": labelled(thresholds, *_AXES["snr50"], dims="snr50"),
        "burst": labelled(names, "burst", "", "burst"),
        "M": labelled(np.minimum(m, 1).sum(axis=1), "sum of m over the bursts", dims=plane),
        "bursts_above": labelled(above, "bursts whose highest SNR reaches snr50", dims=plane),
        "max_snr": labelled(highest, "highest SNR", "keV^-1/2", ("max_e_low", "burst")),
    }
    notes += [*origin_notes(origin), _varied(base, plane), *curves.cautions, *origin.cautions]
    inputs = origin_inputs(origin) | {"model": base.to_dict(), "prior": "none", "seed": NO_SEED}
    return xr.Dataset(variables, attrs=Scan._attrs(notes, **inputs))


def _varied(model: Model, names: Iterable[str]) -> str:
    record = describe_model(model.to_dict())
    return f"Model {model.name}, with {' and '.join(names)} varied from: {record}."


def _axis(name: str, values: list[Any], model: Model) -> xr.Variable:
    if all(isinstance(value, int | float | np.number) for value in values):
        rate = "1/s" if model.persistence.kind == "exponential" else "1"
        meaning = _AXES.get(name, (f"the model's {name}", rate if name == "b" else "1"))
        return labelled(np.array(values, dtype=float), *meaning, dims=name)
    texts = [getattr(value, "__name__", None) or str(value) for value in values]
    return labelled(np.array(texts, dtype=object), f"the model's {name}", "", name)


def scan(
    survey: SurveyLike,
    model: ModelLike | None = None,
    prior: str | Prior = "uniform",
    *,
    level: float = 0.95,
    threads: int | None = None,
    cluster: Any = None,
    **grid: Iterable[Any],
) -> xr.Dataset:
    """Return M and the exact posterior's figures at every combination of the given values.

    Each keyword that `Model.replace` takes becomes a dimension, as in ``scan(survey,
    snr50=[5, 7], detectors=["best", "any"])``. Where the model cannot produce the survey's
    detections, the log evidence is −inf and the other figures are NaN.
    """
    notes: list[str] = []
    curves, base = _light_curves(survey), _central(load_model(model), notes)
    prior, level = load_prior(prior), require_level(level)
    axes = {
        name: list(values) if np.iterable(values) and not isinstance(values, str) else [values]
        for name, values in grid.items()
    }
    if not axes or not all(axes.values()):
        raise InputError("a scan needs at least one parameter with values, such as snr50=[5, 7]")
    if any(isinstance(value, Mapping) for value in itertools.chain(*axes.values())):
        raise InputError("a scan takes fixed values, not uncertain ones")
    size = math.prod(map(len, axes.values()))
    require_count("the scan's number of points", size, at_most=MOST_POINTS)
    combinations = [
        dict(zip(axes, each, strict=True)) for each in itertools.product(*axes.values())
    ]
    models = [base.replace(**changes) for changes in combinations]
    origin, points = origin_of(curves, base), []
    with progress("Scanning", len(models)) as advance:
        for varied in models:
            prepared = Prepared(curves, varied, threads, cluster, strict=False)
            total = labelled(prepared.likelihood.M, "sum of m over the bursts")
            figures = summarise(exact_posterior([prepared], prior), "exact", level)
            points.append({"M": total} | figures)
            notes += prepared.cautions
            advance(1)
    shape = [len(values) for values in axes.values()]
    variables = {name: _axis(name, values, base) for name, values in axes.items()}
    for name, first in points[0].items():
        values = np.reshape([point[name].values for point in points], shape)
        variables[name] = xr.Variable(list(axes), values, first.attrs)
    if any(point["exact_log_evidence"] == -math.inf for point in points):
        notes.append("Points without a limit cannot produce the survey's detections.")
    notes = [*origin_notes(origin), _varied(base, axes), *notes]
    attrs = Scan._attrs(notes, **origin_inputs(origin), prior=str(prior), level=level, seed=NO_SEED)
    return xr.Dataset(variables, attrs=attrs)
