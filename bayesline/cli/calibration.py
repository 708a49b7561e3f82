"""The commands on line candidates and detectability."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bayesline.cli import options
from bayesline.cli.output import check_destination, deliver, tell
from bayesline.errors import InputError

Range = tuple[float, float] | None
TableOut = Annotated[
    str | None, Option(metavar="FILE", help="Write the table: .csv, .nc, or .tex for a paper.")
]
_PICTURES = (".png", ".pdf", ".svg")


def _range(meaning: str) -> Any:
    return Option(metavar="LO HI", help=meaning)


def significance(
    candidates: Annotated[
        str | None,
        Argument(
            metavar="[TABLE]",
            help="Candidates, one in each row, with columns named like the options.",
            show_default=False,
        ),
    ] = None,
    chi2_continuum: Annotated[float | None, Option(help="χ² of the continuum alone.")] = None,
    chi2_line: Annotated[float | None, Option(help="χ² of the continuum and line.")] = None,
    channels: Annotated[int | None, Option(help="How many channels were fitted.")] = None,
    continuum_parameters: Annotated[int | None, Option(help="Free in the continuum.")] = None,
    line_parameters: Annotated[int | None, Option(help="Free in the line.")] = None,
    spectra: Annotated[int | None, Option(help="Correct for so many spectra searched.")] = None,
    null: Annotated[
        str | None,
        Option(metavar="FILE", help="Add a p-value from this table of `inject --no-line`."),
    ] = None,
    out: TableOut = None,
    as_json: options.Json = False,
) -> None:
    """How significant is a line candidate? The likelihood-ratio test beside the F-test."""
    from bayesline.answers.significance import significance as test

    _check_table(out, candidates, null)
    result = test(
        candidates,
        chi2_continuum=chi2_continuum,
        chi2_line=chi2_line,
        channels=channels,
        continuum_parameters=continuum_parameters,
        line_parameters=line_parameters,
        spectra=spectra,
        null=null,
    )
    _deliver_table(result, as_json, out)


def inject(
    responses: Annotated[
        list[str],
        Argument(
            metavar="RESPONSE...",
            help="OGIP .rsp or .rsp2 files, or BATSE DRM files, at several angles.",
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
    snr: Annotated[Range, _range("The SNR simulated. By default, around half detection.")] = None,
    exposure: Annotated[float, Option(help="Each spectrum's duration in s.")] = 10.0,
    band: Annotated[tuple[float, float], _range("The SNR's band in keV.")] = (25.0, 35.0),
    fit_range: Annotated[Range, _range("The keV fitted. By default, the instrument's.")] = None,
    search_range: Annotated[Range, _range("The fitted line's keV. By default E/2 to 2E.")] = None,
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
        Range, _range("In s from the trigger. By default, 200 s before the burst.")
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
    time: Annotated[float, Option(help="Which matrix of an .rsp2, in s from the trigger.")] = 0.0,
    seed: options.Seed = None,
    threads: options.Threads = None,
    cluster: options.Cluster = None,
    as_json: options.Json = False,
) -> None:
    """How often is a line found? Fit simulated spectra, folded through real responses."""
    from bayesline.calibration.inject import inject as simulate

    _check_table(out, *responses, *(background or []), null)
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
        time=time,
        seed=seed,
        threads=threads,
        cluster=cluster,
    )
    _deliver_table(result, as_json, out)
    if out is None:
        tell("The table was not kept; --out FILE.csv writes it.")


def calibrate(
    injections: Annotated[
        str,
        Argument(
            metavar="INJECTIONS",
            help="A table of `snr, angle, detected`, or of `snr, angle, trials, detections`.",
            show_default=False,
        ),
    ],
    out: Annotated[
        str | None,
        Option(metavar="MODEL.toml", help="Write the model; with .nc, the result and its draws."),
    ] = None,
    plot: Annotated[
        str | None, Option(metavar="FILE", help="Draw the fit, as .png, .pdf or .svg.")
    ] = None,
    angle_slope: Annotated[float | None, Option(help="Hold the slope at this value.")] = None,
    max_angle: Annotated[
        float | None, Option(help="The model's cut in degrees. By default, the table's reach.")
    ] = None,
    max_e_low: Annotated[
        float | None, Option(help="The model's cut in keV. By default, the table's e_low.")
    ] = None,
    instrument: Annotated[str | None, Option(help="Such as GBM-NaI, if not in the table.")] = None,
    band: Annotated[Range, _range("The SNR's band in keV, if not in the table.")] = None,
    level: options.Level = 0.95,
    draws: Annotated[int, Option(help="Draws in each of four chains.")] = 1000,
    seed: options.Seed = None,
    as_json: options.Json = False,
) -> None:
    """Fit the detection sigmoid to injections, and write it as a model with its uncertainty."""
    from bayesline.calibration.sigmoid import calibrate as fit_sigmoid
    from bayesline.storage.models import save_model

    check_destination(out, injections)
    check_destination(plot, injections)
    if out is not None and Path(out).suffix.lower() in (".csv", ".tex", ".json", *_PICTURES):
        raise InputError(f"{out}: the model is written as .toml, or the result as .nc")
    if plot is not None and (plot == out or Path(plot).suffix.lower() not in _PICTURES):
        raise InputError(f"{plot}: the plot needs a file of its own, ending in .png, .pdf or .svg")
    result = fit_sigmoid(
        injections,
        angle_slope=angle_slope,
        max_angle=max_angle,
        max_e_low=max_e_low,
        instrument=instrument,
        band=band,
        name=Path(out).stem if out else "calibrated",
        level=level,
        draws=draws,
        seed=seed,
    )
    stored = out if out is not None and out.lower().endswith(".nc") else None
    try:
        if out is not None and stored is None:
            save_model(result.model, out)
            tell(f"Wrote {out}")
    finally:
        deliver(result, as_json, stored)
    if plot is not None:
        from bayesline.report.calibration_plots import save_calibration_plot

        save_calibration_plot(result, plot)
        tell(f"Wrote {plot}")


def _check_table(out: str | None, *inputs: str | None) -> None:
    check_destination(out, *inputs)
    if out is not None and Path(out).suffix.lower() not in (".csv", ".nc", ".tex"):
        raise InputError(f"{out}: the table is written as .csv, .nc or .tex")


def _deliver_table(result: Any, as_json: bool, out: str | None) -> None:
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


COMMANDS: list[Any] = [significance, inject, calibrate]
