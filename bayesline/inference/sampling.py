"""NUTS on the exact likelihood, checked against quadrature; and the same term for users' models."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit, log_expit, logit

from bayesline.arrays import Floats
from bayesline.display import percent
from bayesline.errors import InputError, require_count
from bayesline.hypothesis.priors import Beta, LogUniform, Prior, load_prior
from bayesline.inference import nuts
from bayesline.inference.marginal import Marginal, marginalise
from bayesline.inference.pointwise import pointwise_groups
from bayesline.inference.preparation import Prepared, prepare
from bayesline.inference.searched.choice import Choice
from bayesline.likelihood.reduced import ReducedSurvey
from bayesline.storage.models import ModelLike
from bayesline.storage.results import labelled
from bayesline.storage.surveys import SurveyLike

#: Draws agree with quadrature when both checks lie within this many Monte Carlo errors.
_AGREEMENT = 4.0
_MOST_POINTWISE = 10**8
_MEANINGS = {
    "mean": "mean of the draws of f",
    "median": "median of the draws of f",
    "upper_limit": "one-sided {} upper limit on f from the draws",
    "interval_low": "lower end of the equal-tailed {} interval of the draws of f",
    "interval_high": "upper end of the equal-tailed {} interval of the draws of f",
    "r_hat": "highest rank-normalised split R-hat",
    "ess_bulk": "lowest bulk effective sample size",
    "ess_tail": "lowest effective sample size at the 5% and 95% quantiles",
    "divergences": "number of divergent transitions",
    "mean_deviation": "sampled less exact mean, in Monte Carlo errors",
    "limit_deviation": "share of draws below the exact limit less the level, in Monte Carlo errors",
    "agrees": f"1 if both deviations are within {_AGREEMENT:g}",
}


@dataclass(frozen=True)
class Sampling:
    """How to run NUTS."""

    seed: int
    draws: int
    tune: int
    chains: int
    pointwise: bool

    @classmethod
    def checked(
        cls, seed: int | None, draws: int, tune: int, chains: int, pointwise: bool
    ) -> Sampling:
        """Return the settings, or raise `InputError` before any work is done."""
        return cls(nuts.choose_seed(seed), *nuts.require_run(draws, tune, chains), pointwise)


def likelihood_term(
    survey: SurveyLike,
    f: Any,
    model: ModelLike | None = None,
    *,
    name: str = "lines",
    line: str | None = None,
    likelihood: str | None = None,
    persistence: Any = None,
) -> Any:
    """Add a survey's exact log likelihood to the enclosing ``pm.Model``, and return the term.

    Parameters
    ----------
    f
        A PyMC variable between 0 and 1: one value, or one for each burst in order of name.
    model
        If it has uncertain parameters they are added too, as ``<name>_snr50`` and so on.
    name
        The name of the ``pm.Potential``.
    line, likelihood, persistence
        As in `fit`.
    """
    pm = nuts.import_pymc()
    import pytensor.tensor as pt

    if pm.Model.get_context(error_if_none=False) is None:
        raise InputError("likelihood_term must be called inside a 'with pm.Model():' block")
    prepared = prepare(survey, model, Choice(line, likelihood, persistence))
    f = pt.as_tensor_variable(f).astype("float64")
    if f.ndim:
        if f.ndim > 1 or prepared.uncertain or not isinstance(prepared.likelihood, ReducedSurvey):
            raise InputError(
                "f must be one value here; one for each burst needs a survey of bursts and a "
                "model without uncertain parameters"
            )
        if (given := int(f.shape.eval()[0])) != len(prepared.likelihood):
            raise InputError(f"f has {given} values for {len(prepared.likelihood)} bursts")
    posterior = marginalise([prepared], load_prior("jeffreys")) if prepared.uncertain else None
    rate = -pt.log1p(-pt.clip(f, 0, 1 - 2**-53))
    term = _log_likelihood(pm, prepared, posterior, rate, f"{name}_")
    return pm.Potential(name, pm.math.switch(((f >= 0) & (f <= 1)).all(), term, -np.inf))


def _log_likelihood(
    pm: Any, survey: Prepared, posterior: Marginal | None, rate: Any, prefix: str = ""
) -> Any:
    """Return the term, after adding the uncertain parameters to the enclosing model."""
    from bayesline.inference.graph import log_likelihood_graph, surface_graph

    if posterior is None or posterior.ensemble is None or posterior.surface is None:
        return log_likelihood_graph(survey.likelihood, rate)
    model = posterior.ensemble.model
    z = pm.Normal(f"{prefix}standard_normal", shape=len(model.uncertainty))
    deviations = (model.uncertainty.mixing() * z).sum(axis=1)
    for index, spread in enumerate(model.uncertainty.spreads):
        value = pm.math.clip(spread.at(deviations[index]), *model.allowed(spread.name))
        pm.Deterministic(prefix + spread.name, value)
    return surface_graph(posterior.surface, rate, z)


def build_model(survey: Prepared, posterior: Marginal, prior: Prior) -> Any:
    """Return the ``pm.Model`` of f. Quadrature sets only its free variable's origin and unit."""
    pm = nuts.import_pymc()
    import pytensor.tensor as pt

    low, middle, high = _to_free(posterior.density.quantile([0.025, 0.5, 0.975]), prior)
    with pm.Model() as model:
        w = middle + (high - low) / 2 * pm.Flat("free")
        log_up, log_down = -pt.softplus(-w), -pt.softplus(w)
        if isinstance(prior, LogUniform):  # ln f = ln(MIN) · expit(−w)
            log_f = math.log(prior.minimum) * pt.sigmoid(-w)
            rate, log_prior = -pt.log1mexp(log_f), log_up + log_down
        else:  # f = expit(w)
            assert isinstance(prior, Beta)
            log_f, rate, log_prior = log_up, pt.softplus(w), prior.a * log_up + prior.b * log_down
        pm.Deterministic("f", pt.exp(log_f))
        rate = pm.Deterministic("lines_per_burst", pt.maximum(rate, 1e-200))
        pm.Potential("log_posterior", log_prior + _log_likelihood(pm, survey, posterior, rate))
    return model


def _to_free(u: Floats, prior: Prior) -> Floats:
    if isinstance(prior, LogUniform):
        return np.asarray(
            -logit(np.clip(log_expit(u) / math.log(prior.minimum), 1e-300, 1 - 1e-15))
        )
    return u


def sample_posterior(
    survey: Prepared, posterior: Marginal, prior: Prior, level: float, settings: Sampling
) -> tuple[dict[str, xr.Variable], dict[str, xr.Dataset]]:
    """Return the ``sampled_...`` variables and ArviZ's groups."""
    if settings.pointwise:
        if not isinstance(survey.likelihood, ReducedSurvey):
            raise InputError(f"{survey.origin.name} is a summary, so it has no likelihood by burst")
        size = len(survey.likelihood) * settings.chains * settings.draws
        require_count("with pointwise, bursts × chains × draws", size, at_most=_MOST_POINTWISE)
    groups = nuts.run_nuts(
        build_model(survey, posterior, prior),
        seed=settings.seed,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
    )
    draws, f = groups["posterior"], groups["posterior"]["f"].values
    parameters = posterior.ensemble.model.uncertainty.names if posterior.ensemble else []
    quantiles = np.quantile(f, [0.5, level, (1 - level) / 2, (1 + level) / 2])
    figures = dict(zip(_MEANINGS, [f.mean(), *quantiles], strict=False))
    figures |= nuts.diagnostics(groups, ["free", *parameters]) | _deviations(f, posterior, level)
    for sentence in nuts.doubts(figures):
        survey.caution(sentence)
    if not figures["agrees"]:
        survey.caution("The draws disagree with quadrature beyond their Monte Carlo error.")
    if settings.pointwise:
        groups |= pointwise_groups(survey, posterior, draws)
    groups["posterior"] = draws[["f", *parameters]]
    groups["posterior"]["f"].attrs = {"long_name": "line frequency", "units": "1"}
    for name in parameters:
        unit = {"snr50": "keV^-1/2", "b": "1/s"}.get(name, "1")
        groups["posterior"][name].attrs = {"long_name": f"the model's {name}", "units": unit}
    variables = {
        f"sampled_{name}": labelled(figures[name], meaning.format(percent(level)))
        for name, meaning in _MEANINGS.items()
    }
    return variables, groups


def _deviations(f: Floats, posterior: Marginal, level: float) -> dict[str, Any]:
    below = 1.0 * (f <= expit(posterior.density.quantile(level)))
    size = nuts.effective_size(below, "mean") if below.std() else f.size
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = (f.mean() - posterior.density.mean) / f.std() * nuts.effective_size(f, "mean") ** 0.5
    limit = (below.mean() - level) / math.sqrt(level * (1 - level) / size)
    agrees = abs(mean) < _AGREEMENT and abs(limit) < _AGREEMENT
    return {"mean_deviation": mean, "limit_deviation": limit, "agrees": int(agrees)}


def sampling_sentence(sampled: Mapping[str, Any], seed: object) -> str:
    """Report the diagnostics, and the agreement with quadrature."""
    return (
        f"NUTS (seed {seed}) {'agrees' if sampled['agrees'] else 'DISAGREES'} with quadrature: "
        f"its mean is {abs(sampled['mean_deviation']):.1f} Monte Carlo errors away and its limit "
        f"{abs(sampled['limit_deviation']):.1f}. R-hat {sampled['r_hat']:.3f}, bulk ESS "
        f"{sampled['ess_bulk']:.0f}, divergences {sampled['divergences']}."
    )
