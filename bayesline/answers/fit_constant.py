"""The paper's first variant (eqs. 7, 9 and 11): one constant c for all bursts.

A burst of duration T then holds λ = c · G(T) lines on average, so long bursts hold more.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr

from bayesline.answers.survey_facts import NO_SEED, PosteriorResult, survey_line, survey_variables
from bayesline.arrays import Floats
from bayesline.display import Grid, Sheet, number, percent
from bayesline.errors import InputError, quoted, require_number
from bayesline.inference.posterior import (
    require_level,
    summarise,
    summary_rows,
    within_reach,
)
from bayesline.inference.preparation import prepare
from bayesline.inference.quadrature import Density
from bayesline.inference.searched.choice import Choice
from bayesline.likelihood.reduced import ReducedSurvey
from bayesline.storage.models import ModelLike
from bayesline.storage.results import labelled
from bayesline.storage.surveys import SurveyLike, load_survey
from bayesline.survey.lightcurves import LightCurves


class ConstantFit(PosteriorResult):
    """The posterior of c. The figures in ``exact`` are in ``unit``."""

    kind = "constant fit"

    def _figures(self) -> dict[str, Any]:
        about = {"parameter": "c", "unit": self["c"].attrs["units"]}
        return super()._figures() | about | {"exact": self._block("exact")}

    def _sheet(self) -> Sheet:
        exact, level, unit = self._block("exact"), self.attrs["level"], self["c"].attrs["units"]
        name = "c" if unit == "1" else f"c [{unit}]"
        lead = (
            f"With {percent(level)} credibility, {name} is below {number(exact['upper_limit'])} "
            f"(prior {self.attrs['prior']})."
        )
        grid = Grid([name, "exact"], summary_rows([exact], level))
        return Sheet(survey_line(self.dataset), [lead], [grid], self.notes)


def fit_constant(
    survey: SurveyLike,
    model: ModelLike | None = None,
    *,
    c_range: tuple[float, float],
    level: float = 0.95,
    persistence: Any = None,
    threads: int | None = None,
    cluster: Any = None,
) -> ConstantFit:
    """Return the posterior of c under a log-uniform prior on `c_range`. The rest as in `fit`.

    The density of lines is c (uniform), c b² e^(−bτ) (exponential) or c τ^(−b) (power law), for
    each second of start time and of persistence time τ.
    """
    if np.shape(c_range) != (2,):
        raise InputError(f"c_range must be the lowest and the highest c, not {quoted(c_range)}")
    low = require_number("the lowest c", c_range[0], at_least=1e-100)
    high = require_number("the highest c", c_range[1], above=low, at_most=1e100)
    level, survey = require_level(level), load_survey(survey)
    if not isinstance(survey, LightCurves):
        raise InputError("the constant c needs light curves, as it depends on each burst's length")
    prepared = prepare(survey, model, Choice(persistence=persistence), threads, cluster)
    assert prepared.model is not None and isinstance(prepared.likelihood, ReducedSurvey)
    law, duration = prepared.model.persistence, prepared.likelihood.duration
    with np.errstate(over="ignore"):
        per_c = np.maximum(law.integral(np.nan_to_num(duration, nan=1.0)), 1e-100)
    if not (per_c < 1e150).all():
        raise InputError("under this persistence law the number of lines for c = 1 overflows")
    ends = math.log(low), math.log(high)

    def log_density(log_c: Floats) -> Floats:
        reduced = prepared.likelihood
        assert isinstance(reduced, ReducedSurvey)
        return reduced._log_likelihood(np.exp(log_c), per_c) - math.log(ends[1] - ends[0])

    density = within_reach(
        lambda: Density(log_density, lambda log_c: log_c, *ends),
        [prepared],
        lambda each: float(np.log((each.exact_up_to() / per_c).min())),
        lambda log_c: np.exp(log_c) * per_c,
    )
    log_c = np.linspace(density.quantile(1e-7)[0], density.quantile(1 - 1e-7)[0], 300)
    variables = survey_variables(prepared)
    variables |= summarise(density, "exact", level, "c", law.rate_unit, np.exp)
    variables["c"] = labelled(np.exp(log_c), "constant of the line density", law.rate_unit, "c")
    variables["exact_density"] = labelled(
        np.exp(log_density(log_c) - density.log_total), "posterior density of ln c", dims="c"
    )
    variables["exact_cdf"] = labelled(density.cdf(log_c), "probability of a lower c", dims="c")
    notes = prepared.notes() + prepared.central_note("The posterior of c uses")
    for name, height in zip(("lower", "upper"), variables["exact_density"][[0, -1]], strict=True):
        if height > 0.01 * variables["exact_density"].max():
            notes.append(
                f"The posterior reaches the prior's {name} end, so the figures depend on it."
            )
    prior = f"log-uniform in c from {low:.15g} to {high:.15g}"
    attrs = ConstantFit._attrs(notes, **prepared.inputs(), prior=prior, level=level, seed=NO_SEED)
    return ConstantFit(xr.Dataset(variables, attrs=attrs))
