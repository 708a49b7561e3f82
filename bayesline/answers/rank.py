"""`rank`: which bursts could best have shown a line, and which may be hiding one."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_expit

from bayesline.answers.survey_facts import (
    NO_SEED,
    SurveyResult,
    sheet_of,
    survey_figures,
    survey_line,
    survey_variables,
)
from bayesline.arrays import Floats
from bayesline.display import Grid, Sheet, counted, number
from bayesline.errors import InputError
from bayesline.hypothesis.priors import Prior, load_prior
from bayesline.inference.posterior import exact_posterior, rate_at
from bayesline.inference.preparation import Prepared, prepare
from bayesline.inference.quadrature import Density
from bayesline.inference.searched.choice import Choice
from bayesline.inference.searched.influence import influence_notes
from bayesline.likelihood.evidence import ReducedSearch
from bayesline.likelihood.reduced import ReducedSurvey
from bayesline.storage.models import ModelLike
from bayesline.storage.results import labelled
from bayesline.storage.surveys import SurveyLike

_COLUMNS = ["detector", "m", "max_snr", "detected", "line_probability"]
_OF_EVIDENCE = ["log_bayes_factor", "flags"]


class Ranking(SurveyResult):
    """Every burst, by falling m, with its posterior probability of holding a line."""

    kind = "ranking"

    def to_dataframe(self) -> pd.DataFrame:
        """Return one row for each burst."""
        columns = _COLUMNS + [name for name in _OF_EVIDENCE if name in self.dataset]
        return self.dataset[columns].to_dataframe().reset_index()

    def _figures(self) -> dict[str, Any]:
        bursts = self.to_dataframe().to_dict("records")
        for burst in bursts:
            burst["detector"] = burst["detector"] or None
            if "flags" in burst:
                burst["flags"] = burst["flags"].split()
        return survey_figures(self.dataset) | {"prior": self.attrs["prior"], "bursts": bursts}

    def _sheet(self, top: int = 20) -> Sheet:
        frame = self.to_dataframe()
        weighed = "log_bayes_factor" in frame
        rows = [
            [
                row["burst"],
                row["detector"] or "-",
                number(row["m"]),
                number(row["log_bayes_factor" if weighed else "max_snr"], 4),
                "yes" if row["detected"] else "no",
                number(row["line_probability"], 3),
                *([row["flags"] or "-"] if weighed else []),
            ]
            for row in frame.head(min(top or len(frame), len(frame))).to_dict("records")
        ]
        lead = [
            "m is the chance of detecting a line that the burst holds. P(line) is the posterior "
            f"probability that it holds one (prior {self.attrs['prior']})."
        ]
        if weighed:
            lead[0] += " B is the Bayes factor of its spectra for a line against none."
        if len(rows) < len(frame):
            lead.append(f"The first {len(rows)} of {counted(len(frame), 'burst')}:")
        headings = [
            "burst",
            "detector",
            "m",
            "ln B" if weighed else "max SNR",
            "detected",
            "P(line)",
        ]
        grid = Grid(headings + ["flags"] * weighed, rows, labels=2)
        sheet = sheet_of(self, survey_line(self.dataset), lead[:1], [grid])
        return dataclasses.replace(sheet, lead=[*sheet.lead, *lead[1:]])


def _line_probabilities(reduced: ReducedSurvey, posterior: Density) -> Floats:
    """Average P(line | f, outcome) = 1 − (1 − f) P(outcome | no line) / P(outcome | f) over f."""
    u, log_weights = posterior.rule()
    weights = np.exp(log_weights + posterior.log_density(u) - posterior.log_total)
    (without,) = reduced._terms(np.zeros(1))
    (total, rest), done = np.zeros((2, len(reduced))), 0
    for block in reduced._terms(rate_at(u)):
        part = slice(done, done := done + block.shape[1])
        with np.errstate(invalid="ignore"):
            lineless = log_expit(-u[part]) + without - block
        lineless = np.where(without == -math.inf, -np.inf, lineless)
        total -= np.expm1(lineless) @ weights[part]
        rest += np.exp(lineless) @ weights[part]
    total = np.where(total < rest, total / weights.sum(), 1 - rest / weights.sum())
    return np.where(
        without[:, 0] == -math.inf, 1.0, np.where(total > 1e-15 * posterior.mean, total, 0)
    )


def rank(
    survey: SurveyLike | Prepared,
    model: ModelLike | None = None,
    prior: str | Prior = "uniform",
    *,
    line: str | None = None,
    likelihood: str | None = None,
    persistence: Any = None,
    threads: int | None = None,
    cluster: Any = None,
) -> Ranking:
    """Return the bursts by falling m (eq. 20). Arguments as in `fit`.

    ``line_probability`` is the posterior probability that a burst holds a line: for an undetected
    burst, that it hides one. ``max_snr`` is that of the detector that stands for the burst. A
    search's bursts also have ``log_bayes_factor``, by which a table without m is ordered.
    """
    prior, choice = load_prior(prior), Choice(line, likelihood, persistence)
    prepared = prepare(survey, model, choice, threads, cluster)
    posterior, reduced = exact_posterior([prepared], prior), prepared.likelihood
    if not isinstance(reduced, ReducedSurvey):
        raise InputError(f"{prepared.origin.name} is a summary: it has no bursts to rank")
    dataset = reduced.to_dataset().assign(survey_variables(prepared))
    dataset["line_probability"] = labelled(
        np.minimum(_line_probabilities(reduced, posterior), 1),
        "posterior probability that the burst holds a line",
        dims="burst",
    )
    ties = reduced.log_bayes_factor if isinstance(reduced, ReducedSearch) else reduced.max_snr
    dataset = dataset.isel(burst=np.lexsort((-np.nan_to_num(ties), -np.nan_to_num(reduced.m))))
    notes = prepared.notes() + influence_notes(prepared, prior)
    notes += prepared.central_note("The ranking uses")
    dataset.attrs = Ranking._attrs(notes, **prepared.inputs(), prior=str(prior), seed=NO_SEED)
    return Ranking(dataset)
