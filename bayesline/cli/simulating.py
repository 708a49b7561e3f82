"""The command that simulates a survey: its light curves, or its bursts as spectra."""

from typing import Annotated

from typer import Option

import bayesline as bl
from bayesline.cli import options as use
from bayesline.cli.output import check_destination, print_json, store_survey, tell
from bayesline.errors import InputError, printable

_SPECTRA = "With --spectra"


def simulate(
    out: Annotated[
        str | None, Option("--out", metavar="FILE", help="Write light curves, as .csv or .nc.")
    ] = None,
    spectra: Annotated[
        str | None, Option(metavar="FOLDER", help="Write spectra and responses for `search`.")
    ] = None,
    bursts: Annotated[
        int | None, Option(help="The number of bursts: 297, or 30 with --spectra.")
    ] = None,
    f: Annotated[float | None, Option("--f", help="A true f, to draw detections or lines.")] = None,
    model: use.Model = None,
    bins: Annotated[int | None, Option(help="Time bins in each burst; by default varied.")] = None,
    line: Annotated[
        str | None,
        Option(
            metavar="SPEC",
            help="The line; by default absorption:60,6,0.7. It persists as --model says.",
            rich_help_panel=_SPECTRA,
        ),
    ] = None,
    energy_scatter: Annotated[
        float | None, Option(help="The scatter of ln energy.", rich_help_panel=_SPECTRA)
    ] = None,
    strength_scatter: Annotated[
        float | None, Option(help="The scatter of ln strength.", rich_help_panel=_SPECTRA)
    ] = None,
    brightness: Annotated[float, Option(help="A factor on every burst's flux.")] = 1.0,
    seed: Annotated[int, Option(help="The random seed.")] = 1997,
    as_json: use.Json = False,
) -> None:
    """Write a simulated survey: its light curves, or its bursts as spectra with a known f."""
    lines = {"line": line, "energy_scatter": energy_scatter, "strength_scatter": strength_scatter}
    given = {name: value for name, value in lines.items() if value is not None}
    if f is None:
        use.without_effect("no line is drawn without --f", model=model)
    if out is not None and spectra is None:
        use.without_effect("light curves have no spectra; see --spectra", **given)
        check_destination(out, model)
        count = 297 if bursts is None else bursts
        survey = bl.simulate_survey(
            count, seed=seed, f=f, model=model, bins=bins, brightness=brightness
        )
        store_survey(survey, out, as_json)
        return
    if spectra is None or out is not None:
        raise InputError("give either --out FILE for light curves, or --spectra FOLDER")
    use.without_effect("spectra have bins of 1.024 s", bins=bins)
    if f is None:
        use.without_effect("no line is drawn without --f", **given)

    from bayesline.simulation import central_model

    truth = bl.simulate_spectra(
        spectra,
        30 if bursts is None else bursts,
        f or 0.0,
        persistence=central_model(model).persistence,
        brightness=brightness,
        seed=seed,
        **given,  # type: ignore[arg-type]
    )
    tell(f"Wrote {spectra}")
    with_line = int(truth["has_line"].sum())
    if as_json:
        print_json(
            {"survey": spectra, "simulated": True, "n_bursts": len(truth), "lines": with_line}
        )
    else:
        print(f"{len(truth)} simulated bursts, {with_line} with a line; truth.csv lists them.")
        print(f"Next: bayesline search {printable(spectra)} --pattern none --out search.nc")
