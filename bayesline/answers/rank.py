"""`rank`: which bursts could best have shown a line, and which may be hiding one."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_expit

from bayesline.answers.survey_facts import NO_SEED, survey_figures, survey_line, survey_variables
from bayesline.arrays import Floats
from bayesline.display import Grid, Sheet, counted, number
from bayesline.errors import InputError
from bayesline.hypothesis.priors import Prior, load_prior
from bayesline.inference.posterior import exact_posterior, rate_at
from bayesline.inference.preparation import Prepared
from bayesline.inference.quadrature import Density
from bayesline.likelihood.curves import log_complement
from bayesline.likelihood.reduced import ReducedSurvey
from bayesline.storage.models import ModelLike
from bayesline.storage.results import Result, labelled
from bayesline.storage.surveys import SurveyLike

_COLUMNS = ["detector", "m", "max_snr", "detected", "line_probability"]


class Ranking(Result):
    """Every burst, by falling m, with its posterior probability of holding a line."""

    kind = "ranking"

    def to_dataframe(self) -> pd.DataFrame:
        """Return one row for each burst."""
        return self.dataset[_COLUMNS].to_dataframe().reset_index()

    def _figures(self) -> dict[str, Any]:
        bursts = self.to_dataframe().to_dict("records")
        for burst in bursts:
            burst["detector"] = burst["detector"] or None
        return survey_figures(self.dataset) | {"prior": self.attrs["prior"], "bursts": bursts}

    def _sheet(self, top: int = 20) -> Sheet:
        frame = self.to_dataframe()
        rows = [
            [
                row["burst"],
                row["detector"] or "-",
                number(row["m"]),
                number(row["max_snr"], 4),
                "yes" if row["detected"] else "no",
                number(row["line_probability"], 3),
            ]
            for row in frame.head(top or len(frame)).to_dict("records")
        ]
        lead = [
            "m is the chance of detecting a line that the burst holds. P(line) is the posterior "
            f"probability that it holds one (prior {self.attrs['prior']})."
        ]
        if len(rows) < len(frame):
            lead.append(f"The first {len(rows)} of {counted(len(frame), 'burst')}:")
        grid = Grid(["burst", "detector", "m", "max SNR", "detected", "P(line)"], rows, labels=2)
        return Sheet(survey_line(self.dataset), lead, [grid], self.notes)


def _line_probabilities(reduced: ReducedSurvey, posterior: Density) -> Floats:
    """Average P(line | f, outcome) = 1 − (1 − f) P(outcome | no line) / P(outcome | f) over f."""
    u, log_weights = posterior.rule()
    weights = np.exp(log_weights + posterior.log_density(u) - posterior.log_total)
    at_zero = reduced._curves.at_zero
    without = np.where(reduced.detected, log_complement(at_zero), at_zero)[:, None]
    total, done = np.zeros(len(reduced)), 0
    for block in reduced._blocks(rate_at(u)):
        part = slice(done, done := done + block.shape[1])
        with np.errstate(invalid="ignore"):
            lineless = log_expit(-u[part]) + without - reduced._pointwise(block)
        total -= np.expm1(np.where(without == -math.inf, -np.inf, lineless)) @ weights[part]
    total /= weights.sum()
    return np.where(
        without[:, 0] == -math.inf, 1.0, np.where(total > 1e-15 * posterior.mean, total, 0)
    )


def rank(
    survey: SurveyLike,
    model: ModelLike | None = None,
    prior: str | Prior = "uniform",
    *,
    threads: int | None = None,
    cluster: Any = None,
) -> Ranking:
    """Return the bursts by falling m (eq. 20). Arguments as in `fit`.

    ``line_probability`` is the posterior probability that a burst holds a line: for an undetected
    burst, that it hides one. ``max_snr`` is that of the detector that stands for the burst.
    """
    prior, prepared = load_prior(prior), Prepared(survey, model, threads, cluster)
    posterior, reduced = exact_posterior([prepared], prior), prepared.likelihood
    if not isinstance(reduced, ReducedSurvey):
        raise InputError(f"{prepared.origin.name} is a summary: it has no bursts to rank")
    dataset = reduced.to_dataset().assign(survey_variables(prepared))
    dataset["line_probability"] = labelled(
        np.minimum(_line_probabilities(reduced, posterior), 1),
        "posterior probability that the burst holds a line",
        dims="burst",
    )
    dataset = dataset.isel(burst=np.lexsort((-np.nan_to_num(reduced.max_snr), -reduced.m)))
    notes = prepared.notes() + prepared.central_note("The ranking uses")
    dataset.attrs = Ranking._attrs(notes, **prepared.inputs(), prior=str(prior), seed=NO_SEED)
    return Ranking(dataset)
