"""The compiled pass: its speed against the literal product, how it scales, and start-up."""

from __future__ import annotations

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from timing import Row, peak_bytes, python, seconds

import bayesline as bl
from bayesline.likelihood.literal import every_spectrum

_COMMAND = "from bayesline.cli.main import main; main()"


def _literal(survey: bl.LightCurves, model: bl.Model, f: np.ndarray) -> np.ndarray:
    """Return ln p(D|f) by eq. 3, in place and one f at a time, which is NumPy's fastest way."""
    total = np.zeros(len(f))
    for burst in survey.bursts:
        spectra = every_spectrum(burst, model)
        assert spectra is not None
        p, work = spectra.p, np.empty_like(spectra.gamma)
        for index, rate in enumerate(-np.log1p(-f)):
            np.expm1(np.multiply(spectra.gamma, -rate, out=work), out=work)
            total[index] += np.log1p(np.multiply(work, p, out=work), out=work).sum()
    return total


def against_literal(quick: bool) -> list[Row]:
    """Time `fit`, from light curves to posterior, against the product at 200 values of f."""
    bursts, bins = (3, 100) if quick else (60, 1000)
    survey, f = bl.simulate_survey(bursts, bins=bins, detectors=1), np.linspace(0.001, 0.999, 200)
    rows = []
    for law in (bl.Uniform(), bl.Exponential(0.3), bl.PowerLaw(0.5)):
        model = bl.load_model().replace(persistence=law)
        start = time.perf_counter()
        literal = _literal(survey, model, f)
        slow = time.perf_counter() - start
        np.testing.assert_allclose(bl.reduce(survey, model).log_likelihood(f), literal, rtol=1e-10)
        fast = seconds(partial(bl.fit, survey, model), 10)
        alone = seconds(partial(bl.fit, survey, model, threads=1), 10)  # as NumPy runs
        took = f"{1e3 * fast:.0f} ms; {1e3 * alone:.0f} ms on one thread"
        work = f"fit, {bursts} bursts × {bins:,} bins, {law.kind} ({took})"
        baseline = f"literal product at 200 f ({slow:.1f} s on one thread)"
        bar = "≥ 300" if law.kind == "uniform" else "≥ 100"
        rows.append((work, baseline, slow / fast, bar))
    return rows


def scaling(quick: bool) -> list[Row]:
    """Compare a tenth of the bins, and a tenth of the bursts, with the full size."""
    bins, bursts = (1000, 20) if quick else (20_000, 600)
    rows = []
    for label, sizes, growth in (
        (f"one burst of {bins:,} bins", [(1, bins // 10), (1, bins)], 100),
        (f"{bursts} bursts × 1,000 bins", [(bursts // 10, 1000), (bursts, 1000)], 10),
    ):
        surveys = [bl.simulate_survey(n, bins=each, detectors=1) for n, each in sizes]
        runs = [partial(bl.fit, survey, threads=1) for survey in surveys]
        small, large = (seconds(run) for run in runs)
        rows.append((f"time, {label}", "a tenth of that", large / small, f"≤ {growth}"))
        small, large = (peak_bytes(run) for run in runs)
        rows.append((f"memory, {label}", "a tenth of that", large / small, "≤ 10"))
    return rows


def large_survey(quick: bool) -> list[Row]:
    """Measure the peak memory of the whole process on 2e9 spectra. Needs Linux."""
    bursts = 20 if quick else 4000
    # The kernel's own high-water mark: getrusage would count the parent's memory too.
    report = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()))\n"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "large.nc"
        bl.save_survey(bl.simulate_survey(bursts, bins=1000, detectors=1), path)
        start = time.perf_counter()
        printed = python(report + _COMMAND, "fit", path)
        took = time.perf_counter() - start
    peak = int(printed.split("VmHWM:")[1].split()[0]) / 2**20
    work = f"peak GiB, {bursts:,} bursts × 1,000 bins from netCDF ({took:.1f} s)"
    return [(work, "", peak, "< 1")]


def start_up(quick: bool) -> list[Row]:
    """Time the whole command against a process that only imports its libraries."""
    imports = "import numpy, scipy.special, pandas, xarray, netCDF4, numba, typer"
    repeats = 1 if quick else 7
    whole = seconds(partial(python, _COMMAND, "fit", "simulated-batse"), repeats)
    bare = seconds(partial(python, imports), repeats)
    work = f"the process `bayesline fit simulated-batse` ({whole:.2f} s)"
    return [(work, f"importing its libraries ({bare:.2f} s)", whole / bare, "≤ 2")]
