"""Random simulated bursts and backgrounds, in families that are hard for a window."""

import numpy as np

from bayesline.bursts import flags
from bayesline.bursts.band_curve import Curve
from bayesline.bursts.overrides import GivenWindow
from bayesline.bursts.quiet_time import burst_background
from bayesline.bursts.window import find_emission

#: Like CSPEC: 1.024 s bins for 600 s from the trigger, and 4.096 s elsewhere.
EDGES = np.r_[np.arange(-200, 0) * 4.096, np.arange(600) * 1.024, 614.4 + np.arange(220) * 4.096]
TIME = np.arange(EDGES[0], EDGES[-1] + 0.2, 0.128)
FAMILIES = ("plain", "precursor", "late episode", "tail", "step", "ramp", "many detectors")


def between(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def pulses(rng, start, length):
    rate = np.zeros_like(TIME)
    for begin in [0, *rng.uniform(0, 0.7 * length, rng.integers(4))]:
        age = np.maximum(TIME - start - begin, 0) / (length * rng.uniform(0.08, 0.25))
        rate += rng.uniform(0.3, 1) * (1 - np.exp(-4 * age)) * np.exp(-age)
    return rate / rate.max()


def burst_of(rng, family):
    """Return the burst's rate in units of the background."""
    rate = between(rng, 0.7, 10) * pulses(rng, 0, between(rng, 8, 100))
    if family == "precursor":
        main = pulses(rng, rng.uniform(60, 500), between(rng, 15, 100))
        rate = rng.uniform(0.5, 2) * pulses(rng, 0, 8) + between(rng, 1, 10) * main
    if family == "late episode":
        main = np.exp(-0.5 * ((TIME - rng.uniform(200, 750)) / between(rng, 15, 80)) ** 2)
        rate = rng.uniform(0.5, 2) * pulses(rng, 0, 12) + between(rng, 0.2, 3) * main
    if family == "tail" or (family == "many detectors" and rng.random() < 0.5):
        age = np.maximum(TIME, 0) / between(rng, 40, 200)
        tail = (np.exp(-age), (1 + age / 1.5) ** -3, 1.0 * (age < 2))[rng.integers(3)]
        rate = between(rng, 1.5, 8) * pulses(rng, 0, between(rng, 8, 30))
        rate += between(rng, 0.08, 0.4) * tail * (TIME > 0)
    return rate


def background_of(rng, family):
    period, phase = rng.uniform(2000, 5700), rng.uniform(0, 2 * np.pi)
    level = 1 + rng.uniform(0, 0.15) * np.cos(2 * np.pi * TIME / period + phase)
    if family in ("step", "ramp"):
        start = rng.uniform(*((-200, -10), (-10, 40), (40, 300))[rng.integers(3)])
        length = 2 if family == "step" else between(rng, 20, 400)
        size = rng.choice([-1, 1]) * between(rng, 0.05, 0.5)
        level *= np.interp(TIME, [start, start + length], [1, 1 + size])
    return level


def mean_counts(rate):
    return np.diff(np.interp(EDGES, TIME, np.cumsum(rate) * 0.128))


def observe(rng, rate):
    return Curve(EDGES[:-1], EDGES[1:], rng.poisson(mean_counts(rate)).astype(float))


def trial(rng, family):
    """Return window / T90, the background's fractional error, and the flags."""
    burst, level, rate = burst_of(rng, family), background_of(rng, family), between(rng, 300, 1200)
    detectors = [[observe(rng, rate * (level + burst))]]
    for _ in range(rng.integers(1, 14) if family == "many detectors" else 0):
        seen = background_of(rng, family) + between(rng, 0.02, 1) * burst
        detectors.append([observe(rng, rate * seen)])
    emission = find_emission(detectors)
    window = emission.window or (0, 2)
    band = observe(rng, rate * (level + burst) / 3)
    background = burst_background(band, window, emission, GivenWindow())
    inside = band.overlapping([window])
    error = background.expected(band[inside]).sum() / mean_counts(rate * level / 3)[inside].sum()
    raised = flags.emission_flags(emission, window, given=False)
    raised |= flags.background_flags(band, background, window, emission.episodes)
    t90 = np.interp([0.05, 0.95], np.cumsum(burst) / burst.sum(), TIME)
    return np.ptp(window) / np.ptp(t90), error - 1, raised - {"separate_episodes"}


if __name__ == "__main__":
    print("family, windows within a factor of 2, backgrounds within 5%, flagged, wrong unflagged")
    for index, name in enumerate(FAMILIES):
        rows = [trial(np.random.default_rng([2026, index, n]), name) for n in range(100)]
        near, good, flagged = np.transpose(
            [(0.5 < r < 2, abs(e) < 0.05, bool(f)) for r, e, f in rows]
        )
        print(
            name, near.sum(), good.sum(), flagged.sum(), (~(near & good) & ~flagged).sum(), sep=", "
        )
