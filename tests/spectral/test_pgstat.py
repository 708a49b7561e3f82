"""Fits with an uncertain background, against a numerical profile, the χ² law and 3ML."""

import dataclasses

import numpy as np
import pytest
from astropy.io import fits
from scipy import optimize, special, stats

from bayesline.calibration.detectors import load_detectors
from bayesline.calibration.experiment import Experiment
from bayesline.spectral import folding
from bayesline.spectral.line_fit import fit_spectra
from bayesline.spectral.shapes import Continuum, Line


def profiled(count, model, variance):
    """One channel's pgstat, by a search over its mean."""

    def cost(mean):
        return 2 * special.kl_div(count, mean) + (mean - model) ** 2 / variance

    if not variance:
        return 2 * special.kl_div(count, model)
    bounds, options = (0, max(count, model) + 1), {"xatol": 1e-11}
    return optimize.minimize_scalar(cost, bounds=bounds, method="bounded", options=options).fun


@pytest.mark.parametrize("level", [0.3, 200.0])
def test_the_deviance_is_the_profile_and_the_score_its_gradient(experiment, level):
    """The faint case has empty channels and negative estimates. Some channels are exact."""
    setup, generator = experiment("absorption:30,3,1"), np.random.default_rng(1)
    size = setup.fitted.sum()
    variance = level * generator.choice([0, 1e-6, 0.1, 5], size)
    estimate = generator.normal(level, np.sqrt(variance))
    model = setup.problem[0]._replace(background=estimate, background_variance=variance)
    counts = generator.poisson(1.5 * level, size).astype(float)
    theta = setup.truth + np.log(1e-5 * level) * np.eye(7)[0]
    terms, mean = np.empty((8, len(model.energy))), np.empty(size)

    def value(at):
        return folding.deviance(model, counts, at, 1.0, terms, mean)

    slopes = [(value(theta + step) - value(theta - step)) / 2e-5 for step in 1e-5 * np.eye(7)]
    assert value(theta) == pytest.approx(sum(map(profiled, counts, mean, variance)), rel=1e-7)
    assert level > 1 or ((counts == 0) & (mean < 0)).any()
    score = folding.derivatives(model, counts, terms, mean, 7)[1]
    np.testing.assert_allclose(-2 * score, slopes, rtol=1e-4, atol=1e-7)


def test_profiling_restores_the_chi2_law_that_a_noisy_background_breaks(experiment):
    exact = experiment("absorption:30,3,1", "cutoff:-1,250", free=False, either_sign=True)
    uncertain = dataclasses.replace(exact, background_exposure=5.0)
    generator = np.random.default_rng(1)
    amplitude, mean = exact.expect(np.full(1500, 8.0), False)
    counts = generator.poisson(mean).astype(float)
    estimates = uncertain.draw_backgrounds(generator, 1500)
    # 100 counts in 5 s, scaled to 10 s.
    assert (estimates.mean(), estimates.std()) == pytest.approx((200, 20), rel=0.01)
    right, wrong = (
        -np.diff(setup.fit(counts, amplitude, estimates)[0])[:, 0] for setup in (uncertain, exact)
    )
    assert stats.kstest(right, stats.chi2(1).cdf).pvalue > 0.01
    assert wrong.mean() > 1.5


def quadratic_background(counts, live, times, quiet, burst):
    """One channel's background counts in the burst, and their variance, by Poisson likelihood."""
    design = np.vander(times / 300, 3) * live[:, None]
    rows, seen = design[quiet], counts[quiet]
    mean = rows[:, -1] * seen.sum() / live[quiet].sum()
    for _ in range(20):
        covariance = np.linalg.inv(rows.T @ (rows / mean[:, None]))
        coefficients = covariance @ rows.T @ (seen / mean)
        mean = rows @ coefficients
    total = design[burst].sum(axis=0)
    return total @ coefficients, total @ covariance @ total


@pytest.fixture(scope="module")
def burst(mission_data):
    """bn080916009 n3 from 0 to 71 s: its response, live time, counts, background and variance."""
    folder = mission_data / "gbm/bn080916009"
    path = folder / "glg_cspec_n3_bn080916009_v07.rsp"
    ((response, _),) = load_detectors(path, None, None, 0.0, None)
    with fits.open(folder / "glg_cspec_n3_bn080916009_v01.pha") as units:
        rows = units["SPECTRUM"].data
        rows = rows[(rows["QUALITY"] == 0) & (rows["EXPOSURE"] > 0)]
        times = (rows["TIME"] + rows["ENDTIME"]) / 2 - units[0].header["TRIGTIME"]
        counts, live = rows["COUNTS"].astype(float), rows["EXPOSURE"].astype(float)
    quiet = (times > -200) & (times < -10) | (times > 150) & (times < 400)
    lit = (times > 0) & (times < 71)
    fitted = [quadratic_background(each, live, times, quiet, lit) for each in counts.T]
    return response, live[lit].sum(), counts[lit].sum(axis=0), *np.transpose(fitted)


def line_fit(burst, energy, uncertain):
    """The fall in deviance for a line of σ = 0.1 E and either sign, and the continuum's fit."""
    response, live, counts, background, variance = burst
    shapes = Continuum.parse("cutoff:-1,500"), Line.parse(f"emission:{energy},{energy / 10},1")
    setup = Experiment(response, background / live, *shapes, live, (25, 35), (8, 900), None, True)
    model, search = setup.problem
    if uncertain:
        model = model._replace(background_variance=variance[setup.fitted])
    start = setup.truth + np.log(0.01) * np.eye(7)[folding.AMPLITUDE]
    start[folding.STRENGTH] = 0
    unit = setup.line_flux(np.array([0.01]))
    deviances, converged, parameters = fit_spectra(
        model, search, counts[setup.fitted][None], start[None, None], unit
    )
    assert converged[0]
    return deviances[0, 0] - deviances[0, 1], parameters[0, 0]


@pytest.mark.parametrize(("energy", "gain"), [(20, 0.365), (45, 4.698), (100, 8.363), (300, 1.0)])
def test_a_real_spectrum_gives_the_pgstat_of_3ml(burst, energy, gain):
    """The values are 3ML 2.6.1's, for a cutoff power law in 8–900 keV."""
    found, continuum = line_fit(burst, energy, uncertain=True)
    assert found == pytest.approx(gain, rel=0.02)
    alpha = continuum[folding.INDEX]
    peak = (2 + alpha) * np.exp(continuum[folding.FOLD])
    assert (alpha, peak) == pytest.approx((-1.054, 625), rel=0.02)


@pytest.mark.parametrize(("energy", "gain"), [(20, 0.655), (45, 5.89), (100, 11.015), (300, 1.339)])
def test_with_an_exact_background_it_gives_the_cstat_of_sherpa(burst, energy, gain):
    """The values are Sherpa 4.19's."""
    assert line_fit(burst, energy, uncertain=False)[0] == pytest.approx(gain, rel=0.02)
