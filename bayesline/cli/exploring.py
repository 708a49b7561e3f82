"""The commands that vary assumptions, or look ahead."""

import dataclasses
import re
from typing import Annotated, Any

from typer import Option

import bayesline as bl
from bayesline.cli import options as use
from bayesline.cli.output import check_destination, check_table, deliver
from bayesline.errors import InputError

_NOT_PARAMETERS = ("survey", "model", "prior", "level", "threads", "cluster", "uncertainty")

Vary = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=A,B,...",
        help="Values of a model parameter, such as snr50=5,7,9. Repeat it for more parameters.",
    ),
]


def _law(word: str) -> Any:
    """Read ``uniform``, ``exponential:B`` or ``power_law:B``."""
    from bayesline.hypothesis.persistence import LAWS

    kind, *numbers = word.strip().split(":")
    try:
        law, parameters = LAWS[kind], [float(number) for number in numbers]
    except (KeyError, ValueError):
        law = None
    if law is None or len(parameters) != len(dataclasses.fields(law)):
        raise InputError(f"--vary persistence={word}: write uniform, exponential:B or power_law:B")
    return law(*parameters)


def _values(entries: list[str], also: str = "") -> dict[str, Any]:
    def value(word: str) -> float | str:
        try:
            return float(word)
        except ValueError:
            return word.strip()

    grid: dict[str, Any] = {}
    for entry in entries:
        name, _, words = (part.strip() for part in entry.partition("="))
        if not name or not words or name in grid:
            raise InputError(f"--vary {entry}: write NAME=A,B,... and name each parameter once")
        if name in _NOT_PARAMETERS and name != also:
            raise InputError(f"--vary {entry}: {name} is not a parameter of the model")
        read = _law if name == "persistence" else value
        grid[name] = [read(word) for word in re.findall(r"\s*beta:[^,]*,[^,]*|[^,]+", words)]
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
    elif (prior, level) != ("uniform", 0.95):
        raise InputError("--thresholds gives only M, so --prior and --level do not apply")
    elif grid.keys() <= {"snr50", "max_e_low"}:
        dataset = bl.scan_thresholds(survey, model or "gb880205-step", **grid | workers)
    else:
        raise InputError("with --thresholds, only snr50 and max_e_low can vary")
    deliver(Scan(dataset), as_json, out, table)


def sensitivity(
    survey: use.Survey,
    versus: use.Versus = None,
    vary: Vary = None,
    model: use.Model = None,
    prior: use.Prior = "uniform",
    level: use.Level = 0.95,
    as_json: use.Json = False,
    out: use.Out = None,
    table: use.Table = None,
    threads: use.Threads = None,
    cluster: use.Cluster = None,
) -> None:
    """Show how M, the limit and the odds move with each assumption."""
    check_destination(out, survey, versus, model)
    check_table(table, survey, versus, model, out)
    settings: dict[str, Any] = {"level": level, "threads": threads, "cluster": cluster}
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
    model: use.Model = None,
    prior: use.Prior = "uniform",
    level: use.Level = 0.95,
    as_json: use.Json = False,
    out: use.Out = None,
    threads: use.Threads = None,
    cluster: use.Cluster = None,
) -> None:
    """Say how many more such bursts, all without a line, would reach a goal."""
    check_destination(out, survey, versus, model)
    goals: dict[str, Any] = {"limit": limit, "versus": versus, "odds": odds}
    settings: dict[str, Any] = {"level": level, "threads": threads, "cluster": cluster}
    result = bl.forecast(survey, model, prior, prior_odds=prior_odds, **goals, **settings)
    deliver(result, as_json, out)


COMMANDS: list[Any] = [scan, sensitivity, forecast]
