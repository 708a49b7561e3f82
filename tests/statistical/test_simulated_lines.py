"""Simulations that share no formula with the likelihood."""

import by_hand
import numpy as np
import pytest
from scipy import stats

import bayesline as bl

ROWS = by_hand.random_survey(3, bursts=1, bins=7, detectors=1, rate=350)
EDGES = np.array(by_hand.own_edges(ROWS))
DENSITIES = {
    bl.Uniform(): lambda random, n, T: random.uniform(0, T, n),
    bl.Exponential(0.7): lambda random, n, T: random.exponential(1 / 0.7, n),
    bl.PowerLaw(0.5): lambda random, n, T: T * random.random(n) ** 2,
}


def place_lines(random, law, count):
    """Draw lines that lie within the burst, and return the edges of the spectrum of each."""
    span = EDGES[-1] - EDGES[0]
    start = random.uniform(EDGES[0], EDGES[-1], 4 * count)
    stop = start + DENSITIES[law](random, 4 * count, span)
    start, stop = (times[stop < EDGES[-1]][:count] for times in (start, stop))
    j, k = (np.abs(times[:, None] - EDGES).argmin(axis=1) for times in (start, stop))
    holder = np.searchsorted(EDGES, (start + stop) / 2) - 1
    return np.where(j == k, holder, j), np.where(j == k, holder + 1, k)


@pytest.mark.parametrize("law", DENSITIES, ids=str)
@pytest.mark.parametrize(("f", "alpha"), [(0.3, 0), (0.95, 0), (0.6, 0.01)])
def test_placing_lines_reproduces_q(law, f, alpha):
    random, trials = np.random.default_rng(0), 60_000
    lines = random.poisson(-np.log1p(-f), trials)
    holds = np.zeros((trials, 8, 8), dtype=bool)
    holds[np.repeat(np.arange(trials), lines), *place_lines(random, law, lines.sum())] = True
    j, k = np.triu_indices(8, 1)
    snr = np.array([by_hand.snr(ROWS, *pair) for pair in zip(j, k, strict=True)])
    chance = np.where(holds[:, j, k], by_hand.sigmoid(snr, ROWS.angle[0]), alpha)
    missed = (random.random(chance.shape) >= chance).all(axis=1).sum()
    q = np.exp(
        bl.reduce(ROWS, bl.Model(bl.Sigmoid(7, false_positive=alpha), law)).log_miss(f).item()
    )
    assert 0.05 < q < 0.98
    assert stats.binomtest(missed, trials, q).pvalue > 1e-3


def test_the_posterior_covers_the_true_f():
    """Simulation-based calibration: with f from the prior, its posterior rank is uniform."""
    frame = by_hand.random_survey(4, bursts=25, bins=5, detectors=1)
    bursts, random = by_hand.best_spectra(frame), np.random.default_rng(1)
    ranks, exact, linear = [], [], []
    for f in random.beta(1, 3, 250):
        q = np.array([by_hand.likelihood([burst], -np.log1p(-f)) for burst in bursts])
        survey = frame.assign(detected=np.repeat(random.random(25) > q, 5))
        result = bl.compare(survey, prior="beta:1,3", level=0.9)
        ranks.append(np.interp(f, result["frequency"], result["exact_cdf"]))
        exact.append(f < result.exact.upper_limit)
        linear.append(f < result.linear.upper_limit)
    assert stats.kstest(ranks, "uniform").pvalue > 0.01
    assert stats.binomtest(sum(exact), 250, 0.9).pvalue > 0.01
    assert stats.binomtest(sum(linear), 250, 0.9).pvalue < 1e-6  # so the test can tell


def test_the_simulator_draws_detections_at_its_f():
    survey = bl.simulate_survey(1500, seed=2, f=0.4, bins=4, detectors=1, brightness=20)
    exact = bl.fit(survey, level=0.999).exact
    assert 0.3 < exact.interval_low < 0.4 < exact.interval_high < 0.5


def test_a_brightness_beyond_any_count_is_refused():
    with pytest.raises(bl.InputError, match="brightness must be at most"):
        bl.simulate_survey(1, brightness=1e30)
