"""From a survey and a model to the likelihood: the step that visits every spectrum."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from bayesline.arrays import Floats
from bayesline.errors import InputError
from bayesline.hypothesis.model import Model
from bayesline.likelihood import series
from bayesline.likelihood.curves import MissCurves
from bayesline.likelihood.literal import detector_groups
from bayesline.likelihood.passes import Folded, Piece, fold_piece, plan_tasks
from bayesline.likelihood.reduced import Origin, PerfectBursts, ReducedSurvey
from bayesline.likelihood.validity import mismatches
from bayesline.parallel import map_tasks
from bayesline.survey.coarse import BurstTable, Summary
from bayesline.survey.lightcurves import LightCurves

_NO_DETECTOR = Folded(series.empty_sums(), np.empty((3, 0)), 0, np.nan)


def origin_of(survey: LightCurves | BurstTable | Summary, model: Model) -> Origin:
    """Return the provenance of a survey's likelihood under a model."""
    cautions = []
    if isinstance(survey, LightCurves):
        cautions = mismatches(survey, model)
    elif model.detectability.false_positive or model.uncertainty:
        cautions = [
            f"{survey.name} has no light curves, so the model's false positives and uncertain "
            "parameters do not apply to it."
        ]
    if isinstance(survey, Summary):
        kind, marks, source = "summary", (True, False), survey.source
    else:
        kind = "light curves" if isinstance(survey, LightCurves) else "per-burst table"
        marks, source = (survey.detections_given, survey.simulated), ""
    return Origin(survey.name, kind, survey.sha256, model.to_dict(), *marks, source, (*cautions,))


def reduce_summary(survey: Summary, model: Model) -> PerfectBursts:
    """Return the likelihood of a survey given only by M."""
    return PerfectBursts(origin_of(survey, model), survey.M, survey.detections)


def reduce_table(survey: BurstTable, model: Model) -> ReducedSurvey:
    """Return q = (1 − f)^m for each burst, or 1 − f m for a single line."""
    m, ones = survey.m, np.ones(len(survey))
    terms = (ones, m, 1 - m) if model.occurrence == "single" else (m, ones, 0 * ones)
    unknown, nameless = ones * np.nan, np.full(len(survey), "", dtype=object)
    return ReducedSurvey(
        origin_of(survey, model),
        survey.bursts,
        detector=nameless,
        m=m,
        max_snr=unknown,
        duration=unknown,
        spectra=unknown,
        detected=survey.detected,
        _curves=MissCurves.of_one_term(*terms),
    )


def _fold_task(task: list[tuple[Piece, float]], model: Model) -> list[Folded]:
    return [fold_piece(piece, model, reach) for piece, reach in task]


def _join(parts: list[Folded]) -> Folded:
    if len(parts) == 1:
        return parts[0]
    sums = np.sum([part.sums for part in parts], axis=0)
    sums[series.HIGHEST_SNR] = max(part.sums[series.HIGHEST_SNR] for part in parts)
    kept = np.concatenate([part.kept for part in parts], axis=1)
    return Folded(sums, kept, parts[0].count, parts[0].duration)


def _merit(candidate: tuple[str, Folded]) -> tuple[float, float]:
    """Order detectors by m. Where only rounding tells them apart, the higher SNR wins."""
    sums = candidate[1].sums
    return float(f"{sums[series.SEEN]:.12e}"), sums[series.HIGHEST_SNR]


class Reducer:
    """Reduces one survey under models that share the cuts and the detector rule of `model`."""

    def __init__(self, survey: LightCurves, model: Model, repeated: bool = False) -> None:
        self.survey, bursts = survey, enumerate(survey.bursts)
        self.groups = [(i, group) for i, burst in bursts for group in detector_groups(burst, model)]
        self.plan = plan_tasks([group for _, group in self.groups], repeated)

    def __call__(
        self, model: Model, origin: Origin, reach: Floats | None = None, **workers: Any
    ) -> ReducedSurvey:
        """Return the miss curves. `workers` go to `map_tasks`."""
        survey, groups, plan = self.survey, self.groups, self.plan
        reach = np.full(len(survey), series.REACH) if reach is None else reach
        tasks = [[(each, float(reach[groups[each.group][0]])) for each in task] for task in plan]
        work = partial(_fold_task, model=model)
        outcomes = map_tasks(work, tasks, label="Reducing spectra", **workers)

        parts: list[list[Folded]] = [[] for _ in groups]
        for task, outcome in zip(plan, outcomes, strict=True):
            for piece, folded in zip(task, outcome, strict=True):
                parts[piece.group].append(folded)
        candidates: list[list[tuple[str, Folded]]] = [[] for _ in survey.bursts]
        for (burst, group), pieces in zip(groups, parts, strict=True):
            candidates[burst].append(("+".join(each.name for each in group), _join(pieces)))
        chosen = [max(each, key=_merit, default=("", _NO_DETECTOR)) for each in candidates]
        return _assemble(survey, model, chosen, reach, origin)


def reduce_light_curves(
    survey: LightCurves,
    model: Model,
    *,
    reach: Floats | None = None,
    origin: Origin | None = None,
    threads: int | None = None,
    cluster: Any = None,
) -> ReducedSurvey:
    """Pass once over every spectrum, and keep a miss curve for each burst.

    `reach` is the λ up to which each burst's curve must hold.
    """
    origin = origin or origin_of(survey, model)
    return Reducer(survey, model)(model, origin, reach, threads=threads, cluster=cluster)


def _assemble(
    survey: LightCurves,
    model: Model,
    chosen: list[tuple[str, Folded]],
    reach: Floats,
    origin: Origin,
) -> ReducedSurvey:
    folded = [each for _, each in chosen]
    sums = np.array([each.sums for each in folded])
    spectra = np.array([each.count for each in folded], dtype=float)
    seen, missed = sums[:, series.SEEN], sums[:, series.MISSED]
    if (wrong := (spectra > 0) & ~(np.abs(seen + missed - 1) < 1e-7)).any():
        raise InputError(
            f"{survey.name}: the persistence weights of burst "
            f"{survey.bursts[wrong.argmax()].name!r} add up to {(seen + missed)[wrong][0]:.9g}, "
            "not 1. Check its times, and that the law has G(0) = 0."
        )
    m = np.where(seen < 0.5, seen, 1 - missed)
    alpha = model.detectability.false_positive
    at_zero = spectra * np.log1p(-alpha)
    if model.occurrence == "single":
        hit = np.where(spectra > 0, (m - alpha) / (1 - alpha), 0)
        curves = MissCurves.of_one_term(np.ones(len(m)), hit, missed / (1 - alpha), at_zero)
        # Found from p′, the value at f = 1 would lose an m that is far below α.
        faint = hit < 0
        curves.at_one[faint] = (spectra[faint] - 1) * np.log1p(-alpha) + np.log1p(-m[faint])
    else:
        curves = MissCurves(
            at_zero,
            sums[:, series.LOG_MISS].copy(),
            reach,
            sums[:, : series.ORDER].copy(),
            np.array([each.kept.shape[1] for each in folded]),
            np.concatenate([each.kept for each in folded], axis=1),
        )
    return ReducedSurvey(
        origin,
        tuple(burst.name for burst in survey.bursts),
        detector=np.array([name for name, _ in chosen], dtype=object),
        m=m,
        max_snr=np.where(spectra > 0, sums[:, series.HIGHEST_SNR], np.nan),
        duration=np.array([each.duration for each in folded]),
        spectra=spectra,
        detected=np.array([burst.detected for burst in survey.bursts]),
        _curves=curves,
    )


def require_possible(survey: LightCurves, reduced: ReducedSurvey) -> None:
    """Raise `InputError` if a line was detected where the model allows none."""
    impossible = reduced.detected & (reduced.m == 0) & (reduced._curves.at_zero == 0)
    if impossible.any():
        at = int(impossible.argmax())
        cause = (
            f"no spectrum can show a line (its highest SNR is {reduced.max_snr[at]:.3g})"
            if reduced.spectra[at]
            else "every detector is beyond max_angle or max_e_low"
        )
        burst = survey.bursts[at]
        raise InputError(
            f"{burst.place or survey.name}, column 'detected': burst {burst.name!r} has a "
            f"detection, but the model {reduced.origin.model['name']} allows none: {cause}"
        )
