"""What is kept of one burst's search: its rows of each group of the stored result."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesline.arrays import Integers
from bayesline.lines.candidates.refit import Candidate
from bayesline.lines.candidates.timing import time_ranges
from bayesline.lines.scoring.family_evidence import family_evidence, log_mean
from bayesline.lines.scoring.samples import Samples
from bayesline.lines.scoring.scan import Scan
from bayesline.lines.scoring.scores import Scores
from bayesline.lines.scoring.templates import Templates
from bayesline.lines.stored.stored_layout import LAYOUT, SMALLEST_P, Record

_SHAPE = ("energy", "sigma", "strength", "equivalent_width")


def record_of(
    scores: Scores,
    shapes: Sequence[Templates],
    scan: Scan,
    samples: Samples,
    candidate: Candidate | None,
    cells: Integers,
    origins: Mapping[str, str],
    verdict: Mapping[str, Any],
) -> Record:
    """Gather a burst's results. `origins` names each kind of detector's pattern."""
    burst, weight = scores.burst, scores.class_weights
    evidence = family_evidence(shapes, scan, cells)
    root = dict.fromkeys(LAYOUT["/"], math.nan) | {
        "burst": burst.name,
        "detector_names": ",".join(each.name for each in burst.detectors),
        "simulated": np.int8(burst.simulated),
        "p_value": max(math.exp(scan.log_p_value), SMALLEST_P),
        "log10_p_value": scan.log_p_value / math.log(10),
        "log_bayes_factor": log_mean(evidence["family_log_bayes"], 0, weight),
        "m": weight @ evidence["family_m"],
        "threshold_z": scan.threshold,
        "z_max": abs(scan.peaks[0].z) if scan.peaks else 0.0,
        "z_rms": round(scan.rms, 3),  # the last digits of its sum vary from run to run
        "window_start": float(burst.window[0]),
        "window_stop": float(burst.window[1]),
        **verdict,
        **({} if candidate is None else _candidate(scores, candidate)),
    }
    mapped = {name: _rounded(evidence.pop(name), 12) for name in ("log_bayes", "m")}
    snr, angle = samples.brightness(burst)
    single: dict[str, Mapping[str, Any]] = {
        "/": root,
        "evidence": evidence | {"weight": weight},
        "map": mapped,
        "intervals": {"snr": snr, "angle": angle, "p": samples.chances(scan.threshold)},
    }
    groups = {
        group: {name: np.asarray(value)[None] for name, value in values.items()}
        for group, values in single.items()
    }
    unknown = np.full(len(burst.detectors), np.nan)
    exposure = np.where(burst.exposure > 0, burst.exposure, np.inf)
    groups["clock"] = {"edges": scores.clock}
    groups["curves"] = {
        "t_start": burst.t_start,
        "t_stop": burst.t_stop,
        "rate": (burst.counts / exposure).sum(axis=1).astype(np.float32),
        "background_rate": (burst.background / exposure).sum(axis=1).astype(np.float32),
        "z": _rounded(samples.z, 3),
    }
    groups["spectra"] = _spectra(scores, candidate)
    groups["detectors"] = {
        key: np.array([getattr(each, key) for each in burst.detectors])
        for key in ("name", "instrument", "statistic", "angle")
    } | {
        "pattern": np.array(
            [
                origins.get(d.instrument, "none; the response is taken as perfect")
                for d in burst.detectors
            ]
        ),
        "strength": unknown if candidate is None else candidate.strengths,
        "strength_error": unknown if candidate is None else candidate.strength_errors,
    }
    groups["files"] = {"name": np.zeros(0, str), "sha256": np.zeros(0, str)}
    energies = np.zeros(0) if samples.mapped is None else samples.mapped.energy
    return Record(groups, energies, burst.notes)


def _rounded(values: np.ndarray, bits: int) -> np.ndarray:
    """Drop the digits that mean nothing, so that the stored file packs well."""
    return (np.round(values * 2**bits) / 2**bits).astype(np.float32)


def _spectra(scores: Scores, candidate: Candidate | None) -> dict[str, np.ndarray]:
    burst, names = scores.burst, list(LAYOUT["spectra"])[3:]
    sizes = [len(each.channels) for each in burst.detectors]
    values = {"e_low": burst.channels[:, 0], "e_high": burst.channels[:, 1]}
    values |= (
        dict.fromkeys(names, np.full(sum(sizes), np.nan))
        if candidate is None
        else candidate.spectrum
    )
    single = {name: each.astype(np.float32) for name, each in values.items()}
    return {"detector": np.arange(len(sizes), dtype=np.int16).repeat(sizes), **single}


def _candidate(scores: Scores, candidate: Candidate) -> dict[str, float]:
    figures = {name: getattr(candidate, name) for name in (*_SHAPE, "harmonic", "significance")}
    figures |= {f"{name}_error": x for name, x in zip(_SHAPE, candidate.errors, strict=True)}
    burst, peak = scores.burst, candidate.peak
    figures |= time_ranges(scores, peak)
    return figures | {
        "t_start": burst.t_start[peak.first],
        "t_stop": burst.t_stop[peak.after - 1],
        "consistency_p": candidate.consistency,
    }
