"""The command that goes from mission files to a survey."""

from typing import Annotated, Any

from typer import Argument, Option

from bayesline.cli import options
from bayesline.cli.output import check_destination, print_json, print_sheet, tell
from bayesline.errors import InputError


def ingest(
    paths: Annotated[
        list[str],
        Argument(
            metavar="PATH...",
            help="BFITS, CSPEC, TTE, PHA and response files, or folders of them.",
            show_default=False,
        ),
    ],
    out: Annotated[
        str, Option("--out", metavar="SURVEY.csv", help="The survey to write, as CSV or .nc.")
    ],
    burst: Annotated[
        str | None, Option(metavar="NAME", help="The burst of the files whose headers name none.")
    ] = None,
    windows: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Burst windows: a table of burst, t_start, t_stop; BATSE's duration table; or a "
            "GBM catalogue export. By default they are found from the data.",
        ),
    ] = None,
    band: Annotated[
        tuple[float, float], Option(metavar="LO HI", help="The energy band, in keV.")
    ] = (25.0, 35.0),
    angles: Annotated[
        str | None, Option(metavar="FILE", help="A table of burst, detector, and angle or e_low.")
    ] = None,
    e_low: Annotated[
        float | None,
        Option(
            metavar="KEV", help="E_low where none is known, as for BATSE. Else it is estimated."
        ),
    ] = None,
    detections: Annotated[
        str | None,
        Option(metavar="FILE", help="The bursts with lines: names, or a table of burst, detected."),
    ] = None,
    prefer: Annotated[
        str, Option(metavar="cspec|tte", help="Which to use where both cover a detector.")
    ] = "cspec",
    bin_width: Annotated[
        float | None, Option(metavar="S", help="The bin width for TTE events. By default 0.256.")
    ] = None,
    plots: Annotated[
        str | None,
        Option(metavar="FOLDER", help="Draw each light curve with its window and background."),
    ] = None,
    threads: options.Threads = None,
    cluster: options.Cluster = None,
    as_json: options.Json = False,
) -> None:
    """Build a survey from BATSE, GBM or OGIP files."""
    from bayesline.bursts.ingest import ingest as build
    from bayesline.storage.surveys import save_survey

    check_destination(out, *paths, windows, angles, detections)
    if not out.lower().endswith((".csv", ".csv.gz", ".nc")):
        raise InputError(f"{out}: a survey is written as .csv, .csv.gz or .nc")
    survey = build(
        paths,
        burst=burst,
        windows=windows,
        band=band,
        angles=angles,
        e_low=e_low,
        detections=detections,
        prefer=prefer,
        bin_width=bin_width,
        plots=plots,
        threads=threads,
        cluster=cluster,
    )
    save_survey(survey, out)
    tell(f"Wrote {out}")
    if as_json:
        print_json(survey.to_dict())
    else:
        print_sheet(survey._sheet(notes=False))  # the notes came as warnings


COMMANDS: list[Any] = [ingest]
