"""`calibrate` on tables simulated from known sigmoids."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import bayesline as bl
from bayesline.calibration.goodness import goodness_of_fit
from bayesline.calibration.outcomes import read_outcomes

TRUTH = {"snr50": 5.0, "width": 0.2, "angle_slope": 0.8}


def simulated(size, seed=1, angles=(0.0, 30.0, 55.0, 78.0)):
    rng = np.random.default_rng(seed)
    snr, angle = rng.uniform(0.5, 16, size), rng.choice(angles, size)
    p = np.empty(size)
    for each in angles:
        p[angle == each] = bl.Sigmoid(**TRUTH).probability(snr[angle == each], each)
    return pd.DataFrame({"snr": snr, "angle": angle, "detected": rng.random(size) < p}), p


@pytest.fixture(scope="module")
def fitted():
    table = simulated(4000)[0]
    return table, bl.calibrate(table, seed=1, draws=500)


def test_known_parameters_are_recovered(fitted):
    result = fitted[1]
    for name, value in TRUTH.items():
        low, high = result.intervals[name]
        assert low < value < high
        assert high - low < 0.4 * value
    assert result.sampled.r_hat < 1.01
    assert result.goodness.p_value > 0.01


def test_the_models_uncertainty_is_the_likelihoods(fitted, tmp_path):
    table, result = fitted
    tilt = 1 - np.cos(np.radians(table["angle"].to_numpy()))

    def log_odds(x):
        return (table["snr"].to_numpy() / (np.exp(x[0]) * (1 + x[2] * tilt)) - 1) / np.exp(x[1])

    sign = 2 * table["detected"].to_numpy() - 1
    best = optimize.minimize(lambda x: -special.log_expit(sign * log_odds(x)).sum(), [1, -1, 0.5]).x
    slopes, p = optimize.approx_fprime(best, log_odds), special.expit(log_odds(best))
    covariance = np.linalg.inv(slopes.T * (p * (1 - p)) @ slopes)
    errors = np.sqrt(np.diag(covariance))

    bl.save_model(result.model, tmp_path / "model.toml")
    model = bl.load_model(tmp_path / "model.toml")
    order = [model.uncertainty.names.index(name) for name in TRUTH]
    spreads = [model.uncertainty.spreads[index] for index in order]
    centre = [np.log(s.median) if s.logarithmic else s.median for s in spreads]
    assert np.all(np.abs(centre - best) < 0.25 * errors)
    np.testing.assert_allclose([s.scale for s in spreads], errors, rtol=0.12)
    mixing = model.uncertainty.mixing()[order]
    np.testing.assert_allclose(mixing @ mixing.T, covariance / np.outer(errors, errors), atol=0.1)
    assert (model.detectability.max_angle, model.detectability.max_e_low) == (80, np.inf)


def test_counts_are_read_as_their_single_trials():
    single = simulated(3000)[0].round({"snr": 0})
    counts = single.groupby(["snr", "angle"])["detected"].agg(trials="size", detections="sum")
    for name in ("snr", "angle", "trials", "detections"):
        np.testing.assert_array_equal(*(getattr(read_outcomes(t), name) for t in (single, counts)))


def test_pooling_a_long_table_keeps_its_expected_detections():
    table, p = simulated(100_000)
    pooled = read_outcomes(table)
    assert len(pooled.snr) < 3000
    assert (pooled.trials.sum(), pooled.detections.sum()) == (len(table), table["detected"].sum())
    sigmoid = bl.Sigmoid(**TRUTH)
    chances = [sigmoid.probability(*row) for row in zip(pooled.snr, pooled.angle, strict=True)]
    # Half the logistic's largest curvature, times the variance of the log odds in a cell.
    bound = 0.5 * 0.0962 * (0.005 / TRUTH["width"]) ** 2 / 12
    assert pooled.trials @ chances / len(p) == pytest.approx(p.mean(), abs=bound)


def test_goodness_measures_a_known_departure():
    table, p = simulated(40_000)
    columns = table["angle"].to_numpy(), np.ones(len(p))
    p_value, misfit = goodness_of_fit(p, *columns, 1.0 * table["detected"].to_numpy(), 0)
    assert p_value > 0.01
    # Noise gives misfit² a standard deviation of √(2 Σ (pq)²)/N, and Σ (pq)² is 0.2 an angle.
    assert misfit**2 < 3 * np.sqrt(2 * 4 * 0.2) / len(p)
    capped = np.random.default_rng(2).random(len(p)) < 0.9 * p
    p_value, misfit = goodness_of_fit(p, *columns, 1.0 * capped, 0)
    assert p_value < 1e-10
    assert misfit == pytest.approx(0.1 * np.sqrt(np.mean(p**2)), rel=0.1)


def test_a_flat_fit_does_not_hide_a_falling_table():
    p, found = np.linspace(0.52, 0.54, 6), np.array([900.0, 900, 530, 530, 160, 160])
    p_value, misfit = goodness_of_fit(p, np.zeros(6), np.full(6, 1000.0), found, 2)
    assert p_value < 1e-10
    assert misfit == pytest.approx(np.sqrt(np.mean((found / 1000 - p) ** 2)), rel=0.01)


def test_one_angle_and_a_plateau_draw_warnings(cli, tmp_path):
    snr = np.arange(1.0, 15)
    found = np.round(140 * special.expit((snr / 5 - 1) / 0.1))
    table = pd.DataFrame({"snr": snr, "angle": 32, "trials": 200, "detections": found})
    table.to_csv(tmp_path / "counts.csv", index=False)
    labels = ["--instrument", "GBM-BGO", "--band", 300, 500, "--max-e-low", 250]
    out = ["--out", tmp_path / "bgo.toml", "--draws", 200, "--seed", 1, "--json"]
    run = cli("calibrate", tmp_path / "counts.csv", *labels, *out)
    assert "one angle only" in run.err
    assert "fits badly" in run.err
    model = bl.load_model(tmp_path / "bgo.toml")
    assert "one angle only" in model.cautions[0] and "fits badly" in " ".join(model.cautions)
    assert (model.name, model.instrument, model.band) == ("bgo", "GBM-BGO", (300, 500))
    assert (model.detectability.max_angle, model.detectability.max_e_low) == (35, 250)
    assert model.uncertainty.names == ["snr50", "width"]
    for name in TRUTH:
        assert run.json[name] == getattr(model.detectability, name)


def test_a_curve_that_detects_lines_in_background_draws_a_warning(fitted):
    snr = np.linspace(0.1, 3, 15)
    found = np.round(2000 * special.expit((snr / 0.5 - 1) / (1 / np.log(3))))  # 1/4 at SNR 0
    table = pd.DataFrame({"snr": snr, "angle": 10, "trials": 2000, "detections": found})
    with pytest.warns(bl.BayeslineWarning) as caught:
        result = bl.calibrate(table, seed=1, draws=200)
    assert any("p = 0.25 at an SNR near 0" in str(each.message) for each in caught)
    assert "background alone" in " ".join(result.model.cautions)
    assert "background alone" not in " ".join(fitted[1].model.cautions)


def test_a_table_of_detections_only_draws_a_warning():
    with pytest.warns(bl.BayeslineWarning) as caught:
        result = bl.calibrate(simulated(100)[0].assign(detected=1), seed=1, draws=100)
    assert any("All lines were detected" in str(each.message) for each in caught)
    assert any("Do not use" in note for note in result.notes)


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({"detected": None}, {}, "missing column 'detected'"),
        ({"detected": [0, 2]}, {}, "row 2"),
        ({"angle": [10, 190]}, {}, "between 0 and 180"),
        ({"snr": [-1, 0]}, {}, "above 0"),
        ({"snr": [1, np.nan]}, {}, "finite"),
        ({"trials": 3, "detections": 1}, {}, "keep only one"),
        ({"detected": None, "trials": 3, "detections": [1, 4]}, {}, "more than the trials"),
        ({"detected": None, "trials": 3, "detections": [0.1, 0.9]}, {}, "not a count"),
        ({"instrument": ["GBM-NaI", "GBM-BGO"]}, {}, "holds for one"),
        ({"band_low": 25, "band_high": 35}, {"band": (50, 300)}, "is for the band"),
        ({}, {"angle_slope": -5}, "negative"),
        ({}, {"max_angle": 200}, "max_angle"),
        ({}, {"level": 95}, "level"),
    ],
)
def test_bad_input_is_named(columns, options, cause):
    table = {"snr": [2, 9], "angle": [10, 60], "detected": [0, 1]} | columns
    with pytest.raises(bl.InputError, match=cause):
        bl.calibrate(pd.DataFrame({k: v for k, v in table.items() if v is not None}), **options)
