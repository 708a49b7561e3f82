"""The log likelihood as a PyTensor graph, which PyMC differentiates."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy.interpolate import CubicSpline

from bayesline.inference.likelihood_spline import LOG_RATES, Surface
from bayesline.likelihood.curves import MissCurves
from bayesline.likelihood.evidence import ReducedSearch
from bayesline.likelihood.reduced import Likelihood, ReducedSurvey


def log_likelihood_graph(likelihood: Likelihood, rate: Any) -> Any:
    """Return ln p(D|f) (eq. 14) for λ = `rate`: one value, or one for each burst."""
    if isinstance(likelihood, ReducedSearch) and likelihood.from_evidence:
        # ln(1 − f + f B) = −λ + ln(1 + B f / (1 − f)), whose gradient holds where B overflows.
        log_odds = likelihood.log_bayes_factor + rate + pt.log1mexp(-rate)
        return (pt.softplus(log_odds) - rate).sum()
    if not isinstance(likelihood, ReducedSurvey):
        seen, missed = likelihood.detections, likelihood.M - likelihood.detections
        return (seen * pt.log1mexp(-rate) if seen else 0.0) - missed * rate
    detected = likelihood.detected
    hits, misses = np.flatnonzero(detected), np.flatnonzero(~detected)
    total = 0.0 * rate.sum()
    if len(misses):
        curves = likelihood._curves.take(misses)
        if rate.ndim:
            total += _log_miss(curves, rate[misses]).sum()
        else:
            total += _log_miss(curves.pooled(), rate).sum()
    if len(hits):
        log_miss = _log_miss(likelihood._curves.take(hits), rate[hits] if rate.ndim else rate)
        total += pt.log1mexp(log_miss).sum()
    return total


def _log_miss(curves: MissCurves, rate: Any) -> Any:
    """Return ln q of each burst, as `MissCurves.log_miss` does."""
    scaled = rate / curves.reach
    y = pt.minimum(scaled, 1.0)
    powers = np.arange(1.0, curves.series.shape[1] + 1)
    total = curves.at_zero + (curves.series * y[:, None] ** powers).sum(axis=1)
    total += (scaled - y) * (curves.series @ powers)  # the tangent, beyond the reach
    if curves.kept.size:
        gamma, hit, rest = curves.kept
        owner = np.repeat(np.arange(len(curves)), curves.n_kept)
        x = gamma * (rate[owner] if rate.ndim else rate)
        # The second form keeps its accuracy where a line is almost certain to be seen.
        slight = pt.log1p(hit * pt.expm1(-pt.minimum(x, 5.0)))
        steep = pt.log(rest + hit * pt.exp(-pt.minimum(x, 700.0)))
        terms = pt.where(rest == 0, -x, pt.where(x < 5, slight, steep))
        total = total + terms.sum() if len(curves) == 1 else pt.inc_subtensor(total[owner], terms)
    return total


def _piecewise(knots: Any, coefficients: Any, x: Any) -> Any:
    """Evaluate a SciPy ``PPoly`` at a scalar, which is held within the knots."""
    inside = pt.clip(x, knots[0], knots[-1])
    index = pt.ge(inside, knots[1:-1]).sum()
    offset = inside - pt.constant(knots)[index]
    rows = pt.constant(np.ascontiguousarray(np.moveaxis(coefficients, 1, 0)))[index]
    value = rows[0]
    for order in range(1, len(coefficients)):
        value = value * offset + rows[order]
    return value


def surface_graph(surface: Surface, rate: Any, z: Any) -> Any:
    """Return the spline of `Surface` at λ = `rate` and the standard normals `z`."""
    along = CubicSpline(LOG_RATES, surface.table.reshape(len(LOG_RATES), -1))
    x = pt.log(rate)
    values = _piecewise(LOG_RATES, along.c, x)
    values += pt.minimum(x - LOG_RATES[0], 0) * along(LOG_RATES[0], 1)
    for axis, basis in enumerate(surface.bases):
        weights = _piecewise(basis.x, basis.c, z[axis])
        values = (weights[:, None] * values.reshape((len(basis.x), -1))).sum(axis=0)
    return values.sum()
