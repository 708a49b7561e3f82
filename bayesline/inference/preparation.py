"""From whatever a user passes as survey and model to a likelihood, and the public `reduce`."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from bayesline.arrays import Floats
from bayesline.display import counted, number
from bayesline.errors import InputError, warn
from bayesline.hypothesis.model import Model, describe_model
from bayesline.likelihood import series
from bayesline.likelihood.reduced import (
    Likelihood,
    Origin,
    ReducedSurvey,
    merge_reduced,
    same_model,
)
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
from bayesline.survey.lightcurves import LightCurves

_MOST_KEPT = 1_000_000  # spectra kept whole, each of which costs time at every f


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
        model: ModelLike | None,
        threads: int | None = None,
        cluster: Any = None,
        *,
        strict: bool = True,
    ) -> None:
        self.model: Model | None = None if model is None else load_model(model)
        self.survey = load_survey(survey)
        self.workers: dict[str, Any] = {"threads": threads, "cluster": cluster}
        self.likelihood: Likelihood
        if isinstance(self.survey, ReducedSurvey):
            self.likelihood = _with_own_model(self.survey, self.model)
            self.model = None
        else:
            self.model = load_model(self.model)
            self.likelihood = self._reduce(self.survey, self.model, strict)
        self.origin = self.likelihood.origin
        self.cautions: list[str] = []
        for sentence in self.origin.cautions:
            self.caution(sentence)

    def _reduce(
        self, survey: LightCurves | BurstTable | Summary, model: Model, strict: bool
    ) -> Likelihood:
        if isinstance(survey, Summary):
            return reduce_summary(survey, model)
        if isinstance(survey, BurstTable):
            return reduce_table(survey, model)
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
        return {prefix + key: value for key, value in origin_inputs(self.origin).items()}

    def notes(self) -> list[str]:
        """Return what a reader of any result from this survey must be told."""
        origin, found = self.origin, origin_notes(self.origin)
        if self.likelihood.M == 0:
            found.append(self._blind_note())
        if origin.kind == "summary":
            source = f" Source: {origin.source}." if origin.source else ""
            found.append(
                f"{origin.name} is a summary, taken as M = {number(self.likelihood.M)} perfect "
                f"bursts with {counted(self.likelihood.detections, 'detection')}; no model "
                f"enters.{source}"
            )
        elif origin.kind == "per-burst table":
            rule = origin.model["burst"]["occurrence"]
            found.append(f"{origin.name} gives m for each burst; {rule} occurrence is assumed.")
        else:
            found.append(f"Model {origin.model['name']}: {describe_model(origin.model)}.")
        return found + self.cautions

    def _blind_note(self) -> str:
        """Say what the data can still tell when M = 0."""
        blind = f"no burst in {self.origin.name} could have shown a line"
        if isinstance(self.likelihood, ReducedSurvey) and (self.likelihood.spectra > 0).any():
            if self.uncertain:
                return f"M = 0: at the model's central values, {blind}."
            if self.likelihood._curves.at_zero.any():
                return (
                    f"M = 0: {blind}. The posterior departs from the prior only because the model "
                    "puts false positives in spectra without a line."
                )
        return f"M = 0: {blind}, so the data tell nothing, and the posterior is the prior."

    def central_note(self, what: str) -> list[str]:
        """Return a note that `what` ignores the model's uncertainty, if it has any."""
        return [f"{what} the model's central values, without their uncertainty."] * self.uncertain


def origin_inputs(origin: Origin) -> dict[str, Any]:
    """Return the attributes that record a survey and its model."""
    return {
        "survey": origin.name,
        "survey_kind": origin.kind,
        "input_sha256": origin.sha256,
        "simulated": origin.simulated,
        "model": origin.model,
    }


def origin_notes(origin: Origin) -> list[str]:
    """Return notes on simulated data and on assumed non-detections."""
    found = []
    if origin.simulated:
        found.append(f"{origin.name} is simulated: these are not results about real bursts.")
    if not origin.detections_given:
        found.append(f"{origin.name} has no 'detected' column, so no detection is assumed.")
    return found


def _with_own_model(reduced: ReducedSurvey, model: Model | None) -> ReducedSurvey:
    if model is not None and not same_model(reduced.origin.model, model.to_dict()):
        raise InputError(
            f"{reduced.origin.name} was reduced with the model {reduced.origin.model['name']} "
            f"({describe_model(reduced.origin.model)}). Leave the model out to use that one, or "
            f"give the light curves to use {model.name}."
        )
    return reduced


def reduce(
    survey: SurveyLike,
    model: ModelLike | None = None,
    *,
    threads: int | None = None,
    cluster: Any = None,
) -> ReducedSurvey:
    """Pass once over a survey's spectra, and keep a compact miss curve q(f) for each burst.

    The result stands in for the survey and the model in any function, and `save_survey` stores it.

    Parameters
    ----------
    threads
        By default, one for each core. The result does not depend on it.
    cluster : str or distributed.Client, optional
        The Dask scheduler to run on.
    """
    survey = load_survey(survey)
    if isinstance(survey, Summary):
        raise InputError(f"{survey.name} is a summary: it has no bursts to reduce")
    if isinstance(survey, LightCurves) and load_model(model).uncertainty:
        raise InputError(
            "a reduced survey holds one set of parameters, and this model has uncertain ones. "
            "Fit the light curves directly, or fix the parameters (model.central() in Python)."
        )
    reduced = Prepared(survey, model, threads, cluster).likelihood
    assert isinstance(reduced, ReducedSurvey)
    return reduced


def merge(surveys: Iterable[SurveyLike], *, name: str | None = None) -> ReducedSurvey:
    """Join reduced surveys, or their files. They need one model and different bursts."""
    if isinstance(surveys, str | ReducedSurvey):
        raise InputError("merge takes a list of reduced surveys")
    parts = []
    for survey in map(load_survey, surveys):
        if not isinstance(survey, ReducedSurvey):
            raise InputError(f"{survey.name} is not a reduced survey; reduce it first")
        parts.append(survey)
    if not parts:
        raise InputError("merge needs at least one reduced survey")
    return merge_reduced(parts, name)
