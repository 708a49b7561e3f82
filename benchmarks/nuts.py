"""NUTS: on miss curves against every spectrum, and with uncertain parameters against without."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from timing import Options, Row, medians

import bayesline as bl
from bayesline.inference import nuts
from bayesline.likelihood.literal import every_spectrum


def _per_second(model: Any, draws: int) -> float:
    """Return effective samples of f for each second of tuning and drawing, without compilation."""
    groups = nuts.run_nuts(model, seed=1, draws=draws, tune=draws // 2, chains=1)
    took = groups["posterior"].attrs["sampling_time"]
    return nuts.effective_size(groups["posterior"]["f"].values) / took


def against_every_spectrum(options: Options) -> list[Row]:
    """Sample two models that differ only in how they compute the likelihood, with one seed."""
    pm = nuts.import_pymc()
    import pytensor.tensor as pt

    bursts, bins, draws = (5, 30, 40) if options.quick else (297, 100, 100)
    survey = bl.simulate_survey(bursts, bins=bins, detectors=1)
    spectra = [each for b in survey.bursts if (each := every_spectrum(b, bl.load_model()))]
    p, gamma = np.concatenate([[each.p, each.gamma] for each in spectra], axis=1)
    with pm.Model() as literal:
        f = pm.Uniform("f")
        pm.Potential("lines", pt.log1p(p * pt.expm1(gamma * pt.log1p(-f))).sum())
    with pm.Model() as reduced:
        bl.likelihood_term(survey, pm.Uniform("f"))
    slow, fast = _per_second(literal, draws), _per_second(reduced, draws)
    work = f"NUTS, {bursts} bursts × {bins} bins: {fast:.0f} effective samples/s"
    return [Row(work, f"PyMC over every spectrum: {slow:.2g}/s", fast / slow, "≥ 100")]


def joint_sampling(options: Options) -> list[Row]:
    """Time all of ``fit(sample=True)``, including the tables over the uncertain parameters."""
    survey = bl.simulate_survey(5) if options.quick else bl.load_survey("simulated-batse")
    settings: dict[str, Any] = {"draws": 40, "tune": 40} if options.quick else {}
    run = partial(bl.fit, survey, sample=True, seed=1, **settings)
    one = {"snr50": {"median": 7, "sigma": 0.2}}
    three = one | {
        "width": {"median": 0.14, "sigma": 0.2},
        "angle_slope": {"median": 0.5, "sd": 0.2},
    }
    spreads = [one] if options.quick else [one, three]
    works = (partial(run, bl.load_model().replace(**each)) for each in spreads)
    alone, *times = medians(run, *works, repeats=options.repeats(3))
    baseline = f"Sampling f alone: {alone:.1f} s"
    return [
        Row(f"`fit --sample` with {', '.join(each)}: {took:.1f} s", baseline, took / alone, "≤ 10")
        for each, took in zip(spreads, times, strict=True)
    ]
