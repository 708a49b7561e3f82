"""The commands that go from triggers to a survey."""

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


def fetch(
    triggers: Annotated[
        list[str] | None,
        Argument(
            metavar="[TRIGGER]...",
            help="BATSE numbers such as 105, and GBM names such as bn080916009.",
            show_default=False,
        ),
    ] = None,
    listed: Annotated[
        str | None,
        Option("--list", metavar="FILE", help="More triggers: one on each line, or a table."),
    ] = None,
    cache: Annotated[
        str | None,
        Option(metavar="FOLDER", help="By default $BAYESLINE_CACHE, or the user's cache folder."),
    ] = None,
    kinds: Annotated[
        str,
        Option(
            metavar="KIND,...",
            help="Among cspec, tte, sherb, sher, herb, her. By default cspec, sherb and sher.",
        ),
    ] = "",
    detectors: Annotated[
        str, Option(metavar="NAME,...", help="Such as n3,n4 or sd0. By default all but the BGOs.")
    ] = "",
    base_url: Annotated[
        str | None, Option(metavar="URL", help="By default $BAYESLINE_ARCHIVE_URL, or HEASARC.")
    ] = None,
    timeout: Annotated[
        float, Option(metavar="S", help="How long the server may stay silent.")
    ] = 30.0,
    retries: Annotated[int, Option(help="How many more times a failed request is tried.")] = 4,
    as_json: options.Json = False,
) -> None:
    """Download BATSE or GBM triggers from HEASARC into a cache."""
    from bayesline.archive.fetch import fetch as download
    from bayesline.bursts.overrides import read_names

    fetched = download(
        [*(triggers or ()), *(read_names(listed) if listed else ())],
        cache=cache,
        kinds=kinds,
        detectors=detectors,
        base_url=base_url,
        timeout=timeout,
        retries=retries,
    )
    if as_json:
        print_json(fetched.to_dict())
    else:
        print_sheet(fetched._sheet())
    if fetched.failed:
        names = ", ".join(dict.fromkeys(each["trigger"] for each in fetched.failed))
        raise InputError(f"not everything was fetched for {names}. Running again resumes.")


COMMANDS: list[Any] = [ingest, fetch]
