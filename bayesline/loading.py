"""Reload any stored result as the class that made it."""

from __future__ import annotations

from importlib import import_module

from bayesline.errors import InputError
from bayesline.files import PathLike, at_home
from bayesline.storage.results import CONTENT, Result
from bayesline.tables import netcdf

#: The module and class for each kind of result. A kind that was ever stored stays here.
KINDS = {
    "fit": ("answers.fit", "Fit"),
    "constant fit": ("answers.fit_constant", "ConstantFit"),
    "comparison": ("answers.compare", "Comparison"),
    "consistency": ("answers.consistency", "Consistency"),
    "ranking": ("answers.rank", "Ranking"),
    "scan": ("answers.scan", "Scan"),
    "sensitivity": ("answers.sensitivity", "Sensitivity"),
    "forecast": ("answers.forecast", "Forecast"),
    "significance": ("answers.significance_result", "Significance"),
    "search": ("lines.stored.result", "Search"),
    "pattern": ("lines.patterns.learned", "LearnedPattern"),
    "limit map": ("answers.limit_map", "LimitMap"),
    "population": ("answers.population", "Population"),
    "injections": ("calibration.inject_result", "Injections"),
    "calibration": ("calibration.calibrated", "Calibration"),
}


def load_result(path: PathLike) -> Result:
    """Return a stored result. The file is read whole and closed, so it can be saved over."""
    groups = netcdf.read_groups(at_home(path))
    dataset = groups.pop("/")
    if dataset.attrs.get("content") != CONTENT:
        held = dataset.attrs.get("content", "something else")
        raise InputError(f"{path}: holds no bayesline result (it holds: {held})")
    if (kind := dataset.attrs.get("kind")) not in KINDS:
        raise InputError(f"{path}: holds a result of the kind {kind!r}; upgrade bayesline")
    module, name = KINDS[kind]
    result: Result = getattr(import_module(f"bayesline.{module}"), name)(dataset, groups)
    try:
        result.to_dict()
    except (KeyError, ValueError) as error:
        raise InputError(f"{path}: the result was altered or damaged ({error})") from None
    return result
