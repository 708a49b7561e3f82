"""How well a fitted sigmoid describes its table."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesline.arrays import Floats, Integers

_MOST_ANGLES = 16
_CLASSES = (0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99)  # edges, in the fitted p


def like_groups(values: Floats, trials: Floats, most: int) -> Integers:
    """Number the distinct values in rising order, or split them into `most` groups of like size."""
    distinct, codes = np.unique(np.round(values, 3), return_inverse=True)
    if len(distinct) <= most:
        return codes
    weight = np.bincount(codes, trials)
    middle = (np.cumsum(weight) - weight / 2) / weight.sum()
    return np.unique((middle * most).astype(np.int64), return_inverse=True)[1][codes]


def goodness_of_fit(
    p: Floats, angle: Floats, trials: Floats, detections: Floats, parameters: int
) -> tuple[float, float]:
    """Compare detections with the fitted `p`, in cells of like p and angle.

    Returns
    -------
    p_value
        Of the cells' binomial deviance, taken as χ². NaN if there are too few cells.
    misfit
        The root mean square of the true fraction's departure from `p`, with counting noise taken
        out. A long table rejects any sigmoid; this says whether that matters.
    """
    most = int(np.clip(trials.sum() // 400, 1, _MOST_ANGLES))
    # A nearly flat fit puts every row in one class, where opposite departures would cancel.
    thirds = like_groups(p, trials, 3)
    keys = like_groups(angle, trials, most) * (len(_CLASSES) + 1) + np.digitize(p, _CLASSES)
    cells = np.unique(3 * keys + thirds, return_inverse=True)[1]
    total, found, expected, missed, variance = (
        np.bincount(cells, weights)
        for weights in (trials, detections, trials * p, trials * (1 - p), trials * p * (1 - p))
    )
    deviance = special.rel_entr(found, expected) + special.rel_entr(total - found, missed)
    freedom = len(total) - parameters
    p_value = special.chdtrc(freedom, 2 * deviance.sum()) if freedom > 0 else np.nan
    excess = (((found - expected) ** 2 - variance) / total).sum() / total.sum()
    return float(p_value), float(np.sqrt(max(excess, 0)))
