"""`write_report`: one HTML page about a survey, and its tables."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bayesline.errors import InputError, printable
from bayesline.files import PathLike, at_home, is_among, require_writable, write_text
from bayesline.hypothesis.priors import Prior
from bayesline.report.page.content import TABLE_FORMATS, render
from bayesline.report.page.findings import Findings, investigate
from bayesline.report.page.sections import part_for
from bayesline.storage.models import ModelLike, holds_a_function
from bayesline.storage.results import Result
from bayesline.storage.surveys import SurveyLike

_KINDS = ("comparison", "consistency", "ranking", "sensitivity")


def shell_command(words: Iterable[str]) -> str:
    """Return a command line that a POSIX shell reads back as these words."""

    def quoted(word: str) -> str:
        if printable(word) == word:
            return shlex.quote(word)
        # A page spells control characters out, and only $'...' turns them back.
        plain = (chr(b) if 32 <= b < 127 and chr(b) not in "\\'" else b for b in os.fsencode(word))
        return "$'" + "".join(b if isinstance(b, str) else f"\\{b:03o}" for b in plain) + "'"

    return " ".join(map(quoted, words))


def _argument(source: Any, stand_in: str) -> str:
    """Return what names an input on the command line; `stand_in` for an object in memory."""
    if not isinstance(source, str | os.PathLike):
        return stand_in
    text = os.fspath(source)
    # It must not be read as an option, nor a file's bare name as a preset's.
    bare = not isinstance(source, str) and Path(text).stem == text
    return f"./{text}" if text.startswith("-") or bare else text


def _remake(found: Findings, inputs: dict[str, Any], settings: dict[str, Any]) -> tuple[str, str]:
    """Return a sentence and the command that makes the page again."""
    attrs, stand_ins = found.sensitivity.attrs, {"model": "model.toml"}
    for name, key in (("survey", "survey_kind"), ("versus", "versus_survey_kind")):
        stand_ins[name] = name + (".toml" if attrs.get(key) == "summary" else ".nc")
    words, unsaved = ["bayesline", "report"], []
    for name, source in inputs.items():
        if source is not None:
            words += [f"--{name}"] * (name != "survey") + [_argument(source, stand_ins[name])]
            unsaved += [stand_ins[name]] * (not isinstance(source, str | os.PathLike))
    for name, value in settings.items():
        words += [] if value is None else [f"--{name}", str(value)]
    sentence = "Run this in the folder where the page was made."
    if "model.toml" in unsaved and holds_a_function(inputs["model"]):
        sentence = (
            "This page was made in Python from objects in memory. Its model holds a function, "
            "which no file can store, so call write_report again, with the settings shown here."
        )
    elif unsaved:
        sentence = (
            "This page was made in Python from objects in memory. First store them, with "
            f"save_survey or save_model, as {' and '.join(unsaved)}. Then run this."
        )
    return sentence, shell_command(words)


def _check_destinations(destinations: list[Path], inputs: Iterable[Any]) -> None:
    files = [at_home(each) for each in inputs if isinstance(each, str | os.PathLike)]
    for path in destinations:
        require_writable(path)
        if is_among(path, files):
            raise InputError(f"{path}: is an input of this report; write to another place")


def make_report(
    inputs: dict[str, Any],
    path: PathLike,
    prior: str | Prior,
    level: float,
    tables: PathLike | None,
) -> tuple[Findings, list[Path]]:
    """Write the report on a ``survey``, ``versus`` and ``model``. Return it, and the files."""
    page = at_home(path)
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is written as .html")
    folder = at_home(tables or "")
    files = [
        folder / (k + suffix) for k in _KINDS for suffix in TABLE_FORMATS if tables is not None
    ]
    _check_destinations([page, *files], inputs.values())
    found = investigate(prior=prior, level=level, **inputs)

    used = {name: found.comparison.attrs[name] for name in ("prior", "level")}
    places = {"out": os.fspath(path), "tables": None if tables is None else os.fspath(tables)}
    title = "How often do gamma-ray bursts have spectral lines?"
    write_text(page, render(title, [part_for(found)], *_remake(found, inputs, used | places)))
    results = found.results()
    files = [file for file in files if file.stem in results]
    for file in files:
        results[file.stem].save_table(file)
    return found, [page, *files]


def write_report(
    survey: SurveyLike,
    path: PathLike,
    model: ModelLike | None = None,
    prior: str | Prior = "uniform",
    *,
    versus: SurveyLike | None = None,
    level: float = 0.95,
    tables: PathLike | None = None,
) -> dict[str, Result]:
    """Write one HTML page about a survey, which works offline. Other arguments as in `fit`.

    Parameters
    ----------
    path
        The ``.html`` file.
    versus
        Another survey, to test consistency. The one with fewer detections for its M is the second.
    tables
        A folder, in which each result's table is written as CSV and as LaTeX.

    Returns
    -------
    dict
        The results on the page: ``comparison`` and ``sensitivity``, ``ranking`` unless the survey
        is a summary, and ``consistency`` with `versus`.
    """
    inputs = {"survey": survey, "versus": versus, "model": model}
    return make_report(inputs, path, prior, level, tables)[0].results()
