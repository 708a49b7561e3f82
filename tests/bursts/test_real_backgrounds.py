"""Simulated bursts on real GBM backgrounds, with their drifts and occultation steps.

Run with ``-s`` to see the figures that the manual quotes.
"""

import numpy as np

from bayesline.bursts.band_curve import Curve, band_curve
from bayesline.bursts.flags import emission_flags
from bayesline.bursts.overrides import GivenWindow
from bayesline.bursts.quiet_time import burst_background
from bayesline.bursts.window import find_emission, search_curves
from bayesline.instruments.reading import read_spectra

TIMES = np.arange(-400, 1200, 0.05)
#: Times in s from the real trigger, far enough off for the real burst to be out of reach.
PLACES = [*range(-3600, -1200, 450), *range(900, 3700, 450)]


def quiet_stretches(folder):
    for path in sorted(folder.glob("*/*.pha")):
        spectra = read_spectra(path)
        curves = *search_curves(spectra), band_curve(spectra, (25, 35))[0]
        for place in PLACES:
            hard, soft, band = (Curve(c.start - place, c.stop - place, c.counts) for c in curves)
            if hard[hard.overlapping([(-100, 200)])].width.sum() > 280:
                yield hard, soft, band


def running_counts(rng):
    """One to five pulses over 10 to 250 s, that peak at 150 to 4000 count/s."""
    length, peak = np.exp(rng.uniform(np.log([10, 150]), np.log([250, 4000])))
    rate = np.zeros_like(TIMES)
    for start in [0, *rng.uniform(0, 0.7 * length, rng.integers(5))]:
        age = np.maximum(TIMES - start, 0) / (length * rng.uniform(0.05, 0.25))
        rate += rng.uniform(0.3, 1) * (1 - np.exp(-4 * age)) * np.exp(-age)
    return np.cumsum(rate) * 0.05 * peak / rate.max()


def with_burst(curve, running, rng):
    mean = np.interp(curve.stop, TIMES, running) - np.interp(curve.start, TIMES, running)
    return Curve(curve.start, curve.stop, curve.counts + rng.poisson(mean))


def test_windows_and_backgrounds(mission_data):
    rng, rows = np.random.default_rng(0), []
    for hard, _, band in quiet_stretches(mission_data / "gbm"):
        running = running_counts(rng)
        t90 = tuple(np.interp([0.05, 0.95], running / running[-1], TIMES))
        emission = find_emission([[with_burst(hard, running, rng)]])
        background = burst_background(
            with_burst(band, running / 5, rng), t90, emission, GivenWindow()
        )
        hidden = band[band.overlapping([t90])]
        ratio = np.ptp(emission.window or 0) / np.ptp(t90)
        total = hidden.counts.sum()
        rows.append((ratio, background.expected(hidden).sum() / total - 1, total**-0.5))
    ratio, error, noise = np.transpose(rows)
    near = np.abs(np.log2(np.maximum(ratio, 1e-9))) < 1
    print(f"\n{near.sum()} of {len(rows)} windows within a factor of two")
    print("window / T90 at 5, 50, 95%:", np.quantile(ratio, [0.05, 0.5, 0.95]))
    print("|background error| at 50, 90, 100%:", np.quantile(np.abs(error), [0.5, 0.9, 1]))
    print("mean error:", error.mean(), "median counting noise:", np.median(noise))
    assert len(rows) > 100
    assert near.mean() > 0.95
    assert abs(error.mean()) < 0.01
    assert np.mean(np.abs(error) < 0.02 + 3 * noise) > 0.9


def test_background_alone_never_passes_for_a_burst_unflagged(mission_data):
    found = [find_emission([curves[:2]]) for curves in quiet_stretches(mission_data / "gbm")]
    raised = [emission_flags(each, each.window or (0, 2), given=False) for each in found]
    print(f"\n{sum('too_weak' in each for each in raised)} of {len(found)} called too weak")
    assert len(raised) > 100 and all(raised)
