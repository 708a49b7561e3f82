"""What a user must know before trusting a fitted sigmoid."""

from __future__ import annotations

import math

from scipy import special

from bayesline.arrays import Floats
from bayesline.calibration.outcomes import Outcomes
from bayesline.display import counted
from bayesline.hypothesis.model import Model

#: Beyond these posterior standard deviations the table has not fixed a parameter.
_LOOSE = {"snr50": 0.3, "width": 0.5, "angle_slope": 0.75}
_LOOSE_CHANCES = 0.2  # the rms by which a search may depart from the sigmoid
_FLOOR = 0.05  # a p at an SNR near 0 beyond which background alone adds noticeably to M


def table_cautions(data: Outcomes) -> list[str]:
    """Return a caution if every trial had the same outcome."""
    found, total = data.detections.sum(), data.trials.sum()
    if 0.5 <= found <= total - 0.5:  # a search's chances are never quite 0 or 1
        return []
    which, cure = ("All", "fainter") if found >= 0.5 else ("None of the", "brighter")
    return [
        f"{which} lines were detected, so the table cannot fix snr50, width or angle_slope: "
        f"the values reflect their priors. Do not use this model; add {cure} spectra."
    ]


def fit_cautions(
    data: Outcomes, model: Model, width: float, fitted: Floats, p_value: float, misfit: float
) -> list[str]:
    """Return cautions on loose parameters, a wide curve and a bad fit. `fitted` is each row's p."""
    cautions = []
    if not table_cautions(data):
        if loose := [s.name for s in model.uncertainty.spreads if s.scale > _LOOSE[s.name]]:
            source, cure = "table", "Add trials, over more SNR and angles"
            if data.notes:
                source, cure = "search", "Search more bursts, over more angles"
            elif data.groups > 1:
                cure += f", and more {data.grouped_by}s"
            cautions.append(
                f"The {source} cannot fix {' or '.join(loose)}: the prior matters, and the model "
                f"file's normal summary is rough. {cure}."
            )
        if not fitted.min() < 0.5 < fitted.max():
            cautions.append(
                "No row lies on the other side of half detection: snr50 is extrapolated."
            )
        if (floor := special.expit(-1 / width)) > _FLOOR:
            cautions.append(
                f"The curve is so wide that it gives p = {floor:.2f} at an SNR near 0, so spectra "
                "of background alone add to M, and the limit on f may be too tight. The SNR says "
                "little about this line: measure it in a band that holds more of the burst."
            )
    if data.notes and misfit > _LOOSE_CHANCES:
        cautions.append(
            f"The SNR says little of the search's chances: they depart from each burst's sigmoid "
            f"by {misfit:.2f} rms. Use the search itself as the survey where you can."
        )
    if p_value < 1e-3 and misfit > 0.02:
        cautions.append(
            f"The sigmoid fits badly: the table departs from it by {misfit:.3f} rms in probability "
            f"(p = {p_value:.2g}). The intervals leave that out; look at the plot."
        )
    return cautions


def scope_notes(data: Outcomes, model: Model, scatter: float | None) -> list[str]:
    """Return what the model holds for, and what was left out. `scatter` is None if fitted."""
    cuts = model.detectability
    reach = f"up to {cuts.max_angle:g} degrees"
    if cuts.max_e_low < math.inf:
        reach += f" with e_low up to {cuts.max_e_low:g} keV"
    holds = f"{model.instrument or 'an unnamed instrument'}, with the SNR in "
    holds += "{:g} to {:g} keV".format(*model.band) if model.band else "an unnamed band"
    notes = [
        f"The model holds for {holds}. It uses detectors {reach}, and drops the others.",
        f"{_uncertainty(data, scatter)} Uniform persistence and no false positives are "
        "assumptions.",
        *data.notes,
    ]
    if data.faint:
        notes.append(f"Trials left out for an SNR of 0 or less, where p is 0: {data.faint:,}.")
    if data.failed:
        notes.append(f"Failed fits, taken as the table marks them: {data.failed:,}.")
    return notes


def _uncertainty(data: Outcomes, scatter: float | None) -> str:
    groups = counted(data.groups, data.grouped_by)
    if scatter == 0:
        why = "the scatter is held at 0" if data.groups > 1 else f"it has only {groups} to go by"
        return f"Its uncertainty is that of counting trials alone, as {why}."
    held = "" if scatter is None else f", held at {scatter:g}"
    prior = " So few leave the scatter to its prior." * (scatter is None and data.groups < 4)
    return (
        f"Its uncertainty includes the scatter of ln snr50 among {groups}{held}, and its width is "
        f"that of their average curve.{prior}"
    )
