"""What is taken for granted about each kind of detector. A new instrument is one row."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np

from bayesline.arrays import Floats, Interval
from bayesline.instruments.responses import Response

IODINE_K_EDGE = 33.17  # keV
_SENSITIVE = 0.05  # of the peak effective area


@dataclass(frozen=True)
class Defaults:
    """The defaults of one kind of detector. Each is an assumption, unless `source` says more.

    Attributes
    ----------
    fit_range
        The energies in keV that are fitted. None leaves them to the response.
    scatter
        The response's fractional error on the scale of a line, where no pattern was learned.
    edges, background_lines
        Energies in keV at which a candidate is suspect. The scatter is larger at an edge.
    pile_up
        The rate in count/s from which pulses are taken to pile up.
    max_angle
        The largest angle to the burst, in degrees, at which a detector is chosen.
    least_area
        The least share of the best detector's effective area with which another is chosen.
    headers
        A pattern by which a prepared spectrum's ``TELESCOP INSTRUME DETNAM`` is recognised.
    """

    fit_range: Interval | None = None
    scatter: float = 0.03
    edges: tuple[float, ...] = ()
    background_lines: tuple[float, ...] = (511.0,)
    pile_up: float = math.inf
    max_angle: float = 180.0
    least_area: float = 0.0
    source: str = "assumed"
    headers: str = ""


_IODINE = (IODINE_K_EDGE,)
_BGO_LINES = (511.0, 1461.0, 2200.0)
_LANTHANUM, _LABR_LINES = (38.92,), (37.4, 511.0, 1470.0)
_CZT, _XENON = (26.71, 31.81), (4.78, 34.56)
_KONUS = "range from the Ioffe Institute's description of the files; the rest is assumed"
_BAT = "range as in GCN Circular 13614; the rest is assumed"

DEFAULTS = {
    "GBM-NaI": Defaults((8.0, 900.0), 0.03, _IODINE, (511.0,), 5e4, 60.0, 0.5),
    "GBM-BGO": Defaults((250.0, 30000.0), 0.03, (), _BGO_LINES, 5e4, 180.0, 0.75),
    "BATSE-LAD": Defaults((25.0, 1800.0), 0.04, _IODINE, headers="BATSE.*LAD"),
    "BATSE-SD": Defaults((20.0, 1800.0), 0.03, _IODINE, headers="BATSE.*SD"),
    "Konus-Wind": Defaults(
        (20.0, 16000.0), 0.03, _IODINE, (511.0,), 5e4, source=_KONUS, headers="WIND.*KONUS"
    ),
    "Swift-BAT": Defaults((14.0, 150.0), 0.02, _CZT, (), source=_BAT, headers=r"SWIFT BAT\b"),
    "GECAM-HG": Defaults((40.0, 350.0), 0.03, _LANTHANUM, _LABR_LINES, 5e4, headers="GECAM.*HG?$"),
    "GECAM-LG": Defaults((700.0, 6000.0), 0.03, (), _LABR_LINES, 5e4, headers="GECAM.*LG?$"),
    "Ginga-LAC": Defaults((2.0, 30.0), 0.01, _XENON, (22.1,), headers=r"GINGA LAC\b"),
    "EXOSAT-ME": Defaults((1.5, 15.0), 0.01, (3.2,), (), headers=r"EXOSAT ME\b(?!.*XE)"),
}


def instrument_for(telescope: str, instrument: str, detector: str) -> str:
    """Return the row that these keywords name, or else `instrument` as it is."""
    text = " ".join(f"{telescope} {instrument} {detector}".upper().split())
    known = (name for name, row in DEFAULTS.items() if row.headers and re.search(row.headers, text))
    return next(known, instrument or telescope)


def defaults_for(instrument: str) -> Defaults:
    """Return an instrument's row, or the assumptions for one that has none."""
    return DEFAULTS.get(instrument, Defaults())


def fit_range(instrument: str, channels: Floats) -> Interval:
    """Return the instrument's usual range, or else all channels but the first and the last."""
    return defaults_for(instrument).fit_range or (float(channels[0, 1]), float(channels[-1, 0]))


def sensitive_range(response: Response) -> Interval:
    """Return the energies in keV between which the area is at least 5% of its peak."""
    area = response.area.sum(axis=1)
    seen = np.flatnonzero(area >= _SENSITIVE * area.max())
    return float(response.photon_bins[seen[0], 0]), float(response.photon_bins[seen[-1], 1])
