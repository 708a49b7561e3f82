"""Simulated populations, searched: a small seeded run of analyses/search_populations.py."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from bayesline.lines.search_burst import search_burst
from bayesline.lines.settings import Settings
from bayesline.lines.simulated import DEFAULT_LINE, simulated_bursts

SCRIPT = Path(__file__).parents[2] / "analyses" / "search_populations.py"


@pytest.fixture(scope="module")
def study():
    return SimpleNamespace(**runpy.run_path(str(SCRIPT)))


@pytest.fixture(scope="module")
def pool(study):
    return study.searched_pool(40, DEFAULT_LINE, 1, duration=8, brightness=1.5)


def test_the_lines_detected_are_as_many_as_m_says(study, pool):
    found, expected, error = study.detections(pool)
    assert expected > 10
    assert abs(found - expected) < 2 * error + 0.1 * expected
    assert not pool[0].detected.any()


def test_the_intervals_hold_f_and_evidence_gives_the_tighter_limit(study, pool):
    """The populations are small, lest the pool's own noise be common to them all."""
    rows = study.populations(pool, 6, 6, seed=0)
    for likelihood in ("evidence", "yes_no"):
        held = int(rows[f"{likelihood} 95%"].sum())
        assert stats.binomtest(held, len(rows), 0.95, "less").pvalue > 0.01
        means = rows.groupby("f")[f"{likelihood} mean"].mean()
        assert means[0] < 0.5 < means[1]  # the prior's mean
    none = study.population(pool, 0.0, 100, np.random.default_rng(0))
    assert none["yes_no upper_limit"] > 1.3 * none["evidence upper_limit"]


def test_a_line_shorter_than_a_bin_is_no_strong_evidence_against_itself():
    """Of the bursts with a line, at most a share x can have B < x, as the mean of 1/B is 1."""
    settings = Settings(lines=(DEFAULT_LINE,))
    bursts = simulated_bursts(100, 1, duration=2, brightness=10, seed=2)
    resolved = (each for each in bursts if len(each.edges) > 2)  # one bin is a stated exception
    shortest = sorted(resolved, key=lambda each: each.interval[1] - each.interval[0])[:6]
    for burst in shortest:
        evidence = search_burst(burst.binned(), settings).groups["evidence"]
        assert np.exp(evidence["line_log_bayes"][0, 0]) @ evidence["weight"][0] > 0.01
