"""A search's own chances of detecting a line, against eq. 13's SNR, as outcomes to be fitted.

Each sampled interval counts as one trial, and its chance p_i as that share of a detection. The
likelihood then has its peak where the sigmoid matches the mean of p_i.
"""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from bayesline.calibration.outcomes import Outcomes
from bayesline.display import counted
from bayesline.errors import InputError
from bayesline.files import at_home
from bayesline.inference.searched import doubtful, usable_bursts
from bayesline.spectral.shapes import Line
from bayesline.storage.results import Result
from bayesline.storage.searches import KIND, is_search, load_search
from bayesline.survey.searched import SearchSurvey
from bayesline.tables import netcdf

#: Beyond this, more bursts cost time and fix snr50 little better than its scatter matters.
MOST_BURSTS = 500
BAND = (25.0, 35.0)  # keV, of eq. 13


def holds_search(source: Any) -> bool:
    """Tell a search, or its file, from a table."""
    if isinstance(source, str | os.PathLike):
        path = at_home(source)
        return netcdf.is_netcdf(path) and is_search(netcdf.read_attrs(path))
    return isinstance(source, SearchSurvey) or (isinstance(source, Result) and source.kind == KIND)


def search_outcomes(source: Any, line: str | None, seed: int) -> Outcomes:
    """Return the sampled intervals of a search's bursts, for one of the lines it was given."""
    search = load_search(source, ("intervals", "detectors"))
    index, (used, _) = _line_index(search, line), usable_bursts(search)
    stored = search.groups["intervals"].transpose("burst", "line", "sample")
    snr, angle = (stored[name].values[used].astype(float) for name in ("snr", "angle"))
    p = stored["p"].values[used, index].astype(float)
    sampled = np.isfinite(snr) & np.isfinite(p)
    if not (sampled & (snr > 0)).any():
        raise InputError(
            f"{search.name}: no detector counts the burst in {BAND[0]:g} to {BAND[1]:g} keV, the "
            "band of the SNR, so there is nothing to fit the sigmoid against"
        )
    kept = sampled & (snr > 0) & np.isfinite(angle)
    if not kept.any():
        raise InputError(f"{search.name}: no detector's angle is known, and the sigmoid needs it")
    notes = [
        f"The sigmoid is fitted to the search's own chance of detecting {search.lines[index]} with "
        "all of a burst's detectors, against the SNR and angle of the best one."
    ]
    rows = np.flatnonzero(kept.any(axis=1))
    if lost := len(used) - len(rows):
        notes.append(f"Left out for want of an SNR or an angle: {counted(lost, 'burst')}.")
    if len(rows) > MOST_BURSTS:
        notes.append(f"{MOST_BURSTS} of the {len(rows):,} bursts were drawn at random and fitted.")
        kept[np.random.default_rng(seed).permutation(rows)[MOST_BURSTS:]] = False
    flags = search.dataset["flags"].values[used][kept.any(axis=1)]
    if flagged := sum(doubtful(str(text)) for text in flags):
        notes.append(f"Flags cast doubt on {flagged:,} of the {len(flags):,} bursts fitted.")
    kind = "simulated" if search.simulated else "real"
    if search.simulated:
        notes.append(f"{search.name} is simulated: these are not results about real bursts.")
    labels = {
        "line": search.lines[index],
        "band_low": BAND[0],
        "band_high": BAND[1],
        "instrument": _instrument(search, angle[kept]),
        "source": f"The sigmoid fitted to the chances, in {counted(len(flags), kind + ' burst')}, "
        "of a detection",
    }
    group = np.unique(np.nonzero(kept)[0], return_inverse=True)[1]
    rest = labels, float(angle[kept].max()), int((sampled & (snr <= 0)).sum()), 0, group, "burst"
    return Outcomes(snr[kept], angle[kept], np.ones(len(group)), p[kept], *rest, tuple(notes))


def _line_index(search: SearchSurvey, line: str | None) -> int:
    given = search.lines
    if not given:
        raise InputError(f"{search.name}: was given no line; search again with --line")
    if line is None and len(given) == 1:
        return 0
    parsed = list(map(Line.parse, given))
    if line is None or Line.parse(line) not in parsed:
        raise InputError(f"{search.name}: choose one of its lines with --line: {'; '.join(given)}")
    return parsed.index(Line.parse(line))


def _instrument(search: SearchSurvey, angles: np.ndarray) -> str:
    """Return the kind of the detectors that gave the SNR, which their angles tell."""
    detectors = search.groups["detectors"]
    best = np.isin(detectors["angle"].values.astype("f4"), angles.astype("f4"))
    kinds = sorted(set(map(str, detectors["instrument"].values[best])))
    if len(kinds) > 1:
        raise InputError(
            f"{search.name}: its SNRs come from {' and '.join(kinds)}, and a model holds for one; "
            "search them apart"
        )
    return "".join(kinds)
