"""From whatever a user passes as survey and model to a likelihood."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesline.arrays import Floats
from bayesline.errors import InputError, warn
from bayesline.hypothesis.model import Model, describe_model
from bayesline.hypothesis.persistence import Uniform
from bayesline.inference.searched.choice import Choice, chosen_evidence
from bayesline.inference.statements import likelihood_inputs, likelihood_notes
from bayesline.likelihood import series
from bayesline.likelihood.evidence import ReducedSearch
from bayesline.likelihood.reduced import Likelihood, ReducedSurvey, same_model
from bayesline.likelihood.reduction import (
    origin_of,
    reduce_light_curves,
    reduce_summary,
    reduce_table,
    require_possible,
)
from bayesline.storage.models import ModelLike, load_model
from bayesline.storage.surveys import SurveyLike, load_survey
from bayesline.survey.coarse import BurstTable, Summary
from bayesline.survey.evidence_table import EvidenceTable
from bayesline.survey.lightcurves import LightCurves
from bayesline.survey.searched import SearchSurvey

_MOST_KEPT = 1_000_000  # spectra kept whole, each of which costs time at every f
_FOLLOW_A_LAW = ("light curves", "mixed", "search")


class Prepared:
    """A survey with its likelihood at the model's central values.

    Attributes
    ----------
    model
        None for a reduced survey, whose model is only on record.
    """

    def __init__(
        self,
        survey: SurveyLike,
        model: ModelLike | None = None,
        threads: int | None = None,
        cluster: Any = None,
        *,
        choice: Choice | None = None,
        strict: bool = True,
    ) -> None:
        given = None if model is None else load_model(model)
        self.survey, self.choice = load_survey(survey), choice or Choice()
        self.workers: dict[str, Any] = {"threads": threads, "cluster": cluster}
        self.model: Model | None = None
        self.likelihood: Likelihood
        self.cautions: list[str] = []
        if isinstance(self.survey, ReducedSurvey):
            self.likelihood = _with_own_model(self.survey, given, self.choice)
        else:
            self.model = self.choice.applied_to(load_model(given))
            self.likelihood = self._reduce(self.model, strict)
            self.cautions += self.survey.cautions  # reading has warned of these
            if isinstance(self.survey, SearchSurvey) and "b" in self.model.uncertainty.names:
                self.caution("A search takes the central value of b, without its uncertainty.")
        for sentence in self.likelihood.origin.cautions:
            self.caution(sentence)
        self.origin = dataclasses.replace(self.likelihood.origin, cautions=tuple(self.cautions))
        self.likelihood = dataclasses.replace(self.likelihood, origin=self.origin)  # type: ignore[type-var]

    def _reduce(self, model: Model, strict: bool) -> Likelihood:
        survey = self.survey
        if isinstance(survey, SearchSurvey | EvidenceTable):
            return chosen_evidence(survey, model, self.choice)
        if isinstance(survey, Summary):
            return reduce_summary(survey, model)
        if isinstance(survey, BurstTable):
            return reduce_table(survey, model)
        assert isinstance(survey, LightCurves)
        origin = origin_of(survey, model)
        reduced = reduce_light_curves(survey, model.central(), origin=origin, **self.workers)
        if strict:
            require_possible(survey, reduced)
        return reduced

    def caution(self, sentence: str) -> None:
        """Warn once, and keep the sentence for the result's notes."""
        if sentence not in self.cautions:
            self.cautions.append(sentence)
            warn(sentence)

    @property
    def uncertain(self) -> bool:
        """Whether the likelihood depends on uncertain parameters."""
        return isinstance(self.survey, LightCurves) and bool(self.model and self.model.uncertainty)

    def central(self) -> Prepared:
        """Return a copy whose model has no uncertainty."""
        certain = copy.copy(self)
        certain.model = self.model and self.model.central()
        return certain

    def exact_up_to(self) -> Floats:
        """Return the λ up to which each burst's miss curve holds."""
        if isinstance(self.likelihood, ReducedSurvey):
            return self.likelihood._curves.exact_up_to
        return np.array([np.inf])

    def extend(self, rate: Floats | float) -> bool:
        """Reduce again so that the curves hold up to λ = `rate`. Tell whether that was done."""
        old = self.likelihood
        if not (isinstance(self.survey, LightCurves) and isinstance(old, ReducedSurvey)):
            return False
        if self.model is None or not (rate > self.exact_up_to()).any():
            return False
        reach = np.maximum(old._curves.reach, 2 * np.minimum(rate, 1e30))
        cut = series.HEAVY * series.shrinkage(self.model.detectability.false_positive)
        while np.minimum(old.spectra, reach / cut).sum() > _MOST_KEPT:
            reach = np.minimum(reach, reach.max() / 2)
        if not (reach > 1.5 * old._curves.reach).any():
            return False
        self.likelihood = reduce_light_curves(
            self.survey, self.model.central(), reach=reach, origin=self.origin, **self.workers
        )
        return True

    def inputs(self, prefix: str = "") -> dict[str, Any]:
        """Return the attributes by which a result records this survey and its model."""
        return {prefix + key: value for key, value in likelihood_inputs(self.likelihood).items()}

    def notes(self) -> list[str]:
        """Return what a reader of any result from this survey must be told."""
        return likelihood_notes(self.likelihood, self.uncertain) + self.cautions

    def central_note(self, what: str) -> list[str]:
        """Return a note that `what` ignores the model's uncertainty, if it has any."""
        return [f"{what} the model's central values, without their uncertainty."] * self.uncertain


def _with_own_model(reduced: ReducedSurvey, model: Model | None, choice: Choice) -> ReducedSurvey:
    origin = reduced.origin
    wanted = origin.model if model is None else model.to_dict()
    if origin.kind == "search":  # of a model, only the law applies
        wanted = origin.model | {"persistence": wanted["persistence"]}
    if choice.persistence is not None and origin.kind in _FOLLOW_A_LAW:
        wanted = wanted | {"persistence": choice.persistence.to_dict()}
    if not same_model(origin.model, wanted):
        if origin.kind == "search":
            raise InputError(
                f"{origin.name} was reduced under {origin.model['name']}; give the search itself "
                "to use another law"
            )
        raise InputError(
            f"{origin.name} was reduced with the model {origin.model['name']} "
            f"({describe_model(origin.model)}). Leave the model out to use that one, or give the "
            f"light curves to use {model.name if model else 'another law'}."
        )
    if isinstance(reduced, ReducedSearch):
        return chosen_evidence(reduced, load_model(model), choice)
    return reduced


def prepare(
    survey: SurveyLike | Prepared,
    model: ModelLike | None = None,
    choice: Choice | None = None,
    threads: int | None = None,
    cluster: Any = None,
) -> Prepared:
    """Return a user's survey prepared, and warn of each argument that has no effect on it."""
    return prepare_pair(survey, None, model, None, choice, threads, cluster)[0]


def prepare_pair(
    first: SurveyLike | Prepared,
    second: SurveyLike | Prepared | None,
    model: ModelLike | None = None,
    second_model: ModelLike | None = None,
    choice: Choice | None = None,
    threads: int | None = None,
    cluster: Any = None,
) -> list[Prepared]:
    """As `prepare`, for one survey or two. One that is already prepared is taken as it is."""
    choice = choice or Choice()
    models = [model, model if second_model is None else second_model]
    surveys = [
        each if isinstance(each, Prepared) else Prepared(each, own, threads, cluster, choice=choice)
        for each, own in zip([first] if second is None else [first, second], models, strict=False)
    ]
    kinds = [survey.origin.kind for survey in surveys]
    weighed = any(isinstance(survey.likelihood, ReducedSearch) for survey in surveys)
    if choice.likelihood == "evidence" and not weighed:
        raise InputError(
            f"the likelihood 'evidence' needs a search or a table with log_bayes_factor, and "
            f"{' and '.join(s.origin.name for s in surveys)} can only count detections"
        )
    swept = any(isinstance(survey.survey, LightCurves) for survey in surveys)
    for_model = surveys if second_model is None else surveys[:1]
    for option, value, applies, why in (
        ("line", choice.line, "search" in kinds, "only a search holds several types of line"),
        ("persistence", choice.persistence, set(kinds) & set(_FOLLOW_A_LAW), "no time bins enter"),
        ("model", model, *_use_of_model(for_model)),
        ("second-model", second_model, *_use_of_model(surveys[1:])),
        ("threads", threads, swept, "only light curves take long to reduce"),
        ("cluster", cluster, swept, "only light curves take long to reduce"),
    ):
        if value is not None and not applies:
            warn(f"--{option} has no effect here: {why}.")
    return surveys


def _use_of_model(surveys: Sequence[Prepared]) -> tuple[bool, str]:
    """Tell whether the model that was given changes any of these surveys, and if not, why."""
    reasons = [_why_no_model(survey) for survey in surveys] or ["there is no second survey"]
    return not all(reasons), ", and ".join(dict.fromkeys(reasons))


def _why_no_model(prepared: Prepared) -> str:
    survey, model = prepared.survey, prepared.model
    if isinstance(survey, Summary) or math.isnan(prepared.likelihood.M):
        return "the survey's figures are given"
    if model is None or isinstance(survey, LightCurves):
        return ""
    if not isinstance(survey, SearchSurvey):
        why = "a table's m is given, and the model's occurrence is the default"
        return why * (model.occurrence == "poisson")
    lends = "a search takes only a persistence law from a model, and"
    if prepared.choice.persistence is not None:
        return f"{lends} another was given"
    return f"{lends} this one's is the default" * (model.persistence == Uniform())
