"""The commands on line candidates and detectability."""

from typing import Annotated, Any

from typer import Argument, Option

from bayesline.cli import options
from bayesline.cli.output import check_destination, deliver, tell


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
    out: Annotated[
        str | None, Option(metavar="FILE", help="Store the result: netCDF if .nc, else CSV.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """How significant is a line candidate? The likelihood-ratio test beside the F-test."""
    from bayesline.calibration.candidates import significance as test

    check_destination(out, candidates, null)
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


def _deliver_table(result: Any, as_json: bool, out: str | None) -> None:
    """Print a result that is also a table, and store it in the format that `out` names."""
    from bayesline.storage.delimited import write_csv
    from bayesline.version import FORMAT_VERSION

    if out is None or out.lower().endswith(".nc"):
        deliver(result, as_json, out)
        return
    try:
        write_csv(result.to_frame().assign(format_version=FORMAT_VERSION), out)
        tell(f"Wrote {out}")
    finally:
        deliver(result, as_json)


COMMANDS: list[Any] = [significance]
