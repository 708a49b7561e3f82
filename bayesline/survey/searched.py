"""A search of bursts' spectra, as a survey."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from bayesline.errors import printable


@dataclass(frozen=True, eq=False, repr=False)
class SearchSurvey:
    """What a search found in each burst, for every type of line and persistence that it kept.

    Make one with `load_survey`.

    Attributes
    ----------
    dataset, groups
        As in the search's own result.
    path
        The file that holds the groups which were not read, if there are any.
    """

    name: str
    dataset: xr.Dataset
    groups: dict[str, xr.Dataset]
    path: Path | None = None
    cautions: tuple[str, ...] = ()

    def __len__(self) -> int:
        return int(self.dataset.sizes["burst"])

    def __repr__(self) -> str:
        return (
            f"<SearchSurvey {printable(self.name)}: {len(self)} {'simulated ' * self.simulated}"
            f"bursts, {self.detections} detections>"
        )

    @property
    def bursts(self) -> tuple[str, ...]:
        """The names of the bursts that were searched."""
        return tuple(map(str, self.dataset["burst"].values))

    @property
    def lines(self) -> list[str]:
        """The lines that the search was given, beside its default family."""
        return list(json.loads(self.dataset.attrs["lines"]))

    @property
    def detections(self) -> int:
        """The number of bursts with a detected line of any type."""
        return int(self.dataset["detected"].values.sum())

    @property
    def simulated(self) -> bool:
        """Whether any burst is simulated."""
        return bool(self.dataset.attrs["simulated"] or self.dataset["simulated"].values.any())

    @property
    def sha256(self) -> str:
        """A hash of the values that enter a result."""
        digest = hashlib.sha256(json.dumps([self.bursts, self.lines]).encode())
        for name in ("detected", "log_bayes_factor", "m"):
            digest.update(np.asarray(self.dataset[name].values, dtype="<f8").tobytes())
        return digest.hexdigest()
