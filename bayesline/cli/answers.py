"""The commands that say how often bursts have lines."""

from typing import Annotated, Any

from typer import Argument, Option

import bayesline as bl
from bayesline.cli import options as use
from bayesline.cli.output import check_destination, check_table, deliver
from bayesline.errors import require_count


def fit(
    survey: use.Survey,
    line: use.Line = None,
    likelihood: use.Likelihood = None,
    persistence: use.Persistence = None,
    model: use.Model = None,
    prior: Annotated[
        str | None,
        Option(
            "--prior",
            metavar="PRIOR",
            help="uniform (the default), jeffreys, beta:A,B or log_uniform:MIN.",
        ),
    ] = None,
    level: use.Level = 0.95,
    sample: Annotated[bool, Option("--sample", help="Also sample with PyMC's NUTS.")] = False,
    seed: use.Seed = None,
    draws: Annotated[int | None, Option(help="Draws in each chain; by default 2000.")] = None,
    tune: Annotated[int | None, Option(help="Tuning steps before them; by default 1000.")] = None,
    chains: Annotated[int | None, Option(help="The number of chains; by default 4.")] = None,
    pointwise: Annotated[
        bool, Option("--pointwise", help="Store each burst's log likelihood, for ArviZ's LOO.")
    ] = False,
    constant_c: Annotated[
        tuple[float, float] | None,
        Option(
            metavar="LO HI",
            help="Fit the paper's constant c in place of f, log-uniform on this range.",
        ),
    ] = None,
    as_json: use.Json = False,
    out: use.Out = None,
    table: use.Table = None,
    threads: use.Threads = None,
    cluster: use.Cluster = None,
) -> None:
    """Give the exact posterior of f, the fraction of bursts that have a line."""
    check_destination(out, survey, model)
    check_table(table, survey, model, out)
    shared: dict[str, Any] = {"level": level, "threads": threads, "cluster": cluster}
    result: bl.Result
    nuts: dict[str, Any] = {"seed": seed, "draws": draws, "tune": tune, "chains": chains}
    if constant_c is not None:
        unused = nuts | {"prior": prior, "sample": sample or None, "pointwise": pointwise or None}
        use.without_effect("--constant-c has its own prior and no sampling", **unused)
    elif not sample:
        use.without_effect("nothing is drawn without --sample", **nuts, pointwise=pointwise or None)
    elif out is None:
        use.without_effect("only --out stores it", pointwise=pointwise or None)
    if constant_c is None:
        nuts = {name: value for name, value in nuts.items() if value is not None}
        shared |= use.asked(line, likelihood, persistence)
        chosen = "uniform" if prior is None else prior
        pointwise = pointwise and sample and out is not None
        result = bl.fit(survey, model, chosen, sample=sample, pointwise=pointwise, **nuts, **shared)
    else:
        use.without_effect("--constant-c counts detections", line=line, likelihood=likelihood)
        result = bl.fit_constant(
            survey, model, c_range=constant_c, persistence=persistence, **shared
        )
    deliver(result, as_json, out, table)


def compare(
    survey: use.Survey,
    line: use.Line = None,
    likelihood: use.Likelihood = None,
    persistence: use.Persistence = None,
    model: use.Model = None,
    prior: use.Prior = "uniform",
    level: use.Level = 0.95,
    as_json: use.Json = False,
    out: use.Out = None,
    table: use.Table = None,
    threads: use.Threads = None,
    cluster: use.Cluster = None,
) -> None:
    """Set the exact posterior beside the paper's small-f one; for a search, evidence too."""
    check_destination(out, survey, model)
    check_table(table, survey, model, out)
    asked = use.asked(line, likelihood, persistence)
    result = bl.compare(
        survey, model, prior, level=level, threads=threads, cluster=cluster, **asked
    )
    deliver(result, as_json, out, table)


def consistency(
    first: Annotated[str, Argument(metavar="FIRST", help="A survey, such as ginga-gb880205.")],
    second: Annotated[str, Argument(metavar="SECOND", help="The one that seems short of lines.")],
    line: use.Line = None,
    likelihood: use.Likelihood = None,
    persistence: use.Persistence = None,
    model: use.Model = None,
    second_model: use.SecondModel = None,
    prior: use.Prior = "uniform",
    prior_odds: use.PriorOdds = 1.0,
    level: use.Level = 0.95,
    as_json: use.Json = False,
    out: use.Out = None,
    table: use.Table = None,
    threads: use.Threads = None,
    cluster: use.Cluster = None,
) -> None:
    """Give the odds that two surveys see one line frequency."""
    check_destination(out, first, second, model, second_model)
    check_table(table, first, second, model, second_model, out)
    settings: dict[str, Any] = {"level": level, "threads": threads, "cluster": cluster}
    settings |= use.asked(line, likelihood, persistence)
    result = bl.consistency(
        first, second, model, prior, prior_odds=prior_odds, second_model=second_model, **settings
    )
    deliver(result, as_json, out, table)


def rank(
    survey: use.Survey,
    line: use.Line = None,
    likelihood: use.Likelihood = None,
    persistence: use.Persistence = None,
    model: use.Model = None,
    prior: use.Prior = "uniform",
    top: Annotated[
        int | None, Option(help="How many to print: by default 20, and 0 for all. Files hold all.")
    ] = None,
    as_json: use.Json = False,
    out: use.Out = None,
    table: use.Table = None,
    threads: use.Threads = None,
    cluster: use.Cluster = None,
) -> None:
    """List the bursts that could best show a line, and the chance that each hides one."""
    check_destination(out, survey, model)
    check_table(table, survey, model, out)
    if as_json:
        use.without_effect("--json lists every burst", top=top)
    top = require_count("--top", 20 if top is None else top)
    asked = use.asked(line, likelihood, persistence)
    result = bl.rank(survey, model, prior, threads=threads, cluster=cluster, **asked)
    deliver(result, as_json, out, table, result._sheet(top))


COMMANDS: list[Any] = [fit, compare, consistency, rank]
