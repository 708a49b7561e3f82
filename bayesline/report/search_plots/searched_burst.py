"""One burst of a stored search, as its pictures need it, and its candidate in words."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import xarray as xr

from bayesline.display import number
from bayesline.errors import InputError, printable, suggestion
from bayesline.files import PathLike
from bayesline.loading import load_result
from bayesline.report import style
from bayesline.storage.results import Result

if TYPE_CHECKING:
    from bayesline.lines.result import Search


def load_search(source: Result | PathLike) -> Search:
    """Return a search, which `source` may be already."""
    result = load_result(source) if isinstance(source, str | os.PathLike) else source
    if not (isinstance(result, Result) and result.kind == "search"):
        held = result.kind if isinstance(result, Result) else type(result).__name__
        raise InputError(f"this plot takes the result of search, or its file, not a {held}")
    return cast("Search", result)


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
        search = load_search(source)
        names = [str(each) for each in search["burst"].values]
        if not names:
            raise InputError("this search holds no burst: all were left out")
        name = by_significance(search)[0] if name is None else str(name)
        if name not in names:
            hint = suggestion(name, names if len(names) <= 20 else by_significance(search)[:20])
            raise InputError(f"this search holds no burst {printable(name)[:80]!r}. {hint}")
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

    def facts(self) -> list[tuple[str, str]]:
        """Return the candidate's figures, each after its name."""
        if not self.has_candidate:
            return [("candidate", "none could be fitted")]

        def fitted(name: str) -> str:
            return measured(self[name], self[f"{name}_error"])

        def time(name: str) -> str:
            low, high = (number(self[f"{name}_{end}"], 4) for end in ("low", "high"))
            return f"{number(self[name], 4)} s (90%: {low} to {high})"

        return [
            ("best candidate", self.kind),
            ("energy", f"{fitted('energy')} keV"),
            ("width, σ", f"{fitted('sigma')} keV"),
            ("strength", fitted("strength")),
            ("equivalent width", f"{fitted('equivalent_width')} keV"),
            ("from", time("t_start")),
            ("to", time("t_stop")),
            ("before trials", f"{abs(self['significance']):.1f} σ"),
        ]
