"""The sigmoid as a PyMC model, with a scatter of ln snr50 between bursts or responses.

Group g has the threshold snr50 · exp(shift_g) and the width own_width, and the shifts are normal
about 0 with the standard deviation `scatter`. Averaged over groups the curve is nearly a sigmoid
again, of width √(own_width² + π scatter²/8). That is the one that a survey of new bursts needs.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import optimize, special

from bayesline.arrays import Floats
from bayesline.calibration.calibrated import log_odds
from bayesline.calibration.outcomes import Outcomes
from bayesline.inference import nuts

#: The priors' standard deviations: in ln for the first two.
_PRIOR_SCALES = {"snr50": 1.5, "width": 1.0, "angle_slope": 2.0}
_PRIOR_WIDTH, _PRIOR_SLOPE = 0.14, 0.5
#: The scatter's half-Student prior. Its long tail allows for real bursts, which differ more.
_PRIOR_SCATTER = {"nu": 4, "sigma": 0.1}
_ROUGH_SCATTER = 0.5


def sigmoid_model(
    data: Outcomes, fixed_slope: float | None, fixed_scatter: float | None, reach: float
) -> Any:
    """Return the model, whose threshold stays positive up to the angle `reach` (deg)."""
    pm = nuts.import_pymc()
    typical = float(np.average(np.log(data.snr), weights=data.trials))
    with nuts.quietly(), pm.Model() as model:
        # As data, not as a constant, it leaves the compiled code the same for every table.
        centre = pm.Data("typical", typical)
        snr50 = pm.LogNormal("snr50", centre, _PRIOR_SCALES["snr50"], initval=math.exp(typical))
        name = "width" if fixed_scatter == 0 else "own_width"
        width = pm.LogNormal(name, math.log(_PRIOR_WIDTH), _PRIOR_SCALES["width"])
        slope: Any = fixed_slope
        if slope is None:
            least = -1 / (1 - math.cos(math.radians(reach)))
            scale = _PRIOR_SCALES["angle_slope"]
            slope = pm.TruncatedNormal("angle_slope", _PRIOR_SLOPE, scale, lower=least, initval=0.0)
        if fixed_scatter != 0:
            scatter = fixed_scatter or pm.HalfStudentT("scatter", **_PRIOR_SCATTER)
            pm.Deterministic("width", pm.math.sqrt(width**2 + math.pi / 8 * scatter**2))
            snr50 = snr50 * pm.math.exp(_shifts(pm, data, snr50, slope, scatter))[data.group]
        x = log_odds(data.snr, data.angle, snr50, width, slope)
        # The binomial likelihood, in a form that cannot overflow.
        pm.Potential("outcomes", (data.detections * x - data.trials * pm.math.log1pexp(x)).sum())
    return model


def _shifts(pm: Any, data: Outcomes, snr50: Any, slope: Any, scatter: Any) -> Any:
    """Add the shifts, each measured from where a rough fit expects it, in units of its error.

    That changes only the variables that NUTS moves. It meets no funnel, whether the groups fix
    their thresholds well or hardly at all.
    """
    thresholds, information, tilt = _rough_fit(data)
    variance = 1 / (information + 1 / scatter**2)
    expected = variance * information * (thresholds - pm.math.log(snr50 * (1 + slope * tilt)))
    free = pm.Flat("free", shape=data.groups)
    shift = pm.Deterministic("shift", expected + pm.math.sqrt(variance) * free)
    density = (pm.math.log(variance / scatter**2) - (shift / scatter) ** 2) / 2
    pm.Potential("shifts", density.sum())
    return shift


def _rough_fit(data: Outcomes) -> tuple[Floats, Floats, Floats]:
    """Return each group's ln threshold, the inverse of its variance, and its mean 1 − cos θ."""
    typical = np.average(np.log(data.snr), weights=data.trials)

    def terms(values: Floats) -> tuple[Floats, Floats, Floats]:
        ratio = data.snr * np.exp(-values[0] - _ROUGH_SCATTER * values[2:][data.group] - values[1])
        return ratio, ratio - np.exp(-values[1]), np.r_[values[0] - typical, 0, values[2:]]

    def cost(values: Floats) -> tuple[float, Floats]:
        ratio, x, pull = terms(values)
        pull[1] = values[1] - math.log(_PRIOR_WIDTH)
        excess = data.detections - data.trials * special.expit(x)
        slopes = np.bincount(data.group, excess * ratio)
        misfit = data.trials @ np.logaddexp(0, x) - data.detections @ x
        return float(misfit + pull @ pull / 2), pull + np.r_[
            slopes.sum(), excess @ x, _ROUGH_SCATTER * slopes
        ]

    start = np.r_[typical, math.log(0.3), np.zeros(data.groups)]
    bounds = [(each - 10, each + 10) for each in start]
    best = optimize.minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds).x
    ratio, x, _ = terms(best)
    weights = data.trials * special.expit(x) * special.expit(-x) * ratio**2 + 1e-12
    information = np.bincount(data.group, weights).astype(float)
    tilt = np.bincount(data.group, weights * (1 - np.cos(np.radians(data.angle)))) / information
    return best[0] + _ROUGH_SCATTER * best[2:], information, tilt
