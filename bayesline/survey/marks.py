"""The optional columns that every survey table may carry."""

from __future__ import annotations

import difflib

import numpy as np

from bayesline.arrays import Flags
from bayesline.errors import InputError
from bayesline.tables.table import Table


def detection_flags(table: Table) -> Flags:
    """Return the ``detected`` column, or no detections if there is none."""
    if "detected" in table:
        return table.flags("detected")
    # A misspelt column would silently turn detections into non-detections.
    for name in table.columns:
        near = "detect" in name or difflib.get_close_matches(name, ["detected"], cutoff=0.8)
        if near and "detector" not in name and "detectab" not in name:
            raise InputError(
                f"{table.source}: has a column {name!r} but none named 'detected'. Rename it "
                "to 'detected' if it marks the bursts with lines, or else remove it."
            )
    return np.zeros(len(table), dtype=bool)


def is_simulated(table: Table) -> bool:
    """Tell whether the table marks any of its rows as simulated."""
    return "simulated" in table and bool(table.flags("simulated").any())
