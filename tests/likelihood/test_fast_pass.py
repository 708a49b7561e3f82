"""The compiled pass against the literal product."""

import itertools
import subprocess
import sys
import tracemalloc

import by_hand
import mpmath as mp
import numpy as np
import pytest

import bayesline as bl
from bayesline.likelihood import passes, series
from bayesline.likelihood.literal import every_spectrum, literal_log_miss

F = np.array([0, 1e-300, 1e-12, 1e-4, 0.05, 0.5, 0.99, 1 - 1e-8, 1 - 2**-53, 1])
LAWS = [bl.Uniform(), bl.Exponential(0.2), bl.Exponential(300), bl.PowerLaw(0.9), bl.PowerLaw(-4)]


def assert_matches_literal(survey, model):
    found = bl.reduce(survey, model).log_miss(F).values
    expected = [literal_log_miss(burst, model, F) for burst in survey]
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-305)


@pytest.mark.parametrize("law", LAWS, ids=str)
@pytest.mark.parametrize("rule", [bl.Sigmoid(7), bl.Step(5, 0.5)], ids=["sigmoid", "step"])
@pytest.mark.parametrize("detectors", ["best", "any"])
def test_log_miss_is_within_1e_10_for_every_f(law, rule, detectors):
    for bins, alpha, occurrence in itertools.product(
        (1, 9, 70), (0, 1e-5, 0.3), ("poisson", "single")
    ):
        survey = bl.load_survey(by_hand.random_survey(bins, bursts=2, bins=bins))
        model = bl.Model(rule, law, detectors=detectors, occurrence=occurrence)
        assert_matches_literal(survey, model.replace(false_positive=alpha))


@pytest.mark.parametrize("rate", [3, 100, 1e5])
def test_faint_and_saturated_bursts(rate):
    survey = bl.load_survey(by_hand.random_survey(5, bursts=2, bins=300, detectors=1, rate=rate))
    assert_matches_literal(survey, bl.load_model())


def fine_burst(gain):
    """330 uneven bins, some empty, whose rate is `gain` times the background in the first third."""
    random = np.random.default_rng(4)
    edges = np.cumsum(random.uniform(0.01, 0.04, 331))
    counts = random.poisson(100 * np.diff(edges) * np.where(np.arange(330) < 110, gain, 1))
    return by_hand.light_curve(edges, counts, background_rate=100.0, angle=0.0)


@pytest.mark.parametrize("width", [0.002, 0.02, 0.14, 3])
@pytest.mark.parametrize("gain", [0.5, 1, 2.2, 4])
def test_faint_rows_and_the_others_add_up(monkeypatch, width, gain):
    shorter, left = passes.fold_faint_rows, []
    monkeypatch.setattr(passes, "fold_faint_rows", lambda *a: left.append(shorter(*a)) or left[-1])
    survey, model = bl.load_survey(fine_burst(gain)), bl.Model(bl.Sigmoid(3, width))
    assert_matches_literal(survey, model)
    assert len(left[0]) < 300 and (gain < 2 or len(left[0]) > 10)
    reduced, spectra = bl.reduce(survey, model), every_spectrum(survey.bursts[0], model)
    np.testing.assert_allclose(reduced.m, spectra.m, rtol=1e-12)
    np.testing.assert_allclose(reduced.max_snr, spectra.snr.max(), rtol=1e-14)


def test_a_fine_burst_below_its_background_has_a_negative_highest_snr():
    survey = by_hand.light_curve(np.arange(301.0), np.full(300, 90), background_rate=100.0)
    reduced = bl.reduce(survey, bl.Sigmoid(7))
    assert (reduced.m[0], reduced.max_snr[0]) == (0, pytest.approx(-10 / np.sqrt(900)))


@pytest.mark.parametrize("law", LAWS, ids=str)
@pytest.mark.parametrize("alpha", [1e-5, 0.3])
def test_four_terms_are_enough_for_slight_weights_with_false_positives(law, alpha):
    model = bl.Model(bl.Sigmoid(3, false_positive=alpha), law)
    assert_matches_literal(bl.load_survey(fine_burst(2.2)), model)


@pytest.mark.parametrize("rule", [bl.Sigmoid(7), by_hand.sigmoid], ids=["built-in", "own"])
@pytest.mark.parametrize("peak", [1e6, 1e9])
def test_a_bright_peak_leaves_no_rounding_in_the_spectra_after_it(rule, peak):
    # Five bins expect 8 counts, so many spectra have no net counts, where the sigmoid jumps.
    counts = np.random.default_rng(2).poisson(1.6, 60)
    counts[0] = peak
    edges = np.arange(61) / 16
    survey = by_hand.light_curve(edges, counts, background_rate=25.6, angle=0.0)
    m = 0.0
    for (j, k), gamma in by_hand.weights(edges).items():
        total = int(counts[j:k].sum())
        if (net := (5 * total - 8 * (k - j)) / 5) > 0:
            m += gamma / (1 + np.exp(-(net / np.sqrt(10 * total) / 7 - 1) / 0.14))
    assert bl.reduce(survey, bl.Model(rule)).m[0] == pytest.approx(m, rel=1e-12, abs=0)


@pytest.mark.parametrize("occurrence", ["poisson", "single"])
@pytest.mark.parametrize("alpha", [1e-6, 0.3])
@pytest.mark.parametrize("counts", [90, 400])
def test_one_bin_that_is_less_likely_to_show_a_true_line_than_a_false_one(
    occurrence, alpha, counts
):
    rule = bl.Sigmoid(7, 0.01, 0, false_positive=alpha)
    survey = by_hand.light_curve([0, 1], [counts])
    p = 1 / (1 + np.exp(-(300 / np.sqrt(4000) / 7 - 1) / 0.01)) if counts > 100 else 0
    found = bl.reduce(survey, bl.Model(rule, occurrence=occurrence)).log_miss(F).values[0]
    np.testing.assert_allclose(found, np.log1p(-(F * p + (1 - F) * alpha)), rtol=1e-10)


def test_short_stretches_of_rows_give_the_same_sums(monkeypatch):
    survey = bl.load_survey(by_hand.random_survey(3, bursts=2, bins=12))
    model = bl.load_model().replace(detectors="any")
    monkeypatch.setattr(passes, "_STRETCH", 30)
    assert_matches_literal(survey, model)
    scanned = bl.scan_thresholds(survey, model, snr50=7, max_e_low=25).M.item()
    assert scanned == pytest.approx(sum(every_spectrum(burst, model).m for burst in survey))


def test_a_burst_that_is_cut_into_pieces():
    survey = bl.simulate_survey(1, bins=2100, detectors=1, brightness=8)
    found = bl.reduce(survey).log_miss([0.5, 1]).values[0]
    expected = literal_log_miss(survey.bursts[0], bl.load_model(), [0.5, 1])
    np.testing.assert_allclose(found, expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("x", "terms"), [(series.SLIGHT, 4), (series.LIGHT, 6), (series.HEAVY, series.ORDER)]
)
def test_the_truncated_series_keeps_its_documented_bound(x, terms):
    with mp.workdps(60):
        for p in map(mp.mpf, (1e-9, 0.01, 0.2, 0.5, 0.8, 0.99)):
            term = lambda t, p=p: mp.log(1 - p + p * mp.exp(-t))  # noqa: E731
            truncated = sum(c * mp.mpf(x) ** k for k, c in enumerate(mp.taylor(term, 0, terms)))
            assert abs(truncated / term(x) - 1) < 2e-11


def test_the_thread_count_changes_no_bit():
    survey = bl.simulate_survey(3, bins=2500, detectors=1, brightness=5)
    one, several = (bl.reduce(survey, threads=threads).log_miss(F) for threads in (1, 5))
    np.testing.assert_array_equal(one, several)


def test_a_users_function_never_holds_all_spectra():
    survey = bl.simulate_survey(1, bins=3000, detectors=1)
    model = bl.Model(by_hand.sigmoid)
    bl.reduce(bl.simulate_survey(1), model)
    tracemalloc.start()
    reduced = bl.reduce(survey, model, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * reduced.spectra[0] / 2  # half of one array over the spectra
    np.testing.assert_allclose(reduced.m, bl.reduce(survey, bl.Sigmoid(7)).m, rtol=1e-12)


def test_it_runs_where_no_cache_can_be_written_and_gives_the_cached_bits():
    script = (
        "import bayesline as bl\n"
        "reduced = bl.reduce(bl.simulate_survey(12, bins=300))\n"
        "print(reduced.log_miss([0.1, 0.9, 1]).values.tobytes().hex())\n"
        "from bayesline.likelihood.compiled.sweep import sweep\n"
        "print(type(sweep._cache).__name__, bool(sweep.stats.cache_hits))"
    )
    nowhere = "from numba.core import caching; caching.CacheImpl._locator_classes = []\n"
    bl.reduce(bl.simulate_survey(1, detectors=1)).log_miss(0.5)  # fills the cache
    cached, fresh = (
        subprocess.check_output([sys.executable, "-c", start + script], text=True).splitlines()
        for start in ("", nowhere)
    )
    assert (cached[1], fresh[1]) == ("FunctionCache True", "NullCache False")
    assert cached[0] == fresh[0]
