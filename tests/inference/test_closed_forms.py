"""Posteriors that are known exactly."""

import by_hand
import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import betaln

import bayesline as bl


def close(value, rel=1e-8):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.mark.parametrize(
    ("M", "n"),
    [(0, 0), (1e-9, 0), (0.3, 0), (1, 1), (5.4, 1), (20, 0), (1e4, 9990), (1e5, 3)]
    + [(1e7, n) for n in (0, 1, 1234, 5_000_000, 9_999_000, 10_000_000)],
)
@pytest.mark.parametrize(("a", "b"), [(1, 1), (0.5, 0.5), (0.05, 0.05), (300, 2)])
def test_a_summary_has_a_beta_posterior(M, n, a, b):
    exact = bl.fit({"M": M, "detections": n}, prior=f"beta:{a},{b}", level=0.9).exact
    posterior = stats.beta(a + n, b + M - n)
    with mp.workdps(40):
        evidence = float(mp.log(mp.beta(a + n, mp.mpf(b) + M - n) / mp.beta(a, b)))
    assert exact.log_evidence == pytest.approx(evidence, rel=1e-10, abs=1e-12)
    assert abs(exact.log_evidence - evidence) <= exact.error + 1e-12
    assert exact.error < 1e-7
    assert exact.mean == close(posterior.mean())
    found = [exact.median, exact.upper_limit, exact.interval_low, exact.interval_high]
    assert found == close(posterior.ppf([0.5, 0.9, 0.05, 0.95]).tolist())


@pytest.mark.parametrize(
    ("M", "lowest"), [(0, 1e-3), (20, 1e-6), (20, 0.5), (3, 1e-200), (1e6, 1e-3)]
)
def test_the_log_uniform_prior(M, lowest):
    exact = bl.fit({"M": M, "detections": 0}, prior=f"log_uniform:{lowest}").exact

    def above(f):  # ∫ (1 − x)^M / x from f to 1
        with mp.workdps(30):
            if M > 1000:  # scaled, as mpmath's tolerance is absolute
                scale, steps = (1 - mp.mpf(f)) ** M, mp.linspace(f, f + 100 / M, 11)
                return scale * mp.quad(lambda x: (1 - x) ** M / x / scale, steps)
            return -mp.log(f) - sum((1 - mp.mpf(f)) ** k / k for k in range(1, M + 1))

    assert exact.log_evidence == pytest.approx(
        float(mp.log(above(lowest) / -mp.log(lowest))), abs=1e-9
    )
    assert float(above(exact.upper_limit) / above(lowest)) == close(0.05)


def test_the_headline_result():
    result = bl.compare("batse-gb880205")
    assert np.exp([result.exact.log_evidence, result.linear.log_evidence]) == close(
        [1 / 21, 1 / 40]
    )
    assert result.exact.upper_limit == close(1 - 0.05 ** (1 / 21))
    assert result.linear.upper_limit == close((1 - 0.05**0.5) / 20)
    assert (round(result.exact.upper_limit, 6), round(result.linear.upper_limit, 6)) == (
        0.132946,
        0.038820,
    )
    assert "3.4 times too tight" in result.verdict
    f = result["frequency"]
    np.testing.assert_allclose(result["exact_density"], 21 * (1 - f) ** 20, rtol=1e-9)
    np.testing.assert_allclose(
        result["linear_density"], np.maximum(40 * (1 - 20 * f), 0), atol=1e-9
    )
    np.testing.assert_allclose(result["exact_cdf"], 1 - (1 - f) ** 21, atol=1e-12)


@pytest.mark.parametrize("M", [0, 0.4, 1, 1.0001, 50, 1e7])
def test_the_linear_evidence(M):
    evidence = np.exp(bl.compare({"M": M, "detections": 0}).linear.log_evidence)
    assert evidence == close(1 / (2 * M) if M >= 1 else 1 - M / 2)


def test_the_linear_result_with_detections():
    m = [0.3, 0.8, 1, 1, 0.5]
    table = pd.DataFrame({"burst": list("abcde"), "m": m, "detected": [1, 1, 0, 0, 0]})
    linear = bl.compare(table).linear
    assert linear.log_evidence == close(np.log(0.24 / 2.5**3) + betaln(3, 2))
    assert linear.upper_limit == close(stats.beta(3, 2).ppf(0.95) / 2.5)


def test_a_prior_that_excludes_the_linear_result():
    result = bl.compare("batse-gb880205", prior="log_uniform:0.1")
    assert result.linear.upper_limit is None and result.linear.log_evidence is None
    assert "no probability" in result.verdict


def test_a_step_model_without_detections_has_a_beta_posterior():
    result = bl.fit("simulated-batse", "gb880205-step")
    assert result.exact.log_evidence == close(-np.log(result.M + 1))
    assert result.exact.upper_limit == close(stats.beta(1, result.M + 1).ppf(0.95))


@pytest.mark.parametrize(
    ("occurrence", "evidence"), [("poisson", 1 / 1.4 - 1 / 1.9), ("single", 11 / 60)]
)
def test_a_per_burst_table(occurrence, evidence):
    table = pd.DataFrame({"burst": ["a", "b"], "m": [0.4, 0.5], "detected": [0, 1]})
    result = bl.fit(table, bl.load_model().replace(occurrence=occurrence))
    assert result.exact.log_evidence == close(np.log(evidence))


def test_no_usable_burst_returns_the_prior():
    result = bl.fit(by_hand.light_curve([0, 1], [900], angle=170.0), prior="beta:2,5")
    assert result.M == 0
    assert result.exact.upper_limit == close(stats.beta(2, 5).ppf(0.95))
    assert "the data tell nothing" in repr(result)


def test_a_posterior_beyond_the_last_double_below_one():
    """Many faint bursts, all detected, put λ near 60, where f rounds to 1."""
    frame = by_hand.random_survey(7, bursts=1, bins=14, detectors=1, detected=1, rate=12)
    survey = pd.concat([frame.assign(burst=f"b{i}") for i in range(70)])
    rate, weight = by_hand.uniform_rule(600, 300)
    log_terms = 70 * np.log(by_hand.likelihood(by_hand.best_spectra(frame), rate)) + np.log(weight)
    assert rate[log_terms.argmax()] > 45
    assert bl.fit(survey).exact.log_evidence == close(np.logaddexp.reduce(log_terms))
    with pytest.warns(bl.BayeslineWarning, match="only estimated"):
        assert bl.fit(bl.reduce(survey)).exact.error > 0.1


@pytest.mark.parametrize(
    ("law", "name", "lines"),
    [
        (bl.Uniform(), {}, lambda T: T * T / 2),
        (bl.Exponential(2), {"kind": "exponential", "b": 2}, lambda T: np.expm1(-2 * T) + 2 * T),
        (bl.PowerLaw(0.5), {"kind": "power_law", "b": 0.5}, lambda T: T**1.5 / 0.75),
    ],
)
def test_the_constant_c(law, name, lines):
    frame = by_hand.random_survey(8, bursts=3, bins=12, detectors=1, detected=2, rate=60)
    spans = frame.groupby("burst").t_stop.max() - frame.groupby("burst").t_start.min()
    x, w = np.polynomial.legendre.leggauss(500)
    c, likelihood = 10 ** (3 * x - 1), w / 2
    for burst, span in zip(by_hand.best_spectra(frame, **name), spans, strict=True):
        likelihood = likelihood * by_hand.likelihood([burst], c * lines(span))
    exact = bl.fit_constant(frame, bl.Model(bl.Sigmoid(7), law), c_range=(1e-4, 100)).exact
    assert exact.log_evidence == close(np.log(likelihood.sum()))
    assert exact.mean == close(likelihood @ c / likelihood.sum())
