"""What are the numbers and the five figures of Band et al. 1997?

The numbers and the second and fourth figures need only what the paper prints. It lists neither its
bursts nor its candidates, so the first, third and fifth figures are drawn from simulated data:
they show the method, and do not reproduce the paper's curves.

    python analyses/paper.py [--out FOLDER]
"""

import argparse
import math
from pathlib import Path

import numpy as np
import pandas as pd

import bayesline as bl
from bayesline import plot


def published_numbers() -> pd.DataFrame:
    """Return the linear figures that follow from the paper's M, beside the exact ones."""
    rows = {}
    for survey in ("batse-gb880205", "batse-gb870303"):
        result = bl.compare(survey)
        both, name = (result.linear, result.exact), f"M = {result.M:g}"
        rows[f"{name}: evidence"] = [math.exp(each.log_evidence) for each in both]
        rows[f"{name}: one-sided 95% upper limit on f"] = [each.upper_limit for each in both]
    chance = bl.consistency("ginga-gb880205", "batse-gb880205").probability
    rows["probability that the one detection is Ginga's"] = [chance.linear, chance.exact]
    return pd.DataFrame(rows, index=["linear", "exact"]).T.rename_axis("quantity")


def simulated_candidates(count: int = 40) -> pd.DataFrame:
    """Return made-up fits of weak lines, in spectra whose errors are wrong by an assumed 10%."""
    random = np.random.default_rng(1997)
    sizes = {"channels": 200, "continuum_parameters": 4, "line_parameters": 3}
    scale = random.lognormal(0, 0.2, count)
    with_line = scale * random.chisquare(200 - 4 - 3, count)
    delta = scale * random.noncentral_chisquare(3, 8, count)
    return pd.DataFrame({"chi2_continuum": with_line + delta, "chi2_line": with_line} | sizes)


def main() -> None:
    """Print the numbers, and write them and the figures."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("analyses/output"), metavar="FOLDER")
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)

    numbers = published_numbers()
    numbers.to_csv(out / "paper-numbers.csv")
    print(f"From the paper's published M, with its uniform prior:\n{numbers.to_string()}")

    scan = bl.scan_thresholds("simulated-batse")
    figures = {
        "figure1-simulated": plot.max_snr(scan),
        "figure2": plot.posteriors({"M": 40, "detections": 0, "name": "the paper's example"}),
        "figure3-simulated": plot.thresholds(scan),
        "figure4": plot.significance_tests(),
        "figure5-simulated": plot.candidates(simulated_candidates(), simulated=True),
    }
    with plot.journal():
        for name, ax in figures.items():
            ax.figure.savefig(out / f"{name}.png")
    print(f"\nThe figures are in {out}. The first, third and fifth show simulated data.")


if __name__ == "__main__":
    main()
