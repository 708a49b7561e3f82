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
from bayesline.errors import require_number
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
from bayesline.inference.preparation import Prepared
from bayesline.inference.rivals import RIVALS, rival_evidences
from bayesline.likelihood.reduced import Likelihood, ReducedSurvey, same_model
from bayesline.storage.models import ModelLike
from bayesline.storage.results import Result, labelled
from bayesline.storage.surveys import SurveyLike


class Consistency(Result):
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


def check_independent(first: Prepared, second: Prepared) -> None:
    """Warn if the two surveys seem to share bursts."""
    a, b = first.likelihood, second.likelihood
    if not (isinstance(a, ReducedSurvey) and isinstance(b, ReducedSurvey)):
        return
    if shared := sorted(set(a.bursts) & set(b.bursts)):
        second.caution(
            f"The surveys share {counted(len(shared), 'burst name')} (such as {shared[0]!r}). "
            "The test takes their bursts as independent; if they are the same, it is wrong."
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


def consistency(
    first: SurveyLike,
    second: SurveyLike,
    model: ModelLike | None = None,
    prior: str | Prior = "uniform",
    *,
    prior_odds: float = 1.0,
    second_model: ModelLike | None = None,
    level: float = 0.95,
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
    """
    prior, level = load_prior(prior), require_level(level)
    prior_odds = require_number("the prior odds", prior_odds, above=0)
    surveys = [
        Prepared(first, model, threads, cluster),
        Prepared(second, model if second_model is None else second_model, threads, cluster),
    ]
    if second_model is None:
        check_one_model(*surveys)
    return judge(surveys, prior, prior_odds, level)


def judge(
    surveys: Sequence[Prepared], prior: Prior, prior_odds: float = 1.0, level: float = 0.95
) -> Consistency:
    """Return `consistency` for two prepared surveys."""
    check_independent(*surveys)
    joint = marginalise(surveys, prior)
    own, evidences = rival_evidences(surveys, prior, joint)
    meaning = "probability that the second survey has no more detections, given the total"
    exact = exact_probability(surveys, prior, joint)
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
    notes = []
    for name, survey in zip(densities, surveys, strict=False):
        variables |= survey_facts.survey_variables(survey, f"{name}_")
        inputs |= survey.inputs(f"{name}_")
        notes += survey.notes() + survey.central_note("M and the linear probability use")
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


def belongs_second(survey: Likelihood, other: Likelihood) -> bool:
    """Tell whether `survey` has no more detections for its M than `other` has."""
    return survey.detections * other.M <= other.detections * survey.M
