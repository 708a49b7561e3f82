"""Draw the pictures of the README and the manual.

python analyses/manual_images.py [--out docs/images]
"""

import argparse
from pathlib import Path

from PIL import Image

import bayesline as bl
from bayesline import plot


def main() -> None:
    """Write each picture as a small PNG."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("docs/images"), metavar="FOLDER")
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)

    result = bl.compare("batse-gb880205")
    with plot.journal():
        ax = plot.posteriors(result)
        ax.figure.set_size_inches(6, 3.4)
        ax.set_title(f"BATSE: the paper's $M$ = {result.M:g}, no detection, uniform prior")
        for name in ("exact", "linear"):
            (mark,) = (line for line in ax.lines if line.get_gid() == f"{name}_limit")
            point = mark.get_xydata()[-1]
            look = {"color": mark.get_color(), "textcoords": "offset points"}
            ax.annotate(f"{name} limit, {point[0]:.3g}", point, xytext=(5, 7), **look)
        ax.figure.savefig(out / "headline.png", dpi=150)
        plot.burst("simulated-batse", "sim0037")[0].figure.savefig(out / "burst.png", dpi=100)
    for name in ("headline.png", "burst.png"):
        with Image.open(out / name) as image:
            small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        small.save(out / name, optimize=True)


if __name__ == "__main__":
    main()
