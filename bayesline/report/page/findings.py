"""Everything that a report says about one survey, each result computed once."""

from __future__ import annotations

import json
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bayesline.answers.compare import compare
from bayesline.answers.consistency import belongs_second, check_one_model, judge
from bayesline.answers.limit_map import LimitMap, limit_map
from bayesline.answers.rank import rank
from bayesline.answers.scan import scan_thresholds
from bayesline.answers.sensitivity import sensitivity
from bayesline.answers.survey_facts import survey_label
from bayesline.display import counted, number, percent
from bayesline.errors import BayeslineWarning, require_number, warn
from bayesline.hypothesis.detectability import Step, Threshold
from bayesline.hypothesis.model import Model
from bayesline.hypothesis.priors import Prior, load_prior
from bayesline.inference.marginal import widening
from bayesline.inference.posterior import require_level
from bayesline.inference.preparation import prepare_pair
from bayesline.inference.searched.choice import Choice
from bayesline.likelihood.reduced import ReducedSurvey
from bayesline.lines.stored.result import Search
from bayesline.storage.models import ModelLike
from bayesline.storage.results import Result
from bayesline.storage.searches import load_search
from bayesline.storage.surveys import Survey, SurveyLike, load_survey
from bayesline.survey.coarse import Summary
from bayesline.survey.lightcurves import LightCurves
from bayesline.survey.searched import SearchSurvey

#: From this ln Bayes factor for lines against none, the answer gives f and not only a limit.
_FAVOURED = math.log(20)


@dataclass
class Findings:
    """A survey and its results. Those that its kind does not allow are None.

    Attributes
    ----------
    model
        Only for light curves.
    search, limit_map
        Only for a search.
    fit
        With PyMC's draws. Only the demo has one.
    cautions
        Every warning that the work gave.
    """

    survey: Survey
    comparison: Result
    sensitivity: Result
    model: Model | None = None
    ranking: Result | None = None
    consistency: Result | None = None
    fit: Result | None = None
    scan: xr.Dataset | None = None
    search: Search | None = None
    limit_map: LimitMap | None = None
    cautions: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        """The survey's name, marked if it is simulated."""
        return survey_label(self.comparison.dataset)

    @property
    def weighed(self) -> bool:
        """Whether the survey has a Bayes factor for each burst."""
        return "likelihood" in self.comparison.attrs

    def results(self) -> dict[str, Result]:
        """Return the results by their kind."""
        every = [self.fit, self.comparison, self.consistency, self.ranking, self.sensitivity]
        every += [self.search, self.limit_map]
        return {result.kind: result for result in every if result is not None}

    def notes(self) -> list[str]:
        """Return every result's notes and every caution, each once."""
        # The map's notes are about other lines, and stand beside it.
        results = [each for each in self.results().values() if each is not self.limit_map]
        notes = [note for result in results for note in result.notes]
        # Beside the other results, "these figures" would seem to include the marginalised limit.
        notes = [n.replace("These figures use ", "The sensitivity table uses ") for n in notes]
        return list(dict.fromkeys(notes + self.cautions))

    def answer(self) -> list[str]:
        """Return the answer in a sentence, and then the sentences that qualify it."""
        result, attrs = self.comparison, self.comparison.attrs
        exact, level = result.exact, percent(attrs["level"])
        kind = f"one-sided {level} credible limit, prior {attrs['prior']}"
        limit = f"{number(exact.upper_limit, 3)} ({kind})"
        size = f"M = {number(result.M, 3)} and {counted(result.detections, 'detection')}"
        # With false positives, or away from a model's central values, the data count at M = 0 too.
        false_positive = json.loads(attrs["model"])["detectability"]["false_positive"]
        if self.weighed:
            first = self._from_evidence(limit)
        elif not (result.M or result.detections or false_positive or widening(result)):
            first = (
                f"No burst in {self.label} could have shown a line (M = 0), so it tells nothing: "
                f"the prior alone puts the fraction of bursts that have a line below {limit}."
            )
        elif result.detections:
            first = (
                f"From {self.label}, with {size}, the fraction of bursts that have a line is "
                f"{self._estimate()}, and is below {limit}."
            )
        else:
            first = (
                f"From {self.label}, with {size}, the fraction of bursts that have a line is "
                f"below {limit}."
            )
        more = [*widening(result), result.verdict]
        if attrs["simulated"]:
            more = [f"For these simulated data, {each[0].lower()}{each[1:]}" for each in more]
        meaning = [attrs[key] for key in ("weakness", "f_means") if attrs.get(key)]
        return [first, *meaning, *more, *self._agreement()]

    def _estimate(self) -> str:
        exact, level = self.comparison.exact, percent(self.comparison.attrs["level"])
        return (
            f"{number(exact.median, 3)} (median; equal-tailed {level} credible interval "
            f"{number(exact.interval_low, 3)} to {number(exact.interval_high, 3)})"
        )

    def _from_evidence(self, limit: str) -> str:
        result, attrs = self.comparison, self.comparison.attrs
        size = counted(result["n_bursts"].item(), "burst")
        if result.M is not None:
            size += f", M = {number(result.M, 3)} and {counted(result.detections, 'detection')}"
        line = "a line"
        if attrs["survey_kind"] == "search":
            line += f" like {attrs['line']}" if attrs["line"] else " of the default family"
        how, found = "yes or no", bool(result.detections)
        if attrs["likelihood"] == "evidence":
            how, found = "evidence", result["exact_log_evidence"].item() > _FAVOURED
        value = f"{self._estimate()}, and is below {limit}" if found else f"below {limit}"
        weak = ", which is little or no more than the prior says" * bool(attrs["weakness"])
        return (
            f"From each burst's {how} in {self.label}, with {size}, the fraction of bursts that "
            f"have {line} is {value}{weak}."
        )

    def _agreement(self) -> list[str]:
        if (result := self.consistency) is None:
            return []
        first, second = (survey_label(result.dataset, f"{s}_") for s in ("first", "second"))
        seen, odds = result.second.detections, []
        if any(f"{side}_likelihood" in result.attrs for side in ("first", "second")):
            odds = [
                f"For {first} and {second}, the ln Bayes factor for one shared f against separate "
                f"ones is {number(result['log_bayes_factor_separate'].item(), 3)}."
            ]
        if result.first.M is None or result.second.M is None:
            return odds
        if not (total := seen + result.first.detections):
            calm = f"Neither {first} nor {second} has a detection, so no count is in conflict."
            return [calm, *odds]
        chance = result.probability.exact
        return [
            f"If {first} and {second} see one line frequency, the probability that {second} has "
            f"{f'at most {seen}' if seen else 'none'} of the detections ({total:,} in all) is "
            f"{'undefined under this prior' if chance is None else number(chance, 3)}.",
            *odds,
        ]


@contextmanager
def _cautions_once(cautions: list[str], scope: str = "") -> Iterator[None]:
    """Issue each new warning once, after `scope`, and add it to `cautions`. Results repeat them."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", BayeslineWarning)
            yield
    finally:
        for each in caught:
            if not issubclass(each.category, BayeslineWarning):
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
            elif not {str(each.message), scope + str(each.message)} & set(cautions):
                cautions.append(scope + str(each.message))
                warn(cautions[-1])


def _named_apart(versus: Survey, survey: Survey) -> Survey:
    """Return `versus`, renamed if the page could not tell it from `survey`."""
    own, other = ((s.origin if isinstance(s, ReducedSurvey) else s).name for s in (survey, versus))
    return load_survey(versus, name=f"{other} (versus)") if own == other else versus


def _scan(survey: LightCurves, model: Model) -> xr.Dataset:
    """Scan a range that holds the model's own threshold and cutoff."""
    model, rule = model.central(), model.detectability
    if not isinstance(rule, Threshold):  # a user's function has no threshold to move
        rule = Step(7, max_angle=rule.max_angle, max_e_low=rule.max_e_low)
        model = model.replace(detectability=rule)
    snr50 = rule.snr50 * np.geomspace(0.1, 10, 61)
    cutoffs = [cutoff for cutoff in (10, 15, 20, 25, rule.max_e_low) if cutoff > 0]
    return scan_thresholds(survey, model, snr50=snr50, max_e_low=cutoffs)


def investigate(
    survey: SurveyLike,
    model: ModelLike | None = None,
    prior: str | Prior = "uniform",
    versus: SurveyLike | None = None,
    level: float = 0.95,
    *,
    second_model: ModelLike | None = None,
    prior_odds: float | None = None,
    line: str | None = None,
    likelihood: str | None = None,
    persistence: Any = None,
) -> Findings:
    """Return the findings. Each survey is reduced once, and again only for a changed assumption."""
    prior, level = load_prior(prior), require_level(level)
    odds = 1.0 if prior_odds is None else require_number("the prior odds", prior_odds, above=0)
    choice = Choice(line, likelihood, persistence)
    cautions: list[str] = []
    with _cautions_once(cautions):
        survey = load_survey(survey)
        if versus is not None:
            versus = _named_apart(load_survey(versus), survey)
        elif prior_odds is not None:
            warn("--prior-odds has no effect here: it needs a second survey, given by --versus.")
        own, *other = prepare_pair(survey, versus, model, second_model, choice)
        results: dict[str, Any] = {"comparison": compare(own, prior=prior, level=level)}
        if not isinstance(survey, Summary):
            results["ranking"] = rank(own, prior=prior)
        if other:
            if second_model is None:
                check_one_model(own, *other)
            order = -1 if belongs_second(own.likelihood, other[0].likelihood) else 1
            results["consistency"] = judge([own, *other][::order], prior, odds, level)
        if isinstance(survey, LightCurves) and own.model is not None:
            results |= {"model": own.model, "scan": _scan(survey, own.model)}
        if isinstance(survey, SearchSurvey) and own.model is not None:
            whole, law = load_search(survey, None), own.model.persistence
            results["search"] = Search(whole.dataset, whole.groups)
            with warnings.catch_warnings():  # it only points to the notes that stand beside it
                warnings.filterwarnings("ignore", ".* the map's limits", BayeslineWarning)
                results["limit_map"] = limit_map(whole, prior=prior, level=level, persistence=law)
    # Last, so that a warning about a changed assumption is not taken to be about the answer.
    with _cautions_once(cautions, "Only in the sensitivity table: "):
        second: dict[str, Any] = {"versus": other[0], "second_model": second_model} if other else {}
        cases = sensitivity(own, prior=prior, level=level, **second)
    return Findings(survey, sensitivity=cases, cautions=cautions, **results)
