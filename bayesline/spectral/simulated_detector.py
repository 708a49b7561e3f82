"""A simulated scintillator, roughly like one of GBM's NaI. Every figure here is an assumption."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from scipy import special

from bayesline.arrays import Floats
from bayesline.instruments.responses import Response

#: What the headers call it. Results from an instrument of this name are labelled as simulated.
INSTRUMENT = "SIMULATED"

_AREA = 126.0  # cm², face on
_BACKGROUND = 1000.0  # count/s over all channels


def _log_bins(low: float, high: float, count: int) -> Floats:
    edges = np.geomspace(low, high, count + 1)
    return np.column_stack([edges[:-1], edges[1:]])


PHOTON_BINS = _log_bins(6.0, 3000.0, 124)  # keV
CHANNELS = _log_bins(8.0, 1000.0, 64)


@cache
def _face_on() -> Floats:
    """Return a photopeak with a resolution that improves with energy, on a flat Compton shelf."""
    energy = np.sqrt(PHOTON_BINS.prod(axis=1))[:, None]
    sigma = 0.06 * energy * (energy / 100) ** -0.3
    peak = np.diff(special.ndtr((CHANNELS - energy[..., None]) / sigma[..., None]))[..., 0]
    edge = energy / (1 + 255.5 / energy)
    shelf = np.diff(np.minimum(CHANNELS, edge[..., None]))[..., 0] / edge
    stopped = np.exp(-((7 / energy) ** 3)) * (0.25 + 0.75 / (1 + (energy / 300) ** 2))
    in_peak = 1 / (1 + (energy / 400) ** 1.5)
    area = _AREA * stopped * (in_peak * peak + (1 - in_peak) * shelf)
    return np.where(area > 1e-5, area, 0.0)


def simulated_response(detector: str, angle: float) -> Response:
    """Return the response to a burst `angle` degrees from the detector's normal."""
    area = _face_on() * (0.2 + 0.8 * math.cos(math.radians(angle)))
    return Response(PHOTON_BINS, CHANNELS, area, angle, INSTRUMENT, detector)


def background_rates() -> Floats:
    """Return the usual background in count/s, by channel."""
    energy = CHANNELS.mean(axis=1)
    shape = np.diff(CHANNELS)[:, 0] / (1 + (energy / 45) ** 1.8)
    return np.asarray(_BACKGROUND * shape / shape.sum())
