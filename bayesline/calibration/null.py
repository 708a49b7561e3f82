"""The statistic's distribution in simulated spectra without a line."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesline.arrays import Floats
from bayesline.errors import InputError
from bayesline.storage.results import Result
from bayesline.tables.read_table import read_table

#: The probability held by the intervals of simulated fractions.
LEVEL = 0.95
_COLUMNS = ("delta_chi2", "injected", "failed", "line_parameters")


def binomial_interval(successes: Any, trials: Any) -> tuple[Floats, Floats]:
    """Return the central Clopper-Pearson interval of a fraction, at `LEVEL`."""
    k, n, side = np.asarray(successes), np.asarray(trials), (1 - LEVEL) / 2
    low = np.where(k > 0, special.betaincinv(k, n - k + 1, side), 0.0)
    return low, np.where(k < n, special.betaincinv(k + 1, n - k, 1 - side), 1.0)


@dataclass(frozen=True)
class NullDistribution:
    """Simulated values of the statistic in rising order, and what their table says of the fit."""

    statistics: Floats
    line_parameters: int | None = None
    source: str = "the simulation"
    lines: tuple[str, ...] = ()
    instruments: tuple[str, ...] = ()
    searches: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.statistics)

    def exceedances(self, statistic: Any) -> Any:
        """Return how many simulated values reach `statistic`."""
        return len(self) - np.searchsorted(self.statistics, statistic, side="left")

    def p_value(self, statistic: Any) -> Floats:
        """Return (k + 1)/(n + 1), which counts the candidate itself and so is never 0."""
        return np.asarray((self.exceedances(statistic) + 1) / (len(self) + 1))

    def threshold(self, probability: float) -> float:
        """Return the value above which `p_value` is at most `probability`; NaN if none is."""
        rank = math.floor(probability * (len(self) + 1) * (1 + 1e-12))
        return float(self.statistics[-min(rank, len(self))]) if rank else math.nan

    def threshold_interval(self, probability: float) -> tuple[float, float]:
        """Return order statistics that enclose the true threshold at `LEVEL`; NaN where open."""
        from scipy.stats import binom

        fewest, most = binom.interval(LEVEL, len(self), probability)
        low, high = (
            float(self.statistics[-rank]) if 0 < rank <= len(self) else math.nan
            for rank in (int(most) + 1, int(fewest))
        )
        return low, high

    def require_freedom(self, line_parameters: Any) -> None:
        """Refuse a simulation of a fit with another number of line parameters."""
        if self.line_parameters is not None and np.any(line_parameters != self.line_parameters):
            raise InputError(
                f"{self.source}: was simulated with {self.line_parameters} free line parameters, "
                "so it does not describe a fit with another number of them"
            )


def load_null(source: Any) -> NullDistribution:
    """Read the statistic from a run without a line, a table's ``delta_chi2``, or an array.

    Rows marked ``injected`` or ``failed`` are left out.
    """
    if isinstance(source, Result):
        source = source.dataset
    elif isinstance(source, list | tuple | np.ndarray | pd.Series):
        source = pd.DataFrame({"delta_chi2": np.ravel(source)})
    elif not isinstance(source, str | os.PathLike) and np.isscalar(source):
        raise InputError(f"null must be a table or an array of simulated values, not {source!r}")
    table = read_table(source, _COLUMNS)
    table.require(["delta_chi2"])
    kept = np.ones(len(table), dtype=bool)
    for name in ("injected", "failed"):
        if name in table:
            kept &= ~table.flags(name)
    if not kept.any():
        raise InputError(
            f"{table.source}: holds no fitted spectrum without a line; "
            "make such a table with inject --no-line"
        )
    freedom = None
    if "line_parameters" in table:
        counts = table.numbers("line_parameters")
        freedom = int(counts[kept][0])
        table.refuse(kept & (counts != freedom), "line_parameters", "differs from the rows above")
    lines, instruments, searches = (
        tuple(filter(None, table.labels(name, blank=True)[1])) if name in table else ()
        for name in ("line", "instrument", "search")
    )
    statistics = np.sort(table.numbers("delta_chi2")[kept])
    return NullDistribution(statistics, freedom, table.source, lines, instruments, searches)
