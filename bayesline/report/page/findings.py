"""Everything that a report says about one survey, each result computed once."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from bayesline.answers.compare import compare
from bayesline.answers.consistency import belongs_second, check_one_model, judge
from bayesline.answers.rank import rank
from bayesline.answers.scan import scan_thresholds
from bayesline.answers.sensitivity import sensitivity
from bayesline.answers.survey_facts import survey_label
from bayesline.display import counted, number, percent
from bayesline.errors import BayeslineWarning, warn
from bayesline.hypothesis.detectability import Step, Threshold
from bayesline.hypothesis.model import Model
from bayesline.hypothesis.priors import Prior, load_prior
from bayesline.inference.marginal import widening
from bayesline.inference.posterior import require_level
from bayesline.inference.preparation import Prepared
from bayesline.likelihood.reduced import ReducedSurvey
from bayesline.storage.models import ModelLike, load_model
from bayesline.storage.results import Result
from bayesline.storage.surveys import Survey, SurveyLike, load_survey
from bayesline.survey.coarse import Summary
from bayesline.survey.lightcurves import LightCurves


@dataclass
class Findings:
    """A survey and its results. Those that its kind does not allow are None.

    Attributes
    ----------
    model
        Only for light curves.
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
    cautions: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        """The survey's name, marked if it is simulated."""
        return survey_label(self.comparison.dataset)

    def results(self) -> dict[str, Result]:
        """Return the results by their kind."""
        every = self.fit, self.comparison, self.consistency, self.ranking, self.sensitivity
        return {result.kind: result for result in every if result is not None}

    def notes(self) -> list[str]:
        """Return every result's notes and every caution, each once."""
        notes = [note for result in self.results().values() for note in result.notes]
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
        if not (result.M or result.detections or false_positive or widening(result)):
            first = (
                f"No burst in {self.label} could have shown a line (M = 0), so it tells nothing: "
                f"the prior alone puts the fraction of bursts that have a line below {limit}."
            )
        elif result.detections:
            first = (
                f"From {self.label}, with {size}, the fraction of bursts that have a line is "
                f"{number(exact.median, 3)} (median; equal-tailed {level} credible interval "
                f"{number(exact.interval_low, 3)} to {number(exact.interval_high, 3)}), and is "
                f"below {limit}."
            )
        else:
            first = (
                f"From {self.label}, with {size}, the fraction of bursts that have a line is "
                f"below {limit}."
            )
        about = "For these simulated data, t" if attrs["simulated"] else "T"
        more = [about + sentence[1:] for sentence in (*widening(result), result.verdict)]
        return [first, *more, *self._agreement()]

    def _agreement(self) -> list[str]:
        if (result := self.consistency) is None:
            return []
        first, second = (survey_label(result.dataset, f"{s}_") for s in ("first", "second"))
        seen = result.second.detections
        if not (total := seen + result.first.detections):
            return [f"Neither {first} nor {second} has a detection, so no count is in conflict."]
        chance = result.probability.exact
        return [
            f"If {first} and {second} see one line frequency, the probability that {second} has "
            f"{f'at most {seen}' if seen else 'none'} of the detections ({total:,} in all) is "
            f"{'undefined under this prior' if chance is None else number(chance, 3)}."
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
) -> Findings:
    """Return the findings. An uncertain model is marginalised once, and once more for `versus`."""
    prior, level = load_prior(prior), require_level(level)
    cautions: list[str] = []
    odds = ranking = scan = own_model = None
    with _cautions_once(cautions):
        model = None if model is None else load_model(model)
        survey = load_survey(survey)
        if versus is not None:
            versus = _named_apart(load_survey(versus), survey)
            own, other = Prepared(survey, model), Prepared(versus, model)
            check_one_model(own, other)
            pair = (
                [other, own] if belongs_second(own.likelihood, other.likelihood) else [own, other]
            )
            odds = judge(pair, prior, level=level)
        comparison = compare(survey, model, prior, level=level)
        if not isinstance(survey, Summary):
            ranking = rank(survey, model, prior)
        if isinstance(survey, LightCurves):
            own_model = load_model(model)
            scan = _scan(survey, own_model)
    # Last, so that a warning about a changed assumption is not taken to be about the answer.
    with _cautions_once(cautions, "Only in the sensitivity table: "):
        cases = sensitivity(survey, model, prior, versus=versus, level=level)
    return Findings(
        survey, comparison, cases, own_model, ranking, odds, scan=scan, cautions=cautions
    )
