"""The distribution of the number of detections."""

import itertools

import numpy as np
import pytest
from scipy import special

from bayesline.likelihood.compiled.evaluate import log_count_distribution
from bayesline.likelihood.curves import log_complement


def log_counts(log_miss, most):
    log_miss = np.array([log_miss], dtype=float)
    return log_count_distribution(log_miss, log_complement(log_miss), most)[0]


@pytest.mark.parametrize("most", [0, 3, 8, 11])
@pytest.mark.parametrize(
    "log_miss",
    [
        [-0.3, -2, -0.01, -0.7, -0.7, -5, -1e-3, -1.1],
        [-1e-300, -1e7, -0.5, -3e6, -1e-200, -900, -1e-30, -2],
        [0, -np.inf, -0.4, 0, -np.inf, -3, -1e-9, 0],
    ],
    ids=["ordinary", "extreme", "certain"],
)
def test_it_is_the_sum_over_every_outcome(log_miss, most):
    with np.errstate(divide="ignore"):
        log_hit = np.log(-np.expm1(log_miss))
    outcomes = np.array(list(itertools.product([False, True], repeat=8)))
    each = np.where(outcomes, log_hit, log_miss).sum(axis=1)
    expected = [np.logaddexp.reduce(each[outcomes.sum(axis=1) == k]) for k in range(most + 1)]
    np.testing.assert_allclose(log_counts(log_miss, most), expected, rtol=1e-13)


@pytest.mark.parametrize("rate", [1e-100, 0.1, 30, 1e5])
def test_thousands_of_equal_bursts_are_binomial_far_into_both_tails(rate):
    k = np.arange(1501)
    ways = -np.log(3001) - special.betaln(3001 - k, k + 1)
    expected = ways + k * np.log(-np.expm1(-rate)) - (3000 - k) * rate
    found = log_counts(np.full(3000, -rate), 1500)
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-10)
