"""γ and SNR of a chunk of spectra.

The triangle of spectra is walked row by row into flat buffers that stay in the processor's
first cache, so that every costly loop is long and has no branch. `bayesline.likelihood.spectra`
and `weights` state the same rules plainly.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayesline.arrays import Floats, Integers
from bayesline.jit import kernel, vector_exp, vector_log
from bayesline.likelihood.spectra import NET_ROUNDING

CHUNK = 512
PADDING = 32  # the doubles that one turn of a vectorised loop may take
_LANES = 8  # those in the widest register
UNIFORM, EXPONENTIAL, POWER_LAW = range(3)


class Weighting(NamedTuple):
    """A burst's cells, in units of its duration; `b` is in the same units."""

    law: int
    b: float
    bounds: Floats
    factors: Floats
    within: Floats


class Viewing(NamedTuple):
    """The fields of each `View`, one padded row for each detector."""

    edges: Floats
    rounding: float
    band_width: Floats
    bins: Integers
    own_edges: Floats
    totals: Floats  # [detector, (counts, net), (coarse, fine), own edge]
    start: Integers
    stop: Integers
    at_stop: Floats  # `totals` at each edge of the burst, then `PADDING` zeros


@kernel()
def plan_chunk(bins: int, rows: Integers, row: int, done: int, runs: Integers) -> tuple[int, ...]:
    """Fill `runs` with (j, first k, length, offset), after the first `done` of ``rows[row]``.

    Return the numbers of runs and of spectra, and the next `row` and `done`.
    """
    n = n_runs = 0
    while row < len(rows) and n < CHUNK:
        j = rows[row]
        k = j + 1 + done
        length = min(bins + 1 - k, CHUNK - n)
        runs[n_runs, 0], runs[n_runs, 1], runs[n_runs, 2], runs[n_runs, 3] = j, k, length, n
        n_runs, n, done = n_runs + 1, n + length, done + length
        if k + length > bins:
            row, done = row + 1, 0
    return n_runs, n, row, done


@kernel()
def fill_weights(
    cells: Weighting, runs: Integers, n_runs: int, n: int, gamma: Floats, gap: Floats,
    early: Floats, late: Floats,
) -> None:  # fmt: skip
    """Write γ into `gamma`; the last three arrays are scratch."""
    law, b, bounds, factors, within = cells
    for run in range(n_runs):
        j = runs[run, 0]
        # Unsigned indices spare the check for negative ones, which would stop vectorisation.
        k, length, at = np.uint64(runs[run, 1]), np.uint64(runs[run, 2]), np.uint64(runs[run, 3])
        first, end = factors[j], bounds[j + 1]
        if law == POWER_LAW:
            for i in range(length):
                gap[at + i] = bounds[k + i] - end
                early[at + i] = first
                late[at + i] = factors[k + i]
        else:
            for i in range(length):
                gamma[at + i] = first * factors[k + i]
        if law == EXPONENTIAL:
            for i in range(length):
                gap[at + i] = bounds[k + i] - end
    if law == EXPONENTIAL:
        for i in range(n):
            gamma[i] *= vector_exp(-b * gap[i])
    elif law == POWER_LAW:
        _power_law_weights(b, n, gap, early, late, gamma)
    for run in range(n_runs):
        if runs[run, 1] == runs[run, 0] + 1:
            gamma[runs[run, 3]] += within[runs[run, 0]]


@kernel()
def _power_law_weights(
    b: float, n: int, gap: Floats, first: Floats, second: Floats, gamma: Floats
) -> None:
    # Cells far apart: expand τ^(−b) about their centres' distance, through the tenth power of
    # (half their widths)/distance. That ratio is at most 1/10, so the rest is below 1e-12.
    c2 = b * (b + 1) / 2
    c4 = c2 * (b + 2) * (b + 3) / 12
    c6 = c4 * (b + 4) * (b + 5) / 30
    c8 = c6 * (b + 6) * (b + 7) / 56
    c10 = c8 * (b + 8) * (b + 9) / 90
    c2, c4, c6, c8, c10 = c2 / 3, c4 / 5, c6 / 7, c8 / 9, c10 / 11
    norm, far = (2 - b) * (1 - b), 4.5 * max(1.0, -b / 4)
    near = 0
    for i in range(n):
        near += gap[i] < far * (first[i] + second[i])
        distance = gap[i] + (first[i] + second[i]) * 0.5
        inverse = 0.25 / (distance * distance)
        u, v = first[i] * first[i] * inverse, second[i] * second[i] * inverse
        s, t = u + v, u * v  # the moments of a sum of two uniform variables, in these
        moments = (
            c2 * s
            + c4 * (s * s + 4 / 3 * t)
            + c6 * s * (s * s + 4 * t)
            + c8 * (s * s * (s * s + 8 * t) + 3.2 * t * t)
            + c10 * s * (s * s * (s * s + 40 / 3 * t) + 16 * t * t)
        )
        gamma[i] = (
            norm * first[i] * second[i] * vector_exp(-b * vector_log(distance)) * (1 + moments)
        )
    if not near:
        return
    power = 1 - b
    for i in range(n):  # as `PowerLaw.pair_weights`
        if gap[i] < far * (first[i] + second[i]):
            span = gap[i] + first[i] + second[i]
            narrow, between = min(first[i], second[i]) / span, gap[i] / span
            outer = -(1 - narrow) * math.expm1(power * math.log1p(-narrow))
            rise = math.expm1(power * math.log(between + narrow))
            inner = narrow * rise
            if between > 0:
                inner -= between * (1 + rise) * math.expm1(-power * math.log1p(narrow / between))
            gamma[i] = span ** (1 + power) * max(outer - inner, 0.0)


@kernel()
def signal_to_noise(counts: float, net: float, band_width: float) -> float:
    """Return the SNR of eq. 13, or 0 where there are no counts or no net counts."""
    ratio = net / math.sqrt(counts * band_width)
    return ratio if (counts > 0) & (abs(net) > NET_ROUNDING * counts) else 0.0


@kernel()
def fill_snr(
    views: Viewing, d: int, runs: Integers, n_runs: int, n: int, snr: Floats, highest: Floats
) -> None:
    """Write detector `d`'s SNR into `snr`, and raise `highest` to it."""
    edges, rounding, band_width, bins, own_edges, totals, start, stop, at_stop = views
    width = band_width[d]
    for run in range(n_runs):
        j = runs[run, 0]
        k, length, at = np.uint64(runs[run, 1]), np.uint64(runs[run, 2]), np.uint64(runs[run, 3])
        first = start[d, j]
        coarse, fine = totals[d, 0, 0, first], totals[d, 0, 1, first]
        net_coarse, net_fine = totals[d, 1, 0, first], totals[d, 1, 1, first]
        # Whole registers cost less than a remainder. The next run overwrites the surplus.
        for i in range(np.uint64((runs[run, 2] + _LANES - 1) // _LANES * _LANES)):
            counts = (at_stop[d, 0, 0, k + i] - coarse) + (at_stop[d, 0, 1, k + i] - fine)
            net = (at_stop[d, 1, 0, k + i] - net_coarse) + (at_stop[d, 1, 1, k + i] - net_fine)
            snr[at + i] = signal_to_noise(counts, net, width)
        for i in range(length):  # both ends meet at one of the detector's own edges
            if stop[d, k + i] != first:
                break
            middle = (edges[j] + edges[k + i]) / 2 + rounding
            holder = first if middle >= own_edges[d, first] else first - 1
            snr[at + i] = -np.inf
            if 0 <= holder < bins[d]:
                counts = net = 0.0
                for part in range(2):
                    counts += totals[d, 0, part, holder + 1] - totals[d, 0, part, holder]
                    net += totals[d, 1, part, holder + 1] - totals[d, 1, part, holder]
                snr[at + i] = signal_to_noise(counts, net, width)
    for i in range(n):
        highest[i] = max(highest[i], snr[i])
