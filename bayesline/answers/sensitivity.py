"""`sensitivity`: how the answers move when one assumption at a time is changed."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from bayesline.answers import survey_facts
from bayesline.answers.consistency import belongs_second, check_pair, counting_notes
from bayesline.display import Grid, Sheet, number, percent, some
from bayesline.errors import InputError, require_count
from bayesline.hypothesis.detectability import Threshold
from bayesline.hypothesis.persistence import Exponential, PowerLaw, Uniform
from bayesline.hypothesis.priors import Prior, load_prior
from bayesline.inference.detection_split import exact_probability
from bayesline.inference.marginal import marginalise
from bayesline.inference.posterior import exact_posterior, require_level
from bayesline.inference.preparation import Prepared, prepare_pair
from bayesline.inference.searched.choice import Choice
from bayesline.inference.searched.influence import influence_notes
from bayesline.inference.searched.laws import brevity_notes, law_words, load_law
from bayesline.likelihood.evidence import LIKELIHOODS, ReducedSearch
from bayesline.progress import progress
from bayesline.storage.models import ModelLike
from bayesline.storage.results import labelled
from bayesline.storage.surveys import SurveyLike
from bayesline.survey.lightcurves import LightCurves
from bayesline.survey.searched import SearchSurvey

MOST_CASES = 10_000
_MEANINGS = {
    "M": "sum of m over the bursts",
    "upper_limit": "one-sided {} upper limit on f",
    "probability": "probability that the second survey has no more detections, given the total",
    "log_bayes_factor": "ln Bayes factor for one shared f against separate ones",
}


class Sensitivity(survey_facts.SurveyResult):
    """M, the limit and, against another survey, the odds, for each of the ``cases``."""

    kind = "sensitivity"

    def to_dataframe(self) -> pd.DataFrame:
        """Return one row for each case. The first is the baseline."""
        names = ["assumption", "value", *(name for name in _MEANINGS if name in self.dataset)]
        return pd.DataFrame({name: self[name].values for name in names})

    def _settings(self) -> dict[str, Any]:
        settings = super()._settings()
        varied = ("prior", "likelihood", "line", "persistence")
        return {"baseline_" * (key in varied) + key: value for key, value in settings.items()}

    def _figures(self) -> dict[str, Any]:
        about = {key: self.attrs[key] for key in ("survey", "prior", "level")}
        cases = self.to_dataframe().to_dict("records")
        about |= survey_facts.search_figures(self.dataset)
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
        title = f"Sensitivity of {survey_facts.survey_label(self.dataset)}"
        return survey_facts.sheet_of(self, title, lead, [grid])


def _follows(survey: Prepared, name: str) -> bool:
    """Tell whether a survey's likelihood can follow a change of this assumption."""
    reduced = survey.likelihood
    if name == "likelihood":
        return isinstance(reduced, ReducedSearch) and reduced.has_m
    if isinstance(survey.survey, SearchSurvey):
        return name in ("line", "persistence", "b")
    return isinstance(survey.survey, LightCurves) and name != "line"


def _usual_changes(surveys: Sequence[Prepared]) -> dict[str, list[Any]]:
    changes: dict[str, list[Any]] = {}
    if model := next((s.model for s in surveys if _follows(s, "persistence")), None):
        laws = [Uniform(), Exponential(0.1), Exponential(1), PowerLaw(0.5), PowerLaw(-1)]
        changes["persistence"] = [law for law in laws if law != model.persistence]
    changes["prior"] = ["uniform", "jeffreys", "log_uniform:0.001"]
    model = next((s.model for s in surveys if _follows(s, "snr50")), None)
    if model is not None and isinstance(rule := model.detectability, Threshold):
        changes["snr50"] = [0.7 * rule.snr50, 1.4 * rule.snr50]
        changes["angle_slope"] = [slope for slope in (0.0, 0.5, 1.0) if slope != rule.angle_slope]
    for reduced in (s.likelihood for s in surveys[::-1] if _follows(s, "likelihood")):
        assert isinstance(reduced, ReducedSearch)
        changes["likelihood"] = [name for name in LIKELIHOODS if name != reduced.subject.likelihood]
    return changes


def _label(value: Any) -> str:
    if isinstance(value, Exponential | PowerLaw):
        return f"{value.kind}, b = {value.b:g}{'/s' * isinstance(value, Exponential)}"
    return f"{value:.4g}" if isinstance(value, float) else str(getattr(value, "kind", value))


def _cases(
    vary: Mapping[str, Sequence[Any]], surveys: Sequence[Prepared], prior: Prior
) -> Iterator[tuple[str, Any]]:
    """Yield each assumption with a value to try, checked."""
    for name, values in vary.items():
        able = [survey for survey in surveys if _follows(survey, name)]
        if name != "prior" and not able:
            raise InputError(_why_fixed(name, surveys))
        for value in values if np.iterable(values) and not isinstance(values, str) else [values]:
            if name == "prior":
                if load_prior(value) != prior:
                    yield name, load_prior(value)
                continue
            value = load_law(value) if name == "persistence" and isinstance(value, str) else value
            _changed(able[0], name, value)
            yield name, value


def _why_fixed(name: str, surveys: Sequence[Prepared]) -> str:
    if name in ("line", "likelihood"):
        return f"the {name} can vary only for a search"
    if any(isinstance(survey.survey, SearchSurvey) for survey in surveys):
        return f"of a search the prior, persistence, b, line and likelihood can vary, not {name}"
    return f"without light curves only the prior can vary, not {name}"


def _changed(survey: Prepared, name: str, value: Any) -> dict[str, Any]:
    """Return the model and the choice that prepare a survey with one assumption changed."""
    model, choice = survey.model, dataclasses.replace(survey.choice, persistence=None)
    if name in ("line", "likelihood"):
        return {"model": model, "choice": dataclasses.replace(choice, **{name: value})}
    assert model is not None
    return {"model": model.replace(**{name: value}).central(), "choice": choice}


def sensitivity(
    survey: SurveyLike | Prepared,
    model: ModelLike | None = None,
    prior: str | Prior = "uniform",
    *,
    versus: SurveyLike | Prepared | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    level: float = 0.95,
    second_model: ModelLike | None = None,
    line: str | None = None,
    likelihood: str | None = None,
    persistence: Any = None,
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
        For a search, ``"likelihood"`` (varied by default) and ``"line"`` replace the last two.
    second_model
        Another model for `versus`. If both surveys are light curves, only the first's
        detectability then varies.
    line, likelihood, persistence
        As in `fit`.
    """
    prior, level = load_prior(prior), require_level(level)
    choice = Choice(line, likelihood, persistence)
    bases = prepare_pair(survey, versus, model, second_model, choice, threads, cluster)
    own_models = second_model is not None
    notes = check_pair(bases[0], bases[1], own_models) if versus is not None else []
    notes += [n for b in bases for n in b.notes() + b.central_note("These figures use")]
    notes += influence_notes(bases[0], prior, level)
    inputs = bases[0].inputs() | (bases[1].inputs("versus_") if versus is not None else {})
    bases = [base.central() for base in bases]
    notes += _fixed_notes(bases)
    order = -1 if belongs_second(bases[0].likelihood, bases[-1].likelihood) else 1
    if versus is not None:
        notes.append(
            f"The probability is that {bases[::order][1].origin.name} has no more of the "
            "detections than it has; the factor is for one shared f against separate ones."
        )
        notes += [note for base in bases for note in counting_notes(base.likelihood)]
    # Values of one model's detectability mean nothing for another's.
    apart = all(_follows(b, "snr50") for b in bases) and bases[0].model != bases[-1].model
    if apart:
        notes.append(f"Of the model of {bases[-1].origin.name}, only the persistence law varies.")
    tried = _cases(_usual_changes(bases) if vary is None else vary, bases, prior)
    cases: list[tuple[str, Any]] = [("baseline", ""), *itertools.islice(tried, MOST_CASES + 1)]
    require_count("the number of values to try", len(cases) - 1, at_most=MOST_CASES)
    rows, brief = [], []
    with progress("Varying assumptions", len(cases)) as advance:
        for name, value in cases:
            surveys = list(bases)
            for index, base in enumerate(bases):
                held = name in ("baseline", "prior") or (apart and index and name != "persistence")
                if not held and _follows(base, name):
                    changed = _changed(base, name, value) | base.workers
                    surveys[index] = Prepared(base.survey, **changed, strict=False)
                    if name in ("persistence", "b") and isinstance(base.survey, SearchSurvey):
                        law = changed["model"].persistence
                        brief += [law_words(law)] * bool(brevity_notes(base.survey, law))
            rows.append(_answers(surveys, order, value if name == "prior" else prior, level))
            advance(1)
    if brief:
        notes.append(
            f"Under {some(set(brief))}, most lines fall in a single time bin of the search, and "
            "are taken to fill a good part of it. The limit there may be too tight."
        )
    if any(math.isnan(row[-1]) for row in rows):
        notes.append("A case without a figure cannot produce the detections.")
    counted = versus is not None and not math.isnan(sum(base.likelihood.M for base in bases))
    if counted and any(math.isnan(row[2]) and not math.isnan(row[3]) for row in rows):
        notes.append(
            "Where only the probability is missing, it is undefined under that prior, as the "
            "detections in all outnumber a summary's M."
        )
    variables = {
        name: labelled(
            np.array([_label(case[i]) for case in cases], dtype=object), meaning, "", "case"
        )
        for i, (name, meaning) in enumerate([("assumption", "what changes"), ("value", "to what")])
    }
    for (name, meaning), column in zip(_MEANINGS.items(), np.transpose(rows), strict=False):
        variables[name] = labelled(column, meaning.format(percent(level)), dims="case")
    attrs = Sensitivity._attrs(
        notes, **inputs, prior=str(prior), level=level, seed=survey_facts.NO_SEED
    )
    return Sensitivity(xr.Dataset(variables, attrs=attrs))


def _fixed_notes(surveys: Sequence[Prepared]) -> list[str]:
    """Say which surveys cannot follow a change of model."""
    fixed = [survey for survey in surveys if not _follows(survey, "persistence")]
    if any(survey.origin.kind == "search" for survey in fixed):
        return ["A reduced search keeps its persistence law; give the search itself to vary it."]
    if len(fixed) == len(surveys):
        if any(isinstance(survey.likelihood, ReducedSearch) for survey in fixed):
            return ["A table's Bayes factors are given, so they cannot follow a change of model."]
        return ["Without light curves M is given, so only the prior can vary."]
    return [
        f"{survey.origin.name} has no light curves, so its M and limit cannot follow a change of "
        "model. That does not show them to be robust."
        for survey in fixed
    ]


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
