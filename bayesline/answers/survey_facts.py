"""What every result about one survey starts from: its size, its inputs and its opening lines."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from bayesline.display import Grid, Sheet, counted, number
from bayesline.inference.preparation import Prepared
from bayesline.likelihood.reduced import ReducedSurvey
from bayesline.storage.results import Result, labelled, plain

#: Stands for the seed where no random number was used.
NO_SEED = "none"
_ASKED = ("likelihood", "line", "persistence")
_UNTABLED = ("simulated", "f_means", *_ASKED)


def survey_variables(survey: Prepared, prefix: str = "") -> dict[str, xr.Variable]:
    """Return M, the number of detections and, if it is known, the number of bursts."""
    likelihood = survey.likelihood
    variables = {
        "M": labelled(likelihood.M, "number of bursts in which a line could be seen (sum of m)"),
        "detections": labelled(likelihood.detections, "number of bursts with a detected line"),
    }
    if isinstance(likelihood, ReducedSurvey):
        variables["n_bursts"] = labelled(len(likelihood), "number of bursts")
    return {prefix + name: variable for name, variable in variables.items()}


def survey_label(dataset: xr.Dataset, prefix: str = "") -> str:
    """Return a survey's name, marked if its data are simulated."""
    name = str(dataset.attrs[f"{prefix}survey"])
    unmarked = dataset.attrs[f"{prefix}simulated"] and "simulated" not in name.lower()
    return f"{name} (simulated)" if unmarked else name


def survey_line(dataset: xr.Dataset, prefix: str = "") -> str:
    """Return a line such as ``bursts: 5 bursts, M = 2.6405, 0 detections``."""
    parts = [f"M = {number(total := dataset[f'{prefix}M'].item())}"]
    parts.append(counted(dataset[f"{prefix}detections"].item(), "detection"))
    if math.isnan(total):
        parts = ["Bayes factors only"]
    if f"{prefix}n_bursts" in dataset:
        noun = "simulated burst" if dataset.attrs[f"{prefix}simulated"] else "burst"
        parts.insert(0, counted(dataset[f"{prefix}n_bursts"].item(), noun))
    return f"{dataset.attrs[f'{prefix}survey']}: {', '.join(parts)}"


def survey_figures(dataset: xr.Dataset, prefix: str = "") -> dict[str, Any]:
    """Return the JSON keys that describe a survey and its model."""
    figures = {
        "survey": dataset.attrs[f"{prefix}survey"],
        "simulated": bool(dataset.attrs[f"{prefix}simulated"]),
        "model": json.loads(dataset.attrs[f"{prefix}model"])["name"],
        "M": dataset[f"{prefix}M"],
        "detections": dataset[f"{prefix}detections"],
    }
    return figures | search_figures(dataset, prefix)


def search_figures(dataset: xr.Dataset, prefix: str = "") -> dict[str, Any]:
    """Return the JSON keys that say what was asked of a search; none for other surveys."""
    keys = (*_ASKED, "f_means")
    return {k: dataset.attrs[prefix + k] or None for k in keys if prefix + k in dataset.attrs}


def sheet_of(result: Result, title: str, lead: Sequence[str], grids: Sequence[Grid] = ()) -> Sheet:
    """Return a result's sheet. What f means, and data that say nothing, are told at the top."""
    first = [result.attrs[key] for key in ("weakness", "f_means") if result.attrs.get(key)]
    notes = [note for note in result.notes if note not in first]
    return Sheet(title, [*lead, *first], grids, notes)


class SurveyResult(Result):
    """A result about f. If it is from a search, its exported table says what was asked of that."""

    def _settings(self) -> dict[str, Any]:
        asked = {key: value for key, value in self.attrs.items() if key.endswith(_ASKED) and value}
        return super()._settings() | asked


class PosteriorResult(SurveyResult):
    """A result that holds posteriors from one survey, at one prior and credible level."""

    def to_dataframe(self) -> pd.DataFrame:
        """Return one row for each way in which the posterior was computed."""
        about = survey_figures(self.dataset) | {key: self.attrs[key] for key in ("prior", "level")}
        about = {key: value for key, value in plain(about).items() if key not in _UNTABLED}
        columns = ["upper_limit", "interval_low", "interval_high", "mean", "median", "log_evidence"]
        rows = [
            about | {"method": name} | {key: block.get(key, math.nan) for key in columns}
            for name in self._methods()
            if (block := self._block(name))
        ]
        return pd.DataFrame(rows)

    def _methods(self) -> Sequence[str]:
        return ("exact", "linear", "sampled")

    def _settings(self) -> dict[str, Any]:
        return super()._settings() | {"limit_kind": "one-sided", "interval_kind": "equal-tailed"}

    def _figures(self) -> dict[str, Any]:
        settings = {"prior": self.attrs["prior"], "level": self.attrs["level"]}
        return survey_figures(self.dataset) | settings | {"interval_kind": "equal-tailed"}
