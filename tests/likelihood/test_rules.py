"""The rules of the method, each against a calculation by hand."""

import by_hand
import numpy as np
import pandas as pd
import pytest
from by_hand import light_curve

import bayesline as bl

SIGMOID = bl.Model(bl.Sigmoid(7))


@pytest.mark.parametrize("alpha", [0, 1e-3, 0.2])
def test_poisson_occurrence_is_the_product_over_spectra(alpha):
    rows = by_hand.random_survey(1, bursts=1, detectors=1)
    snr, gamma = by_hand.spectra(rows)
    f = np.array([0, 1e-3, 0.5, 0.999])
    expected = by_hand.miss(by_hand.sigmoid(snr, rows.angle[0]), gamma, -np.log1p(-f), alpha)
    found = bl.reduce(rows, SIGMOID.replace(false_positive=alpha)).log_miss(f)
    np.testing.assert_allclose(np.exp(found[0]), expected, rtol=1e-11)


@pytest.mark.parametrize("alpha", [0, 0.01, 0.9])
def test_single_occurrence(alpha):
    rows = by_hand.random_survey(2, bursts=1, detectors=1)
    snr, gamma = by_hand.spectra(rows)
    m, f = by_hand.sigmoid(snr, rows.angle[0]) @ gamma, np.array([0, 0.3, 1])
    model = SIGMOID.replace(false_positive=alpha, occurrence="single")
    expected = (1 - alpha) ** 36 * (1 - f * (m - alpha) / (1 - alpha))
    np.testing.assert_allclose(np.exp(bl.reduce(rows, model).log_miss(f)[0]), expected, rtol=1e-11)


def test_any_detector_on_the_union_of_edges():
    ties = pd.concat(
        [
            light_curve([0, 2, 4, 8], [700, 420, 1300], detector="coarse"),
            light_curve([1, 2, 3, 3.5, 6, 9, 10], [400, 500, 90, 1100, 300, 600], detector="fine"),
        ]
    )
    apart = pd.concat([light_curve([0, 1], [600], detector="x"), light_curve([5, 6, 7], [500, 90])])
    for rows in (by_hand.random_survey(3, bursts=1, bins=5, detectors=3), ties, apart):
        p, gamma = by_hand.spectra_of_any(rows)
        reduced = bl.reduce(rows, SIGMOID.replace(detectors="any"))
        assert reduced.m[0] == pytest.approx(p @ gamma, rel=1e-12)
        assert np.exp(reduced.log_miss(0.7).item()) == pytest.approx(
            by_hand.miss(p, gamma, -np.log(0.3)), rel=1e-11
        )


def test_the_edge_in_a_gap_is_its_middle():
    rows = light_curve([0, 1, 5, 6, 8], [700, 0, 300, 900]).drop(index=1)
    rows["background_rate"] = [100, 80, 120]
    gamma = by_hand.weights([0, 3, 6, 8])
    expected = sum(by_hand.sigmoid(by_hand.snr(rows, *key), 20) * g for key, g in gamma.items())
    assert bl.reduce(rows, SIGMOID).m[0] == pytest.approx(expected, rel=1e-12)


def test_a_step_is_reached_at_its_threshold_and_cuts_are_inclusive():
    rows = light_curve([0, 1], [1000], background_rate=300.0, angle=85.0, e_low=25.0)  # SNR 7
    assert bl.reduce(rows, "gb880205-step").m[0] == 1
    for change in ({"counts": 999.9}, {"angle": 85.01}, {"e_low": 25.01}):
        assert bl.reduce(rows.assign(**change), "gb880205-step").m[0] == 0


@pytest.mark.parametrize("counts", [0, 95, 100])
def test_no_excess_shows_no_line(counts):
    assert bl.reduce(light_curve([0, 1], [counts], background_rate=100.0 * bool(counts))).m[0] == 0


def test_a_dropped_burst_has_no_false_positives():
    model = bl.load_model().replace(false_positive=0.1)
    assert bl.reduce(light_curve([0, 1], [900], angle=120.0), model).log_miss(0.5).item() == 0


def test_a_users_function_takes_the_place_of_the_sigmoid():
    frame = by_hand.random_survey(4, detected=1)
    rate, weight = by_hand.uniform_rule()
    evidence = by_hand.likelihood(by_hand.best_spectra(frame), rate) @ weight
    result = bl.fit(frame, bl.Model(by_hand.sigmoid, lambda tau: 1.0))
    assert result.exact.log_evidence == pytest.approx(np.log(evidence), rel=1e-9)


def test_a_users_function_must_give_probabilities():
    with pytest.raises(bl.InputError, match="between 0 and 1"):
        bl.fit(light_curve([0, 1], [900]), bl.Model(lambda snr, angle: snr))
