"""`--force`, without which a command replaces only earlier output of the same kind."""

from __future__ import annotations

import functools
import inspect
import os
from collections.abc import Callable, Collection
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayesline.errors import InputError, warn
from bayesline.files import PathLike, at_home, is_among, vetting

_FILES = ("out", "table", "plot")
_FOLDERS = ("plots", "tables")
_FORCE = inspect.Parameter(
    "force",
    inspect.Parameter.KEYWORD_ONLY,
    default=False,
    annotation=Annotated[
        bool, Option("--force", help="Replace a write-protected file, or one of another kind.")
    ],
)


def protecting_files(command: Callable[..., None]) -> Callable[..., None]:
    """Return `command` with ``--force``, if it has an option that names what to write."""
    signature = inspect.signature(command, eval_str=True)
    if signature.parameters.keys().isdisjoint(_FILES + _FOLDERS):
        return command

    @functools.wraps(command)
    def protected(force: bool = False, **options: Any) -> None:
        if not force and command.__name__ != "demo":  # whose --out is a folder
            _check_early(command.__name__, options)
        if force and not any(
            isinstance(options.get(key), str) for key in (*_FILES, *_FOLDERS, "spectra")
        ):
            warn("--force has no effect here: no file is written.")
        with nullcontext() if force else vetting(_check_replacement):
            command(**options)

    parameters = [*signature.parameters.values(), _FORCE]
    protected.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    protected.__annotations__ = {each.name: each.annotation for each in parameters}
    return protected


def _check_early(command: str, options: dict[str, Any]) -> None:
    """Refuse before the work what `_check_replacement` would refuse after it."""
    for option in _FILES:
        path = options.get(option)
        if path is None or not os.path.isfile(at_home(path)):
            continue
        others = [value for key, value in options.items() if key != option]
        named = (x for each in others for x in (each if isinstance(each, list) else [each]))
        # --force does not help with an input, which the command refuses in its own words.
        if not is_among(path, (each for each in named if isinstance(each, str))):
            _require_replaceable(path, _expected(command, option, path))


def _expected(command: str, option: str, path: str) -> Collection[str]:
    """Return the kinds of file that this option may turn out to write."""
    from bayesline.storage.file_kinds import Kind

    suffix = Path(path).suffix.lower()
    if option == "plot":
        return [Kind.PICTURE]
    if option == "table" or suffix == ".tex":
        return [Kind.LATEX] if suffix == ".tex" else [Kind.TABLE, Kind.INJECTIONS]
    return {
        "search": [Kind.SEARCH],
        "pattern": [Kind.PATTERN],
        "inject": [Kind.INJECTIONS],
        "ingest": [Kind.SURVEY],
        "simulate": [Kind.SURVEY],
        "reduce": [Kind.REDUCED],
        "merge": [Kind.REDUCED, Kind.SEARCH, Kind.SURVEY],
        "report": [Kind.REPORT],
        "calibrate": [Kind.RESULT if suffix == ".nc" else Kind.MODEL],
    }.get(command, [Kind.TABLE if suffix == ".csv" else Kind.RESULT])


def _check_replacement(path: PathLike, new: Path) -> None:
    from bayesline.storage.file_kinds import kind_of

    _require_replaceable(path, [kind] if (kind := kind_of(new)) else [])


def _require_replaceable(path: PathLike, kinds: Collection[str]) -> None:
    """Refuse a write-protected file, and one that is neither empty nor of one of `kinds`."""
    from bayesline.storage.file_kinds import kind_of

    file = at_home(path)
    status = file.stat()
    # The mode is asked too, since access lets root write anything.
    if not status.st_mode & 0o222 or not os.access(file, os.W_OK):
        objection = "is write-protected"
    elif not status.st_size or (held := kind_of(file)) in kinds:
        return
    elif held is None:
        objection = "exists, and is not a file that this bayesline writes"
    else:
        objection = f"holds {held}, which is not what would be written there"
    raise InputError(f"{path}: {objection}. Choose another name, or replace it with --force.")
