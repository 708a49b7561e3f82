"""The posterior of f, integrated in u = ln(f / (1 − f)), and the figures reported from it."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit, log_expit, logit

from bayesline.arrays import Floats
from bayesline.display import number, percent
from bayesline.errors import require_number
from bayesline.hypothesis.priors import Prior
from bayesline.inference.preparation import Prepared
from bayesline.inference.quadrature import TOLERANCE, Density, LogFunction
from bayesline.likelihood.linear import LinearLikelihood
from bayesline.storage.results import labelled

#: Posterior mass that may lie beyond the λ up to which the miss curves hold.
_NEGLIGIBLE = 1e-8


def require_level(level: float) -> float:
    """Return a checked credible level."""
    hint = "level (a probability such as 0.95)"
    return require_number(hint, level, at_least=1e-6, at_most=1 - 1e-8)


def rate_at(u: Floats) -> Floats:
    """Return λ = −ln(1 − f), kept above the range where products with it would underflow."""
    return np.logaddexp(0, np.maximum(u, -500.0))


def logit_at(rate: float) -> float:
    """Return the u at which λ is `rate`."""
    return rate + math.log(-math.expm1(-rate))


def over_prior(log_likelihood: LogFunction, prior: Prior, tolerance: float = TOLERANCE) -> Density:
    """Return the posterior for a log likelihood given in λ."""
    return Density(
        lambda u: prior.log_density(u) + log_likelihood(rate_at(u)),
        log_expit,
        prior.lowest_logit,
        tolerance=tolerance,
    )


def within_reach(
    integrate: Callable[[], Density],
    surveys: Sequence[Prepared],
    last_exact: Callable[[Prepared], float] = lambda survey: logit_at(survey.exact_up_to().min()),
    rate: Callable[[Floats], Any] = rate_at,
) -> Density:
    """Integrate, reducing the surveys again while the mass lies beyond their curves' reach.

    `last_exact` gives the u up to which a survey is exact, and `rate` turns u into λ.
    """
    while True:
        density = integrate()
        if not density.possible:
            return density
        beyond = 1 - density.cdf([last_exact(survey) for survey in surveys])
        if beyond.max() <= _NEGLIGIBLE:
            return density
        needed = rate(density.quantile(1 - _NEGLIGIBLE / 10))
        if not [survey for survey in surveys if survey.extend(needed)]:
            break
    density.error += float(beyond.max())
    if beyond.max() > 1e-6:
        survey = surveys[int(beyond.argmax())]
        advice = " Give the light curves in place of the reduced survey." * (survey.model is None)
        survey.caution(
            f"{beyond.max():.1g} of the posterior lies at so many lines a burst that the "
            f"likelihood of {survey.origin.name} is only estimated there; results may be off by "
            f"about that share.{advice}"
        )
    return density


def exact_posterior(surveys: Sequence[Prepared], prior: Prior) -> Density:
    """Return the posterior of one f that these surveys share, at their central parameters."""

    def log_likelihood(rate: Floats) -> Floats:
        return np.sum([survey.likelihood._log_likelihood(rate) for survey in surveys], axis=0)

    return within_reach(lambda: over_prior(log_likelihood, prior), surveys)


def linear_posterior(survey: Prepared, prior: Prior) -> Density:
    """Return the posterior under the paper's small-f approximation (eq. 22)."""
    linear = LinearLikelihood.of(survey.likelihood)
    return Density(
        lambda u: prior.log_density(u) + linear(u),
        log_expit,
        prior.lowest_logit,
        linear.highest_logit,
    )


def summarise(
    density: Density,
    prefix: str,
    level: float,
    symbol: str = "f",
    unit: str = "1",
    value: Callable[[Floats], Floats] = expit,
) -> dict[str, xr.Variable]:
    """Return the figures of a posterior, named ``<prefix>_...``. `value` turns u into f."""
    wanted = [0.5, level, (1 - level) / 2, (1 + level) / 2]
    quantiles = value(density.quantile(wanted)) if density.possible else np.full(4, np.nan)
    interval = f"end of the equal-tailed {percent(level)} credible interval of {symbol}"
    figures = {
        "log_evidence": (density.log_total, "natural log of the evidence", "1"),
        "mean": (density.mean, f"posterior mean of {symbol}", unit),
        "median": (quantiles[0], f"posterior median of {symbol}", unit),
        "upper_limit": (quantiles[1], f"one-sided {percent(level)} upper limit on {symbol}", unit),
        "interval_low": (quantiles[2], f"lower {interval}", unit),
        "interval_high": (quantiles[3], f"upper {interval}", unit),
        "error": (density.error, "estimated numerical error of the log evidence", "1"),
    }
    return {
        f"{prefix}_{name}": labelled(float(figure), f"{meaning} ({prefix})", units)
        for name, (figure, meaning, units) in figures.items()
    }


def summary_rows(blocks: Sequence[Mapping[str, Any]], level: float) -> list[list[str]]:
    """Return the rows of a table with one column for each block made by `summarise`."""

    def interval(block: Mapping[str, Any]) -> str:
        low, high = block["interval_low"], block["interval_high"]
        return "-" if math.isnan(low) else f"{number(low)} to {number(high)}"

    def row(label: str, key: str, digits: int = 5) -> list[str]:
        return [label, *(number(block.get(key), digits) for block in blocks)]

    return [
        row(f"{percent(level)} upper limit (one-sided)", "upper_limit"),
        [f"{percent(level)} interval (equal-tailed)", *map(interval, blocks)],
        row("mean", "mean"),
        row("median", "median"),
        row("ln evidence", "log_evidence", 7),
        row("error of ln evidence", "error", 1),
    ]


def curve_points(densities: Sequence[Density]) -> Floats:
    """Return values of f that trace every one of these densities."""
    probabilities = np.concatenate([expit(np.linspace(-13, 13, 53)), np.linspace(0.02, 0.98, 49)])
    traces = [expit(density.quantile(probabilities)) for density in densities if density.possible]
    parts = list(traces)
    for points in traces:
        low, high = points.min(), points.max()
        # Steps that double outwards follow a narrow density's fall, where a wider one goes on.
        beyond = (high - low) * 2.0 ** np.arange(-8, 12)
        parts += [np.linspace(low, high, 200), low - beyond, high + beyond]
    f = np.unique(np.concatenate(parts))
    return f[(f >= np.min(traces)) & (f <= np.max(traces))]


def curves(densities: Mapping[str, Density]) -> dict[str, xr.Variable]:
    """Return each posterior's density and distribution function on one grid, ``frequency``."""
    # The grid is not named f: ArviZ's groups would inherit it, and it would clash with their f.
    f = np.unique(np.clip(curve_points(list(densities.values())), 1e-200, 1 - 1e-15))
    u = logit(f)
    variables = {"frequency": labelled(f, "line frequency f", dims="frequency")}
    for name, density in densities.items():
        height, below = np.full((2, len(f)), np.nan)
        if density.possible:
            log_height = density.log_density(u) - density.log_total - np.log(f) - np.log1p(-f)
            height = np.where((u >= density.low) & (u <= density.high), np.exp(log_height), 0)
            below = density.cdf(u)
        variables[f"{name}_density"] = labelled(
            height, f"posterior density of f ({name})", dims="frequency"
        )
        variables[f"{name}_cdf"] = labelled(
            below, f"posterior probability of a lower f ({name})", dims="frequency"
        )
    return variables
