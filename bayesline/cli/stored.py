"""The commands that make, join and show stored files."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bayesline as bl
from bayesline.cli import options as use
from bayesline.cli.output import (
    check_destination,
    check_table,
    deliver,
    print_json,
    print_sheet,
    store_survey,
    tell,
)
from bayesline.cli.simulating import simulate
from bayesline.display import Grid, Sheet

Destination = Annotated[str, Option("--out", metavar="FILE", help="Where to write the survey.")]


def reduce(
    survey: use.Survey,
    out: Destination,
    line: use.Line = None,
    likelihood: use.Likelihood = None,
    persistence: use.Persistence = None,
    model: use.Model = None,
    as_json: use.Json = False,
    threads: use.Threads = None,
    cluster: use.Cluster = None,
) -> None:
    """Pass over a survey's spectra once, and store what every other command needs."""
    check_destination(use.netcdf_name(out), survey, model)
    asked = use.asked(line, likelihood, persistence)
    store_survey(bl.reduce(survey, model, threads=threads, cluster=cluster, **asked), out, as_json)


def merge(
    surveys: Annotated[
        list[str],
        Argument(metavar="SURVEY...", help="Searches, reduced surveys or tables of Bayes factors."),
    ],
    out: Destination,
    name: Annotated[str | None, Option(help="What results call the merged survey.")] = None,
    as_json: use.Json = False,
) -> None:
    """Join searches into one search, or reduced surveys into one."""
    check_destination(out)
    merged = bl.merge(surveys, name=name)
    subject = getattr(merged, "subject", None) if isinstance(merged, bl.ReducedSurvey) else None
    notes = merged.notes if isinstance(merged, bl.Result) else subject.remarks if subject else ()
    for note in notes:
        if "counted once" in note:
            tell(note)
    stem = Path(out).stem if isinstance(merged, bl.Result) else None
    store_survey(bl.load_survey(merged, name=name or stem), out, as_json)


def show(
    result: Annotated[str, Argument(metavar="RESULT.nc", help="A file written by --out.")],
    as_json: use.Json = False,
    table: use.Table = None,
) -> None:
    """Print a stored result."""
    check_table(table, result)
    deliver(bl.load_result(result), as_json, table=table)


def presets(as_json: use.Json = False) -> None:
    """List the built-in models and surveys."""
    from bayesline.hypothesis.model import describe_model
    from bayesline.storage.presets import preset_paths

    def about(survey: Any) -> str:
        if isinstance(survey, bl.Summary):
            return f"published M = {survey.M:g}, detections = {survey.detections}"
        return f"light curves of {len(survey)} {'simulated ' * survey.simulated}bursts"

    found = {
        "models": {n: describe_model(bl.load_model(n).to_dict()) for n in preset_paths("model")},
        "surveys": {name: about(bl.load_survey(name)) for name in preset_paths("survey")},
    }
    if as_json:
        print_json(found)
    else:
        grids = [Grid([kind, ""], list(rows.items()), labels=2) for kind, rows in found.items()]
        print_sheet(Sheet("Built-in models and surveys", grids=grids))


COMMANDS: list[Any] = [reduce, merge, simulate, show, presets]
