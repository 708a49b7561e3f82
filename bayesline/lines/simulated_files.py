"""Simulated bursts as OGIP files, which `search` and `ingest` read like a mission's."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from astropy.io import fits

from bayesline.arrays import Floats
from bayesline.errors import InputError
from bayesline.files import PathLike, at_home, replacing, require_writable
from bayesline.hypothesis.persistence import Persistence
from bayesline.instruments.responses import Response
from bayesline.lines.simulated import (
    BIN_WIDTH,
    DEFAULT_LINE,
    LIVE,
    QUIET,
    SimulatedBurst,
    burst_name,
    simulated_bursts,
)
from bayesline.progress import progress
from bayesline.tables.export import write_table

_TRUTH = "truth.csv"
_QUIET_BINS = 25, 24  # on each side: of 7 usual bins' width, and then of one
_CREATOR = "bayesline simulate"


def simulate_spectra(
    folder: PathLike,
    bursts: int = 30,
    f: float = 0.0,
    *,
    line: str = DEFAULT_LINE,
    energy_scatter: float = 0.0,
    strength_scatter: float = 0.0,
    persistence: Persistence | None = None,
    brightness: float = 1.0,
    duration: float = 12.0,
    seed: int = 1997,
) -> pd.DataFrame:
    """Write simulated bursts as spectra with their responses, and return what was put in.

    Each burst has a folder with two simulated NaI-like detectors, 8 to 1000 keV. Their responses
    are exact, so search them with ``pattern="none"``.

    Parameters
    ----------
    folder
        Where to write. It must be new or empty, or hold the same bursts, which are replaced.
    f
        The chance that a burst has a line. Apart from their lines, bursts do not depend on it.
    line
        The typical line, as `inject` spells it.
    energy_scatter, strength_scatter
        The standard deviations of ln energy and of ln strength (depth, or height over the
        continuum) between bursts. The width keeps its ratio to the energy.
    persistence
        How long lines last. By default, `Uniform`.
    brightness
        A factor on every fluence. At 1, the faintest burst has 60 photons/cm².
    duration
        The median time in s within which a burst's pulses start.

    Returns
    -------
    pandas.DataFrame
        The truth, also written as ``truth.csv``: each burst's `has_line`, and its line's `energy`,
        `sigma`, `strength`, `t_start` and `t_stop`.
    """
    drawn = simulated_bursts(
        bursts,
        f,
        line=line,
        energy_scatter=energy_scatter,
        strength_scatter=strength_scatter,
        persistence=persistence,
        brightness=brightness,
        duration=duration,
        seed=seed,
    )
    root = at_home(folder)
    require_writable(root / _TRUTH)
    _require_no_other_bursts(root, {burst_name(seed, i + 1) for i in range(int(bursts))})
    rows = []
    with progress("Simulating bursts", bursts) as advance:
        for index, burst in enumerate(drawn):
            _write_burst(root / burst.name, burst, np.random.default_rng([int(seed), index, 1]))
            rows.append(burst.truth())
            advance(1)
    truth = pd.DataFrame(rows)
    write_table(truth, root / _TRUTH)
    return truth


def _require_no_other_bursts(root: Path, names: set[str]) -> None:
    """A search of the folder would take whatever else is there as part of the survey."""
    present = {name for name in (os.listdir(root) if root.is_dir() else ()) if name[0] != "."}
    if others := sorted(present - names - ({_TRUTH} if present & names else set())):
        raise InputError(
            f"{root}: holds {others[0]}, which is no part of this simulation; give a new folder"
        )


def _write_burst(folder: Path, burst: SimulatedBurst, random: np.random.Generator) -> None:
    wide, narrow = _QUIET_BINS
    steps = np.cumsum(np.r_[np.ones(narrow), np.full(wide, (QUIET / BIN_WIDTH - narrow) // wide)])
    edges = np.r_[-BIN_WIDTH * steps[::-1], burst.edges, burst.edges[-1] + BIN_WIDTH * steps]
    live = LIVE * np.diff(edges)
    for response, rates, own in zip(burst.responses, burst.background, burst.counts, strict=True):
        counts = random.poisson(np.outer(live, rates))
        counts[len(steps) : -len(steps)] = own
        name = f"{burst.name}_{response.detector}"
        keys = {"TELESCOP": response.instrument, "INSTRUME": response.instrument}
        keys |= {"DETNAM": response.detector, "OBJECT": burst.name, "CREATOR": _CREATOR}
        header = keys | {"DET_ANG": response.angle, "HDUCLASS": "OGIP", "CHANTYPE": "PHA"}
        header |= {"DETCHANS": len(response.channels)}
        spectrum = _spectrum(edges, live, counts, header | {"RESPFILE": f"{name}.rsp"})
        for ending, table in (("rsp", _matrix(response, header)), ("pha", spectrum)):
            units = [fits.PrimaryHDU(header=fits.Header(keys)), _bounds(response, header), table]
            with replacing(folder / f"{name}.{ending}") as temporary:
                fits.HDUList(units).writeto(temporary, output_verify="ignore")


def _table(name: str, header: dict[str, Any], **columns: tuple[Any, str, str]) -> fits.BinTableHDU:
    """Return a table of columns that are each given as values, a FITS type and a unit."""
    made = [
        fits.Column(key, f"{np.size(values[0])}{code}", unit, array=values)
        for key, (values, code, unit) in columns.items()
    ]
    return fits.BinTableHDU.from_columns(made, fits.Header(header), name=name)


def _spectrum(edges: Floats, live: Floats, counts: Any, header: dict[str, Any]) -> Any:
    kind = {"HDUCLAS1": "SPECTRUM", "HDUCLAS2": "TOTAL", "HDUCLAS3": "COUNT", "HDUCLAS4": "TYPEII"}
    return _table(
        "SPECTRUM",
        header | kind | {"POISSERR": True},
        COUNTS=(counts, "J", "count"),
        EXPOSURE=(live, "D", "s"),
        TIME=(edges[:-1], "D", "s"),
        ENDTIME=(edges[1:], "D", "s"),
    )


def _bounds(response: Response, header: dict[str, Any]) -> Any:
    low, high = response.channels.T
    return _table(
        "EBOUNDS",
        header | {"HDUCLAS1": "RESPONSE", "HDUCLAS2": "EBOUNDS"},
        CHANNEL=(np.arange(len(low)) + 1, "I", ""),
        E_MIN=(low, "D", "keV"),
        E_MAX=(high, "D", "keV"),
    )


def _matrix(response: Response, header: dict[str, Any]) -> Any:
    (low, high), ones = response.photon_bins.T, np.ones(len(response.area), dtype=int)
    return _table(
        "SPECRESP MATRIX",
        header | {"HDUCLAS1": "RESPONSE", "HDUCLAS2": "RSP_MATRIX", "HDUCLAS3": "FULL"},
        ENERG_LO=(low, "D", "keV"),
        ENERG_HI=(high, "D", "keV"),
        N_GRP=(ones, "I", ""),
        F_CHAN=(ones, "I", ""),
        N_CHAN=(len(response.channels) * ones, "I", ""),
        MATRIX=(response.area, "E", "cm**2"),
    )
