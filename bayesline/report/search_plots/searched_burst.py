"""One burst of a stored search, as its pictures need it, and its candidate in words."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesline.display import number
from bayesline.errors import InputError, quoted, suggestion
from bayesline.files import PathLike
from bayesline.lines.stored.result import Search
from bayesline.report import style
from bayesline.storage.results import Result
from bayesline.storage.searches import load_search


def whole_search(source: object) -> Search:
    """Return a search with all its groups, from its result, its survey or its file."""
    if isinstance(source, Search):
        return source
    survey = load_search(source, None)
    return Search(survey.dataset, survey.groups)


def by_significance(search: Search) -> list[str]:
    """Return the bursts' names: those with a detection first, and then by rising p-value."""
    order = np.lexsort((search["log10_p_value"].values, -search["detected"].values.astype(int)))
    return [str(name) for name in search["burst"].values[order]]


def measured(value: float, error: float) -> str:
    """Return ``61.3 ± 1.2``, with the value rounded as its error is."""
    if not (math.isfinite(error) and error > 0):
        return number(value, 3)
    decimals = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


@dataclass(frozen=True, eq=False)
class SearchedBurst:
    """A burst's row of a search. ``burst["energy"]`` is one of its figures."""

    search: Search
    name: str
    figures: dict[str, Any]

    @classmethod
    def of(cls, source: Result | PathLike, name: str | None = None) -> SearchedBurst:
        """Return the burst of this name, or else the most significant."""
        search = whole_search(source)
        names = [str(each) for each in search["burst"].values]
        if not names:
            raise InputError("this search holds no burst: all were left out")
        name = by_significance(search)[0] if name is None else str(name)
        if name not in names:
            hint = suggestion(name, names if len(names) <= 20 else by_significance(search)[:20])
            raise InputError(f"this search holds no burst {quoted(name)}. {hint}")
        row = search.dataset.isel(burst=names.index(name))
        figures = {str(key): item.item() for key, item in row.data_vars.items() if not item.ndim}
        return cls(search, name, figures)

    def __getitem__(self, figure: str) -> Any:
        return self.figures[figure]

    def rows(self, group: str) -> xr.Dataset:
        """Return this burst's rows of a group of the search."""
        return self.search.rows(group, self.name)

    @property
    def label(self) -> str:
        """The name as a plot's label, marked if the burst is simulated."""
        return style.marked(self.name, self["simulated"], 24)

    @property
    def has_candidate(self) -> bool:
        """Whether any line could be fitted."""
        return math.isfinite(self["energy"])

    @property
    def line_energies(self) -> list[tuple[float, float]]:
        """The centre and σ in keV of the candidate, and of its harmonic if it has one."""
        orders = (1, 2) if self["harmonic"] > 0 else (1,)
        return [(n * self["energy"], n * self["sigma"]) for n in orders if self.has_candidate]

    @property
    def p_value(self) -> str:
        """The p-value after trials, written from its logarithm where it has underflowed."""
        power = self["log10_p_value"]
        return f"1e{power:.0f}" if power < -300 else f"{self['p_value']:.2g}"

    @property
    def verdict(self) -> str:
        """Whether a line was detected, and the p-value."""
        return f"{'' if self['detected'] else 'not '}detected, p = {self.p_value} after trials"

    @property
    def kind(self) -> str:
        """``absorption`` or ``emission``, with its harmonic."""
        sign = "absorption" if self["strength"] < 0 else "emission"
        return sign + " with a harmonic" * (self["harmonic"] > 0)

    def seconds(self, figure: str) -> str:
        """Return one of the burst's times, to a hundredth of the candidate's duration or better."""
        duration = self["t_stop"] - self["t_start"]
        decimals = math.ceil(2 - math.log10(duration)) if duration > 0 else 2
        return f"{self[figure]:.{min(max(decimals, 1), 6)}f}"

    def facts(self) -> list[tuple[str, str]]:
        """Return the candidate's figures, each after its name."""
        if not self.has_candidate:
            return [("candidate", "none could be fitted")]

        def fitted(name: str) -> str:
            return measured(self[name], self[f"{name}_error"])

        def time(name: str) -> str:
            best, low, high = (self.seconds(name + end) for end in ("", "_low", "_high"))
            return f"{best} s (90%: {low} to {high})"

        return [
            ("best candidate", self.kind),
            ("energy", f"{fitted('energy')} keV"),
            ("width (σ)", f"{fitted('sigma')} keV"),
            ("strength", fitted("strength")),
            ("equivalent width", f"{fitted('equivalent_width')} keV"),
            ("from", time("t_start")),
            ("to", time("t_stop")),
            ("before trials", f"{abs(self['significance']):.1f} σ"),
        ]
