"""The method written out a second time, in loops and high precision, and small surveys for it.

Nothing here calls bayesline's own arithmetic, so it can supply expected values.
"""

import itertools
import math
from pathlib import Path

import mpmath as mp
import numpy as np
import pandas as pd

REFERENCE = Path(__file__).parent / "reference"


def light_curve(edges, counts, burst="a", detector="d", **columns):
    """Return the rows of one detector, with defaults for the columns not given."""
    edges = np.asarray(edges, dtype=float)
    rows = {"burst": burst, "detector": detector, "t_start": edges[:-1], "t_stop": edges[1:]}
    fixed = {"background_rate": 100.0, "band_width": 10.0, "angle": 20.0, "e_low": 10.0}
    return pd.DataFrame(rows | {"counts": np.asarray(counts, float)} | fixed | columns)


def random_survey(seed, bursts=3, bins=8, detectors=2, detected=0, rate=300):
    """Return simulated light curves whose detectors have different, uneven bins."""
    random, parts = np.random.default_rng(seed), []
    for burst, detector in itertools.product(range(bursts), range(detectors)):
        edges = random.uniform(0, 1) + np.cumsum(random.lognormal(np.log(8 / bins), 0.7, bins + 1))
        counts = random.poisson((100 + random.exponential(rate, bins)) * np.diff(edges))
        marks = {"angle": round(random.uniform(0, 80), 1), "detected": int(burst < detected)}
        parts.append(light_curve(edges, counts, f"b{burst:03d}", f"d{detector}", **marks))
    return pd.concat(parts, ignore_index=True)


def weights(edges, kind="uniform", b=0.0):
    """Return γ by (j, k), from G in 60 digits."""
    with mp.workdps(60):
        b, t = mp.mpf(b), [mp.mpf(float(edge)) for edge in edges]
        G = {
            "uniform": lambda x: x * x / 2,
            "exponential": lambda x: mp.exp(-b * x) - 1 + b * x,
            "power_law": lambda x: x ** (2 - b),
        }[kind]
        middles = [(early + late) / 2 for early, late in itertools.pairwise(t)]
        lo, hi = [t[0], *middles], [*middles, t[-1]]
        gamma = {
            (j, k): G(hi[k] - lo[j]) - G(hi[k] - hi[j]) - G(lo[k] - lo[j]) + G(lo[k] - hi[j])
            for j, k in itertools.combinations(range(len(t)), 2)
        }
        for j in range(len(t)):
            u, v = t[j] - lo[j], hi[j] - t[j]
            narrow = G(2 * min(u, v)) / 2
            before, after = (narrow, G(u + v) - narrow) if u < v else (G(u + v) - narrow, narrow)
            if j > 0:
                gamma[j - 1, j] += before
            if j < len(t) - 1:
                gamma[j, j + 1] += after
        return {key: float(value / G(t[-1] - t[0])) for key, value in gamma.items()}


def own_edges(rows):
    start, stop = rows.t_start.to_numpy(), rows.t_stop.to_numpy()
    return [start[0], *((stop[:-1] + start[1:]) / 2), stop[-1]]


def snr(rows, j, k):
    part = rows.iloc[j:k]
    counts = part.counts.sum()
    background = (part.background_rate * (part.t_stop - part.t_start)).sum()
    return (counts - background) / math.sqrt(counts * part.band_width.iloc[0]) if counts else 0.0


def sigmoid(snr, angle, snr50=7.0, width=0.14, slope=0.5):
    s50 = snr50 * (1 + slope * (1 - np.cos(np.radians(angle))))
    return np.where(snr > 0, 1 / (1 + np.exp(-(snr / s50 - 1) / width)), 0.0)


def spectra(rows, **law):
    """Return the SNR and γ of each spectrum of one detector."""
    gamma = weights(own_edges(rows), **law)
    return np.array([snr(rows, *key) for key in gamma]), np.array(list(gamma.values()))


def spectra_of_any(burst):
    """Return p and γ on the union of the detectors' edges, for the default sigmoid."""
    detectors = [rows for _, rows in burst.groupby("detector")]
    union = sorted({edge for rows in detectors for edge in own_edges(rows)})
    gamma, p = weights(union), []
    for j, k in gamma:
        miss = 1.0
        for rows in detectors:
            own = own_edges(rows)
            first = min(range(len(own)), key=lambda i: (abs(own[i] - union[j]), i))
            last = min(range(len(own)), key=lambda i: (abs(own[i] - union[k]), -i))
            if first == last:
                middle = (union[j] + union[k]) / 2
                holders = [i for i in range(len(rows)) if own[i] <= middle < own[i + 1]]
                if not holders:
                    continue
                first, last = holders[0], holders[0] + 1
            miss *= 1 - sigmoid(snr(rows, first, last), rows.angle.iloc[0])
        p.append(1 - miss)
    return np.array(p), np.array(list(gamma.values()))


def miss(p, gamma, rate, alpha=0.0):
    """Return q at each λ in `rate`."""
    return np.prod(1 - p + (p - alpha) * np.exp(-np.multiply.outer(rate, gamma)), axis=-1)


def best_spectra(frame, **law):
    """Return (SNR, γ, angle, detected) of each burst's best detector under the default sigmoid."""
    chosen = []
    for _, burst in frame.groupby("burst"):
        each = [
            (*spectra(rows, **law), rows.angle.iloc[0], rows.detected.iloc[0])
            for _, rows in burst.groupby("detector")
        ]
        chosen.append(max(each, key=lambda one: sigmoid(one[0], one[2]) @ one[1]))
    return chosen


def likelihood(bursts, rate, detect=sigmoid, alpha=0.0):
    """Return eq. 14 at each λ, for the output of `best_spectra`."""
    total = np.ones(np.shape(rate))
    for ratio, gamma, angle, seen in bursts:
        q = miss(detect(ratio, angle), gamma, rate, alpha)
        total *= 1 - q if seen else q
    return total


def uniform_rule(points=400, highest=60.0):
    """Return λ and weights that integrate over a uniform prior on f."""
    x, w = np.polynomial.legendre.leggauss(points)
    rate = highest * (x + 1) / 2
    return rate, w * highest / 2 * np.exp(-rate)
