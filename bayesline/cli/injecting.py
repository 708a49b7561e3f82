"""The command that puts lines into simulated spectra and looks for them."""

from typing import Annotated

from typer import Argument, Option

from bayesline.cli import options
from bayesline.cli.output import tell
from bayesline.cli.table_out import Range, TableOut, check_table, deliver_table, two_values


def inject(
    responses: Annotated[
        list[str],
        Argument(
            metavar="RESPONSE...",
            help="OGIP .rsp, .rsp2 or .rmf files, BATSE DRM files, or prepared spectra.",
            show_default=False,
        ),
    ],
    line: Annotated[
        str,
        Option(
            "--line",
            metavar="LINE",
            help="`absorption:E,SIGMA,DEPTH`, `harmonic:E,SIGMA,DEPTH,DEPTH2` or "
            "`emission:E,SIGMA,EW`, in keV.",
        ),
    ],
    out: TableOut = None,
    continuum: Annotated[
        str, Option(metavar="SHAPE", help="`band:ALPHA,BETA,EPEAK` or `cutoff:ALPHA,EPEAK`.")
    ] = "band:-1,-2.3,250",
    no_line: Annotated[
        bool, Option("--no-line", help="Search without injecting, to measure false positives.")
    ] = False,
    trials: Annotated[int, Option(help="Spectra for each response.")] = 1000,
    snr: Annotated[
        Range, two_values("The SNR simulated. By default, around half detection.")
    ] = None,
    exposure: Annotated[float, Option(help="Each spectrum's duration in s.")] = 10.0,
    band: Annotated[tuple[float, float], two_values("The SNR's band in keV.")] = (25.0, 35.0),
    fit_range: Annotated[Range, two_values("The keV fitted. By default, the instrument's.")] = None,
    search_range: Annotated[
        Range, two_values("The fitted line's keV. By default E/2 to 2E.")
    ] = None,
    fixed_shape: Annotated[
        bool, Option("--fixed-shape", help="Hold the line's energy and width in the fit.")
    ] = False,
    either_sign: Annotated[
        bool, Option("--either-sign", help="Let the fitted strength be negative.")
    ] = False,
    threshold: Annotated[float, Option(help="The p-value of a detection.")] = 1e-4,
    null: Annotated[
        str | None, Option(metavar="FILE", help="Take the threshold from this `--no-line` table.")
    ] = None,
    background: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="Once, or for each response. By default, the file beside it."),
    ] = None,
    background_interval: Annotated[
        Range, two_values("In s from the trigger. By default, 200 s before the burst.")
    ] = None,
    background_exposure: Annotated[
        float | None,
        Option(
            metavar="S",
            help="Give the background the error of S seconds of counting, and fit by pgstat. "
            "By default it is exact.",
        ),
    ] = None,
    angle: Annotated[
        list[float] | None, Option(help="In degrees, for each response, if the files lack it.")
    ] = None,
    arf: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="Once, or for each RMF. By default, the ARF beside it."),
    ] = None,
    time: Annotated[float, Option(help="Which matrix of an .rsp2, in s from the trigger.")] = 0.0,
    seed: options.Seed = None,
    threads: options.Threads = None,
    cluster: options.Cluster = None,
    as_json: options.Json = False,
) -> None:
    """How often is a line found? Fit simulated spectra, folded through real responses."""
    from bayesline.calibration.inject import inject as simulate

    check_table(out, *responses, *(background or []), *(arf or []), null)
    result = simulate(
        responses,
        line,
        continuum=continuum,
        no_line=no_line,
        trials=trials,
        snr=snr,
        exposure=exposure,
        band=band,
        fit_range=fit_range,
        search_range=search_range,
        fixed_shape=fixed_shape,
        either_sign=either_sign,
        threshold=threshold,
        null=null,
        backgrounds=background or None,
        background_interval=background_interval,
        background_exposure=background_exposure,
        angles=angle or None,
        arfs=arf or None,
        time=time,
        seed=seed,
        threads=threads,
        cluster=cluster,
    )
    deliver_table(result, as_json, out)
    if out is None:
        tell("The table was not kept; --out FILE.csv writes it.")
