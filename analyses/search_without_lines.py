"""Are the search's p-values honest? Simulated bursts without a line, through real GBM responses.

Each burst borrows two NaI and a BGO from one of the real bursts under PATH: their responses, and
their backgrounds with the lines in them. Its window and background are then found as for a file.
Every second burst has the shipped pattern and a draw of its scatter; the others have perfect
responses and are searched without a pattern.

    python analyses/search_without_lines.py PATH [--bursts 3200] [--seed 0] [--out FOLDER]
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayesline as bl
from bayesline.bursts.overrides import GivenWindow
from bayesline.instruments.inventory import read_detector, take_inventory
from bayesline.instruments.responses import Responses
from bayesline.lines.search_burst import search_burst
from bayesline.lines.settings import Settings
from bayesline.progress import progress
from bayesline.simulation import pulses
from bayesline.spectral.binning import bin_burst, choose_detectors
from bayesline.spectral.shapes import Continuum, Nodes

SHAPES = ("Band", "cutoff", "Band + blackbody", "Band + power law")
FLUENCES = (5.0, 5000.0)  # photons/cm², 10-1000 keV
LEVELS = (0.5, 0.1, 0.01, 0.001)
KEPT = ("p_value", "detected", "z_rms", "z_max", "significance", "energy", "strength", "flags")
BINS, TICKS = 14, 3  # time bins with emission, and changes of the spectrum in each


def observatories(path):
    """Return sets of two NaI and a BGO, each with one matrix and its background in count/s."""
    sets = []
    for files in take_inventory([str(path)], "cspec", 1, None)[0].values():
        read = [read_detector(each, 0.256)[0] for each in files]
        read = [each for each in read if each is not None and each.responses is not None]
        unwanted = choose_detectors(read)
        chosen = [each for index, each in enumerate(read) if index not in unwanted]
        nai, bgo = ([d for d in chosen if d.instrument == kind] for kind in ("GBM-NaI", "GBM-BGO"))
        if len(nai) >= 2 and bgo:
            sets.append([steady(each) for each in (*nai[:2], bgo[0])])
    if not sets:
        raise SystemExit(f"{path} has no burst with two NaI and a BGO")
    return sets


def steady(spectra):
    before = (spectra.t_start > -300) & (spectra.t_stop < -10)
    rates = spectra.counts[before].sum(axis=0, dtype=float) / spectra.live_time[before].sum()
    matrix = spectra.responses.stored[int(spectra.responses.index_at(0.0))]
    responses = Responses((matrix,), np.array([[-np.inf, np.inf]]))
    return replace(spectra, responses=responses, pointings=None, flags=frozenset()), rates


def photon_model(random, shape, light):
    """Return photons/keV against tick and energy, up to a factor. Every component evolves."""
    age, level = np.linspace(0, 1, len(light)), (0.02 + light / light.max())
    alpha = random.uniform(-1.2, -0.3) - random.uniform(0, 0.5) * age
    beta = -np.inf if shape == "cutoff" else random.uniform(-3.2, -2.05)
    e_peak = 1.5 * random.lognormal(np.log(250), 0.7) * level**0.4 * np.exp(-age)
    temperature = random.uniform(10, 60) * level**0.2 * np.exp(-0.7 * age)
    index, share = random.uniform(-2.0, -1.5), random.uniform(0.05, 0.3) * (0.5 + age)
    grid = np.geomspace(10, 1000, 200)

    def parts(energy):
        main = [Continuum(a, beta, e).density(energy) for a, e in zip(alpha, e_peak, strict=True)]
        if shape == "Band + blackbody":
            x = np.minimum(energy / temperature[:, None], 500)
            return np.array(main), x**2 / np.expm1(x)
        return np.array(main), np.tile(energy**index, (len(light), 1))

    norms = [np.trapezoid(each, grid)[:, None] for each in parts(grid)]
    second = share[:, None] * ("+" in shape)

    def density(energy):
        main, extra = parts(energy)
        return light[:, None] * ((1 - second) * main / norms[0] + second * extra / norms[1])

    return density


def simulated(random, detectors, shape, fluence, width, patterns):
    """Return each detector's spectra, from 160 s before a burst until 160 s after it."""
    ticks = np.linspace(0, BINS * width, BINS * TICKS + 1)
    light = pulses(random, ticks, ticks[-1] * random.uniform(0.2, 0.5))
    density = photon_model(random, shape, fluence * light / light.sum())
    quiet = np.cumsum(np.r_[np.full(16, width), np.full(16, 1.024), np.full(32, 4.096)])
    edges = np.r_[-quiet[::-1], ticks[::TICKS], ticks[-1] + quiet]
    live, middle = 0.995 * np.diff(edges), (edges[1:] + edges[:-1]) / 320
    shared = {kind: random.normal(size=p.shared.shape[1]) for kind, p in (patterns or {}).items()}
    made = []
    for spectra, rates in detectors:
        response = spectra.response_at(0.0)
        nodes = Nodes.resolving(response.photon_bins, [], 1.0)
        source = nodes.integrate(density(nodes.energy)).reshape(BINS, TICKS, -1).sum(axis=1)
        source = 0.995 * source @ response.area * random.lognormal(0, 0.07)
        if patterns:
            pattern = patterns[spectra.instrument]
            own = pattern.own @ random.normal(size=pattern.own.shape[1])
            smooth = pattern.offset + pattern.shared @ shared[spectra.instrument] + own
            rough = random.normal(0, pattern.channel_scatter, len(rates))
            source *= np.maximum(1 + pattern.on(response.channels, smooth) + rough, 0)
        drift = 1 + random.normal(0, 0.05) * middle + random.normal(0, 0.02) * middle**2
        mean = np.outer(live * drift, rates)
        mean[len(quiet) : -len(quiet)] += source
        rows = {"t_start": edges[:-1], "t_stop": edges[1:], "counts": random.poisson(mean)}
        made.append(replace(spectra, **rows, live_time=live, usable=np.zeros(0, bool)))
    return made


def trial(sets, patterns, seed, index):
    """Return what the burst of this number is, its spectra, and the settings of its search."""
    random = np.random.default_rng([seed, index])
    about = {
        "index": index,
        "scatter": bool(index % 2),
        "shape": SHAPES[index // 2 % len(SHAPES)],
        "fluence": float(np.exp(random.uniform(*np.log(FLUENCES)))),
        "bin_width": float(random.choice([0.064, 1.024], p=[0.25, 0.75])),
    }
    used = patterns if about["scatter"] else None
    detectors = sets[random.integers(len(sets))]
    spectra = simulated(
        random, detectors, about["shape"], about["fluence"], about["bin_width"], used
    )
    return about, spectra, Settings(patterns=used)


def search_all(sets, indices, seed):
    """Return a row for each burst. One that cannot be searched has only its reason."""
    patterns, rows = Settings.checked().patterns, []
    with progress("Searching", len(indices)) as advance:
        for index in indices:
            about, spectra, settings = trial(sets, patterns, seed, index)
            try:
                burst = bin_burst(f"null{index}", spectra, GivenWindow(), None)[0]
                found = search_burst(replace(burst, simulated=True), settings)
                about |= {key: found[key] for key in KEPT}
            except bl.InputError as error:
                about["left_out"] = str(error)
            rows.append(about)
            advance(1)
    return pd.DataFrame(rows)


def summary(rows):
    """Count the p-values below each level, for all bursts and for each sort."""
    rows = rows.dropna(subset="p_value")
    decades = pd.cut(rows.fluence, np.geomspace(*FLUENCES, 4).round())
    groups = {"all": rows} | dict(list(rows.groupby("shape")))
    groups |= {
        f"fluence {d.left:g}-{d.right:g}": g for d, g in rows.groupby(decades, observed=True)
    }
    groups |= {f"bins of {width} s": g for width, g in rows.groupby("bin_width")}
    groups |= {("perfect", "scatter")[int(on)]: g for on, g in rows.groupby("scatter")}

    def counts(group):
        below = {level: int((group.p_value < level).sum()) for level in LEVELS}
        excess = min(stats.binom.sf(n - 1, len(group), level) for level, n in below.items())
        figures = {f"p<{level:g}": n for level, n in below.items()}
        rms = np.sqrt((group.z_rms**2).mean())
        more = {"detected": int(group.detected.sum()), "z_rms": rms, "chance_of_excess": excess}
        return {"bursts": len(group)} | figures | more

    return pd.DataFrame.from_dict({name: counts(g) for name, g in groups.items()}, orient="index")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", help="a folder of real GBM bursts with their responses")
    parser.add_argument("--bursts", type=int, default=3200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("results"))
    arguments = parser.parse_args()
    rows = search_all(observatories(arguments.path), range(arguments.bursts), arguments.seed)
    arguments.out.mkdir(parents=True, exist_ok=True)
    rows.to_csv(arguments.out / "simulated-without-lines.csv", index=False)
    print(f"Simulated bursts without a line; {rows.p_value.isna().sum()} could not be searched.")
    print(summary(rows).to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
