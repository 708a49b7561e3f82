"""`compare`: the exact posterior beside the paper's small-f approximation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logit

from bayesline.answers.fit import exact_variables
from bayesline.answers.survey_facts import NO_SEED, PosteriorResult, sheet_of, survey_line
from bayesline.display import Grid, Sheet, number, percent
from bayesline.hypothesis.priors import Prior, load_prior
from bayesline.inference.marginal import marginalise, uncertainty_figures, widening
from bayesline.inference.posterior import (
    curves,
    linear_posterior,
    over_prior,
    require_level,
    summarise,
    summary_rows,
)
from bayesline.inference.preparation import Prepared, prepare
from bayesline.inference.quadrature import Density
from bayesline.inference.searched.choice import Choice
from bayesline.inference.searched.influence import influence_notes
from bayesline.likelihood.evidence import ReducedSearch
from bayesline.storage.models import ModelLike
from bayesline.storage.results import labelled
from bayesline.storage.surveys import SurveyLike


class Comparison(PosteriorResult):
    """The ``exact`` and ``linear`` posteriors of f, and a ``verdict`` on the difference.

    For a search there are also ``evidence`` and ``yes_no``, of which ``exact`` is the one that
    `fit` gives. The linear posterior approximates ``yes_no``, and is judged against that.
    """

    kind = "comparison"

    def _methods(self) -> Sequence[str]:
        return (
            ("evidence", "yes_no", "linear") if "likelihood" in self.attrs else ("exact", "linear")
        )

    def _settings(self) -> dict[str, Any]:
        return {key: value for key, value in super()._settings().items() if key != "likelihood"}

    def _figures(self) -> dict[str, Any]:
        figures = super()._figures() | {n: self._block(n) for n in ("exact", *self._methods())}
        figures |= {name: self[name] for name in ("limit_ratio", "credibility_of_linear_limit")}
        return figures | {"verdict": self._verdict()} | uncertainty_figures(self)

    def _verdict(self) -> str:
        if "likelihood" not in self.attrs:
            return self._linear_verdict("exact")
        if math.isnan(self["M"].item()):
            return "Without m for each burst there is no yes/no or linear limit to compare."
        own, other = (self[f"{name}_upper_limit"].item() for name in ("evidence", "yes_no"))
        return (
            f"The {percent(self.attrs['level'])} limit on f is {number(own, 3)} from every burst's "
            f"evidence, and {number(other, 3)} from yes or no. "
        ) + self._linear_verdict("exact yes/no")

    def _linear_verdict(self, exact: str) -> str:
        ratio, level = self["limit_ratio"].item(), percent(self.attrs["level"])
        if math.isnan(self["linear_upper_limit"].item()):
            return (
                "The linear approximation gives these data no probability under this prior, so "
                "it has no limit to compare."
            )
        if math.isnan(ratio):
            return f"Under this prior a {level} limit rounds to 0, so the two cannot be compared."
        if abs(math.log(ratio)) <= 0.005:
            return f"The linear {level} limit agrees with the {exact} one to within 0.5%."
        factor = max(ratio, 1 / ratio)
        size = f"{number(factor, 2)} times" if factor >= 1.5 else f"{abs(1 / ratio - 1):.1%}"
        held = 100 * self["credibility_of_linear_limit"].item()
        return (
            f"The linear {level} limit is {size} too {'tight' if ratio > 1 else 'loose'}: the "
            f"{exact} posterior puts {held:.{3 if held < 99.9 else 6}g}% of its probability "
            "below it."
        )

    def _sheet(self) -> Sheet:
        rows = summary_rows([self._block(name) for name in self._methods()], self.attrs["level"])
        title = f"{survey_line(self.dataset)}; prior {self.attrs['prior']}"
        grid = Grid(["f", *(name.replace("yes_no", "yes/no") for name in self._methods())], rows)
        return sheet_of(self, title, [self._verdict(), *widening(self)], [grid])


def _nowhere() -> Density:
    """Return a posterior without figures."""
    density = Density(np.zeros_like, np.zeros_like, 0, 0)
    density.log_total = density.error = math.nan
    return density


def _both_likelihoods(reduced: ReducedSearch, prior: Prior) -> dict[str, Density]:
    def posterior(likelihood: str) -> Density:
        return over_prior(reduced.using(likelihood)._log_likelihood, prior)

    yes_no = posterior("detections") if reduced.has_m else _nowhere()
    return {"evidence": posterior("evidence"), "yes_no": yes_no}


def compare(
    survey: SurveyLike | Prepared,
    model: ModelLike | None = None,
    prior: str | Prior = "uniform",
    *,
    level: float = 0.95,
    line: str | None = None,
    likelihood: str | None = None,
    persistence: Any = None,
    threads: int | None = None,
    cluster: Any = None,
) -> Comparison:
    """Return the exact posterior of f and the linear one (eqs. 19 to 22). Arguments as in `fit`."""
    prior, level = load_prior(prior), require_level(level)
    prepared = prepare(survey, model, Choice(line, likelihood, persistence), threads, cluster)
    exact, reduced = marginalise([prepared], prior), prepared.likelihood
    notes = prepared.notes() + influence_notes(prepared, prior, level)
    others = _both_likelihoods(reduced, prior) if isinstance(reduced, ReducedSearch) else {}
    linear = _nowhere() if math.isnan(reduced.M) else linear_posterior(prepared, prior)
    others["linear"] = linear
    variables = exact_variables(prepared, exact, level)
    for name, density in others.items():
        variables |= summarise(density, name, level)
    judged = "yes_no" if "yes_no" in others else "exact"
    limits = [variables[f"{name}_upper_limit"].values.item() for name in (judged, "linear")]
    held = ratio = math.nan
    if linear.possible:
        held = others.get(judged, exact.density).cdf(logit(limits[1])).item()
        ratio = limits[0] / limits[1] if min(limits) > 0 else math.nan
    variables["limit_ratio"] = labelled(ratio, f"{judged} upper limit over the linear one")
    variables["credibility_of_linear_limit"] = labelled(
        held, f"{judged} posterior probability that f is below the linear limit"
    )
    variables |= curves({"exact": exact.density} | others)
    notes += prepared.central_note("M and the linear result use")
    if isinstance(reduced, ReducedSearch) and reduced.has_m:
        notes += reduced.subject.detection_remarks
        notes.append(
            "ln evidence is against no lines at all under 'evidence', and the probability of the "
            "yeses and noes under the other two, so it cannot be compared between them."
        )
    if prepared.origin.model["detectability"]["false_positive"] and not math.isnan(reduced.M):
        notes.append("The linear approximation ignores false positives.")
    attrs = Comparison._attrs(
        notes, **prepared.inputs(), prior=str(prior), level=level, seed=NO_SEED
    )
    return Comparison(xr.Dataset(variables, attrs=attrs))
