"""`forecast`: how many more bursts without a line it would take to reach a goal.

Further bursts are assumed to be like the survey's own: each multiplies the likelihood by the
geometric mean of the survey's miss curves.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit

from bayesline.answers import survey_facts
from bayesline.answers.consistency import check_one_model
from bayesline.arrays import Floats
from bayesline.display import Sheet, counted, number, percent
from bayesline.errors import InputError, require_number
from bayesline.hypothesis.priors import Prior, load_prior
from bayesline.inference.posterior import over_prior, require_level, within_reach
from bayesline.inference.preparation import Prepared
from bayesline.inference.quadrature import Density
from bayesline.likelihood.reduced import Likelihood, ReducedSurvey
from bayesline.storage.models import ModelLike
from bayesline.storage.results import Result, labelled
from bayesline.storage.surveys import SurveyLike

_MOST = 10**12


class Forecast(Result):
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
                lead.append(
                    f"{now}. To get {goal} takes {counted(int(more), noun)} without a line "
                    f"(M grows by {number(block['more_M'], 4)})."
                )
        title = f"{survey_facts.survey_line(self.dataset)}; prior {self.attrs['prior']}"
        return Sheet(title, lead, notes=self.notes)


def _log_miss_of_one(likelihood: Likelihood, rate: Floats) -> Floats:
    """Return ln q of one further burst, less its value at f = 0."""
    if not isinstance(likelihood, ReducedSurvey):
        return -rate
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
    """
    prior, level = load_prior(prior), require_level(level)
    prior_odds = require_number("the prior odds", prior_odds, above=0)
    if (versus is None) != (odds is None) or (limit is None and odds is None):
        raise InputError("a forecast needs a goal: a limit, or odds and a survey to stand against")
    limit = None if limit is None else require_number("the limit", limit, above=0, below=1)
    odds = None if odds is None else require_number("the odds", odds, above=0)
    growing = Prepared(survey, model, threads, cluster)
    other = None if versus is None else Prepared(versus, model, threads, cluster)
    check_one_model(growing, other or growing)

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
    notes = growing.notes() + growing.central_note("The forecast uses")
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
    notes.append(
        f"The forecast assumes further bursts with a mean m of {number(m, 3)}, and no line in any."
    )
    settings = {"prior": str(prior), "level": level, "prior_odds": prior_odds}
    attrs = Forecast._attrs(notes, **inputs, **settings, seed=survey_facts.NO_SEED)
    return Forecast(xr.Dataset(variables, attrs=attrs))
