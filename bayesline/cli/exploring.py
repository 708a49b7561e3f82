"""The commands that vary assumptions, or look ahead."""

import re
from typing import Annotated, Any

from typer import Option

import bayesline as bl
from bayesline.cli import options as use
from bayesline.cli.output import check_destination, check_table, deliver
from bayesline.errors import InputError, shortened

_NOT_PARAMETERS = ("survey", "model", "prior", "level", "threads", "cluster", "uncertainty")

Vary = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=A,B,...",
        help="Values of a model parameter, such as snr50=5,7,9. Repeat it for more parameters.",
    ),
]


def _values(entries: list[str], also: str = "") -> dict[str, Any]:
    from bayesline.inference.searched.laws import load_law

    def value(word: str) -> float | str:
        try:
            return float(word)
        except ValueError:
            return word.strip()

    grid: dict[str, Any] = {}
    for entry in entries:
        name, _, words = (part.strip() for part in entry.partition("="))
        if not name or not words or name in grid:
            raise InputError(
                f"--vary {shortened(entry)}: write NAME=A,B,... and name each parameter once"
            )
        if name in _NOT_PARAMETERS and name != also:
            raise InputError(f"--vary {shortened(entry)}: {name} is not a parameter of the model")
        read = load_law if name == "persistence" else value
        # A beta prior and a line have commas of their own.
        one = (
            r"[a-zA-Z][^,]*(?:,\s*[\d.][^,]*)*" if name == "line" else r"\s*beta:[^,]*,[^,]*|[^,]+"
        )
        grid[name] = [read(word) for word in re.findall(one, words)]
    return grid


def scan(
    survey: use.Survey,
    vary: Vary = None,
    thresholds: Annotated[
        bool,
        Option(
            "--thresholds",
            help="Only M, against snr50 and max_e_low, in one pass. The default model is then "
            "gb880205-step.",
        ),
    ] = False,
    model: use.Model = None,
    prior: use.Prior = "uniform",
    level: use.Level = 0.95,
    as_json: use.Json = False,
    out: use.Out = None,
    table: use.Table = None,
    threads: use.Threads = None,
    cluster: use.Cluster = None,
) -> None:
    """Give M and the limit over a grid of model parameters."""
    from bayesline.answers.scan import Scan

    check_destination(out, survey, model)
    check_table(table, survey, model, out)
    grid = _values(vary or [])
    workers: dict[str, Any] = {"threads": threads, "cluster": cluster}
    if not (grid or thresholds):
        raise InputError("say what to scan: --vary snr50=5,7,9 or --thresholds")
    if not thresholds:
        dataset = bl.scan(survey, model, prior, level=level, **grid | workers)
    elif grid.keys() <= {"snr50", "max_e_low"}:
        given = {"prior": prior != "uniform" or None, "level": level != 0.95 or None}
        use.without_effect("--thresholds gives only M", **given)
        dataset = bl.scan_thresholds(survey, model or "gb880205-step", **grid | workers)
    else:
        raise InputError("with --thresholds, only snr50 and max_e_low can vary")
    deliver(Scan(dataset), as_json, out, table)


def sensitivity(
    survey: use.Survey,
    versus: use.Versus = None,
    vary: Vary = None,
    line: use.Line = None,
    likelihood: use.Likelihood = None,
    persistence: use.Persistence = None,
    model: use.Model = None,
    second_model: use.SecondModel = None,
    prior: use.Prior = "uniform",
    level: use.Level = 0.95,
    as_json: use.Json = False,
    out: use.Out = None,
    table: use.Table = None,
    threads: use.Threads = None,
    cluster: use.Cluster = None,
) -> None:
    """Show how M, the limit and the odds move with each assumption."""
    check_destination(out, survey, versus, model, second_model)
    check_table(table, survey, versus, model, second_model, out)
    settings: dict[str, Any] = {"level": level, "threads": threads, "cluster": cluster}
    settings |= use.asked(line, likelihood, persistence) | {"second_model": second_model}
    changes = _values(vary, also="prior") if vary else None
    result = bl.sensitivity(survey, model, prior, versus=versus, vary=changes, **settings)
    deliver(result, as_json, out, table)


def forecast(
    survey: use.Survey,
    limit: Annotated[float | None, Option(help="The upper limit on f to get below.")] = None,
    versus: use.Versus = None,
    odds: Annotated[
        float | None, Option(help="With --versus: the odds against one shared f to pass.")
    ] = None,
    prior_odds: use.PriorOdds = 1.0,
    line: use.Line = None,
    likelihood: use.Likelihood = None,
    persistence: use.Persistence = None,
    model: use.Model = None,
    second_model: use.SecondModel = None,
    prior: use.Prior = "uniform",
    level: use.Level = 0.95,
    as_json: use.Json = False,
    out: use.Out = None,
    threads: use.Threads = None,
    cluster: use.Cluster = None,
) -> None:
    """Say how many more such bursts, all without a line, would reach a goal."""
    check_destination(out, survey, versus, model, second_model)
    goals: dict[str, Any] = {"limit": limit, "versus": versus, "odds": odds}
    settings: dict[str, Any] = {"level": level, "threads": threads, "cluster": cluster}
    settings |= use.asked(line, likelihood, persistence) | {"second_model": second_model}
    result = bl.forecast(survey, model, prior, prior_odds=prior_odds, **goals, **settings)
    deliver(result, as_json, out)


COMMANDS: list[Any] = [scan, sensitivity, forecast]
