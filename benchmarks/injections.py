"""The fits of `inject` against a loop of ``scipy.optimize.minimize`` on the same spectra.

The loop has the same quadrature and bounds, and makes a single descent for each fit, started at
the true parameters, with SciPy's finite differences for gradients. Both sides are timed in CPU
seconds on one thread.
"""

from __future__ import annotations

import time

import numpy as np
from scipy import optimize, special
from threadpoolctl import threadpool_limits
from timing import MissingError, Options, Row

from bayesline.arrays import Floats
from bayesline.calibration.detectors import load_detectors
from bayesline.calibration.experiment import Experiment
from bayesline.spectral.shapes import Continuum, Line

RESPONSE = "gbm/bn080916009/glg_cspec_n3_bn080916009_v07.rsp"
CONTINUUM, LINE = "band:-1,-2.3,250", "harmonic:19.4,2,0.7,0.7"  # illustrative depths
SAME = 0.05  # in Δχ²


class Script:
    """The same model in plain NumPy, fitted by L-BFGS-B."""

    def __init__(self, experiment: Experiment) -> None:
        self.model, search = experiment.problem
        self.bounds = list(zip(search.lower, search.upper, strict=True))

    def deviance(self, theta: Floats, counts: Floats) -> float:
        """Return the Poisson deviance of four continuum parameters, or of these and a line's."""
        model = self.model
        amplitude, index, fold, drop = theta[:4]
        folds = np.minimum(model.energy / np.exp(fold), drop)
        beyond = np.maximum(model.log_energy - np.log(drop / 100) - fold, 0)
        exponent = amplitude + index * model.log_energy - folds - drop * beyond
        if len(theta) > 4:
            ratio, width = model.energy / np.exp(theta[5]), np.exp(theta[6])
            first, second = (np.exp(-0.5 * ((ratio / n - 1) / width) ** 2) for n in (1, 2))
            exponent -= np.sinh(theta[4]) * (first + model.harmonic * second)
        flux = np.add.reduceat(model.weight * np.exp(exponent), model.starts[:-1])
        return float(2 * special.kl_div(counts, flux @ model.exposure + model.background).sum())

    def fit(self, counts: Floats, start: Floats) -> float:
        """Return the least deviance that a descent from `start` finds."""
        bounds = self.bounds[: len(start)]
        return optimize.minimize(self.deviance, start, (counts,), "L-BFGS-B", bounds=bounds).fun


def against_scipy(options: Options) -> list[Row]:
    """Return the ratio of the times, once the statistics are seen to agree."""
    if options.data is None:
        raise MissingError("--data")
    size = 30 if options.quick else 200
    ((response, rate),) = load_detectors(options.data / RESPONSE, None, None, 0.0, None)
    shapes = Continuum.parse(CONTINUUM), Line.parse(LINE)
    experiment = Experiment(response, rate, *shapes, 10.0, (25, 35), (8, 900), (9.7, 38.8))
    generator = np.random.default_rng(1)
    half = experiment.snr_for_gain(18.0)  # this also compiles, or loads, the kernels
    amplitude, mean = experiment.expect(generator.uniform(0.5 * half, 2 * half, size), True)
    counts = generator.poisson(mean).astype(float)
    script, fitted = Script(experiment), counts[:, experiment.fitted]
    truths = experiment.truth + np.outer(np.log(amplitude), np.eye(7)[0])

    with threadpool_limits(1):
        start = time.process_time()
        ours, converged, parameters = experiment.fit(counts, amplitude)
        middle = time.process_time()
        theirs = np.array(
            [[script.fit(n, t[:4]), script.fit(n, t)] for n, t in zip(fitted, truths, strict=True)]
        )
        ratio = (time.process_time() - middle) / (middle - start)

    # Untimed. One descent can stop in a local minimum: where it did, SciPy must confirm our value.
    agree = np.abs(np.diff(ours) - np.diff(theirs))[:, 0] < SAME
    ours_higher = (ours - theirs > SAME).any(axis=1)
    cut = special.chdtri(experiment.line_parameters, 1e-4)
    changed = ((-np.diff(ours) > cut) != (-np.diff(theirs) > cut)).sum()
    for row in np.flatnonzero(~agree):
        for column, start_at in enumerate((parameters[row, 0, :4], parameters[row, 1])):
            theirs[row, column] = min(theirs[row, column], script.fit(fitted[row], start_at))
    confirmed = np.abs(np.diff(ours) - np.diff(theirs))[:, 0] < SAME
    if not converged.all() or agree.mean() < 0.7 or confirmed.mean() < 0.95:
        raise AssertionError(
            f"Δχ² agrees with SciPy in {agree.sum()} of {size} spectra, and in {confirmed.sum()} "
            f"after restarts; {(~converged).sum()} of our fits failed"
        )
    baseline = (
        f"A loop of scipy.optimize.minimize (Δχ² within {SAME} in {agree.sum()} spectra, and in "
        f"{confirmed.sum()} once SciPy is restarted at our minimum; SciPy finds a lower one in "
        f"{ours_higher.sum()}; {changed} detections differ)"
    )
    return [Row(f"Fitting {size} injected GBM spectra", baseline, ratio, "≥ 10")]
