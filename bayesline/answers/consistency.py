"""`consistency`: could two surveys be seeing one line frequency?

The probability is the paper's test, made exact; the Bayes factors are this project's.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesline.answers import survey_facts
from bayesline.display import Grid, Sheet, counted, number
from bayesline.errors import quoted, require_number
from bayesline.hypothesis.priors import Prior, load_prior
from bayesline.inference.detection_split import exact_probability, linear_probability
from bayesline.inference.marginal import (
    marginalise,
    uncertainty_figures,
    widening,
)
from bayesline.inference.posterior import (
    curves,
    require_level,
    summarise,
    summary_rows,
)
from bayesline.inference.preparation import Prepared, prepare_pair
from bayesline.inference.rivals import RIVALS, rival_evidences
from bayesline.inference.searched.choice import Choice
from bayesline.inference.searched.counting import identities
from bayesline.inference.searched.influence import influence_notes
from bayesline.likelihood.evidence import ReducedSearch
from bayesline.likelihood.reduced import Likelihood, ReducedSurvey, same_model
from bayesline.storage.models import ModelLike
from bayesline.storage.results import labelled
from bayesline.storage.surveys import SurveyLike


class Consistency(survey_facts.SurveyResult):
    """The ``probability`` of the second survey's count, and a ``log_bayes_factor`` by rival."""

    kind = "consistency"

    def _figures(self) -> dict[str, Any]:
        factors = self._block("log_bayes_factor")
        figures = {
            "probability": self._block("probability"),
            "log_bayes_factor": factors,
            "posterior_odds": self._block("posterior_odds"),
            "excluded": [rival for rival in RIVALS if math.isnan(factors[rival])],
        }
        figures |= {name: self.attrs[name] for name in ("prior", "prior_odds", "level")}
        for name in ("first", "second"):
            figures[name] = survey_facts.survey_figures(self.dataset, f"{name}_") | self._block(
                name
            )
        figures |= {"joint": self._block("joint"), "interval_kind": "equal-tailed"}
        return figures | uncertainty_figures(self)

    def _sheet(self) -> Sheet:
        first, second = (
            survey_facts.survey_label(self.dataset, f"{n}_") for n in ("first", "second")
        )
        seen = self["second_detections"].item()
        total = counted(seen + self["first_detections"].item(), "detection")
        share = f"no more than {seen}" if seen else "none"
        exact = self["probability_exact"].item()
        lead = [
            f"First: {survey_facts.survey_line(self.dataset, 'first_')}",
            f"Second: {survey_facts.survey_line(self.dataset, 'second_')}",
            f"Given one shared f and {total} in all, the probability that the second survey has "
            f"{share} is {'undefined' if math.isnan(exact) else number(exact)} "
            f"(linear: {number(self['probability_linear'].item())}).",
            *widening(self),
        ]
        if math.isnan(self["first_M"].item() + self["second_M"].item()):
            del lead[2]  # without m there are no counts to test
        rows = []
        for rival, meaning in RIVALS.items():
            log_factor = self[f"log_bayes_factor_{rival}"].item()
            logs = log_factor, log_factor + math.log(self.attrs["prior_odds"])
            cells = [number(log_factor), *map(_exponential, logs)]
            rows.append([f"{rival}: {meaning}", *(["excluded"] * 3 if "-" in cells else cells)])
        odds = Grid(["one shared f against", "ln factor", "Bayes factor", "posterior odds"], rows)
        names = ["first", "second", "joint"]
        posteriors = summary_rows([self._block(name) for name in names], self.attrs["level"])
        notes = [
            f"A factor above 1 favours one shared f; an excluded rival cannot produce the data. "
            f"Prior {self.attrs['prior']}, prior odds {number(self.attrs['prior_odds'])}.",
            *self.notes,
        ]
        grids = [odds, Grid(["f", *names], posteriors[:4])]
        return Sheet(f"Consistency of {first} and {second}", lead, grids, notes)


def _exponential(log_value: float) -> str:
    if abs(log_value) > 600:
        return f"10^{log_value / math.log(10):.1f}"
    return number(float(f"{math.exp(log_value):.5g}"))  # odds, unlike f, may round to 1


def _identities(reduced: ReducedSurvey) -> list[list[tuple[str, str]]]:
    digests = reduced.digest if isinstance(reduced, ReducedSearch) else [""] * len(reduced)
    return [identities(*each) for each in zip(reduced.bursts, digests, strict=True)]


def check_independent(first: Prepared, second: Prepared) -> None:
    """Warn if the two surveys seem to share bursts."""
    a, b = first.likelihood, second.likelihood
    if not (isinstance(a, ReducedSurvey) and isinstance(b, ReducedSurvey)):
        return
    met = {mark for marks in _identities(a) for mark in marks}
    if shared := [n for n, marks in zip(b.bursts, _identities(b), strict=True) if met & set(marks)]:
        second.caution(
            f"The surveys share {counted(len(shared), 'burst name')} (such as {quoted(shared[0])})."
            " The test takes their bursts as independent; if they are the same, it is wrong."
        )


def check_one_model(first: Prepared, second: Prepared) -> None:
    """Warn if a reduced survey, which keeps its model, brought in a second one."""
    own, other = first.origin, second.origin
    if own.kind == other.kind == "light curves" and not same_model(own.model, other.model):
        second.caution(
            f"The surveys have different models: {own.model['name']} for {own.name}, and "
            f"{other.model['name']} for {other.name}. A reduced survey keeps its own. The odds "
            "hold only if both models describe the same line."
        )


def check_one_type(first: Prepared, second: Prepared) -> list[str]:
    """Warn if a search's f cannot be the other survey's; else return a note on what is assumed."""
    pair = sorted([first, second], key=lambda survey: survey.origin.kind != "search")
    (own, other), search = (survey.origin for survey in pair), pair[0].likelihood
    if not isinstance(search, ReducedSearch) or own.kind != "search":
        return []
    if other.kind == "search":
        if own.model["detectability"]["lines"] != other.model["detectability"]["lines"]:
            second.caution(
                f"{own.name} and {other.name} are about different types of line, or families with "
                "different energies, so they need not share one f."
            )
    elif search.subject.line:
        return [f"The odds assume that {other.name} too is about lines like {search.subject.line}."]
    elif other.kind != "evidence table":
        pair[0].caution(
            f"The f of {own.name} is for a whole family of lines, and that of {other.name} for one "
            "type, so they need not be the same. Name that type with --line."
        )
    return []


def check_pair(first: Prepared, second: Prepared, own_models: bool) -> list[str]:
    """Make every check of two surveys that are to share an f, and return the notes."""
    if not own_models:
        check_one_model(first, second)
    check_independent(first, second)
    return check_one_type(first, second)


def consistency(
    first: SurveyLike | Prepared,
    second: SurveyLike | Prepared,
    model: ModelLike | None = None,
    prior: str | Prior = "uniform",
    *,
    prior_odds: float = 1.0,
    second_model: ModelLike | None = None,
    level: float = 0.95,
    line: str | None = None,
    likelihood: str | None = None,
    persistence: Any = None,
    threads: int | None = None,
    cluster: Any = None,
) -> Consistency:
    """Test whether two surveys of different bursts see one line frequency.

    Parameters
    ----------
    first, second
        The probability is that of `second` having no more detections than it has, given the
        total. Put the survey that seems short of lines second.
    model, second_model
        `model` serves both surveys, unless the second has its own. Uncertain parameters of one
        model are shared by both.
    prior_odds
        For one shared f against each rival.
    line, likelihood, persistence
        As in `fit`, for each survey to which they apply. The probability always counts
        detections; the Bayes factors and posteriors use the likelihood.
    """
    prior, level = load_prior(prior), require_level(level)
    prior_odds = require_number("the prior odds", prior_odds, above=0)
    choice = Choice(line, likelihood, persistence)
    surveys = prepare_pair(first, second, model, second_model, choice, threads, cluster)
    if second_model is None:
        check_one_model(*surveys)
    return judge(surveys, prior, prior_odds, level)


def judge(
    surveys: Sequence[Prepared], prior: Prior, prior_odds: float = 1.0, level: float = 0.95
) -> Consistency:
    """Return `consistency` for two prepared surveys."""
    notes = check_pair(surveys[0], surveys[1], own_models=True)
    joint = marginalise(surveys, prior)
    meaning = "probability that the second survey has no more detections, given the total"
    exact = exact_probability(surveys, prior, joint)
    own, evidences = rival_evidences(surveys, prior, joint)
    linear = linear_probability(surveys[0].likelihood, surveys[1].likelihood)
    variables = {
        "probability_exact": labelled(exact, f"{meaning} (exact)"),
        "probability_linear": labelled(linear, f"{meaning} (linear)"),
    }
    for rival, log_evidence in evidences.items():
        log_factor = (
            joint.density.log_total - log_evidence if log_evidence > -math.inf else math.nan
        )
        against = f"one shared f against: {RIVALS[rival]}; NaN if that is excluded"
        with np.errstate(over="ignore"):
            odds = prior_odds * np.exp(log_factor)
        variables[f"log_bayes_factor_{rival}"] = labelled(
            log_factor, f"ln Bayes factor for {against}"
        )
        variables[f"posterior_odds_{rival}"] = labelled(odds, f"posterior odds for {against}")
    densities = {"first": own[0], "second": own[1], "joint": joint.density}
    inputs: dict[str, Any] = {}
    for name, survey in zip(densities, surveys, strict=False):
        variables |= survey_facts.survey_variables(survey, f"{name}_")
        inputs |= survey.inputs(f"{name}_")
        notes += survey.notes() + survey.central_note("M and the linear probability use")
        notes += influence_notes(survey, prior, level) + counting_notes(survey.likelihood)
    for name, density in densities.items():
        variables |= summarise(density, name, level)
    variables |= curves(densities) | joint.variables(level)
    attrs = Consistency._attrs(
        notes,
        **inputs,
        prior=str(prior),
        prior_odds=prior_odds,
        level=level,
        seed=survey_facts.NO_SEED,
    )
    return Consistency(xr.Dataset(variables, attrs=attrs))


def counting_notes(likelihood: Likelihood) -> list[str]:
    """Return what the probability, which counts detections, assumes of a survey with evidence."""
    if not isinstance(likelihood, ReducedSearch) or not likelihood.from_evidence:
        return []
    if not likelihood.has_m:
        return [
            f"The probability counts detections, and needs m, which {likelihood.origin.name} lacks."
        ]
    return [
        "The probability counts detections, while the Bayes factors use the evidence.",
        *likelihood.subject.detection_remarks,
    ]


def belongs_second(survey: Likelihood, other: Likelihood) -> bool:
    """Tell whether `survey` has no more detections for its M than `other` has."""
    if math.isnan(survey.M + other.M):
        return math.isnan(survey.M)
    return survey.detections * other.M <= other.detections * survey.M
