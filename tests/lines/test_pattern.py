"""Patterns, learned from simulated bursts with a known one, and from real bursts."""

from dataclasses import replace

import numpy as np
import pytest

import bayesline as bl
from bayesline.lines.inputs import Selection, find_bursts
from bayesline.lines.learning import pattern_from
from bayesline.lines.patterns.learned import load_patterns
from bayesline.lines.patterns.pattern import LENGTH
from bayesline.lines.patterns.pattern_fit import measure
from bayesline.lines.search_burst import search_burst
from bayesline.lines.settings import Settings
from bayesline.lines.simulated import simulated_bursts

OWN = 0.03


def bump(energy):
    """A narrow excess of 20% at 45 keV, between two troughs, which no continuum can mimic."""
    x = np.log(energy / 45) / 0.2
    return 0.2 * (1 - x**2) * np.exp(-(x**2) / 2)


def distorted(count, seed, scatter=OWN):
    """Bursts whose true responses are the known ones times 1 + `bump` + a scatter of their own."""
    random = np.random.default_rng(seed)
    for each in simulated_bursts(count, 0, brightness=60, duration=3, seed=seed):
        burst, detectors = each.binned(), []
        for detector in burst.detectors:
            x = np.log(detector.channels.mean(axis=1))
            covariance = scatter**2 * np.exp(-((x - x[:, None]) ** 2) / (2 * LENGTH**2))
            error = bump(np.exp(x)) + random.multivariate_normal(0 * x, covariance, method="eigh")
            detectors.append(replace(detector, areas=detector.areas / (1 + error)))
        yield replace(burst, detectors=tuple(detectors))


@pytest.fixture(scope="module")
def learned():
    return pattern_from([each for burst in distorted(16, 1) for each in measure(burst)])


def test_a_known_pattern_and_its_scatter_are_recovered(learned):
    (pattern,) = learned.patterns().values()
    energy = np.exp(pattern.log_energy)
    middle = (energy > 20) & (energy < 200)
    assert np.abs(pattern.offset - bump(energy))[middle].max() < 0.04
    scatter = learned.to_dict()["patterns"][0]["scatter"]
    assert scatter["own"] == pytest.approx(OWN, rel=0.2) and scatter["shared"] < OWN / 2


def test_it_removes_the_false_line_from_other_bursts(learned, tmp_path):
    learned.save(tmp_path / "pattern.nc")
    settings = Settings.checked(pattern=tmp_path / "pattern.nc")
    for burst in distorted(3, 2):
        assert search_burst(burst, Settings())["p_value"] < 1e-3
        record = search_burst(burst, settings)
        assert record["p_value"] > 1e-3 and "poor_continuum" not in record["flags"]


def test_a_pattern_is_not_stretched_beyond_its_energies():
    burst = next(distorted(1, 3))
    (pattern,) = pattern_from(measure(burst)).patterns().values()
    arrays = {
        name: getattr(pattern, name)[:200] for name in ("log_energy", "offset", "shared", "own")
    }
    with pytest.raises(bl.InputError, match=r"beyond .* of their pattern"):
        search_burst(burst, Settings(patterns={"SIMULATED": replace(pattern, **arrays)}))


def test_the_shipped_pattern_has_iodines_edge():
    """About −9% just below 33.17 keV and +22% at 36 keV are the raw residuals of bright bursts."""
    nai = load_patterns("default")["GBM-NaI"]
    below, above = nai.on(np.array([[31.0, 33.0], [35.0, 38.0]]), nai.offset)
    assert below < -0.04 and 0.15 < above < 0.3


def test_no_real_burst_is_detected_with_a_pattern_learned_without_it(mission_data):
    found = find_bursts([str(mission_data / "gbm-full")], Selection(), 1, None)[0]
    bursts = [files.load().burst for files in found]
    # The short burst is too faint to teach.
    measured = [each for burst in bursts if len(burst.t_start) > 5 for each in measure(burst)]
    assert len(bursts) == 7
    for burst in bursts:
        patterns = pattern_from([each for each in measured if each.burst != burst.name]).patterns()
        record = search_burst(burst, Settings(patterns=patterns))
        assert record["p_value"] > 1e-3 and 0.85 < record["z_rms"] < 1.15, burst.name
