"""Uncertain models against brute-force integration over the literal likelihood."""

import itertools
from functools import partial

import by_hand
import numpy as np
import pytest
from scipy import stats

import bayesline as bl

FRAME = by_hand.random_survey(21, bursts=8, bins=6, detected=2, rate=200)
BURSTS = by_hand.best_spectra(FRAME)
RATE, WEIGHT = by_hand.uniform_rule(120, 30)


def normal_rule(points):
    z = np.linspace(-6, 6, points)
    return z, stats.norm.pdf(z) * (z[1] - z[0])


def at_threshold(bursts, snr50, rate=RATE):
    return by_hand.likelihood(bursts, rate, partial(by_hand.sigmoid, snr50=snr50))


@pytest.mark.parametrize("sigma", [1e-4, 0.2, 0.7])
def test_an_uncertain_threshold(sigma):
    result = bl.fit(FRAME, bl.load_model().replace(snr50={"median": 7, "sigma": sigma}))
    z, w = normal_rule(121)

    def marginal(rate):
        return w @ [at_threshold(BURSTS, s, rate) for s in 7 * np.exp(sigma * z)]

    evidence = marginal(RATE) @ WEIGHT
    assert result.exact.log_evidence == pytest.approx(np.log(evidence), abs=2e-4)
    rate, weight = by_hand.uniform_rule(60, -np.log1p(-result.exact.upper_limit))
    assert marginal(rate) @ weight / evidence == pytest.approx(0.95, abs=1e-4)
    central = bl.fit(FRAME).exact.upper_limit
    assert result.uncertainty.widening == pytest.approx(result.exact.upper_limit / central)
    assert "The model's uncertainty" in repr(result)


def test_an_uncertain_step():
    frame = FRAME[FRAME.detector == "d0"]
    bursts = by_hand.best_spectra(frame)
    # The likelihood is constant between the spectra's SNRs, so the integral is a finite sum.
    cuts = np.unique([s for burst in bursts for s in burst[0] if s > 0])
    chances = np.diff(stats.lognorm(0.3, scale=5).cdf([0, *cuts]))
    steps = [by_hand.likelihood(bursts, RATE, lambda s, _, c=c: 1.0 * (s >= c)) for c in cuts]
    model = bl.load_model("gb880205-step").replace(snr50={"median": 5, "sigma": 0.3})
    expected = np.log(chances @ steps @ WEIGHT)
    assert bl.fit(frame, model).exact.log_evidence == pytest.approx(expected, abs=1e-3)


def test_three_correlated_parameters():
    record = bl.load_model().to_dict() | {"correlation": {"snr50": {"angle_slope": -0.8}}}
    record["detectability"] |= {
        "snr50": {"median": 7, "sigma": 0.2},
        "width": {"median": 0.14, "sigma": 0.3},
        "angle_slope": {"median": 0.5, "sd": 0.2},
    }
    z, w = np.polynomial.hermite_e.hermegauss(9)
    evidence = 0
    for (a, wa), (b, wb), (c, wc) in itertools.product(zip(z, w / w.sum(), strict=True), repeat=3):
        values = 7 * np.exp(0.2 * a), 0.14 * np.exp(0.3 * b), 0.5 + 0.2 * (0.6 * c - 0.8 * a)
        detect = partial(
            by_hand.sigmoid, **dict(zip(("snr50", "width", "slope"), values, strict=True))
        )
        evidence += wa * wb * wc * by_hand.likelihood(BURSTS, RATE, detect) @ WEIGHT
    assert bl.fit(FRAME, record).exact.log_evidence == pytest.approx(np.log(evidence), abs=1e-3)


def test_two_surveys_share_the_uncertain_parameter():
    first, second = FRAME[FRAME.burst.isin(["b001", "b002"])], FRAME[FRAME.burst > "b004"]
    result = bl.consistency(
        first, second, bl.load_model().replace(snr50={"median": 7, "sigma": 0.4})
    )
    bursts, (z, w) = BURSTS[1:3] + BURSTS[5:], normal_rule(61)
    a, b = (
        np.array([at_threshold(part, s) for s in 7 * np.exp(0.4 * z)])
        for part in (bursts[:2], bursts[2:])
    )
    shared = w @ (a * b) @ WEIGHT
    factors = shared / (w @ ((a @ WEIGHT) * (b @ WEIGHT))), shared / (w @ a @ WEIGHT)
    found = result.log_bayes_factor
    assert [found.separate, found.blind] == pytest.approx(np.log(factors), abs=3e-4)
    assert found.no_lines is None
    alone = [
        w
        @ [
            at_threshold([(*x[:3], i == j) for j, x in enumerate(bursts)], s)
            for s in 7 * np.exp(0.4 * z)
        ]
        @ WEIGHT
        for i in range(5)
    ]
    assert result.probability.exact == pytest.approx(sum(alone[:2]) / sum(alone), abs=3e-4)


def test_the_linear_result_and_M_stay_central():
    model = bl.load_model().replace(snr50={"median": 7, "sigma": 0.2})
    wide, central = bl.compare(FRAME, model), bl.compare(FRAME)
    assert (wide.M, wide.linear) == (central.M, central.linear)
    assert wide.exact == bl.fit(FRAME, model).exact != central.exact
    with pytest.raises(bl.InputError, match="uncertain"):
        bl.reduce(FRAME, model)


def test_a_slope_that_could_make_the_threshold_negative_is_held_and_reported():
    model = bl.load_model().replace(angle_slope={"median": 0.5, "sd": 1})
    with pytest.warns(bl.BayeslineWarning, match="angle_slope reaches values"):
        assert 0 < bl.fit(FRAME, model).exact.upper_limit < 1
