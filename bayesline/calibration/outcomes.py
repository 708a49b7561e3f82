"""A table of injection outcomes, from `inject` or from any other fitting program."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesline.arrays import Floats, Integers
from bayesline.errors import InputError
from bayesline.storage.results import Result
from bayesline.survey import plausibility
from bayesline.tables.read_table import read_table
from bayesline.tables.table import Table

_COLUMNS = ("snr", "angle", "detected", "trials", "detections")
_POOL_ABOVE = 2000  # rows
#: A table that names no groups has one for each angle, if it has this many of this size.
_ANGLES, _TRIALS_AT_EACH = 5, 30


@dataclass(frozen=True)
class Outcomes:
    """How many of the `trials` at each `snr` and `angle` (deg) were `detections`.

    Attributes
    ----------
    labels
        Those of ``instrument``, ``line``, ``band_low``, ``band_high`` and ``e_low`` that the table
        gives.
    faint, failed
        The trials left out for an SNR of 0 or less, and those marked as failed fits.
    group, grouped_by
        Each row's burst or response, numbered from 0, and which of those words applies.
    notes
        How the rows were chosen, if they are a search's. Then `detections` are chances.
    """

    snr: Floats
    angle: Floats
    trials: Floats
    detections: Floats
    labels: dict[str, Any]
    widest_angle: float
    faint: int
    failed: int
    group: Integers
    grouped_by: str
    notes: tuple[str, ...] = ()

    @property
    def groups(self) -> int:
        """The number of bursts or responses."""
        return int(self.group.max()) + 1


def read_outcomes(source: Any) -> Outcomes:
    """Read ``snr, angle, detected``, or ``snr, angle, trials, detections``."""
    table = read_table(source.dataset if isinstance(source, Result) else source, _COLUMNS)
    if "trials" in table or "detections" in table:
        table.require(["snr", "angle", "trials", "detections"])
        if "detected" in table:
            raise InputError(f"{table.source}: has both detected and detections; keep only one")
        trials, found = table.numbers("trials"), table.numbers("detections")
        for name, counts in (("trials", trials), ("detections", found)):
            table.refuse((counts < 0) | (counts % 1 != 0), name, "is not a count")
        table.refuse(found > trials, "detections", "is more than the trials")
    else:
        table.require(["snr", "angle", "detected"])
        trials, found = np.ones(len(table)), table.flags("detected").astype(float)
    if "injected" in table:
        table.refuse(~table.flags("injected"), "injected", "marks a spectrum without a line")
    table.units["snr"] = table.units.get("snr", "").removeprefix("keV^-1/2")
    snr, angle = table.numbers("snr"), table.numbers("angle", "deg")
    plausibility.require_angles(table, angle)
    plausibility.check_angles(angle, table.source)
    # The model has p = 0 at such an SNR, whatever its parameters.
    kept = (snr > 0) & (trials > 0)
    if not kept.any():
        raise InputError(f"{table.source}: has no trial with an SNR above 0")
    rows = pd.DataFrame({"snr": snr, "angle": angle, "trials": trials, "detections": found})
    rows["group"], grouped_by = _groups(table, angle, trials)
    failed = int(table.numbers("failed").sum()) if "failed" in table else 0
    rows = _pooled(rows[kept])
    snr_values, angles, totals, detections = (
        rows[name].to_numpy(float, copy=True) for name in ("snr", "angle", "trials", "detections")
    )
    group = np.unique(rows["group"], return_inverse=True)[1]
    more = _labels(table), float(angle[kept].max()), int(trials[~kept].sum()), failed
    return Outcomes(snr_values, angles, totals, detections, *more, group, grouped_by)


def _groups(table: Table, angle: Floats, trials: Floats) -> tuple[Integers, str]:
    """Return each row's group, and what the groups are."""
    if named := [name for name in ("burst", "response") if name in table]:
        # A burst's responses share its spectrum, so they are not independent of each other.
        codes, names = table.labels(named[0], blank=True)
        # Groups of one trial each are independent trials, whose scatter is part of the width.
        return codes * (len(names) < trials.sum()), named[0]
    distinct, codes = np.unique(angle, return_inverse=True)
    enough = _ANGLES <= len(distinct) <= trials.sum() / _TRIALS_AT_EACH
    from_inject = "expected_snr" in table and len(distinct) < len(angle)
    return codes * bool(enough or from_inject), "response"


def _pooled(rows: pd.DataFrame) -> pd.DataFrame:
    """Merge equal rows, and in a long table those within 0.5% in SNR and 1°, at their mean.

    That bounds the cost of sampling, and errs only in second order: by at most 1e-4 in p at a
    width of 0.14 and a slope up to 1. Several groups, each with rows of its own, are merged
    within 2%, which errs by 2e-4.
    """
    rows = rows.groupby(["group", "snr", "angle"], as_index=False).sum()
    if len(rows) <= _POOL_ABOVE:
        return rows
    step = 0.02 if rows["group"].nunique() > 1 else 0.005
    cells = [np.floor(np.log(rows["snr"]) / step).to_numpy(), np.floor(rows["angle"]).to_numpy()]
    place = ["snr", "angle"]
    rows[place] = rows[place].mul(rows["trials"], axis=0)
    rows = rows.groupby([rows.pop("group"), *cells]).sum().reset_index("group")
    rows[place] = rows[place].div(rows["trials"], axis=0)
    return rows


def _labels(table: Table) -> dict[str, Any]:
    labels: dict[str, Any] = {}
    for name in ("instrument", "band_low", "band_high"):
        if name in table:
            text = name == "instrument"
            cells = np.asarray(table.text(name, blank=True) if text else table.numbers(name, "keV"))
            table.refuse(
                cells != cells[0], name, "differs from the first row: a model holds for one"
            )
            labels[name] = cells[0].item()
    if "line" in table:
        labels["line"] = " and ".join(table.labels("line", blank=True)[1][:5])
    if "e_low" in table:
        labels["e_low"] = float(table.numbers("e_low", "keV").max())
    return labels
