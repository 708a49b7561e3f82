"""`consistency` and `sensitivity` with many detections, against the same with a tenth of them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from timing import Options, Row, medians

import bayesline as bl


def _table(bursts: int, detections: int) -> pd.DataFrame:
    number = np.arange(bursts)
    m, detected = 0.05 + 0.009 * (number * 37 % 100), number % (bursts // detections) == 0
    return pd.DataFrame({"burst": [f"b{i}" for i in number], "m": m, "detected": detected})


def _light_curves(bursts: int, detections: int) -> bl.LightCurves:
    """Return bursts of two bins, whose cheap reduction leaves the detections' cost in view."""
    survey = bl.simulate_survey(bursts, bins=2, detectors=1, brightness=10)
    seen = set(np.argsort(-bl.reduce(survey).m)[:detections])
    marked = (replace(burst, detected=i in seen) for i, burst in enumerate(survey.bursts))
    return replace(survey, bursts=tuple(marked))


def many_detections(options: Options) -> list[Row]:
    """Time warm calls on one thread. The second survey has three bursts and one detection."""
    many, rows = 10 if options.quick else 300, []
    second = pd.DataFrame({"burst": list("xyz"), "m": [0.41, 0.87, 0.125], "detected": [0, 1, 0]})
    uncertain = bl.load_model().replace(snr50={"median": 7, "sigma": 0.2})
    consistency = partial(bl.consistency, second=second, threads=1)
    sensitivity = partial(bl.sensitivity, versus=second, vary={"snr50": [5]}, threads=1)
    consistency(_table(3, 1))
    for label, question, survey, bursts in (
        ("`consistency`", consistency, _table, 10 * many),
        ("With `snr50` uncertain", partial(consistency, model=uncertain), _light_curves, 3 * many),
        ("`sensitivity --versus`, two cases", sensitivity, _light_curves, 3 * many),
    ):
        works = (partial(question, survey(bursts, count)) for count in (many // 10, many))
        small, large = medians(*works, repeats=options.repeats(3))
        work = f"{label}, {many} detections in {bursts:,} bursts: {large:.2f} s"
        rows.append(Row(work, f"{many // 10} detections: {small:.2f} s", large / small, "≤ 3"))
    return rows
