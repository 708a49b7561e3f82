"""What is taken for granted about each kind of detector. A new instrument is one row."""

from __future__ import annotations

import math
from dataclasses import dataclass

from bayesline.arrays import Floats, Interval

IODINE_K_EDGE = 33.17  # keV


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
    """

    fit_range: Interval | None = None
    scatter: float = 0.03
    edges: tuple[float, ...] = ()
    background_lines: tuple[float, ...] = (511.0,)
    pile_up: float = math.inf
    max_angle: float = 180.0
    least_area: float = 0.0
    source: str = "assumed"


_IODINE = (IODINE_K_EDGE,)
_BGO_LINES = (511.0, 1461.0, 2200.0)

DEFAULTS = {
    "GBM-NaI": Defaults((8.0, 900.0), 0.03, _IODINE, (511.0,), 5e4, 60.0, 0.5),
    "GBM-BGO": Defaults((250.0, 30000.0), 0.03, (), _BGO_LINES, 5e4, 180.0, 0.75),
    "BATSE-LAD": Defaults((25.0, 1800.0), 0.04, _IODINE),
    "BATSE-SD": Defaults((20.0, 1800.0), 0.03, _IODINE),
}


def defaults_for(instrument: str) -> Defaults:
    """Return an instrument's row, or the assumptions for one that has none."""
    return DEFAULTS.get(instrument, Defaults())


def fit_range(instrument: str, channels: Floats) -> Interval:
    """Return the instrument's usual range, or else all channels but the first and the last."""
    return defaults_for(instrument).fit_range or (float(channels[0, 1]), float(channels[-1, 0]))
