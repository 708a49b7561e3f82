"""`reduce` and `merge`: surveys in the form that every question needs, and several as one."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from bayesline.errors import InputError
from bayesline.inference.preparation import Prepared, prepare
from bayesline.inference.searched.choice import Choice
from bayesline.inference.searched.merging import merge_evidence, merge_searches
from bayesline.likelihood.evidence import ReducedSearch
from bayesline.likelihood.reduced import ReducedSurvey, merge_reduced
from bayesline.storage.models import ModelLike, load_model
from bayesline.storage.surveys import SurveyLike, load_survey
from bayesline.survey.coarse import Summary
from bayesline.survey.evidence_table import EvidenceTable
from bayesline.survey.lightcurves import LightCurves
from bayesline.survey.searched import SearchSurvey

if TYPE_CHECKING:
    from bayesline.lines.stored.result import Search


def reduce(
    survey: SurveyLike,
    model: ModelLike | None = None,
    *,
    line: str | None = None,
    likelihood: str | None = None,
    persistence: Any = None,
    threads: int | None = None,
    cluster: Any = None,
) -> ReducedSurvey:
    """Pass once over a survey's spectra, and keep a compact miss curve q(f) for each burst.

    The result stands in for the survey and the model in any function, and `save_survey` stores it.
    That of a search also has each burst's ``log_bayes_factor``, for one line and one law.

    Parameters
    ----------
    line, likelihood, persistence
        As in `fit`.
    threads
        By default, one for each core. The result does not depend on it.
    cluster : str or distributed.Client, optional
        The Dask scheduler to run on.
    """
    survey, choice = load_survey(survey), Choice(line, likelihood, persistence)
    if isinstance(survey, Summary):
        raise InputError(f"{survey.name} is a summary: it has no bursts to reduce")
    if isinstance(survey, LightCurves) and choice.applied_to(load_model(model)).uncertainty:
        raise InputError(
            "a reduced survey holds one set of parameters, and this model has uncertain ones. "
            "Fit the light curves directly, or fix the parameters (model.central() in Python)."
        )
    reduced = prepare(survey, model, choice, threads, cluster).likelihood
    assert isinstance(reduced, ReducedSurvey)
    return reduced


def merge(surveys: Iterable[SurveyLike], *, name: str | None = None) -> ReducedSurvey | Search:
    """Join searches into a search, or reduced surveys or tables of Bayes factors into a survey.

    Reduced light curves and per-burst tables need one model and different bursts. In the others,
    a burst that comes in again counts once, and the notes say so.
    """
    if isinstance(surveys, str) or not isinstance(surveys, Iterable):
        raise InputError("merge takes a list of reduced surveys, or of searches")
    loaded = [load_survey(survey) for survey in surveys]
    if not loaded:
        raise InputError("merge needs at least one reduced survey or search")
    searches = [survey for survey in loaded if isinstance(survey, SearchSurvey)]
    if len(searches) == len(loaded):
        return merge_searches(searches, name)
    parts = []
    for survey in loaded:
        part = Prepared(survey).likelihood if isinstance(survey, EvidenceTable) else survey
        if not isinstance(part, ReducedSurvey):
            raise InputError(f"{_name(survey)} is not a reduced survey; reduce it first")
        parts.append(part)
    weighed = [part for part in parts if isinstance(part, ReducedSearch)]
    if len(weighed) == len(parts):
        return merge_evidence(weighed, name)
    if weighed:
        raise InputError(
            f"{weighed[0].origin.name} has Bayes factors and another of these surveys has none, "
            "so they cannot be merged. 'bayesline consistency' gives the posterior of a shared f."
        )
    return merge_reduced(parts, name)


def _name(survey: Any) -> str:
    return str(getattr(survey, "origin", survey).name)
