"""Measure detectability, or false positives, by fitting simulated spectra."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesline.calibration.detectors import (
    Interval,
    default_fit_range,
    load_detectors,
    require_interval,
)
from bayesline.calibration.experiment import Experiment
from bayesline.calibration.inject_result import Injections
from bayesline.calibration.thresholds import detection_cut
from bayesline.errors import InputError, require_count, require_number, warn
from bayesline.files import PathLike
from bayesline.inference.nuts import choose_seed
from bayesline.parallel import map_tasks
from bayesline.spectral.shapes import Continuum, Line
from bayesline.storage.results import labelled

_BLOCK = 100  # spectra that share one random stream, whichever thread draws them
_MOST_TRIALS = 20_000_000  # writing their table takes about 4 GB
_SPAN = (0.2, 2.0)  # the default range of SNR, over the predicted SNR of half detection
_CLEAR = 6.0  # it also ends at least so many of the SNR's standard deviations above that
_COLUMNS = {
    "snr": ("SNR of eq. 13, from the simulated counts", "keV^-1/2"),
    "angle": ("burst to detector normal", "deg"),
    "detected": ("whether Δχ² passed the threshold", "1"),
    "delta_chi2": ("fall in the Poisson deviance, or in pgstat, when the line is added", "1"),
    "failed": ("whether a fit did not converge", "1"),
    "expected_snr": ("SNR of the noise-free spectrum", "keV^-1/2"),
    "injected": ("whether the spectrum holds the line", "1"),
    "line_parameters": ("free parameters added by the line", "1"),
    "e_low": ("centre of the lowest channel fitted", "keV"),
    "band_low": ("lower end of the SNR's band", "keV"),
    "band_high": ("upper end of the SNR's band", "keV"),
    "instrument": ("instrument", ""),
    "response": ("the response's file", ""),
    "line": ("the line searched for", ""),
    "search": ("how it was searched for", ""),
}


class _Block(NamedTuple):
    experiment: Experiment
    snr_range: Interval
    with_line: bool
    size: int
    seed: np.random.SeedSequence


def inject(
    responses: PathLike | Sequence[PathLike],
    line: str,
    *,
    continuum: str = "band:-1,-2.3,250",
    no_line: bool = False,
    trials: int = 1000,
    snr: Interval | None = None,
    exposure: float = 10.0,
    band: Interval = (25.0, 35.0),
    fit_range: Interval | None = None,
    search_range: Interval | None = None,
    fixed_shape: bool = False,
    either_sign: bool = False,
    threshold: float = 1e-4,
    null: Any = None,
    backgrounds: Any = None,
    background_interval: Interval | None = None,
    background_exposure: float | None = None,
    angles: float | Sequence[float] | None = None,
    arfs: PathLike | Sequence[PathLike] | None = None,
    time: float = 0.0,
    seed: int | None = None,
    threads: int | None = None,
    cluster: Any = None,
) -> Injections:
    """Fold a spectrum through real responses, draw Poisson counts, and search them for its line.

    Parameters
    ----------
    responses
        OGIP ``.rsp``, ``.rsp2`` or ``.rmf`` files, or BATSE DRM files, of one kind of detector. A
        prepared spectrum stands for its own response and background.
    line
        ``absorption:ENERGY,WIDTH,DEPTH``, ``harmonic:ENERGY,WIDTH,DEPTH,SECOND_DEPTH`` or
        ``emission:ENERGY,WIDTH,EQUIVALENT_WIDTH``. The width is the Gaussian's σ, a depth is the
        optical depth at the centre, and the rest are in keV.
    continuum
        ``band:ALPHA,BETA,E_PEAK`` or ``cutoff:ALPHA,E_PEAK``. All its parameters are fitted.
    no_line
        Search for the line without injecting it, to measure false positives.
    trials
        Spectra for each response.
    snr
        The range over which the expected SNR is uniform. By default 0.2 to 2 times the SNR at
        which noise-free spectra predict that half the lines are found, and further where
        that SNR is near the SNR's own noise.
    exposure
        Each spectrum's duration in s.
    band, fit_range, search_range
        In keV: the band of the SNR, the channels fitted (by default the instrument's usual ones),
        and the fitted line's energy (by default half to twice the true one).
    fixed_shape, either_sign
        Fit only the line's strength; let that strength be negative.
    threshold, null
        The p-value of a detection. It is nominal, unless `null` gives a run without a line.
    backgrounds
        A data file, a background spectrum, or count/s by channel; one for all responses or one
        for each. By default, that of the data file or spectrum beside each response.
    background_interval
        In s from the trigger. By default the 200 s up to the last row that ends 5 s before it.
    background_exposure
        In s. Makes the background uncertain: each spectrum gets an estimate with the Gaussian
        error of counting for so long, which its fits profile (pgstat). By default it is exact.
    angles
        In degrees, one for each response, in place of what the files say.
    arfs
        One for all responses or one for each. By default an RMF takes the ARF beside it.
    time
        In s from the trigger: which matrix of an ``.rsp2``, or row of a type II file, is used.
    """
    feature, spectrum = Line.parse(line), Continuum.parse(continuum)
    trials, seed = require_count("trials", trials, at_least=1), choose_seed(seed)
    exposure = require_number("exposure", exposure, at_least=1e-6, at_most=1e7)
    threshold = require_number("threshold", threshold, at_least=1e-300, below=1)
    band = require_interval("band", band, at_least=0)
    if snr is not None:
        snr = require_interval("snr", snr, above=0)
    if background_interval is not None:
        background_interval = require_interval("background_interval", background_interval)
    if background_exposure is not None:
        background_exposure = require_number(
            "background_exposure", background_exposure, at_least=1e-6, at_most=1e12
        )
    time = require_number("time", time)
    detectors = load_detectors(responses, backgrounds, angles, time, background_interval, arfs)
    if trials * len(detectors) > _MOST_TRIALS:
        raise InputError(f"one run holds up to {_MOST_TRIALS:,} trials; split it by seed")
    if fit_range is None:
        fit_range = default_fit_range(detectors[0][0])
    fit_range = require_interval("fit_range", fit_range, above=0)
    search_range = _search_range(feature, fit_range, search_range, fixed_shape)
    settings = (spectrum, feature, exposure, band, fit_range, search_range, bool(either_sign))
    experiments = [
        Experiment(response, rate, *settings, background_exposure) for response, rate in detectors
    ]
    freedom = experiments[0].line_parameters
    cut, cautions = detection_cut(threshold, null, experiments[0])

    ranges = [snr or _snr_range(each, max(cut - freedom, 4.0)) for each in experiments]
    blocks = [
        _Block(
            experiment,
            ranges[index],
            not no_line,
            min(_BLOCK, trials - first),
            np.random.SeedSequence(seed, spawn_key=(int(no_line), index, first)),
        )
        for index, experiment in enumerate(experiments)
        for first in range(0, trials, _BLOCK)
    ]
    outcomes = map_tasks(_simulate, blocks, label="Injecting", threads=threads, cluster=cluster)
    values: dict[str, Any] = {k: np.concatenate([o[k] for o in outcomes]) for k in outcomes[0]}
    del outcomes
    values["detected"] = ((values["delta_chi2"] > cut) & (values["failed"] == 0)).astype(np.int8)
    # In every row, so that they survive when tables are joined or saved in another format.
    values |= {
        "injected": np.int8(not no_line),
        "line_parameters": np.int8(freedom),
        "e_low": np.repeat([round(each.e_low, 2) for each in experiments], trials),
        "band_low": band[0],
        "band_high": band[1],
        "instrument": np.array(detectors[0][0].instrument, dtype=object),
        "response": np.repeat(np.array(_labels(experiments), dtype=object), trials),
        "line": np.array(line.strip(), dtype=object),
        "search": np.array(experiments[0].search, dtype=object),
    }
    tallies = [values[key].reshape(-1, trials).sum(axis=1) for key in ("detected", "failed")]
    summary = [
        {"response": Path(each.response.source).name, "angle": each.response.angle}
        | {"snr_range": span, "trials": trials, "detections": found, "failed": failed}
        for each, span, found, failed in zip(experiments, ranges, *tallies, strict=True)
    ]
    total = trials * len(experiments)
    failures = int(tallies[1].sum())
    notes = _notes(line, continuum, experiments, no_line, null, failures, total, threshold)
    attrs = Injections._attrs(
        notes + cautions,
        line=line.strip(),
        continuum=continuum.strip(),
        exposure=exposure,
        fit_range=fit_range,
        search_range=search_range or [],
        either_sign=bool(either_sign),
        background_interval=background_interval or [],
        time=time,
        **({} if background_exposure is None else {"background_exposure": background_exposure}),
        threshold=threshold,
        delta_chi2_threshold=cut,
        seed=seed,
        responses=summary,
    )
    variables = {
        name: labelled(np.broadcast_to(values.pop(name), total).copy(), *words, dims="trial")
        for name, words in _COLUMNS.items()
    }
    return Injections(xr.Dataset(variables, attrs=attrs))


def _labels(experiments: list[Experiment]) -> list[str]:
    """Return each response's file name, with its folder's if the names alone do not differ."""
    paths = [Path(each.response.source) for each in experiments]
    alike = len({path.name for path in paths}) < len(set(paths))
    return [f"{path.absolute().parent.name}/" * alike + path.name for path in paths]


def _simulate(block: _Block) -> dict[str, Any]:
    experiment, generator = block.experiment, np.random.default_rng(block.seed)
    expected = generator.uniform(*block.snr_range, block.size)
    amplitude, mean = experiment.expect(expected, block.with_line)
    counts = generator.poisson(mean).astype(float)
    backgrounds = experiment.draw_backgrounds(generator, block.size)
    deviances, converged, _ = experiment.fit(counts, amplitude, backgrounds)
    finite = np.isfinite(deviances).all(axis=1)
    deviances[~finite] = 0.0
    return {
        "snr": experiment.snr(counts),
        "expected_snr": expected,
        "angle": np.full(block.size, experiment.response.angle),
        "delta_chi2": np.maximum(deviances[:, 0] - deviances[:, 1], 0),
        "failed": (~(converged & finite)).astype(np.int8),
    }


def _search_range(line: Line, fitted: Interval, given: Any, fixed: bool) -> Interval | None:
    if not any(fitted[0] < order * line.energy < fitted[1] for order in line.orders):
        raise InputError(
            f"the line at {line.energy:g} keV lies outside the fitted range, "
            f"{fitted[0]:g} to {fitted[1]:g} keV"
        )
    if fixed:
        if given is not None:
            warn("--search-range has no effect here: --fixed-shape holds the line's energy.")
        return None
    if given is None:
        return max(line.energy / 2, fitted[0] / line.orders[-1]), min(2 * line.energy, fitted[1])
    low, high = require_interval("search_range", given, above=0)
    if not low <= line.energy <= high:
        raise InputError(f"the search range must hold the line's energy, {line.energy:g} keV")
    return max(low, fitted[0] / line.orders[-1]), min(high, fitted[1])


def _snr_range(experiment: Experiment, gain: float) -> Interval:
    half = experiment.snr_for_gain(gain)
    # Eq. 13 scatters by 1/√ΔE. A range that ends within that scatter of half detection leaves only
    # lucky faint spectra at the highest SNRs, and the curve comes out too flat.
    top = max(_SPAN[1] * half, half + _CLEAR / math.sqrt(experiment.band_width))
    # Rounded, so that a last digit which differs between machines changes no draw.
    return float(f"{_SPAN[0] * half:.2g}"), float(f"{top:.2g}")


def _notes(
    line: str,
    continuum: str,
    experiments: list[Experiment],
    no_line: bool,
    null: Any,
    failed: int,
    total: int,
    threshold: float,
) -> list[str]:
    first, known = experiments[0], "The background and the response are taken as exact."
    if first.background_exposure is not None:
        known = (
            f"The background has the error of {first.background_exposure:g} s of counting, and is "
            "profiled (pgstat). The response is taken as exact."
        )
    notes = [
        f"Simulated: {'no line, but a search for ' * no_line}{line.strip()} on {continuum.strip()}"
        f", for {first.exposure:g} s, fitted from {first.fit_range[0]:g} to "
        f"{first.fit_range[1]:g} keV. {known}",
        "The threshold is nominal." if null is None else "The threshold is a measured one.",
    ]
    cautions: list[str] = []
    plain, lined = (first.source_counts(state)[first.in_band].sum() for state in (False, True))
    if not no_line and abs(lined / plain - 1) > 0.2:
        notes.append(
            f"The line changes the burst's counts in the band by {lined / plain - 1:+.0%}, and the "
            "SNR includes that change. A band beside the line measures the continuum alone."
        )
    if no_line:
        notes.append("α is (passed + 1)/(spectra + 1) for one spectrum, so it is never 0.")
        if total * threshold < 10:
            notes.append(f"Measuring P = {threshold:g} takes some {10 / threshold:,.0f} spectra.")
    if failed:
        fate = "are left out of α" if no_line else "count as not detected"
        sentence = f"{failed:,} of {total:,} fits did not converge; they {fate}."
        (cautions if failed > total / 100 else notes).append(sentence)
    if (widest := max(each.response.angle for each in experiments)) > 90:
        cautions.append(f"A response at {widest:.0f} degrees sees the burst from behind.")
    for caution in cautions:
        warn(caution)
    return notes + cautions
