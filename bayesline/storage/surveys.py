"""Surveys of every kind, from files, presets and objects in memory."""

from __future__ import annotations

import dataclasses
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import pandas as pd
import tomli_w
import xarray as xr

from bayesline.errors import InputError, legible, recorded_warnings, require_format, warn
from bayesline.files import PathLike, read_bytes, write_text
from bayesline.likelihood.reduced import ReducedSurvey
from bayesline.storage import reductions, searches
from bayesline.storage.models import require_known, text_entry
from bayesline.storage.presets import locate
from bayesline.storage.results import Result
from bayesline.survey.checks import light_curves_from
from bayesline.survey.coarse import BurstTable, Summary, burst_table_from
from bayesline.survey.evidence_table import EvidenceTable, evidence_table_from, holds_evidence
from bayesline.survey.lightcurves import BIN_COLUMNS, REQUIRED_COLUMNS, LightCurves
from bayesline.survey.marks import abridged, stored_cautions
from bayesline.survey.searched import SearchSurvey
from bayesline.tables import netcdf
from bayesline.tables.delimited import write_csv
from bayesline.tables.read_table import TableLike, limits_for, read_table
from bayesline.tables.text.toml import read_toml
from bayesline.version import FORMAT_VERSION

Survey = LightCurves | BurstTable | Summary | ReducedSurvey | SearchSurvey | EvidenceTable
SurveyLike: TypeAlias = Survey | Result | TableLike | Mapping[str, Any]
_Read = TypeVar("_Read", bound=LightCurves | BurstTable | Summary | EvidenceTable)

_COLUMNS = (*REQUIRED_COLUMNS, "m", "detected", "log_bayes_factor")


def load_survey(survey: SurveyLike, *, name: str | None = None) -> Survey:
    """Return a checked survey.

    Parameters
    ----------
    survey
        A preset's name; a file of light curves, a per-burst table, a summary, a search or a
        reduced survey; what `search` returns; a DataFrame, Dataset or astropy table; or a dict
        such as ``{"M": 5.4, "detections": 1}``.
    name
        What results call it. By default, the file's name.
    """
    if isinstance(survey, ReducedSurvey):
        origin = dataclasses.replace(survey.origin, name=name or survey.origin.name)
        return dataclasses.replace(survey, origin=origin) if name else survey
    if isinstance(survey, LightCurves | BurstTable | Summary | SearchSurvey | EvidenceTable):
        return dataclasses.replace(survey, name=name) if name else survey
    if isinstance(survey, Result):
        return load_survey(searches.load_search(survey), name=name)
    if isinstance(survey, pd.DataFrame | xr.Dataset):
        return _from_table(survey, name or "survey")
    if isinstance(survey, Mapping):
        return load_survey(_summary(cast(Mapping[str, Any], survey), "summary"), name=name)
    if hasattr(survey, "colnames"):
        return _from_table(survey, name or "survey")
    if not isinstance(survey, str | os.PathLike):
        raise InputError(f"cannot make a survey from a {type(survey).__name__}")
    return load_survey(_from_file(locate("survey", survey)), name=name)


def _from_file(path: Path) -> Survey:
    name = Path(re.sub(r"(?<=.)\.(gz|bz2|xz|zip)$", "", legible(path.name))).stem
    if netcdf.is_netcdf(path):
        attrs = netcdf.read_attrs(path)
        content = attrs.get("content")
        if content == reductions.CONTENT:
            return reductions.load_reduced(path)
        if searches.is_search(attrs):
            return searches.load_search(path)
        if content == "result":
            raise InputError(f"{path}: holds a result, not a survey; 'bayesline show' prints it")
    elif path.suffix.lower() == ".toml" or (
        path.is_file() and re.search(rb"(?m)^\s*M\s*=\s*[^,;\s]+\s*(#.*)?$", read_bytes(path, 2000))
    ):
        with recorded_warnings() as said:
            record = read_toml(path)
        try:
            summary = _summary(record, name)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return _with_cautions(summary, str(path), summary.cautions, said)
    return _from_table(path, name)


def _from_table(source: Any, name: str) -> LightCurves | BurstTable | EvidenceTable:
    survey: LightCurves | BurstTable | EvidenceTable
    with recorded_warnings() as said, limits_for(source):
        table = read_table(source, _COLUMNS)
        binned = [column for column in BIN_COLUMNS if column in table]
        if holds_evidence(table) and "counts" not in binned:
            survey = evidence_table_from(table, name)
        elif ("m" in table and "counts" not in binned) or not (binned or "detector" in table):
            survey = burst_table_from(table, name)
        else:
            survey = light_curves_from(table, name)
    return _with_cautions(survey, table.source, stored_cautions(table), said)


def _with_cautions(survey: _Read, source: str, stored: Sequence[str], said: list[str]) -> _Read:
    """Give a survey what was `said` on reading it, and repeat the rest of its `stored` cautions."""
    # A fault that is still there was found again, this time under the name of the saved file.
    again = tuple(text.removeprefix(source) for text in said)
    earlier = [text for text in dict.fromkeys(stored) if not text.endswith(again)]
    for text in earlier:
        warn(text)
    return dataclasses.replace(survey, cautions=tuple(dict.fromkeys([*earlier, *said])))


def _summary(record: Mapping[str, Any], name: str) -> Summary:
    require_format(record.get("format_version", FORMAT_VERSION), "the summary")
    keys = ("M", "detections", "name", "source", "cautions", "format_version")
    require_known(record, keys, "in a summary")
    for key in ("M", "detections"):
        if key not in record:
            raise InputError(f"a summary needs {key}")
    labels = text_entry(record, "name", name), text_entry(record, "source")
    return Summary(record["M"], record["detections"], *labels, record.get("cautions", ()))


def save_survey(survey: SurveyLike, path: PathLike) -> None:
    """Write a survey: tables as CSV or (``.nc``) netCDF, a summary as TOML."""
    survey = load_survey(survey)
    suffix = Path(str(path).removesuffix(".gz")).suffix.lower()
    if isinstance(survey, ReducedSurvey):
        reductions.save_reduced(survey, path)
    elif isinstance(survey, SearchSurvey):
        searches.save_search(survey, path)
    elif isinstance(survey, Summary):
        if suffix in (".csv", ".nc"):
            raise InputError(f"{path}: a summary is written as TOML, not {suffix}")
        record = {"format_version": FORMAT_VERSION} | dataclasses.asdict(survey)
        if not survey.cautions:
            del record["cautions"]
        write_text(path, tomli_w.dumps(record))
    elif suffix in (".nc", ".nc4", ".netcdf"):
        if isinstance(survey, LightCurves):
            dataset = survey.to_dataset()
        else:
            dataset = survey.to_dataframe().rename_axis("row").to_xarray().drop_vars("row")
        dataset.attrs = netcdf.stamp("survey")
        if survey.cautions:
            dataset.attrs["cautions"] = json.dumps(survey.cautions)
        netcdf.write_groups({"/": dataset}, path)
    elif suffix in (".xlsx", ".xls", ".fits", ".fit", ".ecsv", ".toml", ".tsv"):
        raise InputError(f"{path}: this survey is written as .csv or .nc, not {suffix}")
    else:
        frame = survey.to_dataframe()
        if survey.cautions:  # in a cell, since a comment line would trip other programs
            frame["cautions"] = ""
            frame.loc[0, "cautions"] = json.dumps(abridged(survey.cautions), ensure_ascii=False)
        write_csv(frame.assign(format_version=FORMAT_VERSION), path)
