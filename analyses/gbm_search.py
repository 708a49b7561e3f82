"""What do the spectra of some Fermi GBM bursts say about lines, from the FITS files to the odds?

Bursts that were chosen by availability, or that taught the pattern, are no survey.

    python analyses/gbm_search.py FOLDER... [--out FOLDER] [--images docs/images]

Each FOLDER holds CSPEC or TTE files and their responses.
"""

import argparse
from pathlib import Path

from PIL import Image

import bayesline as bl

#: Ginga's energies for GB880205. The width and the depths are assumed.
LINE = "harmonic:19.4,2,0.7,0.7"


def draw(search: bl.Result, limits: bl.Result, folder: Path) -> None:
    """Write the map and the candidate of the most σ before trials, as small PNGs."""
    burst = search["significance"].idxmax().item()
    folder.mkdir(parents=True, exist_ok=True)
    with bl.plot.journal():
        bl.plot.limit_map(limits)[0].figure.savefig(folder / "gbm-map.png", dpi=130)
        bl.plot.line_candidate(search, burst)[0].figure.savefig(
            folder / "gbm-candidate.png", dpi=85
        )
    for path in (folder / "gbm-map.png", folder / "gbm-candidate.png"):
        with Image.open(path) as image:
            small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        small.save(path, optimize=True)


def main() -> None:
    """Search the bursts, and print the limits on f and the Ginga–GBM odds."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, nargs="+", help="the folders of mission files")
    parser.add_argument("--out", type=Path, default=Path("analyses/output"), metavar="FOLDER")
    parser.add_argument("--images", type=Path, metavar="FOLDER", help="by default, --out")
    arguments = parser.parse_args()

    try:
        search = bl.search(arguments.data, lines=[LINE])
        search.save(stored := arguments.out / "gbm.nc")
        page = arguments.out / "gbm-search.html"
        results = bl.write_report(stored, page, line=LINE, versus="ginga-gb880205")
    except bl.InputError as error:
        parser.error(str(error))
    family = bl.fit(stored)
    shown = ("comparison", "consistency", "sensitivity", "limit map")
    print(search, *(results[kind] for kind in shown), family, sep="\n\n")
    draw(search, results["limit map"], arguments.images or arguments.out)
    print(f"\nThese bursts are an illustration and not a survey. The report is {page}.")


if __name__ == "__main__":
    main()
