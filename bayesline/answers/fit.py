"""`fit`: the exact posterior of the line frequency f."""

from __future__ import annotations

from typing import Any

import xarray as xr

from bayesline.answers.survey_facts import (
    NO_SEED,
    PosteriorResult,
    sheet_of,
    survey_line,
    survey_variables,
)
from bayesline.display import Grid, Sheet, number, percent
from bayesline.errors import InputError
from bayesline.hypothesis.priors import Prior, load_prior
from bayesline.inference.marginal import Marginal, marginalise, uncertainty_figures, widening
from bayesline.inference.posterior import curves, require_level, summarise, summary_rows
from bayesline.inference.preparation import Prepared, prepare
from bayesline.inference.sampling import Sampling, sample_posterior, sampling_sentence
from bayesline.inference.searched.choice import Choice
from bayesline.inference.searched.influence import influence_notes
from bayesline.storage.models import ModelLike
from bayesline.storage.surveys import SurveyLike


class Fit(PosteriorResult):
    """The posterior of f: ``exact`` by quadrature and, if it was sampled, ``sampled``."""

    kind = "fit"

    def _figures(self) -> dict[str, Any]:
        figures = super()._figures() | {"exact": self._block("exact")}
        if sampled := self._block("sampled"):
            sampled["agrees"] = bool(sampled["agrees"])
            figures |= {"sampled": sampled, "seed": self.attrs["seed"]}
        return figures | uncertainty_figures(self)

    def _sheet(self) -> Sheet:
        level, blocks = self.attrs["level"], {"exact": self._block("exact")}
        lead = [
            f"With {percent(level)} credibility, the fraction of bursts that have a line is "
            f"below {number(blocks['exact']['upper_limit'])} (prior {self.attrs['prior']}).",
            *widening(self),
        ]
        if sampled := self._block("sampled"):
            blocks["sampled"] = sampled
            lead.append(sampling_sentence(sampled, self.attrs["seed"]))
        grid = Grid(["f", *blocks], summary_rows(list(blocks.values()), level))
        return sheet_of(self, survey_line(self.dataset), lead, [grid])


def exact_variables(survey: Prepared, posterior: Marginal, level: float) -> dict[str, xr.Variable]:
    """Return the variables that `fit` and `compare` share."""
    exact = summarise(posterior.density, "exact", level)
    return survey_variables(survey) | exact | posterior.variables(level)


def fit(
    survey: SurveyLike | Prepared,
    model: ModelLike | None = None,
    prior: str | Prior = "uniform",
    *,
    level: float = 0.95,
    sample: bool = False,
    seed: int | None = None,
    draws: int = 2000,
    tune: int = 1000,
    chains: int = 4,
    pointwise: bool = False,
    line: str | None = None,
    likelihood: str | None = None,
    persistence: Any = None,
    threads: int | None = None,
    cluster: Any = None,
) -> Fit:
    """Return the exact posterior of f, the fraction of bursts that have a line (eqs. 14 and 15).

    Parameters
    ----------
    survey, model
        Anything that `load_survey` and `load_model` take. Uncertain parameters are marginalised.
        Of a model, a search takes only the persistence law.
    prior
        ``uniform``, ``jeffreys``, ``beta:A,B`` or ``log_uniform:MIN``.
    level
        Of the one-sided upper limit and the equal-tailed interval.
    sample
        Also run NUTS: `chains` chains of `draws` draws after `tune` steps. Without a `seed` one
        is drawn and recorded.
    pointwise
        With `sample`, store each burst's log likelihood at each draw, for ArviZ's LOO.
    line
        For a search, one of the lines that it was given, such as ``absorption:60,6,0.7``. By
        default f is for its default family of lines.
    likelihood
        ``evidence``, Π(1 − f + f B), is the default for a search. ``detections`` takes each burst
        as a yes or a no, and is the default for every other survey that has m.
    persistence : str or Persistence, optional
        ``uniform``, ``exponential:B``, ``power_law:B`` or a law, in place of the model's.
    threads, cluster
        As in `reduce`.
    """
    prior, level = load_prior(prior), require_level(level)
    if pointwise and not sample:
        raise InputError("the pointwise log likelihood needs draws: also ask to sample")
    settings = Sampling.checked(seed, draws, tune, chains, pointwise) if sample else None
    prepared = prepare(survey, model, Choice(line, likelihood, persistence), threads, cluster)
    posterior = marginalise([prepared], prior)
    variables = exact_variables(prepared, posterior, level) | curves({"exact": posterior.density})
    groups: dict[str, xr.Dataset] = {}
    if settings:
        sampled, groups = sample_posterior(prepared, posterior, prior, level, settings)
        variables |= sampled
    attrs = Fit._attrs(
        prepared.notes() + influence_notes(prepared, prior, level),
        **prepared.inputs(),
        prior=str(prior),
        level=level,
        seed=settings.seed if settings else NO_SEED,
    )
    return Fit(xr.Dataset(variables, attrs=attrs), groups)
