"""Do `calibrate`'s intervals cover the truth when the responses differ in more than angle?

Draws tables of ten simulated responses whose thresholds scatter about a known sigmoid, and fits
each with the scatter, and by counting alone. With --search the groups are like a search's: 30
bursts of 40 single trials, with a wider scatter.

    python analyses/calibration_coverage.py [--tables N] [--search]
"""

import argparse
import math
import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

import bayesline as bl

SNR50, WIDTH, SLOPE = 4.2, 0.13, 0.5


def table(random: np.random.Generator, search: bool) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return one simulated table, and the values that its intervals should hold."""
    groups, scatter = (30, 0.2) if search else (10, 0.035)
    snr = np.linspace(1, 9, 40 if search else 16)
    angle = random.uniform(10, 50, (groups, 1))
    threshold = SNR50 * (1 + SLOPE * (1 - np.cos(np.radians(angle))))
    threshold *= np.exp(random.normal(0, scatter, (groups, 1)))
    p = special.expit((snr / threshold - 1) / WIDTH)
    trials = 1 if search else 125
    columns = {"response": np.arange(groups)[:, None], "snr": snr, "angle": angle}
    columns |= {"trials": trials, "detections": random.binomial(trials, p)}
    frame = pd.DataFrame({name: np.broadcast_to(x, p.shape).ravel() for name, x in columns.items()})
    width = math.sqrt(WIDTH**2 + math.pi / 8 * scatter**2)
    return frame, {"snr50": SNR50, "width": width, "angle_slope": SLOPE, "scatter": scatter}


def main() -> None:
    """Print how often each 95% interval held the truth, and its errors in its own σ."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tables", type=int, default=40)
    parser.add_argument("--search", action="store_true", help="many groups of few trials")
    arguments, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", bl.BayeslineWarning)
    for seed in range(arguments.tables):
        frame, truth = table(np.random.default_rng(seed), arguments.search)
        for method, scatter in (("with scatter", None), ("counting alone", 0)):
            result = bl.calibrate(frame, scatter=scatter, draws=200, seed=seed)
            for name in result.groups["posterior"].keys() & truth.keys():
                low, high = result.intervals[name]
                error = (result[name].item() - truth[name]) / result.groups["posterior"][name].std()
                held = low < truth[name] < high
                rows.append((method, name, held, float(error) ** 2, result.sampled.divergences))
        print(f"Table {seed + 1} of {arguments.tables}", file=sys.stderr)
    runs = pd.DataFrame(rows, columns=["method", "parameter", "covered", "square", "divergences"])
    summary = runs.groupby(["method", "parameter"]).sum()
    summary["rms error / σ"] = np.sqrt(summary.pop("square") / arguments.tables).round(2)
    print(f"Of {arguments.tables} simulated tables:\n{summary.to_string()}")


if __name__ == "__main__":
    main()
