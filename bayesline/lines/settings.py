"""What a search looks for, and what it assumes of the instruments."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesline.arrays import Integers, Interval
from bayesline.errors import InputError, quoted, require_count, require_number
from bayesline.files import PathLike
from bayesline.lines.patterns.learned import LearnedPattern, load_patterns
from bayesline.lines.patterns.pattern import Pattern
from bayesline.lines.scoring.templates import CELLS, cell_centres
from bayesline.spectral.shapes import Line

MAX_LINES = 100
#: The energies in keV of the default family of lines, where the user gives none.
FAMILY = (10.0, 30000.0)
SMALLEST_THRESHOLD, LARGEST_THRESHOLD = 1e-30, 0.2


@dataclass(frozen=True, eq=False)
class Settings:
    """The arguments of `bayesline.search` that decide its figures.

    Attributes
    ----------
    patterns
        By kind of detector; another kind gets an assumed scatter. None means perfect responses.
    """

    lines: tuple[str, ...] = ()
    energies: Interval | None = None
    patterns: Mapping[str, Pattern] | None = None
    threshold: float = 1e-4
    seed: int = 0

    @classmethod
    def checked(
        cls,
        lines: str | Iterable[str] = (),
        energies: Sequence[float] | None = None,
        pattern: PathLike | LearnedPattern = "default",
        threshold: float = 1e-4,
        seed: int = 0,
    ) -> Settings:
        """Build them from a user's arguments."""
        distinct: dict[Line, str] = {}
        for text in [lines] if isinstance(lines, str) else lines:
            distinct.setdefault(Line.parse(text), str(text).strip())
            if len(distinct) > MAX_LINES:
                raise InputError(f"a search takes at most {MAX_LINES} lines")
        threshold = require_number(
            "the threshold, a p-value,",
            threshold,
            at_least=SMALLEST_THRESHOLD,
            at_most=LARGEST_THRESHOLD,
        )
        if require_count("seed", seed) >= 2**63:
            raise InputError("seed must be below 2^63")
        limits = energy_limits(energies)
        return cls(tuple(distinct.values()), limits, load_patterns(pattern), threshold, int(seed))

    @property
    def cells(self) -> Integers:
        """The cells of the energy grid over which the default family is spread."""
        low, high = self.energies or FAMILY
        centres = cell_centres(CELLS)
        inside = (centres >= low) & (centres <= (min(high, FAMILY[1]) if low < 1e4 else high))
        return CELLS[inside] if inside.any() else CELLS[[np.abs(centres - low).argmin()]]


def energy_limits(energies: Sequence[float] | None) -> Interval | None:
    """Return a user's range of energies, checked."""
    if energies is None:
        return None
    try:
        low, high = energies
    except (TypeError, ValueError):
        raise InputError(f"the range must be two energies in keV, not {quoted(energies)}") from None
    low = require_number("the range's lower end", low, above=0)
    return low, require_number("the range's upper end", high, above=low)
