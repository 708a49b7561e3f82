import by_hand
import numpy as np
import pytest

import bayesline as bl
from bayesline.hypothesis.persistence import LAWS

CASES = [("exponential", b) for b in (1e-7, 1e-3, 0.3, 7, 300)]
CASES += [("power_law", b) for b in (-4, -1, 0, 0.5, 0.999)]
EDGES = {
    "uneven": np.cumsum([0, 0.064, 2, 0.3, 0.064, 11, 0.5, 0.5, 40]),
    "fine among wide": np.cumsum([0, 300, 1e-3, 1e-3, 2e-3, 200, 1e-3, 1e-3, 1e-3, 100]),
    "many": np.cumsum(np.random.default_rng(1).lognormal(-2, 0.5, 45)),
}


@pytest.mark.parametrize("edges", EDGES)
@pytest.mark.parametrize(("kind", "b"), CASES)
def test_each_weight_matches_high_precision(kind, b, edges):
    gamma = bl.persistence_weights(EDGES[edges], LAWS[kind](b))
    for key, expected in by_hand.weights(EDGES[edges], kind, b).items():
        assert gamma[key] == pytest.approx(expected, rel=1e-8, abs=1e-40), key


@pytest.mark.parametrize("edges", EDGES)
@pytest.mark.parametrize(("kind", "b"), CASES)
def test_the_compiled_pass_matches_high_precision(kind, b, edges):
    widths = np.diff(EDGES[edges])
    counts = np.random.default_rng(2).uniform(90, 400, len(widths)) * widths
    rows = by_hand.light_curve(EDGES[edges], counts)
    snr, gamma = by_hand.spectra(rows, kind=kind, b=b)
    p = by_hand.sigmoid(snr, 20)
    reduced = bl.reduce(rows, bl.Model(bl.Sigmoid(7), LAWS[kind](b)))
    assert reduced.m[0] == pytest.approx(p @ gamma, rel=1e-10)
    assert np.exp(reduced.log_miss(0.9).item()) == pytest.approx(
        by_hand.miss(p, gamma, np.log(10)), rel=1e-10
    )


@pytest.mark.parametrize(("kind", "b"), CASES)
def test_one_bin_has_all_the_weight(kind, b):
    assert bl.persistence_weights([3, 5], LAWS[kind](b))[0, 1] == pytest.approx(1, rel=1e-14)


@pytest.mark.parametrize(
    ("density", "law"),
    [
        (lambda tau: 1.0, {}),
        (lambda tau: 5 * np.exp(-0.3 * tau), {"kind": "exponential", "b": 0.3}),
        (lambda tau: tau**-0.5, {"kind": "power_law", "b": 0.5}),
    ],
)
def test_a_users_density_gives_its_closed_form(density, law):
    gamma = bl.persistence_weights(EDGES["uneven"], bl.CustomPersistence(density))
    for key, expected in by_hand.weights(EDGES["uneven"], **law).items():
        assert gamma[key] == pytest.approx(expected, rel=1e-8, abs=1e-13)


@pytest.mark.parametrize(
    ("density", "cause"),
    [(lambda tau: 1 / tau, "diverges"), (lambda tau: 1 - tau, "not negative")],
)
def test_an_impossible_density_is_refused(density, cause):
    with pytest.raises(bl.InputError, match=cause):
        bl.persistence_weights([0, 1, 2], bl.CustomPersistence(density))
