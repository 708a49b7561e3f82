"""Does the search find lines in real counts, and measure them as well as it claims?

Each trial puts one line into a real burst under PATH: counts are thinned for absorption and added
for emission, from a time within one bin to a time within another. Its strength is set for an
expected significance of 8 to 20σ. Each burst is searched with a pattern learned from the others.

    python analyses/search_injected_lines.py PATH [--lines 240] [--seed 0] [--out FOLDER]
"""

import argparse
import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayesline.errors import InputError
from bayesline.lines.inputs import Selection, find_bursts, places
from bayesline.lines.learning import pattern_from
from bayesline.lines.patterns.pattern import channel_scatter, corrected, patterns_for, smooth_errors
from bayesline.lines.patterns.pattern_fit import measure
from bayesline.lines.scoring.projection import Linearised, Projection
from bayesline.lines.search_burst import search_burst
from bayesline.lines.settings import Settings
from bayesline.progress import progress
from bayesline.spectral.continuum import SplineContinuum, fit_continua
from bayesline.spectral.shapes import Line, Nodes

ENERGIES = (15, 22, 38.8, 60, 100, 170, 300, 511, 900, 1500, 3000, 6000)  # keV
WIDTHS = (0.05, 0.15)  # σ/E
EXPECTED = (8.0, 20.0)  # σ
DEEPEST, HIGHEST = 3.0, 30.0  # optical depth, and height over the continuum
ROOT_2PI = math.sqrt(2 * math.pi)
MEASURED = ("energy", "sigma", "strength", "equivalent_width")


class Host:
    """A real burst with its fitted continuum, which says what share of the counts a line takes."""

    def __init__(self, burst, patterns):
        self.burst, self.settings = burst, Settings(patterns=patterns)
        own = patterns_for(burst, patterns)
        self.folding = folding = corrected(burst, own)
        self.fit = fit_continua(folding, SplineContinuum(folding))[0]
        linear = Linearised.about(folding, self.fit).with_channel_scatter(channel_scatter(folding))
        self.projection = Projection(linear, smooth_errors(folding, self.fit, own)[0])
        self.mean = np.maximum(self.fit.source + burst.background, 1e-12)

    def continuum(self, energy):
        model = self.fit.model
        return np.exp(self.fit.theta[:, : len(model.knots)] @ model.basis(energy).T)

    def held(self, interval):
        """Return the part of each time bin that lies in an interval."""
        start, stop = self.burst.t_start, self.burst.t_stop
        return (np.clip(stop, *interval) - np.clip(start, *interval)) / (stop - start)

    def share(self, line, interval, found):
        """Return the part of the continuum in the interval `found` that has the line."""
        flux = self.continuum(np.array([line.energy]))[:, 0] * self.held(found)
        flux *= self.burst.exposure.max(axis=1)
        return float(flux @ self.held(interval) / flux.sum())

    def change(self, line, interval):
        """Return the counts that a line adds, by time bin and channel."""
        burst, rates = self.folding, []
        for detector in burst.detectors:
            nodes = Nodes.resolving(detector.photon_bins, [(line.energy,) * 2], WIDTHS[0] / 3)
            near = np.abs(nodes.energy - line.energy) < 6 * line.width
            feature = line.strength * line.profile(nodes.energy[near])
            density = np.zeros((len(burst.t_start), len(near)))
            if line.emission:
                density[:, near] = self.continuum(np.array([line.energy])) * feature
            else:
                density[:, near] = self.continuum(nodes.energy[near]) * np.expm1(-feature)
            rates.append(detector.fold(nodes.integrate(density)))
        efficiency = self.fit.model.efficiency(burst, self.fit.theta)
        change = np.hstack(rates) * efficiency * self.held(interval)[:, None]
        return np.maximum(change, -self.mean)

    def expected(self, change):
        """Return the significance of counts at their mean, less what other errors could mimic."""
        lined = self.mean + change
        deviance = 2 * (special.xlogy(lined, lined / self.mean) - change)
        signal = (np.sign(change) * np.sqrt(np.abs(deviance)))[:, None].astype(np.float32)
        return math.sqrt(max(float((signal * self.projection.cleaned(signal.copy())).sum()), 0))

    def draw(self, random, energy, emission):
        """Return a line, its interval and its expected σ; None if none so clear is possible."""
        interval = tuple(np.sort(random.uniform(*self.burst.window, 2)))
        width, wanted = energy * random.uniform(*WIDTHS), np.exp(random.uniform(*np.log(EXPECTED)))
        unit, most = (width * ROOT_2PI, HIGHEST) if emission else (1.0, DEEPEST)
        covered = any(
            1.3 * d.channels.min() < energy < d.channels.max() / 1.3 for d in self.burst.detectors
        )

        def line(log_strength):
            return Line(energy, width, unit * math.exp(log_strength), emission=emission)

        def reach(log_strength):
            return self.expected(self.change(line(log_strength), interval))

        if not covered or (best := reach(math.log(most))) <= EXPECTED[0]:
            return None
        wanted = min(wanted, (best + EXPECTED[0]) / 2)
        found = optimize.brentq(lambda x: reach(x) - wanted, -8, math.log(most), xtol=1e-3)
        return line(found), interval, wanted

    def with_line(self, random, line, interval):
        """Return the burst with the line in its counts, which stay Poisson."""
        change = self.change(line, interval)
        if line.emission:
            counts = self.burst.counts + random.poisson(change)
        else:
            counts = random.binomial(self.burst.counts.astype(int), 1 + change / self.mean) * 1.0
        parts = (replace(each, counts=counts[:, columns]) for each, columns in self.burst.parts())
        return replace(self.burst, detectors=tuple(parts))


def hosts_in(paths):
    """Return each real burst, with the pattern that the other bursts teach."""
    loaded = [each.load().burst for each in find_bursts(places(paths), Selection(), 1, None)[0]]
    measured = {each: [] for each in loaded if each is not None}
    for burst, made in measured.items():
        with suppress(InputError):  # too faint to teach a pattern
            made += measure(burst)
    others = {b: [m for o, made in measured.items() if o is not b for m in made] for b in measured}
    return [Host(burst, pattern_from(taught).patterns()) for burst, taught in others.items()]


def truth_of(line, share=1.0):
    """Return a line's figures as the search states them: its mean over the candidate's interval.

    `share` is the part of that interval's continuum during which the line is there.
    """
    if line.emission:
        strength, equivalent = share * line.strength / line.width / ROOT_2PI, line.strength
    else:
        energy = line.energy + line.width * np.linspace(-6, 6, 241)
        equivalent = np.trapezoid(-np.expm1(-line.strength * line.profile(energy)), energy)
        strength = math.log1p(share * math.expm1(-line.strength))
    return dict(zip(MEASURED, (line.energy, line.width, strength, share * equivalent), strict=True))


def injection(hosts, seed, index):
    """Return the host, the line with its interval and σ, and the altered burst; or else None."""
    random = np.random.default_rng([seed, index])
    energy, emission = ENERGIES[index % len(ENERGIES)], bool(index // len(ENERGIES) % 2)
    for _ in range(20):
        host = hosts[random.integers(len(hosts))]
        if drawn := host.draw(random, energy, emission):
            return host, drawn, host.with_line(random, *drawn[:2])
    return None


def search_all(hosts, indices, seed):
    """Return a row for each line that could be put in: the truth, and what was found."""
    rows = []
    with progress("Searching", len(indices)) as advance:
        for index in indices:
            if made := injection(hosts, seed, index):
                host, (line, interval, expected), burst = made
                found = search_burst(burst, host.settings).groups["/"]
                share = host.share(line, interval, (found["t_start"], found["t_stop"]))
                truth = truth_of(line, share) | {"t_start": interval[0], "t_stop": interval[1]}
                row = {"index": index, "expected": expected, "emission": line.emission}
                row |= {"share": share}
                row |= {f"true_{name}": value for name, value in truth.items()}
                rows.append(row | {name: value.item() for name, value in found.items()})
            advance(1)
    return judged(pd.DataFrame(rows))


def judged(rows):
    """Mark the conditions that each line meets. `union` is a stricter test of the interval."""
    shared = np.minimum(rows.t_stop, rows.true_t_stop) - np.maximum(rows.t_start, rows.true_t_start)
    rows["detected"] = rows.detected == 1
    rows["sign"] = (rows.strength > 0) == rows.emission
    rows["place"] = (rows.energy / rows.true_energy - 1).abs() < 0.1
    rows["overlap"] = shared / (rows.true_t_stop - rows.true_t_start) >= 0.5
    either = np.maximum(rows.t_stop, rows.true_t_stop) - np.minimum(rows.t_start, rows.true_t_start)
    rows["union"] = shared / either >= 0.5
    rows["recovered"] = rows.detected & rows.sign & rows.place & rows.overlap
    return rows


def recovery(rows):
    """Count the lines that meet each condition, by energy."""
    marks = rows.assign(lines=1, absorption=~rows.emission)
    columns = ["lines", "absorption", "detected", "sign", "place", "overlap", "recovered", "union"]
    table = marks.groupby("true_energy")[columns].sum()
    return pd.concat([table, table.sum().to_frame("all").T])


def coverage(rows):
    """Return how often the stated ranges hold the truth, for lines of the right sign and place."""
    rows, table = rows[rows.sign & rows.place], {}
    for name in MEASURED:
        pull = (rows[name] - rows[f"true_{name}"]) / rows[f"{name}_error"]
        within = {"68%": (pull.abs() < 1).mean(), "90%": (pull.abs() < 1.645).mean()}
        table[name] = within | {"median pull": pull.median()}
    for name in ("t_start", "t_stop"):
        held = rows[f"true_{name}"].between(rows[f"{name}_low"], rows[f"{name}_high"])
        table[name] = {"90%": held.mean()}
    return pd.DataFrame.from_dict(table, orient="index")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", help="a folder of real GBM bursts with their responses")
    parser.add_argument("--lines", type=int, default=240)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("results"))
    arguments = parser.parse_args()
    rows = search_all(hosts_in(arguments.path), range(arguments.lines), arguments.seed)
    arguments.out.mkdir(parents=True, exist_ok=True)
    rows.to_csv(arguments.out / "injected-lines.csv", index=False)
    print(f"Simulated lines in real counts; {arguments.lines - len(rows)} could not reach 8σ.")
    print(recovery(rows).to_string())
    print(coverage(rows).to_string(float_format="{:.2f}".format, na_rep=""))
    print(f"Significance over that expected: {(rows.significance / rows.expected).median():.2f}")


if __name__ == "__main__":
    main()
