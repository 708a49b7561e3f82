"""The compiled fits against an independent model, SciPy, and the χ² distributions."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from bayesline.calibration.detectors import load_detectors
from bayesline.calibration.experiment import Experiment
from bayesline.spectral.folding import derivatives, deviance
from bayesline.spectral.shapes import Continuum, Line, photon_flux

LINES = ["absorption:30,3,1", "harmonic:20,2,0.5,0.8", "emission:200,15,40"]


def gains(setup, snr, size, with_line, seed=1):
    amplitude, mean = setup.expect(np.full(size, snr), with_line)
    counts = np.random.default_rng(seed).poisson(mean).astype(float)
    deviances, converged, _ = setup.fit(counts, amplitude)
    assert converged.all()
    return deviances[:, 0] - deviances[:, 1]


def numpy_deviance(setup, counts, log_amplitude, alpha, log_peak, line=None):
    """The deviance of a cutoff power law, through the NumPy shapes and not the kernels."""
    flux = photon_flux(
        setup.response.photon_bins, Continuum(alpha, -np.inf, np.exp(log_peak)), line
    )
    mean = np.exp(log_amplitude) * setup.exposure * flux @ setup.response.area + setup.background
    return 2 * special.kl_div(counts, mean)[setup.fitted].sum()


@pytest.mark.parametrize("line", LINES)
def test_score_is_the_deviances_gradient(experiment, line):
    setup = experiment(line)
    model, theta = setup.problem[0], setup.truth + np.array([-3, 0.1, 0, 0, 0.2, 0.03, 0.1])
    counts = np.round(setup.expect(np.array([4.0]), True)[1][0, setup.fitted])
    terms, mean = np.empty((8, len(model.energy))), np.empty(len(counts))

    def value(at):
        return deviance(model, counts, at, 0.3, terms, mean)

    slopes = [(value(theta + step) - value(theta - step)) / 2e-6 for step in 1e-6 * np.eye(7)]
    value(theta)
    np.testing.assert_allclose(
        -2 * derivatives(model, counts, terms, mean, 7)[1], slopes, rtol=1e-5
    )


@pytest.mark.parametrize("continuum", ["band:-1,-2.3,250", "cutoff:-0.5,150"])
@pytest.mark.parametrize("line", LINES)
def test_noise_free_spectra_return_their_parameters(experiment, line, continuum):
    setup = experiment(line, continuum)
    amplitude, mean = setup.expect(np.array([20.0]), True)
    assert setup.snr(mean) == pytest.approx(20)
    deviances, converged, parameters = setup.fit(mean, amplitude)
    assert converged[0]
    assert deviances[0, 1] == pytest.approx(0, abs=1e-3)
    expected = setup.truth + np.log(amplitude) * np.eye(7)[0]
    np.testing.assert_allclose(parameters[0, 1], expected, atol=5e-3)


def test_without_a_line_the_statistic_is_chi2_on_one_degree(experiment):
    setup = experiment("absorption:30,3,1", free=False, either_sign=True)
    assert stats.kstest(gains(setup, 8.0, 3000, False), stats.chi2(1).cdf).pvalue > 0.01


def test_a_line_of_one_sign_gives_half_zeros_and_half_chi2(experiment):
    values = gains(experiment("emission:200,15,40", "cutoff:-1,300", free=False), 8.0, 2000, False)
    assert stats.binomtest(int((values < 1e-4).sum()), 2000).pvalue > 0.01
    assert stats.kstest(values[values >= 1e-4], stats.chi2(1).cdf).pvalue > 0.01


@pytest.mark.parametrize("free", [False, True])
def test_detection_curve_is_non_central_chi2_at_high_counts(experiment, free):
    setup = experiment("absorption:30,3,0.1", "cutoff:-1,250", free=free)
    cut = stats.chi2.isf(1e-4, setup.line_parameters)
    predictions = []
    for snr in (18.0, 25.0, 32.0):
        amplitude, mean = setup.expect(np.array([snr]), True)
        shift = optimize.minimize(
            lambda x, mean=mean: numpy_deviance(setup, mean[0], *x),
            [np.log(amplitude[0]), -1, np.log(250)],
            method="Nelder-Mead",
        ).fun
        predictions.append(stats.ncx2.sf(cut, setup.line_parameters, shift))
        found = int((gains(setup, snr, 1000, True, seed=int(snr)) > cut).sum())
        assert stats.binomtest(found, 1000, predictions[-1]).pvalue > 0.003
    assert predictions[0] < 0.45 and predictions[-1] > 0.75


def test_chi2_laws_hold_through_a_real_response(mission_data):
    path = mission_data / "gbm/bn080916009/glg_cspec_n3_bn080916009_v07.rsp"
    ((response, rate),) = load_detectors(path, None, None, 0.0, None)
    shapes = Continuum.parse("band:-1,-2.3,250"), Line.parse("absorption:30,3,0.2")
    setup = Experiment(response, rate, *shapes, 10.0, (25, 35), (8, 900), None, True)
    assert stats.kstest(gains(setup, 12.0, 1500, False), stats.chi2(1).cdf).pvalue > 0.01
    amplitude, mean = setup.expect(np.array([12.0]), True)
    law = stats.ncx2(1, setup.fit(mean, amplitude)[0][0, 0])
    assert stats.kstest(gains(setup, 12.0, 1500, True), law.cdf).pvalue > 0.01


def test_the_free_search_is_no_worse_than_a_grid_of_fixed_lines(experiment):
    """Noise has many local minima, and the best of them beats every line of fixed shape."""
    setup = experiment("absorption:30,3,1", "cutoff:-1,250")
    amplitude, mean = setup.expect(np.full(100, 4.0), False)
    counts = np.random.default_rng(2).poisson(mean).astype(float)
    best = np.min(
        [
            experiment(f"absorption:{e},{e * w},1", "cutoff:-1,250", free=False).fit(
                counts, amplitude
            )[0][:, 1]
            for e in np.geomspace(15, 60, 30)
            for w in (0.045, 0.1, 0.3)
        ],
        axis=0,
    )
    shortfall = setup.fit(counts, amplitude)[0][:, 1] - best
    assert np.mean(shortfall < 0.02) >= 0.98
    assert shortfall.max() < 0.5
