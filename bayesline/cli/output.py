"""Printing: results to standard output, everything else to standard error."""

from __future__ import annotations

import json
import os
import sys
from typing import TYPE_CHECKING, Any

from bayesline.display import Grid, Sheet
from bayesline.errors import InputError, printable

if TYPE_CHECKING:
    from bayesline.storage.results import Result


def tell(message: str) -> None:
    """Print one line to standard error."""
    print(printable(message), file=sys.stderr)


def print_json(value: Any) -> None:
    """Print one JSON value, with null for NaN and the infinities."""
    from bayesline.storage.results import plain

    print(json.dumps(plain(value), indent=2, allow_nan=False))


def print_sheet(sheet: Sheet) -> None:
    """Print a sheet. No figure is cut short, and no text is read as markup."""
    if not sys.stdout.isatty():
        print(sheet.to_text(wrap=False))
        return
    from rich.console import Console
    from rich.text import Text

    console = Console(highlight=False)
    console.print(Text(printable(sheet.title), "bold"))
    for line in sheet.lead:
        console.print(Text(printable(line)))
    for grid in sheet.grids:
        console.print(_table(grid))
    for note in sheet.notes:
        console.print(Text(printable(note), "dim"))


def _table(grid: Grid) -> Any:
    from rich import box
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, heading in enumerate(grid.headings):
        side: Any = "left" if index < grid.labels else "right"
        table.add_column(Text(printable(heading)), justify=side, overflow="fold")
    for row in grid.rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def check_destination(out: str | None, *inputs: str | None) -> None:
    """Before the work, refuse a file that cannot be written or that is one of the inputs."""
    if out is None:
        return
    from bayesline.files import is_among, require_writable

    require_writable(out)
    if is_among(out, filter(None, inputs)):
        raise InputError(f"{out}: is an input of this command; write to another file")


def check_table(table: str | None, *others: str | None) -> None:
    """Before the work, refuse a `--table` of an unknown format, or one that is another file."""
    if table is not None:
        from bayesline.tables.export import table_format

        table_format(table)
        check_destination(table, *others)
        named = [os.path.realpath(os.path.expanduser(path)) for path in (table, *others) if path]
        if named[0] in named[1:]:
            raise InputError(f"{table}: is named twice; write the table to another file")


def deliver(
    result: Result,
    as_json: bool,
    out: str | None = None,
    table: str | None = None,
    sheet: Sheet | None = None,
) -> None:
    """Print a result, and store it if asked. It is printed even if it cannot be stored."""
    try:
        for path, write in ((out, result.save), (table, result.save_table)):
            if path is not None:
                write(path)
                tell(f"Wrote {path}")
    finally:
        if as_json:
            print_json(result.to_dict())
        else:
            print_sheet(sheet or result._sheet())


def store_survey(survey: Any, out: str, as_json: bool) -> None:
    """Store a survey, and print what it holds."""
    import bayesline as bl

    bl.save_survey(survey, out)
    tell(f"Wrote {out}")
    if as_json:
        about = getattr(survey, "origin", survey)
        record = {"survey": about.name, "simulated": about.simulated, "n_bursts": len(survey)}
        record |= {"M": survey.M} if isinstance(survey, bl.ReducedSurvey) else {}
        print_json(record | {"detections": survey.detections})
    else:
        print(repr(survey).removeprefix(f"<{type(survey).__name__} ").removesuffix(">"))
