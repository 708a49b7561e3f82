"""Windows, backgrounds and flags on simulated light curves whose truth is known."""

import numpy as np
import pytest

from bayesline.bursts import flags
from bayesline.bursts.background import fit_around, fit_to, guarded
from bayesline.bursts.band_curve import Curve
from bayesline.bursts.window import find_emission

#: Like CSPEC: 4.096 s bins up to the trigger, then 1.024 s.
EDGES = np.concatenate([np.arange(-150, 0) * 4.096, np.arange(0, 600) * 1.024])
FINE = np.arange(-620, 620, 0.01)


def box(start, stop, height):
    return height * ((start <= FINE) & (stop > FINE))


def pulse(start, decay, height):
    return height * np.exp(-np.maximum(FINE - start, 0) / decay) * (start <= FINE)


def integral(rate, start, stop):
    total = np.concatenate([[0], np.cumsum(rate)[:-1]]) * 0.01
    return np.interp(stop, FINE, total) - np.interp(start, FINE, total)


def observe(rate, seed=0, edges=EDGES):
    edges = edges.astype(float)
    counts = np.random.default_rng(seed).poisson(integral(rate, edges[:-1], edges[1:]))
    return Curve(edges[:-1], edges[1:], counts.astype(float))


def without(curve, start, stop):
    return curve[~curve.overlapping([(start, stop)])]


FLAT = np.full(len(FINE), 400.0)
BACKGROUNDS = {
    "flat": FLAT,
    "drift": 400 + 0.4 * FINE,
    "orbit": 400 + 80 * np.cos(2 * np.pi * (FINE - 100) / 2000),
    "nearing the anomaly": 350 + 50 * np.exp(FINE / 300),
}
#: A burst's rate, and the times of 5% and 95% of its counts in closed form.
BURSTS = {
    "box": (box(0, 40, 300), (2, 38)),
    "long box": (box(0, 260, 300), (13, 247)),
    "decay": (pulse(0, 10, 1500), (-10 * np.log(0.95), -10 * np.log(0.05))),
    "slow decay": (pulse(0, 60, 1000), (-60 * np.log(0.95), -60 * np.log(0.05))),
    "precursor triggers": (box(0, 5, 400) + box(200, 220, 900), (2.5, 220 - 1000 / 900)),
    "earlier precursor": (box(-80, -70, 200) + box(0, 20, 900), (-75, 20 - 1000 / 900)),
    "faint": (box(0, 20, 60), (1, 19)),
}


@pytest.mark.parametrize("background", BACKGROUNDS)
@pytest.mark.parametrize("burst", BURSTS)
def test_the_window_is_near_t90(burst, background):
    rate, truth = BURSTS[burst]
    for seed in range(3):
        found = find_emission([[observe(BACKGROUNDS[background] + rate, seed)]])
        assert found.window == pytest.approx(truth, abs=0.25 * (truth[1] - truth[0]))
        assert not found.outlasts


def test_a_short_burst_in_fine_bins():
    curve = observe(FLAT + box(0, 0.3, 3000), edges=np.arange(-1500, 6000) * 0.02)
    assert find_emission([[curve]]).window == pytest.approx((0.015, 0.285), abs=0.03)


@pytest.mark.parametrize("background", BACKGROUNDS)
def test_no_burst_is_found_where_there_is_none(background):
    found = [find_emission([[observe(BACKGROUNDS[background], seed)]]) for seed in range(25)]
    assert not any(each.episodes for each in found)
    assert flags.emission_flags(found[0], (0, 2), given=False) == {"too_weak"}


def test_detectors_are_added_to_find_what_one_alone_misses():
    def found(detectors):
        rate = FLAT + box(0, 5, 28)  # 3 sigma in each
        bursts = [[[observe(rate, 10 * i + d)] for d in range(detectors)] for i in range(12)]
        return sum(bool(find_emission(each).episodes) for each in bursts)

    assert found(1) <= 5 and found(4) >= 10


def test_a_soft_burst_is_found_in_the_second_band():
    found = find_emission([[observe(FLAT), observe(FLAT + box(0, 40, 300))]])
    assert found.window == pytest.approx((2, 38), abs=2)
    assert flags.emission_flags(found, found.window, given=False) == {"soft_only"}


def test_a_quiet_stretch_within_the_window_is_flagged():
    found = find_emission([[observe(FLAT + BURSTS["precursor triggers"][0])]])
    assert flags.emission_flags(found, found.window, given=False) == {"separate_episodes"}
    assert flags.emission_flags(found, (400, 410), given=True) == {"window_misses_burst"}


@pytest.mark.parametrize("rate", [box(0, 600, 400), pulse(0, 80, 1500)], ids=["box", "decay"])
@pytest.mark.parametrize("resumes", [500, 9999])
def test_a_burst_that_outlasts_the_data(rate, resumes):
    found = find_emission([[without(observe(FLAT + rate * (FINE < 450)), 100, resumes)]])
    assert found.outlasts
    assert found.window[1] > 80


def test_a_second_episode_hidden_in_a_wide_bin():
    edges = np.concatenate([[-600, -300], np.arange(0, 70), [300, 600]])
    first = FLAT + box(0, 15, 900)
    assert not find_emission([[observe(first, edges=edges)]]).outlasts
    assert find_emission([[observe(first + box(120, 150, 900), edges=edges)]]).outlasts


def background_error(curve, truth, window=(0, 40)):
    background = fit_around(curve, guarded(curve, [window]), 120)
    raised = flags.background_flags(curve, background, window)
    return background.fit.mean(window)[0] * np.diff(window)[0] / integral(
        truth, *window
    ) - 1, raised


SPOILERS = {
    "nothing": lambda rate: observe(rate),
    "gaps": lambda rate: without(without(observe(rate), -90, -20), 70, 150),
    "switched off": lambda rate: observe(rate * np.where(FINE < -40, 0.001, 1)),
    "a dropout": lambda rate: observe(rate * (1 - box(90, 115, 0.5))),
    "a particle spike": lambda rate: observe(rate + box(-60, -45, 2000)),
    "bins of minutes": lambda rate: observe(rate, edges=np.r_[-400, -200, -5, 0:70, 270, 470]),
}


@pytest.mark.parametrize("background", BACKGROUNDS)
@pytest.mark.parametrize("spoiler", SPOILERS)
def test_the_background_is_good_to_two_percent(spoiler, background):
    truth = BACKGROUNDS[background]
    error, raised = background_error(SPOILERS[spoiler](truth + box(0, 40, 300)), truth)
    assert abs(error) < 0.02
    assert not raised


def test_the_background_is_unbiased_at_a_count_a_second():
    truth = FLAT / 400
    errors = [background_error(observe(truth, seed), truth)[0] for seed in range(100)]
    assert abs(np.mean(errors)) < 0.02  # three standard errors of 240 counts, 100 times


def test_a_step_or_a_missing_side_makes_the_background_uncertain():
    burst = FLAT + box(0, 40, 300)
    for curve in (observe(burst + box(20, 999, 120)), without(observe(burst), -999, 0)):
        assert "background_uncertain" in background_error(curve, FLAT)[1]


def test_a_background_that_is_too_high():
    curve = observe(FLAT - box(-1, 60, 60) + box(0, 3, 500))
    assert background_error(curve, FLAT)[1] == {"background_high"}


def test_a_background_that_is_too_low():
    curve = observe(FLAT + box(0, 40, 300))
    low = observe(0.9 * FLAT)
    fitted = fit_to(low[low.stop < -10], low[:0], low[low.start > 60], (0, 40))
    assert flags.background_flags(curve, fitted, (0, 40)) == {"background_low"}


def test_the_parts_of_a_window_without_data():
    curve = observe(FLAT)
    assert flags.coverage_flags(curve, (0, 40)) == set()
    assert flags.coverage_flags(without(curve, 10, 20), (0, 40)) == {"gap"}
    assert flags.coverage_flags(without(curve, 30, 999), (0, 40)) == {"outlasts_data"}
