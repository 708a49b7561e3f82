"""What the commands whose `--out` is a table have in common."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayesline.cli.output import check_destination, deliver, tell
from bayesline.errors import InputError

Range = tuple[float, float] | None
TableOut = Annotated[
    str | None, Option(metavar="FILE", help="Write the table: .csv, .nc, or .tex for a paper.")
]


def two_values(meaning: str) -> Any:
    return Option(metavar="LO HI", help=meaning)


def check_table(out: str | None, *inputs: str | None) -> None:
    check_destination(out, *inputs)
    if out is not None and Path(out).suffix.lower() not in (".csv", ".nc", ".tex"):
        raise InputError(f"{out}: the table is written as .csv, .nc or .tex")


def deliver_table(result: Any, as_json: bool, out: str | None) -> None:
    """Print a result that is also a table, and store it in the format that `out` names."""
    from bayesline.tables.delimited import write_csv
    from bayesline.version import FORMAT_VERSION

    if out is None or out.lower().endswith(".nc"):
        deliver(result, as_json, out)
        return
    if out.lower().endswith(".tex"):
        deliver(result, as_json, table=out)
        return
    try:
        write_csv(result.to_dataframe().assign(format_version=FORMAT_VERSION), out)
        tell(f"Wrote {out}")
    finally:
        deliver(result, as_json)
