"""A survey given by each burst's Bayes factor for a line, from whichever program found it."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesline.arrays import Flags, Floats
from bayesline.errors import printable
from bayesline.survey.marks import detection_flags, is_simulated
from bayesline.tables.table import Table

COLUMN = "log_bayes_factor"
#: Beyond this, rounding in a sum of logs would show in the posterior.
_LARGEST = 1e8


@dataclass(frozen=True, eq=False, repr=False)
class EvidenceTable:
    """A survey given by each burst's ln B, for a line against none.

    Make one with `load_survey`, which checks it. Rows are in order of name, and a burst that the
    table repeats is still repeated here.

    Attributes
    ----------
    m
        The chance of detecting a line that the burst holds; NaN if the table has none.
    flags
        Words that cast doubt on a burst; empty for most.
    """

    bursts: tuple[str, ...]
    log_bayes_factor: Floats
    m: Floats
    detected: Flags
    flags: tuple[str, ...]
    name: str = "survey"
    detections_given: bool = True
    simulated: bool = False
    cautions: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.bursts)

    def __repr__(self) -> str:
        return (
            f"<EvidenceTable {printable(self.name)}: Bayes factors of {len(self)} "
            f"{'simulated ' * self.simulated}bursts>"
        )

    @property
    def detections(self) -> int:
        """The number of bursts with a detected line."""
        return int(self.detected.sum())

    @property
    def sha256(self) -> str:
        """A hash of the values that enter a result."""
        columns = [each.tolist() for each in (self.log_bayes_factor, self.m, self.detected)]
        return hashlib.sha256(json.dumps([self.bursts, *columns]).encode()).hexdigest()

    def to_dataframe(self) -> pd.DataFrame:
        """Return the table that `load_survey` reads."""
        frame = pd.DataFrame({"burst": self.bursts, COLUMN: self.log_bayes_factor})
        if not np.isnan(self.m).any():
            frame["m"] = self.m
        if self.detections_given:
            frame["detected"] = self.detected.astype(np.int8)
        if any(self.flags):
            frame["flags"] = self.flags
        return frame.assign(simulated=1) if self.simulated else frame


def holds_evidence(table: Table) -> bool:
    """Tell whether a table gives Bayes factors, or seems meant to."""
    return COLUMN in table or ("m" not in table and any("bayes" in name for name in table.columns))


def evidence_table_from(table: Table, name: str) -> EvidenceTable:
    """Check a table of ``burst`` and ``log_bayes_factor``, with any of ``m, detected, flags``."""
    table.require(("burst", COLUMN))
    codes, names = table.labels("burst")
    log_bayes = table.numbers(COLUMN)
    table.refuse(np.abs(log_bayes) > _LARGEST, COLUMN, f"is beyond ±{_LARGEST:g}; give ln B, not B")
    m = table.numbers("m") if _is_given(table, "m") else np.full(len(table), np.nan)
    table.refuse((m < 0) | (m > 1 + 1e-12), "m", "is not between 0 and 1")
    # Without m no detection enters a result, so one under another name cannot be lost.
    counted = "detected" in table or not np.isnan(m).any()
    detected = detection_flags(table) if counted else np.zeros(len(table), dtype=bool)
    table.refuse(detected & (m == 0), "m", "allows no detection, yet the burst is marked detected")
    rows = pd.DataFrame({"burst": codes, "log": log_bayes, "m": m, "detected": detected})
    table.refuse(
        (rows.duplicated("burst") & ~rows.duplicated()).to_numpy(),
        "burst",
        "appears twice with different values; a burst counts once",
    )
    flags = np.full(len(table), "", dtype=object)
    if _is_given(table, "flags"):
        flags = np.where(table.filled("flags"), table.text("flags", blank=True), "")
    order = np.argsort(codes, kind="stable")
    return EvidenceTable(
        tuple(names[code] for code in codes[order]),
        log_bayes[order],
        np.minimum(m[order], 1.0),
        detected[order],
        tuple(map(str, flags[order])),
        name,
        "detected" in table,
        is_simulated(table),
    )


def _is_given(table: Table, column: str) -> bool:
    return bool(table.filled(column).any())
