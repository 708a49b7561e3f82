"""Where does the small-f approximation fail?

Sets the linear upper limit on f against the exact one over M and the number of detections, for
surveys given by those two numbers alone, under the uniform prior.

    python analyses/small_f.py [--out FOLDER]
"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib import pyplot

import bayesline as bl
from bayesline import plot

SIZES = [0.1, 0.2, 0.5, 1, 2, 3, 5, 10, 20, 50, 200, 1000]
MARKERS = {0: "o", 1: "s", 2: "^", 5: "D"}  # by the number of detections


def limits() -> pd.DataFrame:
    """Return both one-sided 95% limits, their ratio, and what the linear one really covers."""
    rows = []
    for detections in MARKERS:
        for size in (size for size in SIZES if size >= detections):
            result = bl.compare({"M": size, "detections": detections})
            rows.append(
                {
                    "M": size,
                    "detections": detections,
                    "exact_95_upper_limit": result.exact.upper_limit,
                    "linear_95_upper_limit": result.linear.upper_limit,
                    "ratio": result.limit_ratio,
                    "credibility_of_linear_limit": result.credibility_of_linear_limit,
                }
            )
    return pd.DataFrame(rows)


def main() -> None:
    """Print the ratios, and write the table and its figure."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("analyses/output"), metavar="FOLDER")
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)

    table = limits()
    table.to_csv(out / "small-f.csv", index=False)
    print("The exact one-sided 95% upper limit on f over the linear one (uniform prior):")
    ratios = table.pivot(index="M", columns="detections", values="ratio")
    print(ratios.to_string(float_format="{:.2f}".format, na_rep="-"))

    with plot.journal():
        figure, ax = pyplot.subplots(figsize=(4.4, 3.4), layout="constrained")
        for detections, marker in MARKERS.items():
            ax.semilogx(ratios[detections].dropna(), marker=marker, ms=4, label=str(detections))
        ax.set(xlabel="$M$", ylabel="exact limit / linear limit")
        ax.set_title("one-sided 95% upper limits on $f$; prior uniform")
        ax.legend(title="detections")
        figure.savefig(out / "small-f.png")


if __name__ == "__main__":
    main()
