"""The demo and the HTML report."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from bayesline.cli import options as use
from bayesline.cli.output import print_json, print_sheet, tell
from bayesline.display import Grid, Sheet

if TYPE_CHECKING:
    from bayesline.report.demo import Demo


def _print_demo(done: Demo) -> None:
    from bayesline.report.demo import BANNERS

    published, simulated, searched = (done.found[part] for part in BANNERS)
    fit, odds = published.fit, published.consistency
    assert fit is not None and odds is not None
    jobs = {
        "The posterior, by quadrature and by PyMC": (fit._sheet(), 4),
        "Exact against linear": (published.comparison._sheet(), 4),
        "The Ginga-BATSE odds": (odds._sheet(), 3),
    }
    print(f"==== {BANNERS['published']} ====")
    for index, (job, (sheet, rows)) in enumerate(jobs.items(), start=1):
        grid = Grid(sheet.grids[0].headings, sheet.grids[0].rows[:rows])
        notes = sheet.notes[:1] if index != 2 else []
        print()
        print_sheet(Sheet(f"{index}. {job}", [sheet.title, *sheet.lead], [grid], notes))
    print(f"\n==== {BANNERS['simulated']} ====\n")
    sheet = simulated.comparison._sheet()
    grid = Grid(["f (simulated)", *sheet.grids[0].headings[1:]], sheet.grids[0].rows[:4])
    notes = ["The sample was tuned to have about the paper's M. It is not the paper's database."]
    print_sheet(Sheet(sheet.title, simulated.answer(), [grid], notes))
    print(f"\n==== {BANNERS['searched']} ====\n")
    sheet = searched.comparison._sheet()
    grid = Grid(["f (simulated)", *sheet.grids[0].headings[1:]], sheet.grids[0].rows[:4])
    notes = ["For real bursts, run 'bayesline fetch', then 'search', then 'report'."]
    print_sheet(Sheet(sheet.title, [done.recovery()], [grid], notes))


def demo(
    out: Annotated[
        str, Option("--out", metavar="FOLDER", help="Where the report and netCDF files go.")
    ] = "bayesline-demo",
    as_json: use.Json = False,
) -> None:
    """Run the main jobs and a search on built-in data, and write their results and a report."""
    from bayesline.report.demo import BURSTS, LINE, F, run_demo

    done = run_demo(out, tell)
    page, files = done.page, done.files
    if as_json:
        parts: dict[str, Any] = {
            part: {kind: result.to_dict() for kind, result in each.results().items()}
            for part, each in done.found.items()
        }
        del parts["searched"]["limit map"]
        truth = {"line": LINE, "f": F, "bursts": BURSTS, "with_line": done.with_line}
        parts["searched"]["truth"] = truth
        print_json(parts | {"report": str(page), "files": list(map(str, files))})
    else:
        _print_demo(done)
    tell(f"Wrote {len(files)} netCDF files in {page.parent}. Open {page} in a browser.")


def report(
    survey: use.Survey,
    versus: use.Versus = None,
    model: use.Model = None,
    prior: use.Prior = "uniform",
    level: use.Level = 0.95,
    line: use.Line = None,
    likelihood: use.Likelihood = None,
    persistence: use.Persistence = None,
    second_model: Annotated[
        str | None,
        Option("--second-model", metavar="MODEL", help="Another model for the --versus survey."),
    ] = None,
    prior_odds: Annotated[
        float | None,
        Option("--prior-odds", help="With --versus, your odds for one shared f. By default 1."),
    ] = None,
    out: Annotated[
        str, Option("--out", metavar="FILE.html", help="The page to write.")
    ] = "bayesline-report.html",
    tables: Annotated[
        str | None,
        Option("--tables", metavar="FOLDER", help="Also write the tables, as CSV and LaTeX."),
    ] = None,
    as_json: use.Json = False,
) -> None:
    """Write one HTML page, to hand on, with the answer, figures and assumptions."""
    from bayesline.report.page.writing import make_report

    inputs = {"survey": survey, "versus": versus, "model": model, "second_model": second_model}
    options = {"prior_odds": prior_odds, "line": line}
    options |= {"likelihood": likelihood, "persistence": persistence}
    found, (page, *files) = make_report(inputs, out, prior, level, tables, options)
    if as_json:
        more = {
            "answer": found.answer()[0],
            "consistency": found.consistency and found.consistency.to_dict(),
            "report": str(page),
            "tables": list(map(str, files)),
            "notes": found.notes(),
        }
        print_json(found.comparison.to_dict() | more)
    else:
        sheet = found.comparison._sheet()
        answer = found.answer()
        notes = [note for note in found.notes() if note not in answer]
        print_sheet(Sheet(sheet.title, answer, notes=notes))
    for path in (page, *files):
        tell(f"Wrote {path}")


COMMANDS: list[Any] = [demo, report]
