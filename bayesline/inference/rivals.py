"""The hypotheses that rival one shared f, and their evidences."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import logsumexp

from bayesline.hypothesis.priors import Prior
from bayesline.inference.marginal import (
    Marginal,
    evidence_by_parameters,
)
from bayesline.inference.posterior import (
    exact_posterior,
)
from bayesline.inference.preparation import Prepared
from bayesline.inference.quadrature import Density

RIVALS = {
    "separate": "each survey has its own f",
    "blind": "the second cannot see lines",
    "no_lines": "no burst has a line",
}


def rival_evidences(
    surveys: Sequence[Prepared], prior: Prior, joint: Marginal
) -> tuple[list[Density], dict[str, float]]:
    """Return each survey's own posterior, and ln of each rival's evidence."""
    own: list[Any]
    dark: list[Any]
    zero, log_prior = np.zeros(1), np.zeros(1)
    at_zero = [survey.likelihood._log_likelihood(zero)[0] for survey in surveys]
    if (ensemble := joint.ensemble) is None:
        densities = [exact_posterior([survey], prior) for survey in surveys]
        own, dark = [density.log_total for density in densities], at_zero
    else:  # the parameters are shared, so each rival's product is taken before their integral
        from bayesline.inference.likelihood_spline import Surface

        densities, own, dark = [], [], []
        tables = np.split(ensemble.tabulate(lambda z: ensemble.log_likelihoods(z).ravel()), 2)
        at_zeros = np.nan_to_num(
            ensemble.tabulate(
                lambda z: np.ravel([e._log_likelihood(zero) for e in ensemble.at(z)])
            ),
            neginf=-1e6,
        )
        for i, central in enumerate(at_zero):
            surface = Surface(ensemble.axes, tables[i], ensemble.smooth)
            densities.append(surface.posterior(prior))
            own.append(evidence_by_parameters(surface, densities[-1], prior))
            dark.append(surface.spread(at_zeros)[i] if np.isfinite(central) else central)
            log_prior = surface.log_prior
    products = {"separate": own[0] + own[1], "blind": own[0] + dark[1], "no_lines": sum(dark)}
    return densities, {name: float(logsumexp(logs + log_prior)) for name, logs in products.items()}
