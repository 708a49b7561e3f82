"""`sensitivity`: how the answers move when one assumption at a time is changed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from bayesline.answers import survey_facts
from bayesline.answers.consistency import belongs_second, check_independent, check_one_model
from bayesline.display import Grid, Sheet, number, percent
from bayesline.errors import InputError
from bayesline.hypothesis.detectability import Threshold
from bayesline.hypothesis.model import Model
from bayesline.hypothesis.persistence import Exponential, PowerLaw, Uniform
from bayesline.hypothesis.priors import Prior, load_prior
from bayesline.inference.detection_split import exact_probability
from bayesline.inference.marginal import marginalise
from bayesline.inference.posterior import exact_posterior, require_level
from bayesline.inference.preparation import Prepared
from bayesline.progress import progress
from bayesline.storage.models import ModelLike
from bayesline.storage.results import Result, labelled
from bayesline.storage.surveys import SurveyLike
from bayesline.survey.lightcurves import LightCurves

_MEANINGS = {
    "M": "sum of m over the bursts",
    "upper_limit": "one-sided {} upper limit on f",
    "probability": "probability that the second survey has no more detections, given the total",
    "log_bayes_factor": "ln Bayes factor for one shared f against separate ones",
}


class Sensitivity(Result):
    """M, the limit and, against another survey, the odds, for each of the ``cases``."""

    kind = "sensitivity"

    def to_dataframe(self) -> pd.DataFrame:
        """Return one row for each case. The first is the baseline."""
        names = ["assumption", "value", *(name for name in _MEANINGS if name in self.dataset)]
        return pd.DataFrame({name: self[name].values for name in names})

    def _settings(self) -> dict[str, Any]:
        settings = super()._settings()
        settings["baseline_prior"] = settings.pop("prior")
        return settings

    def _figures(self) -> dict[str, Any]:
        about = {key: self.attrs[key] for key in ("survey", "prior", "level")}
        cases = self.to_dataframe().to_dict("records")
        return about | {"simulated": bool(self.attrs["simulated"]), "cases": cases}

    def _sheet(self) -> Sheet:
        frame, limit = self.to_dataframe(), f"{percent(self.attrs['level'])} limit"
        headings = ["assumption", "value", "M", limit, "probability", "ln factor"]
        rows = [[*row[:2], *(number(x, 4) for x in row[2:])] for row in frame.values]
        lead = [
            f"The one-sided {limit} on f is {number(frame.upper_limit[0], 3)} (prior "
            f"{self.attrs['prior']}), and between {number(frame.upper_limit.min(), 3)} and "
            f"{number(frame.upper_limit.max(), 3)} when one assumption at a time is changed."
        ]
        grid = Grid(headings[: frame.shape[1]], rows, labels=2)
        return Sheet(
            f"Sensitivity of {survey_facts.survey_label(self.dataset)}", lead, [grid], self.notes
        )


def _usual_changes(model: Model | None) -> dict[str, list[Any]]:
    changes: dict[str, list[Any]] = {}
    if model is not None:
        laws = [Uniform(), Exponential(0.1), Exponential(1), PowerLaw(0.5), PowerLaw(-1)]
        changes["persistence"] = [law for law in laws if law != model.persistence]
    changes["prior"] = ["uniform", "jeffreys", "log_uniform:0.001"]
    if model is not None and isinstance(rule := model.detectability, Threshold):
        changes["snr50"] = [0.7 * rule.snr50, 1.4 * rule.snr50]
        changes["angle_slope"] = [slope for slope in (0.0, 0.5, 1.0) if slope != rule.angle_slope]
    return changes


def _label(value: Any) -> str:
    if isinstance(value, Exponential | PowerLaw):
        return f"{value.kind}, b = {value.b:g}{'/s' * isinstance(value, Exponential)}"
    return f"{value:.4g}" if isinstance(value, float) else str(getattr(value, "kind", value))


def _cases(
    vary: Mapping[str, Sequence[Any]], model: Model | None, prior: Prior
) -> Iterator[tuple[str, str, Model | None, Prior]]:
    """Yield (assumption, value, changed model or None, prior), starting with the baseline."""
    yield "baseline", "", None, prior
    for name, values in vary.items():
        for value in values if np.iterable(values) and not isinstance(values, str) else [values]:
            if name == "prior":
                if load_prior(value) != prior:
                    yield name, str(load_prior(value)), None, load_prior(value)
            elif model is None:
                raise InputError(f"without light curves only the prior can vary, not {name}")
            else:
                yield name, _label(value), model.replace(**{name: value}).central(), prior


def sensitivity(
    survey: SurveyLike,
    model: ModelLike | None = None,
    prior: str | Prior = "uniform",
    *,
    versus: SurveyLike | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    level: float = 0.95,
    threads: int | None = None,
    cluster: Any = None,
) -> Sensitivity:
    """Show how M, the limit and the odds move with each assumption.

    Parameters
    ----------
    versus
        Another survey, for `consistency`'s exact probability and its ``separate`` factor. The
        survey with fewer detections for its M is taken as the second.
    vary
        Values to try, by ``"prior"`` or any name that `Model.replace` takes. By default: four
        other persistence laws, two other priors, snr50 × 0.7 and × 1.4, and angle slopes 0 and 1.
    """
    prior, level = load_prior(prior), require_level(level)
    given = [survey] if versus is None else [survey, versus]
    bases = [Prepared(each, model, threads, cluster) for each in given]
    if versus is not None:
        check_one_model(*bases)
        check_independent(*bases)
    notes = [n for b in bases for n in b.notes() + b.central_note("These figures use")]
    inputs = bases[0].inputs() | (bases[1].inputs("versus_") if versus is not None else {})
    bases = [base.central() for base in bases]
    varies = [isinstance(base.survey, LightCurves) for base in bases]
    central = bases[varies.index(True)].model if any(varies) else None
    if central is None:
        notes.append("Without light curves M is given, so only the prior can vary.")
    elif not all(varies):
        notes.append(
            f"{bases[varies.index(False)].origin.name} has no light curves, so its M and limit "
            "cannot follow a change of model. That does not show them to be robust."
        )
    order = -1 if belongs_second(bases[0].likelihood, bases[-1].likelihood) else 1
    if versus is not None:
        notes.append(
            f"The probability is that {bases[::order][1].origin.name} has no more of the "
            "detections than it has; the factor is for one shared f against separate ones."
        )
    cases = list(_cases(_usual_changes(central) if vary is None else vary, central, prior))
    rows = []
    with progress("Varying assumptions", len(cases)) as advance:
        for _, _, changed, case_prior in cases:
            surveys = [
                Prepared(b.survey, changed, threads, cluster, strict=False) if changed and v else b
                for b, v in zip(bases, varies, strict=True)
            ]
            rows.append(_answers(surveys, order, case_prior, level))
            advance(1)
    if any(math.isnan(row[-1]) for row in rows):
        notes.append("A case without a figure cannot produce the detections.")
    if versus is not None and any(math.isnan(row[2]) and not math.isnan(row[3]) for row in rows):
        notes.append(
            "Where only the probability is missing, it is undefined under that prior, as the "
            "detections in all outnumber a summary's M."
        )
    variables = {
        name: labelled(np.array([case[i] for case in cases], dtype=object), meaning, "", "case")
        for i, (name, meaning) in enumerate([("assumption", "what changes"), ("value", "to what")])
    }
    for (name, meaning), column in zip(_MEANINGS.items(), np.transpose(rows), strict=False):
        variables[name] = labelled(column, meaning.format(percent(level)), dims="case")
    attrs = Sensitivity._attrs(
        notes, **inputs, prior=str(prior), level=level, seed=survey_facts.NO_SEED
    )
    return Sensitivity(xr.Dataset(variables, attrs=attrs))


def _answers(surveys: list[Prepared], order: int, prior: Prior, level: float) -> list[float]:
    posteriors = [exact_posterior([survey], prior) for survey in surveys]
    limit = expit(posteriors[0].quantile(level)).item() if posteriors[0].possible else math.nan
    answers = [surveys[0].likelihood.M, limit]
    if len(surveys) == 1:
        return answers
    if not all(posterior.possible for posterior in posteriors):
        return [*answers, math.nan, math.nan]
    joint = marginalise(surveys[::order], prior)
    separate = sum(posterior.log_total for posterior in posteriors)
    probability = exact_probability(surveys[::order], prior, joint)
    return [*answers, probability, joint.density.log_total - separate]
