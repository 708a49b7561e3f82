"""`population` on toy bursts whose lines are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from written_map import toy_bursts, with_map

import bayesline as bl
from bayesline.report import map_plots

pytestmark = pytest.mark.filterwarnings("ignore::bayesline.BayeslineWarning")
QUICK = {"seed": 1, "draws": 500, "tune": 100, "chains": 2}


def test_a_distribution_is_recovered():
    log_bayes, m, lined = toy_bursts(120, 0.5, energy_scatter=0.3)
    result = bl.population(with_map(log_bayes, m), pointwise=True, **QUICK)
    for name, truth, most in [
        ("f", 0.5, 0.3),
        ("energy", 75, 20),
        ("energy_scatter", 0.3, 0.2),
        ("strength", -0.4, 0.2),
    ]:
        _, low, high = result[name].values
        assert low < truth < high < low + most, name
    assert result.lines_found and result.r_hat < 1.01 and result.divergences == 0
    assert np.mean((result["line_probability"].values > 0.5) == lined) > 0.9
    # Given the bursts' lines, f is Beta(n + 1, N − n + 1), whose mean is linear in n.
    mean = result.groups["posterior"]["f"].mean().item()
    assert (result["line_probability"].sum() + 1) / 122 == pytest.approx(mean, abs=0.01)
    assert result.groups["log_likelihood"]["spectra"].shape == (2, 500, 120)
    assert "Median" in map_plots.population(result)[1].get_title("left")


def test_without_lines_there_is_a_limit_and_the_prior():
    """Bursts that exclude every line give f the posterior Beta(1, N + 1), and π its prior."""
    result = bl.population(with_map(np.full((50, 12, 21), -100.0), 1), **QUICK)
    assert not result.lines_found and "only the prior" in " ".join(result.notes)
    assert result.log_bayes_factor == pytest.approx(-np.log(51), abs=0.05)
    draws = result.groups["posterior"]
    assert_allclose(np.mean(draws["f"].values < stats.beta.ppf(0.9, 1, 51)), 0.9, atol=0.04)
    assert_allclose(
        np.mean(draws["emission_share"].values < 0.1), stats.norm.cdf(-0.641), atol=0.06
    )
    assert result.r_hat < 1.01 and result.divergences == 0


def test_one_flagged_line_is_named():
    log_bayes, m, lined = toy_bursts(12, 0.1, sensitivity=60)
    assert lined.sum() == 1
    search = with_map(log_bayes, m, flags=np.where(lined, "pile_up", ""))
    result = bl.population(search, kind="absorption", **QUICK | {"draws": 100})
    name = f"b{lined.argmax():04d}"
    assert result.bursts[0].burst == name and result.emission_share.interval_high == 0
    assert f"flagged burst {name} (pile_up), no lines are established" in " ".join(result.notes)
