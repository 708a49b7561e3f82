"""Stored searches as surveys. Only the groups that a question needs are read."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from bayesline.errors import InputError, legible
from bayesline.files import PathLike
from bayesline.storage.presets import locate
from bayesline.storage.results import CONTENT, Result
from bayesline.survey.searched import SearchSurvey
from bayesline.tables import netcdf

KIND = "search"
_FOR_F = ("evidence", "clock")


def is_search(attrs: Mapping[str, Any]) -> bool:
    """Tell by a file's attributes whether it holds a search."""
    return attrs.get("content") == CONTENT and attrs.get("kind") == KIND


def load_search(search: object, groups: Collection[str] | None = ()) -> SearchSurvey:
    """Return a search from its file, its result or itself.

    Parameters
    ----------
    groups
        The groups wanted beside ``evidence`` and ``clock``; None for all.
    """
    names = None if groups is None else [*_FOR_F, *groups]
    if isinstance(search, SearchSurvey):
        found = _completed(search, names)
    elif isinstance(search, Result):
        if search.kind != KIND:
            raise InputError(f"this {search.kind} is a result, not a survey or a search")
        found = SearchSurvey(search.attrs.get("name", KIND), search.dataset, search.groups)
    elif isinstance(search, str | os.PathLike):
        found = _from_file(locate("survey", search), names)
    else:
        raise InputError(f"this needs what 'search' gives, not a {type(search).__name__}")
    if not found.dataset.sizes.get("burst"):
        raise InputError(f"{found.name}: no burst could be searched, so it says nothing of f")
    for name in names or _FOR_F:
        if name not in found.groups:
            raise InputError(f"{found.name}: the search was altered or damaged (it has no {name})")
    return found


def _from_file(path: Path, names: Collection[str] | None) -> SearchSurvey:
    if not (netcdf.is_netcdf(path) and is_search(netcdf.read_attrs(path))):
        raise InputError(f"{path}: holds no search; 'bayesline search --out' writes one")
    groups = netcdf.read_groups(path, names)
    rest = None if names is None else path.resolve()
    root = groups.pop("/")
    return SearchSurvey(root.attrs.get("name", legible(path.stem)), root, groups, rest)


def _completed(search: SearchSurvey, names: Collection[str] | None) -> SearchSurvey:
    """Read the groups that are still only in the search's file."""
    if search.path is None or (names is not None and search.groups.keys() >= set(names)):
        return search
    if not search.path.is_file() or (fresh := _from_file(search.path, names)).sha256 != (
        search.sha256
    ):
        raise InputError(
            f"{search.path}: was changed or removed after it was loaded as a survey, and this "
            "needs more of it. load_result reads a search whole."
        )
    return dataclasses.replace(search, groups=search.groups | fresh.groups, path=fresh.path)


def save_search(search: SearchSurvey, path: PathLike) -> None:
    """Write the whole search."""
    netcdf.require_netcdf_name(path)
    whole = load_search(search, None)
    netcdf.write_groups({"/": whole.dataset} | whole.groups, path)
