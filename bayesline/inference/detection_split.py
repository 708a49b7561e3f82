"""The probability that the second of two surveys has no more detections, given their total."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import bdtr, logsumexp

from bayesline.arrays import Floats
from bayesline.display import number
from bayesline.errors import require_count
from bayesline.hypothesis.priors import Prior
from bayesline.inference.marginal import (
    Marginal,
)
from bayesline.inference.posterior import (
    over_prior,
    within_reach,
)
from bayesline.inference.preparation import Prepared
from bayesline.inference.quadrature import DivergenceError
from bayesline.likelihood.reduced import Likelihood, PerfectBursts

if TYPE_CHECKING:
    from bayesline.inference.model_grid import Ensemble

#: Of the quadrature. A tighter one would chase the rounding in a sum over thousands of bursts.
_TOLERANCE = 1e-11
#: Every split of the detections is held in memory, and unless f cancels, at every f.
_MOST_DETECTIONS, _MOST_IN_SUMMARIES = 100_000, 10_000_000


def _log_splits(pair: Sequence[Likelihood], rate: Floats) -> Floats:
    """Return ln P(the second has no more than it has, and the total is n) and ln P(total is n)."""
    first, second = pair
    total = first.detections + second.detections
    terms = first._log_counts(rate, total)[:, ::-1] + second._log_counts(rate, total)
    return np.array(
        [logsumexp(terms[:, : second.detections + 1], axis=1), logsumexp(terms, axis=1)]
    )


def _uncertain_integrals(ensemble: Ensemble, prior: Prior) -> list[float]:
    """Return ln of both of `_log_splits`, integrated over f and the model's parameters."""
    from bayesline.inference.likelihood_spline import Surface
    from bayesline.inference.model_grid import RATES

    tables = np.split(ensemble.tabulate(lambda z: _log_splits(ensemble.at(z), RATES).ravel()), 2)
    return [Surface(ensemble.axes, t, ensemble.smooth).posterior(prior).log_total for t in tables]


def exact_probability(surveys: Sequence[Prepared], prior: Prior, joint: Marginal) -> float:
    """Return it under the joint count distribution, integrated over the prior, or NaN."""
    first, second = (survey.likelihood for survey in surveys)
    if math.isnan(first.M + second.M):  # a table of Bayes factors alone
        return math.nan
    if not first.detections:
        return 1.0
    total, name = first.detections + second.detections, "the two surveys' number of detections"
    summaries = isinstance(first, PerfectBursts) and isinstance(second, PerfectBursts)
    require_count(name, total, at_most=_MOST_IN_SUMMARIES if summaries else _MOST_DETECTIONS)
    if isinstance(first, PerfectBursts) and isinstance(second, PerfectBursts):
        # f cancels, and with it the prior.
        ways = first.log_ways(total)[::-1] + second.log_ways(total)
        return math.exp(logsumexp(ways[: second.detections + 1]) - logsumexp(ways))

    def central_integral(which: int) -> float:
        def log_chance(rate: Floats) -> Floats:
            return np.asarray(_log_splits([survey.likelihood for survey in surveys], rate)[which])

        return within_reach(lambda: over_prior(log_chance, prior, _TOLERANCE), surveys).log_total

    try:
        # Taken for an uncertain model too, as its spline ends before a divergence would show.
        fewer, every = central_integral(0), central_integral(1)
        if joint.ensemble is not None:
            fewer, every = _uncertain_integrals(joint.ensemble, prior)
        return min(1.0, math.exp(fewer - every))
    except DivergenceError:
        # For k > M, a summary's (1 − f)^(M − k) has a pole at f = 1.
        summary = next((s for s in surveys if isinstance(s.likelihood, PerfectBursts)), None)
        if summary is None:
            raise
        summary.caution(
            f"The exact probability is undefined under the prior {prior}: the detections in all "
            f"outnumber the M = {number(summary.likelihood.M)} of the summary "
            f"{summary.origin.name}, whose count distribution then cannot be integrated up to "
            "f = 1. A per-burst table in its place has no such limit."
        )
        return math.nan


def linear_probability(first: Likelihood, second: Likelihood) -> float:
    """Return it as a binomial distribution function with M_B/(M_A + M_B)."""
    if math.isnan(first.M + second.M):
        return math.nan
    if not first.detections:
        return 1.0
    if not first.M + second.M:
        return math.nan
    total = first.detections + second.detections
    return float(bdtr(second.detections, total, second.M / (first.M + second.M)))
