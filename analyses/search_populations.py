"""Do the intervals for f cover it? Simulated populations of bursts, searched for one line.

A pool of simulated bursts is searched twice, without a line and with one. A population draws its
bursts from the pool with replacement, and gives each its line with the chance f. Keep the pool
many times larger than a population, as all populations share its noise.

    python analyses/search_populations.py [--pool 2000] [--bursts 100] [--populations 400]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import bayesline as bl
from bayesline.lines.search_burst import search_burst
from bayesline.lines.settings import Settings
from bayesline.lines.simulated import DEFAULT_LINE, simulated_bursts
from bayesline.lines.stored.result import Search
from bayesline.progress import progress

SHARES = (0.0, 0.1, 0.5, 1.0)
LEVELS = (0.68, 0.95)


def searched(bursts, line):
    """Return each burst's ln B, m and detection, for this line."""
    settings, records = Settings(lines=(line,)), []
    with progress("Searching", len(bursts)) as advance:
        for burst in bursts:
            records.append(search_burst(burst.binned(), settings))
            advance(1)
    reduced = bl.reduce(Search.of(records, settings), line=line)
    columns = {"log_bayes_factor": reduced.log_bayes_factor, "m": reduced.m}
    return pd.DataFrame(columns | {"detected": reduced.detected})


def searched_pool(size, line, seed, **more):
    """Return the same bursts searched without the line, and with it."""
    drawn = (simulated_bursts(size, f, line=line, seed=seed, **more) for f in (0, 1))
    return [searched(list(bursts), line) for bursts in drawn]


def covers(result, likelihood, f):
    """Tell whether the interval of each level holds f.

    It is the equal-tailed one that results state. That can never hold 0 or 1, so there it is the
    shortest interval.
    """
    grid, cdf, density = (
        result.dataset[name].to_numpy()
        for name in ("frequency", f"{likelihood}_cdf", f"{likelihood}_density")
    )
    if 0 < f < 1:
        needed = abs(2 * np.interp(f, grid, cdf) - 1)
    else:
        needed = np.diff(cdf)[(density[1:] + density[:-1]) / 2 > np.interp(f, grid, density)].sum()
    return {f"{likelihood} {level:.0%}": needed <= level for level in LEVELS}


def population(pool, f, bursts, random):
    """Draw one population, and return its limits and whether its intervals hold f."""
    chosen = random.integers(len(pool[0]), size=bursts) + len(pool[0]) * (random.random(bursts) < f)
    table = pd.concat(pool).iloc[chosen]
    table = table.assign(burst=[f"sim{i}" for i in range(bursts)], simulated=1)
    result = bl.compare(table, bl.load_model().replace(occurrence="single"))
    row = {"f": f} | covers(result, "evidence", f) | covers(result, "yes_no", f)
    for name in ("evidence", "yes_no"):
        row |= {
            f"{name} {x}": float(result.dataset[f"{name}_{x}"]) for x in ("mean", "upper_limit")
        }
    return row


def populations(pool, bursts, count, seed):
    """Return a row for each of `count` populations of each f."""
    random = np.random.default_rng(seed)
    return pd.DataFrame([population(pool, f, bursts, random) for f in SHARES for _ in range(count)])


def detections(pool):
    """Return the number detected among the bursts with a line, Σm, and the number's error."""
    lined = pool[1]
    return int(lined.detected.sum()), lined.m.sum(), np.sqrt((lined.m * (1 - lined.m)).sum())


def limit_ratio(rows):
    """Return how many times tighter the limit from evidence is at f = 0, in the median."""
    none = rows[rows.f == 0]
    return (none["yes_no upper_limit"] / none["evidence upper_limit"]).median()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pool", type=int, default=2000)
    parser.add_argument("--bursts", type=int, default=100, help="in each population")
    parser.add_argument("--populations", type=int, default=400, help="for each f")
    parser.add_argument("--line", default=DEFAULT_LINE)
    parser.add_argument("--duration", type=float, default=12, help="the median, in s")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("results"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    pool = searched_pool(
        arguments.pool, arguments.line, arguments.seed, duration=arguments.duration
    )
    both = pd.concat(pool, keys=[False, True], names=["has_line", "number"])
    both.to_csv(arguments.out / "simulated-pool.csv")
    rows = populations(pool, arguments.bursts, arguments.populations, arguments.seed)
    rows.to_csv(arguments.out / "simulated-populations.csv", index=False)
    print(f"Simulated populations of {arguments.bursts} bursts, with {arguments.line}")
    print(rows.groupby("f").mean().T.to_string(float_format="{:.3f}".format))
    print("With a line, {} were detected, and Σm = {:.1f} ± {:.1f}.".format(*detections(pool)))
    print(f"Without one, {pool[0].detected.sum()} were, and Σm = {pool[0].m.sum():.1f}.")
    print(f"At f = 0 the limit from evidence is {limit_ratio(rows):.2f} times tighter.")


if __name__ == "__main__":
    main()
