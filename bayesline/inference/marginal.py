"""The posterior of f with a model's uncertain parameters, if it has any, integrated out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy.special import expit, logsumexp

from bayesline.arrays import Floats
from bayesline.display import number, percent
from bayesline.hypothesis.priors import Prior
from bayesline.inference.posterior import exact_posterior, logit_at, rate_at
from bayesline.inference.preparation import Prepared
from bayesline.inference.quadrature import Density
from bayesline.likelihood.series import REACH
from bayesline.storage.results import Result, labelled

if TYPE_CHECKING:
    from bayesline.inference.likelihood_spline import Surface
    from bayesline.inference.model_grid import Ensemble

_PROBES = 6


@dataclass(frozen=True)
class Marginal:
    """The posterior `density`, and the one at the `central` values. They may be the same."""

    density: Density
    central: Density
    ensemble: Ensemble | None = None
    surface: Surface | None = None

    def variables(self, level: float) -> dict[str, xr.Variable]:
        """Return what the uncertainty does to the limit; nothing for a certain model."""
        if self.ensemble is None:
            return {}
        wide, central = (expit(d.quantile(level)).item() for d in (self.density, self.central))
        return {
            "uncertainty_central_upper_limit": labelled(
                central, f"one-sided {percent(level)} upper limit on f at the central parameters"
            ),
            "uncertainty_widening": labelled(
                wide / central if central else math.nan,
                "upper limit with the model's uncertainty, over the one without",
            ),
        }


def marginalise(surveys: Sequence[Prepared], prior: Prior) -> Marginal:
    """Return the posterior of one f that these surveys share."""
    central = exact_posterior(surveys, prior)
    if not any(survey.uncertain for survey in surveys):
        return Marginal(central, central)
    from bayesline.inference.model_grid import Ensemble  # SciPy's splines are slow to import

    ensemble = Ensemble(surveys, prior)
    surface = ensemble.surface(lambda z: ensemble.log_likelihoods(z).sum(axis=0))
    density = surface.posterior(prior)
    density.error += _grid_error(ensemble, surface, density, prior)
    speaker = next(survey for survey in surveys if survey.uncertain)
    for sentence in ensemble.model.clipped():
        speaker.caution(sentence)
    if density.error > 0.01:
        speaker.caution(
            "The integral over the model's uncertain parameters is good to only about "
            f"{density.error:.1g} in the log evidence. Fewer or narrower uncertainties would help."
        )
    return Marginal(density, central, ensemble, surface)


def evidence_by_parameters(surface: Surface, density: Density, prior: Prior) -> Floats:
    """Return ln of the evidence at each point of the dense grid in z."""
    u, log_weights = density.rule()
    return surface.log_evidence(rate_at(u), log_weights + prior.log_density(u))


def _grid_error(ensemble: Ensemble, surface: Surface, density: Density, prior: Prior) -> float:
    """Test the spline on new reductions where the posterior lies, and add the mass off the grid."""
    mass = evidence_by_parameters(surface, density, prior) + surface.log_prior
    mass = np.exp(mass - logsumexp(mass))
    lost = 1 - density.cdf(logit_at(REACH)).item()
    for axis, grid in enumerate(surface.dense):
        # Beyond z = 5 a normal tail holds about a fifth of its density there.
        lost += (np.take(mass, [0, -1], axis=axis).sum() / (grid[1] - grid[0])) / 5
    picks = np.searchsorted(np.cumsum(mass), (np.arange(_PROBES) + 0.382) / _PROBES)
    misses = []
    for index in zip(*np.unravel_index(picks, mass.shape), strict=True):
        z = tuple(float(axis[i]) for axis, i in zip(surface.dense, index, strict=True))
        true = np.maximum(ensemble.log_likelihoods(z).sum(axis=0), -1e6)
        pair = ensemble.log_masses(np.column_stack([true, surface.at(np.array(z))]))
        misses.append(min(1.0, abs(np.diff(logsumexp(pair, axis=0)).item())))
    return float(lost + np.mean(misses))


def uncertainty_figures(result: Result) -> dict[str, Any]:
    """Return the JSON block on the model's uncertainty, if it has any."""
    block = result._block("uncertainty")
    return {"uncertainty": block} if block else {}


def widening(result: Result) -> list[str]:
    """Return a sentence on how the model's uncertainty moves the limit, if it has any."""
    if not (block := result._block("uncertainty")):
        return []
    change = block["widening"] - 1
    effect = (
        f"{'widens' if change >= 0 else 'narrows'} the limit by {number(100 * abs(change), 3)}%"
    )
    if abs(change) < 1e-4:
        effect = "moves the limit by less than 0.01%"
    return [
        f"The model's uncertainty {effect}, from {number(block['central_upper_limit'])} at its "
        "central values."
    ]
