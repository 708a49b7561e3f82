"""Does `population` recover the lines that were put into simulated spectra?

Each case simulates bursts, searches them, and fits the population. The lines are absorption of
optical depth 0.7 at 60 keV, with or without a log-normal scatter. That depth is a peak height of
−0.503. Searches are kept in FOLDER and used again.

    python analyses/population_recovery.py [CASE...] [--out FOLDER]
"""

import argparse
import warnings
from pathlib import Path

import bayesline as bl
from bayesline.lines.search_burst import search_burst
from bayesline.lines.settings import Settings
from bayesline.lines.simulated import simulated_bursts
from bayesline.lines.stored.result import Search

LINE = "absorption:60,6,0.7"
SCATTERED = {"energy_scatter": 0.4, "strength_scatter": 0.3}
#: The number of bursts, f, and how the lines and bursts depart from the defaults.
CASES = {
    "few": (8, 0.5, {"brightness": 5}),
    "none": (300, 0.0, {}),
    "alike": (300, 0.5, {}),
    "scattered": (300, 0.5, SCATTERED),
    "thousands": (2000, 0.3, SCATTERED),
}
FIGURES = ("f", "energy", "energy_scatter", "strength", "strength_scatter")


def main() -> None:
    """Print each case's medians and 95% intervals, and its diagnostics."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--out", type=Path, default=Path("analyses/output"), metavar="FOLDER")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bl.BayeslineWarning)
    for name in arguments.cases or CASES:
        bursts, f, options = CASES[name]
        if not (path := arguments.out / f"simulated-{name}.nc").exists():
            made = simulated_bursts(bursts, f, line=LINE, seed=5, **options)
            settings = Settings(lines=(LINE,))
            Search.of([search_burst(each.binned(), settings) for each in made], settings).save(path)
        result = bl.population(path, seed=1)
        print(f"\n{name}: {bursts} simulated bursts, f = {f}, {options}")
        for key in FIGURES:
            print("  {:18}{:.3g} ({:.3g} to {:.3g})".format(key, *result[key].values))
        print(
            f"  f < {result.f.upper_limit:.3g}, ln Bayes factor {result.log_bayes_factor:.1f}, "
            f"R-hat {result.r_hat:.4f}, divergences {result.divergences}",
            flush=True,
        )


if __name__ == "__main__":
    main()
