"""The arguments and options that several commands share."""

from typing import Annotated, Any

from typer import Argument, Option

from bayesline.errors import warn


def netcdf_name(path: str | None) -> str | None:
    """Before the work, refuse a name that promises another format."""
    if path is not None:
        from bayesline.tables.netcdf import require_netcdf_name

        require_netcdf_name(path)
    return path


def asked(line: str | None, likelihood: str | None, persistence: str | None) -> dict[str, Any]:
    """Return the keywords that say what is asked of a search."""
    return {"line": line, "likelihood": likelihood, "persistence": persistence}


def without_effect(reason: str, **options: object) -> None:
    """Warn of each of these options that was given."""
    for name, value in options.items():
        if value is not None:
            warn(f"--{name.replace('_', '-')} has no effect here: {reason}.")


Survey = Annotated[
    str,
    Argument(
        metavar="SURVEY",
        help="A search, light curves, a per-burst table, a summary, a reduced survey, or a "
        "preset's name.",
        show_default=False,
    ),
]
Model = Annotated[
    str | None,
    Option(
        "--model",
        metavar="MODEL",
        help="A model file or preset. By default gb880205, or a reduced survey's own model. A "
        "search takes only its persistence law.",
    ),
]
SecondModel = Annotated[
    str | None,
    Option("--second-model", metavar="MODEL", help="Another model for the second survey."),
]
Line = Annotated[
    str | None,
    Option(
        "--line",
        metavar="SPEC",
        help="One of the lines that a search was given. By default, f is for its family of lines.",
    ),
]
Likelihood = Annotated[
    str | None,
    Option(
        "--likelihood",
        metavar="NAME",
        help="evidence (the default for a search), or detections: each burst as a yes or a no.",
    ),
]
Persistence = Annotated[
    str | None,
    Option(
        "--persistence",
        metavar="LAW",
        help="How long lines last, in place of the model's law: uniform, exponential:B (in 1/s) "
        "or power_law:B.",
    ),
]
Prior = Annotated[
    str,
    Option("--prior", metavar="PRIOR", help="uniform, jeffreys, beta:A,B or log_uniform:MIN."),
]
Level = Annotated[float, Option("--level", help="The credible level of limits and intervals.")]
Seed = Annotated[
    int | None, Option("--seed", help="The random seed. By default one is drawn and recorded.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON value in place of the table.")]
Out = Annotated[
    str | None,
    Option("--out", metavar="FILE.nc", callback=netcdf_name, help="Store the result as netCDF."),
]
Threads = Annotated[
    int | None, Option("--threads", help="How many threads to use. By default, one for each core.")
]
Cluster = Annotated[
    str | None, Option("--cluster", metavar="ADDRESS", help="Run on this Dask scheduler.")
]
Versus = Annotated[
    str | None, Option("--versus", metavar="SURVEY", help="Another survey, to test consistency.")
]
PriorOdds = Annotated[
    float, Option("--prior-odds", help="Your prior odds for one shared f against a rival.")
]
Table = Annotated[
    str | None,
    Option("--table", metavar="FILE", help="Also write the table, as .csv or as LaTeX (.tex)."),
]
