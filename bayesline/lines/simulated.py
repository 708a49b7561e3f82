"""Simulated bursts as spectra, of which a known share f has a line.

The distributions are assumptions, not a model of the burst population: a few pulses, a Band
spectrum whose peak follows the intensity and softens with time, and fluences with
N(> S) ∝ S^(−3/2). A line multiplies or adds to the continuum as in `inject`, and starts and stops
where the persistence law puts it, not at the edges of bins.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesline.arrays import Floats, Interval
from bayesline.errors import InputError, quoted, require_count, require_number
from bayesline.hypothesis.persistence import Persistence, Uniform
from bayesline.instruments.responses import Response
from bayesline.likelihood.durations import persistence_clock
from bayesline.simulation import pulses
from bayesline.spectral.binned import BinnedBurst, BinnedDetector
from bayesline.spectral.shapes import Continuum, Line, Nodes
from bayesline.spectral.simulated_detector import (
    CHANNELS,
    PHOTON_BINS,
    background_rates,
    simulated_response,
)

MOST_BURSTS = 100_000
DEFAULT_LINE = "absorption:60,6,0.7"
BIN_WIDTH = 1.024  # s
LIVE = 0.995  # the share of time that is live
QUIET = 200.0  # s of background before the burst, and again after it
_TICKS = 4  # the spectrum changes so many times within a bin
_FAINTEST = 60.0  # photons/cm² from 10 to 1000 keV


@dataclass(frozen=True, eq=False)
class SimulatedBurst:
    """One burst: what was put in, and what its detectors counted.

    Attributes
    ----------
    edges, window
        The time bins that hold the emission, and its true T90 interval, in s.
    fluence, continuum
        Photons/cm² from 10 to 1000 keV without the line, and the typical spectrum.
    line, interval
        The line and when it lasts, in s; None for a burst that has none.
    background, counts
        For each detector: the true count/s by channel, and the counts by time bin and channel.
    quiet
        For each detector, the counts by channel in 2 `QUIET` s without the burst.
    """

    name: str
    edges: Floats
    window: Interval
    fluence: float
    continuum: Continuum
    line: Line | None
    interval: Interval | None
    responses: tuple[Response, ...]
    background: Floats
    counts: Floats
    quiet: Floats

    def truth(self) -> dict[str, Any]:
        """Return the burst's row of the truth table. Strengths are as `search` gives them."""
        row = {"burst": self.name, "has_line": self.line is not None}
        row |= dict.fromkeys(("energy", "sigma", "strength", "t_start", "t_stop"), math.nan)
        if (line := self.line) is not None and self.interval is not None:
            height = line.strength / (line.width * math.sqrt(2 * math.pi))
            row |= {"energy": line.energy, "sigma": line.width}
            row |= {"strength": height if line.emission else -line.strength}
            row |= {"t_start": self.interval[0], "t_stop": self.interval[1]}
        row |= {"window_start": self.window[0], "window_stop": self.window[1]}
        return row | {"fluence": self.fluence, "e_peak": self.continuum.e_peak, "simulated": True}

    def binned(self) -> BinnedBurst:
        """Return the burst as it is searched, with its background estimated from `quiet`."""
        fitted, width = slice(1, -1), np.diff(self.edges)
        detectors = []
        for response, counts, quiet in zip(self.responses, self.counts, self.quiet, strict=True):
            live = np.outer(LIVE * width, np.ones(len(CHANNELS)))[:, fitted]
            scale, seen = live / (2 * QUIET * LIVE), np.maximum(quiet[fitted], 1)
            detector = BinnedDetector(
                response.detector,
                response.instrument,
                response.channels[fitted],
                response.photon_bins,
                response.area[None, :, fitted],
                np.zeros(len(width), dtype=np.int64),
                counts[:, fitted],
                live,
                scale * seen,
                (scale * np.sqrt(seen))[..., None],
                angle=response.angle,
                peak_rate=float((counts.sum(axis=1) / width).max()),
            )
            detectors.append(detector)
        bins = self.edges[:-1], self.edges[1:]
        return BinnedBurst(self.name, *bins, tuple(detectors), self.window, simulated=True)


def simulated_bursts(
    bursts: int,
    f: float,
    *,
    line: str = DEFAULT_LINE,
    energy_scatter: float = 0.0,
    strength_scatter: float = 0.0,
    persistence: Persistence | None = None,
    brightness: float = 1.0,
    duration: float = 12.0,
    seed: int = 1997,
) -> Iterator[SimulatedBurst]:
    """Yield the bursts of `simulate_spectra`, which describes the arguments, in memory."""
    count = require_count("bursts", bursts, at_least=1, at_most=MOST_BURSTS)
    seed = require_count("seed", seed, at_most=2**63)
    f = require_number("f", f, at_least=0, at_most=1)
    typical, law = Line.parse(line), Uniform() if persistence is None else persistence
    if not isinstance(law, Persistence):
        raise InputError(f"persistence is a law such as bl.Exponential(0.1), not {quoted(law)}")
    if not CHANNELS[1, 0] < typical.energy < CHANNELS[-1, 0]:
        raise InputError(
            f"the simulated detectors cover {CHANNELS[1, 0]:.0f} to {CHANNELS[-1, 0]:.0f} keV, "
            f"so they cannot show a line at {typical.energy:g} keV"
        )
    scatter = [
        require_number("energy_scatter", energy_scatter, at_least=0, at_most=2),
        require_number("strength_scatter", strength_scatter, at_least=0, at_most=2),
    ]
    brightness = require_number("brightness", brightness, above=0, at_most=1e3)
    duration = require_number("duration", duration, at_least=1, at_most=100)

    def draw(index: int) -> SimulatedBurst:
        # Streams of their own keep each burst the same whatever f and the number of bursts are.
        for_line, random = np.random.default_rng([seed, index]).spawn(2)
        shift, boost = np.exp(for_line.normal(0, scatter)).tolist()
        boost *= shift if typical.emission else 1  # an equivalent width grows with the width
        own = replace(typical, energy=typical.energy * shift, width=typical.width * shift)
        own = replace(own, strength=typical.strength * boost)
        held = own if for_line.random() < f else None
        return _burst(burst_name(seed, index), random, held, law, brightness, duration)

    return map(draw, range(1, count + 1))


def burst_name(seed: int, number: int) -> str:
    """Name a burst by its seed too, so that the searches of two simulations can be merged."""
    return f"sim{int(seed)}-{number:04d}"


def draw_interval(random: np.random.Generator, law: Persistence, span: float) -> Interval:
    """Draw when a line starts and stops, within 0 to `span` s.

    G(x)/G(T) is the chance that it has stopped by x, and G′(τ)/G′(x) that it then lasted under τ.
    """
    grid = np.r_[0, np.geomspace(1e-6, 1, 4000)] * span
    share = law.share(grid, span)
    stop = float(np.interp(random.random(), share, grid))
    middle = np.r_[0, (grid[1:] + grid[:-1]) / 2]
    slope = np.maximum.accumulate(np.r_[0, np.diff(share) / np.diff(grid)])
    length = np.interp(random.random() * np.interp(stop, middle, slope), slope, middle)
    return max(stop - float(length), 0.0), stop


def _burst(
    name: str,
    random: np.random.Generator,
    line: Line | None,
    law: Persistence,
    brightness: float,
    duration: float,
) -> SimulatedBurst:
    span = duration * float(np.clip(random.lognormal(0, 0.5), 0.3, 3))
    ticks: Floats = np.arange(_TICKS * math.ceil(3 * span / BIN_WIDTH) + 1, dtype=np.float64)
    ticks *= BIN_WIDTH / _TICKS
    light = pulses(random, ticks, span)
    arrived = np.r_[0, np.cumsum(light)] / light.sum()
    first, last, end = np.interp([0.05, 0.95, 0.998], arrived, ticks).tolist()
    ticks = ticks[: _TICKS * math.ceil(end / BIN_WIDTH) + 1]
    light, edges = light[: len(ticks) - 1], ticks[::_TICKS]

    alpha, beta = random.uniform(-1.3, -0.5), random.uniform(-3.0, -2.1)
    continuum = Continuum(alpha, beta, random.lognormal(math.log(200), 0.5))
    hardness = 1.5 * (0.02 + light / light.max()) ** 0.3 * np.exp(-0.4 * ticks[:-1] / span)
    fluence = brightness * _FAINTEST * min(1 + random.pareto(1.5), 50)
    clock = persistence_clock(edges[:-1], edges[1:], (first, last))
    drawn = clock[0] + np.array(draw_interval(random, law, clock[-1] - clock[0]))
    start, stop = np.interp(drawn, clock, edges).tolist()

    centres = [(n * line.energy,) * 2 for n in line.orders] if line else []
    nodes = Nodes.resolving(PHOTON_BINS, centres, line.width / line.energy / 3 if line else 1.0)
    density = continuum.density(nodes.energy / hardness[:, None])
    counted = (PHOTON_BINS[:, 0] >= 10) & (PHOTON_BINS[:, 1] <= 1000)
    amplitude = fluence * light / light.sum() / nodes.integrate(density)[:, counted].sum(axis=1)
    if line is not None:
        feature = line.strength * line.profile(nodes.energy)
        if line.emission:
            change = continuum.density(line.energy / hardness[:, None]) * feature
        else:
            change = density * np.expm1(-feature)
        density += change * (np.diff(np.clip(ticks, start, stop)) / np.diff(ticks))[:, None]
    photons = amplitude[:, None] * nodes.integrate(density)
    photons = photons.reshape(len(edges) - 1, _TICKS, -1).sum(axis=1)

    angles = np.sort(np.degrees(np.arccos(random.uniform(0.5, 1, 2)))).round(1)
    responses = tuple(simulated_response(f"d{i}", float(a)) for i, a in enumerate(angles))
    background = random.uniform(0.8, 1.2, (2, 1)) * background_rates()
    quiet = random.poisson(2 * QUIET * LIVE * background).astype(float)
    source = np.stack([photons @ each.area for each in responses])
    counts = random.poisson(LIVE * (source + BIN_WIDTH * background[:, None])).astype(float)
    truth = (first, last), fluence, continuum, line, (start, stop) if line else None
    return SimulatedBurst(name, edges, *truth, responses, background, counts, quiet)
