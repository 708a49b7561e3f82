"""A survey given by each burst's Bayes factor for a line, from whichever program found it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesline.arrays import Floats
from bayesline.errors import InputError, printable, quoted
from bayesline.survey.coarse import BurstRows, hash_of, m_and_detections
from bayesline.survey.marks import detection_flags, is_simulated
from bayesline.tables.table import Table

COLUMN = "log_bayes_factor"
#: Beyond this, rounding in a sum of logs would show in the posterior.
_LARGEST = 1e8
#: What other programs write for a burst that has no flag.
_UNFLAGGED = ("0", "0.0", "false", "no", "ok")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EvidenceTable(BurstRows):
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

    log_bayes_factor: Floats
    flags: tuple[str, ...]

    def __repr__(self) -> str:
        return (
            f"<EvidenceTable {printable(self.name)}: Bayes factors of {len(self)} "
            f"{'simulated ' * self.simulated}bursts>"
        )

    @property
    def sha256(self) -> str:
        """A hash of the values that enter a result."""
        columns = [each.tolist() for each in (self.log_bayes_factor, self.m, self.detected)]
        return hash_of([self.bursts, *columns])

    def to_dataframe(self) -> pd.DataFrame:
        """Return the table that `load_survey` reads."""
        figures: dict[str, Any] = {COLUMN: self.log_bayes_factor}
        if not np.isnan(self.m).any():
            figures["m"] = self.m
        if any(self.flags):
            figures["flags"] = self.flags
        return self._frame(figures)


def holds_evidence(table: Table) -> bool:
    """Tell whether a table gives Bayes factors, or seems meant to."""
    return COLUMN in table or ("m" not in table and any("bayes" in name for name in table.columns))


def evidence_table_from(table: Table, name: str) -> EvidenceTable:
    """Check a table of ``burst`` and ``log_bayes_factor``, with any of ``m, detected, flags``."""
    if COLUMN not in table and (near := [name for name in table.columns if "bayes" in name]):
        raise InputError(
            f"{printable(table.source)}: missing column {COLUMN!r}, the natural log of B. If "
            f"{quoted(near[0])} is that, rename it; if it is B or log10 B, convert it first."
        )
    table.require(("burst", COLUMN))
    codes, names = table.labels("burst")
    log_bayes = table.numbers(COLUMN)
    table.refuse(np.abs(log_bayes) > _LARGEST, COLUMN, f"is beyond ±{_LARGEST:g}; give ln B, not B")
    if _is_given(table, "m"):
        m, detected = m_and_detections(table)
    else:  # no detection enters a result, so one under another name cannot be lost
        m = np.full(len(table), np.nan)
        detected = detection_flags(table) if "detected" in table else np.zeros(len(m), dtype=bool)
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
        m[order],
        detected[order],
        name,
        "detected" in table,
        is_simulated(table),
        log_bayes_factor=log_bayes[order],
        flags=tuple("" if text.lower() in _UNFLAGGED else text for text in map(str, flags[order])),
    )


def _is_given(table: Table, column: str) -> bool:
    return bool(table.filled(column).any())
