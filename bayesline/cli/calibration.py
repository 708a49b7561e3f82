"""The commands on line candidates and detectability."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bayesline.cli import options
from bayesline.cli.injecting import inject
from bayesline.cli.output import check_destination, deliver, tell
from bayesline.cli.population import check_plot
from bayesline.cli.table_out import Range, TableOut, check_table, deliver_table, two_values
from bayesline.errors import InputError

_PICTURES = (".png", ".pdf", ".svg")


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

    check_table(out, candidates, null)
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
    deliver_table(result, as_json, out)


def calibrate(
    injections: Annotated[
        str,
        Argument(
            metavar="INJECTIONS",
            help="A table of `snr, angle, detected`, or of `snr, angle, trials, detections`; or "
            "a stored search.",
            show_default=False,
        ),
    ],
    line: Annotated[
        str | None,
        Option("--line", metavar="LINE", help="For a search: which of the lines it was given."),
    ] = None,
    scatter: Annotated[
        float | None,
        Option(help="Hold the scatter of ln snr50 between bursts or responses at this value."),
    ] = None,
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
    band: Annotated[Range, two_values("The SNR's band in keV, if not in the table.")] = None,
    level: options.Level = 0.95,
    draws: Annotated[int, Option(help="Draws in each of four chains; at most 100,000.")] = 1000,
    seed: options.Seed = None,
    as_json: options.Json = False,
) -> None:
    """Fit the detection sigmoid to injections or a search, and write it as an uncertain model."""
    from bayesline.calibration.sigmoid import calibrate as fit_sigmoid
    from bayesline.storage.models import save_model

    check_destination(out, injections)
    check_plot(plot, out, injections)
    if out is not None and Path(out).suffix.lower() in (".csv", ".tex", ".json", *_PICTURES):
        raise InputError(f"{out}: the model is written as .toml, or the result as .nc")
    result = fit_sigmoid(
        injections,
        line=line,
        scatter=scatter,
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


COMMANDS: list[Any] = [significance, inject, calibrate]
