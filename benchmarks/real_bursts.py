"""The search of real GBM bursts: against 3ML, and what a whole catalogue might take."""

from __future__ import annotations

import json
import statistics
from functools import partial
from pathlib import Path

import numpy as np
from timing import MissingError, Options, Row, medians, run

import bayesline as bl
from bayesline.lines.inputs import Selection, find_bursts
from bayesline.lines.scoring.templates import family
from bayesline.spectral.binned import BinnedBurst

BURST = "bn090424592"  # three NaI and a BGO
CATALOGUE = 4000  # bursts: a round number, assumed


def _root(options: Options) -> Path:
    if options.data is None:
        raise MissingError("--data")
    return options.data / "gbm-full"


def _search_times(folders: list[Path], repeats: int) -> list[float]:
    """Return each burst's seconds from files to result, warm and on one thread."""
    works = [partial(bl.search, folder, threads=1) for folder in folders]
    works[0]()
    return medians(*works, repeats=repeats)


def _write_sample(burst: BinnedBurst, path: Path, intervals: int, lines: int) -> int:
    """Write random intervals' spectra, each with random lines; return how many tests there are."""
    random, bins = np.random.default_rng(1), len(burst.t_start)
    every_line = [(e, shape.width, shape.harmonic) for shape in family(burst) for e in shape.energy]
    sample = []
    for first, after in random.choice(np.transpose(np.triu_indices(bins + 1, 1)), intervals):
        inside = (np.arange(bins) >= first) & (np.arange(bins) < after)
        detectors = [
            {
                "channels": each.channels,
                "photon_bins": each.photon_bins,
                "area": each.areas[each.matrix[0]],
                "exposure": each.exposure.max(),
                "counts": each.counts[0],
                "background": each.background[0],
                "background_error": np.linalg.norm(each.background_errors[0], axis=1),
            }
            for each in burst.summed(np.where(inside, 0, -1), np.ones(bins)).detectors
        ]
        sample.append({"detectors": detectors, "lines": random.choice(every_line, lines)})
    path.write_text(json.dumps(sample, default=np.ndarray.tolist))
    return bins * (bins + 1) // 2 * len(every_line)


def against_threeml(options: Options) -> list[Row]:
    """Compare the search with a sample of 3ML's fits, scaled to all its intervals and lines."""
    folder, path = _root(options) / BURST, options.scratch / "sample.json"
    if options.peer is None:
        raise MissingError("--peer")
    burst = find_bursts([str(folder)], Selection(), 1, None)[0][0].load().burst
    assert burst is not None
    tests = _write_sample(burst, path, *((1, 2) if options.quick else (12, 5)))
    printed = run(options.peer, Path(__file__).with_name("threeml_sample.py"), path)
    peer = json.loads(printed.splitlines()[-1])
    each, (ours,) = statistics.median(peer["seconds"]), _search_times([folder], options.repeats(5))
    work = f"Warm search of {BURST}, three NaI and a BGO: {ours:.2f} s"
    baseline = (
        f"3ML {peer['version']}: {tests:,} fits at {1e3 * each:.0f} ms, "
        f"the median of {len(peer['seconds'])}"
    )
    return [Row(work, baseline, tests * each / ours, "≥ 3,000", "≥ 30,000")]


def catalogue(options: Options) -> list[Row]:
    """Scale the mean and the slowest of the real bursts to `CATALOGUE` bursts."""
    folders = [_root(options) / BURST] if options.quick else sorted(_root(options).glob("bn*"))
    times = _search_times(folders, options.repeats(3))
    cases = {"mean": statistics.mean(times), "slowest": max(times)}
    work = f"Estimate: CPU minutes for {CATALOGUE:,} bursts"
    return [
        Row(work, f"The {case} of {len(times)} real bursts: {took:.2f} s", took * CATALOGUE / 60)
        for case, took in cases.items()
    ]
