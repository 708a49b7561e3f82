"""Joining searches, whole or reduced. A burst counts once, however often it comes in."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayesline.errors import InputError
from bayesline.inference.searched.counting import counted_once
from bayesline.likelihood.evidence import ReducedSearch
from bayesline.likelihood.reduced import merged_origin, same_model
from bayesline.storage.searches import load_search
from bayesline.survey.searched import SearchSurvey

if TYPE_CHECKING:
    from bayesline.lines.stored.result import Search


def merge_searches(searches: Sequence[SearchSurvey], name: str | None) -> Search:
    """Return one search with all that these hold, so that it can still be mapped and reported."""
    from bayesline.lines.stored.result import Search

    wholes = [load_search(search, None) for search in searches]
    merged = Search.merged([Search(whole.dataset, whole.groups) for whole in wholes])
    merged.attrs.pop("name", None)
    merged.attrs.update({"name": name} if name else {})
    return merged


def merge_evidence(parts: Sequence[ReducedSearch], name: str | None) -> ReducedSearch:
    """Join reduced searches, or reduced tables of Bayes factors, that are about one f."""
    first = parts[0]
    for part in parts[1:]:
        both = f"{first.origin.name} and {part.origin.name}"
        if part.origin.kind != first.origin.kind:
            raise InputError(
                f"{both} are a search and a table, which does not say what lines it is about. If "
                "they are the same, merge it with the search's table from 'rank --table'."
            )
        if not same_model(first.origin.model, part.origin.model):
            raise InputError(
                f"{both} were reduced for different lines, thresholds, models or persistence "
                "laws; reduce them alike to merge them"
            )
        if part.has_m != first.has_m:
            raise InputError(f"of {both} only one gives m; give it for both or for neither")
        if part.subject.likelihood != first.subject.likelihood:
            raise InputError(f"{both} were reduced for different likelihoods; choose one for both")
    joined = ReducedSearch.concatenate(parts)
    used, repeats = counted_once(joined.bursts, joined.digest, joined.log_bayes_factor)
    subject = dataclasses.replace(
        first.subject,
        remarks=_distinct(repeats, *(part.subject.remarks for part in parts)),
        detection_remarks=_distinct(*(part.subject.detection_remarks for part in parts)),
    )
    origin = merged_origin([part.origin for part in parts], name)
    in_order = np.array(sorted(used, key=joined.bursts.__getitem__))
    return dataclasses.replace(joined.take(in_order), origin=origin, subject=subject)


def _distinct(*lists: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(text for each in lists for text in each))
