"""What a user asks of a search: which type of line, by which likelihood, under which law."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesline.errors import InputError, quoted, suggestion
from bayesline.hypothesis.model import Model
from bayesline.inference.searched.laws import load_law
from bayesline.inference.searched.reduction import reduce_evidence_table, reduce_search, same_line
from bayesline.likelihood.evidence import LIKELIHOODS, ReducedSearch
from bayesline.survey.evidence_table import EvidenceTable
from bayesline.survey.searched import SearchSurvey

#: A likelihood that varies by less than these in its log leaves the prior whole, or nearly so.
_NOTHING, _LITTLE = 0.2, 1.0


@dataclass(frozen=True)
class Choice:
    """The arguments ``line``, ``likelihood`` and ``persistence``. None is the survey's default."""

    line: str | None = None
    likelihood: str | None = None
    persistence: Any = None

    def __post_init__(self) -> None:
        if self.likelihood is not None and self.likelihood not in LIKELIHOODS:
            hint = suggestion(self.likelihood, LIKELIHOODS)
            raise InputError(f"unknown likelihood {quoted(self.likelihood)}. {hint}")
        if not isinstance(self.line, str | None):
            raise InputError(f"line is text, as 'search' was given it, not {quoted(self.line)}")
        if self.persistence is not None:
            object.__setattr__(self, "persistence", load_law(self.persistence))

    def applied_to(self, model: Model) -> Model:
        """Return the model with the chosen persistence law, if one was chosen."""
        return model if self.persistence is None else model.replace(persistence=self.persistence)


def chosen_evidence(
    survey: SearchSurvey | EvidenceTable | ReducedSearch, model: Model, choice: Choice
) -> ReducedSearch:
    """Return a survey's B and m, set to the likelihood that was chosen."""
    if isinstance(survey, SearchSurvey):
        reduced = reduce_search(survey, choice.line, model.persistence)
    elif isinstance(survey, EvidenceTable):
        reduced = reduce_evidence_table(survey, model)
    else:
        reduced, own = survey, survey.subject.line
        if survey.origin.kind == "search" and not same_line(own, choice.line or own):
            raise InputError(
                f"{survey.origin.name} was reduced for {own or 'the default family'}; give the "
                f"search itself to ask about {choice.line}"
            )
    if choice.likelihood == "detections" and not reduced.has_m:
        raise InputError(
            f"{reduced.origin.name} has no column 'm', which the likelihood of detections needs"
        )
    return reduced.using(choice.likelihood) if choice.likelihood else reduced


def weakness(reduced: ReducedSearch) -> str:
    """Return a sentence if the data hardly tell one f from another, whatever the prior."""
    spread = np.ptp(np.maximum(reduced.log_likelihood(np.linspace(0, 1, 11)), -1e300))
    if spread < _NOTHING:
        return (
            f"Lines of this type are too weak to see in {reduced.origin.name}, so the data leave "
            "the prior as it was: the limit is the prior's own, and no measurement."
        )
    return (
        f"Lines of this type are nearly too weak to see in {reduced.origin.name}: the likelihood "
        f"varies by a factor of only {np.exp(min(spread, _LITTLE)):.1f} between f = 0 and 1, so "
        "the limit is mostly the prior's."
    ) * bool(spread < _LITTLE)


def evidence_notes(reduced: ReducedSearch) -> list[str]:
    """Return what f means, how the likelihood was formed, and what that rests on."""
    subject = reduced.subject
    notes = [subject.meaning, weakness(reduced)]
    if reduced.from_evidence:
        notes.append(
            "f comes from the evidence: Π(1 − f + f B) over the bursts' Bayes factors B, with no "
            "threshold. ln evidence is against no lines at all."
        )
    else:
        notes.append(
            "f comes from the detections: each burst is a yes or a no. '--likelihood evidence' "
            "uses the bursts' Bayes factors in their place."
        )
        notes += subject.detection_remarks
    return [*filter(None, notes), *subject.remarks]
