"""How response matrices are packed: OGIP's groups of channels, and BATSE's columns."""

from __future__ import annotations

import numpy as np

from bayesline.arrays import Floats, Integers
from bayesline.errors import InputError
from bayesline.instruments.fitsfile import column
from bayesline.instruments.hdu import MAX_CELLS, Extension, runs
from bayesline.tables.units import conversion_factor

_ROUNDING = 1e-5  # of the largest element
_PROBABILITY = 1.5  # rows of probabilities often sum to a little over 1
_OTHER_AREAS = ("m**2", "m2", "mm**2", "mm2")
#: The columns to add for each of BATSE's MAT_TYPEs: direct, scattered, both apart, and summed.
_BATSE_PARTS = {0: ("DRM_DIR",), 1: ("DRM_SCT",), 2: ("DRM_DIR", "DRM_SCT"), 3: ("DRM_SUM",)}


def is_batse(unit: Extension) -> bool:
    """Tell whether the extension holds a BATSE matrix."""
    return "PHT_EDGE" in unit.columns and "N_ZEROS" in unit.columns


def is_matrix(unit: Extension) -> bool:
    """Tell whether the extension holds a matrix of either kind."""
    return "MATRIX" in unit.name or "MATRIX" in unit.columns or is_batse(unit)


def photon_paths(unit: Extension) -> str:
    """Return whether the matrix has the ``direct`` photons, the ``scattered`` ones, or ``all``."""
    if is_batse(unit):
        return {0: "direct", 1: "scattered"}.get(_batse_type(unit), "all")
    kind = str(unit.header.get("MAT_TYPE", "")).strip().lower()
    return kind if kind in ("direct", "scattered") else "all"


def energy_bins(unit: Extension, low: str, high: str) -> Floats:
    """Return two columns of energies in keV, shaped [row, 2]."""
    return np.column_stack([column(unit, low, "keV"), column(unit, high, "keV")])


def is_ancillary(unit: Extension) -> bool:
    """Tell whether the extension holds an ARF's effective area."""
    return "SPECRESP" in unit.columns and not is_matrix(unit)


def ancillary_area(unit: Extension, bins: Floats) -> Floats:
    """Return an ARF's area in cm², which must be given for these photon bins."""
    own = energy_bins(unit, "ENERG_LO", "ENERG_HI")
    if own.shape != bins.shape or not np.allclose(own, bins, rtol=1e-3, atol=1e-4):
        raise InputError("has other photon bins than the matrix")
    declared = str(unit.about("SPECRESP", "TUNIT") or "").replace("^", "**").strip()
    return column(unit, "SPECRESP", "cm2" if declared in _OTHER_AREAS else None)


def rising(bins: Floats) -> Integers:
    """Return the rows in order of energy. Spectra in wavelength list them backwards."""
    rows = np.arange(len(bins))
    return rows[::-1] if (np.diff(bins[:, 0]) < 0).all() else rows


def without_overflows(channels: Floats) -> Floats:
    """Give no width to the last channels if each counts all above a threshold of its own.

    GECAM has one such channel for each crystal.
    """
    falls = np.flatnonzero(np.diff(channels[:, 0]) < 0) + 1
    if len(falls) and np.ptp(channels[falls[0] :, 1]) == 0:
        channels = channels.copy()
        channels[falls[0] :] = channels[falls[0] - 1, 1]
    return channels


def without_reversed(bins: Floats, area: Floats) -> Floats:
    """Give no width to photon bins that end below their start and have no area, as in EXOSAT's."""
    empty = (bins[:, 0] > bins[:, 1]) & ~area.any(axis=1)
    return np.where(empty[:, None], bins[:, 1:], bins)


def ogip_matrix(unit: Extension, channels: int) -> Floats:
    """Return the matrix as it is stored, with or without the area, shaped [bin, channel]."""
    if unit.rows * channels > MAX_CELLS:
        raise InputError(
            f"its matrix of {unit.rows:,} by {channels:,} is over the limit of {MAX_CELLS:,} cells"
        )
    values, first, stored = unit.ragged("MATRIX")
    groups = column(unit, "N_GRP").astype(np.int64)
    starts, lengths = (_by_group(unit, name, groups) for name in ("F_CHAN", "N_CHAN"))
    rows = np.repeat(np.arange(unit.rows), groups)[lengths != 0]
    starts, lengths = starts[lengths != 0], lengths[lengths != 0]
    # Without TLMIN the standard counts from 1, as GBM does although its EBOUNDS counts from 0.
    origin = unit.about("F_CHAN", "TLMIN")
    starts -= int(starts.min(initial=1) > 0 if origin is None else origin)
    if ((starts < 0) | (lengths < 0) | (starts + lengths > channels)).any():
        raise InputError("F_CHAN reaches beyond the channels; check its TLMIN")
    used = np.bincount(rows, lengths, unit.rows).astype(np.int64)
    if (used > stored).any():
        raise InputError("is damaged: N_CHAN counts more numbers than its MATRIX holds")
    matrix = np.zeros((unit.rows, channels))
    chosen = values if (used == stored).all() else values[runs(first, used)]
    matrix.reshape(-1)[runs(rows * channels + starts, lengths)] = chosen
    return _without_rounding(matrix)


def ogip_area(unit: Extension, channels: int, ancillary: Floats | None = None) -> Floats:
    """Return the effective area in cm², shaped [bin, channel], given an ARF's if there is one."""
    matrix = ogip_matrix(unit, channels)
    if ancillary is not None:
        if min(matrix.sum(axis=1).max(), ancillary.max()) > _PROBABILITY:
            raise InputError("holds an effective area, and so does its ARF")
        return matrix * ancillary[:, None]
    if not includes_area(unit, matrix):
        raise InputError("has no effective area; it is an RMF, which needs its ARF")
    declared = str(unit.about("MATRIX", "TUNIT") or "").replace("^", "**").strip()
    if declared in _OTHER_AREAS:
        matrix *= conversion_factor(declared, "cm2", "column MATRIX")
    return matrix


def includes_area(unit: Extension, matrix: Floats) -> bool:
    """Tell an area from a redistribution, by the header or else by rows that sum to over 1."""
    kind = str(unit.header.get("HDUCLAS3", "")).strip().upper()
    if kind in ("REDIST", "DETECTOR"):
        return False
    declared = str(unit.about("MATRIX", "TUNIT") or "").lower().replace("*", "").replace("^", "")
    said = kind == "FULL" or "SPECRESP" in unit.name or "cm" in declared or "m2" in declared
    return said or not is_probability(matrix)


def is_probability(matrix: Floats) -> bool:
    """Tell whether the matrix gives each photon at most one count, whatever its header says."""
    return bool(matrix.sum(axis=1).max(initial=0) <= _PROBABILITY)


def batse_bins(unit: Extension, edges: str, count: str) -> Floats:
    """Return the bins in keV between the first `count` of the `edges`, shaped [bin, 2]."""
    values = column(unit, edges, "keV")[0, : int(column(unit, count)[0])]
    return np.column_stack([values[:-1], values[1:]])


def batse_area(unit: Extension, bins: int, channels: int) -> Floats:
    """Return the effective area in cm², shaped [bin, channel]."""
    if bins * channels > MAX_CELLS:
        raise InputError(f"its matrix is over the limit of {MAX_CELLS:,} numbers")
    # Stored channel by channel, each without its first N_ZEROS − 1 photon bins.
    stored = np.arange(bins) >= column(unit, "N_ZEROS")[0, :channels, None] - 1
    area, size = np.zeros(stored.shape), int(stored.sum())
    for name in _BATSE_PARTS[_batse_type(unit)]:
        values = unit.ragged(name)[0]
        if len(values) < size:
            raise InputError(f"is damaged: its {name} has {len(values):,} numbers, not {size:,}")
        area[stored] += values[:size]
    return _without_rounding(area.T)


def _batse_type(unit: Extension) -> int:
    kind = int(column(unit, "MAT_TYPE")[0]) if "MAT_TYPE" in unit.columns else 3
    if kind not in _BATSE_PARTS:
        raise InputError(f"its MAT_TYPE is {kind}, and BATSE's run from 0 to 3")
    return kind


def _by_group(unit: Extension, name: str, groups: np.ndarray) -> np.ndarray:
    """Return the value of each group of each row. A keyword holds for one group in every row."""
    if name in unit.columns:
        values, first, stored = unit.ragged(name)
    else:
        values, first, stored = column(unit, name), np.arange(unit.rows), np.ones(unit.rows)
    if ((groups < 0) | (groups > stored)).any():
        raise InputError(f"is damaged: N_GRP counts more groups than its {name} holds")
    return np.asarray(values[runs(first, groups)], dtype=np.int64)


def _without_rounding(matrix: Floats) -> Floats:
    """Clear the tiny negative elements that interpolation leaves."""
    if 0 > matrix.min(initial=0) >= -_ROUNDING * matrix.max(initial=0):
        np.maximum(matrix, 0, out=matrix)
    return matrix
