"""`write_report`: one HTML page about a survey, and its tables."""

from __future__ import annotations

import os
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bayesline.errors import InputError, printable
from bayesline.files import PathLike, at_home, is_among, require_writable, write_text
from bayesline.hypothesis.persistence import CustomPersistence
from bayesline.hypothesis.priors import Prior
from bayesline.inference.searched.laws import law_words, load_law
from bayesline.report.page.content import TABLE_FORMATS, render, table_name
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


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _remake(found: Findings, inputs: dict[str, Any], settings: dict[str, Any]) -> tuple[str, str]:
    """Return a sentence and the command that makes the page again."""
    attrs, stand_ins = (
        found.sensitivity.attrs,
        {"model": "model.toml", "second_model": "second.toml"},
    )
    for name, key in (("survey", "survey_kind"), ("versus", "versus_survey_kind")):
        stand_ins[name] = name + (".toml" if attrs.get(key) == "summary" else ".nc")
    words, unsaved = ["bayesline", "report"], []
    for name, source in inputs.items():
        if source is not None:
            words += [_flag(name)] * (name != "survey") + [_argument(source, stand_ins[name])]
            unsaved += [stand_ins[name]] * (not isinstance(source, str | os.PathLike))
    for name, value in settings.items():
        words += [] if value is None else [_flag(name), str(value)]
    sentence = "Run this in the folder where the page was made."
    models = [inputs[name] for name in ("model", "second_model") if stand_ins[name] in unsaved]
    if any(map(holds_a_function, models)) or settings["persistence"] == CustomPersistence.kind:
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


def _table_files(folder: PathLike | None, kinds: Iterable[str]) -> dict[Path, str]:
    """Return each file of ``--tables``, and the kind of result that it holds."""
    if folder is None:
        return {}
    return {at_home(folder) / (table_name(k) + end): k for k in kinds for end in TABLE_FORMATS}


def make_report(
    inputs: dict[str, Any],
    path: PathLike,
    prior: str | Prior,
    level: float,
    tables: PathLike | None,
    options: dict[str, Any],
) -> tuple[Findings, list[Path]]:
    """Write the report on a ``survey``, ``versus``, ``model`` and ``second_model``.

    `options` are the other keywords of `write_report`. Return the findings, and the files.
    """
    page = at_home(path)
    if page.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: a report is written as .html")
    _check_destinations([page, *_table_files(tables, _KINDS)], inputs.values())
    found = investigate(prior=prior, level=level, **inputs, **options)
    results = found.results()
    files = _table_files(tables, results)
    _check_destinations(list(files), inputs.values())

    used = {name: found.comparison.attrs[name] for name in ("prior", "level")} | options
    if options["persistence"] is not None:
        used["persistence"] = law_words(load_law(options["persistence"]))
    places = {"out": os.fspath(path), "tables": None if tables is None else os.fspath(tables)}
    title = "How often do gamma-ray bursts have spectral lines?"
    write_text(page, render(title, [part_for(found)], *_remake(found, inputs, used | places)))
    for file, kind in files.items():
        results[kind].save_table(file)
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
    second_model: ModelLike | None = None,
    prior_odds: float | None = None,
    line: str | None = None,
    likelihood: str | None = None,
    persistence: Any = None,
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
    second_model, prior_odds
        With `versus`: its own model, and the prior odds (by default 1) as in `consistency`.

    Returns
    -------
    dict
        The results on the page: ``comparison`` and ``sensitivity``, ``ranking`` unless the survey
        is a summary, ``consistency`` with `versus`, and ``search`` and ``limit map`` for a search.
    """
    inputs = {"survey": survey, "versus": versus, "model": model, "second_model": second_model}
    options = {"prior_odds": prior_odds, "line": line}
    options |= {"likelihood": likelihood, "persistence": persistence}
    return make_report(inputs, path, prior, level, tables, options)[0].results()
