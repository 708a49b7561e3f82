"""What a result says of the survey behind it: its attributes, and the notes for its reader."""

from __future__ import annotations

from typing import Any

from bayesline.display import counted, number
from bayesline.hypothesis.model import describe_model
from bayesline.inference.searched.choice import evidence_notes, weakness
from bayesline.likelihood.evidence import ReducedSearch
from bayesline.likelihood.reduced import Likelihood, Origin, ReducedSurvey


def origin_inputs(origin: Origin) -> dict[str, Any]:
    """Return the attributes that record a survey and its model."""
    return {
        "survey": origin.name,
        "survey_kind": origin.kind,
        "input_sha256": origin.sha256,
        "simulated": origin.simulated,
        "model": origin.model,
    }


def likelihood_inputs(likelihood: Likelihood) -> dict[str, Any]:
    """Return `origin_inputs`, and for a search what was asked of it."""
    inputs = origin_inputs(likelihood.origin)
    if isinstance(likelihood, ReducedSearch):
        subject = likelihood.subject
        inputs |= {key: getattr(subject, key) for key in ("likelihood", "line", "persistence")}
        inputs |= {"f_means": subject.meaning, "weakness": weakness(likelihood)}
    return inputs


def origin_notes(origin: Origin) -> list[str]:
    """Return notes on simulated data and on assumed non-detections."""
    found = []
    if origin.simulated:
        found.append(f"{origin.name} is simulated: these are not results about real bursts.")
    if not origin.detections_given:
        found.append(f"{origin.name} has no 'detected' column, so no detection is assumed.")
    return found


def likelihood_notes(likelihood: Likelihood, uncertain: bool) -> list[str]:
    """Return what a reader must be told. `uncertain` says if the model has such parameters."""
    origin = likelihood.origin
    found = origin_notes(origin)
    if isinstance(likelihood, ReducedSearch):
        return found + evidence_notes(likelihood)
    if likelihood.M == 0:
        found.append(_blind_note(likelihood, uncertain))
    if origin.kind == "summary":
        source = f" Source: {origin.source}." if origin.source else ""
        found.append(
            f"{origin.name} is a summary, taken as M = {number(likelihood.M)} perfect bursts with "
            f"{counted(likelihood.detections, 'detection')}; no model enters.{source}"
        )
    elif origin.kind == "per-burst table":
        rule = origin.model["burst"]["occurrence"]
        found.append(f"{origin.name} gives m for each burst; {rule} occurrence is assumed.")
    else:
        found.append(f"Model {origin.model['name']}: {describe_model(origin.model)}.")
    return found


def _blind_note(likelihood: Likelihood, uncertain: bool) -> str:
    """Say what the data can still tell when M = 0."""
    blind = f"no burst in {likelihood.origin.name} could have shown a line"
    if isinstance(likelihood, ReducedSurvey) and (likelihood.spectra > 0).any():
        if uncertain:
            return f"M = 0: at the model's central values, {blind}."
        if likelihood._curves.at_zero.any():
            return (
                f"M = 0: {blind}. The posterior departs from the prior only because the model "
                "puts false positives in spectra without a line."
            )
    return f"M = 0: {blind}, so the data tell nothing, and the posterior is the prior."
