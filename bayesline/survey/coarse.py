"""Surveys without light curves: a table of m by burst, or a published M."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesline.arrays import Flags, Floats
from bayesline.errors import InputError, printable, require_count, require_number, require_sentences
from bayesline.survey.marks import check_spellings, detection_flags, is_simulated
from bayesline.tables.table import Table

#: The most that a summary may have.
MAX_DETECTIONS = 10_000_000


def hash_of(values: object) -> str:
    """Return the SHA-256 of plain values."""
    return hashlib.sha256(json.dumps(values).encode()).hexdigest()


@dataclass(frozen=True, eq=False, repr=False)
class BurstRows:
    """What every table with a row for each burst has."""

    bursts: tuple[str, ...]
    m: Floats
    detected: Flags
    name: str = "survey"
    detections_given: bool = True
    simulated: bool = False
    cautions: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.bursts)

    @property
    def detections(self) -> int:
        """The number of bursts with a detected line."""
        return int(self.detected.sum())

    def _frame(self, figures: dict[str, Any]) -> pd.DataFrame:
        frame = pd.DataFrame({"burst": self.bursts} | figures)
        if self.detections_given:
            frame["detected"] = self.detected.astype(np.int8)
        return frame.assign(simulated=1) if self.simulated else frame


@dataclass(frozen=True, eq=False, repr=False)
class BurstTable(BurstRows):
    """A survey given by each burst's m, the chance of detecting a line that it holds.

    Make one with `load_survey`, which checks it.
    """

    def __repr__(self) -> str:
        return (
            f"<BurstTable {printable(self.name)}: {len(self)} {'simulated ' * self.simulated}"
            f"bursts, M = {self.m.sum():.5g}, {self.detections} detections>"
        )

    @property
    def sha256(self) -> str:
        """A hash of the values that enter a result."""
        return hash_of([self.bursts, self.m.tolist(), self.detected.tolist()])

    def to_dataframe(self) -> pd.DataFrame:
        """Return the table that `load_survey` reads."""
        return self._frame({"m": self.m})


def m_and_detections(table: Table) -> tuple[Floats, Flags]:
    """Return a table's ``m`` and ``detected``, checked."""
    m = table.numbers("m")
    hint = ". If it is a percentage, write the heading as m [%]" * bool(1 < m.max() <= 100)
    table.refuse((m < 0) | (m > 1 + 1e-12), "m", f"is not between 0 and 1{hint}")
    detected = detection_flags(table)
    table.refuse(detected & (m == 0), "m", "allows no detection, yet the burst is marked detected")
    return np.minimum(m, 1.0), detected


def burst_table_from(table: Table, name: str) -> BurstTable:
    """Check a table with the columns ``burst``, ``m`` and optionally ``detected``."""
    table.require(("burst", "m"))
    codes, names = table.labels("burst")
    table.refuse(pd.Index(codes).duplicated(), "burst", "appears twice; a burst counts once")
    check_spellings(table, names)
    (m, detected), order = m_and_detections(table), np.argsort(codes)
    marks = "detected" in table, is_simulated(table)
    return BurstTable(tuple(names), m[order], detected[order], name, *marks)


@dataclass(frozen=True)
class Summary:
    """A survey given only by M (eq. 20) and its number of detections.

    It stands for M bursts in which a line is always seen, so it needs ``M >= detections``.
    """

    M: float
    detections: int = 0
    name: str = "summary"
    source: str = ""
    cautions: tuple[str, ...] = field(default=(), compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "M", require_number("M", self.M, at_least=0, at_most=1e12))
        detections = require_count("detections", self.detections, at_most=MAX_DETECTIONS)
        object.__setattr__(self, "detections", detections)
        object.__setattr__(self, "cautions", require_sentences("cautions", self.cautions))
        if self.detections > self.M:
            raise InputError(
                f"detections = {self.detections} exceeds M = {self.M:g}; a summary stands for M "
                "perfect bursts. Give a per-burst table instead."
            )

    @property
    def sha256(self) -> str:
        """A hash of the values that enter a result."""
        return hash_of([self.M, self.detections])
