"""The likelihood from each burst's Bayes factor B for a line, which needs no threshold::

p(D|f) / p(D|no lines) = Π (1 − f + f B)

This is the project's, not the paper's. It holds for at most one line in a burst.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesline.arrays import Floats, Integers
from bayesline.errors import printable
from bayesline.likelihood.curves import MissCurves, log_complement
from bayesline.likelihood.reduced import BURST_FIELDS, ReducedSurvey

LIKELIHOODS = ("evidence", "detections")
#: Unit and meaning of what a reduced search knows about each burst, beside `BURST_FIELDS`.
EVIDENCE_FIELDS = {
    "log_bayes_factor": ("1", "natural log of the Bayes factor for a line against none"),
    "flags": ("", "what a person should look at"),
    "digest": ("", "hash of the counts that were searched"),
}


def log_terms(log_bayes: Floats, rate: Floats) -> Floats:
    """Return ln(1 − f + f B) as [burst, point], for λ = −ln(1 − f). B itself may overflow."""
    return np.logaddexp(-rate, log_bayes[:, None] + log_complement(-rate))


@dataclass(frozen=True)
class Subject:
    """What the f of a reduced search is about, and what its readers must be told.

    Attributes
    ----------
    line, persistence
        As a user writes them; empty for the default family, or where a table does not say.
    meaning
        What f means, as a sentence.
    likelihood
        One of `LIKELIHOODS`.
    remarks, detection_remarks
        Notes for every result, and for those that count detections.
    """

    line: str
    persistence: str
    meaning: str
    likelihood: str
    remarks: tuple[str, ...] = ()
    detection_remarks: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class ReducedSearch(ReducedSurvey):
    """Each burst's Bayes factor and miss curve, for one type of line and one persistence law.

    `subject` says which of the two makes the likelihood. Counts of detections and the linear
    approximation always come from the miss curves. If a table gave no m, m and M are NaN.
    """

    log_bayes_factor: Floats
    flags: Any
    digest: Any
    subject: Subject

    def __repr__(self) -> str:
        counts = f", M = {self.M:.5g}, {self.detections} detections" * self.has_m
        return (
            f"<ReducedSearch {printable(self.origin.name)}: Bayes factors of {len(self)} "
            f"{'simulated ' * self.origin.simulated}bursts{counts}>"
        )

    @property
    def has_m(self) -> bool:
        """Whether the likelihood of detections can be had."""
        return not math.isnan(self.M)

    @property
    def from_evidence(self) -> bool:
        """Whether the likelihood is that of the Bayes factors."""
        return self.subject.likelihood == "evidence"

    def using(self, likelihood: str) -> ReducedSearch:
        """Return a copy with this one of `LIKELIHOODS`."""
        subject = dataclasses.replace(self.subject, likelihood=likelihood)
        return dataclasses.replace(self, subject=subject)

    def take(self, bursts: Integers) -> ReducedSearch:
        """Return these bursts alone."""
        arrays = {name: getattr(self, name)[bursts] for name in BURST_FIELDS | EVIDENCE_FIELDS}
        names = tuple(self.bursts[index] for index in bursts)
        return dataclasses.replace(self, bursts=names, _curves=self._curves.take(bursts), **arrays)

    @classmethod
    def concatenate(cls, parts: Sequence[ReducedSearch]) -> ReducedSearch:
        """Return the bursts of all parts in order, with the origin and subject of the first."""
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in BURST_FIELDS | EVIDENCE_FIELDS
        }
        names = tuple(burst for part in parts for burst in part.bursts)
        curves = MissCurves.concatenate([part._curves for part in parts])
        return dataclasses.replace(parts[0], bursts=names, _curves=curves, **arrays)

    def to_dataset(self) -> xr.Dataset:
        return self._labelled(BURST_FIELDS | EVIDENCE_FIELDS)

    def _terms(self, rate: Floats) -> Iterator[Floats]:
        if not self.from_evidence:
            return super()._terms(rate)
        return (log_terms(self.log_bayes_factor, part) for part in self._parts(rate))
