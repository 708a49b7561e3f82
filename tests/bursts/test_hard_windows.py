"""Late episodes, tails, steps and many detectors, simulated, against their true T90."""

import numpy as np
import pandas as pd
import pytest
from bursts.random_shapes import EDGES, FAMILIES, TIME, observe, pulses, trial
from instruments import simulated_files as sim

import bayesline as bl
from bayesline.bursts import flags
from bayesline.bursts.band_curve import Curve
from bayesline.bursts.emission.search_curves import HardCurve
from bayesline.bursts.overrides import GivenWindow
from bayesline.bursts.quiet_time import burst_background
from bayesline.bursts.window import find_emission, search_curves
from bayesline.instruments.reading import read_spectra

pytestmark = pytest.mark.filterwarnings("ignore::bayesline.BayeslineWarning")

DECAY = np.exp(-np.abs(TIME) / 4) * (TIME > 0)
DECAY_T90 = -4 * np.log([0.95, 0.05])


def t90(burst):
    return np.interp([0.05, 0.95], np.cumsum(burst) / burst.sum(), TIME)


def seen(rate, seed=0):
    return observe(np.random.default_rng(seed), rate)


def ingested(folder, rate, **options):
    """Ingest a CSPEC file with `rate` count/s, spread evenly over its channels."""
    channels = len(sim.EDGES) - 1
    rng = np.random.default_rng(1)
    counts = np.column_stack([observe(rng, rate / channels).counts for _ in range(channels)])
    sim.cspec(folder, counts.astype(int), EDGES)
    sim.response(folder, ((EDGES[0], EDGES[-1], 30.0),))
    survey = bl.ingest(folder, e_low=8, **options)
    raised = {name for each in survey.flags.values() for name in each}
    return survey.windows.iloc[0, 1:].tolist(), raised, survey[sim.BURST].detectors[0]


def test_a_broad_episode_long_after_a_precursor(tmp_path):
    burst = 1500 * DECAY + 3000 * np.exp(-0.5 * ((TIME - 400) / 40) ** 2)
    window, raised, _ = ingested(tmp_path, 1200 + burst)
    assert window == pytest.approx(t90(burst), abs=10)
    assert not raised
    given = pd.DataFrame([[sim.BURST, *t90(burst)]], columns=["burst", "t_start", "t_stop"])
    assert not ingested(tmp_path, 1200 + burst, windows=given)[1]


def test_a_lasting_step_after_a_short_burst(tmp_path):
    window, _, curve = ingested(tmp_path, 1200 + 3000 * DECAY + 250 * (TIME > 40))
    assert window == pytest.approx(DECAY_T90, abs=3)
    level = ingested(tmp_path, 1200 + 3000 * DECAY)[2].background_rate.mean()
    assert curve.background_rate.mean() == pytest.approx(level, rel=0.04)


@pytest.mark.parametrize("size", [-0.25, 0.25])
@pytest.mark.parametrize("change", [(-61, -60), (70, 71), (-130, -50), (60, 160)])
def test_quiet_time_ends_at_a_shift(change, size):
    level = 1000 * np.interp(TIME, change, [1, 1 + size])
    curve = seen(level + 3000 * DECAY)
    emission = find_emission([[curve]])
    assert emission.window == pytest.approx(DECAY_T90, abs=3)
    fitted = burst_background(curve, emission.window, emission, GivenWindow())
    assert fitted.fit.mean(emission.window)[0] == pytest.approx(level[TIME > 0][0], rel=0.015)
    beyond = (change[0] + 25, np.inf) if change[0] > 0 else (-np.inf, change[1] - 25)
    assert not fitted.quiet.overlapping([beyond, *emission.extent]).any()
    assert not flags.background_flags(curve, fitted, emission.window, emission.episodes)


@pytest.mark.parametrize("size", [-0.15, 0.15, 0.6])
def test_a_step_under_the_burst_is_flagged(size):
    curve = seen(1000 * (1 + size * (TIME > 5)) + 5000 * DECAY)
    emission = find_emission([[curve]])
    assert np.ptp(emission.window) < 2 * np.ptp(DECAY_T90)
    assert flags.emission_flags(emission, emission.window, given=False) == {"window_uncertain"}
    fitted = burst_background(curve, emission.window, emission, GivenWindow())
    assert "background_uncertain" in flags.background_flags(curve, fitted, emission.window)


TAILED = 3000 * DECAY + 200 * np.exp(-np.abs(TIME) / 100) * (TIME > 0)


def test_a_long_faint_tail_is_kept_out_of_the_background():
    curve = seen(1000 + TAILED)
    emission = find_emission([[curve]])
    assert emission.window[1] == pytest.approx(t90(TAILED)[1], rel=0.35)
    assert emission.extent[-1][1] > t90(TAILED)[1]
    fitted = burst_background(curve, emission.window, emission, GivenWindow())
    assert fitted.fit.mean(emission.window)[0] == pytest.approx(1000, rel=0.01)


@pytest.mark.parametrize("share", [0.05, 0.3, 0.6, 1])
def test_more_detectors_do_not_shorten_a_window(share):
    best = [seen(1000 + TAILED)]
    others = [[seen(1000 + share * TAILED, seed)] for seed in range(1, 12)]
    alone, together = (find_emission(each).window for each in ([best], [*others, best]))
    assert np.ptp(together) > 0.9 * min(np.ptp(alone), np.ptp(t90(TAILED)))


def test_a_bgo_sets_the_window_only_if_it_alone_shows_the_burst():
    burst = pulses(np.random.default_rng(0), 0, 60)
    bgo = [HardCurve(**vars(seen(1500 + 1500 * DECAY, 1)))] * 2
    bright, blind = ([seen(500 + height * burst)] * 2 for height in (600, 0))
    assert find_emission([bgo, bright]).window == find_emission([bright]).window
    for detectors in ([bgo], [blind, bgo]):
        found = find_emission(detectors)
        assert found.window == pytest.approx(DECAY_T90, abs=4)
        assert found.band == 0


def test_a_real_burst_with_only_a_bgo(mission_data):
    (path,) = (mission_data / "gbm-full" / "bn160625945").glob("*.pha")
    found = find_emission([search_curves(read_spectra(path))])
    # Read from a plot of the counts: the main episode runs from 186 s to about 220 s.
    assert 185 < found.window[0] < 192 and 200 < found.window[1] < 225
    assert not flags.emission_flags(found, found.window, given=False)


@pytest.mark.parametrize("bins", [1, 2, 3, 7, 20])
@pytest.mark.parametrize("counts", [0.0, 500.0])
def test_a_few_level_bins_hold_no_burst(bins, counts):
    curve = Curve(np.arange(bins) * 4.0, np.arange(1, bins + 1) * 4.0, np.full(bins, counts))
    assert not find_emission([[curve]]).episodes


@pytest.mark.parametrize("family", FAMILIES)
def test_random_shapes_are_right_or_flagged(family):
    rows = [trial(np.random.default_rng([7, n]), family) for n in range(10)]
    right = np.array([0.5 < ratio < 2 and abs(error) < 0.05 for ratio, error, _ in rows])
    flagged = np.array([bool(raised) for *_, raised in rows])
    assert right.sum() >= 5
    assert (right | flagged).sum() >= 8
