"""The persistence law that a user chose, and a search's Bayes factors under it."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from bayesline.arrays import Floats
from bayesline.errors import InputError, quoted
from bayesline.hypothesis.persistence import LAWS, CustomPersistence, Persistence, Uniform
from bayesline.likelihood.durations import class_weights
from bayesline.likelihood.weights import Cells
from bayesline.storage.models import ModelLike, load_model
from bayesline.survey.searched import SearchSurvey

_SAMPLED = 100  # bursts, at most, that stand for a search in a note


def load_law(law: Any) -> Persistence:
    """Return a law from ``uniform``, ``exponential:B``, ``power_law:B``, a density or itself."""
    if isinstance(law, Persistence):
        return law
    if callable(law) and not isinstance(law, type):
        return CustomPersistence(law)
    kind, *numbers = str(law).strip().lower().split(":")
    try:
        found, parameters = LAWS[kind.replace("-", "_")], [float(number) for number in numbers]
    except (KeyError, ValueError):
        found = None
    if found is None or len(parameters) != len(dataclasses.fields(found)):
        raise InputError(
            f"cannot read the persistence {quoted(law)}: write uniform, exponential:B or "
            "power_law:B"
        )
    return found(*parameters)


def chosen_law(model: ModelLike | None = None, persistence: Any = None) -> Persistence:
    """Return `persistence` if it is given, or else the model's law. The default is uniform."""
    of_model = Uniform() if model is None else load_model(model).persistence
    return of_model if persistence is None else load_law(persistence)


def law_words(law: Persistence) -> str:
    """Return a law as `load_law` reads it; for a user's own, only its kind."""
    values = dataclasses.astuple(law) if law.kind in LAWS else ()
    return ":".join([law.kind, *(f"{value:.15g}" for value in values)])


def law_weights(search: SearchSurvey, law: Persistence) -> Floats:
    """Return the share of each burst's lines in each class of duration, as [burst, duration]."""
    if law == Uniform():
        stored = search.groups["evidence"]["weight"].transpose("burst", "duration")
        weights = np.asarray(stored.values, dtype=float)
    else:
        weights = np.array([class_weights(edges, law) for edges in _clocks(search)])
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _clocks(search: SearchSurvey) -> list[Floats]:
    ends = np.cumsum(search.dataset["edge_count"].values.astype(int))
    clocks = np.split(np.asarray(search.groups["clock"]["edges"].values, dtype=float), ends)
    if len(clocks.pop()) or any(len(edges) < 2 for edges in clocks):
        raise ValueError("its bursts and their time bins do not match")
    return clocks


def brevity_notes(search: SearchSurvey, law: Persistence) -> list[str]:
    """Return a note if the law's lines are too brief for the time bins to follow.

    How much of a bin a line fills was fixed when the search ran, as for uniform persistence.
    """
    if law == Uniform() or not (clocks := [each for each in _clocks(search) if len(each) > 2]):
        return []
    shares = []
    for edges in clocks[:: 1 + len(clocks) // _SAMPLED]:
        bins = np.arange(len(edges) - 1)
        shares.append(Cells(edges, law).weights(bins, bins + 1).sum())
    note = (
        f"Under this persistence law about {np.mean(shares):.0%} of lines fall in a single time "
        f"bin of {search.name}, and are taken to fill a good part of it. If they are much briefer "
        "than a bin, M is too high and the limit too tight."
    )
    return [note] * bool(np.mean(shares) > 0.5)


def mix(log_bayes: Floats, weights: Floats) -> Floats:
    """Return ln Σ w B over the last axis. A class of weight 0 may hold anything."""
    with np.errstate(divide="ignore", invalid="ignore"):
        terms = np.where(weights > 0, log_bayes + np.log(weights), -np.inf)
        peak = terms.max(axis=-1)
        return np.asarray(peak + np.log(np.exp(terms - peak[..., None]).sum(axis=-1)))
