"""The commands that ask a search about kinds of line: the map of limits, and the population."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bayesline as bl
from bayesline.cli import options as use
from bayesline.cli.output import check_destination, check_table, deliver, tell
from bayesline.errors import InputError, warn

Search = Annotated[
    str, Argument(metavar="SEARCH.nc", help="What `search --out` stored.", show_default=False)
]
Law = Annotated[
    str | None,
    Option("--model", metavar="MODEL", help="Take the persistence law of this model."),
]
Plot = Annotated[
    str | None, Option("--plot", metavar="FILE", help="Draw the result, as .png, .pdf or .svg.")
]


def limit_map(
    search: Search,
    prior: use.Prior = "uniform",
    level: use.Level = 0.95,
    persistence: use.Persistence = None,
    model: Law = None,
    as_json: use.Json = False,
    out: use.Out = None,
    table: use.Table = None,
    plot: Plot = None,
) -> None:
    """Give the limit on f, and M, against the line's energy and equivalent width."""
    _check_files([search, model], out, table, plot)
    result = bl.limit_map(search, model, prior, level=level, persistence=persistence)
    _deliver(result, as_json, out, table, plot)


limit_map.__name__ = "map"  # the command's name, which as a function's would hide Python's


def population(
    search: Search,
    prior: use.Prior = "uniform",
    level: use.Level = 0.95,
    persistence: use.Persistence = None,
    model: Law = None,
    kind: Annotated[str, Option(help="Of line: both, absorption or emission.")] = "both",
    energy_range: Annotated[
        tuple[float, float] | None,
        Option("--range", metavar="LO HI", help="The lines' keV. By default, all that is covered."),
    ] = None,
    seed: use.Seed = None,
    draws: Annotated[int, Option(help="Draws in each chain; at most 200,000 in all.")] = 1000,
    tune: Annotated[
        int, Option(help="Tuning steps before them; at most 2,000,000 steps in all.")
    ] = 300,
    chains: Annotated[int, Option(help="The number of chains; at most 100.")] = 4,
    pointwise: Annotated[
        bool, Option("--pointwise", help="Store each burst's log likelihood, for ArviZ's LOO.")
    ] = False,
    as_json: use.Json = False,
    out: use.Out = None,
    table: use.Table = None,
    plot: Plot = None,
) -> None:
    """Fit f together with the distribution of the lines' energies and strengths, with PyMC."""
    _check_files([search, model], out, table, plot)
    if pointwise and out is None:
        warn("--pointwise has no effect without --out, which stores it.")
    result = bl.population(
        search,
        model,
        prior,
        level=level,
        persistence=persistence,
        kind=kind,
        energy_range=energy_range,
        seed=seed,
        draws=draws,
        tune=tune,
        chains=chains,
        pointwise=pointwise and out is not None,
    )
    _deliver(result, as_json, out, table, plot)


def _check_files(
    inputs: list[str | None], out: str | None, table: str | None, plot: str | None
) -> None:
    check_destination(out, *inputs)
    check_table(table, *inputs, out)
    check_plot(plot, out, *inputs)


def _deliver(
    result: Any, as_json: bool, out: str | None, table: str | None, plot: str | None
) -> None:
    deliver(result, as_json, out, table)
    if plot is not None:
        from bayesline.report.map_plots import save_plot

        save_plot(result, plot)
        tell(f"Wrote {plot}")


def check_plot(plot: str | None, out: str | None, *inputs: str | None) -> None:
    """Before the work, refuse a `--plot` of an unknown format, or one that is another file."""
    if plot is None:
        return
    shared = out is not None and Path(plot).resolve() == Path(out).resolve()
    if shared or Path(plot).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{plot}: the plot needs a file of its own, ending in .png, .pdf or .svg")
    check_destination(plot, *inputs)


COMMANDS: list[Any] = [limit_map, population]
