"""Simulated surveys, for tests, forecasts and examples.

The distributions here are assumptions, tuned so that the default sample has roughly the paper's
M. They are not a model of the burst population, and do not reproduce the paper's database.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from bayesline.arrays import Floats
from bayesline.errors import require_count, require_number, warn
from bayesline.hypothesis.model import Model
from bayesline.likelihood.reduction import reduce_light_curves
from bayesline.storage.models import ModelLike, load_model
from bayesline.survey.checks import MAX_BINS, MAX_CURVES
from bayesline.survey.lightcurves import Burst, Detector, LightCurves

#: Within these, the survey fits in memory and its file can be read again.
MOST_BURSTS, MOST_ROWS = 100_000, 10_000_000
_USUAL_DETECTORS, _USUAL_BINS = 3, 30  # a little above their means, where they vary
_TICK = 0.064  # s; bins are whole numbers of ticks


def simulate_survey(
    bursts: int = 297,
    *,
    seed: int = 1997,
    f: float | None = None,
    model: ModelLike | None = None,
    bins: int | None = None,
    detectors: int | None = None,
    brightness: float = 1.0,
) -> LightCurves:
    """Simulate the light curves of a BATSE-like survey. The defaults give ``simulated-batse``.

    Parameters
    ----------
    f
        The true line frequency. Each burst then shows a line with probability 1 − q(f) under
        `model`, at its central values. Without it no burst does. The light curves do not depend
        on it.
    bins, detectors
        The same number for every burst. By default both vary, with up to four detectors.
    brightness
        A factor on every burst's count rate.
    """
    count = require_count("bursts", bursts, at_least=1, at_most=MOST_BURSTS)
    bins = None if bins is None else require_count("bins", bins, at_least=1, at_most=MAX_BINS)
    detectors = None if detectors is None else require_count("detectors", detectors, at_least=1)
    curves = count * (detectors or _USUAL_DETECTORS)
    require_count("bursts × detectors", curves, at_most=MAX_CURVES)
    require_count("bursts × detectors × bins", curves * (bins or _USUAL_BINS), at_most=MOST_ROWS)
    brightness = require_number("brightness", brightness, at_least=0, at_most=1e6)
    for_lines, *for_bursts = np.random.default_rng(require_count("seed", seed)).spawn(count + 1)
    digits = max(4, len(str(count)))
    made = tuple(
        Burst(f"sim{index:0{digits}d}", _detectors(random, bins, detectors, brightness))
        for index, random in enumerate(for_bursts, start=1)
    )
    survey = LightCurves(made, "simulated survey", simulated=True)
    if f is None:
        return survey
    reduced = reduce_light_curves(survey, central_model(model))
    miss = np.exp(reduced.log_miss(require_number("f", f, at_least=0, at_most=1)).values[:, 0])
    seen = for_lines.random(count) >= miss
    marked = (dataclasses.replace(b, detected=bool(s)) for b, s in zip(made, seen, strict=True))
    return dataclasses.replace(survey, bursts=tuple(marked))


def central_model(model: ModelLike | None) -> Model:
    """Load the model from which lines are drawn. One survey has one truth, so it is certain."""
    loaded = load_model(model)
    if loaded.uncertainty:
        names = ", ".join(loaded.uncertainty.names)
        warn(f"The simulation takes the central values of the model's uncertain {names}.")
    return loaded.central()


def _detectors(
    random: np.random.Generator, bins: int | None, count: int | None, brightness: float
) -> tuple[Detector, ...]:
    duration = float(np.clip(random.lognormal(np.log(20), 0.9), 0.5, 300))
    n = bins or int(np.clip(random.lognormal(np.log(5 * duration**0.5), 0.4), 2, 190))
    tick = _TICK / 2 ** max(0, int(np.ceil(np.log2(3 * n * _TICK / duration))))
    ticks = np.maximum(1, np.round(random.lognormal(np.log(duration / n / tick), 0.5, n)))
    edges = np.round(np.concatenate([[0], np.cumsum(ticks)]) * tick, 12)
    source = pulses(random, edges, edges[-1]) * brightness * 25 * (1 + random.pareto(1.1))
    cuts = (80.0, 24.0) if count else (180.0, np.inf)  # a stated number of detectors are usable

    made = []
    for number in np.sort(random.permutation(max(8, count or 0))[: count or random.integers(1, 5)]):
        angle = round(min(float(np.degrees(np.arccos(random.uniform(-0.25, 1)))), cuts[0]), 1)
        e_low = round(min(float(random.lognormal(np.log(22), 0.5)), cuts[1]), 1)
        background = np.full(n, round(float(random.uniform(70, 150)), 1))
        area = 0.3 + 0.7 * max(np.cos(np.radians(angle)), 0)
        counts = random.poisson(area * source + background * np.diff(edges)).astype(float)
        width = round(float(random.uniform(8.5, 11.5)), 2)
        record = {"instrument": "BATSE-SD", "band_low": 25.0, "band_high": 35.0}
        curve = edges[:-1], edges[1:], counts, background
        made.append(Detector(f"sd{number}", *curve, width, angle, e_low, record))
    return tuple(sorted(made, key=lambda detector: detector.name))


def pulses(random: np.random.Generator, edges: Floats, span: float) -> Floats:
    """Return the counts in each bin from a few fast-rise, slow-decay pulses.

    They start within `span` s of time 0, and hold `span` counts in all.
    """
    count = 1 + random.poisson(2)
    starts = np.concatenate([[0], random.uniform(0, 0.7 * span, count - 1)])
    scales = span * random.uniform(0.03, 0.2, count)
    age = np.maximum(edges[:, None] - starts, 0) / scales
    arrived = (1 - (1 + age) * np.exp(-age)) @ random.dirichlet(np.ones(count))
    return np.asarray(np.maximum(np.diff(arrived), 0) * span)
