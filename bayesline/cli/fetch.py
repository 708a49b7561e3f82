"""The command that downloads triggers' files."""

from typing import Annotated, Any

from typer import Argument, Option

from bayesline.cli import options
from bayesline.cli.output import print_json, print_sheet
from bayesline.errors import InputError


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
        str, Option(metavar="NAME,...", help="Such as n3,b0 or sd0. By default all.")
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
    """Download the spectra and responses of BATSE or GBM triggers from HEASARC into a cache."""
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


COMMANDS: list[Any] = [fetch]
