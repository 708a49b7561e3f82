import itertools

import by_hand
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesline as bl


def test_ginga_against_batse():
    result = bl.consistency("ginga-gb880205", "batse-gb880205", prior_odds=3)
    assert result.probability == pytest.approx({"exact": 5.4 / 25.4, "linear": 5.4 / 25.4})
    shared, ginga = 1 / (25.4 * 26.4), 1 / (5.4 * 6.4)
    factors = np.exp([result.log_bayes_factor.separate, result.log_bayes_factor.blind])
    assert factors == pytest.approx([shared / ginga * 21, shared / ginga], rel=1e-10)
    assert factors == pytest.approx([1.0823, 0.05154], rel=1e-4)
    assert result.posterior_odds.separate == pytest.approx(3 * factors[0])
    assert (result.log_bayes_factor.no_lines, result.excluded) == (None, ["no_lines"])


def test_perfect_bursts_are_hypergeometric_however_they_are_given():
    def table(prefix, M, n):
        names = [f"{prefix}{i}" for i in range(M)]
        return pd.DataFrame({"burst": names, "m": 1.0, "detected": np.arange(M) < n})

    firsts = ({"M": 6, "detections": 5}, table("a", 6, 5))
    for pair in itertools.product(firsts, ({"M": 30, "detections": 4}, table("b", 30, 4))):
        result = bl.consistency(*pair, prior="jeffreys")
        assert result.probability.exact == pytest.approx(
            stats.hypergeom(36, 30, 9).cdf(4), rel=1e-9
        )
        assert result.probability.linear == pytest.approx(stats.binom(9, 30 / 36).cdf(4), rel=1e-9)
        assert result.excluded == ["blind", "no_lines"]


def test_false_positives_keep_every_rival_alive():
    first = by_hand.random_survey(1, bursts=2, detected=1, rate=150)
    second = by_hand.random_survey(2, bursts=2, detected=1).replace({"b000": "c0", "b001": "c1"})
    result = bl.consistency(first, second, bl.Sigmoid(7, false_positive=0.002))
    rate, weight = by_hand.uniform_rule()
    bursts = by_hand.best_spectra(first) + by_hand.best_spectra(second)

    def chance(outcomes, rate, which=slice(None)):
        marked = [(*burst[:3], seen) for burst, seen in zip(bursts[which], outcomes, strict=True)]
        return by_hand.likelihood(marked, rate, alpha=0.002)

    pairs = {o: chance(o, rate) @ weight for o in set(itertools.permutations((1, 1, 0, 0)))}
    assert result.probability.exact == pytest.approx(1 - pairs[0, 0, 1, 1] / sum(pairs.values()))
    own = [chance((1, 0), rate, part) @ weight for part in (slice(2), slice(2, 4))]
    dark = [chance((1, 0), 0.0, part) for part in (slice(2), slice(2, 4))]
    rivals = {"separate": own[0] * own[1], "blind": own[0] * dark[1], "no_lines": np.prod(dark)}
    expected = {name: np.log(pairs[1, 0, 1, 0] / value) for name, value in rivals.items()}
    assert result.log_bayes_factor == pytest.approx(expected, rel=1e-9)


def test_without_detections_the_probability_is_one():
    result = bl.consistency("batse-gb870303", {"M": 0, "detections": 0})
    assert result.probability == {"exact": 1, "linear": 1}
    assert result.log_bayes_factor.no_lines == pytest.approx(-np.log(51))


def test_a_burst_in_both_surveys_draws_a_warning():
    frame = by_hand.random_survey(1)
    with pytest.warns(bl.BayeslineWarning, match="share 3 burst names"):
        bl.consistency(frame, frame)


@pytest.mark.filterwarnings("ignore:summary has no light curves")
@pytest.mark.parametrize("snr50", [7.0, {"median": 7.0, "sigma": 0.001}])
def test_a_divergent_probability_leaves_the_bayes_factors(snr50):
    # The summary's P(1 | f) has (1 − f)^(−0.7), and Jeffreys' prior another (1 − f)^(−0.5).
    pair = by_hand.light_curve([0, 1], [700], detected=1), {"M": 0.3, "detections": 0}
    model = bl.load_model().replace(snr50=snr50)
    with pytest.warns(bl.BayeslineWarning, match="undefined under the prior jeffreys"):
        result = bl.consistency(*pair, model, "jeffreys")
    assert result.probability.exact is None
    assert "none is undefined" in " ".join(repr(result).split())
    # One bin has 1 − q = p f, and p cancels.
    blind = special.betaln(1.5, 0.8) - special.betaln(1.5, 0.5)
    assert result.log_bayes_factor.blind == pytest.approx(blind, abs=1e-5)


def test_sensitivity_outlives_a_prior_under_which_the_probability_diverges():
    table = pd.DataFrame({"burst": ["a"], "m": 0.5, "detected": 1})
    model = bl.load_model().replace(occurrence="single")
    with pytest.warns(bl.BayeslineWarning, match="undefined"):
        result = bl.sensitivity(table, model, versus={"M": 0.3, "detections": 0})
    # Uniform prior: ∫ (f/2) (1 − f)^0.3 against ∫ (1 − f/2) 0.3 f (1 − f)^(−0.7).
    first = special.beta(2, 1.3) / 2
    second = 0.3 * (special.beta(2, 0.3) - special.beta(3, 0.3) / 2)
    uniform, jeffreys, _ = (case.probability for case in result.cases)
    assert (uniform, jeffreys) == (pytest.approx(first / (first + second), rel=1e-10), None)
    assert "only the probability is missing" in result.notes[-1]
    assert not any("cannot produce" in note for note in result.notes)


def test_odds_that_round_to_one_are_printed_as_one():
    empty = {"M": 0, "detections": 0}
    assert "1 - " not in repr(bl.consistency(empty, empty))
