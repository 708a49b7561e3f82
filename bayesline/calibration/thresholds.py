"""The Δχ² above which an injected line counts as detected."""

from __future__ import annotations

import math
from typing import Any

from scipy import special

from bayesline.calibration.experiment import Experiment
from bayesline.calibration.null import load_null
from bayesline.errors import InputError, warn
from bayesline.spectral.shapes import Line


def detection_cut(threshold: float, null: Any, experiment: Experiment) -> tuple[float, list[str]]:
    """Return the Δχ² whose p-value is `threshold`, and cautions on it.

    The p-value is nominal, unless `null` gives a run without a line.
    """
    if null is None:
        return float(special.chdtri(experiment.line_parameters, threshold)), []
    simulated = load_null(null)
    simulated.require_freedom(experiment.line_parameters)
    if math.isnan(cut := simulated.threshold(threshold)):
        raise InputError(
            f"{simulated.source}: {len(simulated):,} spectra cannot fix a threshold at P = "
            f"{threshold:g}; simulate {10 / threshold:,.0f} or more"
        )
    cautions = []
    if len(simulated) * threshold < 5:
        cautions.append(f"The measured threshold is rough: it rests on {len(simulated):,} spectra.")
    others = [text for text in simulated.lines if not _same_search(text, experiment.line)]
    others += [name for name in simulated.instruments if name != experiment.response.instrument]
    others += [text for text in simulated.searches if text != experiment.search]
    if others:
        cautions.append(
            f"The threshold was measured for another search ({others[0]}), so it may not hold here."
        )
    for caution in cautions:
        warn(caution)
    return cut, cautions


def _same_search(text: str, line: Line) -> bool:
    """Whether `text` names this line at any strength, on which false positives do not depend."""
    try:
        other = Line.parse(text)
    except InputError:
        return False
    shapes = ((each.energy, each.width, each.harmonic, each.emission) for each in (line, other))
    return all(map(math.isclose, *shapes))
