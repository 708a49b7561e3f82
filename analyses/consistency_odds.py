"""How do the Ginga–BATSE odds depend on the rival hypothesis and the prior?

Uses the paper's M for lines like GB880205's: 5.4 with one detection, and 20 with none.

    python analyses/consistency_odds.py [--out FOLDER]
"""

import argparse
import math
from pathlib import Path

import pandas as pd

import bayesline as bl
from bayesline import plot

PRIORS = ["uniform", "jeffreys", "beta:1,9", "log_uniform:0.001"]


def main() -> None:
    """Print the odds under each prior, and write them and the posteriors."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("analyses/output"), metavar="FOLDER")
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)

    results = {p: bl.consistency("ginga-gb880205", "batse-gb880205", prior=p) for p in PRIORS}
    rows = {
        prior: {"probability": result.probability.exact}
        | {
            rival: "excluded" if log_factor is None else math.exp(log_factor)
            for rival, log_factor in result.log_bayes_factor.items()
        }
        for prior, result in results.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("prior")
    table.to_csv(out / "consistency-odds.csv")
    print(
        "The probability that the one detection is Ginga's, and the Bayes factors for one shared\n"
        "f against: each has its own f (separate); BATSE cannot see lines (blind); no lines."
    )
    print(table.to_string(float_format="{:.4g}".format))
    with plot.journal():
        plot.consistency(results["uniform"]).figure.savefig(out / "consistency.png")


if __name__ == "__main__":
    main()
