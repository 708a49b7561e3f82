"""The compiled pass: its speed against the literal product, how it scales, and start-up."""

from __future__ import annotations

import time
from functools import partial

import numpy as np
from timing import (
    GIB,
    Options,
    Row,
    alone,
    bayesline,
    cpu_time,
    import_libraries,
    medians,
    peak_bytes,
    resident_bytes,
)

import bayesline as bl
from bayesline.likelihood.literal import every_spectrum
from bayesline.parallel import thread_count

_F = np.linspace(0.001, 0.999, 200)
_EVERY = 20  # each f costs the literal product the same, so only some are timed


def _literal(survey: bl.LightCurves, model: bl.Model, f: np.ndarray) -> tuple[np.ndarray, float]:
    """Return ln p(D|f) by eq. 3, and the seconds that all of `_F` would take.

    It works in place and one f at a time, which is NumPy's fastest way.
    """
    total, times, setting_up = np.zeros(len(f)), np.zeros(len(f)), 0.0
    for burst in survey.bursts:
        start = cpu_time()
        spectra = every_spectrum(burst, model)
        assert spectra is not None
        p, work = spectra.p, np.empty_like(spectra.gamma)
        setting_up += cpu_time() - start
        for index, rate in enumerate(-np.log1p(-f)):
            start = cpu_time()
            np.expm1(np.multiply(spectra.gamma, -rate, out=work), out=work)
            total[index] += np.log1p(np.multiply(work, p, out=work), out=work).sum()
            times[index] += cpu_time() - start
    return total, setting_up + len(_F) * float(np.median(times))


def against_literal(options: Options) -> list[Row]:
    """Time `fit`, from light curves to posterior, against the product at 200 values of f."""
    bursts, bins = (3, 200) if options.quick else (60, 1000)
    survey, f = bl.simulate_survey(bursts, bins=bins, detectors=1), _F[_EVERY // 2 :: _EVERY]
    rows, repeats = [], options.repeats(9)
    for law in (bl.Uniform(), bl.Exponential(0.3), bl.PowerLaw(0.5)):
        model = bl.load_model().replace(persistence=law)
        literal, slow = _literal(survey, model, f)
        np.testing.assert_allclose(bl.reduce(survey, model).log_likelihood(f), literal, rtol=1e-10)
        (fast,) = medians(partial(bl.fit, survey, model), repeats=repeats, clock=time.perf_counter)
        (single,) = medians(partial(bl.fit, survey, model, threads=1), repeats=repeats)
        work = f"Warm `fit`, {bursts} bursts × {bins:,} bins, {law.kind}, {thread_count()} threads"
        baseline = f"The literal product in NumPy: {slow:.1f} s"
        targets = ("≥ 600", "≥ 1,000") if law.kind == "uniform" else ("≥ 100",)
        rows.append(Row(f"{work}: {1e3 * fast:.0f} ms", baseline, slow / fast, *targets))
        rows.append(Row(f"The same on one thread: {1e3 * single:.0f} ms", "", slow / single))
    return rows


def scaling(options: Options) -> list[Row]:
    """Compare a tenth of the bins, and a tenth of the bursts, with the full size."""
    bins, bursts = (1000, 20) if options.quick else (20_000, 600)
    rows = []
    for label, sizes, growth in (
        (f"one burst of {bins:,} bins", [(1, bins // 10), (1, bins)], 100),
        (f"{bursts} bursts × 1,000 bins", [(bursts // 10, 1000), (bursts, 1000)], 10),
    ):
        surveys = [bl.simulate_survey(n, bins=each, detectors=1) for n, each in sizes]
        runs = [partial(bl.fit, survey, threads=1) for survey in surveys]
        small, large = medians(*runs, repeats=options.repeats(5))
        work = f"Warm `fit`, {label}: {large:.2f} s"
        rows.append(Row(work, f"A tenth: {1e3 * small:.0f} ms", large / small, f"≤ {growth}"))
        small, large = (peak_bytes(run) for run in runs)
        rows.append(Row("Its memory", "A tenth", large / small, "≤ 10"))
    return rows


def _fit_stored(path: str) -> list[float]:
    bl.fit(path)
    return [cpu_time(), resident_bytes()]


def large_survey(options: Options) -> list[Row]:
    """Measure the peak memory of a whole process on 2e9 spectra."""
    bursts, path = 20 if options.quick else 4000, options.scratch / "large.nc"
    bl.save_survey(bl.simulate_survey(bursts, bins=1000, detectors=1), path)
    took, memory = alone(_fit_stored, str(path))
    work = f"Peak GiB of `fit`, {bursts:,} bursts × 1,000 bins from netCDF: {took:.1f} s"
    return [Row(work, "", memory / GIB, "< 1")]


def start_up(options: Options) -> list[Row]:
    """Time the whole command against a process that only imports its libraries."""
    works = partial(bayesline, "fit", "simulated-batse"), import_libraries
    whole, bare = medians(*works, repeats=options.repeats(5))
    work = f"The process `fit simulated-batse`: {whole:.2f} s"
    return [Row(work, f"Importing the libraries: {bare:.2f} s", whole / bare, "≤ 2")]
