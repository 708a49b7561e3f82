"""`forecast`: how many more bursts without a line it would take to reach a goal.

Further bursts are assumed to be like the survey's own: each multiplies the likelihood by the
geometric mean of the survey's miss curves. Under the likelihood from evidence, each adds the mean
of ln(1 − f + f B) that bursts like these would have without a line.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit

from bayesline.answers import survey_facts
from bayesline.answers.consistency import check_pair
from bayesline.arrays import Floats
from bayesline.display import Sheet, counted, number, percent
from bayesline.errors import InputError, require_number, warn
from bayesline.hypothesis.priors import Prior, load_prior
from bayesline.inference.posterior import over_prior, rate_at, require_level, within_reach
from bayesline.inference.preparation import Prepared, prepare_pair
from bayesline.inference.quadrature import Density
from bayesline.inference.searched.choice import Choice
from bayesline.inference.searched.influence import influence_notes
from bayesline.likelihood.evidence import ReducedSearch, log_terms
from bayesline.likelihood.reduced import Likelihood, ReducedSurvey
from bayesline.storage.models import ModelLike
from bayesline.storage.results import labelled
from bayesline.storage.surveys import SurveyLike

_MOST = 10**12


class Forecast(survey_facts.SurveyResult):
    """The ``more_bursts`` needed for each goal, ``limit`` and ``odds``; None if out of reach."""

    kind = "forecast"

    def _figures(self) -> dict[str, Any]:
        goals = {name: block for name in ("limit", "odds") if (block := self._block(name))}
        for block in goals.values():
            if math.isfinite(block["more_bursts"]):
                block["more_bursts"] = int(block["more_bursts"])
        settings = {key: self.attrs[key] for key in ("prior", "level", "prior_odds")}
        return survey_facts.survey_figures(self.dataset) | settings | goals

    def _sheet(self) -> Sheet:
        lead, noun = [], "more burst" if "n_bursts" in self.dataset else "more perfect burst"
        subjects = {
            "limit": (f"The one-sided {percent(self.attrs['level'])} limit on f is", "below"),
            "odds": (f"The odds against one f with {self.attrs.get('versus_survey')} are", "above"),
        }
        for name, (subject, side) in subjects.items():
            if not (block := self._block(name)):
                continue
            now, goal = f"{subject} {number(block['now'], 3)}", f"{side} {number(block['goal'])}"
            if math.isnan(more := block["more_bursts"]):
                lead.append(f"{now}; no number of such bursts up to {_MOST:.0e} gets {goal}.")
            elif not more:
                lead.append(f"{now}, already {goal}.")
            else:
                grown = block["more_M"]
                lead.append(
                    f"{now}. To get {goal} takes {counted(int(more), noun)} without a line"
                    + f" (M grows by {number(grown, 4)})" * math.isfinite(grown)
                    + "."
                )
        title = f"{survey_facts.survey_line(self.dataset)}; prior {self.attrs['prior']}"
        return survey_facts.sheet_of(self, title, lead)


def _lineless_weights(log_bayes: Floats) -> Floats:
    """Return weights that make the survey's values of B a sample of those without a line.

    The survey has them 1 − f + f B times as often, and its f is taken at the likelihood's peak.
    """
    low, high = -60.0, 60.0
    for _ in range(60):
        u = (low + high) / 2
        low, high = (u, high) if expit(u + log_bayes).mean() > expit(u) else (low, u)
    u = min(u, 30.0)
    weights = np.exp(-log_terms(log_bayes, rate_at(np.array([u])))[:, 0]) / len(log_bayes)
    return np.asarray(weights / max(weights.sum(), 1))


def _log_miss_of_one(likelihood: Likelihood, rate: Floats) -> Floats:
    """Return the log likelihood of one further burst without a line, less its value at f = 0."""
    if not isinstance(likelihood, ReducedSurvey):
        return -rate
    if isinstance(likelihood, ReducedSearch) and likelihood.from_evidence:
        weights = _lineless_weights(likelihood.log_bayes_factor)
        mean = np.concatenate([weights @ block for block in likelihood._terms(rate)])
        # The weight that is missing is that of bursts which would rule a line out.
        return np.asarray(np.minimum(mean - max(1 - weights.sum(), 0) * rate, 0))
    at_zero = likelihood._curves.at_zero[:, None]
    return np.concatenate([(block - at_zero).mean(axis=0) for block in likelihood._blocks(rate)])


def _fewest(reached: Callable[[int], bool]) -> float:
    """Return the least count that reaches the goal, by doubling and then halving; NaN for none."""
    low, high = -1, 0
    while not reached(high):
        if high >= _MOST:
            return math.nan
        low, high = high, min(_MOST, max(16, high * (4 if high < 10**5 else 100)))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if reached(middle) else (middle, high)
    return high


def forecast(
    survey: SurveyLike,
    model: ModelLike | None = None,
    prior: str | Prior = "uniform",
    *,
    limit: float | None = None,
    versus: SurveyLike | None = None,
    odds: float | None = None,
    prior_odds: float = 1.0,
    level: float = 0.95,
    second_model: ModelLike | None = None,
    line: str | None = None,
    likelihood: str | None = None,
    persistence: Any = None,
    threads: int | None = None,
    cluster: Any = None,
) -> Forecast:
    """Return how many more bursts like the survey's, all without a line, would reach each goal.

    Parameters
    ----------
    limit
        The goal for the upper limit on f.
    versus, odds
        Another survey, and the goal for the posterior odds against one shared f: that is, for
        `consistency`'s rival ``separate``.
    prior_odds
        For one shared f, as in `consistency`.
    second_model
        Another model for `versus`.
    line, likelihood, persistence
        As in `fit`.
    """
    prior, level = load_prior(prior), require_level(level)
    prior_odds = require_number("the prior odds", prior_odds, above=0)
    if (versus is None) != (odds is None) or (limit is None and odds is None):
        raise InputError("a forecast needs a goal: a limit, or odds and a survey to stand against")
    limit = None if limit is None else require_number("the limit", limit, above=0, below=1)
    odds = None if odds is None else require_number("the odds", odds, above=0)
    if odds is None and prior_odds != 1:
        warn("--prior-odds has no effect here: the goal is a limit alone.")
    choice = Choice(line, likelihood, persistence)
    growing, *rest = prepare_pair(survey, versus, model, second_model, choice, threads, cluster)
    other = rest[0] if rest else None
    assumed = check_pair(growing, other, second_model is not None) if other else []

    def posterior(more: int, *surveys: Prepared) -> Density:
        def log_likelihood(rate: Floats) -> Floats:
            further = more * _log_miss_of_one(growing.likelihood, rate) if more else 0 * rate
            return sum((each.likelihood._log_likelihood(rate) for each in surveys), further)

        return within_reach(lambda: over_prior(log_likelihood, prior), surveys)

    variables, inputs = survey_facts.survey_variables(growing), growing.inputs()
    known = growing.likelihood
    m = known.M / len(known) if isinstance(known, ReducedSurvey) else 1.0

    def add(name: str, meaning: str, goal: float, now: float, more: float) -> None:
        variables[f"{name}_goal"] = labelled(goal, f"goal for {meaning}")
        variables[f"{name}_now"] = labelled(now, f"present value of {meaning}")
        variables[f"{name}_more_bursts"] = labelled(float(more), "further bursts needed")
        variables[f"{name}_more_M"] = labelled(more * m, "further M needed")

    if limit is not None:

        def upper(more: int) -> float:
            return float(expit(posterior(more, growing).quantile(level))[0])

        meaning = f"the one-sided {percent(level)} upper limit on f"
        add("limit", meaning, limit, upper(0), _fewest(lambda more: upper(more) < limit))
    notes = growing.notes() + growing.central_note("The forecast uses") + assumed
    notes += influence_notes(growing, prior, level)
    if other is not None and odds is not None:
        alone = posterior(0, other).log_total - math.log(prior_odds)

        def log_odds(more: int) -> float:
            apart = alone + posterior(more, growing).log_total
            return apart - posterior(more, growing, other).log_total

        with np.errstate(over="ignore"):
            now = float(np.exp(log_odds(0)))
        more = _fewest(lambda more: log_odds(more) > math.log(odds))
        add("odds", "the posterior odds against one shared f", odds, now, more)
        inputs |= other.inputs("versus_")
        notes += other.notes() + other.central_note("The forecast uses")
    like = f"a mean m of {number(m, 3)}"
    if isinstance(known, ReducedSearch) and known.from_evidence:
        like = "Bayes factors like those that the survey's own would have without a line"
    notes.append(f"The forecast assumes further bursts with {like}, and no line in any.")
    settings = {"prior": str(prior), "level": level, "prior_odds": prior_odds}
    attrs = Forecast._attrs(notes, **inputs, **settings, seed=survey_facts.NO_SEED)
    return Forecast(xr.Dataset(variables, attrs=attrs))
