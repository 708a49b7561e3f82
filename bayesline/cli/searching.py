"""The commands that search spectra, and that learn an instrument's pattern."""

from typing import Annotated, Any

from typer import Argument, Option

from bayesline.cli import options as use
from bayesline.cli.output import check_destination, check_table, deliver, tell
from bayesline.display import counted

Paths = Annotated[
    list[str],
    Argument(
        metavar="PATH...",
        help="CSPEC, TTE, BFITS or OGIP spectra with their responses, or folders of them.",
        show_default=False,
    ),
]
Windows = Annotated[
    str | None,
    Option(metavar="FILE", help="Burst windows, as for ingest. By default, all the emission."),
]
Range = Annotated[
    tuple[float, float] | None,
    Option("--range", metavar="LO HI", help="Fit only these energies, in keV."),
]
Burst = Annotated[str | None, Option(metavar="NAME", help="Take all the paths as this one burst.")]
Detectors = Annotated[
    str | None,
    Option(metavar="n3,n4,b0", help="The detectors to use. By default, those facing the burst."),
]
Prefer = Annotated[
    str, Option(metavar="cspec|tte", help="Which to use where both cover a detector.")
]
BinWidth = Annotated[
    float | None, Option(metavar="S", help="The bin width for TTE events. By default 0.256.")
]
Pairs = Annotated[
    str | None,
    Option(metavar="FILE", help="A table that pairs spectra, backgrounds and responses by hand."),
]


def search(
    paths: Paths,
    out: use.Out = None,
    windows: Windows = None,
    line: Annotated[
        list[str] | None,
        Option(
            metavar="SPEC",
            help="Also try this line, and keep its evidence: absorption:ENERGY,WIDTH,DEPTH, "
            "harmonic:ENERGY,WIDTH,DEPTH,SECOND_DEPTH or emission:ENERGY,WIDTH,EQUIVALENT_WIDTH. "
            "May be repeated.",
        ),
    ] = None,
    energy_range: Range = None,
    pattern: Annotated[
        str,
        Option(
            metavar="FILE|none",
            help="The instrument's repeating errors. none takes the responses as perfect.",
        ),
    ] = "default",
    threshold: Annotated[
        float, Option(help="The p-value, after all of a burst's trials, of a detection.")
    ] = 1e-4,
    burst: Burst = None,
    seed: Annotated[int, Option(help="The seed of the draws behind the p-values.")] = 0,
    plots: Annotated[
        str | None,
        Option(metavar="FOLDER", help="Draw each candidate, and write its residuals as CSV."),
    ] = None,
    table: use.Table = None,
    detectors: Detectors = None,
    prefer: Prefer = "cspec",
    bin_width: BinWidth = None,
    pairs: Pairs = None,
    keep: Annotated[
        str | None,
        Option(
            metavar="FOLDER|none",
            help="Where finished bursts are kept, so that a run resumes. By default, beside --out.",
        ),
    ] = None,
    threads: use.Threads = None,
    cluster: use.Cluster = None,
    as_json: use.Json = False,
) -> None:
    """Search every interval and energy of each burst for a line."""
    from bayesline.files import require_writable
    from bayesline.lines.search import search as run

    inputs = (*paths, windows, pairs, pattern)
    check_destination(out, *inputs)
    check_table(table, out, *inputs)
    if plots is not None:
        require_writable(f"{plots}/plot.png")
    result = run(
        paths,
        windows=windows,
        lines=line or (),
        energy_range=energy_range,
        pattern=pattern,
        threshold=threshold,
        burst=burst,
        seed=seed,
        detectors=detectors,
        prefer=prefer,
        bin_width=bin_width,
        pairs=pairs,
        keep=None if keep == "none" else keep or (out and f"{out}.kept"),
        threads=threads,
        cluster=cluster,
    )
    if result.reused:
        tell(f"Reused {counted(result.reused, 'burst')} that an earlier run had finished")
    deliver(result, as_json, out, table)
    if plots is not None:
        from bayesline.report.search_plots import save_plots

        save_plots(result, plots)
        tell(f"Wrote the pictures and residuals in {plots}")


def pattern(
    paths: Paths,
    out: Annotated[
        str,
        Option(metavar="PATTERN.nc", callback=use.netcdf_name, help="The pattern to write."),
    ],
    windows: Windows = None,
    energy_range: Range = None,
    burst: Burst = None,
    table: use.Table = None,
    detectors: Detectors = None,
    prefer: Prefer = "cspec",
    bin_width: BinWidth = None,
    pairs: Pairs = None,
    threads: use.Threads = None,
    cluster: use.Cluster = None,
    as_json: use.Json = False,
) -> None:
    """Learn a kind of detector's repeating residuals from bright bursts."""
    from bayesline.lines.learning import learn_pattern

    check_destination(out, *paths, windows, pairs)
    check_table(table, out, *paths, windows, pairs)
    result = learn_pattern(
        paths,
        windows=windows,
        energy_range=energy_range,
        burst=burst,
        detectors=detectors,
        prefer=prefer,
        bin_width=bin_width,
        pairs=pairs,
        threads=threads,
        cluster=cluster,
    )
    deliver(result, as_json, out, table)


COMMANDS: list[Any] = [search, pattern]
