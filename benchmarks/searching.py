"""The search of simulated bursts: against `ingest`, how it scales, and `fit` and `map` on it."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from timing import GIB, Options, Row, alone, bayesline, import_libraries, medians, resident_bytes

import bayesline as bl
from bayesline.lines.search_burst import search_burst
from bayesline.lines.settings import Settings
from bayesline.lines.simulated import simulated_bursts
from bayesline.lines.stored.result import Search
from bayesline.parallel import single_threaded_blas
from bayesline.spectral.binned import BinnedBurst

_F = 0.1  # the share of the bursts that have a line


def _folders(options: Options, bursts: int) -> list[Path]:
    """Write the bursts' files, and return each one's folder."""
    root = Path(tempfile.mkdtemp(dir=options.scratch))
    return [root / name for name in bl.simulate_spectra(root, bursts, _F)["burst"]]


def against_ingest(options: Options) -> list[Row]:
    """Time both whole commands, each with its result stored."""
    bursts = 2 if options.quick else 60
    root = _folders(options, bursts)[0].parent

    def command(*words: str) -> None:
        out = Path(tempfile.mkdtemp(dir=options.scratch)) / "out.nc"  # so that nothing resumes
        bayesline(*words, root, "--threads", 1, "--out", out)

    works = partial(command, "search", "--pattern", "none"), partial(command, "ingest")
    search, ingest = medians(*works, repeats=options.repeats(3))
    work = f"The process `search`, {bursts} bursts with two detectors: {search:.1f} s"
    return [Row(work, f"`ingest` of the same files: {ingest:.1f} s", search / ingest, "≤ 5", "≤ 2")]


def _search_both(few: list[str], many: list[str], out: str, repeats: int) -> list[float]:
    def search(paths: list[str]) -> None:
        Path(out).unlink(missing_ok=True)
        bl.search(paths, pattern="none", threads=1).save(out)

    search(few[:2])
    times = medians(partial(search, few), partial(search, many), repeats=repeats)
    return [*times, resident_bytes() - Path(out).stat().st_size]


def many_bursts(options: Options) -> list[Row]:
    """Compare a warm search from files with one of every tenth burst, in order of length."""
    folders = _folders(options, 10 if options.quick else 150)
    folders.sort(key=lambda folder: sum(file.stat().st_size for file in folder.iterdir()))
    many, out = list(map(str, folders)), str(options.scratch / "many.nc")
    small, large, memory = alone(_search_both, many[5::10], many, out, options.repeats(3))
    work = f"Warm search of {len(many)} bursts"
    return [
        Row(f"{work}: {large:.1f} s", f"A tenth of them: {small:.2f} s", large / small, "≤ 11"),
        Row("Its peak GiB, less the stored result", "", memory / GIB, "≤ 1"),
    ]


def _long_burst(bins: int) -> BinnedBurst:
    """Return a burst without a line that pulses through `bins` time bins."""
    simulated, random = next(simulated_bursts(1, 0.0)), np.random.default_rng(1)
    short, same = simulated.binned(), np.zeros(bins, dtype=np.int64)
    light = 1.2 + np.sin(np.linspace(0, 20, bins))
    detectors = []
    for each in short.detectors:
        density = simulated.continuum.density(each.photon_bins.mean(axis=1))
        source = (density * np.diff(each.photon_bins)[:, 0]) @ each.areas[0]
        source *= each.background[0].sum() / source.sum()
        counts = random.poisson(np.outer(light, source) + each.background[0]).astype(float)
        steady = ("exposure", "background", "background_errors")
        repeated = {name: getattr(each, name)[same] for name in steady}
        detectors.append(replace(each, matrix=same, counts=counts, **repeated))
    edges = np.arange(bins + 1) * (short.t_stop[0] - short.t_start[0])
    times = {"t_start": edges[:-1], "t_stop": edges[1:], "window": (0.0, edges[-1])}
    return replace(short, detectors=tuple(detectors), **times)


def _search_long(bins: int, repeats: int) -> list[float]:
    works = [partial(search_burst, _long_burst(n), Settings()) for n in (bins // 10, bins)]
    with single_threaded_blas():
        works[0]()
        return [*medians(*works, repeats=repeats), resident_bytes()]


def many_bins(options: Options) -> list[Row]:
    """Compare the warm search of one long burst, in memory, with one of a tenth of the bins."""
    bins = 50 if options.quick else 2000
    small, large, memory = alone(_search_long, bins, options.repeats(3))
    work = f"Warm search of one burst of {bins:,} time bins: {large:.1f} s"
    return [
        Row(work, f"{bins // 10} bins: {small:.2f} s", large / small, "≤ 100"),
        Row("Its peak GiB", "", memory / GIB, "≤ 2"),
    ]


def _store_repeats(path: Path, searched: int, bursts: int) -> None:
    """Store a few searched bursts again and again, under new names and digests."""
    settings = Settings()
    records = [search_burst(each.binned(), settings) for each in simulated_bursts(searched, _F)]
    copies = []
    for index in range(bursts):
        record = records[index % searched]
        marks = {"burst": np.array([f"copy{index:04d}"]), "digest": np.array([f"{index:016x}"])}
        copies.append(replace(record, groups=record.groups | {"/": record.groups["/"] | marks}))
    Search.of(copies, settings).save(path)
    assert len(bl.reduce(path)) == bursts, "the copies must count as different bursts"


def stored_search(options: Options) -> list[Row]:
    """Time the whole commands `fit` and `map` against a process that only imports libraries."""
    searched, bursts = (2, 4) if options.quick else (40, 4000)
    path, commands = options.scratch / "stored.nc", ("fit", "map")
    _store_repeats(path, searched, bursts)
    works = (partial(bayesline, command, path) for command in commands)
    bare, *times = medians(import_libraries, *works, repeats=options.repeats(3))
    baseline = f"Importing the libraries: {bare:.2f} s"
    return [
        Row(f"The process `{command}`, {bursts:,} bursts: {took:.1f} s", baseline, took / bare,
            "≤ 10", "≤ 3")
        for command, took in zip(commands, times, strict=True)
    ]  # fmt: skip
