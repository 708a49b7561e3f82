"""`compare`: the exact posterior beside the paper's small-f approximation."""

from __future__ import annotations

import math
from typing import Any

import xarray as xr
from scipy.special import logit

from bayesline.answers.fit import exact_variables
from bayesline.answers.survey_facts import NO_SEED, PosteriorResult, survey_line
from bayesline.display import Grid, Sheet, number, percent
from bayesline.hypothesis.priors import Prior, load_prior
from bayesline.inference.marginal import marginalise, uncertainty_figures, widening
from bayesline.inference.posterior import (
    curves,
    linear_posterior,
    require_level,
    summarise,
    summary_rows,
)
from bayesline.inference.preparation import Prepared
from bayesline.storage.models import ModelLike
from bayesline.storage.results import labelled
from bayesline.storage.surveys import SurveyLike


class Comparison(PosteriorResult):
    """The ``exact`` and ``linear`` posteriors of f, and a ``verdict`` on the difference."""

    kind = "comparison"

    def _figures(self) -> dict[str, Any]:
        figures = super()._figures() | {name: self._block(name) for name in ("exact", "linear")}
        figures |= {name: self[name] for name in ("limit_ratio", "credibility_of_linear_limit")}
        return figures | {"verdict": self._verdict()} | uncertainty_figures(self)

    def _verdict(self) -> str:
        ratio, level = self["limit_ratio"].item(), percent(self.attrs["level"])
        if math.isnan(self["linear_upper_limit"].item()):
            return (
                "The linear approximation gives these data no probability under this prior, so "
                "it has no limit to compare."
            )
        if math.isnan(ratio):
            return f"Under this prior a {level} limit rounds to 0, so the two cannot be compared."
        if abs(math.log(ratio)) <= 0.005:
            return f"The linear {level} limit agrees with the exact one to within 0.5%."
        factor = max(ratio, 1 / ratio)
        size = f"{number(factor, 2)} times" if factor >= 1.5 else f"{abs(1 / ratio - 1):.1%}"
        held = 100 * self["credibility_of_linear_limit"].item()
        return (
            f"The linear {level} limit is {size} too {'tight' if ratio > 1 else 'loose'}: the "
            f"exact posterior puts {held:.{3 if held < 99.9 else 6}g}% of its probability below it."
        )

    def _sheet(self) -> Sheet:
        rows = summary_rows([self._block("exact"), self._block("linear")], self.attrs["level"])
        title = f"{survey_line(self.dataset)}; prior {self.attrs['prior']}"
        grid = Grid(["f", "exact", "linear"], rows)
        return Sheet(title, [self._verdict(), *widening(self)], [grid], self.notes)


def compare(
    survey: SurveyLike,
    model: ModelLike | None = None,
    prior: str | Prior = "uniform",
    *,
    level: float = 0.95,
    threads: int | None = None,
    cluster: Any = None,
) -> Comparison:
    """Return the exact posterior of f and the linear one (eqs. 19 to 22). Arguments as in `fit`."""
    prior, level = load_prior(prior), require_level(level)
    prepared = Prepared(survey, model, threads, cluster)
    exact, linear = marginalise([prepared], prior), linear_posterior(prepared, prior)
    variables = exact_variables(prepared, exact, level) | summarise(linear, "linear", level)
    limits = [variables[f"{name}_upper_limit"].values.item() for name in ("exact", "linear")]
    held = exact.density.cdf(logit(limits[1])).item() if linear.possible else math.nan
    ratio = limits[0] / limits[1] if min(limits) > 0 else math.nan
    variables["limit_ratio"] = labelled(ratio, "exact upper limit over the linear one")
    variables["credibility_of_linear_limit"] = labelled(
        held, "exact posterior probability that f is below the linear limit"
    )
    variables |= curves({"exact": exact.density, "linear": linear})
    notes = prepared.notes() + prepared.central_note("M and the linear result use")
    if prepared.origin.model["detectability"]["false_positive"]:
        notes.append("The linear approximation ignores false positives.")
    attrs = Comparison._attrs(
        notes, **prepared.inputs(), prior=str(prior), level=level, seed=NO_SEED
    )
    return Comparison(xr.Dataset(variables, attrs=attrs))
