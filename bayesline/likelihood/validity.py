"""Reasons to doubt that a model suits a survey."""

from __future__ import annotations

import re

from bayesline.hypothesis.model import Model
from bayesline.survey.lightcurves import LightCurves


def _plain(instrument: str) -> str:
    return re.sub(r"[^a-z0-9]", "", instrument.lower())


def mismatches(survey: LightCurves, model: Model) -> list[str]:
    """Return a sentence for each way in which the survey lies outside what the model holds for."""
    instruments, bands, flagged = set(), set(), set()
    for burst in survey.bursts:
        for detector in burst.detectors:
            record = detector.record
            if not model.detectability.accepts(detector.angle, detector.e_low):
                continue
            if record.get("instrument"):
                instruments.add(record["instrument"])
            elif re.fullmatch(r"bn\d{9}", burst.name):
                instruments.add("GBM-BGO" if detector.name in ("b0", "b1") else "GBM-NaI")
            if "band_low" in record and "band_high" in record:
                bands.add((record["band_low"], record["band_high"]))
            if record.get("flags"):
                flagged.add(burst.name)
    sentences = [f"The model {model.name} carries a caution: {text}" for text in model.cautions]
    others = sorted(name for name in instruments if _plain(name) != _plain(model.instrument))
    if model.instrument and others:
        known = "BATSE's Spectroscopy Detectors" if model.instrument == "BATSE-SD" else None
        sentences.append(
            f"The model {model.name} was made for {known or model.instrument}, but "
            f"{survey.name} has {' and '.join(others)} data, so its detectability is only an "
            "assumption here. 'bayesline inject' and 'calibrate' measure it."
        )
    if model.band and (other_bands := sorted(bands - {model.band})):
        wanted, found = (f"{low:g}–{high:g} keV" for low, high in (model.band, other_bands[0]))
        sentences.append(
            f"The model {model.name} holds for the SNR in {wanted}, but {survey.name} has "
            f"counts in {found}."
        )
    if flagged:
        names = ", ".join(sorted(flagged)[:5]) + ", ..." * (len(flagged) > 5)
        sentences.append(
            f"{len(flagged)} of the bursts in {survey.name} carry flags from ingest ({names}); "
            "see the survey's 'flags' column."
        )
    return sentences
